"""What modulated banks share: a symmetric prototype, made of two-band lattices (8.51 to 8.66).

Cut the prototype into ``2 k`` blocks of ``M`` taps. The banks are orthogonal if column ``l`` is the
lowpass of a lattice. Column ``M - kind - l`` is then its reversal, and any column that is left
without a partner is a plain delay.
"""

import abc
import dataclasses
import math

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal import moment_projection as moments
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import taken
from torchwave.numerics.bases import alternating_signs


@dataclasses.dataclass(frozen=True)
class Modulated(Structure):
    """The angles are those of one lattice after the other."""

    kind: int  # The type: 1 has a prototype of even length, and 2 one that is a tap shorter.

    @property
    @abc.abstractmethod
    def period(self) -> int:
        """``M``: the carriers are ``pi / M`` apart."""

    @property
    @abc.abstractmethod
    def overlap(self) -> int:
        """``k``: the number of angles in a lattice."""

    @abc.abstractmethod
    def modulate(self, prototype: Tensor) -> Tensor:
        """The taps ``[..., bands, length]`` of a prototype ``[..., 2 k M]``."""

    @abc.abstractmethod
    def demodulate(self, taps: Tensor) -> Tensor:
        """The prototype of some taps, at least in the columns that are lattices."""

    @abc.abstractmethod
    def _block_signs(self, like: Tensor) -> Tensor:
        """The ``2 k`` signs that make a lattice's lowpass a column of the prototype."""

    @abc.abstractmethod
    def _wavelet_sums(self, like: Tensor) -> Tensor:
        """What the angles of each lattice sum to in a wavelet bank."""

    @property
    def lattices(self) -> int:
        """The number of lattices."""
        return (self.period - self.kind + 1) // 2

    @property
    def phase(self) -> int:
        """Twice the tap at which all the cosines are 1."""
        return (2 * self.overlap - 1) * self.period - self.kind

    @property
    def sizes(self) -> tuple[int, int]:
        return self.lattices * self.overlap, 0

    def departure(self, taps: Tensor) -> float:
        rebuilt = self.modulate(self._assembled(self._lowpasses(self.demodulate(taps))))
        return (rebuilt - taps).abs().max().item()

    def prototype(self, angles: Tensor) -> Tensor:
        """The prototype ``[..., 2 k M]``, whose squares sum to 2."""
        return self._assembled(lattice_stages(self._by_lattice(angles)).taps()[..., 0, :])

    def taps(self, point: Point) -> Tensor:
        return self.modulate(self.prototype(point.angles))

    def factor(self, taps: Tensor) -> Point:
        lowpasses = self._lowpasses(self.demodulate(taps))
        if self.overlap == 1 or self.lattices == 0:
            return self._point(torch.atan2(lowpasses[:, 1::2], lowpasses[:, 0::2]))
        highpasses = alternating_signs(2 * self.overlap, taps) * lowpasses.flip(-1)
        stages = canonical_stages(FilterBank(torch.stack([lowpasses, highpasses], 1)))
        return self._point(lattice_angles(stages)[0])

    def _sine_window(self) -> Tensor:
        """The angles of the sine window, were it the whole prototype."""
        columns = torch.arange(self.lattices, dtype=torch.float64)
        return math.pi / 2 - math.pi * (2 * columns + self.kind) / (4 * self.period)

    def _centred(self, sums: Tensor) -> Point:
        """Lattices with these sums whose taps are zero but for the middle two."""
        quarters = sums.new_full((self.lattices, self.overlap - 1), math.pi / 2)
        angles = torch.cat([quarters, (sums - quarters.sum(-1))[:, None]], -1)
        return Point(angles.flatten(), torch.ones(0))

    def _point(self, angles: Tensor) -> Point:
        if self.wavelet:  # `_by_lattice` would spread whole turns over all the angles.
            turns = ((angles.sum(-1) - self._wavelet_sums(angles)) / math.tau).round()
            angles = torch.cat([angles[:, :-1], angles[:, -1:] - math.tau * turns[:, None]], -1)
        return Point(angles.flatten(), torch.ones(0))

    def _by_lattice(self, angles: Tensor) -> Tensor:
        """The angles as ``[..., lattices, k]``; in a wavelet bank, moved to their right sums."""
        angles = angles.reshape(*angles.shape[:-1], self.lattices, self.overlap)
        if not self.wavelet:
            return angles
        shares = (self._wavelet_sums(angles)[:, None] - math.pi / 4) / self.overlap
        return moments.tidied(moments.project(angles - shares, 1)[0]) + shares

    def _lowpasses(self, prototype: Tensor) -> Tensor:
        columns = prototype.reshape(2 * self.overlap, self.period)[:, : self.lattices].T
        return columns * self._block_signs(columns) * math.sqrt(self.period / 2)

    def _assembled(self, lowpasses: Tensor) -> Tensor:
        columns = (lowpasses * self._block_signs(lowpasses)).mT
        block = torch.arange(2 * self.overlap, device=columns.device)[:, None]
        before, after = ((block == self.overlap - i).to(columns.dtype) for i in (1, 0))
        blocks = self._row(columns, (before + after) * 0.5**0.5, columns.flip(-2), before)
        return blocks.flatten(-2) * math.sqrt(2 / self.period)

    def _row(self, first: Tensor, middle: Tensor, partners: Tensor, last: Tensor) -> Tensor:
        """Something for each of the M columns, from that for the lattices and for the others."""
        shape = (*first.shape[:-1], 1)
        parts = [first, *[middle.expand(shape)] * (self.phase % 2 == 0), partners.flip(-1)]
        return torch.cat(parts + [last.expand(shape)] * (self.kind == 2), -1)

    def _mirrored(self, like: Tensor) -> Tensor:
        """The matrix that exchanges each column with its partner."""
        eye = torch.eye(self.period, dtype=like.dtype, device=like.device)
        return taken(eye, 0, [(-self.kind - m) % self.period for m in range(self.period)])

    def _butterflies(self, angles: Tensor) -> Tensor:
        """Matrices ``[..., k, M, M]`` that turn each column with its partner, last angle first.

        They are the transposed lattices' rotations. A right angle is the identity.
        """
        angles = self._by_lattice(angles).flip(-1).mT
        sin, cos, one = angles.sin(), angles.cos(), angles.new_ones(1)
        own, other = self._row(sin, one, sin, one), self._row(-cos, 0 * one, cos, 0 * one)
        eye = torch.eye(self.period, dtype=angles.dtype, device=angles.device)
        return own[..., None] * eye + other[..., None] * self._mirrored(angles)

    def _of_butterflies(self, matrices: Tensor) -> Point:
        own, other = (
            x.diagonal(0, -2, -1) for x in (matrices, matrices @ self._mirrored(matrices))
        )
        return self._point(torch.atan2(own, -other)[:, : self.lattices].T.flip(-1))


def carrier(steps: Tensor, whole: int, like: Tensor) -> Tensor:
    """The cosine of so many ``whole``-ths of a turn. Integers are reduced with no rounding."""
    return ((steps % whole).to(like.dtype) * (math.tau / whole)).cos()
