"""The entry points for integer lifting along one dim, which plan the work of `lifting_kernel`.

Lifting parts a signal into two *halves*, its even samples and its odd ones. Each step then adds a
rounded, filtered copy of one half to the other. The results equal, bit for bit, those of the same
steps in PyTorch's operators.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.banks.lifting import Rounded
from torchwave.engine.cpu import buffers
from torchwave.engine.cpu.lifting_kernel import (
    CIRCULAR,
    MIRRORED,
    STEP_FIELDS,
    SUMS_SIZE,
    ZEROS,
    Layout,
    compile_lifting,
)
from torchwave.engine.cpu.threads import run_jobs

_TILE_SIZE = 2**15  # Elements that stay in the level-2 cache.
_WORTH_A_THREAD = 2**16  # Elements.


class _Tables(NamedTuple):
    """The steps as arrays, for the kernel."""

    steps: NDArray[np.int64]  # [steps, STEP_FIELDS], in the order in which they run.
    taps: NDArray[np.int64]  # [channels, taps]: those of one step after another.


def split(x: Tensor, dim: int, steps: Rounded, circular: bool, channel: int | None) -> list[Tensor]:
    """The even and the odd half of an int64 signal, after the steps.

    Args:
        x: The signal.
        dim: The dim to lift along, counted from the end.
        steps: The steps, with their integer taps.
        circular: Whether each half repeats beyond its ends. If not, ``steps`` says what lies there.
        channel: The dim along which the taps differ, counted from the end, if there is one.
    """
    even = _empty_with_size(x, dim, (x.shape[dim] + 1) // 2)
    odd = _empty_with_size(x, dim, x.shape[dim] // 2)
    _lift([x, even, odd], dim, steps, channel, circular=circular, forward=True)
    return [even, odd]


def merge(
    even: Tensor, odd: Tensor, dim: int, steps: Rounded, circular: bool, channel: int | None
) -> Tensor:
    """The signal that `split` would turn into these halves."""
    x = _empty_with_size(even, dim, even.shape[dim] + odd.shape[dim])
    assert even.numel() + odd.numel() == x.numel()
    assert even.shape[dim] == (x.shape[dim] + 1) // 2
    _lift([x, even, odd], dim, steps, channel, circular=circular, forward=False)
    return x


def _empty_with_size(like: Tensor, dim: int, size: int) -> Tensor:
    shape = list(like.shape)
    shape[dim] = size
    return buffers.result(like, shape)


def _lift(
    tensors: list[Tensor],
    dim: int,
    steps: Rounded,
    channel: int | None,
    *,
    circular: bool,
    forward: bool,
) -> None:
    """Given the signal and its two halves, fill the halves if ``forward``, and else the signal."""
    elements = tensors[0].numel()
    if elements == 0:
        return

    layout = _lay_out(tensors[0].shape, dim, steps, channel, circular=circular)
    table, taps = _make_tables(steps, forward=forward)
    if layout.size == 1:  # A single sample has no odd half, and passes as it is.
        table = table[:0]
    arrays = [tensor.resolve_neg().contiguous().numpy().reshape(-1) for tensor in tensors]

    tiles_per_run = -(-layout.run // layout.tile_width)
    tiles = elements // (layout.size * layout.run) * tiles_per_run
    threads = torch.get_num_threads()
    jobs = min(threads, tiles, 1 + elements // _WORTH_A_THREAD)

    room = SUMS_SIZE + 2 * layout.padded_rows * layout.tile_width
    words, _ = buffers.scratch(8 * room * jobs)
    scratch = words[: room * jobs].reshape(jobs, room)

    arguments = (*arrays, scratch, layout, table, taps, forward, tiles, jobs)
    run_jobs(compile_lifting(), arguments, jobs, threads)


def _lay_out(
    shape: torch.Size, dim: int, steps: Rounded, channel: int | None, *, circular: bool
) -> Layout:
    """Describe a signal to the kernel, and choose the width of its tiles."""
    size = shape[dim]
    columns = math.prod(shape[dim:][1:])
    if channel is None or len(steps.taps) == 1:
        channel_pitch = shape.numel()
    else:
        channel_pitch = math.prod(shape[channel:][1:])
    run = min(columns, channel_pitch)

    margin = max([max(-start, start + length) for _, start, length in steps.steps], default=0)
    padded_rows = (size + 1) // 2 + 2 * margin

    # Eight int64 are a cache line.
    tile_width = min(run, max(_TILE_SIZE // (2 * padded_rows) // 8 * 8, 8))

    if circular:
        boundary = CIRCULAR
    elif steps.mirrored:
        boundary = MIRRORED
    else:
        boundary = ZEROS
    return Layout(size, columns, run, tile_width, channel_pitch, margin, padded_rows, boundary)


def _make_tables(steps: Rounded, *, forward: bool) -> _Tables:
    """The tables of the steps. The inverse undoes them from the last to the first."""
    rows = []
    tap_count = 0
    for step, bits in zip(steps.steps, steps.bits, strict=True):
        rows.append((step.target, step.start, step.length, bits, tap_count))
        tap_count += step.length
    if not forward:
        rows.reverse()

    return _Tables(
        np.array(rows, np.int64).reshape(-1, STEP_FIELDS),
        np.array(steps.taps, np.int64).reshape(len(steps.taps), tap_count),
    )
