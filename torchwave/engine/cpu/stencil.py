"""A step as a sparse matrix, made of small dense blocks.

Analysis takes one array, the signal, to an array for each band, and synthesis takes those back.
Here a *row* is one position of an array along the step's axis: a sample or a coefficient.

In the interior, the same block repeats at many *sites*, each a stride further on. Near the ends,
the boundary mode is built into blocks that apply only once. So no signal is ever padded. Every row
of the result is written by exactly one block at one site, and nothing is accumulated in memory.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from torchwave.engine.cpu.entries import (
    Entries,
    Ints,
    band_shifts,
    concatenate,
    edge_matrix_entries,
    tap_entries,
)
from torchwave.engine.form import Axis
from torchwave.runtime.caching import bounded_cache

_FEW_EDGE_TERMS = 512  # A stencil with no more than so many takes under 128 KiB.


class Block(NamedTuple):
    """A dense matrix: ``writes = (scale * weights[index]) @ reads``, at each of ``sites`` sites.

    A block with several sites lists its rows array by array: ``span`` rows of each source, and
    ``write_step`` of each target. They are adjacent, unless the step `is_sum_of_shifts`.
    """

    reads: Ints  # [terms, 2]: each term's array and row, at the first site.
    writes: Ints  # [outputs, 2]
    index: Ints  # type: ignore[assignment]  # [outputs, terms]
    scale: Ints  # [outputs, terms]
    sites: int = 1
    read_step: int = 1  # Rows from one site to the next.
    write_step: int = 1
    span: int = 1


def stencil(axis: Axis, *, synthesis: bool, in_strips: bool) -> list[Block]:
    """The blocks of a step. Unless it `is_sum_of_shifts`, any block with several sites comes first.

    Args:
        axis: The step.
        synthesis: Whether to take the transpose of analysis.
        in_strips: Whether the outputs of a site must all lie in one strip. Strips can end after
            any row of analysis, and after the ``stride`` samples of any site of synthesis.
    """
    cached = _small_stencil if edge_terms(axis) <= _FEW_EDGE_TERMS else _large_stencil
    return cached(axis, synthesis=synthesis, in_strips=in_strips)


def edge_terms(axis: Axis) -> int:
    """Roughly how many entries the blocks at the edges have, which make the size of a stencil."""
    terms = axis.bands * axis.length**2 // axis.stride
    if axis.mode == "interval":
        return max(terms, math.prod(axis.left) + math.prod(axis.right))
    return terms


def _make_stencil(axis: Axis, *, synthesis: bool, in_strips: bool) -> list[Block]:
    if is_sum_of_shifts(axis):
        return _shift_blocks(axis, synthesis=synthesis)

    assert axis.dilation == 1, axis
    interior, edges = _interior_and_edges(axis)
    if synthesis:
        return _synthesis_blocks(axis, interior, edges, in_strips=in_strips)
    return _analysis_blocks(axis, interior, edges, in_strips=in_strips)


# To measure a small stencil and enter it in the shared store would take longer than to make it. So
# those have a cache of their own, which their size limits to 8 MiB.
_small_stencil = functools.lru_cache(64)(_make_stencil)
_large_stencil = bounded_cache(_make_stencil)


def is_sum_of_shifts(axis: Axis) -> bool:
    """Whether each band is a weighted sum of shifted copies of the signal, as if undecimated.

    The rows near the ends then repeat too. That matters, since a dilated filter has many of them.
    """
    return axis.stride == 1 and axis.mode in ("zero", "periodic")


def row_refs(array: Ints | int, row: Ints | int) -> Ints:
    """The pairs ``(array, row)`` that the two give when they are broadcast, as ``[n, 2]``."""
    return np.stack(np.broadcast_arrays(array, row), -1).reshape(-1, 2)


def _interior_and_edges(axis: Axis) -> tuple[range, Entries]:
    """The coefficients that the taps make from real samples only, and the entries of the others."""
    if axis.mode == "interval":
        return range(axis.first, axis.last), edge_matrix_entries(axis)

    first = min(-(-axis.offset // axis.stride), axis.coefficients)
    stop = (axis.size + axis.offset - axis.length) // axis.stride + 1
    stop = max(min(stop, axis.coefficients), first)
    return range(first, stop), tap_entries(axis, np.r_[:first, stop : axis.coefficients])


def _analysis_blocks(
    axis: Axis, interior: range, edges: Entries, *, in_strips: bool
) -> list[Block]:
    """The blocks of analysis, where a site makes a coefficient of each band."""
    bands = np.arange(axis.bands)
    if not interior:
        band_groups = []
    elif in_strips and axis.centring:
        # Centring stores the bands of one site in different rows, which a strip's end could part.
        band_groups = list(bands[:, None])
    else:
        band_groups = [bands]

    taps = np.arange(axis.length)
    interior_blocks = [
        Block(
            reads=row_refs(0, interior.start * axis.stride - axis.offset + taps),
            writes=row_refs(group, interior.start + band_shifts(axis)[group]),
            index=axis.taps + group[:, None] * axis.length + taps,
            scale=np.ones((len(group), axis.length), np.int64),
            sites=len(interior),
            read_step=axis.stride,
            span=axis.length,
        )
        for group in band_groups
    ]
    edge_blocks = _edge_blocks(
        edges,
        reads=row_refs(0, edges.sample),
        writes=row_refs(edges.band, edges.row),
        zones=edges.row if in_strips else None,
    )
    return interior_blocks + edge_blocks


def _synthesis_blocks(
    axis: Axis, interior: range, edges: Entries, *, in_strips: bool
) -> list[Block]:
    """The blocks of synthesis.

    Site ``n`` makes the ``stride`` samples from ``n * stride - offset`` on, out of the ``span``
    coefficients of each band that end with number ``n``.
    """
    span = axis.length // axis.stride
    if axis.mode == "zero":
        # No margin is added back to the signal, so the rows at the edges are like any others.
        interior = range(axis.coefficients)
        edges = edges.select(np.zeros(len(edges.row), bool))

    sites = _plain_sites(axis, interior, edges)
    if sites:
        low = sites.start * axis.stride - axis.offset
        high = sites.stop * axis.stride - axis.offset
        near_ends = np.r_[interior.start : sites.start, sites.stop - span + 1 : interior.stop]
    else:
        low = high = 0
        near_ends = np.arange(interior.start, interior.stop)

    # The samples outside `low:high` take entries from the edges, and from interior rows near them.
    entries = concatenate([edges, tap_entries(axis, np.unique(near_ends))])
    entries = entries.select((entries.sample < low) | (entries.sample >= high))
    blocks = _edge_blocks(
        entries,
        reads=row_refs(entries.band, entries.row),
        writes=row_refs(0, entries.sample),
        zones=(entries.sample + axis.offset) // axis.stride if in_strips else None,
    )

    unreached = np.setdiff1d(np.r_[:low, high : axis.size], entries.sample)
    blocks += [_zero_block(sample) for sample in unreached]
    if not sites:
        return blocks
    return [_synthesis_interior(axis, sites), *blocks]


def _plain_sites(axis: Axis, interior: range, edges: Entries) -> range:
    """The sites of synthesis that read only interior rows, and whose samples no edge adds to."""
    middle = (axis.size + 1) // 2
    low = int(edges.sample[edges.sample < middle].max(initial=-1)) + 1
    high = int(edges.sample[edges.sample >= middle].min(initial=axis.size))

    span = axis.length // axis.stride
    first = max(interior.start + span - 1, -(-(low + axis.offset) // axis.stride))
    stop = min(interior.stop, (high + axis.offset) // axis.stride)
    return range(first, stop)


def _synthesis_interior(axis: Axis, sites: range) -> Block:
    """The block that repeats in synthesis. Its outputs are the polyphase components of the taps."""
    span = axis.length // axis.stride
    band = np.arange(axis.bands)[:, None]
    lag = np.arange(span)[::-1]  # How many rows before the site a term lies.
    phase = np.arange(axis.stride)

    index = (band * axis.length + lag * axis.stride).ravel() + phase[:, None]
    return Block(
        reads=row_refs(band, sites.start - lag + band_shifts(axis)[band]),
        writes=row_refs(0, sites.start * axis.stride - axis.offset + phase),
        index=axis.taps + index,
        scale=np.ones_like(index),
        sites=len(sites),
        write_step=axis.stride,
        span=span,
    )


def _zero_block(sample: int) -> Block:
    """A block of no terms, which writes zero to a sample that no filter reaches."""
    no_terms = np.zeros((1, 0), np.int64)
    return Block(
        reads=row_refs(0, no_terms), writes=row_refs(0, sample), index=no_terms, scale=no_terms
    )


def _edge_blocks(entries: Entries, reads: Ints, writes: Ints, zones: Ints | None) -> list[Block]:
    """Gather entries into blocks of one site. Outputs that read the same rows share a block.

    Args:
        entries: The entries.
        reads: The row that each entry reads.
        writes: The row that each entry adds to.
        zones: A number for each entry. If given, outputs share a block only where it is the same.
    """
    if not len(writes):
        return []

    order = np.lexsort(writes.T)
    output_changes = np.diff(writes[order], axis=0).any(1)
    entries_by_output = np.split(order, np.flatnonzero(output_changes) + 1)

    groups: dict[tuple[int, bytes], list[Ints]] = {}
    for terms in entries_by_output:
        zone = 0 if zones is None else zones[terms[0]]
        groups.setdefault((zone, reads[terms].tobytes()), []).append(terms)

    blocks = []
    for group in groups.values():
        numbers = np.array(group)  # Of the entries, as [outputs, terms].
        block = Block(
            reads=reads[numbers[0]],
            writes=writes[numbers[:, 0]],
            index=entries.index[numbers],
            scale=entries.scale[numbers],
        )
        blocks.append(block)
    return blocks


def _shift_blocks(axis: Axis, *, synthesis: bool) -> list[Block]:
    """The blocks of a step that `is_sum_of_shifts`.

    Output row ``n`` reads input row ``n + shift`` for each tap, if there is such a row. A block
    serves a run of output rows within which no tap passes an end of the input.
    """
    taps, shifts = _taps_and_shifts(axis)
    rows_in, rows_out = axis.size, axis.coefficients
    if synthesis:
        shifts = -shifts
        rows_in, rows_out = rows_out, rows_in

    bands = np.arange(axis.bands)[:, None]
    cuts = np.unique(np.r_[0, rows_out, -shifts, rows_in - shifts].clip(0, rows_out))
    blocks = []
    for start, stop in itertools.pairwise(cuts.tolist()):
        is_inside = (start + shifts >= 0) & (start + shifts < rows_in)
        rows = start + shifts[is_inside]
        index = axis.taps + bands * axis.length + taps[is_inside]

        if synthesis:
            reads, writes = row_refs(bands, rows), row_refs(0, start)
            index = index.reshape(1, -1)
        else:
            reads, writes = row_refs(0, rows), row_refs(bands, start)
        scale = np.ones_like(index)
        blocks.append(
            Block(reads, writes, index, scale, sites=stop - start, span=max(len(rows), 1))
        )
    return blocks


def _taps_and_shifts(axis: Axis) -> tuple[Ints, Ints]:
    """The numbers of the taps, and for each how far its sample lies after the coefficient.

    In mode ``periodic`` a tap is listed once for each period of the signal that it can meet. At any
    coefficient, just one of those shifts leads inside the signal.
    """
    taps = np.arange(axis.length)
    shifts = taps * axis.dilation - axis.offset
    if axis.mode != "periodic":
        return taps, shifts

    periods = np.arange(-(-axis.coefficients // axis.size) + 1)[:, None]
    return np.tile(taps, len(periods)), (shifts % axis.size - periods * axis.size).ravel()
