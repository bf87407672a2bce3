"""Planning a cascade so that each number crosses the memory bus once in and once out.

An *item* is the contiguous block from the first transformed dim on. A thread takes an item, or a
group of small ones, through all levels. Each level is done in strips of rows along the first axis:
a strip is filtered along that axis into scratch memory and then, still in cache, along the others.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.stencil import Block, stencil
from torchwave.engine.form import Axis, Form, Level, details

# The ways to fill a register. DIRECT: with the adjacent elements that share a position on the axis.
# FOLDED and ZIPPED: with adjacent positions, for analysis and synthesis at stride 2. Or by way of a
# transposed buffer, each lane holding LINES, or SEGMENTS of one line.
DIRECT, FOLDED, ZIPPED, LINES, SEGMENTS = range(5)

# What is wanted of a plan.
ANALYSIS, SYNTHESIS, GRADIENT = range(3)

STRIP_BYTES = 128 * 1024  # With its intermediates, a strip stays in a level-2 cache.
TURNED_BYTES = 16 * 1024  # With its result, a transposed buffer stays in the level-1 cache.
SMALL_ITEM = 4096  # Items of up to so many elements are taken in groups.
# Instructions: for a term of a group of registers, for the group, and to transpose one in and out.
_PER_TERM, _PER_GROUP, _PER_TURN = 19, 40, 18


def _table(fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


# Strip s covers the output rows from s * height - phase on, and is made by sweeps[start:stop].
_LEVEL = _table("start stop rows height phase strips")
# blocks[start:stop] take arrays [lines, rows_in, inner] to arrays [lines, rows_out, inner]. Lines
# are counted per row of the strip, or are 0 along the first axis. A lane takes `share` units.
_SWEEP = _table(
    "slots arrays lines inner rows_in rows_out way share start stop windows window_count"
)
# Unit u of a sweep's work touches `reach` of an array's `rows`, from row + u * pace on.
_WINDOW = _table("array written rows row pace reach")
# An array starts at addresses[buffer] + offset + item * per_item + first row * per_row.
_SLOT = _table("buffer offset per_item per_row")
_BLOCK = _table("places reads writes weights row sites read_step write_step")
_PLACE = _table("array row")

_SIGNAL, _SCRATCH = 0, -2  # The bands' addresses lie between these; the transposed buffer is last.


class Program(NamedTuple):
    """The tables that the interpreter follows."""

    levels: Any
    sweeps: Any
    slots: Any
    windows: Any
    blocks: Any
    places: Any
    run: int  # Adjacent items that share their weights.
    group: int  # Items in a task.
    parts: int  # Tasks in an item.
    arrays: int  # The most arrays in a sweep.
    weights: int  # In the blocks' matrices, for one channel.


class Plan(NamedTuple):
    """A program, with what its caller must supply."""

    program: Program
    tasks: int
    index: NDArray[np.int64]  # type: ignore[assignment]
    scale: NDArray[np.float64]  # The blocks' matrices are scale * weights[index].
    scratch: int  # Elements, as are the next two.
    buffer: int
    notes: int


def plan(
    form: Form, shape: tuple[int, ...], task: int, lanes: int, itemsize: int, parts: int
) -> Plan:
    """The plan of a task for a signal of this shape.

    Only a single level can be cut into several ``parts`` per item.
    """
    lead = min(axis.dim for axis in form.levels[0])
    size, items = math.prod(shape[lead:]), math.prod(shape[:lead])
    run = items if form.channel is None else math.prod(shape[form.channel + 1 : lead])
    group = min(run, lanes * max(SMALL_ITEM // 4 // size, 1)) if size <= SMALL_ITEM else 1
    builder = _Builder(task, lanes, itemsize, group)
    builder.cascade(form, list(shape[lead:]))
    levels, sweeps = np.array(builder.levels, _LEVEL), np.array(builder.sweeps, _SWEEP)
    slots, windows = np.array(builder.slots, _SLOT), np.array(builder.windows, _WINDOW)
    blocks = np.array(builder.blocks, _BLOCK)
    places = np.concatenate(builder.places).view(_PLACE).ravel()
    parts = min(parts, int(levels["strips"][0]))
    arrays = int(sweeps["arrays"].max())
    index = np.concatenate([block.index.ravel() for block in builder.matrices])
    return Plan(
        Program(
            levels, sweeps, slots, windows, blocks, places, run, group, parts, arrays, len(index)
        ),
        tasks=items // run * -(-run // group) * parts,
        index=index,
        scale=np.concatenate([block.scale.ravel() for block in builder.matrices]).astype(float),
        scratch=builder.scratch,
        buffer=builder.buffer,
        notes=2 * arrays + int((blocks["reads"] + blocks["writes"]).max()),
    )


class _Array(NamedTuple):
    buffer: int
    offset: int = 0
    per_item: int = 0
    per_row: int = 0


class _Window(NamedTuple):
    array: int
    written: bool
    rows: int
    row: int
    pace: int
    reach: int


class _Builder:
    def __init__(self, task: int, lanes: int, itemsize: int, group: int) -> None:
        self.task, self.lanes, self.itemsize, self.group = task, lanes, itemsize, group
        self.merging = task == SYNTHESIS
        self.budget = TURNED_BYTES // max(itemsize, 4) // lanes  # Elements in each lane.
        self.levels: list[tuple[int, ...]] = []
        self.sweeps: list[tuple[int, ...]] = []
        self.slots: list[tuple[int, ...]] = []
        self.windows: list[_Window] = []
        self.blocks: list[tuple[int, ...]] = []
        self.places: list[NDArray[np.int64]] = []
        self.matrices: list[Block] = []
        self.scratch = self.buffer = self._placed = self._weighed = 0

    def cascade(self, form: Form, item: list[int]) -> None:
        shapes = [item] + [form.only(level).band_shapes(item)[0] for level in form.levels]
        sizes = [math.prod(shape) for shape in shapes]
        # The lowpasses between levels take turns in two places.
        inner = sizes[1:-1]
        rooms = [self._room(self.group * max(inner[i::2], default=0)) for i in range(2)]
        lowpasses = [_Array(_SCRATCH, rooms[0] * (i % 2)) for i in range(len(inner))]
        lowpasses = [_Array(_SIGNAL, 0, sizes[0]), *lowpasses, _Array(_SIGNAL + 1, 0, sizes[-1])]
        jobs, buffer = [], _SIGNAL + 2
        for i, level in enumerate(form.levels):
            others = [_Array(buffer + j, 0, sizes[i + 1]) for j in range(details(level))]
            level, bands = _in_memory_order(level, [lowpasses[i + 1], *others])
            sides = [([lowpasses[i]], shapes[i]), (bands, shapes[i + 1])]
            (sources, shape), (targets, _) = sides[::-1] if self.merging else sides
            jobs.append((level, shape, sources, targets))
            buffer += len(others)
        for job in jobs[::-1] if self.merging else jobs:
            self._level(*job, free=sum(rooms))

    def _level(
        self, level: Level, shape: list[int], arrays: list[_Array], results: list[_Array], free: int
    ) -> None:
        shape, start = list(shape), len(self.sweeps)
        rows = self._ends(level[0])[1][1]
        height, phase = self._strips(level, shape, len(arrays))
        for axis in level:
            (sources, _), (targets, shape[axis.dim]) = self._ends(axis)
            groups, row = len(arrays) // sources, math.prod(shape[1:])
            if axis is level[-1]:
                made = [array._replace(per_row=row) for array in results]
            else:
                room = self._room(self.group * min(height, rows) * row)
                made = [_Array(_SCRATCH, free + i * room) for i in range(groups * targets)]
                free += len(made) * room
            first = axis is level[0]
            lines = 0 if first else math.prod(shape[1 : axis.dim])
            inner = math.prod(shape[axis.dim :][1:])
            stacked = first and len(level) > 1  # Further steps wait for whole rows of the strip.
            blocks = stencil(axis._replace(dim=-1), self.merging, stacked)
            usual = self.group * (min(height, rows) * lines or 1)
            sweeps = self._sweeps(
                axis, blocks, inner, usual, first and height < rows + phase, stacked
            )
            # Along the first axis the blocks count rows from the top of the item, not the strip.
            written = [array._replace(per_row=array.per_row - row * first) for array in made]
            sizes = [size for _, size in self._ends(axis)]
            for g in range(groups):
                common = len(self.slots), sources + targets, lines, inner, *sizes
                self.sweeps += [(*common, *sweep) for sweep in sweeps]
                self.slots += arrays[g * sources : (g + 1) * sources] + written[g::groups]
            arrays = made
        self.scratch = max(self.scratch, free)
        self.levels.append(
            (start, len(self.sweeps), rows, height, phase, -(-(rows + phase) // height))
        )

    def _strips(self, level: Level, shape: list[int], arrays: int) -> tuple[int, int]:
        """The height of a strip, and the phase that keeps its borders between sites."""
        axis = level[0]
        (sources, _), (targets, rows) = self._ends(axis)
        row = arrays // sources * targets * math.prod(shape[1:])
        height = max(STRIP_BYTES // self.itemsize // row, 1)
        if len(level) == 2:  # Its rows are then the lines that must fill the lanes.
            height = -(-height // self.lanes) * self.lanes
        if self.group > 1 or 2 * rows <= 3 * height:
            return rows, 0
        if not self.merging:
            return height, 0
        return -(-height // axis.stride) * axis.stride, axis.offset % axis.stride

    def _sweeps(
        self, axis: Axis, blocks: list[Block], inner: int, lines: int, cut: bool, stacked: bool
    ) -> list[tuple[int, ...]]:
        """How a step's blocks fill the registers, given how many lines it usually has."""
        (sources, rows_in), (targets, rows_out) = self._ends(axis)
        if inner >= self.lanes:
            return [self._sweep(DIRECT, blocks, sources, [], inner)]
        if inner == 1 and not stacked and self._pairs_win(axis, blocks, lines):
            way = ZIPPED if self.merging else FOLDED
            return [
                self._sweep(way, blocks[:1], sources, [], 1),
                self._sweep(DIRECT, blocks[1:], sources, [], 1),
            ]
        long = [block for block in blocks if block.sites >= 2 * self.lanes]
        edges = [block for block in blocks if block.sites < 2 * self.lanes]
        # Lanes that hold whole lines share the edges too, but the lines must fit in a cache.
        longest = max(4 * self.budget, 4 * sum(len(block.reads) for block in edges))
        short = 2 * lines >= self.lanes and rows_in * inner * sources <= longest
        if not cut and lines > 1 and (short or not long):
            rows = [rows_in] * sources + [rows_out] * targets
            windows = [_Window(i, i >= sources, n, 0, n, n) for i, n in enumerate(rows)]
            return [self._sweep(LINES, blocks, sources, windows, inner)]
        sweeps = []
        for block in long:
            reach, pace = block.reach, block.write_step
            windows = [
                _Window(i, False, rows_in, row, block.read_step, reach)
                for i, row in block.reads[::reach]
            ]
            windows += [
                _Window(sources + i, True, rows_out, row, pace, pace)
                for i, row in block.writes[::pace]
            ]
            sweeps.append(self._sweep(SEGMENTS, [block], sources, windows, inner))
        return [*sweeps, self._sweep(DIRECT, edges, sources, [], inner)]

    def _pairs_win(self, axis: Axis, blocks: list[Block], lines: int) -> bool:
        """Whether sparing the transpositions is worth doing the edges one lane at a time."""
        interior, *edges = blocks
        if axis.stride != 2 or self.task == GRADIENT or interior.sites < self.lanes:
            return False
        for_edges = sum(_PER_TERM * len(block.reads) + _PER_GROUP for block in edges) / min(
            lines, 4
        )
        return for_edges < _PER_TURN * axis.size / self.lanes or 2 * lines < self.lanes

    def _sweep(
        self, way: int, blocks: list[Block], sources: int, windows: list[_Window], inner: int
    ) -> tuple[int, ...]:
        share = 0
        if windows:
            unit = sum(window.pace for window in windows if not window.written) * inner
            # Segments overlap by a filter's length, which should be the lesser part of them.
            share = max(self.budget // unit, 2 * (windows[0].reach // windows[0].pace - 1), 1)
            rows = sum((share - 1) * window.pace + window.reach for window in windows)
            self.buffer = max(self.buffer, rows * inner * self.lanes)
        start, first = len(self.blocks), len(self.windows)
        for block in blocks:
            if way == FOLDED:  # A term is two adjacent samples, and has the weights of both.
                block = block._replace(reads=block.reads[::2])
            elif self.task != GRADIENT:
                block = block._replace(
                    index=block.index.repeat(2, 1), scale=block.scale.repeat(2, 1)
                )
            self.matrices.append(block)
            counts = len(block.reads), len(block.writes)
            pattern = block.writes[0, 1], block.sites, block.read_step, block.write_step
            self.blocks.append((self._placed, *counts, self._weighed, *pattern))
            self.places += [block.reads, block.writes + np.array([sources, 0])]
            self._placed += sum(counts)
            self._weighed += block.index.size
        self.windows += windows
        return way, share, start, len(self.blocks), first, len(windows)

    def _ends(self, axis: Axis) -> list[tuple[int, int]]:
        """The number of arrays and of rows in each: first those read, then those written."""
        ends = [(1, axis.size), (axis.bands, axis.coefficients)]
        return ends[::-1] if self.merging else ends

    def _room(self, elements: int) -> int:
        return -(-elements // self.lanes) * self.lanes


def _in_memory_order(level: Level, bands: list[_Array]) -> tuple[Level, list[_Array]]:
    """The axes from the outermost in, and the bands listed as that order lists them."""
    order = sorted(range(len(level)), key=lambda i: level[i].dim)
    numbers = np.arange(len(bands)).reshape([axis.bands for axis in level], order="F")
    return tuple(level[i] for i in order), [bands[i] for i in numbers.transpose(order).ravel("F")]
