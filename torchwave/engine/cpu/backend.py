"""The entry points of the ``numba`` back end."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.eager import values
from torchwave.engine import conv
from torchwave.engine.cpu import buffers, interpreter, threads, vectors
from torchwave.engine.cpu.program import ANALYSIS, GRADIENT, SYNTHESIS
from torchwave.engine.cpu.schedule import Phase, schedule
from torchwave.engine.form import Form

_UNITS: dict[torch.dtype, Any] = {
    torch.float64: np.float64(0),
    torch.float32: np.float32(0),
    torch.bfloat16: vectors.BFLOAT16(0),
    **({torch.float16: vectors.FLOAT16(0)} if vectors.CONVERTS_HALF else {}),
}
_MOST_EDGE_TERMS = 2**22
_UNCHECKED = np.zeros(0, np.int64)


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""
    phases = _phases(form, signal.shape, ANALYSIS, signal.dtype, torch.get_num_threads())
    if not phases:
        return conv.analysis(signal, weights, form)
    found: list[Tensor] = []
    for phase in phases:
        bands = [buffers.result(signal, shape) for shape in phase.bands]
        _execute(phase, [signal, *bands], _matrices(phase, weights))
        signal = bands[0]
        found += bands[1:]
    return [signal, *found]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""
    signal, end = bands[0], len(bands)
    phases = _phases(form, signal.shape, SYNTHESIS, signal.dtype, torch.get_num_threads())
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
    phases = _phases(form, signal.shape, GRADIENT, signal.dtype, torch.get_num_threads())
    if not phases:
        return conv.tap_gradient(signal, bands, form)
    (phase,) = phases
    channels = 1 if form.channel is None else signal.shape[form.channel]
    # Each job has sums of its own, which are added in a fixed order, whoever did the job.
    sums = np.zeros((phase.jobs, channels * len(phase.plan.index)))
    _execute(phase, [signal, *bands], np.zeros(sums.shape[1], phase.kind), sums)
    gradient = np.zeros((form.width, channels))
    with np.errstate(all="ignore"):
        np.add.at(
            gradient, phase.plan.index, (sums.sum(0).reshape(channels, -1) * phase.plan.scale).T
        )
    return torch.from_numpy(gradient.T.copy())


@functools.lru_cache(256)
def _phases(
    form: Form, shape: torch.Size, task: int, dtype: torch.dtype, threads: int
) -> list[Phase]:
    """The schedule; or none, for thousands of taps, whose edge tables grow with their square."""
    longest = max(axis.bands * axis.length**2 // axis.stride for axis in form.levels[0])
    if dtype not in _UNITS or longest > _MOST_EDGE_TERMS:
        return []
    return schedule(form, tuple(form.signal_shape(shape)), task, dtype.itemsize, threads)


def _matrices(phase: Phase, weights: Tensor) -> Any:
    """The blocks' matrices. Those of the last weights are kept, as fixed ones come again."""
    numbers = values(weights)
    key = numbers.tobytes()
    if (matrices := phase.latest.get(key)) is None:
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
    size = scratch + plan.scratch * narrow

    def work(job: int) -> None:
        words, start = buffers.scratch(size)
        own, extents = [(start + scratch) // narrow, (start + buffer) // wide], _UNCHECKED
        if vectors.CHECKED:
            ends = [end for x in tensors for end in (x.data_ptr(), x.data_ptr() + x.nbytes)]
            extents = np.array(ends + [start + at for at in (buffer, scratch, scratch, size)])
        interpreter.run(
            plan.program, np.array(addresses + own, np.int64), extents, unit,
            matrices, None if sums is None else sums[job], words[: plan.notes],
            plan.tasks * job // jobs, plan.tasks * (job + 1) // jobs,
        )  # fmt: skip

    if jobs == 1:
        work(0)
    else:
        threads.share(work, jobs, torch.get_num_threads())
