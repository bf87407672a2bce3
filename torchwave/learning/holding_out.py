"""Choosing the part of the data that training never sees.

It has to be like the data to come. Of many signals, those that are held out show what other signals
will do. A single image changes from one side to the other, so its pieces come from all over it.
"""

import itertools
import math

import torch
from torch import Tensor

HELD_OUT_ONE_IN = 4

# A piece has at least this size along each dim that is cut: in one dim, in two, and in more. Its
# ends would else count for much more than those of a whole signal.
_SHORTEST_PIECES = (4096, 128, 32)
_FEWEST_PIECES = 6  # Of fewer, only one would be held out.


def hold_out(tiles: Tensor, fewest_tiles: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Divide ``[tiles, channels, *sizes]`` into the part to train on and the part to judge by.

    ``fewest_tiles`` is the least number on any rank, so that all ranks get parts of the same sizes.
    """
    if fewest_tiles >= HELD_OUT_ONE_IN:
        return _split_off_end(tiles, dim=0)

    sizes = list(tiles.shape[2:])
    shortest = _SHORTEST_PIECES[min(len(sizes), len(_SHORTEST_PIECES)) - 1]
    counts = [max(size // shortest, 1) for size in sizes]
    if fewest_tiles * math.prod(counts) >= _FEWEST_PIECES:
        return _split_evenly(_cut_into_pieces(tiles, counts), generator)

    return _split_off_end(tiles, dim=2 + sizes.index(max(sizes)))


def _held_out_count(count: int) -> int:
    return max(round(count / HELD_OUT_ONE_IN), 1)


def _split_off_end(tiles: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    held_out = _held_out_count(tiles.shape[dim])
    first, last = tiles.split([tiles.shape[dim] - held_out, held_out], dim)
    return first.contiguous(), last.contiguous()


def _cut_into_pieces(tiles: Tensor, counts: list[int]) -> Tensor:
    """Cut each tile into so many pieces along each dim. They are listed along its longest dim."""
    pieces = list(tiles.unbind())
    for index in sorted(range(len(counts)), key=lambda index: -counts[index]):
        size = tiles.shape[2 + index] // counts[index]
        parts = [piece.split(size, 1 + index)[: counts[index]] for piece in pieces]
        pieces = list(itertools.chain.from_iterable(parts))
    return torch.stack(pieces)


def _split_evenly(pieces: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Hold out one piece, at random, of each run of neighbours."""
    runs = torch.arange(len(pieces), device="cpu").tensor_split(_held_out_count(len(pieces)))
    is_held_out = torch.zeros(len(pieces), dtype=torch.bool, device="cpu")
    for run in runs:
        is_held_out[run[torch.randint(len(run), (), generator=generator, device="cpu")]] = True

    is_held_out = is_held_out.to(pieces.device)
    return pieces[~is_held_out], pieces[is_held_out]
