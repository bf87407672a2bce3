"""Coiflets: wavelets whose scaling function has vanishing moments too.

The lowpass coefficients of a smooth signal are then nearly its samples. Two numbers describe the
moments of such a lowpass:

- ``zeros`` is the number of its zeros at pi, which is that of the wavelet's vanishing moments.
- ``flatness`` says that its own moments 1 to ``flatness - 1`` vanish about one tap, the *center*.

Both conditions are linear in the taps. Orthogonality is not, and takes Newton's method.
"""

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.taps import as_taps
from torchwave.design.arguments import as_even_length
from torchwave.design.extended import ExtendedArray, convolve, mpmath_context
from torchwave.design.orthogonalising import find_orthogonal_lowpass
from torchwave.design.spectral import lowpass_from_factors
from torchwave.design.two_band import check_reconstruction, orthogonal_bank, two_band_bank
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy

# Rough taps by length and center, for two filters that Newton's method misses from its usual start.
# They are from Burrus, Gopinath and Guo (1998), tables 6.4 and 6.6.
_SPECIAL_STARTS = {
    (8, 4): (0.03, -0.01, -0.1, 0.31, 0.81, 0.49, -0.03, -0.07),
    (10, 4): (0.03, -0.08, -0.1, 0.49, 0.81, 0.3, -0.03, -0.01, 0.0, 0.0),
}


def coiflet(order: int) -> FilterBank:
    """Design Daubechies' (1993) coiflet, whose approximation nearly samples a smooth signal.

    Order 50 takes a second or two, and the time grows about as the cube of the order.

    Args:
        order: Half the number of the wavelet's vanishing moments, from 1 to 200.

    Returns:
        The orthogonal two-band bank ``coif<order>``, with ``6 * order`` taps.

    Examples:
        >>> tw.design.coiflet(2)
        FilterBank('coif2', bands=2, stride=2, length=12)
    """
    order = as_integer("the order of a coiflet", order, 1, MAX_ORDER)
    return _orthogonal_coiflet(f"coif{order}", length=6 * order, center=2 * order, start=None)


def generalized_coiflet(length: int, *, center: int | None = None, start: Any = None) -> FilterBank:
    """Design an orthogonal coiflet of any even length. Multiples of 6 give `coiflet`.

    With ``n = (length + 2) // 6``, the wavelet has ``length / 2 - n`` vanishing moments, and the
    lowpass's moments 1 to ``2 n`` about tap ``center`` vanish (with 4 taps, only the first). These
    equations have many solutions, some far smoother than others, or at some centres none.

    Args:
        length: The number of taps.
        center: The tap about which the lowpass's moments vanish. By default it is ``2 n``, or one
            less where the length is ``6 n - 2``; for 10 taps it is 4.
        start: Rough lowpass taps ``[length]``, from which Newton's method finds a solution nearby.
            The default is an interpolating filter.

    Returns:
        An orthogonal two-band bank.

    Raises:
        ArithmeticError: If Newton's method finds no solution from this start.

    Examples:
        >>> tw.design.generalized_coiflet(4).analysis[0]
        tensor([ 0.2241,  0.8365,  0.4830, -0.1294], dtype=torch.float64)
    """
    length = as_even_length(length, 4, 6 * MAX_ORDER)
    if center is None:
        center = _default_center(length)
    center = as_integer("center", center, 0, length - 1)

    if start is None:
        start = _SPECIAL_STARTS.get((length, center))
    else:
        start = to_numpy(as_taps("start", start))
        if start.shape != (length,):
            raise ValueError(f"start must be a vector of {length} taps, got {list(start.shape)}")

    return _orthogonal_coiflet(f"coiflet about tap {center}", length, center, start)


def biorthogonal_coiflet(order: int) -> FilterBank:
    """Design Tian and Wells' pair, whose synthesis interpolates between the coarse samples.

    Both wavelets have ``order`` vanishing moments, and both scaling functions' moments 1 to
    ``order - 1`` vanish about one point.

    Args:
        order: The number of vanishing moments. Even orders give symmetric filters.

    Returns:
        A biorthogonal two-band bank of ``4 * order - 2`` taps. Each tap is ``sqrt(2)`` times an
        integer over a power of two.

    Examples:
        >>> tw.design.biorthogonal_coiflet(3).synthesis[0, 3:8] * 2**0.5 * 8
        tensor([ 3.0000,  8.0000,  6.0000,  0.0000, -1.0000], dtype=torch.float64)
    """
    order = as_integer("order", order, 1, MAX_ORDER)
    center = 2 * order - 2
    length = 2 * center + 2

    # This filter interpolates: of its even taps, only the one at the center is not zero.
    synthesis = _place_taps(_interpolating_taps(order), center - (order - 1), length)
    peak = synthesis[center]
    odd_taps = synthesis * (np.arange(length) % 2)

    # If synthesis is 1 + O(z), with O its odd taps, then 2 + O(z) - O(z) O(1 / z) is a dual. Here
    # the 1 is `peak`, so that all stays in integers.
    autocorrelation = convolve([odd_taps, odd_taps[::-1]])[center + 1 :][:length]
    analysis = peak * odd_taps - autocorrelation
    analysis[center] += 2 * peak**2

    mp = mpmath_context(60)
    bank = two_band_bank(
        f"biorthogonal coiflet {order}",
        lowpass_from_factors(mp, [analysis], moments=0),
        lowpass_from_factors(mp, [synthesis], moments=0),
    )
    check_reconstruction(bank)
    return bank


def _flatness_of(length: int) -> int:
    """The flatness of an orthogonal coiflet: the even number nearest to a third of its length."""
    return 2 * ((length + 2) // 6)


def _default_center(length: int) -> int:
    """A tap near a third of the length, about which Newton's method finds a coiflet."""
    if length == 10:
        return 4  # The rule below gives 3, about which the usual start finds none.
    if length % 6 == 4:
        return _flatness_of(length) - 1
    return _flatness_of(length)


def _orthogonal_coiflet(name: str, length: int, center: int, start: Any) -> FilterBank:
    """Solve for a coiflet, from the rough taps ``start`` or else from an interpolating filter."""
    flatness = _flatness_of(length)
    zeros = (length - flatness) // 2

    with decimal.localcontext(decimal.Context(prec=60 + zeros)):
        if start is None:
            start = _as_lowpass(_interpolating_taps(flatness), center - (flatness - 1), length)
        start = np.array([Decimal(tap) for tap in start])

        flat = _as_lowpass(_flat_taps(zeros, flatness, center), 0, length)
        lowpass = find_orthogonal_lowpass(start, flat, zeros, flatness)
        if lowpass is None:
            raise ArithmeticError(
                f"Newton's method found no coiflet of {length} taps about tap {center}: there "
                "may be none, or another start may find it; try a center near a third of the length"
            )
        return orthogonal_bank(name, lowpass)


def _interpolating_taps(order: int) -> ExtendedArray:
    """The filter of Lagrange interpolation from ``order`` samples, about tap ``order - 1``."""
    return _flat_taps(zeros=order, flatness=order, center=order - 1)


def _flat_taps(zeros: int, flatness: int, center: int) -> ExtendedArray:
    """The shortest filter with these zeros at pi and this flatness, scaled to integers.

    To be flat is to agree with ``z^center`` in the first ``flatness`` powers of ``u = z - 1``. The
    zeros make the factor ``(2 + u)^zeros``. So the other factor is the start of the power series of
    ``(1 + u)^center (2 + u)^-zeros``.
    """
    powers = range(flatness)
    delay = [math.comb(center, k) for k in powers]
    reciprocal = [math.comb(zeros - 1 + k, k) * (-1) ** k * 2 ** (flatness - k) for k in powers]
    series = convolve([delay, reciprocal])[:flatness]

    # Horner's rule turns the powers of u into powers of z.
    factor = series[-1:]
    for term in reversed(series[:-1]):
        factor = convolve([factor, [-1, 1]])
        factor[0] += term

    zeros_at_pi = [[1, 1]] * zeros
    return convolve([*zeros_at_pi, factor])


def _as_lowpass(taps: ExtendedArray, first: int, length: int) -> ExtendedArray:
    """Scale integer taps to Decimals that sum to ``sqrt(2)``, placed as by `_place_taps`."""
    return np.array(_place_taps(taps, first, length) * Decimal(2).sqrt() / Decimal(sum(taps)))


def _place_taps(taps: ExtendedArray, first: int, length: int) -> ExtendedArray:
    """Put taps among ``length`` zeros, from index ``first``. Any beyond either end are dropped."""
    window = np.zeros(length, dtype=object)
    for index, tap in enumerate(taps, start=first):
        if 0 <= index < length:
            window[index] = tap
    return window
