"""The kernels: one step, its transpose and its tap gradient.

Neighbouring lanes make neighbouring elements of the result, whichever dim is transformed, so stores
are contiguous and loads are contiguous or a filter's stride apart. One lane sums all the terms of
an element, so there are no atomics.

Two steps share a launch by strips. A program takes a few rows of the first step's result through
a buffer of its own, small enough to stay in cache, and then along the second dim. Rows are whole,
so strips need no overlap, and the work grows with the filter's length and not with its square.

Arguments in capitals are constants, for which a kernel is compiled. ``INDEX`` is the type of
indices, and ``REAL`` that of sums. ``numbers`` are a packed `Step`. Throughout, ``live`` masks the
lanes that have an element to make, ``x`` points to each lane's line of the signal, ``y`` is the
offset of its line in a band, and ``w`` points to its channel's weights.
"""

import triton
import triton.language as tl

from torchwave.engine.gpu.geometry import Step
from torchwave.engine.gpu.indices import (
    Pair,
    Tensors,
    coordinates,
    edge_coefficient,
    extension,
    image,
    images,
    is_inside,
    shift,
    unpack_step,
    window,
)

BLOCK = tl.constexpr(256)  # Elements that a program works on at once.
TAPS = tl.constexpr(8)  # Weights whose gradient a program sums at once.

# Pointers, and `first, every, apart`. Band `b` has the number `j = first + b * every`, and starts
# `j * apart` elements after pointer `j`, or after the first pointer if there is only one.
Bands = tuple[Tensors, tl.tensor, tl.tensor, tl.tensor]

_VARYING = ["signal", "weights", "apart", "rows", "strip"]


@triton.jit(do_not_specialize=_VARYING)
def analysis(
    signal: tl.tensor,
    bands: "Tensors",
    apart: tl.tensor,
    weights: tl.tensor,
    buffers: tl.tensor,
    rows: tl.tensor,
    strip: tl.tensor,
    numbers: "Tensors",
    more_numbers: "Tensors",
    MODE: tl.constexpr,
    SECOND_MODE: tl.constexpr,
    INDEX: tl.constexpr,
) -> None:
    """Fill ``bands`` by one step, or by two if there is a second mode.

    The first step makes ``rows``, which a program takes a ``strip`` at a time. Where no step
    follows, each element is a row.
    """
    step = unpack_step(numbers, INDEX)
    program = tl.program_id(0).to(INDEX)

    if SECOND_MODE is None:
        start = program * strip
        stop = tl.minimum(start + strip, rows)
        _split(signal, (bands, 0, 1, apart), weights, step, start, stop, MODE)
    else:
        second = unpack_step(more_numbers, INDEX)
        wide = step.inner  # The length of a row before the second step, and after it.
        narrow = step.inner // second.size * second.coefficients
        room = strip * wide  # For each band in the buffer.

        for top in range(program * strip, rows, tl.num_programs(0).to(INDEX) * strip):
            bottom = tl.minimum(top + strip, rows)

            # Shifted, so that the strip's rows keep the addresses they have in the whole result.
            buffer = buffers + (program * step.bands * room - top * wide)
            _split(signal, ((buffer,), 0, 1, room), weights, step, top * wide, bottom * wide, MODE)
            tl.debug_barrier()

            for band in range(step.bands):
                _split(
                    buffer + band * room, (bands, band, step.bands, apart), weights, second,
                    top * narrow, bottom * narrow, SECOND_MODE,
                )  # fmt: skip
            tl.debug_barrier()


@triton.jit(do_not_specialize=_VARYING)
def synthesis(
    signal: tl.tensor,
    bands: "Tensors",
    apart: tl.tensor,
    weights: tl.tensor,
    buffers: tl.tensor,
    rows: tl.tensor,
    strip: tl.tensor,
    numbers: "Tensors",
    more_numbers: "Tensors",
    MODE: tl.constexpr,
    SECOND_MODE: tl.constexpr,
    INDEX: tl.constexpr,
) -> None:
    """Fill ``signal`` by the transpose of `analysis`. Steps along different dims commute."""
    step = unpack_step(numbers, INDEX)
    program = tl.program_id(0).to(INDEX)

    if SECOND_MODE is None:
        start = program * strip
        stop = tl.minimum(start + strip, rows)
        _merge(signal, (bands, 0, 1, apart), weights, step, start, stop, MODE)
    else:
        second = unpack_step(more_numbers, INDEX)
        narrow = step.inner  # The length of a row before the second step, and after it.
        wide = step.inner // second.coefficients * second.size
        room = strip * narrow  # For each band in the buffer.

        for top in range(program * strip, rows, tl.num_programs(0).to(INDEX) * strip):
            bottom = tl.minimum(top + strip, rows)
            buffer = buffers + (program * second.bands * room - top * narrow)
            for band in range(second.bands):
                _merge(
                    buffer + band * room, (bands, band * step.bands, 1, apart), weights, step,
                    top * narrow, bottom * narrow, MODE,
                )  # fmt: skip
            tl.debug_barrier()

            _merge(
                signal, ((buffer,), 0, 1, room), weights, second,
                top * wide, bottom * wide, SECOND_MODE,
            )  # fmt: skip
            tl.debug_barrier()


@triton.jit(do_not_specialize=["signal", "apart", "lines", "shares", "groups"])
def tap_gradient(
    signal: tl.tensor,
    bands: "Tensors",
    apart: tl.tensor,
    sums: tl.tensor,
    lines: tl.tensor,
    shares: tl.tensor,
    groups: tl.tensor,
    numbers: "Tensors",
    MODE: tl.constexpr,
    INDEX: tl.constexpr,
    REAL: tl.constexpr,
) -> None:
    """Fill ``sums[channels, shares, width]``, whose sum over the shares is the gradient.

    A program takes one share of a channel's ``lines``, for one of the ``groups`` of `TAPS` weights
    in one filter. A band's filters are its taps and then its rows of the edge matrices.
    """
    step = unpack_step(numbers, INDEX)
    program = tl.program_id(0).to(INDEX)

    # Filter 0 is the taps, which the whole interior uses. Any other is used once on a line.
    interior = step.last - step.first
    rest, band, group = coordinates(program, step.bands, groups)
    channel, share, which = coordinates(rest, shares, 1 + step.coefficients - interior)
    begin = step.first + shift(step, band)
    begin = tl.where(which == 0, begin, edge_coefficient(step, band, which - 1))
    uses = tl.where(which == 0, interior, 1)

    row, start, count = window(step, band, begin, MODE)
    count = tl.where(uses > 0, count, 0)
    k = group * TAPS + tl.arange(0, TAPS)
    source = _band_pointer((bands, 0, 1, apart), band)
    stop = tl.where(group * TAPS < count, lines * uses * step.inner, 0)
    total = tl.full([TAPS, BLOCK], 0, REAL)

    for block in range(share * BLOCK, stop, shares * BLOCK):
        flat = block + tl.arange(0, BLOCK).to(INDEX)
        own, n, inner = coordinates(flat, uses, step.inner)
        line = (own // step.run * step.channels + channel) * step.run + own % step.run
        place = (line * step.coefficients + begin + n) * step.inner + inner
        y = tl.load(source + place, flat < stop, 0).to(REAL)

        x = signal + (line * step.size * step.inner + inner)
        t = (start + n * step.stride)[None, :] + k[:, None] * step.dilation
        live = (flat < stop)[None, :] & (k < count)[:, None]
        total += y[None, :] * _sample(x[None, :], step, t, live, MODE, REAL)

    target = sums + ((channel * shares + share) * step.width + row + k)
    tl.store(target, tl.sum(total.to(tl.float64), 1), k < count)


@triton.jit
def _split(
    signal: tl.tensor,
    bands: "Bands",
    weights: tl.tensor,
    step: Step,
    begin: tl.tensor,
    stop: tl.tensor,
    MODE: tl.constexpr,
) -> None:
    """Make elements ``begin`` to ``stop`` of every band, two bands for each load of a sample."""
    for block in range(begin, stop, BLOCK):
        flat = block + tl.arange(0, BLOCK).to(begin.dtype)
        live = flat < stop
        line, n, inner = coordinates(flat, step.coefficients, step.inner)
        x = signal + (line * step.size * step.inner + inner)
        w = _line_weights(weights, step, line)

        # A block of elements that all lie inside the signal is spared the boundary mode.
        at_edge = _any(live & ~is_inside(step, n))
        for band in range(0, step.bands, 2):
            other = tl.minimum(band + 1, step.bands - 1)
            if at_edge:
                total, other_total = _filter(x, w, step, band, other, n, live, MODE)
            else:
                total, other_total = _filter(x, w, step, band, other, n, live, MODE, INSIDE=True)
            tl.store(_band_pointer(bands, band) + flat, total, live)
            if other > band:
                tl.store(_band_pointer(bands, other) + flat, other_total, live)


@triton.jit
def _merge(
    signal: tl.tensor,
    bands: "Bands",
    weights: tl.tensor,
    step: Step,
    begin: tl.tensor,
    stop: tl.tensor,
    MODE: tl.constexpr,
) -> None:
    """Make elements ``begin`` to ``stop`` of the signal. Each gathers from its own margins."""
    for block in range(begin, stop, BLOCK):
        flat = block + tl.arange(0, BLOCK).to(begin.dtype)
        live = flat < stop
        line, index, inner = coordinates(flat, step.size, step.inner)
        y = line * step.coefficients * step.inner + inner
        w = _line_weights(weights, step, line)

        if MODE == "interval":
            total = _filter_transposed(bands, y, w, step, index, live, MODE)
            total += _from_edges(bands, y, w, step, index, live)
        elif MODE == "zero":
            total = _filter_transposed(bands, y, w, step, index, live, MODE)
        else:
            total = _fold_margins(bands, y, w, step, index, live, MODE)
        tl.store(signal + flat, total, live)


@triton.jit
def _filter(
    x: tl.tensor,
    w: tl.tensor,
    step: Step,
    band: tl.tensor,
    other: tl.tensor,
    n: tl.tensor,
    live: tl.tensor,
    MODE: tl.constexpr,
    INSIDE: tl.constexpr = False,
) -> "Pair":
    """Coefficient ``n`` of two bands, from the lines that start at ``x``."""
    REAL: tl.constexpr = w.dtype.element_ty
    row, start, count = window(step, band, n, MODE)
    other_row, other_start, other_count = window(step, other, n, MODE)

    longest = step.length
    used, other_used = live, live
    if MODE == "interval" and not INSIDE:
        longest = tl.max(tl.where(live, tl.maximum(count, other_count), 0))

    total, other_total = tl.full([BLOCK], 0, REAL), tl.full([BLOCK], 0, REAL)
    for k in range(longest):
        if MODE == "interval" and not INSIDE:
            used, other_used = live & (k < count), live & (k < other_count)
        sample = _sample(x, step, start + k * step.dilation, used, MODE, REAL, INSIDE)
        total += tl.load(w + row + k, used, 0) * sample
        if MODE == "interval":  # Centring gives the two bands different samples.
            sample = _sample(x, step, other_start + k, other_used, MODE, REAL, INSIDE)
        other_total += tl.load(w + other_row + k, other_used, 0) * sample
    return total, other_total


@triton.jit
def _sample(
    x: tl.tensor,
    step: Step,
    t: tl.tensor,
    live: tl.tensor,
    MODE: tl.constexpr,
    REAL: tl.constexpr,
    INSIDE: tl.constexpr = False,
) -> tl.tensor:
    """The extended signal at position ``t`` of the lines that start at ``x``."""
    if INSIDE:
        sample = tl.load(x + t * step.inner, live, 0).to(REAL)
    else:
        terms = extension(step, t, MODE)
        sample = tl.full(t.shape, 0, REAL)
        for i in tl.static_range(len(terms)):
            index, weight = terms[i]
            term = tl.load(x + index * step.inner, live & (weight != 0), 0)
            sample += weight.to(REAL) * term.to(REAL)
    return sample


@triton.jit
def _filter_transposed(
    bands: "Bands",
    y: tl.tensor,
    w: tl.tensor,
    step: Step,
    t: tl.tensor,
    live: tl.tensor,
    MODE: tl.constexpr,
) -> tl.tensor:
    """What the taps carry to position ``t`` from the lines that start ``y`` into each band."""
    latest = (t + step.offset) // step.stride
    phase = t + step.offset - latest * step.stride

    # Tap `phase + j * stride` meets coefficient `latest - back`, where `back = j * dilation` is
    # from `low` to `high`.
    terms = (step.length + step.stride - 1) // step.stride
    low = latest - step.last + 1
    high = tl.where(phase + (terms - 1) * step.stride < step.length, terms, terms - 1)
    high = tl.where(live, tl.minimum(high * step.dilation, latest - step.first + 1), low)

    total = tl.full([BLOCK], 0, w.dtype.element_ty)
    for band in range(step.bands):
        n = latest + shift(step, band) if MODE == "interval" else latest
        source = _band_pointer(bands, band) + (y + n * step.inner)
        taps = w + (step.taps + band * step.length + phase)
        for j in range(terms):
            used = (j * step.dilation >= low) & (j * step.dilation < high)
            total += tl.load(taps, used, 0) * tl.load(source, used, 0).to(total.dtype)
            source = source - step.dilation * step.inner
            taps = taps + step.stride
    return total


@triton.jit
def _fold_margins(
    bands: "Bands",
    y: tl.tensor,
    w: tl.tensor,
    step: Step,
    index: tl.tensor,
    live: tl.tensor,
    MODE: tl.constexpr,
) -> tl.tensor:
    """Sum `_filter_transposed` over the positions that hold a sample, each times its weight."""
    anchor, first, count = images(step, index, MODE)
    total = tl.full([BLOCK], 0, w.dtype.element_ty)
    for number in range(tl.max(tl.where(live, count, 0))):
        t, distinct = image(step, index, anchor, first, number, MODE)
        terms = extension(step, t, MODE)

        # Whether position `t` holds the sample at all, and with what weight in all its terms.
        held = index < 0
        factor = 0 * index
        for i in tl.static_range(len(terms)):
            weight = tl.where(terms[i][0] == index, terms[i][1], 0)
            held = held | (weight != 0)
            factor = factor + weight

        used = live & (number < count) & distinct & held
        total += factor.to(total.dtype) * _filter_transposed(bands, y, w, step, t, used, MODE)
    return total


@triton.jit
def _from_edges(
    bands: "Bands", y: tl.tensor, w: tl.tensor, step: Step, index: tl.tensor, live: tl.tensor
) -> tl.tensor:
    """What the edge matrices of mode ``interval`` carry to a sample."""
    near = live & ((index < step.head) | (index >= step.size - step.tail))
    total = tl.full([BLOCK], 0, w.dtype.element_ty)
    for edge in range(tl.max(tl.where(near, step.coefficients - step.last + step.first, 0))):
        for band in range(step.bands):
            n = edge_coefficient(step, band, edge)
            row, start, count = window(step, band, n, "interval")
            used = near & (index >= start) & (index < start + count)
            coefficient = tl.load(_band_pointer(bands, band) + (y + n * step.inner), used, 0)
            total += tl.load(w + (row + index - start), used, 0) * coefficient.to(total.dtype)
    return total


@triton.jit
def _any(flags: tl.tensor) -> tl.tensor:
    return tl.max(flags.to(tl.int32)) != 0


@triton.jit
def _line_weights(weights: tl.tensor, step: Step, line: tl.tensor) -> tl.tensor:
    """The pointer to the weights of each line's channel."""
    row = 0 * line
    if step.channels > 1:
        row = line // step.run % step.channels * step.width
    return weights + row


@triton.jit
def _band_pointer(bands: "Bands", band: tl.tensor) -> tl.tensor:
    """The pointer to the start of a band."""
    pointers, first, every, apart = bands
    number = first + band * every
    pointer = pointers[0]
    for j in tl.static_range(1, len(pointers)):
        pointer = tl.where(number == j, pointers[j], pointer)
    return pointer + tl.cast(number, tl.int64) * apart
