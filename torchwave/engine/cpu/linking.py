"""Calling kernels by their addresses.

Numba optimises a function anew in every caller above it. Called this way, a kernel is compiled
once, and only when a plan first needs it.
"""

import functools
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchwave.engine.cpu import kernels
from torchwave.engine.cpu.compiling import specialised
from torchwave.engine.cpu.memory import Memory
from torchwave.engine.cpu.vectors import CHECKED, Quad
from torchwave.engine.cpu.ways import ACROSS, FOLDED, LINES, MARGINS, SEGMENTS, ZIPPED

SOURCES = tuple(sorted(Path(__file__).parent.glob("*.py")))

_SPECIAL = {
    FOLDED: kernels.fold,
    ZIPPED: kernels.interleave,
    ACROSS: kernels.across,
    MARGINS: kernels.copy,
}


def kernel_for(scalar: type, way: int, summing: bool) -> Any:
    """The compiled kernel of a sweep over tensors whose elements are of this NumPy type."""
    unit = numba.from_dtype(scalar)
    wide = Quad(unit).scalar
    function = kernels.correlate if summing else _SPECIAL.get(way, kernels.mix)
    read, number = wide if way in (LINES, SEGMENTS) else unit, types.float64 if summing else wide
    return specialised(function, SOURCES, _arguments(read, number))


@functools.cache
def address_of(scalar: type, way: int, summing: bool) -> int:
    """Where the code of `kernel_for` these arguments starts."""
    (made,) = kernel_for(scalar, way, summing).overloads.values()
    return int(made.library.get_pointer_to_function(made.fndesc.llvm_func_name))


@intrinsic
def call(_: Any, address: Any, memory: Any, numbers: Any, matrix: Any, grid: Any) -> Any:
    """Run the kernel at ``address``. ``numbers`` are the weights, or the sums if it correlates."""
    arguments = _arguments(memory[0], numbers.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        convention = context.call_conv
        kind = convention.get_function_type(types.void, arguments)
        kernel = builder.inttoptr(args[0], kind.as_pointer())
        status, _ = convention.call_function(builder, kernel, types.void, arguments, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.void(types.int64, *arguments), emit


def _arguments(unit: Any, number: Any) -> tuple[Any, ...]:
    """The types of a kernel's arguments. Caller and callee both take them from here."""

    def vector(element: Any) -> Any:
        return element[::1] if CHECKED else types.CPointer(element)

    index, pair = types.int64, types.UniTuple(types.int64, 2)
    return (
        types.NamedTuple([unit, vector(index)], Memory),
        vector(number),
        types.NamedTuple([index] * 3 + [vector(index), index], kernels.Matrix),
        types.NamedTuple([index] * 4 + [pair] * 3, kernels.Grid),
    )
