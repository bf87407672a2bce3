"""Measures of sparsity, each from coefficients ``[..., n]`` to one number per signal."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchwave.functional.basis_search import entropy_terms


def l1(v: Tensor, keep: float) -> Tensor:
    """The mean magnitude."""
    return v.abs().mean(-1)


def entropy(v: Tensor, keep: float) -> Tensor:
    """Shannon's entropy of each coefficient's share of the energy, in nats."""
    energy, tiny = v.abs().square(), torch.finfo(v.dtype).tiny
    shares = energy / energy.sum(-1, keepdim=True).clamp(min=tiny**0.5)
    return entropy_terms(shares).sum(-1)


def topk(v: Tensor, keep: float) -> Tensor:
    """The mean squared error of keeping only the largest share ``keep`` of the coefficients."""
    energy = v.abs().square()
    largest = energy.detach().topk(max(round(keep * v.shape[-1]), 1), sorted=False).indices
    return energy.scatter(-1, largest, 0.0).mean(-1)


LOSSES: dict[str, Callable[[Tensor, float], Tensor]] = {"l1": l1, "entropy": entropy, "topk": topk}
