"""Additive costs, and Coifman and Wickerhauser's search for the basis of least cost in a tree.

A basis suits a signal if a few coefficients hold most of it, and a *cost* is a number that is then
small. Each cost here is *additive*: it is a sum with one term for each coefficient. In a tree whose
nodes can each be replaced by their children, a node and its children can therefore be compared
without a look at the rest. Both packets and local cosines form such trees.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, get_args

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.runtime.checks import did_you_mean

CostName = Literal["entropy", "lp", "threshold", "risk"]
COST_NAMES: tuple[str, ...] = get_args(CostName)

# A user's `cost` argument: a name, or a function from coefficients to the cost of each.
Cost = CostName | Callable[[Tensor], Tensor]

# From coefficients and the energy of their signals, which broadcasts to them, to the cost of each.
CostFunction = Callable[[Tensor, Tensor], Tensor]

# Costs that differ by no more than this share of the total tie, so that rounding decides nothing.
TIE = 1e-12

_COST_OF_PARAMETER = {"p": "lp", "threshold": "threshold", "sigma": "risk"}


def as_cost_function(
    cost: Cost,
    *,
    p: float | None = None,
    threshold: float | None = None,
    sigma: float | None = None,
) -> CostFunction:
    """Check a ``cost`` argument and its parameter, and return the function that they describe."""
    if not callable(cost) and cost not in COST_NAMES:
        raise ValueError(
            f"unknown cost {cost!r}{did_you_mean(str(cost), COST_NAMES)} The costs are "
            f"{list(COST_NAMES)}, or a function from coefficients to the cost of each"
        )
    _refuse_unused_parameters(cost, {"p": p, "threshold": threshold, "sigma": sigma})

    if callable(cost):
        return functools.partial(_user_cost, function=cost)
    if cost == "lp":
        return functools.partial(_lp_cost, power=_as_power(p))
    if cost == "threshold":
        return functools.partial(_count_above, threshold=_as_magnitude("threshold", threshold))
    if cost == "risk":
        return functools.partial(_ideal_risk, sigma=_as_magnitude("sigma", sigma))
    return _entropy_cost


def entropy_terms(shares: Tensor) -> Tensor:
    """The entropy ``-q log q`` of each share ``q`` of an energy, with a finite gradient at zero."""
    return -shares * shares.clamp(min=torch.finfo(shares.dtype).tiny).log()


def cheapest_basis(costs: Sequence[NDArray[np.float64]]) -> list[NDArray[np.int64]]:
    """Find the nodes that cover a tree exactly once at the least total cost. Ties go to the parent.

    Args:
        costs: For each depth from the root down, the cost of each node. The children of one node
            stand side by side, in the order of their parents.

    Returns:
        For each depth, the indices of the chosen nodes.
    """
    if any(np.isnan(level).any() for level in costs):
        raise ValueError("a cost is NaN; the signal must be finite")
    tolerance = TIE * max(np.abs(level[np.isfinite(level)]).sum() for level in costs)

    # From the leaves up: a node stays whole if it costs no more than the best basis below it.
    least_costs = costs[-1]
    stays_whole_by_depth = [np.ones(len(least_costs), bool)]
    for own_costs in reversed(costs[:-1]):
        split_costs = least_costs.reshape(len(own_costs), -1).sum(1)
        stays_whole = own_costs <= split_costs + tolerance
        least_costs = np.where(stays_whole, own_costs, split_costs)
        stays_whole_by_depth.insert(0, stays_whole)

    # From the root down: each path ends at the first node that stays whole.
    chosen = []
    is_reached = np.ones(1, bool)
    for stays_whole in stays_whole_by_depth:
        is_reached = is_reached.repeat(len(stays_whole) // len(is_reached))
        chosen.append(np.flatnonzero(is_reached & stays_whole))
        is_reached &= ~stays_whole
    return chosen


# The costs. Each becomes a `CostFunction` once its parameter is bound.


def _entropy_cost(c: Tensor, energy: Tensor) -> Tensor:
    """The entropy of each coefficient's share of the energy. A signal of zeros costs nothing."""
    return entropy_terms(c.abs().square() / energy.where(energy > 0, 1))


def _lp_cost(c: Tensor, energy: Tensor, *, power: float) -> Tensor:
    """A power of the magnitude. Below 2, it rewards gathering the same energy in fewer places."""
    return c.abs() ** power


def _count_above(c: Tensor, energy: Tensor, *, threshold: float) -> Tensor:
    """One for each coefficient above the threshold. A NaN is kept, for the search to refuse."""
    counts = (c.abs() > threshold).to(energy.dtype)
    return counts.masked_fill(c.isnan(), math.nan)


def _ideal_risk(c: Tensor, energy: Tensor, *, sigma: float) -> Tensor:
    """The squared error of the better choice: to drop a coefficient, or keep it with its noise."""
    return c.abs().clamp(max=sigma).square()


def _user_cost(c: Tensor, energy: Tensor, *, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Call the user's function, and check that it gives a cost for each coefficient."""
    costs = function(c)
    if not isinstance(costs, Tensor) or costs.shape != c.shape:
        got = list(costs.shape) if isinstance(costs, Tensor) else type(costs).__name__
        raise ValueError(
            f"cost must return the cost of each coefficient, in the shape {list(c.shape)} of its "
            f"argument; got {got}"
        )
    return costs


# The checks of their parameters.


def _refuse_unused_parameters(cost: Cost, parameters: dict[str, float | None]) -> None:
    """Refuse a parameter that belongs to another cost, rather than ignore it."""
    for name, given in parameters.items():
        its_cost = _COST_OF_PARAMETER[name]
        if given is not None and cost != its_cost:
            raise ValueError(f"{name}={given} is for cost={its_cost!r}, but the cost is {cost!r}")


def _as_power(p: float | None) -> float:
    """Check the parameter ``p``, or give its default."""
    power = 1.0 if p is None else float(p)
    if not 0 < power < 2:
        raise ValueError(f"p must lie strictly between 0 and 2, got {p}")
    return power


def _as_magnitude(name: str, given: float | None) -> float:
    """Check the parameter ``threshold`` or ``sigma``, which has no default."""
    if given is None or not 0 <= float(given) < math.inf:
        cost = _COST_OF_PARAMETER[name]
        raise ValueError(f"cost={cost!r} needs a finite {name} of at least 0, got {given}")
    return float(given)
