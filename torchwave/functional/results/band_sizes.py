"""How long bands are, in each mode."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

# Along one dim: for each level, finest first, the length of each band.
Lengths = tuple[tuple[int, ...], ...]


class Sizing(NamedTuple):
    """All that decides the lengths of the bands along one dim."""

    bands: int
    stride: int
    length: int
    mode: str
    decimated: bool = True

    def at(self, level: int) -> "Sizing":
        """The sizing of the step after ``level`` others. Undecimated, its filters are dilated."""
        if self.decimated:
            return self
        return Sizing(self.bands, 1, (self.length - 1) * self.stride**level + 1, self.mode)

    def coefficients(self, size: int, band: int = 0) -> int:
        """The length of a band of a signal of ``size`` samples."""
        return (size + self._spare(band)) // self.stride

    def largest(self, coefficients: int, band: int = 0) -> int:
        """The size of the longest signal whose ``band`` has this length."""
        return (coefficients + 1) * self.stride - 1 - self._spare(band)

    def lengths(self, size: int, levels: int) -> Lengths:
        """The lengths of all bands of a signal of ``size`` samples."""
        found = []
        for level in range(levels):
            step = self.at(level)
            if self.mode == "interval":
                found.append(tuple(step.coefficients(size, b) for b in range(self.bands)))
            else:
                found.append((step.coefficients(size),) * self.bands)
            size = found[-1][0]
        return tuple(found)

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


def band_index(which: str | int | Sequence[int], counts: Sequence[int]) -> int:
    """The place in `band_numbers` of a band that is given by letters, or by its numbers."""
    given = which if isinstance(which, Sequence) else [which]
    numbers = list(map("ad".find, given) if isinstance(given, str) else given)
    if len(numbers) != len(counts) or any(n not in range(c) for n, c in zip(numbers, counts)):  # noqa: B905
        raise ValueError(
            f"there is no band {which!r}: give a letter 'a' or 'd', or a number, for each of "
            f"the {len(counts)} dims, which have {list(counts)} bands"
        )
    index = 0
    for number, count in zip(numbers[::-1], counts[::-1], strict=True):
        index = index * count + int(number)
    return index


def band_sizes(lengths: Sequence[Lengths], sizes: Sequence[int]) -> list[list[int]]:
    """Every band's sizes along the transformed dims: the approximation's, then the details'."""
    lowpass, found = list(sizes), []
    for level in zip(*lengths, strict=True):
        lowpass, *details = [
            [along[b] for along, b in zip(level, numbers, strict=True)]
            for numbers in band_numbers([len(along) for along in level])
        ]
        found += details
    return [lowpass, *found]


def resize_shape(shape: Sequence[int], dims: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """``shape`` with other sizes along ``dims``."""
    result = list(shape)
    for dim, size in zip(dims, sizes, strict=True):
        result[dim] = size
    return result
