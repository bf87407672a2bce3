"""Banks in which band ``M - 1 - b`` is band ``b`` shifted in frequency by pi (theorem 50).

Such a shift negates the odd taps. So the even and the odd samples each go through an *inner* bank
of ``M / 2`` bands, and a pair of bands is the sum and the difference of their results. The inner
banks can be any orthogonal ones, and are held in the Householder form.

If one inner bank is the other's reversal, the bank also has linear phase (theorems 53 and 54).
"""

import dataclasses

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import factors_of
from torchwave.banks.orthogonal.householder import Factors, Family, balanced_ranks
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import (
    Indices,
    block_diagonal,
    inverse_order,
    matrices_from_layers,
    select,
    stages_from_matrices,
)
from torchwave.banks.structured.symmetries import (
    CONJUGATE_RULE,
    SHIFT_RULE,
    linear_phase_error,
    pairing_error,
)
from torchwave.numerics.bases import alternating_signs, dct_matrix


@dataclasses.dataclass(frozen=True)
class Shift(Structure):
    """The banks with shifted pairs whose inner banks have given degrees.

    A point has the angles and the sign of the even samples' inner bank, and then those of the odd.
    """

    degrees: tuple[int, ...]  # The McMillan degree of each inner bank that has angles.

    @property
    def sizes(self) -> tuple[int, int]:
        return sum(family.angle_count for family in self._families()), len(self.degrees)

    @property
    def rule(self) -> str:
        return SHIFT_RULE

    def departure(self, taps: Tensor) -> float:
        return pairing_error(taps, conjugate=False)

    def start(self) -> Point:
        inner = [_delayed_dct(self._half, self.length // 2, degree) for degree in self.degrees]
        return self._point_of_inner_taps(inner)

    def stages(self, point: Point) -> Stages:
        # The inner banks run side by side.
        even, odd = self._inner_stages(point)
        matrices = [
            block_diagonal(for_even, for_odd)
            for for_even, for_odd in zip(_matrices_of(even), _matrices_of(odd), strict=True)
        ]

        # The first matrix also deals the samples out to them, and the last pairs their results.
        matrices[0] = select(matrices[0], -1, inverse_order(self._sample_order()))
        matrices[-1] = self._pairing(point.angles) @ matrices[-1]
        return stages_from_matrices(matrices, self._delayed_rows())

    def read(self, layers: Tensor) -> Point:
        matrices = matrices_from_layers(layers, self._delayed_rows())
        matrices[0] = select(matrices[0], -1, self._sample_order())
        matrices[-1] = self._pairing(layers).T @ matrices[-1]

        inner_factors = []
        for index, family in enumerate(self._families()):
            own = slice(index * self._half, (index + 1) * self._half)
            own_matrices = [matrix[own, own] for matrix in matrices]
            delayed = [list(range(rank)) for rank in family.ranks]
            inner_factors.append(Factors.of(stages_from_matrices(own_matrices, delayed)))
        return self._point_of_factors(inner_factors)

    def factor(self, taps: Tensor) -> Point:
        return self._point_of_inner_taps(_inner_taps(taps)[: len(self.degrees)])

    def _families(self) -> list[Family]:
        """The Householder family of each inner bank that has angles."""
        return [
            Family(self._half, self._half, balanced_ranks(degree, self._stage_count), self.wavelet)
            for degree in self.degrees
        ]

    def _inner_stages(self, point: Point) -> list[Stages]:
        """The stages of the inner banks, the even samples' first."""
        families = self._families()
        angles = point.angles.split([family.angle_count for family in families], -1)

        inner = []
        for index, family in enumerate(families):
            factors = family.factors(angles[index], point.signs[..., index])
            inner.append(Stages(torch.stack(factors.layers(), -3), family.ranks))
        return inner

    def _inner_ranks(self) -> list[tuple[int, ...]]:
        """For each inner bank, how many rows each of its stages delays."""
        return [family.ranks for family in self._families()]

    def _delayed_rows(self) -> list[Indices]:
        """For each stage, the rows that it delays: the first few of either inner bank."""
        even_ranks, odd_ranks = self._inner_ranks()
        return [
            [*range(even_rank), *range(self._half, self._half + odd_rank)]
            for even_rank, odd_rank in zip(even_ranks, odd_ranks, strict=True)
        ]

    def _sample_order(self) -> Indices:
        """The samples of a block as the inner banks take them: the even ones, and then the odd."""
        return [*range(0, self.bands, 2), *range(1, self.bands, 2)]

    def _pairing(self, like: Tensor) -> Tensor:
        """The matrix that makes the bands: sums of the inner ones, then differences backwards."""
        eye = torch.eye(self._half, dtype=like.dtype, device=like.device) * 0.5**0.5
        sums = torch.cat([eye, eye], 1)
        differences = torch.cat([eye, -eye], 1)
        return torch.cat([sums, differences.flip(0)])

    def _point_of_inner_taps(self, inner_taps: list[Tensor]) -> Point:
        inner_factors = [
            factors_of(FilterBank(taps), degree)
            for taps, degree in zip(inner_taps, self.degrees, strict=True)
        ]
        return self._point_of_factors(inner_factors)

    def _point_of_factors(self, inner_factors: list[Factors]) -> Point:
        angles = [
            family.angles(factors)
            for family, factors in zip(self._families(), inner_factors, strict=True)
        ]
        signs = [factors.sign for factors in inner_factors]
        return Point(torch.cat(angles), torch.stack(signs))


@dataclasses.dataclass(frozen=True)
class LinearPhaseShift(Shift):
    """The banks with both linear phase and pairs. Only the even samples' inner bank has angles."""

    # To reverse a filter with linear phase changes only its sign. So conjugate pairs are shifted
    # ones with some bands negated.
    conjugate: bool

    @property
    def rule(self) -> str:
        pairs = CONJUGATE_RULE if self.conjugate else SHIFT_RULE
        return f"the even bands are symmetric, the odd ones antisymmetric, and {pairs}"

    def departure(self, taps: Tensor) -> float:
        return max(linear_phase_error(taps), pairing_error(taps, conjugate=self.conjugate))

    def _inner_stages(self, point: Point) -> list[Stages]:
        (even,) = super()._inner_stages(point)
        _, odd_ranks = self._inner_ranks()

        # The odd samples' bank is the same one reversed in time. So each layer has its columns
        # reversed, and each but the last its rows too. The last negates the antisymmetric bands.
        reversed_columns = even.layers.flip(-1)
        band_signs = alternating_signs(self._half, even.layers)[:, None]
        earlier_layers = reversed_columns[..., :-1, :, :].flip(-2)
        last_layer = band_signs * reversed_columns[..., -1:, :, :]

        odd = Stages(torch.cat([earlier_layers, last_layer], -3), odd_ranks)
        return [even, odd]

    def _inner_ranks(self) -> list[tuple[int, ...]]:
        # Reversed in time, a stage delays just the rows that it did not.
        (even_ranks,) = super()._inner_ranks()
        return [even_ranks, tuple(self._half - rank for rank in even_ranks)]

    def _pairing(self, like: Tensor) -> Tensor:
        pairing = super()._pairing(like)
        if not self.conjugate:
            return pairing

        # The partners of the antisymmetric bands are negated.
        partner_signs = alternating_signs(self._half, like).flip(0)
        band_signs = pad(partner_signs, (self._half, 0), value=1.0)
        return band_signs[:, None] * pairing


def inner_degrees(taps: Tensor) -> tuple[int, int]:
    """The degrees of the even and the odd samples' inner bank in ``[channels, bands, length]``.

    The taps need not have pairs. The degrees then mean nothing, but are still possible ones.
    """
    _, bands, length = taps.shape
    block_of_tap = torch.arange(length // 2) // (bands // 2)
    most = (length - bands) // 2

    def degree_of(inner: Tensor) -> int:
        # Each delay moves one unit of energy to the next block.
        return min(round((inner.square() * block_of_tap).sum().item()), most)

    found = set()
    for channel in taps:
        even, odd = _inner_taps(channel)
        found.add((degree_of(even), degree_of(odd)))

    if len(found) > 1:
        raise ValueError(f"the channels must have one inner degree, got {sorted(found)}")
    return found.pop()


def _inner_taps(taps: Tensor) -> list[Tensor]:
    """The taps of the even and of the odd samples' inner bank, from ``[bands, length]``."""
    lower = taps[: len(taps) // 2]
    return [2**0.5 * lower[:, 0::2], 2**0.5 * lower[:, 1::2]]


def _delayed_dct(bands: int, length: int, degree: int) -> Tensor:
    """The taps of a simple bank of this degree: the DCT, after so many zeros."""
    dct = dct_matrix(bands, torch.zeros((), dtype=torch.float64))
    return pad(dct, (degree, length - bands - degree))


def _matrices_of(stages: Stages) -> list[Tensor]:
    """The layers, as matrices between which the first rows are delayed and stay first."""
    shifts_before = (0, *stages.shifts)
    return [
        layer.roll(shift, -1)
        for layer, shift in zip(stages.layers.unbind(-3), shifts_before, strict=True)
    ]
