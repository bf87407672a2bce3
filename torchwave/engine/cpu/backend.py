"""The entry points of the ``numba`` back end."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.eager import cached, values
from torchwave.engine import conv
from torchwave.engine.cpu import buffers, interpreter, program, threads, vectors
from torchwave.engine.form import Form, details

_UNITS: dict[torch.dtype, Any] = {
    torch.float64: np.float64(0),
    torch.float32: np.float32(0),
    torch.bfloat16: vectors.BFLOAT16(0),
    **({torch.float16: vectors.FLOAT16(0)} if vectors.CONVERTS_HALF else {}),
}
_WORTH_A_THREAD = 2**16  # Elements.
_JOBS_PER_THREAD = 4
_MOST_EDGE_TERMS = 2**22
_UNCHECKED = np.zeros(0, np.int64)


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""
    if not _suits(signal, form):
        return conv.analysis(signal, weights, form)
    found: list[Tensor] = []
    for phase in _phases(form, signal.shape):
        bands = [buffers.result(signal, shape) for shape in phase.band_shapes(signal.shape)]
        _execute(phase, signal, bands, weights, merging=False)
        signal = bands[0]
        found += bands[1:]
    return [signal, *found]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""
    if not _suits(bands[0], form):
        return conv.synthesis(bands, weights, form)
    signal, end = bands[0], len(bands)
    for phase in _phases(form, form.signal_shape(signal.shape))[::-1]:
        start = end - sum(map(details, phase.levels))
        parts = [signal, *bands[start:end]]
        signal, end = buffers.result(signal, phase.signal_shape(signal.shape)), start
        _execute(phase, signal, parts, weights, merging=True)
    return signal


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    if not _suits(signal, form):
        return conv.tap_gradient(signal, bands, form)
    return torch.from_numpy(_execute(form, signal, bands, None, merging=False))


def _suits(x: Tensor, form: Form) -> bool:
    """False for filters of thousands of taps, whose edge tables grow with the length squared."""
    return x.dtype in _UNITS and all(
        axis.bands * axis.length**2 <= _MOST_EDGE_TERMS * axis.stride for axis in form.levels[0]
    )


def _phases(form: Form, shape: Sequence[int]) -> list[Form]:
    """The levels that threads share strip by strip, one at a time, and then all the others."""
    phases, levels = [], form.levels
    while len(levels) > 1 and _parts(form, shape) > 1:
        phases.append(form.only(levels[0]))
        levels, shape = levels[1:], phases[-1].band_shapes(shape)[0]
    return [*phases, form.only(*levels)] if phases else [form]


def _parts(form: Form, shape: Sequence[int]) -> int:
    """Into how many tasks an item is cut, so that few large items keep all threads busy."""
    elements = math.prod(shape)
    if elements < 2 * _WORTH_A_THREAD:
        return 1
    items = math.prod(shape[: min(axis.dim for axis in form.levels[0])])
    wanted = _JOBS_PER_THREAD * torch.get_num_threads()
    return max(min(-(-wanted // items), elements // items // _WORTH_A_THREAD), 1)


_plan = cached(256)(program.plan)


def _execute(
    form: Form, signal: Tensor, bands: Sequence[Tensor], weights: Tensor | None, merging: bool
) -> Any:
    """Fill the bands or the signal; or, without weights, return the derivative in them."""
    shape, itemsize = signal.shape, signal.element_size()
    wide = max(itemsize, 4)
    parts = _parts(form, shape) if len(form.levels) == 1 else 1
    plan = _plan(form, shape, merging, vectors.REGISTER_BYTES // wide, itemsize, parts)
    tensors = [signal, *bands]
    addresses = [tensor.data_ptr() // itemsize for tensor in tensors]
    workers = min(torch.get_num_threads(), plan.tasks, signal.numel() // _WORTH_A_THREAD)
    jobs = min(workers * _JOBS_PER_THREAD, plan.tasks) if workers > 1 else 1
    channels = 1 if form.channel is None else shape[form.channel]
    kind = np.float64 if wide == 8 else np.float32
    sums: list[Any]
    if weights is None:
        matrices, sums = (
            np.zeros(channels * len(plan.index), kind),
            list(np.zeros((jobs, channels * len(plan.index)))),
        )
    else:
        matrices = (values(weights).take(plan.index, 1) * plan.scale).astype(kind).ravel()
        sums = [None] * jobs
    # A thread's memory holds its notes, then its transposed buffer, then its scratch.
    buffer = -(-plan.notes // 8) * 64
    scratch = buffer + plan.buffer * wide
    size = scratch + plan.scratch * itemsize

    def work(job: int) -> None:
        words, start = buffers.scratch(size)
        own = [(start + scratch) // itemsize, (start + buffer) // wide]
        extents = _UNCHECKED
        if vectors.CHECKED:
            ranges = [(t.data_ptr(), t.data_ptr() + t.nbytes) for t in tensors]
            extents = np.array(
                [*ranges, (start + buffer, start + scratch), (start + scratch, start + size)]
            ).ravel()
        interpreter.run(
            plan.program, np.array(addresses + own, np.int64), extents, _UNITS[signal.dtype],
            matrices, sums[job], words[: plan.notes],
            plan.tasks * job // jobs, plan.tasks * (job + 1) // jobs,
        )  # fmt: skip

    if jobs == 1:
        work(0)
    else:
        threads.share(work, jobs, torch.get_num_threads())
    if weights is None:
        gradient = np.zeros((form.width, channels))
        np.add.at(gradient, plan.index, (np.sum(sums, 0).reshape(channels, -1) * plan.scale).T)
        return gradient.T.copy()
    return None
