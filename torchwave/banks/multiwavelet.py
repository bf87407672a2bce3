"""A bank of multiplicity r as a filter of sequences of r-vectors, whose taps are matrices."""

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import to_blocks
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.tracing import shape_of


def dilation_of(bank: FilterBank) -> int:
    """The stride counted in vectors, provided that the bank is made of whole ones."""
    r = bank.multiplicity
    if bank.stride % r or bank.bands % r or min(bank.stride, bank.bands) < 2 * r:
        raise ValueError(
            f"a multiwavelet's bands and stride must be multiples of its multiplicity, and at "
            f"least twice it; got {bank!r}"
        )
    return bank.stride // r


def constant_vector(bank: FilterBank) -> Tensor:
    """The unit vector ``[channels, r]`` that plays the part of a constant.

    A sequence of it keeps its direction in the lowpass, and leaves no detail; it is the integral
    of the scaling functions. If the bank has no such vector, this is the nearest thing to one.
    """
    r, taps = bank.multiplicity, bank.analysis.reshape(-1, bank.bands, bank.length)
    eye = torch.eye(bank.bands, r, dtype=taps.dtype, device=taps.device)
    residue = to_blocks(taps, r).sum(1) / dilation_of(bank) ** 0.5 - eye
    gram, eye = residue.mT @ residue, eye[:r]
    # The largest component is made positive, and of nearly equal ones the first.
    index = torch.arange(r, device=taps.device)
    squares = (_inverse(gram.detach() + 1e-6 * eye) * eye).sum(-1) * 0.9 ** (index / r)
    axis = (index == squares.argmax(-1, keepdim=True)).to(taps.dtype)[..., None]
    vector = (_inverse(gram + axis @ axis.mT + 1e-15 * eye) @ axis)[..., 0]
    return vector / vector.square().sum(-1, keepdim=True).sqrt()


def turn_to(vector: Tensor) -> Tensor:
    """The plane rotation ``[..., r, r]`` that takes the first axis to a unit vector."""
    eye = torch.eye(shape_of(vector)[-1], dtype=vector.dtype, device=vector.device)
    both = (vector + eye[0])[..., None]
    return eye - both @ both.mT / both[..., :1, :] + 2 * vector[..., None] * eye[0]


def balancing(vector: Tensor) -> Tensor:
    """An orthogonal matrix ``[..., r, r]`` that takes r equal samples to a multiple of ``vector``.

    It expands the samples in discrete orthogonal polynomials, and turns the constant one.
    """
    r = shape_of(vector)[-1]
    return turn_to(vector) @ orthonormal_polynomials(r, r, vector)


def _inverse(matrix: Tensor) -> Tensor:
    """Gauss-Jordan elimination on positive definite matrices, in operators that ONNX has."""
    size = shape_of(matrix)[-1]
    eye = torch.eye(size, dtype=matrix.dtype, device=matrix.device)
    both = torch.cat([matrix, eye.expand_as(matrix)], -1)
    for i in range(size):
        row, column = both[..., i : i + 1, :], both[..., i : i + 1]
        both = both - (column - eye[:, i : i + 1]) * (row / row[..., i : i + 1])
    return both[..., size:]
