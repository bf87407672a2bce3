"""Algorithms that filter with many bands in fewer operations than the taps take.

They consist of standard operators, which autograd, ``torch.func`` and compilers know. As in
``conv``, a signal is ``[batch, channels, samples]`` and its bands ``[batch, channels, bands, n]``.
"""

import itertools

import torch
from torch import Tensor

from torchwave.engine.fast import cosine, factored
from torchwave.engine.form import FOLDED_FOURTH, FOLDED_THIRD, Axis
from torchwave.numerics.dct import products_may_round
from torchwave.runtime.tracing import is_tracing

_RUN = 2**19  # Elements.
_FOLDED = (FOLDED_FOURTH, FOLDED_THIRD)


def analysis(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The coefficients of all filters that lie wholly within ``x``."""
    blocks = x.reshape(*x.shape[:2], x.shape[2] // axis.stride, axis.stride)
    parts = []
    for run in _runs(blocks, axis.length // axis.stride - 1):
        if axis.algorithm in _FOLDED:
            y = cosine.analysis(run, weights[:, axis.taps :], axis)
        else:
            y = factored.analysis(_for_products(run), weights[:, axis.taps :], axis).to(x.dtype)
        parts.append(_transposed(y.reshape(-1, axis.bands)).reshape(axis.bands, *y.shape[:3]))
    return (torch.cat(parts, -1) if len(parts) > 1 else parts[0]).movedim(0, 2)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `analysis`."""
    y = _transposed(y.movedim(2, 0).reshape(axis.bands, -1)).reshape(y.mT.shape)
    if axis.algorithm in _FOLDED:
        blocks = cosine.synthesis(y, weights[:, axis.taps :], axis)
    else:
        blocks = factored.synthesis(_for_products(y), weights[:, axis.taps :], axis).to(y.dtype)
    return blocks.reshape(*y.shape[:2], blocks.shape[2] * axis.stride)


def _runs(blocks: Tensor, overlap: int) -> list[Tensor]:
    """Overlapping runs of blocks. Their many intermediates reuse memory, and spare page faults."""
    if is_tracing() or not blocks.is_cpu:
        return [blocks]
    count = blocks.shape[2] - overlap
    size = max(_RUN * blocks.shape[2] // max(blocks.numel(), 1), 16 * overlap, 16)
    if count < 2 * size:
        return [blocks]
    # Unlike slices, pieces do not each cost the backward pass a tensor of the whole size.
    pieces = blocks.split([size] * (count // size - 1) + [size + count % size + overlap], 2)
    pairs = itertools.pairwise(pieces)
    return [*[torch.cat([own, later[:, :, :overlap]], 2) for own, later in pairs], pieces[-1]]


def _transposed(matrix: Tensor) -> Tensor:
    """PyTorch copies a matrix tile by tile, three times as fast as it does with more dims."""
    return matrix.T.contiguous()


def _for_products(x: Tensor) -> Tensor:
    return x.double() if products_may_round() else x
