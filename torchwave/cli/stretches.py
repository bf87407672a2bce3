"""Long *stretches* of the files that ``learn`` reads, for `torchwave.learn_transform`.

That function tries many bands and levels, and draws its own crops. So it gets whole files, or as
much of each as the memory allows, and not the small patches to which one bank is fitted.
"""

import math
from collections.abc import Collection
from pathlib import Path

import torch
from torch import Tensor

from torchwave.cli.patches import cut_block

_TOTAL_NUMBERS = 2**24  # In all stretches together, which is as much as `learn_transform` reads.
_MOST_FILES = 256
_LONGEST_SIDE_BY_DIMS = {1: 2**16, 2: 256, 3: 40}  # Of the pieces of a file that is too large.

# Channels whose spreads differ by more than this factor probably measure unlike things.
_MOST_SPREAD_RATIO = 10


class Stretches:
    """A random choice of the files that are offered, each as ``[count, channels, *sizes]``."""

    def __init__(self, file_count: int, seed: int) -> None:
        self._numbers_per_file = _TOTAL_NUMBERS // min(file_count, _MOST_FILES)
        self._generator = torch.Generator().manual_seed(seed)
        self._offers = 0
        self._files: list[tuple[Path, Tensor]] = []

    def offer(self, path: Path, signals: Tensor) -> None:
        """Give a file's signals ``[channels, count, *sizes]`` the same chance as all others."""
        self._offers += 1
        place = len(self._files)
        if place == _MOST_FILES:
            place = int(torch.randint(self._offers, (), generator=self._generator))

        if place < _MOST_FILES:
            part = self._part_of(signals.transpose(0, 1))
            self._files[place : place + 1] = [(path, _standardise(part))]

    def batches(self, paths: Collection[Path]) -> list[Tensor]:
        """The stretches of these files. Channels stay together only if a rotation may suit them."""
        batches = [batch for path, batch in self._files if path in paths]
        channel_counts = {batch.shape[1] for batch in batches}
        if len(channel_counts) == 1 and _are_channels_alike(batches):
            return batches
        return [batch.flatten(0, 1)[:, None] for batch in batches]

    def _part_of(self, batch: Tensor) -> Tensor:
        """All of a file, or pieces from all over it that do not overlap."""
        if batch.numel() <= self._numbers_per_file:
            return batch

        count, channels, *sizes = batch.shape
        sides = [min(size, _LONGEST_SIDE_BY_DIMS[len(sizes)]) for size in sizes]
        grid = [count, *[size // side for size, side in zip(sizes, sides, strict=True)]]
        wanted = max(self._numbers_per_file // (channels * math.prod(sides)), 1)
        chosen = torch.randperm(math.prod(grid), generator=self._generator)[:wanted]

        pieces = []
        for index, *cell in torch.stack(torch.unravel_index(chosen, grid), 1).tolist():
            corner = [place * side for place, side in zip(cell, sides, strict=True)]
            pieces.append(cut_block(batch[index], corner, sides))
        return torch.stack(pieces)


def _standardise(batch: Tensor) -> Tensor:
    """Take out each signal's mean, and scale all alike, so that files count alike."""
    # The largest magnitude goes first, as that of a float64 may have no square.
    batch = batch.double() / batch.abs().max().double().clamp(min=1e-300)
    batch -= batch.mean(tuple(range(2, batch.ndim)), keepdim=True)
    return (batch / batch.square().mean().sqrt().clamp(min=1e-300)).float()


def _are_channels_alike(batches: list[Tensor]) -> bool:
    energies = [batch.transpose(0, 1).flatten(1).square().mean(1) for batch in batches]
    spreads = torch.stack(energies).mean(0).sqrt()
    return bool(spreads.max() <= _MOST_SPREAD_RATIO * spreads.min())
