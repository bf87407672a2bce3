"""The nodes of a packet tree, as numbers: paths, orders, and which tensor holds which.

A node is its depth and a number, whose digits are the bands along its path, the first step least
significant. Splitting all nodes of a depth at once leaves their children in just that order.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from torchwave.functional.results.band_sizes import band_index
from torchwave.runtime.caching import constant_cache
from torchwave.runtime.checks import MAX_NODES, as_integer

Path = str | Sequence[str | int | Sequence[int]]
Order = Literal["natural", "frequency"]
Counts = tuple[int, ...]  # Of the bands along each dim.
Nodes = tuple[int, ...]
Group = tuple[int, Nodes]  # A depth, and some of its nodes.
Ints = NDArray[np.int64]

_LETTERS = {(2,): "ad", (2, 2): "ahvd"}
_LARGEST_NUMBER = 2**62


def node_at(path: Any, counts: Counts) -> tuple[int, int]:
    """The depth and the number of the node at the end of a path."""
    bands, letters = math.prod(counts), _LETTERS.get(counts, "")
    if not isinstance(path, Sequence):
        raise TypeError(f"a path must be a string or a tuple, an entry a step; got {path!r}")
    check_depth(len(path), counts)
    number = 0
    for step in path[::-1]:
        if isinstance(path, str):
            if step not in letters + "0123456789"[:bands]:
                known = f"the letters {letters!r} or " if letters else ""
                raise ValueError(f"the path {path!r} must consist of {known}digits below {bands}")
            band = letters.index(step) if step in letters else int(step)
        elif isinstance(step, Sequence):
            band = band_index(step, counts)
        else:
            band = as_integer(f"a step of the path {path}", step, 0, bands - 1)
        number = number * bands + band
    return len(path), number


def path_to(depth: int, node: int, counts: Counts) -> tuple[int, ...]:
    """The bands along the path to a node."""
    bands = math.prod(counts)
    return tuple(node // bands**step % bands for step in range(depth))


def check_depth(depth: int, counts: Counts) -> None:
    """Refuse a depth whose nodes cannot be numbered."""
    if math.prod(counts) ** depth > _LARGEST_NUMBER:
        raise ValueError(f"a tree of {math.prod(counts)} bands cannot reach depth {depth}")


def size_at(size: int, depth: int, node: int, counts: Counts, which: int) -> int:
    """In mode ``interval``, the size of a node along the dim with the index ``which``."""
    count, faster = counts[which], math.prod(counts[:which])
    for band in path_to(depth, node, counts):
        size = (size + count - 1 - band // faster % count) // count
    return size


@constant_cache
def complete(depth: int, counts: Counts) -> tuple[Group, ...]:
    """All nodes down to ``depth``."""
    if (bands := math.prod(counts)) ** depth > MAX_NODES:
        raise ValueError(
            f"level={depth} would make {bands}^{depth} packet nodes; the limit is {MAX_NODES}"
        )
    return tuple((j, tuple(range(bands**j))) for j in range(depth + 1))


def listed(nodes: Iterable[tuple[int, int]]) -> tuple[Group, ...]:
    """Single nodes, gathered by depth."""
    by_depth: dict[int, list[int]] = {}
    for depth, node in nodes:
        by_depth.setdefault(depth, []).append(node)
    return tuple((depth, tuple(sorted(by_depth[depth]))) for depth in sorted(by_depth))


def basis_of(basis: Any, counts: Counts) -> tuple[Group, ...]:
    """The nodes of a ``basis`` argument: a depth, or paths that cover the tree exactly once."""
    if not isinstance(basis, Iterable):
        return complete(as_integer("basis", basis, 0, 64), counts)[-1:]
    if isinstance(basis, str):
        raise TypeError(f"basis must be a depth or a list of paths, got the one path {basis!r}")
    groups = listed([node_at(path, counts) for path in basis])
    check_apart(groups, counts)
    _check_covering(groups, counts)
    return groups


@constant_cache
def check_apart(groups: tuple[Group, ...], counts: Counts) -> bool:
    """Refuse nodes of which one is, or lies below, another."""
    inner = inner_nodes(groups, counts)
    for depth, nodes in groups:
        numbers, times = np.unique(_array([nodes, inner[depth]]), return_counts=True)
        if (times > 1).any():
            path = path_to(depth, int(numbers[times.argmax()]), counts)
            raise ValueError(f"the node {path} is given twice, or along with one below it")
    return True


@constant_cache
def _check_covering(groups: tuple[Group, ...], counts: Counts) -> bool:
    if not groups:
        raise ValueError("a basis must cover the whole tree, but no path is given")
    inner = inner_nodes(groups, counts)
    for depth, nodes in enumerate(inner[:-1]):
        known = _array([inner[depth + 1], *[own for j, own in groups if j == depth + 1]])
        if len(missing := np.setdiff1d(children(depth, nodes, counts), known)):
            path = path_to(depth + 1, int(missing[0]), counts)
            raise ValueError(f"a basis must cover the whole tree, but this one lacks {path}")
    return True


@constant_cache
def inner_nodes(groups: tuple[Group, ...], counts: Counts) -> tuple[Nodes, ...]:
    """For each depth, the nodes that lie above any of these."""
    found: list[Nodes] = [()]
    for depth in range(max(j for j, _ in groups) if groups else 0, 0, -1):
        below = _array([found[0], *[nodes for j, nodes in groups if j == depth]])
        found.insert(0, tuple(np.unique(below % math.prod(counts) ** (depth - 1)).tolist()))
    return tuple(found)


@constant_cache
def leaves(groups: tuple[Group, ...], counts: Counts) -> tuple[Group, ...]:
    """Those of these nodes that lie above none of the others."""
    inner = inner_nodes(groups, counts)
    found = [(j, tuple(np.setdiff1d(nodes, _array([inner[j]])).tolist())) for j, nodes in groups]
    return tuple(group for group in found if group[1])


@constant_cache
def unrelated(groups: tuple[Group, ...], others: tuple[Group, ...], counts: Counts) -> Any:
    """Those of these nodes that are none of the ``others``, nor above or below one."""
    found = []
    for depth, nodes in groups:
        numbers = np.array(nodes)
        for other, taken in others:
            common = math.prod(counts) ** min(depth, other)
            numbers = numbers[~np.isin(numbers % common, np.array(taken) % common)]
        found += [(depth, tuple(numbers.tolist()))] if len(numbers) else []
    return tuple(found)


@constant_cache
def children(depth: int, nodes: Nodes, counts: Counts) -> Nodes:
    """The nodes that these split into, band by band."""
    bands = math.prod(counts)
    return tuple((np.arange(bands)[:, None] * bands**depth + np.array(nodes)).ravel().tolist())


@constant_cache
def alike(depth: int, nodes: Nodes, counts: Counts, sizes: tuple[int, ...]) -> tuple[Nodes, ...]:
    """The nodes, divided into those that one call can filter.

    ``sizes`` are the signal's along the dims in mode ``interval``, and 0 along the others. In that
    mode nodes differ in size, and the lowpass has edge filters of its own.
    """
    if not any(sizes) or not nodes:
        return (nodes,) if nodes else ()
    numbers = np.array(nodes)
    kinds = (numbers > 0).astype(np.int64)
    for steps, count, size in zip(_steps(depth, numbers, counts), counts, sizes, strict=True):
        place = count ** np.arange(depth) @ steps
        kinds = 2 * kinds + (place < size % count**depth)
    return tuple(tuple(numbers[kinds == kind].tolist()) for kind in np.unique(kinds))


@constant_cache
def ordering(groups: tuple[Group, ...], counts: Counts, order: str) -> Nodes:
    """The permutation that sorts these nodes, listed group after group."""
    if order not in ("natural", "frequency"):
        raise ValueError(f"order must be 'natural' or 'frequency', got {order!r}")
    deepest, keys = max(depth for depth, _ in groups), []
    along = counts if order == "frequency" else (math.prod(counts),)
    for depth, nodes in groups:
        ranks = []
        for steps, count in zip(_steps(depth, np.array(nodes), along), along, strict=True):
            rank = np.zeros(len(nodes), np.int64)
            for band in steps:
                rank = ranked(rank, band, count) if order == "frequency" else count * rank + band
            ranks.append(rank * count ** (deepest - depth))
        keys.append(ranks[::-1])
    return tuple(np.lexsort(np.concatenate(keys, 1)).tolist())


def ranked(parent: Any, band: Any, count: int) -> Any:
    """A node's place by frequency, from its parent's. Decimation mirrors each odd spectrum."""
    return count * parent + np.where(parent % 2 == 1, count - 1 - band, band)


@constant_cache
def route(held: tuple[Nodes, ...], wanted: Nodes) -> tuple[Any, ...]:
    """How to get nodes out of blocks that hold these; the first block that has one counts.

    The result lists ``(block, rows)``, where no rows mean all; then how many nodes no block has;
    and then the order in which to take all those, if they are not in order yet.
    """
    numbers, picks, places = np.array(wanted), [], []
    left = np.arange(len(numbers))
    for block, nodes in enumerate(held):
        _, rows, at = np.intersect1d(nodes, numbers[left], True, return_indices=True)
        if len(rows):
            rows, at = rows[at.argsort()], np.sort(at)
            whole = np.array_equal(rows, np.arange(len(nodes)))
            picks.append((block, () if whole else tuple(rows.tolist())))
            places.append(left[at])
            left = np.delete(left, at)
    order = np.concatenate([*places, left]).argsort()
    return tuple(picks), len(left), () if (np.diff(order) > 0).all() else tuple(order.tolist())


def _steps(depth: int, numbers: Ints, counts: Counts) -> Ints:
    """The bands ``[dims, depth, nodes]`` along the paths to some nodes."""
    bands = numbers // math.prod(counts) ** np.arange(depth)[:, None] % math.prod(counts)
    return np.array(np.unravel_index(bands, counts, order="F"))


def _array(parts: Sequence[Nodes]) -> Ints:
    return np.concatenate([np.array(part, np.int64) for part in parts])
