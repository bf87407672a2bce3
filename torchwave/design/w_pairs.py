"""Pairs of filters for `torchwave.wmt`, by the theorems of Kwong and Tang (1994, section 6).

A *W-matrix* applies a lowpass and a highpass at stride 2, and repeats the end samples. It is square
for a signal of any length. A pair of filters gives one if finite filters, their *duals*, invert
it. For that, the determinant of the pair's polyphase matrix must consist of its middle term alone.
"""

import math
from typing import Any

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array
from torchwave.banks.w_matrix import (
    check_invertible,
    check_length,
    check_pair,
    determinant_matrix,
    duals,
)
from torchwave.design.arguments import as_array, unit_vectors
from torchwave.runtime.checks import as_boolean
from torchwave.runtime.tracing import untraced

# The lowpass and the highpass of each pair in the paper, by their name in the catalog.
PUBLISHED_PAIRS = {
    # Equation 3.3.
    "qs": ((-1, 3, 3, -1), (-1, 3, -3, 1)),
    # Equation 3.9, where the highpass is misprinted.
    "kt3": ((-1, 2, 1), (-1, 2, -1)),
    # Equations 3.6 and 3.7.
    "kt6": ((1, -5, 20 / 3, 20 / 3, -5, 1), (-1, 5, -10, 10, -5, 1)),
}


def w_pair(
    lowpass: Any, highpass: Any, *, norm: bool = True, name: str | None = None
) -> FilterBank:
    """Make a bank for `torchwave.wmt` from two analysis filters, by finding their inverse.

    Args:
        lowpass: The taps of the lowpass. An odd number of them gets a trailing zero.
        highpass: As many taps of the highpass.
        norm: Whether to scale the lowpass to sum to ``sqrt(2)``, and the highpass by the positive
            factor that makes the polyphase determinant 1 or -1.
        name: A label for messages and files.

    Returns:
        A two-band bank that analyses with the filters, and synthesises with their duals.

    Raises:
        ValueError: If the filters give no W-matrix. The message says why.

    Examples:
        >>> bank = tw.design.w_pair([-1, 3, 3, -1], [-1, 3, -3, 1], norm=False)
        >>> (16 * bank.synthesis).tolist()
        [[1.0, 3.0, 3.0, 1.0], [1.0, 3.0, -3.0, -1.0]]
    """
    low = _as_filter("lowpass", lowpass)
    high = _as_filter("highpass", highpass)
    if len(low) != len(high):
        raise ValueError(
            f"lowpass and highpass must have one length, got {len(lowpass)} and {len(highpass)} "
            "taps; pad the shorter with zeros"
        )
    return _w_bank(low, high, norm=norm, name=name)


def w_four_taps(highpass: Any, a: float = 1, b: float = -1, *, norm: bool = True) -> FilterBank:
    """Make a bank for `torchwave.wmt` from a highpass of four taps (Kwong and Tang's theorem 3).

    The highpass ``(A, B, C, D)`` gets the lowpass ``(aA, aB, bC, bD)``.

    Args:
        highpass: Four taps, for which ``AD != BC``.
        a: The factor of the first two taps.
        b: The factor of the last two, which must differ from ``a``.
        norm: Whether to scale the filters, as in `w_pair`.

    Returns:
        A two-band bank that analyses with the pair, and synthesises with its duals.

    Raises:
        ValueError: If the pair gives no W-matrix.

    Examples:
        >>> tw.design.w_four_taps([-1, 3, -3, 1], norm=False).analysis[0].tolist()
        [-1.0, 3.0, 3.0, -1.0]
    """
    high = _as_filter("highpass", highpass)
    first_factor = _as_number("a", a)
    last_factor = _as_number("b", b)
    if len(high) != 4:
        raise ValueError(f"highpass must have 4 taps, got {len(highpass)}; see w_from_highpass")
    if first_factor == last_factor:
        raise ValueError(f"a and b must differ, or the two filters are alike; both are {a}")

    low = np.repeat([first_factor, last_factor], 2) * high
    return _w_bank(low, high, norm=norm)


def w_from_highpass(highpass: Any, mix: float = 0, *, norm: bool = True) -> FilterBank:
    """Make a bank for `torchwave.wmt` from a highpass of any length, by solving for a lowpass.

    Every lowpass that fits is a multiple of ``g + mix * highpass``, where ``g`` is orthogonal to
    the highpass and makes the polyphase determinant 1. If the highpass is antisymmetric, ``g`` is
    symmetric. These are Kwong and Tang's theorems 4 and 5.

    Args:
        highpass: The taps. An odd number of them gets a trailing zero.
        mix: How much of the highpass to add to ``g``.
        norm: Whether to scale the filters, as in `w_pair`.

    Returns:
        A two-band bank that analyses with the pair, and synthesises with its duals.

    Raises:
        ValueError: If no lowpass fits, or the pair gives no W-matrix.

    Examples:
        >>> 16 * tw.design.w_from_highpass([-1, 3, -3, 1], norm=False).analysis[0]
        tensor([-1.0000,  3.0000,  3.0000, -1.0000], dtype=torch.float64)
    """
    high = _as_filter("highpass", highpass)
    mix = _as_number("mix", mix)

    # The determinant's terms are linear in the lowpass. Of the solutions, the one of least norm is
    # orthogonal to the highpass.
    wanted_terms = np.zeros(len(high) - 1)
    wanted_terms[len(wanted_terms) // 2] = 1
    low, _, rank, _ = np.linalg.lstsq(determinant_matrix(high), wanted_terms, rcond=1e-12)
    if rank < len(wanted_terms):
        raise ValueError(
            f"highpass={high.tolist()!s:.80} gives no W-matrix: its even and its odd taps, as "
            "polynomials, must have no root in common, nor may both begin or both end with 0"
        )

    return _w_bank(low + mix * high, high, norm=norm)


def w_orthogonal(a: float, b: float | None = None) -> FilterBank:
    """Make an orthogonal bank of four taps for `torchwave.wmt` (Kwong and Tang's theorem 6).

    The filters are ``(1, a, ab, -b)`` and ``(1, a, -a/b, 1/b)``, scaled to norm 1. The lowpass gets
    the sign that keeps its sum from being negative.

    Args:
        a: The ratio of the second tap to the first.
        b: Any number but 0. The default, ``(a - 1) / (a + 1)``, makes the highpass sum to zero, as
            a wavelet's must.

    Returns:
        An orthogonal two-band bank. Its W-matrix is orthogonal except at the ends.

    Raises:
        ValueError: If ``b`` is 0, or ``a`` is 1 or -1 and ``b`` is not given.

    Examples:
        >>> bank = tw.design.w_orthogonal(3**0.5)
        >>> torch.allclose(bank.analysis[0], tw.wavelet("db2").analysis[0])
        True
    """
    a = _as_number("a", a)
    if b is None and abs(a) == 1:
        raise ValueError(f"a must not be 1 or -1 unless b is given, got {a}")
    b = (a - 1) / (a + 1) if b is None else _as_number("b", b)
    if b == 0:
        raise ValueError("b must not be 0")

    # With a and b as the tangents of two angles, the filters have norm 1 and nothing can overflow.
    (cos_a, sin_a), (cos_b, sin_b) = unit_vectors("a and b", np.array([[1, a], [1, b]]))
    low = np.array([cos_b * cos_a, cos_b * sin_a, sin_b * sin_a, -sin_b * cos_a])
    high = np.array([sin_b * cos_a, sin_b * sin_a, -cos_b * sin_a, cos_b * cos_a])

    if low.sum() < 0:
        low = -low
    if b < 0:
        high = -high
    return _w_bank(low, high, norm=False)


def _w_bank(low: Array, high: Array, *, norm: bool, name: str | None = None) -> FilterBank:
    """The bank of two filters and their duals, provided that they give a W-matrix at any size."""
    norm = as_boolean("norm", norm)

    with untraced():
        taps = np.stack([low, high])[None]
        check_pair("this pair", taps)

        # The matrix of every longer signal has the same ends as one of these, an even and an odd.
        for size in (len(low) + 4, len(low) + 5):
            check_invertible("this pair", taps, size)

        if norm:
            low, high = _normalise(low, high)
        analysis = torch.from_numpy(np.stack([low, high]))
        return FilterBank(analysis, duals(analysis), name=name)


def _normalise(low: Array, high: Array) -> tuple[Array, Array]:
    """Scale the lowpass to sum to ``sqrt(2)``, and the highpass for a determinant of size 1."""
    if abs(low.sum()) <= 1e-12 * np.abs(low).max():
        raise ValueError(
            "the lowpass sums to 0, so it cannot be scaled to sum to sqrt(2); pass "
            "norm=False, or exchange the filters"
        )

    low = low * (math.sqrt(2) / low.sum())
    high = high / np.abs(determinant_matrix(high) @ low).max()
    return low, high


def _as_filter(name: str, given: Any) -> Array:
    """Read an argument as a vector of taps, padded with a zero to an even length."""
    taps = as_array(name, given, "a vector of taps", ndims=(1,))
    if len(taps) == 0:
        raise ValueError(f"{name} must have taps, got none")
    check_length(name, len(taps))
    return np.pad(taps, (0, len(taps) % 2))


def _as_number(name: str, given: Any) -> float:
    """Read an argument as one finite float."""
    return float(as_array(name, given, "a number", ndims=(0,)))
