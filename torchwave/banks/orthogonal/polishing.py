"""Two remedies for the digits that `peeling` loses on long banks with small end blocks.

Each stage that is peeled leaves the rest of the bank a little less orthogonal, which the next stage
magnifies. `restore_orthogonality` stops that growth on the way, and `polish_projectors` corrects
the result afterwards. Both solve dense least-squares problems, and so are tried only when needed.

Blocks have the shape ``[J + 1, bands, stride]``, and projectors ``[J, bands, bands]``.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from torchwave.banks.polyphase import Array, delay_ranges

LARGEST_SYSTEM = 2500  # With more unknowns, a dense least-squares step takes too long.
_MOST_POLISHING_STEPS = 30


def restore_orthogonality(blocks: Array) -> Array:
    """Move the blocks of a nearly orthogonal bank, as little as it takes, to an orthogonal one."""
    for _ in range(2):
        blocks = _orthogonalising_step(blocks)
    return blocks


def polish_projectors(projectors: Array, ranks: Sequence[int], blocks: Array) -> Array:
    """Improve projectors by Gauss-Newton steps on the taps, for as long as those come nearer.

    Projectors with too many degrees of freedom for that come back as they are.
    """
    bands = blocks.shape[1]
    unknowns = sum(rank * (bands - rank) for rank in ranks)
    if not 0 < unknowns * blocks.size <= LARGEST_SYSTEM**2:
        return projectors

    start = blocks.sum(0)

    def distance(trial: Array) -> float:
        return float(np.linalg.norm(delay_ranges(start, trial) - blocks))

    for _ in range(_MOST_POLISHING_STEPS):
        trials = _gauss_newton_trials(projectors, ranks, start, blocks)
        best = min([projectors, *trials], key=distance)
        if best is projectors:
            break
        projectors = best
    return projectors


def _orthogonalising_step(blocks: Array) -> Array:
    """One Newton step of least norm towards ``sum_j E_j^T E_(j+s) = delta(s) I``, for all s."""
    count, _, stride = blocks.shape
    eye = np.eye(stride)
    padded = np.pad(blocks, ((count, count), (0, 0), (0, 0)))

    # Equation (p, q) of each shift has a slope in entry (b, m) of every block j.
    residuals = []
    slopes = []
    for shift in range(count):
        later = padded[count + shift : 2 * count + shift]
        earlier = padded[count - shift : 2 * count - shift]

        correlation = np.einsum("jbp,jbq->pq", blocks, later)
        residuals.append(correlation - eye if shift == 0 else correlation)

        through_left = np.einsum("pm,jbq->pqjbm", eye, later)
        through_right = np.einsum("qm,jbp->pqjbm", eye, earlier)
        slopes.append(through_left + through_right)
    jacobian = np.reshape(slopes, (-1, blocks.size))

    # The equations of the small end blocks matter most, so all are scaled to the same size.
    scale = 1 / np.linalg.norm(jacobian, axis=1).clip(1e-300)
    step = np.linalg.lstsq(jacobian * scale[:, None], np.ravel(residuals) * scale, rcond=1e-14)[0]
    return np.array(blocks - step.reshape(blocks.shape))


def _gauss_newton_trials(
    projectors: Array, ranks: Sequence[int], start: Array, blocks: Array
) -> list[Array]:
    """The projectors after one step, for each of several cutoffs of the singular values.

    The problem is ill-conditioned, and how many singular values can be trusted shows only
    afterwards.
    """
    moves = _tangent_moves(projectors, ranks)
    present = delay_ranges(start, projectors)

    # The taps are affine in each projector, so that a difference is an exact slope.
    slopes = (delay_ranges(start, projectors + moves) - present).reshape(len(moves), -1)
    left, singular_values, right = np.linalg.svd(slopes, full_matrices=False)
    components = right @ (blocks - present).ravel() / singular_values.clip(1e-300)

    trials = []
    for cutoff in 10.0 ** -np.arange(2, 14, 2):
        is_trusted = singular_values > cutoff * singular_values[0]
        step = left @ np.where(is_trusted, components, 0)
        trials.append(_nearest_projectors(projectors + np.tensordot(step, moves, 1), ranks))
    return trials


def _tangent_moves(projectors: Array, ranks: Sequence[int]) -> Array:
    """Every direction in which the projectors can move, ``[moves, J, bands, bands]``.

    A move tilts one vector in the range of one projector towards one vector outside it.
    """
    moves = []
    for stage, rank in enumerate(ranks):
        vectors = _leading_eigenvectors(projectors[stage]).T
        for inside, outside in itertools.product(vectors[:rank], vectors[rank:]):
            move = np.zeros_like(projectors)
            move[stage] = np.outer(inside, outside) + np.outer(outside, inside)
            moves.append(move)
    return np.array(moves)


def _nearest_projectors(matrices: Array, ranks: Sequence[int]) -> Array:
    """The projectors of these ranks that are nearest to some symmetric matrices."""
    projectors = []
    for vectors, rank in zip(_leading_eigenvectors(matrices), ranks, strict=True):
        projectors.append(vectors[:, :rank] @ vectors[:, :rank].T)
    return np.array(projectors)


def _leading_eigenvectors(matrices: Array) -> Array:
    """The eigenvectors of symmetric matrices as columns, that of the largest eigenvalue first."""
    return np.linalg.eigh(-matrices).eigenvectors
