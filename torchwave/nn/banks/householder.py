"""A learnable orthogonal bank, or tight frame, with any number of bands.

The bank begins as one orthogonal matrix. Each *stage* after that delays a subspace of the bands by
one block of samples, which makes the filters one block longer. The dimension of that subspace is
the stage's *rank*, and the ranks sum to the bank's (McMillan) *degree*.

With fewer samples in a block than bands, the bank is a *tight frame*: it makes more coefficients
than it has samples, and still keeps their energy.
"""

import math
from typing import Any

import torch

from torchwave.banks.filter_bank import FilterBank, attach_stages, stages_of
from torchwave.banks.orthogonal.factorisation import (
    canonical_stages,
    degree_of,
    factors_of,
    lengthen_bank,
)
from torchwave.banks.orthogonal.householder import Factors, Family, balanced_ranks
from torchwave.banks.stages import Stages, multiply_out
from torchwave.catalog.names import banks_of_size, named_bank
from torchwave.catalog.resolve import WaveletLike
from torchwave.design import regular_mband
from torchwave.nn.banks.angles import AngleBank, AngleState, lattice_centrings
from torchwave.nn.banks.base import State
from torchwave.nn.banks.starting import construct_at, foreign_stages, orthogonal_source
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.checks import MAX_ORDER, as_integer

MAX_BANDS = 128  # Making a rotation takes memory in proportion to the cube of this.


class HouseholderBank(AngleBank):
    """Learnable filters that split a signal into ``bands`` parts, and stay exactly invertible.

    Pass it wherever a wavelet is expected. Its parameters are rotation angles, not taps, so every
    optimiser step gives an orthogonal bank, with no penalty term. It starts as
    `design.regular_mband`.

    Args:
        bands: The number of filters.
        length: The number of taps, a multiple of the stride.
        channels: Gives each of so many channels a bank of its own.
        degree: The capacity (McMillan degree); by default ``length / stride - 1``. The family holds
            every bank of its length and degree. Lapped cosine banks need about ``bands / 2`` times
            the default.
        stride: How many times shorter each band is than the input. Below its default, ``bands``,
            the bank is a tight frame: redundant, but it still keeps energy.
        vanishing_moments: 1 makes it a wavelet bank, in which a constant leaves no detail. 0 drops
            that condition.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] bands, length)``.

    Raises:
        ValueError: If ``length`` is no multiple of the stride, or a number is out of range.

    Examples:
        >>> bank = tw.nn.HouseholderBank(bands=4, length=16)
        >>> x = torch.randn(2, 99)
        >>> torch.allclose(tw.dwt(x, bank, level=2, mode="interval").flatten().norm(), x.norm())
        True
    """

    def __init__(
        self,
        bands: int = 4,
        length: int = 16,
        channels: int | None = None,
        degree: int | None = None,
        *,
        stride: int | None = None,
        vanishing_moments: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        family = _checked_family(bands, stride, length, degree, vanishing_moments)
        stage_count = len(family.ranks)
        super().__init__(
            bands=family.bands,
            stride=family.stride,
            length=family.stride * (stage_count + 1),
            channels=channels,
            vanishing_moments=1 if family.wavelet else 0,
        )
        self.degree = sum(family.ranks)

        first_angles, angles_per_stage = family.sizes
        self._create_tensors(first_angles + angles_per_stage * stage_count, device, dtype)
        self._initialize()

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        degree: int | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> "HouseholderBank":
        """Make a learnable bank that starts as a given one.

        Args:
            bank: An orthogonal bank or a tight frame, of any degree.
            length: The number of taps; by default, that of ``bank``. A greater one adds stages,
                which at first only delay the last bands.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            degree: By default that of ``bank``, and one more for each added stage.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `HouseholderBank`, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is not orthogonal, or does not fit the other arguments.

        Examples:
            >>> tw.nn.HouseholderBank.from_bank(tw.design.regular_mband(3, 2), length=9)
            HouseholderBank(bands=3, length=9, degree=2)
        """
        source, moments, channels = orthogonal_source(bank, vanishing_moments, channels)
        length = as_integer("length", source.length if length is None else length, source.length)
        added_stages = (length - source.length) // source.stride

        own_degree = degree_of(source)
        if degree is None:
            degree = own_degree + added_stages
        degree = as_integer("degree", degree, own_degree, own_degree + added_stages * source.bands)

        family = _checked_family(source.bands, source.stride, length, degree, moments)
        if added_stages:
            source = lengthen_bank(source, length, degree - own_degree)
        return construct_at(
            _state_of(source, family),
            cls,
            source.bands,
            length,
            channels,
            degree,
            stride=source.stride,
            vanishing_moments=moments,
            device=device,
            dtype=dtype,
        )

    def known_states(self) -> list[State]:
        family = self._family()
        states = [self._default_state()]

        # The catalog's wavelets are not oversampled, and have rank one in every stage.
        if self.stride == self.bands and self.degree == len(family.ranks):
            tabulated = banks_of_size(self.bands, self.length)
            states += [_state_of(bank, family) for bank in tabulated if bank.is_orthogonal]
        return [state._asdict() for state in states]

    def extra_repr(self) -> str:
        return ", ".join([f"bands={self.bands}", *self._shown_options()])

    def _shown_options(self) -> list[str]:
        """The parts of the ``repr`` that follow the number of bands."""
        parts = [f"length={self.length}"]
        if self.channels is not None:
            parts.append(f"channels={self.channels}")
        parts.append(f"degree={self.degree}")
        if self.stride < self.bands:
            parts.append(f"stride={self.stride}")
        if not self.vanishing_moments:
            parts.append("vanishing_moments=0")
        return parts

    def _family(self) -> Family:
        """The map between this bank's angles and its matrices."""
        ranks = balanced_ranks(self.degree, self.length // self.stride - 1)
        return Family(self.bands, self.stride, ranks, wavelet=bool(self.vanishing_moments))

    def _bank(self, state: AngleState) -> FilterBank:
        factors = self._family().factors(state.angles, state.sign)
        layers = factors.layers()
        bank = FilterBank(multiply_out(layers, factors.ranks), stride=self.stride)
        if self.stride < self.bands:  # A frame's first layer is not square, so it has no `Stages`.
            return bank
        return attach_stages(bank, Stages(torch.stack(layers, -3), factors.ranks, state.centring))

    def _default_state(self) -> AngleState:
        if self.stride == 1:
            # No regular filter has this stride. These angles spread the taps over all bands.
            angles = torch.full(self.angles.shape[-1:], math.pi / 4, device="cpu")
            return AngleState(angles, sign=torch.ones((), device="cpu"))

        taps = _regular_bank(self.stride, self.length, self.degree).analysis
        if self.stride < self.bands:
            # Orthonormal columns share the highpass filters among more bands, and keep the energy.
            spread = dct_matrix(self.bands - 1, taps).T[:, : self.stride - 1]
            taps = torch.cat([taps[:1], spread @ taps[1:]])
        return _state_of(FilterBank(taps, stride=self.stride), self._family())

    def _centrings(self) -> list[int]:
        is_lattice = self.bands == self.stride == 2 and self.length == 2 * self.degree + 2
        return lattice_centrings(self.degree) if is_lattice else [0]


def _checked_family(
    bands: int, stride: int | None, length: int, degree: int | None, vanishing_moments: int
) -> Family:
    """Check the constructor's arguments, and return the family that they describe."""
    bands = as_integer("bands", bands, 2, MAX_BANDS)
    stride = as_integer("stride", bands if stride is None else stride, 1, bands)

    length = as_integer("length", length, stride, stride * MAX_ORDER)
    if length % stride:
        raise ValueError(f"length must be a multiple of the stride {stride}, got {length}")
    stage_count = length // stride - 1

    degree = as_integer("degree", stage_count if degree is None else degree, 0, stage_count * bands)
    is_wavelet = as_integer("vanishing_moments", vanishing_moments, 0, 1) == 1
    return Family(bands, stride, balanced_ranks(degree, stage_count), is_wavelet)


def _regular_bank(bands: int, length: int, degree: int) -> FilterBank:
    """The bank of this size that has the most vanishing moments, filled up by pure delays."""
    stage_count = length // bands - 1
    degree = min(degree, stage_count * bands)

    # A regular bank of degree d takes d stages. Each remaining stage can add up to `bands` delays.
    regular_degree = max(
        d for d in range(min(stage_count, degree) + 1) if degree - d <= (stage_count - d) * bands
    )
    moments = regular_degree + 1
    regular = named_bank(f"db{moments}") if bands == 2 else regular_mband(bands, moments)
    return lengthen_bank(regular, length, degree - regular_degree)


def _state_of(bank: FilterBank, family: Family) -> AngleState:
    """The state at which ``family`` gives ``bank``, with any stages that the bank carries."""
    if bank.stride < bank.bands:
        factors = factors_of(bank, sum(family.ranks))
        return AngleState(family.angles(factors), factors.sign)

    stages = canonical_stages(bank)
    if stages.shifts != family.ranks:
        raise foreign_stages(bank)
    stages = stages._replace(layers=stages.layers.detach().cpu())
    factors = Factors.of(stages)
    angles = family.angles(factors)

    # The same taps from other layers would have other edge filters in mode "interval".
    if stages_of(bank) is not None:
        layers = torch.stack(family.factors(angles, factors.sign).layers(), -3)
        if not (layers - stages.layers).abs().max() < 1e-3:
            raise foreign_stages(bank)
    return AngleState(angles, factors.sign, stages.centring)
