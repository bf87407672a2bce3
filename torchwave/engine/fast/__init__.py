"""Algorithms that filter with many bands in fewer operations than the taps take.

Both work on *blocks*: the signal is cut into pieces of M samples, where M is the stride and the
number of bands. `cosine` serves cosine-modulated banks, and `factored` other orthogonal ones.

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

_RUN = 2**19  # Elements in a run of blocks.
_COSINE_ALGORITHMS = (FOLDED_FOURTH, FOLDED_THIRD)


def analysis(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The bands of ``x``, at every position where the filters lie wholly within it."""
    blocks = x.reshape(*x.shape[:2], x.shape[2] // axis.stride, axis.stride)

    parts = []
    for run in _runs(blocks, overlap=axis.length // axis.stride - 1):
        own_weights = weights[:, axis.taps :]
        if axis.algorithm in _COSINE_ALGORITHMS:
            y = cosine.analysis(run, own_weights, axis)
        else:
            y = factored.analysis(_widen_for_products(run), own_weights, axis).to(x.dtype)

        # The bands go first in memory, so that each of them is contiguous.
        by_band = _transpose(y.reshape(-1, axis.bands))
        parts.append(by_band.reshape(axis.bands, *y.shape[:3]))

    bands = torch.cat(parts, -1) if len(parts) > 1 else parts[0]
    return bands.movedim(0, 2)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The signal that the transpose of `analysis` makes from the bands ``y``."""
    by_band = y.movedim(2, 0).reshape(axis.bands, -1)
    coefficients = _transpose(by_band).reshape(y.mT.shape)
    own_weights = weights[:, axis.taps :]

    if axis.algorithm in _COSINE_ALGORITHMS:
        blocks = cosine.synthesis(coefficients, own_weights, axis)
    else:
        blocks = factored.synthesis(_widen_for_products(coefficients), own_weights, axis)
        blocks = blocks.to(y.dtype)
    return blocks.reshape(*y.shape[:2], blocks.shape[2] * axis.stride)


def _runs(blocks: Tensor, overlap: int) -> list[Tensor]:
    """Cut ``[batch, channels, blocks, M]`` into runs, each of which overlaps the next.

    On a CPU, the many intermediates of a short run reuse memory, which spares page faults.
    """
    if is_tracing() or not blocks.is_cpu:
        return [blocks]

    outputs = blocks.shape[2] - overlap
    blocks_that_fit = _RUN * blocks.shape[2] // max(blocks.numel(), 1)
    size = max(blocks_that_fit, 16 * overlap, 16)
    if outputs < 2 * size:
        return [blocks]

    # Unlike slices, the pieces of a split do not each cost the backward pass a whole tensor.
    last_size = size + outputs % size + overlap
    pieces = blocks.split([size] * (outputs // size - 1) + [last_size], 2)
    runs = [
        torch.cat([piece, following[:, :, :overlap]], 2)
        for piece, following in itertools.pairwise(pieces)
    ]
    return [*runs, pieces[-1]]


def _transpose(matrix: Tensor) -> Tensor:
    """A transposed copy. PyTorch copies a matrix by tiles, three times as fast as more dims."""
    return matrix.T.contiguous()


def _widen_for_products(x: Tensor) -> Tensor:
    """``x``, in float64 if a matrix product might not keep all the digits of float32."""
    return x.double() if products_may_round() else x
