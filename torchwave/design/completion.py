"""The wavelet filters that go with given scaling filters (Heller 1995; Strang and Strela 1995).

The scaling filters alone show which subspaces the bank's stages delay. Peeling those leaves the
first rows of an orthogonal matrix, and putting them back on all its rows gives the bank.
"""

from typing import Any

import numpy as np

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import basis, peel_least, ranks_of
from torchwave.banks.orthogonal.projectors import staged_bank
from torchwave.banks.polyphase import Array, delay_spaces, reconstruction_defect
from torchwave.design.arguments import (
    MOST_BANDS,
    check_size,
    haar_matrix,
    numbers,
    orthonormalised,
)
from torchwave.design.forms import canonical_haar, polynomials
from torchwave.runtime.checks import MAX_ORDER, as_integer, warn


def complete(scaling: Any, bands: int, *, haar: Any = None) -> FilterBank:
    """The orthogonal bank that starts with these scaling filters, and is no longer than they are.

    The bank is orthogonal to rounding. So if the filters are not, as in float32, they move by
    about their own error. A warning says if they move further, or if the details fall short of
    the vanishing moments that a single lowpass promises.

    Args:
        scaling: A lowpass that sums to ``sqrt(bands)`` and is orthonormal to its shifts by
            ``bands``. Or ``[r, length]`` for a multiwavelet of multiplicity ``r``, where tap
            ``r * k + j`` is column ``j`` of matrix ``k``; ``bands`` is ``r`` times the dilation.
        bands: The number of filters in all, and the stride.
        haar: The sum of the bank's blocks, as a matrix or a square bank. Its first rows must be
            the sums of the scaling filters' blocks, and its others only rotate the details. For
            one scaling filter the default is ``haar(bands)``.

    Examples:
        >>> tw.design.complete(tw.wavelet("db2").analysis[0], 2).analysis[1]
        tensor([ 0.1294,  0.2241, -0.8365,  0.4830], dtype=torch.float64)
    """
    bands = as_integer("bands", bands, 2, MOST_BANDS)
    columns, defect = _scaling_columns(scaling, bands)
    count, _, multiplicity = columns.shape
    start = _haar(haar, columns.sum(0).T)
    first, last = np.flatnonzero(columns.any((1, 2)))[[0, -1]]
    projectors, _ = peel_least(columns[first : last + 1], max(2e-15, 4 * defect))
    # Blocks of zeros at the ends are stages that delay everything, or nothing.
    ends = np.eye(bands) * np.r_[np.ones(first), np.zeros(count - 1 - last)][:, None, None]
    projectors = np.r_[projectors, ends]
    found = delay_spaces(start.T, map(basis, projectors, ranks_of(projectors)))
    error = np.abs(found[..., :multiplicity] - columns).max()
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"scaling is too ill-conditioned to complete: its taps come back off by {error:.0e}"
        )
    if error > max(1e-12, 100 * defect):
        warn(f"scaling is ill-conditioned: the bank has its taps to within {error:.0e} only")
    elif multiplicity == 1:
        _warn_of_lost_moments(found, max(1e-13, 10 * defect))
    return staged_bank(found.mT, start @ projectors[::-1] @ start.T, None, multiplicity)


def _scaling_columns(scaling: Any, bands: int) -> tuple[Array, float]:
    """The transposed blocks ``[J + 1, bands, r]`` of scaling filters, and how inexact they are."""
    rows = np.atleast_2d(numbers("scaling", scaling, "[length] or [multiplicity, length]", 1, 2))
    if rows.size == 0 or bands % len(rows) or bands == len(rows):
        raise ValueError(
            f"scaling must be one filter, or a number of them that divides bands={bands} and is "
            f"less; got shape {list(rows.shape)}"
        )
    multiplicity, dilation = len(rows), bands // len(rows)
    check_size("scaling", bands, -(-rows.shape[1] // bands))
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % bands)))
    total = rows.reshape(multiplicity, -1, multiplicity).sum(1)
    excess = np.linalg.norm(total / dilation**0.5 - np.eye(multiplicity), -2)
    if not excess <= TOLERANCE:
        raise ValueError(
            f"scaling must sum to sqrt({bands}) = {bands**0.5:.6g}, got {total.item():.6g}"
            if multiplicity == 1
            else f"the matrices of scaling must have a sum with the eigenvalue sqrt({dilation}), "
            f"got the eigenvalues {np.linalg.eigvals(total).round(6).tolist()}"
        )
    columns = rows.T.reshape(-1, bands, multiplicity)
    taps = np.concatenate(columns, 1)
    if not (defect := reconstruction_defect(taps, taps, multiplicity)) <= TOLERANCE:
        raise ValueError(
            f"scaling must be orthonormal to its shifts by bands={bands}, to within "
            f"{TOLERANCE:.0e}, but is off by {defect:.0e}; no orthogonal bank starts with it"
        )
    return columns, max(defect, float(excess))


def _warn_of_lost_moments(columns: Array, zero: float) -> None:
    """Where a polynomial gives one sum over every phase of the lowpass, it should leave no detail.

    But the last digits of a long lowpass with faint ends decide much of its details.
    """
    count, bands, _ = columns.shape
    samples = polynomials(min(count, MAX_ORDER), count * bands).reshape(-1, count, bands)
    uneven = np.ptp((samples * columns[..., 0]).sum(1), axis=1)
    promised = np.logical_and.accumulate(uneven <= zero).sum()
    left = np.abs(np.tensordot(samples[:promised], columns[..., 1:])).max(initial=0)
    if left > 1e4 * zero:
        warn(
            f"scaling is ill-conditioned: of the {promised} moments that it promises, some vanish "
            f"only to {left:.0e}; regular_mband({bands}, {promised}) works with more digits"
        )


def _haar(given: Any, sums: Array) -> Array:
    """An orthogonal matrix whose first rows are ``sums``."""
    count, bands = sums.shape
    if given is None and count == 1:
        return canonical_haar(bands)
    if given is None:
        sums = orthonormalised(sums)
        return np.array(np.r_[sums, -basis(np.eye(bands) - sums.T @ sums, bands - count).T])
    matrix = haar_matrix(given, bands)
    if (gap := np.abs(matrix[:count] - sums).max()) > TOLERANCE:
        raise ValueError(
            f"haar must start with the sums of the blocks of scaling, "
            f"{sums.round(6).tolist()!r:.80}, but is off by {gap:.1g}"
        )
    return matrix
