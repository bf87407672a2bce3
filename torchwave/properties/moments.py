"""The moments of a bank's filters, and of its scaling function and wavelets.

Moment ``p`` of a filter or a function is its inner product with the power ``t^p``.
"""

import math

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import (
    Side,
    channel_array,
    normalised_taps,
    require_scalar,
    taps_of,
)
from torchwave.properties.zeros import TAP_NOISE, count_vanishing_moments
from torchwave.runtime.checks import MAX_ORDER, as_integer, as_real_between


def vanishing_moments(
    bank: WaveletLike, *, side: Side = "analysis", tolerance: float = TAP_NOISE
) -> int:
    """Count the degrees of polynomials that leave no detail.

    The more vanishing moments a bank has, the smaller its details are where a signal is smooth.

    Args:
        bank: A bank with one lowpass band.
        side: The taps to measure.
        tolerance: A moment vanishes if a relative change of this size in the taps would cancel it,
            and a later moment is a thousand times as large. The second condition tells rounding
            errors from the true but tiny moments of a long filter.

    Returns:
        The greatest ``K`` for which every band but the lowpass gives zero on all polynomials of
        degree below ``K``.

    Raises:
        ValueError: If the bank is a multiwavelet, or has no detail band.

    Examples:
        >>> tw.properties.vanishing_moments("coif17")
        34
        >>> tw.properties.vanishing_moments("bior2.4", side="synthesis")
        4
    """
    bank = wavelet(bank)
    tolerance = as_real_between("tolerance", tolerance, 0, 1e-2)
    require_scalar(bank, "vanishing_moments")

    details = channel_array(taps_of(bank, side))[:, 1:].reshape(-1, bank.length)
    if not details.any():
        raise ValueError(f"vanishing_moments needs a band besides the lowpass; {bank!r} has none")
    return min(count_vanishing_moments(taps, tolerance) for taps in details if taps.any())


def discrete_moments(
    bank: WaveletLike, count: int, *, origin: float = 0, side: Side = "analysis"
) -> Tensor:
    """Compute the first moments of each filter of a bank.

    Args:
        bank: A bank with one lowpass band.
        count: The number of moments.
        origin: The tap, or the point between taps, that lies at time 0.
        side: The taps to measure.

    Returns:
        ``[bands, count]``, where entry ``[b, p]`` is ``sum_k (k - origin)^p taps[b, k]``. It is
        differentiable in the taps.

    Examples:
        >>> tw.properties.discrete_moments("db2", 3)[0]
        tensor([1.4142, 0.8966, 0.5684], dtype=torch.float64)
    """
    bank = wavelet(bank)
    require_scalar(bank, "discrete_moments")
    return _tap_moments(taps_of(bank, side), count, origin)


def continuous_moments(
    bank: WaveletLike, count: int, *, origin: float = 0, side: Side = "analysis"
) -> Tensor:
    """Compute the first moments of the scaling function and of each wavelet, exactly.

    Args:
        bank: A bank with one lowpass band.
        count: The number of moments.
        origin: The tap that lies at time 0. It moves the functions left by
            ``origin / (stride - 1)``.
        side: The taps whose functions to measure.

    Returns:
        ``[bands, count]``, where entry ``[b, p]`` is the integral of ``t^p`` times the function of
        band ``b``. The scaling function has the integral 1. It is differentiable in the taps.

    Examples:
        >>> tw.properties.continuous_moments("db2", 3)[0]
        tensor([1.0000, 0.6340, 0.4019], dtype=torch.float64)
    """
    bank = wavelet(bank)
    taps = normalised_taps(bank, side, "continuous_moments")
    discrete = _tap_moments(taps, count, origin) / math.sqrt(bank.stride)

    # By the two-scale equation, moment p of a band's function is the sum over k <= p of
    # comb(p, k) / stride^p, times moment k of the scaling function, times moment p - k of the taps.
    moments = [discrete[..., 0]]
    for p in range(1, count):
        weights = discrete.new_tensor([math.comb(p, k) / bank.stride**p for k in range(p)])
        scaling_moments = torch.stack(moments, -1)[..., :1, :]
        known = (weights * scaling_moments * discrete[..., 1 : p + 1].flip(-1)).sum(-1)

        # The term k = p holds the scaling function's own moment p, which band 0's equation gives.
        last_term = discrete[..., 0] * known[..., :1] * (1 / (bank.stride**p - 1))
        moments.append(known + last_term)

    return torch.stack(moments, -1)


def _tap_moments(taps: Tensor, count: int, origin: float) -> Tensor:
    """The moments ``[..., count]`` of taps ``[..., length]``, after checking the arguments."""
    origin = as_real_between("origin", origin, -1e15, 1e15)
    length = taps.shape[-1]

    # The powers must stay below 1e300, or they would overflow.
    farthest = max(abs(origin), abs(length - origin), 2)
    count = as_integer("count", count, 1, min(MAX_ORDER, int(300 / math.log10(farthest))))

    times = torch.arange(length, dtype=taps.dtype, device=taps.device) - origin
    return taps @ times[:, None] ** torch.arange(count, device=taps.device)
