"""Continuous wavelets as objects, and the functions that sample any wavelet.

A continuous wavelet is given by a formula ``psi(t)`` and not by filters, so it can be stretched by
any *scale*. Only `cwt` takes one.
"""

import dataclasses
import re
from typing import Any

import numpy as np
import torch

from torchwave.catalog.continuous import family_of
from torchwave.compat.pywt.names import CONTINUOUS_FAMILIES, parse_name
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, format_wavelet
from torchwave.runtime.checks import warn

# The families whose names hold parameters, and what a name without them stands for.
_DEFAULT_NAMES = {"cmor": "cmor1.0-0.5", "shan": "shan0.5-1.0", "fbsp": "fbsp2-1.0-0.5"}

# From PyWavelets' attribute for each parameter to the field of torchwave's family.
_PARAMETER_FIELDS = {
    "bandwidth_frequency": "bandwidth",
    "center_frequency": "centre",
    "fbsp_order": "order",
}


class ContinuousWavelet:
    """A wavelet for `cwt`, by name. Its bounds and its parameters may be assigned to.

    Args:
        name: A name from ``wavelist(kind="continuous")``. Three families take a bandwidth B, a
            centre frequency C and an order M in the name: ``cmorB-C``, ``shanB-C``, ``fbspM-B-C``.
        dtype: The precision of `wavefun`: float32 or float64.

    Attributes:
        lower_bound: The time from which the wavelet is sampled, up to ``upper_bound``.
        complex_cwt: Whether the wavelet is complex.
        bandwidth_frequency: B, or ``None`` if the family has none.
        center_frequency: C, or ``None``.
        fbsp_order: M, or ``None``.

    Raises:
        TypeError: If there is no name.
        ValueError: If the name is not that of a continuous wavelet, or ``dtype`` is another type.

    Examples:
        >>> from torchwave.compat import pywt
        >>> psi, x = pywt.ContinuousWavelet("cmor1.5-1.0").wavefun(length=5)
        >>> psi[2].real.round(4).item(), x
        (0.4607, array([-8., -4.,  0.,  4.,  8.]))
    """

    bandwidth_frequency: float | None
    center_frequency: float | None
    fbsp_order: int | None

    def __init__(self, name: str = "", dtype: Any = np.float64) -> None:
        if not name or not isinstance(name, str):
            raise TypeError(f"ContinuousWavelet needs a name, got {name!r}")

        self.name = name.lower()
        self.dt = dtype
        family, numbers = parse_name(self.name)
        if family not in CONTINUOUS_FAMILIES or np.dtype(dtype) not in (np.float32, np.float64):
            raise ValueError(
                f"name must be of a family in {list(CONTINUOUS_FAMILIES)}, and dtype float32 or "
                f"float64; got {name!r} and {np.dtype(dtype)}"
            )

        self._family = family_of(_native_name(name, family))
        self.short_family_name = family
        self.family_name = CONTINUOUS_FAMILIES[family]
        self.orthogonal = self.biorthogonal = False
        self.lower_bound, self.upper_bound = self._family.bounds
        self.complex_cwt = self._family.is_complex

        if family in _DEFAULT_NAMES:
            self.number = self.family_number = 0
            self.symmetry = "asymmetric"
        else:
            # The only number in such a name is the order of a Gaussian's derivative.
            self.number = self.family_number = sum(numbers)
            self.symmetry = "anti-symmetric" if self.number % 2 else "symmetric"

        for attribute, field in _PARAMETER_FIELDS.items():
            families = ["fbsp"] if field == "order" else _DEFAULT_NAMES
            setattr(self, attribute, getattr(self._family, field) if family in families else None)

    def __setattr__(self, name: str, value: Any) -> None:
        # PyWavelets stores bounds and frequencies in single precision, which shows in its results.
        if name.endswith(("_bound", "_frequency")) and value is not None:
            value = float(np.float32(value))
        super().__setattr__(name, value)

    def wavefun(self, level: int = 8, length: int | None = None) -> list[Any]:
        """Sample the wavelet between its bounds, at ``length`` points or else at ``2^level``.

        Returns:
            The arrays ``[psi, x]``: the values, and their times.
        """
        times = np.linspace(self.lower_bound, self.upper_bound, length or 2**level, dtype=self.dt)

        # The parameters are read anew, since they may have been assigned to.
        parameters = {
            field: getattr(self, attribute)
            for attribute, field in _PARAMETER_FIELDS.items()
            if getattr(self, attribute) is not None
        }
        family = dataclasses.replace(self._family, **parameters)  # type: ignore[type-var]
        psi = family.waveform(torch.from_numpy(times).double()).numpy()

        dtype = np.result_type(times, 1j) if self.complex_cwt else times.dtype
        return [psi.astype(dtype), times]

    def __repr__(self) -> str:
        return f"ContinuousWavelet(name={self.name!r})"

    def __str__(self) -> str:
        properties = {
            "Symmetry": self.symmetry,
            "DWT": False,
            "CWT": True,
            "Complex CWT": self.complex_cwt,
        }
        return format_wavelet(self, properties)


def DiscreteContinuousWavelet(name: str = "", filter_bank: Any = None) -> Any:
    """Make a `Wavelet` or a `ContinuousWavelet`, whichever goes by this name."""
    is_named = filter_bank is None and isinstance(name, str)
    if is_named and parse_name(name.lower()).family in CONTINUOUS_FAMILIES:
        return ContinuousWavelet(name)
    return Wavelet(name, filter_bank)


def integrate_wavelet(wavelet: Any, precision: int = 8) -> tuple[Any, ...]:
    """Integrate a discrete or continuous wavelet from its start up to each time.

    Args:
        wavelet: A name or a wavelet object. Samples ``(psi, x)`` are deprecated, but still taken.
        precision: The ``level`` at which its ``wavefun`` samples it.

    Returns:
        The arrays ``(integral, x)``, where ``x`` holds the times. A discrete wavelet that is not
        orthogonal gives two integrals: that of the decomposition, and that of the reconstruction.
    """
    if isinstance(wavelet, (list, tuple)):
        warn("to integrate samples, take their cumulative sum", DeprecationWarning)
        *waveforms, times = map(np.asarray, wavelet)
    else:
        waveforms, times = _sample_psi(wavelet, precision)

    integrals = [np.cumsum(psi) * (times[1] - times[0]) for psi in waveforms]
    return *integrals, times


def central_frequency(wavelet: Any, precision: int = 8) -> float:
    """Find the frequency at which a wavelet's spectrum peaks, in cycles per unit of its time.

    Args:
        wavelet: A name or a wavelet object, discrete or continuous.
        precision: The ``level`` at which its ``wavefun`` samples it.

    Returns:
        The frequency, rounded to a whole number of cycles over the times that are sampled.

    Examples:
        >>> from torchwave.compat import pywt
        >>> float(pywt.central_frequency("morl"))
        0.8125
    """
    waveforms, times = _sample_psi(wavelet, precision)
    psi = waveforms[0]

    # The constant term is left out, and the upper half of the bins holds negative frequencies.
    peak = np.abs(np.fft.fft(psi)[1:]).argmax() + 1
    cycles = min(peak, len(psi) - peak)
    return cycles / float(times[-1] - times[0])


def scale2frequency(wavelet: Any, scale: Any, precision: int = 8) -> Any:
    """Convert scales of `cwt` to the frequencies that they respond to, in cycles per sample."""
    return central_frequency(wavelet, precision) / scale


def frequency2scale(wavelet: Any, freq: Any, precision: int = 8) -> Any:
    """Convert frequencies in cycles per sample to the scales of `cwt` that respond to them."""
    return central_frequency(wavelet, precision) / freq


def as_any_wavelet(given: Any) -> Any:
    """Turn a ``wavelet`` argument, discrete or continuous, into an object that has ``wavefun``."""
    if isinstance(given, str):
        return DiscreteContinuousWavelet(given)
    if hasattr(given, "wavefun"):
        return given
    return as_wavelet(given)


def _native_name(name: str, family: str) -> str:
    """Spell the name of a continuous wavelet as torchwave's catalogue does."""
    if family not in _DEFAULT_NAMES:
        return name.lower()
    if name.lower() == family:
        default = _DEFAULT_NAMES[family]
        warn(f"{name!r} lacks its parameters, and stands for {default!r}", FutureWarning)
        return default

    # PyWavelets picks the numbers out of a name, whatever stands between them.
    parameters = re.findall(r"[0-9]*\.?[0-9]+", name)
    if not parameters:
        return _DEFAULT_NAMES[family]
    return family + "-".join(parameters)


def _sample_psi(wavelet: Any, precision: int) -> tuple[list[Any], Any]:
    """Return the one or two wavelets that ``wavefun`` samples, and the times."""
    *functions, times = as_any_wavelet(wavelet).wavefun(precision)
    if len(functions) == 1:
        return functions, times

    # In the list of a discrete wavelet, a scaling function stands before each wavelet.
    return functions[1::2], times
