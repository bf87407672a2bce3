"""The two-scale equation ``f(t) = sum_k mask[k] phi(M t - k)`` as matrices.

Stack a function's values at ``x, x + 1, ...`` into a vector, for ``x`` in [0, 1). The vector of
``f`` at ``(x + e) / M`` is then matrix ``e`` times the vector of ``phi`` at ``x``.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

MAX_SUPPORT = 2048
_MAX_ENTRIES = 2**26


def support(length: int, stride: int) -> int:
    """How many unit intervals the functions of a mask of this length cover."""
    size = max(-(-(length - 1) // (stride - 1)), 1)
    if size > MAX_SUPPORT:
        raise ValueError(
            f"a filter of {length} taps is too long for this measure: at stride {stride} the limit "
            f"is {MAX_SUPPORT * (stride - 1) + 1}"
        )
    return size


def two_scale(mask: Tensor, stride: int) -> Tensor:
    """The matrices ``[..., stride, support, support]`` of a mask ``[..., length]``."""
    size = support(mask.shape[-1], stride)
    if (entries := mask[..., 0].numel() * stride * size**2) > _MAX_ENTRIES:
        raise ValueError(
            f"the two-scale matrices of taps {list(mask.shape)} would have {entries} entries, and "
            f"the limit is {_MAX_ENTRIES}; take fewer bands or channels at a time"
        )
    i, e = (torch.arange(n, device=mask.device) for n in (size, stride))
    padded = torch.nn.functional.pad(mask, (size, stride * size))
    return padded[..., size + e[:, None, None] + stride * i[:, None] - i]


def refine(vectors: Tensor, matrices: Tensor) -> Tensor:
    """From vectors ``[..., points, support]`` on a grid to those on the next finer grid."""
    return (vectors[..., None, :, :] @ matrices.mT).flatten(-3, -2)


def transition(mask: NDArray[Any], stride: int) -> NDArray[Any]:
    """The two-scale matrix of the mask's autocorrelation, on even sequences ``[0, 1, ...]``."""
    lags = np.arange((len(mask) - 1) // (stride - 1) + 1)
    correlation = np.convolve(mask, mask[::-1])[len(mask) - 1 :]
    correlation = np.concatenate([correlation, np.zeros((stride + 1) * len(lags), mask.dtype)])
    rows = stride * lags[:, None]
    return np.array(correlation[abs(rows - lags)] + correlation[rows + lags] * (lags > 0))
