"""A smooth form of the error of keeping only the largest coefficients.

With a threshold t, a coefficient c that is dropped costs its energy, and one that is kept costs
a place, which is worth ``t^2``. So the true cost is ``min(c^2, t^2)``, and it has no gradient in
the kept ones. The loss rounds off its corner, so that a coefficient just above the threshold is
still pushed towards zero.
"""

import torch
from torch import Tensor

# The threshold lies a little below the least coefficient that is kept: this many times as many are
# above it.
_SHARE_ABOVE_THRESHOLD = 1.2

# An exactly sparse signal has a threshold of zero. It gets this share of its largest magnitude.
_LEAST_THRESHOLD = 1e-5


def smooth_loss(coefficients: Tensor, threshold: Tensor) -> Tensor:
    """The loss of each signal's coefficients ``[..., n]``, in units of ``threshold^2``.

    The atoms must have norm 1. ``threshold`` is positive, and broadcasts to ``[..., 1]``.
    """
    energy = (coefficients / threshold).abs().square()
    return (energy / (1 + energy)).mean(-1)


@torch.no_grad()
def smooth_threshold(coefficients: Tensor, keep: float) -> Tensor:
    """The threshold ``[..., 1]`` of each signal, if the share ``keep`` of it is to be kept."""
    magnitudes = coefficients.abs()
    size = magnitudes.shape[-1]
    count = min(max(round(_SHARE_ABOVE_THRESHOLD * keep * size), 1), size)

    largest = magnitudes.topk(count, sorted=False).values
    threshold = largest.amin(-1, keepdim=True)
    threshold = threshold.maximum(_LEAST_THRESHOLD * largest.amax(-1, keepdim=True))

    # A silent signal has no loss at any threshold.
    return torch.where(threshold > 0, threshold, 1.0)
