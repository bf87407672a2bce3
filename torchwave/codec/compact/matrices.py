"""Orthogonal matrices that every machine builds and applies alike, to the last bit.

A decoder has to turn a compact bank's numbers into matrices. A library's cosine or matrix product
may differ between machines in its last bit, and so none is used for that. Everything is made of
single sums, products, quotients and square roots in a fixed order, whose results IEEE 754 lays
down, and of `math.fsum`, which is exact. That order is part of the stream's format.

The matrices are then rounded to fixed point, and applied to integers exactly.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.polyphase import Array

LARGEST_PARAMETER = 2**10  # Of `cayley`, which loses digits beyond it.

_FRACTION_BITS = 28  # The bits after the point, in a matrix of `to_fixed_point`.

# A row of an orthogonal matrix of size 1024 sums to at most 2^5 in magnitude. So its product with
# signed digits of this many bits stays below 2^53, and float64 adds it up exactly in any order.
_DIGIT_BITS = 20
MOST_ROWS = 1024

_SINE_TERMS = 12  # Up to a right angle, the next term of the series is below 1e-20.
_SPARSE_SHARE = 1 / 32


def sin_pi(x: Array) -> Array:
    """``sin(pi x)``, by its power series."""
    # The sine is symmetric about a right angle, so this folds `x` to between -1/2 and 1/2.
    angle = math.pi * (np.abs((x + 1.5) % 2 - 1) - 0.5)
    square = angle * angle

    series = np.ones_like(angle)
    for term in range(_SINE_TERMS, 0, -1):
        series = 1 - series * square / (2 * term * (2 * term + 1))
    return angle * series


def cos_pi(x: Array) -> Array:
    """``cos(pi x)``."""
    return sin_pi(x + 0.5)


def dct(size: int, *, kind: int) -> Array:
    """The orthonormal cosine transform ``[frequencies, samples]`` of kind 2 or 4."""
    twice_samples = 2 * np.arange(size) + 1
    twice_frequencies = twice_samples if kind == 4 else twice_samples - 1

    cosines = cos_pi(np.arange(8 * size) / (4 * size)) * math.sqrt(2 / size)
    matrix: Array = cosines[np.outer(twice_frequencies, twice_samples) % (8 * size)]
    if kind == 2:
        matrix[0] = math.sqrt(1 / size)
    return matrix


def product(left: Array, right: Array) -> Array:
    """``left @ right``, summed from the first term to the last."""
    terms = (np.multiply.outer(column, row) for column, row in zip(left.T, right, strict=True))
    total: Array = functools.reduce(np.add, terms)
    return total


def cayley(upper: Array) -> Array:
    """The rotation ``(I - S)^-1 (I + S)``, where ``S`` is ``upper`` less its transpose.

    Any entries above the diagonal give a rotation, and so they can be rounded freely.
    """
    size = len(upper)
    skew = upper - upper.T
    rows = np.hstack([np.eye(size) - skew, np.eye(size) + skew])

    # This is Gauss-Jordan elimination. No pivot of `I - S` is below 1, so rows need no exchanging.
    for k in range(size):
        pivot_row = rows[k] / rows[k, k]
        rows = rows - np.multiply.outer(rows[:, k], pivot_row)
        rows[k] = pivot_row
    return rows[:, size:]


def rotation_of(numbers: tuple[int, ...], bits: int, size: int) -> Array:
    """The `cayley` rotation whose entries, row after row, are these multiples of ``2^-bits``."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = numbers
    return cayley(upper / 2**bits)


def levelling(vector: Array) -> Array:
    """The orthogonal matrix that makes all entries of a vector equal, with the least turn.

    It is the identity for a vector that is nearly zero.
    """
    size = len(vector)
    norm = math.sqrt(math.fsum(vector * vector))
    if norm < 1e-6:
        return np.eye(size)

    # Negating first keeps the turn within a right angle.
    sign = -1.0 if math.fsum(vector) < 0 else 1.0
    start = sign * vector / norm
    end = np.full(size, math.sqrt(1 / size))

    between = start + end
    cosine = math.fsum(start * end)
    turn = 2 * np.outer(end, start) - np.outer(between, between) / (1 + cosine)
    matrix: Array = sign * (np.eye(size) + turn)
    return matrix


def to_fixed_point(matrix: Array) -> Tensor:
    """An orthogonal matrix as `multiply` takes it: whole numbers, in float64."""
    fixed = torch.from_numpy(np.rint(matrix * 2**_FRACTION_BITS))
    if fixed.count_nonzero() <= _SPARSE_SHARE * fixed.numel():
        return fixed.to_sparse()
    return fixed


def multiply(matrix: Tensor, x: Tensor) -> Tensor:
    """The rounded product of a matrix of `to_fixed_point` with int64 ``[rows, count]``.

    Products of floats are many times faster than those of integers. So ``x`` is taken apart into
    digits that are small enough for those to be exact. Two digits are nearly always enough.
    """
    half = 1 << (_DIGIT_BITS - 1)
    total = torch.zeros(x.shape, dtype=torch.int64)

    for place in range(0, 64, _DIGIT_BITS):
        higher = (x + half) >> _DIGIT_BITS
        digits = x - (higher << _DIGIT_BITS)
        part = (matrix @ digits.double()).long()

        shift = _FRACTION_BITS - place
        if shift > 0:
            total += (part + (1 << (shift - 1))) >> shift
        else:
            total += part << -shift

        x = higher
        if not x.any():
            break
    return total


# For the encoder alone, whose arithmetic is free to differ between machines.


def nearest_orthogonal(matrix: Array) -> Array:
    """The orthogonal matrix that is nearest to a square one."""
    left, _, right = np.linalg.svd(matrix)
    nearest: Array = left @ right
    return nearest


def rotation_numbers(matrix: Array, bits: int) -> tuple[int, ...]:
    """The numbers from which `rotation_of` makes this orthogonal matrix, but for its rows' signs.

    A row makes a band or a channel, whose sign means nothing to the coder. So the signs are chosen
    to keep the numbers small: such that no pivot of ``matrix + signs`` is below 1 in magnitude.
    """
    size = len(matrix)
    signs = np.ones(size)
    rows = matrix.copy()
    for k in range(size):
        signs[k] = -1.0 if rows[k, k] < 0 else 1.0
        rows -= np.outer(rows[:, k], rows[k]) / (rows[k, k] + signs[k])

    rotation = signs[:, None] * matrix
    skew = np.linalg.solve(rotation + np.eye(size), rotation - np.eye(size)).astype(np.float64)
    return round_to_bits(skew[np.triu_indices(size, 1)], bits)


def round_to_bits(values: Array, bits: int) -> tuple[int, ...]:
    """The nearest multiples of ``2^-bits``, as whole numbers in one row."""
    return tuple(np.rint(values * 2**bits).astype(np.int64).ravel().tolist())
