"""The nodes of a packet tree, as numbers: their paths, their relations and their orders.

A packet transform splits a signal into bands, and then splits every band again. That makes a tree.
Its *root* is the signal, and the *path* to a node lists the band that is taken at each step. A
*basis* is a set of nodes that every path from the root meets exactly once.

Here a node is its depth and a number. The number's digits are the bands along the path, with the
first step least significant: with two bands, the path ``(1, 1, 0)`` is node 3 of depth 3. Splitting
all nodes of a depth at once leaves their children in just that order. And the ancestor of a node is
its number's remainder by the number of nodes at the ancestor's depth. With a bank for each level,
each digit has the base of its own step.

No tensor appears here. The functions that use NumPy are marked `constant_cache`, so they run once,
and a compiled graph sees only their results.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from torchwave.functional.results.band_sizes import band_index
from torchwave.runtime.caching import constant_cache
from torchwave.runtime.checks import MAX_LEVELS, MAX_NODES, as_integer

Path = str | Sequence[str | int | Sequence[int]]
Order = Literal["natural", "frequency"]

# The number of bands along each transformed dim. A node has as many children as their product.
# Where the steps differ in it, a dim has a tuple of those numbers, whose last serves deeper steps.
BandCounts = tuple[int | tuple[int, ...], ...]

# The numbers of some nodes of one depth.
Nodes = tuple[int, ...]

# A depth, and some of its nodes. This is a plain pair, because pickles of `Packets` hold it.
Group = tuple[int, Nodes]

Ints = NDArray[np.int64]

# The letters that a path in a string may use for the bands, as in PyWavelets.
_LETTERS = {(2,): "ad", (2, 2): "ahvd"}
_DIGITS = "0123456789"

_LARGEST_NUMBER = 2**62  # The number of a node must fit into int64.


# The shape of a tree.


def band_counts_of(by_dim: Iterable[Sequence[int]]) -> BandCounts:
    """The one way to write the bands of each dim's first steps, so that equal trees are equal."""
    counts: list[int | tuple[int, ...]] = []
    for by_step in by_dim:
        steps = len(by_step)
        while steps > 1 and by_step[steps - 1] == by_step[steps - 2]:
            steps -= 1
        counts.append(by_step[0] if steps == 1 else tuple(by_step[:steps]))
    return tuple(counts)


def counts_at(counts: BandCounts, depth: int) -> tuple[int, ...]:
    """The number of bands along each dim, in the step that splits the nodes of this depth."""
    return tuple([_count_at(count, depth) for count in counts])


def children_at(counts: BandCounts, depth: int) -> int:
    """The number of children that a node of this depth has."""
    return math.prod(counts_at(counts, depth))


@constant_cache
def node_count(counts: BandCounts, depth: int) -> int:
    """The number of nodes at one depth of the whole tree."""
    return math.prod([children_at(counts, step) for step in range(depth)])


@constant_cache
def _first_steps(counts: BandCounts, depth: int) -> tuple[tuple[tuple[int, ...], int], ...]:
    """For each step down to ``depth``, its bands along each dim and in all."""
    return tuple([(counts_at(counts, step), children_at(counts, step)) for step in range(depth)])


def _count_at(count: int | tuple[int, ...], depth: int) -> int:
    if isinstance(count, tuple):
        return count[min(depth, len(count) - 1)]
    return count


# Paths and numbers.


def parse_path(path: Any, counts: BandCounts) -> tuple[int, int]:
    """Check a user's path, and return the depth and the number of the node at its end."""
    if not isinstance(path, Sequence):
        raise TypeError(f"a path must be a string or a tuple, an entry a step; got {path!r}")

    depth = len(path)
    number = 0
    place_value = 1
    for step, (step_counts, bands) in zip(path, _first_steps(counts, depth), strict=True):
        if place_value * bands > _LARGEST_NUMBER:
            raise ValueError(f"a tree of {bands} bands cannot reach depth {depth}")

        if isinstance(path, str):
            band = _band_of_character(step, path, step_counts, bands)
        elif not isinstance(step, int) and isinstance(step, Sequence):  # The first is quicker.
            band = band_index(step, step_counts)
        else:
            band = as_integer(f"a step of the path {path}", step, 0, bands - 1)
        number += band * place_value
        place_value *= bands
    return depth, number


def path_to_node(depth: int, node: int, counts: BandCounts) -> tuple[int, ...]:
    """The bands along the path from the root to a node: the inverse of `parse_path`."""
    path = []
    for _, bands in _first_steps(counts, depth):
        path.append(node % bands)
        node //= bands
    return tuple(path)


def _band_of_character(character: str, path: str, counts: tuple[int, ...], bands: int) -> int:
    """The band that a letter or a digit stands for. The path is for the message."""
    letters = _LETTERS.get(counts, "")
    if character in letters:
        return letters.index(character)
    if character in _DIGITS[:bands]:
        return int(character)

    known = f"the letters {letters!r} or " if letters else ""
    raise ValueError(f"the path {path!r} must consist of {known}digits below {bands}")


def _bands_along_paths(depth: int, numbers: Ints, counts: BandCounts) -> Ints:
    """For some nodes, the band that each step takes along each dim, as ``[dims, depth, nodes]``."""
    bands = np.empty((len(counts), depth, len(numbers)), np.int64)
    for step in range(depth):
        # In the number of a band, the first dim varies fastest.
        for index, count in enumerate(counts_at(counts, step)):
            numbers, bands[index, step] = np.divmod(numbers, count)
    return bands


# Sets of nodes, each as a tuple of groups.


@constant_cache
def whole_tree(depth: int, counts: BandCounts) -> tuple[Group, ...]:
    """All the nodes from the root down to ``depth``, in a group for each depth."""
    if node_count(counts, depth) > MAX_NODES:
        steps = [children_at(counts, step) for step in range(depth)]
        product = f"{steps[0]}^{depth}" if len(set(steps)) == 1 else " x ".join(map(str, steps))
        raise ValueError(
            f"level={depth} would make {product} packet nodes; the limit is {MAX_NODES}"
        )
    return tuple((level, tuple(range(node_count(counts, level)))) for level in range(depth + 1))


def group_by_depth(nodes: Iterable[tuple[int, int]]) -> tuple[Group, ...]:
    """Sort pairs of a depth and a number into a group for each depth, from the root down."""
    by_depth: dict[int, list[int]] = {}
    for depth, node in nodes:
        by_depth.setdefault(depth, []).append(node)
    return tuple((depth, tuple(sorted(by_depth[depth]))) for depth in sorted(by_depth))


def as_basis(basis: Any) -> Any:
    """A ``basis`` argument that can be read again, which an iterator of paths cannot."""
    if isinstance(basis, Iterable) and not isinstance(basis, str):
        return tuple(basis)
    return basis


def depth_of_basis(basis: Any) -> int:
    """The depth of the deepest node of a ``basis`` argument, whose paths are not checked here."""
    if not isinstance(basis, Iterable):
        return as_integer("basis", basis, 0, MAX_LEVELS)
    return max([0, *[len(path) for path in basis if hasattr(path, "__len__")]])


def parse_basis(basis: Any, counts: BandCounts) -> tuple[Group, ...]:
    """Check a ``basis`` argument, which is a depth or some paths, and return its nodes."""
    if not isinstance(basis, Iterable):
        depth = as_integer("basis", basis, 0, MAX_LEVELS)
        return whole_tree(depth, counts)[-1:]
    if isinstance(basis, str):
        raise TypeError(f"basis must be a depth or a list of paths, got the one path {basis!r}")

    groups = group_by_depth([parse_path(path, counts) for path in basis])
    check_disjoint(groups, counts)
    _check_covers_tree(groups, counts)
    return groups


@constant_cache
def check_disjoint(groups: tuple[Group, ...], counts: BandCounts) -> None:
    """Refuse nodes of which one is, or lies below, another. Each depth must have one group."""
    inner = inner_nodes(groups, counts)
    for depth, nodes in groups:
        numbers, repeats = np.unique(_as_array(nodes, inner[depth]), return_counts=True)
        if (repeats > 1).any():
            path = path_to_node(depth, int(numbers[repeats.argmax()]), counts)
            raise ValueError(f"the node {path} is given twice, or along with one below it")


@constant_cache
def _check_covers_tree(groups: tuple[Group, ...], counts: BandCounts) -> None:
    """Refuse nodes that some path from the root does not meet."""
    if not groups:
        raise ValueError("a basis must cover the whole tree, but no path is given")

    # Each child of a node that is split must be in the basis, or be split in its turn.
    inner = inner_nodes(groups, counts)
    for depth, parents in enumerate(inner[:-1]):
        covered = _as_array(inner[depth + 1], *_nodes_of_depth(groups, depth + 1))
        missing = np.setdiff1d(child_nodes(depth, parents, counts), covered)
        if len(missing) > 0:
            path = path_to_node(depth + 1, int(missing[0]), counts)
            raise ValueError(f"a basis must cover the whole tree, but this one lacks {path}")


@constant_cache
def child_nodes(depth: int, nodes: Nodes, counts: BandCounts) -> Nodes:
    """The nodes that these split into: band 0 of each of them, then band 1 of each, and so on."""
    leading_digits = np.arange(children_at(counts, depth))[:, None] * node_count(counts, depth)
    return tuple((leading_digits + np.array(nodes)).ravel().tolist())


@constant_cache
def inner_nodes(groups: tuple[Group, ...], counts: BandCounts) -> tuple[Nodes, ...]:
    """The nodes that must be split to reach these, for each depth from the root to the deepest."""
    deepest = max((depth for depth, _ in groups), default=0)

    inner: list[Nodes] = [()] * (deepest + 1)
    for depth in range(deepest, 0, -1):
        needed = _as_array(inner[depth], *_nodes_of_depth(groups, depth))
        parents = np.unique(needed % node_count(counts, depth - 1))
        inner[depth - 1] = tuple(parents.tolist())
    return tuple(inner)


@constant_cache
def leaf_nodes(groups: tuple[Group, ...], counts: BandCounts) -> tuple[Group, ...]:
    """Keep those of these nodes that lie above none of the others."""
    inner = inner_nodes(groups, counts)

    kept = []
    for depth, nodes in groups:
        numbers = np.setdiff1d(nodes, _as_array(inner[depth]))
        if len(numbers) > 0:
            kept.append((depth, tuple(numbers.tolist())))
    return tuple(kept)


@constant_cache
def unrelated_nodes(
    groups: tuple[Group, ...], others: tuple[Group, ...], counts: BandCounts
) -> tuple[Group, ...]:
    """Keep those of these nodes that are none of the ``others``, nor above or below one."""
    kept = []
    for depth, nodes in groups:
        numbers = np.array(nodes)
        for other_depth, other_nodes in others:
            # Two nodes are related if their paths agree for as long as the shorter one lasts.
            modulus = node_count(counts, min(depth, other_depth))
            is_related = np.isin(numbers % modulus, np.array(other_nodes) % modulus)
            numbers = numbers[~is_related]
        if len(numbers) > 0:
            kept.append((depth, tuple(numbers.tolist())))
    return tuple(kept)


def _nodes_of_depth(groups: tuple[Group, ...], depth: int) -> list[Nodes]:
    """The nodes of each group that has this depth."""
    return [nodes for own_depth, nodes in groups if own_depth == depth]


def _as_array(*parts: Nodes) -> Ints:
    """Join tuples of nodes into one array, which holds integers even if it is empty."""
    return np.concatenate([np.array(part, np.int64) for part in parts])


# Mode "interval". It makes exactly as many coefficients as samples, so where a size does not divide
# evenly, the first bands get one more than the others.


def interval_node_size(size: int, depth: int, node: int, counts: BandCounts, which: int) -> int:
    """The size of a node along transformed dim number ``which``, where the signal has ``size``."""
    for step_counts, bands in _first_steps(counts, depth):
        count = step_counts[which]
        band_along_dim = node % bands // math.prod(step_counts[:which]) % count
        size = (size + count - 1 - band_along_dim) // count
        node //= bands
    return size


@constant_cache
def split_into_batches(
    depth: int, nodes: Nodes, counts: BandCounts, sizes: tuple[int, ...]
) -> tuple[Nodes, ...]:
    """Divide nodes of one depth into batches, each of which one call can filter.

    ``sizes`` are the signal's along the dims in mode ``interval``, and 0 along the others. Only in
    that mode is there more than one batch: nodes then differ in size, and node 0, the lowpass, has
    edge filters of its own.
    """
    if not nodes:
        return ()
    if not any(sizes):
        return (nodes,)

    # A node's kind has one bit that tells it from the lowpass, and one for its size along each dim.
    numbers = np.array(nodes)
    kinds = np.where(numbers > 0, 1, 0)
    bands_by_dim = _bands_along_paths(depth, numbers, counts)
    for bands, count, size in zip(bands_by_dim, counts, sizes, strict=True):
        # The sizes are as if the samples were dealt out in turn to the nodes along this dim.
        place_values = np.cumprod([1, *[_count_at(count, step) for step in range(depth)]])
        turn = place_values[:-1] @ bands
        is_longer = turn < size % place_values[-1]
        kinds = 2 * kinds + np.where(is_longer, 1, 0)

    return tuple(tuple(numbers[kinds == kind].tolist()) for kind in np.unique(kinds))


# Orders.


@constant_cache
def sorting_indices(groups: tuple[Group, ...], counts: BandCounts, order: str) -> tuple[int, ...]:
    """The indices that sort these nodes, which are listed group after group, as by ``argsort``.

    In ``"natural"`` order, their paths are sorted as words are. In ``"frequency"`` order, they go
    from low to high along each dim, and the last dim varies fastest.
    """
    if order not in ("natural", "frequency"):
        raise ValueError(f"order must be 'natural' or 'frequency', got {order!r}")

    deepest = max(depth for depth, _ in groups)
    if order == "natural":
        # This order goes by the number of a band, as if there were only one dim.
        counts = (tuple(children_at(counts, step) for step in range(deepest + 1)),)

    keys = [_sort_keys(group, deepest, counts, order) for group in groups]

    # NumPy sorts by the last key first.
    return tuple(np.lexsort(np.concatenate(keys, axis=1)[::-1]).tolist())


def frequency_rank(parent: Any, band: Any, count: int) -> Any:
    """A node's rank by frequency within its depth, from its parent's rank and its own band.

    Decimation mirrors the spectrum of a node of odd rank, so its ``count`` bands run from high to
    low. The rank and the band may be numbers or arrays.
    """
    return count * parent + np.where(parent % 2 == 1, count - 1 - band, band)


def _sort_keys(group: Group, deepest: int, counts: BandCounts, order: str) -> Ints:
    """The ranks ``[dims, nodes]`` of a group's nodes, in a form that compares across depths."""
    depth, nodes = group
    bands_by_dim = _bands_along_paths(depth, np.array(nodes), counts)

    keys = []
    for bands_by_step, along_dim in zip(bands_by_dim, counts, strict=True):
        rank = np.zeros(len(nodes), np.int64)
        for step, band in enumerate(bands_by_step):
            count = _count_at(along_dim, step)
            rank = (
                frequency_rank(rank, band, count) if order == "frequency" else count * rank + band
            )

        # A node stands where the first of its descendants at the deepest level would.
        keys.append(
            rank * math.prod([_count_at(along_dim, step) for step in range(depth, deepest)])
        )
    return np.array(keys)
