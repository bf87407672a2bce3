"""Running compiled jobs on PyTorch's own threads.

After each PyTorch operator its OpenMP threads spin for a while, so threads of our own would have
to fight them for the cores. We borrow them instead, wherever the runtime lets us. `team` has the
compiled loop that each of them runs.
"""

import _thread
import ctypes
import os
import queue
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

TALLY_SIZE = 4  # The counters that the threads of one call share.

_NO_OPENMP = 0

# Linux's flag PF_FORKNOEXEC: the process was forked, and has not started a new program since.
_FORKED_WITHOUT_EXEC = 0x40


class Work(NamedTuple):
    """A compiled function that does one job, as `team.compile_work` makes it."""

    pointer: int
    take_part: Callable[[Any, int, int, bool], int]  # `team._take_part`, for its arguments.


def _find_openmp() -> int:
    """The pointer to ``GOMP_parallel`` of PyTorch's runtime, if there is one and it is safe to use.

    ``GOMP_parallel(callback, argument, threads, flags)`` calls ``callback(argument)`` on at most so
    many threads, of which the caller is one, and waits for them all.
    """
    if _may_have_been_forked():
        return _NO_OPENMP

    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return _NO_OPENMP
    return ctypes.cast(parallel, ctypes.c_void_p).value or _NO_OPENMP


def _may_have_been_forked() -> bool:
    """Whether a fork may have come before this import, which is too early for a hook to see it."""
    if sys.platform != "linux":  # Only GNU's runtime fails to start afresh in a child.
        return False

    try:
        # The flags are the seventh field after the program's name, which may itself hold spaces.
        _, _, fields = Path("/proc/self/stat").read_bytes().rpartition(b")")
        flags = int(fields.split()[6])
    except (OSError, IndexError, ValueError):
        return True

    # A sandbox that imitates Linux may report no flags at all.
    return flags == 0 or bool(flags & _FORKED_WITHOUT_EXEC)


_openmp = _find_openmp()


def _forget_openmp() -> None:
    """A forked child has the pool's bookkeeping but not its threads, and would wait for ever."""
    global _openmp
    _openmp = _NO_OPENMP


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_openmp)


def run_jobs(work: Work, arguments: tuple[Any, ...], jobs: int, threads: int) -> None:
    """Call the function of ``work`` with ``(job, slot, *arguments)`` for every job.

    Each thread that gets a job has a *slot*, by which it can find scratch memory of its own. Slots
    are numbered from 0, below both ``jobs`` and ``threads``. Whether this returns or raises, no job
    is running afterwards, and none will start.

    Raises:
        IndexError: If a job has raised, as it does when it fails a check of its bounds.
    """
    assignment = (work.pointer, jobs, np.zeros(TALLY_SIZE, np.int64), arguments)
    if jobs == 1:
        succeeded = work.take_part(assignment, _NO_OPENMP, 1, True)
    elif _openmp:
        succeeded = work.take_part(assignment, _openmp, threads, True)
    else:
        succeeded = _run_on_python_threads(work, assignment, min(threads, jobs))

    if succeeded != jobs:
        raise IndexError("a kernel reached outside its tensors")


def _run_on_python_threads(work: Work, assignment: Any, threads: int) -> int:
    """Do the jobs on so many threads, of which this is one. Return how many have succeeded."""
    take_part = work.take_part

    # `threading.Thread` takes locks in Python code, which Ctrl-C can leave locked.
    finished: queue.SimpleQueue[None] = queue.SimpleQueue()

    def assist() -> None:
        try:
            take_part(assignment, _NO_OPENMP, 1, False)
        finally:
            finished.put(None)

    try:
        started = _start_threads(assist, threads - 1)
        take_part(assignment, _NO_OPENMP, 1, False)
        for _ in range(started):
            finished.get()
    finally:
        # After Ctrl-C the others may still be writing to memory that our caller is about to free.
        # This does any jobs that are left and waits for theirs, where no signal can cut it short.
        # It must come first: Python looks for signals after every call.
        succeeded = take_part(assignment, _NO_OPENMP, 1, True)
    return succeeded


def _start_threads(function: Callable[[], None], count: int) -> int:
    """Start so many threads, or as many as the process may. Return how many have started."""
    for started in range(count):
        try:
            _thread.start_new_thread(function, ())
        except RuntimeError:
            return started
    return count
