"""Margins beside the rows of scratch memory, so that the last step of a level has no edges.

Along the last dim an edge is filtered one lane at a time, with all its taps. It is cheaper to copy
a few samples beyond each end of a row, and then to treat the whole row as interior.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch

from torchwave.engine.boundary import boundary_of, extension
from torchwave.engine.cpu.stencil import Block, places
from torchwave.engine.form import Axis, Level


class Margins(NamedTuple):
    """Rows that are wider than their samples, which start at the step's own ``offset``."""

    axis: Axis  # The step on the wider rows.
    blocks: list[Block]  # Each copies its reads to its writes, or writes zeros if it has none.


@functools.lru_cache(256)
def margins_for(level: Level, lanes: int) -> Margins | None:
    """Those of a level of analysis, if its last two steps can write and read such rows."""
    axis = level[-1]
    if [step.dim for step in level[-2:]] != [-2, -1] or level[-2].stride == 1:
        return None
    if (
        axis.stride != 2
        or not boundary_of(axis.mode).only_copies
        or min(axis.size, axis.coefficients) < lanes
    ):
        return None
    width = -(-max(axis.span, axis.offset + axis.size) // lanes) * lanes
    outside = np.r_[: axis.offset, axis.offset + axis.size : axis.span]
    ((samples, weights),) = extension(axis, torch.from_numpy(outside - axis.offset))
    copied, nothing = weights.numpy() != 0, np.zeros((0, 0), np.int64)
    pairs = [(samples.numpy()[copied] + axis.offset, copied), (outside[:0], ~copied)]
    blocks = [
        Block(places(0, sources), places(0, outside[chosen]), nothing, nothing)
        for sources, chosen in pairs
        if chosen.any()
    ]
    return Margins(axis._replace(size=width, offset=0, mode="zero"), blocks)
