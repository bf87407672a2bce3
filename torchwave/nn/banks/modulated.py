"""Learnable banks whose filters are one window times cosines."""

import abc
import math
from typing import Any, Literal, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.structured.cosine import Cosine
from torchwave.banks.structured.linear_phase_modulated import CosineSine
from torchwave.banks.structured.modulated import Modulated
from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.structured import (
    StructuredBank,
    checked_length,
    critical_source,
    even_bands,
    is_wavelet,
    nearest,
)
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import untraced

MAX_BANDS = 4096

Kind = Literal[1, 2]


class ModulatedBank(StructuredBank):
    """A structured bank that is all in its window."""

    _structure: Modulated

    def __init__(
        self,
        bands: int = 8,
        length: int = 32,
        channels: int | None = None,
        *,
        kind: Kind = 1,
        vanishing_moments: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        self.kind = as_integer("kind", kind, 1, 2)
        structure = self._checked(bands, length, is_wavelet(vanishing_moments), self.kind)
        super().__init__(structure, channels, device, dtype, kind=2 if self.kind == 2 else None)

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """A learnable bank that starts as ``bank``, which is of this family and of either kind.

        A greater ``length`` adds zeros at both ends. ``vanishing_moments`` is 1 by default, or 0 if
        ``bank`` is no wavelet bank.

        Examples:
            >>> taps = tw.nn.CosineModulatedBank(4, 8, kind=2)().analysis.detach()
            >>> tw.nn.CosineModulatedBank.from_bank(tw.FilterBank(taps), length=16)
            CosineModulatedBank(bands=4, length=16, kind=2)
        """
        source, length, held, channels = critical_source(bank, length, vanishing_moments, channels)
        cls._checked(source.bands, source.length, False, 1)
        kinds: tuple[Kind, Kind] = (1, 2)
        kind = kinds[nearest([cls._checked(source.bands, length, False, k) for k in kinds], source)]
        made = cls(
            source.bands, length, channels,
            kind=kind, vanishing_moments=held, device=device, dtype=dtype,
        )  # fmt: skip
        return made._starting_as(source)

    def window(self) -> Tensor:
        """The window in float64, after any channels, scaled as the MDCT's are. It has a gradient.

        Examples:
            >>> tw.nn.CosineModulatedBank(2, 4).window().detach().float()
            tensor([0.3827, 0.9239, 0.9239, 0.3827])
        """
        angles = self.angles.to(widest_float(self.angles.device))
        return self._structure.prototype(angles) * math.sqrt(self._structure.period / 2)

    @staticmethod
    @abc.abstractmethod
    def _checked(bands: int, length: int, wavelet: bool, kind: int) -> Modulated:
        """The structure of this size, if there is one."""


class CosineModulatedBank(ModulatedBank):
    """An orthogonal bank of one symmetric window times cosines. It starts with the sine window.

    Band ``b`` is ``sqrt(2 / M) w[n] cos(pi (b + 1/2) (2n + M + kind - length) / 2M)``. With
    ``length = 2 * bands`` and ``kind=1`` that is an MDCT. With many bands, `dwt` takes a fast DCT.

    Args:
        bands: The number of filters, M.
        length: The number of taps, a multiple of ``2 * bands``.
        channels: Gives each of so many channels a bank of its own.
        kind: The type. In type 2, the window's last tap is zero and its centre is on a tap.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition. The sine window is
            the only one of ``2 * bands`` taps that meets it, so an MDCT needs 0 to learn.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

    Examples:
        >>> bank = tw.nn.CosineModulatedBank(bands=8, length=32)
        >>> x = torch.randn(2, 500)
        >>> torch.allclose(tw.idwt(tw.dwt(x, bank, level=1), bank), x, atol=1e-5)
        True
    """

    @classmethod
    def from_window(
        cls,
        window: Any,
        *,
        bands: int | None = None,
        kind: Kind = 1,
        channels: int | None = None,
        vanishing_moments: int = 0,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """A learnable bank that starts with this `window`; by default, its MDCT.

        Examples:
            >>> sine = torch.sin(torch.pi * (torch.arange(128) + 0.5) / 128)
            >>> tw.nn.CosineModulatedBank.from_window(torch.sin(torch.pi / 2 * sine**2))
            CosineModulatedBank(bands=64, length=128, vanishing_moments=0)
        """
        window = as_taps("window", window)
        if window.ndim not in (1, 2) or window.shape[-1] < 4:
            raise ValueError(
                "window must have shape [length] or [channels, length], and at least 4 taps; got "
                f"{list(window.shape)}"
            )
        length, kind_number = window.shape[-1], as_integer("kind", kind, 1, 2)
        structure = cls._checked(
            length // 2 if bands is None else bands, length, False, kind_number
        )
        with untraced():
            prototype = window.detach().cpu().double() * math.sqrt(2 / structure.bands)
            bank = FilterBank(structure.modulate(prototype))
        if (defect := orthogonality_defect(bank)) > TOLERANCE:
            raise ValueError(
                f"this window does not make {structure.bands} bands orthogonal: the defect is "
                f"{defect:.1e}. An MDCT's is symmetric, and has w[n]^2 + w[n + bands]^2 = 1"
            )
        _, _, held, channels = critical_source(bank, None, vanishing_moments, channels)
        made = cls(
            structure.bands, length, channels,
            kind=kind, vanishing_moments=held, device=device, dtype=dtype,
        )  # fmt: skip
        return made._starting_as(bank)

    @staticmethod
    def _checked(bands: int, length: int, wavelet: bool, kind: int) -> Modulated:
        bands = as_integer("bands", bands, 2, MAX_BANDS)
        length = checked_length(length, 2 * bands, 2 * bands, "twice the bands")
        return Cosine(bands, length, wavelet, kind)


class LinearPhaseModulatedBank(ModulatedBank):
    """An orthogonal bank of one window times cosines and sines, so that it has linear phase.

    Bands ``2i - 1`` and ``2i`` are the cosine and the sine of frequency ``2 pi i / bands``, and
    share a passband. The window has ``length - bands`` taps; the sines' comes ``bands / 2`` later.

    Args:
        bands: The number of filters, which is even.
        length: The number of taps, a multiple of ``bands`` and at least twice that.
        channels: Gives each of so many channels a bank of its own.
        kind: The type. In type 2, the window's last tap is zero and its centre is on a tap.
        vanishing_moments: 1 makes it a wavelet bank, which type 2 cannot be, and starts it with a
            rectangular window. 0 drops that condition, and starts it with the sine window.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

    Examples:
        >>> lowpass = tw.nn.LinearPhaseModulatedBank(8, 32).randomize()().analysis[0, :24]
        >>> torch.allclose(lowpass, lowpass.flip(0))
        True
    """

    @staticmethod
    def _checked(bands: int, length: int, wavelet: bool, kind: int) -> Modulated:
        bands = even_bands(bands, 4, MAX_BANDS)
        length = checked_length(length, bands, 2 * bands, "the bands")
        if wavelet and kind == 2:
            raise ValueError(
                "kind=2 cannot be a wavelet bank, as one phase of its lowpass is zero; pass "
                "vanishing_moments=0 or kind=1"
            )
        return CosineSine(bands, length, wavelet, kind)
