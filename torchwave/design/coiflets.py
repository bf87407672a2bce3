"""Coiflets: wavelets whose scaling function has vanishing moments too."""

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.taps import as_taps
from torchwave.design.orthogonalising import orthogonalised
from torchwave.design.spectral import Exact, convolve, lowpass, precision
from torchwave.design.two_band import even_length, orthogonal, two_band, verified
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy

# The usual start misses these two filters about tap 4, of Burrus, Gopinath and Guo (1998), tables
# 6.4 and 6.6. For ten taps it finds none about tap 3 either.
_STARTS = {
    (8, 4): (0.03, -0.01, -0.1, 0.31, 0.81, 0.49, -0.03, -0.07),
    (10, 4): (0.03, -0.08, -0.1, 0.49, 0.81, 0.3, -0.03, -0.01, 0.0, 0.0),
}


def coiflet(order: int) -> FilterBank:
    """The coiflet with ``2 * order`` vanishing moments and ``6 * order`` taps (Daubechies 1993).

    Order 50 takes a second or two, and the time grows about as the cube of the order.

    Examples:
        >>> tw.design.coiflet(2)
        FilterBank('coif2', bands=2, stride=2, length=12)
    """
    order = as_integer("the order of a coiflet", order, 1, MAX_ORDER)
    return _orthogonal(f"coif{order}", 6 * order, 2 * order, None)


def generalized_coiflet(length: int, *, center: int | None = None, start: Any = None) -> FilterBank:
    """An orthogonal coiflet of any even length. Multiples of 6 give `coiflet`.

    With ``n = (length + 2) // 6``, the wavelet has ``length / 2 - n`` vanishing moments, and the
    lowpass's moments 1 to ``2 n`` about tap ``center`` vanish (with 4 taps, only the first). These
    equations have many solutions, some far smoother than others, or at some centres none.

    Args:
        length: The number of taps.
        center: By default ``2 n``, or one less where the length is ``6 n - 2``; for 10 taps, 4.
        start: Rough lowpass taps, from which Newton's method finds a solution nearby. The default
            is an interpolating filter.

    Examples:
        >>> tw.design.generalized_coiflet(4).analysis[0]
        tensor([ 0.2241,  0.8365,  0.4830, -0.1294], dtype=torch.float64)
    """
    length = even_length(length, 4, 6 * MAX_ORDER)
    if center is None:
        center = 4 if length == 10 else (length + 2) // 6 * 2 - (length % 6 == 4)
    center = as_integer("center", center, 0, length - 1)
    if start is not None:
        start = to_numpy(as_taps("start", start))
        if start.shape != (length,):
            raise ValueError(f"start must be a vector of {length} taps, got {list(start.shape)}")
    else:
        start = _STARTS.get((length, center))
    return _orthogonal(f"coiflet about tap {center}", length, center, start)


def biorthogonal_coiflet(order: int) -> FilterBank:
    """Tian and Wells' pair, whose synthesis lowpass interpolates.

    Both wavelets have ``order`` vanishing moments, and both scaling functions' moments 1 to
    ``order - 1`` vanish about one point. The taps are dyadic fractions times sqrt(2), and
    symmetric at even orders.

    Examples:
        >>> tw.design.biorthogonal_coiflet(3).synthesis[0, 3:8] * 2**0.5 * 8
        tensor([ 3.0000,  8.0000,  6.0000,  0.0000, -1.0000], dtype=torch.float64)
    """
    order = as_integer("order", order, 1, MAX_ORDER)
    reach = 2 * order - 2
    length = 2 * reach + 2
    synthesis = _placed(_flat(order, order, order - 1), reach - (order - 1), length)
    unit, odd = synthesis[reach], synthesis * (np.arange(length) % 2)
    analysis = unit * odd - convolve([odd, odd[::-1]])[reach + 1 :][:length]
    analysis[reach] += 2 * unit**2
    mp = precision(60)
    pair = (lowpass(mp, [taps], 0) for taps in (analysis, synthesis))
    return verified(two_band(f"biorthogonal coiflet {order}", *pair))


def _orthogonal(name: str, length: int, center: int, start: Any) -> FilterBank:
    half = (length + 2) // 6
    zeros, flatness = length // 2 - half, 2 * half
    with decimal.localcontext(decimal.Context(prec=60 + zeros)):
        if start is None:
            interpolating = _flat(flatness, flatness, flatness - 1)
            start = _normalised(interpolating, center - (flatness - 1), length)
        flat = _normalised(_flat(zeros, flatness, center), 0, length)
        taps = orthogonalised(np.array([Decimal(tap) for tap in start]), flat, zeros, flatness)
        if taps is None:
            raise ArithmeticError(
                f"Newton's method found no coiflet of {length} taps about tap {center}: there "
                "may be none, or another start may find it; try a center near a third of the length"
            )
        return orthogonal(name, taps)


def _flat(zeros: int, flatness: int, center: int) -> Exact:
    """The shortest filter, in integers, with ``zeros`` zeros at pi and no moments about ``center``.

    Its moments 1 to ``flatness - 1`` vanish, so it agrees with ``z^center`` that far in powers of
    ``u = z - 1``. Its other factor is thus the series of ``(1 + u)^center (2 + u)^-zeros``.
    """
    powers = range(flatness)
    delay = [math.comb(center, k) for k in powers]
    inverse = [math.comb(zeros - 1 + k, k) * (-1) ** k * 2 ** (flatness - k) for k in powers]
    *lower, highest = convolve([delay, inverse])[:flatness]
    factor = convolve([[highest]])
    for term in reversed(lower):
        factor = convolve([factor, [-1, 1]])
        factor[0] += term
    return convolve([*[[1, 1]] * zeros, factor])


def _normalised(taps: Exact, first: int, length: int) -> Exact:
    return np.array(_placed(taps, first, length) * Decimal(2).sqrt() / Decimal(sum(taps)))


def _placed(taps: Exact, first: int, length: int) -> Exact:
    """A window of ``length`` in which the taps start at ``first``, which may be negative."""
    window = [*[0] * first, *taps[max(-first, 0) :], *[0] * length]
    return np.array(window[:length], dtype=object)
