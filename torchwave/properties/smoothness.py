"""How many derivatives a scaling function has, and with it the wavelets.

A lowpass is a number of moving sums, its *order*, times a *quotient*. Each moving sum gives the
function one derivative, and the quotient takes some away (Eirola 1992; Rioul 1992; Daubechies and
Lagarias 1992).

How many it takes depends on its *growth*: refining a grid with the quotient alone multiplies the
values by about ``stride^growth`` in each round. The Hölder exponent is the order less the growth of
the largest value, which can only be bounded. The Sobolev exponent is the order less the growth of
their root mean square, which an eigenvalue gives.
"""

import decimal
import functools
import itertools
import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import torch

from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.design.extended import ExtendedArray
from torchwave.properties.arguments import Side, lowpasses_of
from torchwave.properties.refinement import (
    deepest_level,
    refine,
    support_size,
    transition_matrix,
    two_scale_matrices,
)
from torchwave.properties.stability import is_stable
from torchwave.properties.zeros import LowpassFactors, factor_lowpass
from torchwave.runtime.checks import as_integer, warn

_MAX_VALUES = 2**25  # On the finest grid of `holder`.
_MAX_PRODUCT_LENGTH = 8  # The most two-scale matrices that are multiplied together.
_MAX_POWER_STEPS = 2000


def sobolev(bank: WaveletLike, *, side: Side = "analysis") -> float:
    """Measure the smoothness of the scaling function in energy: its Sobolev exponent.

    Args:
        bank: A bank with one lowpass band.
        side: The taps whose scaling function to measure.

    Returns:
        The supremum of the orders, whole or not, at which the function has a derivative of finite
        energy. If it is negative, the function itself has infinite energy. If neither `cohen` nor
        `lawton` shows that its shifts are stable, this is only a lower bound, and a warning says
        so.

    Raises:
        ValueError: If the bank has no single scaling function, or its lowpass is too long.

    Examples:
        >>> round(tw.properties.sobolev("db4"), 5)
        1.77557
    """
    bank = wavelet(bank)
    stride = bank.stride
    lowpasses = lowpasses_of(bank, side, "sobolev")

    if not all(is_stable(lowpass, stride) for lowpass in lowpasses):
        warn(
            f"the scaling function of {bank!r} may have unstable shifts, so its Sobolev exponent "
            "may be greater than this"
        )
    return min(_sobolev_exponent(factor_lowpass(lowpass, stride), stride) for lowpass in lowpasses)


def holder(
    bank: WaveletLike, *, level: int | None = None, side: Side = "analysis"
) -> tuple[float, float]:
    """Bound the smoothness of the scaling function at its worst point: its Hölder exponent.

    If the exponent is above ``n``, the function has ``n`` continuous derivatives.

    Args:
        bank: A bank with one lowpass band.
        level: The rounds of the two-scale equation behind the lower bound, whose error falls as
            ``1 / level``. By default, as many as give 2^18 points to a unit of time.
        side: The taps whose scaling function to measure.

    Returns:
        A lower and an upper bound. The upper one is usually the exponent itself. It is infinite
        unless `cohen` or `lawton` shows that the function's shifts are stable.

    Raises:
        ValueError: If the bank has no single scaling function, or its lowpass is too long.

    Examples:
        >>> [round(bound, 3) for bound in tw.properties.holder("db4")]
        [1.606, 1.618]
    """
    bank = wavelet(bank)
    lowpasses = lowpasses_of(bank, side, "holder")

    bounds = [_holder_bounds(lowpass, bank.stride, level) for lowpass in lowpasses]
    return min(lower for lower, _ in bounds), min(upper for _, upper in bounds)


# The Hölder exponent.


def _holder_bounds(lowpass: Array, stride: int, level: int | None) -> tuple[float, float]:
    """Compute `holder` for one channel."""
    deepest = deepest_level(support_size(len(lowpass), stride), stride, _MAX_VALUES)
    if level is None:
        level = max(min(int(18 // math.log2(stride)), deepest), 1)
    level = as_integer("level", level, 1, deepest)

    # The Hölder exponent also lies at most one half below the Sobolev exponent, and not above it.
    factors = factor_lowpass(lowpass, stride)
    sobolev_exponent = _sobolev_exponent(factors, stride)
    order, quotient = factors
    upper = min(order - growth_lower_bound(quotient, stride), sobolev_exponent)
    lower = max(order - _growth_upper_bound(quotient, stride, level), sobolev_exponent - 0.5)

    # Where the bounds meet, rounding may make them cross.
    lower = min(lower, upper)

    # If the shifts are unstable, the function may be smoother than its lowpass shows.
    if not is_stable(lowpass, stride):
        return lower, math.inf
    return lower, upper


def growth_lower_bound(quotient: ExtendedArray, stride: int) -> float:
    """Bound from below the growth of the largest value.

    Values grow at least as fast as under any one product of the two-scale matrices, repeated. That
    rate is the product's spectral radius.
    """
    # At this scale no product can overflow.
    mask = stride * quotient.astype(float)
    scale = np.abs(mask).sum()
    masks = torch.tensor(_with_perturbed_copy(mask / scale))
    matrices = two_scale_matrices(masks, stride).numpy().swapaxes(0, 1)  # [stride, 2, size, size]

    # The products are shorter where the matrices are many or large.
    affordable_products = min(2**10, 2**31 / matrices.shape[-1] ** 3)
    affordable_length = int(math.log(max(affordable_products, 1), stride))
    longest = min(max(affordable_length, 1), _MAX_PRODUCT_LENGTH)

    growth = -math.inf
    for indices in _distinct_cycles(stride, longest):
        product = functools.reduce(np.matmul, [matrices[index] for index in indices])
        radius = _reliable_radius(product)
        if radius is not None:
            growth = max(growth, math.log(radius, stride) / len(indices))

    return growth + math.log(scale, stride)


def _distinct_cycles(count: int, longest: int) -> Iterator[tuple[int, ...]]:
    """Yield the sequences of indices below ``count`` that differ when repeated for ever.

    Rotating or repeating a product does not change its growth. So a sequence is kept only if it
    comes strictly before all its rotations, which makes it a Lyndon word.
    """
    for length in range(1, longest + 1):
        for indices in itertools.product(range(count), repeat=length):
            if all(indices < indices[i:] + indices[:i] for i in range(1, length)):
                yield indices


def _growth_upper_bound(quotient: ExtendedArray, stride: int, level: int) -> float:
    """Bound from above the growth of the largest value, by the norm of ``level`` rounds."""
    matrices = two_scale_matrices(torch.tensor(stride * quotient.astype(float)), stride)
    vectors = torch.eye(1, matrices.shape[-1], dtype=torch.float64)

    # Each round's norm is divided out and its logarithm kept, so that nothing overflows.
    growth = 0.0
    for _ in range(level):
        vectors = refine(vectors, matrices)
        norm = torch.linalg.vector_norm(vectors, ord=1, dim=-1).max().item()
        vectors.div_(norm)
        growth += math.log(norm, stride)

    return growth / level


# The Sobolev exponent.


def _sobolev_exponent(factors: LowpassFactors, stride: int) -> float:
    """Compute the exponent from the spectral radius of the quotient's transition matrix."""
    masks = _with_perturbed_copy(factors.quotient.astype(float))
    radius = _reliable_radius(np.stack([transition_matrix(mask, stride) for mask in masks]))
    if radius is None:
        radius = _extended_transition_radius(factors.quotient, stride)

    return factors.order - math.log(stride * radius, stride) / 2


def _extended_transition_radius(quotient: ExtendedArray, stride: int) -> float:
    """The spectral radius of a long filter's transition matrix, in extended precision.

    The matrix keeps spectra positive, so its radius is an eigenvalue, which power iteration finds.
    """
    digits = 40 + 2 * max(abs(quotient)).adjusted()
    with decimal.localcontext(decimal.Context(prec=digits)):
        matrix = transition_matrix(quotient, stride)

        # The first entry of the vector stays 1, so that of its image estimates the radius.
        vector = np.full(len(matrix), Decimal(0))
        vector[0] = Decimal(1)
        previous_radius = Decimal(0)
        for _ in range(_MAX_POWER_STEPS):
            image = matrix @ vector
            radius = image[0]
            if abs(radius - previous_radius) < Decimal("1e-14") * radius:
                return float(radius)

            # Averaging with the old vector damps the other eigenvalues of nearly the same modulus.
            vector = (vector + image / radius) / 2
            previous_radius = radius

    raise ArithmeticError("the spectral radius of this lowpass's transition matrix did not settle")


# The eigenvalues of a long filter's matrices can be so sensitive that rounding decides them. To
# tell when, each is computed twice: from the mask, and from a copy that is a few roundings away.


def _with_perturbed_copy(mask: Array) -> Array:
    """Stack a mask and such a copy, as ``[2, length]``."""
    irregular = np.cos(np.arange(len(mask)) ** 2)
    return np.stack([mask, mask * (1 + 1e-15 * irregular)])


def _reliable_radius(matrices: Array) -> float | None:
    """The spectral radius of a matrix and its copy, or ``None`` if they disagree or it is zero."""
    radius, perturbed_radius = np.abs(np.linalg.eigvals(matrices)).max(-1)
    if radius > 0 and abs(radius - perturbed_radius) <= 1e-8 * radius:
        return float(radius)
    return None
