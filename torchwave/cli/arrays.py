"""NumPy's ``.npy`` files as tensors."""

import io

import numpy as np
import torch
from torch import Tensor

from torchwave.pixels import copy_to_tensor

MAGIC = np.lib.format.MAGIC_PREFIX


def decode(data: bytes) -> Tensor:
    """The array of a file that starts with `MAGIC`."""
    stream = io.BytesIO(data)
    x = np.load(stream, allow_pickle=False)
    if x.dtype.kind not in "biufc" or x.ndim == 0:
        raise ValueError(f"it must be an array of numbers, but is {x.dtype} of shape {x.shape}")
    if x.real.itemsize > 8:
        raise ValueError(f"it is {x.dtype}, which PyTorch lacks; save it with 64-bit floats")

    # Each `np.save` to an open file appends an array, and `np.load` gives only the first.
    rest = stream.read()
    if rest.startswith(MAGIC):
        raise ValueError("it holds several arrays, one after another; save them apart")
    if rest.strip(b"\0"):
        raise ValueError(f"it has {len(rest)} bytes more than its shape {x.shape} accounts for")
    return copy_to_tensor(x)


def encode(x: Tensor) -> bytes:
    """The file of an array."""
    if x.dtype == torch.bfloat16:
        x = x.float()  # NumPy lacks that type.

    buffer = io.BytesIO()
    np.save(buffer, x.numpy())
    return buffer.getvalue()
