"""What a kernel is told: a small matrix, and the grid of places at which to apply it.

Every kernel has the signature ``(memory, weights, matrix, grid)``. It computes, for each output,
``output[o] = sum_t weights[o, t] * term[t]``, where terms and outputs are rows of adjacent elements
in memory. It then moves all those rows on, to the next site or the next line, and does so again.
"""

from typing import Any, NamedTuple


class Matrix(NamedTuple):
    """A matrix of weights ``[outputs, terms]``, and the rows that it reads and writes.

    Unless a kernel says otherwise, each weight is stored as a pair: for even lanes, and for odd.
    """

    first_weight: int  # Where it starts among all the weights.
    outputs: int
    terms: int
    term_addresses: Any  # Of each row, at the first site of the first line.
    output_addresses: Any


class Grid(NamedTuple):
    """Where a matrix is applied: at ``sites`` places on each of ``lines``, to rows of ``width``."""

    strategy: int
    lines: int
    sites: int
    width: int

    # The elements from one line to the next, for the terms and for the outputs.
    read_pitch: int
    write_pitch: int

    # The elements from one site to the next.
    read_step: int
    write_step: int

    # What is not yet in cache, and so is worth prefetching.
    cold_terms: int  # So many of the last terms.
    cold_outputs: int  # 1 for all the outputs, or else 0.
