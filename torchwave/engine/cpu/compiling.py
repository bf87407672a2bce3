"""Compiling functions with Numba, and keeping the machine code on disk.

`compiled` and `specialised` make entry points. The three decorators mark what those may call.
"""

import functools
import hashlib
import zlib
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

# Without Numba's runtime, passing an array costs no atomic reference count. With NumPy's error
# model, a division is not preceded by a test for zero.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

# A function that is compiled by itself, and stays a call unless LLVM chooses otherwise.
kernel = register_jitable(**OPTIONS)

# A function that is compiled by itself, and that LLVM then inlines into every caller.
inlined = register_jitable(forceinline=True, **OPTIONS)

# A function whose body is pasted into its caller before anything is compiled. LLVM optimises an
# `inlined` function anew at every level above it, so this compiles sooner for one with one caller.
macro = numba.njit(inline="always", **OPTIONS)


def compiled(function: Any, sources: Iterable[str | Path], **options: bool) -> Any:
    """Wrap ``function`` so that it is compiled, or loaded from disk, at its first call.

    Args:
        function: The entry point. It runs without the GIL.
        sources: The files of all that it calls. It is compiled again if one of them changes.
        options: Further options for ``numba.njit``.
    """
    # Numba's cache watches one source file only, and does not know whether bounds were checked.
    # It files the code under the function's name, so a digest of the rest goes into that.
    text = b"".join(Path(path).read_bytes() for path in sources)
    digest = hashlib.sha256(text + repr(numba.config.BOUNDSCHECK).encode()).hexdigest()
    function.__qualname__ = f"{function.__name__.lstrip('_')}_{digest[:16]}"

    all_options = {"nogil": True, "no_cfunc_wrapper": True, **OPTIONS, **options}
    try:
        return numba.njit(function, cache=True, **all_options)
    except RuntimeError:  # No folder for the cache can be written to.
        return numba.njit(function, **all_options)


@functools.cache
def specialised(function: Any, sources: tuple[Path, ...], argument_types: tuple[Any, ...]) -> Any:
    """Compile ``function`` now, for these Numba types. Only compiled code can call the result."""
    # Processes that add different types to one entry of the cache can mix them up. So each list of
    # types gets a copy of the function, with a name of its own.
    name = f"{function.__name__}_{zlib.crc32(repr(argument_types).encode()):08x}"
    copy = FunctionType(function.__code__, function.__globals__, name)

    dispatcher = compiled(copy, sources, no_cpython_wrapper=True)
    dispatcher.compile(argument_types)
    return dispatcher
