"""From the ``wavelet`` argument of a continuous transform to the function that it stands for.

A name is that of a family, followed by the family's parameters with hyphens between them. So
``"cmor1.5-1.0"`` is the complex Morlet wavelet of bandwidth 1.5 and centre frequency 1. All names
but those of ``morse`` mean what they mean in PyWavelets.
"""

import functools
import math
import re
from typing import Any, NamedTuple

from torchwave.catalog.continuous_families import (
    Family,
    FrequencySpline,
    GaussianDerivative,
    Morlet,
    Morse,
    RealMorlet,
)
from torchwave.catalog.per_level import PerLevel
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import did_you_mean

# A name, or an object with the attributes of PyWavelets' ContinuousWavelet.
ContinuousLike = Any


class _Parameter(NamedTuple):
    """One of the numbers in a name, and the range that it may take."""

    name: str
    least: float
    most: float
    is_integer: bool = False


class _NameFormat(NamedTuple):
    """How the names of one family are written."""

    example: str
    parameters: tuple[_Parameter, ...] = ()


_DERIVATIVE_ORDER = _Parameter("order", 1, 8, is_integer=True)
_SPLINE_ORDER = _Parameter("order", 1, 20, is_integer=True)
_BANDWIDTH = _Parameter("bandwidth", 1e-6, 10**6)
_CENTRE = _Parameter("centre", 1e-6, 10**6)
_GAMMA = _Parameter("gamma", 1, 20)
_BETA = _Parameter("beta", 1, 1000)

_DEFAULT_MORSE = "morse3-20"

# The key is the prefix of the family's names.
_FORMATS = {
    "mexh": _NameFormat("mexh"),
    "morl": _NameFormat("morl"),
    "gaus": _NameFormat("gaus2", (_DERIVATIVE_ORDER,)),
    "cgau": _NameFormat("cgau2", (_DERIVATIVE_ORDER,)),
    "cmor": _NameFormat("cmor1.5-1.0", (_BANDWIDTH, _CENTRE)),
    "shan": _NameFormat("shan0.5-1.0", (_BANDWIDTH, _CENTRE)),
    "fbsp": _NameFormat("fbsp2-1.0-1.5", (_SPLINE_ORDER, _BANDWIDTH, _CENTRE)),
    "morse": _NameFormat(_DEFAULT_MORSE, (_GAMMA, _BETA)),
}

_DECIMAL_PATTERN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"


def family_of(wavelet: ContinuousLike) -> Family:
    """The wavelet that a ``wavelet`` argument stands for, as a function of time and frequency."""
    prefix, numbers = _parse_outside_graph(name_of(wavelet))

    if prefix == "mexh":
        return GaussianDerivative(order=2, sign=-1, width=math.sqrt(2))
    if prefix == "gaus":
        # The signs are PyWavelets', which make the even orders positive at their middle.
        (order,) = numbers
        return GaussianDerivative(order, sign=(-1) ** (order // 2))
    if prefix == "cgau":
        (order,) = numbers
        return GaussianDerivative(order, carrier=1)
    if prefix == "morl":
        return RealMorlet(bandwidth=2.0, centre=5 / (2 * math.pi))
    if prefix == "cmor":
        return Morlet(*numbers)
    if prefix == "shan":
        bandwidth, centre = numbers
        return FrequencySpline(order=1, bandwidth=bandwidth, centre=centre)
    if prefix == "fbsp":
        return FrequencySpline(*numbers)
    return Morse(*numbers)


def name_of(wavelet: ContinuousLike) -> str:
    """Turn a ``wavelet`` argument into a name. A string is returned unchecked."""
    if isinstance(wavelet, str):
        return wavelet
    if isinstance(wavelet, PerLevel):
        raise TypeError(
            "a PerLevel has a discrete bank for each level, and a continuous transform has no "
            "levels; pass the name of a continuous wavelet, such as 'cmor1.5-1.0'"
        )
    if not hasattr(wavelet, "complex_cwt"):
        raise TypeError(
            "wavelet must be the name of a continuous wavelet, such as 'cmor1.5-1.0', or a "
            f"pywt.ContinuousWavelet; got {type(wavelet).__name__}"
        )

    prefix = wavelet.short_family_name
    if prefix not in ("cmor", "shan", "fbsp"):
        return str(wavelet.name)

    # The user may have set these attributes, which leaves the object's own name out of date.
    bandwidth = _format_float32(wavelet.bandwidth_frequency)
    centre = _format_float32(wavelet.center_frequency)
    if prefix == "fbsp":
        return f"{prefix}{wavelet.fbsp_order}-{bandwidth}-{centre}"
    return f"{prefix}{bandwidth}-{centre}"


def _format_float32(number: float) -> str:
    """Write a number that PyWavelets holds in float32, with no spurious digits and no exponent."""
    rounded = float(f"{number:.7g}")
    return f"{rounded:.15f}"


@constant_when_compiled
def _parse_outside_graph(name: str) -> tuple[str, tuple[Any, ...]]:
    """`_parse` for a name in any letter case. The compiler sees only the result."""
    return _parse(name.lower())


@functools.lru_cache(256)
def _parse(name: str) -> tuple[str, tuple[Any, ...]]:
    """Split a name in lower case into its family's prefix and its parameters, and check them."""
    if name == "morse":
        name = _DEFAULT_MORSE

    prefix = _prefix_of(name)
    example, parameters = _FORMATS[prefix]
    suffix = name.removeprefix(prefix)
    if not re.fullmatch("-".join([_DECIMAL_PATTERN] * len(parameters)), suffix):
        form = prefix + "-".join(f"<{parameter.name}>" for parameter in parameters)
        raise ValueError(f"wavelet {name!r} must have the form {form}, as in {example!r}")

    texts = re.findall(_DECIMAL_PATTERN, suffix)
    numbers = [
        _read_parameter(parameter, text, name)
        for parameter, text in zip(parameters, texts, strict=True)
    ]
    return prefix, tuple(numbers)


def _prefix_of(name: str) -> str:
    """The key in `_FORMATS` that a name starts with."""
    for prefix in _FORMATS:
        if name.startswith(prefix):
            return prefix

    examples = [name_format.example for name_format in _FORMATS.values()]
    raise ValueError(
        f"unknown continuous wavelet {name!r}{did_you_mean(name, examples)} The families have "
        f"names like {examples}"
    )


def _read_parameter(parameter: _Parameter, text: str, wavelet_name: str) -> int | float:
    """The value of a parameter, provided that it is in range. The name is for the message."""
    number = float(text)
    is_allowed = parameter.least <= number <= parameter.most
    allowed = f"from {parameter.least} to {parameter.most}"
    if parameter.is_integer:
        is_allowed = is_allowed and number.is_integer()
        allowed = f"an integer {allowed}"

    if not is_allowed:
        raise ValueError(
            f"the {parameter.name} of wavelet {wavelet_name!r} must be {allowed}, got {text}"
        )
    return int(number) if parameter.is_integer else number
