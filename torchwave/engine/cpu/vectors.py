"""SIMD arithmetic for Numba, written as LLVM vectors so that nothing is left to a loop vectoriser.

A register holds several numbers, each in a *lane*. The kernels compute with four registers at a
time, a `Quad`, so that the processor has independent sums to work on while it waits for one.

The public functions are Numba intrinsics, which only compiled code can call. Each one runs at
compile time: it is given the *types* of its arguments, and returns its signature and a function
that emits its LLVM instructions.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from torchwave.engine.cpu.target import CHECKS_BOUNDS, REGISTER_BYTES

I32 = ir.IntType(32)
I64 = ir.IntType(64)


class Quad(types.Type):  # type: ignore[misc]
    """The Numba type of four registers, for computing with elements of a given type.

    The lanes are float64 for float64 elements, and float32 for all the others.
    """

    def __init__(self, element: Any) -> None:
        if element == types.float64:
            self.lane_type = types.float64
            llvm_lane = ir.DoubleType()
        else:
            self.lane_type = types.float32
            llvm_lane = ir.FloatType()

        bits = self.lane_type.bitwidth
        self.lanes = 8 * REGISTER_BYTES // bits
        self.register = ir.VectorType(llvm_lane, self.lanes)
        self.suffix = f"v{self.lanes}f{bits}"  # LLVM names its intrinsics after their vector type.
        super().__init__(f"Quad({self.suffix})")


@register_model(Quad)
class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba that a `Quad` is an LLVM array of four vectors."""

    def __init__(self, manager: Any, quad: Quad) -> None:
        super().__init__(manager, quad, ir.ArrayType(quad.register, 4))


def element_type(memory: Any) -> Any:
    """The Numba type of the elements, given that of a `memory.Memory`."""
    return memory[0]


@intrinsic
def lane_count(_: Any, memory: Any) -> Any:
    """The number of lanes in a register that is loaded from ``memory``. It is a constant."""
    quad = Quad(element_type(memory))
    return types.int64(memory), lambda *_: I64(quad.lanes)


@intrinsic
def zeros(_: Any, memory: Any) -> Any:
    """A quad of zeros, of the type that is loaded from ``memory``."""
    quad = Quad(element_type(memory))
    return quad(memory), lambda *_: ir.ArrayType(quad.register, 4)(None)


@intrinsic
def weight_pair(_: Any, weights: Any, index: Any) -> Any:
    """A quad with ``weights[index]`` in its even lanes, and the next weight in its odd ones."""
    return _repeat_weights(weights, period=2)


@intrinsic
def weight_per_lane(_: Any, weights: Any, index: Any) -> Any:
    """A quad with ``weights[index + i]`` in lane ``i`` of each register."""
    return _repeat_weights(weights, period=Quad(weights.dtype).lanes)


@intrinsic
def broadcast_first_lane(_: Any, quad: Any) -> Any:
    """Fill each register with its own first lane."""
    return _permute_lanes(quad, [0] * quad.lanes)


@intrinsic
def rotate_lanes(_: Any, quad: Any) -> Any:
    """Move the first lane of each register to its end, and the others one lane down."""
    return _permute_lanes(quad, [*range(1, quad.lanes), 0])


@intrinsic
def add_adjacent_lanes(_: Any, a: Any, b: Any) -> Any:
    """Add each even lane to the next. The sums of ``a`` fill two registers, and ``b``'s two."""
    even_lanes = range(0, 2 * a.lanes, 2)
    odd_lanes = range(1, 2 * a.lanes, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        registers = [register for quad in args for register in cgutils.unpack_tuple(builder, quad)]
        sums = []
        for first, second in zip(registers[::2], registers[1::2], strict=True):
            even = emit_shuffle(builder, first, second, even_lanes)
            odd = emit_shuffle(builder, first, second, odd_lanes)
            sums.append(builder.fadd(even, odd))
        return cgutils.pack_array(builder, sums)

    return a(a, b), emit


@intrinsic
def interleave_lanes(_: Any, a: Any, b: Any) -> Any:
    """Take lanes from ``a`` and ``b`` in turn, register by register, which makes two quads.

    The first quad comes from the lower halves of the registers, and the second from the upper ones.
    """
    order = [lane + side for lane in range(a.lanes) for side in (0, a.lanes)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = _corresponding_registers(builder, args)
        quads = []
        for half in (order[: a.lanes], order[a.lanes :]):
            registers = [emit_shuffle(builder, first, second, half) for first, second in pairs]
            quads.append(cgutils.pack_array(builder, registers))
        return context.make_tuple(builder, signature.return_type, quads)

    return types.UniTuple(a, 2)(a, b), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute ``a * b + c`` lane by lane, in one instruction where the processor has that."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        results = [
            emit_call(builder, f"llvm.fmuladd.{a.suffix}", a.register, *operands)
            for operands in _corresponding_registers(builder, args)
        ]
        return cgutils.pack_array(builder, results)

    return a(a, b, c), emit


@intrinsic
def sum_even_and_odd_lanes(_: Any, quad: Any) -> Any:
    """Eight numbers: for each register, the sum of its even lanes and then that of its odd ones."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = []
        for vector in cgutils.unpack_tuple(builder, args[0]):
            # Adding the two halves of a vector keeps even lanes even, and odd ones odd.
            while vector.type.count > 2:
                lanes = vector.type.count
                lower = emit_shuffle(builder, vector, vector, range(lanes // 2))
                upper = emit_shuffle(builder, vector, vector, range(lanes // 2, lanes))
                vector = builder.fadd(lower, upper)
            sums += [builder.extract_element(vector, I32(lane)) for lane in range(2)]
        return cgutils.pack_array(builder, sums)

    return types.UniTuple(quad.lane_type, 8)(quad), emit


def emit_shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Emit a vector of the lanes in ``order``. Those of ``second`` count on from ``first``'s."""
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(list(order)))


def emit_call(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    """Emit a call of one of LLVM's own intrinsics."""
    function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _corresponding_registers(builder: Any, quads: Sequence[Any]) -> list[tuple[Any, ...]]:
    """The first register of every quad, then the second of every quad, and so on."""
    return list(zip(*(cgutils.unpack_tuple(builder, quad) for quad in quads), strict=True))


def _repeat_weights(weights: Any, period: int) -> Any:
    """An intrinsic that loads ``period`` adjacent weights, and repeats them throughout a quad."""
    quad = Quad(weights.dtype)
    loaded_type = ir.VectorType(quad.register.element, period)
    order = [lane % period for lane in range(quad.lanes)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, index = args
        if CHECKS_BOUNDS:
            # The weights are then an array. Numba checks the bounds when it indexes the last one.
            last = builder.add(index, I64(period - 1))
            indexing = quad.lane_type(*signature.args)
            context.compile_internal(builder, lambda array, i: array[i], indexing, [data, last])
            data = context.make_array(weights)(context, builder, data).data

        pointer = builder.bitcast(builder.gep(data, [index]), loaded_type.as_pointer())
        loaded = builder.load(pointer, align=4)
        return cgutils.pack_array(builder, [emit_shuffle(builder, loaded, loaded, order)] * 4)

    return quad(weights, types.int64), emit


def _permute_lanes(quad: Any, order: list[int]) -> Any:
    """An intrinsic that puts the lanes of each register in this ``order``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        registers = cgutils.unpack_tuple(builder, args[0])
        return cgutils.pack_array(builder, [emit_shuffle(builder, x, x, order) for x in registers])

    return quad(quad), emit
