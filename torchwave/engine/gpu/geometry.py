"""A step along one dim of a contiguous tensor, as the integers that a kernel is given."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torchwave.engine.form import Axis, Form


class Step(NamedTuple):
    """An `Axis` of a signal seen as ``[lines, size, inner]``; a band is ``[lines, n, inner]``."""

    size: int
    coefficients: int
    inner: int
    bands: int
    stride: int
    length: int
    offset: int
    dilation: int

    # Line `l` has row `l // run % channels` of the weights, which are `[channels, width]`.
    run: int
    channels: int
    width: int
    taps: int  # Where the taps start in that row.

    # The taps make coefficients `first` to `last`, and edge matrices the others.
    first: int
    last: int
    centring: int
    left: int  # Where the left matrix starts in the weights.
    head: int  # Its columns, which meet the first samples.
    right: int  # The same two for the right matrix, which meets the last samples.
    tail: int

    # The filters pass over positions `-offset` to `end`, which lie in copies `lowest` to `highest`
    # of the signal. Copy `q` starts at position `q * period`.
    end: int
    period: int
    lowest: int
    highest: int


def step_of(axis: Axis, form: Form, shape: Sequence[int]) -> Step:
    """The step along ``axis`` of a tensor whose other dims are those of ``shape``."""
    run = channels = 1
    if form.channel is not None:
        assert form.channel < axis.dim, "the per-channel dim comes before the transformed ones"
        run = math.prod(shape[form.channel + 1 : axis.dim])
        channels = shape[form.channel]

    # Without edge matrices, the taps make all the coefficients.
    first, last = 0, axis.coefficients
    centring = left = head = right = tail = 0
    if axis.mode == "interval":
        first, last = axis.first, axis.last
        centring = axis.centring
        left_rows, head = axis.left
        _, tail = axis.right
        left = axis.edges
        right = left + left_rows * head

    end = axis.span - axis.offset
    period = _period(axis)
    return Step(
        size=axis.size,
        coefficients=axis.coefficients,
        inner=math.prod(shape[len(shape) + axis.dim + 1 :]),
        bands=axis.bands,
        stride=axis.stride,
        length=axis.length,
        offset=axis.offset,
        dilation=axis.dilation,
        run=run,
        channels=channels,
        width=form.width,
        taps=axis.taps,
        first=first,
        last=last,
        centring=centring,
        left=left,
        head=head,
        right=right,
        tail=tail,
        end=end,
        period=period,
        lowest=-axis.offset // period,
        highest=(end - 1) // period,
    )


def mode_of(axis: Axis) -> str:
    """The mode that a kernel runs: a single sample has no slope and nothing to reflect."""
    if axis.size == 1 and axis.mode in ("smooth", "reflect", "antireflect"):
        return "constant"
    return axis.mode


def pack_step(step: Step) -> tuple[int, ...]:
    """Encode ``step`` in numbers that are neither 1 nor multiples of 16.

    Triton compiles a kernel anew for each pattern of those in a tuple, and ``do_not_specialize``
    does not reach inside one.
    """
    return tuple(4 * number + 2 for number in step)


def _period(axis: Axis) -> int:
    """The positions from one copy of the signal, mirrored or not, to the next."""
    if axis.mode in ("periodization", "wrap"):
        return axis.coefficients * axis.stride
    if mode_of(axis) in ("reflect", "antireflect"):  # Two copies share an end sample.
        return axis.size - 1
    return axis.size
