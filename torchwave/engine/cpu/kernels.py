"""The inner loops, one for each way of filling the registers. `arguments` says what they are given.

A loop seldom ends on a whole number of registers. Its last pass then moves back, to overlap the one
before it. That writes some values twice, which is cheaper than masking lanes. For the same reason,
a kernel that makes two outputs at a time takes the last of an odd number twice.
"""

from typing import Any, NamedTuple

from torchwave.engine.cpu.arguments import Grid, Matrix
from torchwave.engine.cpu.compiling import inlined, macro
from torchwave.engine.cpu.memory import Memory, load, prefetch, store
from torchwave.engine.cpu.strategies import DECIMATE
from torchwave.engine.cpu.vectors import (
    add_adjacent_lanes,
    broadcast_first_lane,
    interleave_lanes,
    lane_count,
    multiply_add,
    rotate_lanes,
    sum_even_and_odd_lanes,
    weight_pair,
    weight_per_lane,
    zeros,
)

_PREFETCH_DISTANCE = 1024  # Elements.


def filter_columns(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Apply a matrix with a column in each lane. This is the general kernel.

    A pass makes two outputs, ``o`` and ``p``, at four positions of the innermost loop.
    """
    first_weight, outputs, terms, term_addresses, output_addresses = matrix
    outer, middle, inner = _order_loops(grid, lane_count(memory))

    # The positions of a quad's registers, after the first. A short loop repeats its last one.
    second = min(inner.spacing, inner.last)
    third = min(2 * inner.spacing, inner.last)
    fourth = min(3 * inner.spacing, inner.last)
    reads = (0, second * inner.read, third * inner.read, fourth * inner.read)
    writes = (0, second * inner.write, third * inner.write, fourth * inner.write)

    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        address_o, address_p = output_addresses[o], output_addresses[p]

        for i in range(outer.passes):
            for j in range(middle.passes):
                at_outer = min(i * outer.spacing, outer.last)
                at_middle = min(j * middle.spacing, middle.last)

                # A `range` with a step that is not a constant would cost a division.
                done = 0
                while done < inner.last + inner.spacing:
                    at_inner = min(done, inner.last - fourth)
                    done += 4 * inner.spacing
                    read = at_outer * outer.read + at_middle * middle.read + at_inner * inner.read
                    write = (
                        at_outer * outer.write + at_middle * middle.write + at_inner * inner.write
                    )

                    for t in range(terms - grid.cold_terms, terms):
                        prefetch(memory, term_addresses[t] + read + _PREFETCH_DISTANCE, reads)
                    if grid.cold_outputs:
                        prefetch(memory, address_o + write + _PREFETCH_DISTANCE, writes)
                        prefetch(memory, address_p + write + _PREFETCH_DISTANCE, writes)

                    sum_o = sum_p = zeros(memory)
                    for t in range(terms):
                        term = load(memory, term_addresses[t] + read, reads, grid.width)
                        weight_o = weight_pair(weights, first_weight + 2 * (o * terms + t))
                        sum_o = multiply_add(weight_o, term, sum_o)
                        weight_p = weight_pair(weights, first_weight + 2 * (p * terms + t))
                        sum_p = multiply_add(weight_p, term, sum_p)

                    store(memory, address_o + write, writes, grid.width, sum_o)
                    store(memory, address_p + write, writes, grid.width, sum_p)


def decimate(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Analyse along the last dim at stride 2, with a site in each pair of lanes.

    A term is two adjacent samples, and the next term the next two. So even lanes sum the even taps,
    odd lanes sum the odd taps, and adding adjacent lanes gives the coefficients. A pass makes two
    registers of each of two bands. There must be at least as many sites as lanes.
    """
    first_weight, outputs, terms, term_addresses, output_addresses = matrix
    lanes = lane_count(memory)

    second = min(lanes, grid.sites - lanes)  # The site where a band's second register starts.
    reads = (0, lanes, 2 * second, 2 * second + lanes)

    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        address_o, address_p = output_addresses[o], output_addresses[p]
        writes = (address_o, address_o + second, address_p, address_p + second)

        for line in range(grid.lines):
            first_sample = term_addresses[0] + line * grid.read_pitch
            for done in range(0, grid.sites, 2 * lanes):
                site = min(done, grid.sites - lanes - second)
                read = first_sample + 2 * site
                write = line * grid.write_pitch + site

                if grid.cold_terms:
                    prefetch(memory, read + _PREFETCH_DISTANCE, (0, 2 * lanes))
                if grid.cold_outputs:
                    prefetch(memory, write + _PREFETCH_DISTANCE, (address_o, address_p))

                sum_o = sum_p = zeros(memory)
                for t in range(terms):
                    term = load(memory, read + 2 * t, reads, lanes)
                    weight_o = weight_pair(weights, first_weight + 2 * (o * terms + t))
                    sum_o = multiply_add(weight_o, term, sum_o)
                    weight_p = weight_pair(weights, first_weight + 2 * (p * terms + t))
                    sum_p = multiply_add(weight_p, term, sum_p)

                store(memory, write, writes, lanes, add_adjacent_lanes(sum_o, sum_p))


def interleave(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Synthesise along the last dim at stride 2, with a site in each lane.

    The two outputs of a site are an even sample and the odd one after it, so their registers are
    interleaved before they are stored. There must be at least as many sites as lanes.
    """
    first_weight, _, terms, term_addresses, output_addresses = matrix
    lanes = lane_count(memory)

    # A quad is two pairs of registers. As a rule the second pair follows the first on its line.
    # But a short line of an odd number of pairs would waste much of its last pass. The second pair
    # then lies on the next line.
    second = min(lanes, grid.sites - lanes)  # The site where a pair's second register starts.
    pairs = (grid.sites + 2 * lanes - 1) // (2 * lanes)
    if grid.lines > 1 and pairs % 2 == 1 and pairs < 8:
        lines_apart = 1
        sites_apart = 0
        sites_per_pass = 2 * lanes
    else:
        lines_apart = 0
        sites_apart = min(2 * lanes, grid.sites - lanes - second)
        sites_per_pass = 4 * lanes

    read_gap = lines_apart * grid.read_pitch + sites_apart
    write_gap = lines_apart * grid.write_pitch + 2 * sites_apart
    reads = (0, second, read_gap, read_gap + second)
    writes = (0, 2 * second, write_gap, write_gap + 2 * second)

    for lines_done in range(0, grid.lines, 1 + lines_apart):
        line = min(lines_done, grid.lines - 1 - lines_apart)
        read_line = line * grid.read_pitch
        first_sample = output_addresses[0] + line * grid.write_pitch

        for done in range(0, grid.sites, sites_per_pass):
            site = min(done, grid.sites - lanes - second - sites_apart)
            read = read_line + site
            write = first_sample + 2 * site

            for t in range(terms - grid.cold_terms, terms):
                prefetch(memory, term_addresses[t] + read + _PREFETCH_DISTANCE, (0, read_gap))
            if grid.cold_outputs:
                prefetch(memory, write + _PREFETCH_DISTANCE, writes)

            even = odd = zeros(memory)
            for t in range(terms):
                term = load(memory, term_addresses[t] + read, reads, lanes)
                even = multiply_add(weight_pair(weights, first_weight + 2 * t), term, even)
                odd = multiply_add(weight_pair(weights, first_weight + 2 * (terms + t)), term, odd)

            earlier, later = interleave_lanes(even, odd)
            store(memory, write, writes, lanes, earlier)
            store(memory, write + lanes, writes, lanes, later)


def filter_edge(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Apply a matrix at one site to single elements, with an output in each lane.

    Each register of a quad serves a line of its own. The weights are not pairs, but are listed as
    ``[registers of outputs, terms, lanes]``.
    """
    first_weight, outputs, terms, term_addresses, output_addresses = matrix
    lanes = lane_count(memory)
    reads = _four_lines(grid.read_pitch, grid.lines)
    writes = _four_lines(grid.write_pitch, grid.lines)

    for done in range(0, grid.lines, 4):
        line = max(min(done, grid.lines - 4), 0)
        read = line * grid.read_pitch
        write = line * grid.write_pitch

        for first_output in range(0, outputs, lanes):
            sums = zeros(memory)
            for t in range(terms):
                term = broadcast_first_lane(load(memory, term_addresses[t] + read, reads, 1))
                weight = weight_per_lane(weights, first_weight + first_output * terms + t * lanes)
                sums = multiply_add(weight, term, sums)

            # The outputs lie anywhere, so each takes its turn in the first lane.
            for o in range(first_output, min(first_output + lanes, outputs)):
                store(memory, output_addresses[o] + write, writes, 1, sums)
                sums = rotate_lanes(sums)


def fill_margins(memory: Memory, weights: Any, matrix: Matrix, grid: Grid) -> None:
    """Copy term ``o`` to output ``o``, or write zeros if there are no terms. No weights are used.

    Terms and outputs are single elements of the same array. A pass serves four lines.
    """
    _, outputs, terms, term_addresses, output_addresses = matrix
    offsets = _four_lines(grid.read_pitch, grid.lines)

    for done in range(0, grid.lines, 4):
        start = max(min(done, grid.lines - 4), 0) * grid.read_pitch
        for o in range(outputs):
            value = load(memory, term_addresses[o] + start, offsets, 1) if terms else zeros(memory)
            store(memory, output_addresses[o] + start, offsets, 1, value)


def correlate(memory: Memory, sums: Any, matrix: Matrix, grid: Grid) -> None:
    """Add the gradient of a matrix's weights to ``sums``: ``sums[o, t] += <output[o], term[t]>``.

    The outputs are read, not written. A pass takes two of them, and a term in each register of a
    quad. Like a weight, each sum is a pair: that of the even lanes, and that of the odd ones.
    """
    first_sum, outputs, terms, term_addresses, output_addresses = matrix
    lanes = lane_count(memory)

    # As in `decimate`, the sites of a line can share the lanes, two lanes to a site. The line is
    # then one wide row, whose column `c` belongs to coefficient `c >> 1`.
    is_decimating = grid.strategy == DECIMATE
    if is_decimating:
        sites, width, shift = 1, 2 * grid.sites, 1
    else:
        sites, width, shift = grid.sites, grid.width, 0

    for o in range(0, outputs, 2):
        p = min(o + 1, outputs - 1)
        address_o, address_p = output_addresses[o], output_addresses[p]
        four_times_o = (address_o, address_o, address_o, address_o)
        four_times_p = (address_p, address_p, address_p, address_p)

        for t in range(0, terms, 4):
            four_terms = (
                term_addresses[t],
                term_addresses[min(t + 1, terms - 1)],
                term_addresses[min(t + 2, terms - 1)],
                term_addresses[min(t + 3, terms - 1)],
            )

            products_o = products_p = zeros(memory)
            for line in range(grid.lines):
                for site in range(sites):
                    read = line * grid.read_pitch + site * grid.read_step
                    write = line * grid.write_pitch + site * grid.write_step

                    # Passes cannot overlap here, since they would count some products twice.
                    for column in range(0, width, lanes):
                        remaining = width - column
                        start = write + (column >> shift)
                        term = load(memory, read + column, four_terms, remaining)
                        output_o = load(memory, start, four_times_o, remaining >> shift)
                        output_p = load(memory, start, four_times_p, remaining >> shift)
                        if is_decimating:
                            output_o = interleave_lanes(output_o, output_o)[0]
                            output_p = interleave_lanes(output_p, output_p)[0]
                        products_o = multiply_add(output_o, term, products_o)
                        products_p = multiply_add(output_p, term, products_p)

            for i in range(2 * min(4, terms - t)):
                sums[first_sum + 2 * (o * terms + t) + i] += sum_even_and_odd_lanes(products_o)[i]
                if p > o:
                    total = sum_even_and_odd_lanes(products_p)[i]
                    sums[first_sum + 2 * (p * terms + t) + i] += total


@inlined
def _four_lines(pitch: int, lines: int) -> tuple[int, int, int, int]:
    """The offsets of four adjacent lines. If there are fewer, the last is repeated."""
    last = lines - 1
    return 0, min(1, last) * pitch, min(2, last) * pitch, min(3, last) * pitch


class _Loop(NamedTuple):
    """A loop over lines, sites or columns. Pass ``i`` is at ``min(i * spacing, last)``."""

    passes: int
    spacing: int
    last: int
    read: int  # The elements from one position to the next, for the terms and for the outputs.
    write: int


@macro
def _order_loops(grid: Grid, lanes: int) -> tuple[_Loop, _Loop, _Loop]:
    """The three loops of `filter_columns`, from the outermost in.

    The columns go innermost, unless the sites or the lines fill the quads much better.
    """
    outer = _Loop(
        passes=grid.lines,
        spacing=1,
        last=grid.lines - 1,
        read=grid.read_pitch,
        write=grid.write_pitch,
    )
    middle = _Loop(
        passes=grid.sites,
        spacing=1,
        last=grid.sites - 1,
        read=grid.read_step,
        write=grid.write_step,
    )
    inner = _Loop(
        passes=(grid.width + lanes - 1) // lanes,
        spacing=lanes,
        last=max(grid.width - lanes, 0),
        read=1,
        write=1,
    )

    if _fills_quads_better(middle.passes, inner.passes):
        middle, inner = inner, middle
    if _fills_quads_better(outer.passes, inner.passes):
        outer, inner = inner, outer
    return outer, middle, inner


@inlined
def _fills_quads_better(passes: int, rival_passes: int) -> bool:
    """Whether taking one loop in fours, and not its rival, spares more than a fifth of the work."""
    work = (passes + 3) // 4 * rival_passes
    rival_work = (rival_passes + 3) // 4 * passes
    return 5 * work < 4 * rival_work
