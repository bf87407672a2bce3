"""A step as a sparse matrix, in blocks: one that repeats along the interior, one per edge row.

Its entries are references into the weights, so a stencil serves any taps of the same shape.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchwave.engine.boundary import extension
from torchwave.engine.form import Axis

Ints = NDArray[np.int64]


class Block(NamedTuple):
    """``writes = (scale * weights[index]) @ reads``, at each of ``sites`` places along the axis.

    A place is ``(array, row)``. A block with several sites lists its places array by array:
    ``reach`` rows of each source and ``write_step`` of each target, adjacent unless `slides`.
    """

    reads: Ints
    writes: Ints
    index: Ints  # type: ignore[assignment]
    scale: Ints
    sites: int = 1
    read_step: int = 1
    write_step: int = 1
    reach: int = 1


class _Entries(NamedTuple):
    """``y[band, row] += scale * weights[index] * x[sample]``, for each entry."""

    band: Ints
    row: Ints
    sample: Ints
    index: Ints  # type: ignore[assignment]
    scale: Ints


def slides(axis: Axis) -> bool:
    """Whether the step is a sum of shifted copies, so that its edges come in runs too."""
    return axis.stride == 1 and axis.mode in ("zero", "periodic")


@functools.lru_cache(256)
def stencil(axis: Axis, merging: bool, aligned: bool) -> list[Block]:
    """The blocks of analysis, or of its transpose if ``merging``.

    If ``aligned``, no site writes on both sides of a border between strips: those lie between any
    two rows of analysis, and between the blocks of ``stride`` samples of synthesis.
    """
    if slides(axis):
        return _runs(axis, merging)
    stride, length, offset = axis.stride, axis.length, axis.offset
    assert axis.dilation == 1, axis
    if axis.mode == "interval":
        first, last, edges = axis.first, axis.last, _matrix_entries(axis)
    else:
        first = min(-(-offset // stride), axis.coefficients)
        last = max(min((axis.size + offset - length) // stride + 1, axis.coefficients), first)
        edges = _tap_entries(axis, np.r_[:first, last : axis.coefficients])
    if merging:
        return _merging(axis, first, last, edges, aligned)
    bands = np.arange(axis.bands)
    interior = [
        Block(
            places(0, first * stride - offset + np.arange(length)),
            places(group, first + _shifts(axis)[group]),
            axis.taps + group[:, None] * length + np.arange(length),
            np.ones((len(group), length), np.int64),
            sites=last - first,
            read_step=stride,
            reach=length,
        )
        for group in (bands[:, None] if aligned and axis.centring else [bands])
        if last > first
    ]
    return interior + _row_blocks(
        places(edges.band, edges.row), places(0, edges.sample), edges, edges.row * aligned
    )


def _runs(axis: Axis, merging: bool) -> list[Block]:
    """A block for each run of written rows within which no tap meets an end of what it reads."""
    taps, bands = np.arange(axis.length), np.arange(axis.bands)[:, None]
    moves = taps * axis.dilation - axis.offset  # From a coefficient to its sample.
    if axis.mode == "periodic":  # A tap then has a move for each copy of the signal that it meets.
        copies = np.arange(-(-axis.coefficients // axis.size) + 1)[:, None]
        moves, taps = (moves % axis.size - copies * axis.size).ravel(), np.tile(taps, len(copies))
    rows_in, rows_out = axis.size, axis.coefficients
    if merging:
        moves, rows_in, rows_out = -moves, rows_out, rows_in
    cuts = np.unique(np.r_[0, rows_out, -moves, rows_in - moves].clip(0, rows_out))
    blocks = []
    for start, stop in itertools.pairwise(cuts.tolist()):
        inside = (start + moves >= 0) & (start + moves < rows_in)
        rows, index = start + moves[inside], axis.taps + bands * axis.length + taps[inside]
        sources, targets = (bands, 0) if merging else (0, bands)
        index = index.reshape(1, -1) if merging else index
        both = places(sources, rows), places(targets, start)
        blocks.append(
            Block(*both, index, np.ones_like(index), stop - start, reach=max(len(rows), 1))
        )
    return blocks


def _merging(axis: Axis, first: int, last: int, edges: _Entries, aligned: bool) -> list[Block]:
    """Synthesis: a site makes ``stride`` samples from ``reach`` coefficients of each band."""
    stride, offset, reach = axis.stride, axis.offset, axis.length // axis.stride
    if axis.mode == "zero":
        # No margin is folded back, so every site that has all its coefficients is a plain one.
        first, last = 0, axis.coefficients
        low, high = 0, axis.size
    else:
        middle = (axis.size + 1) // 2
        low = edges.sample[edges.sample < middle].max(initial=-1) + 1
        high = edges.sample[edges.sample >= middle].min(initial=axis.size)
    start = max(first + reach - 1, -(-(int(low) + offset) // stride))
    stop = min(last, (int(high) + offset) // stride)
    rows = (
        np.arange(first, last)
        if stop <= start
        else np.unique(np.r_[first:start, stop - reach + 1 : last])
    )
    near = _tap_entries(axis, rows)
    entries = near if axis.mode == "zero" else _joined([edges, near])
    low, high = (start * stride - offset, stop * stride - offset) if stop > start else (0, 0)
    outside = (entries.sample < low) | (entries.sample >= high)
    entries = _Entries(*(column[outside] for column in entries))
    zones = (entries.sample + offset) // stride * aligned
    blocks = _row_blocks(
        places(0, entries.sample), places(entries.band, entries.row), entries, zones
    )
    nothing = np.zeros((1, 0), np.int64)
    blocks += [
        Block(places(0, nothing), places(0, sample), nothing, nothing)
        for sample in np.setdiff1d(np.r_[:low, high : axis.size], entries.sample)
    ]
    if stop <= start:
        return blocks
    band, back = np.arange(axis.bands)[:, None], np.arange(reach)[::-1]
    index = (band * axis.length + back * stride).ravel() + np.arange(stride)[:, None]
    interior = Block(
        places(band, start - back + _shifts(axis)[band]),
        places(0, low + np.arange(stride)),
        axis.taps + index,
        np.ones_like(index),
        sites=stop - start,
        write_step=stride,
        reach=reach,
    )
    return [interior, *blocks]


def _tap_entries(axis: Axis, rows: Ints) -> _Entries:
    """The entries of the coefficients that the taps make at ``rows``."""
    band, row, tap = np.ix_(np.arange(axis.bands), rows, np.arange(axis.length))
    position = row * axis.stride + tap - axis.offset
    inside = axis._replace(mode="zero") if axis.mode == "interval" else axis
    index, stored = axis.taps + band * axis.length + tap, row + _shifts(axis)[band]
    entries = _joined(
        [
            _flat(band, stored, sample.numpy(), index, scale.numpy())
            for sample, scale in extension(inside, torch.from_numpy(position))
        ]
    )
    return _Entries(*(column[entries.scale != 0] for column in entries))


def _matrix_entries(axis: Axis) -> _Entries:
    """The entries of the two edge matrices of mode ``interval``."""
    row, shifts = np.arange(axis.coefficients), _shifts(axis)[:, None]
    sides = [
        (row < axis.first + shifts, axis.left, 0),
        (row >= axis.last + shifts, axis.right, axis.size - axis.right[1]),
    ]
    parts, at = [], axis.edges
    for chosen, (height, width), start in sides:
        bands, rows = np.nonzero(chosen)
        index = at + np.arange(height * width).reshape(height, width)
        parts.append(_flat(bands[:, None], rows[:, None], start + np.arange(width), index, 1))
        at += index.size
    return _joined(parts)


def _row_blocks(writes: Ints, reads: Ints, entries: _Entries, zones: Ints) -> list[Block]:
    """A block for each written place; places in one zone that read the same ones share theirs."""
    if not len(writes):
        return []
    order = np.lexsort(writes.T)
    cuts = np.flatnonzero(np.diff(writes[order], axis=0).any(1)) + 1
    shared: dict[tuple[int, bytes], list[Ints]] = {}
    for terms in np.split(order, cuts):
        shared.setdefault((zones[terms[0]], reads[terms].tobytes()), []).append(terms)
    return [
        Block(reads[terms[0]], writes[terms[:, 0]], entries.index[terms], entries.scale[terms])
        for terms in map(np.array, shared.values())
    ]


def _shifts(axis: Axis) -> Ints:
    return np.array([axis.shift(band) for band in range(axis.bands)])


def places(array: Ints | int, row: Ints | int) -> Ints:
    """Every ``(array, row)`` that the two give when they are broadcast."""
    return np.stack(np.broadcast_arrays(array, row), -1).reshape(-1, 2)


def _flat(*columns: Ints | int) -> _Entries:
    return _Entries(*(column.ravel() for column in np.broadcast_arrays(*columns)))


def _joined(parts: list[_Entries]) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))
