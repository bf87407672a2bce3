"""The moments of a bank's filters, and of its scaling function and wavelets."""

import math

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties import zeros
from torchwave.properties.arguments import Side, channels_of, refinable, require_scalar, taps_of
from torchwave.runtime.checks import MAX_ORDER, as_integer, as_real_between


def vanishing_moments(
    bank: WaveletLike, *, side: Side = "analysis", tolerance: float = zeros.NOISE
) -> int:
    """The ``K`` for which every band but the lowpass gives zero on polynomials of degree below K.

    A moment vanishes if a relative change of ``tolerance`` in the taps would cancel it, and a
    later one is a thousand times as large. That tells rounding errors from the true but tiny
    moments of a long filter.

    Examples:
        >>> tw.properties.vanishing_moments("coif17")
        34
        >>> tw.properties.vanishing_moments("bior2.4", side="synthesis")
        4
    """
    bank, tolerance = wavelet(bank), as_real_between("tolerance", tolerance, 0, 1e-2)
    require_scalar(bank, "vanishing_moments")
    details = channels_of(taps_of(bank, side))[:, 1:].reshape(-1, bank.length)
    if not details.any():
        raise ValueError(f"vanishing_moments needs a band besides the lowpass; {bank!r} has none")
    return min(zeros.vanishing(taps, tolerance) for taps in details if taps.any())


def discrete_moments(
    bank: WaveletLike, count: int, *, origin: float = 0, side: Side = "analysis"
) -> Tensor:
    """``sum_k (k - origin)^p taps[b, k]`` for ``p < count``, as ``[bands, count]``.

    Examples:
        >>> tw.properties.discrete_moments("db2", 3)[0]
        tensor([1.4142, 0.8966, 0.5684], dtype=torch.float64)
    """
    bank = wavelet(bank)
    require_scalar(bank, "discrete_moments")
    return _moments(taps_of(bank, side), count, origin)


def continuous_moments(
    bank: WaveletLike, count: int, *, origin: float = 0, side: Side = "analysis"
) -> Tensor:
    """The integrals of ``t^p`` times the scaling function and each wavelet, as ``[bands, count]``.

    Tap ``origin`` sits at time 0, which moves the functions left by ``origin / (stride - 1)``.

    Examples:
        >>> tw.properties.continuous_moments("db2", 3)[0]
        tensor([1.0000, 0.6340, 0.4019], dtype=torch.float64)
    """
    bank = wavelet(bank)
    discrete = _moments(refinable(bank, side, "continuous_moments"), count, origin)
    discrete = discrete / math.sqrt(bank.stride)
    columns = [discrete[..., 0]]
    for p in range(1, count):
        # By the two-scale equation, a moment mixes the taps' with the scaling function's, of
        # which the one of order p is still unknown.
        weights = discrete.new_tensor([math.comb(p, k) / bank.stride**p for k in range(p)])
        known = torch.stack(columns, -1)[..., :1, :]
        mixed = (weights * known * discrete[..., 1 : p + 1].flip(-1)).sum(-1)
        columns.append(mixed + discrete[..., 0] * mixed[..., :1] * (1 / (bank.stride**p - 1)))
    return torch.stack(columns, -1)


def _moments(taps: Tensor, count: int, origin: float) -> Tensor:
    origin, length = as_real_between("origin", origin, -1e15, 1e15), taps.shape[-1]
    reach = max(abs(origin), abs(length - origin), 2)
    most = min(MAX_ORDER, int(300 / math.log10(reach)))  # Higher powers would overflow.
    powers = torch.arange(as_integer("count", count, 1, most), device=taps.device)
    times = torch.arange(length, dtype=taps.dtype, device=taps.device) - origin
    return taps @ times[:, None] ** powers
