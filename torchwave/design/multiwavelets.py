"""Orthogonal multiwavelets: wavelets with several scaling functions.

With r scaling functions, a wavelet can be short, symmetric and orthogonal at once, which with one
only Haar's is. Its filters take sequences of r-vectors, and their taps are r x r matrices. With
the vectors interleaved, that is an ordinary bank of stride 2r, whose first r bands are lowpass.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array, to_taps
from torchwave.banks.taps import as_taps
from torchwave.design.completion import complete
from torchwave.design.forms import triangulating_rotation
from torchwave.design.legendre import substitution_matrix
from torchwave.runtime.checks import MAX_ORDER, as_integer, as_real

_ROOT2 = math.sqrt(2)

# The tables are equations 19, 27 and 28 of Strang and Strela (1995), times 10. In the last, the
# third tap of the first row is printed there with the wrong sign.
_GHM_SCALING = np.array(
    [
        [6, 8 * _ROOT2, 6, 0, 0, 0, 0, 0],
        [-1 / _ROOT2, -3, 9 / _ROOT2, 10, 9 / _ROOT2, -3, -1 / _ROOT2, 0],
    ]
)
_GHM_WAVELETS_BY_FAMILY = {
    1: np.array([[-1, -3 * _ROOT2, 9, 0, -9, 3 * _ROOT2, 1, 0],
                 [1 / _ROOT2, 3, -9 / _ROOT2, 10, -9 / _ROOT2, 3, 1 / _ROOT2, 0]]),
    2: np.array([[-2, -6 * _ROOT2, 18, 20 * _ROOT2, -58, 6 * _ROOT2, 42, -20 * _ROOT2],
                 [-_ROOT2, -6, 9 * _ROOT2, 20, -23 * _ROOT2, 42, -33 * _ROOT2, 40]]) / 6,
}  # fmt: skip


def ghm(angle: float | None = None, family: int = 1) -> FilterBank:
    """Make the multiwavelet of Geronimo, Hardin and Massopust, with Strang and Strela's wavelets.

    Its two scaling functions are symmetric and continuous, and reproduce straight lines. The
    arguments choose among the pairs of wavelets that go with them.

    Args:
        angle: Rotates the two wavelets of the family into each other, in radians. In family 1,
            ``None`` gives the bank ``"ghm"``, whose first wavelet is even and second odd. In
            family 2 it means 0.
        family: 1 or 2: the number of delays that the bank needs, which is its McMillan degree.

    Returns:
        An orthogonal bank of multiplicity 2, with four bands of eight taps.

    Examples:
        >>> tw.design.ghm(0.3, family=2)
        FilterBank('ghm, family 2 at 0.3', bands=4, stride=4, length=8, multiplicity=2)
    """
    family = as_integer("family", family, 1, 2)

    if angle is None and family == 1:
        name = "ghm"
        mixing = np.array([[0.0, -1.0], [-1.0, 0.0]])
    else:
        angle = _as_ghm_angle(angle)
        name = f"ghm, family {family} at {angle:.6g}"
        cos, sin = math.cos(angle), math.sin(angle)
        mixing = np.array([[cos, sin], [-sin, cos]])

    wavelets = mixing @ _GHM_WAVELETS_BY_FAMILY[family]
    taps = np.concatenate([_GHM_SCALING, wavelets]) / (10 * _ROOT2)
    return FilterBank(taps, name=name, multiplicity=2)


def chui_lian() -> FilterBank:
    """Make Chui and Lian's (1996) multiwavelet, with an even and an odd scaling function on [0, 2].

    The scaling functions reproduce straight lines.

    Returns:
        The orthogonal bank ``"cl2"``, of multiplicity 2.

    Examples:
        >>> tw.design.chui_lian()
        FilterBank('cl2', bands=4, stride=4, length=8, multiplicity=2)
    """
    root7 = math.sqrt(7)
    taps = [
        [2, 2, 4, 0, 2, -2],
        [-root7, -root7, 0, 2, root7, -root7],
        [-2, -2, 4, 0, -2, 2],
        [1, 1, 0, 2 * root7, -1, 1],
    ]
    return FilterBank(np.array(taps) / (4 * _ROOT2), name="cl2", multiplicity=2)


def alpert(multiplicity: int) -> FilterBank:
    """Design Alpert's (1993) multiwavelet, which approximates a signal by pieces of polynomials.

    The scaling functions are the Legendre polynomials on [0, 1), so no filters overlap.

    Args:
        multiplicity: The number ``r`` of scaling functions. One gives Haar's wavelet.

    Returns:
        An orthogonal bank with ``2 r`` bands of ``2 r`` taps. Wavelet ``i`` has ``r + i`` vanishing
        moments, and its next moment is positive.

    Examples:
        >>> tw.design.alpert(3)
        FilterBank('alpert3', bands=6, stride=6, length=6, multiplicity=3)
    """
    r = as_integer("multiplicity", multiplicity, 1, MAX_ORDER)

    # Row m projects the polynomial of degree m onto the r polynomials of the interval's left half.
    left_halves: Array = substitution_matrix(2 * r, scale=0.5, shift=0.0)[:, :r] / _ROOT2

    # The filters are those projections, orthonormalised by increasing degree. Even and odd
    # functions are orthogonal as they are, and treated apart they stay exactly so. The right half
    # of each is the mirror image of the left.
    taps = np.zeros((2 * r, 2 * r))
    for parity in range(2):
        left = triangulating_rotation(left_halves[parity::2].T) / _ROOT2
        right = left * (-1.0) ** (np.arange(r) + parity)
        taps[parity::2] = np.hstack([left, right])

    return FilterBank(taps, name=f"alpert{r}", multiplicity=r)


def from_matrices(lowpass: Any, highpass: Any = None) -> FilterBank:
    """Make a multiwavelet from matrix taps, as papers print them.

    On a sequence ``v`` of r-vectors, the bank computes ``low[n] = sum_k lowpass[k] @ v[2 n + k]``,
    and ``high`` likewise.

    Args:
        lowpass: Matrix taps ``[K, r, r]``, with orthonormal rows. The matrices of a two-scale
            equation ``Phi(t) = sum_k c[k] Phi(2 t - k)`` are ``sqrt(2)`` times these.
        highpass: The wavelets' matrix taps, of which there may be another number. With ``None``,
            `complete` finds wavelets that make the bank orthogonal.

    Returns:
        A bank of multiplicity ``r``, with ``2 r`` bands. If ``highpass`` is given, it is
        differentiable in the taps.

    Raises:
        ValueError: If the taps are not square matrices of one size, or cannot be completed.

    Examples:
        >>> H = tw.wavelet("ghm").analysis[:2].view(2, 4, 2).transpose(0, 1)
        >>> tw.design.from_matrices(H).is_orthogonal
        True
    """
    filters = {"lowpass": as_taps("lowpass", lowpass)}
    if highpass is not None:
        filters["highpass"] = as_taps("highpass", highpass)
    r = _common_multiplicity(filters)

    rows = [to_taps(matrices) for matrices in filters.values()]
    if highpass is None:
        return complete(rows[0], 2 * r)

    length = max(taps.shape[-1] for taps in rows)
    rows = [torch.nn.functional.pad(taps, (0, length - taps.shape[-1])) for taps in rows]
    return FilterBank(torch.cat(rows), multiplicity=r)


def _as_ghm_angle(angle: float | None) -> float:
    """Return the argument ``angle`` as a finite float, which is 0 for ``None``."""
    if angle is None:
        return 0.0

    angle = as_real("angle", angle, "a real number of radians or None")
    if not math.isfinite(angle):
        raise ValueError(f"angle must be finite, got {angle}")
    return angle


def _common_multiplicity(filters: dict[str, Tensor]) -> int:
    """The size r of the lowpass's matrices, provided that every filter is ``[K, r, r]``."""
    lowpass = filters["lowpass"]
    for name, taps in filters.items():
        is_square = taps.ndim == 3 and taps.shape[1] == taps.shape[2] == lowpass.shape[-1]
        if not is_square or taps.numel() == 0:
            raise ValueError(
                f"{name} must be square matrices [K, r, r], with one r for both filters; got "
                f"shape {list(taps.shape)}"
            )
    return lowpass.shape[-1]
