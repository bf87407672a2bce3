"""Taking the nodes of a packet tree out of the tensors that hold them.

A tree can have thousands of nodes, and a tensor for each would cost as many calls. So nodes of one
depth and one shape are stacked in a *block*, of which each is a *row*. The functions here find the
rows of some nodes, and copy as little as they can. `packet_paths` explains how nodes are numbered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.packet_paths import Ints, Nodes
from torchwave.runtime.caching import constant_cache

# Nodes of one depth, and the tensor that has them along its first dim.
Block = tuple[Nodes, Tensor]

# Indices along the first dim of a tensor. An empty tuple stands for all of them, in their order.
Rows = tuple[int, ...]
ALL_ROWS: Rows = ()


class Pick(NamedTuple):
    """Some rows of one block."""

    block: int  # The block's index among those that were searched.
    rows: Rows


class Selection(NamedTuple):
    """Where to find some nodes."""

    picks: tuple[Pick, ...]
    missing: int  # The number of nodes that no block holds.
    order: Rows  # This takes the picked nodes, and then the missing ones, to the wanted order.


@constant_cache
def find_nodes(held: tuple[Nodes, ...], wanted: Nodes) -> Selection:
    """Look for nodes in blocks that hold the nodes ``held``. The first block to have one counts."""
    numbers = np.array(wanted)
    picks = []

    # These are positions in `wanted`: those that each pick fills, and those that none has filled.
    filled = []
    unfilled = np.arange(len(numbers))

    for block, nodes in enumerate(held):
        _, rows, hits = np.intersect1d(
            nodes, numbers[unfilled], assume_unique=True, return_indices=True
        )
        if len(rows) == 0:
            continue

        # Rows that are taken in the wanted order often need no second copy to sort them.
        wanted_order = hits.argsort()
        picks.append(Pick(block, _as_rows(rows[wanted_order], len(nodes))))
        filled.append(unfilled[hits[wanted_order]])
        unfilled = np.delete(unfilled, hits)

    order = np.concatenate([*filled, unfilled]).argsort()
    return Selection(tuple(picks), missing=len(unfilled), order=_as_rows(order, len(numbers)))


def gather_nodes(
    blocks: Sequence[Block], nodes: Nodes, dims: Sequence[int], sizes: list[int]
) -> Tensor:
    """Stack some nodes along a first dim, with zeros for those that no block holds.

    Each node is cut, or padded with zeros, to ``sizes`` along ``dims``.
    """
    held = tuple(block_nodes for block_nodes, _ in blocks)
    selection = find_nodes(held, nodes)

    pieces = []
    for pick in selection.picks:
        _, tensor = blocks[pick.block]
        pieces.append(resize_band(take_rows(tensor, pick.rows), dims, sizes))

    if selection.missing > 0:
        _, like = blocks[0]
        shape = resize_shape([selection.missing, *like.shape[1:]], dims, sizes)
        pieces.append(like.new_zeros(shape))

    return take_rows(join_rows(pieces), selection.order)


def take_rows(tensor: Tensor, rows: Rows) -> Tensor:
    """Index the first dim of ``tensor``. One row, or `ALL_ROWS`, is taken without a copy."""
    if not rows:
        return tensor
    if len(rows) == 1:
        return tensor.narrow(0, rows[0], 1)
    return tensor.index_select(0, torch.tensor(rows, device=tensor.device))


def join_rows(pieces: list[Tensor]) -> Tensor:
    """Concatenate tensors along their first dim. A single one is not copied."""
    if len(pieces) == 1:
        return pieces[0]
    return torch.cat(pieces)


def _as_rows(indices: Ints, count: int) -> Rows:
    """Write indices into ``count`` rows as a tuple, which is `ALL_ROWS` if they change nothing."""
    if np.array_equal(indices, np.arange(count)):
        return ALL_ROWS
    return tuple(indices.tolist())
