"""A bank of multiplicity r, seen as a filter of sequences of vectors.

A *multiwavelet* has r lowpass bands, so that its approximation is a sequence of r-vectors. The next
level filters that sequence with taps that are r by r matrices. A `FilterBank` holds the same thing
as scalar taps, which take r successive samples for one vector.

For such a bank, the smoothest input is in general no constant signal, but a repeated vector of its
own. This file finds that vector, and the rotations that take a constant signal to it.
"""

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import to_blocks
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.tracing import shape_of


def dilation_of(bank: FilterBank) -> int:
    """The stride counted in vectors, provided that the bank is made of whole ones."""
    multiplicity = bank.multiplicity
    has_whole_vectors = bank.stride % multiplicity == 0 and bank.bands % multiplicity == 0
    if not has_whole_vectors or min(bank.stride, bank.bands) < 2 * multiplicity:
        raise ValueError(
            f"a multiwavelet's bands and stride must be multiples of its multiplicity, and at "
            f"least twice it; got {bank!r}"
        )
    return bank.stride // multiplicity


def constant_vector(bank: FilterBank) -> Tensor:
    """The unit vector ``[channels, r]`` that plays the part of a constant, with a gradient.

    A sequence of it keeps its direction in the lowpass, and leaves no detail; it is the integral
    of the scaling functions. If the bank has no such vector, this is the nearest thing to one.
    """
    multiplicity = bank.multiplicity
    taps = bank.analysis.reshape(-1, bank.bands, bank.length)

    # The sum of the matrix taps is what the bank does to a repeated vector. Ours is to come back in
    # the lowpass alone, times the root of the dilation. So it is the null vector of this residual.
    into_lowpass = torch.eye(bank.bands, multiplicity, dtype=taps.dtype, device=taps.device)
    residual = to_blocks(taps, multiplicity).sum(1) / dilation_of(bank) ** 0.5 - into_lowpass
    gram = residual.mT @ residual
    eye = into_lowpass[:multiplicity]

    # For the null vector v of G and any axis a, (G + a a^T) v is a multiple of a. So solving for a
    # gives v with a positive component along a, and needs no eigensolver.
    axis = _largest_axis_of_null_vector(gram.detach(), eye)
    vector = (_inverse(gram + axis @ axis.mT + 1e-15 * eye) @ axis)[..., 0]
    return vector / vector.square().sum(-1, keepdim=True).sqrt()


def rotation_to(vector: Tensor) -> Tensor:
    """The plane rotation ``[..., r, r]`` that takes the first axis to a unit vector ``[..., r]``.

    With the axis ``e`` and ``s = vector + e``, it is ``I - s s^T / s[0] + 2 vector e^T``.
    """
    eye = torch.eye(shape_of(vector)[-1], dtype=vector.dtype, device=vector.device)
    first_axis = eye[0]
    both = (vector + first_axis)[..., None]
    return eye - both @ both.mT / both[..., :1, :] + 2 * vector[..., None] * first_axis


def balancing_matrix(vector: Tensor) -> Tensor:
    """An orthogonal matrix ``[..., r, r]`` that takes r equal samples to a multiple of ``vector``.

    It expands the samples in discrete orthogonal polynomials, and turns the constant one to the
    vector. With that before it, a bank leaves no detail for a constant signal: it is *balanced*.
    """
    size = shape_of(vector)[-1]
    return rotation_to(vector) @ orthonormal_polynomials(size, size, vector)


def _largest_axis_of_null_vector(gram: Tensor, eye: Tensor) -> Tensor:
    """The axis ``[channels, r, 1]`` along which the null vector of ``gram`` is largest."""
    size = shape_of(gram)[-1]
    index = torch.arange(size, device=gram.device)

    # The null vector dominates this inverse, so its squares are in proportion to the diagonal.
    squares = (_inverse(gram + 1e-6 * eye) * eye).sum(-1)

    # Of nearly equal components the first is to win, or rounding would choose the vector's sign.
    largest = (squares * 0.9 ** (index / size)).argmax(-1, keepdim=True)
    return (index == largest).to(gram.dtype)[..., None]


def _inverse(matrix: Tensor) -> Tensor:
    """Invert positive definite matrices by Gauss-Jordan elimination, in operators that ONNX has."""
    size = shape_of(matrix)[-1]
    eye = torch.eye(size, dtype=matrix.dtype, device=matrix.device)

    # Row operations turn the left half into the identity, and so the right half into the inverse.
    augmented = torch.cat([matrix, eye.expand_as(matrix)], -1)
    for index in range(size):
        pivot = slice(index, index + 1)
        row = augmented[..., pivot, :]
        excess = augmented[..., pivot] - eye[:, pivot]
        augmented = augmented - excess * (row / row[..., pivot])
    return augmented[..., size:]
