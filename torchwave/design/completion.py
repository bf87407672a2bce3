"""The wavelet filters that go with given scaling filters (Heller 1995; Strang and Strela 1995).

An orthogonal bank is its Haar matrix times a chain of *stages*, each of which delays a subspace by
one block. The scaling filters alone show which subspaces those are. Undoing the stages leaves the
first rows of the Haar matrix, and applying them again to all its rows gives the whole bank.

The work is done on transposed blocks, in which each filter is a column: ``[blocks, bands, r]`` for
the r scaling filters, and ``[blocks, bands, bands]`` for the bank.
"""

import math
from typing import Any

import numpy as np

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import canonical_basis, peel_least, ranks_of
from torchwave.banks.orthogonal.projectors import bank_from_projectors
from torchwave.banks.polyphase import Array, delay_spaces, reconstruction_defect
from torchwave.design.arguments import (
    MAX_DESIGNED_BANDS,
    as_array,
    as_haar_matrix,
    check_size,
    nearest_orthonormal,
)
from torchwave.design.forms import canonical_haar, polynomial_rows
from torchwave.runtime.checks import MAX_ORDER, as_integer, warn


def complete(scaling: Any, bands: int, *, haar: Any = None) -> FilterBank:
    """Find the detail filters that make an orthogonal bank with given lowpass filters.

    The bank is orthogonal to rounding. So if the given filters are not, as in float32, they move
    by about their own error. A warning says if they move further, or if the details fall short of
    the vanishing moments that a single lowpass promises.

    Args:
        scaling: A lowpass that sums to ``sqrt(bands)`` and is orthonormal to its shifts by
            ``bands``. Or ``[r, length]`` for a multiwavelet of multiplicity ``r``, where tap
            ``r * k + j`` is column ``j`` of matrix ``k``; ``bands`` is ``r`` times the dilation.
        bands: The number of filters in all, and the stride.
        haar: The sum of the bank's blocks, as a matrix or a square bank. Its first rows must be
            the sums of the scaling filters' blocks, and its others only rotate the details. For
            one scaling filter the default is ``haar(bands)``.

    Returns:
        An orthogonal bank that starts with the scaling filters, and has no more blocks than they.

    Raises:
        ValueError: If ``scaling`` has the wrong sum, is not orthonormal to its shifts, or is too
            ill-conditioned; or if ``haar`` does not fit it.

    Examples:
        >>> tw.design.complete(tw.wavelet("db2").analysis[0], 2).analysis[1]
        tensor([ 0.1294,  0.2241, -0.8365,  0.4830], dtype=torch.float64)
    """
    bands = as_integer("bands", bands, 2, MAX_DESIGNED_BANDS)
    rows = _as_scaling_rows(scaling, bands)
    multiplicity = len(rows)
    columns = rows.T.reshape(-1, bands, multiplicity)

    # The filters' own error sets the scale against which every later error is judged.
    sum_defect = _checked_sum_defect(rows, bands)
    defect = max(_checked_shift_defect(columns), sum_defect)

    haar_matrix = _haar_matrix_for(columns.sum(0).T, haar)
    projectors = _stage_projectors(columns, defect)
    all_columns = delay_spaces(
        haar_matrix.T, map(canonical_basis, projectors, ranks_of(projectors))
    )
    _check_completion(all_columns, columns, defect)

    # Transposing reverses the order of the stages, and moves them across the Haar matrix.
    projectors = haar_matrix @ projectors[::-1] @ haar_matrix.T
    return bank_from_projectors(all_columns.mT, projectors, multiplicity=multiplicity)


def _as_scaling_rows(scaling: Any, bands: int) -> Array:
    """Read the argument ``scaling`` as ``[r, length]``, padded with zeros to whole blocks."""
    expected = "[length] or [multiplicity, length]"
    rows = np.atleast_2d(as_array("scaling", scaling, expected, ndims=(1, 2)))
    if rows.size == 0 or bands % len(rows) or bands == len(rows):
        raise ValueError(
            f"scaling must be one filter, or a number of them that divides bands={bands} and is "
            f"less; got shape {list(rows.shape)}"
        )

    length = rows.shape[1]
    check_size("scaling", bands, math.ceil(length / bands))
    return np.pad(rows, ((0, 0), (0, -length % bands)))


def _checked_sum_defect(rows: Array, bands: int) -> float:
    """How far the scaling filters are from passing a constant, provided that it is not far.

    To pass one, the sum of their r x r matrices needs the eigenvalue ``sqrt(dilation)``.
    """
    multiplicity = len(rows)
    dilation = bands // multiplicity
    total = rows.reshape(multiplicity, -1, multiplicity).sum(1)

    # The norm of order -2 is the least singular value.
    defect = np.linalg.norm(total / dilation**0.5 - np.eye(multiplicity), -2)
    if defect <= TOLERANCE:
        return float(defect)

    if multiplicity == 1:
        raise ValueError(
            f"scaling must sum to sqrt({bands}) = {bands**0.5:.6g}, got {total.item():.6g}"
        )
    raise ValueError(
        f"the matrices of scaling must have a sum with the eigenvalue sqrt({dilation}), "
        f"got the eigenvalues {np.linalg.eigvals(total).round(6).tolist()}"
    )


def _checked_shift_defect(columns: Array) -> float:
    """How far the filters are from orthonormal to their shifts, provided that it is not far."""
    _, bands, multiplicity = columns.shape

    # They are orthonormal exactly when the transposed bank, of stride r, inverts itself.
    taps = np.concatenate(columns, 1)
    defect = reconstruction_defect(taps, taps, multiplicity)
    if not defect <= TOLERANCE:
        raise ValueError(
            f"scaling must be orthonormal to its shifts by bands={bands}, to within "
            f"{TOLERANCE:.0e}, but is off by {defect:.0e}; no orthogonal bank starts with it"
        )
    return defect


def _haar_matrix_for(sums: Array, given: Any) -> Array:
    """An orthogonal matrix that starts with the rows ``sums``: the one given, or a default."""
    multiplicity, bands = sums.shape

    if given is not None:
        matrix = as_haar_matrix(given, bands)
        error = np.abs(matrix[:multiplicity] - sums).max()
        if error > TOLERANCE:
            raise ValueError(
                f"haar must start with the sums of the blocks of scaling, "
                f"{sums.round(6).tolist()!r:.80}, but is off by {error:.1g}"
            )
        return matrix

    if multiplicity == 1:
        return canonical_haar(bands)

    first_rows = nearest_orthonormal(sums)
    complement = np.eye(bands) - first_rows.T @ first_rows
    return np.concatenate([first_rows, -canonical_basis(complement, bands - multiplicity).T])


def _stage_projectors(columns: Array, defect: float) -> Array:
    """The projectors ``[blocks - 1, bands, bands]`` onto the subspaces that the stages delay."""
    blocks, bands, _ = columns.shape
    used = np.flatnonzero(columns.any((1, 2)))
    first, last = used[0], used[-1]
    projectors, _ = peel_least(columns[first : last + 1], max(2e-15, 4 * defect))

    # A block of zeros at the start is a stage that delays everything. One at the end is a stage
    # that delays nothing.
    delay_everything = np.tile(np.eye(bands), (first, 1, 1))
    delay_nothing = np.zeros((blocks - 1 - last, bands, bands))
    return np.concatenate([projectors, delay_everything, delay_nothing])


def _check_completion(all_columns: Array, columns: Array, defect: float) -> None:
    """Raise or warn if the bank is much further from its aim than the filters' own ``defect``."""
    multiplicity = columns.shape[-1]
    error = np.abs(all_columns[..., :multiplicity] - columns).max()
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"scaling is too ill-conditioned to complete: its taps come back off by {error:.0e}"
        )

    if error > max(1e-12, 100 * defect):
        warn(f"scaling is ill-conditioned: the bank has its taps to within {error:.0e} only")
    elif multiplicity == 1:
        _warn_of_lost_moments(all_columns, noise=max(1e-13, 10 * defect))


def _warn_of_lost_moments(all_columns: Array, noise: float) -> None:
    """Warn if the details lack vanishing moments that the lowpass promises.

    In exact arithmetic they cannot. But where a long lowpass has faint ends, the last digits of
    its taps decide much of the details.
    """
    blocks, bands, _ = all_columns.shape
    lowpass, details = all_columns[..., 0], all_columns[..., 1:]
    polynomials = polynomial_rows(min(blocks, MAX_ORDER), blocks * bands).reshape(-1, blocks, bands)

    # A phase of the lowpass is every `bands`-th tap. A moment is promised if it is the same in
    # every phase, and so are all lower moments.
    spreads = np.ptp((polynomials * lowpass).sum(1), axis=1)
    promised = np.count_nonzero(np.logical_and.accumulate(spreads <= noise))

    largest = np.abs(np.tensordot(polynomials[:promised], details)).max(initial=0)
    if largest > 1e4 * noise:
        warn(
            f"scaling is ill-conditioned: of the {promised} moments that it promises, some vanish "
            f"only to {largest:.0e}; regular_mband({bands}, {promised}) works with more digits"
        )
