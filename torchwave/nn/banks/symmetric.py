"""Learnable banks whose filters are symmetric, or come in pairs, or both."""

from typing import Any, Literal, Self, get_args

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.structured.base import Structure, centred
from torchwave.banks.structured.conjugate_pairs import Conjugate
from torchwave.banks.structured.linear_phase import LinearPhase
from torchwave.banks.structured.shift_pairs import LinearPhaseShift, Shift, inner_degrees
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks import householder
from torchwave.nn.banks.structured import (
    StructuredBank,
    checked_length,
    critical_source,
    even_bands,
    is_wavelet,
    nearest,
)
from torchwave.runtime.checks import as_integer, did_you_mean
from torchwave.runtime.tracing import untraced

MAX_BANDS = 2 * householder.MAX_BANDS  # Rotations have half their size.

Pairs = Literal["shift", "conjugate"]


class LinearPhaseBank(StructuredBank):
    """An orthogonal bank whose even bands are symmetric, and whose odd ones are antisymmetric.

    Without ``pairs`` the family holds every such bank of its size, and starts as the DCT.

    Args:
        bands: The number of filters, which is even.
        length: The number of taps, a multiple of ``bands``.
        channels: Gives each of so many channels a bank of its own.
        pairs: Also pairs the bands, as in `PairedBank`. That needs four bands or more.
        inner_degree: With ``pairs``: as in `PairedBank`, for the even taps.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

    Examples:
        >>> taps = tw.nn.LinearPhaseBank(bands=4, length=16).randomize()().analysis
        >>> torch.allclose(taps.flip(1), taps * torch.tensor([[1], [-1], [1], [-1]]))
        True
    """

    def __init__(
        self,
        bands: int = 4,
        length: int = 16,
        channels: int | None = None,
        *,
        pairs: Pairs | None = None,
        inner_degree: int | None = None,
        vanishing_moments: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        self.pairs = None if pairs is None else _checked_pairs(pairs)
        size = _size(bands, length, 4 if pairs else 2, vanishing_moments)
        degrees, shown = _degrees(inner_degree, int(pairs is not None), *size[:2])
        conjugate = pairs == "conjugate"
        structure = LinearPhaseShift(*size, degrees, conjugate) if pairs else LinearPhase(*size)
        super().__init__(structure, channels, device, dtype, pairs=pairs, inner_degree=shown)

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        pairs: Pairs | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """A learnable bank that starts as ``bank``, which has this symmetry and any ``pairs``.

        A greater ``length`` adds zeros at both ends. ``vanishing_moments`` is 1 by default, or 0 if
        ``bank`` is no wavelet bank.

        Examples:
            >>> tw.nn.LinearPhaseBank.from_bank(tw.design.regular_mband(8, 1), length=24)
            LinearPhaseBank(bands=8, length=24)
        """
        source, length, held, channels = critical_source(bank, length, vanishing_moments, channels)
        made = cls(
            source.bands, length, channels,
            pairs=pairs, inner_degree=_inner_degrees(source, length)[0] if pairs else None,
            vanishing_moments=held, device=device, dtype=dtype,
        )  # fmt: skip
        return made._starting_as(source)

    def _random_sign(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor | None:
        if self.pairs is not None:
            return None
        # The inner layers' signs tell different filters apart; the outer two only negate a band.
        signs = 1 - 2 * torch.randint(2, shape, generator=generator, device="cpu")
        signs[..., [0, -1]] = 1
        return signs


class PairedBank(StructuredBank):
    """An orthogonal bank in which bands ``b`` and ``M - 1 - b`` mirror each other in frequency.

    Args:
        bands: The number of filters, M, which is even.
        length: The number of taps, a multiple of ``bands``.
        channels: Gives each of so many channels a bank of its own.
        pairs: ``"shift"`` has ``h[M - 1 - b, n] = (-1)^n h[b, n]``, and needs four bands or more.
            ``"conjugate"`` has ``(-1)^n h[b, length - 1 - n]`` there, as two-band wavelets do.
        inner_degree: With ``"shift"``, the even and the odd taps of the lower bands are banks of
            their own. This is their McMillan degree, or a pair with one for each. The default is
            half the greatest possible, which centres the filters.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

    Examples:
        >>> taps = tw.nn.PairedBank(bands=4, length=16).randomize()().analysis
        >>> torch.allclose(taps[3], taps[0] * (-1) ** torch.arange(16))
        True
    """

    def __init__(
        self,
        bands: int = 4,
        length: int = 16,
        channels: int | None = None,
        *,
        pairs: Pairs = "shift",
        inner_degree: int | tuple[int, int] | None = None,
        vanishing_moments: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        self.pairs = _checked_pairs(pairs)
        shift = pairs == "shift"
        size = _size(bands, length, 4 if shift else 2, vanishing_moments)
        degrees, shown = _degrees(inner_degree, 2 * shift, *size[:2])
        structure = Shift(*size, degrees) if shift else Conjugate(*size)
        super().__init__(structure, channels, device, dtype, pairs=pairs, inner_degree=shown)

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        pairs: Pairs | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """A learnable bank that starts as ``bank``, by default with the ``pairs`` that it has.

        A greater ``length`` adds zeros at both ends. ``vanishing_moments`` is 1 by default, or 0 if
        ``bank`` is no wavelet bank.

        Examples:
            >>> tw.nn.PairedBank.from_bank("db4")
            PairedBank(bands=2, length=8, pairs='conjugate')
        """
        source, length, held, channels = critical_source(bank, length, vanishing_moments, channels)
        size = _paired_size(source, length)
        if pairs is None:
            both: list[Structure] = [Shift(*size, ()), Conjugate(*size)]
            pairs = "conjugate" if source.bands == 2 or nearest(both, source) else "shift"
        made = cls(
            source.bands, length, channels,
            pairs=pairs, inner_degree=_inner_degrees(source, length) if pairs == "shift" else None,
            vanishing_moments=held, device=device, dtype=dtype,
        )  # fmt: skip
        return made._starting_as(source)


def _checked_pairs(pairs: Pairs) -> Pairs:
    if pairs not in get_args(Pairs):
        hint = did_you_mean(str(pairs), get_args(Pairs))
        raise ValueError(f"unknown pairs {pairs!r}{hint} They may be 'shift' or 'conjugate'")
    return pairs


def _size(bands: int, length: int, least: int, moments: int) -> tuple[int, int, bool]:
    bands = even_bands(bands, least, MAX_BANDS)
    return bands, checked_length(length, bands, bands, "the bands"), is_wavelet(moments)


def _degrees(given: Any, count: int, bands: int, length: int) -> tuple[tuple[int, ...], Any]:
    """The degrees of ``count`` inner banks, and what to show of them: nothing if the default."""
    if given is not None and count == 0:
        raise ValueError(f"inner_degree must be None, as these pairs have no inner banks: {given}")
    most = (length - bands) // 2
    usual = ((most + 1) // 2,) * count
    if given is None:
        return usual, None
    each = given if isinstance(given, (tuple, list)) and len(given) == count else [given] * count
    degrees = tuple(as_integer("inner_degree", degree, 0, most) for degree in each)
    return degrees, None if degrees == usual else degrees if len(set(degrees)) > 1 else degrees[0]


def _paired_size(source: FilterBank, length: int) -> tuple[int, int, bool]:
    size = _size(source.bands, length, 2, 0)
    if (length - source.length) % 4:
        raise ValueError(
            f"length must exceed the {source.length} taps of {source!r} by a multiple of 4, so "
            f"that even taps stay even; got {length}"
        )
    return size


def _inner_degrees(source: FilterBank, length: int) -> tuple[int, int]:
    _paired_size(source, length)
    with untraced():
        return inner_degrees(centred(source, length))
