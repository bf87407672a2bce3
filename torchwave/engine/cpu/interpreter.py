"""The compiled loop that runs a `Program`: over items, their levels, strips, steps and blocks.

The kernels need rows as wide as a register. Where the elements that share a position along the
axis are fewer, as along the last dim, each lane is given a part of the work of its own: the parts
are transposed into a buffer, filtered there side by side, and transposed back.
"""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numba

from torchwave.engine.cpu.kernels import OPTIONS, Grid, correlate, inlined, mix, turn
from torchwave.engine.cpu.program import LINES, SEGMENTS, Program
from torchwave.engine.cpu.vectors import Memory, lanes

CHECKED = bool(numba.config.BOUNDSCHECK)


class Desk(NamedTuple):
    """What a thread has at hand while it works on one channel."""

    memory: Memory  # As the tensors' type.
    wide: Memory  # As the type that sums are formed in, which the transposed buffer has.
    buffer: int
    places: Any
    weights: Any
    sums: Any  # The derivative in the weights is added here; empty if bands are to be written.
    starts: Any  # The address of each array of the current step,
    turned: Any  # and of its transposed copy.
    rows: Any  # The address of each row of the current block.


def _run(
    program: Program,
    addresses: Any,
    extents: Any,
    unit: Any,
    weights: Any,
    sums: Any,
    notes: Any,
    first: int,
    last: int,
) -> None:
    """Do tasks ``first`` to ``last``. A task is a group of items, or a part of one item."""
    memory, wide = Memory(unit, extents), Memory(weights[0, 0], extents)
    groups = (program.run + program.group - 1) // program.group
    starts, turned = notes[: program.arrays], notes[program.arrays : 2 * program.arrays]
    for task in range(first, last):
        part, group = task % program.parts, task // program.parts % groups
        run = task // program.parts // groups
        item = run * program.run + group * program.group
        items = min(program.group, program.run - group * program.group)
        channel = run % len(weights)
        desk = Desk(
            memory, wide, addresses[-1], program.places, weights[channel], sums[channel],
            starts, turned, notes[2 * program.arrays :],
        )  # fmt: skip
        for level in program.levels:
            begin, end = (
                level.strips * part // program.parts,
                level.strips * (part + 1) // program.parts,
            )
            for strip in range(begin, end):
                low = max(strip * level.height - level.phase, 0)
                high = min((strip + 1) * level.height - level.phase, level.rows)
                for step in program.steps[level.start : level.stop]:
                    for i in range(step.sources + step.targets):
                        array = program.slots[step.slots + i]
                        offset = array.offset + item * array.per_item + low * array.per_row
                        starts[i] = addresses[array.buffer] + offset
                    if step.lines:
                        lines, rows = items * (high - low) * step.lines, (0, step.rows_out)
                    else:
                        lines, rows = items, (low, high)
                    blocks = program.blocks[step.start : step.stop]
                    if step.way == LINES:
                        _by_lines(desk, step, blocks, lines)
                    else:
                        _in_place(desk, step, blocks, lines, rows)


@inlined
def _in_place(desk: Desk, step: Any, blocks: Any, lines: int, rows: Any) -> None:
    """Apply the blocks at those of their sites that write to ``rows``."""
    low, high = rows
    for block in blocks:
        first, last = 0, block.sites
        if block.row >= high or block.row + (last - 1) * block.write_step < low:
            continue
        if last > 1 and high - low < step.rows_out:
            first = max(first, (low - block.row - 1) // block.write_step + 1)
            last = min(last, (high - block.row - 1) // block.write_step + 1)
        if step.way == SEGMENTS and last - first >= lanes(desk.memory):
            for line in range(lines):
                _by_segments(desk, step, block, line, first, last)
        else:
            _apply(desk.memory, desk, desk.starts, step, block, (lines, first, last, step.inner))


@inlined
def _by_lines(desk: Desk, step: Any, blocks: Any, lines: int) -> None:
    """Give each lane some whole lines."""
    size, done = lanes(desk.memory), 0
    while done < lines:
        each, used = _deal(lines - done, step.share, size)
        for back in range(2):
            at = desk.buffer
            for i in range(step.sources + step.targets):
                line = (step.rows_in if i < step.sources else step.rows_out) * step.inner
                parts = (desk.starts[i] + done * line, each * line, used)
                _exchange(desk, parts, (at, size, each * line), i >= step.sources, back)
                desk.turned[i] = at
                at += each * line * size
            if not back:
                for block in blocks:
                    where = (each, 0, block.sites, step.inner * size)
                    _apply(desk.wide, desk, desk.turned, step, block, where)
        done += each * used


@inlined
def _by_segments(desk: Desk, step: Any, block: Any, line: int, first: int, last: int) -> None:
    """Give each lane a run of the sites of one long line, with all the rows that they read."""
    size = lanes(desk.memory)
    while first < last:
        each, used = _deal(last - first, step.share, size)
        for back in range(2):
            at, i = desk.buffer, 0
            while i < block.reads + block.writes:
                place, written = desk.places[block.places + i], i >= block.reads
                rows, pace = (
                    (step.rows_out, block.write_step)
                    if written
                    else (step.rows_in, block.read_step)
                )
                reach = block.write_step if written else block.reach
                start = (
                    desk.starts[place.array] + (line * rows + place.row + first * pace) * step.inner
                )
                length = ((each - 1) * pace + reach) * step.inner
                _exchange(
                    desk, (start, each * pace * step.inner, used), (at, size, length), written, back
                )
                desk.turned[place.array] = at - place.row * step.inner * size
                at, i = at + length * size, i + reach
            if not back:
                _apply(desk.wide, desk, desk.turned, step, block, (1, 0, each, step.inner * size))
        first += each * used


@inlined
def _deal(units: int, most: int, size: int) -> tuple[int, int]:
    """How many units of work each lane takes, and how many lanes take them."""
    if units < size:
        return 1, units
    return min(units // size, most), size


@inlined
def _exchange(desk: Desk, parts: Any, copy: Any, written: bool, back: int) -> None:
    """Transpose an input into the buffer before the work, or an output ``back`` after it."""
    if written and len(desk.sums) == 0:
        if back:
            turn(desk.wide, copy, desk.memory, parts, copy[2])
    elif not back:
        turn(desk.memory, parts, desk.wide, copy, copy[1])


@inlined
def _apply(memory: Memory, desk: Desk, starts: Any, step: Any, block: Any, where: Any) -> None:
    lines, first, last, width = where
    count = block.reads + block.writes
    for i in range(count):
        place = desk.places[block.places + i]
        pace = block.read_step if i < block.reads else block.write_step
        desk.rows[i] = starts[place.array] + (place.row + first * pace) * width
    reads, writes = desk.rows[: block.reads], desk.rows[block.reads : count]
    grid = Grid(
        lines, last - first, width,
        step.rows_in * width, step.rows_out * width,
        block.read_step * width, block.write_step * width,
    )  # fmt: skip
    if len(desk.sums):
        correlate(memory, desk.sums[block.weights :], reads, writes, grid)
    else:
        mix(memory, desk.weights[block.weights :], reads, writes, grid)


def _compiled() -> Any:
    # Numba's cache watches one source file only, and does not know whether bounds were checked.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources + bytes([CHECKED])).hexdigest()
    _run.__qualname__ = f"run_{digest[:16]}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **OPTIONS}
    try:
        return numba.njit(_run, cache=True, **options)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(_run, **options)


run = _compiled()
