"""Rows of a step's matrix, as lists of their entries. `stencil` builds the edges from these.

An entry holds no number, but refers to one of the weights. So it serves any taps of the same shape.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchwave.engine.boundary import extension
from torchwave.engine.form import Axis

Ints = NDArray[np.int64]


class Entries(NamedTuple):
    """Entries of the analysis matrix, each ``y[band, row] += scale * weights[index] * x[sample]``.

    Several can belong to one place in the matrix, as where a mirrored sample meets two taps.
    """

    band: Ints
    row: Ints
    sample: Ints
    index: Ints  # type: ignore[assignment]
    scale: Ints

    def select(self, chosen: NDArray[np.bool_]) -> "Entries":
        """The entries for which ``chosen`` is true."""
        return Entries(*(column[chosen] for column in self))


def tap_entries(axis: Axis, rows: Ints) -> Entries:
    """The entries that the taps give to these ``rows`` of every band.

    Where a tap meets a margin, it gets an entry for each sample that the margin is made from.
    """
    band, row, tap = np.ix_(np.arange(axis.bands), rows, np.arange(axis.length))
    stored_row = row + band_shifts(axis)[band]
    index = axis.taps + band * axis.length + tap
    position = row * axis.stride + tap - axis.offset

    # Mode "interval" has no margins, and its taps stay inside the signal. So any mode will do.
    extended = axis._replace(mode="zero") if axis.mode == "interval" else axis
    parts = [
        _broadcast(band, stored_row, sample.numpy(), index, scale.numpy())
        for sample, scale in extension(extended, torch.from_numpy(position))
    ]

    entries = concatenate(parts)

    # The kernels check no address, so a fault in a mode must stop here.
    if entries.sample.size and not 0 <= entries.sample.min() <= entries.sample.max() < axis.size:
        raise IndexError(f"mode {axis.mode!r} reads outside a signal of {axis.size} samples")

    # An entry of scale zero would still spread a NaN.
    return entries.select(entries.scale != 0)


def edge_matrix_entries(axis: Axis) -> Entries:
    """The entries of the two edge matrices of mode ``interval``."""
    row = np.arange(axis.coefficients)
    shift = band_shifts(axis)[:, None]
    left_height, left_width = axis.left
    _, right_width = axis.right

    left = _matrix_entries(
        row < axis.first + shift, samples=np.arange(left_width), first_weight=axis.edges
    )
    right = _matrix_entries(
        row >= axis.last + shift,
        samples=np.arange(axis.size - right_width, axis.size),
        first_weight=axis.edges + left_height * left_width,
    )
    return concatenate([left, right])


def band_shifts(axis: Axis) -> Ints:
    """`Axis.shift` for every band."""
    return np.array([axis.shift(band) for band in range(axis.bands)])


def concatenate(parts: list[Entries]) -> Entries:
    """All the entries of several lists, in order."""
    return Entries(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _matrix_entries(is_made: NDArray[np.bool_], samples: Ints, first_weight: int) -> Entries:
    """The entries of a dense matrix from ``samples`` to the true places of ``[bands, rows]``."""
    bands, rows = np.nonzero(is_made)
    index = first_weight + np.arange(len(rows) * len(samples)).reshape(len(rows), len(samples))
    return _broadcast(bands[:, None], rows[:, None], samples, index, scale=1)


def _broadcast(band: Ints, row: Ints, sample: Ints, index: Ints, scale: Ints | int) -> Entries:
    """An entry for each element of the arrays, once they are broadcast together."""
    columns = np.broadcast_arrays(band, row, sample, index, scale)
    return Entries(*(column.ravel() for column in columns))
