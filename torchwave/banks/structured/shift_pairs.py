"""Banks in which band ``M - 1 - b`` is band ``b`` shifted in frequency by pi (theorem 50).

The even and the odd samples each go through an *inner* bank of ``M / 2`` bands, and the pairs are
the sums and differences of the two. If one inner bank is the other's reversal, the bank also has
linear phase (theorems 53 and 54).
"""

import dataclasses

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import factors_of
from torchwave.banks.orthogonal.householder import Factors, Family, balanced
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import Lanes, diagonal, inverse, staged, taken, unstaged
from torchwave.banks.structured.linear_phase import asymmetry
from torchwave.numerics.bases import alternating_signs, dct_matrix

SHIFT_RULE = "band M - 1 - b is band b with its odd taps negated"
CONJUGATE_RULE = "band M - 1 - b is band b reversed and then with its odd taps negated"


@dataclasses.dataclass(frozen=True)
class Shift(Structure):
    """The angles and the sign of the even samples' inner bank come first."""

    degrees: tuple[int, ...]  # Of the inner banks that have angles.

    @property
    def sizes(self) -> tuple[int, int]:
        return sum(self._counts()), len(self.degrees)

    @property
    def rule(self) -> str:
        return SHIFT_RULE

    def departure(self, taps: Tensor) -> float:
        return unpairedness(taps, conjugate=False)

    def start(self) -> Point:
        half, length = self.bands // 2, self.length // 2
        return self._of_inner([delayed_dct(half, length, degree) for degree in self.degrees])

    def stages(self, point: Point) -> Stages:
        even, odd = self._inner(point)
        pairs = zip(_matrices(even), _matrices(odd), strict=True)
        matrices = [diagonal(first, second) for first, second in pairs]
        matrices[0] = taken(matrices[0], -1, inverse(self._samples()))
        matrices[-1] = self._pairing(point.angles) @ matrices[-1]
        return staged(matrices, self._delayed())

    def read(self, layers: Tensor) -> Point:
        matrices, half = unstaged(layers, self._delayed()), self.bands // 2
        matrices[0] = taken(matrices[0], -1, self._samples())
        matrices[-1] = self._pairing(layers).T @ matrices[-1]
        found = []
        for i, family in enumerate(self._families()):
            own = slice(i * half, (i + 1) * half)
            lanes = [list(range(rank)) for rank in family.ranks]
            found.append(Factors.of(staged([matrix[own, own] for matrix in matrices], lanes)))
        return self._of_factors(found)

    def factor(self, taps: Tensor) -> Point:
        return self._of_inner(inner_taps(taps)[: len(self.degrees)])

    def _families(self) -> list[Family]:
        half, count = self.bands // 2, self.length // self.bands - 1
        return [Family(half, half, balanced(d, count), self.wavelet) for d in self.degrees]

    def _counts(self) -> list[int]:
        return [f.sizes[0] + f.sizes[1] * len(f.ranks) for f in self._families()]

    def _inner(self, point: Point) -> list[Stages]:
        found, parts = [], point.angles.split(self._counts(), -1)
        for i, family in enumerate(self._families()):
            layers = family.factors(parts[i], point.signs[..., i]).layers()
            found.append(Stages(torch.stack(layers, -3), family.ranks))
        return found

    def _ranks(self) -> list[tuple[int, ...]]:
        return [family.ranks for family in self._families()]

    def _delayed(self) -> list[Lanes]:
        (even, odd), half = self._ranks(), self.bands // 2
        return [[*range(r), *range(half, half + s)] for r, s in zip(even, odd, strict=True)]

    def _samples(self) -> Lanes:
        return [*range(0, self.bands, 2), *range(1, self.bands, 2)]

    def _pairing(self, like: Tensor) -> Tensor:
        eye = torch.eye(self.bands // 2, dtype=like.dtype, device=like.device) * 0.5**0.5
        return torch.cat([torch.cat([eye, eye], 1), torch.cat([eye, -eye], 1).flip(0)])

    def _of_inner(self, taps: list[Tensor]) -> Point:
        pairs = zip(taps, self.degrees, strict=True)
        return self._of_factors([factors_of(FilterBank(h), degree) for h, degree in pairs])

    def _of_factors(self, found: list[Factors]) -> Point:
        angles = [family.angles(f) for family, f in zip(self._families(), found, strict=True)]
        return Point(torch.cat(angles), torch.stack([factors.sign for factors in found]))


@dataclasses.dataclass(frozen=True)
class LinearPhaseShift(Shift):
    """Only the even samples' inner bank has angles. The two pairings differ in some signs."""

    conjugate: bool

    @property
    def rule(self) -> str:
        pairs = CONJUGATE_RULE if self.conjugate else SHIFT_RULE
        return f"the even bands are symmetric, the odd ones antisymmetric, and {pairs}"

    def departure(self, taps: Tensor) -> float:
        return max(asymmetry(taps), unpairedness(taps, self.conjugate))

    def _inner(self, point: Point) -> list[Stages]:
        (even,) = super()._inner(point)
        layers, signs = (
            even.layers.flip(-1),
            alternating_signs(self.bands // 2, even.layers)[:, None],
        )
        layers = torch.cat([layers[..., :-1, :, :].flip(-2), signs * layers[..., -1:, :, :]], -3)
        return [even, Stages(layers, self._ranks()[1])]

    def _ranks(self) -> list[tuple[int, ...]]:
        (ranks,) = super()._ranks()
        return [ranks, tuple(self.bands // 2 - rank for rank in ranks)]

    def _pairing(self, like: Tensor) -> Tensor:
        pairing, half = super()._pairing(like), self.bands // 2
        signs = pad(alternating_signs(half, like).flip(0), (half, 0), value=1.0)
        return signs[:, None] * pairing if self.conjugate else pairing


def unpairedness(taps: Tensor, conjugate: bool) -> float:
    """How far the upper half of the bands is from the partners of the lower half."""
    lower, upper = taps.chunk(2)
    return (upper - partners(lower, conjugate)).abs().max().item()


def partners(lower: Tensor, conjugate: bool) -> Tensor:
    """The upper half of the bands, given the lower one."""
    return alternating_signs(lower.shape[-1], lower) * lower.flip([0, 1] if conjugate else [0])


def inner_taps(taps: Tensor) -> list[Tensor]:
    """The taps of the even samples' inner bank, and of the odd samples'."""
    return [2**0.5 * taps[: len(taps) // 2, phase::2] for phase in range(2)]


def inner_degrees(taps: Tensor) -> tuple[int, int]:
    """The degrees of those two in ``[channels, bands, length]``, were they orthogonal."""
    bands, length = taps.shape[1:]
    blocks, most = torch.arange(length // 2) // (bands // 2), (length - bands) // 2
    found = {
        tuple(min(round((h.square() * blocks).sum().item()), most) for h in inner_taps(channel))
        for channel in taps
    }
    if len(found) > 1:
        raise ValueError(f"the channels must have one inner degree, got {sorted(found)}")
    even, odd = found.pop()
    return even, odd


def delayed_dct(bands: int, length: int, delay: int) -> Tensor:
    """The DCT after ``delay`` zeros, which are also its degree."""
    dct = dct_matrix(bands, torch.zeros((), dtype=torch.float64))
    return pad(dct, (delay, length - bands - delay))


def _matrices(stages: Stages) -> list[Tensor]:
    """The layers, as matrices between which the first lanes are delayed and stay first."""
    layers = stages.layers.unbind(-3)
    return [x.roll(shift, -1) for x, shift in zip(layers, (0, *stages.shifts), strict=True)]
