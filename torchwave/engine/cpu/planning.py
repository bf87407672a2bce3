"""Planning a cascade so that each number crosses the memory bus once in and once out.

An *item* is the contiguous part of a tensor from the first transformed dim on, such as one image of
a batch. A thread takes an item, or a group of small ones, through all levels.

Each level is made in *strips* of rows along its first axis. A strip is filtered along that axis
into scratch memory and then, while it is still in cache, along the other axes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.builder import ProgramBuilder, StepArrays
from torchwave.engine.cpu.margins import Margins, margins_for
from torchwave.engine.cpu.program import LOWPASS_BASE, SCRATCH_BASE, SIGNAL_BASE, ArrayRef, Program
from torchwave.engine.cpu.strategies import MARGINS, Step, Sweep, choose_sweeps, sides_of
from torchwave.engine.cpu.target import REGISTER_BYTES
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Axis, Form, Level, detail_count

_STRIP_BYTES = 32 * 1024  # With its intermediates, a strip stays near the level-1 cache.
_ONE_STEP_STRIP_BYTES = 128 * 1024  # A level of one step has no intermediates.
_TRANSPOSED_BYTES = 16 * 1024  # With its result, a transposed buffer stays in the level-1 cache.
_SMALL_ITEM = 4096  # Items of up to so many elements are taken in groups.


class Plan(NamedTuple):
    """A program, with what its caller must supply."""

    program: Program
    tasks: int

    # For each channel, the matrices of all the blocks are `scale * weights[index]`.
    index: NDArray[np.int64]  # type: ignore[assignment]
    scale: NDArray[np.float64]

    # The room that each thread needs, in elements.
    scratch_size: int
    transposed_size: int


def make_plan(form: Form, shape: tuple[int, ...], operand: int, element: type, parts: int) -> Plan:
    """Plan the computing of one operand of a form.

    Args:
        form: The cascade. For a tap gradient, or for several ``parts``, it must have one level.
        shape: The shape of the signal.
        operand: `BANDS` for analysis, `SIGNAL` for synthesis, or `WEIGHTS` for the tap gradient.
        element: The NumPy type of the tensors' elements.
        parts: The number of tasks to cut each item into, if it has so many strips.
    """
    first_dim = min(axis.dim for axis in form.levels[0])
    item_shape = list(shape[first_dim:])
    items = math.prod(shape[:first_dim])
    items_per_channel = items
    if form.channel is not None:
        items_per_channel = math.prod(shape[form.channel + 1 : first_dim])

    lanes = REGISTER_BYTES // max(np.dtype(element).itemsize, 4)
    items_per_task = min(_group_size(math.prod(item_shape), lanes), items_per_channel)

    builder = ProgramBuilder(element, lanes, lane_capacity=_TRANSPOSED_BYTES // REGISTER_BYTES)
    planner = _Planner(operand, items_per_task, builder)
    planner.add_cascade(form, item_shape)
    program = builder.build(items_per_channel, items_per_task, parts)

    groups = items // items_per_channel * -(-items_per_channel // items_per_task)
    return Plan(
        program,
        tasks=groups * program.parts_per_item,
        index=np.concatenate([block.index.ravel() for block in builder.matrices]),
        scale=np.concatenate([block.scale.ravel() for block in builder.matrices]).astype(float),
        scratch_size=planner.scratch.size,
        transposed_size=builder.transposed_size,
    )


def _group_size(item_size: int, lanes: int) -> int:
    """How many items a task takes. Small ones come in multiples of the lanes, to fill them."""
    if item_size > _SMALL_ITEM:
        return 1
    return lanes * max(_SMALL_ITEM // 4 // item_size, 1)


class _Scratch:
    """Hands out the scratch memory of a thread, in whole registers."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self.free = 0  # The offset of the next array. To set it back frees all arrays after it.
        self.size = 0  # The most that was ever in use.

    def allocate(self, elements: int) -> ArrayRef:
        array = ArrayRef(SCRATCH_BASE, offset=self.free)
        self.free += -(-elements // self._lanes) * self._lanes
        self.size = max(self.size, self.free)
        return array


class _Strips(NamedTuple):
    """How a level is cut. See `program.LevelRecord`."""

    level: Level
    rows: int
    height: int
    shift: int

    @property
    def tallest(self) -> int:
        """The most rows in a strip."""
        return min(self.height, self.rows)

    @property
    def are_several(self) -> bool:
        return self.height < self.rows + self.shift


class _PlacedStep(NamedTuple):
    """A step whose arrays have their places in memory."""

    axis: Axis
    shape: list[int]  # Of an item's targets. That of its sources differs only along the axis.
    applications: list[StepArrays]


class _Planner:
    """Places the arrays of a cascade in memory, and adds its steps to a builder."""

    def __init__(self, operand: int, items_per_task: int, builder: ProgramBuilder) -> None:
        self._operand = operand
        self._items_per_task = items_per_task
        self._builder = builder
        self.scratch = _Scratch(builder.lanes)

    def add_cascade(self, form: Form, item_shape: list[int]) -> None:
        """Add all the levels, in the order in which they run."""
        band_shapes = [form.only(level).band_shapes(item_shape)[0] for level in form.levels]
        shapes = [item_shape, *band_shapes]
        sizes = [math.prod(shape) for shape in shapes]
        lowpasses = self._place_lowpasses(sizes)

        levels: list[tuple[Level, list[int], StepArrays]] = []
        next_base = LOWPASS_BASE + 1
        for i, level in enumerate(form.levels):
            bases = range(next_base, next_base + detail_count(level))
            next_base = bases.stop
            details = [ArrayRef(base, per_item=sizes[i + 1]) for base in bases]
            level, bands = _in_memory_order(level, [lowpasses[i + 1], *details])

            if self._operand == SIGNAL:
                levels.insert(0, (level, shapes[i + 1], StepArrays(bands, [lowpasses[i]])))
            else:
                levels.append((level, shapes[i], StepArrays([lowpasses[i]], bands)))

        after_lowpasses = self.scratch.free
        for level, source_shape, arrays in levels:
            self.scratch.free = after_lowpasses
            self._add_level(level, source_shape, arrays)

    def _place_lowpasses(self, sizes: list[int]) -> list[ArrayRef]:
        """The signal, and the lowpass after each level, given the size of an item of each.

        Only the first and the last are tensors. Those between take turns in two scratch arrays.
        """
        between = sizes[1:-1]
        two_arrays = [
            self.scratch.allocate(self._items_per_task * max(between[turn::2], default=0))
            for turn in range(2)
        ]
        return [
            ArrayRef(SIGNAL_BASE, per_item=sizes[0]),
            *[two_arrays[i % 2] for i in range(len(between))],
            ArrayRef(LOWPASS_BASE, per_item=sizes[-1]),
        ]

    def _add_level(self, level: Level, source_shape: list[int], arrays: StepArrays) -> None:
        """Add a level that makes its targets from its sources, or correlates the two."""
        strips = self._cut_into_strips(level, source_shape, len(arrays.sources))
        margins = margins_for(level, self._builder.lanes) if self._operand == BANDS else None
        steps = self._place_steps(strips, source_shape, arrays, margins)

        if self._operand == WEIGHTS:
            self._add_tap_gradient(strips, steps)
        elif margins is not None:
            self._add_analysis_with_margins(strips, steps, margins)
        else:
            for step in steps:
                self._add_step(self._operand, strips, step)
        self._builder.close_level(strips.rows, strips.height, strips.shift)

    def _cut_into_strips(self, level: Level, source_shape: list[int], arrays: int) -> _Strips:
        """Choose strips whose first step, applied to so many ``arrays``, fills the cache."""
        axis = level[0]
        sources, targets = sides_of(axis, self._operand)
        row_size = arrays // sources.arrays * targets.arrays * math.prod(source_shape[1:])
        strip_bytes = _STRIP_BYTES if len(level) > 1 else _ONE_STEP_STRIP_BYTES
        height = max(strip_bytes // np.dtype(self._builder.element).itemsize // row_size, 1)

        if len(level) == 2:
            # A strip's rows are the second step's lines, which should fill the lanes or a quad.
            lanes = self._builder.lanes
            multiple = lanes if 2 * height >= lanes else 4
            height = -(-height // multiple) * multiple

        # A group of items is never cut, and neither is an item of at most a strip and a half.
        if self._items_per_task > 1 or 2 * targets.rows <= 3 * height:
            return _Strips(level, targets.rows, height=targets.rows, shift=0)
        if self._operand != SIGNAL:
            return _Strips(level, targets.rows, height, shift=0)

        # A site of synthesis makes `stride` rows, which must not lie in two strips.
        height = -(-height // axis.stride) * axis.stride
        return _Strips(level, targets.rows, height, shift=axis.offset % axis.stride)

    def _place_steps(
        self, strips: _Strips, source_shape: list[int], arrays: StepArrays, margins: Margins | None
    ) -> list[_PlacedStep]:
        """Give each step of a level its arrays. All but the last write to scratch memory."""
        level = strips.level
        shape = source_shape
        inputs = arrays.sources
        steps = []
        for axis in level:
            sources, targets = sides_of(axis, self._operand)
            shape = list(shape)
            shape[axis.dim] = targets.rows
            count = len(inputs) // sources.arrays

            if axis is level[-1]:
                outputs = [array._replace(per_row=math.prod(shape[1:])) for array in arrays.targets]
            elif margins is not None and axis is level[-2]:
                self.scratch.allocate(level[-1].offset)  # For the margin before the very first row.
                padded_shape = [*shape[:-1], margins.padded_axis.size]
                outputs = self._allocate_strips(count * targets.arrays, strips, padded_shape)
            else:
                outputs = self._allocate_strips(count * targets.arrays, strips, shape)

            # Bands are listed with the earliest axis varying fastest. So the sources of one
            # application are adjacent in the list, and its targets lie `count` apart.
            applications = [
                StepArrays(inputs[i * sources.arrays : (i + 1) * sources.arrays], outputs[i::count])
                for i in range(count)
            ]
            steps.append(_PlacedStep(axis, shape, applications))
            inputs = outputs
        return steps

    def _allocate_strips(self, count: int, strips: _Strips, shape: list[int]) -> list[ArrayRef]:
        """Scratch arrays, each for one strip of items of this shape."""
        elements = self._items_per_task * strips.tallest * math.prod(shape[1:])
        return [self.scratch.allocate(elements) for _ in range(count)]

    def _add_tap_gradient(self, strips: _Strips, steps: list[_PlacedStep]) -> None:
        """Add the steps of backpropagation through one level.

        Analysis leaves the input of each later step in scratch memory. On the way back, that input
        is correlated with the step's bands, and is then replaced by their synthesis.
        """
        for step in steps[:-1]:
            self._add_step(BANDS, strips, step)

        for step in reversed(steps[1:]):
            self._add_step(WEIGHTS, strips, step)
            backwards = [StepArrays(targets, sources) for sources, targets in step.applications]
            self._add_step(SIGNAL, strips, step._replace(applications=backwards))
        self._add_step(WEIGHTS, strips, steps[0])

    def _add_analysis_with_margins(
        self, strips: _Strips, steps: list[_PlacedStep], margins: Margins
    ) -> None:
        """Add analysis whose last step but one leaves gaps between its rows, to hold margins."""
        *earlier, last_but_one, last = steps
        padded_axis = margins.padded_axis
        for step in earlier:
            self._add_step(BANDS, strips, step)
        self._add_step(BANDS, strips, last_but_one, target_spacing=padded_axis.size)

        filling = []
        filtering = []
        for (source,), targets in last.applications:
            padded = source._replace(offset=source.offset - last.axis.offset)
            filling.append(StepArrays([padded], [padded]))
            filtering.append(StepArrays([padded], targets))

        # To the interpreter, filling the margins is a step from the padded rows to themselves.
        in_place = padded_axis._replace(bands=1, coefficients=padded_axis.size)
        sweeps = [Sweep(MARGINS, margins.blocks)]
        self._add_step(BANDS, strips, _PlacedStep(in_place, last.shape, filling), sweeps=sweeps)
        self._add_step(BANDS, strips, _PlacedStep(padded_axis, last.shape, filtering))

    def _add_step(
        self,
        operand: int,
        strips: _Strips,
        placed: _PlacedStep,
        *,
        target_spacing: int | None = None,
        sweeps: Sequence[Sweep] | None = None,
    ) -> None:
        """Add one step. By default its target rows have no gaps, and its sweeps are chosen."""
        axis, shape, applications = placed
        is_first = axis is strips.level[0]
        lines_per_strip_row = 0 if is_first else math.prod(shape[1 : axis.dim])
        lines_per_item = 1 if is_first else strips.tallest * lines_per_strip_row

        step = Step(
            operand,
            axis._replace(dim=-1),  # Steps that differ only in their dim can share a stencil.
            columns=math.prod(shape[axis.dim :][1:]),
            lines=self._items_per_task * lines_per_item,
            is_cut=is_first and strips.are_several,
            feeds_strip=is_first and len(strips.level) > 1,
            cold_sources=any(_has_tensor(arrays.sources) for arrays in applications),
            cold_targets=any(_has_tensor(arrays.targets) for arrays in applications),
        )
        if sweeps is None:
            sweeps = choose_sweeps(step, self._builder.lanes, self._builder.lane_capacity)
        if target_spacing is None:
            target_spacing = step.columns
        if is_first:
            applications = [_from_top_of_item(arrays, target_spacing) for arrays in applications]

        self._builder.add_step(
            step,
            sweeps,
            applications,
            lines_per_strip_row=lines_per_strip_row,
            target_spacing=target_spacing,
        )


def _has_tensor(arrays: list[ArrayRef]) -> bool:
    """Whether any of the arrays lies outside scratch memory."""
    return any(array.base != SCRATCH_BASE for array in arrays)


def _from_top_of_item(arrays: StepArrays, target_spacing: int) -> StepArrays:
    """Make the targets start where the item's first row would be, and not at the strip's.

    Along the first axis, that is where blocks count their rows from.
    """
    targets = [array._replace(per_row=array.per_row - target_spacing) for array in arrays.targets]
    return StepArrays(arrays.sources, targets)


def _in_memory_order(level: Level, bands: list[ArrayRef]) -> tuple[Level, list[ArrayRef]]:
    """Sort a level's axes from the outermost dim in, and list its bands as those axes would."""
    order = sorted(range(len(level)), key=lambda i: level[i].dim)
    numbers = np.arange(len(bands)).reshape([axis.bands for axis in level], order="F")
    sorted_numbers = numbers.transpose(order).ravel(order="F")
    return tuple(level[i] for i in order), [bands[number] for number in sorted_numbers]
