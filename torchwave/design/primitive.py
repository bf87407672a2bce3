"""Orthogonal banks as products of primitive factors and a Haar matrix (Tian and Wells 2000).

A bank's *polyphase matrix* is the polynomial in ``w`` whose coefficients are its blocks. For an
orthogonal bank it is a product ``V_1(w) ... V_d(w) H``:

- Each *primitive factor* ``V_i(w) = I + (w - 1) v_i v_i^T`` delays one direction, the unit vector
  ``v_i``, by one block.
- ``H`` is the Haar matrix, the sum of the blocks.
- The number ``d`` of factors is the *McMillan degree*.

Any vectors give an orthogonal bank, so they are free coordinates for such banks.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import canonical_basis, ranks_of
from torchwave.banks.orthogonal.projectors import bank_from_projectors, projectors_of
from torchwave.banks.polyphase import delay_spaces, multiply
from torchwave.design.arguments import (
    MAX_DESIGNED_BANDS,
    as_array,
    as_haar_matrix,
    check_size,
    nearest_orthonormal,
    orthogonal_blocks,
    unit_vectors,
)
from torchwave.design.forms import canonical_haar
from torchwave.runtime.checks import as_integer


def from_factors(vectors: Any, haar: Any = None) -> FilterBank:
    """Build an orthogonal bank from any vectors. `to_factors` finds them again.

    The bank's blocks are the coefficients of ``V_1(w) ... V_d(w) H``, where the factor
    ``V_i(w) = I + (w - 1) v_i v_i^T`` delays the direction of vector ``i`` by one block.

    Args:
        vectors: ``[d, bands]``: the direction that each factor delays. Any but zero will do.
        haar: ``H``, an orthogonal matrix or a square bank; by default ``haar(bands)``. The result
            is a wavelet bank if its first row is constant and positive.

    Returns:
        An orthogonal bank with ``(d + 1) * bands`` taps.

    Raises:
        ValueError: If a vector is zero, ``haar`` is not orthogonal, or the bank would be too large.

    Examples:
        >>> bank = tw.design.from_factors(torch.randn(5, 3))
        >>> bank, bank.is_orthogonal
        (FilterBank(bands=3, stride=3, length=18), True)
    """
    vectors = as_array("vectors", vectors, "[degree, bands]", ndims=(2,))
    bands = as_integer("the length of each of vectors", vectors.shape[1], 2, MAX_DESIGNED_BANDS)
    check_size(f"{len(vectors)} factors", bands, len(vectors) + 1)
    haar_matrix = canonical_haar(bands) if haar is None else as_haar_matrix(haar, bands)

    # Stages are listed in the order in which they act, which is from the right of the product.
    columns = unit_vectors("each of vectors", vectors)[::-1, :, None]
    return bank_from_projectors(delay_spaces(haar_matrix, columns), columns * columns.mT)


def to_factors(bank: FilterBank) -> tuple[Tensor, Tensor]:
    """Factor an orthogonal bank into the arguments from which `from_factors` makes it.

    Taps that are too ill-conditioned to come back from their factors get a warning or an error.

    Args:
        bank: An orthogonal bank with no channels.

    Returns:
        The unit ``vectors`` ``[d, bands]`` and the matrix ``haar`` ``[bands, bands]``. The vectors'
        signs are arbitrary, and so is the basis of neighbours that are at right angles.

    Raises:
        ValueError: If the bank is not orthogonal.

    Examples:
        >>> vectors, haar = tw.design.to_factors(tw.wavelet("db2"))
        >>> vectors
        tensor([[0.2588, 0.9659]], dtype=torch.float64)
    """
    haar_matrix = nearest_orthonormal(orthogonal_blocks("bank", bank).sum(0))
    projectors = projectors_of(bank)[::-1]

    # A stage that delays a subspace is one factor for each vector of a basis of that subspace.
    vectors: list[Any] = []
    for projector, rank in zip(projectors, ranks_of(projectors), strict=True):
        vectors.extend(canonical_basis(projector, rank).T)

    rows = np.reshape(vectors, (len(vectors), bank.bands))
    return torch.from_numpy(rows), torch.from_numpy(haar_matrix)


def from_torus(angles: Any, sign: int = 1) -> FilterBank:
    """Build an orthogonal two-band wavelet from any angles. `to_torus` finds them again.

    This is `from_factors` with the directions ``(cos t, sin t)`` and the matrix ``haar(2)``. The
    angles reach every orthogonal wavelet of their length.

    Args:
        angles: ``[d]``, in radians. They matter modulo pi.
        sign: 1, or -1 to negate the highpass, as PyWavelets has it.

    Returns:
        An orthogonal two-band bank with ``2 * (d + 1)`` taps.

    Examples:
        >>> tw.design.from_torus([7 * torch.pi / 12]).analysis[0]
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    angles = as_array("angles", angles, "a sequence of numbers", ndims=(1,))
    if as_integer("sign", sign) not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, got {sign}")

    # To negate the highpass is to negate the second row of the matrix and of every vector.
    vectors = np.column_stack([np.cos(angles), sign * np.sin(angles)])
    return from_factors(vectors, canonical_haar(2) * [[1], [sign]])


def to_torus(bank: FilterBank) -> tuple[Tensor, int]:
    """Find the arguments from which `from_torus` makes this bank.

    Args:
        bank: An orthogonal two-band bank whose lowpass sums to ``sqrt(2)``.

    Returns:
        The ``angles``, each in ``[0, pi)``, and the ``sign``. They are unique, unless a block at
        one end of the taps is zero.

    Raises:
        ValueError: If the bank is of any other kind.

    Examples:
        >>> tw.design.to_torus(tw.wavelet("db3"))
        (tensor([1.4653, 1.9651], dtype=torch.float64), -1)
    """
    haar_matrix = orthogonal_blocks("bank", bank).sum(0)
    if bank.bands != 2:
        raise ValueError(f"bank must have two bands, got {bank!r}; to_factors takes any number")

    lowpass_sums = haar_matrix[0]
    if np.abs(lowpass_sums - 0.5**0.5).max() > TOLERANCE:
        raise ValueError(
            f"bank must be a wavelet bank, whose even and odd lowpass taps each sum to 0.707107; "
            f"those of {bank!r} sum to {lowpass_sums.round(6).tolist()}; to_factors takes any sums"
        )

    sign = 1 if haar_matrix[1, 1] > 0 else -1
    vectors, _ = to_factors(bank)
    cos, sin = vectors.T
    angles = torch.atan2(sign * sin, cos) % math.pi

    # An angle of 0 that rounding made negative has wrapped round to pi.
    return angles.masked_fill(angles > math.pi - 1e-14, 0.0), sign


def pollen_product(first: FilterBank, second: FilterBank) -> FilterBank:
    """Join two orthogonal banks into a longer one, which has the factors of both.

    For banks ``A`` and ``B`` with one Haar matrix ``H``, Pollen's product is ``A H^T B``. Its Haar
    matrix is ``H`` again, so the product of two wavelet banks is a wavelet bank.

    Args:
        first: The bank whose vectors come first in `from_factors`.
        second: A bank with the same bands, multiplicity and Haar matrix.

    Returns:
        An orthogonal bank, with one block fewer than the two have together.

    Raises:
        ValueError: If the banks are not orthogonal, or do not match.

    Examples:
        >>> tw.design.pollen_product(tw.wavelet("db2"), tw.wavelet("sym4"))
        FilterBank(bands=2, stride=2, length=10)
    """
    first_blocks = orthogonal_blocks("first", first)
    second_blocks = orthogonal_blocks("second", second)
    if (first.bands, first.multiplicity) != (second.bands, second.multiplicity):
        raise ValueError(
            f"first and second must have the same bands and multiplicity, got {first!r} and "
            f"{second!r}"
        )

    difference = np.abs(first_blocks.sum(0) - second_blocks.sum(0)).max()
    if difference > TOLERANCE:
        raise ValueError(
            f"first and second must have one Haar matrix, the sum of their blocks, but those of "
            f"{first!r} and {second!r} differ by {difference:.1g}; "
            "from_factors(to_factors(second)[0], to_factors(first)[1]) has the factors of second "
            "and the matrix of first"
        )
    check_size("the product", first.bands, len(first_blocks) + len(second_blocks) - 1)

    first_haar = nearest_orthonormal(first_blocks.sum(0))
    second_haar = nearest_orthonormal(second_blocks.sum(0))
    blocks = multiply(first_blocks @ second_haar.T, second_blocks)

    # The two Haar matrices may differ a little. The product has that of the first bank, so the
    # stages of the second are turned by the difference.
    rotation = first_haar @ second_haar.T
    second_projectors = rotation @ projectors_of(second) @ rotation.T
    projectors = np.concatenate([second_projectors, projectors_of(first)])
    return bank_from_projectors(blocks, projectors, multiplicity=first.multiplicity)


def pollen_inverse(bank: FilterBank) -> FilterBank:
    """Find the bank whose `pollen_product` with this one is just their Haar matrix.

    Taps cannot start before zero, so that matrix is the middle block of the product, and its other
    blocks are zero.

    Args:
        bank: An orthogonal bank with no channels.

    Returns:
        An orthogonal bank with the same length and Haar matrix.

    Raises:
        ValueError: If the bank is not orthogonal.

    Examples:
        >>> bank = tw.design.kautsky(3)
        >>> product = tw.design.pollen_product(bank, tw.design.pollen_inverse(bank))
        >>> product.polyphase().square().sum((1, 2)).round(decimals=12)
        tensor([0., 3., 0.], dtype=torch.float64)
    """
    blocks = orthogonal_blocks("bank", bank)
    haar_matrix = nearest_orthonormal(blocks.sum(0))
    inverse_blocks = haar_matrix @ blocks[::-1].mT @ haar_matrix

    # To advance a subspace is to delay its complement, and then to advance everything.
    projectors = np.eye(bank.bands) - projectors_of(bank)[::-1]
    return bank_from_projectors(inverse_blocks, projectors, multiplicity=bank.multiplicity)
