"""SIMD registers for Numba, written as LLVM vectors so that nothing is left to a loop vectoriser.

A value of type `Quad` is four registers.
"""

from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


def _features() -> set[str]:
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = llvmlite.binding.get_host_cpu_features().flatten()
    return {name[1:] for name in listed.split(",") if name.startswith("+")}


CHECKED = bool(numba.config.BOUNDSCHECK)
FEATURES = _features()
REGISTER_BYTES = 64 if "avx512f" in FEATURES else 32 if "avx" in FEATURES else 16
CONVERTS_HALF = bool(FEATURES & {"f16c", "neon"})

I32, I64 = ir.IntType(32), ir.IntType(64)


class Quad(types.Type):  # type: ignore[misc]
    """Four registers of float32 or float64."""

    def __init__(self, unit: Any) -> None:
        wide = unit == types.float64
        self.scalar = types.float64 if wide else types.float32
        self.lanes = REGISTER_BYTES // (8 if wide else 4)
        self.vector = ir.VectorType(ir.DoubleType() if wide else ir.FloatType(), self.lanes)
        self.suffix = f"v{self.lanes}{'f64' if wide else 'f32'}"
        super().__init__(f"Quad({self.suffix})")


@register_model(Quad)
class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, quad: Quad) -> None:
        super().__init__(manager, quad, ir.ArrayType(quad.vector, 4))


@intrinsic
def lanes(_: Any, memory: Any) -> Any:
    """The number of elements of ``memory`` that a register holds."""
    return types.int64(memory), lambda *_: I64(Quad(memory[0]).lanes)


@intrinsic
def zeros(_: Any, memory: Any) -> Any:
    """Zero in every lane."""
    quad = Quad(memory[0])
    return quad(memory), lambda *_: ir.ArrayType(quad.vector, 4)(None)


@intrinsic
def spread(_: Any, weights: Any, index: Any) -> Any:
    """``weights[index]`` in the even lanes, and the weight after it in the odd ones."""
    return _repeated(weights, 2)


@intrinsic
def dealt(_: Any, weights: Any, index: Any) -> Any:
    """The weights from ``index`` on, one to a lane, in each register alike."""
    return _repeated(weights, Quad(weights.dtype).lanes)


@intrinsic
def first_lanes(_: Any, quad: Any) -> Any:
    """Each register filled with its first lane."""
    return _reordered(quad, [0] * quad.lanes)


@intrinsic
def rotated(_: Any, quad: Any) -> Any:
    """Each register with its first lane moved to the end."""
    return _reordered(quad, [*range(1, quad.lanes), 0])


@intrinsic
def folded(_: Any, a: Any, b: Any) -> Any:
    """The sums of neighbouring lanes: two registers from ``a``, and then two from ``b``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [vector for quad in args for vector in cgutils.unpack_tuple(builder, quad)]
        sums = [
            builder.fadd(*(shuffle(builder, *pair, range(odd, 2 * a.lanes, 2)) for odd in (0, 1)))
            for pair in zip(vectors[::2], vectors[1::2], strict=True)
        ]
        return cgutils.pack_array(builder, sums)

    return a(a, b), emit


@intrinsic
def zipped(_: Any, a: Any, b: Any) -> Any:
    """The lanes of ``a`` and ``b`` in turn: from the registers' first halves, and their second."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = list(zip(*(cgutils.unpack_tuple(builder, quad) for quad in args), strict=True))
        order = [lane + side for lane in range(a.lanes) for side in (0, a.lanes)]
        halves = [
            cgutils.pack_array(builder, [shuffle(builder, x, y, half) for x, y in pairs])
            for half in (order[: a.lanes], order[a.lanes :])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(a, 2)(a, b), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        triples = zip(*(cgutils.unpack_tuple(builder, quad) for quad in args), strict=True)
        name = f"llvm.fmuladd.{a.suffix}"
        return cgutils.pack_array(builder, [call(builder, name, a.vector, *t) for t in triples])

    return a(a, b, c), emit


@intrinsic
def totals(_: Any, quad: Any) -> Any:
    """For each register, the sum of its even lanes and that of its odd ones."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = []
        for vector in cgutils.unpack_tuple(builder, args[0]):
            while (half := vector.type.count // 2) > 1:
                halves = (shuffle(builder, vector, vector, range(i, i + half)) for i in (0, half))
                vector = builder.fadd(*halves)
            sums += [builder.extract_element(vector, I32(lane)) for lane in range(2)]
        return cgutils.pack_array(builder, sums)

    return types.UniTuple(quad.scalar, 8)(quad), emit


def _repeated(weights: Any, count: int) -> Any:
    quad = Quad(weights.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (data, index), run = args, ir.VectorType(quad.vector.element, count)
        if CHECKED:
            last = [data, builder.add(index, I64(count - 1))]
            context.compile_internal(builder, lambda x, i: x[i], quad.scalar(*signature.args), last)
            data = context.make_array(weights)(context, builder, data).data
        found = builder.load(builder.bitcast(builder.gep(data, [index]), run.as_pointer()), align=4)
        order = [lane % count for lane in range(quad.lanes)]
        return cgutils.pack_array(builder, [shuffle(builder, found, found, order)] * 4)

    return quad(weights, types.int64), emit


def _reordered(quad: Any, order: list[int]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, args[0])
        return cgutils.pack_array(builder, [shuffle(builder, x, x, order) for x in vectors])

    return quad(quad), emit


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    """Emit the lanes in this ``order``, where those of ``second`` count on from ``first``'s."""
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(list(order)))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
