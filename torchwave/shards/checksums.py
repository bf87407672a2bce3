"""Checksums of text and of tensors. Each is a CRC-32, as eight hexadecimal digits.

A CRC-32 sees every flipped bit, and every run of damage up to 32 bits long. Of other damage it
misses one case in four billion. It guards against accidents, and not against forgery.
"""

import zlib
from collections.abc import Iterable
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

DIGITS = 8


def text_checksum(text: str) -> str:
    """The checksum of a text in UTF-8."""
    return f"{zlib.crc32(text.encode()):08x}"


def tensor_checksum(tensors: Iterable[Tensor]) -> str:
    """The checksum of the types, shapes and values of contiguous tensors on the CPU, in order."""
    checksum = 0
    for x in tensors:
        checksum = zlib.crc32(f"{x.dtype}{list(x.shape)}".encode(), checksum)
        checksum = zlib.crc32(_memory_of(x).data, checksum)
    return f"{checksum:08x}"


def _memory_of(x: Tensor) -> NDArray[Any]:
    """An array that shares the memory of ``x``."""
    try:
        return x.numpy()
    except TypeError:  # NumPy lacks bfloat16 and the floats of 8 bits.
        return x.as_strided((x.numel(),), (1,)).view(torch.uint8).numpy()
