"""A bank as a stream holds it: in whole numbers, so that every machine inverts it alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.lifting import LONGEST, Lifting, Step
from torchwave.banks.polyphase import to_blocks
from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.discrete import fixed_point as integers
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.planning import lifting_steps as lifts
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.coefficients import band_list
from torchwave.properties import reconstruction_defect

_FRACTION = 26  # Bits after the point, in the taps of a `Filtered` bank.
_MOST_BANDS, _MOST_TAPS = 32, 1024


class Lifted(NamedTuple):
    """Two bands, by lifting steps that round. It is exactly invertible."""

    lifting: Lifting
    bits: tuple[int, ...]

    @property
    def bands(self) -> int:
        return 2

    def lengths(self, size: int) -> list[int]:
        return [(size + 1) // 2, size // 2]

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        return self._lifts(dim, x.shape[dim]).split(x)

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        return self._lifts(dim, size).merge(bands)

    def atoms(self) -> Tensor:
        """The synthesis taps."""
        steps, taps, scales, *_ = self.lifting
        units = np.repeat(0.5 ** np.array(self.bits), [step.length for step in steps])
        return Lifting(steps, taps * torch.from_numpy(units), scales).filters()[1, 0]

    def write(self, out: Writer) -> None:
        out.natural(0, self.lifting.mirrored, len(self.bits))
        for (step, taps), bits in zip(self.lifting.each(), self.bits, strict=True):
            out.natural(step.target, step.length, bits)
            out.signed(step.start, *taps[0].tolist())

    @staticmethod
    def read(source: Reader) -> "Lifted":
        mirrored, steps, bits, taps = source.natural("border", 1), [], [], list[int]()
        for _ in range(source.natural("number of steps", LONGEST)):
            target = source.natural("target", 1)
            length = source.natural("step's length", LONGEST - len(taps), 1)
            bits.append(source.natural("number of bits", integers.FRACTION))
            steps.append(Step(target, source.signed("start", LONGEST), length))
            taps += [source.signed("tap", 2**34) for _ in range(length)]
        return Lifted.of(tuple(steps), [taps], tuple(bits), bool(mirrored))

    @staticmethod
    def of(
        steps: tuple[Step, ...],
        taps: Sequence[Sequence[int]],
        bits: tuple[int, ...],
        mirrored: bool,
    ) -> "Lifted":
        numbers = torch.tensor(taps, dtype=torch.int64)
        ones = torch.ones(1, 2, dtype=torch.float64)
        return Lifted(Lifting(steps, numbers, ones, mirrored=mirrored), bits)

    def _lifts(self, dim: int, size: int) -> lifts.Lifts:
        return lifts.rounded(self.lifting, lifts.LiftingAxis(dim, size, False, None), self.bits)


class Filtered(NamedTuple):
    """More bands, in mode ``periodization``. Only the encoder has the bank itself."""

    synthesis: Tensor  # [bands, length], times 2^26.
    source: str | bytes = b""

    @property
    def bands(self) -> int:
        return len(self.synthesis)

    def lengths(self, size: int) -> list[int]:
        return [-(-size // self.bands)] * self.bands

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        c = dwt(x.double(), self.source, level=1, dim=dim, mode="periodization")
        return [band.round().long() for band in band_list(c)]

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        y = torch.stack([band.movedim(dim, -1) for band in bands], -1)
        # Each half's products fit in 64 bits.
        halves, sums = torch.stack([y >> _FRACTION, y & (2**_FRACTION - 1)]), 0
        for j, block in enumerate(to_blocks(self.synthesis, self.bands)):
            sums = sums + halves.roll(j, -2) @ block
        high, low = torch.flatten(sums, -2)  # type: ignore[arg-type]
        x: Tensor = high + (low + 2 ** (_FRACTION - 1) >> _FRACTION)
        x = x.roll(-((self.synthesis.shape[1] - self.bands) // 2), -1)
        return resize_band(x, [-1], [size]).movedim(-1, dim)

    def atoms(self) -> Tensor:
        """The synthesis taps."""
        return self.synthesis.double() / (1 << _FRACTION)

    def write(self, out: Writer) -> None:
        out.natural(self.bands, self.synthesis.shape[1] // self.bands)
        out.signed(*self.synthesis.flatten().tolist())

    @staticmethod
    def read(source: Reader, bands: int) -> "Filtered":
        length = bands * source.natural("number of blocks", _MOST_TAPS // bands, 1)
        taps = [source.signed("tap", 2 ** (_FRACTION + 4)) for _ in range(bands * length)]
        return Filtered(torch.tensor(taps, dtype=torch.int64).view(bands, length))


Bank = Lifted | Filtered


def bank_for(wavelet: WaveletLike, lossless: bool) -> Bank:
    """The integer form of a ``wavelet`` argument."""
    source = fixed_source(wavelet)
    bank = fixed_bank(source)
    if bank.channels or bank.multiplicity > 1 or not 2 <= bank.bands == bank.stride:
        raise ValueError(
            f"wavelet must be one scalar bank with as many bands as its stride, got {bank!r}"
        )
    if bank.bands == 2:
        found = integers.fractions(source)
        lifting, bits = integers.in_integers(source, found, torch.device("cpu"))
        return Lifted.of(lifting.steps, lifting.taps.tolist(), bits, lifting.mirrored)
    _check_filtered(bank, lossless)
    return Filtered((bank.synthesis * 2**_FRACTION).round().long(), source)


def read_bank(source: Reader) -> Bank:
    """What either sort wrote."""
    bands = source.natural("number of bands", _MOST_BANDS)
    return Filtered.read(source, bands) if bands > 1 else Lifted.read(source)


def _check_filtered(bank: FilterBank, lossless: bool) -> None:
    if lossless:
        raise ValueError(f"lossless coding needs two bands, got {bank!r}; give a step or a size")
    if bank.bands > _MOST_BANDS or bank.length > _MOST_TAPS:
        raise ValueError(
            f"a stream holds up to {_MOST_BANDS} bands of {_MOST_TAPS} taps, got {bank!r}"
        )
    norm = math.sqrt(max(taps.square().sum(1).max() for taps in (bank.analysis, bank.synthesis)))
    if reconstruction_defect(bank) > TOLERANCE or norm > 4:
        raise ValueError(f"{bank!r} must reconstruct, with filters whose norms are at most 4")
