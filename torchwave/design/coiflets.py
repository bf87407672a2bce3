"""Coiflets: orthogonal wavelets whose scaling function has vanishing moments too."""

import decimal

import numpy as np

from torchwave.banks.checks import MAX_ORDER, integer
from torchwave.banks.filter_bank import FilterBank
from torchwave.design.spectral import Exact, centred, convolve, maxflat_polynomial
from torchwave.design.two_band import two_band


def coiflet(order: int) -> FilterBank:
    """The coiflet with ``2 * order`` vanishing moments and ``6 * order`` taps.

    Newton's method starts from the interpolating filter, and moves only in directions that keep
    its moments (Daubechies 1993). The time grows as the fourth or fifth power of the order.

    Example:
        >>> tw.design.coiflet(2)
        FilterBank('coif2', bands=2, stride=2, length=12)
    """
    order = integer("the order of a coiflet", order, 1, MAX_ORDER)
    # All is real here, and Decimal is ten times as fast as mpmath at the elimination.
    with decimal.localcontext(decimal.Context(prec=60 + 2 * order)):
        flat = convolve([[1, 2, 1]] * order)
        start = convolve([flat, centred(maxflat_polynomial(order))])
        taps = _padded(start, 1, 2 * order) * decimal.Decimal(2).sqrt() / sum(start)
        keeps_moments = convolve([flat, *[[-1, 2, -1]] * order])
        lags = 2 * np.arange(order, 3 * order)  # the shorter lags follow from these
        for _ in range(20):
            residual = convolve([taps, taps[::-1]])[len(taps) - 1 + lags]
            overlap = _padded(convolve([taps, keeps_moments]), 2 * order, 2 * order)
            centres = 6 * order + np.arange(2 * order)
            jacobian = overlap[centres + lags[:, None]] + overlap[centres - lags[:, None]]
            step = convolve([_solve(jacobian, -residual), keeps_moments])
            taps += step
            if max(abs(step)) < decimal.Decimal("1e-35"):
                return two_band(f"coif{order}", taps)
    raise ArithmeticError(f"the design of coif{order} did not converge")


def _padded(sequence: Exact, before: int, after: int) -> Exact:
    return np.array([*[0] * before, *sequence, *[0] * after], dtype=object)


def _solve(matrix: Exact, right: Exact) -> Exact:
    """Gaussian elimination with partial pivoting, in the precision of the entries."""
    rows = np.column_stack([matrix, right])
    for i in range(len(rows)):
        pivot = i + np.abs(rows[i:, i]).argmax()
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i, i:] /= rows[i, i]
        rows[i + 1 :, i:] -= np.outer(rows[i + 1 :, i], rows[i, i:])
    solution = rows[:, -1]
    for i in reversed(range(len(rows))):
        solution[:i] -= rows[:i, i] * solution[i]
    return solution
