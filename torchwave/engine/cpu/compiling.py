"""Compiling a function with Numba, and keeping the result on disk."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba

from torchwave.engine.cpu.kernels import OPTIONS


def compiled(function: Any, sources: Iterable[str | Path]) -> Any:
    """``function``, compiled at its first call. ``sources`` are the files of all that it calls."""
    # Numba's cache watches one source file only, and does not know whether bounds were checked.
    text = b"".join(Path(path).read_bytes() for path in sources)
    digest = hashlib.sha256(text + repr(numba.config.BOUNDSCHECK).encode()).hexdigest()
    function.__qualname__ = f"{function.__name__.lstrip('_')}_{digest[:16]}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **OPTIONS}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(function, **options)
