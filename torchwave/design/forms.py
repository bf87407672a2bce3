"""The normal forms of banks that differ by a rotation of their details (Kautsky 1993, section 5).

Such banks have the same lowpass and the same order: the fewest vanishing moments of any detail.
"""

from fractions import Fraction
from typing import Literal, get_args

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank, orthogonality_defect, stages_of
from torchwave.banks.orthogonal.projectors import projectors_of, staged_bank
from torchwave.banks.polyphase import Array
from torchwave.design.arguments import MOST_BANDS, orthogonal_blocks
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.checks import MAX_LEVELS, MAX_ORDER, as_integer

Form = Literal["hessenberg", "maximal"]


def haar(bands: int, form: Form = "hessenberg") -> FilterBank:
    """A square wavelet bank, with as many taps as bands. All such banks have order 1.

    The Hessenberg one is the canonical Haar matrix of Tian and Wells (2000), whose details start
    with a negative tap. The maximal one holds the discrete orthogonal polynomials, so that band
    ``b`` has ``b`` vanishing moments.

    Examples:
        >>> tw.design.haar(3).analysis
        tensor([[ 0.5774,  0.5774,  0.5774],
                [-0.8165,  0.4082,  0.4082],
                [ 0.0000, -0.7071,  0.7071]], dtype=torch.float64)
    """
    bands = as_integer("bands", bands, 2, MOST_BANDS)
    rows = polynomials(bands, bands) if checked_form(form) == "maximal" else canonical_haar(bands)
    return FilterBank(rows, name=f"{bands}-band Haar, {form}")


def normal_form(bank: FilterBank, form: Form) -> FilterBank:
    """An orthogonal bank with its details rotated among themselves into a normal form.

    In the ``"hessenberg"`` form, band ``b`` starts with ``b - 1`` zeros and then a tap that is not
    negative. In the ``"maximal"`` form of a bank of order ``p``, band ``b`` has ``p + b - 1``
    vanishing moments and the next is not negative. Where that tap or moment is zero the form is
    not unique, and rounding picks one.

    Examples:
        >>> tw.design.normal_form(tw.design.haar(4), "maximal").analysis[3] * 20**0.5
        tensor([-1.0000,  3.0000, -3.0000,  1.0000], dtype=torch.float64)
    """
    form, blocks = checked_form(form), orthogonal_blocks("bank", bank)
    if bank.multiplicity > 1:
        raise ValueError(f"bank must have one lowpass band, got {bank!r}")
    taps, turn = np.concatenate(blocks, 1), np.eye(bank.bands)
    if form == "maximal":
        zero = max(1e-10, 10 * orthogonality_defect(bank))
        turn[1:, 1:] = _triangulating(_leading_moments(taps[1:], zero))
        taps = turn @ taps
    else:
        turn[1:, 1:] = _triangulating(taps[1:, : bank.bands - 1])
        taps = np.triu(turn @ taps, -1)
    if stages_of(bank) is None:
        return FilterBank(taps)
    return staged_bank(np.stack(np.hsplit(taps, len(blocks))), turn @ projectors_of(bank) @ turn.T)


def average_order(bands: int, level: int, order: int = 2) -> Fraction:
    """The mean number of vanishing moments in a full packet tree of a bank in maximal form.

    A leaf has the sum of those of the bands on its path. The mean is over all leaves at ``level``
    but the approximation (Kautsky 1993, section 9).

    Examples:
        >>> tw.design.average_order(4, level=3) / tw.design.average_order(2, level=6)
        Fraction(9, 8)
    """
    bands, level = as_integer("bands", bands, 2), as_integer("level", level, 1, MAX_LEVELS)
    order = as_integer("order", order, 1)
    per_split = (bands - 1) * (2 * order + bands - 2) // 2
    return Fraction(level * per_split * bands ** (level - 1), bands**level - 1)


def canonical_haar(bands: int) -> Array:
    """Ones, and then rows that each set one sample against all later ones."""
    rows = np.triu(np.ones((bands, bands))) - np.diag(np.arange(bands - 1, 0, -1), -1)
    return np.array(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def polynomials(count: int, points: int) -> Array:
    """Orthonormal polynomials ``[count, points]``, with positive leading coefficients."""
    return orthonormal_polynomials(count, points, torch.from_numpy(np.zeros(0))).numpy()


def checked_form(form: Form) -> Form:
    """``form``, provided that it names one."""
    if not isinstance(form, str) or form not in get_args(Form):
        raise ValueError(f"form must be 'hessenberg' or 'maximal', got {form!r}")
    return form


def _leading_moments(details: Array, zero: float) -> Array:
    """As many moments as there are details, from the first that does not vanish in all of them."""
    count, length = details.shape
    highest = min(length // (count + 1), MAX_ORDER)  # Each moment takes a block of taps.
    moments = details @ polynomials(highest + count, length).T
    order = next((m for m in range(highest) if np.abs(moments[:, m]).max() > zero), highest)
    return moments[:, order : order + count]


def _triangulating(matrix: Array) -> Array:
    """The orthogonal matrix that makes this one upper triangular, with no negative diagonal."""
    q, r = np.linalg.qr(matrix)
    return np.array((q * np.where(r.diagonal() < 0, -1, 1)).T)
