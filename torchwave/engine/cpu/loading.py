"""Importing Numba and compiling with it, sheltered from Ctrl-C and from forks.

Neither can be stopped halfway. An interrupted import leaves Numba broken until Python is restarted,
and an interrupt in one of LLVM's callbacks is lost. But Python runs signal handlers on the main
thread only. So that thread hands the work to another and waits. Ctrl-C ends the wait at once, while
the work goes on to its end, and the next call finds it done.

A forked child inherits the locks of all threads, but only one thread. So a fork waits for the work.

This module does not import Numba itself.
"""

import _thread
import atexit
import functools
import importlib
import os
import queue
import sys
import textwrap
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_LONGEST_REASON = 300  # Characters. Numba's errors can fill pages.

_working = threading.RLock()  # Held by the thread that imports or compiles.
_was_forked_while_busy = False


class NumbaFailure(RuntimeError):
    """Numba could not be imported, or could not compile a function. The message says why."""


def sheltered(function: Callable[P, T]) -> Callable[P, T]:
    """Have a function that imports or compiles run to its end, once for each list of arguments.

    It then raises `NumbaFailure` in place of any other error.
    """
    # This cache keeps a result that the caller has stopped waiting for, and the other one spares
    # later calls the thread.
    run_once: Callable[..., T] = functools.cache(function)

    @functools.cache
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> T:
        work = functools.partial(run_once, *args, **kwargs)
        if _should_hand_over():
            return _run_on_another_thread(work)
        return _run_here(work)

    return call  # type: ignore[return-value]


@sheltered
def import_with_numba(name: str) -> Any:
    """Import a module that imports Numba."""
    return importlib.import_module(name)


def _should_hand_over() -> bool:
    """Whether this is the main thread, and holds no lock that another would wait for in vain.

    It can be left holding one of Numba's when Ctrl-C stops the compiling of the user's own code.
    """
    if threading.get_ident() != threading.main_thread().ident:
        return False
    return not any(lock._is_owned() for lock in _numba_locks())


def _run_on_another_thread(work: Callable[[], T]) -> T:
    # `threading.Thread` and `Future` take locks in Python code, which Ctrl-C can leave locked.
    outcomes: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def report() -> None:
        try:
            outcomes.put((_run_here(work), None))
        except BaseException as error:
            outcomes.put((None, error))

    try:
        _thread.start_new_thread(report, ())
    except RuntimeError:  # The process may start no more threads.
        report()

    result, error = outcomes.get()
    if error is not None:
        raise error
    return result  # type: ignore[no-any-return]


def _run_here(work: Callable[[], T]) -> T:
    if _was_forked_while_busy:
        raise NumbaFailure("this process was forked while another thread was using Numba")

    with _working:
        try:
            return work()
        except NumbaFailure:
            raise
        except Exception as error:  # A broken install can raise anything.
            reason = textwrap.shorten(f"{type(error).__name__}: {error}", _LONGEST_REASON)
            raise NumbaFailure(reason) from error


def _numba_is_busy() -> bool:
    """Whether Numba is half imported, or another thread holds one of its locks."""
    for name in ("numba", "llvmlite.binding"):
        if _look_up(name, "__spec__._initializing"):
            return True

    for lock in _numba_locks():
        if not lock.acquire(blocking=False):
            return True
        lock.release()
    return False


def _numba_locks() -> list[Any]:
    """The locks of Numba's compiler and of LLVM. Their names are private, and may have gone."""
    found = [
        _look_up("numba.core.compiler_lock", "global_compiler_lock._lock"),
        _look_up("llvmlite.binding.ffi", "lib._lock._lock"),
    ]
    return [lock for lock in found if hasattr(lock, "_is_owned")]


def _look_up(module: str, path: str) -> Any:
    """A dotted attribute of a module, or ``None`` if it is missing or the module is not loaded."""
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, name, None)
    return found


def _recover_from_fork() -> None:
    """Find out whether the fork came while the user's own code was importing or compiling.

    No thread of the child will ever finish that work, so to wait for Numba would be to hang.
    """
    global _working, _was_forked_while_busy
    _working = threading.RLock()
    _was_forked_while_busy = _was_forked_while_busy or _numba_is_busy()


@atexit.register
def _wait_for_work() -> None:
    """Wait for work that Ctrl-C left running. To exit would pull LLVM from under it."""
    with _working:
        pass


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _working.acquire(),
        after_in_parent=lambda: _working.release(),
        after_in_child=_recover_from_fork,
    )

# The fork may have come before this import. If Numba is busy with no other thread alive, it has.
if threading.active_count() == 1:
    _recover_from_fork()
