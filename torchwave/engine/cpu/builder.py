"""Writing sweeps into the tables of a `program`, with their weights in the order of the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.entries import Ints
from torchwave.engine.cpu.linking import kernel_pointer
from torchwave.engine.cpu.program import (
    ArrayRef,
    BlockRecord,
    LevelRecord,
    Program,
    RowRef,
    SweepRecord,
    record_dtype,
)
from torchwave.engine.cpu.stencil import Block
from torchwave.engine.cpu.strategies import DECIMATE, INTERLEAVE, OUTPUTS, Step, Sweep, Window
from torchwave.engine.form import WEIGHTS


class StepArrays(NamedTuple):
    """The arrays of one application of a step. A later step of a level has several of those."""

    sources: list[ArrayRef]
    targets: list[ArrayRef]


class ProgramBuilder:
    """A program that is being written: add the steps of a level, close it, and so on.

    Args:
        element: The NumPy type of the tensors' elements.
        lanes: The lanes of a register.
        lane_capacity: The elements that a lane of the transposed buffer should hold.

    Attributes:
        matrices: The blocks so far, with their weights laid out as the kernels read them.
        transposed_size: The elements that the transposed buffer needs so far.
    """

    def __init__(self, element: type, lanes: int, lane_capacity: int) -> None:
        self.element = element
        self.lanes = lanes
        self.lane_capacity = lane_capacity
        self.matrices: list[Block] = []
        self.transposed_size = 0

        self._levels: list[LevelRecord] = []
        self._sweeps: list[SweepRecord] = []
        self._arrays: list[ArrayRef] = []
        self._windows: list[Window] = []
        self._blocks: list[BlockRecord] = []
        self._row_refs: list[Ints] = []
        self._row_ref_count = 0
        self._weight_count = 0

    def add_step(
        self,
        step: Step,
        sweeps: Sequence[Sweep],
        applications: Sequence[StepArrays],
        *,
        lines_per_strip_row: int,
        target_spacing: int,
    ) -> None:
        """Add the sweeps of a step once for each application. All those share the same blocks."""
        records = [
            self._add_blocks(step, sweep, lines_per_strip_row, target_spacing)
            for sweep in sweeps
            if sweep.blocks
        ]
        for sources, targets in applications:
            first = len(self._arrays)
            self._arrays += sources + targets
            stop = len(self._arrays)
            self._sweeps += [
                record._replace(first_array=first, stop_array=stop) for record in records
            ]

    def close_level(self, rows: int, height: int, shift: int) -> None:
        """Make a level of the steps that were added since the last level."""
        level = LevelRecord(
            first_sweep=self._levels[-1].stop_sweep if self._levels else 0,
            stop_sweep=len(self._sweeps),
            rows=rows,
            height=height,
            shift=shift,
            strips=-(-(rows + shift) // height),
        )
        self._levels.append(level)

    def build(self, items_per_channel: int, items_per_task: int, parts_per_item: int) -> Program:
        """The finished program. An item is cut into no more parts than it has strips."""
        max_arrays = max(sweep.stop_array - sweep.first_array for sweep in self._sweeps)
        max_terms = max(block.terms for block in self._blocks)
        max_outputs = max(block.outputs for block in self._blocks)
        return Program(
            levels=np.array(self._levels, record_dtype(LevelRecord)),
            sweeps=np.array(self._sweeps, record_dtype(SweepRecord)),
            arrays=np.array(self._arrays, record_dtype(ArrayRef)),
            windows=np.array(self._windows, record_dtype(Window)),
            blocks=np.array(self._blocks, record_dtype(BlockRecord)),
            row_refs=np.concatenate(self._row_refs).view(record_dtype(RowRef)).ravel(),
            items_per_channel=items_per_channel,
            items_per_task=items_per_task,
            parts_per_item=min(parts_per_item, self._levels[0].strips),
            weights_per_channel=self._weight_count,
            max_arrays=max_arrays,
            max_terms=max_terms,
            address_count=2 * max_arrays + max_terms + max_outputs,
        )

    def _add_blocks(
        self, step: Step, sweep: Sweep, lines_per_strip_row: int, target_spacing: int
    ) -> SweepRecord:
        """Add a sweep's blocks and windows, and return its record, which has no arrays yet."""
        first_block = len(self._blocks)
        for block in sweep.blocks:
            self._add_block(step, sweep, block)

        first_window = len(self._windows)
        self._windows += sweep.windows
        units_per_lane = self._reserve_buffer(step, sweep.windows) if sweep.windows else 0

        sources, targets = step.sides
        correlates = step.operand == WEIGHTS
        needs_whole_register = sweep.strategy in (DECIMATE, INTERLEAVE) and not correlates
        return SweepRecord(
            first_array=0,
            stop_array=0,
            first_block=first_block,
            stop_block=len(self._blocks),
            first_window=first_window,
            stop_window=len(self._windows),
            lines_per_strip_row=lines_per_strip_row,
            rows_in=sources.rows,
            rows_out=targets.rows,
            columns=step.columns,
            target_spacing=target_spacing,
            strategy=sweep.strategy,
            kernel=kernel_pointer(self.element, sweep.strategy, correlates=correlates),
            correlates=correlates,
            units_per_lane=units_per_lane,
            min_sites=self.lanes if needs_whole_register else 0,
        )

    def _reserve_buffer(self, step: Step, windows: Sequence[Window]) -> int:
        """Make the transposed buffer large enough for these windows. Return a lane's units."""
        rows_per_unit = sum(window.stride for window in windows if not window.is_target)
        units_that_fit = self.lane_capacity // (rows_per_unit * step.columns)

        # Adjacent segments overlap by a filter's length, which should be the lesser part of them.
        overlap = windows[0].span // windows[0].stride - 1
        units = max(units_that_fit, 2 * overlap, 1)

        rows = sum((units - 1) * window.stride + window.span for window in windows)
        self.transposed_size = max(self.transposed_size, rows * step.columns * self.lanes)
        return units

    def _add_block(self, step: Step, sweep: Sweep, block: Block) -> None:
        sources, _ = step.sides

        # Prefetching pays only where a block moves along the arrays themselves.
        prefetches = block.sites > 1 and len(block.reads) > 0 and not sweep.windows
        cold_terms = 0
        if prefetches:
            block = _order_terms_by_row(block)
            if step.cold_sources:
                cold_terms = _new_terms_per_site(block, sweep.strategy, sources.arrays)

        block = _lay_out_weights(block, sweep.strategy, self.lanes)
        record = BlockRecord(
            first_row_ref=self._row_ref_count,
            terms=len(block.reads),
            outputs=len(block.writes),
            first_weight=self._weight_count,
            output_row=block.writes[0, 1],
            sites=block.sites,
            read_step=block.read_step,
            write_step=block.write_step,
            cold_terms=cold_terms,
            cold_outputs=prefetches and step.cold_targets,
        )
        self._blocks.append(record)

        # Among the arrays of a sweep, the targets are numbered after the sources.
        self._row_refs += [block.reads, block.writes + np.array([sources.arrays, 0])]
        self._row_ref_count += record.terms + record.outputs
        self.matrices.append(block)
        self._weight_count += block.index.size


def _order_terms_by_row(block: Block) -> Block:
    """List the terms row by row, and not array by array, so that a site's new rows come last."""
    order = np.arange(len(block.reads)).reshape(-1, block.span).T.ravel()
    return block._replace(
        reads=block.reads[order], index=block.index[:, order], scale=block.scale[:, order]
    )


def _new_terms_per_site(block: Block, strategy: int, sources: int) -> int:
    """How many of a site's terms the site before it did not read."""
    if strategy == DECIMATE:  # The two new samples are one term.
        return 1
    return min(block.read_step, block.span) * sources


def _lay_out_weights(block: Block, strategy: int, lanes: int) -> Block:
    """Arrange a block's weights as the kernel of this strategy reads them."""
    if strategy == DECIMATE:  # A term is two adjacent samples, whose weights make its pair.
        return block._replace(reads=block.reads[::2])

    if strategy == OUTPUTS:
        index = _outputs_in_lanes(block.index, lanes)
        scale = _outputs_in_lanes(block.scale, lanes)
    else:  # The even lanes and the odd ones have the same weight.
        index = block.index.repeat(2, axis=1)
        scale = block.scale.repeat(2, axis=1)
    return block._replace(index=index, scale=scale)


def _outputs_in_lanes(matrix: NDArray[np.int64], lanes: int) -> NDArray[np.int64]:
    """Rearrange ``[outputs, terms]`` as ``[registers, terms, lanes]``. Idle lanes get zeros."""
    outputs, terms = matrix.shape
    padded = np.pad(matrix, [(0, -outputs % lanes), (0, 0)])
    return padded.reshape(-1, lanes, terms).transpose(0, 2, 1)
