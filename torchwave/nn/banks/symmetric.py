"""Learnable banks whose filters are symmetric, or come in pairs, or both.

In a bank with *pairs*, each filter of the upper half of the bands is one of the lower half with
every second tap negated, which mirrors its response in frequency. With ``"conjugate"`` pairs it is
reversed as well. With ``"shift"`` pairs, the even and the odd taps of the lower half are smaller
orthogonal banks of their own: the *inner banks*.
"""

from typing import Any, Literal, Self, get_args

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.structured.base import Structure, centred_taps
from torchwave.banks.structured.conjugate_pairs import Conjugate
from torchwave.banks.structured.linear_phase import LinearPhase
from torchwave.banks.structured.shift_pairs import LinearPhaseShift, Shift, inner_degrees
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks import householder
from torchwave.nn.banks.base import State
from torchwave.nn.banks.structured import (
    StructuredBank,
    asks_for_wavelet,
    checked_even_bands,
    checked_length,
    nearest_structure,
    structured_source,
)
from torchwave.runtime.checks import as_integer, did_you_mean
from torchwave.runtime.tracing import untraced

MAX_BANDS = 2 * householder.MAX_BANDS  # The rotations of these banks act on half of the bands.

Pairs = Literal["shift", "conjugate"]


class LinearPhaseBank(StructuredBank):
    """Learnable orthogonal filters that are symmetric in the even bands, and antisymmetric else.

    Such filters have linear phase: they do not smear an edge to one side, which suits images.
    Without ``pairs`` the family holds every such bank of its size, and starts as the DCT.

    Args:
        bands: The number of filters, which is even.
        length: The number of taps, a multiple of ``bands``.
        channels: Gives each of so many channels a bank of its own.
        pairs: Also pairs the bands, as in `PairedBank`. That needs four bands or more.
        inner_degree: With ``pairs``: as in `PairedBank`, for the even taps.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] bands, length)``.

    Raises:
        ValueError: If the sizes are not as above, or ``pairs`` is unknown.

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
        bands, length = _checked_size(bands, length, least_bands=2 if pairs is None else 4)
        wavelet = asks_for_wavelet(vanishing_moments)

        structure: Structure
        if pairs is None:
            _refuse_inner_degree(inner_degree)
            structure = LinearPhase(bands, length, wavelet)
            shown_degree = None
        else:
            # Symmetry makes the odd taps follow from the even ones, so there is one inner bank.
            degrees = _checked_inner_degrees(inner_degree, bands, length, count=1)
            is_conjugate = pairs == "conjugate"
            structure = LinearPhaseShift(bands, length, wavelet, degrees, is_conjugate)
            shown_degree = _shown_inner_degree(degrees, bands, length)

        super().__init__(structure, channels, device, dtype, pairs=pairs, inner_degree=shown_degree)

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
        """Make a learnable bank that starts as a given one.

        Args:
            bank: An orthogonal bank with this family's symmetry.
            length: The number of taps; by default, that of ``bank``. A greater one adds zeros at
                both ends.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            pairs: Also keeps these pairs, which ``bank`` must have.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `LinearPhaseBank`, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is not of this family, or does not fit the other arguments.

        Examples:
            >>> tw.nn.LinearPhaseBank.from_bank(tw.design.regular_mband(8, 1), length=24)
            LinearPhaseBank(bands=8, length=24)
        """
        source, length, moments, channels = structured_source(
            bank, length, vanishing_moments, channels
        )

        inner_degree = None
        if pairs:
            _check_paired_size(source, length)
            inner_degree, _ = _inner_degrees_of(source, length)

        made = cls(
            source.bands,
            length,
            channels,
            pairs=pairs,
            inner_degree=inner_degree,
            vanishing_moments=moments,
            device=device,
            dtype=dtype,
        )
        return made._move_to(source)

    def random_states(self, count: int, generator: torch.Generator | None = None) -> State:
        states = super().random_states(count, generator)
        if self.pairs is not None:
            return states

        # The signs of the inner layers tell different filters apart, so starts must vary them. The
        # first and the last sign only negate a band.
        device = "cpu" if generator is None else generator.device
        bits = torch.randint(2, (count, *self.sign.shape), generator=generator, device=device)
        signs = 1 - 2 * bits.cpu()
        signs[..., [0, -1]] = 1
        return {**states, "sign": signs}


class PairedBank(StructuredBank):
    """Learnable orthogonal filters in which bands ``b`` and ``M - 1 - b`` mirror each other.

    The upper half of the bands has the frequency responses of the lower half, mirrored. So only
    half of the filters have to be learned.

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
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] bands, length)``.

    Raises:
        ValueError: If the sizes are not as above, or ``pairs`` is unknown.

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
        bands, length = _checked_size(bands, length, least_bands=4 if pairs == "shift" else 2)
        wavelet = asks_for_wavelet(vanishing_moments)

        structure: Structure
        if pairs == "shift":
            degrees = _checked_inner_degrees(inner_degree, bands, length, count=2)
            structure = Shift(bands, length, wavelet, degrees)
            shown_degree = _shown_inner_degree(degrees, bands, length)
        else:
            _refuse_inner_degree(inner_degree)
            structure = Conjugate(bands, length, wavelet)
            shown_degree = None

        super().__init__(structure, channels, device, dtype, pairs=pairs, inner_degree=shown_degree)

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
        """Make a learnable bank that starts as a given one.

        Args:
            bank: An orthogonal bank whose bands come in pairs.
            length: The number of taps; by default, that of ``bank``. It may be greater by a
                multiple of 4, which adds zeros at both ends.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            pairs: By default, those that ``bank`` has.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `PairedBank`, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is not of this family, or does not fit the other arguments.

        Examples:
            >>> tw.nn.PairedBank.from_bank("db4")
            PairedBank(bands=2, length=8, pairs='conjugate')
        """
        source, length, moments, channels = structured_source(
            bank, length, vanishing_moments, channels
        )
        _check_paired_size(source, length)
        if pairs is None:
            pairs = _pairs_of(source, length)

        made = cls(
            source.bands,
            length,
            channels,
            pairs=pairs,
            inner_degree=_inner_degrees_of(source, length) if pairs == "shift" else None,
            vanishing_moments=moments,
            device=device,
            dtype=dtype,
        )
        return made._move_to(source)


# The arguments of the constructors.


def _checked_pairs(pairs: Pairs) -> Pairs:
    if pairs not in get_args(Pairs):
        hint = did_you_mean(str(pairs), get_args(Pairs))
        raise ValueError(f"unknown pairs {pairs!r}{hint} They may be 'shift' or 'conjugate'")
    return pairs


def _checked_size(bands: int, length: int, least_bands: int) -> tuple[int, int]:
    """Return ``(bands, length)``, provided that these families have banks of that size."""
    bands = checked_even_bands(bands, least_bands, MAX_BANDS)
    return bands, checked_length(length, step=bands, step_name="the bands", least=bands)


def _refuse_inner_degree(given: Any) -> None:
    if given is not None:
        raise ValueError(f"inner_degree must be None, as these pairs have no inner banks: {given}")


def _checked_inner_degrees(given: Any, bands: int, length: int, count: int) -> tuple[int, ...]:
    """The degree of each of ``count`` inner banks, from one for all, one for each, or ``None``."""
    if given is None:
        return (_default_inner_degree(bands, length),) * count

    is_one_for_each = isinstance(given, (tuple, list)) and len(given) == count
    degrees = given if is_one_for_each else [given] * count
    most = _greatest_inner_degree(bands, length)
    return tuple(as_integer("inner_degree", degree, 0, most) for degree in degrees)


def _shown_inner_degree(degrees: tuple[int, ...], bands: int, length: int) -> Any:
    """The simplest argument ``inner_degree`` that gives these degrees, for the ``repr``."""
    if len(set(degrees)) > 1:
        return degrees
    return None if degrees[0] == _default_inner_degree(bands, length) else degrees[0]


def _greatest_inner_degree(bands: int, length: int) -> int:
    return (length - bands) // 2


def _default_inner_degree(bands: int, length: int) -> int:
    return (_greatest_inner_degree(bands, length) + 1) // 2


# What `from_bank` reads from its source.


def _check_paired_size(source: FilterBank, length: int) -> None:
    """Refuse a length at which the source, with zeros at both ends, would lose its pairs."""
    _checked_size(source.bands, length, least_bands=2)
    if (length - source.length) % 4:
        raise ValueError(
            f"length must exceed the {source.length} taps of {source!r} by a multiple of 4, so "
            f"that even taps stay even; got {length}"
        )


def _pairs_of(source: FilterBank, length: int) -> Pairs:
    """The pairs that ``source`` has, or comes nearest to having."""
    if source.bands == 2:
        return "conjugate"

    # Only the rules are compared, which depend on neither the moments nor the inner degrees.
    shift = Shift(source.bands, length, wavelet=False, degrees=())
    conjugate = Conjugate(source.bands, length, wavelet=False)
    return "shift" if nearest_structure([shift, conjugate], source) is shift else "conjugate"


def _inner_degrees_of(source: FilterBank, length: int) -> tuple[int, int]:
    """The degrees of the even and of the odd taps of ``source``, once it has ``length`` taps."""
    with untraced():
        return inner_degrees(centred_taps(source, length))
