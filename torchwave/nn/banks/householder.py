"""A learnable orthogonal bank, or tight frame, with any number of bands."""

import math
from typing import Any

import torch

from torchwave.banks.filter_bank import FilterBank, attach_stages, stages_of
from torchwave.banks.orthogonal.factorisation import (
    canonical_stages,
    degree_of,
    factors_of,
    lengthened,
)
from torchwave.banks.orthogonal.householder import Factors, Family, balanced
from torchwave.banks.stages import Stages, multiply_out
from torchwave.catalog.names import banks_of_size, named_bank
from torchwave.catalog.resolve import WaveletLike
from torchwave.design import regular_mband
from torchwave.nn.banks.base import AngleBank, State, lattice_centrings, orthogonal_source
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.checks import MAX_ORDER, as_integer

MAX_BANDS = 128  # A rotation's frames take memory in proportion to the cube of this.


class HouseholderBank(AngleBank):
    """An M-band orthogonal bank, as stages that each delay a subspace. It starts as a regular one.

    Args:
        bands: The number of filters.
        length: The number of taps, a multiple of the stride.
        channels: Gives each of so many channels a bank of its own.
        degree: The McMillan degree. ``None`` gives each of the ``length / stride - 1`` stages rank
            one. The family holds every bank of its length and degree; lapped cosine banks have
            about ``bands / 2`` for each stage.
        stride: The decimation. Below its default, ``bands``, the bank is a tight frame.
        vanishing_moments: 1 makes it a wavelet bank, and 0 drops that condition.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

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
        _start: State | None = None,
    ) -> None:
        family = _family(bands, stride, length, degree, vanishing_moments)
        length = family.stride * (len(family.ranks) + 1)
        super().__init__(family.bands, family.stride, length, channels, int(family.wavelet))
        self.degree = sum(family.ranks)
        self._create(family.sizes[0] + family.sizes[1] * len(family.ranks), device, dtype)
        self.reset_parameters() if _start is None else self._assign(_start)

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
        """A learnable bank that starts as an orthogonal ``bank`` of any degree.

        A greater ``length`` adds stages of rank one, or of the ranks that ``degree`` asks for,
        which at first only delay the last bands. ``vanishing_moments`` is 1 by default, or 0 if
        ``bank`` is no wavelet bank.

        Examples:
            >>> tw.nn.HouseholderBank.from_bank(tw.design.regular_mband(3, 2), length=9)
            HouseholderBank(bands=3, length=9, degree=2)
        """
        source, held, channels = orthogonal_source(bank, vanishing_moments, channels)
        length = as_integer("length", source.length if length is None else length, source.length)
        least, added = degree_of(source), (length - source.length) // source.stride
        most = least + added * source.bands
        degree = as_integer("degree", least + added if degree is None else degree, least, most)
        family = _family(source.bands, source.stride, length, degree, held)
        if added:
            source = lengthened(source, length, degree - least)
        return cls(
            source.bands, length, channels, degree,
            stride=source.stride, vanishing_moments=held, device=device, dtype=dtype,
            _start=_state_of(source, family),
        )  # fmt: skip

    def extra_repr(self) -> str:
        parts = [f"bands={self.bands}", f"length={self.length}"]
        parts += [f"channels={self.channels}"] * (self.channels is not None)
        parts += [f"degree={self.degree}"] + [f"stride={self.stride}"] * (self.stride < self.bands)
        return ", ".join(parts + ["vanishing_moments=0"] * (not self.vanishing_moments))

    def _family(self) -> Family:
        ranks = balanced(self.degree, self.length // self.stride - 1)
        return Family(self.bands, self.stride, ranks, bool(self.vanishing_moments))

    def _bank(self, state: State) -> FilterBank:
        factors = self._family().factors(state.angles, state.sign)
        layers = factors.layers()
        bank = FilterBank(multiply_out(layers, factors.ranks), stride=self.stride)
        if self.stride < self.bands:
            return bank
        return attach_stages(bank, Stages(torch.stack(layers, -3), factors.ranks, state.centring))

    def _catalog(self) -> list[State]:
        family, sized = self._family(), banks_of_size(self.bands, self.length)
        if self.stride < self.bands or self.degree != len(family.ranks):
            sized = []
        return [self._initial(), *(_state_of(bank, family) for bank in sized if bank.is_orthogonal)]

    def _centrings(self) -> list[int]:
        lattice = self.bands == self.stride == 2 and self.length == 2 * self.degree + 2
        return lattice_centrings(self.degree) if lattice else [0]

    def _initial(self) -> State:
        family, stride, count = self._family(), self.stride, self.length // self.stride - 1
        if stride == 1:  # There is no regular filter. These angles spread the taps over all bands.
            angles = torch.full(self.angles.shape[-1:], math.pi / 4, device="cpu")
            return State(angles, torch.ones((), device="cpu"), 0)
        # The longest regular bank that leaves stages enough to make up the degree by pure delays.
        degree = min(self.degree, count * stride)
        own = max(d for d in range(min(count, degree) + 1) if degree - d <= (count - d) * stride)
        bank = named_bank(f"db{own + 1}") if stride == 2 else regular_mband(stride, own + 1)
        taps = lengthened(bank, self.length, degree - own).analysis
        spread = (
            dct_matrix(self.bands - 1, taps).T[:, : stride - 1] if stride < self.bands else None
        )
        if spread is not None:
            taps = torch.cat([taps[:1], spread @ taps[1:]])
        return _state_of(FilterBank(taps, stride=stride), family)


def _family(
    bands: int, stride: int | None, length: int, degree: int | None, moments: int
) -> Family:
    bands = as_integer("bands", bands, 2, MAX_BANDS)
    stride = as_integer("stride", bands if stride is None else stride, 1, bands)
    count, rest = divmod(as_integer("length", length, stride, stride * MAX_ORDER) - stride, stride)
    if rest:
        raise ValueError(f"length must be a multiple of the stride {stride}, got {length}")
    degree = as_integer("degree", count if degree is None else degree, 0, count * bands)
    wavelet = bool(as_integer("vanishing_moments", moments, 0, 1))
    return Family(bands, stride, balanced(degree, count), wavelet)


def _state_of(bank: FilterBank, family: Family) -> State:
    if bank.stride < bank.bands:
        factors = factors_of(bank, sum(family.ranks))
        return State(family.angles(factors), factors.sign, 0)
    stages = canonical_stages(bank)
    stages = stages._replace(layers=stages.layers.detach().cpu())
    factors = Factors.of(stages)
    if stages.shifts == family.ranks:
        angles = family.angles(factors)
        layers = torch.stack(family.factors(angles, factors.sign).layers(), -3)
        if (layers - stages.layers).abs().max() < 1e-3 or stages_of(bank) is None:
            return State(angles, factors.sign, stages.centring)
    raise ValueError(
        f"the stages of {bank!r} are not of this family; pass FilterBank(bank.analysis)"
    )
