"""Arithmetic with more digits than float64 has.

The equations of a long filter are so ill-conditioned that they take tens or hundreds of digits.
Such numbers are Python objects: ints, Decimals or mpmath's floats. They are held in NumPy arrays
of objects, on which slicing, ``@`` and ``np.convolve`` work as usual.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# An array of Python's number objects, or of `np.longdouble` where a few more digits are enough.
ExtendedArray = NDArray[Any]

# An mpmath context: that library's functions, at one precision. It is always called `mp`.
Context = Any


def mpmath_context(digits: int) -> Context:
    """A private context with this many decimal digits, which leaves the user's own alone."""
    import mpmath  # Only a design needs it, so `import torchwave` does not wait for it.

    context = mpmath.mp.clone()
    context.dps = digits
    return context


def convolve(sequences: Iterable[Sequence[Any] | ExtendedArray]) -> ExtendedArray:
    """Convolve any number of sequences, which is to multiply them as polynomials."""
    arrays = (np.array(sequence, dtype=object) for sequence in sequences)
    return functools.reduce(np.convolve, arrays, np.array([1], dtype=object))


def solve(matrix: ExtendedArray, right: ExtendedArray) -> ExtendedArray:
    """Solve ``matrix @ x = right`` for the vector ``x``, in the precision of the entries.

    This is Gaussian elimination with partial pivoting. It passes over zeros, so a banded matrix
    costs little.
    """
    rows = np.column_stack([matrix, right])

    # Make the matrix upper triangular, with ones on its diagonal.
    for i in range(len(rows)):
        pivot = i + np.abs(rows[i:, i]).argmax()
        rows[[i, pivot]] = rows[[pivot, i]]
        if rows[i, i] == 0:
            raise ZeroDivisionError("the equations are singular")

        below = i + 1 + np.flatnonzero(rows[i + 1 :, i])
        columns = i + np.flatnonzero(rows[i, i:])
        rows[i, columns] /= rows[i, i]
        rows[np.ix_(below, columns)] -= np.outer(rows[below, i], rows[i, columns])

    # Substitute back, from the last unknown to the first.
    solution = rows[:, -1]
    for i in reversed(range(len(rows))):
        solution[:i] -= rows[:i, i] * solution[i]
    return solution
