"""Spectral factorisation: finding a filter from its squared magnitude response.

The conditions on an orthogonal lowpass are linear in its squared magnitude, so that is designed
first. It is a polynomial in ``y = sin^2(w / 2)``, which runs from 0 to 1 as the frequency ``w``
runs from 0 to pi. With K vanishing moments it is ``2 (1 - y)^K P(y)``.

The factor ``(1 - y)^K`` stands for K zeros of the filter at pi. Each root of ``P`` stands for a
pair of zeros ``z`` and ``1 / z``, of which the filter takes one. Always taking the one inside the
unit circle gives *minimum phase*: the filter's energy comes as early as it can.

Polynomials are sequences of coefficients, lowest power first.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchwave.design.extended import Context, ExtendedArray, convolve
from torchwave.design.roots import upper_roots


def maxflat_polynomial(order: int) -> list[int]:
    """Daubechies' ``P(y)``, the shortest for ``order`` vanishing moments.

    Its coefficients are the first ``order`` of the power series of ``(1 - y)^-order``.
    """
    return [math.comb(order - 1 + k, k) for k in range(order)]


def symmetric_taps(polynomial: Sequence[Any]) -> ExtendedArray:
    """The symmetric filter whose response is a polynomial in ``y``, times ``4^degree``."""
    # This is Horner's rule. The filter (-1, 2, -1) has the response 4 y.
    taps = np.array([polynomial[-1]], dtype=object)
    for power, coefficient in enumerate(reversed(polynomial[:-1]), start=1):
        taps = convolve([taps, [-1, 2, -1]])
        taps[power] += coefficient * 4**power
    return taps


def inner_zeros(
    mp: Context, polynomial: Sequence[Any], guesses: NDArray[Any] | None = None
) -> list[Any]:
    """The `inner_zero` of each of a polynomial's `upper_roots`, by increasing angle."""
    zeros = [inner_zero(mp, root) for root in upper_roots(mp, polynomial, guesses)]
    return sorted(zeros, key=mp.arg)


def inner_zero(mp: Context, root: Any) -> Any:
    """The zero ``z`` in the upper half of the unit disc that a root in ``y`` stands for."""
    cosine = 1 - 2 * root  # This is cos(w), or (z + 1 / z) / 2.
    zero = cosine - mp.sqrt(cosine**2 - 1)

    if abs(zero) > 1:
        zero = 1 / zero
    if zero.imag < 0:
        zero = mp.conj(zero)
    return zero


def real_factor(zero: Any) -> list[Any]:
    """The shortest real filter that starts with 1 and has this zero, and so its conjugate too."""
    if zero.imag:
        return [1, -2 * zero.real, abs(zero) ** 2]
    return [1, -zero.real]


def lowpass_from_factors(
    mp: Context, factors: Iterable[Sequence[Any] | ExtendedArray], *, moments: int, bands: int = 2
) -> ExtendedArray:
    """Convolve some short filters into a lowpass that sums to ``sqrt(bands)``.

    It also gets ``moments`` moving sums of ``bands`` taps as factors, each of which gives the
    details one vanishing moment. With two bands, a moving sum is a zero at pi.
    """
    moving_sums = convolve([[1] * bands] * moments)
    taps = convolve([moving_sums, *factors])

    lowpass: ExtendedArray = np.array([tap * mp.sqrt(bands) for tap in taps]) / sum(taps)
    return lowpass
