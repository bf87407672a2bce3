"""Newton's method for a coiflet: an orthogonal lowpass among those with given moments.

A lowpass is orthogonal if its products with its even shifts are 1 at shift 0, and otherwise 0.
Those products are the Chebyshev coefficients of a polynomial in ``x = cos 2w``, which must thus be
constant. Each step makes its linearisation so, at enough points ``x`` to fix the polynomial.

The equations of a step are exponentially ill-conditioned, so they take hundreds of digits, and
Gaussian elimination would take a quarter of an hour at 1200 taps. But they ask for a combination
of four polynomials whose weights are polynomials too, and that takes quadratic time (Beckermann and
Labahn 1994). The numbers are Decimals, which are several times as fast as mpmath's.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.polyutils import trimseq

from torchwave.design.extended import ExtendedArray, convolve

_MAX_STEPS = 40
_SETTLED = Decimal("1e-35")  # The largest change of a tap in the last step.
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2

# Spare weights at each end, into which the last rounds of `_solve_weights` may spread.
_MARGIN = 4


class _Combination(NamedTuple):
    """A weighted sum of shifted copies of one sequence."""

    weights: ExtendedArray  # One for each shift.
    values: ExtendedArray  # Of the sum's polynomial, one at each point.


def find_orthogonal_lowpass(
    start: ExtendedArray, flat: ExtendedArray, zeros: int, flatness: int
) -> ExtendedArray | None:
    """Find an orthogonal lowpass near ``start`` that has the moments of ``flat``.

    The filters with those moments are ``flat`` plus any multiple of the *divisor*
    ``(1 + z)^zeros (1 - z)^flatness``.

    Args:
        start: Rough taps, as Decimals. They need not have the moments.
        flat: As many taps, which do have them.
        zeros: The number of zeros at pi. It differs from ``flatness`` by at most 1.
        flatness: The first of the lowpass's own moments, after moment 0, that is free. It is even.

    Returns:
        The taps, or ``None`` if the steps do not settle.
    """
    points = _spread_points(zeros)

    taps = start
    for _ in range(_MAX_STEPS):
        correction = _newton_correction(taps, flat, flatness, points)
        if correction is None:
            return None

        # The new taps have the moments, so the next step can correct them in their turn.
        flat = flat - correction
        change = max(abs(flat - taps))
        taps = flat
        if change < _SETTLED:
            return taps

    return None


def _spread_points(count: int) -> ExtendedArray:
    """Points in [-1, 1], of which any first few are well spread. That keeps the pivots large."""
    cosines = [math.cos(k * _GOLDEN_SECTION * math.pi) for k in range(1, count + 1)]
    return np.array([Decimal(f"{cosine:.12f}") for cosine in cosines])


def _newton_correction(
    taps: ExtendedArray, flat: ExtendedArray, flatness: int, points: ExtendedArray
) -> ExtendedArray | None:
    """The multiple of the divisor to subtract from ``flat``, or ``None`` if a pivot is zero.

    It makes ``flat`` orthogonal to first order in its distance from ``taps``.
    """
    # The divisor is this short factor times (1 - z^2)^(flatness - 2). That power shifts by even
    # steps only, so it can be divided out of both sides of the equations.
    zeros = len(points)
    short_factor = convolve([[1, 1]] * (zeros - flatness + 2) + [[1, -1]] * 2)

    # To first order about t, the products of h with itself are those of t with h - t / 2, taken
    # both ways. `_product_quotient` divides them by one factor 2 (x - 1) more than that power has.
    target = _product_quotient(taps, flat - taps / 2, flatness, points) * (points - 1)

    sequence = convolve([short_factor, taps[::-1]])
    try:
        weights = _solve_weights(sequence, flatness - 1 - len(taps), points, target)
    except ArithmeticError:
        return None

    # Multiply by the power again, one factor 1 - z^2 at a time.
    room = np.zeros(2 * flatness - 4, object)
    correction = np.concatenate([convolve([weights, short_factor]), room])
    for _ in range(flatness - 2):
        correction[2:] = correction[2:] - correction[:-2]
    return correction


def _product_quotient(
    first: ExtendedArray, second: ExtendedArray, flatness: int, points: ExtendedArray
) -> ExtendedArray:
    """Evaluate the polynomial of two filters' products, divided by ``(2x - 2)^(flatness / 2)``.

    The products are those at even shifts either way, less the 1 that is wanted at shift 0. The
    moments make the division exact, so the longest shifts alone give the quotient.
    """
    products = [
        first[shift:] @ second[:-shift] + second[shift:] @ first[:-shift]
        for shift in range(len(first) - 2, flatness - 1, -2)
    ]

    # Each running sum divides by 1 - z^2, and two of them by 2x - 2.
    series = np.array(products)
    for _ in range(flatness):
        series = series.cumsum()

    # Every Chebyshev coefficient but the constant one stands for a shift each way.
    series[:-1] *= 2
    return np.array(chebval(points, series[::-1]))


def _solve_weights(
    sequence: ExtendedArray, first_time: int, points: ExtendedArray, target: ExtendedArray
) -> ExtendedArray:
    """Find the combination of copies of ``sequence`` that has the ``target`` values at the points.

    There is one copy for each point, and they start at ``first_time``, ``first_time + 1`` and so
    on. A combination's polynomial has its term at each even time ``2m`` as a coefficient of the
    Chebyshev polynomial of degree ``|m|``.

    Four combinations take turns as the pivot. Each clears one point from the others and from the
    solution. It is then multiplied by ``x`` less that point, which clears the point from itself
    and takes in one more copy.
    """
    middle = (len(points) - 1) // 2
    pivots = [_one_copy(sequence, first_time, middle + offset, points) for offset in (0, 1, -1, 2)]

    # The solution's values are those by which it misses the target.
    solution = _Combination(np.zeros(len(points) + 2 * _MARGIN, object), -target)

    for k, point in enumerate(points):
        weights, values = pivots.pop(0)
        used = np.flatnonzero(weights)
        for other in (*pivots, solution):
            ratio = other.values[k] / values[k]
            other.weights[used] -= ratio * weights[used]
            other.values[k:] -= ratio * values[k:]

        # To average the copies two taps earlier and later is to multiply the polynomial by x.
        times_x = (np.roll(weights, 2) + np.roll(weights, -2)) * Decimal("0.5")
        pivots.append(_Combination(times_x - point * weights, values * (points - point)))

    return solution.weights[_MARGIN:-_MARGIN]


def _one_copy(
    sequence: ExtendedArray, first_time: int, index: int, points: ExtendedArray
) -> _Combination:
    """The combination that holds only the copy which starts at ``first_time + index``."""
    weights = np.zeros(len(points) + 2 * _MARGIN, object)
    weights[_MARGIN + index] = Decimal(1)

    times = first_time + index + np.arange(len(sequence))
    is_even = times % 2 == 0
    series = np.zeros(len(sequence) + abs(first_time), object)
    np.add.at(series, abs(times[is_even]) // 2, sequence[is_even])

    return _Combination(weights, chebval(points, trimseq(series)))
