"""How many derivatives a scaling function has, and with it the wavelets.

Each moving sum that divides the lowpass gives one, and what is left of the lowpass takes some away
(Eirola 1992; Rioul 1992; Daubechies and Lagarias 1992).
"""

import decimal
import itertools
import math
from decimal import Decimal

import numpy as np
import torch

from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.design.spectral import Exact
from torchwave.properties.arguments import Side, lowpasses_of
from torchwave.properties.refinement import refine, support, transition, two_scale
from torchwave.properties.stability import is_stable
from torchwave.properties.zeros import regular_part
from torchwave.runtime.checks import as_integer, warn

_MAX_VALUES = 2**25


def sobolev(bank: WaveletLike, *, side: Side = "analysis") -> float:
    """The supremum of the orders at which the scaling function has a derivative of finite energy.

    A negative one means that the function itself has none. If neither `cohen` nor `lawton` shows
    that its shifts are stable, this is only a lower bound, and a warning says so.

    Examples:
        >>> round(tw.properties.sobolev("db4"), 5)
        1.77557
    """
    bank = wavelet(bank)
    lowpasses = lowpasses_of(bank, side, "sobolev")
    if not all(is_stable(lowpass, bank.stride) for lowpass in lowpasses):
        warn(
            f"the scaling function of {bank!r} may have unstable shifts, so its Sobolev exponent "
            "may be greater than this"
        )
    return min(_sobolev(*regular_part(taps, bank.stride), bank.stride) for taps in lowpasses)


def holder(
    bank: WaveletLike, *, level: int | None = None, side: Side = "analysis"
) -> tuple[float, float]:
    """A lower and an upper bound on the scaling function's Hölder exponent.

    Above ``n``, the function has ``n`` continuous derivatives. The lower bound comes from ``level``
    steps of subdivision, by default as many as give 2^18 points to a unit, and its error falls as
    ``1 / level``. The upper bound is usually the exponent itself. It is infinite unless `cohen` or
    `lawton` shows that the function's shifts are stable.

    Examples:
        >>> [round(bound, 3) for bound in tw.properties.holder("db4")]
        [1.606, 1.618]
    """
    bank, bounds = wavelet(bank), []
    for lowpass in lowpasses_of(bank, side, "holder"):
        stride = bank.stride
        deepest = max(int(math.log(_MAX_VALUES / support(len(lowpass), stride), stride)), 1)
        usual = max(min(18 // math.log2(stride), deepest), 1)
        steps = int(usual) if level is None else as_integer("level", level, 1, deepest)
        order, quotient = regular_part(lowpass, stride)
        energy = _sobolev(order, quotient, stride)
        lower = max(order - _greatest_growth(quotient, stride, steps), energy - 0.5)
        upper = min(order - least_growth(quotient, stride), energy)
        bounds.append((min(lower, upper), upper if is_stable(lowpass, stride) else math.inf))
    return min(lower for lower, _ in bounds), min(upper for _, upper in bounds)


def least_growth(quotient: Exact, stride: int) -> float:
    """From below, the power of the stride by which each step of subdivision can grow.

    It grows at least as fast as any one product of the two-scale matrices does when repeated.
    """
    mask = stride * quotient.astype(float)
    scale = np.abs(mask).sum()
    pair = two_scale(torch.tensor(_twice(mask / scale)), stride).numpy().swapaxes(0, 1)
    # Products of up to 8 matrices, and fewer where the matrices are many or large.
    budget = min(2**10, 2**31 / pair.shape[-1] ** 3)
    growth = -math.inf
    for count in range(1, min(max(int(math.log(max(budget, 1), stride)), 1), 8) + 1):
        for word in itertools.product(range(stride), repeat=count):
            if all(word < word[i:] + word[:i] for i in range(1, count)):  # One of its rotations.
                product = pair[word[0]]
                for digit in word[1:]:
                    product = product @ pair[digit]
                if radius := _radius(product):
                    growth = max(growth, math.log(radius, stride) / count)
    return growth + math.log(scale, stride)


def _greatest_growth(quotient: Exact, stride: int, steps: int) -> float:
    """From above, the same power: by the norm of ``steps`` steps."""
    matrices = two_scale(torch.tensor(stride * quotient.astype(float)), stride)
    vectors, growth = torch.eye(matrices.shape[-1], dtype=torch.float64)[:1], 0.0
    for _ in range(steps):
        vectors = refine(vectors, matrices)
        norm = torch.linalg.vector_norm(vectors, 1, -1).max().item()
        vectors, growth = vectors.div_(norm), growth + math.log(norm, stride)
    return growth / steps


def _sobolev(order: int, quotient: Exact, stride: int) -> float:
    rough = quotient.astype(float)
    radius = _radius(np.stack([transition(mask, stride) for mask in _twice(rough)]))
    return order - math.log(stride * (radius or _slow_radius(quotient, stride)), stride) / 2


def _twice(mask: Array) -> Array:
    """A mask, and one that differs from it by a few roundings."""
    return np.stack([mask, mask * (1 + 1e-15 * np.cos(np.arange(len(mask)) ** 2))])


def _radius(pair: Array) -> float | None:
    """The spectral radius of a matrix that was computed `_twice`, unless rounding decides it."""
    first, second = np.abs(np.linalg.eigvals(pair)).max(-1)
    return float(first) if abs(first - second) <= 1e-8 * first else None


def _slow_radius(quotient: Exact, stride: int) -> float:
    """The spectral radius of a long filter's transition matrix, in extended precision.

    The matrix keeps spectra positive, so its radius is an eigenvalue. Power iteration with that as
    a shift damps the others of nearly the same modulus.
    """
    digits = 40 + 2 * max(abs(quotient)).adjusted()
    with decimal.localcontext(decimal.Context(prec=digits)):
        matrix = transition(quotient, stride)
        vector, radius = np.array([Decimal(i == 0) for i in range(len(matrix))]), Decimal(0)
        for _ in range(2000):
            image = matrix @ vector
            before, radius = radius, image[0]
            if abs(radius - before) < Decimal("1e-14") * radius:
                return float(radius)
            vector = (vector + image / radius) / 2
    raise ArithmeticError("the spectral radius of this lowpass's transition matrix did not settle")
