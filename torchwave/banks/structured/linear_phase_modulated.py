"""Modulated banks with linear phase, in which a cosine and a sine share each passband (8.90).

There are ``2 M`` bands: the cosine of frequency 0, the cosine and the sine of each frequency
``pi i / M``, and whichever of the two is not zero at pi. The sines' window comes ``M`` taps after
the cosines'. See `modulated` for the terms.
"""

import dataclasses
import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point
from torchwave.banks.structured.layers import (
    Indices,
    block_diagonal,
    matrices_from_layers,
    stages_from_matrices,
)
from torchwave.banks.structured.modulated import Modulated, carrier


@dataclasses.dataclass(frozen=True)
class CosineSine(Modulated):
    """The modulated banks with linear phase.

    Each half of a block of ``2 M`` samples goes through all the lattices. Of a lattice's two
    results, one goes on to the cosines, and the other to the sines.
    """

    @property
    def period(self) -> int:
        return self.bands // 2

    @property
    def overlap(self) -> int:
        return self.length // self.bands - 1

    @property
    def rule(self) -> str:
        return (
            "the bands are a symmetric window times a cosine and a sine of each frequency in turn"
        )

    def modulate(self, prototype: Tensor) -> Tensor:
        for_cosines = pad(prototype, (0, self.bands))
        for_sines = pad(prototype, (self.period, self.period))
        return self._times_carriers(for_cosines, for_sines)

    def demodulate(self, taps: Tensor) -> Tensor:
        # The carrier of the lowpass is a constant.
        return 2**0.5 * taps[0, : -self.bands]

    def start(self) -> Point:
        sine_angles = self._sine_window_angles()
        if self.wavelet:
            sums = self._wavelet_sums(sine_angles)  # These give a rectangular window.
        elif self.overlap % 2:
            sums = sine_angles
        else:
            # With an even overlap, a lattice's middle taps are the sine and then the cosine.
            sums = math.pi / 2 - sine_angles
        return self._point_of_short_window(sums)

    def stages(self, point: Point) -> Stages:
        first, *later = self._butterflies(point.angles).unbind(-3)

        # In the second half of a block, partners are subtracted where in the first they are added.
        matrices = [block_diagonal(first, first * self._partner_signs(first))]
        for butterflies in later:
            matrix = butterflies @ self._between_butterflies(first)
            matrices.append(block_diagonal(matrix, matrix))

        matrices.append(self._last_matrix(first).expand_as(matrices[0]))
        return stages_from_matrices(matrices, self._delayed_rows())

    def read(self, layers: Tensor) -> Point:
        # The last matrix has no angles, and the second half of a block has those of the first.
        matrices = matrices_from_layers(layers, self._delayed_rows())[:-1]
        first, *later = [matrix[: self.period, : self.period] for matrix in matrices]

        later = [matrix @ self._between_butterflies(first).T for matrix in later]
        return self._point_of_butterflies(torch.stack([first, *later]))

    def _row_signs(self, like: Tensor) -> Tensor:
        # Every carrier repeats after 2 M taps, so that there is no change of sign to make up for.
        return like.new_ones(2 * self.overlap)

    def _wavelet_sums(self, like: Tensor) -> Tensor:
        return like.new_full((self.lattices,), math.pi / 4)

    def _times_carriers(self, for_cosines: Tensor, for_sines: Tensor) -> Tensor:
        """Multiply each band's carrier by one of two windows ``[..., n]``: ``[..., bands, n]``."""
        band = torch.arange(self.bands, device=for_cosines.device)[:, None]
        tap = torch.arange(for_cosines.shape[-1], device=for_cosines.device)
        frequency = (band + 1) // 2
        is_top = band == self.bands - 1

        # A sine is a cosine that lags by a quarter turn. The even bands after the lowpass are
        # sines, and so is the top band if the phase is odd.
        quarter_turns = torch.where(is_top, self.phase % 2, (band + 1) % 2 * band.sign())
        steps = frequency * (2 * tap - self.phase) - quarter_turns * self.period
        carriers = carrier(steps, 4 * self.period, for_cosines)

        # At the frequencies 0 and pi a carrier is always 1 or -1, and has twice the others' energy.
        carriers = torch.where(is_top | (band == 0), carriers * 0.5**0.5, carriers)

        windows = torch.where(quarter_turns > 0, for_sines[..., None, :], for_cosines[..., None, :])
        return windows * carriers

    def _last_matrix(self, like: Tensor) -> Tensor:
        """The carriers on one block, ``[2 M, 2 M]``. Each input feeds either cosines or sines."""
        ones, zeros = like.new_ones(self.lattices), like.new_zeros(self.lattices)
        one, zero = like.new_ones(1), like.new_zeros(1)
        root_half = 0.5**0.5 * one

        # Which half's last column feeds the cosines, and which the sines, changes with the overlap.
        if_odd, if_even = (one, zero) if self.overlap % 2 else (zero, one)

        # The weights of the first half of the block and then of the second, for the cosines, and
        # the same for the sines.
        halves = [
            self._join_columns(lattices=zeros, middle=root_half, partners=ones, last=if_odd),
            self._join_columns(lattices=ones, middle=root_half, partners=zeros, last=if_even),
            self._join_columns(lattices=ones, middle=zero, partners=zeros, last=if_even),
            self._join_columns(lattices=zeros, middle=zero, partners=-ones, last=if_odd),
        ]
        weights = torch.cat(halves) * math.sqrt(2 / self.period)
        return self._times_carriers(weights[: self.bands], weights[self.bands :])

    def _partner_signs(self, like: Tensor) -> Tensor:
        """Signs ``[M]`` that are -1 for the partners of the lattices, and 1 for other columns."""
        ones, one = like.new_ones(self.lattices), like.new_ones(1)
        return self._join_columns(lattices=ones, middle=one, partners=-ones, last=one)

    def _between_butterflies(self, like: Tensor) -> Tensor:
        """The matrix that takes the outputs of some butterflies to the inputs of the next."""
        return self._partner_signs(like)[:, None] * self._partner_exchange(like)

    def _delayed_rows(self) -> list[Indices]:
        """For each stage, the rows that it delays, in both halves of the block."""
        stage_count = self.overlap
        lattices = list(range(self.lattices))

        own_partners = []
        if self._has_middle_column:
            own_partners.append(self.lattices)
        if self._has_last_column:
            own_partners.append(self.period - 1)

        def rows_of_half(stage: int, delays: int) -> Indices:
            # A column that is its own partner has its taps at the centre of the prototype, and so
            # takes half as many delays as a lattice.
            if stage < delays // 2:
                return lattices + own_partners
            return lattices if stage < delays else []

        delayed = []
        for stage in range(stage_count):
            first_half = rows_of_half(stage, stage_count)
            second_half = rows_of_half(stage, stage_count - 1)
            delayed.append(first_half + [self.period + row for row in second_half])
        return delayed
