"""The compiled loop that runs a `program`: over tasks, levels, strips, sweeps and blocks.

``docs/kernels.md`` defines these terms. The interpreter does no arithmetic on the signal. For each
block it lists the addresses of the rows to read and to write, and calls the function of `kernels`
that `linking._KERNELS` names for the sweep's strategy.

Most kernels need rows as wide as a register. Where rows are narrower, as along the last dim, a
sweep can give each lane some *units* of work of its own: whole lines, or sites along one line. What
those units read is transposed into a buffer, so that it lies side by side. It is filtered there,
and the results are transposed back.
"""

from typing import Any, NamedTuple

import numba
from numba import types

from torchwave.engine.cpu.arguments import Grid, Matrix
from torchwave.engine.cpu.compiling import inlined, macro
from torchwave.engine.cpu.linking import DIGEST, call_kernel
from torchwave.engine.cpu.loading import sheltered
from torchwave.engine.cpu.memory import Memory, pointer_to
from torchwave.engine.cpu.program import TABLE_RECORDS, TRANSPOSED_BASE, Program, record_dtype
from torchwave.engine.cpu.strategies import LINES, SEGMENTS
from torchwave.engine.cpu.team import compile_work
from torchwave.engine.cpu.threads import Work
from torchwave.engine.cpu.transposing import Rows, transpose
from torchwave.engine.cpu.vectors import Quad, lane_count


class _Context(NamedTuple):
    """What `_apply_block` needs that stays the same throughout a task."""

    blocks: Any  # Two of the program's tables.
    row_refs: Any
    weights: Any
    sums: Any
    channel_start: int  # Where the task's channel starts, in both the weights and the sums.
    term_addresses: Any  # Room for the addresses of one block's rows.
    output_addresses: Any


class _Arrays(NamedTuple):
    """The arrays of a sweep: either the real ones, or their copies in the transposed buffer."""

    memory: Memory
    addresses: Any  # Of row 0 of each.
    side_by_side: int  # How many elements stand for each real one: 1, or one for each lane.


@sheltered
def compile_interpreter(element: type) -> Work:
    """`_run_job` for tensors of the NumPy type ``element``."""
    integer = types.int64
    tables = [numba.from_dtype(record_dtype(record))[::1] for record in TABLE_RECORDS]
    counts = [integer] * (len(Program._fields) - len(tables))
    stored_type = numba.from_dtype(element)

    argument_types = (
        types.NamedTuple(tables + counts, Program),
        integer,  # tasks
        integer,  # jobs
        integer[:, ::1],  # bases_by_slot
        integer[:, ::1],  # extents_by_slot
        stored_type,  # element
        Quad(stored_type).lane_type[::1],  # weights
        types.float64[:, ::1],  # sums_by_job
        integer[::1],  # workspaces
        integer,  # workspace_words
    )
    return compile_work(_run_job, DIGEST, argument_types)


def _run_job(
    job: int,
    slot: int,
    program: Any,
    tasks: int,
    jobs: int,
    bases_by_slot: Any,
    extents_by_slot: Any,
    element: Any,
    weights: Any,
    sums_by_job: Any,
    workspaces: Any,
    workspace_words: int,
) -> None:
    """Do one job's share of a program's tasks.

    Args:
        job: The number of the job.
        slot: The number of the thread that has drawn it.
        program: The `program.Program`.
        tasks: How many tasks it has.
        jobs: How many jobs share them.
        bases_by_slot: The addresses of the signal, the bands, scratch memory and the transposed
            buffer.
        extents_by_slot: The ranges of bytes that may be touched, if bounds are checked.
        element: Any scalar of the tensors' type.
        weights: The matrices of all the blocks, channel after channel.
        sums_by_job: Where sweeps that correlate add the gradient of ``weights``.
        workspaces: One `schedule.Workspace` after another. Each starts with room for the addresses
            of a sweep's arrays, of their copies, and of a block's rows.
        workspace_words: The distance from one to the next.
    """
    bases = bases_by_slot[slot]
    extents = extents_by_slot[slot]
    sums = sums_by_job[job]
    first_word = slot * workspace_words
    addresses = workspaces[first_word : first_word + program.address_count]

    memory = Memory(element, pointer_to(extents))
    arrays = _Arrays(memory, pointer_to(addresses), 1)

    buffer_memory = Memory(weights[0], pointer_to(extents))
    copies = _Arrays(buffer_memory, pointer_to(addresses[program.max_arrays :]), lane_count(memory))

    term_addresses = pointer_to(addresses[2 * program.max_arrays :])
    output_addresses = pointer_to(addresses[2 * program.max_arrays + program.max_terms :])

    parts = program.parts_per_item
    groups = (program.items_per_channel + program.items_per_task - 1) // program.items_per_task
    for task in range(tasks * job // jobs, tasks * (job + 1) // jobs):
        # Tasks count through the parts of an item, then a channel's groups of items, then channels.
        part = task % parts
        item_in_channel = task // parts % groups * program.items_per_task
        channel = task // parts // groups
        item = channel * program.items_per_channel + item_in_channel
        items = min(program.items_per_task, program.items_per_channel - item_in_channel)

        context = _Context(
            blocks=program.blocks,
            row_refs=program.row_refs,
            weights=pointer_to(weights),
            sums=pointer_to(sums),
            # Dims before the channel dim go through the channels several times, hence the `%`.
            channel_start=channel * program.weights_per_channel % len(weights),
            term_addresses=term_addresses,
            output_addresses=output_addresses,
        )

        for level_index in range(len(program.levels)):
            level = program.levels[level_index]
            for strip in range(level.strips * part // parts, level.strips * (part + 1) // parts):
                top = max(strip * level.height - level.shift, 0)
                bottom = min((strip + 1) * level.height - level.shift, level.rows)

                for sweep_index in range(level.first_sweep, level.stop_sweep):
                    sweep = program.sweeps[sweep_index]
                    _locate_arrays(program, bases, sweep, item, top, arrays)
                    _run_sweep(program, bases, context, sweep, arrays, copies, items, top, bottom)


@macro
def _locate_arrays(
    program: Any, bases: Any, sweep: Any, item: int, top: int, arrays: _Arrays
) -> None:
    """Fill in the addresses of a sweep's arrays, for the strip of ``item`` from row ``top`` on."""
    for i in range(sweep.stop_array - sweep.first_array):
        array = program.arrays[sweep.first_array + i]
        offset = array.offset + item * array.per_item + top * array.per_row
        arrays.addresses[i] = bases[array.base] + offset


@macro
def _run_sweep(
    program: Any,
    bases: Any,
    context: _Context,
    sweep: Any,
    arrays: _Arrays,
    copies: _Arrays,
    items: int,
    top: int,
    bottom: int,
) -> None:
    """Run a sweep on the strip of rows from ``top`` to ``bottom``, in each of some items."""
    if sweep.lines_per_strip_row == 0:  # Along the first axis, the strip is a part of each line.
        lines = items
        rows = (top, bottom)
    else:
        lines = items * (bottom - top) * sweep.lines_per_strip_row
        rows = (0, sweep.rows_out)

    if sweep.strategy in (LINES, SEGMENTS):
        buffer = bases[TRANSPOSED_BASE]
        _run_transposed(program.windows, buffer, context, sweep, arrays, copies, lines, rows)
    else:
        for block_index in range(sweep.first_block, sweep.stop_block):
            block = program.blocks[block_index]
            first_site, stop_site = _sites_that_write(block, rows)
            if first_site < stop_site:
                _apply_block(context, sweep, block, arrays, lines, first_site, stop_site)


class _Batch(NamedTuple):
    """The units that are in the transposed buffer together. Each lane has adjacent ones."""

    line: int  # The line that sites are counted on. It is 0 if the units are lines.
    first_unit: int
    units_per_lane: int
    used_lanes: int


@macro
def _run_transposed(
    windows: Any,
    buffer: int,
    context: _Context,
    sweep: Any,
    arrays: _Arrays,
    copies: _Arrays,
    lines: int,
    rows: tuple[int, int],
) -> None:
    """Run a sweep through the transposed buffer, one batch of units after another."""
    lanes = copies.side_by_side
    if sweep.strategy == LINES:
        rounds = 1
        first_unit, stop_unit = 0, lines
    else:  # The units are the sites of the only block, and each line takes a round of its own.
        rounds = lines
        first_unit, stop_unit = _sites_that_write(context.blocks[sweep.first_block], rows)

    # A last batch moves back to fill the lanes: to write some values twice is cheaper than to mask.
    # A correlation cannot do so, because it would count them twice.
    may_overlap = not sweep.correlates and stop_unit - first_unit >= lanes

    for line in range(rounds):
        unit = first_unit
        while unit < stop_unit:
            if may_overlap:
                unit = min(unit, stop_unit - lanes)
            units_per_lane = max(min((stop_unit - unit) // lanes, sweep.units_per_lane), 1)
            batch = _Batch(line, unit, units_per_lane, min(stop_unit - unit, lanes))

            _transpose_in(windows, buffer, sweep, batch, arrays, copies)
            _filter_batch(context, sweep, batch, copies)
            if not sweep.correlates:
                _transpose_out(windows, sweep, batch, arrays, copies)
            unit += units_per_lane * batch.used_lanes


@macro
def _transpose_in(
    windows: Any, buffer: int, sweep: Any, batch: _Batch, arrays: _Arrays, copies: _Arrays
) -> None:
    """Give each window a place in the buffer, and copy into it those that the sweep reads."""
    lanes = copies.side_by_side
    free = buffer
    for window_index in range(sweep.first_window, sweep.stop_window):
        window = windows[window_index]

        # Blocks count rows from the top of an array, but its copy starts at the window's first row.
        copies.addresses[window.array] = free - window.row * sweep.columns * lanes
        real, copy = _locate_window(window, sweep, batch, arrays.addresses, copies.addresses, lanes)
        free += copy.height * lanes

        # Idle lanes are filled with zeros, so that they add nothing to a correlation.
        if sweep.correlates or not window.is_target:
            transpose(arrays.memory, real, copies.memory, copy, lanes)


@macro
def _filter_batch(context: _Context, sweep: Any, batch: _Batch, copies: _Arrays) -> None:
    """Apply the sweep's blocks within the transposed buffer."""
    for block_index in range(sweep.first_block, sweep.stop_block):
        block = context.blocks[block_index]
        if sweep.strategy == LINES:
            lines, sites = batch.units_per_lane, block.sites
        else:
            lines, sites = 1, batch.units_per_lane
        _apply_block(context, sweep, block, copies, lines, 0, sites)


@macro
def _transpose_out(
    windows: Any, sweep: Any, batch: _Batch, arrays: _Arrays, copies: _Arrays
) -> None:
    """Copy the windows that the sweep has written from the buffer to the real arrays."""
    lanes = copies.side_by_side
    for window_index in range(sweep.first_window, sweep.stop_window):
        window = windows[window_index]
        if window.is_target:
            real, copy = _locate_window(
                window, sweep, batch, arrays.addresses, copies.addresses, lanes
            )
            transpose(copies.memory, copy, arrays.memory, real, copy.height)


@inlined
def _locate_window(
    window: Any, sweep: Any, batch: _Batch, real_addresses: Any, copy_addresses: Any, lanes: int
) -> tuple[Rows, Rows]:
    """What a batch touches of one array: there as a row for each lane, and as its transpose."""
    first_row = batch.line * window.rows + window.row + batch.first_unit * window.stride
    real = Rows(
        start=real_addresses[window.array] + first_row * sweep.columns,
        pitch=batch.units_per_lane * window.stride * sweep.columns,
        height=batch.used_lanes,
    )

    rows_per_lane = (batch.units_per_lane - 1) * window.stride + window.span
    copy = Rows(
        start=copy_addresses[window.array] + window.row * sweep.columns * lanes,
        pitch=lanes,
        height=rows_per_lane * sweep.columns,
    )
    return real, copy


@inlined
def _sites_that_write(block: Any, rows: tuple[int, int]) -> tuple[int, int]:
    """The range of a block's sites whose first output lies in a range of rows. It can be empty."""
    low = rows[0] - block.output_row
    high = rows[1] - block.output_row
    step = block.write_step

    # The tests spare a division in the common case, where the rows take in all the sites.
    first = 0 if low <= 0 else (low + step - 1) // step
    stop = block.sites if high >= block.sites * step else (high + step - 1) // step
    return first, stop


@inlined
def _apply_block(
    context: _Context,
    sweep: Any,
    block: Any,
    arrays: _Arrays,
    lines: int,
    first_site: int,
    stop_site: int,
) -> None:
    """Call the sweep's kernel for one block, at a range of its sites on each of ``lines``."""
    # Some kernels need a whole register of sites, so a shorter range overlaps its neighbours.
    first_site = max(min(first_site, stop_site - sweep.min_sites), 0)
    stop_site = max(stop_site, sweep.min_sites)
    source_spacing = sweep.columns * arrays.side_by_side
    target_spacing = sweep.target_spacing * arrays.side_by_side

    for t in range(block.terms):
        term = context.row_refs[block.first_row_ref + t]
        row = term.row + first_site * block.read_step
        context.term_addresses[t] = arrays.addresses[term.array] + row * source_spacing
    for o in range(block.outputs):
        output = context.row_refs[block.first_row_ref + block.terms + o]
        row = output.row + first_site * block.write_step
        context.output_addresses[o] = arrays.addresses[output.array] + row * target_spacing

    sites = stop_site - first_site
    width = source_spacing
    if block.read_step == 1 and block.write_step == 1:  # The sites' rows join into one wide row.
        width *= sites
        sites = 1

    matrix = Matrix(
        first_weight=context.channel_start + block.first_weight,
        outputs=block.outputs,
        terms=block.terms,
        term_addresses=context.term_addresses,
        output_addresses=context.output_addresses,
    )
    grid = Grid(
        strategy=sweep.strategy,
        lines=lines,
        sites=sites,
        width=width,
        read_pitch=sweep.rows_in * source_spacing,
        write_pitch=sweep.rows_out * target_spacing,
        read_step=block.read_step * source_spacing,
        write_step=block.write_step * target_spacing,
        cold_terms=block.cold_terms,
        cold_outputs=block.cold_outputs,
    )
    if sweep.correlates:
        call_kernel(sweep.kernel, arrays.memory, context.sums, matrix, grid)
    else:
        call_kernel(sweep.kernel, arrays.memory, context.weights, matrix, grid)
