"""Compact banks of two bands. Both sorts run as integer lifting steps, and so lose nothing."""

import abc
import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.lifting import MAX_LIFTING_TAPS, Lifting, Step
from torchwave.banks.polyphase import Array
from torchwave.codec.banks import IntegerLifting
from torchwave.codec.compact.bits import BitReader, BitWriter
from torchwave.codec.compact.matrices import cos_pi, round_to_bits, sin_pi
from torchwave.codec.compact.tap_rounding import round_taps
from torchwave.functional.discrete.fixed_point import FRACTION_BITS, LARGEST_TAP
from torchwave.runtime.tracing import to_numpy

_EVEN, _ODD = 0, 1  # The halves, as `Step.target` numbers them.

_STEPS_PER_ANGLE = 3
_LARGEST_ANGLE = 3  # In eighths of a turn. A step's tap is the tangent of half of it.


@dataclasses.dataclass(frozen=True)
class _TwoBandBank(abc.ABC):
    """A compact bank that the decoder turns into an `IntegerLifting`."""

    circular: bool  # Whether the signal wraps around at its ends.
    bits: int

    @property
    def bands(self) -> int:
        return 2

    def band_lengths(self, size: int) -> tuple[int, ...]:
        """The length of each band of a signal of ``size`` samples."""
        return self.integer_lifting.band_lengths(size)

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        """The bands of ``x`` along the negative ``dim``, the lowpass first."""
        return self.integer_lifting.split(x, dim)

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        """The signal of ``size`` samples that `split` made these bands of."""
        return self.integer_lifting.merge(bands, dim, size)

    def synthesis_bank(self) -> FilterBank:
        """A bank whose synthesis is what `merge` would do if it did not round."""
        return self._synthesis_bank

    @property
    @abc.abstractmethod
    def integer_lifting(self) -> IntegerLifting:
        """The steps that this bank stands for."""

    @functools.cached_property
    def _synthesis_bank(self) -> FilterBank:
        return self.integer_lifting.synthesis_bank()

    def _from_taps(self, steps: Sequence[Step], taps: Array, *, mirrored: bool) -> IntegerLifting:
        if not (np.abs(taps) <= LARGEST_TAP).all():
            raise ValueError("its lifting taps are too large")

        numerators = round_to_bits(taps, FRACTION_BITS)
        bits = [FRACTION_BITS] * len(steps)
        lifting = IntegerLifting.from_steps(steps, numerators, bits, mirrored=mirrored)
        return lifting._replace(circular=self.circular)


@dataclasses.dataclass(frozen=True)
class CompactLifting(_TwoBandBank):
    """Any two-band bank, as the rounded taps of its lifting steps."""

    steps: tuple[Step, ...]
    numbers: tuple[int, ...]  # The taps of one step after another.
    mirrored: bool

    # Rounding would let a constant signal into the details. In a wavelet bank that is mended.
    is_wavelet: bool

    @staticmethod
    def nearest(lifting: Lifting, bits: int, *, circular: bool) -> "CompactLifting":
        """The bank of this precision that is nearest to these steps, without their scales."""
        taps = to_numpy(lifting.taps[0])
        mended = _as_wavelet(lifting.steps, taps)
        return CompactLifting(
            circular=circular,
            bits=bits,
            steps=lifting.steps,
            numbers=round_taps(lifting, bits),
            mirrored=lifting.mirrored,
            is_wavelet=bool((np.abs(mended - taps) <= TOLERANCE).all()),
        )

    @functools.cached_property
    def integer_lifting(self) -> IntegerLifting:
        taps = np.array(self.numbers, np.float64) / 2**self.bits
        if self.is_wavelet:
            taps = _as_wavelet(self.steps, taps)
        return self._from_taps(self.steps, taps, mirrored=self.mirrored)

    def write(self, header: BitWriter) -> None:
        header.flag(self.circular)
        header.flag(self.mirrored)
        header.flag(self.is_wavelet)
        header.natural(self.bits, len(self.steps))

        # Most steps are as long as the one before, and centred. Those take three bits.
        previous_length = 0
        for target, start, length in self.steps:
            header.flag(target == _ODD)
            header.signed(length - previous_length, start - (target - length // 2))
            previous_length = length
        header.series(self.numbers)

    @staticmethod
    def read(header: BitReader) -> "CompactLifting":
        circular = header.flag()
        mirrored = header.flag()
        is_wavelet = header.flag()
        bits = header.precision()

        steps = []
        length = 0
        count = 0
        for _ in range(header.natural("number of steps", most=MAX_LIFTING_TAPS)):
            target = _ODD if header.flag() else _EVEN
            length += header.signed("step's length", most=MAX_LIFTING_TAPS)
            count += length
            if length < 1 or count > MAX_LIFTING_TAPS:
                raise ValueError("its step's length is out of range")

            start = target - length // 2 + header.signed("start", most=MAX_LIFTING_TAPS)
            steps.append(Step(target, start, length))

        numbers = header.series("tap", count, most=int(LARGEST_TAP) << bits)
        bank = CompactLifting(circular, bits, tuple(steps), numbers, mirrored, is_wavelet)
        _ = bank.integer_lifting  # This refuses steps that cannot be made a wavelet bank's.
        return bank


@dataclasses.dataclass(frozen=True)
class CompactLattice(_TwoBandBank):
    """An orthogonal two-band bank as its rounded angles, which keep it orthogonal.

    Each angle makes three steps, as in `lifting_from_stages`.
    """

    numbers: tuple[int, ...]  # The angles. Before their bits are counted, 1 is an eighth of a turn.

    @staticmethod
    def fits(lifting: Lifting) -> bool:
        """Whether these are the steps of a lattice."""
        count = len(lifting.steps) // _STEPS_PER_ANGLE
        if count == 0 or lifting.mirrored or lifting.steps != _lattice_steps(count):
            return False

        taps = to_numpy(lifting.taps[0])
        angles = _lattice_angles(taps)
        is_in_range = np.abs(angles).max() <= _LARGEST_ANGLE - 1 + TOLERANCE
        return bool(is_in_range and np.abs(_lattice_taps(angles) - taps).max() <= TOLERANCE)

    @staticmethod
    def nearest(lifting: Lifting, bits: int, *, circular: bool) -> "CompactLattice":
        """The lattice of this precision that is nearest to these steps, which it `fits`."""
        angles = _lattice_angles(to_numpy(lifting.taps[0]))

        # The angles turn a constant signal one way and the other in turn. In a wavelet bank they
        # add up to whole eighths of a turn, and rounding the running sums keeps that so.
        directions = (-1) ** np.arange(len(angles))
        sums = round_to_bits(np.cumsum(directions * angles), bits)
        numbers = directions * np.diff(sums, prepend=0)
        return CompactLattice(circular, bits, tuple(numbers.tolist()))

    @functools.cached_property
    def integer_lifting(self) -> IntegerLifting:
        taps = _lattice_taps(np.array(self.numbers) / 2**self.bits)
        return self._from_taps(_lattice_steps(len(self.numbers)), taps, mirrored=False)

    def write(self, header: BitWriter) -> None:
        header.flag(self.circular)
        header.natural(self.bits, len(self.numbers))
        header.series(self.numbers)

    @staticmethod
    def read(header: BitReader) -> "CompactLattice":
        circular = header.flag()
        bits = header.precision()
        most_angles = MAX_LIFTING_TAPS // _STEPS_PER_ANGLE
        count = header.natural("number of angles", least=1, most=most_angles)
        numbers = header.series("angle", count, most=_LARGEST_ANGLE << bits)
        return CompactLattice(circular, bits, numbers)


def _as_wavelet(steps: Sequence[Step], taps: Array) -> Array:
    """Raise or lower all taps of the last step of each kind, so that the steps make a wavelet bank.

    A constant signal must leave nothing in the odd half, and an alternating one nothing in the even
    half. `nn.LiftingBank` does the same, but in arithmetic that may differ between machines. Where
    no taps would do, they become NaN.
    """
    alternating = [1.0, -1.0]
    constant = [1.0, 1.0]
    must_vanish_in = {_EVEN: alternating, _ODD: constant}
    last_step_on = {step.target: index for index, step in enumerate(steps)}

    taps = taps.copy()
    ends = itertools.accumulate(step.length for step in steps)
    for index, (step, end) in enumerate(zip(steps, ends, strict=True)):
        own_taps = taps[end - step.length : end]
        target = step.target
        other = 1 - target
        total = math.fsum(own_taps)

        if index == last_step_on[target]:
            signal = must_vanish_in[target]
            needed = -signal[target] / signal[other] if signal[other] else math.nan
            own_taps += (needed - total) / step.length
            total = needed

        for signal in (alternating, constant):
            signal[target] += total * signal[other]
    return taps


def _lattice_steps(count: int) -> tuple[Step, ...]:
    """The steps of so many rotations. The last turns pairs that begin with an even sample."""
    steps: list[Step] = []
    for later_rotations in reversed(range(count)):
        earlier = later_rotations % 2
        to_earlier = Step(target=earlier, start=earlier, length=1)
        to_later = Step(target=1 - earlier, start=-earlier, length=1)
        steps += [to_earlier, to_later, to_earlier]
    return tuple(steps)


def _lattice_taps(angles: Array) -> Array:
    """The taps of `_lattice_steps`, for angles in eighths of a turn."""
    sin = sin_pi(angles / 4)
    half_tangent = sin / (1 + cos_pi(angles / 4))
    return np.stack([half_tangent, -sin, half_tangent], 1).ravel()


def _lattice_angles(taps: Array) -> Array:
    """Undo `_lattice_taps`."""
    return 8 / math.pi * np.arctan(taps[::_STEPS_PER_ANGLE])
