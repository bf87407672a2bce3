"""Orthogonal multiwavelets, as banks of stride 2r whose first r bands are lowpass."""

import math
from typing import Any

import numpy as np
import torch
from numpy.polynomial import legendre

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array, to_taps
from torchwave.banks.taps import as_taps
from torchwave.design.completion import complete
from torchwave.runtime.checks import MAX_ORDER, as_integer, as_real

_S = math.sqrt(2)
# Strang and Strela (1995), equations 19, 27 and 28, times 10. In the last, the third tap of the
# first row is printed with the wrong sign.
_GHM_SCALING = [
    [6, 8 * _S, 6, 0, 0, 0, 0, 0],
    [-1 / _S, -3, 9 / _S, 10, 9 / _S, -3, -1 / _S, 0],
]
_GHM_FAMILIES = {
    1: np.array([[-1, -3 * _S, 9, 0, -9, 3 * _S, 1, 0],
                 [1 / _S, 3, -9 / _S, 10, -9 / _S, 3, 1 / _S, 0]]),
    2: np.array([[-2, -6 * _S, 18, 20 * _S, -58, 6 * _S, 42, -20 * _S],
                 [-_S, -6, 9 * _S, 20, -23 * _S, 42, -33 * _S, 40]]) / 6,
}  # fmt: skip


def ghm(angle: float | None = None, family: int = 1) -> FilterBank:
    """The scaling functions of Geronimo, Hardin and Massopust, with Strang and Strela's wavelets.

    Args:
        angle: Rotates the two wavelets of the family into each other. ``None`` gives the bank
            ``"ghm"`` in family 1, whose first wavelet is even and second odd, and 0 in family 2.
        family: 1 or 2, the McMillan degree of the bank.

    Examples:
        >>> tw.design.ghm(0.3, family=2)
        FilterBank('ghm, family 2 at 0.3', bands=4, stride=4, length=8, multiplicity=2)
    """
    family = as_integer("family", family, 1, 2)
    if angle is None and family == 1:
        name, turn = "ghm", [[0.0, -1.0], [-1.0, 0.0]]
    else:
        angle = 0.0 if angle is None else angle
        angle = as_real("angle", angle, "a real number of radians or None")
        if not math.isfinite(angle):
            raise ValueError(f"angle must be finite, got {angle}")
        cos, sin = math.cos(angle), math.sin(angle)
        name, turn = f"ghm, family {family} at {float(angle):.6g}", [[cos, sin], [-sin, cos]]
    taps = np.r_[_GHM_SCALING, turn @ _GHM_FAMILIES[family]] / (10 * _S)
    return FilterBank(taps, name=name, multiplicity=2)


def chui_lian() -> FilterBank:
    """``"cl2"``: Chui and Lian's (1996) even and odd pair on [0, 2], of approximation order 2.

    Examples:
        >>> tw.design.chui_lian()
        FilterBank('cl2', bands=4, stride=4, length=8, multiplicity=2)
    """
    q = math.sqrt(7)
    taps = [
        [2, 2, 4, 0, 2, -2],
        [-q, -q, 0, 2, q, -q],
        [-2, -2, 4, 0, -2, 2],
        [1, 1, 0, 2 * q, -1, 1],
    ]
    return FilterBank(np.array(taps) / (4 * _S), name="cl2", multiplicity=2)


def alpert(multiplicity: int) -> FilterBank:
    """Alpert's (1993) bank, whose r scaling functions are the Legendre polynomials on [0, 1).

    Wavelet ``i`` has ``r + i`` vanishing moments, and the next is positive. No filters overlap.

    Examples:
        >>> tw.design.alpert(3)
        FilterBank('alpert3', bands=6, stride=6, length=6, multiplicity=3)
    """
    r = as_integer("multiplicity", multiplicity, 1, MAX_ORDER)
    # Row m holds the polynomial of degree m on each half, in the polynomials of that half.
    halves = np.hstack([substitution(2 * r, 0.5, k / 2)[:, :r] for k in range(2)]) / _S
    taps = np.zeros((2 * r, 2 * r))
    # Even and odd functions are orthogonal as they are, and kept apart they stay exactly so.
    for parity in range(2):
        q, triangle = np.linalg.qr(halves[parity::2, :r].T)
        left = (q * np.where(triangle.diagonal() < 0, -1, 1)).T / _S
        taps[parity::2] = np.c_[left, left * (-1.0) ** (np.arange(r) + parity)]
    return FilterBank(taps, name=f"alpert{r}", multiplicity=r)


def from_matrices(lowpass: Any, highpass: Any = None) -> FilterBank:
    """The multiwavelet ``low[n] = sum_k lowpass[k] @ v[2 n + k]``, and ``high`` likewise.

    Args:
        lowpass: Matrix taps ``[K, r, r]``, with orthonormal rows. The matrices of a two-scale
            equation ``Phi(t) = sum_k c[k] Phi(2 t - k)`` are ``sqrt(2)`` times these.
        highpass: Likewise. With ``None``, `complete` finds wavelets that make the bank orthogonal.

    Examples:
        >>> H = tw.wavelet("ghm").analysis[:2].view(2, 4, 2).transpose(0, 1)
        >>> tw.design.from_matrices(H).is_orthogonal
        True
    """
    given = {"lowpass": lowpass, **({} if highpass is None else {"highpass": highpass})}
    sides = [as_taps(name, taps) for name, taps in given.items()]
    for name, taps in zip(given, sides, strict=True):
        if taps.ndim != 3 or taps.numel() == 0 or taps.shape[1:] != sides[0].shape[-1:] * 2:
            raise ValueError(
                f"{name} must be square matrices [K, r, r], with one r for both filters; got "
                f"shape {list(taps.shape)}"
            )
    r, rows = sides[0].shape[-1], [to_taps(taps) for taps in sides]
    if highpass is None:
        return complete(rows[0], 2 * r)
    length = max(taps.shape[-1] for taps in rows)
    rows = [torch.nn.functional.pad(taps, (0, length - taps.shape[-1])) for taps in rows]
    return FilterBank(torch.cat(rows), multiplicity=r)


def legendre_values(count: int, t: Array) -> Array:
    """The orthonormal polynomials of [0, 1] at some points, ``[points, count]``."""
    return np.array(legendre.legvander(2 * t - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1))


def substitution(count: int, scale: float, shift: float) -> Array:
    """The lower triangle ``T`` with ``P_d(scale t + shift) = sum_i T[d, i] P_i(t)`` for those."""
    nodes, weights = legendre.leggauss(count)
    t = (nodes + 1) / 2
    moved = legendre_values(count, scale * t + shift)
    return np.tril(moved.T * weights / 2 @ legendre_values(count, t))
