"""The values of a multiwavelet's scaling functions and wavelets."""

import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.multiwavelet import constant_vector, dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import to_numpy

_MAX_VALUES = 2**26
_MAX_UNKNOWNS = 1024


def vector_values(bank: FilterBank, taps: Tensor, level: int | None) -> tuple[Tensor, Tensor]:
    """`exact_values` for one side's taps of a multiwavelet, with no gradient."""
    bank = FilterBank(
        taps.detach(), stride=bank.stride, name=bank.name, multiplicity=bank.multiplicity
    )
    r, dilation = bank.multiplicity, dilation_of(bank)
    masks = to_numpy(to_blocks(bank.analysis.reshape(-1, bank.bands, bank.length), r))
    masks = masks[:, : np.flatnonzero(masks.any((0, 2, 3))).max(initial=1) + 1] * dilation**0.5
    support = -(-(masks.shape[1] - 1) // (dilation - 1))
    if support * r > _MAX_UNKNOWNS:
        raise ValueError(
            f"{bank!r} has {support * r} values at the integers; the limit is {_MAX_UNKNOWNS}"
        )
    deepest = int(math.log(_MAX_VALUES / (len(masks) * bank.bands * support), dilation))
    deepest, found = max(deepest, 1), []
    level = min(8, deepest) if level is None else as_integer("level", level, 1, deepest)
    for mask, integral in zip(masks, to_numpy(constant_vector(bank)), strict=True):
        functions = _at_integers(bank, mask[:, :r], integral, support)
        for j in range(level):
            functions = _refined(functions[:r], mask, dilation, dilation**j)
        found.append(functions)
    times = np.arange(support * dilation**level) / dilation**level
    return torch.from_numpy(times), torch.from_numpy(np.stack(found) if bank.channels else found[0])


def _refined(functions: Array, mask: Array, dilation: int, density: int) -> Array:
    """``sum_k mask[k] Phi(dilation t - k)``, from ``Phi`` at so many points to a unit."""
    points = functions.shape[-1]
    finer = np.zeros((*functions.shape[:-2], mask.shape[1], dilation * points))
    for k, matrix in enumerate(mask):
        finer[..., k * density : k * density + points] += matrix @ functions
    return finer


def _at_integers(bank: FilterBank, mask: Array, integral: Array, support: int) -> Array:
    """The scaling functions ``[r, support]`` that have this integral."""
    r, dilation = len(integral), dilation_of(bank)
    size = r * support
    images = _refined(np.eye(size).reshape(size, r, support), mask, dilation, 1)
    # Matrix e takes the values at x, x + 1, ... to those at (x + e) / dilation, and so on.
    matrices = images.reshape(size, size, dilation).transpose(2, 1, 0)
    eigenvalues = np.linalg.eigvals(matrices)
    ones = (np.abs(eigenvalues - 1) <= 10 * TOLERANCE).sum(1)
    if (ones != 1).any() or ((np.abs(eigenvalues) > 1 - 10 * TOLERANCE).sum(1) > 1).any():
        raise ValueError(
            f"the functions of {bank!r} have no exact values: its two-scale matrices must have the "
            f"simple eigenvalue 1 and only smaller others, but the largest are of size "
            f"{np.sort(np.abs(eigenvalues))[:, ::-1].max(0)[:2].round(4).tolist()}"
        )
    found = np.linalg.svd(matrices[0] - np.eye(size))[2][-1].reshape(r, support)
    # The shifts of this combination of the functions add up to a constant: its integral.
    weights = np.linalg.svd(mask.sum(0) / dilation - np.eye(r))[0][:, -1]
    return np.array(found * (weights @ integral) / (weights @ found.sum(1)))
