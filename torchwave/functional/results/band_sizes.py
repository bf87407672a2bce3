"""How long the bands of a transform are, and in what order they are listed.

Throughout the package, a *size* is that of a signal along one dim, a *length* is that of a band or
of a filter, and a *shape* has all the dims of a tensor.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

# Along one dim: for each level, finest first, the length of each band.
Lengths = tuple[tuple[int, ...], ...]


class Sizing(NamedTuple):
    """All that decides the lengths of the bands along one dim.

    For N samples, L taps and stride M, a band has:

    - ``(N + L - 1) // M`` coefficients in the modes that extend the signal: one for every place
      where a filter overlaps it;
    - ``ceil(N / M)`` in mode ``periodization``;
    - every M-th of N in mode ``interval``, so that later bands may be one shorter than the lowpass.
    """

    bands: int
    stride: int
    length: int
    mode: str
    decimated: bool = True

    def dilated(self, dilation: int) -> "Sizing":
        """The sizing of one step. Undecimated, its taps are ``dilation`` samples apart."""
        if self.decimated:
            return self
        dilated_length = (self.length - 1) * dilation + 1
        return Sizing(self.bands, stride=1, length=dilated_length, mode=self.mode)

    def coefficients(self, size: int, band: int = 0) -> int:
        """The length of one band of a signal of ``size`` samples."""
        return (size + self._allowance(band)) // self.stride

    def band_lengths(self, size: int) -> tuple[int, ...]:
        """The length of each band of a signal of ``size`` samples."""
        if self.mode == "interval":
            return tuple(self.coefficients(size, band) for band in range(self.bands))
        return (self.coefficients(size),) * self.bands

    def lengths(self, size: int, levels: int) -> Lengths:
        """The lengths of the bands of every level, if this one sizing serves them all."""
        lengths = []
        for level in range(levels):
            lengths.append(self.dilated(self.stride**level).band_lengths(size))
            size = lengths[-1][0]
        return tuple(lengths)

    def largest(self, coefficients: int, band: int = 0) -> int:
        """The size of the longest signal whose ``band`` has this length."""
        return (coefficients + 1) * self.stride - 1 - self._allowance(band)

    def deepest(self, size: int) -> int:
        """The default number of levels, which leaves a lowpass about as long as a filter.

        It is ``floor(log_M(N / (L - 1)))``, and at least 1.
        """
        level = 1
        while self.stride > 1 and size >= (self.length - 1) * self.stride ** (level + 1):
            level += 1
        return level

    def _allowance(self, band: int) -> int:
        """What is added to the size before it is divided by the stride."""
        if self.mode == "interval":
            return self.stride - 1 - band
        if self.mode == "periodization":
            return self.stride - 1
        return self.length - 1


def band_numbers(counts: Sequence[int]) -> list[tuple[int, ...]]:
    """For each band of a level, its number along each dim; the first dim varies fastest.

    Examples:
        >>> band_numbers([2, 2])
        [(0, 0), (1, 0), (0, 1), (1, 1)]
    """
    last_dim_first = itertools.product(*[range(count) for count in counts[::-1]])
    return [numbers[::-1] for numbers in last_dim_first]


def band_index(which: str | int | Sequence[int], counts: Sequence[int]) -> int:
    """The place in `band_numbers` of a band that is given by letters, or by its numbers."""
    numbers: list[Any]
    if isinstance(which, str):
        numbers = ["ad".find(letter) for letter in which]
    elif isinstance(which, Sequence):
        numbers = [*which]
    else:
        numbers = [which]

    exists = len(numbers) == len(counts) and all(
        number in range(count) for number, count in zip(numbers, counts, strict=True)
    )
    if not exists:
        raise ValueError(
            f"there is no band {which!r}: give a letter 'a' or 'd', or a number, for each of "
            f"the {len(counts)} dims, which have {list(counts)} bands"
        )

    index = 0
    for number, count in zip(numbers[::-1], counts[::-1], strict=True):
        index = index * count + int(number)
    return index


def band_sizes(lengths: Sequence[Lengths], sizes: Sequence[int]) -> list[list[int]]:
    """Every band's lengths along the transformed dims: the approximation's, then the details'.

    ``lengths`` and the signal's ``sizes`` have an entry for each dim.
    """
    lowpass = list(sizes)
    details = []
    for level in zip(*lengths, strict=True):
        counts = [len(along_dim) for along_dim in level]
        lowpass, *level_details = [
            [along_dim[number] for along_dim, number in zip(level, numbers, strict=True)]
            for numbers in band_numbers(counts)
        ]
        details += level_details
    return [lowpass, *details]


def resize_shape(shape: Sequence[int], dims: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """A copy of ``shape`` with other sizes along ``dims``."""
    resized = list(shape)
    for dim, size in zip(dims, sizes, strict=True):
        resized[dim] = size
    return resized
