"""Transposing a matrix in memory, one square tile of registers at a time."""

from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchwave.engine.cpu.compiling import kernel
from torchwave.engine.cpu.memory import Memory, RegisterAccess
from torchwave.engine.cpu.vectors import (
    I64,
    Quad,
    element_type,
    emit_call,
    emit_shuffle,
    lane_count,
)


class Rows(NamedTuple):
    """A matrix in memory, whose row ``i`` starts at the address ``start + i * pitch``."""

    start: int
    pitch: int
    height: int


@kernel
def transpose(
    source_memory: Memory, source: Rows, target_memory: Memory, target: Rows, written: int
) -> None:
    """Copy the columns of ``source`` to the rows of ``target``. Each is as wide as the other high.

    If ``source`` has fewer rows than a register has lanes, ``written`` elements are written to each
    row of ``target``. Any beyond the source's height are zeros.
    """
    lanes = lane_count(source_memory)
    for row in range(0, source.height, lanes):
        # A last tile overlaps the one before it, which is cheaper than masking it.
        i = max(min(row, source.height - lanes), 0)
        for column in range(0, target.height, lanes):
            j = max(min(column, target.height - lanes), 0)
            source_tile = (source.start + i * source.pitch + j, source.pitch, source.height)
            target_tile = (target.start + j * target.pitch + i, target.pitch, target.height)
            _transpose_tile(source_memory, source_tile, target_memory, target_tile, written)


@intrinsic
def _transpose_tile(
    _: Any, source_memory: Any, source: Any, target_memory: Any, target: Any, written: Any
) -> Any:
    """`transpose` for the first rows and columns only, as many of each as a register has lanes.

    ``source`` and ``target`` are plain tuples, with the fields of `Rows`.
    """
    lanes = Quad(element_type(source_memory)).lanes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        reader = RegisterAccess(context, builder, source_memory, args[0])
        writer = RegisterAccess(context, builder, target_memory, args[2])
        source = Rows(*cgutils.unpack_tuple(builder, args[1]))
        target = Rows(*cgutils.unpack_tuple(builder, args[3]))
        written = args[4]

        def copy_whole_tile() -> None:
            tile = [reader.read(source.start, _offset(builder, source, i)) for i in range(lanes)]
            for i, register in enumerate(_transpose_registers(builder, tile)):
                writer.write(target.start, _offset(builder, target, i), register)

        def copy_partial_tile() -> None:
            tile = []
            for i in range(lanes):
                offset, count = _offset_and_count(builder, source, i, target.height)
                tile.append(reader.read(source.start, offset, count))
            for i, register in enumerate(_transpose_registers(builder, tile)):
                offset, count = _offset_and_count(builder, target, i, written)
                writer.write(target.start, offset, register, count)

        shorter_side = emit_call(builder, "llvm.smin.i64", I64, source.height, target.height)
        is_whole = builder.icmp_signed(">=", shorter_side, I64(lanes))
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                copy_whole_tile()
            with partial:
                copy_partial_tile()

    rows = types.UniTuple(types.int64, 3)
    return types.void(source_memory, rows, target_memory, rows, types.int64), emit


def _offset(builder: Any, rows: Rows, i: int) -> Any:
    """Emit the offset of row ``i``."""
    return builder.mul(rows.pitch, I64(i))


def _offset_and_count(builder: Any, rows: Rows, i: int, width: Any) -> tuple[Any, Any]:
    """Emit the offset of row ``i`` and the lanes to move. Both are 0 if there is no such row."""
    offset = _offset(builder, rows, i)
    exists = builder.icmp_signed("<", I64(i), rows.height)
    return builder.select(exists, offset, I64(0)), builder.select(exists, width, I64(0))


def _transpose_registers(builder: Any, tile: list[Any]) -> list[Any]:
    """Emit the transpose of a square tile: exchange its off-diagonal blocks of size 1, 2, 4, ..."""
    lanes = len(tile)
    block = 1
    while block < lanes:
        # Rows pair up `block` apart. In a shuffle, the lower row's lanes are numbered from `lanes`.
        upper_order = [lanes + j - block if j & block else j for j in range(lanes)]
        lower_order = [lanes + j if j & block else j + block for j in range(lanes)]

        exchanged = []
        for i in range(lanes):
            upper, lower = tile[i & ~block], tile[i | block]
            order = lower_order if i & block else upper_order
            exchanged.append(emit_shuffle(builder, upper, lower, order))
        tile = exchanged
        block *= 2
    return tile
