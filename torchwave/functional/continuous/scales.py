"""The scales of a continuous transform: their frequencies, and how far the ends reach into them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.catalog.continuous import ContinuousLike, family_of, name_of
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import (
    has_values,
    is_constant,
    is_tracing,
    to_numpy,
    untraced,
    unwrap,
)

Numbers = float | Sequence[float] | NDArray[Any] | Tensor
Scales = tuple[float, ...] | Tensor

# Within Torrence and Compo's (1998) e-folding time, a Morlet wavelet has this share of its energy.
_CONE_ENERGY = math.erf(math.sqrt(2))


def scale_to_frequency(
    wavelet: ContinuousLike, scales: Numbers, *, sampling_period: float = 1.0
) -> Tensor:
    """The frequency at which ``wavelet`` responds most, at each of ``scales``.

    It is in cycles per sample, or per unit of ``sampling_period``. A floating-point tensor keeps
    its type and device; other numbers give float64.

    Examples:
        >>> tw.scale_to_frequency("cmor1.5-1.0", [2, 10, 50], sampling_period=1 / 1000)
        tensor([500., 100.,  20.], dtype=torch.float64)
    """
    return _reciprocal(wavelet, "scales", scales, sampling_period)


def frequency_to_scale(
    wavelet: ContinuousLike, frequencies: Numbers, *, sampling_period: float = 1.0
) -> Tensor:
    """The inverse of `scale_to_frequency`.

    Examples:
        >>> tw.frequency_to_scale("cmor1.5-1.0", [500, 100, 20], sampling_period=1 / 1000)
        tensor([ 2., 10., 50.], dtype=torch.float64)
    """
    return _reciprocal(wavelet, "frequencies", frequencies, sampling_period)


def cone_of_influence(
    wavelet: ContinuousLike,
    size: int,
    *,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> Tensor:
    """For each of ``size`` samples, the largest scale that the signal's ends hardly affect.

    At that scale, the middle 95% of the wavelet's energy just fits into the signal.

    Examples:
        >>> scales = torch.tensor([2.0, 8.0, 32.0])
        >>> trusted = scales[:, None] <= tw.cone_of_influence("cmor2.0-1.0", 100)
        >>> trusted.sum(-1)
        tensor([94, 78, 10])
    """
    size, radius = as_integer("size", size, 1), _cone_radius(name_of(wavelet))
    n = torch.arange(size, device=device)
    halves = 2 * torch.minimum(n, size - 1 - n) + 1
    return halves.to(dtype or torch.get_default_dtype()) / (2 * radius)


def as_scales(scales: Numbers) -> Scales:
    """``scales`` as a tuple of floats; or as a vector, if they are traced or differentiated."""
    given: Any = scales
    if isinstance(given, np.ndarray) and not torch.compiler.is_dynamo_compiling():
        given = given.tolist()
    given = [given] if _is_number(given) else given
    if not isinstance(given, (tuple, list, range)) or not all(_is_number(s) for s in given):
        given = torch.atleast_1d(_positive("scales", given))
        if given.ndim > 1:
            raise ValueError(f"scales must be a vector, got the shape {list(given.shape)}")
        if not is_tracing() and is_constant(given):
            given = to_numpy(given).tolist()
    if len(given) == 0:
        raise ValueError("scales must hold at least one scale, got none")
    if isinstance(given, Tensor):
        return given
    for scale in given:
        if not 0 < scale < math.inf:
            raise ValueError(f"scales must be positive and finite, got {scale}")
    return tuple(float(scale) for scale in given)


def known_values(tensor: Tensor) -> NDArray[np.float64] | None:
    """The numbers in a tensor, under all the batch dims of a ``vmap``, unless it is traced."""
    if torch.compiler.is_compiling():
        return None
    inner = unwrap(tensor)
    return to_numpy(inner) if has_values(inner) else None


def _is_number(given: Any) -> bool:
    return isinstance(given, (int, float)) and not isinstance(given, bool)


def _positive(name: str, given: Any) -> Tensor:
    """Positive numbers as a floating-point tensor."""
    if isinstance(given, Tensor):
        tensor = given
    else:
        try:
            tensor = torch.as_tensor(np.array(given), device="cpu")
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(
                f"{name} must be numbers, an array or one tensor, got {given!r:.60}"
            ) from None
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must be real numbers, got the type {tensor.dtype}")
    if (numbers := known_values(tensor)) is not None:
        wrong = numbers[~((numbers > 0) & (numbers < math.inf))]
        if wrong.size:
            raise ValueError(f"{name} must be positive and finite, got {wrong[0]}")
    return tensor if tensor.is_floating_point() else tensor.to(widest_float(tensor.device))


def _reciprocal(wavelet: ContinuousLike, name: str, given: Numbers, period: float) -> Tensor:
    if not 0 < period < math.inf:
        raise ValueError(f"sampling_period must be positive and finite, got {period}")
    return torch.div(abs(family_of(wavelet).peak) / period, _positive(name, given))


@constant_when_compiled
def _cone_radius(name: str) -> float:
    return _measured_radius(name)


@functools.lru_cache(64)
def _measured_radius(name: str) -> float:
    """The time within which a wavelet has `_CONE_ENERGY`. Every family's modulus is even."""
    family = family_of(name)
    edges = np.linspace(0, 1, 1025) ** 2 * family.reach  # Finest where the energy is.
    with untraced():
        power = to_numpy(family.waveform(torch.from_numpy(edges[1:] + edges[:-1]) / 2).abs()) ** 2
    energy = np.cumsum(power * np.diff(edges))
    return float(np.interp(_CONE_ENERGY * energy[-1], energy, edges[1:]))
