"""Spectral factorisation: from a polynomial in ``y = sin^2(w / 2)`` to filters.

Sequences are NumPy arrays of objects, so that NumPy's convolution works on mpmath's numbers.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[Any]


def precision(digits: int) -> Any:
    """A private mpmath context, which leaves the caller's own precision alone."""
    import mpmath

    context = mpmath.mp.clone()
    context.dps = digits
    return context


def convolve(sequences: Iterable[Sequence[Any] | Exact]) -> Exact:
    """The convolution of any number of sequences."""
    exact = (np.array(sequence, dtype=object) for sequence in sequences)
    return functools.reduce(np.convolve, exact, np.array([1], dtype=object))


def maxflat_polynomial(order: int) -> list[int]:
    """Daubechies' ``P(y)``, lowest power first: the series of ``(1 - y)^-order``, cut short."""
    return [math.comb(order - 1 + k, k) for k in range(order)]


def centred(polynomial: Sequence[Any]) -> Exact:
    """``4^degree P(y)`` as a symmetric sequence, ``4 y`` being ``(-1, 2, -1)``."""
    sequence = np.array([polynomial[-1]], dtype=object)
    for power, coefficient in enumerate(reversed(polynomial[:-1]), start=1):
        sequence = convolve([sequence, [-1, 2, -1]])
        sequence[power] += coefficient * 4**power
    return sequence


def lowpass(mp: Any, factors: Iterable[Sequence[Any] | Exact], zeros: int, bands: int = 2) -> Exact:
    """The product of ``factors`` and ``zeros`` moving sums, scaled to sum to ``sqrt(bands)``."""
    taps = convolve([convolve([[1] * bands] * zeros), *factors])
    return np.array([tap * mp.sqrt(bands) for tap in taps]) / sum(taps)  # type: ignore[no-any-return]


def solve(matrix: Exact, right: Exact) -> Exact:
    """Gaussian elimination with partial pivoting, in the precision of the entries.

    It passes over zeros, so a banded matrix costs little.
    """
    rows = np.column_stack([matrix, right])
    for i in range(len(rows)):
        pivot = i + np.abs(rows[i:, i]).argmax()
        rows[[i, pivot]] = rows[[pivot, i]]
        below, used = i + 1 + np.flatnonzero(rows[i + 1 :, i]), i + np.flatnonzero(rows[i, i:])
        if rows[i, i] == 0:
            raise ZeroDivisionError("the equations are singular")
        rows[i, used] /= rows[i, i]
        rows[np.ix_(below, used)] -= np.outer(rows[below, i], rows[i, used])
    solution = rows[:, -1]
    for i in reversed(range(len(rows))):
        solution[:i] -= rows[:i, i] * solution[i]
    return solution


def roots(mp: Any, polynomial: Sequence[Any], guesses: Exact | None = None) -> list[Any]:
    """The real roots of a real polynomial, and of each conjugate pair the one above the axis.

    Aberth's iteration polishes ``guesses`` of all the roots, by default those of the companion
    matrix. Its repulsion term only steers, so double precision is enough for that.
    """
    degree = len(polynomial) - 1
    if degree == 0:
        return []
    scale = abs(mp.mpf(polynomial[0]) / polynomial[-1]) ** (mp.one / degree)
    balanced = [term * scale**power / polynomial[0] for power, term in enumerate(polynomial)][::-1]
    rough = np.roots(np.array(balanced, dtype=float)) if guesses is None else guesses / float(scale)
    rough = rough * (1 + 1e-6j)  # The slight turn lets a pair of guesses part into two real roots.
    found = [mp.mpc(root) for root in rough]
    terms = [int(mp.ldexp(term, mp.prec)) for term in balanced]
    slopes = [term * (degree - i) for i, term in enumerate(terms[:-1])]
    moving, settled = set(range(degree)), mp.mpf(10) ** (-0.6 * mp.dps)
    for _ in range(100 + 2 * degree):
        for i in sorted(moving):
            newton = _value(mp, terms, found[i]) / _value(mp, slopes, found[i])
            step = newton / (1 - newton * complex((1 / (rough[i] - np.delete(rough, i))).sum()))
            found[i] -= step
            rough[i] = complex(found[i])
            if abs(step) < settled:
                moving.remove(i)
        if not moving:
            upper = [root * scale for root in found if root.imag > -1e-25]
            return [root if root.imag > 1e-25 else root.real for root in upper]
    raise ArithmeticError(f"the roots of a polynomial of degree {degree} did not converge")


def _value(mp: Any, terms: list[int], point: Any) -> Any:
    """An integer polynomial, highest power first, at a complex point (Goertzel's recurrence).

    Fixed-point integers are many times as fast as mpmath's complex numbers.
    """
    bits = mp.prec
    trace, norm = (int(mp.ldexp(x, bits)) for x in (2 * point.real, point.real**2 + point.imag**2))
    last = before = 0
    for term in terms:
        last, before = term + (trace * last - norm * before >> bits), last
    return last - before * mp.conj(point)


def inner_zeros(mp: Any, polynomial: Sequence[Any], guesses: Exact | None = None) -> list[Any]:
    """The zeros of ``P(y(z))`` in the upper half of the unit disc, by increasing angle."""
    return sorted((inner_zero(mp, root) for root in roots(mp, polynomial, guesses)), key=mp.arg)


def inner_zero(mp: Any, root: Any) -> Any:
    """The ``z`` in the upper half of the unit disc at which ``y`` is this root or its conjugate."""
    cosine = 1 - 2 * root
    zero = cosine - mp.sqrt(cosine**2 - 1)
    zero = 1 / zero if abs(zero) > 1 else zero
    return mp.conj(zero) if zero.imag < 0 else zero


def real_factor(zero: Any) -> list[Any]:
    """The shortest real sequence that starts with 1 and has this zero."""
    return [1, -2 * zero.real, abs(zero) ** 2] if zero.imag else [1, -zero.real]
