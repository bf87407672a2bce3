"""The discrete wavelet as an object, and what a ``wavelet`` argument stands for.

For PyWavelets a wavelet is four filters: a lowpass and a highpass for the *decomposition*, which is
the forward transform, and another pair for the *reconstruction*, which is the inverse. They are
always listed as ``(dec_lo, dec_hi, rec_lo, rec_hi)``.
"""

import functools
import math
import types
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.catalog.names import standard_name, wavelets
from torchwave.catalog.resolve import Source, bank_on, source_of
from torchwave.compat.pyramids import invert_pyramid
from torchwave.compat.pywt.arrays import Array, as_array
from torchwave.compat.pywt.axes import per_axis
from torchwave.compat.pywt.names import CONTINUOUS_FAMILIES, DISCRETE_FAMILIES, parse_name
from torchwave.runtime.checks import as_integer, did_you_mean, warn

Filters = tuple[list[float], list[float], list[float], list[float]]

_CPU = torch.device("cpu")

# What PyWavelets states for each family. A wavelet from custom filters has the family "".
_SYMMETRY = {
    "haar": "asymmetric",
    "db": "asymmetric",
    "sym": "near symmetric",
    "coif": "near symmetric",
    "": "unknown",
}


class Wavelet:
    """The four filters of a discrete wavelet, with what is known of its family.

    Args:
        name: A name from `wavelist`, in any letter case; or with ``filter_bank``, any label.
        filter_bank: The filters ``(dec_lo, dec_hi, rec_lo, rec_hi)``, or an object that has them
            under this name. Tensors that require a gradient get one from the transforms of tensors.

    Raises:
        TypeError: If neither argument is given.
        ValueError: If the name is unknown or continuous, or there are not four filters.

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
        self._source: Source
        if filter_bank is None:
            self.name = _check_discrete_name(name)
            self._source = self.name
            family, numbers = parse_name(self.name)
        else:
            self.name = name
            self._source = _custom_source(filter_bank)
            family, numbers = "", []

        self.short_family_name = family
        self.family_name = DISCRETE_FAMILIES.get(family, "")
        self.symmetry = _SYMMETRY.get(family, "symmetric")
        self.vanishing_moments_psi, self.vanishing_moments_phi = _vanishing_moments(family, numbers)

        # The numbers of a name are run together, so that `bior2.4` has 24, and `haar` has 0.
        digits = "".join(str(number) for number in numbers) or "0"
        self.number = self.family_number = int(digits) if family else None

        # PyWavelets calls every named wavelet biorthogonal. Only `bior` and `rbio`, whose names
        # have two numbers, are not also orthogonal.
        self.biorthogonal = bool(family)
        self.orthogonal = bool(family) and len(numbers) < 2

    @property
    def filter_bank(self) -> Filters:
        """The four filters as lists, ``(dec_lo, dec_hi, rec_lo, rec_hi)``."""
        return bank_on(self.source(), _CPU).filter_bank

    @property
    def inverse_filter_bank(self) -> Filters:
        """The filters of the wavelet whose decomposition and reconstruction have changed places."""
        dec_lo, dec_hi, rec_lo, rec_hi = self.filter_bank
        return rec_lo[::-1], rec_hi[::-1], dec_lo[::-1], dec_hi[::-1]

    @property
    def dec_lo(self) -> list[float]:
        """The lowpass filter of the decomposition."""
        return self.filter_bank[0]

    @property
    def dec_hi(self) -> list[float]:
        """The highpass filter of the decomposition."""
        return self.filter_bank[1]

    @property
    def rec_lo(self) -> list[float]:
        """The lowpass filter of the reconstruction."""
        return self.filter_bank[2]

    @property
    def rec_hi(self) -> list[float]:
        """The highpass filter of the reconstruction."""
        return self.filter_bank[3]

    dec_len = rec_len = property(len, doc="The number of taps, which all four filters share.")

    def get_filters_coeffs(self) -> Filters:
        """Return `filter_bank`, with a warning that this method is deprecated."""
        warn("get_filters_coeffs() is now filter_bank", DeprecationWarning)
        return self.filter_bank

    def get_reverse_filters_coeffs(self) -> Filters:
        """Return `inverse_filter_bank`, with a warning that this method is deprecated."""
        warn("get_reverse_filters_coeffs() is now inverse_filter_bank", DeprecationWarning)
        return self.inverse_filter_bank

    def wavefun(self, level: int = 8) -> list[Any]:
        """Sample the waveforms that the filters stand for, at ``2^level`` points per unit of time.

        The scaling function ``phi`` is the waveform of one coefficient of the approximation, and
        the wavelet ``psi`` is that of one detail.

        Returns:
            The arrays ``[phi, psi, x]``, where ``x`` holds the times. A wavelet that is not
            orthogonal has a pair for the decomposition and one for the reconstruction:
            ``[phi_d, psi_d, phi_r, psi_r, x]``.
        """
        points = 2 ** as_integer("level", level, 1, 30)
        sides = [self.source()]
        psi_sign = 1
        if not self.orthogonal:
            sides.insert(0, _custom_source(self.inverse_filter_bank))
            # This is PyWavelets' choice of sign, which does not follow from the filters.
            if self.biorthogonal and (self.vanishing_moments_psi or 0) % 4 != 1:
                psi_sign = -1

        # Each inverse step lowers the waveform by the root of 2, which this height makes up for.
        impulse = torch.tensor([math.sqrt(points)], dtype=torch.float64, device=_CPU)
        waveforms = []
        for side in sides:
            phi = invert_one_band(impulse, "a", side, level)
            psi = invert_one_band(psi_sign * impulse, "d", side, level)
            waveforms += [phi.detach().numpy(), psi.detach().numpy()]

        # The times span the filters, and include the end point only for an orthogonal wavelet.
        # There is at least one zero on each side of a waveform.
        size = (len(self) - 1) * points
        if self.orthogonal:
            size += 1
        size = max(size, len(waveforms[0]) + 2)
        padded = [np.pad(values, (1, size - len(values) - 1)) for values in waveforms]
        return [*padded, np.arange(size) / points]

    def source(self) -> Source:
        """Return the taps as torchwave's transforms take them. Those that learn are read anew."""
        if isinstance(self._source, FilterBank):
            return _custom_source(self._given)
        return self._source

    def __len__(self) -> int:
        return bank_on(self._source, _CPU).length

    def __repr__(self) -> str:
        return f"Wavelet(name={self.name!r}, filter_bank={self.filter_bank})"

    def __str__(self) -> str:
        properties = {
            "Filters length": len(self),
            "Orthogonal": self.orthogonal,
            "Biorthogonal": self.biorthogonal,
            "Symmetry": self.symmetry,
            "DWT": True,
            "CWT": False,
        }
        return format_wavelet(self, properties)


def qmf(filt: Array) -> Array:
    """Make the highpass that goes with an orthogonal lowpass: its quadrature mirror filter.

    Returns:
        A copy of the filter, reversed, with the sign of every second tap changed.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.qmf([1, 2, 3, 4])
        array([ 4, -3,  2, -1])
    """
    taps = as_array(filt)
    mirrored = taps.flip(0) if isinstance(taps, Tensor) else taps[::-1].copy()
    mirrored[1::2] = -mirrored[1::2]
    return mirrored


def orthogonal_filter_bank(scaling_filter: Array) -> tuple[Array, Array, Array, Array]:
    """Derive the four filters of an orthogonal wavelet from its lowpass.

    Returns:
        ``(dec_lo, dec_hi, rec_lo, rec_hi)``, where ``rec_lo`` is ``scaling_filter``, scaled to sum
        to the root of 2.

    Raises:
        ValueError: If the filter's length is odd.
    """
    taps = as_array(scaling_filter)
    if len(taps) % 2:
        raise ValueError(f"scaling_filter must have an even length, got {len(taps)}")
    if not isinstance(taps, Tensor):
        taps = taps.astype(np.float64)

    lowpass = math.sqrt(2) * taps / taps.sum()
    reverse = torch.flipud if isinstance(taps, Tensor) else np.flipud
    return reverse(lowpass), reverse(qmf(lowpass)), lowpass, qmf(lowpass)


def as_wavelet(given: Any) -> Wavelet:
    """Turn a ``wavelet`` argument into a `Wavelet`. Any two-band bank of torchwave's will do."""
    if isinstance(given, Wavelet):
        return given
    if hasattr(given, "complex_cwt"):
        raise ValueError(f"wavelet {given.name!r} is continuous, so only cwt takes it")
    if isinstance(given, str):
        return _named_wavelet(given)

    wavelet = Wavelet(getattr(given, "name", None) or "", given)
    if isinstance(given, (FilterBank, torch.nn.Module)):
        # A bank that is built from stages is orthogonal. The taps of any other are tested only on
        # the CPU, since reading them from a GPU would make each call wait.
        bank = bank_on(wavelet._source, _CPU)
        wavelet.orthogonal = bool(stages_of(bank)) or (bank.analysis.is_cpu and bank.is_orthogonal)
    else:
        wavelet.orthogonal = getattr(given, "orthogonal", False)
    return wavelet


def as_wavelets(given: Any, count: int) -> list[Wavelet]:
    """Turn a ``wavelet`` argument into a `Wavelet` for each of ``count`` axes."""
    return [as_wavelet(entry) for entry in per_axis("wavelet", given, count)]


def invert_one_band(x: Tensor, part: str, source: Source, level: int) -> Tensor:
    """Take a vector through ``level`` inverse steps, with zeros for all other bands.

    ``x`` is an approximation if ``part`` is ``"a"``, and a detail if it is ``"d"``. Nothing is cut
    off the result, so each step turns n coefficients into ``2 n + L - 2``, for L taps.
    """
    # The inverse cuts L - 2 samples off each end. With this margin around the band, they are zeros.
    margin = bank_on(source, x.device).length // 2 - 1

    for step in range(level):
        x = torch.nn.functional.pad(x, (margin, margin))
        if part == "d" and step == 0:
            x = invert_pyramid(None, [{"d": x}], [source], ["zero"], [-1])
        else:
            x = invert_pyramid(x, [{"d": None}], [source], ["zero"], [-1])
    return x


def format_wavelet(wavelet: Any, properties: dict[str, Any]) -> str:
    """The table that printing a wavelet shows: its names, and then these ``properties``."""
    title = f"{type(wavelet).__name__} {wavelet.name}".rstrip()
    names = {"Family name": wavelet.family_name, "Short name": wavelet.short_family_name}
    rows = [f"  {label + ':':<16}{value}".rstrip() for label, value in (names | properties).items()]
    return "\n".join([title, *rows])


@functools.lru_cache(256)
def _named_wavelet(name: str) -> Wavelet:
    return Wavelet(name)


def _check_discrete_name(name: Any) -> str:
    """Return the name that `wavelist` has for ``name``, if that is a discrete wavelet."""
    if not isinstance(name, str):
        raise TypeError(f"a wavelet's name must be a string, got {name!r}")

    lowercase = standard_name(name)
    if parse_name(lowercase).family in CONTINUOUS_FAMILIES:
        raise ValueError(f"wavelet {name!r} is continuous; see ContinuousWavelet and cwt")
    if lowercase not in wavelets():
        raise ValueError(
            f"unknown wavelet {name!r}{did_you_mean(name, wavelets())} wavelist() lists all names"
        )
    return lowercase


def _custom_source(given: Any) -> Source:
    """Turn four filters, an object that has them, or one of torchwave's banks into a source."""
    if not isinstance(given, (FilterBank, torch.nn.Module)):
        filters = getattr(given, "filter_bank", given)
        if callable(filters):
            filters = filters()
        given = types.SimpleNamespace(filter_bank=list(filters))

    source = source_of(given)
    bank = bank_on(source, _CPU)
    if (bank.bands, bank.stride, bank.multiplicity) != (2, 2, 1):
        raise ValueError(f"wavelet must have two bands, got {bank!r}; torchwave.dwt takes any")
    return source


def _vanishing_moments(family: str, numbers: list[int]) -> tuple[int | None, int | None]:
    """The vanishing moments of ``psi`` and of ``phi``, as PyWavelets reads them off a name.

    A wavelet with n vanishing moments leaves no detail for polynomials of degree below n.
    """
    if family == "dmey":
        return None, None
    if family == "haar":
        return 1, 0
    if family == "coif":
        return 2 * numbers[0], 2 * numbers[0] - 1

    psi, phi = [*numbers, 0, 0][:2]
    return psi, phi
