"""Memory for results and for scratch work. On large tensors, page faults cost more than filters."""

import ctypes
import mmap
import sys
import threading
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_CPU = torch.device("cpu")
_HUGE_PAGE = 2**21
_KEPT_BYTES = 2**25
_kept = threading.local()

_madvise = ctypes.CDLL(None).madvise if sys.platform == "linux" else None
if _madvise is not None:
    _madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]


def result(like: Tensor, shape: Sequence[int]) -> Tensor:
    """An empty tensor. Linux is asked to back a large one with huge pages, as NumPy asks too."""
    tensor = torch.empty(*shape, dtype=like.dtype, device=_CPU)
    if tensor.nbytes >= _HUGE_PAGE and _madvise is not None:
        start = tensor.data_ptr() // mmap.PAGESIZE * mmap.PAGESIZE
        _madvise(start, tensor.data_ptr() + tensor.nbytes - start, mmap.MADV_HUGEPAGE)
    return tensor


def scratch(size: int) -> tuple[NDArray[np.int64], int]:
    """At least ``size`` bytes and their address, which starts a cache line.

    The calling thread keeps them for its helpers too, which have no Python state between calls.
    """
    kept: tuple[NDArray[np.int64], int] | None = getattr(_kept, "scratch", None)
    if kept is None or kept[0].nbytes < size:
        words = np.empty(size // 8 + 9, np.int64)
        words = words[-words.ctypes.data % 64 // 8 :]
        kept = words, words.ctypes.data
        if size <= _KEPT_BYTES:
            _kept.scratch = kept
    return kept
