"""SIMD registers for Numba, written as LLVM vectors so that nothing is left to a loop vectoriser.

A value of type `Quad` is four registers. Kernels address `Memory` by element number from address
zero, so that one integer can point into any tensor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray


def _features() -> set[str]:
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = llvmlite.binding.get_host_cpu_features().flatten()
    return {name[1:] for name in listed.split(",") if name.startswith("+")}


CHECKED = bool(numba.config.BOUNDSCHECK)
FEATURES = _features()
REGISTER_BYTES = 64 if "avx512f" in FEATURES else 32 if "avx" in FEATURES else 16
CONVERTS_HALF = bool(FEATURES & {"f16c", "neon"})

# NumPy has no bfloat16 and Numba no float16, so two integer types stand for them.
BFLOAT16, FLOAT16 = np.uint16, np.int16

_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)


class Memory(NamedTuple):
    """All of memory, seen as elements of one type."""

    unit: Any  # A scalar of that type.
    extents: NDArray[np.int64]  # The byte ranges that NUMBA_BOUNDSCHECK=1 lets a kernel touch.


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
def bare(_: Any, array: Any) -> Any:
    """A pointer to a vector's data, which is cheaper to pass and index, but knows no bounds."""
    if CHECKED or array == types.none:
        return array(array), lambda context, builder, signature, args: args[0]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def lanes(_: Any, memory: Any) -> Any:
    """The number of elements of ``memory`` that a register holds."""
    return types.int64(memory), lambda *_: _I64(Quad(memory[0]).lanes)


@intrinsic
def zeros(_: Any, memory: Any) -> Any:
    """Zero in every lane."""
    quad = Quad(memory[0])
    return quad(memory), lambda *_: ir.ArrayType(quad.vector, 4)(None)


@intrinsic
def spread(_: Any, weights: Any, index: Any) -> Any:
    """``weights[index]`` in the even lanes, and the weight after it in the odd ones."""
    quad = Quad(weights.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, pair = args[0], ir.VectorType(quad.vector.element, 2)
        if CHECKED:
            context.compile_internal(
                builder, lambda x, i: x[i + 1], quad.scalar(*signature.args), args
            )
            data = context.make_array(weights)(context, builder, data).data
        both = builder.load(
            builder.bitcast(builder.gep(data, [args[1]]), pair.as_pointer()), align=4
        )
        return cgutils.pack_array(
            builder, [_shuffle(builder, both, both, [0, 1] * (quad.lanes // 2))] * 4
        )

    return quad(weights, types.int64), emit


@intrinsic
def folded(_: Any, a: Any, b: Any) -> Any:
    """The sums of neighbouring lanes: two registers from ``a``, and then two from ``b``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [vector for quad in args for vector in cgutils.unpack_tuple(builder, quad)]
        sums = [
            builder.fadd(*(_shuffle(builder, *pair, range(odd, 2 * a.lanes, 2)) for odd in (0, 1)))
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
            cgutils.pack_array(builder, [_shuffle(builder, x, y, half) for x, y in pairs])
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
        return cgutils.pack_array(builder, [_call(builder, name, a.vector, *t) for t in triples])

    return a(a, b, c), emit


@intrinsic
def totals(_: Any, quad: Any) -> Any:
    """For each register, the sum of its even lanes and that of its odd ones."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = []
        for vector in cgutils.unpack_tuple(builder, args[0]):
            while (half := vector.type.count // 2) > 1:
                halves = (_shuffle(builder, vector, vector, range(i, i + half)) for i in (0, half))
                vector = builder.fadd(*halves)
            sums += [builder.extract_element(vector, _I32(lane)) for lane in range(2)]
        return cgutils.pack_array(builder, sums)

    return types.UniTuple(quad.scalar, 8)(quad), emit


@intrinsic
def load(_: Any, memory: Any, start: Any, offsets: Any, count: Any) -> Any:
    """Registers from ``start`` plus each of four offsets; lanes from ``count`` on are zero."""
    quad = Quad(memory[0])

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        access = _Access(context, builder, memory, args[0])
        offsets = cgutils.unpack_tuple(builder, args[2])
        result = cgutils.alloca_once(builder, ir.ArrayType(quad.vector, 4))

        def read(count: Any) -> None:
            vectors = [access.read(args[1], offset, count) for offset in offsets]
            builder.store(cgutils.pack_array(builder, vectors), result)

        _whole_one_or_part(builder, quad.lanes, read, args[3])
        return builder.load(result)

    return quad(memory, types.int64, types.UniTuple(types.int64, 4), types.int64), emit


@intrinsic
def store(_: Any, memory: Any, start: Any, offsets: Any, count: Any, quad: Any) -> Any:
    """Write the first ``count`` lanes of each register to where `load` would read them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        access = _Access(context, builder, memory, args[0])
        offsets, vectors = (cgutils.unpack_tuple(builder, args[i]) for i in (2, 4))

        def write(count: Any) -> None:
            for offset, vector in zip(offsets, vectors, strict=True):
                access.write(args[1], offset, count, vector)

        _whole_one_or_part(builder, quad.lanes, write, args[3])

    index = types.int64
    return types.void(memory, index, types.UniTuple(index, 4), index, quad), emit


@intrinsic
def prefetch(_: Any, memory: Any, start: Any, offsets: Any) -> Any:
    """Ask for what `load` would read to be brought into the level-2 cache. It cannot fault."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = context.get_value_type(memory[0]).as_pointer()
        base = builder.inttoptr(builder.mul(args[1], _I64(memory[0].bitwidth // 8)), element)
        for offset in cgutils.unpack_tuple(builder, args[2]):
            hints = _I32(0), _I32(2), _I32(1)
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), builder.gep(base, [offset]), *hints)

    return types.void(memory, types.int64, offsets), emit


@intrinsic
def transpose(_: Any, source: Any, rows: Any, target: Any, columns: Any, kept: Any) -> Any:
    """Copy the rows of a tile in ``source`` to its columns in ``target``.

    ``rows`` and ``columns`` are each ``(start, pitch, count)``; a tile is at most a register wide.
    Missing rows count as zeros, and the first ``kept`` lanes of each column are written.
    """
    size = Quad(source[0]).lanes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        reader = _Access(context, builder, source, args[0])
        writer = _Access(context, builder, target, args[2])
        rows, columns = (cgutils.unpack_tuple(builder, args[i]) for i in (1, 3))

        def line(side: list[Any], i: int, count: Any, width: Any) -> tuple[Any, Any, Any]:
            offset = builder.mul(side[1], _I64(i))
            if count is None:
                return side[0], offset, None
            used = builder.icmp_signed("<", _I64(i), count)
            return (
                side[0],
                builder.select(used, offset, _I64(0)),
                builder.select(used, width, _I64(0)),
            )

        def copy(height: Any, width: Any) -> None:
            tile = [reader.read(*line(rows, i, height, width)) for i in range(size)]
            for i, vector in enumerate(_turned(builder, tile)):
                writer.write(*line(columns, i, width, args[4]), vector)

        _whole_or_part(builder, size, copy, rows[2], columns[2])

    side = types.UniTuple(types.int64, 3)
    return types.void(source, side, target, side, types.int64), emit


class _Access:
    """Emits the reads and writes of one register, converting 16-bit floats on the way."""

    def __init__(self, context: Any, builder: Any, kind: Any, memory: Any) -> None:
        self.context, self.builder, self.kind, self.memory = context, builder, kind, memory
        self.unit = kind[0]
        self.quad = Quad(self.unit)
        self.bytes = self.unit.bitwidth // 8
        self.stored = ir.VectorType(context.get_value_type(self.unit), self.quad.lanes)
        self.suffix = f"v{self.quad.lanes}i16" if self.bytes == 2 else self.quad.suffix

    def read(self, start: Any, offset: Any, count: Any) -> Any:
        builder, pointer = self.builder, self._pointer(start, offset, count)
        if count is None:
            vector = builder.load(pointer, align=self.bytes, typ=self.stored)
        else:
            arguments = pointer, _I32(self.bytes), self._mask(count), self.stored(None)
            vector = _call(builder, f"llvm.masked.load.{self.suffix}.p0", self.stored, *arguments)
        if self.unit == types.int16:
            return builder.fpext(builder.bitcast(vector, self._of(ir.HalfType())), self.quad.vector)
        if self.unit == types.uint16:
            bits = builder.shl(builder.zext(vector, self._of(_I32)), self._of(_I32)(16))
            return builder.bitcast(bits, self.quad.vector)
        return vector

    def write(self, start: Any, offset: Any, count: Any, vector: Any) -> None:
        builder, pointer = self.builder, self._pointer(start, offset, count)
        if self.unit == types.int16:
            vector = builder.bitcast(builder.fptrunc(vector, self._of(ir.HalfType())), self.stored)
        elif self.unit == types.uint16:
            # To nearest, ties to even. A NaN here has come from 16 bits, so it cannot carry over.
            word = self._of(_I32)
            bits = builder.bitcast(vector, word)
            bias = builder.add(builder.and_(builder.lshr(bits, word(16)), word(1)), word(0x7FFF))
            vector = builder.trunc(builder.lshr(builder.add(bits, bias), word(16)), self.stored)
        if count is None:
            builder.store(vector, pointer, align=self.bytes)
        else:
            arguments = vector, pointer, _I32(self.bytes), self._mask(count)
            _call(builder, f"llvm.masked.store.{self.suffix}.p0", ir.VoidType(), *arguments)

    def _of(self, element: Any) -> Any:
        return ir.VectorType(element, self.quad.lanes)

    def _mask(self, count: Any) -> Any:
        size = self.quad.lanes
        limit = _splat(self.builder, self.builder.trunc(self._cut(count), _I32), size)
        return self.builder.icmp_signed("<", self._of(_I32)(list(range(size))), limit)

    def _cut(self, count: Any) -> Any:
        whole = _I64(self.quad.lanes)
        return whole if count is None else _call(self.builder, "llvm.smin.i64", _I64, count, whole)

    def _pointer(self, start: Any, offset: Any, count: Any) -> Any:
        # Spelled as a base and an index, the sum folds into the instruction's addressing.
        builder, element = self.builder, self.stored.element.as_pointer()
        pointer = builder.gep(
            builder.inttoptr(builder.mul(start, _I64(self.bytes)), element), [offset]
        )
        if CHECKED:
            extent = (
                builder.ptrtoint(pointer, _I64),
                builder.mul(self._cut(count), _I64(self.bytes)),
            )
            signature = types.void(self.kind, types.int64, types.int64)
            self.context.compile_internal(builder, _check, signature, [self.memory, *extent])
        return builder.bitcast(pointer, self.stored.as_pointer())


def _check(memory: Memory, address: int, size: int) -> None:
    for i in range(0, len(memory.extents), 2):
        if memory.extents[i] <= address and address + size <= memory.extents[i + 1]:
            return
    raise IndexError("a kernel reached outside its tensors")


def _whole_or_part(builder: Any, size: int, emit: Callable[..., None], *counts: Any) -> None:
    """Emit code twice: without masks, for when all ``counts`` fill a register, and with them."""
    least = _call(builder, "llvm.smin.i64", _I64, counts[0], counts[-1])
    with builder.if_else(builder.icmp_signed(">=", least, _I64(size)), likely=True) as branches:
        for branch, given in zip(branches, ([None] * len(counts), counts), strict=True):
            with branch:
                emit(*given)


def _whole_one_or_part(builder: Any, size: int, emit: Callable[..., None], count: Any) -> None:
    """Also for one lane, as at an edge. A constant mask is free, where AMD's others are slow."""

    def part(count: Any) -> None:
        if count is None:
            return emit(None)
        with builder.if_else(builder.icmp_signed("==", count, _I64(1))) as branches:
            for branch, given in zip(branches, (_I64(1), count), strict=True):
                with branch:
                    emit(given)

    _whole_or_part(builder, size, part, count)


def _turned(builder: Any, tile: list[Any]) -> list[Any]:
    """A square tile transposed, by exchanging its off-diagonal blocks of size 1, 2, 4, ..."""
    size, block = len(tile), 1
    while block < size:
        upper = [j + (size - block if j & block else 0) for j in range(size)]
        lower = [j + (size if j & block else block) for j in range(size)]
        tile = [
            _shuffle(builder, tile[i & ~block], tile[i | block], lower if i & block else upper)
            for i in range(size)
        ]
        block *= 2
    return tile


def _splat(builder: Any, value: Any, size: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, size)(None), value, _I32(0))
    return _shuffle(builder, vector, vector, [0] * size)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(order))(list(order)))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
