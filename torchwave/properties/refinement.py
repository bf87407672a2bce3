"""The two-scale equation ``f(t) = sum_k mask[k] phi(M t - k)``, as matrices.

M is the stride, and ``phi`` the scaling function. A *mask* is a filter scaled such that the lowpass
sums to M. With the lowpass as the mask, ``f`` is ``phi`` itself; with another band it is a wavelet.

The functions are zero outside an interval that starts at 0, their *support*. Stack a function's
values at ``x, x + 1, ...`` into a vector, for ``x`` in [0, 1). The vector of ``f`` at
``(x + e) / M`` is then *two-scale matrix* ``e`` times the vector of ``phi`` at ``x``. Applying all
M matrices thus *refines* a grid of values to one that is M times as fine.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

MAX_FUNCTION_VALUES = 2**26  # That `cascade` or `exact_values` returns.

_MAX_SUPPORT = 2048
_MAX_MATRIX_ENTRIES = 2**26


def support_size(length: int, stride: int) -> int:
    """How many unit intervals the functions of a mask cover, provided that they are not many."""
    size = max(math.ceil((length - 1) / (stride - 1)), 1)
    if size > _MAX_SUPPORT:
        raise ValueError(
            f"a filter of {length} taps is too long for this measure: at stride {stride} the limit "
            f"is {_MAX_SUPPORT * (stride - 1) + 1}"
        )
    return size


def deepest_level(values: int, stride: int, limit: int) -> int:
    """How often this many ``values`` can be refined within a ``limit``; but at least once."""
    return max(int(math.log(limit / values, stride)), 1)


def two_scale_matrices(mask: Tensor, stride: int) -> Tensor:
    """The two-scale matrices ``[..., stride, support, support]`` of a mask ``[..., length]``."""
    size = support_size(mask.shape[-1], stride)
    entries = mask[..., 0].numel() * stride * size**2
    if entries > _MAX_MATRIX_ENTRIES:
        raise ValueError(
            f"the two-scale matrices of taps {list(mask.shape)} would have {entries} entries, and "
            f"the limit is {_MAX_MATRIX_ENTRIES}; take fewer bands or channels at a time"
        )

    # Entry (i, j) of matrix e is mask[e + stride * i - j], or zero beyond the ends of the mask.
    matrix = torch.arange(stride, device=mask.device)[:, None, None]
    column = torch.arange(size, device=mask.device)
    row = column[:, None]
    padded = torch.nn.functional.pad(mask, (size, stride * size))
    return padded[..., size + matrix + stride * row - column]


def refine(vectors: Tensor, matrices: Tensor) -> Tensor:
    """Refine the vectors ``[..., points, support]`` of a grid to ``[..., M * points, support]``."""
    return (vectors[..., None, :, :] @ matrices.mT).flatten(-3, -2)


def transition_matrix(mask: NDArray[Any], stride: int) -> NDArray[Any]:
    """The first two-scale matrix of a mask's autocorrelation, in the precision of the mask.

    It does to the products of a function with its own shifts what the mask does to the function.
    Those products are even in the lag, so the matrix acts on the lags 0, 1, ... alone.
    """
    lags = np.arange((len(mask) - 1) // (stride - 1) + 1)
    autocorrelation = np.convolve(mask, mask[::-1])[len(mask) - 1 :]
    padded = np.concatenate([autocorrelation, np.zeros((stride + 1) * len(lags), mask.dtype)])

    # Every column but that of lag 0 stands for a negative lag too.
    rows = stride * lags[:, None]
    matrix: NDArray[Any] = padded[abs(rows - lags)]
    matrix[:, 1:] += padded[rows + lags[1:]]
    return matrix
