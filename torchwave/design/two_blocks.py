"""Kautsky's (1993) orthogonal banks of two blocks, in closed form.

Such a bank has twice as many taps as bands. Its *order*, the fewest vanishing moments of any
detail, can be 1 or 2. The banks here have one stage, which delays a single direction of the input
by a block. The entries of that direction, in reverse, are called the *weights*.
"""

import math
from typing import Any, Literal

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array, delay_spaces
from torchwave.design.arguments import MAX_DESIGNED_BANDS, as_array, unit_vectors
from torchwave.design.forms import Form, canonical_haar, check_form, normal_form, polynomial_rows
from torchwave.runtime.checks import as_integer


def kautsky(
    bands: int,
    order: int = 2,
    *,
    form: Form | None = None,
    root: Literal["negative", "positive"] | None = None,
    weights: Any = None,
) -> FilterBank:
    """Design a short orthogonal bank with any number of bands, by Kautsky's (1993) formulas.

    Its second block has rank one: every row of it is a multiple of the weights, reversed.

    Args:
        bands: The number of filters.
        order: The fewest vanishing moments of any detail band, 1 or 2.
        form: As in `normal_form`. By default, ``"maximal"`` for order 2, where band ``b`` then has
            ``b + 1`` vanishing moments, and ``"hessenberg"`` for order 1.
        root: For order 2, whose weights are ``1, 1 + x, 1 + 2 x, ...`` with ``x`` the root of a
            quadratic. The default, ``"negative"``, gives the lowpass of `regular_mband`, and
            ``"positive"`` its reversal.
        weights: For order 1, a number for each band; by default ``1, 2, ..., bands``. Their scale
            does not matter, and their sum may not be zero.

    Returns:
        An orthogonal bank with ``2 * bands`` taps.

    Raises:
        ValueError: If ``order`` is above 2, which no bank of this length has, or if ``root`` or
            ``weights`` is given with the other order.

    Examples:
        >>> tw.design.kautsky(3).analysis
        tensor([[ 0.3384,  0.5308,  0.7233,  0.2390,  0.0465, -0.1459],
                [ 0.1889, -0.0294,  0.3000, -0.7868, -0.1532,  0.4805],
                [-0.3755,  0.8310, -0.3500, -0.1805, -0.0351,  0.1102]],
               dtype=torch.float64)
    """
    bands = as_integer("bands", bands, 2, MAX_DESIGNED_BANDS)
    order = as_integer("order", order, 1)
    if order > 2:
        raise _impossible_order(bands, order)

    if form is None:
        form = "maximal" if order == 2 else "hessenberg"
    check_form(form)

    if order == 1:
        if root is not None:
            raise ValueError(f"root is for order 2, got {root!r} with order 1, which takes weights")
        weights = _first_order_weights(bands, weights)
    else:
        if weights is not None:
            raise ValueError(
                "weights are for order=1; order 2 fixes them, up to the choice of root"
            )
        weights = _second_order_weights(bands, root)

    direction = unit_vectors("weights", weights)[::-1]
    name = f"Kautsky {bands}-band, order {order}"
    if order == 2 and form == "maximal":
        return FilterBank(_two_block_taps(_maximal_haar(direction), direction), name=name)

    bank = FilterBank(_two_block_taps(canonical_haar(bands), direction), name=name)
    return FilterBank(normal_form(bank, form).analysis, name=name)


def kautsky_3x5(gamma: float) -> FilterBank:
    """Make one of Kautsky's (1993) orthogonal banks of three bands and five taps.

    Args:
        gamma: Any real number, which chooses the bank.

    Returns:
        An orthogonal bank, padded with a zero to six taps. Both details have one vanishing moment,
        and no ``gamma`` gives both of them two.

    Examples:
        >>> tw.design.kautsky_3x5(0.5).analysis[0]
        tensor([ 0.2309,  0.6928,  0.5774,  0.3464, -0.1155,  0.0000],
               dtype=torch.float64)
    """
    gamma = float(as_array("gamma", gamma, "one number", ndims=(0,)))

    # This is equation 6.1, divided through by 1 + gamma^2 so that a large gamma cannot overflow.
    radius = math.hypot(1, gamma)
    cos, sin = 1 / radius, gamma / radius
    outer = np.array(
        [cos * (cos - sin), cos * (cos + sin), 0, sin * (cos + sin), sin * (sin - cos)]
    )
    middle = np.array([0, 0, 1, 0, 0])
    mirrored = outer[::-1] * [-1, 1, 0, -1, 1]

    rows = [(middle + outer) / 3**0.5, (2 * middle - outer) / 6**0.5, mirrored / 2**0.5]
    return FilterBank(rows, name=f"Kautsky 3 x 5, gamma {gamma:g}")


def spare_unknowns(bands: int, order: int) -> int:
    """Count by how many the unknowns of two blocks exceed the conditions (equation 7.1)."""
    unknowns = (bands // 2) * (bands - bands // 2)
    conditions = (order - 1) * (bands - 1)
    return unknowns - conditions


def _impossible_order(bands: int, order: int) -> ValueError:
    """The error for an order above 2, which explains why two blocks cannot have it."""
    needed = order * (bands - 1) + 1
    fault = f"has {needed} taps" if needed > 2 * bands else "is not orthogonal to its shifts"

    # A reader of the paper may expect a bank wherever its count of unknowns allows one.
    caveat = ""
    if spare_unknowns(bands, order) >= 0:
        caveat = ", though its unknowns suffice in number"

    return ValueError(
        f"order must be 1 or 2, got {order}: no orthogonal bank of {bands} bands and {2 * bands} "
        f"taps has that order{caveat}. Its lowpass would be a multiple of ((1 - z^{bands}) / "
        f"(1 - z))^{order}, which alone {fault}. regular_mband({bands}, {order}) has that order, "
        f"with {bands * order} taps"
    )


def _first_order_weights(bands: int, given: Any) -> Array:
    """Read the argument ``weights``, or supply its default."""
    if given is None:
        given = np.arange(1, bands + 1)

    expected = f"{bands} numbers, one for each band"
    weights = as_array("weights", given, expected, ndims=(1,))
    if len(weights) != bands:
        raise ValueError(f"weights must be {expected}, got {len(weights)}")
    if abs(unit_vectors("weights", weights).sum()) < 1e-12:
        raise ValueError(
            f"weights must not sum to zero, which leaves the lowpass of haar({bands}); "
            f"got {weights.tolist()!r:.80}"
        )
    return weights


def _second_order_weights(bands: int, root: str | None) -> Array:
    """The ramp from 1 whose slope ``x`` solves ``(bands^2 - 1) x^2 + 6 x = 6`` (theorem 7.3)."""
    if root not in (None, "negative", "positive"):
        raise ValueError(f"root must be 'negative' or 'positive', got {root!r}")

    sign = 1 if root == "positive" else -1
    radical = sign * math.sqrt(6 * bands**2 + 3)
    return 1 + np.arange(bands, dtype=np.float64) * (radical - 3) / (bands**2 - 1)


def _two_block_taps(haar_matrix: Array, direction: Array) -> Array:
    """The taps ``[bands, 2 * bands]`` that delay one direction, and then apply a Haar matrix."""
    # `delay_spaces` delays after its matrix. So it builds the transposed blocks.
    transposed_blocks = delay_spaces(haar_matrix.T, [direction[:, None]])
    return transposed_blocks.reshape(-1, len(direction)).T


def _maximal_haar(direction: Array) -> Array:
    """The Haar matrix that puts the bank of order 2 with this direction in the maximal form.

    The moments fade so fast that beyond some 20 bands `normal_form` would let rounding choose.
    This computes the form directly. Let ``q_k`` be the orthonormal polynomials of the first block.
    To a detail filter, ``q_k`` continued over the second block looks like ``q_k`` plus a multiple
    of ``q_1``. Gram-Schmidt on those vectors is a chain of plane rotations.
    """
    size = len(direction)
    polynomials = polynomial_rows(size, size)

    # With t measured from the middle of the first block, t q_(k-1) = b_k q_k + b_(k-1) q_(k-2).
    # That recurrence continues the polynomials over the times of the second block.
    b = [k / 2 * math.sqrt((size**2 - k**2) / abs(4 * k**2 - 1)) for k in range(size + 1)]
    times = np.arange(size) + (size + 1) / 2
    constant = polynomials[0, 0]
    previous = np.full(size, constant)
    current = constant * times / b[1]

    # The last row would need q_size, which does not exist. But b_k is 0 there, and b_k q_k is
    # finite. So each round works with that product, and zeros can stand in for q_size itself.
    rows = [polynomials[0]]
    unused = polynomials[1]  # The direction that no row so far has taken.
    for k, polynomial in enumerate([*polynomials[2:], np.zeros(size)], start=2):
        following = times * current - b[k - 1] * previous
        leak = (direction @ polynomials[1]) * (direction @ following)

        radius = math.hypot(b[k], leak)
        cos, sin = b[k] / radius, leak / radius
        rows.append(cos * polynomial + sin * unused)
        unused = cos * unused - sin * polynomial

        # Both terms of the recurrence shrink by the cosine, as the share of q_1 in `unused` does.
        previous, current = cos * current, following / radius

    return np.array(rows)
