"""Newton's method for an orthogonal lowpass among those with given moments.

A filter's products with its even shifts are the coefficients of a polynomial in ``x = cos 2w``.
The equations of a step are exponentially ill-conditioned, so they take hundreds of digits, and
Gaussian elimination would take a quarter of an hour at 1200 taps. But they ask for a combination
of four polynomials whose weights are polynomials too, and that takes quadratic time (Beckermann and
Labahn 1994). The numbers are Decimals, which are several times as fast as mpmath's.
"""

import math
from decimal import Decimal

import numpy as np
from numpy.polynomial.chebyshev import chebval

from torchwave.design.spectral import Exact, convolve

_STEPS = 40
_GOLDEN = (math.sqrt(5) - 1) / 2


def orthogonalised(taps: Exact, flat: Exact, zeros: int, flatness: int) -> Exact | None:
    """An orthogonal filter near ``taps``, with the moments of ``flat``, if the steps settle on one.

    It is ``flat`` plus a multiple of ``(1 + z)^zeros (1 - z)^flatness``. The two orders differ by
    at most 1, and ``flatness`` is even.
    """
    # All the rest of that divisor is a power of 1 - z^2, which the equations can do without.
    short = convolve([[1, 1]] * (zeros - flatness + 2) + [[1, -1]] * 2)
    # Wherever this sequence stops, its points are well spread, which keeps the pivots large.
    points = np.array(
        [Decimal(f"{math.cos(k * _GOLDEN * math.pi):.12f}") for k in range(1, zeros + 1)]
    )
    for _ in range(_STEPS):
        excess = _excess(taps, flat - taps / 2, flatness, points) * (points - 1)
        try:
            weights = _weights(
                convolve([short, taps[::-1]]), flatness - 1 - len(taps), points, excess
            )
        except ArithmeticError:  # A pivot is zero.
            return None
        step = np.concatenate([convolve([weights, short]), np.zeros(2 * flatness - 4, object)])
        for _ in range(flatness - 2):
            step[2:] = step[2:] - step[:-2]
        flat = flat - step
        change, taps = max(abs(flat - taps)), flat
        if change < Decimal("1e-35"):
            return np.array(taps)
    return None


def _excess(a: Exact, b: Exact, flatness: int, points: Exact) -> Exact:
    """Two filters' products at even shifts either way, over ``(2x - 2)^(flatness / 2)``.

    The moments make that division exact, so the longest shifts alone give the quotient.
    """
    shifts = range(len(a) - 2, flatness - 1, -2)
    series = np.array([a[shift:] @ b[:-shift] + b[shift:] @ a[:-shift] for shift in shifts])
    for _ in range(flatness):
        series = series.cumsum()
    series[:-1] *= 2
    return np.array(chebval(points, series[::-1]))


def _weights(sequence: Exact, first: int, points: Exact, target: Exact) -> Exact:
    """As many weights as points, for copies of ``sequence`` that start at time ``first`` and on.

    The sum's terms at the even times ``2m``, as a Chebyshev series in ``|m|``, meet the target.

    A row holds weights, and the values that they give. Averaging its copies two taps earlier and
    later multiplies the values by ``x``. So four rows take turns: each clears one point from the
    others, and then, times ``x`` less that point, takes in one more weight.
    """
    count, margin = len(points), 4
    rows = []
    for position in (count - 1) // 2 + np.array([0, 1, -1, 2]):
        times = first + position + np.arange(len(sequence))
        series, weights = (
            np.zeros(len(sequence) + abs(first), object),
            np.zeros(count + 2 * margin, object),
        )
        np.add.at(series, abs(times[times % 2 == 0]) // 2, sequence[times % 2 == 0])
        weights[margin + position] = Decimal(1)
        rows.append((weights, chebval(points, np.trim_zeros(series, "b"))))
    solution = np.zeros(count + 2 * margin, object), -target
    for k, point in enumerate(points):
        weights, values = rows.pop(0)
        used = np.flatnonzero(weights)
        for other_weights, other_values in (*rows, solution):
            ratio = other_values[k] / values[k]
            other_weights[used] -= ratio * weights[used]
            other_values[k:] -= ratio * values[k:]
        widened = (np.roll(weights, 2) + np.roll(weights, -2)) * Decimal("0.5") - point * weights
        rows.append((widened, values * (points - point)))
    return solution[0][margin:-margin]
