"""Memory for results and for scratch work. On large tensors, page faults cost more than filters."""

import ctypes
import mmap
import sys
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_CPU = torch.device("cpu")
_HUGE_PAGE_BYTES = 2**21
_MAX_KEPT_BYTES = 2**25
_CACHE_LINE = 64  # Bytes.


def _find_madvise() -> Any:
    """The C function that asks Linux for huge pages, or `None` on other systems."""
    if sys.platform != "linux":
        return None
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    return madvise


_madvise = _find_madvise()
_this_thread = threading.local()


class Scratch(NamedTuple):
    """Uninitialised memory, which starts on a cache line."""

    words: NDArray[np.int64]
    first_byte: int  # The pointer to `words`, which NumPy is slow to give.


def result(like: Tensor, shape: Sequence[int]) -> Tensor:
    """An empty CPU tensor with the dtype of ``like``. A large one gets huge pages, as in NumPy."""
    tensor = torch.empty(*shape, dtype=like.dtype, device=_CPU)
    if tensor.nbytes >= _HUGE_PAGE_BYTES and _madvise is not None:
        first_page = tensor.data_ptr() // mmap.PAGESIZE * mmap.PAGESIZE
        _madvise(first_page, tensor.data_ptr() + tensor.nbytes - first_page, mmap.MADV_HUGEPAGE)
    return tensor


def scratch(size: int) -> Scratch:
    """At least ``size`` bytes, which this thread's next call will use again unless they are many.

    The calling thread keeps the memory of its worker threads too, since OpenMP's threads have no
    Python state.
    """
    kept: Scratch | None = getattr(_this_thread, "scratch", None)
    if kept is not None and kept.words.nbytes >= size:
        return kept

    words = np.empty((size + _CACHE_LINE) // 8 + 1, np.int64)
    bytes_to_next_line = -words.ctypes.data % _CACHE_LINE
    words = words[bytes_to_next_line // 8 :]

    memory = Scratch(words, words.ctypes.data)
    if size <= _MAX_KEPT_BYTES:
        _this_thread.scratch = memory
    return memory
