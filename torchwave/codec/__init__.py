"""Compression of a tensor into bytes and back, lossless or lossy.

Most coefficients of a wavelet transform are small, and the large ones lie together. So they take
fewer bits than the samples do. `encode` has these stages, and `decode` undoes them in reverse:

1. `samples` turns the tensor's values into integers.
2. `layout` transforms those into bands, with the channels mixed by `color`. It has one bank of
   `banks`, or a bank of `compact` for each level and dim, which `draft` and `tuning` have rounded.
3. For a lossy stream, `quantiser` rounds each coefficient to a multiple of a step.
4. `entropy` codes the bands, with the probabilities of `model` and the coder of `arithmetic`.
5. `fields` puts a header before that code, and a checksum after it. The whole is a *stream*.

Decoding works on integers, and exactly, so a stream gives the same tensor on every machine.
docs/formats.md describes the stream.
"""

from torchwave.codec.decoding import decode
from torchwave.codec.encoding import encode

__all__ = ["decode", "encode"]
