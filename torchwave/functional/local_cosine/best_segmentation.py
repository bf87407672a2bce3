"""The search for the segmentation on which a local cosine or sine basis costs least."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.functional.arguments import as_signal, negative_dims
from torchwave.functional.basis_search import TIE, Cost, Measure, cheapest, measure
from torchwave.functional.local_cosine.folding import (
    MAX_BELL_ORDER,
    Cuts,
    cuts_for,
    fold,
    folding,
    picked,
)
from torchwave.functional.local_cosine.lct import expand
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy

Places = NDArray[np.int64]
# From the starts and stops of some segments to the cost of each.
Pricing = Callable[[Places, Places], NDArray[np.float64]]

MAX_FREE_COEFFICIENTS = 2**31  # For each signal.
MAX_FREE_SEGMENTS = 2**25
_AT_ONCE = 2**19  # Coefficients.


@torch.no_grad()
def best_segmentation(
    x: Tensor,
    cost: Cost = "entropy",
    *,
    search: Literal["dyadic", "free"] = "dyadic",
    shortest: int = 16,
    longest: int | None = None,
    radius: int | None = None,
    basis: Literal["cosine", "sine"] = "cosine",
    order: int = 1,
    dim: int = -1,
    p: float | None = None,
    threshold: float | None = None,
    sigma: float | None = None,
) -> tuple[tuple[int, ...], int]:
    """The ``segments`` and ``radius`` for which the `lct` of ``x`` costs least.

    A batch gets one segmentation, for the sum of its costs. Ties go to longer segments.

    Args:
        x: The signals.
        cost: ``"entropy"``; ``"lp"`` with ``p``; ``"threshold"``, the number of coefficients above
            ``threshold``; ``"risk"`` with the noise level ``sigma``; or a function from
            coefficients to the cost of each.
        search: ``"dyadic"`` halves segments. ``"free"`` tries all cuts, and is never worse, but its
            work grows with ``(longest / shortest) ** 2``.
        shortest: The least length of a segment. Cuts lie at multiples of it.
        longest: The greatest length, but for the samples left over at the end.
        radius: The radius at every cut: at most, and by default, half of ``shortest``.
        basis, order, dim: As for `lct`.

    Examples:
        >>> n = torch.arange(256.0)
        >>> x = torch.where(n < 96, torch.cos(0.4 * n), torch.cos(2.2 * n))
        >>> segments, radius = tw.best_segmentation(x, search="free")
        >>> segments[0], tw.lct(x, segments, radius).shape
        (96, torch.Size([256]))
    """
    x, price = as_signal("x", x), measure(cost, p=p, threshold=threshold, sigma=sigma)
    (dim,), shortest = (
        negative_dims(as_integer("dim", dim), x.ndim),
        as_integer("shortest", shortest, 1),
    )
    radius = shortest // 2 if radius is None else as_integer("radius", radius, 0, shortest // 2)
    order = as_integer("order", order, 0, MAX_BELL_ORDER)
    if search not in ("dyadic", "free"):
        raise ValueError(f"search must be 'dyadic' or 'free', got {search!r}")
    if basis not in ("cosine", "sine"):
        raise ValueError(f"basis must be 'cosine' or 'sine' in a search, got {basis!r}")
    cuts = cuts_for(x.shape[dim], shortest, radius, basis)
    grid = np.array(cuts.places)
    cells = len(grid) - 1
    if longest is not None:
        cells = min(as_integer("longest", longest, shortest) // shortest, cells)
    pricing = _pricing(x.movedim(dim, -1), cuts, radius, order, price)
    chosen = (_dyadic if search == "dyadic" else _free)(grid, cells, pricing)
    return tuple(np.diff(grid[[*sorted(chosen), -1]]).tolist()), radius


def _dyadic(grid: Places, widest: int, pricing: Pricing) -> list[int]:
    """Where on the grid the segments start. A single cell halves into itself and nothing."""
    cells = len(grid) - 1
    levels = [np.arange(2**j + 1) * cells >> j for j in range((cells - 1).bit_length() + 1)]
    costs = []
    for ends in levels:
        widths = np.diff(ends)
        level, tried = np.where(widths > widest, np.inf, 0), (widths > 0) & (widths <= widest)
        level[tried] = pricing(grid[ends[:-1][tried]], grid[ends[1:][tried]])
        costs.append(level)
    found = zip(levels, cheapest(costs), strict=True)
    return list({int(start) for ends, nodes in found for start in ends[nodes]})


def _free(grid: Places, widest: int, pricing: Pricing) -> list[int]:
    """Where on the grid the segments start, by dynamic programming over their stops."""
    cells = len(grid) - 1
    _check_work(cells, widest, int(grid[1]))
    costs = np.empty((cells + 1, widest + 1))  # By stop and width.
    for width in range(1, widest + 1):
        costs[width:, width] = pricing(grid[:-width], grid[width:])
    best, before = np.zeros(cells + 1), np.zeros(cells + 1, int)
    for stop in range(1, cells + 1):
        starts = np.arange(max(stop - widest, 0), stop)
        totals = best[starts] + costs[stop, stop - starts]
        first = np.argmax(totals <= totals.min() + TIE * abs(totals.min()))
        best[stop], before[stop] = totals[first], starts[first]
    chosen = [int(before[cells])]
    while chosen[-1]:
        chosen.append(int(before[chosen[-1]]))
    return chosen


def _pricing(x: Tensor, cuts: Cuts, radius: int, order: int, price: Measure) -> Pricing:
    """A segment is the signal itself inside, and the signal folded at every cut near its ends."""
    size, device, polarity = x.shape[-1], x.device, cuts.polarities[0]
    x = x.reshape(-1, size).to(torch.promote_types(x.dtype, widest_float(device)))
    energy = x.abs().square().sum(-1)[:, None, None]
    if not energy.isfinite().all():
        raise ValueError("x must be finite, and so must its energy")
    both = torch.cat([x, fold(x, folding(cuts, order, energy.dtype, device))], -1)

    def alike(starts: Places, length: int) -> Tensor:
        n = torch.arange(length, device=device)
        offsets = n + size * ((n < radius) | (n >= length - radius))
        costs = []
        for some in torch.from_numpy(starts).split(max(_AT_ONCE // (length * max(len(x), 1)), 1)):
            index = some.to(device)[:, None] + offsets
            segments = picked(both, index.flatten()).unflatten(-1, index.shape)
            costs.append(price(expand(segments, polarity, polarity), energy).sum((0, 2)))
        return torch.cat(costs)

    def pricing(starts: Places, stops: Places) -> NDArray[np.float64]:
        lengths, costs = stops - starts, np.empty(len(starts))
        for length in np.unique(lengths).tolist():
            costs[lengths == length] = to_numpy(alike(starts[lengths == length], length))
        if np.isnan(costs).any():
            raise ValueError("cost returned NaN for a finite signal")
        return costs

    return pricing


def _check_work(cells: int, widest: int, shortest: int) -> None:
    count = sum(cells + 1 - width for width in range(1, widest + 1))
    work = shortest * sum((cells + 1 - width) * width for width in range(1, widest + 1))
    if work > MAX_FREE_COEFFICIENTS or count > MAX_FREE_SEGMENTS:
        raise ValueError(
            f"a free search would try {count:,} segments with {work:,} coefficients, and the "
            f"limits are {MAX_FREE_SEGMENTS:,} and {MAX_FREE_COEFFICIENTS:,}; raise shortest, "
            "lower longest, or take search='dyadic'"
        )
