"""Continuous wavelets as objects, and the functions that sample a wavelet."""

import dataclasses
import re
from typing import Any

import numpy as np
import torch

from torchwave.catalog.continuous import family_of
from torchwave.compat.pywt.names import CONTINUOUS, parts_of
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, described
from torchwave.runtime.checks import warn

_BARE = {"cmor": "cmor1.0-0.5", "shan": "shan0.5-1.0", "fbsp": "fbsp2-1.0-0.5"}
_PARAMETERS = {"bandwidth_frequency": "bandwidth", "center_frequency": "centre"}
_PARAMETERS["fbsp_order"] = "order"


class ContinuousWavelet:
    """A continuous wavelet by name. Its bounds and parameters may be changed.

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
        self.name, self.dt = name.lower(), dtype
        kind, numbers = parts_of(self.name)
        if kind not in CONTINUOUS or np.dtype(dtype) not in (np.float32, np.float64):
            raise ValueError(
                f"name must be of a family in {list(CONTINUOUS)}, and dtype float32 or float64; "
                f"got {name!r} and {np.dtype(dtype)}"
            )
        if self.name in _BARE:
            warn(f"{name!r} lacks its parameters, and stands for {_BARE[kind]!r}", FutureWarning)
        numbered = kind in _BARE and self.name not in _BARE
        spelled = kind + "-".join(re.findall(r"[0-9]*\.?[0-9]+", name)) if numbered else self.name
        self._family = family_of(_BARE.get(spelled, spelled))
        self.short_family_name, self.family_name = kind, CONTINUOUS[kind]
        self.number = self.family_number = 0 if kind in _BARE else sum(numbers)
        self.orthogonal = self.biorthogonal = False
        self.symmetry = "asymmetric" if kind in _BARE else "anti-" * (self.number % 2) + "symmetric"
        self.lower_bound, self.upper_bound = self._family.bounds
        self.complex_cwt = self._family.is_complex
        for theirs, ours in _PARAMETERS.items():
            known = kind == "fbsp" if ours == "order" else kind in _BARE
            setattr(self, theirs, getattr(self._family, ours) if known else None)

    def __setattr__(self, name: str, value: Any) -> None:
        single = name.endswith(("_bound", "_frequency")) and value is not None
        super().__setattr__(name, float(np.float32(value)) if single else value)

    def wavefun(self, level: int = 8, length: int | None = None) -> list[Any]:
        """``[psi, x]`` at ``length`` points between the bounds; by default at ``2^level``."""
        x = np.linspace(self.lower_bound, self.upper_bound, length or 2**level, dtype=self.dt)
        changes = {ours: getattr(self, theirs) for theirs, ours in _PARAMETERS.items()}
        changes = {name: value for name, value in changes.items() if value is not None}
        family = dataclasses.replace(self._family, **changes)  # type: ignore[type-var]
        psi = family.waveform(torch.from_numpy(x).double()).numpy()
        return [psi.astype(np.result_type(x, 1j) if self.complex_cwt else x.dtype), x]

    def __repr__(self) -> str:
        return f"ContinuousWavelet(name={self.name!r})"

    def __str__(self) -> str:
        rows = {"Symmetry": self.symmetry, "DWT": False, "CWT": True}
        return described(self, rows | {"Complex CWT": self.complex_cwt})


def DiscreteContinuousWavelet(name: str = "", filter_bank: Any = None) -> Any:
    """A `Wavelet` or a `ContinuousWavelet`, whichever goes by this name."""
    if filter_bank is None and isinstance(name, str) and parts_of(name.lower())[0] in CONTINUOUS:
        return ContinuousWavelet(name)
    return Wavelet(name, filter_bank)


def any_wavelet(given: Any) -> Any:
    """An object that has ``wavefun``."""
    if isinstance(given, str):
        return DiscreteContinuousWavelet(given)
    return given if hasattr(given, "wavefun") else as_wavelet(given)


def integrate_wavelet(wavelet: Any, precision: int = 8) -> tuple[Any, ...]:
    """The running integral of the wavelet, or of both of a biorthogonal pair; and the times."""
    if isinstance(wavelet, (list, tuple)):
        warn("to integrate samples, take their cumulative sum", DeprecationWarning)
        *psis, x = map(np.asarray, wavelet)
    else:
        *psis, x = _sampled(wavelet, precision)
    return *[np.cumsum(psi) * (x[1] - x[0]) for psi in psis], x


def central_frequency(wavelet: Any, precision: int = 8) -> float:
    """The frequency at which the spectrum of the sampled wavelet peaks.

    Examples:
        >>> from torchwave.compat import pywt
        >>> float(pywt.central_frequency("morl"))
        0.8125
    """
    psi, *_, x = _sampled(wavelet, precision)
    peak = np.abs(np.fft.fft(psi)[1:]).argmax() + 1
    return min(peak, len(psi) - peak) / float(x[-1] - x[0])


def scale2frequency(wavelet: Any, scale: Any, precision: int = 8) -> Any:
    """The frequency of a scale, in cycles per sample."""
    return central_frequency(wavelet, precision) / scale


def frequency2scale(wavelet: Any, freq: Any, precision: int = 8) -> Any:
    """The scale of a frequency in cycles per sample."""
    return central_frequency(wavelet, precision) / freq


def _sampled(wavelet: Any, precision: int) -> list[Any]:
    """The wavelet or wavelets without their scaling functions, and the times."""
    *functions, x = any_wavelet(wavelet).wavefun(precision)
    return [*(functions[1::2] or functions), x]
