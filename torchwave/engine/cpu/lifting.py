"""Integer lifting steps along one dim, bit for bit as `functional.lifts.rounded` defines them.

A tile of columns is parted into its even and odd rows, lifted in cache, and written out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.banks.lifting import FEW_BITS, Rounded
from torchwave.engine.cpu import buffers, threads, wrapping
from torchwave.engine.cpu.compiling import compiled, inlined, kernel
from torchwave.engine.cpu.wrapping import minus, plus, times

_TILE = 2**15  # Elements that stay in the second cache.
_CHUNK = 512  # Sums that stay in the first.
_JOB = 2**16  # Elements that are worth a thread.
_ZEROS, _MIRRORED, _CIRCULAR = range(3)


class _Layout(NamedTuple):
    """A signal as ``[lines, size, inner]``."""

    size: int
    inner: int
    run: int  # Adjacent columns that share their taps.
    tile: int  # Columns that are lifted together.
    pitch: int  # Elements from one channel to the next.
    margin: int  # Rows that a step may read beyond a half.
    beyond: int  # What it finds there.


def split(x: Tensor, dim: int, steps: Rounded, circular: bool, channel: int | None) -> list[Tensor]:
    """The even and the odd half of an int64 signal, after the steps. Dims are negative."""
    halves = [_like(x, dim, (x.shape[dim] + 1 - parity) // 2) for parity in range(2)]
    _execute([x, *halves], dim, steps, circular, channel, True)
    return halves


def merge(
    even: Tensor, odd: Tensor, dim: int, steps: Rounded, circular: bool, channel: int | None
) -> Tensor:
    """The inverse of `split`."""
    x = _like(even, dim, even.shape[dim] + odd.shape[dim])
    assert (even.numel() + odd.numel(), even.shape[dim]) == (x.numel(), (x.shape[dim] + 1) // 2)
    _execute([x, even, odd], dim, steps, circular, channel, False)
    return x


def _like(x: Tensor, dim: int, size: int) -> Tensor:
    shape = list(x.shape)
    shape[dim] = size
    return buffers.result(x, shape)


def _execute(
    tensors: list[Tensor],
    dim: int,
    steps: Rounded,
    circular: bool,
    channel: int | None,
    forward: bool,
) -> None:
    shape, count = tensors[0].shape, tensors[0].numel()
    if count == 0:
        return
    size, inner = shape[dim], math.prod(shape[dim:][1:])
    pitch = count if channel is None or len(steps.taps) == 1 else math.prod(shape[channel:][1:])
    margin = max([max(-start, start + length) for _, start, length in steps.steps], default=0)
    run, rows = min(inner, pitch), 2 * ((size + 1) // 2 + 2 * margin)
    tile = min(run, max(_TILE // rows // 8 * 8, 8))
    beyond = _CIRCULAR if circular else _MIRRORED if steps.mirrored else _ZEROS
    layout = _Layout(size, inner, run, tile, pitch, margin, beyond)
    table, taps = _tables(steps, forward, size > 1)
    arrays = [tensor.resolve_neg().contiguous().numpy().reshape(-1) for tensor in tensors]
    tasks, seats = count // (size * run) * -(-run // tile), torch.get_num_threads()
    jobs, room = min(seats, tasks, 1 + count // _JOB), 2 * _CHUNK + rows * tile
    words, _ = buffers.scratch(8 * room * jobs)

    def work(job: int, seat: int) -> None:
        begin, end = tasks * job // jobs, tasks * (job + 1) // jobs
        run_tiles(*arrays, words[seat * room :][:room], layout, table, taps, forward, begin, end)

    if jobs == 1:
        work(0, 0)
    else:
        threads.share(work, jobs, seats)


def _tables(steps: Rounded, forward: bool, lifts: bool) -> tuple[NDArray[np.int64], ...]:
    """Each step's target, start, length, bits and first tap, in the order of running; the taps."""
    rows, first = [], 0
    for step, bits in zip(steps.steps, steps.bits, strict=True):
        rows.append((*step, bits, first))
        first += step.length
    table = np.array(rows[:: 1 if forward else -1] if lifts else [], np.int64).reshape(-1, 5)
    return table, np.array(steps.taps, np.int64).reshape(len(steps.taps), first)


def _run_tiles(
    signal: Any,
    even: Any,
    odd: Any,
    work: Any,
    layout: Any,
    table: Any,
    taps: Any,
    forward: bool,
    begin: int,
    end: int,
) -> None:
    size, inner, run, tile, pitch, margin, _ = layout
    tiles, runs = (run + tile - 1) // tile, inner // run
    for task in range(begin, end):
        line, within = task // (tiles * runs), task % tiles * tile
        column, width = task // tiles % runs * run + within, min(tile, run - within)
        origin, room = line * size * inner + column, ((size + 1) // 2 + 2 * margin) * width
        halves = work[2 * _CHUNK :], work[2 * _CHUNK + room :]
        for loading in (True, False):
            for parity in range(2):
                rows, half = (size + 1 - parity) // 2, halves[parity][margin * width :]
                if loading == forward:
                    whole, stride = signal[origin + parity * inner :], 2 * inner
                else:
                    whole, stride = (odd if parity else even)[line * rows * inner + column :], inner
                if loading:
                    _copy(half, width, whole, stride, rows, width)
                else:
                    _copy(whole, stride, half, width, rows, width)
            for i in range(len(table) if loading else 0):
                target, start, length, bits = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
                source, rows = halves[1 - target], (size + 1 - target) // 2
                _extend(source, 1 - target, start, start + rows + length - 1, layout, width)
                own = taps[origin // pitch % len(taps)][table[i, 4] :][:length]
                window, half = source[(margin + start) * width :], halves[target][margin * width :]
                _lift(half[: rows * width], window, width, own, bits, forward, work)


@kernel
def _copy(target: Any, to: int, source: Any, by: int, rows: int, width: int) -> None:
    """Copy rows that lie ``by`` elements apart, so that they lie ``to`` apart."""
    if width == 1:
        for row in range(rows):
            target[np.uint64(row * to)] = source[np.uint64(row * by)]
    else:
        for row in range(rows):
            into, out_of = target[row * to :], source[row * by :]
            for i in range(width):
                into[i] = out_of[i]


@inlined
def _extend(half: Any, parity: int, start: int, stop: int, layout: Any, width: int) -> None:
    """Fill those of the rows from ``start`` to ``stop`` that lie beyond the half's ends."""
    count, period = (layout.size + 1 - parity) // 2, 2 * layout.size - 2
    for first, last in ((start, min(stop, 0)), (max(start, count), stop)):
        for place in range(first, last):
            if layout.beyond == _CIRCULAR:
                inside = place % count
            else:
                sample = (2 * place + parity) % period
                inside = min(sample, period - sample) // 2
            to, of = (layout.margin + place) * width, (layout.margin + inside) * width
            for i in range(width):
                half[to + i] = 0 if layout.beyond == _ZEROS else half[of + i]


@inlined
def _lift(
    half: Any, window: Any, width: int, taps: Any, bits: int, forward: bool, work: Any
) -> None:
    """Add the rounded sums to ``half``, or take them away."""
    highs, lows, mask = work, work[_CHUNK:], (1 << bits) - 1
    bias = (mask + (len(taps) > 1)) >> 1
    for at in range(0, len(half), _CHUNK):
        count, target = min(_CHUNK, len(half) - at), half[at:]
        for i in range(count):
            highs[i], lows[i] = 0, bias
        for k in range(len(taps)):
            tap, source = taps[k], window[at + k * width :]
            if bits <= FEW_BITS:
                for i in range(count):
                    lows[i] = plus(lows[i], times(tap, source[i]))
            else:
                for i in range(count):
                    highs[i] = plus(highs[i], times(tap, source[i] >> bits))
                    lows[i] = plus(lows[i], times(tap, source[i] & mask))
        for i in range(count):
            increment = plus(highs[i], lows[i] >> bits)
            target[i] = plus(target[i], increment) if forward else minus(target[i], increment)


run_tiles = compiled(_run_tiles, [__file__, wrapping.__file__])
