"""Choosing how a step's blocks fill the registers."""

from typing import NamedTuple

from torchwave.engine.cpu.stencil import Block, slides, stencil
from torchwave.engine.form import SIGNAL, WEIGHTS, Axis

# DIRECT: with the adjacent elements that share a position on the axis. FOLDED and ZIPPED: with
# adjacent positions, for analysis and synthesis at stride 2. ACROSS: with the outputs of an edge
# matrix. Or by way of a transposed buffer, each lane holding LINES, or SEGMENTS of one line.
# MARGINS are only copied, a lane at a time.
DIRECT, FOLDED, ZIPPED, ACROSS, LINES, SEGMENTS, MARGINS = range(7)

# Instructions: for a term of a group of registers, for the group, and to transpose one in and out.
_PER_TERM, _PER_GROUP, _PER_TURN = 19, 40, 18


class Step(NamedTuple):
    """A step along the middle dim of arrays ``[lines, rows, inner]``."""

    task: int
    axis: Axis
    inner: int
    lines: int  # As many as it usually has.
    cut: bool  # Whether the rows come in several strips.
    stacked: bool  # Whether further steps wait for whole rows of each strip.
    cold: list[bool]  # Whether it reads, and whether it writes, memory that is not in cache.

    @property
    def ends(self) -> list[tuple[int, int]]:
        """See `ends`."""
        return ends(self.axis, self.task == SIGNAL)


class Window(NamedTuple):
    """Unit u of a sweep's work touches ``reach`` of an array's ``rows``, from row + u * pace on."""

    array: int
    written: bool
    rows: int
    row: int
    pace: int
    reach: int


class Sweep(NamedTuple):
    """Some blocks, done in one way, and the windows that are transposed for them."""

    way: int
    blocks: list[Block]
    windows: list[Window]


def ends(axis: Axis, merging: bool) -> list[tuple[int, int]]:
    """The number of arrays and of rows in each: first those read, then those written."""
    both = [(1, axis.size), (axis.bands, axis.coefficients)]
    return both[::-1] if merging else both


def ways(step: Step, lanes: int, budget: int) -> list[Sweep]:
    """The sweeps of a step. A lane of a transposed buffer should hold ``budget`` elements."""
    blocks = stencil(step.axis, step.task == SIGNAL, step.stacked and step.cut)
    (sources, rows_in), (targets, rows_out) = step.ends
    if step.inner >= lanes or (slides(step.axis) and not _edges_prevail(step, blocks, lanes)):
        return [Sweep(DIRECT, blocks, [])]
    if step.inner == 1 and not step.stacked and _pairs_win(step, blocks, lanes):
        way = ZIPPED if step.task == SIGNAL else FOLDED
        wide = [block for block in blocks[1:] if _is_wide(step, block)]
        narrow = [block for block in blocks[1:] if not _is_wide(step, block)]
        return [Sweep(way, blocks[:1], []), Sweep(ACROSS, wide, []), Sweep(DIRECT, narrow, [])]
    long = [block for block in blocks if block.sites >= 2 * lanes]
    edges = [block for block in blocks if block.sites < 2 * lanes]
    # Lanes that hold whole lines share the edges too, but the lines must fit in a cache.
    longest = max(4 * budget, 4 * sum(len(block.reads) for block in edges))
    short = 2 * step.lines >= lanes and rows_in * step.inner * sources <= longest
    if not step.cut and step.lines > 1 and (short or not long or slides(step.axis)):
        rows = [rows_in] * sources + [rows_out] * targets
        windows = [Window(i, i >= sources, n, 0, n, n) for i, n in enumerate(rows)]
        return [Sweep(LINES, blocks, windows)]
    return [*[_in_segments(step, block) for block in long], Sweep(DIRECT, edges, [])]


def _in_segments(step: Step, block: Block) -> Sweep:
    (sources, rows_in), (_, rows_out) = step.ends
    reach, pace = block.reach, block.write_step
    read = [
        Window(i, False, rows_in, row, block.read_step, reach) for i, row in block.reads[::reach]
    ]
    written = [
        Window(sources + i, True, rows_out, row, pace, pace) for i, row in block.writes[::pace]
    ]
    return Sweep(SEGMENTS, [block], read + written)


def _is_wide(step: Step, edge: Block) -> bool:
    """Whether an edge has outputs enough to share the lanes among them."""
    return len(edge.writes) > 2 and edge.sites == 1 and step.task != WEIGHTS


def _edges_prevail(step: Step, blocks: list[Block], lanes: int) -> bool:
    """Whether runs leave so many lanes empty that it pays to give each lane a line."""
    if step.cut or step.lines == 1 or 2 * step.lines < lanes:
        return False
    rows = sum(arrays * rows for arrays, rows in step.ends)
    terms = [_PER_TERM * len(block.reads) * -(-len(block.writes) // 2) / 4 for block in blocks]
    empty = [-block.sites * step.inner % lanes / lanes for block in blocks]
    wasted = sum(cost * share for cost, share in zip(terms, empty, strict=True))
    return wasted > _PER_TURN / 4 * rows * step.inner / lanes


def _pairs_win(step: Step, blocks: list[Block], lanes: int) -> bool:
    """Whether sparing the transpositions is worth doing the edges one lane at a time."""
    interior, *edges = blocks
    if step.axis.stride != 2 or interior.sites < lanes:
        return False
    costs = [_PER_TERM * len(block.reads) + _PER_GROUP for block in edges]
    for_edges = sum(cost / (1 + _is_wide(step, x)) for cost, x in zip(costs, edges, strict=True))
    for_turns = _PER_TURN * step.axis.size / lanes
    return for_edges / min(step.lines, 4) < for_turns or 2 * step.lines < lanes
