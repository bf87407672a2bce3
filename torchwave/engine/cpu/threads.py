"""Running a function on PyTorch's own threads.

After each PyTorch operator its OpenMP threads spin for a while, so threads of our own would have
to fight them for the cores. We borrow them instead, wherever the runtime lets us.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from typing import Any

import torch

_Callback = ctypes.CFUNCTYPE(None, ctypes.py_object)


def _find_openmp() -> Any:
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Callback, ctypes.py_object, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


_openmp = _find_openmp()
_call = _Callback(lambda function: function())


def _forget_openmp() -> None:
    """A forked child has the pool's bookkeeping but not its threads, and would wait for ever."""
    global _openmp
    _openmp = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_openmp)


def share(work: Callable[[int, int], None], jobs: int, threads: int) -> None:
    """Call ``work(job, seat)`` for every job. It must release the GIL to gain from threads.

    Each thread that gets a job has a seat of its own, below both ``jobs`` and ``threads``.
    """
    waiting, seats, errors = iter(range(jobs)), iter(range(threads)), list[BaseException]()

    def drain() -> None:
        try:
            seat = None
            for job in waiting:
                seat = next(seats) if seat is None else seat
                work(job, seat)
        except BaseException as error:
            errors.append(error)

    if _openmp is not None:
        _openmp(_call, drain, threads, 0)
    else:
        others = [threading.Thread(target=drain) for _ in range(min(threads, jobs) - 1)]
        for thread in others:
            thread.start()
        drain()
        for thread in others:
            thread.join()
    if errors:
        raise errors[0]
