"""Margins beside the rows of scratch memory, so that the last step of a level has no edges.

Along the last dim an edge is filtered one lane at a time, with all its taps. It is cheaper to copy
a few samples beyond each end of a row, and then to treat the whole row as interior. That needs room
beside the row, which there is when the step before has just written it to scratch memory.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch

from torchwave.engine.boundary import boundary_of, extension
from torchwave.engine.cpu.entries import Ints
from torchwave.engine.cpu.stencil import Block, row_refs
from torchwave.engine.form import Axis, Level


class Margins(NamedTuple):
    """How to pad rows. In a padded row, the samples start at the original step's ``offset``."""

    padded_axis: Axis  # The step on the padded rows, whose length is its `size`.
    blocks: list[Block]  # Each copies its reads to its writes, or writes zeros if it has no reads.


# The kernels take no filter whose margins need more than 128 KiB, so this keeps at most 8 MiB.
@functools.lru_cache(64)
def margins_for(level: Level, lanes: int) -> Margins | None:
    """The margins for the last step of a level of analysis, or `None` if it cannot have any."""
    if not _can_have_margins(level, lanes):
        return None

    axis = level[-1]
    in_margins = np.r_[: axis.offset, axis.offset + axis.size : axis.span]
    ((samples, weights),) = extension(axis, torch.from_numpy(in_margins - axis.offset))
    is_copy = weights.numpy() != 0

    copies = _copy_block(samples.numpy()[is_copy] + axis.offset, in_margins[is_copy])
    zeros = _copy_block(np.zeros(0, np.int64), in_margins[~is_copy])

    padded_size = -(-max(axis.span, axis.offset + axis.size) // lanes) * lanes
    return Margins(
        padded_axis=axis._replace(size=padded_size, offset=0, mode="zero"),
        blocks=[block for block in (copies, zeros) if len(block.writes)],
    )


def _can_have_margins(level: Level, lanes: int) -> bool:
    """Whether the last step but one can write rows with gaps, and the last can gain from them."""
    if [axis.dim for axis in level[-2:]] != [-2, -1]:
        return False

    # Rows cannot have gaps where they join into one, as at stride 1, or where they are transposed,
    # as when they are narrower than a register.
    before, last = level[-2:]
    if before.stride == 1 or last.size < lanes:
        return False
    return last.stride == 2 and last.coefficients >= lanes and boundary_of(last.mode).only_copies


def _copy_block(sources: Ints, targets: Ints) -> Block:
    """A block for `kernels.fill_margins`, which has no weights."""
    no_weights = np.zeros((0, 0), np.int64)
    return Block(
        reads=row_refs(0, sources), writes=row_refs(0, targets), index=no_weights, scale=no_weights
    )
