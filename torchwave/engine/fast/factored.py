"""Tian and Wells' transform (2000, theorem 4.2): ``O(M)`` a block for each primitive factor.

An orthogonal bank is a product of *primitive factors*, each given by a unit vector ``v``. A factor
adds ``v v^T (u[n + 1] - u[n])`` to each block ``u[n]``. A *stage* is some factors that act at once.
After the last stage, one orthogonal matrix, the sum of the bank's blocks, makes the coefficients.

The factors see only the blocks' components along their vectors. So they run on those few numbers,
and the blocks are updated once for all of them.

The weights are the vectors ``[degree, M]``, stage after stage, and then the matrix, unless it is
the DCT, which takes ``O(M log M)``, or the canonical Haar matrix, which takes ``O(M)``.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal.householder import balanced_ranks
from torchwave.engine.form import FACTORED_DCT, FACTORED_HAAR, Axis
from torchwave.numerics.dct import dct


class _Factors(NamedTuple):
    """The primitive factors of a bank."""

    vectors: Tensor  # [channels, degree, M]

    # For each stage, the inner products of all later vectors with its own: [channels, later, rank].
    # They say how the stage changes the components that the later stages see.
    couplings: list[Tensor]


def analysis(blocks: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Coefficients ``[..., n, M]`` from blocks ``[..., n + length / M - 1, M]``."""
    factors = _read_factors(weights, axis, like=blocks)
    if factors.couplings:
        blocks = _apply_factors(blocks, factors)

    if axis.algorithm == FACTORED_DCT:
        return dct(blocks, 2)
    if axis.algorithm == FACTORED_HAAR:
        return _haar(blocks)
    return _product(blocks, _read_matrix(weights, axis, like=blocks).mT)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Blocks ``[..., n + length / M - 1, M]`` from coefficients: the transpose of `analysis`."""
    if axis.algorithm == FACTORED_DCT:
        blocks = dct(y, 3)
    elif axis.algorithm == FACTORED_HAAR:
        blocks = _inverse_haar(y)
    else:
        blocks = _product(y, _read_matrix(weights, axis, like=y))

    factors = _read_factors(weights, axis, like=blocks)
    if factors.couplings:
        blocks = _apply_transposed_factors(blocks, factors)
    return blocks


def _apply_factors(blocks: Tensor, factors: _Factors) -> Tensor:
    """Take blocks through all the stages, each of which leaves one block fewer."""
    vectors, couplings = factors
    count = blocks.shape[-2] - len(couplings)

    # The components `[..., vectors, blocks]` along the vectors of the stages that are yet to run.
    components = _product(blocks, vectors.mT).mT
    changes = []
    for coupling in couplings:
        rank = coupling.shape[-1]
        change = components[..., :rank, 1:] - components[..., :rank, :-1]
        components = components[..., rank:, :-1] + coupling @ change
        changes.append(change[..., :count])

    return _product(torch.cat(changes, -2).mT, vectors) + blocks[..., :count, :]


def _apply_transposed_factors(blocks: Tensor, factors: _Factors) -> Tensor:
    """The transpose of `_apply_factors`: its steps backwards, each of which adds one block."""
    vectors, couplings = factors
    ranks = [coupling.shape[-1] for coupling in couplings]
    changes = _product(blocks, vectors.mT).mT.split(ranks, -2)

    components = changes[0][..., :0, :]  # No vectors come after the last stage.
    for done, (change, coupling) in enumerate(zip(changes[::-1], couplings[::-1], strict=True)):
        change = pad(change, (0, done)) + coupling.mT @ components
        own_components = pad(change, (1, 0)) - pad(change, (0, 1))
        components = torch.cat([own_components, pad(components, (0, 1))], -2)

    return _product(components.mT, vectors) + pad(blocks, (0, 0, 0, len(couplings)))


def _read_factors(weights: Tensor, axis: Axis, like: Tensor) -> _Factors:
    """The factors in the weights, in the dtype of ``like``."""
    numbers = weights[:, : axis.degree * axis.bands]
    vectors = numbers.reshape(len(weights), axis.degree, axis.bands)
    inner_products = (vectors @ vectors.mT).to(like.dtype)

    stages = axis.length // axis.stride - 1
    couplings = []
    start = 0
    for rank in balanced_ranks(axis.degree, stages):
        couplings.append(inner_products[:, start + rank :, start : start + rank])
        start += rank
    return _Factors(vectors.to(like.dtype), couplings)


def _read_matrix(weights: Tensor, axis: Axis, like: Tensor) -> Tensor:
    """The orthogonal matrix ``[channels, M, M]`` in the weights, in the dtype of ``like``."""
    numbers = weights.narrow(1, axis.degree * axis.bands, axis.bands**2)
    return numbers.reshape(-1, axis.bands, axis.bands).to(like.dtype)


def _product(blocks: Tensor, matrices: Tensor) -> Tensor:
    """Multiply the blocks of each channel by its matrix."""
    if len(matrices) == 1:  # One large product is faster than a batch of small ones.
        return blocks @ matrices[0]
    return blocks @ matrices


def _haar(blocks: Tensor) -> Tensor:
    """Apply the canonical Haar matrix (lemma 4.2).

    Row 0 sums a block. Row ``b`` compares sample ``b - 1`` with all those after it.
    """
    counts, gains = _haar_rows(blocks)
    sums_to_end = blocks.flip(-1).cumsum(-1).flip(-1)
    previous = pad(blocks[..., :-1], (1, 0))
    return torch.addcmul(sums_to_end, previous, counts, value=-1) * gains


def _inverse_haar(y: Tensor) -> Tensor:
    """The inverse of `_haar`, which is its transpose."""
    counts, gains = _haar_rows(y)
    scaled = y * gains
    return scaled.cumsum(-1) - pad(scaled[..., 1:] * counts[1:], (0, 1))


def _haar_rows(like: Tensor) -> tuple[Tensor, Tensor]:
    """For each row of the Haar matrix: its number of ones, and the gain that gives it length 1."""
    size = like.shape[-1]
    counts = torch.arange(size, 0, -1, dtype=like.dtype, device=like.device)
    squared_lengths = torch.where(counts == size, counts, counts * (counts + 1))
    return counts, squared_lengths.rsqrt()
