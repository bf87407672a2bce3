"""The two losses of a transform on a batch of crops ``[crops, channels, *sizes]``.

The channels of a crop share a threshold, as they share the coefficients that are kept.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torchwave.fitting.smooth_loss import smooth_loss, smooth_threshold
from torchwave.nn.learned.transform import LearnedTransform

Loss = Callable[[LearnedTransform, Tensor, float], Tensor]

# The threshold of `real_error` is the mean of the magnitudes whose rank is within this share of the
# last one that is kept. That one alone would give a noisy gradient.
_RANKS_AROUND_THRESHOLD = 0.2

# Whatever is smaller than this share of a crop's largest coefficient is taken for rounding.
_ROUNDING = {torch.float32: 1e-5, torch.float64: 1e-12}


def sparsity(transform: LearnedTransform, crops: Tensor, keep: float) -> Tensor:
    """The `smooth_loss` of the coefficients. It is cheap, and leads well from a poor start."""
    coefficients = transform(crops).flatten().flatten(1)
    return smooth_loss(coefficients, smooth_threshold(coefficients, keep)).mean()


def real_error(transform: LearnedTransform, crops: Tensor, keep: float) -> Tensor:
    """The logarithm of the error in the signal, when the small coefficients fade out.

    It needs the inverse, and so costs twice as much as `sparsity`. But it also sees how the errors
    of atoms that are not orthogonal add up or cancel.
    """
    c = transform(crops)
    flat = c.flatten()
    coefficients = flat.flatten(1)

    magnitudes = coefficients.abs()
    largest = magnitudes.detach().amax(-1, keepdim=True)
    rounding = torch.where(largest > 0, _ROUNDING[largest.dtype] * largest, 1.0)
    threshold = _threshold(magnitudes + rounding, keep)

    dropped = coefficients / (1 + (magnitudes / threshold) ** 4)
    errors = transform.inverse(c.unflatten(dropped.view(flat.shape))).flatten(1)
    return (errors / rounding).abs().square().mean(-1).log1p().mean()


def _threshold(magnitudes: Tensor, keep: float) -> Tensor:
    """About the least of the positive ``magnitudes`` that is kept, with its gradient."""
    size = magnitudes.shape[-1]
    stop = min(max(round((1 + _RANKS_AROUND_THRESHOLD) * keep * size), 1), size)
    start = min(round((1 - _RANKS_AROUND_THRESHOLD) * keep * size), stop - 1)
    return magnitudes.topk(stop).values[..., start:].log().mean(-1, keepdim=True).exp()
