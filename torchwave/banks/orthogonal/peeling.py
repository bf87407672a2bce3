"""From the polyphase blocks of a paraunitary bank to the subspaces that its stages delay.

Peeling one factor after another loses digits where the end blocks are small, and which end is the
safer depends on the bank. So several ways are tried in a fixed order, and then polished.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from torchwave.banks.polyphase import Array, delay_part

_LARGEST_SYSTEM = 2500  # Unknowns. Beyond that, a dense least-squares step takes too long.
_MOST_STEPS = 400  # Of those, one for each block.


def peel(
    blocks: Array, ranks: Sequence[int], good: float, polish: bool = True
) -> tuple[Array, float]:
    """Projectors ``[J, bands, bands]`` for blocks ``[J + 1, bands, stride]``, and their error.

    The first way whose error is at most ``good`` is taken, or else the best.
    """
    return _best(_candidates(blocks, ranks, polish), blocks, good, polish)


def peel_least(blocks: Array, good: float) -> tuple[Array, float]:
    """Like `peel`, for a few columns of a bank, with ranks as low as the error allows."""
    count, size, columns = blocks.shape
    ways = [False, True][: 1 + (count <= _MOST_STEPS and blocks.size <= _LARGEST_SYSTEM)]
    tried = []
    # Whether a faint direction is one or is rounding shows only in the error that it leaves.
    for floor in (1e-4, 1e-8, 1e-12) if columns > 1 else (1e-8,):
        candidates = (
            np.reshape([u @ u.T for u in least_spaces(blocks, floor, way)], (count - 1, size, size))
            for way in ways
        )
        tried.append(_best(candidates, blocks, good, polish=count <= _MOST_STEPS))
        if tried[-1][1] <= good:
            break
    return min(tried, key=lambda pair: pair[1])


def least_spaces(blocks: Array, floor: float = 0.0, repair: bool = False) -> list[Array]:
    """Orthonormal columns for each stage, which span no more than the last block at that stage.

    Directions below ``floor`` times their block are ignored. Without ``repair``, the blocks may
    hold numbers of any precision.
    """
    spaces: list[Array] = []
    while len(blocks) > 1:
        blocks = _repaired(_repaired(blocks)) if repair else blocks
        spaces.insert(0, space := _last_space(blocks[0], blocks[-1], floor))
        blocks = blocks[:-1] + space @ (space.T @ (blocks[1:] - blocks[:-1]))
    return spaces


def ranks_of(projectors: Array) -> tuple[int, ...]:
    """The dimension of each projector's range."""
    return tuple(round(projector.trace()) for projector in projectors)


def delay(blocks: Array, projector: Array) -> Array:
    """``(I - P + w P) E(w)``, which has one more block."""
    return delay_part(blocks, projector[..., None, :, :] @ blocks)


def basis(projector: Array, count: int) -> Array:
    """``count`` orthonormal columns in a projector's range, which depend on that range alone."""
    columns = np.zeros((len(projector), 0))
    for _ in range(count):
        rest = projector - columns @ (columns.T @ projector)
        norms = np.linalg.norm(rest, axis=0)
        # No structured bank sits on so odd a threshold, where rounding would decide.
        column = rest[:, np.argmax(norms > 0.6180339 * norms.max())]
        column = column - columns @ (columns.T @ column)
        columns = np.c_[columns, column / np.linalg.norm(column)]
    return columns


def _best(
    candidates: Iterable[Array], blocks: Array, good: float, polish: bool
) -> tuple[Array, float]:
    tried = []
    for projectors in candidates:
        tried.append((projectors, _error(projectors, blocks)))
        if tried[-1][1] <= good:
            return tried[-1]
    for projectors, _ in sorted(tried, key=lambda pair: pair[1]) if polish else []:
        projectors = _polished(projectors, blocks, ranks_of(projectors))
        tried.append((projectors, _error(projectors, blocks)))
        if tried[-1][1] <= good:
            break
    return min(tried, key=lambda pair: pair[1])


def _candidates(blocks: Array, ranks: Sequence[int], repairing: bool) -> Iterator[Array]:
    start = blocks.sum(0)
    for repair in [False, True][: 1 + (repairing and blocks.size <= _LARGEST_SYSTEM)]:
        if start.shape[0] == start.shape[1]:
            yield start @ _from_output(blocks.swapaxes(1, 2), ranks[::-1], repair)[::-1] @ start.T
        yield _from_output(blocks, ranks, repair)


def _from_output(blocks: Array, ranks: Sequence[int], repair: bool) -> Array:
    """The last stage delays the range of the last block, and none of the range of the first."""
    size = blocks.shape[1]
    projectors = np.zeros((len(ranks), size, size))
    for i, rank in reversed(list(enumerate(ranks))):
        blocks = _repaired(_repaired(blocks)) if repair else blocks
        weights, vectors = np.linalg.eigh(blocks[0] @ blocks[0].T - blocks[-1] @ blocks[-1].T)
        # Directions that neither end block uses tie, and the eigensolver must not decide.
        noise = 1e-14 * np.abs(weights).max()
        tied = np.abs(weights) <= noise
        sure = vectors[:, :rank][:, ~tied[:rank]]
        chosen = np.c_[sure, basis(vectors[:, tied] @ vectors[:, tied].T, rank - sure.shape[1])]
        projectors[i] = chosen @ chosen.T
        blocks = blocks[:-1] + projectors[i] @ (blocks[1:] - blocks[:-1])
    return projectors


def _last_space(first: Array, last: Array, floor: float) -> Array:
    """The range of ``last``, at right angles to that of ``first`` whatever rounding did to them.

    Gram-Schmidt takes the columns of both by size, so that the fainter ones give way.
    """
    rest, count = np.c_[first, last], first.shape[1]
    noise = floor * np.repeat([np.abs(first).max(), np.abs(last).max()], count)
    found = rest[:, :0]
    pivots: list[int] = []
    for _ in range(min(rest.shape)):
        sizes = np.abs(rest).max(0)
        sizes[pivots] = 0
        pivot = int(np.where(sizes > noise, sizes, 0).argmax())
        if sizes[pivot] <= noise[pivot]:
            break
        column = rest[:, pivot] / sizes[pivot]
        column = column - found @ (found.T @ column)
        column = column / (column @ column) ** 0.5
        rest = rest - np.outer(column, column @ rest)
        found, pivots = np.c_[found, column], [*pivots, pivot]
    return np.array(found[:, np.array(pivots) >= count])


def _repaired(blocks: Array) -> Array:
    """A Newton step of least norm towards ``sum_j E_j^T E_(j+s) = delta(s) I``."""
    count, _, stride = blocks.shape
    eye, padded = np.eye(stride), np.pad(blocks, ((count, count), (0, 0), (0, 0)))
    residual, slopes = [], []
    for s in range(count):
        later, earlier = padded[count + s : 2 * count + s], padded[count - s : 2 * count - s]
        residual.append(np.einsum("jbp,jbq->pq", blocks, later) - eye * (s == 0))
        slopes.append(
            np.einsum("pm,jbq->pqjbm", eye, later) + np.einsum("qm,jbp->pqjbm", eye, earlier)
        )
    jacobian = np.reshape(slopes, (-1, blocks.size))
    scale = 1 / np.linalg.norm(jacobian, axis=1).clip(1e-300)
    step = np.linalg.lstsq(jacobian * scale[:, None], np.ravel(residual) * scale, rcond=1e-14)[0]
    return np.array(blocks - step.reshape(blocks.shape))


def _polished(projectors: Array, blocks: Array, ranks: Sequence[int]) -> Array:
    """Gauss-Newton steps on the taps. They are affine in each projector, so slopes are exact."""
    size, start = blocks.shape[1], blocks.sum(0)
    if not 0 < sum(rank * (size - rank) for rank in ranks) * blocks.size <= _LARGEST_SYSTEM**2:
        return projectors
    for _ in range(30):
        moves = []
        for i, rank in enumerate(ranks):
            vectors = np.linalg.eigh(-projectors[i])[1].T
            for u, v in itertools.product(vectors[:rank], vectors[rank:]):
                moves.append(np.zeros_like(projectors))
                moves[-1][i] = np.outer(u, v) + np.outer(v, u)
        now = _product(projectors, start)
        slopes = (_product(projectors + moves, start) - now).reshape(len(moves), -1)
        left, singular, right = np.linalg.svd(slopes, full_matrices=False)
        along = right @ (blocks - now).ravel() / singular.clip(1e-300)
        trials = [projectors]
        for cutoff in 10.0 ** -np.arange(2, 14, 2):
            step = left @ np.where(singular > cutoff * singular[0], along, 0)
            vectors = np.linalg.eigh(-projectors - np.tensordot(step, moves, 1))[1]
            trials.append(
                np.array([u[:, :r] @ u[:, :r].T for u, r in zip(vectors, ranks, strict=True)])
            )
        best = min(trials, key=lambda trial: float(np.linalg.norm(_product(trial, start) - blocks)))
        if best is projectors:
            break
        projectors = best
    return projectors


def _product(projectors: Array, start: Array) -> Array:
    blocks = start[None]
    for projector in np.moveaxis(projectors, -3, 0):
        blocks = delay(blocks, projector)
    return blocks


def _error(projectors: Array, blocks: Array) -> float:
    return float(np.abs(_product(projectors, blocks.sum(0)) - blocks).max())
