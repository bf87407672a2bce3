"""The symmetric biorthogonal pairs of Cohen, Daubechies and Feauveau (1992).

The two lowpass filters multiply to the squared magnitude of a Daubechies filter. They differ in
how they share out its zeros at pi and the roots of its polynomial.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.spectral import (
    Exact,
    centred,
    lowpass,
    maxflat_polynomial,
    precision,
    real_factor,
    roots,
)
from torchwave.design.two_band import two_band, verified
from torchwave.runtime.checks import MAX_ORDER, as_boolean, as_integer

_MAX_SHARED_ORDER = 32  # The ways to share the roots double with every second order.


def spline(order: int, dual_order: int, *, reverse: bool = False) -> FilterBank:
    """The pair that synthesises with the B-spline of this order (of degree ``order - 1``).

    The analysis wavelet has ``order`` vanishing moments, and the synthesis wavelet ``dual_order``;
    their sum must be even. ``reverse`` exchanges the two sides. Up to order 3 these are the
    wavelets named ``bior`` and ``rbio``.

    Examples:
        >>> tw.design.spline(2, 2).analysis[0] * 2**0.5 * 4
        tensor([-1.0000,  2.0000,  6.0000,  2.0000, -1.0000,  0.0000],
               dtype=torch.float64)
    """
    order, dual_order = _orders(order, dual_order, MAX_ORDER)
    mp = precision(60)
    analysis = lowpass(mp, [centred(maxflat_polynomial((order + dual_order) // 2))], dual_order)
    return _pair(f"spline {order}.{dual_order}", analysis, lowpass(mp, [], order), reverse)


def near_orthogonal(order: int, dual_order: int, *, reverse: bool = False) -> FilterBank:
    """Of the pairs with the moments of `spline`, the one whose two sides are most alike.

    Orders (4, 4) give the 9/7 pair of JPEG 2000, ``bior4.4``; (6, 4) give ``bior5.5`` and (6, 8)
    ``bior6.8``. At equal orders, synthesis gets the shorter filter.

    Examples:
        >>> tw.design.near_orthogonal(4, 4)
        FilterBank('near-orthogonal 9/7', bands=2, stride=2, length=10)
    """
    order, dual_order = _orders(order, dual_order, _MAX_SHARED_ORDER)
    mp = precision(60 + order + dual_order)
    found = sorted(roots(mp, maxflat_polynomial((order + dual_order) // 2)), key=mp.re)
    factors = [centred(real_factor(1 / root)) for root in found]
    taken = _fairest(found, order, dual_order)
    synthesis = lowpass(mp, [factors[i] for i in np.flatnonzero(taken)], order)
    analysis = lowpass(mp, [factors[i] for i in np.flatnonzero(1 - taken)], dual_order)
    if order == dual_order and len(analysis) < len(synthesis):
        analysis, synthesis = synthesis, analysis
    return _pair(f"near-orthogonal {len(analysis)}/{len(synthesis)}", analysis, synthesis, reverse)


def _orders(order: int, dual_order: int, most: int) -> tuple[int, int]:
    order, dual_order = (
        as_integer("order", order, 1, most),
        as_integer("dual_order", dual_order, 1, most),
    )
    if (order + dual_order) % 2:
        raise ValueError(
            "order and dual_order must both be even or both be odd, or no symmetric pair has "
            f"them; got {order} and {dual_order}"
        )
    return order, dual_order


def _fairest(found: Sequence[Any], order: int, dual_order: int) -> Exact:
    """For each root, 1 if synthesis takes it, such that the two lowpasses differ least in norm."""
    y = np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64) ** 2  # Exact for filters of this length.
    logs = np.array([(2 if r.imag else 1) * np.log(abs(1 - y / complex(r))) for r in found])
    logs = logs.reshape(len(found), len(y))
    choices = np.arange(2 ** len(found))[:, None] >> np.arange(len(found)) & 1
    synthesis = np.exp(choices @ logs) * (1 - y) ** (order / 2)
    analysis = np.exp((1 - choices) @ logs) * (1 - y) ** (dual_order / 2)
    distances = np.linalg.norm(synthesis - analysis, axis=1)
    # At equal orders each choice ties with its opposite, and rounding must not decide.
    return np.array(choices[np.argmax(distances <= distances.min() * (1 + 1e-9))])


def _pair(name: str, analysis: Exact, synthesis: Exact, reverse: bool) -> FilterBank:
    if as_boolean("reverse", reverse):
        return verified(two_band(f"reverse {name}", synthesis, analysis))
    return verified(two_band(name, analysis, synthesis))
