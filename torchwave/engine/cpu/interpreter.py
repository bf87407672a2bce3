"""The compiled loop that runs a `Program`: over items, their levels, strips, sweeps and blocks.

The kernels need rows as wide as a register. Where the elements that share a position along the
axis are fewer, as along the last dim, each lane is given a part of the work of its own: the parts
are transposed into a buffer, filtered there side by side, and transposed back.
"""

from typing import Any

from torchwave.engine.cpu.compiling import compiled, inlined
from torchwave.engine.cpu.kernels import Grid, Matrix, turn
from torchwave.engine.cpu.linking import SOURCES, call
from torchwave.engine.cpu.memory import Memory, bare
from torchwave.engine.cpu.vectors import lanes
from torchwave.engine.cpu.ways import LINES, SEGMENTS


def _run(
    program: Any,
    addresses: Any,
    extents: Any,
    unit: Any,
    weights: Any,
    sums: Any,
    notes: Any,
    begin: int,
    end: int,
) -> None:
    """Do tasks ``begin`` to ``end``. A task is a group of items, or a part of one item.

    A sweep that is ``summing`` reads its outputs, and adds the derivative in the weights to
    ``sums``. ``notes`` is room for addresses: of a sweep's arrays, then of their transposed copies,
    then of a block's rows.
    """
    memory, wide = Memory(unit, bare(extents)), Memory(weights[0], bare(extents))
    groups, buffer = (program.run + program.group - 1) // program.group, addresses[-1]
    starts = bare(notes)
    for task in range(begin, end):
        part, group = task % program.parts, task // program.parts % groups
        run = task // program.parts // groups
        item = run * program.run + group * program.group
        items = min(program.group, program.run - group * program.group)
        channel = run * program.weights % len(weights)
        desk = (program, starts, bare(weights), bare(sums), channel)
        for number in range(len(program.levels)):
            level = program.levels[number]
            begun, ended = level.strips * part, level.strips * (part + 1)
            for strip in range(begun // program.parts, ended // program.parts):
                low = max(strip * level.height - level.phase, 0)
                high = min((strip + 1) * level.height - level.phase, level.rows)
                for s in range(level.start, level.stop):
                    sweep = program.sweeps[s]
                    for i in range(sweep.arrays):
                        slot = program.slots[sweep.slots + i]
                        offset = slot.offset + item * slot.per_item + low * slot.per_row
                        starts[i] = addresses[slot.buffer] + offset
                    lines, rows = items, (low, high)
                    if sweep.lines:
                        lines, rows = items * (high - low) * sweep.lines, (0, sweep.rows_out)
                    if sweep.way != LINES and sweep.way != SEGMENTS:
                        for b in range(sweep.start, sweep.stop):
                            first, last = _sites(program.blocks[b], rows)
                            _apply(memory, desk, 0, sweep, b, lines, first, last, 1)
                    else:
                        _turned(memory, wide, buffer, desk, sweep, lines, rows)


@inlined
def _turned(
    memory: Memory,
    wide: Memory,
    buffer: int,
    desk: Any,
    sweep: Any,
    lines: int,
    rows: Any,
) -> None:
    """Deal units of work to the lanes: whole lines, or else the sites of one line after another."""
    program, notes = desk[0], desk[1]
    size, by_lines, writing = lanes(memory), sweep.way == LINES, 1 - sweep.summing
    for line in range(1 if by_lines else lines):
        first, last = (0, lines) if by_lines else _sites(program.blocks[sweep.start], rows)
        whole = writing and last - first >= size
        while first < last:
            if whole:  # To write some values twice is cheaper than to mask lanes.
                first = min(first, last - size)
            used = min(last - first, size)
            each = max(min((last - first) // size, sweep.share), 1)
            for back in range(1 + writing):
                at = buffer
                for w in range(sweep.windows, sweep.windows + sweep.window_count):
                    window = program.windows[w]
                    row = line * window.rows + window.row + first * window.pace
                    start = notes[window.array] + row * sweep.inner
                    parts = (start, each * window.pace * sweep.inner, used)
                    copy = (at, size, ((each - 1) * window.pace + window.reach) * sweep.inner)
                    if not back and not (writing and window.written):
                        turn(memory, parts, wide, copy, size)
                    elif back and window.written:
                        turn(wide, copy, memory, parts, copy[2])
                    notes[program.arrays + window.array] = at - window.row * sweep.inner * size
                    at += copy[2] * size
                for b in range(sweep.start, sweep.start if back else sweep.stop):
                    count, sites = (each, program.blocks[b].sites) if by_lines else (1, each)
                    _apply(wide, desk, program.arrays, sweep, b, count, 0, sites, size)
            first += each * used


@inlined
def _sites(block: Any, rows: Any) -> tuple[int, int]:
    """The range of a block's sites that write to the given range of rows."""
    low, high = rows[0] - block.row, rows[1] - block.row
    step = block.write_step
    first = 0 if low <= 0 else (low + step - 1) // step
    last = block.sites if high >= block.sites * step else (high + step - 1) // step
    return first, last


@inlined
def _apply(
    memory: Memory,
    desk: Any,
    starts: int,
    sweep: Any,
    number: int,
    lines: int,
    first: int,
    last: int,
    copies: int,
) -> None:
    """Apply a block at some of its sites, to the arrays whose addresses are noted at ``starts``.

    In a transposed buffer, so many ``copies`` of the arrays lie side by side.
    """
    program, notes, weights, sums, channel = desk
    block, rows = program.blocks[number], 2 * program.arrays
    width, apart = sweep.inner * copies, sweep.apart * copies
    if first < last:
        first = max(min(first, last - sweep.least), 0)
        last = max(last, sweep.least)
        for i in range(block.reads + block.writes):
            place = program.places[block.places + i]
            pace, row = (block.read_step, width) if i < block.reads else (block.write_step, apart)
            notes[rows + i] = notes[starts + place.array] + (place.row + first * pace) * row
        pitches = sweep.rows_in * width, sweep.rows_out * apart
        steps = block.read_step * width, block.write_step * apart
        cold = block.cold_reads, block.cold_writes
        sites, columns = last - first, width
        if block.read_step == 1 and block.write_step == 1:  # The sites' rows join into one.
            sites, columns = 1, sites * width
        grid = Grid(sweep.way, lines, sites, columns, pitches, steps, cold)
        matrix = Matrix(channel + block.weights, block.writes, block.reads, notes, rows)
        if sweep.summing:
            call(sweep.kernel, memory, sums, matrix, grid)
        else:
            call(sweep.kernel, memory, weights, matrix, grid)


run = compiled(_run, SOURCES)
