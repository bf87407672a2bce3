"""Which filters each level has, along one dim. This is what the planner is told of a wavelet.

Usually one bank serves every level, but a `PerLevel` has one for each. A multiwavelet has other
filters in its first level, which takes samples, than in the later ones, which take vectors.
"""

import math
from typing import NamedTuple

from torch import Tensor

from torchwave.catalog.resolve import Source
from torchwave.functional.results.band_sizes import Lengths, Sizing


class Filters(NamedTuple):
    """The filters of one level along one dim."""

    source: Source
    sizing: Sizing
    offset: int  # How far before the signal the first filter starts.
    taps: Tensor | None = None  # [channels, bands, length], in place of the source's own taps.

    # For multiwavelets, whose bands hold vectors, each made by `multiplicity` of the filters.
    multiplicity: int = 1
    input_components: int = 1  # The numbers that make one sample or vector of the level's input.

    @property
    def bands(self) -> int:
        """The number of bands that the level has in the result."""
        return self.sizing.bands // self.multiplicity

    def band_lengths(self, size: int, dilation: int) -> tuple[int, ...]:
        """The length of each band of the result. Only undecimated filters have a ``dilation``."""
        lengths = self.sizing.dilated(dilation).band_lengths(size)
        if self.multiplicity == 1:
            return lengths
        return tuple(length * self.multiplicity for length in lengths[:: self.multiplicity])

    def largest(self, length: int, band: int, dilation: int) -> int:
        """The size of the longest input for which ``band`` of the result has this length."""
        return self.sizing.dilated(dilation).largest(length // self.multiplicity, band)


class Line(NamedTuple):
    """The filters of all levels along one dim."""

    filters: tuple[Filters, ...]  # Finest first. The last ones serve all deeper levels too.

    # For multiwavelets: the prefilter that is part of the first level, and how much a round trip
    # through it may magnify rounding.
    prefilter: str | None = None
    condition: float = 1.0

    @property
    def bank_count(self) -> int:
        """The number of banks that the wavelet has: 1, unless it is a `PerLevel`."""
        is_multiwavelet = self.prefilter is not None
        return 1 if is_multiwavelet else len(self.filters)

    def index_at(self, level: int) -> int:
        """The place in ``filters`` of those that come after ``level`` other levels."""
        return min(level, len(self.filters) - 1)

    def at(self, level: int) -> Filters:
        """The filters that come after ``level`` other levels."""
        return self.filters[self.index_at(level)]

    def spacing(self, level: int) -> int:
        """The samples of the signal from one coefficient to the next, after so many levels."""
        return math.prod([self.at(earlier).sizing.stride for earlier in range(level)])

    def lengths(self, size: int, levels: int) -> Lengths:
        """The lengths of the bands of every level, for a signal of ``size`` samples."""
        lengths = []
        for level in range(levels):
            lengths.append(self.at(level).band_lengths(size, self.spacing(level)))
            size = lengths[-1][0]
        return tuple(lengths)

    def deepest(self, size: int) -> int:
        """The default number of levels. A multiwavelet counts its signal and taps in vectors."""
        first, last = self.filters[0], self.filters[-1]
        if last.multiplicity == 1:
            # Every earlier bank has its level, and the last goes on from their lowpass.
            earlier = self.bank_count - 1
            return earlier + last.sizing.deepest(size // self.spacing(earlier))

        in_vectors = last.sizing._replace(
            stride=last.sizing.stride // last.multiplicity,
            length=last.sizing.length // last.multiplicity,
        )
        samples_per_vector = first.sizing.stride // in_vectors.stride
        return in_vectors.deepest(size // samples_per_vector)


def centred_offset(sizing: Sizing, centre: int) -> int:
    """The offset of a step, in which ``centre`` is the one that centres the filters on a block.

    Mode ``periodization`` takes that one. The modes that extend the signal start earlier, with the
    first filter that overlaps it at all.
    """
    return centre if sizing.mode == "periodization" else sizing.length - sizing.stride
