"""Pairs of filters for `torchwave.wmt`, by the theorems of Kwong and Tang (1994, section 6)."""

import math
from typing import Any

import numpy as np
import torch

from torchwave.banks import w_matrix as pairs
from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array
from torchwave.design.arguments import numbers, unit
from torchwave.runtime.checks import as_boolean
from torchwave.runtime.tracing import untraced

# Their equations 3.3, 3.9 (whose highpass is misprinted there), and 3.6 with 3.7.
PUBLISHED = {
    "qs": ((-1, 3, 3, -1), (-1, 3, -3, 1)),
    "kt3": ((-1, 2, 1), (-1, 2, -1)),
    "kt6": ((1, -5, 20 / 3, 20 / 3, -5, 1), (-1, 5, -10, 10, -5, 1)),
}


def w_pair(
    lowpass: Any, highpass: Any, *, norm: bool = True, name: str | None = None
) -> FilterBank:
    """The bank that analyses with two filters and synthesises with their duals.

    It raises a ``ValueError``, with the reason, if the filters give no W-matrix.

    Args:
        lowpass: Its taps. An odd number of them gets a trailing zero.
        highpass: As many taps.
        norm: Scales the lowpass to sum to ``sqrt(2)``, and the highpass by the positive factor
            that makes the polyphase determinant 1 or -1.
        name: A label for messages and files.

    Examples:
        >>> bank = tw.design.w_pair([-1, 3, 3, -1], [-1, 3, -3, 1], norm=False)
        >>> (16 * bank.synthesis).tolist()
        [[1.0, 3.0, 3.0, 1.0], [1.0, 3.0, -3.0, -1.0]]
    """
    low, high = _filter("lowpass", lowpass), _filter("highpass", highpass)
    if len(low) != len(high):
        raise ValueError(
            f"lowpass and highpass must have one length, got {len(lowpass)} and {len(highpass)} "
            "taps; pad the shorter with zeros"
        )
    return _bank(low, high, as_boolean("norm", norm), name)


def w_four_taps(highpass: Any, a: float = 1, b: float = -1, *, norm: bool = True) -> FilterBank:
    """The pair of the highpass ``(A, B, C, D)`` and the lowpass ``(aA, aB, bC, bD)``: Theorem 3.

    It needs ``a != b`` and ``AD != BC``. ``norm`` is as in `w_pair`.

    Examples:
        >>> tw.design.w_four_taps([-1, 3, -3, 1], norm=False).analysis[0].tolist()
        [-1.0, 3.0, 3.0, -1.0]
    """
    high, factors = _filter("highpass", highpass), [_number("a", a), _number("b", b)]
    if len(high) != 4:
        raise ValueError(f"highpass must have 4 taps, got {len(highpass)}; see w_from_highpass")
    if factors[0] == factors[1]:
        raise ValueError(f"a and b must differ, or the two filters are alike; both are {a}")
    return _bank(np.repeat(factors, 2) * high, high, as_boolean("norm", norm))


def w_from_highpass(highpass: Any, mix: float = 0, *, norm: bool = True) -> FilterBank:
    """The pair of a highpass and a lowpass that fits it: Theorems 4 and 5.

    All that fit are multiples of ``g + mix * highpass``, where ``g`` is orthogonal to the highpass
    and makes the determinant 1. If the highpass is antisymmetric, ``g`` is symmetric. ``norm`` is
    as in `w_pair`.

    Examples:
        >>> 16 * tw.design.w_from_highpass([-1, 3, -3, 1], norm=False).analysis[0]
        tensor([-1.0000,  3.0000,  3.0000, -1.0000], dtype=torch.float64)
    """
    high, mix = _filter("highpass", highpass), _number("mix", mix)
    middle = np.arange(len(high) - 1) == len(high) // 2 - 1
    low, _, rank, _ = np.linalg.lstsq(pairs.determinant_of(high), middle * 1.0, rcond=1e-12)
    if rank < len(middle):
        raise ValueError(
            f"highpass={high.tolist()!s:.80} gives no W-matrix: its even and its odd taps, as "
            "polynomials, must have no root in common, nor may both begin or both end with 0"
        )
    return _bank(low + mix * high, high, as_boolean("norm", norm))


def w_orthogonal(a: float, b: float | None = None) -> FilterBank:
    """The orthogonal pair along ``(1, a, ab, -b)`` and ``(1, a, -a/b, 1/b)``: Theorem 6.

    By default ``b = (a - 1) / (a + 1)``, which makes it a wavelet bank. The lowpass gets the sign
    that keeps its sum from being negative. The W-matrix is orthogonal except at its ends.

    Examples:
        >>> bank = tw.design.w_orthogonal(3**0.5)
        >>> torch.allclose(bank.analysis[0], tw.wavelet("db2").analysis[0])
        True
    """
    a = _number("a", a)
    if b is None and abs(a) == 1:
        raise ValueError(f"a must not be 1 or -1 unless b is given, got {a}")
    b = (a - 1) / (a + 1) if b is None else _number("b", b)
    if b == 0:
        raise ValueError("b must not be 0")
    (cos, sin), (near, far) = unit("a and b", np.array([[1, a], [1, b]]))
    low = np.array([near * cos, near * sin, far * sin, -far * cos])
    high = np.array([far * cos, far * sin, -near * sin, near * cos]) * math.copysign(1, b)
    return _bank(-low if low.sum() < 0 else low, high, norm=False)


def _bank(low: Array, high: Array, norm: bool, name: str | None = None) -> FilterBank:
    with untraced():
        what, taps = "this pair", np.stack([low, high])[None]
        pairs.check_pair(what, taps)
        for size in (len(low) + 4, len(low) + 5):  # All longer signals have the ends of one.
            pairs.checked_gain(what, taps, size)
        if norm:
            if abs(low.sum()) <= 1e-12 * np.abs(low).max():
                raise ValueError(
                    "the lowpass sums to 0, so it cannot be scaled to sum to sqrt(2); pass "
                    "norm=False, or exchange the filters"
                )
            low = low * (math.sqrt(2) / low.sum())
            high = high / np.abs(pairs.determinant_of(high) @ low).max()
        analysis = torch.from_numpy(np.stack([low, high]))
        return FilterBank(analysis, pairs.duals(analysis), name=name)


def _filter(name: str, given: Any) -> Array:
    taps = numbers(name, given, "a vector of taps", 1)
    if len(taps) == 0:
        raise ValueError(f"{name} must have taps, got none")
    pairs.check_length(name, len(taps))
    return np.pad(taps, (0, len(taps) % 2))


def _number(name: str, given: Any) -> float:
    return float(numbers(name, given, "a number", 0))
