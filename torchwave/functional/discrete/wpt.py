"""The wavelet packet transform, its inverse, and the search for the best basis.

Packets split every band again, and not only the lowpass, so that the bands form a tree. All nodes
of one depth that have the same filters go through the engine in one call. For that they are held in
*blocks*: pairs of node numbers, and a tensor that has those nodes along its first dim.
"""

import operator
from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.catalog.level_sources import all_entries, is_learning, sources_at
from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Form
from torchwave.engine.run import analyse_stacked, synthesise
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    dim_sources_for,
    modes_for,
    one_or_all,
)
from torchwave.functional.basis_search import Cost, as_cost_function, cheapest_basis
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt_scheme, recorded_dwt_scheme
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.lines import decimated_lines, default_level
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Request, forward_request
from torchwave.functional.planning.rounding_warning import (
    cascades_of,
    packet_cascades_of,
    warn_of_rounding,
)
from torchwave.functional.results import packet_paths
from torchwave.functional.results.band_lists import unify_bands
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.packet_blocks import Block, gather_nodes
from torchwave.functional.results.packet_paths import BandCounts, Nodes, Path, counts_at, node_count
from torchwave.functional.results.packets import Packets, assemble_packets, blocks_of, select_nodes
from torchwave.functional.results.validation import channel_of, check_label, signal_shape
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import is_tracing, shape_of


def wpt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    basis: int | Iterable[Path] | None = None,
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Packets:
    """The wavelet packet transform: as `dwt`, with its arguments, but every band is split again.

    The result holds every node down to ``level``, which is ``level + 1`` times the signal. With
    an `nn.PerLevel`, all the nodes of a depth are split by that level's bank.

    Args:
        basis: In place of ``level``, the only nodes to keep: those of one depth, or those at some
            paths that cover the tree exactly once. No node below them is computed.

    Examples:
        >>> x = torch.randn(4, 64)
        >>> tw.wpt(x, "db2", level=3, mode="periodization")["ada"].shape
        torch.Size([4, 8])
        >>> tw.wpt(x, "db2", basis=["a", "da", "dd"]).paths()
        [(0,), (1, 0), (1, 1)]
    """
    x = as_signal("x", x)
    scheme = dwt_scheme(edge_moments)

    # The depth of a basis says which banks are needed, before they say what its paths mean.
    basis = packet_paths.as_basis(basis)
    deepest = level
    if basis is not None:
        deepest = packet_paths.depth_of_basis(basis)
        if level is not None and as_integer("level", level) != deepest:
            raise ValueError(f"level={level}, but the basis has depth {deepest}; give one of them")

    request = forward_request(
        x, wavelet, scheme, level=deepest, dim=dim, mode=mode, channel_dim=channel_dim
    )
    dims = request.dims
    sizes = tuple(request.shape[dim] for dim in dims)
    lines = decimated_lines(request.sources, request.modes, x.device)
    counts = _band_counts(lines)

    # The nodes to keep, as pairs of a depth and its nodes.
    deepest = default_level(lines, sizes) if request.level is None else request.level
    if basis is None:
        kept = packet_paths.whole_tree(deepest, counts)
    else:
        kept = packet_paths.parse_basis(basis, counts)

    # Go down the tree. At each depth, set the kept nodes aside, and split those above any others.
    steps = _TreeSteps(request._replace(level=deepest), counts)
    blocks: list[Block] = [((0,), x.unsqueeze(0))]
    groups, tensors = [], []
    for depth, inner in enumerate(packet_paths.inner_nodes(kept, counts)):
        for nodes in steps.batches(depth, dict(kept).get(depth, ())):
            tensor = gather_nodes(blocks, nodes, dims, steps.sizes(depth, nodes))
            if depth == 0:
                tensor = tensor.clone()  # The root must not be a view of the input.
            groups.append((depth, nodes))
            tensors.append(tensor.movedim(0, min(dims) - 1))

        blocks = [steps.split(blocks, depth, nodes) for nodes in steps.batches(depth, inner)]

    options = tuple(option for option in steps.plan.options if option[0] != "lengths")
    return assemble_packets(
        tensors, tuple(groups), counts, dims, one_or_all(request.modes), sizes, options
    )


def iwpt(packets: Packets, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `wpt`, from the leaves of the tree. Missing ones count as zeros.

    Examples:
        >>> x = torch.randn(2, 23, 30, dtype=torch.float64)
        >>> torch.allclose(tw.iwpt(tw.wpt(x, "db3", level=2, dim=(1, 2)), "db3"), x)
        True
    """
    check_label(packets, "wpt")
    _check_type(packets)
    packets = select_nodes(packets, packet_paths.leaf_nodes(packets._groups, packets.bands))
    packets = packets._with(unify_bands(packets._tensors), packets._groups)

    _, deepest_nodes = blocks_of(packets, packets.depth)[0]
    like = deepest_nodes[0]
    request = _inverse_request(packets, like, wavelet, channel_dim)
    steps = _TreeSteps(request, packets.bands)

    # Go up the tree. At each depth, merge the children of the inner nodes, and add the leaves.
    inner = packet_paths.inner_nodes(packets._groups, packets.bands)
    blocks: list[Block] = []
    for depth in range(packets.depth, -1, -1):
        leaves = blocks_of(packets, depth)
        steps.check_shapes(leaves, depth)
        blocks = [steps.merge(blocks, depth, nodes) for nodes in steps.batches(depth, inner[depth])]
        blocks += leaves

    _warn_unless_accurate(packets, request, like.dtype)

    if packets.depth == 0:
        return like.clone()
    _, root = blocks[0]
    return root[0]


def best_basis(
    packets: Packets,
    cost: Cost = "entropy",
    *,
    p: float | None = None,
    threshold: float | None = None,
    sigma: float | None = None,
) -> Packets:
    """The basis of least cost in a whole tree, after Coifman and Wickerhauser (1992).

    A batch gets one basis, for the sum of its signals' costs. Gradients pass through the chosen
    nodes. Costs compare fairly where the transform is orthogonal, as in mode ``interval``.

    Args:
        packets: Every node down to some depth, as `wpt` returns them.
        cost: That of a coefficient ``c``. ``"entropy"`` is ``-q log q``, where ``q`` is its share
            of the signal's energy; ``"lp"`` is ``|c|^p``; ``"threshold"`` is 1 if ``|c|`` is above
            ``threshold``; ``"risk"`` is ``min(|c|, sigma)^2``. Or a function that acts elementwise.
        p: Between 0 and 2, and 1 by default.
        threshold: For that cost.
        sigma: The standard deviation of the noise, for the ideal risk.

    Examples:
        >>> x = torch.tensor([1.0, -1.0] * 4)
        >>> tw.best_basis(tw.wpt(x, "haar", level=3)).paths()
        [(0,), (1, 0, 0), (1, 0, 1), (1, 1)]
    """
    _check_type(packets)
    cost_of = as_cost_function(cost, p=p, threshold=threshold, sigma=sigma)

    held = sum(len(nodes) for _, nodes in packets._groups)
    if held < sum(node_count(packets.bands, depth) for depth in range(packets.depth + 1)):
        raise ValueError("best_basis needs the whole tree, as wpt returns it without a basis")

    # The search takes each depth in natural order, in which siblings are side by side.
    costs: list[NDArray[np.float64]] = []
    natural_orders = []
    with torch.no_grad():
        energy = _in_widest_type(packets[()]).abs().square().sum(packets.dim, keepdim=True)
        for depth, nodes in packet_paths.whole_tree(packets.depth, packets.bands):
            node_costs = np.empty(len(nodes))
            for numbers, tensor in blocks_of(packets, depth):
                each = cost_of(_in_widest_type(tensor), energy)
                node_costs[list(numbers)] = each.flatten(1).sum(1).tolist()

            order = np.array(
                packet_paths.sorting_indices(((depth, nodes),), packets.bands, "natural")
            )
            natural_orders.append(order)
            costs.append(node_costs[order])

    chosen = tuple(
        (depth, tuple(np.sort(natural_orders[depth][places]).tolist()))
        for depth, places in enumerate(cheapest_basis(costs))
        if len(places)
    )
    return select_nodes(packets, chosen)


class _TreeSteps:
    """The steps between the depths of a tree. Those of the lowpass are the ones of `dwt`."""

    def __init__(self, request: Request, counts: BandCounts) -> None:
        self.request = request
        self.counts = counts
        self.plan = plan_for(request)

        # The signal's size along each dim in mode "interval", where the sizes of nodes differ
        # within a depth; and 0 along the others.
        self.interval_sizes = tuple(
            operator.index(request.shape[dim]) if mode == "interval" else 0
            for dim, mode in zip(request.dims, request.modes, strict=True)
        )

    def batches(self, depth: int, nodes: Nodes) -> tuple[Nodes, ...]:
        """Divide some nodes into those that one call can filter."""
        return packet_paths.split_into_batches(depth, nodes, self.counts, self.interval_sizes)

    def sizes(self, depth: int, nodes: Nodes) -> list[int]:
        """The sizes along the transformed dims that the nodes of one batch have."""
        lengths = dict(self.plan.options)["lengths"]

        sizes = []
        for index, interval_size in enumerate(self.interval_sizes):
            if interval_size:
                size = packet_paths.interval_node_size(
                    interval_size, depth, nodes[0], self.counts, index
                )
            elif depth > 0:
                size = lengths[index][depth - 1][0]
            else:
                size = self.plan.signal_sizes[index]
            sizes.append(size)
        return sizes

    def split(self, blocks: list[Block], depth: int, nodes: Nodes) -> Block:
        """The children of a batch of nodes, which ``blocks`` hold."""
        sizes = self.sizes(depth, nodes)
        parents = gather_nodes(blocks, nodes, self.request.dims, _at_least_one(sizes))
        bands = analyse_stacked(parents, *self._step(depth, nodes, sizes))
        return packet_paths.child_nodes(depth, nodes, self.counts), bands.flatten(0, 1)

    def merge(self, blocks: list[Block], depth: int, nodes: Nodes) -> Block:
        """A batch of nodes, from those of their children that ``blocks`` hold."""
        dims = self.request.dims
        sizes = self.sizes(depth, nodes)
        weights, form = self._step(depth, nodes, sizes)

        children = packet_paths.child_nodes(depth, nodes, self.counts)
        child_sizes = [step.coefficients for step in form.levels[0]]
        bands = gather_nodes(blocks, children, dims, child_sizes).unflatten(0, (-1, len(nodes)))
        parents = synthesise(bands.unbind(), weights, form)

        # Gathering cuts off any sample that stood in for none.
        return nodes, gather_nodes([(nodes, parents)], nodes, dims, sizes)

    def check_shapes(self, blocks: list[Block], depth: int) -> None:
        """Refuse nodes that do not have the shape which the forward transform gives."""
        shape = self.request.shape
        for held, tensor in blocks:
            for nodes in self.batches(depth, held):
                expected = resize_shape(shape, self.request.dims, self.sizes(depth, nodes))
                if list(shape_of(tensor)[1:]) != expected:
                    path = packet_paths.path_to_node(depth, nodes[0], self.counts)
                    raise ValueError(
                        f"the node {path} has shape "
                        f"{list(tensor.shape[1:])}, but this wavelet makes {expected} from a "
                        f"signal of shape {list(shape)}; is it the forward wavelet?"
                    )

    def _step(self, depth: int, nodes: Nodes, sizes: list[int]) -> tuple[Tensor, Form]:
        """The weights and the form of the one level that splits a batch of nodes."""
        is_lowpass = nodes[0] == 0
        if is_lowpass or not any(self.interval_sizes):
            return self.plan.weights, self.plan.form.only(self.plan.form.levels[depth])

        # Only the lowpass holds polynomials, so the edges of the other nodes need clear none.
        shape = resize_shape(self.request.shape, self.request.dims, _at_least_one(sizes))
        request = self.request._replace(
            scheme=dwt_scheme(edge_moments=0),
            sources=sources_at(self.request.sources, depth),
            level=1,
            shape=tuple(shape),
        )
        plan = plan_for(request)
        return plan.weights, plan.form


def _band_counts(lines: list[Line]) -> BandCounts:
    """The shape of the tree that these filters make."""
    return packet_paths.band_counts_of([[own.bands for own in line.filters] for line in lines])


def _at_least_one(sizes: list[int]) -> list[int]:
    """Mode ``interval`` can run out of samples, and then one zero stands in for none."""
    return [max(size, 1) for size in sizes]


def _check_type(packets: object) -> None:
    if not isinstance(packets, Packets):
        raise TypeError(
            f"packets must be Packets, got {type(packets).__name__}; Packets(nodes) makes them "
            "from a dict of tensors"
        )


def _inverse_request(
    packets: Packets, like: Tensor, wavelet: WaveletLike, channel_dim: int | None
) -> Request:
    """Check the arguments of `iwpt`. ``like`` is any one node."""
    dims = packets.dim
    modes = modes_for(packets.mode, len(dims))
    sources = dim_sources_for(wavelet, len(dims), packets.depth)
    lines = decimated_lines(sources, modes, like.device)

    # Packets that were pruned still record the bands of the deeper steps, which do not matter.
    counts = _band_counts(lines)
    steps = range(max(packets.depth, 1))
    if counts != packets.bands and any(
        counts_at(counts, step) != counts_at(packets.bands, step) for step in steps
    ):
        raise ValueError(f"these packets have {packets.bands} bands, but the wavelet has {counts}")

    return Request(
        scheme=recorded_dwt_scheme(packets.options),
        sources=sources,
        dims=dims,
        modes=modes,
        level=packets.depth,
        shape=signal_shape(like, dims, packets.shape or _largest_sizes(packets, lines)),
        device=like.device,
        channel_dim=channel_of(packets.options, channel_dim),
        side="synthesis",
    )


def _warn_unless_accurate(packets: Packets, request: Request, dtype: torch.dtype) -> None:
    """Warn of banks that do not reconstruct, and of rounding that is much magnified."""
    if is_tracing():
        return

    leaves = sum(len(nodes) for _, nodes in packets._groups)
    is_fixed = not any(map(is_learning, request.sources))
    accurate_types = _accurate_types(request, leaves) if is_fixed else []
    if dtype in accurate_types:
        return

    # A tree is judged by the whole one that has about as many leaves, and by its deepest branch.
    depth = 0
    while depth < packets.depth and node_count(packets.bands, depth + 1) <= leaves:
        depth += 1

    warned = [warn_if_inexact(source) for source in all_entries(request.sources)]
    warned.append(
        warn_of_rounding(packet_cascades_of(request, depth), dtype)
        or warn_of_rounding(cascades_of(request), dtype)
    )
    if not any(warned):
        accurate_types.append(dtype)


@bounded_cache
def _accurate_types(request: Request, leaves: int) -> list[torch.dtype]:
    """A place for the types in which the inverse of such a tree needs no warning, as in a plan."""
    return []


def _largest_sizes(packets: Packets, lines: list[Line]) -> list[int]:
    """The sizes of the largest signal that could have these nodes. Each node sets a bound."""
    bound_depends_on_path = any(line.at(0).sizing.mode == "interval" for line in lines)

    bounds = []
    for (depth, nodes), tensor in zip(packets._groups, packets._tensors, strict=True):
        for node in nodes if bound_depends_on_path else nodes[:1]:
            sizes = [shape_of(tensor)[dim] for dim in packets.dim]
            path = packet_paths.path_to_node(depth, node, packets.bands)
            for step, band in reversed(list(enumerate(path))):
                # A band's number has a digit for each dim, and the first dim's is the lowest.
                for index, line in enumerate(lines):
                    sizing = line.at(step).sizing
                    band, number = divmod(band, sizing.bands)
                    sizes[index] = sizing.largest(sizes[index], number)
            bounds.append(sizes)

    sizes = [min(along_dim) for along_dim in zip(*bounds, strict=True)]
    if min(sizes) < 1:
        raise ValueError("the nodes are too short for this wavelet: no signal has so few")
    return sizes


def _in_widest_type(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, widest_float(x.device)))
