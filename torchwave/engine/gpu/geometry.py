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
    taps: int
    # The taps make coefficients `first` to `last`, and edge matrices the others.
    first: int
    last: int
    centring: int
    left: int  # Where the left matrix starts in the weights.
    head: int  # Its columns.
    right: int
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
        run, channels = math.prod(shape[form.channel + 1 : axis.dim]), shape[form.channel]
    edges = 0, axis.coefficients, 0, 0, 0, 0, 0
    if axis.mode == "interval":
        (rows, head), (_, tail) = axis.left, axis.right
        right = axis.edges + rows * head
        edges = axis.first, axis.last, axis.centring, axis.edges, head, right, tail
    end, period = axis.span - axis.offset, _period(axis)
    return Step(
        axis.size, axis.coefficients, math.prod(shape[len(shape) + axis.dim + 1 :]),
        axis.bands, axis.stride, axis.length, axis.offset, axis.dilation,
        run, channels, form.width, axis.taps,
        *edges,
        end, period, -axis.offset // period, (end - 1) // period,
    )  # fmt: skip


def mode_of(axis: Axis) -> str:
    """The mode that a kernel runs: a single sample has no slope and nothing to reflect."""
    if axis.size == 1 and axis.mode in ("smooth", "reflect", "antireflect"):
        return "constant"
    return axis.mode


def _period(axis: Axis) -> int:
    if axis.mode in ("periodization", "wrap"):
        return axis.coefficients * axis.stride
    return axis.size - 1 if mode_of(axis) in ("reflect", "antireflect") else axis.size


def packed(step: Step) -> tuple[int, ...]:
    """``step`` as numbers that are neither 1 nor multiples of 16.

    Triton compiles a kernel anew for each pattern of those in a tuple, and ``do_not_specialize``
    does not reach inside one.
    """
    return tuple(4 * number + 2 for number in step)
