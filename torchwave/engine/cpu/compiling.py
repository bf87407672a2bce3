"""Compiling a function with Numba, and keeping the result on disk."""

import functools
import hashlib
import zlib
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

# Without the runtime, passing an array costs no atomic reference count.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
kernel = register_jitable(**OPTIONS)
inlined = register_jitable(forceinline=True, **OPTIONS)


def compiled(function: Any, sources: Iterable[str | Path], **options: bool) -> Any:
    """``function``, compiled at its first call. ``sources`` are the files of all that it calls."""
    # Numba's cache watches one source file only, and does not know whether bounds were checked.
    text = b"".join(Path(path).read_bytes() for path in sources)
    digest = hashlib.sha256(text + repr(numba.config.BOUNDSCHECK).encode()).hexdigest()
    function.__qualname__ = f"{function.__name__.lstrip('_')}_{digest[:16]}"
    chosen = {"nogil": True, "no_cfunc_wrapper": True, **OPTIONS, **options}
    try:
        return numba.njit(function, cache=True, **chosen)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(function, **chosen)


@functools.cache
def specialised(function: Any, sources: tuple[Path, ...], arguments: tuple[Any, ...]) -> Any:
    """``function``, compiled now for these types of arguments, and not for Python to call."""
    # Processes that add different types to one entry of the cache can mix them up.
    name = f"{function.__name__}_{zlib.crc32(repr(arguments).encode()):08x}"
    copy = FunctionType(function.__code__, function.__globals__, name)
    made = compiled(copy, sources, no_cpython_wrapper=True)
    made.compile(arguments)
    return made
