"""Algorithms that filter with many bands in fewer operations than the taps take.

They consist of standard operators, which autograd, ``torch.func`` and compilers know. As in
``conv``, a signal is ``[batch, channels, samples]`` and its bands ``[batch, channels, bands, n]``.
"""

from torch import Tensor

from torchwave.engine.fast import cosine, factored
from torchwave.engine.form import FOLDED_FOURTH, FOLDED_THIRD, Axis
from torchwave.engine.trigonometric import products_may_round

_FOLDED = (FOLDED_FOURTH, FOLDED_THIRD)


def analysis(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The coefficients of all filters that lie wholly within ``x``."""
    blocks = x.reshape(*x.shape[:2], x.shape[2] // axis.stride, axis.stride)
    if axis.algorithm in _FOLDED:
        y = cosine.analysis(blocks, weights[:, axis.taps :], axis)
    else:
        y = factored.analysis(_for_products(blocks), weights[:, axis.taps :], axis).to(x.dtype)
    return _transposed(y.reshape(-1, axis.bands)).reshape(axis.bands, *y.shape[:3]).movedim(0, 2)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `analysis`."""
    y = _transposed(y.movedim(2, 0).reshape(axis.bands, -1)).reshape(y.mT.shape)
    if axis.algorithm in _FOLDED:
        blocks = cosine.synthesis(y, weights[:, axis.taps :], axis)
    else:
        blocks = factored.synthesis(_for_products(y), weights[:, axis.taps :], axis).to(y.dtype)
    return blocks.reshape(*y.shape[:2], blocks.shape[2] * axis.stride)


def _transposed(matrix: Tensor) -> Tensor:
    """PyTorch copies a matrix tile by tile, three times as fast as it does with more dims."""
    return matrix.T.contiguous()


def _for_products(x: Tensor) -> Tensor:
    return x.double() if products_may_round() else x
