"""The shortest orthogonal filters for a number of vanishing moments: Daubechies' and symlets."""

from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.spectral import (
    inner_zeros,
    lowpass,
    maxflat_polynomial,
    precision,
    real_factor,
)
from torchwave.design.two_band import orthogonal
from torchwave.runtime.checks import MAX_ORDER, MAX_SYMLET_ORDER, as_integer

# A filter and its reversal are equally symmetric. At these orders the customary one is the other.
_REVERSED_SYMLETS = frozenset({5, 6, 7, 10, 12, 16, 18, 20})


def daubechies(order: int) -> FilterBank:
    """Daubechies' minimum-phase wavelet, with ``order`` vanishing moments and twice as many taps.

    Examples:
        >>> tw.design.daubechies(2).analysis[0]
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    order = as_integer("the order of a Daubechies wavelet", order, 1, MAX_ORDER)
    mp = precision(60 + order)
    taps = lowpass(mp, map(real_factor, _zeros(mp, order)), order)
    return orthogonal(f"db{order}", taps)


def symlet(order: int) -> FilterBank:
    """The wavelet with the magnitude response of `daubechies` whose phase is nearest to linear.

    Examples:
        >>> tw.design.symlet(24)
        FilterBank('sym24', bands=2, stride=2, length=48)
    """
    order = as_integer("the order of a symlet", order, 2, MAX_SYMLET_ORDER)
    mp = precision(60 + order)
    zeros = _zeros(mp, order)
    factors = [
        real_factor(zero)[::side] for zero, side in zip(zeros, _straightest(zeros), strict=True)
    ]
    taps = lowpass(mp, factors, order)
    return orthogonal(f"sym{order}", taps[::-1] if order in _REVERSED_SYMLETS else taps)


def _zeros(mp: Any, order: int) -> list[Any]:
    """The inner zeros of Daubechies' polynomial.

    At high orders a companion matrix in double precision gives no digit of its roots. But they
    lie close to those of ``(4 y (1 - y))^order = 2 sqrt(pi order) (1 - 2 y)``.
    """
    turns, cosines = np.exp(2j * np.pi * np.arange(1, order) / order), np.ones(order - 1)
    for _ in range(3):
        cosines = np.sqrt(1 - turns * (2 * np.sqrt(np.pi * order) * cosines) ** (1 / order))
    return inner_zeros(mp, maxflat_polynomial(order), (1 - cosines) / 2)


def _straightest(zeros: list[Any]) -> list[int]:
    """For each zero, 1 (inside the circle) or -1, such that the nonlinear phase has least energy.

    A zero ``z`` adds ``sum_n Re(z^n) sin(n w) / n`` to that phase, with its side as the sign, so
    the energy is a quadratic form in the sides.
    """
    n = np.arange(1, 401)
    series = np.array([(2 if z.imag else 1) * (complex(z) ** n).real / n for z in zeros])
    choices = np.arange(0, 2 ** len(zeros), 2)  # even, so the first zero stays inside
    sides = 1 - 2 * (choices[:, None] >> np.arange(len(zeros)) & 1)
    energy = ((sides @ (series @ series.T)) * sides).sum(axis=1)
    return [int(side) for side in sides[energy.argmin()]]
