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

# A tile is silent if it varies by less than this share of what the loudest does. The squares of
# such a tile would underflow.
_SILENCE = 1e-12


def hold_out(
    name: str, tiles: Tensor, owners: Tensor, fewest_tiles: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Divide the tiles into the part to train on and the part to judge by.

    Args:
        name: That of the argument with the data, for the error if a part would be silent.
        tiles: ``[tiles, channels, *sizes]``, of which none is silent.
        owners: For each tile the number of its signal, in rising order.
        fewest_tiles: The least number of tiles on any rank. With it, all get parts of equal sizes.
        generator: The source of random choices.
    """
    if fewest_tiles >= HELD_OUT_ONE_IN:
        return _split_off_last_tiles(tiles, owners)

    sizes = list(tiles.shape[2:])
    shortest = _SHORTEST_PIECES[min(len(sizes), len(_SHORTEST_PIECES)) - 1]
    counts = [max(size // shortest, 1) for size in sizes]
    if fewest_tiles * math.prod(counts) >= _FEWEST_PIECES:
        pieces = _cut_into_pieces(tiles, counts)
        choices = [_split_evenly(pieces[~is_silent(pieces)], generator)]
    else:
        choices = _splits_at_either_end(tiles, dim=2 + sizes.index(max(sizes)))

    for training, held_out in choices:
        if not is_silent(training, tiles).all() and not is_silent(held_out, tiles).all():
            return training, held_out
    raise ValueError(
        f"too little data: {name} is constant but for one short stretch, so that nothing can be "
        "held out; give more of it, or cut the constant parts off"
    )


def is_silent(tiles: Tensor, among: Tensor | None = None) -> Tensor:
    """For each tile, whether it is all but constant beside the loudest of ``among``, or of all."""
    variations = _variations(tiles)
    loudest = (variations if among is None else _variations(among)).max()
    return variations <= _SILENCE * loudest


def interleave(tiles: Tensor, owners: Tensor) -> Tensor:
    """Put the first tile of each signal first, then the second of each, and so on."""
    turns = torch.arange(len(owners), device="cpu") - torch.searchsorted(owners, owners)
    return tiles[turns.argsort(stable=True).to(tiles.device)]


def _variations(tiles: Tensor) -> Tensor:
    rows = tiles.flatten(2)
    return (rows - rows[..., :1]).abs().amax((1, 2))


def _held_out_count(count: int) -> int:
    return max(round(count / HELD_OUT_ONE_IN), 1)


def _split_off_last_tiles(tiles: Tensor, owners: Tensor) -> tuple[Tensor, Tensor]:
    """Hold out the last quarter. Of several signals, none has tiles in both parts."""
    border = len(tiles) - _held_out_count(len(tiles))
    if len(owners.unique()) >= HELD_OUT_ONE_IN:
        signal_starts = owners.diff().nonzero().flatten() + 1
        border = int(signal_starts[(signal_starts - border).abs().argmin()])

    training = interleave(tiles[:border], owners[:border])
    return training, interleave(tiles[border:], owners[border:])


def _splits_at_either_end(tiles: Tensor, dim: int) -> list[tuple[Tensor, Tensor]]:
    """The two parts if the end of each tile is held out, and those if its beginning is."""
    held_out = _held_out_count(tiles.shape[dim])
    kept = tiles.shape[dim] - held_out
    return [
        (tiles.narrow(dim, 0, kept), tiles.narrow(dim, kept, held_out)),
        (tiles.narrow(dim, held_out, kept), tiles.narrow(dim, 0, held_out)),
    ]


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
