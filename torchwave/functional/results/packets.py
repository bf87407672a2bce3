"""The result of a packet transform: nodes of a tree, held in a few large tensors.

Each tensor stacks one *group* of nodes, which share a depth and a shape. `packet_paths` explains
the tree and numbers its nodes, and `packet_blocks` finds them in the tensors.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, check_description, per_dim
from torchwave.functional.results.band_lists import check_flat, resize_band, unify_bands
from torchwave.functional.results.packet_blocks import Block, find_nodes, join_rows, take_rows
from torchwave.functional.results.packet_paths import (
    BandCounts,
    Group,
    Order,
    Path,
    band_counts_of,
    check_disjoint,
    group_by_depth,
    leaf_nodes,
    parse_basis,
    parse_path,
    path_to_node,
    sorting_indices,
    unrelated_nodes,
)
from torchwave.runtime.checks import MAX_TAPS, as_integer
from torchwave.runtime.pytrees import check_format, register_container

FORMAT = 1
UNLIKE_STEPS_FORMAT = 2  # Only pickles whose steps differ in their number of bands have it.


@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class Packets:
    """What `wpt` returns: nodes of a wavelet packet tree, and all that `iwpt` needs but the bank.

    The root of the tree is the signal, and the children of a node are the bands that it splits
    into. The *leaves* are the nodes with none below them. They alone count in `iwpt` and `flatten`.

    ``packets[path]`` is one node, with the signal's number of dims. A path has an entry for each
    step from the root. In a string, that is the digit of a band or, with two bands, a letter:
    ``ad`` along one dim and PyWavelets' ``ahvd`` along two. In a tuple, it is the band's number,
    or its letters or numbers along each dim as in `Coefficients.band`.

    Construct packets yourself to invert nodes from elsewhere, such as a network's output.

    Args:
        nodes: Tensors by path. Whatever they do not cover counts as zeros.
        dim: The transformed dims. They are stored counted from the end.
        mode: The boundary mode, or one for each dim.
        shape: The signal's sizes along ``dim``. ``None`` means the largest that fit the nodes.
        bands: The bank's number of bands, or one for each dim. Where the banks of an
            `nn.PerLevel` differ in it, a dim's entry lists it for each level, as in ``[(16, 2)]``.

    Examples:
        >>> p = tw.wpt(torch.arange(8.0), "db2", level=3)
        >>> tw.iwpt(tw.Packets({"aaa": p["aaa"]}, shape=8), "db2").shape
        torch.Size([8])
    """

    transform: ClassVar[str] = "wpt"

    _tensors: tuple[Tensor, ...]  # Each has its nodes in a dim just before the transformed ones.
    _groups: tuple[Group, ...]  # The nodes that each tensor holds.
    bands: BandCounts
    dim: tuple[int, ...]
    mode: str | tuple[str, ...]
    shape: tuple[int, ...] | None
    options: tuple[tuple[str, Any], ...]  # What else the inverse must know of the transform.
    format: int

    def __init__(
        self,
        nodes: Mapping[Any, Tensor],
        dim: Dims = -1,
        mode: str | Sequence[str] = "symmetric",
        shape: int | Sequence[int] | None = None,
        *,
        bands: int | Sequence[int | Sequence[int]] = 2,
    ) -> None:
        if not isinstance(nodes, Mapping) or not nodes:
            raise TypeError(f"nodes must be a dict from paths to tensors, not empty; got {nodes!r}")

        first_node = unify_bands(list(nodes.values()))[0]
        dims, mode, shape = check_description(first_node, dim, mode, shape)
        counts = band_counts_of(map(_bands_by_level, per_dim("bands", bands, len(dims))))

        # Adding the nodes to packets that have none checks their paths, and stacks them.
        empty = assemble_packets(
            tensors=(), groups=(), bands=counts, dim=dims, mode=mode, shape=shape, options=()
        )
        self.__setstate__(vars(empty.replace(nodes)))

    def __getitem__(self, path: Path) -> Tensor:
        depth, node = parse_path(path, self.bands)
        for (group_depth, nodes), tensor in zip(self._groups, self._tensors, strict=True):
            if group_depth != depth:
                continue
            picks = find_nodes((nodes,), (node,)).picks
            if picks:
                # No row is listed if the node is all that the tensor holds.
                (row,) = picks[0].rows or (0,)
                return tensor.select(self._node_dim, row)

        raise KeyError(f"these packets do not hold the node {path!r}; paths() lists their leaves")

    @property
    def depth(self) -> int:
        """The depth of the deepest node. The root has depth 0."""
        return max(depth for depth, _ in self._groups)

    def paths(self, depth: int | None = None, order: Order = "natural") -> list[tuple[int, ...]]:
        """List the paths to the leaves, or to the nodes of one depth, as tuples of band numbers.

        Args:
            depth: The depth whose nodes to list. By default, the leaves are listed.
            order: In ``"natural"`` order, paths are sorted as words are. In ``"frequency"`` order
                they go from low to high, if the bank's bands do; the last of several dims then
                varies fastest.

        Examples:
            >>> tw.wpt(torch.randn(8), "haar", level=2).paths(order="frequency")
            [(0, 0), (0, 1), (1, 1), (1, 0)]
        """
        groups = self._leaf_groups() if depth is None else self._groups_at(depth)

        paths = []
        for group_depth, nodes in groups:
            paths += [path_to_node(group_depth, node, self.bands) for node in nodes]
        return [paths[i] for i in sorting_indices(groups, self.bands, order)]

    def level(self, depth: int, order: Order = "natural") -> Tensor:
        """Stack the nodes of one depth. In frequency order, they form a time-frequency picture.

        Returns:
            The nodes of ``paths(depth, order)``, along a new dim before the transformed ones. In
            mode ``interval``, a node that is one shorter than the others ends in a zero.

        Examples:
            >>> tw.wpt(torch.randn(5, 64), "haar", level=3).level(3, "frequency").shape
            torch.Size([5, 8, 8])
        """
        groups = self._groups_at(depth)
        tensors = [tensor for _, tensor in blocks_of(self, depth)]

        largest_sizes = [max(tensor.shape[d] for tensor in tensors) for d in self.dim]
        stacked = join_rows([resize_band(tensor, self.dim, largest_sizes) for tensor in tensors])
        return take_rows(stacked, sorting_indices(groups, self.bands, order)).movedim(
            0, self._node_dim
        )

    def prune(self, basis: int | Iterable[Path]) -> "Packets":
        """Return packets that hold only the nodes of one basis.

        Args:
            basis: A depth, or some paths that cover the tree exactly once.

        Examples:
            >>> tw.wpt(torch.randn(8), "haar", level=3).prune(["a", "da", "dd"]).paths()
            [(0,), (1, 0), (1, 1)]
        """
        return select_nodes(self, parse_basis(basis, self.bands))

    def replace(self, nodes: Mapping[Any, Tensor | None]) -> "Packets":
        """Return packets in which some nodes have new values, and are leaves.

        Args:
            nodes: Tensors by path, where ``None`` stands for zeros. The nodes above and below
                these are dropped, since they would no longer agree with them.

        Examples:
            >>> p = tw.wpt(torch.tensor([1.0, 3.0]), "haar", level=1)
            >>> tw.iwpt(p.replace({"d": None}), "haar")
            tensor([2.0000, 2.0000])
        """
        places = [parse_path(path, self.bands) for path in nodes]
        changed = group_by_depth(places)
        check_disjoint(changed, self.bands)

        kept = select_nodes(self, unrelated_nodes(self._groups, changed, self.bands))
        added = _stack_nodes(self, places, list(nodes.values()))
        groups = kept._groups + added._groups
        if not groups:
            raise ValueError("every node would be None; at least one must be a tensor")
        return self._with(kept._tensors + added._tensors, groups)

    def map(self, fn: Callable[[Tensor], Tensor]) -> "Packets":
        """Return packets with ``fn`` applied to every node.

        Args:
            fn: A function of many nodes at a time, which are stacked as by `level`. It must leave
                them along the same dim.

        Examples:
            >>> tw.wpt(-torch.ones(2), "haar", level=1).map(torch.sign)["a"]
            tensor([-1.])
        """
        node_dim = self._node_dim
        results = [fn(tensor) for tensor in self._tensors]

        for result, (_, nodes) in zip(results, self._groups, strict=True):
            # Unlike an index, these slices also work on a result that has too few dims.
            if not isinstance(result, Tensor) or result.shape[node_dim:][:1] != (len(nodes),):
                raise ValueError(f"fn must return a tensor with the nodes in dim {node_dim}")
        return self._with(results, self._groups)

    def to(self, *args: Any, **kwargs: Any) -> "Packets":
        """Return packets with every node converted or moved, as by ``Tensor.to``."""
        return self.map(lambda tensor: tensor.to(*args, **kwargs))

    def pin_memory(self) -> "Packets":
        """Return packets with every node in pinned memory. A ``DataLoader`` calls this."""
        return self.map(lambda tensor: tensor.pin_memory())

    def flatten(self, order: Order = "natural") -> Tensor:
        """Join the coefficients of all leaves into one vector for each signal.

        For a whole tree in natural order, this is Kautsky's full pyramid.

        Returns:
            The leaves, as `paths` lists them, along one last dim in place of the transformed ones.

        Examples:
            >>> tw.wpt(torch.randn(5, 64), "db4", level=3, mode="interval").flatten().shape
            torch.Size([5, 64])
        """
        pruned = select_nodes(self, self._leaf_groups())
        dims = (self._node_dim, *self.dim)
        if len(pruned._tensors) == 1:
            # Leaves of one shape can be sorted whole, with no index for each coefficient.
            return _flatten_dims(pruned.level(pruned.depth, order), dims)

        unsorted = torch.cat([_flatten_dims(tensor, dims) for tensor in pruned._tensors], -1)
        places = _places_when_flattened(pruned, order)
        sources = places.scatter(0, places, torch.arange(len(places), device=places.device))
        return unsorted.index_select(-1, sources)

    def unflatten(self, vector: Tensor, order: Order = "natural") -> "Packets":
        """Undo `flatten`: return packets that have the leaves of these, with new values.

        Args:
            vector: The values, laid out as ``flatten(order)`` would return them.
            order: The order of the leaves in ``vector``.

        Examples:
            >>> p = tw.wpt(torch.randn(5, 9), "db2", level=2)
            >>> torch.equal(p.unflatten(2 * p.flatten())["da"], 2 * p["da"])
            True
        """
        pruned = select_nodes(self, self._leaf_groups())
        dims = (self._node_dim, *self.dim)
        shapes = [[tensor.shape[d] for d in dims] for tensor in pruned._tensors]
        lengths = [math.prod(shape) for shape in shapes]
        check_flat(vector, self.dim, sum(lengths))

        pieces = vector.index_select(-1, _places_when_flattened(pruned, order)).split(lengths, -1)
        last_dims = tuple(range(-len(dims), 0))
        tensors = [
            piece.unflatten(-1, shape).movedim(last_dims, dims)
            for piece, shape in zip(pieces, shapes, strict=True)
        ]
        return self._with(tensors, pruned._groups)

    def __repr__(self) -> str:
        count = sum(len(nodes) for _, nodes in self._leaf_groups())
        return (
            f"Packets(depth={self.depth}, leaves={count}, bands={self.bands}, dim={self.dim}, "
            f"mode={self.mode!r}, shape={self.shape})"
        )

    def __getstate__(self) -> dict[str, Any]:
        if _has_unlike_steps(self.bands):
            return {**vars(self), "format": UNLIKE_STEPS_FORMAT}
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_unlike = state.get("format") != FORMAT and _has_unlike_steps(state.get("bands", ()))
        check_format("packets", state, UNLIKE_STEPS_FORMAT if is_unlike else FORMAT)
        for name in _FIELDS:
            object.__setattr__(self, name, state[name])

    @property
    def _node_dim(self) -> int:
        """The dim, counted from the end, along which each tensor has its nodes."""
        return min(self.dim) - 1

    def _with(self, tensors: Sequence[Tensor], groups: tuple[Group, ...]) -> "Packets":
        """Packets of the same transform, with other nodes. Nothing is checked."""
        return assemble_packets(
            tensors, groups, self.bands, self.dim, self.mode, self.shape, self.options
        )

    def _leaf_groups(self) -> tuple[Group, ...]:
        return leaf_nodes(self._groups, self.bands)

    def _groups_at(self, depth: int) -> tuple[Group, ...]:
        """The groups of a depth that the user names, which must have one."""
        depth = as_integer("depth", depth)
        groups = tuple((own, nodes) for own, nodes in self._groups if own == depth)
        if not groups:
            held = sorted({own for own, _ in self._groups})
            raise ValueError(f"these packets hold no node of depth {depth}, only of depths {held}")
        return groups


_FIELDS = tuple(field.name for field in dataclasses.fields(Packets))


def assemble_packets(
    tensors: Iterable[Tensor],
    groups: tuple[Group, ...],
    bands: BandCounts,
    dim: tuple[int, ...],
    mode: str | tuple[str, ...],
    shape: tuple[int, ...] | None,
    options: tuple[tuple[str, Any], ...],
) -> Packets:
    """Make packets from their fields, with none of the constructor's checks or copies."""
    packets = object.__new__(Packets)
    values = (tuple(tensors), groups, bands, dim, mode, shape, options, FORMAT)
    for name, value in zip(_FIELDS, values, strict=True):
        object.__setattr__(packets, name, value)
    return packets


def with_options(packets: Packets, options: tuple[tuple[str, Any], ...]) -> Packets:
    """The same nodes, labelled as the result of a transform with these options."""
    return assemble_packets(
        tensors=packets._tensors,
        groups=packets._groups,
        bands=packets.bands,
        dim=packets.dim,
        mode=packets.mode,
        shape=packets.shape,
        options=options,
    )


def blocks_of(packets: Packets, depth: int) -> list[Block]:
    """The groups of one depth, each with a view of its tensor that has the nodes first."""
    return [
        (nodes, tensor.movedim(packets._node_dim, 0))
        for (group_depth, nodes), tensor in zip(packets._groups, packets._tensors, strict=True)
        if group_depth == depth
    ]


def select_nodes(packets: Packets, wanted: tuple[Group, ...]) -> Packets:
    """Packets with only the ``wanted`` nodes, all of which must be held."""
    groups = []
    tensors = []
    for depth, nodes in wanted:
        blocks = blocks_of(packets, depth)
        selection = find_nodes(tuple(held for held, _ in blocks), nodes)
        if selection.missing > 0:
            raise ValueError(
                f"these packets lack {selection.missing} of the nodes wanted at depth {depth}"
            )

        for pick in selection.picks:
            held, tensor = blocks[pick.block]
            picked = tuple(held[row] for row in pick.rows) if pick.rows else held
            groups.append((depth, picked))
            tensors.append(take_rows(tensor, pick.rows).movedim(0, packets._node_dim))

    return packets._with(tensors, tuple(groups))


def _has_unlike_steps(bands: BandCounts) -> bool:
    return any(isinstance(count, tuple) for count in bands)


def _bands_by_level(given: Any) -> list[int]:
    """Check one dim's entry of the argument ``bands``."""
    counts = given if isinstance(given, (tuple, list)) and len(given) > 0 else [given]
    return [as_integer("bands", count, 1, MAX_TAPS) for count in counts]


def _stack_nodes(
    like: Packets, places: list[tuple[int, int]], values: list[Tensor | None]
) -> Packets:
    """Packets of single nodes, each given by its depth and number. ``None`` is left out."""
    by_depth_and_shape: dict[tuple[int, tuple[int, ...]], dict[int, Tensor]] = {}
    for (depth, node), value in zip(places, values, strict=True):
        if value is None:
            continue
        if not isinstance(value, Tensor) or value.ndim < -min(like.dim):
            raise TypeError(f"a node must be a tensor with the dims {like.dim}, or None")
        by_depth_and_shape.setdefault((depth, tuple(value.shape)), {})[node] = value

    groups = []
    tensors = []
    for (depth, _), members in by_depth_and_shape.items():
        groups.append((depth, tuple(members)))
        tensors.append(torch.stack(list(members.values())).movedim(0, like._node_dim))
    return like._with(tensors, tuple(groups))


def _flatten_dims(tensor: Tensor, dims: tuple[int, ...]) -> Tensor:
    """Merge these dims, in this order, into one last dim."""
    last_dims = tuple(range(-len(dims), 0))
    return tensor.movedim(dims, last_dims).flatten(-len(dims))


def _places_when_flattened(packets: Packets, order: Order) -> Tensor:
    """The index in `Packets.flatten` of each coefficient, tensor by tensor and node by node."""
    device = packets._tensors[0].device
    node_counts = [len(nodes) for _, nodes in packets._groups]
    node_sizes = [math.prod([tensor.shape[d] for d in packets.dim]) for tensor in packets._tensors]
    sorting = torch.tensor(sorting_indices(packets._groups, packets.bands, order), device=device)

    # Once the nodes are sorted, each starts after the coefficients of all that come before it.
    sizes = [
        sorting.new_full((count,), size)
        for count, size in zip(node_counts, node_sizes, strict=True)
    ]
    sorted_sizes = torch.cat(sizes).index_select(0, sorting)
    sorted_starts = sorted_sizes.cumsum(0) - sorted_sizes
    starts_by_tensor = sorting.scatter(0, sorting, sorted_starts).split(node_counts)

    places = [
        (starts.unsqueeze(1) + torch.arange(size, device=device)).flatten()
        for starts, size in zip(starts_by_tensor, node_sizes, strict=True)
    ]
    return torch.cat(places)


def _to_pytree(packets: Packets) -> tuple[list[Tensor], tuple[Any, ...]]:
    """The tensors, and the other arguments of `assemble_packets` as their context."""
    context = (
        packets._groups,
        packets.bands,
        packets.dim,
        packets.mode,
        packets.shape,
        packets.options,
    )
    return list(packets._tensors), context


def _from_pytree(tensors: Iterable[Tensor], context: tuple[Any, ...]) -> Packets:
    return assemble_packets(tensors, *context)


register_container(Packets, _to_pytree, _from_pytree)
