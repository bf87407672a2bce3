"""Measures of sparsity, each from coefficients ``[..., n]`` to one number for each signal.

Coefficients are *sparse* if a few of them hold most of the energy. Each measure is lower then.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from torchwave.fitting.smooth_loss import smooth_loss, smooth_threshold
from torchwave.functional.basis_search import entropy_terms

Measure = Callable[[Tensor], Tensor]

MEASURE_NAMES = ("l1", "entropy", "topk", "smooth")


def named_measure(name: str, keep: float) -> Measure:
    """The measure that the argument ``loss`` of `fit` names."""
    measures: dict[str, Measure] = {
        "l1": l1,
        "entropy": entropy,
        "topk": functools.partial(topk, keep=keep),
        "smooth": functools.partial(smooth, keep=keep),
    }
    return measures[name]


def l1(coefficients: Tensor) -> Tensor:
    """The mean magnitude."""
    return coefficients.abs().mean(-1)


def entropy(coefficients: Tensor) -> Tensor:
    """Shannon's entropy of each coefficient's share of the energy, in nats."""
    energy = coefficients.abs().square()

    # A silent signal must not divide by zero, and the gradient divides by the square of the total.
    least_total = torch.finfo(coefficients.dtype).tiny ** 0.5
    shares = energy / energy.sum(-1, keepdim=True).clamp(min=least_total)
    return entropy_terms(shares).sum(-1)


def topk(coefficients: Tensor, keep: float) -> Tensor:
    """The mean squared error of keeping only the largest share ``keep`` of the coefficients."""
    energy = coefficients.abs().square()
    return energy.scatter(-1, places_of_largest(energy, keep), 0.0).mean(-1)


def smooth(coefficients: Tensor, keep: float) -> Tensor:
    """A smooth form of `topk`, at each signal's own threshold, which gets no gradient.

    It is in the units of a squared error, so that banks with different thresholds can be compared.
    """
    threshold = smooth_threshold(coefficients, keep)
    return threshold[..., 0].square() * smooth_loss(coefficients, threshold)


def places_of_largest(sizes: Tensor, keep: float) -> Tensor:
    """The indices of the largest share ``keep`` of ``sizes``, and of one at least."""
    count = max(round(keep * sizes.shape[-1]), 1)
    return sizes.detach().topk(count, sorted=False).indices
