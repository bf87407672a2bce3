"""The multiple zeros of a filter whose taps are rounded: counting them, and dividing them out.

A zero of order K makes K moments vanish. After rounding they are only small, and no threshold
alone can tell them from true ones: the first moment of coif17 that does not vanish is 1e-10 of its
taps. But rounding errors stay at one level, from which the true moments *jump* up. So the count
ends at the last jump that starts from below a tolerance.

Moments are measured against an *error scale* for each tap, and two such scales are tried. Errors
that are alike in all taps are what learning leaves. Errors in proportion to each tap are what
rounding a design leaves, and only that scale shows very high orders.
"""

import decimal
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import torch

from torchwave.banks.polyphase import Array
from torchwave.design.extended import ExtendedArray, convolve, solve
from torchwave.numerics.bases import weighted_polynomials
from torchwave.runtime.checks import warn

TAP_NOISE = 1e-6  # The relative error that taps may have. It is above the rounding of float32.

_JUMP_RATIO = 1e3  # A jump is a moment this many times as large as all before it.
_MAX_MOMENTS = 512

# The products of long numbers that one division may take. This many take some minutes.
_MAX_PRODUCTS = 3e7

# A function from the terms of a moment, one for each tap, to the size that should vanish.
_MomentSize = Callable[[Array], float]


class LowpassFactors(NamedTuple):
    """A lowpass as a power of the moving sum of ``stride`` taps, times another filter."""

    order: int  # The number of moving sums.
    quotient: ExtendedArray  # The other filter, in Decimals that sum to 1.


class _Jump(NamedTuple):
    """A place where a filter's moments rise steeply."""

    order: int  # The number of moments before it.
    ratio: float  # Of the next moment to the largest of those.
    error_scales: Array  # Against which it shows.


def count_vanishing_moments(taps: Array, tolerance: float) -> int:
    """The order of a filter's zero at frequency 0."""
    order, _ = _zero_order(taps, tolerance, lambda terms: abs(terms.sum()))
    return order


def factor_lowpass(lowpass: Array, stride: int) -> LowpassFactors:
    """Divide a lowpass by as many moving sums of ``stride`` taps as it holds."""

    # A phase is every `stride`-th tap. Each moving sum makes one more moment equal in all phases.
    def spread_over_phases(terms: Array) -> float:
        phases = np.arange(len(terms)) % stride
        return float(np.bincount(phases, weights=terms, minlength=stride).std())

    order, error_scales = _zero_order(lowpass, TAP_NOISE, spread_over_phases)
    _check_division(len(lowpass), stride, order)
    return LowpassFactors(order, _nearest_quotient(lowpass, stride, order, error_scales))


# Counting.


def _zero_order(taps: Array, tolerance: float, size_of: _MomentSize) -> tuple[int, Array]:
    """Count the moments that vanish, and return the error scales that best explain that count."""
    uniform = np.full(len(taps), np.abs(taps).max())
    proportional = np.abs(taps)
    uniform_jumps, _ = _find_jumps(taps, uniform, tolerance, size_of)
    proportional_jumps, small_count = _find_jumps(taps, proportional, tolerance, size_of)

    # The latest jump wins, and of two at one place the steeper.
    best = max(
        uniform_jumps + proportional_jumps,
        key=lambda jump: (jump.order, jump.ratio),
        default=_Jump(order=0, ratio=0, error_scales=proportional),
    )

    if best.order == 0 and small_count > 0:
        warn(
            f"{small_count} moments of this filter are below {tolerance:.0e}, but they grow "
            "gradually, so none can be told to vanish; they are counted as if they did"
        )
        return small_count, best.error_scales
    return best.order, best.error_scales


def _find_jumps(
    taps: Array, error_scales: Array, tolerance: float, size_of: _MomentSize
) -> tuple[list[_Jump], int]:
    """List the jumps up to the first moment above ``tolerance``, and count the moments before."""
    jumps = []
    noise = 1e-16  # The largest moment so far, and at least the rounding of float64.
    small_count = 0

    for moment in _relative_moments(taps, error_scales, size_of):
        # A small first moment is no jump, however far it lies above the rounding of float64.
        is_small_first = small_count == 0 and moment <= tolerance
        if moment >= _JUMP_RATIO * noise and not is_small_first:
            jumps.append(_Jump(small_count, moment / noise, error_scales))
        if moment > tolerance:
            break

        noise = max(noise, moment)
        small_count += 1

    return jumps, small_count


def _relative_moments(taps: Array, error_scales: Array, size_of: _MomentSize) -> Iterator[float]:
    """Yield the size of each moment in turn, relative to the taps in units of their error scales.

    The polynomials are orthonormal when weighted by those scales. So errors of a given relative
    size add about as much to every moment, whatever its degree.
    """
    scaled_taps = np.divide(taps, error_scales, out=np.zeros(len(taps)), where=error_scales > 0)
    norm = np.linalg.norm(scaled_taps)

    count = min(int(np.count_nonzero(error_scales)), _MAX_MOMENTS)
    weights = error_scales / error_scales.max()
    weights /= np.linalg.norm(weights)
    for polynomial in weighted_polynomials(count, torch.from_numpy(weights)):
        yield float(size_of(polynomial.numpy() * scaled_taps) / norm)


# Dividing.


def _check_division(length: int, stride: int, order: int) -> None:
    """Refuse to divide a lowpass by more moving sums than fit in it, or if that takes too long."""
    divisor_length = order * (stride - 1) + 1
    quotient_length = length - divisor_length + 1
    if quotient_length < 1:
        raise ArithmeticError(f"the zeros of this lowpass of {length} taps are lost in noise")

    bandwidth = min(quotient_length, divisor_length)
    if quotient_length * bandwidth**2 > _MAX_PRODUCTS:
        raise ValueError(
            f"a lowpass of {length} taps with {order} zeros takes too long to factor; "
            "Daubechies filters of any order and coiflets up to order 120 are within reach"
        )


def _nearest_quotient(
    lowpass: Array, stride: int, order: int, error_scales: Array
) -> ExtendedArray:
    """The filter whose product with the moving sums is nearest to the lowpass, scaled to sum 1.

    Long division would multiply the taps' rounding errors by binomials. So this solves a weighted
    least-squares problem instead, in extended precision.
    """
    # A tap's weight is about the inverse square of its error scale. As powers of 4 the weights are
    # integers, which keeps the matrix of the equations exact.
    smallest_scale = error_scales[error_scales > 0].min()
    _, exponents = np.frexp(np.maximum(error_scales, smallest_scale))
    weights = [4 ** int(exponent) for exponent in exponents.max() - exponents]

    worst_condition = max(weights) * math.comb(len(lowpass) + order, order) ** 2
    with decimal.localcontext(decimal.Context(prec=40 + math.ceil(math.log10(worst_condition)))):
        divisor = convolve([[1] * stride] * order)
        gram, right = _normal_equations(lowpass, divisor, weights)
        quotient = solve(gram, right)
        return np.array(quotient / sum(quotient))


def _normal_equations(
    lowpass: Array, divisor: ExtendedArray, weights: list[int]
) -> tuple[ExtendedArray, ExtendedArray]:
    """The banded matrix and the right side of that least-squares problem, in Decimals."""
    size = len(lowpass) - len(divisor) + 1
    gram = np.zeros((size, size), object)
    right = np.zeros(size, object)

    # Tap k of the product is this row of the divisor's taps, times a span of the quotient.
    for k, (tap, weight) in enumerate(zip(lowpass, weights, strict=True)):
        span = slice(max(k - len(divisor) + 1, 0), min(k + 1, size))
        row = divisor[k - np.arange(span.start, span.stop)]
        gram[span, span] += np.outer(weight * row, row)
        right[span] += weight * row * Decimal(tap)

    # The entries are ints so far, whose quotients in `solve` would be mere floats.
    gram[gram != 0] *= Decimal(1)
    return gram, right
