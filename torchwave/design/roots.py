"""The roots of a real polynomial in extended precision, by Aberth's iteration.

That is Newton's method on all the roots at once, with a term by which the estimates repel each
other, so that no two of them settle on the same root.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchwave.design.extended import Context

# A root whose imaginary part is smaller than this counts as real.
_REAL_AXIS_WIDTH = 1e-25


def upper_roots(
    mp: Context, polynomial: Sequence[Any], guesses: NDArray[Any] | None = None
) -> list[Any]:
    """The real roots of a polynomial, and of each conjugate pair the one above the real axis.

    Args:
        mp: The precision to work in.
        polynomial: Real coefficients, lowest power first. Neither end may be zero.
        guesses: Estimates of all the roots, conjugates included, in double precision. By default
            they are the eigenvalues of the companion matrix.
    """
    degree = len(polynomial) - 1
    if degree == 0:
        return []

    # In units of the roots' geometric mean, the first and last coefficients have size 1.
    scale = abs(mp.mpf(polynomial[0]) / polynomial[-1]) ** (mp.one / degree)
    balanced = [term * scale**power / polynomial[0] for power, term in enumerate(polynomial)]
    balanced.reverse()

    if guesses is None:
        estimates = np.roots(np.array(balanced, dtype=float))
    else:
        estimates = guesses / float(scale)

    # Conjugate estimates would stay conjugate. A slight turn lets them part into two real roots.
    roots = _polish_roots(mp, balanced, estimates * (1 + 1e-6j))

    upper = [root * scale for root in roots if root.imag > -_REAL_AXIS_WIDTH]
    return [root if root.imag > _REAL_AXIS_WIDTH else root.real for root in upper]


def _polish_roots(mp: Context, polynomial: list[Any], estimates: NDArray[Any]) -> list[Any]:
    """Iterate from ``estimates``, which are overwritten, to the roots. Highest power first."""
    degree = len(polynomial) - 1
    terms = [_to_fixed_point(mp, term) for term in polynomial]
    slope_terms = [term * (degree - i) for i, term in enumerate(terms[:-1])]

    # A step doubles the correct digits, so after one this small all of them are correct.
    last_step = mp.mpf(10) ** (-0.6 * mp.dps)

    roots = [mp.mpc(estimate) for estimate in estimates]
    moving = set(range(degree))
    for _ in range(100 + 2 * degree):
        for i in sorted(moving):
            newton_step = _evaluate(mp, terms, roots[i]) / _evaluate(mp, slope_terms, roots[i])

            # The repulsion only steers, so double precision is enough for it.
            repulsion = complex((1 / (estimates[i] - np.delete(estimates, i))).sum())
            step = newton_step / (1 - newton_step * repulsion)

            roots[i] -= step
            estimates[i] = complex(roots[i])
            if abs(step) < last_step:
                moving.remove(i)

        if not moving:
            return roots

    raise ArithmeticError(f"the roots of a polynomial of degree {degree} did not converge")


def _evaluate(mp: Context, terms: list[int], point: Any) -> Any:
    """Evaluate an integer polynomial, highest power first, at a complex point.

    Goertzel's recurrence does so in real numbers. They are held as fixed-point integers, which are
    many times as fast as mpmath's complex numbers.
    """
    bits = mp.prec
    twice_real = _to_fixed_point(mp, 2 * point.real)
    squared_modulus = _to_fixed_point(mp, point.real**2 + point.imag**2)

    current = previous = 0
    for term in terms:
        feedback = (twice_real * current - squared_modulus * previous) >> bits
        current, previous = term + feedback, current
    return current - previous * mp.conj(point)


def _to_fixed_point(mp: Context, number: Any) -> int:
    """A real number as an integer count of ``2^-mp.prec``."""
    return int(mp.ldexp(number, mp.prec))
