"""The three inner loops. Each works on rows: runs of adjacent elements that are treated alike."""

from typing import Any, NamedTuple

from numba import uintp
from numba.extending import register_jitable

from torchwave.engine.cpu.vectors import (
    Memory,
    lanes,
    load,
    multiply_add,
    spread,
    store,
    totals,
    transpose,
)

# Without the runtime, passing an array costs no atomic reference count.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
kernel = register_jitable(**OPTIONS)
inlined = register_jitable(forceinline=True, **OPTIONS)


class Grid(NamedTuple):
    """Where a matrix is applied: at ``sites`` places on each of ``lines``, to rows of ``width``."""

    lines: int
    sites: int
    width: int
    read_pitch: int  # From one line to the next.
    write_pitch: int
    read_step: int  # From one site to the next.
    write_step: int


@kernel
def mix(memory: Memory, matrix: Any, reads: Any, writes: Any, grid: Grid) -> None:
    """``writes[o] = sum_t matrix[o, t] * reads[t]``, two outputs by four registers at a time."""
    size, terms = lanes(memory), len(reads)
    registers = grid.lines * grid.sites * ((grid.width + size - 1) // size)
    for o in range(0, len(writes), 2):
        p = min(o + 1, len(writes) - 1)
        at = (0, 0, 0)
        for _ in range(0, registers, 4):
            r0, w0, at = _visit(at, grid, size)
            r1, w1, at = _visit(at, grid, size)
            r2, w2, at = _visit(at, grid, size)
            r3, w3, at = _visit(at, grid, size)
            first = second = spread(memory, 0.0)
            for t in range(terms):
                x = load(memory, reads[t], (r0, r1, r2, r3), grid.width)
                first = multiply_add(spread(memory, matrix[uintp(o * terms + t)]), x, first)
                second = multiply_add(spread(memory, matrix[uintp(p * terms + t)]), x, second)
            store(memory, writes[o], (w0, w1, w2, w3), grid.width, first)
            store(memory, writes[p], (w0, w1, w2, w3), grid.width, second)


@kernel
def correlate(memory: Memory, matrix: Any, reads: Any, writes: Any, grid: Grid) -> None:
    """``matrix[o, t] += <writes[o], reads[t]>``, two outputs by four terms at a time."""
    size, terms = lanes(memory), len(reads)
    for o in range(0, len(writes), 2):
        p = min(o + 1, len(writes) - 1)
        for t in range(0, terms, 4):
            end = terms - 1
            rows = reads[t], reads[min(t + 1, end)], reads[min(t + 2, end)], reads[min(t + 3, end)]
            first = second = spread(memory, 0.0)
            for line in range(grid.lines):
                for site in range(grid.sites):
                    read = line * grid.read_pitch + site * grid.read_step
                    write = line * grid.write_pitch + site * grid.write_step
                    for column in range(0, grid.width, size):
                        left = grid.width - column
                        x = load(memory, read + column, rows, left)
                        y = load(memory, writes[o] + write + column, (0, 0, 0, 0), left)
                        z = load(memory, writes[p] + write + column, (0, 0, 0, 0), left)
                        first, second = multiply_add(y, x, first), multiply_add(z, x, second)
            for i in range(min(4, terms - t)):
                matrix[o * terms + t + i] += totals(first)[i]
                if p > o:
                    matrix[p * terms + t + i] += totals(second)[i]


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
def _visit(at: Any, grid: Grid, size: int) -> Any:
    """The read and write offsets of the register ``at``, and the register after it.

    A row's last register overlaps the one before, and the very last one repeats: both only
    write the same values again.
    """
    line, site, column = at
    read = line * grid.read_pitch + site * grid.read_step + column
    write = line * grid.write_pitch + site * grid.write_step + column
    if column + size < grid.width:
        column = min(column + size, grid.width - size)
    elif site + 1 < grid.sites:
        site, column = site + 1, 0
    elif line + 1 < grid.lines:
        line, site, column = line + 1, 0, 0
    return read, write, (line, site, column)
