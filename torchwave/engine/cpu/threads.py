"""Running jobs on PyTorch's own threads.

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
    """``GOMP_parallel(callback, argument, threads, flags)`` of PyTorch's runtime, or `None`.

    It calls ``callback(argument)`` on each of the threads, and waits for them all.
    """
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Callback, ctypes.py_object, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


_openmp = _find_openmp()
_call_argument = _Callback(lambda function: function())


def _forget_openmp() -> None:
    """A forked child has the pool's bookkeeping but not its threads, and would wait for ever."""
    global _openmp
    _openmp = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_openmp)


def run_jobs(run_job: Callable[[int, int], None], jobs: int, threads: int) -> None:
    """Call ``run_job(job, slot)`` for every job, and raise the first error that any of them did.

    Each thread that gets a job has a *slot*, by which it can find scratch memory of its own. Slots
    are numbered from 0, below both ``jobs`` and ``threads``. A job must release the GIL to gain
    from threads.
    """
    if jobs == 1:
        run_job(0, 0)
        return

    # All threads draw from these two iterators. Under the GIL, no two can get the same number.
    waiting_jobs = iter(range(jobs))
    free_slots = iter(range(threads))
    errors: list[BaseException] = []

    def take_jobs() -> None:
        slot = None
        try:
            for job in waiting_jobs:
                if slot is None:
                    slot = next(free_slots)
                run_job(job, slot)
        except BaseException as error:  # It cannot pass through the C code that called us.
            errors.append(error)

    if _openmp is not None:
        _openmp(_call_argument, take_jobs, threads, 0)
    else:
        _run_on_python_threads(take_jobs, min(threads, jobs))
    if errors:
        raise errors[0]


def _run_on_python_threads(function: Callable[[], None], threads: int) -> None:
    """Call ``function`` on so many threads, of which this is one, and wait for them all."""
    others = [threading.Thread(target=function) for _ in range(threads - 1)]
    for thread in others:
        thread.start()
    function()
    for thread in others:
        thread.join()
