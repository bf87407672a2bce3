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

# The ways to fill a register: with adjacent elements, with lines, or with segments of one line.
ACROSS, LINES, SEGMENTS = range(3)

STRIP_BYTES = 128 * 1024  # With its intermediates, a strip stays in a level-2 cache.
TURNED_BYTES = 16 * 1024  # With its result, a transposed buffer stays in the level-1 cache.
SMALL_ITEM = 4096  # Items of up to so many elements are taken in groups.


def _table(fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


# Strip s covers the output rows from s * height - phase on, and is made by steps[start:stop].
_LEVEL = _table("start stop rows height phase strips")
# blocks[start:stop] take arrays [lines, rows_in, inner] to arrays [lines, rows_out, inner]. Lines
# are counted per row of the strip, or are 0 along the first axis. A lane takes `share` units.
_STEP = _table("start stop slots sources targets lines inner rows_in rows_out way share")
# An array starts at addresses[buffer] + offset + item * per_item + first row * per_row.
_SLOT = _table("buffer offset per_item per_row")
_BLOCK = _table("places reads writes weights row sites read_step write_step reach")
_PLACE = _table("array row")

_SIGNAL, _SCRATCH = 0, -2  # The bands' addresses lie between these; the transposed buffer is last.


class Program(NamedTuple):
    """The tables that the interpreter follows."""

    levels: Any
    steps: Any
    slots: Any
    blocks: Any
    places: Any
    run: int  # Adjacent items that share their weights.
    group: int  # Items in a task.
    parts: int  # Tasks in an item.
    arrays: int  # The most arrays in a step.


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
    form: Form, shape: tuple[int, ...], merging: bool, lanes: int, itemsize: int, parts: int
) -> Plan:
    """The plan of analysis, or of synthesis, for a signal of this shape.

    Only a single level can be cut into several ``parts`` per item.
    """
    lead = min(axis.dim for axis in form.levels[0])
    size, items = math.prod(shape[lead:]), math.prod(shape[:lead])
    run = items if form.channel is None else math.prod(shape[form.channel + 1 : lead])
    group = min(run, lanes * max(SMALL_ITEM // 4 // size, 1)) if size <= SMALL_ITEM else 1
    builder = _Builder(merging, lanes, itemsize, group)
    builder.cascade(form, list(shape[lead:]))
    tables = [
        np.array(rows, kind)
        for rows, kind in (
            (builder.levels, _LEVEL),
            (builder.steps, _STEP),
            (builder.slots, _SLOT),
            (builder.blocks, _BLOCK),
        )
    ]
    levels, steps, slots, blocks = tables
    places = np.concatenate(builder.places).view(_PLACE).ravel()
    parts = min(parts, int(levels["strips"][0]))
    arrays = int((steps["sources"] + steps["targets"]).max())
    return Plan(
        Program(levels, steps, slots, blocks, places, run, group, parts, arrays),
        tasks=items // run * -(-run // group) * parts,
        index=np.concatenate([block.index.ravel() for block in builder.matrices] + [[0]]),
        scale=np.concatenate([block.scale.ravel() for block in builder.matrices] + [[0.0]]),
        scratch=builder.scratch,
        buffer=builder.buffer,
        notes=2 * arrays + int((blocks["reads"] + blocks["writes"]).max()),
    )


class _Array(NamedTuple):
    buffer: int
    offset: int = 0
    per_item: int = 0
    per_row: int = 0


class _Builder:
    def __init__(self, merging: bool, lanes: int, itemsize: int, group: int) -> None:
        self.merging, self.lanes, self.itemsize, self.group = merging, lanes, itemsize, group
        self.levels: list[tuple[int, ...]] = []
        self.steps: list[tuple[int, ...]] = []
        self.slots: list[tuple[int, ...]] = []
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
        shape, start = list(shape), len(self.steps)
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
            blocks = stencil(axis._replace(dim=-1), self.merging, first and len(level) > 1)
            usual = self.group * (min(height, rows) * lines or 1)
            way, share = self._way(axis, blocks, inner, usual, cut=first and height < rows + phase)
            span = self._add_blocks(blocks, sources)
            # Along the first axis the blocks count rows from the top of the item, not the strip.
            written = [array._replace(per_row=array.per_row - row * first) for array in made]
            sizes = [size for _, size in self._ends(axis)]
            for g in range(groups):
                self.steps.append(
                    (*span, len(self.slots), sources, targets, lines, inner, *sizes, way, share)
                )
                self.slots += arrays[g * sources : (g + 1) * sources] + written[g::groups]
            arrays = made
        self.scratch = max(self.scratch, free)
        self.levels.append(
            (start, len(self.steps), rows, height, phase, -(-(rows + phase) // height))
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

    def _way(
        self, axis: Axis, blocks: list[Block], inner: int, lines: int, cut: bool
    ) -> tuple[int, int]:
        """How a step fills its registers, and how many lines or sites a lane takes at once."""
        (sources, rows_in), (targets, rows_out) = self._ends(axis)
        line = rows_in * inner * sources
        budget = TURNED_BYTES // max(self.itemsize, 4) // self.lanes
        if inner >= self.lanes:
            return ACROSS, 0
        interior = blocks[0]
        edge_terms = sum(len(block.reads) for block in blocks)
        crowded = 2 * lines >= self.lanes and line <= max(4 * budget, 4 * edge_terms)
        if not cut and lines > 1 and (crowded or interior.sites < 2 * self.lanes):
            share = max(budget // line, 1)
            size = share * (line + rows_out * inner * targets)
            self.buffer = max(self.buffer, size * self.lanes)
            return LINES, share
        site = interior.read_step * sources * inner
        share = max(budget // site, 2 * interior.reach // interior.read_step, 1)
        size = share * (site + interior.write_step * targets * inner) + len(interior.reads) * inner
        self.buffer = max(self.buffer, size * self.lanes)
        return SEGMENTS, share

    def _add_blocks(self, blocks: list[Block], sources: int) -> tuple[int, int]:
        start = len(self.blocks)
        for block in blocks:
            counts = len(block.reads), len(block.writes)
            pattern = block.sites, block.read_step, block.write_step, block.reach
            self.blocks.append((self._placed, *counts, self._weighed, block.writes[0, 1], *pattern))
            self.places += [block.reads, block.writes + np.array([sources, 0])]
            self._placed += sum(counts)
            self._weighed += block.index.size
        self.matrices += blocks
        return start, len(self.blocks)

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
