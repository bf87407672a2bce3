"""The search for the segmentation on which a local cosine or sine basis costs least.

A cost, as in `basis_search`, is small when a few coefficients hold most of the signal. Cuts may lie
only on a *grid*, which divides the signal into *cells* of the shortest length. The *width* of a
segment is its number of cells.

All cuts share one radius and one polarity. So a segment's cost does not depend on where the other
cuts are, and the cost of a segmentation is the sum of its segments' costs.
"""

from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.functional.arguments import as_signal, negative_dims
from torchwave.functional.basis_search import (
    TIE,
    Cost,
    CostFunction,
    as_cost_function,
    cheapest_basis,
)
from torchwave.functional.local_cosine.folding import (
    MAX_BELL_ORDER,
    Cuts,
    as_cuts,
    fold,
    rotations_at,
    take_samples,
)
from torchwave.functional.local_cosine.lct import transform_segments
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy

Places = NDArray[np.int64]  # Positions along the signal, in samples.

# The most work that a free search may ask for.
MAX_FREE_COEFFICIENTS = 2**31  # For each signal.
MAX_FREE_SEGMENTS = 2**25

# Segments are transformed in batches of about this many coefficients, which bounds the memory.
_COEFFICIENTS_AT_ONCE = 2**19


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
    """Choose where to cut a signal, so that its `lct` has only a few large coefficients.

    Steady tones get long segments, and sudden changes get cuts. A batch gets one segmentation, for
    the sum of its signals' costs. Ties go to longer segments.

    Args:
        x: The signals, real or complex.
        cost: What to minimise, as for `best_basis`: ``"entropy"``, ``"lp"``, ``"threshold"``,
            ``"risk"``, or a function from coefficients to the cost of each.
        search: ``"dyadic"`` tries halves, and halves of those. ``"free"`` tries all cuts, and is
            never worse, but its work grows with ``(longest / shortest) ** 2``.
        shortest: The least length of a segment. Cuts lie at multiples of it.
        longest: The greatest length, but for the samples left over at the end.
        radius: How far the bells reach across every cut: at most, and by default, half of
            ``shortest``.
        basis: ``"cosine"`` or ``"sine"``, as for `lct`.
        order: The smoothness of the bells, as for `lct`.
        dim: The one dim to cut.
        p: For the cost ``"lp"``, the power of the magnitudes: between 0 and 2, and 1 by default.
        threshold: For the cost ``"threshold"``, the magnitude above which a coefficient counts.
        sigma: For the cost ``"risk"``, the standard deviation of the noise.

    Returns:
        The lengths of the segments and the radius, which are the arguments ``segments`` and
        ``radius`` of `lct`.

    Raises:
        ValueError: If an option is unknown or out of range, ``x`` is not finite, or a free search
            would be too large.

    Examples:
        >>> n = torch.arange(256.0)
        >>> x = torch.where(n < 96, torch.cos(0.4 * n), torch.cos(2.2 * n))
        >>> segments, radius = tw.best_segmentation(x, search="free")
        >>> segments[0], tw.lct(x, segments, radius).shape
        (96, torch.Size([256]))
    """
    x = as_signal("x", x)
    cost_function = as_cost_function(cost, p=p, threshold=threshold, sigma=sigma)
    (dim,) = negative_dims(as_integer("dim", dim), x.ndim)
    shortest = as_integer("shortest", shortest, 1)
    if radius is None:
        radius = shortest // 2
    radius = as_integer("radius", radius, 0, shortest // 2)
    order = as_integer("order", order, 0, MAX_BELL_ORDER)
    if search not in ("dyadic", "free"):
        raise ValueError(f"search must be 'dyadic' or 'free', got {search!r}")
    if basis not in ("cosine", "sine"):
        raise ValueError(f"basis must be 'cosine' or 'sine' in a search, got {basis!r}")

    finest_cuts = as_cuts(x.shape[dim], shortest, radius, basis)
    grid = np.array(finest_cuts.places)
    widest = len(grid) - 1
    if longest is not None:
        widest = min(as_integer("longest", longest, shortest) // shortest, widest)

    segment_costs = _SegmentCosts(x.movedim(dim, -1), finest_cuts, radius, order, cost_function)
    if search == "dyadic":
        first_cells = _search_dyadic(grid, widest, segment_costs)
    else:
        first_cells = _search_free(grid, widest, segment_costs)

    places = np.append(grid[first_cells], grid[-1])
    return tuple(np.diff(places).tolist()), radius


class _SegmentCosts:
    """The cost of any segment between two places of the grid, summed over a batch of signals.

    Folding changes a segment only within the radius of its two ends. So the signals are folded
    once, at every place of the grid. Any folded segment then consists of those folded samples near
    its ends, and of the plain samples between them.
    """

    def __init__(
        self, x: Tensor, finest_cuts: Cuts, radius: int, order: int, cost_function: CostFunction
    ) -> None:
        self.size = x.shape[-1]
        self.radius = radius
        self.polarity = finest_cuts.polarities[0]
        self.cost_function = cost_function

        signals = x.reshape(-1, self.size).to(torch.promote_types(x.dtype, widest_float(x.device)))
        self.energy = signals.abs().square().sum(-1)[:, None, None]
        if not self.energy.isfinite().all():
            raise ValueError("x must be finite, and so must its energy")

        # With the two side by side, as `[signals, 2 * size]`, one index can take from both.
        folded = fold(signals, rotations_at(finest_cuts, order, self.energy.dtype, x.device))
        self.plain_and_folded = torch.cat([signals, folded], -1)

    def __call__(self, starts: Places, stops: Places) -> NDArray[np.float64]:
        """The cost of each segment from ``starts[i]`` up to ``stops[i]``."""
        lengths = stops - starts
        costs = np.empty(len(starts))
        for length in np.unique(lengths).tolist():
            has_length = lengths == length
            costs[has_length] = to_numpy(self._of_one_length(starts[has_length], length))

        if np.isnan(costs).any():
            raise ValueError("cost returned NaN for a finite signal")
        return costs

    def _of_one_length(self, starts: Places, length: int) -> Tensor:
        """The costs of segments that are equally long, and so can be transformed in batches."""
        samples = self.plain_and_folded
        n = torch.arange(length, device=samples.device)
        is_near_end = (n < self.radius) | (n >= length - self.radius)
        offsets = torch.where(is_near_end, n + self.size, n)

        signal_count = max(len(samples), 1)
        segments_at_once = max(_COEFFICIENTS_AT_ONCE // (length * signal_count), 1)

        costs = []
        for some_starts in torch.from_numpy(starts).split(segments_at_once):
            index = some_starts.to(samples.device)[:, None] + offsets
            segments = take_samples(samples, index.flatten()).unflatten(-1, index.shape)
            coefficients = transform_segments(segments, self.polarity, self.polarity)

            # The coefficients are `[signals, segments, length]`.
            costs.append(self.cost_function(coefficients, self.energy).sum((0, 2)))
        return torch.cat(costs)


def _search_dyadic(grid: Places, widest: int, segment_costs: _SegmentCosts) -> list[int]:
    """The first cell of each segment, in order, for the best segmentation by repeated halving."""
    cells = len(grid) - 1
    deepest = (cells - 1).bit_length()

    # Each depth of the tree divides the cells into 2^depth segments, as evenly as it can. A single
    # cell halves into itself and an empty segment, so that the tree is whole for any grid.
    edges_by_depth = [np.arange(2**depth + 1) * cells // 2**depth for depth in range(deepest + 1)]

    costs_by_depth = []
    for edges in edges_by_depth:
        widths = np.diff(edges)
        is_candidate = (widths > 0) & (widths <= widest)
        starts = grid[edges[:-1][is_candidate]]
        stops = grid[edges[1:][is_candidate]]

        # An empty segment costs nothing, and one that is too wide must never be chosen.
        costs = np.where(widths > widest, np.inf, 0)
        costs[is_candidate] = segment_costs(starts, stops)
        costs_by_depth.append(costs)

    # An empty segment starts where the next one does, so the set drops it.
    first_cells: set[int] = set()
    for edges, chosen in zip(edges_by_depth, cheapest_basis(costs_by_depth), strict=True):
        first_cells.update(edges[chosen].tolist())
    return sorted(first_cells)


def _search_free(grid: Places, widest: int, segment_costs: _SegmentCosts) -> list[int]:
    """The first cell of each segment, in order, for the best of all segmentations on the grid."""
    cells = len(grid) - 1
    _check_free_work(cells, widest, cell_length=int(grid[1]))

    # `costs[stop, width]` is the cost of the `width` cells before cell `stop`.
    costs = np.empty((cells + 1, widest + 1))
    for width in range(1, widest + 1):
        costs[width:, width] = segment_costs(grid[:-width], grid[width:])

    # This is dynamic programming. The best segmentation of the cells before `stop` is some last
    # segment, after the best segmentation of the cells before that.
    least_total = np.zeros(cells + 1)
    last_start = np.zeros(cells + 1, int)
    for stop in range(1, cells + 1):
        starts = np.arange(max(stop - widest, 0), stop)
        totals = least_total[starts] + costs[stop, stop - starts]

        # Among totals that tie, the first has the longest last segment.
        least = totals.min()
        best = np.argmax(totals <= least + TIE * abs(least))
        least_total[stop] = totals[best]
        last_start[stop] = starts[best]

    first_cells = []
    cell = cells
    while cell > 0:
        cell = int(last_start[cell])
        first_cells.append(cell)
    return first_cells[::-1]


def _check_free_work(cells: int, widest: int, cell_length: int) -> None:
    """Refuse a free search that would take too much time or memory."""
    widths = range(1, widest + 1)
    segments = sum(cells + 1 - width for width in widths)
    coefficients = cell_length * sum((cells + 1 - width) * width for width in widths)

    if coefficients > MAX_FREE_COEFFICIENTS or segments > MAX_FREE_SEGMENTS:
        raise ValueError(
            f"a free search would try {segments:,} segments with {coefficients:,} coefficients, "
            f"and the limits are {MAX_FREE_SEGMENTS:,} and {MAX_FREE_COEFFICIENTS:,}; raise "
            "shortest, lower longest, or take search='dyadic'"
        )
