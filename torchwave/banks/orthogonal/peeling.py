"""From the polyphase blocks of an orthogonal bank to the subspaces that its stages delay.

In the Householder form ``E(w) = F_J(w) ... F_1(w) E(1)``, the last stage delays the whole range of
the last block, and none of the range of the first. So the two end blocks show its subspace. Undoing
that stage leaves a bank that is one block shorter, and so on. This is *peeling*.

Peeling loses digits where the end blocks are small, and which side is the safer to start from
depends on the bank. So several ways are tried in a fixed order, with the remedies of `polishing`.
That order decides a bank's canonical stages, and is part of a format: see docs/formats.md.

Blocks have the shape ``[J + 1, bands, stride]``, and projectors ``[J, bands, bands]``.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from torchwave.banks.orthogonal.polishing import (
    LARGEST_SYSTEM,
    polish_projectors,
    restore_orthogonality,
)
from torchwave.banks.polyphase import Array, delay_ranges

# Repairs and polishing take a least-squares step for each block, which is too slow beyond so many.
_MOST_BLOCKS = 400


class Peeling(NamedTuple):
    """The projectors onto the subspaces that the stages delay, the first stage's first."""

    projectors: Array
    error: float  # The largest difference between the taps that they give and the bank's.


def peel(blocks: Array, ranks: Sequence[int], good: float, *, polish: bool = True) -> Peeling:
    """Find projectors of these ranks that multiply out to ``blocks``.

    The first way whose error is at most ``good`` is taken, or else the best. Without ``polish``,
    only the quick ways are tried, which solve no least-squares problem.
    """
    may_repair = polish and blocks.size <= LARGEST_SYSTEM
    candidates = _candidates_of_ranks(blocks, ranks, may_repair=may_repair)
    return _first_good(candidates, blocks, good, polish=polish)


def peel_least(blocks: Array, good: float) -> Peeling:
    """Like `peel`, for a few columns of a bank, with ranks as low as the error allows."""
    count, _, columns = blocks.shape
    polish = count <= _MOST_BLOCKS
    may_repair = polish and blocks.size <= LARGEST_SYSTEM

    # Whether a faint direction is real or is rounding shows only in the error that it leaves. A
    # single column has just one direction in each block, and so no such choice.
    floors = (1e-4, 1e-8, 1e-12) if columns > 1 else (1e-8,)

    tried = []
    for floor in floors:
        candidates = _candidates_of_least_ranks(blocks, floor, may_repair=may_repair)
        peeling = _first_good(candidates, blocks, good, polish=polish)
        tried.append(peeling)
        if peeling.error <= good:
            break
    return min(tried, key=_error_of)


def least_spaces(blocks: Array, floor: float = 0.0, *, repair: bool = False) -> list[Array]:
    """For each stage, orthonormal columns that span no more than the last block at that stage.

    Directions below ``floor`` times their block are ignored. With ``repair``, the blocks are made
    orthogonal again before each stage. Without it, they may hold numbers of any precision.
    """
    spaces: list[Array] = []
    while len(blocks) > 1:
        if repair:
            blocks = restore_orthogonality(blocks)

        space = _last_space(blocks[0], blocks[-1], floor)
        spaces.insert(0, space)

        # Undo the stage: what lies in its subspace moves one block earlier.
        blocks = blocks[:-1] + space @ (space.T @ (blocks[1:] - blocks[:-1]))
    return spaces


def ranks_of(projectors: Array) -> tuple[int, ...]:
    """The dimension of each projector's range."""
    return tuple(round(projector.trace()) for projector in projectors)


def canonical_basis(projector: Array, count: int) -> Array:
    """Choose ``count`` orthonormal columns in a projector's range, by that range alone.

    An eigensolver's choice would differ from one machine to the next. This is Gram-Schmidt on the
    projector's own columns, which always takes the first that is nearly as large as any.
    """
    columns = np.zeros((len(projector), 0))
    for _ in range(count):
        rest = projector - columns @ (columns.T @ projector)
        norms = np.linalg.norm(rest, axis=0)

        # No structured bank sits on so odd a threshold, where rounding would decide.
        is_large = norms > 0.6180339 * norms.max()
        column = rest[:, np.argmax(is_large)]

        column = column - columns @ (columns.T @ column)
        columns = np.column_stack([columns, column / np.linalg.norm(column)])
    return columns


def _first_good(
    candidates: Iterable[Array], blocks: Array, good: float, *, polish: bool
) -> Peeling:
    """The first candidate within ``good``; or else the first after polishing; or else the best."""
    tried = []
    for projectors in candidates:
        peeling = _measure(projectors, blocks)
        if peeling.error <= good:
            return peeling
        tried.append(peeling)

    if polish:
        for projectors, _ in sorted(tried, key=_error_of):
            polished = polish_projectors(projectors, ranks_of(projectors), blocks)
            peeling = _measure(polished, blocks)
            tried.append(peeling)
            if peeling.error <= good:
                break
    return min(tried, key=_error_of)


def _candidates_of_ranks(
    blocks: Array, ranks: Sequence[int], *, may_repair: bool
) -> Iterator[Array]:
    """Yield the projectors of each way to peel, the quickest ways first."""
    _, bands, stride = blocks.shape
    for repair in (False, True) if may_repair else (False,):
        if bands == stride:
            yield _peel_from_input(blocks, ranks, repair=repair)
        yield _peel_from_output(blocks, ranks, repair=repair)


def _candidates_of_least_ranks(blocks: Array, floor: float, *, may_repair: bool) -> Iterator[Array]:
    """Yield the projectors onto the `least_spaces`, without repairs and then with them."""
    count, bands, _ = blocks.shape
    for repair in (False, True) if may_repair else (False,):
        spaces = least_spaces(blocks, floor, repair=repair)
        yield np.reshape([space @ space.T for space in spaces], (count - 1, bands, bands))


def _peel_from_input(blocks: Array, ranks: Sequence[int], *, repair: bool) -> Array:
    """Peel the first stage first. That takes a bank with as many bands as its stride."""
    # The transposed bank has the same stages in reverse, as they look from the far side of E(1).
    of_transpose = _peel_from_output(blocks.swapaxes(1, 2), ranks[::-1], repair=repair)
    start = blocks.sum(0)
    projectors: Array = start @ of_transpose[::-1] @ start.T
    return projectors


def _peel_from_output(blocks: Array, ranks: Sequence[int], *, repair: bool) -> Array:
    """Peel the last stage first."""
    bands = blocks.shape[1]
    projectors = np.zeros((len(ranks), bands, bands))
    for stage in reversed(range(len(ranks))):
        if repair:
            blocks = restore_orthogonality(blocks)

        space = _last_space_of_rank(blocks[0], blocks[-1], ranks[stage])
        projectors[stage] = space @ space.T

        # Undo the stage: what lies in its subspace moves one block earlier.
        blocks = blocks[:-1] + projectors[stage] @ (blocks[1:] - blocks[:-1])
    return projectors


def _last_space_of_rank(first: Array, last: Array, rank: int) -> Array:
    """Choose ``rank`` orthonormal columns with most of the last block, and least of the first."""
    # The eigenvalues ascend, so that the directions of the last block come first.
    weights, vectors = np.linalg.eigh(first @ first.T - last @ last.T)

    # Directions that neither block uses tie at zero, and the eigensolver must not choose from them.
    is_tied = np.abs(weights) <= 1e-14 * np.abs(weights).max()
    certain = vectors[:, :rank][:, ~is_tied[:rank]]
    onto_tied = vectors[:, is_tied] @ vectors[:, is_tied].T
    return np.column_stack([certain, canonical_basis(onto_tied, rank - certain.shape[1])])


def _last_space(first: Array, last: Array, floor: float) -> Array:
    """Orthonormal columns for the range of ``last``, at right angles to the range of ``first``.

    The two ranges are orthogonal but for rounding. Gram-Schmidt takes the columns of both blocks by
    size, so that it is the fainter ones that give way.
    """
    width = first.shape[1]
    rest = np.column_stack([first, last])
    noise = floor * np.repeat([np.abs(first).max(), np.abs(last).max()], width)

    found = rest[:, :0]
    pivots: list[int] = []
    for _ in range(min(rest.shape)):
        # The pivot is the largest unused column that stands out from the noise of its own block.
        sizes = np.abs(rest).max(0)
        sizes[pivots] = 0
        pivot = int(np.where(sizes > noise, sizes, 0).argmax())
        if sizes[pivot] <= noise[pivot]:
            break

        # Scaling comes first, since the squares of a tiny column could underflow.
        column = rest[:, pivot] / sizes[pivot]
        column = column - found @ (found.T @ column)
        column = column / (column @ column) ** 0.5

        rest = rest - np.outer(column, column @ rest)
        found = np.column_stack([found, column])
        pivots.append(pivot)

    is_from_last = np.array(pivots) >= width
    return np.array(found[:, is_from_last])


def _measure(projectors: Array, blocks: Array) -> Peeling:
    """Pair projectors with their error."""
    rebuilt = delay_ranges(blocks.sum(0), projectors)
    return Peeling(projectors, float(np.abs(rebuilt - blocks).max()))


def _error_of(peeling: Peeling) -> float:
    return peeling.error
