"""Tian and Wells' transform (2000, theorem 4.2): ``O(M)`` a block for each primitive factor.

A factor adds ``v v^T (u[n + 1] - u[n])`` to each block ``u[n]``, and one orthogonal matrix, the sum
of the bank's blocks, ends the step. The factors see only the blocks' components along their
vectors. So they run on those few numbers, and the blocks are updated once for all of them.

The weights are the vectors ``[degree, M]``, stage after stage, and then the matrix unless it is the
DCT, which takes ``O(M log M)``, or the canonical Haar matrix, which takes ``O(M)``.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal.householder import balanced
from torchwave.engine.form import FACTORED_DCT, FACTORED_HAAR, Axis
from torchwave.numerics.dct import dct


def analysis(blocks: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Coefficients ``[..., n, M]`` from blocks ``[..., n + length / M - 1, M]``."""
    vectors, couplings = _factors(weights, axis, blocks)
    if couplings:
        count = blocks.shape[-2] - len(couplings)
        along, moves = _product(blocks, vectors.mT).mT, []
        for coupling in couplings:
            rank = coupling.shape[-1]
            move = along[..., :rank, 1:] - along[..., :rank, :-1]
            along = along[..., rank:, :-1] + coupling @ move
            moves.append(move[..., :count])
        blocks = _product(torch.cat(moves, -2).mT, vectors) + blocks[..., :count, :]
    if axis.algorithm == FACTORED_DCT:
        return dct(blocks, 2)
    if axis.algorithm == FACTORED_HAAR:
        return _haar(blocks)
    return _product(blocks, _matrix(weights, axis, blocks).mT)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `analysis`."""
    if axis.algorithm == FACTORED_DCT:
        blocks = dct(y, 3)
    elif axis.algorithm == FACTORED_HAAR:
        blocks = _inverse_haar(y)
    else:
        blocks = _product(y, _matrix(weights, axis, y))
    vectors, couplings = _factors(weights, axis, blocks)
    if not couplings:
        return blocks
    moves = _product(blocks, vectors.mT).mT.split([x.shape[-1] for x in couplings], -2)
    along = moves[0][..., :0, :]
    for done, (move, coupling) in enumerate(zip(moves[::-1], couplings[::-1], strict=True)):
        move = pad(move, (0, done)) + coupling.mT @ along
        along = torch.cat([pad(move, (1, 0)) - pad(move, (0, 1)), pad(along, (0, 1))], -2)
    return _product(along.mT, vectors) + pad(blocks, (0, 0, 0, len(couplings)))


def _factors(weights: Tensor, axis: Axis, like: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The vectors, and for each stage the components of its own along the later stages'."""
    vectors = weights[:, : axis.degree * axis.bands].reshape(len(weights), axis.degree, axis.bands)
    products, couplings, start = (vectors @ vectors.mT).to(like.dtype), [], 0
    for rank in balanced(axis.degree, axis.length // axis.stride - 1):
        couplings.append(products[:, start + rank :, start : start + rank])
        start += rank
    return vectors.to(like.dtype), couplings


def _matrix(weights: Tensor, axis: Axis, like: Tensor) -> Tensor:
    numbers = weights.narrow(1, axis.degree * axis.bands, axis.bands**2)
    return numbers.reshape(-1, axis.bands, axis.bands).to(like.dtype)


def _product(blocks: Tensor, matrices: Tensor) -> Tensor:
    """A matrix that all channels share makes one large product, and not a batch of small ones."""
    return blocks @ (matrices[0] if len(matrices) == 1 else matrices)


def _haar(blocks: Tensor) -> Tensor:
    """Lemma 4.2: row ``b`` compares sample ``b - 1`` with all those after it."""
    counts, gains = _haar_rows(blocks)
    sums = blocks.flip(-1).cumsum(-1).flip(-1)
    return torch.addcmul(sums, pad(blocks[..., :-1], (1, 0)), counts, value=-1) * gains


def _inverse_haar(y: Tensor) -> Tensor:
    counts, gains = _haar_rows(y)
    y = y * gains
    return y.cumsum(-1) - pad(y[..., 1:] * counts[1:], (0, 1))


def _haar_rows(like: Tensor) -> tuple[Tensor, Tensor]:
    """The number of ones in each row, and the factor that gives it unit length."""
    size = like.shape[-1]
    counts = torch.arange(size, 0, -1, dtype=like.dtype, device=like.device)
    return counts, torch.where(counts == size, counts, counts * (counts + 1)).rsqrt()
