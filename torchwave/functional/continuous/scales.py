"""The scales of a continuous transform: their frequencies, and how far the ends reach into them.

A *scale* is the factor by which the wavelet is stretched in time. At scale 1, the wavelet's unit of
time is one sample. Stretching a wavelet divides its frequency by the same factor.
"""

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

# What a user may give as scales or as frequencies.
Numbers = float | Sequence[float] | NDArray[Any] | Tensor

# Scales that have been checked. They are a tuple where possible, since that can key a cache.
Scales = tuple[float, ...] | Tensor

# The share of a wavelet's energy, about 95%, that must lie inside the signal. A Morlet wavelet has
# this share within the e-folding time that Torrence and Compo (1998) draw their cone by.
_CONE_ENERGY = math.erf(math.sqrt(2))


def scale_to_frequency(
    wavelet: ContinuousLike, scales: Numbers, *, sampling_period: float = 1.0
) -> Tensor:
    """Find the frequency that each scale measures, as for labelling the rows of a `cwt`.

    It is the frequency at which the spectrum of the stretched wavelet has its peak.

    Args:
        wavelet: A continuous wavelet, as for `cwt`.
        scales: Positive numbers, in samples.
        sampling_period: The time between two samples. Seconds give frequencies in hertz, and the
            default gives cycles per sample.

    Returns:
        The frequencies, in the shape of ``scales``. A floating-point tensor keeps its type and
        device; other numbers give float64.

    Raises:
        ValueError: If the wavelet is unknown, or a number is not positive and finite.

    Examples:
        >>> tw.scale_to_frequency("cmor1.5-1.0", [2, 10, 50], sampling_period=1 / 1000)
        tensor([500., 100.,  20.], dtype=torch.float64)
    """
    peak = _frequency_at_scale_one(wavelet, sampling_period)
    return torch.div(peak, _as_positive_tensor("scales", scales))


def frequency_to_scale(
    wavelet: ContinuousLike, frequencies: Numbers, *, sampling_period: float = 1.0
) -> Tensor:
    """Find the scales at which `cwt` measures these frequencies: `scale_to_frequency` inverted.

    Args:
        wavelet: A continuous wavelet, as for `cwt`.
        frequencies: Positive numbers, in cycles per unit of time.
        sampling_period: The time between two samples. Give it in seconds for frequencies in hertz.

    Returns:
        The scales, in samples and in the shape of ``frequencies``. A floating-point tensor keeps
        its type and device; other numbers give float64.

    Raises:
        ValueError: If the wavelet is unknown, or a number is not positive and finite.

    Examples:
        >>> tw.frequency_to_scale("cmor1.5-1.0", [500, 100, 20], sampling_period=1 / 1000)
        tensor([ 2., 10., 50.], dtype=torch.float64)
    """
    peak = _frequency_at_scale_one(wavelet, sampling_period)
    return torch.div(peak, _as_positive_tensor("frequencies", frequencies))


def cone_of_influence(
    wavelet: ContinuousLike,
    size: int,
    *,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> Tensor:
    """Find, for each sample, the largest scale of a `cwt` that the signal's ends hardly affect.

    Near an end, a wide wavelet overlaps samples that the boundary mode invented, so its coefficient
    cannot be trusted. At the scale returned, the middle 95% of the wavelet's energy just fits into
    the signal.

    Args:
        wavelet: A continuous wavelet, as for `cwt`.
        size: The number of samples in the signal.
        dtype: The type of the result; by default, the default float type.
        device: The device of the result.

    Returns:
        Scales of shape ``(size,)``, which rise from both ends to the middle.

    Raises:
        ValueError: If the wavelet is unknown, or ``size`` is less than 1.

    Examples:
        >>> scales = torch.tensor([2.0, 8.0, 32.0])
        >>> trusted = scales[:, None] <= tw.cone_of_influence("cmor2.0-1.0", 100)
        >>> trusted.sum(-1)
        tensor([94, 78, 10])
    """
    size = as_integer("size", size, 1)
    radius = _cone_radius_outside_graph(name_of(wavelet))

    # The signal ends half a sample beyond its first and last ones. So this is the width of the
    # widest window that is centred on a sample and stays inside.
    n = torch.arange(size, device=device)
    widths = 2 * torch.minimum(n, size - 1 - n) + 1
    return widths.to(dtype or torch.get_default_dtype()) / (2 * radius)


def as_scales(scales: Numbers) -> Scales:
    """Check the ``scales`` argument, and return it as a tuple of floats.

    Scales that are traced, batched by ``vmap`` or differentiated are returned as a vector instead.
    """
    given: Any = scales
    if isinstance(given, np.ndarray) and not torch.compiler.is_dynamo_compiling():
        given = given.tolist()
    if _is_number(given):
        given = [given]
    if isinstance(given, (tuple, list, range)) and all(_is_number(scale) for scale in given):
        return _as_scale_tuple(given)

    vector: Tensor = torch.atleast_1d(_as_positive_tensor("scales", given))
    if vector.ndim > 1:
        raise ValueError(f"scales must be a vector, got the shape {list(vector.shape)}")
    if not is_tracing() and is_constant(vector):
        return _as_scale_tuple(to_numpy(vector).tolist())

    _check_scale_count(len(vector))
    return vector


def known_values(tensor: Tensor) -> NDArray[np.float64] | None:
    """Read the numbers in a tensor, or return ``None`` if it is traced and has none.

    Under ``vmap``, the array has the hidden batch dims too.
    """
    if torch.compiler.is_compiling():
        return None

    inner = unwrap(tensor)
    if not has_values(inner):
        return None
    return to_numpy(inner)


def _is_number(given: Any) -> bool:
    return isinstance(given, (int, float)) and not isinstance(given, bool)


def _check_scale_count(count: int) -> None:
    if count == 0:
        raise ValueError("scales must hold at least one scale, got none")


def _as_scale_tuple(scales: Sequence[float]) -> tuple[float, ...]:
    """Check scales that are Python numbers, without making a tensor of them."""
    _check_scale_count(len(scales))
    for scale in scales:
        if not 0 < scale < math.inf:
            raise ValueError(f"scales must be positive and finite, got {scale}")
    return tuple(float(scale) for scale in scales)


def _as_positive_tensor(name: str, given: Any) -> Tensor:
    """Make a floating-point tensor of an argument. Values that can be read must be positive."""
    tensor = _as_tensor(name, given)
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must be real numbers, got the type {tensor.dtype}")

    values = known_values(tensor)
    if values is not None:
        is_valid = (values > 0) & (values < math.inf)
        invalid = values[~is_valid]
        if invalid.size > 0:
            raise ValueError(f"{name} must be positive and finite, got {invalid[0]}")

    if tensor.is_floating_point():
        return tensor
    return tensor.to(widest_float(tensor.device))


def _as_tensor(name: str, given: Any) -> Tensor:
    """Make a tensor of an argument. Going through NumPy keeps Python's floats in float64."""
    if isinstance(given, Tensor):
        return given
    try:
        return torch.as_tensor(np.array(given), device="cpu")
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(
            f"{name} must be numbers, an array or one tensor, got {given!r:.60}"
        ) from None


def _frequency_at_scale_one(wavelet: ContinuousLike, sampling_period: float) -> float:
    """The product of any scale and its frequency."""
    if not 0 < sampling_period < math.inf:
        raise ValueError(f"sampling_period must be positive and finite, got {sampling_period}")
    return abs(family_of(wavelet).peak) / sampling_period


@constant_when_compiled
def _cone_radius_outside_graph(name: str) -> float:
    """`_cone_radius`, of which the compiler sees only the result."""
    return _cone_radius(name)


@functools.lru_cache(64)
def _cone_radius(name: str) -> float:
    """The distance from its middle within which a wavelet at scale 1 has `_CONE_ENERGY`."""
    family = family_of(name)

    # Every wavelet's magnitude is even, so only positive times are integrated, by the midpoint
    # rule. Squaring makes the steps finest near the middle, where the energy is.
    edges = np.linspace(0, 1, 1025) ** 2 * family.reach
    with untraced():
        midpoints = torch.from_numpy(edges[1:] + edges[:-1]) / 2
        power = to_numpy(family.waveform(midpoints).abs()) ** 2

    energy_within = np.cumsum(power * np.diff(edges))
    return float(np.interp(_CONE_ENERGY * energy_within[-1], energy_within, edges[1:]))
