"""The entry points of the ``numba`` back end. What the kernels cannot do is left to ``conv``.

The tensors must be contiguous, real and not empty. Weights are ``[channels, width]``, in float64.
"""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.cpu import buffers, memory, target
from torchwave.engine.cpu.compiling import check_that_numba_compiles
from torchwave.engine.cpu.interpreter import compile_interpreter
from torchwave.engine.cpu.schedule import Phase, Workspace, schedule
from torchwave.engine.cpu.stencil import edge_terms
from torchwave.engine.cpu.threads import run_jobs
from torchwave.engine.form import BANDS, SIGNAL, WEIGHTS, Form
from torchwave.runtime.cache_store import RECURRING_BUDGET
from torchwave.runtime.caching import bounded_cache

# So that `backend_for` knows before any kernel is needed.
check_that_numba_compiles()

# For each dtype that the kernels take, a NumPy scalar whose type stands for it.
_ELEMENTS: dict[torch.dtype, Any] = {
    torch.float64: np.float64(0),
    torch.float32: np.float32(0),
    torch.bfloat16: memory.BFLOAT16(0),
}
if target.CONVERTS_FLOAT16:
    _ELEMENTS[torch.float16] = memory.FLOAT16(0)

# A plan that the cache drops is made again at every call, which is far slower than `conv`. With
# this limit, those of a transform, its inverse and their gradients fit side by side.
_MAX_PLAN_BYTES = RECURRING_BUDGET // 4

# The blocks at the edges grow with the square of a filter's length. Each of their terms takes about
# 100 bytes, so a cascade with more than this is not worth planning.
_MAX_EDGE_TERMS = 2**22

# These have an empty row for any slot or job.
_NO_EXTENTS = np.zeros((2**31 - 1, 0), np.int64)
_NO_SUMS = np.zeros((2**31 - 1, 0))


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``: the last lowpass, and then the details from the finest level on."""
    phases = _phases(form, signal.shape, BANDS, signal.dtype, torch.get_num_threads())
    if not phases:
        return conv.analysis(signal, weights, form)

    lowpass = signal
    details: list[Tensor] = []
    for phase in phases:
        bands = [buffers.result(signal, shape) for shape in phase.band_shapes]
        _run_phase(phase, [lowpass, *bands], _block_matrices(phase, weights))
        lowpass = bands[0]
        details += bands[1:]
    return [lowpass, *details]


def stacked_analysis(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The bands of one level along a new first dim, written there with no copy."""
    phases = _phases(form, signal.shape, BANDS, signal.dtype, torch.get_num_threads())
    if not phases:
        return torch.stack(conv.analysis(signal, weights, form))

    (phase,) = phases
    bands = buffers.result(signal, [len(phase.band_shapes), *phase.band_shapes[0]])
    _run_phase(phase, [signal, *bands.unbind()], _block_matrices(phase, weights))
    return bands


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The signal that the transpose of `analysis` makes from ``bands``."""
    lowpass = bands[0]
    phases = _phases(form, lowpass.shape, SIGNAL, lowpass.dtype, torch.get_num_threads())
    if not phases:
        return conv.synthesis(bands, weights, form)

    stop = len(bands)
    for phase in reversed(phases):
        start = stop - (len(phase.band_shapes) - 1)
        signal = buffers.result(lowpass, phase.signal_shape)
        _run_phase(phase, [signal, lowpass, *bands[start:stop]], _block_matrices(phase, weights))
        lowpass = signal
        stop = start
    return signal


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    gradient = level_gradient(signal, None, bands, form)
    if gradient is None:
        return conv.tap_gradient(signal, bands, form)
    return gradient


def level_gradient(
    signal: Tensor, weights: Tensor | None, bands: Sequence[Tensor], form: Form
) -> Tensor | None:
    """`tap_gradient` for a whole level, or `None` if the kernels cannot do it.

    Only a level of several steps needs ``weights``: a single step is linear in them.
    """
    phases = _phases(form, signal.shape, WEIGHTS, signal.dtype, torch.get_num_threads())
    if not phases:
        return None

    (phase,) = phases
    channels = 1 if form.channel is None else signal.shape[form.channel]
    entries = channels * len(phase.plan.index)
    if weights is None:
        matrices: NDArray[Any] = np.zeros(entries, phase.lane_type)
    else:
        matrices = _block_matrices(phase, weights)

    # Each job has sums of its own, which are added in a fixed order, whichever thread did the job.
    sums = np.zeros((phase.jobs, entries))
    _run_phase(phase, [signal, *bands], matrices, sums)
    with np.errstate(all="ignore"):
        by_entry = sums.sum(0).reshape(channels, -1) * phase.plan.scale

    # A weight stands in many entries of the matrices, and its gradient is the sum of theirs.
    weight_count = channels * form.width
    weight_of_entry = np.arange(0, weight_count, form.width)[:, None] + phase.plan.index
    gradient = np.bincount(weight_of_entry.ravel(), by_entry.ravel(), weight_count)
    return torch.from_numpy(gradient.reshape(channels, -1).astype(float, copy=False))


@bounded_cache
def _phases(
    form: Form, shape: torch.Size, operand: int, dtype: torch.dtype, threads: int
) -> list[Phase]:
    """The schedule, given the shape of the signal or a band. It is empty if ``conv`` must run."""
    terms = sum(edge_terms(axis) for level in form.levels for axis in level)
    if dtype not in _ELEMENTS or terms > _MAX_EDGE_TERMS:
        return []

    element = type(_ELEMENTS[dtype])
    phases = schedule(form, tuple(form.signal_shape(shape)), operand, element, threads)
    if sum(phase.table_bytes for phase in phases) > _MAX_PLAN_BYTES:
        return []
    return phases


def _block_matrices(phase: Phase, weights: Tensor) -> Any:
    """The matrices of all the blocks, channel after channel, in one flat array.

    Those of the last weights are kept, since a fixed bank comes with the same ones every time.
    """
    assert weights.dtype == torch.float64
    assert weights.is_cpu
    key = ctypes.string_at(weights.data_ptr(), weights.nbytes)
    last_key, matrices = phase.last_matrices[0]
    if key != last_key:
        numbers = np.frombuffer(key).reshape(weights.shape)
        scaled = numbers.take(phase.plan.index, axis=1) * phase.plan.scale
        matrices = scaled.astype(phase.lane_type).ravel()
        phase.last_matrices[0] = (key, matrices)
    return matrices


def _run_phase(phase: Phase, tensors: list[Tensor], matrices: Any, sums: Any = _NO_SUMS) -> None:
    """Run a phase on ``tensors``, the signal and the bands. ``sums`` has a row for each job."""
    plan, jobs, workspace = phase.plan, phase.jobs, phase.workspace
    element = _ELEMENTS[tensors[0].dtype]
    element_bytes = element.itemsize
    tensor_bases = [tensor.data_ptr() // element_bytes for tensor in tensors]

    threads = torch.get_num_threads()
    size = workspace.size * min(jobs, threads)
    words, first_byte = buffers.scratch(size)
    starts = range(first_byte, first_byte + size, workspace.size)  # One for each slot.

    bases = []
    for start in starts:
        scratch_base = (start + workspace.scratch_start) // element_bytes
        transposed_base = (start + workspace.transposed_start) // matrices.itemsize
        bases.append([*tensor_bases, scratch_base, transposed_base])

    extents = _NO_EXTENTS
    if target.CHECKS_BOUNDS:
        extents = np.stack([_extents(tensors, workspace, start) for start in starts])

    arguments = (
        plan.program,
        plan.tasks,
        jobs,
        np.array(bases, np.int64),
        extents,
        element,
        matrices,
        sums,
        words,
        workspace.size // words.itemsize,
    )
    run_jobs(compile_interpreter(type(element)), arguments, jobs, threads)


def _extents(tensors: list[Tensor], workspace: Workspace, start: int) -> NDArray[np.int64]:
    """The first byte and the end of all that a job may touch. Its workspace is at ``start``."""
    extents = [(tensor.data_ptr(), tensor.data_ptr() + tensor.nbytes) for tensor in tensors]
    extents.append((start + workspace.transposed_start, start + workspace.scratch_start))
    extents.append((start + workspace.scratch_start, start + workspace.size))
    return np.array(extents, np.int64).ravel()
