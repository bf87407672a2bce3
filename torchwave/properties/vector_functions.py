"""The values of a multiwavelet's scaling functions and wavelets.

The r scaling functions form a vector ``Phi``, and the two-scale equation has matrices as its mask:
``F(t) = sum_k mask[k] Phi(dilation t - k)``. Here ``F`` holds the functions of all bands, so one
channel's mask is ``[K, bands, r]``. The *dilation* is the stride counted in vectors.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.multiwavelet import constant_vector, dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.properties.refinement import MAX_FUNCTION_VALUES, deepest_level
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import to_numpy

_MAX_UNKNOWNS = 1024  # The values at the integers, which come from a dense eigenproblem.
_DEFAULT_LEVEL = 8


def multiwavelet_values(bank: FilterBank, taps: Tensor, level: int | None) -> tuple[Tensor, Tensor]:
    """Compute `exact_values` for the ``taps`` of one side of a multiwavelet, with no gradient."""
    # `constant_vector` reads a bank's analysis taps, so this side becomes a bank of its own.
    bank = FilterBank(
        taps.detach(), stride=bank.stride, name=bank.name, multiplicity=bank.multiplicity
    )
    r = bank.multiplicity
    dilation = dilation_of(bank)
    masks = _matrix_masks(bank, dilation)

    support = math.ceil((masks.shape[1] - 1) / (dilation - 1))
    if support * r > _MAX_UNKNOWNS:
        raise ValueError(
            f"{bank!r} has {support * r} values at the integers; the limit is {_MAX_UNKNOWNS}"
        )

    deepest = deepest_level(len(masks) * bank.bands * support, dilation, MAX_FUNCTION_VALUES)
    if level is None:
        level = min(_DEFAULT_LEVEL, deepest)
    level = as_integer("level", level, 1, deepest)

    channels = []
    for mask, integral in zip(masks, to_numpy(constant_vector(bank)), strict=True):
        functions = _values_at_integers(bank, mask[:, :r], integral, support)
        for depth in range(level):
            functions = _refine(functions[:r], mask, dilation, points_per_unit=dilation**depth)
        channels.append(functions)

    times = np.arange(support * dilation**level) / dilation**level
    values = np.stack(channels) if bank.channels else channels[0]
    return torch.from_numpy(times), torch.from_numpy(values)


def _matrix_masks(bank: FilterBank, dilation: int) -> Array:
    """The masks ``[channels, K, bands, r]``, without trailing zeros beyond the first two taps."""
    taps = bank.analysis.reshape(-1, bank.bands, bank.length)
    matrices = to_numpy(to_blocks(taps, bank.multiplicity))

    last_used = np.flatnonzero(matrices.any((0, 2, 3))).max(initial=1)
    return matrices[:, : last_used + 1] * float(dilation**0.5)


def _refine(scaling: Array, mask: Array, dilation: int, points_per_unit: int) -> Array:
    """Apply the two-scale equation to the scaling functions' values ``[..., r, points]``.

    The result is ``[..., bands, dilation * points]``, on a grid that is that much finer.
    """
    points = scaling.shape[-1]
    finer = np.zeros((*scaling.shape[:-2], mask.shape[1], dilation * points))
    for k, matrix in enumerate(mask):
        start = k * points_per_unit
        finer[..., start : start + points] += matrix @ scaling
    return finer


def _values_at_integers(bank: FilterBank, mask: Array, integral: Array, support: int) -> Array:
    """Solve for the values ``[r, support]`` of the scaling functions that have this integral."""
    r = len(integral)
    dilation = dilation_of(bank)
    size = r * support

    # Refining each unit vector gives the columns of the two-scale matrices. Matrix e takes the
    # values at x, x + 1, ... to those at (x + e) / dilation, (x + e) / dilation + 1, ...
    unit_vectors = np.eye(size).reshape(size, r, support)
    images = _refine(unit_vectors, mask, dilation, points_per_unit=1)
    matrices = images.reshape(size, size, dilation).transpose(2, 1, 0)
    _check_eigenvalues(bank, matrices)

    # Matrix 0 takes the integers to themselves, so the values are the vector that it keeps.
    values = np.linalg.svd(matrices[0] - np.eye(size)).Vh[-1].reshape(r, support)

    # The shifts of this combination of the functions add up to a constant, which is its integral.
    # That fixes the scale.
    weights = np.linalg.svd(mask.sum(0) / dilation - np.eye(r)).U[:, -1]
    return np.array(values * (weights @ integral) / (weights @ values.sum(1)))


def _check_eigenvalues(bank: FilterBank, matrices: Array) -> None:
    """Refuse two-scale matrices unless each has the eigenvalue 1 once, and only smaller others."""
    eigenvalues = np.linalg.eigvals(matrices)
    sizes = np.abs(eigenvalues)
    near_one = np.count_nonzero(np.abs(eigenvalues - 1) <= 10 * TOLERANCE, axis=1)
    not_smaller = np.count_nonzero(sizes > 1 - 10 * TOLERANCE, axis=1)

    if (near_one != 1).any() or (not_smaller > 1).any():
        two_largest = np.sort(sizes)[:, ::-1].max(0)[:2]
        raise ValueError(
            f"the functions of {bank!r} have no exact values: its two-scale matrices must have the "
            f"simple eigenvalue 1 and only smaller others, but the largest are of size "
            f"{two_largest.round(4).tolist()}"
        )
