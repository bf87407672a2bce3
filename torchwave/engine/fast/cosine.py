"""A cosine-modulated bank in ``O(length + M log M)`` a block: window, fold, and one DCT.

Each filter of such a bank is one *prototype* times a cosine, and the weights hold that prototype.
All the cosines are 1 at tap ``axis.degree``, or for the DCT-IV half a tap before it. From there on
they repeat in *stretches* of M taps, which are in turn straight and mirrored, and change their sign
at every mirrored one. So the windowed samples can be folded onto one stretch, on which the cosines
are those of a DCT.

A stretch starts at column ``axis.degree % M`` of one block, and ends in the next. So every second
block ends in the start of a straight stretch, and the others in the start of a mirrored one.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.engine.form import FOLDED_FOURTH, Axis
from torchwave.numerics.dct import dct


def analysis(blocks: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Coefficients ``[..., n, M]`` from blocks ``[..., n + length / M - 1, M]``."""
    window = _window(weights, axis, like=blocks)
    first = _first_straight_block(axis)
    ends_straight = _sum_every_second_block(window, blocks, first)
    ends_mirrored = _sum_every_second_block(window, blocks, 1 - first)

    cut = axis.degree % axis.stride
    straight = torch.cat([ends_straight[..., cut:], ends_mirrored[..., :cut]], -1)
    mirrored = torch.cat([ends_mirrored[..., cut:], ends_straight[..., :cut]], -1)

    folded = straight + _mirror(mirrored, axis)
    return dct(folded, 4 if axis.algorithm == FOLDED_FOURTH else 3)


def synthesis(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Blocks ``[..., n + length / M - 1, M]`` from coefficients: the transpose of `analysis`."""
    window = _window(weights, axis, like=y)
    overlap = len(window) - 1

    # The DCT-IV is its own transpose, and the DCT-II is that of the DCT-III.
    folded = dct(y, 4 if axis.algorithm == FOLDED_FOURTH else 2)
    straight = pad(folded, (0, 0, overlap, overlap))
    mirrored = _mirror(straight, axis)

    cut = axis.stride - axis.degree % axis.stride
    ends_straight = torch.cat([mirrored[..., cut:], straight[..., :cut]], -1)
    ends_mirrored = torch.cat([straight[..., cut:], mirrored[..., :cut]], -1)

    def delayed(j: int) -> Tensor:
        """What block ``j`` of the window weighs, moved ``j`` blocks on."""
        unfolded = ends_straight if j % 2 == _first_straight_block(axis) else ends_mirrored
        return unfolded.narrow(-2, overlap - j, y.shape[-2] + overlap)

    blocks = delayed(0) * window[0]
    for j in range(1, len(window)):
        blocks = torch.addcmul(blocks, delayed(j), window[j])
    return blocks


def _window(weights: Tensor, axis: Axis, like: Tensor) -> tuple[Tensor, ...]:
    """The prototype in blocks ``[channels, 1, M]``, with the cosines' signs and gains."""
    size = axis.stride
    from_centre = torch.arange(axis.length, device=weights.device) - axis.degree

    # The gains undo the scaling of the orthonormal DCT.
    window = weights[:, : axis.length] * math.sqrt(size / 2)
    is_positive = (from_centre + size) % (4 * size) < 2 * size
    window = torch.where(is_positive, window, -window)
    if axis.algorithm != FOLDED_FOURTH:
        window = torch.where(from_centre % size == 0, window * math.sqrt(2), window)

    return window.to(like.dtype).reshape(len(weights), -1, 1, size).unbind(1)


def _first_straight_block(axis: Axis) -> int:
    """Which of the window's first two blocks ends in the start of a straight stretch."""
    return axis.degree // axis.stride % 2


def _sum_every_second_block(window: tuple[Tensor, ...], blocks: Tensor, first: int) -> Tensor:
    """At each position of the window, the sum of its windowed blocks ``first``, ``first + 2``..."""
    count = blocks.shape[-2] - len(window) + 1
    total = window[first] * blocks.narrow(-2, first, count)
    for j in range(first + 2, len(window), 2):
        total = torch.addcmul(total, window[j], blocks.narrow(-2, j, count))
    return total


def _mirror(stretch: Tensor, axis: Axis) -> Tensor:
    """Reverse a stretch."""
    if axis.algorithm == FOLDED_FOURTH:
        return stretch.flip(-1)

    # The DCT-III mirrors about a tap, the first of a mirrored stretch, where its cosines vanish.
    return pad(stretch[..., 1:].flip(-1), (1, 0))
