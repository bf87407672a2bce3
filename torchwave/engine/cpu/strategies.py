"""Choosing how the blocks of a step fill the SIMD registers.

A step runs along the middle dim of arrays ``[lines, rows, columns]``. All columns are treated
alike, so if there are enough of them, each lane takes one. Along the last dim there is only one
column, and the lanes must be filled with something else. A *strategy* says with what.
"""

from typing import NamedTuple

from torchwave.engine.cpu.stencil import Block, is_sum_of_shifts, stencil
from torchwave.engine.form import SIGNAL, WEIGHTS, Axis

COLUMNS = 0  # Adjacent columns.
DECIMATE = 1  # Adjacent samples, for the interior of analysis at stride 2.
INTERLEAVE = 2  # Adjacent coefficients, for the interior of synthesis at stride 2.
OUTPUTS = 3  # The outputs of one block at an edge.
LINES = 4  # Whole lines, by way of a transposed buffer.
SEGMENTS = 5  # Stretches of one line, by way of a transposed buffer.
MARGINS = 6  # Nothing: samples are copied one at a time into the `margins` of a row.

# Rough costs, in instructions.
_TERM_COST = 19  # One term, for two outputs in four registers each.
_PASS_COST = 40  # The rest of a kernel's pass over those registers.
_TRANSPOSE_COST = 18  # Transposing one register into the buffer, and one back.


class Side(NamedTuple):
    """The sources of a step, or its targets."""

    arrays: int
    rows: int  # In each of them.


class Step(NamedTuple):
    """A step, with all that the choice of its strategies depends on."""

    operand: int  # What it computes: `BANDS`, `SIGNAL` or the gradient of the `WEIGHTS`.
    axis: Axis
    columns: int
    lines: int  # As many as one sweep usually has.
    is_cut: bool  # Whether the ends of strips cut its lines.
    feeds_strip: bool  # Whether it is the first of several steps, and fills a strip for the others.
    cold_sources: bool  # Whether it reads a tensor, and not only scratch memory, which is in cache.
    cold_targets: bool

    @property
    def sides(self) -> tuple[Side, Side]:
        """Its sources and its targets."""
        return sides_of(self.axis, self.operand)


class Window(NamedTuple):
    """The part of one array that a transposed sweep copies.

    Unit ``u`` of the work, a line or a site, touches ``span`` rows from ``row + u * stride`` on.
    """

    array: int  # Counted among the arrays of the sweep.
    is_target: bool
    rows: int  # In a line of the array.
    row: int
    stride: int
    span: int


class Sweep(NamedTuple):
    """Some blocks that share a strategy, and the windows that it transposes, if any."""

    strategy: int
    blocks: list[Block]
    windows: tuple[Window, ...] = ()


def sides_of(axis: Axis, operand: int) -> tuple[Side, Side]:
    """The sources and the targets of a step. A tap gradient has those of analysis."""
    signal = Side(arrays=1, rows=axis.size)
    bands = Side(arrays=axis.bands, rows=axis.coefficients)
    return (bands, signal) if operand == SIGNAL else (signal, bands)


def choose_sweeps(step: Step, lanes: int, lane_capacity: int) -> list[Sweep]:
    """Divide the blocks of a step among sweeps, some of which may be left with none.

    ``lane_capacity`` is the number of elements that a lane of the transposed buffer should hold.
    """
    blocks = stencil(
        step.axis, synthesis=step.operand == SIGNAL, in_strips=step.feeds_strip and step.is_cut
    )
    if step.columns >= lanes:
        return [Sweep(COLUMNS, blocks)]

    if is_sum_of_shifts(step.axis):
        # The sites of a block are adjacent, so their rows join into one that is wide enough.
        if _short_runs_waste_lanes(step, blocks, lanes):
            return [_sweep_by_lines(step, blocks)]
        return [Sweep(COLUMNS, blocks)]

    if _suits_stride_two_kernels(step, blocks, lanes):
        return _stride_two_sweeps(step, blocks)

    long = [block for block in blocks if block.sites >= 2 * lanes]
    edges = [block for block in blocks if block.sites < 2 * lanes]
    has_whole_lines = step.lines > 1 and not step.is_cut
    if has_whole_lines and (not long or _suits_lines(step, edges, lanes, lane_capacity)):
        return [_sweep_by_lines(step, blocks)]
    return [*[_sweep_by_segments(step, block) for block in long], Sweep(COLUMNS, edges)]


def _short_runs_waste_lanes(step: Step, blocks: list[Block], lanes: int) -> bool:
    """Whether a sum of shifts leaves so many lanes empty that it pays to give each lane a line."""
    if step.is_cut or step.lines == 1 or 2 * step.lines < lanes:
        return False

    wasted = 0.0
    for block in blocks:
        output_pairs = -(-len(block.writes) // 2)
        cost_per_register = _TERM_COST * len(block.reads) * output_pairs / 4
        empty_share = -block.sites * step.columns % lanes / lanes
        wasted += cost_per_register * empty_share

    rows = sum(side.arrays * side.rows for side in step.sides)
    return wasted > _TRANSPOSE_COST / 4 * rows * step.columns / lanes


def _suits_stride_two_kernels(step: Step, blocks: list[Block], lanes: int) -> bool:
    """Whether `DECIMATE` or `INTERLEAVE` applies, and is faster than a transposed sweep.

    They need no transposition, but leave the edges to be done one lane at a time.
    """
    # These kernels may write beyond a strip, where the scratch memory of one has no room.
    if step.columns != 1 or step.axis.stride != 2 or step.feeds_strip:
        return False

    interior, *edges = blocks
    if interior.sites < lanes:
        return False
    if 2 * step.lines < lanes:  # So few lines could not fill the lanes, even at the edges.
        return True

    edge_cost = 0.0
    for edge in edges:
        cost = _TERM_COST * len(edge.reads) + _PASS_COST
        edge_cost += cost / 2 if _has_many_outputs(step, edge) else cost

    # An edge is done for up to four lines at once, one in each register.
    return edge_cost / min(step.lines, 4) < _TRANSPOSE_COST * step.axis.size / lanes


def _stride_two_sweeps(step: Step, blocks: list[Block]) -> list[Sweep]:
    """A sweep for the interior, one for the edges with many outputs, and one for the rest."""
    interior, *edges = blocks
    return [
        Sweep(INTERLEAVE if step.operand == SIGNAL else DECIMATE, [interior]),
        Sweep(OUTPUTS, [edge for edge in edges if _has_many_outputs(step, edge)]),
        Sweep(COLUMNS, [edge for edge in edges if not _has_many_outputs(step, edge)]),
    ]


def _has_many_outputs(step: Step, edge: Block) -> bool:
    """Whether to give each output of an edge a lane. The tap gradient has no kernel for that."""
    return len(edge.writes) > 2 and edge.sites == 1 and step.operand != WEIGHTS


def _suits_lines(step: Step, edges: list[Block], lanes: int, lane_capacity: int) -> bool:
    """Whether the lines are many enough to fill half the lanes, and short enough for a cache.

    With a line in each lane, the edges fill the registers too. So costly edges excuse long lines.
    """
    sources, _ = step.sides
    edge_terms = sum(len(block.reads) for block in edges)
    line_size = sources.arrays * sources.rows * step.columns
    return 2 * step.lines >= lanes and line_size <= 4 * max(lane_capacity, edge_terms)


def _sweep_by_lines(step: Step, blocks: list[Block]) -> Sweep:
    """A sweep whose units are lines, so that each window is a whole line."""
    sources, targets = step.sides
    rows_by_array = [sources.rows] * sources.arrays + [targets.rows] * targets.arrays
    windows = [
        Window(array, is_target=array >= sources.arrays, rows=rows, row=0, stride=rows, span=rows)
        for array, rows in enumerate(rows_by_array)
    ]
    return Sweep(LINES, blocks, tuple(windows))


def _sweep_by_segments(step: Step, block: Block) -> Sweep:
    """A sweep whose units are the sites of one block, which must read and write adjacent rows."""
    sources, targets = step.sides
    source_windows = [
        Window(
            array,
            is_target=False,
            rows=sources.rows,
            row=first_row,
            stride=block.read_step,
            span=block.span,
        )
        for array, first_row in block.reads[:: block.span]
    ]
    target_windows = [
        Window(
            sources.arrays + array,
            is_target=True,
            rows=targets.rows,
            row=first_row,
            stride=block.write_step,
            span=block.write_step,
        )
        for array, first_row in block.writes[:: block.write_step]
    ]
    return Sweep(SEGMENTS, [block], (*source_windows, *target_windows))
