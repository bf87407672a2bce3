"""A two-band bank as lifting steps, each of which adds a filtered half of the signal to the other.

Half 0 is the even samples, and half 1 the odd ones. A step leaves its source as it is, so that
subtracting the same sum undoes it. That holds for any taps, and even if the sum is rounded, which
is how lifting takes integers to integers without loss. After the last step, half 0 is the lowpass
and half 1 the highpass, but for a scale and a shift. See Daubechies and Sweldens (1998).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.stages import Stages
from torchwave.numerics.convolution import sliding_windows
from torchwave.runtime.checks import as_boolean, as_integer
from torchwave.runtime.tracing import shape_of

MAX_LIFTING_TAPS = (
    2048  # The most taps in all the steps together, and in the filters that they make.
)

# An integer step whose taps have at most so many bits after the point multiplies directly, as a
# product cannot overflow before the result would. With more bits, it splits each sample in two.
FEW_BITS = 8


class Step(NamedTuple):
    """One step: ``half[target][n] += sum_k taps[k] * half[1 - target][n + start + k]``."""

    target: int  # A step is said to predict if this is 1, and to update if it is 0.
    start: int
    length: int  # The number of its taps.


class Rounded(NamedTuple):
    """Steps from integers to integers. The taps of each are whole numbers over ``2^bits``."""

    steps: tuple[Step, ...]
    taps: Sequence[Sequence[int]]  # [channels][count]: the numerators of one step after another.
    bits: tuple[int, ...]  # One number for each step.
    mirrored: bool


class Lifting(NamedTuple):
    """A bank as steps, after which band ``b`` is ``scales[b] * half[b][n + shifts[b]]``."""

    steps: tuple[Step, ...]
    taps: Tensor  # [channels, count]: those of one step after another.
    scales: Tensor  # [channels, 2]
    shifts: tuple[int, int] = (0, 0)
    mirrored: bool = True  # Whether steps see the signal mirrored at its ends, or else zeros.

    @staticmethod
    def from_entries(
        steps: Any, taps: Tensor, scales: Tensor, shifts: Any, mirrored: Any
    ) -> "Lifting":
        """Make lifting steps from the entries of a file, checking every one."""
        if not isinstance(steps, list) or not all(_is_list_of(step, 3) for step in steps):
            raise ValueError("steps must be a list of [target, start, length]")
        if not _is_list_of(shifts, 2):
            raise ValueError("shifts must be a list of 2 integers")

        steps = tuple(_checked_step(*step) for step in steps)
        count = sum(step.length for step in steps)
        if taps.ndim != 2 or taps.shape[1] != count or scales.shape != (len(taps), 2):
            raise ValueError(f"the steps need taps [channels, {count}] and scales [channels, 2]")

        shifts = as_integer("a shift", shifts[0]), as_integer("a shift", shifts[1])
        lifting = Lifting(steps, taps, scales, shifts, as_boolean("mirrored", mirrored))
        if max(count, lifting.length) > MAX_LIFTING_TAPS:
            raise ValueError(
                f"lifting steps may have, and make filters of, at most {MAX_LIFTING_TAPS} taps"
            )
        return lifting

    @property
    def length(self) -> int:
        """The number of taps, centred on samples 0 and 1, that hold all four filters."""
        return _filter_length(self.steps, self.shifts)

    def steps_with_taps(self) -> list[tuple[Step, Tensor]]:
        """Every step, with its own taps ``[channels, step.length]``."""
        if not self.steps:
            return []
        own_taps = self.taps.split([step.length for step in self.steps], -1)
        return list(zip(self.steps, own_taps, strict=True))

    def filters(self) -> Tensor:
        """Multiply the steps out to taps ``[2, channels, 2, length]``, of analysis and synthesis.

        They are centred: the bank's offset is ``length / 2 - 1``.
        """
        # Before any step, the filter of each half picks its own sample.
        length = _filter_length(self.steps, shifts=(0, 0))
        ones = torch.ones_like(self.scales[:, :1])
        analysis = [pad(ones, (length // 2 - 1 + half, length // 2 - half)) for half in range(2)]
        synthesis = list(analysis)

        # Synthesis is the transpose of the inverse. So there, each step is subtracted, runs the
        # other way in time, and goes from its target to its source.
        for step, taps in self.steps_with_taps():
            target, source = step.target, 1 - step.target
            last = step.start + step.length - 1
            analysis[target] = analysis[target] + _combine(analysis[source], taps.flip(1), last)
            synthesis[source] = synthesis[source] - _combine(synthesis[target], taps, -step.start)

        # The shifts may need longer filters. Each band gets those zeros unevenly, by its own shift.
        zeros = (self.length - length) // 2
        margins = [(zeros + 2 * shift, zeros - 2 * shift) for shift in self.shifts]
        analysis_taps = _stack_bands(analysis, margins)
        synthesis_taps = _stack_bands(synthesis, margins)
        return torch.stack(
            [analysis_taps * self.scales[..., None], synthesis_taps / self.scales[..., None]]
        )


def lifting_from_stages(stages: Stages) -> Lifting:
    """The lifting steps of an orthogonal two-band bank, differentiable in its layers.

    Each layer rotates pairs of adjacent samples in place, and a rotation is three steps of one tap.
    No tap exceeds 1 and the scales are signs, at any length. A sample that lacks its partner is
    left alone, so the transform of a finite signal is orthogonal too.
    """
    layers = stages.layers if stages.layers.ndim == 4 else stages.layers[None]
    plus = torch.ones_like(layers[:, 0, 0, 0])
    minus = -plus

    steps: list[Step] = []
    taps: list[Tensor] = []
    signs = [plus, plus]  # What each half has yet to be multiplied by, for each channel.
    for index, layer in enumerate(layers.unbind(1)):
        # Each delay moves the pairs on by a sample, and the last layer's begin with an even one.
        earlier = sum(stages.shifts[index:]) % 2
        later = 1 - earlier

        # With the signs that were passed on to it, the layer is [[a, b], [c, d]].
        a, c = (layer[:, :, 0] * signs[earlier][:, None]).unbind(1)
        b, d = (layer[:, :, 1] * signs[later][:, None]).unbind(1)

        # That is a rotation by at most a quarter turn, which keeps the taps small, and then new
        # signs. The margin keeps rounding from choosing the sign of an exact quarter turn.
        signs[earlier] = torch.where(a < -1e-9, minus, plus)
        determinant = torch.where(a * d < b * c, minus, plus)
        signs[later] = signs[earlier] * determinant
        cos, sin = signs[earlier] * a, signs[earlier] * b

        # If the earlier sample of a pair is odd, the later one has the next index in its half.
        to_earlier = Step(target=earlier, start=earlier, length=1)
        to_later = Step(target=later, start=-earlier, length=1)
        steps += [to_earlier, to_later, to_earlier]
        taps += [sin / (1 + cos), -sin, sin / (1 + cos)]

    return Lifting(tuple(steps), torch.stack(taps, 1), torch.stack(signs, 1), mirrored=False)


def _filter_length(steps: Sequence[Step], shifts: tuple[int, int]) -> int:
    """The number of taps, centred on samples 0 and 1, that hold the filters of these steps."""
    # For each half, the first and the last sample that its filter touches. They grow just as the
    # filters do in `Lifting.filters`.
    analysis_first, analysis_last = [0, 1], [0, 1]
    synthesis_first, synthesis_last = [0, 1], [0, 1]
    for target, start, length in steps:
        source = 1 - target
        least, most = 2 * start, 2 * (start + length - 1)

        analysis_first[target] = min(analysis_first[target], analysis_first[source] + least)
        analysis_last[target] = max(analysis_last[target], analysis_last[source] + most)
        synthesis_first[source] = min(synthesis_first[source], synthesis_first[target] - most)
        synthesis_last[source] = max(synthesis_last[source], synthesis_last[target] - least)

    reach = 0
    for half, shift in enumerate(shifts):
        first = min(analysis_first[half], synthesis_first[half]) + 2 * shift
        last = max(analysis_last[half], synthesis_last[half]) + 2 * shift
        reach = max(reach, 1 - first, last)
    return 2 * reach


def _combine(taps: Tensor, weights: Tensor, first_delay: int) -> Tensor:
    """Sum copies of a filter ``[channels, length]``, each times one of ``weights``.

    Copy k is ``2 * (first_delay - k)`` samples later. The caller has left room, so only zeros fall
    off the ends.
    """
    count = shape_of(weights)[1]
    padded = pad(taps, (2 * first_delay, 2 * (count - 1 - first_delay)))
    copies = sliding_windows(padded, shape_of(taps)[1], stride=2)
    return (weights[..., None] * copies).sum(1)


def _stack_bands(filters: list[Tensor], margins: list[tuple[int, int]]) -> Tensor:
    """Pad each band's filter ``[channels, n]``, and stack them to ``[channels, 2, length]``."""
    padded = [pad(taps, margin) for taps, margin in zip(filters, margins, strict=True)]
    return torch.stack(padded, 1)


def _checked_step(target: Any, start: Any, length: Any) -> Step:
    return Step(
        target=as_integer("a target", target, 0, 1),
        start=as_integer("a start", start),
        length=as_integer("a length", length, 1),
    )


def _is_list_of(entry: Any, count: int) -> bool:
    return isinstance(entry, list) and len(entry) == count
