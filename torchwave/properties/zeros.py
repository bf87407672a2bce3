"""The multiple zeros of a filter whose taps are rounded: counting them, and dividing them out."""

import decimal
import math
from collections.abc import Callable, Iterator
from decimal import Decimal

import numpy as np
import torch

from torchwave.banks.polyphase import Array
from torchwave.design.spectral import Exact, convolve, solve
from torchwave.numerics.bases import weighted_polynomials
from torchwave.runtime.checks import warn

NOISE = 1e-6  # Above the rounding of float32.

_STEP = 1e3
_MOST_MOMENTS = 512
_MOST_PRODUCTS = 3e7  # Of long numbers, in a division. That many take some minutes.


def vanishing(taps: Array, tolerance: float) -> int:
    """The order of a filter's zero at frequency 0."""
    return _order(taps, tolerance, lambda terms: abs(terms.sum()))[0]


def regular_part(lowpass: Array, stride: int) -> tuple[int, Exact]:
    """How many moving sums of ``stride`` taps divide a lowpass, and the quotient, of sum 1.

    Long division would multiply the taps' rounding errors by binomials. So this is the quotient
    whose product is nearest to the taps, in extended precision.
    """

    def aliased(terms: Array) -> float:
        return float(np.bincount(np.arange(len(terms)) % stride, terms, stride).std())

    order, errors = _order(lowpass, NOISE, aliased)
    width = order * (stride - 1) + 1
    size = len(lowpass) - width + 1
    if size < 1:
        raise ArithmeticError(f"the zeros of this lowpass of {len(lowpass)} taps are lost in noise")
    if size * min(size, width) ** 2 > _MOST_PRODUCTS:
        raise ValueError(
            f"a lowpass of {len(lowpass)} taps with {order} zeros takes too long to factor; "
            "Daubechies filters of any order and coiflets up to order 120 are within reach"
        )
    exponents = np.frexp(np.maximum(errors, errors[errors > 0].min()))[1]
    weights = [4 ** int(exponent) for exponent in exponents.max() - exponents]
    condition = max(weights) * math.comb(len(lowpass) + order, order) ** 2  # At the very worst.
    with decimal.localcontext(decimal.Context(prec=40 + math.ceil(math.log10(condition)))):
        divisor = convolve([[1] * stride] * order)
        gram, right = np.zeros((size, size), object), np.zeros(size, object)
        for k, (tap, weight) in enumerate(zip(lowpass, weights, strict=True)):
            span = slice(max(k - width + 1, 0), min(k + 1, size))
            row = divisor[k - np.arange(size)[span]]
            gram[span, span] += np.outer(weight * row, row)
            right[span] += weight * row * Decimal(tap)
        gram[gram != 0] *= Decimal(1)
        quotient = solve(gram, right)
        return order, quotient / sum(quotient)


def _order(taps: Array, tolerance: float, size: Callable[[Array], float]) -> tuple[int, Array]:
    """How many moments have no ``size``, and the shape of the errors that best explains that.

    No threshold alone can tell: the first moment of coif17 that does not vanish is 1e-10 of its
    taps. So the count ends at the last steep step below ``tolerance``. Moments are measured twice,
    against errors that are alike in all taps, as learning leaves them, and against errors in
    proportion to each tap, as rounding a design does. Only the latter shows very high orders.
    """
    steps = []
    for errors in np.full(len(taps), np.abs(taps).max()), np.abs(taps):
        ratios = np.divide(taps, errors, out=np.zeros(len(taps)), where=errors > 0)
        noise, small = 1e-16, 0
        for polynomial in _polynomials(errors):
            moment = size(polynomial * ratios) / np.linalg.norm(ratios)
            if moment >= _STEP * noise and (small or moment > tolerance):
                steps.append((small, moment / noise, errors))
            if moment > tolerance:
                break
            noise, small = max(noise, moment), small + 1
    order, _, errors = max(steps, key=lambda step: step[:2], default=(0, 0, errors))
    if small and not order:
        warn(
            f"{small} moments of this filter are below {tolerance:.0e}, but they grow gradually, "
            "so none can be told to vanish; they are counted as if they did"
        )
        return small, errors
    return order, errors


def _polynomials(weights: Array) -> Iterator[Array]:
    """An orthonormal basis of ``weights`` times the polynomials, by increasing degree."""
    count = min(int(np.count_nonzero(weights)), _MOST_MOMENTS)
    for polynomial in weighted_polynomials(count, torch.from_numpy(weights / weights.max())):
        yield polynomial.numpy()
