"""Orthogonal matrices as products of Householder reflections, for learning near a given start.

Reflection i is about a vector that has zeros before place i, a 1 there, and free *weights* after
it. A matrix of size n has ``n (n - 1) / 2`` weights. At zero the matrix is the identity, and each
weight turns a plane of its own, so that gradient descent can leave in every direction. The angles
of `rotations` cannot do that: at zero they turn only neighbouring axes.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad


def orthogonal_matrix(weights: Tensor, size: int) -> Tensor:
    """The matrix ``[..., size, size]`` of ``[..., size * (size - 1) / 2]`` weights."""
    identity = torch.eye(size, dtype=weights.dtype, device=weights.device)
    tails = weights.split(list(range(size - 1, -1, -1)), -1)
    vectors = identity + torch.stack([pad(tail, (i + 1, 0)) for i, tail in enumerate(tails)], -2)
    scaled = 2 * vectors / vectors.square().sum(-1, keepdim=True)

    # At zero each reflection negates its own axis, so the product begins by negating them all.
    matrix = -identity
    for vector, scaled_vector in zip(vectors.split(1, -2), scaled.split(1, -2), strict=True):
        matrix = matrix - (matrix @ vector.mT) * scaled_vector
    return matrix


def weights_of(matrix: Tensor) -> Tensor:
    """The weights that give the columns of an orthogonal matrix, each but for its sign."""
    # The QR decomposition is made of just these reflections, and stores them below its diagonal.
    packed, _ = torch.geqrf(matrix)
    return torch.cat([packed[..., i + 1 :, i] for i in range(matrix.shape[-1])], -1)
