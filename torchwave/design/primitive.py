"""Orthogonal banks as products of primitive factors and a Haar matrix (Tian and Wells 2000).

The polyphase matrix is ``V_1(w) ... V_d(w) H``, where ``V_i(w) = I + (w - 1) v_i v_i^T`` delays
one direction by one block. ``H`` is the sum of the blocks, and ``d`` the McMillan degree.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import basis, ranks_of
from torchwave.banks.orthogonal.projectors import projectors_of, staged_bank
from torchwave.banks.polyphase import delay_spaces, multiply
from torchwave.design.arguments import (
    MOST_BANDS,
    check_size,
    haar_matrix,
    numbers,
    orthogonal_blocks,
    orthonormalised,
    unit,
)
from torchwave.design.forms import canonical_haar
from torchwave.runtime.checks import as_integer


def from_factors(vectors: Any, haar: Any = None) -> FilterBank:
    """The orthogonal bank ``V_1 ... V_d H``, which has ``d + 1`` blocks of taps.

    Args:
        vectors: ``[d, bands]``: the direction that each factor delays. Any but zero will do.
        haar: ``H``, an orthogonal matrix or a square bank; by default ``haar(bands)``. The result
            is a wavelet bank if its first row is constant and positive.

    Examples:
        >>> bank = tw.design.from_factors(torch.randn(5, 3))
        >>> bank, bank.is_orthogonal
        (FilterBank(bands=3, stride=3, length=18), True)
    """
    vectors = numbers("vectors", vectors, "[degree, bands]", 2)
    bands = as_integer("the length of each of vectors", vectors.shape[1], 2, MOST_BANDS)
    check_size(f"{len(vectors)} factors", bands, len(vectors) + 1)
    start = canonical_haar(bands) if haar is None else haar_matrix(haar, bands)
    spaces = unit("each of vectors", vectors)[::-1, :, None]
    return staged_bank(delay_spaces(start, spaces), spaces * spaces.mT)


def to_factors(bank: FilterBank) -> tuple[Tensor, Tensor]:
    """The unit ``vectors`` and the matrix ``haar`` from which `from_factors` makes this bank.

    Their signs are arbitrary, and so is the basis of neighbours that are at right angles. Taps
    that are too ill-conditioned to come back from their factors get a warning or an error.

    Examples:
        >>> vectors, haar = tw.design.to_factors(tw.wavelet("db2"))
        >>> vectors
        tensor([[0.2588, 0.9659]], dtype=torch.float64)
    """
    haar = orthogonal_blocks("bank", bank).sum(0)
    projectors = projectors_of(bank)[::-1]
    vectors = np.hstack([haar[:, :0], *map(basis, projectors, ranks_of(projectors))]).T
    return torch.from_numpy(vectors.copy()), torch.from_numpy(orthonormalised(haar))


def from_torus(angles: Any, sign: int = 1) -> FilterBank:
    """The two-band wavelet bank whose factors delay the directions ``(cos t, sin t)``.

    The angles matter modulo pi, and reach every orthogonal wavelet of their length. The Haar
    matrix is ``haar(2)``; a ``sign`` of -1 then negates the highpass, as PyWavelets has it.

    Examples:
        >>> tw.design.from_torus([7 * torch.pi / 12]).analysis[0]
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    angles = numbers("angles", angles, "a sequence of numbers", 1)
    if as_integer("sign", sign) not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, got {sign}")
    vectors = np.c_[np.cos(angles), sign * np.sin(angles)]
    return from_factors(vectors, canonical_haar(2) * [[1], [sign]])


def to_torus(bank: FilterBank) -> tuple[Tensor, int]:
    """The ``angles``, in ``[0, pi)``, and the ``sign`` from which `from_torus` makes this bank.

    They are unique, unless a block at one end of the taps is zero.

    Examples:
        >>> tw.design.to_torus(tw.wavelet("db3"))
        (tensor([1.4653, 1.9651], dtype=torch.float64), -1)
    """
    haar = orthogonal_blocks("bank", bank).sum(0)
    if bank.bands != 2:
        raise ValueError(f"bank must have two bands, got {bank!r}; to_factors takes any number")
    if np.abs(haar[0] - 0.5**0.5).max() > TOLERANCE:
        raise ValueError(
            f"bank must be a wavelet bank, whose even and odd lowpass taps each sum to 0.707107; "
            f"those of {bank!r} sum to {haar[0].round(6).tolist()}; to_factors takes any sums"
        )
    sign, (cos, sin) = 1 if haar[1, 1] > 0 else -1, to_factors(bank)[0].T
    angles = torch.atan2(sign * sin, cos) % math.pi
    return angles.masked_fill(angles > math.pi - 1e-14, 0.0), sign


def pollen_product(first: FilterBank, second: FilterBank) -> FilterBank:
    """``A H^T B``, for orthogonal banks ``A`` and ``B`` with one Haar matrix ``H``.

    Its factors are those of ``first`` and then those of ``second``, and its Haar matrix is ``H``.

    Examples:
        >>> tw.design.pollen_product(tw.wavelet("db2"), tw.wavelet("sym4"))
        FilterBank(bands=2, stride=2, length=10)
    """
    left, right = orthogonal_blocks("first", first), orthogonal_blocks("second", second)
    if (first.bands, first.multiplicity) != (second.bands, second.multiplicity):
        raise ValueError(
            f"first and second must have the same bands and multiplicity, got {first!r} and "
            f"{second!r}"
        )
    if (gap := np.abs(left.sum(0) - right.sum(0)).max()) > TOLERANCE:
        raise ValueError(
            f"first and second must have one Haar matrix, the sum of their blocks, but those of "
            f"{first!r} and {second!r} differ by {gap:.1g}; from_factors(to_factors(second)[0], "
            "to_factors(first)[1]) has the factors of second and the matrix of first"
        )
    check_size("the product", first.bands, len(left) + len(right) - 1)
    haar = orthonormalised(right.sum(0))
    # As the matrices may differ a little, the turn from one to the other is not quite none.
    turn = orthonormalised(left.sum(0)) @ haar.T
    projectors = np.r_[turn @ projectors_of(second) @ turn.T, projectors_of(first)]
    return staged_bank(multiply(left @ haar.T, right), projectors, None, first.multiplicity)


def pollen_inverse(bank: FilterBank) -> FilterBank:
    """The bank of the same length whose `pollen_product` with this one is their Haar matrix.

    Taps cannot start before zero, so that matrix is the middle block of the product.

    Examples:
        >>> bank = tw.design.kautsky(3)
        >>> product = tw.design.pollen_product(bank, tw.design.pollen_inverse(bank))
        >>> product.polyphase().square().sum((1, 2)).round(decimals=12)
        tensor([0., 3., 0.], dtype=torch.float64)
    """
    blocks = orthogonal_blocks("bank", bank)
    haar = orthonormalised(blocks.sum(0))
    # To advance a subspace is to delay its complement, and then to advance everything.
    projectors = np.eye(bank.bands) - projectors_of(bank)[::-1]
    return staged_bank(haar @ blocks[::-1].mT @ haar, projectors, None, bank.multiplicity)
