"""The geometry of a transform: all that a back end needs to know besides the tensors.

A *step* filters along one dim with a bank, and keeps every M-th sample. A *level* is one step along
each transformed dim, so that a level of an image has four bands. A `Form` is a cascade of levels,
each of which splits the lowpass of the one before.

The name is from algebra. With ``A`` the matrix of the transform, ``<bands, A(weights) signal>`` is
a trilinear form. Analysis, synthesis and the tap gradient are its partial derivatives in ``bands``,
``signal`` and ``weights``, which is why one geometry describes all three.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

# The three operands of the trilinear form.
SIGNAL, WEIGHTS, BANDS = range(3)

# How a step is computed. `DIRECT` multiplies by the taps; the others are those of `engine.fast`.
DIRECT, FOLDED_FOURTH, FOLDED_THIRD, FACTORED, FACTORED_DCT, FACTORED_HAAR = range(6)


class Axis(NamedTuple):
    """One step: ``y[b, n] = sum_k taps[b, k] * x[stride * n + k - offset]`` along ``dim``.

    In mode ``interval`` the formula holds for ``first <= n < last`` only. The coefficients before
    and after those are rows of two edge matrices, which list one band after the other.

    With a ``dilation``, tap ``k`` meets the sample ``k * dilation`` places on. The stride is then
    1. Back ends take such a step only in mode ``zero`` or ``periodic``, so for any other mode the
    caller adds the margins first.
    """

    dim: int  # Counted from the end, so negative.
    size: int  # The number of samples in the signal.
    coefficients: int  # The number in each band.
    bands: int
    stride: int
    length: int  # The number of taps in each filter.
    offset: int  # How far before the signal the first filter starts.
    mode: str  # A key of `boundary.BOUNDARIES`, or "wrap".
    taps: int = 0  # Where the taps start in the weights.

    # Only for mode "interval".
    edges: int = 0  # Where the left edge matrix starts in the weights; the right one follows it.
    first: int = 0
    last: int = 0
    centring: int = 0  # The lowpass is stored this many places earlier, the highpass later.

    # Only for undecimated transforms.
    dilation: int = 1

    # Only for banks of many bands that have a fast algorithm.
    algorithm: int = DIRECT  # With any other, the weights hold its numbers in place of the taps.
    degree: int = 0  # The number of primitive factors; or if folded, the tap where cosines are 1.

    @property
    def span(self) -> int:
        """The number of samples, margins included, that the filters pass over."""
        return (self.coefficients - 1) * self.stride + (self.length - 1) * self.dilation + 1

    @property
    def left(self) -> tuple[int, int]:
        """The shape of the left edge matrix, which acts on the first samples."""
        if not self.first:
            return 0, 0
        reach = (self.first - 1) * self.stride - self.offset + self.length
        return self.bands * self.first, reach

    @property
    def right(self) -> tuple[int, int]:
        """The shape of the right edge matrix, which acts on the last samples."""
        reach = self.size - max(self.last * self.stride - self.offset, 0)
        return self.bands * (self.coefficients - self.last), reach

    def shift(self, band: int) -> int:
        """How many places later than the formula says ``band`` is stored."""
        return self.centring if band else -self.centring


Level = tuple[Axis, ...]


class Form(NamedTuple):
    """A cascade of levels, each a step along every one of its axes.

    Its operands are:

    - a signal;
    - the weights ``[channels, width]`` in float64, which hold the taps and edge matrices of all
      steps side by side, in one row unless the bank has taps for each channel;
    - the bands, listed as the last lowpass and then each level's details, finest first. Within a
      level, the band's number along the first axis varies fastest.
    """

    levels: tuple[Level, ...]
    width: int
    channel: int | None = None  # The dim, negative, along which the weights differ.
    fast: bool = False  # Whether some step has an algorithm other than `DIRECT`.

    def only(self, *levels: Level) -> "Form":
        """The form of some other levels on the same weights."""
        return Form(levels, self.width, self.channel, self.fast)

    def signal_shape(self, band: Sequence[int]) -> list[int]:
        """The shape of the signal, given that of any band."""
        shape = list(band)
        for axis in self.levels[0]:
            shape[axis.dim] = axis.size
        return shape

    def band_shapes(self, signal: Sequence[int]) -> list[list[int]]:
        """The shape of every band, given that of the signal."""
        detail_shapes = []
        for level in self.levels:
            shape = list(signal)
            for axis in level:
                shape[axis.dim] = axis.coefficients
            detail_shapes += [shape] * detail_count(level)

        # The lowpass has the shape of the last level's details.
        return [shape, *detail_shapes]


def detail_count(level: Level) -> int:
    """The number of bands that a level makes besides its lowpass."""
    return math.prod([axis.bands for axis in level]) - 1


# The four loops below are all the code that knows the order of levels, dims and bands. Each makes a
# whole transform from a function that does one part of it.


def split_by_levels(
    split: Callable[[Tensor, Level], Sequence[Tensor]], signal: Tensor, form: Form
) -> list[Tensor]:
    """Run analysis, given a function that makes the bands of one level."""
    lowpass = signal
    details: list[Tensor] = []
    for level in form.levels:
        lowpass, *level_details = split(lowpass, level)
        details += level_details
    return [lowpass, *details]


def merge_by_levels(
    merge: Callable[[Sequence[Tensor], Level], Tensor], bands: Sequence[Tensor], form: Form
) -> Tensor:
    """Run synthesis, given a function that merges the bands of one level."""
    lowpass = bands[0]
    end = len(bands)
    for level in form.levels[::-1]:
        start = end - detail_count(level)
        lowpass = merge([lowpass, *bands[start:end]], level)
        end = start
    return lowpass


def split_by_steps(
    step: Callable[[Tensor, Axis], Sequence[Tensor]], signal: Tensor, form: Form
) -> list[Tensor]:
    """Run analysis, given a function that splits one tensor along one axis."""

    def split_level(x: Tensor, level: Level) -> list[Tensor]:
        bands = [x]
        for axis in level:
            children = [step(band, axis) for band in bands]
            bands = [siblings[number] for number in range(axis.bands) for siblings in children]
        return bands

    return split_by_levels(split_level, signal, form)


def merge_by_steps(
    step: Callable[[Sequence[Tensor], Axis], Tensor], bands: Sequence[Tensor], form: Form
) -> Tensor:
    """Run synthesis, given a function that merges the bands of one axis."""

    def merge_level(parts: Sequence[Tensor], level: Level) -> Tensor:
        for axis in level:
            starts = range(0, len(parts), axis.bands)
            parts = [step(parts[start : start + axis.bands], axis) for start in starts]
        return parts[0]

    return merge_by_levels(merge_level, bands, form)
