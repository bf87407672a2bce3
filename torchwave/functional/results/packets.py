"""The result of a packet transform: nodes of a tree, held in a few large tensors."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, check_description, per_dim
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.band_lists import check_flat, resize_band, unify_bands
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.packet_paths import Group, Nodes, Order, Path
from torchwave.runtime.checks import MAX_TAPS, as_integer
from torchwave.runtime.pytrees import check_format, register_container

FORMAT = 1

Block = tuple[Nodes, Tensor]  # Nodes of one depth, along the tensor's first dim.


@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class Packets:
    """Nodes of a wavelet packet tree, and all that the inverse needs except the bank.

    ``packets[path]`` is one node, with the signal's number of dims. A path has an entry for each
    step from the root. In a string, that is the digit of a band or, with two bands, a letter:
    ``ad`` along one dim and PyWavelets' ``ahvd`` along two. In a tuple, it is the band's number,
    or its letters or numbers along each dim as in `Coefficients.band`.

    The *leaves* are the nodes with none below them. They alone count in `iwpt` and `flatten`.

    Args:
        nodes: Tensors by path. Whatever they do not cover counts as zeros.
        dim: The transformed dims. They are stored counted from the end.
        mode: The boundary mode, or one for each dim.
        shape: The signal's sizes along ``dim``. ``None`` means the largest that fit the nodes.
        bands: The bank's number of bands, or one for each dim.

    Examples:
        >>> p = tw.wpt(torch.arange(8.0), "db2", level=3)
        >>> tw.iwpt(tw.Packets({"aaa": p["aaa"]}, shape=8), "db2").shape
        torch.Size([8])
    """

    transform: ClassVar[str] = "wpt"

    _tensors: tuple[Tensor, ...]  # Each has its nodes just before the transformed dims.
    _groups: tuple[Group, ...]
    bands: tuple[int, ...]
    dim: tuple[int, ...]
    mode: str | tuple[str, ...]
    shape: tuple[int, ...] | None
    options: tuple[tuple[str, Any], ...]
    format: int

    def __init__(
        self,
        nodes: Mapping[Any, Tensor],
        dim: Dims = -1,
        mode: str | Sequence[str] = "symmetric",
        shape: int | Sequence[int] | None = None,
        *,
        bands: int | Sequence[int] = 2,
    ) -> None:
        if not isinstance(nodes, Mapping) or not nodes:
            raise TypeError(f"nodes must be a dict from paths to tensors, not empty; got {nodes!r}")
        dims, mode, shape = check_description(
            unify_bands(list(nodes.values()))[0], dim, mode, shape
        )
        counts = [as_integer("bands", n, 1, MAX_TAPS) for n in per_dim("bands", bands, len(dims))]
        empty = assemble_packets([], (), tuple(counts), dims, mode, shape, ())
        self.__setstate__(vars(empty.replace(nodes)))

    def __getitem__(self, path: Path) -> Tensor:
        depth, node = tree.node_at(path, self.bands)
        for (j, nodes), tensor in zip(self._groups, self._tensors, strict=True):
            if j == depth and (found := tree.route((nodes,), (node,))[0]):
                return tensor.select(self._node_dim, found[0][1][0] if found[0][1] else 0)
        raise KeyError(f"these packets do not hold the node {path!r}; paths() lists their leaves")

    @property
    def depth(self) -> int:
        """The depth of the deepest node."""
        return max(depth for depth, _ in self._groups)

    def paths(self, depth: int | None = None, order: Order = "natural") -> list[tuple[int, ...]]:
        """The paths to the leaves, or to the nodes of one ``depth``, as band numbers.

        In natural order they are sorted as words are. In frequency order they go from low to
        high, if the bank's bands do; the last of several dims then varies fastest.

        Examples:
            >>> tw.wpt(torch.randn(8), "haar", level=2).paths(order="frequency")
            [(0, 0), (0, 1), (1, 1), (1, 0)]
        """
        groups = tree.leaves(self._groups, self.bands) if depth is None else self._at(depth)
        paths = [tree.path_to(j, node, self.bands) for j, nodes in groups for node in nodes]
        return [paths[i] for i in tree.ordering(groups, self.bands, order)]

    def level(self, depth: int, order: Order = "natural") -> Tensor:
        """The nodes of ``paths(depth, order)``, along a new dim before the transformed ones.

        In mode ``interval``, a node that is one shorter than the others ends in a zero.

        Examples:
            >>> tw.wpt(torch.randn(5, 64), "haar", level=3).level(3, "frequency").shape
            torch.Size([5, 8, 8])
        """
        groups, blocks = self._at(depth), blocks_of(self, depth)
        sizes = [max(tensor.shape[d] for _, tensor in blocks) for d in self.dim]
        tensor = _joined([resize_band(tensor, self.dim, sizes) for _, tensor in blocks])
        return _rows(tensor, tree.ordering(groups, self.bands, order)).movedim(0, self._node_dim)

    def prune(self, basis: int | Iterable[Path]) -> "Packets":
        """Only the nodes of one depth, or those at some paths that cover the tree exactly once.

        Examples:
            >>> tw.wpt(torch.randn(8), "haar", level=3).prune(["a", "da", "dd"]).paths()
            [(0,), (1, 0), (1, 1)]
        """
        return select_nodes(self, tree.basis_of(basis, self.bands))

    def replace(self, nodes: Mapping[Any, Tensor | None]) -> "Packets":
        """Packets in which these nodes are leaves, or zeros where ``None`` is given.

        The nodes above and below them are dropped.

        Examples:
            >>> p = tw.wpt(torch.tensor([1.0, 3.0]), "haar", level=1)
            >>> tw.iwpt(p.replace({"d": None}), "haar")
            tensor([2.0000, 2.0000])
        """
        given = [(*tree.node_at(path, self.bands), tensor) for path, tensor in nodes.items()]
        changed = tree.listed([(depth, node) for depth, node, _ in given])
        tree.check_apart(changed, self.bands)
        kept = select_nodes(self, tree.unrelated(self._groups, changed, self.bands))
        added: dict[Any, list[tuple[int, Tensor]]] = {}
        for depth, node, tensor in given:
            if tensor is not None:
                if not isinstance(tensor, Tensor) or tensor.ndim < -min(self.dim):
                    raise TypeError(f"a node must be a tensor with the dims {self.dim}, or None")
                added.setdefault((depth, tuple(tensor.shape)), []).append((node, tensor))
        groups, tensors = list(kept._groups), list(kept._tensors)
        for (depth, _), members in added.items():
            groups.append((depth, tuple(node for node, _ in members)))
            tensors.append(torch.stack([x for _, x in members]).movedim(0, self._node_dim))
        if not groups:
            raise ValueError("every node would be None; at least one must be a tensor")
        return self._with(tensors, tuple(groups))

    def map(self, fn: Callable[[Tensor], Tensor]) -> "Packets":
        """New packets with ``fn`` applied to all nodes, many at a time, shaped as by `level`.

        Examples:
            >>> tw.wpt(-torch.ones(2), "haar", level=1).map(torch.sign)["a"]
            tensor([-1.])
        """
        tensors = [fn(tensor) for tensor in self._tensors]
        for new, (_, nodes) in zip(tensors, self._groups, strict=True):
            if not isinstance(new, Tensor) or new.shape[self._node_dim :][:1] != (len(nodes),):
                raise ValueError(f"fn must return a tensor with the nodes in dim {self._node_dim}")
        return self._with(tensors, self._groups)

    def to(self, *args: Any, **kwargs: Any) -> "Packets":
        """``Tensor.to`` on every node."""
        return self.map(lambda tensor: tensor.to(*args, **kwargs))

    def pin_memory(self) -> "Packets":
        """``Tensor.pin_memory`` on every node, as a ``DataLoader`` calls it."""
        return self.map(lambda tensor: tensor.pin_memory())

    def flatten(self, order: Order = "natural") -> Tensor:
        """The leaves, as `paths` lists them, along one last dim in place of the transformed ones.

        For a whole tree in natural order, this is Kautsky's full pyramid.

        Examples:
            >>> tw.wpt(torch.randn(5, 64), "db4", level=3, mode="interval").flatten().shape
            torch.Size([5, 64])
        """
        leaves = select_nodes(self, tree.leaves(self._groups, self.bands))
        inner = (self._node_dim, *self.dim)
        last = tuple(range(-len(inner), 0))
        if len(leaves._tensors) == 1:
            return leaves.level(leaves.depth, order).movedim(inner, last).flatten(last[0])
        vector = torch.cat([x.movedim(inner, last).flatten(last[0]) for x in leaves._tensors], -1)
        places = leaves._places(order)
        sources = places.scatter(0, places, torch.arange(len(places), device=places.device))
        return vector.index_select(-1, sources)

    def unflatten(self, vector: Tensor, order: Order = "natural") -> "Packets":
        """Packets with the leaves of these, whose values are in what `flatten` would return.

        Examples:
            >>> p = tw.wpt(torch.randn(5, 9), "db2", level=2)
            >>> torch.equal(p.unflatten(2 * p.flatten())["da"], 2 * p["da"])
            True
        """
        leaves = select_nodes(self, tree.leaves(self._groups, self.bands))
        inner = (self._node_dim, *self.dim)
        shapes = [[tensor.shape[d] for d in inner] for tensor in leaves._tensors]
        counts = [math.prod(shape) for shape in shapes]
        check_flat(vector, self.dim, sum(counts))
        pieces = vector.index_select(-1, leaves._places(order)).split(counts, -1)
        tensors = [
            piece.unflatten(-1, shape).movedim(tuple(range(-len(inner), 0)), inner)
            for piece, shape in zip(pieces, shapes, strict=True)
        ]
        return self._with(tensors, leaves._groups)

    def __repr__(self) -> str:
        count = sum(len(nodes) for _, nodes in tree.leaves(self._groups, self.bands))
        return (
            f"Packets(depth={self.depth}, leaves={count}, bands={self.bands}, dim={self.dim}, "
            f"mode={self.mode!r}, shape={self.shape})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("packets", state, FORMAT)
        for name in _FIELDS:
            object.__setattr__(self, name, state[name])

    @property
    def _node_dim(self) -> int:
        return min(self.dim) - 1

    def _with(self, tensors: Sequence[Tensor], groups: tuple[Group, ...]) -> "Packets":
        return assemble_packets(
            tensors, groups, self.bands, self.dim, self.mode, self.shape, self.options
        )

    def _at(self, depth: int) -> tuple[Group, ...]:
        depth = as_integer("depth", depth)
        if not (groups := tuple(group for group in self._groups if group[0] == depth)):
            held = sorted({j for j, _ in self._groups})
            raise ValueError(f"these packets hold no node of depth {depth}, only of depths {held}")
        return groups

    def _places(self, order: Order) -> Tensor:
        """Where each coefficient, tensor by tensor and node by node, stands in `flatten`."""
        device, counts = self._tensors[0].device, [len(nodes) for _, nodes in self._groups]
        sizes = [math.prod([tensor.shape[d] for d in self.dim]) for tensor in self._tensors]
        ranked = torch.tensor(tree.ordering(self._groups, self.bands, order), device=device)
        lengths = [ranked.new_full((count,), n) for count, n in zip(counts, sizes, strict=True)]
        in_order = torch.cat(lengths).index_select(0, ranked)
        starts = ranked.scatter(0, ranked, in_order.cumsum(0) - in_order).split(counts)
        places = [
            start.unsqueeze(1) + torch.arange(size, device=device)
            for start, size in zip(starts, sizes, strict=True)
        ]
        return torch.cat([part.flatten() for part in places])


_FIELDS = ("_tensors", "_groups", "bands", "dim", "mode", "shape", "options", "format")


def assemble_packets(tensors: Iterable[Tensor], *description: Any) -> Packets:
    """Packets from their fields, unchecked."""
    made = object.__new__(Packets)
    for name, item in zip(_FIELDS, (tuple(tensors), *description, FORMAT), strict=True):
        object.__setattr__(made, name, item)
    return made


def with_options(packets: Packets, options: tuple[tuple[str, Any], ...]) -> Packets:
    """The same nodes, as a transform with these options would have made them."""
    return assemble_packets(*[getattr(packets, name) for name in _FIELDS[:-2]], options)


def blocks_of(packets: Packets, depth: int) -> list[Block]:
    """The nodes of one depth that are held."""
    return [
        (nodes, tensor.movedim(packets._node_dim, 0))
        for (j, nodes), tensor in zip(packets._groups, packets._tensors, strict=True)
        if j == depth
    ]


def select_nodes(packets: Packets, wanted: tuple[Group, ...]) -> Packets:
    """Only the ``wanted`` nodes, all of which must be held."""
    groups, tensors = [], []
    for depth, nodes in wanted:
        blocks = blocks_of(packets, depth)
        picks, missing, _ = tree.route(tuple(held for held, _ in blocks), nodes)
        if missing:
            raise ValueError(f"these packets lack {missing} of the nodes wanted at depth {depth}")
        for block, rows in picks:
            held, tensor = blocks[block]
            groups.append((depth, tuple(held[row] for row in rows) if rows else held))
            tensors.append(_rows(tensor, rows).movedim(0, packets._node_dim))
    return packets._with(tensors, tuple(groups))


def gather_nodes(
    blocks: Sequence[Block], nodes: Nodes, dims: Sequence[int], sizes: list[int]
) -> Tensor:
    """Some nodes along a first dim, `resize_band` to one size, with zeros for those not held."""
    picks, missing, order = tree.route(tuple(held for held, _ in blocks), nodes)
    pieces = [resize_band(_rows(blocks[block][1], rows), dims, sizes) for block, rows in picks]
    if missing:
        like = blocks[0][1]
        pieces.append(like.new_zeros(resize_shape([missing, *like.shape[1:]], dims, sizes)))
    return _rows(_joined(pieces), order)


def _rows(tensor: Tensor, rows: Nodes) -> Tensor:
    if len(rows) == 1:
        return tensor.narrow(0, rows[0], 1)
    return tensor.index_select(0, torch.tensor(rows, device=tensor.device)) if rows else tensor


def _joined(pieces: list[Tensor]) -> Tensor:
    return pieces[0] if len(pieces) == 1 else torch.cat(pieces)


register_container(
    Packets,
    lambda packets: (list(packets._tensors), tuple(getattr(packets, f) for f in _FIELDS[1:-1])),
    lambda tensors, context: assemble_packets(tensors, *context),
)
