"""The inner loops. Each works on rows: runs of adjacent elements that are treated alike."""

from typing import Any, NamedTuple

from torchwave.engine.cpu.compiling import inlined, kernel
from torchwave.engine.cpu.memory import Memory, load, prefetch, store, transpose
from torchwave.engine.cpu.vectors import (
    dealt,
    first_lanes,
    folded,
    lanes,
    multiply_add,
    rotated,
    spread,
    totals,
    zeros,
    zipped,
)
from torchwave.engine.cpu.ways import FOLDED

AHEAD = 1024  # Elements. So far in advance, memory is asked for what is not in cache.


class Matrix(NamedTuple):
    """Weights ``[outputs, terms]``, or their sums, and the rows that they belong to."""

    start: int  # Among all the weights.
    outputs: int
    terms: int
    notes: Any
    rows: int  # From here on are noted the addresses of the terms, and then of the outputs.


class Grid(NamedTuple):
    """Where a matrix is applied: at ``sites`` places on each of ``lines``, to rows of ``width``."""

    way: int
    lines: int
    sites: int
    width: int
    pitches: tuple[int, int]  # From one line to the next, in what is read and in what is written.
    steps: tuple[int, int]  # From one site to the next.
    cold: tuple[int, int]  # How many of the last terms, and whether the outputs, are not in cache.


def mix(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """``output[o] = sum_t weights[o, t] * term[t]``, two outputs by four registers at a time.

    Each weight is a pair, for even and odd lanes. The innermost loop takes its registers in
    groups, the last of which overlaps the one before: it only writes the same values again.
    """
    size, (start, outputs, terms, notes, rows) = lanes(memory), matrix
    outer, middle, inner = _loops(grid, size)
    second, third = min(inner.unit, inner.last), min(2 * inner.unit, inner.last)
    fourth, group = min(3 * inner.unit, inner.last), 4 * inner.unit
    reads = (0, second * inner.read, third * inner.read, fourth * inner.read)
    writes = (0, second * inner.write, third * inner.write, fourth * inner.write)
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        to_o, to_p = notes[rows + terms + o], notes[rows + terms + p]
        for i in range(outer.count):
            for j in range(middle.count):
                a, b = min(i * outer.unit, outer.last), min(j * middle.unit, middle.last)
                done = 0
                while done < inner.last + inner.unit:
                    c, done = min(done, inner.last - fourth), done + group
                    read = a * outer.read + b * middle.read + c * inner.read
                    write = a * outer.write + b * middle.write + c * inner.write
                    for t in range(terms - grid.cold[0], terms):
                        prefetch(memory, notes[rows + t] + read + AHEAD, reads)
                    if grid.cold[1]:
                        prefetch(memory, to_o + write + AHEAD, writes)
                        prefetch(memory, to_p + write + AHEAD, writes)
                    y = z = zeros(memory)
                    for t in range(terms):
                        x = load(memory, notes[rows + t] + read, reads, grid.width)
                        y = multiply_add(spread(weights, start + 2 * (o * terms + t)), x, y)
                        z = multiply_add(spread(weights, start + 2 * (p * terms + t)), x, z)
                    store(memory, to_o + write, writes, grid.width, y)
                    store(memory, to_p + write, writes, grid.width, z)


def fold(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """`mix` where each term is a pair of adjacent samples, and the next term the next pair.

    Four registers of samples give only two of each band, so a loop's own cost counts double here.
    """
    size, (start, outputs, terms, notes, rows) = lanes(memory), matrix
    second = min(size, grid.sites - size)
    reads = (0, size, 2 * second, 2 * second + size)
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        to_o, to_p = notes[rows + terms + o], notes[rows + terms + p]
        writes = (to_o, to_o + second, to_p, to_p + second)
        for line in range(grid.lines):
            first = notes[rows] + line * grid.pitches[0]
            for done in range(0, grid.sites, 2 * size):
                site = min(done, grid.sites - size - second)
                read, write = first + 2 * site, line * grid.pitches[1] + site
                if grid.cold[0]:
                    prefetch(memory, read + AHEAD, (0, 2 * size))
                if grid.cold[1]:
                    prefetch(memory, write + AHEAD, (to_o, to_p))
                y = z = zeros(memory)
                for t in range(terms):
                    x = load(memory, read + 2 * t, reads, size)
                    y = multiply_add(spread(weights, start + 2 * (o * terms + t)), x, y)
                    z = multiply_add(spread(weights, start + 2 * (p * terms + t)), x, z)
                store(memory, write, writes, size, folded(y, z))


def interleave(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """`mix` where the two outputs are adjacent samples, and each lane has a site of its own.

    A group is two pairs of registers. The second comes ``after`` the first on its line; or lies
    ``below`` it, where lines are so short that a pair left over at each end would count.
    """
    size, (start, _, terms, notes, rows) = lanes(memory), matrix
    second = min(size, grid.sites - size)
    pairs = (grid.sites + 2 * size - 1) // (2 * size)
    below = int(grid.lines > 1 and pairs % 2 == 1 and pairs < 8)
    after = 0 if below else min(2 * size, grid.sites - size - second)
    gap_in, gap_out = below * grid.pitches[0] + after, below * grid.pitches[1] + 2 * after
    reads = (0, second, gap_in, gap_in + second)
    writes = (0, 2 * second, gap_out, gap_out + 2 * second)
    for finished in range(0, grid.lines, 1 + below):
        line = min(finished, grid.lines - 1 - below)
        first, begin = line * grid.pitches[0], notes[rows + terms] + line * grid.pitches[1]
        for done in range(0, grid.sites, 4 * size >> below):
            site = min(done, grid.sites - size - second - after)
            read, write = first + site, begin + 2 * site
            for t in range(terms - grid.cold[0], terms):
                prefetch(memory, notes[rows + t] + read + AHEAD, (0, gap_in))
            if grid.cold[1]:
                prefetch(memory, write + AHEAD, writes)
            y = z = zeros(memory)
            for t in range(terms):
                x = load(memory, notes[rows + t] + read, reads, size)
                y = multiply_add(spread(weights, start + 2 * t), x, y)
                z = multiply_add(spread(weights, start + 2 * (terms + t)), x, z)
            y, z = zipped(y, z)
            store(memory, write, writes, size, y)
            store(memory, write + size, writes, size, z)


def across(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """`mix` for single elements, with an output in each lane and a line in each register.

    The weights are listed as ``[registers of outputs, terms, lanes]``.
    """
    size, (start, outputs, terms, notes, rows) = lanes(memory), matrix
    reads, writes = _four(grid.pitches[0], grid.lines), _four(grid.pitches[1], grid.lines)
    for done in range(0, grid.lines, 4):
        line = max(min(done, grid.lines - 4), 0)
        read, write = line * grid.pitches[0], line * grid.pitches[1]
        for first in range(0, outputs, size):
            y = zeros(memory)
            for t in range(terms):
                x = first_lanes(load(memory, notes[rows + t] + read, reads, 1))
                y = multiply_add(dealt(weights, start + first * terms + t * size), x, y)
            for o in range(first, min(first + size, outputs)):
                store(memory, notes[rows + terms + o] + write, writes, 1, y)
                y = rotated(y)


def copy(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Each output is the term of its number, or zero if there are none; on four lines at a time."""
    (_, outputs, terms, notes, rows), four = matrix, _four(grid.pitches[0], grid.lines)
    for done in range(0, grid.lines, 4):
        line = max(min(done, grid.lines - 4), 0) * grid.pitches[0]
        for o in range(outputs):
            x = load(memory, notes[rows + o] + line, four, 1) if terms else zeros(memory)
            store(memory, notes[rows + terms + o] + line, four, 1, x)


def correlate(memory: Memory, sums: Any, matrix: Matrix, grid: Grid) -> None:
    """``sums[o, t] += <output[o], term[t]>``, two outputs by four terms at a time.

    Each sum is a pair, from the even lanes and the odd ones. Folded, a line is one wide row.
    """
    size, (start, outputs, terms, notes, rows) = lanes(memory), matrix
    end, half = rows + terms - 1, int(grid.way == FOLDED)
    sites, width = (1, 2 * grid.sites) if half else (grid.sites, grid.width)
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        of_o, of_p = notes[rows + terms + o], notes[rows + terms + p]
        for t in range(0, terms, 4):
            at = rows + t
            four = (
                notes[at],
                notes[min(at + 1, end)],
                notes[min(at + 2, end)],
                notes[min(at + 3, end)],
            )
            first = second = zeros(memory)
            for line in range(grid.lines):
                for site in range(sites):
                    read = line * grid.pitches[0] + site * grid.steps[0]
                    write = line * grid.pitches[1] + site * grid.steps[1]
                    for column in range(0, width, size):
                        left, place = width - column, write + (column >> half)
                        x = load(memory, read + column, four, left)
                        y = load(memory, place, (of_o, of_o, of_o, of_o), left >> half)
                        z = load(memory, place, (of_p, of_p, of_p, of_p), left >> half)
                        if half:
                            y, z = zipped(y, y)[0], zipped(z, z)[0]
                        first, second = multiply_add(y, x, first), multiply_add(z, x, second)
            for i in range(2 * min(4, terms - t)):
                sums[start + 2 * (o * terms + t) + i] += totals(first)[i]
                if p > o:
                    sums[start + 2 * (p * terms + t) + i] += totals(second)[i]


@kernel
def turn(source: Memory, rows: Any, target: Memory, columns: Any, kept: int) -> None:
    """Transpose a matrix. ``rows`` and ``columns`` are each ``(start, pitch, count)``.

    Where there are fewer rows than lanes, zeros fill each column up to ``kept`` lanes.
    """
    size = lanes(source)
    (start, pitch, height), (to, step, width) = rows, columns
    for row in range(0, height, size):
        # A last tile overlaps the one before it, which is cheaper than masking it.
        i = max(min(row, height - size), 0)
        for column in range(0, width, size):
            j = max(min(column, width - size), 0)
            transpose(
                source,
                (start + i * pitch + j, pitch, height),
                target,
                (to + j * step + i, step, width),
                kept,
            )


@inlined
def _four(pitch: int, lines: int) -> tuple[int, int, int, int]:
    """The offsets of four lines. If there are fewer, the last is repeated."""
    return 0, min(1, lines - 1) * pitch, min(2, lines - 1) * pitch, min(3, lines - 1) * pitch


class _Loop(NamedTuple):
    """``count`` positions, ``unit`` apart but none beyond ``last``, and the elements in each."""

    count: int  # type: ignore[assignment]
    unit: int
    last: int
    read: int
    write: int


@inlined
def _loops(grid: Grid, size: int) -> tuple[_Loop, _Loop, _Loop]:
    """Lines, sites and columns. Another goes innermost if it fills groups of four much better."""
    lines = _Loop(grid.lines, 1, grid.lines - 1, *grid.pitches)
    sites = _Loop(grid.sites, 1, grid.sites - 1, *grid.steps)
    columns = _Loop((grid.width + size - 1) // size, size, max(grid.width - size, 0), 1, 1)
    if _fills_better(sites.count, columns.count):
        sites, columns = columns, sites
    if _fills_better(lines.count, columns.count):
        lines, columns = columns, lines
    return lines, sites, columns


@inlined
def _fills_better(count: int, other: int) -> bool:
    return 5 * ((count + 3) // 4) * other < 4 * ((other + 3) // 4) * count
