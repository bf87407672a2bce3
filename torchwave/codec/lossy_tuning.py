"""Lossy streams at a step or of a size, with their banks rounded as suits that rate.

A *log step* here is the base-2 logarithm of a step in the units of the samples.
"""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchwave.codec.decoding import decode
from torchwave.codec.draft import Draft
from torchwave.codec.layout import Layout
from torchwave.codec.lossy import LossyEncoder
from torchwave.codec.rate_control import search_step
from torchwave.codec.tuning import NEGLIGIBLE_SHARE, PRECISIONS, Trial, tune

# One more bit lowers the squared error by about so many squared steps. That is 2 ln 2 / 12 where
# the step is small, and the dead zone of `model` strikes the same bargain where it is large.
_ERROR_PER_BIT = 0.12

_FIRST_SHARE_OF_BANKS = 1 / 4  # Of a given size, the most that they get before they are tuned.


class SizedStream(NamedTuple):
    """A stream that fits a size, and the log step at which it does."""

    stream: bytes
    log_step: float


def stream_at_step(x: Tensor, draft: Draft, step: float) -> bytes:
    """The stream of ``x``, which is not empty, at the user's step."""

    def stream_with(layout: Layout) -> bytes:
        encoder = LossyEncoder(x, layout)
        encoder.check_step(step)
        return encoder.stream(encoder.to_fixed_point(math.log2(step)))

    def try_layout(layout: Layout) -> Trial:
        return _trial(x, layout, stream_with(layout), math.log2(step))

    if draft.part_count == 0:
        return stream_with(draft.finest_layout)
    return tune(draft, try_layout).stream


def stream_of_size(x: Tensor, draft: Draft, size: int) -> SizedStream:
    """The stream of ``x``, which is not empty, that has the least error in so many bytes."""
    first_layout = _layout_that_leaves_room(draft, size)
    first = _fit_size(x, first_layout, size)
    if first_layout.share_of_banks(size) <= NEGLIGIBLE_SHARE and not draft.has_choice_of_ends:
        return first

    def try_layout(layout: Layout) -> Trial:
        encoder = LossyEncoder(x, layout)
        step = max(encoder.to_fixed_point(first.log_step), encoder.finest_step)
        return _trial(x, layout, encoder.stream(step), first.log_step)

    # The banks are tuned at the first step, and then the step is found again.
    try:
        tuned = _fit_size(x, tune(draft, try_layout).layout, size)
    except ValueError:  # Banks that pay at that step may yet be too large for the size.
        return first
    return min(first, tuned, key=lambda fit: _squared_error(x, fit.stream, first.log_step))


def _layout_that_leaves_room(draft: Draft, size: int) -> Layout:
    """The finest layout whose banks take a small part of this size, or else the coarsest."""
    layout = draft.finest_layout
    for bits in PRECISIONS[1:]:
        if layout.share_of_banks(size) <= _FIRST_SHARE_OF_BANKS:
            break
        layout = draft.layout([bits] * draft.part_count, circular=draft.circular)
    return layout


def _fit_size(x: Tensor, layout: Layout, size: int) -> SizedStream:
    encoder = LossyEncoder(x, layout)
    fit = search_step(encoder, size)
    return SizedStream(fit.stream, encoder.to_user_log_step(fit.step))


def _trial(x: Tensor, layout: Layout, stream: bytes, log_step: float) -> Trial:
    bits_worth = _squared_error(x, stream, log_step) / _ERROR_PER_BIT
    return Trial(layout, stream, cost=len(stream) + bits_worth / 8)


def _squared_error(x: Tensor, stream: bytes, log_step: float) -> float:
    """The sum of the squared errors of a stream of ``x``, in squared steps."""
    # Scaling comes first, since the errors of huge or tiny samples have no squares.
    exponent = math.floor(log_step)
    found, wanted = [np.ldexp(each.double().numpy(), -exponent) for each in (decode(stream), x)]
    return float(np.square(found - wanted).sum()) / 4 ** (log_step - exponent)
