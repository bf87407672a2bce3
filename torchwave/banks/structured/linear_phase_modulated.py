"""Modulated banks with linear phase, in which a cosine and a sine share each passband (8.90).

There are ``2 M`` bands: the cosine of frequency 0, the cosine and sine of each frequency
``pi i / M``, and whichever of the two is not zero at pi. The sines' window comes ``M`` taps later.
"""

import dataclasses
import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point
from torchwave.banks.structured.layers import Lanes, diagonal, staged, unstaged
from torchwave.banks.structured.modulated import Modulated, carrier


@dataclasses.dataclass(frozen=True)
class CosineSine(Modulated):
    """Each half of a block goes through all the lattices, which feed one cosine and one sine."""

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
        early, late = pad(prototype, (0, self.bands)), pad(prototype, (self.period, self.period))
        return self._modulated(early, late)

    def demodulate(self, taps: Tensor) -> Tensor:
        return 2**0.5 * taps[0, : -self.bands]

    def start(self) -> Point:
        sine = self._sine_window()
        if self.wavelet:
            return self._centred(self._wavelet_sums(sine))
        return self._centred(sine if self.overlap % 2 else math.pi / 2 - sine)

    def stages(self, point: Point) -> Stages:
        first, *rest = self._butterflies(point.angles).unbind(-3)
        # In the second half of a block, partners are subtracted where in the first they are added.
        matrices = [diagonal(first, first * self._negating_partners(first))]
        for butterflies in rest:
            matrix = butterflies @ self._exchange(first)
            matrices.append(diagonal(matrix, matrix))
        return staged([*matrices, self._transform(first).expand_as(matrices[0])], self._delayed())

    def read(self, layers: Tensor) -> Point:
        *matrices, _ = unstaged(layers, self._delayed())
        first, *rest = (matrix[: self.period, : self.period] for matrix in matrices)
        rest = [matrix @ self._exchange(first).T for matrix in rest]
        return self._of_butterflies(torch.stack([first, *rest]))

    def _modulated(self, for_cosines: Tensor, for_sines: Tensor) -> Tensor:
        band = torch.arange(self.bands, device=for_cosines.device)[:, None]
        tap = torch.arange(for_cosines.shape[-1], device=band.device)
        top, frequency = band == self.bands - 1, (band + 1) // 2
        sine = torch.where(top, self.phase % 2, (band + 1) % 2 * band.sign())
        steps = frequency * (2 * tap - self.phase) - sine * self.period
        carriers = carrier(steps, 4 * self.period, for_cosines)
        carriers = torch.where(top | (band == 0), carriers * 0.5**0.5, carriers)
        return torch.where(sine > 0, for_sines[..., None, :], for_cosines[..., None, :]) * carriers

    def _transform(self, like: Tensor) -> Tensor:
        """The last matrix: the carriers on one block, of which each lane feeds one sort."""
        ones, one, odd = like.new_ones(self.lattices), like.new_ones(1), self.overlap % 2
        halves = [
            (0 * ones, 0.5**0.5 * one, ones, odd * one),
            (ones, 0.5**0.5 * one, 0 * ones, (1 - odd) * one),
            (ones, 0 * one, 0 * ones, (1 - odd) * one),
            (0 * ones, 0 * one, -ones, odd * one),
        ]
        weights = torch.cat([self._row(*half) for half in halves]) * math.sqrt(2 / self.period)
        return self._modulated(weights[: self.bands], weights[self.bands :])

    def _negating_partners(self, like: Tensor) -> Tensor:
        ones, one = like.new_ones(self.lattices), like.new_ones(1)
        return self._row(ones, one, -ones, one)

    def _exchange(self, like: Tensor) -> Tensor:
        """What takes the outputs of some butterflies to the inputs of the next."""
        return self._negating_partners(like)[:, None] * self._mirrored(like)

    def _delayed(self) -> list[Lanes]:
        size, count = self.period, self.overlap
        lattices = list(range(self.lattices))
        singles = [self.lattices] * (self.phase % 2 == 0) + [size - 1] * (self.kind == 2)
        found = []
        for stage in range(count):
            first = lattices + singles * (stage < count // 2)
            second = lattices * (stage < count - 1) + singles * (stage < (count - 1) // 2)
            found.append(first + [size + lane for lane in second])
        return found

    def _block_signs(self, like: Tensor) -> Tensor:
        return like.new_ones(2 * self.overlap)

    def _wavelet_sums(self, like: Tensor) -> Tensor:
        return like.new_full((self.lattices,), math.pi / 4)
