"""The normal forms of orthogonal banks, and the square banks in those forms.

Mixing a bank's detail filters by an orthogonal matrix keeps it orthogonal. It also keeps the
lowpass and the *order*, which is the fewest vanishing moments of any detail. A *normal form* picks
one bank out of all those (Kautsky 1993, section 5):

- The *Hessenberg* form gives each detail one more leading zero than the one before.
- The *maximal* form gives each detail one more vanishing moment than the one before.
"""

from fractions import Fraction
from typing import Literal, get_args

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank, orthogonality_defect, stages_of
from torchwave.banks.orthogonal.projectors import bank_from_projectors, projectors_of
from torchwave.banks.polyphase import Array
from torchwave.design.arguments import MAX_DESIGNED_BANDS, orthogonal_blocks
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.checks import MAX_LEVELS, MAX_ORDER, as_integer

Form = Literal["hessenberg", "maximal"]


def haar(bands: int, form: Form = "hessenberg") -> FilterBank:
    """Make Haar's wavelet for any number of bands: a mean, and differences within one block.

    Args:
        bands: The number of filters, and of taps in each.
        form: ``"hessenberg"`` gives the canonical Haar matrix of Tian and Wells (2000), whose
            details each start with a negative tap. ``"maximal"`` gives the discrete orthogonal
            polynomials, so that band ``b`` has ``b`` vanishing moments.

    Returns:
        An orthogonal bank of one block. In either form, band 1 has only one vanishing moment.

    Examples:
        >>> tw.design.haar(3).analysis
        tensor([[ 0.5774,  0.5774,  0.5774],
                [-0.8165,  0.4082,  0.4082],
                [ 0.0000, -0.7071,  0.7071]], dtype=torch.float64)
    """
    bands = as_integer("bands", bands, 2, MAX_DESIGNED_BANDS)
    check_form(form)

    rows = polynomial_rows(bands, bands) if form == "maximal" else canonical_haar(bands)
    return FilterBank(rows, name=f"{bands}-band Haar, {form}")


def normal_form(bank: FilterBank, form: Form) -> FilterBank:
    """Rotate the details of an orthogonal bank among themselves, into a normal form.

    Banks that differ only by such a rotation have the same normal form. But where the tap or the
    moment that fixes a sign is zero, the form is not unique, and rounding picks one.

    Args:
        bank: An orthogonal bank with one lowpass band.
        form: In the ``"hessenberg"`` form, band ``b`` starts with ``b - 1`` zeros and then a tap
            that is not negative. In the ``"maximal"`` form of a bank whose details all have ``p``
            vanishing moments, band ``b`` has ``p + b - 1``, and its next moment is not negative.

    Returns:
        An orthogonal bank with the same lowpass and length.

    Raises:
        ValueError: If the bank is not orthogonal, has channels, or is a multiwavelet.

    Examples:
        >>> tw.design.normal_form(tw.design.haar(4), "maximal").analysis[3] * 20**0.5
        tensor([-1.0000,  3.0000, -3.0000,  1.0000], dtype=torch.float64)
    """
    check_form(form)
    blocks = orthogonal_blocks("bank", bank)
    if bank.multiplicity > 1:
        raise ValueError(f"bank must have one lowpass band, got {bank!r}")

    taps = np.concatenate(blocks, 1)
    rotation = np.eye(bank.bands)
    if form == "maximal":
        noise = max(1e-10, 10 * orthogonality_defect(bank))
        rotation[1:, 1:] = triangulating_rotation(_leading_moments(taps[1:], noise))
        taps = rotation @ taps
    else:
        rotation[1:, 1:] = triangulating_rotation(taps[1:, : bank.bands - 1])
        taps = np.triu(rotation @ taps, -1)  # The leading zeros are made exact.

    if stages_of(bank) is None:
        return FilterBank(taps)

    # The stages that the bank carries turn with it.
    projectors = rotation @ projectors_of(bank) @ rotation.T
    return bank_from_projectors(np.stack(np.hsplit(taps, len(blocks))), projectors)


def average_order(bands: int, level: int, order: int = 2) -> Fraction:
    """Count the vanishing moments of an average leaf, in the full packet tree of a bank.

    This compares banks with different numbers of bands (Kautsky 1993, section 9). The bank is in
    the maximal `normal_form`, and a leaf has the sum of the moments of the bands on its path.

    Args:
        bands: The number of filters.
        level: The depth of the tree.
        order: The fewest vanishing moments of any detail band.

    Returns:
        The exact mean over all the leaves but the approximation.

    Examples:
        >>> tw.design.average_order(4, level=3) / tw.design.average_order(2, level=6)
        Fraction(9, 8)
    """
    bands = as_integer("bands", bands, 2)
    level = as_integer("level", level, 1, MAX_LEVELS)
    order = as_integer("order", order, 1)

    # The details of one split have order, order + 1, ... moments. At each level, every band lies on
    # the paths of bands^(level - 1) leaves.
    moments_per_split = (bands - 1) * (2 * order + bands - 2) // 2
    total = level * moments_per_split * bands ** (level - 1)
    return Fraction(total, bands**level - 1)


def check_form(form: Form) -> None:
    """Refuse anything but the name of a normal form."""
    if not isinstance(form, str) or form not in get_args(Form):
        raise ValueError(f"form must be 'hessenberg' or 'maximal', got {form!r}")


def canonical_haar(bands: int) -> Array:
    """The orthogonal matrix of a constant row, then rows that set one sample against all later."""
    rows = np.triu(np.ones((bands, bands))) - np.diag(np.arange(bands - 1, 0, -1), -1)
    return np.array(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def polynomial_rows(count: int, points: int) -> Array:
    """The `orthonormal_polynomials` ``[count, points]`` as an array, for the designs in NumPy."""
    # A tensor that comes from NumPy is on the CPU, whatever the default device is.
    like = torch.from_numpy(np.zeros(0))
    return orthonormal_polynomials(count, points, like).numpy()


def triangulating_rotation(matrix: Array) -> Array:
    """The orthonormal rows ``Q`` that make ``Q @ matrix`` upper triangular.

    Their signs are such that no entry on its diagonal is negative.
    """
    basis, triangle = np.linalg.qr(matrix)
    signs = np.where(triangle.diagonal() < 0, -1, 1)
    return np.array((basis * signs).T)


def _leading_moments(details: Array, noise: float) -> Array:
    """A square matrix of the details' moments, from the first that exceeds ``noise`` in any."""
    count, length = details.shape

    # Each vanishing moment of the whole bank takes a block of taps.
    highest_order = min(length // (count + 1), MAX_ORDER)
    moments = details @ polynomial_rows(highest_order + count, length).T

    for order in range(highest_order):
        if np.abs(moments[:, order]).max() > noise:
            return moments[:, order : order + count]
    return moments[:, highest_order:]
