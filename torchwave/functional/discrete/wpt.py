"""The wavelet packet transform, its inverse, and the search for the best basis."""

import math
import operator
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Form
from torchwave.engine.run import analyse_stacked, synthesise
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    modes_for,
    one_or_all,
    sources_for,
)
from torchwave.functional.basis_search import Cost, cheapest, measure
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt_scheme, recorded_dwt_scheme
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.lines import default_level, sizings_of
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Request, forward_request
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.band_lists import unify_bands
from torchwave.functional.results.band_sizes import Sizing, resize_shape
from torchwave.functional.results.packets import (
    Block,
    Packets,
    assemble_packets,
    blocks_of,
    gather_nodes,
    select_nodes,
)
from torchwave.functional.results.validation import channel_of, check_label, signal_shape
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import shape_of


def wpt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    basis: int | Iterable[tree.Path] | None = None,
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Packets:
    """The wavelet packet transform: as `dwt`, with its arguments, but every band is split again.

    The result holds every node down to ``level``, which is ``level + 1`` times the signal.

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
    request = forward_request(
        x,
        wavelet,
        dwt_scheme(edge_moments),
        level=level,
        dim=dim,
        mode=mode,
        channel_dim=channel_dim,
    )
    dims, sizings = request.dims, sizings_of(request.sources, request.modes, x.device)
    counts, sizes = tuple(s.bands for s in sizings), tuple(request.shape[d] for d in dims)
    if basis is None:
        kept = tree.complete(
            default_level(sizings, sizes) if request.level is None else request.level, counts
        )
    elif (kept := tree.basis_of(basis, counts))[-1][0] != level and level is not None:
        raise ValueError(f"level={level}, but the basis has depth {kept[-1][0]}; give one of them")
    request = request._replace(level=as_integer("level", kept[-1][0], 0, MAX_LEVELS))
    steps = _Steps(request, counts)
    blocks: list[Block] = [((0,), x.unsqueeze(0))]
    groups, tensors = [], []
    for depth, inner in enumerate(tree.inner_nodes(kept, counts)):
        for nodes in steps.alike(depth, dict(kept).get(depth, ())):
            held = gather_nodes(blocks, nodes, dims, steps.sizes(depth, nodes))
            groups.append((depth, nodes))
            tensors.append((held if depth else held.clone()).movedim(0, min(dims) - 1))
        blocks = [steps.split(blocks, depth, nodes) for nodes in steps.alike(depth, inner)]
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
    packets = select_nodes(packets, tree.leaves(packets._groups, packets.bands))
    packets = packets._with(unify_bands(packets._tensors), packets._groups)
    dims, deepest = packets.dim, packets.depth
    like = blocks_of(packets, deepest)[0][1][0]
    modes, sources = modes_for(packets.mode, len(dims)), sources_for(wavelet, len(dims))
    sizings = sizings_of(sources, modes, like.device)
    if (counts := tuple(sizing.bands for sizing in sizings)) != packets.bands:
        raise ValueError(f"these packets have {packets.bands} bands, but the wavelet has {counts}")
    shape = signal_shape(like, dims, packets.shape or _largest_sizes(packets, sizings))
    request = Request(
        scheme=recorded_dwt_scheme(packets.options),
        sources=sources,
        dims=dims,
        modes=modes,
        level=deepest,
        shape=shape,
        device=like.device,
        channel_dim=channel_of(packets.options, channel_dim),
        side="synthesis",
    )
    steps = _Steps(request, counts)
    inner = tree.inner_nodes(packets._groups, counts)
    blocks: list[Block] = []
    for depth in range(deepest, -1, -1):
        held = blocks_of(packets, depth)
        steps.check(held, depth)
        blocks = [steps.merge(blocks, depth, nodes) for nodes in steps.alike(depth, inner[depth])]
        blocks += held
    for source in sources:
        warn_if_inexact(source)
    return blocks[0][1][0] if deepest else like.clone()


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
    of, bands = measure(cost, p=p, threshold=threshold, sigma=sigma), math.prod(packets.bands)
    if sum(len(nodes) for _, nodes in packets._groups) < sum(
        bands**depth for depth in range(packets.depth + 1)
    ):
        raise ValueError("best_basis needs the whole tree, as wpt returns it without a basis")
    costs, numbers = [], []
    with torch.no_grad():
        energy = _widened(packets[()]).abs().square().sum(packets.dim, keepdim=True)
        for depth, nodes in tree.complete(packets.depth, packets.bands):
            own = np.empty(len(nodes))
            for held, tensor in blocks_of(packets, depth):
                own[list(held)] = of(_widened(tensor), energy).flatten(1).sum(1).tolist()
            numbers.append(np.array(tree.ordering(((depth, nodes),), packets.bands, "natural")))
            costs.append(own[numbers[-1]])
    chosen = [np.sort(numbers[depth][places]) for depth, places in enumerate(cheapest(costs))]
    return select_nodes(
        packets, tuple((j, tuple(n.tolist())) for j, n in enumerate(chosen) if len(n))
    )


class _Steps:
    """The steps between the depths of a tree. Those of the lowpass are the ones of `dwt`."""

    def __init__(self, request: Request, counts: tree.Counts) -> None:
        self.request, self.counts, self.plan = request, counts, plan_for(request)
        pairs = zip(request.dims, request.modes, strict=True)
        self.finite = tuple(
            operator.index(request.shape[d]) if mode == "interval" else 0 for d, mode in pairs
        )

    def alike(self, depth: int, nodes: tree.Nodes) -> tuple[tree.Nodes, ...]:
        return tree.alike(depth, nodes, self.counts, self.finite)

    def sizes(self, depth: int, nodes: tree.Nodes) -> list[int]:
        """The sizes of nodes that are `unify_bands`."""
        lengths, sizes = dict(self.plan.options)["lengths"], []
        for i, (dim, size) in enumerate(zip(self.request.dims, self.finite, strict=True)):
            if size:
                sizes.append(tree.size_at(size, depth, nodes[0], self.counts, i))
            else:
                sizes.append(lengths[i][depth - 1][0] if depth else self.request.shape[dim])
        return sizes

    def split(self, blocks: list[Block], depth: int, nodes: tree.Nodes) -> Block:
        sizes = self.sizes(depth, nodes)
        children = tree.children(depth, nodes, self.counts)
        # Mode "interval" can run out of samples, and then a zero stands in for none.
        x = gather_nodes(blocks, nodes, self.request.dims, [max(size, 1) for size in sizes])
        return children, analyse_stacked(x, *self._step(depth, nodes, sizes)).flatten(0, 1)

    def merge(self, blocks: list[Block], depth: int, nodes: tree.Nodes) -> Block:
        weights, form = self._step(depth, nodes, self.sizes(depth, nodes))
        sizes = [axis.coefficients for axis in form.levels[0]]
        bands = gather_nodes(
            blocks, tree.children(depth, nodes, self.counts), self.request.dims, sizes
        )
        merged = synthesise(bands.unflatten(0, (-1, len(nodes))).unbind(), weights, form)
        return nodes, gather_nodes(
            [(nodes, merged)], nodes, self.request.dims, self.sizes(depth, nodes)
        )

    def check(self, blocks: list[Block], depth: int) -> None:
        """Refuse nodes of the wrong shape."""
        shape = self.request.shape
        for held, tensor in blocks:
            for nodes in self.alike(depth, held):
                expected = resize_shape(shape, self.request.dims, self.sizes(depth, nodes))
                if list(shape_of(tensor)[1:]) != expected:
                    raise ValueError(
                        f"the node {tree.path_to(depth, nodes[0], self.counts)} has shape "
                        f"{list(tensor.shape[1:])}, but this wavelet makes {expected} from a "
                        f"signal of shape {list(shape)}; is it the forward wavelet?"
                    )

    def _step(self, depth: int, nodes: tree.Nodes, sizes: list[int]) -> tuple[Tensor, Form]:
        if nodes[0] == 0 or not any(self.finite):
            return self.plan.weights, self.plan.form.only(self.plan.form.levels[depth])
        # Only the lowpass holds polynomials, so the edges of the other nodes are left unturned.
        shape = resize_shape(self.request.shape, self.request.dims, [max(n, 1) for n in sizes])
        plan = plan_for(self.request._replace(scheme=dwt_scheme(0), level=1, shape=tuple(shape)))
        return plan.weights, plan.form


def _check_type(packets: object) -> None:
    if not isinstance(packets, Packets):
        raise TypeError(
            f"packets must be Packets, got {type(packets).__name__}; Packets(nodes) makes them "
            "from a dict of tensors"
        )


def _largest_sizes(packets: Packets, sizings: list[Sizing]) -> list[int]:
    """The sizes of the largest signal that could have these nodes."""
    bounds = []
    for (depth, nodes), tensor in zip(packets._groups, packets._tensors, strict=True):
        for node in nodes if any(s.mode == "interval" for s in sizings) else nodes[:1]:
            sizes = [shape_of(tensor)[dim] for dim in packets.dim]
            for band in tree.path_to(depth, node, packets.bands)[::-1]:
                for i, sizing in enumerate(sizings):
                    band, along = divmod(band, sizing.bands)
                    sizes[i] = sizing.largest(sizes[i], along)
            bounds.append(sizes)
    sizes = [min(along) for along in zip(*bounds, strict=True)]
    if min(sizes) < 1:
        raise ValueError("the nodes are too short for this wavelet: no signal has so few")
    return sizes


def _widened(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, widest_float(x.device)))
