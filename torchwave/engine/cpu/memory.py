"""Loading and storing registers, whole or in part, and converting 16-bit floats on the way.

To the kernels, an *address* is a pointer divided by the size of an element. So one integer can
point into any tensor, and adding ``n`` to it moves on by ``n`` elements.

The functions that kernels call are Numba intrinsics, which `vectors` explains.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from torchwave.engine.cpu.target import CHECKS_BOUNDS
from torchwave.engine.cpu.vectors import I32, I64, Quad, element_type, emit_call, emit_shuffle

# NumPy has no bfloat16 and Numba no float16, so two integer types stand for them.
BFLOAT16 = np.uint16
FLOAT16 = np.int16

# A single lane is moved as a scalar, never under a constant mask. For AVX-512, LLVM 22 turns such a
# store of a bfloat16 into one of four bytes, which overwrites the next element.
_ONE_LANE = I64(1)

_FOUR_OFFSETS = types.UniTuple(types.int64, 4)


class Memory(NamedTuple):
    """All of memory, seen as elements of one type."""

    element: Any  # Any scalar of that type. Only its type counts, which selects the instructions.
    extents: NDArray[np.int64]  # If bounds are checked: each tensor's first byte and its end.


@intrinsic
def pointer_to(_: Any, array: Any) -> Any:
    """A pointer to the data of a 1-D array, which is cheaper to pass and to index than the array.

    A pointer knows no bounds. So if those are to be checked, the result is the array itself.
    """
    if CHECKS_BOUNDS:
        return array(array), lambda context, builder, signature, args: args[0]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def load(_: Any, memory: Any, start: Any, offsets: Any, count: Any) -> Any:
    """Load a quad: a register from the address ``start`` plus each of four ``offsets``.

    Only the first ``count`` lanes of each register are read, and any others are zero.
    """
    quad = Quad(element_type(memory))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory_value, start, offsets, count = args
        access = RegisterAccess(context, builder, memory, memory_value)
        offsets = cgutils.unpack_tuple(builder, offsets)
        result = cgutils.alloca_once(builder, ir.ArrayType(quad.register, 4))

        def read_quad(count: Any) -> None:
            registers = [access.read(start, offset, count) for offset in offsets]
            builder.store(cgutils.pack_array(builder, registers), result)

        _branch_on_count(builder, count, quad.lanes, read_quad)
        return builder.load(result)

    return quad(memory, types.int64, _FOUR_OFFSETS, types.int64), emit


@intrinsic
def store(_: Any, memory: Any, start: Any, offsets: Any, count: Any, quad: Any) -> Any:
    """Write the first ``count`` lanes of each register to where `load` would read them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        memory_value, start, offsets, count, registers = args
        access = RegisterAccess(context, builder, memory, memory_value)
        offsets = cgutils.unpack_tuple(builder, offsets)
        registers = cgutils.unpack_tuple(builder, registers)

        def write_quad(count: Any) -> None:
            for offset, register in zip(offsets, registers, strict=True):
                access.write(start, offset, register, count)

        _branch_on_count(builder, count, quad.lanes, write_quad)

    return types.void(memory, types.int64, _FOUR_OFFSETS, types.int64, quad), emit


@intrinsic
def prefetch(_: Any, memory: Any, start: Any, offsets: Any) -> Any:
    """Ask for what `load` would read to be brought into the level-2 cache.

    Any number of offsets will do, and any address: a prefetch cannot fault.
    """
    element = element_type(memory)
    for_reading, into_level_2, as_data = I32(0), I32(2), I32(1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _, start, offsets = args
        base = _emit_pointer(context, builder, element, start)
        for offset in cgutils.unpack_tuple(builder, offsets):
            arguments = builder.gep(base, [offset]), for_reading, into_level_2, as_data
            emit_call(builder, "llvm.prefetch.p0", ir.VoidType(), *arguments)

    return types.void(memory, types.int64, offsets), emit


class RegisterAccess:
    """Emits the reads and writes of single registers, for one `Memory` argument of an intrinsic.

    A register lies at the address ``start + offset``. ``count`` is how many of its lanes are moved,
    as an LLVM value, or `None` for all of them.
    """

    def __init__(self, context: Any, builder: Any, memory_type: Any, memory: Any) -> None:
        self._context = context
        self._builder = builder
        self._memory_type = memory_type
        self._memory = memory

        self._element = element_type(memory_type)
        self._element_bytes = self._element.bitwidth // 8
        self._quad = Quad(self._element)

        # In memory, the lanes of a register have the type of the elements.
        self._stored_type = self._vector_of(context.get_value_type(self._element))
        self._stored_suffix = self._quad.suffix
        if self._element_bytes == 2:
            self._stored_suffix = f"v{self._quad.lanes}i16"

    def read(self, start: Any, offset: Any, count: Any = None) -> Any:
        """Emit a load, and return the register. Lanes that are not read are zero."""
        builder = self._builder
        pointer = self._pointer(start, offset, count)
        alignment = self._element_bytes
        all_zeros = self._stored_type(None)

        if count is None:
            stored = builder.load(pointer, align=alignment, typ=self._stored_type)
        elif count is _ONE_LANE:
            scalar = builder.load(pointer, align=alignment, typ=self._stored_type.element)
            stored = builder.insert_element(all_zeros, scalar, I32(0))
        else:
            name = f"llvm.masked.load.{self._stored_suffix}.p0"
            arguments = pointer, I32(alignment), self._mask(count), all_zeros
            stored = emit_call(builder, name, self._stored_type, *arguments)
        return self._widen(stored)

    def write(self, start: Any, offset: Any, register: Any, count: Any = None) -> None:
        """Emit a store."""
        builder = self._builder
        pointer = self._pointer(start, offset, count)
        alignment = self._element_bytes
        stored = self._narrow(register)

        if count is None:
            builder.store(stored, pointer, align=alignment)
        elif count is _ONE_LANE:
            pointer = builder.bitcast(pointer, self._stored_type.element.as_pointer())
            builder.store(builder.extract_element(stored, I32(0)), pointer, align=alignment)
        else:
            name = f"llvm.masked.store.{self._stored_suffix}.p0"
            arguments = stored, pointer, I32(alignment), self._mask(count)
            emit_call(builder, name, ir.VoidType(), *arguments)

    def _widen(self, stored: Any) -> Any:
        """Convert 16-bit floats to float32."""
        builder = self._builder
        if self._element == types.int16:  # float16
            halves = builder.bitcast(stored, self._vector_of(ir.HalfType()))
            return builder.fpext(halves, self._quad.register)

        if self._element == types.uint16:  # A bfloat16 is the upper half of a float32.
            words = self._vector_of(I32)
            bits = builder.shl(builder.zext(stored, words), words(16))
            return builder.bitcast(bits, self._quad.register)
        return stored

    def _narrow(self, register: Any) -> Any:
        """Round float32 to the nearest 16-bit float, with ties to even, if elements are those."""
        builder = self._builder
        if self._element == types.int16:  # float16
            halves = builder.fptrunc(register, self._vector_of(ir.HalfType()))
            return builder.bitcast(halves, self._stored_type)

        if self._element == types.uint16:  # bfloat16
            # A NaN here has come from 16 bits. Its lower half is zero, so the bias cannot carry.
            words = self._vector_of(I32)
            bits = builder.bitcast(register, words)
            last_kept_bit = builder.and_(builder.lshr(bits, words(16)), words(1))
            biased = builder.add(bits, builder.add(last_kept_bit, words(0x7FFF)))
            return builder.trunc(builder.lshr(biased, words(16)), self._stored_type)
        return register

    def _vector_of(self, lane_type: Any) -> Any:
        return ir.VectorType(lane_type, self._quad.lanes)

    def _mask(self, count: Any) -> Any:
        """A vector of booleans, true in the first ``count`` lanes."""
        builder = self._builder
        lanes = self._quad.lanes
        words = self._vector_of(I32)

        limit = builder.trunc(self._lanes_moved(count), I32)
        in_first_lane = builder.insert_element(words(None), limit, I32(0))
        in_every_lane = emit_shuffle(builder, in_first_lane, in_first_lane, [0] * lanes)
        return builder.icmp_signed("<", words(list(range(lanes))), in_every_lane)

    def _lanes_moved(self, count: Any) -> Any:
        """``count``, but no more than a register has."""
        all_lanes = I64(self._quad.lanes)
        if count is None:
            return all_lanes
        return emit_call(self._builder, "llvm.smin.i64", I64, count, all_lanes)

    def _pointer(self, start: Any, offset: Any, count: Any) -> Any:
        """The pointer to a register in memory, after a check of its bounds if that is asked for."""
        builder = self._builder

        # Spelled as a base and an index, the sum folds into the instruction's addressing.
        base = _emit_pointer(self._context, builder, self._element, start)
        pointer = builder.gep(base, [offset])

        if CHECKS_BOUNDS:
            first_byte = builder.ptrtoint(pointer, I64)
            size = builder.mul(self._lanes_moved(count), I64(self._element_bytes))
            signature = types.void(self._memory_type, types.int64, types.int64)
            arguments = [self._memory, first_byte, size]
            self._context.compile_internal(builder, _check_bounds, signature, arguments)
        return builder.bitcast(pointer, self._stored_type.as_pointer())


def _emit_pointer(context: Any, builder: Any, element: Any, address: Any) -> Any:
    """Emit the pointer to the element at an address."""
    first_byte = builder.mul(address, I64(element.bitwidth // 8))
    return builder.inttoptr(first_byte, context.get_value_type(element).as_pointer())


def _check_bounds(memory: Memory, first_byte: int, size: int) -> None:
    """Raise unless these bytes lie within one of the extents."""
    for i in range(0, len(memory.extents), 2):
        if memory.extents[i] <= first_byte and first_byte + size <= memory.extents[i + 1]:
            return
    raise IndexError("a kernel reached outside its tensors")


def _branch_on_count(builder: Any, count: Any, lanes: int, emit: Callable[[Any], None]) -> None:
    """Call ``emit(count)`` in three branches: for whole registers, one lane, and any other count.

    Only the last needs masks, which are slow on AMD's processors. One lane is common at an edge.
    """
    is_whole = builder.icmp_signed(">=", count, I64(lanes))
    is_one = builder.icmp_signed("==", count, I64(1))
    with builder.if_else(is_whole, likely=True) as (whole, partial):
        with whole:
            emit(None)
        with partial, builder.if_else(is_one) as (one, several):
            with one:
                emit(_ONE_LANE)
            with several:
                emit(count)
