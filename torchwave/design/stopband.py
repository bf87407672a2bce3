"""Orthogonal filters that give up vanishing moments for a better stopband.

The *stopband* of a lowpass is the range of frequencies, up to pi, that it should block.

With ``y = sin^2(w / 2)`` and K vanishing moments, the squared magnitude of an orthogonal lowpass is
``2 (1 - y)^K P(y)``. Here ``P`` is Daubechies' polynomial plus any sum of the *free terms*
``y^K (1 - 2 y)^(2j + 1)`` that leaves it nonnegative on [0, 1]. Each free term costs two taps. See
Burrus, Gopinath and Guo (1998), equation 6.26.

The designs choose the weights of those terms, and then factor ``P`` into a filter. Polynomials are
sequences of coefficients, lowest power first, and a *point* is a value of ``y``.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polydiv

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.arguments import as_even_length
from torchwave.design.extended import Context, ExtendedArray, convolve, mpmath_context, solve
from torchwave.design.maxflat import daubechies
from torchwave.design.roots import upper_roots
from torchwave.design.spectral import (
    inner_zero,
    lowpass_from_factors,
    maxflat_polynomial,
    real_factor,
)
from torchwave.design.two_band import orthogonal_bank
from torchwave.runtime.checks import as_integer, as_real_between

_MAX_LENGTH = 128
_MAX_EXCHANGES = 60

# If the stopband starts any closer to pi, its ripples merge in double precision.
_MAX_STOPBAND = 3.14159


class _SquaredMagnitude(NamedTuple):
    """A designed ``P(y)``, with what is known of its roots."""

    polynomial: ExtendedArray
    double_roots: ExtendedArray  # The points at which the response touches zero.


def equiripple(length: int, moments: int, stopband: float) -> FilterBank:
    """Design the orthogonal wavelet whose lowpass has the lowest peak in its stopband.

    The taps that the vanishing moments do not need go to separating frequencies. All the ripples
    in the stopband then have one height. With no taps to spare, the result is `daubechies`.

    Args:
        length: The number of taps, which is even and at most 128.
        moments: The number of vanishing moments, at most ``length / 2``. Where ``length / 2 -
            moments`` is odd, the best filter has one more.
        stopband: The frequency from which to block, in radians per sample, between pi / 2 and pi.

    Returns:
        An orthogonal two-band bank, whose lowpass has minimum phase.

    Raises:
        ArithmeticError: If the ripples do not level out, as may happen very near pi / 2 or pi.

    Examples:
        >>> tw.design.equiripple(8, 2, 0.6 * torch.pi).analysis[0, :3]
        tensor([0.4588, 0.7562, 0.3669], dtype=torch.float64)
    """
    length = as_even_length(length, 2, _MAX_LENGTH)
    moments = as_integer(f"moments, with {length} taps,", moments, 1, length // 2)
    stopband = as_real_between("stopband, in radians,", stopband, math.pi / 2, _MAX_STOPBAND)

    # A zero in the stopband takes two free terms. One that is left over makes another zero at pi.
    moments += (length // 2 - moments) % 2
    free_count = length // 2 - moments
    if free_count == 0:
        return daubechies(moments)

    mp = _context_for(length, stopband)
    magnitude = _level_ripples(mp, moments, free_count, stopband)
    if magnitude is None:
        raise ArithmeticError(
            f"the ripples of {length} taps with {moments} moments did not level out from "
            f"stopband={stopband}; move it away from pi / 2 and pi"
        )

    name = f"equiripple from {stopband / math.pi:.4g} pi, {moments} moments"
    return orthogonal_bank(name, _minimum_phase_lowpass(mp, magnitude, moments))


def notched(moments: int, frequencies: Iterable[float]) -> FilterBank:
    """Design the shortest orthogonal wavelet whose lowpass blocks given frequencies entirely.

    Args:
        moments: The number of vanishing moments, each of which costs two taps.
        frequencies: The zeros of the lowpass in radians per sample, each between pi / 2 and pi.
            Each costs four taps.

    Returns:
        An orthogonal two-band bank, whose lowpass has minimum phase.

    Raises:
        ValueError: If the filter would have more than 128 taps, or if there is no such filter, as
            for frequencies too close to pi / 2.

    Examples:
        >>> tw.design.notched(2, [0.75 * torch.pi])
        FilterBank('notched, 2 moments', bands=2, stride=2, length=8)
    """
    moments = as_integer("moments", moments, 1, _MAX_LENGTH // 2)
    notches = _as_notches(frequencies)

    length = 2 * moments + 4 * len(notches)
    if length > _MAX_LENGTH:
        raise ValueError(
            f"{moments} moments and {len(notches)} frequencies take {length} taps, and the limit "
            f"is {_MAX_LENGTH}"
        )
    if not notches:
        return daubechies(moments)

    mp = _context_for(length, min(notches))
    magnitude = _place_zeros(mp, moments, notches)
    lowpass = _minimum_phase_lowpass(mp, magnitude, moments)
    return orthogonal_bank(f"notched, {moments} moments", lowpass)


def _as_notches(frequencies: Iterable[float]) -> list[float]:
    """Return the argument ``frequencies`` as distinct floats between pi / 2 and pi."""
    try:
        given = list(frequencies)
    except TypeError:
        raise TypeError(f"frequencies must be a list of numbers, got {frequencies!r}") from None

    name = "each of frequencies, in radians,"
    notches = [as_real_between(name, frequency, math.pi / 2, math.pi) for frequency in given]
    if len(set(notches)) < len(notches):
        raise ValueError(f"frequencies must all differ, got {notches}")
    return notches


def _context_for(length: int, lowest_frequency: float) -> Context:
    """Choose the precision. Points that crowd towards pi take more digits to tell apart."""
    crowding = -math.log10(math.cos(lowest_frequency / 2))
    return mpmath_context(80 + math.ceil(length * (3 + 3 * crowding)))


def _points_at(mp: Context, frequencies: Iterable[Any]) -> ExtendedArray:
    """The value of ``y`` at each frequency."""
    return np.array([mp.sin(mp.mpf(frequency) / 2) ** 2 for frequency in frequencies])


def _polynomial_terms(
    mp: Context, moments: int, free_count: int
) -> tuple[ExtendedArray, ExtendedArray]:
    """Daubechies' polynomial ``[powers]``, and the free terms ``[free_count, powers]``."""
    power_count = moments + 2 * free_count
    maxflat = np.full(power_count, mp.zero)
    maxflat[:moments] += maxflat_polynomial(moments)

    free_terms = np.full((free_count, power_count), mp.zero)
    odd_power = np.array([1, -2], dtype=object)
    for term in free_terms:
        term[moments : moments + len(odd_power)] += odd_power
        odd_power = convolve([odd_power, [1, -4, 4]])

    return maxflat, free_terms


def _place_zeros(mp: Context, moments: int, notches: list[float]) -> _SquaredMagnitude:
    """Solve for the polynomial that is zero at each notch, and has no slope there."""
    maxflat, free_terms = _polynomial_terms(mp, moments, 2 * len(notches))
    points = _points_at(mp, notches)

    # Times a polynomial, these rows give its values at the points, and then its slopes.
    powers = np.vander(points, len(maxflat), increasing=True)
    slopes = powers * np.arange(len(maxflat)) / points[:, None]
    conditions = np.vstack([powers, slopes])

    weights = solve(conditions @ free_terms.T, -(conditions @ maxflat))
    return _SquaredMagnitude(maxflat + weights @ free_terms, double_roots=points)


def _level_ripples(
    mp: Context, moments: int, free_count: int, stopband: float
) -> _SquaredMagnitude | None:
    """Find the equiripple polynomial by Remez's exchange, or return ``None`` if that fails.

    Each round makes the response alternate between one unknown peak and zero at a set of points.
    It then moves all the points but the first, the stopband's edge, to where the response turns.
    """
    maxflat, free_terms = _polynomial_terms(mp, moments, free_count)
    points = _points_at(mp, mp.linspace(stopband, mp.pi, free_count + 2)[:-1])
    ripple = 1 - np.arange(free_count + 1) % 2  # 1, 0, 1, ...

    for _ in range(_MAX_EXCHANGES):
        # The unknowns are the weights of the free terms and, last, the peak.
        powers = np.vander(points, len(maxflat), increasing=True)
        peak_column = ripple / (1 - points) ** moments
        system = np.column_stack([powers @ free_terms.T, peak_column])
        weights = solve(system, -(powers @ maxflat))[:-1]
        polynomial = maxflat + weights @ free_terms

        turning_points = _turning_points(mp, polynomial, moments, points)
        if len(turning_points) != free_count:
            return None

        change = max(abs(turning_points - points[1:]))
        points[1:] = turning_points
        if change < 1e-35 * (1 - points[0]):
            return _SquaredMagnitude(polynomial, double_roots=points[1::2])

    return None


def _turning_points(
    mp: Context, polynomial: ExtendedArray, moments: int, points: ExtendedArray
) -> ExtendedArray:
    """Find where the response has no slope, between the first of the present ``points`` and 1."""
    # This is the slope of (1 - y)^moments P(y), without its factors (1 - y)^(moments - 1) and
    # y^(moments - 1).
    slope = convolve([[1, -1], polyder(polynomial)]) - moments * polynomial
    slope = slope[moments - 1 :]

    # The roots are near the other points, and each has a mirror image about 1/2.
    guesses = np.concatenate([points[1:], 1 - points[1:]]).astype(float)
    roots = upper_roots(mp, list(slope), guesses)
    return np.array(sorted(y for y in roots if not y.imag and points[0] < y < 1))


def _minimum_phase_lowpass(
    mp: Context, magnitude: _SquaredMagnitude, moments: int
) -> ExtendedArray:
    """Factor a squared magnitude into a lowpass, provided that it is nowhere negative."""
    # A root finder would lose digits on the double roots, so they are divided out first.
    known_factors = [[-y, 1] for y in magnitude.double_roots] * 2
    quotient: ExtendedArray = polydiv(magnitude.polynomial, convolve(known_factors))[0]
    other_roots = upper_roots(mp, list(quotient))

    crossings = [y for y in other_roots if not y.imag and 0 <= y <= 1]
    if crossings:
        where = 2 * math.asin(math.sqrt(min(crossings))) / math.pi
        raise ValueError(
            f"no orthogonal filter of this length has {moments} moments and zeros at these "
            f"frequencies: its squared magnitude would change sign at {where:.4g} pi. Move them "
            "towards pi, or let equiripple place them"
        )

    # A double root gives the filter a pair of zeros on the unit circle: (1, -2 cos w, 1).
    factors = [real_factor(inner_zero(mp, root)) for root in other_roots]
    factors += [[1, 4 * y - 2, 1] for y in magnitude.double_roots]
    return lowpass_from_factors(mp, factors, moments=moments)
