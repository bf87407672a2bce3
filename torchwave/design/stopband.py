"""Orthogonal filters that give up vanishing moments for a better stopband.

With ``y = sin^2(w / 2)`` and ``K`` moments, the squared magnitude is twice ``(1 - y)^K P(y)``,
where ``P`` is Daubechies' polynomial plus any sum of the terms ``y^K (1/2 - y)^(2j + 1)`` that
leaves it nonnegative on [0, 1]. See Burrus, Gopinath and Guo (1998), equation 6.26.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polydiv

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.maxflat import daubechies
from torchwave.design.spectral import (
    Exact,
    convolve,
    inner_zero,
    lowpass,
    maxflat_polynomial,
    precision,
    real_factor,
    roots,
    solve,
)
from torchwave.design.two_band import even_length, orthogonal
from torchwave.runtime.checks import as_integer, as_real_between

_MAX_LENGTH = 128
_ROUNDS = 60
_NARROWEST = 3.14159  # Any closer to pi, and the ripples merge in double precision.


def equiripple(length: int, moments: int, stopband: float) -> FilterBank:
    """The orthogonal bank with ``moments`` vanishing moments whose stopband has the lowest peak.

    The stopband runs from ``stopband``, between pi / 2 and pi, to pi. Where ``length / 2 -
    moments`` is odd, the best filter has one more moment than was asked for. It has minimum phase,
    and with no taps to spare it is `daubechies`.

    Examples:
        >>> tw.design.equiripple(8, 2, 0.6 * torch.pi).analysis[0, :3]
        tensor([0.4588, 0.7562, 0.3669], dtype=torch.float64)
    """
    length = even_length(length, 2, _MAX_LENGTH)
    moments = as_integer(f"moments, with {length} taps,", moments, 1, length // 2)
    stopband = as_real_between("stopband, in radians,", stopband, math.pi / 2, _NARROWEST)
    moments += (length // 2 - moments) % 2
    free = length // 2 - moments
    if free == 0:
        return daubechies(moments)
    mp = _precision(length, [stopband])
    fixed, terms = _family(mp, moments, free)
    frequencies = mp.linspace(stopband, mp.pi, free + 2)[:-1]
    points = np.array([mp.sin(frequency / 2) ** 2 for frequency in frequencies])
    # Remez's exchange: the response is one unknown peak at the even points, and 0 at the odd ones.
    for _ in range(_ROUNDS):
        powers = np.vander(points, len(fixed), increasing=True)
        peaks = (1 - np.arange(free + 1) % 2) / (1 - points) ** moments
        weights = solve(np.column_stack([powers @ terms.T, peaks]), -(powers @ fixed))
        polynomial = fixed + weights[:-1] @ terms
        turns = _turning_points(mp, polynomial, moments, points)
        if len(turns) != free:
            break
        change, points[1:] = max(abs(turns - points[1:])), turns
        if change < 1e-35 * (1 - points[0]):
            name = f"equiripple from {stopband / math.pi:.4g} pi, {moments} moments"
            return _factored(mp, name, polynomial, moments, points[1::2])
    raise ArithmeticError(
        f"the ripples of {length} taps with {moments} moments did not level out from "
        f"stopband={stopband}; move it away from pi / 2 and pi"
    )


def notched(moments: int, frequencies: Iterable[float]) -> FilterBank:
    """The shortest orthogonal bank with ``moments`` vanishing moments and these lowpass zeros.

    Each frequency lies between pi / 2 and pi, and costs four taps. For some sets of frequencies,
    such as those too close to pi / 2, there is no such filter.

    Examples:
        >>> tw.design.notched(2, [0.75 * torch.pi])
        FilterBank('notched, 2 moments', bands=2, stride=2, length=8)
    """
    moments = as_integer("moments", moments, 1, _MAX_LENGTH // 2)
    try:
        given = list(frequencies)
    except TypeError:
        raise TypeError(f"frequencies must be a list of numbers, got {frequencies!r}") from None
    zeros = [
        as_real_between("each of frequencies, in radians,", w, math.pi / 2, math.pi) for w in given
    ]
    if len(set(zeros)) < len(zeros):
        raise ValueError(f"frequencies must all differ, got {zeros}")
    if (length := 2 * moments + 4 * len(zeros)) > _MAX_LENGTH:
        raise ValueError(
            f"{moments} moments and {len(zeros)} frequencies take {length} taps, and the limit is "
            f"{_MAX_LENGTH}"
        )
    if not zeros:
        return daubechies(moments)
    mp = _precision(length, zeros)
    fixed, terms = _family(mp, moments, 2 * len(zeros))
    points = np.array([mp.sin(mp.mpf(frequency) / 2) ** 2 for frequency in zeros])
    powers = np.vander(points, len(fixed), increasing=True)
    rows = np.vstack([powers, powers * np.arange(len(fixed)) / points[:, None]])  # P and its slope.
    polynomial = fixed + solve(rows @ terms.T, -(rows @ fixed)) @ terms
    return _factored(mp, f"notched, {moments} moments", polynomial, moments, points)


def _precision(length: int, frequencies: list[float]) -> Any:
    """Points that crowd towards pi take more digits to tell apart."""
    crowding = -math.log10(math.cos(min(frequencies) / 2))
    return precision(80 + math.ceil(length * (3 + 3 * crowding)))


def _family(mp: Any, moments: int, free: int) -> tuple[Exact, Exact]:
    """Daubechies' polynomial and the ``free`` terms to add to it, lowest power first."""
    rows = np.full((1 + free, moments + 2 * free), mp.zero)
    rows[0, :moments] += maxflat_polynomial(moments)
    term = convolve([[1, -2]])
    for row in rows[1:]:
        row[moments : moments + len(term)] += term
        term = convolve([term, [1, -4, 4]])
    return rows[0], rows[1:]


def _turning_points(mp: Any, polynomial: Exact, moments: int, points: Exact) -> Exact:
    """Where ``(1 - y)^moments P(y)`` has no slope, between the first of the present points and 1.

    They are near the other points, and each has a mirror image about 1/2.
    """
    slope = convolve([[1, -1], polyder(polynomial)]) - moments * polynomial
    guesses = np.concatenate([points[1:], 1 - points[1:]]).astype(float)
    found = roots(mp, list(slope[moments - 1 :]), guesses)
    return np.array(sorted(y for y in found if not y.imag and points[0] < y < 1))


def _factored(mp: Any, name: str, polynomial: Exact, moments: int, double: Exact) -> FilterBank:
    """The minimum-phase bank. A root finder would lose digits on the ``double`` roots."""
    others = roots(mp, list(polydiv(polynomial, convolve([[-y, 1] for y in double] * 2))[0]))
    if crossings := [y for y in others if not y.imag and 0 <= y <= 1]:
        where = 2 * math.asin(math.sqrt(min(crossings))) / math.pi
        raise ValueError(
            f"no orthogonal filter of this length has {moments} moments and zeros at these "
            f"frequencies: its squared magnitude would change sign at {where:.4g} pi. Move them "
            "towards pi, or let equiripple place them"
        )
    factors = [real_factor(inner_zero(mp, root)) for root in others]
    factors += [[1, 4 * y - 2, 1] for y in double]
    return orthogonal(name, lowpass(mp, factors, moments))
