"""The transforms that can learn, each as it starts, and how each is trained.

No one family suits all data:

- *Lifting* banks, one for each level, take on the shape of a pulse that recurs, like a heartbeat.
- *Lattice* banks do the same, and stay orthogonal.
- A *lapped* bank of a dozen bands or so fits the stripes of a regular texture.
- A *cosine* bank of up to hundreds of bands resolves tones. Only its window learns.

The last two make one level, and a named wavelet goes on from its lowpass.
"""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from torchwave.catalog.per_level import PerLevel
from torchwave.nn.banks.lapped import LappedBank
from torchwave.nn.banks.lattice import LatticeBank
from torchwave.nn.banks.lifting import LiftingBank
from torchwave.nn.banks.modulated import CosineModulatedBank
from torchwave.nn.learned.transform import LearnedTransform

_LAPPED_BANDS = (4, 8, 16, 32)
_COSINE_BANDS = (8, 16, 32, 64, 128, 256, 512)
_MOST_BANDS = 1024  # In one level, over all its dims.
_FEWEST_BLOCKS = 4  # In a signal, along each dim.

_LIFTING_WIDTH = 14  # The taps in each of the four steps.
_LATTICE_START = "sym10"

# Over all dims and levels. Each costs time at every step, and deep levels have little data.
_MOST_LEARNED_BANKS = 8
_SHORTEST_LEARNED_BAND = 16


class Family(NamedTuple):
    """How the candidates of one family are raced."""

    lr: float  # The highest learning rate of its banks.
    entrants: int  # How many of its sizes get a trial.
    hope: float  # The most dB that learning may gain it.
    trial: float = 0.1  # The length of a trial, as a share of the winner's steps.


FAMILIES = {
    "named": Family(lr=0.0, entrants=1, hope=math.inf),  # Only a rotation of the channels learns.
    "lifting": Family(lr=0.007, entrants=1, hope=6.0),
    "lattice": Family(lr=0.02, entrants=1, hope=5.0),
    "cosine": Family(lr=0.02, entrants=1, hope=1.0),
    # It learns slowly, in cheap steps. A short trial would always favour the fewest bands.
    "lapped": Family(lr=0.01, entrants=3, hope=3.0, trial=0.4),
}


@dataclasses.dataclass
class Candidate:
    """A transform in the race, and its scores so far."""

    family: str
    name: str
    transform: LearnedTransform
    before: float = -math.inf
    after: float | None = None
    steps: int = 0

    @property
    def score(self) -> float:
        """Its latest score."""
        return self.before if self.after is None else self.after


def learnable_candidates(
    sizes: Sequence[int], level: int, dtype: torch.dtype, *, orthogonal: bool
) -> list[Candidate]:
    """The candidates for signals of these sizes, on the CPU. ``level`` suits a named wavelet."""
    dims = tuple(range(-len(sizes), 0))
    candidates = []

    if not orthogonal:
        lifting = LiftingBank.from_bank("bior4.4", width=_LIFTING_WIDTH, dtype=dtype)
        transform = _bank_for_each_level(lifting, "bior4.4", level, sizes)
        candidates.append(Candidate("lifting", "a lifting bank for each level", transform))

    lattice = LatticeBank.from_bank(_LATTICE_START, dtype=dtype)
    transform = _bank_for_each_level(lattice, "sym4", level, sizes)
    candidates.append(Candidate("lattice", "a lattice bank for each level", transform))

    for bands in _fitting_band_counts(_LAPPED_BANDS, sizes):
        transform = _many_bands_first(LappedBank(bands, dtype=dtype), level, dims)
        candidates.append(Candidate("lapped", f"a lapped bank of {bands} bands", transform))

    for bands in _fitting_band_counts(_COSINE_BANDS, sizes):
        # It starts as the MDCT, whose window of two blocks is too short to have much to learn.
        cosine = CosineModulatedBank(bands, 4 * bands, vanishing_moments=0, dtype=dtype)
        transform = _many_bands_first(cosine, level, dims)
        candidates.append(Candidate("cosine", f"a cosine bank of {bands} bands", transform))
    return candidates


def _bank_for_each_level(
    start: torch.nn.Module, deeper: str, level: int, sizes: Sequence[int]
) -> LearnedTransform:
    """A copy of ``start`` for each dim and each of the first levels, and then a named wavelet."""
    dims = tuple(range(-len(sizes), 0))
    most_learned = max(_MOST_LEARNED_BANKS // len(dims), 1)

    # Learned banks still gain at levels at which a named wavelet no longer does.
    deepest = int(math.log2(max(sizes) / _SHORTEST_LEARNED_BAND))
    level = max(level, min(deepest, most_learned))

    learned_levels = min(level, most_learned)
    later_banks = [deeper] if learned_levels < level else []

    wavelets = [
        PerLevel(*[copy.deepcopy(start) for _ in range(learned_levels)], *later_banks) for _ in dims
    ]
    return LearnedTransform(wavelets, level=level, dim=dims)


def _many_bands_first(
    start: LappedBank | CosineModulatedBank, level: int, dims: tuple[int, ...]
) -> LearnedTransform:
    """A copy of ``start`` for each dim, and then a named wavelet down to the scale of ``level``."""
    later_levels = max(level - int(math.log2(start.bands)), 0)
    later_banks = ["sym4"] if later_levels else []

    wavelets = [PerLevel(copy.deepcopy(start), *later_banks) for _ in dims]
    return LearnedTransform(wavelets, level=1 + later_levels, dim=dims)


def _fitting_band_counts(counts: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """Those numbers of bands that leave a signal of these sizes some blocks along each dim."""
    return [
        bands
        for bands in counts
        if bands * _FEWEST_BLOCKS <= min(sizes) and bands ** len(sizes) <= _MOST_BANDS
    ]
