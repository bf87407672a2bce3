"""Compiling functions with Numba, and keeping the machine code on disk.

`specialised` makes entry points, and the three decorators mark what those may call. Nothing is
compiled by being called, so that all compiling can be `loading.sheltered`.
"""

import contextlib
import functools
import hashlib
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

from torchwave.engine.cpu import target
from torchwave.engine.cpu.cache_entry import CacheEntry
from torchwave.engine.cpu.loading import NumbaFailure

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


def check_that_numba_compiles() -> None:
    """Raise if Numba would run functions as Python, in which our intrinsics do not exist."""
    if numba.config.DISABLE_JIT:
        raise NumbaFailure("NUMBA_DISABLE_JIT has switched its compiler off")


def digest_of(*sources: str | Path) -> str | None:
    """A digest of the source files of an entry point, or ``None`` if they cannot be read.

    Take it when they are imported. By the time of compiling, an upgrade may have replaced them.
    """
    try:
        text = b"".join(Path(path).read_bytes() for path in (__file__, *sources))
    except OSError:
        return None
    return hashlib.sha256(text).hexdigest()


@functools.cache
def specialised(
    function: Any, digest: str | None, argument_types: tuple[Any, ...], *, for_python: bool = False
) -> Any:
    """Compile ``function`` now for these Numba types, or load it from disk. It releases the GIL.

    Args:
        function: The entry point.
        digest: The `digest_of` all that it calls. Without one, it is not kept on disk.
        argument_types: The only types that it will take.
        for_python: Whether Python can call the result. Otherwise only compiled code can.

    Returns:
        A Numba dispatcher with one signature.
    """
    check_that_numba_compiles()
    options = {
        **OPTIONS,
        "nogil": True,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not for_python,
    }

    # Numba files the code under the function's name, and watches one source file only. Processes
    # that add different types or processors to one entry can mix them up. So all that the code
    # depends on goes into the name.
    identity = repr((digest, argument_types, options, target.DESCRIPTION))
    name = f"{function.__name__.lstrip('_')}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"

    dispatcher = None
    if digest is not None:
        # Whatever goes wrong with the cache, we can do without it. Any other fault will recur.
        with contextlib.suppress(Exception):
            dispatcher = _compile_with_cache(_renamed(function, name), argument_types, options)

    if dispatcher is None:
        # The symbols get another name, since LLVM may hold the code that we have just refused.
        dispatcher = numba.njit(_renamed(function, f"{name}_uncached"), **options)
        dispatcher.compile(argument_types)

    dispatcher.disable_compile()
    return dispatcher


def pointer_of(dispatcher: Any) -> int:
    """Where the machine code of a `specialised` function starts."""
    (result,) = dispatcher.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def emit_call_at(
    context: Any, builder: Any, pointer: Any, argument_types: tuple[Any, ...], arguments: Any
) -> Any:
    """Emit a call of the function at a `pointer_of`, which returns nothing. Return its status."""
    convention = context.call_conv
    function_type = convention.get_function_type(numba.void, argument_types)
    function = builder.inttoptr(pointer, function_type.as_pointer())

    status, _ = convention.call_function(builder, function, numba.void, argument_types, arguments)
    return status


def _compile_with_cache(
    function: Any, argument_types: tuple[Any, ...], options: dict[str, Any]
) -> Any | None:
    """A compiled dispatcher, or ``None`` if its code would come from files that we cannot check."""
    dispatcher = numba.njit(function, cache=True, **options)
    entry = CacheEntry(dispatcher.stats.cache_path, function.__name__)

    was_intact = entry.is_intact()
    if not was_intact and not entry.discard():
        return None

    try:
        dispatcher.compile(argument_types)
    except Exception:
        entry.discard()
        if dispatcher.signatures:  # Only saving has failed, as it does on a full disk.
            return dispatcher
        raise

    if not dispatcher.stats.cache_hits:
        entry.seal()
    elif not was_intact and not entry.is_intact():
        # Another process is just writing the files, or Numba keeps some where we do not look.
        return None
    return dispatcher


def _renamed(function: Any, name: str) -> Any:
    """A copy of ``function`` under another name."""
    copy = FunctionType(function.__code__, function.__globals__, name)
    copy.__qualname__ = name
    return copy
