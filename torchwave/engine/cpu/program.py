"""The tables that the interpreter follows, and the entering of sweeps into them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchwave.engine.cpu.linking import address_of
from torchwave.engine.cpu.stencil import Block
from torchwave.engine.cpu.ways import ACROSS, FOLDED, ZIPPED, Step, Sweep, Window
from torchwave.engine.form import WEIGHTS


def _table(fields: Sequence[str]) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields], align=True)


class Slot(NamedTuple):
    """An array, at ``addresses[buffer] + offset + item * per_item + first row * per_row``."""

    buffer: int
    offset: int = 0
    per_item: int = 0
    per_row: int = 0


# Strip s covers the output rows from s * height - phase on, and is made by sweeps[start:stop].
_LEVEL = "start stop rows height phase strips"
# blocks[start:stop] take arrays [lines, rows_in, inner] to arrays [lines, rows_out, inner], whose
# rows lie `apart`. Lines are counted per row of the strip, or are 0 along the first axis. A lane
# takes `share` units. A strip with fewer than `least` sites borrows some, and writes them again.
_SWEEP = (
    "slots arrays lines inner apart rows_in rows_out kernel way summing share least start stop "
    "windows window_count"
)
_BLOCK = "places reads writes weights row sites read_step write_step cold_reads cold_writes"
_PLACE = "array row"


class Program(NamedTuple):
    """The tables, and how items are dealt into tasks."""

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


class Draft:
    """A program that is being written, for tensors of the NumPy type ``scalar``."""

    def __init__(self, scalar: type, lanes: int, budget: int) -> None:
        self.scalar, self.lanes, self.budget = scalar, lanes, budget
        self.matrices: list[Block] = []
        self.buffer = 0  # The most elements that are transposed at a time.
        self._levels: list[tuple[int, ...]] = []
        self._sweeps: list[tuple[int, ...]] = []
        self._slots: list[Slot] = []
        self._windows: list[Window] = []
        self._blocks: list[tuple[int, ...]] = []
        self._places: list[NDArray[np.int64]] = []
        self._placed = self._weighed = self._closed = 0

    def add_step(
        self,
        step: Step,
        sweeps: Sequence[Sweep],
        uses: Sequence[list[Slot]],
        lines: int,
        apart: int,
    ) -> None:
        """All ``sweeps`` on each of ``uses``, which lists its sources and then its targets."""
        entered = [self._enter(step, sweep) for sweep in sweeps if sweep.blocks]
        sizes = [size for _, size in step.ends]
        for slots in uses:
            common = len(self._slots), len(slots), lines, step.inner, apart, *sizes
            self._sweeps += [(*common, *rest) for rest in entered]
            self._slots += slots

    def close_level(self, rows: int, height: int, phase: int) -> None:
        """Make a level of the steps that were added since the last."""
        start, self._closed = self._closed, len(self._sweeps)
        strips = -(-(rows + phase) // height)
        self._levels.append((start, self._closed, rows, height, phase, strips))

    def finished(self, run: int, group: int, parts: int) -> Program:
        """The program. An item is cut into no more ``parts`` than it has strips."""
        levels = np.array(self._levels, _table(_LEVEL.split()))
        sweeps = np.array(self._sweeps, _table(_SWEEP.split()))
        return Program(
            levels,
            sweeps,
            np.array(self._slots, _table(Slot._fields)),
            np.array(self._windows, _table(Window._fields)),
            np.array(self._blocks, _table(_BLOCK.split())),
            np.concatenate(self._places).view(_table(_PLACE.split())).ravel(),
            run,
            group,
            min(parts, int(levels["strips"][0])),
            arrays=int(sweeps["arrays"].max()),
            weights=self._weighed,
        )

    def _enter(self, step: Step, sweep: Sweep) -> tuple[int, ...]:
        """Enter a sweep's blocks and windows, and return its row in the table from `kernel` on."""
        (way, blocks, windows), share, summing = sweep, 0, step.task == WEIGHTS
        if windows:
            unit = sum(window.pace for window in windows if not window.written) * step.inner
            # Segments overlap by a filter's length, which should be the lesser part of them.
            share = max(self.budget // unit, 2 * (windows[0].reach // windows[0].pace - 1), 1)
            rows = sum((share - 1) * window.pace + window.reach for window in windows)
            self.buffer = max(self.buffer, rows * step.inner * self.lanes)
        start, first = len(self._blocks), len(self._windows)
        for block in blocks:
            self._enter_block(step, sweep, block)
        self._windows += windows
        least = self.lanes if way in (FOLDED, ZIPPED) and not summing else 0
        kernel = address_of(self.scalar, way, summing)
        return kernel, way, summing, share, least, start, len(self._blocks), first, len(windows)

    def _enter_block(self, step: Step, sweep: Sweep, block: Block) -> None:
        cold, sources = [0, 0], step.ends[0][0]
        if block.sites > 1 and len(block.reads) and not sweep.windows:
            block = _newest_last(block)
            newest = 1 if sweep.way == FOLDED else min(block.read_step, block.reach) * sources
            cold = [step.cold[0] * newest, step.cold[1]]
        if sweep.way == FOLDED:  # A term is two adjacent samples, and has the weights of both.
            block = block._replace(reads=block.reads[::2])
        elif sweep.way == ACROSS:
            index, scale = (_by_registers(x, self.lanes) for x in (block.index, block.scale))
            block = block._replace(index=index, scale=scale)
        else:
            block = block._replace(index=block.index.repeat(2, 1), scale=block.scale.repeat(2, 1))
        self.matrices.append(block)
        counts = len(block.reads), len(block.writes)
        pattern = block.writes[0, 1], block.sites, block.read_step, block.write_step
        self._blocks.append((self._placed, *counts, self._weighed, *pattern, *cold))
        self._places += [block.reads, block.writes + np.array([sources, 0])]
        self._placed += sum(counts)
        self._weighed += block.index.size


def _by_registers(matrix: NDArray[np.int64], lanes: int) -> NDArray[np.int64]:
    """``[outputs, terms]`` as ``[registers, terms, lanes]``, with zeros in the idle lanes."""
    whole = np.pad(matrix, [(0, -len(matrix) % lanes), (0, 0)])
    return whole.reshape(-1, lanes, matrix.shape[1]).transpose(0, 2, 1)


def _newest_last(block: Block) -> Block:
    """The terms row by row, so that the last are those which the site before did not read."""
    order = np.arange(len(block.reads)).reshape(-1, block.reach).T.ravel()
    return block._replace(
        reads=block.reads[order], index=block.index[:, order], scale=block.scale[:, order]
    )
