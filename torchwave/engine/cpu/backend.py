"""The entry points of the ``numba`` back end."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.cpu import buffers, interpreter, memory, threads, vectors
from torchwave.engine.cpu.schedule import Phase, schedule
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Form

_UNITS: dict[torch.dtype, Any] = {
    torch.float64: np.float64(0),
    torch.float32: np.float32(0),
    torch.bfloat16: memory.BFLOAT16(0),
    **({torch.float16: memory.FLOAT16(0)} if vectors.CONVERTS_HALF else {}),
}
_MOST_EDGE_TERMS = 2**22
_UNCHECKED, _NO_SUMS = np.zeros(0, np.int64), np.zeros(0)


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""
    phases = _phases(form, signal.shape, BANDS, signal.dtype, torch.get_num_threads())
    if not phases:
        return conv.analysis(signal, weights, form)
    found: list[Tensor] = []
    for phase in phases:
        bands = [buffers.result(signal, shape) for shape in phase.bands]
        _execute(phase, [signal, *bands], _matrices(phase, weights))
        signal = bands[0]
        found += bands[1:]
    return [signal, *found]


def stacked_analysis(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """``torch.stack`` of the `analysis` of one level, with no copy."""
    phases = _phases(form, signal.shape, BANDS, signal.dtype, torch.get_num_threads())
    if not phases:
        return torch.stack(conv.analysis(signal, weights, form))
    (phase,) = phases
    bands = buffers.result(signal, [len(phase.bands), *phase.bands[0]])
    _execute(phase, [signal, *bands.unbind()], _matrices(phase, weights))
    return bands


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""
    signal, end = bands[0], len(bands)
    phases = _phases(form, signal.shape, SIGNAL, signal.dtype, torch.get_num_threads())
    if not phases:
        return conv.synthesis(bands, weights, form)
    for phase in phases[::-1]:
        start = end + 1 - len(phase.bands)
        tensors = [buffers.result(signal, phase.signal), signal, *bands[start:end]]
        _execute(phase, tensors, _matrices(phase, weights))
        signal, end = tensors[0], start
    return signal


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    gradient = level_gradient(signal, None, bands, form)
    return conv.tap_gradient(signal, bands, form) if gradient is None else gradient


def level_gradient(
    signal: Tensor, weights: Tensor | None, bands: Sequence[Tensor], form: Form
) -> Tensor | None:
    """`tap_gradient` for a level, if the kernels can do it. With several steps, it has weights."""
    phases = _phases(form, signal.shape, WEIGHTS, signal.dtype, torch.get_num_threads())
    if not phases:
        return None
    (phase,) = phases
    channels = 1 if form.channel is None else signal.shape[form.channel]
    # Each job has sums of its own, which are added in a fixed order, whoever did the job.
    sums = np.zeros((phase.jobs, channels * len(phase.plan.index)))
    matrices = np.zeros(sums.shape[1], phase.kind) if weights is None else _matrices(phase, weights)
    _execute(phase, [signal, *bands], matrices, sums)
    with np.errstate(all="ignore"):
        terms = sums.sum(0).reshape(channels, -1) * phase.plan.scale
    places = np.arange(0, channels * form.width, form.width)[:, None] + phase.plan.index
    gradient = np.bincount(places.ravel(), terms.ravel(), channels * form.width)
    return torch.from_numpy(gradient.reshape(channels, -1).astype(float, copy=False))


@functools.lru_cache(256)
def _phases(
    form: Form, shape: torch.Size, task: int, dtype: torch.dtype, threads: int
) -> list[Phase]:
    """The schedule; or none, for thousands of taps, whose edge tables grow with their square."""
    longest = max(axis.bands * axis.length**2 // axis.stride for axis in form.levels[0])
    if dtype not in _UNITS or longest > _MOST_EDGE_TERMS:
        return []
    return schedule(form, tuple(form.signal_shape(shape)), task, type(_UNITS[dtype]), threads)


def _matrices(phase: Phase, weights: Tensor) -> Any:
    """The blocks' matrices. Those of the last weights are kept, as fixed ones come again."""
    assert (weights.dtype, weights.is_cpu) == (torch.float64, True)
    key = ctypes.string_at(weights.data_ptr(), weights.nbytes)
    if (matrices := phase.latest.get(key)) is None:
        numbers = np.frombuffer(key).reshape(weights.shape)
        matrices = (numbers.take(phase.plan.index, 1) * phase.plan.scale).astype(phase.kind).ravel()
        phase.latest.clear()
        phase.latest[key] = matrices
    return matrices


def _execute(phase: Phase, tensors: list[Tensor], matrices: Any, sums: Any = None) -> None:
    """Run a phase on the signal and the bands."""
    plan, jobs, unit = phase.plan, phase.jobs, _UNITS[tensors[0].dtype]
    narrow, wide = unit.itemsize, matrices.itemsize
    addresses = [tensor.data_ptr() // narrow for tensor in tensors]
    # A thread's memory holds its notes, then its transposed buffer, then its scratch.
    buffer = -(-plan.notes // 8) * 64
    scratch = buffer + plan.buffer * wide
    size, seats = -(-(scratch + plan.scratch * narrow) // 64) * 64, torch.get_num_threads()
    words, address = buffers.scratch(size * min(jobs, seats))

    def work(job: int, seat: int) -> None:
        start, notes = address + seat * size, words[seat * size // 8 :][: plan.notes]
        own, extents = [(start + scratch) // narrow, (start + buffer) // wide], _UNCHECKED
        if vectors.CHECKED:
            ends = [end for x in tensors for end in (x.data_ptr(), x.data_ptr() + x.nbytes)]
            extents = np.array(ends + [start + at for at in (buffer, scratch, scratch, size)])
        interpreter.run(
            plan.program, np.array(addresses + own, np.int64), extents, unit,
            matrices, _NO_SUMS if sums is None else sums[job], notes,
            plan.tasks * job // jobs, plan.tasks * (job + 1) // jobs,
        )  # fmt: skip

    if jobs == 1:
        work(0, 0)
    else:
        threads.share(work, jobs, seats)
