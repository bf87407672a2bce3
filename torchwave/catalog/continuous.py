"""Continuous wavelets by name."""

import functools
import math
import re
from typing import Any

from torchwave.catalog.continuous_families import (
    Family,
    FrequencySpline,
    GaussianDerivative,
    Morlet,
    Morse,
    RealMorlet,
)
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import did_you_mean

# A name, or an object with the attributes of PyWavelets' ContinuousWavelet.
ContinuousLike = Any

_ORDER, _POSITIVE = (1, 8), (1e-6, 10**6)
# For each family: an example of its names, and the range of each number in them.
_FAMILIES: dict[str, tuple[str, dict[str, tuple[float, float]]]] = {
    "mexh": ("mexh", {}),
    "morl": ("morl", {}),
    "gaus": ("gaus2", {"order": _ORDER}),
    "cgau": ("cgau2", {"order": _ORDER}),
    "cmor": ("cmor1.5-1.0", {"bandwidth": _POSITIVE, "centre": _POSITIVE}),
    "shan": ("shan0.5-1.0", {"bandwidth": _POSITIVE, "centre": _POSITIVE}),
    "fbsp": ("fbsp2-1.0-1.5", {"order": (1, 20), "bandwidth": _POSITIVE, "centre": _POSITIVE}),
    "morse": ("morse3-20", {"gamma": (1, 20), "beta": (1, 1000)}),
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"


def family_of(wavelet: ContinuousLike) -> Family:
    """The wavelet that a ``wavelet`` argument stands for."""
    kind, numbers = _parsed(name_of(wavelet))
    if kind == "mexh":
        return GaussianDerivative(2, sign=-1, width=math.sqrt(2))
    if kind == "gaus":
        return GaussianDerivative(numbers[0], sign=(-1) ** (numbers[0] // 2))
    if kind == "cgau":
        return GaussianDerivative(numbers[0], carrier=1)
    if kind == "morl":
        return RealMorlet(2.0, 5 / (2 * math.pi))
    if kind == "cmor":
        return Morlet(*numbers)
    if kind == "shan":
        return FrequencySpline(1, *numbers)
    return FrequencySpline(*numbers) if kind == "fbsp" else Morse(*numbers)


def name_of(wavelet: ContinuousLike) -> str:
    """A name for ``wavelet``. An object's attributes count, as they may have been changed."""
    if isinstance(wavelet, str):
        return wavelet
    if not hasattr(wavelet, "complex_cwt"):
        raise TypeError(
            "wavelet must be the name of a continuous wavelet, such as 'cmor1.5-1.0', or a "
            f"pywt.ContinuousWavelet; got {type(wavelet).__name__}"
        )
    kind = wavelet.short_family_name
    if kind not in ("cmor", "shan", "fbsp"):
        return str(wavelet.name)
    order = f"{wavelet.fbsp_order}-" if kind == "fbsp" else ""
    # PyWavelets holds these in float32, whose spurious digits are left out.
    numbers = [float(f"{n:.7g}") for n in (wavelet.bandwidth_frequency, wavelet.center_frequency)]
    return f"{kind}{order}{numbers[0]:.15f}-{numbers[1]:.15f}"


@constant_when_compiled
def _parsed(name: str) -> tuple[str, tuple[Any, ...]]:
    return _parse(name.lower())


@functools.lru_cache(256)
def _parse(name: str) -> tuple[str, tuple[Any, ...]]:
    kind = next((kind for kind in _FAMILIES if name.startswith(kind)), None)
    if kind is None:
        examples = [example for example, _ in _FAMILIES.values()]
        raise ValueError(
            f"unknown continuous wavelet {name!r}{did_you_mean(name, examples)} The families have "
            f"names like {examples}"
        )
    example, ranges = _FAMILIES[kind]
    given = (example if name == "morse" else name).removeprefix(kind)
    if not re.fullmatch("-".join([_NUMBER] * len(ranges)), given):
        form = kind + "-".join(f"<{what}>" for what in ranges)
        raise ValueError(f"wavelet {name!r} must have the form {form}, as in {example!r}")
    numbers = []
    for (what, (least, most)), text in zip(ranges.items(), given.split("-"), strict=False):
        number = float(text)
        if not least <= number <= most or (what == "order" and not number.is_integer()):
            allowed = f"{'an integer ' if what == 'order' else ''}from {least} to {most}"
            raise ValueError(f"the {what} of wavelet {name!r} must be {allowed}, got {text}")
        numbers.append(int(number) if what == "order" else number)
    return kind, tuple(numbers)
