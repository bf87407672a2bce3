"""Additive costs, and Coifman and Wickerhauser's search for the basis of least cost in a tree."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, get_args

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.runtime.checks import did_you_mean

Name = Literal["entropy", "lp", "threshold", "risk"]
Cost = Name | Callable[[Tensor], Tensor]

# From coefficients, and the energy of the signal that each belongs to, to the cost of each.
Measure = Callable[[Tensor, Tensor], Tensor]

TIE = 1e-12  # Costs that differ by this share of the total are equal: rounding decides nothing.
_PARAMETERS = {"lp": "p", "threshold": "threshold", "risk": "sigma"}


def measure(cost: Cost, **parameters: float | None) -> Measure:
    """The measure that ``cost`` names. ``parameters`` are ``p``, ``threshold`` and ``sigma``."""
    if not callable(cost) and cost not in get_args(Name):
        raise ValueError(
            f"unknown cost {cost!r}{did_you_mean(str(cost), get_args(Name))} The costs are "
            f"{list(get_args(Name))}, or a function from coefficients to the cost of each"
        )
    own = None if callable(cost) else _PARAMETERS.get(cost)
    for name, given in parameters.items():
        if given is not None and name != own:
            user = next(key for key, entry in _PARAMETERS.items() if entry == name)
            raise ValueError(f"{name}={given} is for cost={user!r}, but the cost is {cost!r}")
    if callable(cost):
        return lambda c, energy: _elementwise(cost, c)
    if own is None:
        return lambda c, energy: entropy_terms(c.abs().square() / energy.where(energy > 0, 1))
    value = parameters.get(own)
    if cost == "lp":
        power = 1.0 if value is None else float(value)
        if not 0 < power < 2:
            raise ValueError(f"p must lie strictly between 0 and 2, got {value}")
        return lambda c, energy: c.abs() ** power
    if value is None or not 0 <= (bound := float(value)) < math.inf:
        raise ValueError(f"cost={cost!r} needs a finite {own} of at least 0, got {value}")
    if cost == "threshold":
        return lambda c, energy: (c.abs() > bound).to(energy.dtype).where(c == c, math.nan)
    return lambda c, energy: c.abs().clamp(max=bound).square()


def entropy_terms(shares: Tensor) -> Tensor:
    """``-q log q`` for each share ``q`` of an energy, with a finite gradient where it is zero."""
    return -shares * shares.clamp(min=torch.finfo(shares.dtype).tiny).log()


def cheapest(costs: Sequence[NDArray[np.float64]]) -> list[NDArray[np.int64]]:
    """For each depth, the nodes of the best basis. Ties go to the parent.

    ``costs[j]`` lists the nodes of depth ``j``, with the children of each node side by side.
    """
    if any(np.isnan(level).any() for level in costs):
        raise ValueError("a cost is NaN; the signal must be finite")
    slack = TIE * max(np.abs(level[np.isfinite(level)]).sum() for level in costs)
    best, kept = costs[-1], [np.ones(len(costs[-1]), bool)]
    for own in costs[-2::-1]:
        split = best.reshape(len(own), -1).sum(1)
        kept.insert(0, own <= split + slack)
        best = np.where(kept[0], own, split)
    chosen, reached = [], np.ones(1, bool)
    for stops in kept:
        reached = reached.repeat(len(stops) // len(reached))
        chosen.append(np.flatnonzero(reached & stops))
        reached &= ~stops
    return chosen


def _elementwise(cost: Callable[[Tensor], Tensor], c: Tensor) -> Tensor:
    found = cost(c)
    if not isinstance(found, Tensor) or found.shape != c.shape:
        got = list(found.shape) if isinstance(found, Tensor) else type(found).__name__
        raise ValueError(
            f"cost must return the cost of each coefficient, in the shape {list(c.shape)} of its "
            f"argument; got {got}"
        )
    return found
