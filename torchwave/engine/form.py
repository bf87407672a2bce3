"""The geometry of a transform: all that a back end needs to know besides the tensors.

A transform is the trilinear form ``<bands, A(weights) signal>``. Analysis, synthesis and the tap
gradient are its partial derivatives in ``bands``, ``signal`` and ``weights``.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

SIGNAL, WEIGHTS, BANDS = range(3)  # The operands.
# The algorithms of a step. All but the first are those of `fast`.
DIRECT, FOLDED_FOURTH, FOLDED_THIRD, FACTORED, FACTORED_DCT, FACTORED_HAAR = range(6)


class Axis(NamedTuple):
    """One step: ``y[b, n] = sum_k taps[b, k] * x[stride * n + k - offset]`` along ``dim``.

    In mode ``interval`` the formula holds for ``first <= n < last`` only. The coefficients before
    and after those are rows of two edge matrices, which list one band after the other.

    With a ``dilation``, tap ``k`` meets the sample ``k * dilation`` places on. The stride is then
    1, and the mode ``zero`` or ``periodic``.
    """

    dim: int  # Counted from the end, so negative.
    size: int  # Samples in the signal.
    coefficients: int  # In each band.
    bands: int
    stride: int
    length: int
    offset: int
    mode: str
    taps: int = 0  # Where the taps start in the weights.
    edges: int = 0  # Where the left edge matrix starts; the right one follows it.
    first: int = 0
    last: int = 0
    centring: int = 0  # The lowpass is stored this many places earlier, the highpass later.
    dilation: int = 1
    algorithm: int = DIRECT  # With any other, the weights hold its numbers in place of the taps.
    degree: int = 0  # The number of primitive factors; or if folded, the tap where cosines are 1.

    @property
    def span(self) -> int:
        """The number of samples, margins included, that the filters pass over."""
        return (self.coefficients - 1) * self.stride + (self.length - 1) * self.dilation + 1

    @property
    def left(self) -> tuple[int, int]:
        """The shape of the left edge matrix, which acts on the first samples."""
        reach = (self.first - 1) * self.stride - self.offset + self.length
        return self.bands * self.first, reach if self.first else 0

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

    Its operands are a signal; weights ``[channels, width]`` in float64; and bands, listed as the
    last lowpass and then each level's details, finest first, the first axis varying fastest.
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
        shapes = []
        for level in self.levels:
            shape = list(signal)
            for axis in level:
                shape[axis.dim] = axis.coefficients
            shapes += [shape] * detail_count(level)
        return [shape, *shapes]


def detail_count(level: Level) -> int:
    """The number of bands that a level makes besides its lowpass."""
    return math.prod([axis.bands for axis in level]) - 1


def split_by_levels(
    split: Callable[[Tensor, Level], Sequence[Tensor]], signal: Tensor, form: Form
) -> list[Tensor]:
    """Analysis, from a function that makes the bands of one level."""
    found: list[Tensor] = []
    for level in form.levels:
        signal, *others = split(signal, level)
        found += others
    return [signal, *found]


def merge_by_levels(
    merge: Callable[[Sequence[Tensor], Level], Tensor], bands: Sequence[Tensor], form: Form
) -> Tensor:
    """Synthesis, from a function that merges the bands of one level."""
    signal, end = bands[0], len(bands)
    for level in form.levels[::-1]:
        start = end - detail_count(level)
        signal, end = merge([signal, *bands[start:end]], level), start
    return signal


def split_by_steps(
    step: Callable[[Tensor, Axis], Sequence[Tensor]], signal: Tensor, form: Form
) -> list[Tensor]:
    """Analysis, from a function that splits one tensor along one axis."""

    def split(x: Tensor, level: Level) -> list[Tensor]:
        bands = [x]
        for axis in level:
            parts = [step(band, axis) for band in bands]
            bands = [part[b] for b in range(axis.bands) for part in parts]
        return bands

    return split_by_levels(split, signal, form)


def merge_by_steps(
    step: Callable[[Sequence[Tensor], Axis], Tensor], bands: Sequence[Tensor], form: Form
) -> Tensor:
    """Synthesis, from a function that merges the bands of one axis."""

    def merge(parts: Sequence[Tensor], level: Level) -> Tensor:
        for axis in level:
            parts = [
                step(parts[i : i + axis.bands], axis) for i in range(0, len(parts), axis.bands)
            ]
        return parts[0]

    return merge_by_levels(merge, bands, form)
