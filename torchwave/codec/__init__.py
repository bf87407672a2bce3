"""A transform coder from a tensor to bytes and back, lossless or lossy.

Decoding is in integers throughout, so a stream gives the same tensor on every machine.
docs/formats.md describes the stream.
"""

from torchwave.codec.decoding import decode
from torchwave.codec.encoding import encode

__all__ = ["decode", "encode"]
