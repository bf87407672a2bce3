"""The compiled loop of integer `lifting`.

A signal is ``[lines, size, columns]``, and is lifted along its middle dim. A *tile* is some
adjacent columns of one line. Its even and its odd rows are copied to scratch memory as two halves,
which have margins for the steps to read. They go through all the steps there, in cache, and are
then copied out.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from torchwave.banks import lifting
from torchwave.banks.lifting import FEW_BITS
from torchwave.engine.cpu import wrapping
from torchwave.engine.cpu.compiling import digest_of, inlined, kernel, macro
from torchwave.engine.cpu.loading import sheltered
from torchwave.engine.cpu.team import compile_work
from torchwave.engine.cpu.threads import Work
from torchwave.engine.cpu.wrapping import minus, plus, times

_DIGEST = digest_of(__file__, wrapping.__file__, lifting.__file__)

# What a step finds beyond the ends of a half.
ZEROS, MIRRORED, CIRCULAR = range(3)

# The columns of the table of steps. The first three are those of `banks.lifting.Step`. A step's
# taps are integers over `2^bits`.
STEP_FIELDS = 5
_TARGET, _START, _LENGTH, _BITS, _FIRST_TAP = range(STEP_FIELDS)

# Scratch memory starts with two arrays of sums, short enough to stay in the level-1 cache.
_CHUNK = 512
SUMS_SIZE = 2 * _CHUNK


class Layout(NamedTuple):
    """The geometry of a signal, and of its tiles."""

    size: int
    columns: int
    run: int  # Adjacent columns that share their taps. No tile crosses from one run to the next.
    tile_width: int
    channel_pitch: int  # Elements from one channel to the next.
    margin: int  # The most rows that a step reads beyond an end of a half.
    padded_rows: int  # The rows of the even half with both its margins. The odd one gets as many.
    boundary: int


@sheltered
def compile_lifting() -> Work:
    """`_lift_tiles`, compiled."""
    integer = types.int64
    flat = integer[::1]
    table = integer[:, ::1]
    argument_types = (
        flat,  # signal
        flat,  # even
        flat,  # odd
        table,  # scratch_by_slot
        types.NamedUniTuple(integer, len(Layout._fields), Layout),
        table,  # steps
        table,  # taps
        types.boolean,  # forward
        integer,  # tiles
        integer,  # jobs
    )
    return compile_work(_lift_tiles, _DIGEST, argument_types)


def _lift_tiles(
    job: int,
    slot: int,
    signal: Any,
    even: Any,
    odd: Any,
    scratch_by_slot: Any,
    layout: Layout,
    steps: Any,
    taps: Any,
    forward: bool,
    tiles: int,
    jobs: int,
) -> None:
    """Lift one job's tiles from ``signal`` to the bands ``even`` and ``odd``, or else back.

    All three are flat. ``taps`` is ``[channels, taps]``.
    """
    scratch = scratch_by_slot[slot]
    size, columns, run, tile_width, channel_pitch, margin, padded_rows, _ = layout
    tiles_per_run = (run + tile_width - 1) // tile_width
    runs_per_line = columns // run

    for tile in range(tiles * job // jobs, tiles * (job + 1) // jobs):
        line = tile // (tiles_per_run * runs_per_line)
        column_in_run = tile % tiles_per_run * tile_width
        column = tile // tiles_per_run % runs_per_line * run + column_in_run
        width = min(tile_width, run - column_in_run)
        channel = (line * size * columns + column) // channel_pitch % len(taps)

        tensors = (signal, even, odd)
        halves = (scratch[SUMS_SIZE:], scratch[SUMS_SIZE + padded_rows * width :])

        for parity in range(2):
            source, pitch = _find_half(tensors, layout, line, column, parity, in_signal=forward)
            half = halves[parity][margin * width :]
            _copy_rows(half, width, source, pitch, (size + 1 - parity) // 2, width)

        for i in range(len(steps)):
            _run_step(halves, width, layout, steps[i], taps[channel], forward, scratch)

        for parity in range(2):
            target, pitch = _find_half(tensors, layout, line, column, parity, in_signal=not forward)
            half = halves[parity][margin * width :]
            _copy_rows(target, pitch, half, width, (size + 1 - parity) // 2, width)


@macro
def _find_half(
    tensors: Any, layout: Layout, line: int, column: int, parity: int, in_signal: bool
) -> tuple[Any, int]:
    """Where a tile's half starts, in the signal or else in its band, and the pitch of its rows."""
    if in_signal:
        start = (line * layout.size + parity) * layout.columns + column
        return tensors[0][start:], 2 * layout.columns

    rows = (layout.size + 1 - parity) // 2
    return tensors[1 + parity][line * rows * layout.columns + column :], layout.columns


@kernel
def _copy_rows(
    target: Any, target_pitch: int, source: Any, source_pitch: int, rows: int, width: int
) -> None:
    """Copy a matrix ``[rows, width]``. A pitch is the elements from one row to the next."""
    if width == 1:
        # An unsigned index spares Numba's test for a negative one.
        for row in range(rows):
            target[np.uint64(row * target_pitch)] = source[np.uint64(row * source_pitch)]
    else:
        for row in range(rows):
            target_row = target[row * target_pitch :]
            source_row = source[row * source_pitch :]
            for i in range(width):
                target_row[i] = source_row[i]


@macro
def _run_step(
    halves: Any, width: int, layout: Layout, step: Any, taps: Any, forward: bool, scratch: Any
) -> None:
    """Apply one row of the table of steps to a tile's halves, or undo it."""
    parity = step[_TARGET]
    start = step[_START]
    length = step[_LENGTH]
    rows = (layout.size + 1 - parity) // 2

    source = halves[1 - parity]
    _fill_margins(source, 1 - parity, start, start + rows + length - 1, layout, width)

    target = halves[parity][layout.margin * width : (layout.margin + rows) * width]
    window = source[(layout.margin + start) * width :]
    own_taps = taps[step[_FIRST_TAP] : step[_FIRST_TAP] + length]
    _add_rounded_sums(target, window, width, own_taps, step[_BITS], forward, scratch)


@inlined
def _fill_margins(
    half: Any, parity: int, start: int, stop: int, layout: Layout, width: int
) -> None:
    """Fill those of the rows from ``start`` to ``stop`` that lie beyond the ends of a half."""
    rows = (layout.size + 1 - parity) // 2
    period = 2 * layout.size - 2
    before = (start, min(stop, 0))
    after = (max(start, rows), stop)

    for first, end in (before, after):
        for row in range(first, end):
            if layout.boundary == CIRCULAR:
                source_row = row % rows
            else:  # The signal is mirrored about its end samples, which keeps each one's parity.
                sample = (2 * row + parity) % period
                source_row = min(sample, period - sample) // 2

            target = (layout.margin + row) * width
            source = (layout.margin + source_row) * width
            for i in range(width):
                half[target + i] = 0 if layout.boundary == ZEROS else half[source + i]


@inlined
def _add_rounded_sums(
    half: Any, window: Any, width: int, taps: Any, bits: int, forward: bool, scratch: Any
) -> None:
    """Add ``sum_k taps[k] * window[i + k * width] / 2^bits``, rounded, to ``half[i]``.

    The inverse subtracts the same numbers. With many bits, a product could overflow although the
    result fits. Each sample is then parted at that bit, and its two parts are summed apart.
    """
    high_sums = scratch
    low_sums = scratch[_CHUNK:]
    low_bits = (1 << bits) - 1

    # A tie rounds up, but down in a step of one tap.
    bias = (low_bits + 1) >> 1 if len(taps) > 1 else low_bits >> 1

    for start in range(0, len(half), _CHUNK):
        count = min(_CHUNK, len(half) - start)
        for i in range(count):
            high_sums[i] = 0
            low_sums[i] = bias

        for k in range(len(taps)):
            tap = taps[k]
            source = window[start + k * width :]
            if bits <= FEW_BITS:
                for i in range(count):
                    low_sums[i] = plus(low_sums[i], times(tap, source[i]))
            else:
                for i in range(count):
                    high_sums[i] = plus(high_sums[i], times(tap, source[i] >> bits))
                    low_sums[i] = plus(low_sums[i], times(tap, source[i] & low_bits))

        target = half[start:]
        for i in range(count):
            increment = plus(high_sums[i], low_sums[i] >> bits)
            target[i] = plus(target[i], increment) if forward else minus(target[i], increment)
