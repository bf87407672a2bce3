"""Running lifting steps along one dim, with standard operators or a kernel for integers.

Lifting splits a signal into two *halves*, its even and its odd samples. Each step adds to one half
an *increment* that it computes from the other. The inverse runs the steps backwards, and takes away
the very numbers that were added, so it is exact whatever they are: even if they were rounded.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.lifting import FEW_BITS, Lifting, Rounded, Step
from torchwave.engine.dispatch import integer_lifting_kernel
from torchwave.functional.results.band_lists import resize_band
from torchwave.numerics.convolution import sliding_windows

# A step pays as a matrix from this many taps on, unless the signal is so long that the matrix is
# nearly all zeros.
_WIDE_STEP = 4
_SAMPLES_PER_TAP = 64


class LiftingAxis(NamedTuple):
    """A dim of a signal, and what the steps see beyond its ends."""

    dim: int
    size: int
    circular: bool  # If so, each half wraps around.
    channel: int | None = None  # The dim of per-channel taps.

    def half_length(self, parity: int) -> int:
        """The number of even samples, for parity 0, or of odd ones."""
        return (self.size + 1 - parity) // 2


class Lifts(NamedTuple):
    """Lifting steps that are ready to run along one axis."""

    axis: LiftingAxis
    # For each step, the half that it changes, and a function from the other half to its increment.
    steps: Sequence[tuple[int, Callable[[Tensor], Tensor]]]
    scales: Sequence[Tensor] = ()  # The factors of the two bands, if there are any.
    shifts: Sequence[int] = (0, 0)  # How far each band is rolled, if the axis is circular.
    fixed_point: tuple[Lifting, Sequence[int]] | None = None  # What `integer_lifts` was given.

    def split(self, x: Tensor) -> list[Tensor]:
        """The lowpass and the highpass of ``x``."""
        kernel = self._kernel_for([x])
        if kernel is not None:
            return self._roll(kernel.split(x, *self._kernel_arguments()), direction=-1)

        earlier_dims = [slice(None)] * (x.ndim + self.axis.dim)
        halves = [x[(*earlier_dims, slice(parity, None, 2))] for parity in range(2)]

        if self.axis.size > 1:  # A single sample has no other half.
            for target, increment in self.steps:
                halves[target] = halves[target] + increment(halves[1 - target])

        if self.scales:
            halves = [half * scale for half, scale in zip(halves, self.scales, strict=True)]
        return self._roll(halves, direction=-1)

    def merge(self, bands: Sequence[Tensor]) -> Tensor:
        """The inverse of `split`."""
        halves = self._roll(bands, direction=1)
        kernel = self._kernel_for(halves)
        if kernel is not None:
            return kernel.merge(*halves, *self._kernel_arguments())  # type: ignore[no-any-return]

        if self.scales:
            halves = [half / scale for half, scale in zip(halves, self.scales, strict=True)]

        if self.axis.size > 1:
            for target, increment in self.steps[::-1]:
                halves[target] = halves[target] - increment(halves[1 - target])

        # Interleave the halves. At an odd size the odd one is padded, and the result cut again.
        dim = self.axis.dim
        even = halves[0]
        odd = resize_band(halves[1], [dim], [self.axis.half_length(0)])
        interleaved = torch.stack([even, odd], dim).flatten(dim - 1, dim)
        return resize_band(interleaved, [dim], [self.axis.size])

    def _kernel_for(self, tensors: Sequence[Tensor]) -> Any | None:
        return None if self.fixed_point is None else integer_lifting_kernel(tensors)

    def _kernel_arguments(self) -> tuple[int, Rounded, bool, int | None]:
        assert self.fixed_point is not None
        lifting, bits = self.fixed_point
        steps = Rounded(lifting.steps, lifting.taps.tolist(), tuple(bits), lifting.mirrored)
        return self.axis.dim, steps, self.axis.circular, self.axis.channel

    def _roll(self, halves: Sequence[Tensor], direction: int) -> list[Tensor]:
        """Roll circular bands by their shifts, which aligns them with those of `dwt`."""
        return [
            half.roll(direction * shift, self.axis.dim) if shift and self.axis.circular else half
            for half, shift in zip(halves, self.shifts, strict=True)
        ]


def linear_lifts(lifting: Lifting, axis: LiftingAxis, dtype: torch.dtype) -> Lifts:
    """The steps of a bank, for floating-point signals."""

    def increment(step: Step, taps: Tensor, source: Tensor) -> Tensor:
        window = read_window(source, step, axis, mirrored=lifting.mirrored)
        return _correlate(window, taps, step, axis)

    steps = [
        (step.target, functools.partial(increment, step, taps.to(dtype)))
        for step, taps in lifting.steps_with_taps()
    ]
    scales = _columns(lifting.scales.to(dtype), axis)
    return Lifts(axis, steps, scales, lifting.shifts)


def impulse_lifts(lifting: Lifting, size: int) -> Lifts:
    """As `linear_lifts`, for the impulses ``[channels, size, size]`` that show a bank's edges.

    On so short a signal a wide step is quicker as one matrix than tap by tap.
    """
    axis = LiftingAxis(dim=-1, size=size, circular=False, channel=-3)
    lifts = linear_lifts(lifting, axis, lifting.taps.dtype)

    def increment(step: Step, taps: Tensor, source: Tensor) -> Tensor:
        window = read_window(source, step, axis, mirrored=lifting.mirrored)
        zeros = axis.half_length(step.target) - 1

        # Row n of the matrix has the taps from column n on.
        rows = sliding_windows(pad(taps, (zeros, zeros)), zeros + step.length).flip(1)
        return window @ rows.mT

    steps = list(lifts.steps)
    for number, (step, taps) in enumerate(lifting.steps_with_taps()):
        if step.length >= _WIDE_STEP and size <= _SAMPLES_PER_TAP * step.length:
            steps[number] = step.target, functools.partial(increment, step, taps)
    return lifts._replace(steps=steps)


def integer_lifts(lifting: Lifting, axis: LiftingAxis, bits: Sequence[int]) -> Lifts:
    """The steps for int64 signals, whose taps are integers over ``2^bits``. There is no scaling.

    A sum is rounded to the nearest integer: halves up, but down in a step of one tap. That makes
    the 5/3 bank JPEG 2000's, and Haar's the S transform.
    """

    def increment(step: Step, taps: Tensor, denominator: int, source: Tensor) -> Tensor:
        window = read_window(source, step, axis, mirrored=lifting.mirrored)
        bias = (denominator - 1) // 2 if step.length == 1 else denominator // 2
        if denominator <= 2**FEW_BITS:
            return _floor_divide(_correlate(window, taps, step, axis) + bias, denominator)

        # A product with so long a tap could overflow, so each sample is taken in two parts.
        quotients = _floor_divide(window, denominator)
        fraction = _correlate(window - quotients * denominator, taps, step, axis)
        return _correlate(quotients, taps, step, axis) + _floor_divide(fraction + bias, denominator)

    steps = [
        (step.target, functools.partial(increment, step, taps, 2**step_bits))
        for (step, taps), step_bits in zip(lifting.steps_with_taps(), bits, strict=True)
    ]
    return Lifts(axis, steps, shifts=lifting.shifts, fixed_point=(lifting, bits))


def read_window(source: Tensor, step: Step, axis: LiftingAxis, *, mirrored: bool) -> Tensor:
    """The stretch of the ``source`` half that a step reads, some of it beyond the half's ends."""
    parity = 1 - step.target
    length = axis.half_length(parity)
    start = step.start
    stop = start + axis.half_length(step.target) + step.length - 1

    def margin(first: int, last: int) -> Tensor:
        if not (axis.circular or mirrored):
            return resize_band(source.narrow(axis.dim, 0, 0), [axis.dim], [last - first])

        places = torch.arange(first, last, device=source.device)
        if axis.circular:
            return source.index_select(axis.dim, places % length)

        # The whole signal is mirrored about its end samples, which keeps every sample's parity.
        period = 2 * axis.size - 2
        samples = (2 * places + parity) % period
        return source.index_select(axis.dim, torch.minimum(samples, period - samples) // 2)

    pieces = []
    if start < min(stop, 0):
        pieces.append(margin(start, min(stop, 0)))
    if max(start, 0) < min(stop, length):
        pieces.append(source.narrow(axis.dim, max(start, 0), min(stop, length) - max(start, 0)))
    if max(start, length) < stop:
        pieces.append(margin(max(start, length), stop))
    return pieces[0] if len(pieces) == 1 else torch.cat(pieces, axis.dim)


def _correlate(window: Tensor, taps: Tensor, step: Step, axis: LiftingAxis) -> Tensor:
    """Filter a step's window with its taps ``[channels, length]``."""
    length = axis.half_length(step.target)
    first_tap, *later_taps = _columns(taps, axis)

    total = window.narrow(axis.dim, 0, length) * first_tap
    for delay, tap in enumerate(later_taps, 1):
        total = total + window.narrow(axis.dim, delay, length) * tap
    return total


def _columns(numbers: Tensor, axis: LiftingAxis) -> list[Tensor]:
    """The columns of ``[channels, count]``, each shaped to multiply a signal."""
    shape = []
    if numbers.shape[0] != 1 and axis.channel is not None:
        shape = [-1] + [1] * (-axis.channel - 1)
    return [column.reshape(shape) for column in numbers.unbind(1)]


def _floor_divide(x: Tensor, power_of_two: int) -> Tensor:
    if torch.compiler.is_exporting():  # ONNX cannot shift a negative number.
        return torch.div(x, power_of_two, rounding_mode="floor")
    return x >> (power_of_two.bit_length() - 1)
