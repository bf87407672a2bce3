"""Planning a cascade so that each number crosses the memory bus once in and once out.

An *item* is the contiguous block from the first transformed dim on. A thread takes an item, or a
group of small ones, through all levels. Each level is done in strips of rows along the first axis:
a strip is filtered along that axis into scratch memory and then, still in cache, along the others.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.stencil import Block
from torchwave.engine.cpu.ways import FOLDED, ZIPPED, Step, Sweep, Window, ends, ways
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form, Level, details

STRIP_BYTES = 32 * 1024  # With its intermediates, a strip stays near the level-1 cache.
LONE_STRIP_BYTES = 128 * 1024  # A single step has no intermediates.
TURNED_BYTES = 16 * 1024  # With its result, a transposed buffer stays in the level-1 cache.
SMALL_ITEM = 4096  # Items of up to so many elements are taken in groups.


def _table(fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


# Strip s covers the output rows from s * height - phase on, and is made by sweeps[start:stop].
_LEVEL = _table("start stop rows height phase strips")
# blocks[start:stop] take arrays [lines, rows_in, inner] to arrays [lines, rows_out, inner]. Lines
# are counted per row of the strip, or are 0 along the first axis. A lane takes `share` units.
# A strip with fewer than `least` sites borrows some, and writes their values a second time.
_SWEEP = _table(
    "slots arrays lines inner rows_in rows_out way summing share least start stop "
    "windows window_count"
)
_WINDOW = _table(" ".join(Window._fields))
# An array starts at addresses[buffer] + offset + item * per_item + first row * per_row.
_SLOT = _table("buffer offset per_item per_row")
_BLOCK = _table("places reads writes weights row sites read_step write_step cold_reads cold_writes")
_PLACE = _table("array row")

_FIRST, _SCRATCH = 0, -2  # The bands' addresses lie between these; the transposed buffer is last.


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
    """The plan for the operand ``task`` of a form, whose signal has this shape.

    Only a single level has a tap gradient, or can be cut into several ``parts`` per item.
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


class _Strip(NamedTuple):
    level: Level
    height: int
    cut: bool  # Whether an item has several.


_Pairs = Sequence[Sequence[list[_Array]]]  # For each application of a step: sources and targets.


class _Builder:
    def __init__(self, task: int, lanes: int, itemsize: int, group: int) -> None:
        self.task, self.lanes, self.itemsize, self.group = task, lanes, itemsize, group
        self.budget = TURNED_BYTES // max(itemsize, 4) // lanes  # Elements in each lane.
        self.levels: list[tuple[int, ...]] = []
        self.sweeps: list[tuple[int, ...]] = []
        self.slots: list[tuple[int, ...]] = []
        self.windows: list[Window] = []
        self.blocks: list[tuple[int, ...]] = []
        self.places: list[NDArray[np.int64]] = []
        self.matrices: list[Block] = []
        self.scratch = self.buffer = self._placed = self._weighed = self._free = 0

    def cascade(self, form: Form, item: list[int]) -> None:
        merging = self.task == SIGNAL
        shapes = [item] + [form.only(level).band_shapes(item)[0] for level in form.levels]
        sizes = [math.prod(shape) for shape in shapes]
        # The lowpasses between levels take turns in two places.
        inner = sizes[1:-1]
        rooms = [self._room(self.group * max(inner[i::2], default=0)) for i in range(2)]
        lowpasses = [_Array(_SCRATCH, rooms[0] * (i % 2)) for i in range(len(inner))]
        lowpasses = [_Array(_FIRST, 0, sizes[0]), *lowpasses, _Array(_FIRST + 1, 0, sizes[-1])]
        self.scratch = sum(rooms)
        jobs, buffer = [], _FIRST + 2
        for i, level in enumerate(form.levels):
            others = [_Array(buffer + j, 0, sizes[i + 1]) for j in range(details(level))]
            level, bands = _in_memory_order(level, [lowpasses[i + 1], *others])
            sides = [([lowpasses[i]], shapes[i]), (bands, shapes[i + 1])]
            (sources, shape), (targets, _) = sides[::-1] if merging else sides
            jobs.append((level, shape, sources, targets))
            buffer += len(others)
        for job in jobs[::-1] if merging else jobs:
            self._level(*job, free=sum(rooms))

    def _level(
        self, level: Level, shape: list[int], arrays: list[_Array], results: list[_Array], free: int
    ) -> None:
        """Take ``arrays`` of this shape to ``results``, or correlate them with those."""
        start, merging = len(self.sweeps), self.task == SIGNAL
        rows = ends(level[0], merging)[1][1]
        height, phase = self._strips(level, shape, len(arrays))
        strip = _Strip(level, min(height, rows), height < rows + phase)
        self._free, steps = free, []
        for axis in level:
            (sources, _), (targets, size) = ends(axis, merging)
            shape, groups = list(shape), len(arrays) // sources
            shape[axis.dim] = size
            if axis is level[-1]:
                made = [array._replace(per_row=math.prod(shape[1:])) for array in results]
            else:
                made = self._rooms(groups * targets, strip, shape)
            pairs = [(arrays[g * sources :][:sources], made[g::groups]) for g in range(groups)]
            steps.append((axis, shape, pairs))
            arrays = made
        if self.task == WEIGHTS:
            self._there_and_back(strip, steps)
        else:
            for axis, shape, pairs in steps:
                self._step(self.task, strip, axis, shape, pairs)
        self.levels.append(
            (start, len(self.sweeps), rows, height, phase, -(-(rows + phase) // height))
        )

    def _there_and_back(
        self, strip: _Strip, steps: Sequence[tuple[Axis, list[int], _Pairs]]
    ) -> None:
        """The tap gradient. Analysis leaves each step's input in scratch memory; on the way back
        that is correlated with the step's bands, and then replaced by their synthesis.
        """
        for step in steps[:-1]:
            self._step(BANDS, strip, *step)
        for axis, shape, pairs in steps[:0:-1]:
            self._step(WEIGHTS, strip, axis, shape, pairs)
            self._step(SIGNAL, strip, axis, shape, [pair[::-1] for pair in pairs])
        self._step(WEIGHTS, strip, *steps[0])

    def _step(self, task: int, strip: _Strip, axis: Axis, shape: list[int], pairs: _Pairs) -> None:
        """One step on each pair of arrays. They have ``shape``, except along the axis."""
        first = axis is strip.level[0]
        lines = 0 if first else math.prod(shape[1 : axis.dim])
        cold = [any(x.buffer != _SCRATCH for pair in pairs for x in pair[i]) for i in range(2)]
        step = Step(
            task,
            axis._replace(dim=-1),
            inner=math.prod(shape[axis.dim :][1:]),
            lines=self.group * (strip.height * lines or 1),
            cut=first and strip.cut,
            stacked=first and len(strip.level) > 1,
            cold=cold,
        )
        sweeps = [self._sweep(step, way) for way in ways(step, self.lanes, self.budget)]
        sizes = [size for _, size in ends(axis, task == SIGNAL)]
        # Along the first axis the blocks count rows from the top of the item, not the strip.
        top = math.prod(shape[1:]) * first
        for sources, targets in pairs:
            common = len(self.slots), len(sources + targets), lines, step.inner, *sizes
            self.sweeps += [(*common, *sweep) for sweep in sweeps]
            self.slots += sources + [x._replace(per_row=x.per_row - top) for x in targets]

    def _rooms(self, count: int, strip: _Strip, shape: list[int]) -> list[_Array]:
        """Scratch arrays, each for a strip of this shape."""
        room, start = self._room(self.group * strip.height * math.prod(shape[1:])), self._free
        self._free += count * room
        self.scratch = max(self.scratch, self._free)
        return [_Array(_SCRATCH, start + i * room) for i in range(count)]

    def _strips(self, level: Level, shape: list[int], arrays: int) -> tuple[int, int]:
        """The height of a strip, and the phase that keeps its borders between sites."""
        axis, merging = level[0], self.task == SIGNAL
        (sources, _), (targets, rows) = ends(axis, merging)
        row = arrays // sources * targets * math.prod(shape[1:])
        room = STRIP_BYTES if len(level) > 1 else LONE_STRIP_BYTES
        height = max(room // self.itemsize // row, 1)
        if len(level) == 2:  # Its rows are then the lines that fill the lanes, or four registers.
            unit = self.lanes if 2 * height >= self.lanes else 4
            height = -(-height // unit) * unit
        if self.group > 1 or 2 * rows <= 3 * height:
            return rows, 0
        if not merging:
            return height, 0
        return -(-height // axis.stride) * axis.stride, axis.offset % axis.stride

    def _sweep(self, step: Step, sweep: Sweep) -> tuple[int, ...]:
        """Enter a sweep's blocks and windows, and return the rest of its row in the table."""
        way, blocks, windows = sweep
        share, sources = 0, step.ends[0][0]
        if windows:
            unit = sum(window.pace for window in windows if not window.written) * step.inner
            # Segments overlap by a filter's length, which should be the lesser part of them.
            share = max(self.budget // unit, 2 * (windows[0].reach // windows[0].pace - 1), 1)
            rows = sum((share - 1) * window.pace + window.reach for window in windows)
            self.buffer = max(self.buffer, rows * step.inner * self.lanes)
        start, first = len(self.blocks), len(self.windows)
        for block in blocks:
            cold = [0, 0]
            if block.sites > 1 and len(block.reads) and not windows:
                block = _newest_last(block)
                newest = 1 if way == FOLDED else min(block.read_step, block.reach) * sources
                cold = [step.cold[0] * newest, step.cold[1]]
            if way == FOLDED:  # A term is two adjacent samples, and has the weights of both.
                block = block._replace(reads=block.reads[::2])
            else:
                block = block._replace(
                    index=block.index.repeat(2, 1), scale=block.scale.repeat(2, 1)
                )
            self.matrices.append(block)
            counts = len(block.reads), len(block.writes)
            pattern = block.writes[0, 1], block.sites, block.read_step, block.write_step
            self.blocks.append((self._placed, *counts, self._weighed, *pattern, *cold))
            self.places += [block.reads, block.writes + np.array([sources, 0])]
            self._placed += sum(counts)
            self._weighed += block.index.size
        self.windows += windows
        summing = step.task == WEIGHTS
        least = self.lanes if way in (FOLDED, ZIPPED) and not summing else 0
        return way, summing, share, least, start, len(self.blocks), first, len(windows)

    def _room(self, elements: int) -> int:
        return -(-elements // self.lanes) * self.lanes


def _newest_last(block: Block) -> Block:
    """The terms row by row, so that the last are those which the site before did not read."""
    order = np.arange(len(block.reads)).reshape(-1, block.reach).T.ravel()
    return block._replace(
        reads=block.reads[order], index=block.index[:, order], scale=block.scale[:, order]
    )


def _in_memory_order(level: Level, bands: list[_Array]) -> tuple[Level, list[_Array]]:
    """The axes from the outermost in, and the bands listed as that order lists them."""
    order = sorted(range(len(level)), key=lambda i: level[i].dim)
    numbers = np.arange(len(bands)).reshape([axis.bands for axis in level], order="F")
    return tuple(level[i] for i in order), [bands[i] for i in numbers.transpose(order).ravel("F")]
