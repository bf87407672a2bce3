"""Calling kernels through function pointers.

Numba optimises a function anew in every caller above it. Called through a pointer, a kernel is
compiled once, apart from the interpreter, and only when a plan first needs it.
"""

from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchwave.engine.cpu import kernels, strategies
from torchwave.engine.cpu.arguments import Grid, Matrix
from torchwave.engine.cpu.compiling import digest_of, emit_call_at, pointer_of, specialised
from torchwave.engine.cpu.loading import sheltered
from torchwave.engine.cpu.memory import Memory
from torchwave.engine.cpu.target import CHECKS_BOUNDS
from torchwave.engine.cpu.vectors import Quad, element_type

# A change to any of these files makes the compiled code on disk stale.
DIGEST = digest_of(*sorted(Path(__file__).parent.glob("*.py")))

_KERNELS = {
    strategies.COLUMNS: kernels.filter_columns,
    strategies.DECIMATE: kernels.decimate,
    strategies.INTERLEAVE: kernels.interleave,
    strategies.OUTPUTS: kernels.filter_edge,
    strategies.LINES: kernels.filter_columns,
    strategies.SEGMENTS: kernels.filter_columns,
    strategies.MARGINS: kernels.fill_margins,
}


def compile_kernel(element: type, strategy: int, *, correlates: bool = False) -> Any:
    """The Numba dispatcher of a strategy's kernel, for tensors of the NumPy type ``element``.

    A kernel that ``correlates`` finds the gradient of the weights, and sums it in float64.
    """
    stored_type = numba.from_dtype(element)
    lane_type = Quad(stored_type).lane_type
    if strategy in (strategies.LINES, strategies.SEGMENTS):
        stored_type = lane_type  # The transposed buffer never holds 16-bit floats.

    if correlates:
        return specialised(kernels.correlate, DIGEST, _argument_types(stored_type, types.float64))
    return specialised(_KERNELS[strategy], DIGEST, _argument_types(stored_type, lane_type))


@sheltered
def kernel_pointer(element: type, strategy: int, *, correlates: bool) -> int:
    """Where the machine code of `compile_kernel` starts."""
    return pointer_of(compile_kernel(element, strategy, correlates=correlates))


@intrinsic
def call_kernel(_: Any, pointer: Any, memory: Any, weights: Any, matrix: Any, grid: Any) -> Any:
    """Run the kernel at ``pointer``. One that correlates takes its sums in place of ``weights``."""
    argument_types = _argument_types(element_type(memory), weights.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, *arguments = args
        status = emit_call_at(context, builder, pointer, argument_types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)

    return types.void(types.int64, *argument_types), emit


def _argument_types(element: Any, weight: Any) -> tuple[Any, ...]:
    """The Numba types of a kernel's arguments.

    Nothing checks a call through a pointer, so the caller and the kernel both take them from here.
    """
    integer = types.int64
    integers = _pointer_type(integer)
    return (
        types.NamedTuple([element, integers], Memory),
        _pointer_type(weight),
        types.NamedTuple([integer, integer, integer, integers, integers], Matrix),
        types.NamedUniTuple(integer, len(Grid._fields), Grid),
    )


def _pointer_type(element: Any) -> Any:
    """The type that `memory.pointer_to` gives for an array of these elements."""
    return element[::1] if CHECKS_BOUNDS else types.CPointer(element)
