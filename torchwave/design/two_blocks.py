"""Kautsky's (1993) wavelet matrices of two blocks, in closed form."""

import math
from typing import Any, Literal

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array, delay_spaces
from torchwave.design.arguments import MOST_BANDS, numbers, unit
from torchwave.design.forms import Form, canonical_haar, checked_form, normal_form, polynomials
from torchwave.runtime.checks import as_integer


def kautsky(
    bands: int,
    order: int = 2,
    *,
    form: Form | None = None,
    root: Literal["negative", "positive"] | None = None,
    weights: Any = None,
) -> FilterBank:
    """An orthogonal bank with ``2 * bands`` taps and ``order`` vanishing moments, 1 or 2.

    Its second block has rank one: every row of it is a multiple of the weights, reversed.

    Args:
        bands: The number of filters.
        order: The fewest vanishing moments of any detail band.
        form: As in `normal_form`. By default, ``"maximal"`` for order 2, where band ``b`` then has
            ``b + 1`` vanishing moments, and ``"hessenberg"`` for order 1.
        root: For order 2, whose weights are ``1, 1 + x, 1 + 2 x, ...`` with ``x`` the root of a
            quadratic. The default, ``"negative"``, gives the lowpass of `regular_mband`, and
            ``"positive"`` its reversal.
        weights: For order 1, a number for each band; by default ``1, 2, ..., bands``. Their scale
            does not matter, and their sum may not be zero.

    Examples:
        >>> tw.design.kautsky(3).analysis
        tensor([[ 0.3384,  0.5308,  0.7233,  0.2390,  0.0465, -0.1459],
                [ 0.1889, -0.0294,  0.3000, -0.7868, -0.1532,  0.4805],
                [-0.3755,  0.8310, -0.3500, -0.1805, -0.0351,  0.1102]],
               dtype=torch.float64)
    """
    bands, order = as_integer("bands", bands, 2, MOST_BANDS), as_integer("order", order, 1)
    if order > 2:
        raise ValueError(_why_impossible(bands, order))
    form = ("maximal" if order == 2 else "hessenberg") if form is None else checked_form(form)
    if order == 1 and root is not None:
        raise ValueError(f"root is for order 2, got {root!r} with order 1, which takes weights")
    if order == 2 and weights is not None:
        raise ValueError("weights are for order=1; order 2 fixes them, up to the choice of root")
    delayed = unit("weights", _ramp(bands, root) if order == 2 else _free(bands, weights))[::-1]
    name, direct = f"Kautsky {bands}-band, order {order}", (order, form) == (2, "maximal")
    haar = _maximal_haar(delayed) if direct else canonical_haar(bands)
    bank = FilterBank(delay_spaces(haar.T, [delayed[:, None]]).reshape(-1, bands).T, name=name)
    return bank if direct else FilterBank(normal_form(bank, form).analysis, name=name)


def kautsky_3x5(gamma: float) -> FilterBank:
    """The three-band orthogonal bank with five taps for any real ``gamma``. None has order 2.

    Examples:
        >>> tw.design.kautsky_3x5(0.5).analysis[0]
        tensor([ 0.2309,  0.6928,  0.5774,  0.3464, -0.1155,  0.0000],
               dtype=torch.float64)
    """
    gamma = float(numbers("gamma", gamma, "one number", 0))
    # Equation 6.1, divided through by 1 + gamma^2.
    c, s = 1 / math.hypot(1, gamma), gamma / math.hypot(1, gamma)
    outer = np.array([c * (c - s), c * (c + s), 0, s * (c + s), s * (s - c)])
    middle = np.eye(5)[2]
    odd = outer[::-1] * [-1, 1, 0, -1, 1]
    rows = [(middle + outer) / 3**0.5, (2 * middle - outer) / 6**0.5, odd / 2**0.5]
    return FilterBank(rows, name=f"Kautsky 3 x 5, gamma {gamma:g}")


def spare_unknowns(bands: int, order: int) -> int:
    """Unknowns less conditions, in Kautsky's count for two blocks (equation 7.1)."""
    return bands // 2 * (bands - bands // 2) - (order - 1) * (bands - 1)


def _why_impossible(bands: int, order: int) -> str:
    needed = order * (bands - 1) + 1
    fault = f"has {needed} taps" if needed > 2 * bands else "is not orthogonal to its shifts"
    despite = ", though its unknowns suffice in number" * (spare_unknowns(bands, order) >= 0)
    return (
        f"order must be 1 or 2, got {order}: no orthogonal bank of {bands} bands and {2 * bands} "
        f"taps has that order{despite}. Its lowpass would be a multiple of ((1 - z^{bands}) / "
        f"(1 - z))^{order}, which alone {fault}. regular_mband({bands}, {order}) has that order, "
        f"with {bands * order} taps"
    )


def _ramp(bands: int, root: str | None) -> Array:
    """The weights of order 2, whose slope solves ``(M^2 - 1) x^2 + 6 x = 6`` (theorem 7.3)."""
    if root not in (None, "negative", "positive"):
        raise ValueError(f"root must be 'negative' or 'positive', got {root!r}")
    radical = math.sqrt(6 * bands**2 + 3) * (1 if root == "positive" else -1)
    return 1 + np.arange(bands, dtype=np.float64) * (radical - 3) / (bands**2 - 1)


def _free(bands: int, given: Any) -> Array:
    shape = f"{bands} numbers, one for each band"
    weights = numbers("weights", np.arange(bands) + 1 if given is None else given, shape, 1)
    if len(weights) != bands:
        raise ValueError(f"weights must be {shape}, got {len(weights)}")
    if abs(unit("weights", weights).sum()) < 1e-12:
        raise ValueError(
            f"weights must not sum to zero, which leaves the lowpass of haar({bands}); "
            f"got {weights.tolist()!r:.80}"
        )
    return weights


def _maximal_haar(ramp: Array) -> Array:
    """The sum of the blocks of the maximal form of order 2, from the unit vector that it delays.

    The moments fade so fast that beyond some 20 bands `normal_form` would let rounding choose.
    But to a detail, the polynomial ``q_k`` of the first block, continued over the second, looks
    like ``q_k`` plus a multiple of ``q_1``. Gram-Schmidt on those is a chain of plane rotations.
    """
    size = len(ramp)
    q, t = polynomials(size, size), np.arange(size) + (size + 1) / 2
    # On the second block, t q_(k-1) = b_k q_k + b_(k-1) q_(k-2). At k = size, b_k q_k is finite.
    b = [k / 2 * math.sqrt((size**2 - k**2) / abs(4 * k**2 - 1)) for k in range(size + 1)]
    before, now = np.full(size, q[0, 0]), q[0, 0] * t / b[1]
    rows, spare = [q[0]], q[1]
    for k, polynomial in enumerate([*q[2:], np.zeros(size)], start=2):
        after = t * now - b[k - 1] * before
        leak = (ramp @ q[1]) * (ramp @ after)
        radius = math.hypot(b[k], leak)
        cos, sin = b[k] / radius, leak / radius
        rows.append(cos * polynomial + sin * spare)
        spare = cos * spare - sin * polynomial
        before, now = cos * now, after / radius
    return np.array(rows)
