"""The tables that the interpreter follows. `builder` writes them.

A *program* takes one item of a batch through a cascade. Its parts nest:

- A *level* is made in *strips*, each a range of its output rows along the first axis.
- For each strip, the level's *sweeps* run in order. A sweep applies one step, or the interior or
  the edges of one, to some arrays, with one of the `strategies`.
- A sweep applies its *blocks*, the small dense matrices of `stencil`, each in one call of a kernel.

A table is a NumPy array of records. The tuples below name and explain the fields, which are all
int64 there. A record refers to a range of another table by two fields, ``first_`` and ``stop_``.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from torchwave.engine.cpu.strategies import Window

# The memory that an array can lie in, as an index into the interpreter's `bases`. The details
# follow the lowpass, in the order of a form's bands.
SIGNAL_BASE = 0
LOWPASS_BASE = 1
SCRATCH_BASE = -2
TRANSPOSED_BASE = -1


class LevelRecord(NamedTuple):
    """A level, whose strip ``s`` is ``height`` output rows from row ``s * height - shift`` on."""

    first_sweep: int
    stop_sweep: int
    rows: int
    height: int
    shift: int
    strips: int


class SweepRecord(NamedTuple):
    """A sweep from arrays ``[lines, rows_in, columns]`` to arrays ``[lines, rows_out, columns]``.

    The rows lie along the step's axis. All the dims before it are lines, and all after it columns.
    """

    first_array: int  # The sources, and then the targets.
    stop_array: int
    first_block: int
    stop_block: int
    first_window: int
    stop_window: int

    # Along the first axis this is 0: a line is then an item, and a strip is some of its rows.
    # Along a later axis, a strip is whole lines, and each row of the strip holds so many.
    lines_per_strip_row: int
    rows_in: int
    rows_out: int
    columns: int
    target_spacing: int  # From one target row to the next: `columns`, unless rows have margins.

    strategy: int
    kernel: int  # A function pointer.
    correlates: bool  # Whether it reads its targets too, and sums the gradient of the weights.
    units_per_lane: int  # The most lines or sites that a lane of the transposed buffer takes.
    min_sites: int  # A strip with fewer sites than this also does some of its neighbours'.


class ArrayRef(NamedTuple):
    """Where an array is: at ``bases[base] + offset + item * per_item + top * per_row``.

    ``top`` is the first row of the strip.
    """

    base: int
    offset: int = 0
    per_item: int = 0
    per_row: int = 0


class BlockRecord(NamedTuple):
    """A `stencil.Block`."""

    first_row_ref: int  # Those of its terms, and then those of its outputs.
    terms: int
    outputs: int
    first_weight: int

    output_row: int  # The row of its first output at its first site, which decides the strip.
    sites: int
    read_step: int
    write_step: int

    cold_terms: int  # As in `arguments.Grid`.
    cold_outputs: bool


class RowRef(NamedTuple):
    """A row that a block reads or writes at its first site."""

    array: int  # Counted among the arrays of the sweep.
    row: int


class Program(NamedTuple):
    """The tables, and how the items are dealt into *tasks*.

    A task is a group of small items, or one item, or a part of the strips of one item.
    """

    levels: Any
    sweeps: Any
    arrays: Any
    windows: Any  # Of `strategies.Window`.
    blocks: Any
    row_refs: Any

    items_per_channel: int  # Adjacent items that share their weights.
    items_per_task: int
    parts_per_item: int
    weights_per_channel: int  # In the matrices of all the blocks.

    # The most that a sweep or a block has, which the interpreter needs room for.
    max_arrays: int
    max_terms: int
    address_count: int  # All that room, in addresses.


# The records of each table of a `Program`, in the order of its fields.
TABLE_RECORDS = (LevelRecord, SweepRecord, ArrayRef, Window, BlockRecord, RowRef)


@functools.cache
def record_dtype(record: Any) -> np.dtype[Any]:
    """The dtype of a table whose rows have the fields of this named tuple."""
    return np.dtype([(name, np.int64) for name in record._fields], align=True)
