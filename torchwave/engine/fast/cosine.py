"""A cosine-modulated bank in ``O(length + M log M)`` a block: window, fold, and one DCT.

The weights are the prototype. The cosines are all 1 at tap ``degree``, or for the DCT-IV half a tap
before it. From there on they repeat every M taps, mirrored and negated in turn. So the windowed
samples fold onto one stretch of M, on which the cosines are the DCT's.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.engine.form import FOLDED_FOURTH, Axis
from torchwave.numerics.dct import dct


def analysis(blocks: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Coefficients ``[..., n, M]`` from blocks ``[..., n + length / M - 1, M]``."""
    window, cut = _window(weights, axis, blocks), axis.degree % axis.stride
    count = blocks.shape[-2] - len(window) + 1
    sums = [_sum(window, blocks, count, first) for first in _parities(axis)]
    straight = torch.cat([sums[0][..., cut:], sums[1][..., :cut]], -1)
    mirrored = torch.cat([sums[1][..., cut:], sums[0][..., :cut]], -1)
    return dct(straight + _reflected(mirrored, axis), 4 if axis.algorithm == FOLDED_FOURTH else 3)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `analysis`."""
    window, cut = _window(weights, axis, y), axis.stride - axis.degree % axis.stride
    spare = len(window) - 1
    straight = pad(dct(y, 4 if axis.algorithm == FOLDED_FOURTH else 2), (0, 0, spare, spare))
    mirrored = _reflected(straight, axis)
    sums = [
        torch.cat([mirrored[..., cut:], straight[..., :cut]], -1),
        torch.cat([straight[..., cut:], mirrored[..., :cut]], -1),
    ]
    blocks, count = None, y.shape[-2] + spare
    for j, taps in enumerate(window):
        part = sums[(j + _parities(axis)[0]) % 2].narrow(-2, spare - j, count)
        blocks = part * taps if blocks is None else torch.addcmul(blocks, part, taps)
    assert blocks is not None
    return blocks


def _window(weights: Tensor, axis: Axis, like: Tensor) -> tuple[Tensor, ...]:
    """The blocks ``[channels, 1, M]`` of the prototype, with the cosines' signs and gains."""
    size, tap = axis.stride, torch.arange(axis.length, device=weights.device) - axis.degree
    window = weights[:, : axis.length] * math.sqrt(size / 2)
    window = torch.where((tap + size) % (4 * size) < 2 * size, window, -window)
    if axis.algorithm != FOLDED_FOURTH:
        window = torch.where(tap % size == 0, window * math.sqrt(2), window)
    return window.to(like.dtype).reshape(len(weights), -1, 1, size).unbind(1)


def _parities(axis: Axis) -> tuple[int, int]:
    """The first block that ends in a straight stretch, and the first to end in a mirrored one."""
    first = axis.degree // axis.stride % 2
    return first, 1 - first


def _sum(window: tuple[Tensor, ...], blocks: Tensor, count: int, first: int) -> Tensor:
    """The sum of every second windowed block."""
    total = window[first] * blocks.narrow(-2, first, count)
    for j in range(first + 2, len(window), 2):
        total = torch.addcmul(total, window[j], blocks.narrow(-2, j, count))
    return total


def _reflected(x: Tensor, axis: Axis) -> Tensor:
    """A stretch backwards. The DCT-III's cosines all vanish on the first tap of a mirrored one."""
    return x.flip(-1) if axis.algorithm == FOLDED_FOURTH else pad(x[..., 1:].flip(-1), (1, 0))
