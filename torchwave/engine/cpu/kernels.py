"""The inner loops. Each works on rows: runs of adjacent elements that are treated alike."""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload, register_jitable

from torchwave.engine.cpu.memory import Memory, load, prefetch, store, transpose
from torchwave.engine.cpu.vectors import folded, lanes, multiply_add, spread, totals, zeros, zipped
from torchwave.engine.cpu.ways import FOLDED, ZIPPED

# Without the runtime, passing an array costs no atomic reference count.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
kernel = register_jitable(**OPTIONS)
inlined = register_jitable(forceinline=True, **OPTIONS)

AHEAD = 1024  # Elements. So far in advance, memory is asked for what is not in cache.


class Grid(NamedTuple):
    """Where a matrix is applied: at ``sites`` places on each of ``lines``, to rows of ``width``."""

    way: int
    summing: int
    lines: int
    sites: int
    width: int
    pitches: tuple[int, int]  # From one line to the next, in what is read and in what is written.
    steps: tuple[int, int]  # From one site to the next.
    cold: tuple[int, int]  # How many of the last terms, and whether the outputs, are not in cache.


def act(memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any) -> Any:
    """`_correlate` if the grid is ``summing``, or `_mix`; only that is compiled without ``sums``.

    ``matrix`` is ``(start, outputs, terms)``, within the weights or the sums. The addresses of the
    terms, and then of the outputs, are noted from ``rows`` on.
    """
    return _mix if sums == types.none else _either


overload(act, jit_options=OPTIONS, strict=False)(act)


def _either(
    memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any
) -> None:
    if grid.summing:
        _correlate(memory, sums, matrix, notes, rows, grid)
    else:
        act(memory, weights, None, matrix, notes, rows, grid)


def _mix(
    memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any
) -> None:
    """``output[o] = sum_t weights[o, t] * term[t]``, two outputs by four registers at a time.

    Each weight is a pair, for even and odd lanes. The innermost loop takes its registers in
    groups, the last of which overlaps the one before: it only writes the same values again.
    """
    if grid.way == FOLDED:
        _fold(memory, weights, matrix, notes, rows, grid)
        return
    size, (start, outputs, terms) = lanes(memory), matrix
    outer, middle, inner = _loops(grid, size)
    second, third = min(inner.unit, inner.last), min(2 * inner.unit, inner.last)
    fourth, group = min(3 * inner.unit, inner.last), 4 * inner.unit
    reads = (0, second * inner.read, third * inner.read, fourth * inner.read)
    writes = (0, second * inner.write, third * inner.write, fourth * inner.write)
    count = size if grid.way == ZIPPED else grid.width
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        to_o, to_p = notes[rows + terms + o], notes[rows + terms + p]
        beside = to_o + size if grid.way == ZIPPED else to_p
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
                        prefetch(memory, beside + write + AHEAD, writes)
                    y = z = zeros(memory)
                    for t in range(terms):
                        x = load(memory, notes[rows + t] + read, reads, count)
                        y = multiply_add(spread(weights, start + 2 * (o * terms + t)), x, y)
                        z = multiply_add(spread(weights, start + 2 * (p * terms + t)), x, z)
                    y, z = zipped(y, z) if grid.way == ZIPPED else (y, z)
                    store(memory, to_o + write, writes, count, y)
                    store(memory, beside + write, writes, count, z)


@inlined
def _fold(memory: Any, weights: Any, matrix: Any, notes: Any, rows: Any, grid: Any) -> None:
    """`_mix` where each term is a pair of adjacent samples, and the next term the next pair.

    Four registers of samples give only two of each band, so a loop's own cost counts double here.
    Hence this leaner one, which also prefetches for every second register only.
    """
    size, (start, outputs, terms) = lanes(memory), matrix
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


@kernel
def _correlate(memory: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any) -> None:
    """``sums[o, t] += <output[o], term[t]>``, two outputs by four terms at a time.

    Each sum is a pair, from the even lanes and the odd ones. Folded, a line is one wide row.
    """
    size, (start, outputs, terms) = lanes(memory), matrix
    end, fold = rows + terms - 1, int(grid.way == FOLDED)
    sites, width = (1, 2 * grid.sites) if fold else (grid.sites, grid.width)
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
                        left, place = width - column, write + (column >> fold)
                        x = load(memory, read + column, four, left)
                        y = load(memory, place, (of_o, of_o, of_o, of_o), left >> fold)
                        z = load(memory, place, (of_p, of_p, of_p, of_p), left >> fold)
                        if fold:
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
    if grid.way == ZIPPED:
        sites = _Loop((grid.sites + size - 1) // size, size, grid.sites - size, *grid.steps)
    if sites.unit > 1 or _fills_better(sites.count, columns.count):
        sites, columns = columns, sites
    if _fills_better(lines.count, columns.count):
        lines, columns = columns, lines
    return lines, sites, columns


@inlined
def _fills_better(count: int, other: int) -> bool:
    return 5 * ((count + 3) // 4) * other < 4 * ((other + 3) // 4) * count
