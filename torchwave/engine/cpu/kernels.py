"""The three inner loops. Each works on rows: runs of adjacent elements that are treated alike."""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload, register_jitable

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
    pitches: tuple[int, int]  # From one line to the next, in what is read and in what is written.
    steps: tuple[int, int]  # From one site to the next.


def act(memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any) -> Any:
    """`_mix` if ``sums`` is ``None``, and else `_correlate`; only the one in use is compiled.

    ``matrix`` is ``(start, outputs, terms)``, within the weights or the sums. The addresses of the
    terms, and then of the outputs, are noted from ``rows`` on.
    """
    return _mix if sums == types.none else _correlate


overload(act, jit_options=OPTIONS, strict=False)(act)


def _mix(
    memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any
) -> None:
    """``output[o] = sum_t weights[o, t] * term[t]``, two outputs by four registers at a time."""
    size, (start, outputs, terms) = lanes(memory), matrix
    registers = grid.lines * grid.sites * ((grid.width + size - 1) // size)
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        at = (0, 0, 0)
        for _ in range(0, registers, 4):
            r0, w0, at = _visit(at, grid, size)
            r1, w1, at = _visit(at, grid, size)
            r2, w2, at = _visit(at, grid, size)
            r3, w3, at = _visit(at, grid, size)
            first = second = spread(memory, 0.0)
            for t in range(terms):
                x = load(memory, notes[rows + t], (r0, r1, r2, r3), grid.width)
                first = multiply_add(spread(memory, weights[start + o * terms + t]), x, first)
                second = multiply_add(spread(memory, weights[start + p * terms + t]), x, second)
            store(memory, notes[rows + terms + o], (w0, w1, w2, w3), grid.width, first)
            store(memory, notes[rows + terms + p], (w0, w1, w2, w3), grid.width, second)


def _correlate(
    memory: Any, weights: Any, sums: Any, matrix: Any, notes: Any, rows: Any, grid: Any
) -> None:
    """``sums[o, t] += <output[o], term[t]>``, two outputs by four terms at a time."""
    size, (start, outputs, terms) = lanes(memory), matrix
    end = rows + terms - 1
    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        for t in range(0, terms, 4):
            at = rows + t
            four = (
                notes[at],
                notes[min(at + 1, end)],
                notes[min(at + 2, end)],
                notes[min(at + 3, end)],
            )
            first = second = spread(memory, 0.0)
            for line in range(grid.lines):
                for site in range(grid.sites):
                    read = line * grid.pitches[0] + site * grid.steps[0]
                    write = line * grid.pitches[1] + site * grid.steps[1]
                    for column in range(0, grid.width, size):
                        left, same = grid.width - column, (write, write, write, write)
                        x = load(memory, read + column, four, left)
                        y = load(memory, notes[rows + terms + o] + column, same, left)
                        z = load(memory, notes[rows + terms + p] + column, same, left)
                        first, second = multiply_add(y, x, first), multiply_add(z, x, second)
            for i in range(min(4, terms - t)):
                sums[start + o * terms + t + i] += totals(first)[i]
                if p > o:
                    sums[start + p * terms + t + i] += totals(second)[i]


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
    read = line * grid.pitches[0] + site * grid.steps[0] + column
    write = line * grid.pitches[1] + site * grid.steps[1] + column
    if column + size < grid.width:
        column = min(column + size, grid.width - size)
    elif site + 1 < grid.sites:
        site, column = site + 1, 0
    elif line + 1 < grid.lines:
        line, site, column = line + 1, 0, 0
    return read, write, (line, site, column)
