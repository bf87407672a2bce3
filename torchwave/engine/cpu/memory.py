"""Moving registers from and to memory: whole, masked or transposed, and in 16 bits too.

Kernels address `Memory` by element number from address zero, so that one integer can point into
any tensor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from torchwave.engine.cpu.vectors import CHECKED, I32, I64, Quad, call, shuffle

# NumPy has no bfloat16 and Numba no float16, so two integer types stand for them.
BFLOAT16, FLOAT16 = np.uint16, np.int16

# A single lane is moved as a scalar, never under a constant mask. For AVX-512, LLVM 22 turns such a
# store of a bfloat16 into one of four bytes, which overwrites the next element.
_ONE_LANE = I64(1)


class Memory(NamedTuple):
    """All of memory, seen as elements of one type."""

    unit: Any  # A scalar of that type.
    extents: NDArray[np.int64]  # The byte ranges that NUMBA_BOUNDSCHECK=1 lets a kernel touch.


@intrinsic
def bare(_: Any, array: Any) -> Any:
    """A pointer to a vector's data, which is cheaper to pass and index, but knows no bounds."""
    if CHECKED:
        return array(array), lambda context, builder, signature, args: args[0]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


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
        base = builder.inttoptr(builder.mul(args[1], I64(memory[0].bitwidth // 8)), element)
        for offset in cgutils.unpack_tuple(builder, args[2]):
            hints = I32(0), I32(2), I32(1)
            call(builder, "llvm.prefetch.p0", ir.VoidType(), builder.gep(base, [offset]), *hints)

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
            offset = builder.mul(side[1], I64(i))
            if count is None:
                return side[0], offset, None
            used = builder.icmp_signed("<", I64(i), count)
            return (
                side[0],
                builder.select(used, offset, I64(0)),
                builder.select(used, width, I64(0)),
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
        elif count is _ONE_LANE:
            element = builder.load(pointer, align=self.bytes, typ=self.stored.element)
            vector = builder.insert_element(self.stored(None), element, I32(0))
        else:
            arguments = pointer, I32(self.bytes), self._mask(count), self.stored(None)
            vector = call(builder, f"llvm.masked.load.{self.suffix}.p0", self.stored, *arguments)
        if self.unit == types.int16:
            return builder.fpext(builder.bitcast(vector, self._of(ir.HalfType())), self.quad.vector)
        if self.unit == types.uint16:
            bits = builder.shl(builder.zext(vector, self._of(I32)), self._of(I32)(16))
            return builder.bitcast(bits, self.quad.vector)
        return vector

    def write(self, start: Any, offset: Any, count: Any, vector: Any) -> None:
        builder, pointer = self.builder, self._pointer(start, offset, count)
        if self.unit == types.int16:
            vector = builder.bitcast(builder.fptrunc(vector, self._of(ir.HalfType())), self.stored)
        elif self.unit == types.uint16:
            # To nearest, ties to even. A NaN here has come from 16 bits, so it cannot carry over.
            word = self._of(I32)
            bits = builder.bitcast(vector, word)
            bias = builder.add(builder.and_(builder.lshr(bits, word(16)), word(1)), word(0x7FFF))
            vector = builder.trunc(builder.lshr(builder.add(bits, bias), word(16)), self.stored)
        if count is None:
            builder.store(vector, pointer, align=self.bytes)
        elif count is _ONE_LANE:
            pointer = builder.bitcast(pointer, self.stored.element.as_pointer())
            builder.store(builder.extract_element(vector, I32(0)), pointer, align=self.bytes)
        else:
            arguments = vector, pointer, I32(self.bytes), self._mask(count)
            call(builder, f"llvm.masked.store.{self.suffix}.p0", ir.VoidType(), *arguments)

    def _of(self, element: Any) -> Any:
        return ir.VectorType(element, self.quad.lanes)

    def _mask(self, count: Any) -> Any:
        size = self.quad.lanes
        limit = _splat(self.builder, self.builder.trunc(self._cut(count), I32), size)
        return self.builder.icmp_signed("<", self._of(I32)(list(range(size))), limit)

    def _cut(self, count: Any) -> Any:
        whole = I64(self.quad.lanes)
        return whole if count is None else call(self.builder, "llvm.smin.i64", I64, count, whole)

    def _pointer(self, start: Any, offset: Any, count: Any) -> Any:
        # Spelled as a base and an index, the sum folds into the instruction's addressing.
        builder, element = self.builder, self.stored.element.as_pointer()
        pointer = builder.gep(
            builder.inttoptr(builder.mul(start, I64(self.bytes)), element), [offset]
        )
        if CHECKED:
            extent = (
                builder.ptrtoint(pointer, I64),
                builder.mul(self._cut(count), I64(self.bytes)),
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
    least = call(builder, "llvm.smin.i64", I64, counts[0], counts[-1])
    with builder.if_else(builder.icmp_signed(">=", least, I64(size)), likely=True) as branches:
        for branch, given in zip(branches, ([None] * len(counts), counts), strict=True):
            with branch:
                emit(*given)


def _whole_one_or_part(builder: Any, size: int, emit: Callable[..., None], count: Any) -> None:
    """Also for one lane, as at an edge, which needs no mask: AMD's masked moves are slow."""

    def part(count: Any) -> None:
        if count is None:
            return emit(None)
        with builder.if_else(builder.icmp_signed("==", count, I64(1))) as branches:
            for branch, given in zip(branches, (_ONE_LANE, count), strict=True):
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
            shuffle(builder, tile[i & ~block], tile[i | block], lower if i & block else upper)
            for i in range(size)
        ]
        block *= 2
    return tile


def _splat(builder: Any, value: Any, size: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, size)(None), value, I32(0))
    return shuffle(builder, vector, vector, [0] * size)
