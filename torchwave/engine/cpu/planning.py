"""Planning a cascade so that each number crosses the memory bus once in and once out.

An *item* is the contiguous block from the first transformed dim on. A thread takes an item, or a
group of small ones, through all levels. Each level is done in strips of rows along the first axis:
a strip is filtered along that axis into scratch memory and then, still in cache, along the others.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.margins import Margins, margins_for
from torchwave.engine.cpu.program import Draft, Program, Slot
from torchwave.engine.cpu.vectors import REGISTER_BYTES
from torchwave.engine.cpu.ways import MARGINS, Step, Sweep, ends, ways
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form, Level, detail_count

STRIP_BYTES = 32 * 1024  # With its intermediates, a strip stays near the level-1 cache.
LONE_STRIP_BYTES = 128 * 1024  # A single step has no intermediates.
TURNED_BYTES = 16 * 1024  # With its result, a transposed buffer stays in the level-1 cache.
SMALL_ITEM = 4096  # Items of up to so many elements are taken in groups.

_FIRST, _SCRATCH = 0, -2  # The bands' addresses lie between these; the transposed buffer is last.


class Plan(NamedTuple):
    """A program, with what its caller must supply."""

    program: Program
    tasks: int
    index: NDArray[np.int64]  # type: ignore[assignment]
    scale: NDArray[np.float64]  # The blocks' matrices are scale * weights[index].
    scratch: int  # Elements, as are the next two.
    buffer: int
    notes: int


def plan(form: Form, shape: tuple[int, ...], task: int, scalar: type, parts: int) -> Plan:
    """The plan for the operand ``task`` of a form, whose signal has this shape and NumPy type.

    Only a single level has a tap gradient, or can be cut into several ``parts`` per item.
    """
    lead = min(axis.dim for axis in form.levels[0])
    size, items = math.prod(shape[lead:]), math.prod(shape[:lead])
    lanes = REGISTER_BYTES // max(np.dtype(scalar).itemsize, 4)
    run = items if form.channel is None else math.prod(shape[form.channel + 1 : lead])
    group = min(run, lanes * max(SMALL_ITEM // 4 // size, 1)) if size <= SMALL_ITEM else 1
    draft = Draft(scalar, lanes, TURNED_BYTES // REGISTER_BYTES)
    planner = _Planner(task, group, draft)
    planner.cascade(form, list(shape[lead:]))
    program = draft.finished(run, group, parts)
    return Plan(
        program,
        tasks=items // run * -(-run // group) * program.parts,
        index=np.concatenate([block.index.ravel() for block in draft.matrices]),
        scale=np.concatenate([block.scale.ravel() for block in draft.matrices]).astype(float),
        scratch=planner.scratch,
        buffer=draft.buffer,
        notes=2 * program.arrays + int((program.blocks["reads"] + program.blocks["writes"]).max()),
    )


class _Strip(NamedTuple):
    level: Level
    height: int
    cut: bool  # Whether an item has several.


_Pairs = Sequence[Sequence[list[Slot]]]  # For each application of a step: sources and targets.
_Steps = Sequence[tuple[Axis, list[int], _Pairs]]


class _Planner:
    def __init__(self, task: int, group: int, draft: Draft) -> None:
        self.task, self.group, self.draft, self.lanes = task, group, draft, draft.lanes
        self.scratch = self._free = 0

    def cascade(self, form: Form, item: list[int]) -> None:
        merging = self.task == SIGNAL
        shapes = [item] + [form.only(level).band_shapes(item)[0] for level in form.levels]
        sizes = [math.prod(shape) for shape in shapes]
        # The lowpasses between levels take turns in two places.
        inner = sizes[1:-1]
        rooms = [self._room(self.group * max(inner[i::2], default=0)) for i in range(2)]
        lowpasses = [Slot(_SCRATCH, rooms[0] * (i % 2)) for i in range(len(inner))]
        lowpasses = [Slot(_FIRST, 0, sizes[0]), *lowpasses, Slot(_FIRST + 1, 0, sizes[-1])]
        self.scratch = sum(rooms)
        jobs, buffer = [], _FIRST + 2
        for i, level in enumerate(form.levels):
            others = [Slot(buffer + j, 0, sizes[i + 1]) for j in range(detail_count(level))]
            level, bands = _in_memory_order(level, [lowpasses[i + 1], *others])
            sides = [([lowpasses[i]], shapes[i]), (bands, shapes[i + 1])]
            (sources, shape), (targets, _) = sides[::-1] if merging else sides
            jobs.append((level, shape, sources, targets))
            buffer += len(others)
        for job in jobs[::-1] if merging else jobs:
            self._level(*job, free=sum(rooms))

    def _level(
        self, level: Level, shape: list[int], arrays: list[Slot], results: list[Slot], free: int
    ) -> None:
        """Take ``arrays`` of this shape to ``results``, or correlate them with those."""
        merging = self.task == SIGNAL
        rows = ends(level[0], merging)[1][1]
        height, phase = self._strips(level, shape, len(arrays))
        strip = _Strip(level, min(height, rows), height < rows + phase)
        margins = margins_for(level, self.lanes) if self.task == BANDS else None
        self._free, steps = free, []
        for axis in level:
            (sources, _), (targets, size) = ends(axis, merging)
            shape, groups = list(shape), len(arrays) // sources
            shape[axis.dim] = size
            if axis is level[-1]:
                made = [array._replace(per_row=math.prod(shape[1:])) for array in results]
            elif margins and axis is level[-2]:
                wider = [*shape[:-1], margins.axis.size]
                made = self._rooms(groups * targets, strip, wider, level[-1].offset)
            else:
                made = self._rooms(groups * targets, strip, shape)
            pairs = [(arrays[g * sources :][:sources], made[g::groups]) for g in range(groups)]
            steps.append((axis, shape, pairs))
            arrays = made
        if self.task == WEIGHTS:
            self._there_and_back(strip, steps)
        elif margins:
            self._with_margins(strip, steps, margins)
        else:
            for step in steps:
                self._step(self.task, strip, *step)
        self.draft.close_level(rows, height, phase)

    def _there_and_back(self, strip: _Strip, steps: _Steps) -> None:
        """The tap gradient. Analysis leaves each step's input in scratch memory; on the way back
        that is correlated with the step's bands, and then replaced by their synthesis.
        """
        for step in steps[:-1]:
            self._step(BANDS, strip, *step)
        for axis, shape, pairs in steps[:0:-1]:
            self._step(WEIGHTS, strip, axis, shape, pairs)
            self._step(SIGNAL, strip, axis, shape, [pair[::-1] for pair in pairs])
        self._step(WEIGHTS, strip, *steps[0])

    def _with_margins(self, strip: _Strip, steps: _Steps, margins: Margins) -> None:
        """Analysis whose last step but one leaves room beside each row, which is then filled."""
        for step in steps[:-2]:
            self._step(BANDS, strip, *step)
        self._step(BANDS, strip, *steps[-2], apart=margins.axis.size)
        last, shape, pairs = steps[-1]
        rows = [source._replace(offset=source.offset - last.offset) for (source,), _ in pairs]
        in_place = margins.axis._replace(bands=1, coefficients=margins.axis.size)
        copying = [Sweep(MARGINS, margins.blocks, [])]
        self._step(BANDS, strip, in_place, shape, [([x], [x]) for x in rows], sweeps=copying)
        wider = [([x], targets) for x, (_, targets) in zip(rows, pairs, strict=True)]
        self._step(BANDS, strip, margins.axis, shape, wider)

    def _step(
        self,
        task: int,
        strip: _Strip,
        axis: Axis,
        shape: list[int],
        pairs: _Pairs,
        apart: int = 0,
        sweeps: Sequence[Sweep] = (),
    ) -> None:
        """One step on each pair of arrays. They have ``shape``, except along the axis.

        The rows of the targets may lie further ``apart`` than their length.
        """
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
        sweeps, apart = sweeps or ways(step, self.lanes, self.draft.budget), apart or step.inner
        # Along the first axis the blocks count rows from the top of the item, not the strip.
        uses = [
            sources + [x._replace(per_row=x.per_row - apart * first) for x in targets]
            for sources, targets in pairs
        ]
        self.draft.add_step(step, sweeps, uses, lines, apart)

    def _rooms(self, count: int, strip: _Strip, shape: list[int], before: int = 0) -> list[Slot]:
        """Scratch arrays, each for a strip of this shape, with room for a margin ``before``."""
        room = self._room(self.group * strip.height * math.prod(shape[1:]))
        start = self._free + self._room(before)
        self._free = start + count * room
        self.scratch = max(self.scratch, self._free)
        return [Slot(_SCRATCH, start + i * room) for i in range(count)]

    def _strips(self, level: Level, shape: list[int], arrays: int) -> tuple[int, int]:
        """The height of a strip, and the phase that keeps its borders between sites."""
        axis, merging = level[0], self.task == SIGNAL
        (sources, _), (targets, rows) = ends(axis, merging)
        row = arrays // sources * targets * math.prod(shape[1:])
        room = STRIP_BYTES if len(level) > 1 else LONE_STRIP_BYTES
        height = max(room // np.dtype(self.draft.scalar).itemsize // row, 1)
        if len(level) == 2:  # Its rows are then the lines that fill the lanes, or four registers.
            unit = self.lanes if 2 * height >= self.lanes else 4
            height = -(-height // unit) * unit
        if self.group > 1 or 2 * rows <= 3 * height:
            return rows, 0
        if not merging:
            return height, 0
        return -(-height // axis.stride) * axis.stride, axis.offset % axis.stride

    def _room(self, elements: int) -> int:
        return -(-elements // self.lanes) * self.lanes


def _in_memory_order(level: Level, bands: list[Slot]) -> tuple[Level, list[Slot]]:
    """The axes from the outermost in, and the bands listed as that order lists them."""
    order = sorted(range(len(level)), key=lambda i: level[i].dim)
    numbers = np.arange(len(bands)).reshape([axis.bands for axis in level], order="F")
    return tuple(level[i] for i in order), [bands[i] for i in numbers.transpose(order).ravel("F")]
