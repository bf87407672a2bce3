"""What modulated banks share: a symmetric prototype, made of two-band lattices (8.51 to 8.66).

Each filter of a *modulated* bank is one window, the *prototype*, times a cosine, its *carrier*.

Write the prototype's taps as ``2 k`` rows of ``M`` columns. As it is symmetric, column
``M - kind - l`` is the reversal of column ``l``, and is called its *partner*. The bank is
orthogonal if the first of each such pair is the lowpass of a two-band lattice. From left to right
there are

- the columns that are lattices, each of ``k`` angles;
- a middle column that is its own partner, if ``M - kind`` is even;
- the partners of the lattices, in reverse;
- a last column that is its own partner, if ``kind`` is 2.

A column that is its own partner has no freedom left: its taps are fixed.
"""

import abc
import dataclasses
import math

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.banks.orthogonal.moment_projection import reduce_whole_turns, with_first_moment
from torchwave.banks.structured.base import Point, Structure, point_without_signs
from torchwave.banks.structured.layers import select
from torchwave.numerics.bases import alternating_signs


@dataclasses.dataclass(frozen=True)
class Modulated(Structure):
    """A family of modulated banks. A point has the angles of one lattice after the other."""

    kind: int  # The type: 1 has a prototype of even length, and 2 one whose last tap is zero.

    # What each family defines.

    @property
    @abc.abstractmethod
    def period(self) -> int:
        """The number of the prototype's columns, M. The carriers' frequencies are pi / M apart."""

    @property
    @abc.abstractmethod
    def overlap(self) -> int:
        """The number of angles in each lattice, k."""

    @abc.abstractmethod
    def modulate(self, prototype: Tensor) -> Tensor:
        """The taps ``[..., bands, length]`` of a prototype ``[..., 2 k M]``."""

    @abc.abstractmethod
    def demodulate(self, taps: Tensor) -> Tensor:
        """The prototype of taps ``[bands, length]``, at least in the columns that are lattices."""

    @abc.abstractmethod
    def _row_signs(self, like: Tensor) -> Tensor:
        """The ``2 k`` signs that make a lattice's lowpass a column of the prototype."""

    @abc.abstractmethod
    def _wavelet_sums(self, like: Tensor) -> Tensor:
        """What the angles of each lattice sum to in a wavelet bank, ``[lattices]``."""

    # What follows from that.

    @property
    def lattices(self) -> int:
        """The number of lattices."""
        return (self.period - self.kind + 1) // 2

    @property
    def phase(self) -> int:
        """Twice the position at which all the cosines are 1, which may lie between two taps."""
        return (2 * self.overlap - 1) * self.period - self.kind

    @property
    def sizes(self) -> tuple[int, int]:
        return self.lattices * self.overlap, 0

    def departure(self, taps: Tensor) -> float:
        lowpasses = self._lowpasses_of(self.demodulate(taps))
        rebuilt = self.modulate(self._prototype_of(lowpasses))
        return (rebuilt - taps).abs().max().item()

    def prototype(self, angles: Tensor) -> Tensor:
        """The prototype ``[..., 2 k M]`` at a point's angles. Its squares sum to 2."""
        lowpasses = lattice_stages(self._by_lattice(angles)).taps()[..., 0, :]
        return self._prototype_of(lowpasses)

    def taps(self, point: Point) -> Tensor:
        return self.modulate(self.prototype(point.angles))

    def factor(self, taps: Tensor) -> Point:
        lowpasses = self._lowpasses_of(self.demodulate(taps))

        # A lattice of one angle is its cosine and sine. With no lattices, this gives no angles.
        if self.overlap == 1 or self.lattices == 0:
            return self._point_of_lattices(torch.atan2(lowpasses[:, 1::2], lowpasses[:, 0::2]))

        # The lattices are factored together, as the channels of one two-band bank.
        highpasses = alternating_signs(2 * self.overlap, taps) * lowpasses.flip(-1)
        bank = FilterBank(torch.stack([lowpasses, highpasses], 1))
        angles, _ = lattice_angles(canonical_stages(bank))
        return self._point_of_lattices(angles)

    # Between a point and the angles of its lattices, `[..., lattices, k]`.

    def _by_lattice(self, angles: Tensor) -> Tensor:
        """A point's angles as those of its lattices; in a wavelet bank, moved to their sums."""
        angles = angles.reshape(*angles.shape[:-1], self.lattices, self.overlap)
        if not self.wavelet:
            return angles

        # The projection makes a sum of pi / 4. Each angle has an equal share of the rest.
        shares = (self._wavelet_sums(angles)[:, None] - math.pi / 4) / self.overlap
        return reduce_whole_turns(with_first_moment(angles - shares)) + shares

    def _point_of_lattices(self, angles: Tensor) -> Point:
        """The point whose lattices have these angles."""
        if self.wavelet:
            # A sum may be off by whole turns, which `_by_lattice` would spread over all the angles.
            turns = ((angles.sum(-1) - self._wavelet_sums(angles)) / math.tau).round()
            last_angles = angles[:, -1:] - math.tau * turns[:, None]
            angles = torch.cat([angles[:, :-1], last_angles], -1)
        return point_without_signs(angles.flatten())

    def _point_of_short_window(self, sums: Tensor) -> Point:
        """The point whose lattices have these sums of angles, and only their two middle taps."""
        right_angles = sums.new_full((self.lattices, self.overlap - 1), math.pi / 2)
        last_angles = (sums - right_angles.sum(-1))[:, None]
        return point_without_signs(torch.cat([right_angles, last_angles], -1).flatten())

    def _sine_window_angles(self) -> Tensor:
        """The one angle of each lattice in the sine window of ``2 M`` taps."""
        columns = torch.arange(self.lattices, dtype=torch.float64)
        return math.pi / 2 - math.pi * (2 * columns + self.kind) / (4 * self.period)

    # Between the prototype and the lowpasses of its lattices, `[..., lattices, 2 k]`.

    def _lowpasses_of(self, prototype: Tensor) -> Tensor:
        columns = prototype.reshape(2 * self.overlap, self.period)[:, : self.lattices].T
        return columns * self._row_signs(columns) * math.sqrt(self.period / 2)

    def _prototype_of(self, lowpasses: Tensor) -> Tensor:
        columns = (lowpasses * self._row_signs(lowpasses)).mT

        # The columns that are their own partners are zero outside the two central rows.
        row = torch.arange(2 * self.overlap, device=columns.device)[:, None]
        before_centre = (row == self.overlap - 1).to(columns.dtype)
        after_centre = (row == self.overlap).to(columns.dtype)

        rows = self._join_columns(
            lattices=columns,
            middle=(before_centre + after_centre) * 0.5**0.5,
            partners=columns.flip(-2),
            last=before_centre,
        )
        return rows.flatten(-2) * math.sqrt(2 / self.period)

    # The columns, and the matrices that act on them.

    @property
    def _has_middle_column(self) -> bool:
        return self.phase % 2 == 0

    @property
    def _has_last_column(self) -> bool:
        return self.kind == 2

    def _join_columns(
        self, *, lattices: Tensor, middle: Tensor, partners: Tensor, last: Tensor
    ) -> Tensor:
        """Lay out values ``[..., M]`` for all the columns, from those for each sort of column.

        ``partners`` is in the order of ``lattices``. ``middle`` and ``last`` broadcast to one
        column, and are ignored where the prototype has no such column.
        """
        one_column = (*lattices.shape[:-1], 1)

        parts = [lattices]
        if self._has_middle_column:
            parts.append(middle.expand(one_column))
        parts.append(partners.flip(-1))
        if self._has_last_column:
            parts.append(last.expand(one_column))
        return torch.cat(parts, -1)

    def _partner_exchange(self, like: Tensor) -> Tensor:
        """The permutation matrix ``[M, M]`` that exchanges each column with its partner."""
        eye = torch.eye(self.period, dtype=like.dtype, device=like.device)
        partners = [(-self.kind - column) % self.period for column in range(self.period)]
        return select(eye, 0, partners)

    def _butterflies(self, angles: Tensor) -> Tensor:
        """The *butterflies* ``[..., k, M, M]``, which rotate each column with its partner.

        They are the rotations of the transposed lattices, so that the last angle comes first. A
        right angle gives the identity.
        """
        angles = self._by_lattice(angles).flip(-1).mT
        sin, cos = angles.sin(), angles.cos()
        one, zero = angles.new_ones(1), angles.new_zeros(1)

        of_itself = self._join_columns(lattices=sin, middle=one, partners=sin, last=one)
        of_partner = self._join_columns(lattices=-cos, middle=zero, partners=cos, last=zero)

        eye = torch.eye(self.period, dtype=angles.dtype, device=angles.device)
        return of_itself[..., None] * eye + of_partner[..., None] * self._partner_exchange(angles)

    def _point_of_butterflies(self, butterflies: Tensor) -> Point:
        """The point whose `_butterflies` these ``[k, M, M]`` are."""
        of_itself = butterflies.diagonal(0, -2, -1)
        of_partner = (butterflies @ self._partner_exchange(butterflies)).diagonal(0, -2, -1)

        angles = torch.atan2(of_itself, -of_partner)[:, : self.lattices]
        return self._point_of_lattices(angles.T.flip(-1))


def carrier(steps: Tensor, steps_per_turn: int, like: Tensor) -> Tensor:
    """The cosines of angles that are given as whole numbers of steps, in the type of ``like``.

    Whole turns are taken out of the integers, so that a large angle costs its cosine no digits.
    """
    return ((steps % steps_per_turn).to(like.dtype) * (math.tau / steps_per_turn)).cos()
