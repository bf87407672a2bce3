"""The discrete wavelet as an object, and what a ``wavelet`` argument stands for."""

import functools
import math
import types
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.catalog.names import wavelets
from torchwave.catalog.resolve import Source, bank_on, source_of
from torchwave.compat.pyramids import merge
from torchwave.compat.pywt.arrays import Array, as_array, per_axis
from torchwave.compat.pywt.names import CONTINUOUS, DISCRETE, parts_of
from torchwave.runtime.checks import as_integer, did_you_mean, warn

Filters = tuple[list[float], list[float], list[float], list[float]]

_CPU = torch.device("cpu")
_SYMMETRY = {"haar": "asymmetric", "db": "asymmetric", "sym": "near symmetric", "": "unknown"}
_SYMMETRY["coif"] = _SYMMETRY["sym"]


class Wavelet:
    """A two-band bank by name, or from ``(dec_lo, dec_hi, rec_lo, rec_hi)``.

    Filters that are tensors and require a gradient get one from the transforms of tensors.

    Examples:
        >>> from torchwave.compat import pywt
        >>> wavelet = pywt.Wavelet("db2")
        >>> wavelet.dec_len, round(wavelet.dec_lo[0], 5), wavelet.vanishing_moments_psi
        (4, -0.12941, 2)
    """

    def __init__(self, name: str = "", filter_bank: Any = None) -> None:
        if not name and filter_bank is None:
            raise TypeError("Wavelet needs a name or a filter_bank")
        self._given = filter_bank
        self.name = name if filter_bank is not None else _discrete(name)
        family, numbers = parts_of(self.name) if filter_bank is None else ("", [])
        self.short_family_name, self.family_name = family, DISCRETE.get(family, "")
        self.number = self.family_number = int("".join(map(str, [0, *numbers]))) if family else None
        self.biorthogonal, self.orthogonal = bool(family), bool(family) and len(numbers) < 2
        self.symmetry = _SYMMETRY.get(family, "symmetric")
        self.vanishing_moments_psi, self.vanishing_moments_phi = _moments(family, numbers)
        self._source = self.name if filter_bank is None else _custom(filter_bank)

    @property
    def filter_bank(self) -> Filters:
        """``(dec_lo, dec_hi, rec_lo, rec_hi)``."""
        return bank_on(self.source(), _CPU).filter_bank

    @property
    def inverse_filter_bank(self) -> Filters:
        """The filters of the bank in which analysis and synthesis have changed places."""
        dec_lo, dec_hi, rec_lo, rec_hi = self.filter_bank
        return rec_lo[::-1], rec_hi[::-1], dec_lo[::-1], dec_hi[::-1]

    dec_lo = property(lambda self: self.filter_bank[0])
    dec_hi = property(lambda self: self.filter_bank[1])
    rec_lo = property(lambda self: self.filter_bank[2])
    rec_hi = property(lambda self: self.filter_bank[3])
    dec_len = rec_len = property(len)

    def get_filters_coeffs(self) -> Filters:
        """The old form of `filter_bank`."""
        warn("get_filters_coeffs() is now filter_bank", DeprecationWarning)
        return self.filter_bank

    def get_reverse_filters_coeffs(self) -> Filters:
        """The old form of `inverse_filter_bank`."""
        warn("get_reverse_filters_coeffs() is now inverse_filter_bank", DeprecationWarning)
        return self.inverse_filter_bank

    def wavefun(self, level: int = 8) -> list[Any]:
        """``phi, psi, x``; unless it is orthogonal, ``phi_d, psi_d, phi_r, psi_r, x``."""
        points = 2 ** as_integer("level", level, 1, 30)
        sides, signs = [self.source()], [1, 1]
        if not self.orthogonal:
            sides.insert(0, _custom(self.inverse_filter_bank))
            signs[1] = -1 if self.biorthogonal and (self.vanishing_moments_psi or 0) % 4 != 1 else 1
        height = torch.tensor([math.sqrt(points)], dtype=torch.float64, device=_CPU)
        found = [
            upsampled(sign * height, part, side, level).detach().numpy()
            for side in sides
            for part, sign in zip("ad", signs, strict=True)
        ]
        size = max((len(self) - 1) * points + self.orthogonal, len(found[0]) + 2)
        found = [np.pad(values, (1, size - len(values) - 1)) for values in found]
        return [*found, np.arange(size) / points]

    def source(self) -> Source:
        """The taps, as torchwave's transforms take them. Those that learn are read anew."""
        return _custom(self._given) if isinstance(self._source, FilterBank) else self._source

    def __len__(self) -> int:
        return bank_on(self._source, _CPU).length

    def __repr__(self) -> str:
        return f"Wavelet(name={self.name!r}, filter_bank={self.filter_bank})"

    def __str__(self) -> str:
        rows: dict[str, Any] = {"Filters length": len(self), "Orthogonal": self.orthogonal}
        rows |= {"Biorthogonal": self.biorthogonal, "Symmetry": self.symmetry}
        return described(self, rows | {"DWT": True, "CWT": False})


def described(wavelet: Any, rows: dict[str, Any]) -> str:
    """What printing a wavelet shows."""
    rows = {"Family name": wavelet.family_name, "Short name": wavelet.short_family_name, **rows}
    lines = [f"  {label + ':':<16}{value}".rstrip() for label, value in rows.items()]
    return "\n".join([f"{type(wavelet).__name__} {wavelet.name}".rstrip(), *lines])


def as_wavelet(given: Any) -> Wavelet:
    """A name, a `Wavelet`, or any two-band ``wavelet`` argument of torchwave's own."""
    if isinstance(given, Wavelet):
        return given
    if hasattr(given, "complex_cwt"):
        raise ValueError(f"wavelet {given.name!r} is continuous, so only cwt takes it")
    if isinstance(given, str):
        return _named(given)
    found = Wavelet(getattr(given, "name", None) or "", given)
    if isinstance(given, (FilterBank, torch.nn.Module)):
        bank = bank_on(found._source, _CPU)  # Reading taps on a GPU would make each call wait.
        found.orthogonal = bool(stages_of(bank)) or (bank.analysis.is_cpu and bank.is_orthogonal)
    else:
        found.orthogonal = getattr(given, "orthogonal", False)
    return found


def as_wavelets(given: Any, count: int) -> list[Wavelet]:
    """One for each of ``count`` axes."""
    return [as_wavelet(entry) for entry in per_axis("wavelet", given, count)]


def upsampled(x: Tensor, part: str, source: Source, level: int) -> Tensor:
    """All that ``level`` inverse steps make of one band, margins included."""
    margin = bank_on(source, x.device).length // 2 - 1
    for j in range(level):
        x = torch.nn.functional.pad(x, (margin, margin))
        approx, detail = (None, x) if part == "d" and j == 0 else (x, None)
        x = merge(approx, [{"d": detail}], [source], ["zero"], [-1])
    return x


def qmf(filt: Array) -> Array:
    """The filter reversed, with every other sign changed."""
    taps = as_array(filt)
    mirrored = taps.flip(0) if isinstance(taps, Tensor) else taps[::-1].copy()
    mirrored[1::2] = -mirrored[1::2]
    return mirrored


def orthogonal_filter_bank(scaling_filter: Array) -> tuple[Array, Array, Array, Array]:
    """The four filters of a scaling filter, which is first scaled to sum to the root of 2."""
    taps = as_array(scaling_filter)
    if len(taps) % 2:
        raise ValueError(f"scaling_filter must have an even length, got {len(taps)}")
    taps = taps if isinstance(taps, Tensor) else taps.astype(np.float64)
    low = math.sqrt(2) * taps / taps.sum()
    flip = torch.flipud if isinstance(taps, Tensor) else np.flipud
    return flip(low), flip(qmf(low)), low, qmf(low)


_named = functools.lru_cache(256)(Wavelet)


def _discrete(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a wavelet's name must be a string, got {name!r}")
    if parts_of(key := name.lower())[0] in CONTINUOUS:
        raise ValueError(f"wavelet {name!r} is continuous; see ContinuousWavelet and cwt")
    if key not in wavelets():
        raise ValueError(
            f"unknown wavelet {name!r}{did_you_mean(name, wavelets())} wavelist() lists all names"
        )
    return key


def _custom(given: Any) -> Source:
    if not isinstance(given, (FilterBank, torch.nn.Module)):
        filters = getattr(given, "filter_bank", given)
        filters = filters() if callable(filters) else filters
        given = types.SimpleNamespace(filter_bank=list(filters))
    bank = bank_on(source := source_of(given), _CPU)
    if (bank.bands, bank.stride, bank.multiplicity) != (2, 2, 1):
        raise ValueError(f"wavelet must have two bands, got {bank!r}; torchwave.dwt takes any")
    return source


def _moments(family: str, numbers: list[int]) -> tuple[int | None, int | None]:
    """Those of the wavelet and of the scaling function, as PyWavelets states them."""
    if family == "dmey":
        return None, None
    if family == "coif":
        return 2 * numbers[0], 2 * numbers[0] - 1
    psi, phi, *_ = [1, 0] if family == "haar" else [*numbers, 0, 0]
    return psi, phi
