"""How long bands are, in each mode."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Sizing(NamedTuple):
    """All that decides the lengths of the bands along one dim."""

    bands: int
    stride: int
    length: int
    mode: str

    def coefficients(self, size: int, band: int = 0) -> int:
        """The length of a band of a signal of ``size`` samples."""
        return (size + self._spare(band)) // self.stride

    def largest(self, coefficients: int, band: int = 0) -> int:
        """The size of the longest signal whose ``band`` has this length."""
        return (coefficients + 1) * self.stride - 1 - self._spare(band)

    def deepest(self, size: int) -> int:
        """``floor(log_M(N / (L - 1)))``, and at least 1."""
        level = 1
        while self.stride > 1 and size >= (self.length - 1) * self.stride ** (level + 1):
            level += 1
        return level

    def _spare(self, band: int) -> int:
        if self.mode == "interval":
            return self.stride - 1 - band
        return self.stride - 1 if self.mode == "periodization" else self.length - 1


def band_numbers(counts: Sequence[int]) -> list[tuple[int, ...]]:
    """For each band of a level, its number along each dim; the first dim varies fastest."""
    return [numbers[::-1] for numbers in itertools.product(*[range(n) for n in counts[::-1]])]


def band_sizes(sizings: Sequence[Sizing], sizes: Sequence[int], levels: int) -> list[list[int]]:
    """Every band's sizes along the transformed dims: the approximation's, then the details'."""
    numbers = band_numbers([sizing.bands for sizing in sizings])
    lowpass, found = list(sizes), []
    for _ in range(levels):
        level = [
            [s.coefficients(n, b) for s, n, b in zip(sizings, lowpass, band, strict=True)]
            for band in numbers
        ]
        lowpass = level[0]
        found += level[1:]
    return [lowpass, *found]
