"""A bank as a stream of format 1 holds it: in whole numbers, which all machines invert alike.

There are two sorts, with the same methods. `IntegerLifting` has two bands and loses nothing.
`FixedPointBank` has more, and rounds, so it serves lossy streams only. Both take and return int64.
The banks of format 2 are in `compact`, and have those methods too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.lifting import MAX_LIFTING_TAPS, Lifting, Step
from torchwave.banks.polyphase import to_blocks
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.discrete.fixed_point import FRACTION_BITS, integer_steps, tap_fractions
from torchwave.functional.planning.lifting_steps import LiftingAxis, Lifts, integer_lifts
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.coefficients import band_list
from torchwave.properties import reconstruction_defect

# A bank's header starts with its number of bands, or with this for lifting steps.
_LIFTING_MARK = 0
_LARGEST_LIFTING_TAP = 2**34

# The taps of a `FixedPointBank` have this many bits after the point, and it has these limits.
_TAP_BITS = 26
LARGEST_FIXED_POINT_TAP = 2 ** (_TAP_BITS + 4)
_LARGEST_NORM = 4
MOST_FIXED_POINT_BANDS = 32
MOST_FIXED_POINT_TAPS = 1024


class IntegerLifting(NamedTuple):
    """A two-band bank as lifting steps that round.

    A step adds a rounded function of the even samples to the odd ones, or the other way round.
    Subtracting the same number undoes that exactly.
    """

    lifting: Lifting  # Its taps are integers, and its scales are 1.
    bits: tuple[int, ...]  # For each step, the bits after the point in its taps.
    circular: bool = False  # Whether the signal wraps around, which only format 2 can say.

    @staticmethod
    def from_steps(
        steps: Sequence[Step], taps: Sequence[int], bits: Sequence[int], *, mirrored: bool
    ) -> "IntegerLifting":
        """The bank of these steps. ``taps`` has those of one step after another."""
        numerators = torch.tensor([taps], dtype=torch.int64)
        scales = torch.ones(1, 2, dtype=torch.float64)
        lifting = Lifting(tuple(steps), numerators, scales, mirrored=mirrored)
        return IntegerLifting(lifting, tuple(bits))

    @property
    def bands(self) -> int:
        return 2

    def band_lengths(self, size: int) -> tuple[int, ...]:
        """The length of each band of a signal of ``size`` samples."""
        return (size + 1) // 2, size // 2

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        """The bands of ``x`` along the negative ``dim``, the lowpass first."""
        return self._steps_along(dim, x.shape[dim]).split(x)

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        """The signal of ``size`` samples that `split` made these bands of."""
        # A stream may have many steps, and many more levels than its size needs. Where there is
        # nothing to lift, preparing the steps would take all the time.
        lowpass, _ = bands
        if size == 1:
            return lowpass
        if lowpass.numel() == 0:
            return resize_band(lowpass, [dim], [size])

        return self._steps_along(dim, size).merge(bands)

    def synthesis_bank(self) -> FilterBank:
        """A bank whose synthesis is what `merge` would do if it did not round."""
        step_lengths = [step.length for step in self.lifting.steps]
        units = np.repeat(0.5 ** np.array(self.bits), step_lengths)
        taps = self.lifting.taps * torch.from_numpy(units)

        filters = Lifting(self.lifting.steps, taps, self.lifting.scales).filters()
        return FilterBank(filters[1, 0])  # The synthesis side, of the only channel.

    def write(self, header: Writer) -> None:
        header.natural(_LIFTING_MARK, int(self.lifting.mirrored), len(self.bits))
        for (step, taps), bits in zip(self.lifting.steps_with_taps(), self.bits, strict=True):
            header.natural(step.target, step.length, bits)
            header.signed(step.start, *taps[0].tolist())

    @staticmethod
    def read(header: Reader) -> "IntegerLifting":
        """Read what `write` wrote after its first number."""
        mirrored = header.natural("border", most=1) == 1

        steps = []
        bits = []
        taps: list[int] = []
        for _ in range(header.natural("number of steps", most=MAX_LIFTING_TAPS)):
            target = header.natural("target", most=1)
            length = header.natural("step's length", least=1, most=MAX_LIFTING_TAPS - len(taps))
            bits.append(header.natural("number of bits", most=FRACTION_BITS))
            start = header.signed("start", most=MAX_LIFTING_TAPS)
            taps += [header.signed("tap", most=_LARGEST_LIFTING_TAP) for _ in range(length)]
            steps.append(Step(target, start, length))

        return IntegerLifting.from_steps(steps, taps, bits, mirrored=mirrored)

    def _steps_along(self, dim: int, size: int) -> Lifts:
        return integer_lifts(
            self.lifting, LiftingAxis(dim, size, circular=self.circular), self.bits
        )


class FixedPointBank(NamedTuple):
    """A bank of more than two bands, in mode ``periodization``.

    Only decoding has to be alike on all machines. So a stream holds just the synthesis taps, and
    the encoder runs the ordinary transform, in floats.
    """

    synthesis: Tensor  # [bands, length], times `2^_TAP_BITS`.
    source: str | bytes = b""  # The whole bank, which only the encoder has.

    @property
    def bands(self) -> int:
        return len(self.synthesis)

    @property
    def length(self) -> int:
        return self.synthesis.shape[1]

    def band_lengths(self, size: int) -> tuple[int, ...]:
        """The length of each band of a signal of ``size`` samples."""
        return (-(-size // self.bands),) * self.bands

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        """The rounded bands of ``x`` along the negative ``dim``, the lowpass first."""
        c = dwt(x.double(), self.source, level=1, dim=dim, mode="periodization")
        return [band.round().long() for band in band_list(c)]

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        """The signal of ``size`` samples that `split` made these bands of, but for rounding."""
        coefficients = torch.stack([band.movedim(dim, -1) for band in bands], -1)

        # A coefficient times a tap could overflow, so its high and low bits are filtered apart.
        halves = torch.stack([coefficients >> _TAP_BITS, coefficients & (2**_TAP_BITS - 1)])
        first_block, *later_blocks = to_blocks(self.synthesis, self.bands)
        sums = halves @ first_block
        for delay, block in enumerate(later_blocks, start=1):
            sums += halves.roll(delay, -2) @ block

        high, low = sums.flatten(-2)
        x: Tensor = high + ((low + 2 ** (_TAP_BITS - 1)) >> _TAP_BITS)

        # This mode centres the taps on their block of samples.
        overhang = (self.length - self.bands) // 2
        return resize_band(x.roll(-overhang, -1), [-1], [size]).movedim(-1, dim)

    def synthesis_bank(self) -> FilterBank:
        """A bank whose synthesis is what `merge` would do if it did not round."""
        return FilterBank(self.synthesis.double() / (1 << _TAP_BITS))

    def write(self, header: Writer) -> None:
        header.natural(self.bands, self.length // self.bands)
        header.signed(*self.synthesis.flatten().tolist())

    @staticmethod
    def read(header: Reader, bands: int) -> "FixedPointBank":
        """Read what `write` wrote after its first number, which is ``bands``."""
        length = bands * header.natural(
            "number of blocks", least=1, most=MOST_FIXED_POINT_TAPS // bands
        )
        taps = [header.signed("tap", most=LARGEST_FIXED_POINT_TAP) for _ in range(bands * length)]
        return FixedPointBank(torch.tensor(taps, dtype=torch.int64).view(bands, length))


IntegerBank = IntegerLifting | FixedPointBank


def check_bank(bank: FilterBank, *, lossless: bool) -> None:
    """Refuse a bank of a sort that no stream can have."""
    if bank.channels or bank.multiplicity > 1 or not 2 <= bank.bands == bank.stride:
        raise ValueError(
            f"wavelet must be one scalar bank with as many bands as its stride, got {bank!r}"
        )
    if lossless and bank.bands > 2:
        raise ValueError(f"lossless coding needs two bands, got {bank!r}; give a step or a size")


def fits_format_1(bank: FilterBank) -> bool:
    """Whether a bank that passed `check_bank` is small enough for `integer_bank`."""
    is_small = bank.bands <= MOST_FIXED_POINT_BANDS and bank.length <= MOST_FIXED_POINT_TAPS
    return bank.bands == 2 or is_small


def integer_bank(source: str | bytes, bank: FilterBank) -> IntegerBank:
    """Turn the bank of a fixed source, which `fits_format_1`, into the form of such a stream."""
    if bank.bands == 2:
        lifting, bits = integer_steps(source, tap_fractions(source), torch.device("cpu"))
        taps = lifting.taps[0].tolist()
        return IntegerLifting.from_steps(lifting.steps, taps, bits, mirrored=lifting.mirrored)

    _check_fits_fixed_point(bank)
    return FixedPointBank((bank.synthesis * 2**_TAP_BITS).round().long(), source)


def read_bank(header: Reader) -> IntegerBank:
    """Read a bank of either sort."""
    bands = header.natural("number of bands", most=MOST_FIXED_POINT_BANDS)
    if bands == _LIFTING_MARK:
        return IntegerLifting.read(header)
    if bands <= 2:
        raise ValueError("its number of bands is out of range")
    return FixedPointBank.read(header, bands)


def _check_fits_fixed_point(bank: FilterBank) -> None:
    largest_energy = max(taps.square().sum(1).max() for taps in (bank.analysis, bank.synthesis))
    if reconstruction_defect(bank) > TOLERANCE or math.sqrt(largest_energy) > _LARGEST_NORM:
        raise ValueError(
            f"{bank!r} must reconstruct, with filters whose norms are at most {_LARGEST_NORM}"
        )
