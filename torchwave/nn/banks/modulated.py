"""Learnable banks whose filters are one window times cosines.

Only the *window*, a lowpass prototype, learns. Multiplying it by a cosine (*modulating* it) moves
its passband to that cosine's frequency. So these banks have few parameters even with thousands of
bands. The MDCT of audio coding is the best-known one.
"""

import abc
import math
from typing import Any, Literal, Self, get_args

import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.structured.cosine import Cosine
from torchwave.banks.structured.linear_phase_modulated import CosineSine
from torchwave.banks.structured.modulated import Modulated
from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.starting import orthogonal_source
from torchwave.nn.banks.structured import (
    StructuredBank,
    asks_for_wavelet,
    checked_even_bands,
    checked_length,
    nearest_structure,
    structured_source,
)
from torchwave.runtime.checks import MAX_MODULATED_BANDS, as_integer
from torchwave.runtime.tracing import untraced

Kind = Literal[1, 2]


class ModulatedBank(StructuredBank):
    """A structured bank whose angles determine a window, which determines every filter."""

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
        wavelet = asks_for_wavelet(vanishing_moments)
        structure = self._checked_structure(bands, length, kind=self.kind, wavelet=wavelet)

        shown_kind = None if self.kind == 1 else self.kind
        super().__init__(structure, channels, device, dtype, kind=shown_kind)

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
        """Make a learnable bank that starts as a given one.

        Args:
            bank: A bank of this family, of either kind. The new one is of the same kind.
            length: The number of taps; by default, that of ``bank``. A greater one adds zeros at
                both ends.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new bank of this class, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is not of this family, or does not fit the other arguments.

        Examples:
            >>> taps = tw.nn.CosineModulatedBank(4, 8, kind=2)().analysis.detach()
            >>> tw.nn.CosineModulatedBank.from_bank(tw.FilterBank(taps), length=16)
            CosineModulatedBank(bands=4, length=16, kind=2)
        """
        source, length, moments, channels = structured_source(
            bank, length, vanishing_moments, channels
        )
        cls._checked_structure(source.bands, source.length, kind=1)  # Its own size must fit too.

        kinds = {
            cls._checked_structure(source.bands, length, kind=kind): kind for kind in get_args(Kind)
        }
        made = cls(
            source.bands,
            length,
            channels,
            kind=kinds[nearest_structure(list(kinds), source)],
            vanishing_moments=moments,
            device=device,
            dtype=dtype,
        )
        return made._move_to(source)

    def window(self) -> Tensor:
        """Compute the window at the present angles, differentiably in them.

        Returns:
            Its taps in float64, after any dim of channels. They are scaled as the MDCT's are.

        Examples:
            >>> tw.nn.CosineModulatedBank(2, 4).window().detach().float()
            tensor([0.3827, 0.9239, 0.9239, 0.3827])
        """
        prototype = self._structure.prototype(self._wide_angles())
        return prototype * math.sqrt(self._structure.period / 2)

    @staticmethod
    @abc.abstractmethod
    def _checked_structure(
        bands: int, length: int, *, kind: int, wavelet: bool = False
    ) -> Modulated:
        """Make the family's structure of this size, or raise if there is none."""


class CosineModulatedBank(ModulatedBank):
    """Learnable filters for many bands of equal width: one symmetric window times cosines.

    The bank stays orthogonal while its window trains, and starts with the sine window. With
    ``length = 2 * bands`` and ``kind=1`` it is an MDCT. With many bands, `dwt` takes a fast DCT.

    Args:
        bands: The number of filters, M.
        length: The number of taps, a multiple of ``2 * bands``.
        channels: Gives each of so many channels a bank of its own.
        kind: The type. In type 2, the window's last tap is zero and its centre is on a tap.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition. The sine window is
            the only one of ``2 * bands`` taps that meets it, so an MDCT needs 0 to learn.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] bands, length)``.

    Raises:
        ValueError: If ``length`` is no multiple of ``2 * bands``, or a number is out of range.

    Examples:
        >>> bank = tw.nn.CosineModulatedBank(bands=8, length=32)
        >>> x = torch.randn(2, 500)
        >>> torch.allclose(tw.idwt(tw.dwt(x, bank, level=1), bank), x, atol=1e-5)
        True

    Notes:
        Band ``b`` is ``sqrt(2 / M) w[n] cos(pi (b + 1/2) (2n + M + kind - length) / 2M)``.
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
        """Make a learnable bank that starts with a given window; by default, that window's MDCT.

        Args:
            window: Taps ``[length]`` or ``[channels, length]``, scaled as `window` returns them.
            bands: The number of filters; by default ``length / 2``.
            kind: The type, as for the constructor.
            channels: Gives each of so many channels a copy. By default, as ``window`` has.
            vanishing_moments: 1 keeps it a wavelet bank, which it must then be already.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `CosineModulatedBank`.

        Raises:
            ValueError: If the window does not make an orthogonal bank of this size.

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

        length = window.shape[-1]
        if bands is None:
            bands = length // 2
        structure = cls._checked_structure(bands, length, kind=as_integer("kind", kind, 1, 2))
        source, moments, channels = orthogonal_source(
            _bank_of_window(window, structure), vanishing_moments, channels
        )

        made = cls(
            structure.bands,
            length,
            channels,
            kind=kind,
            vanishing_moments=moments,
            device=device,
            dtype=dtype,
        )
        return made._move_to(source)

    @staticmethod
    def _checked_structure(
        bands: int, length: int, *, kind: int, wavelet: bool = False
    ) -> Modulated:
        bands = as_integer("bands", bands, 2, MAX_MODULATED_BANDS)
        step = 2 * bands
        length = checked_length(length, step=step, step_name="twice the bands", least=step)
        return Cosine(bands, length, wavelet, kind)


class LinearPhaseModulatedBank(ModulatedBank):
    """Learnable filters that are one window times cosines and sines, and have linear phase.

    Linear phase means that each filter is symmetric or antisymmetric, so that it does not smear an
    edge to one side. The bank stays orthogonal while its window trains.

    Bands ``2i - 1`` and ``2i`` are the cosine and the sine of frequency ``2 pi i / bands``, and
    share a passband. The window has ``length - bands`` taps; the sines' comes ``bands / 2`` later.

    Args:
        bands: The number of filters, which is even.
        length: The number of taps, a multiple of ``bands`` and at least twice that.
        channels: Gives each of so many channels a bank of its own.
        kind: The type. In type 2, the window's last tap is zero and its centre is on a tap.
        vanishing_moments: 1 makes it a wavelet bank, which type 2 cannot be, and starts it with a
            rectangular window. 0 drops that condition, and starts it with the sine window.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] bands, length)``.

    Raises:
        ValueError: If the sizes are not as above, or type 2 is to be a wavelet bank.

    Examples:
        >>> lowpass = tw.nn.LinearPhaseModulatedBank(8, 32).randomize()().analysis[0, :24]
        >>> torch.allclose(lowpass, lowpass.flip(0))
        True
    """

    @staticmethod
    def _checked_structure(
        bands: int, length: int, *, kind: int, wavelet: bool = False
    ) -> Modulated:
        bands = checked_even_bands(bands, 4, MAX_MODULATED_BANDS)
        length = checked_length(length, step=bands, step_name="the bands", least=2 * bands)
        if wavelet and kind == 2:
            raise ValueError(
                "kind=2 cannot be a wavelet bank, as one phase of its lowpass is zero; pass "
                "vanishing_moments=0 or kind=1"
            )
        return CosineSine(bands, length, wavelet, kind)


def _bank_of_window(window: Tensor, structure: Modulated) -> FilterBank:
    """Modulate a user's window, and check that the result is orthogonal."""
    with untraced():
        prototype = window.detach().cpu().double() * math.sqrt(2 / structure.bands)
        bank = FilterBank(structure.modulate(prototype))

    defect = orthogonality_defect(bank)
    if defect > TOLERANCE:
        raise ValueError(
            f"this window does not make {structure.bands} bands orthogonal: the defect is "
            f"{defect:.1e}. An MDCT's is symmetric, and has w[n]^2 + w[n + bands]^2 = 1"
        )
    return bank
