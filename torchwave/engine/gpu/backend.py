"""The entry points of the ``triton`` back end."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchwave.engine.form import Form, Level, detail_count
from torchwave.engine.gpu import kernels
from torchwave.engine.gpu.geometry import mode_of, packed, step_of
from torchwave.runtime.internals import copy_all

# Band pointers are padded to one of these counts. More bands than that go through one stacked
# tensor, because a kernel's arguments are limited to 4 KB.
_POINTERS = (4, 16, 64)
_NARROW = 2**30  # Up to this many elements, no 32-bit index overflows.
_PROGRAMS_PER_PROCESSOR = 8
_BUFFER = 4096  # Elements in a strip, so that the buffers of all programs fit in the L2 cache.
_LONG_ROW = 2**16  # Elements. Fewer such rows than programs would leave a GPU idle as strips.
OPTIONS = {"enable_fp_fusion": True}  # Triton's default for fused multiply-adds is changing.


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""
    weights, found = weights.to(_accumulator(signal)), []
    for level in form.levels:
        parts = {0: signal}
        for axes, numbers in _groups(level, signal.shape, _programs(signal.device)):
            parts = {
                base + number: band
                for base, part in parts.items()
                for number, band in zip(numbers, _split(part, weights, axes, form), strict=True)
            }
        signal, *others = [parts[number] for number in range(len(parts))]
        found += others
    return [signal, *found]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""
    _check(bands, form, form.signal_shape(bands[0].shape), bands[0])
    signal, end = bands[0], len(bands)
    weights = weights.to(_accumulator(signal))
    for level in form.levels[::-1]:
        start, shape = end - detail_count(level), form.only(level).signal_shape(signal.shape)
        parts = dict(enumerate([signal, *bands[start:end]]))
        for axes, numbers in _groups(level, tuple(shape), _programs(signal.device))[::-1]:
            merged = {}
            for base in list(parts):
                if base in parts:
                    group = [parts.pop(base + number) for number in numbers]
                    merged[base] = _merge(group, weights, axes, form)
            parts = merged
        signal, end = parts[0], start
    return signal


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    _check(bands, form, signal.shape, signal)
    ((axis,),) = form.levels
    step = step_of(axis, form, signal.shape)
    lines = signal.numel() // (step.size * step.inner * step.channels)
    groups = _parts(max(step.length, step.head, step.tail), kernels.TAPS.value)
    jobs = step.channels * step.bands * _parts(step.length, kernels.TAPS.value)  # Edges are quick.
    blocks = _parts(bands[0].numel() // step.channels, kernels.BLOCK.value)
    shares = min(_parts(_programs(signal.device), jobs), blocks)
    filters = 1 + step.coefficients - (step.last - step.first)
    sums = signal.new_zeros(step.channels, shares, form.width, dtype=torch.float64)
    launch(
        kernels.tap_gradient, step.channels * shares * filters * step.bands * groups,
        signal, *_pointers(_gathered(bands)), sums, lines, shares, groups, packed(step),
        mode_of(axis), _index_type(signal.numel(), bands[0].numel(), sums.numel(), axis.span),
        tl.float64 if signal.dtype == torch.float64 else tl.float32,
    )  # fmt: skip
    return sums.sum(1)


def launch(kernel: Any, programs: int, signal: Tensor, *arguments: Any) -> None:
    """Run a kernel on the device of ``signal``, in that device's current stream.

    The grid has one dim: it is the only one that may exceed 65,535.
    """
    with torch.cuda.device_of(signal):
        kernel[(programs,)](signal, *arguments, **OPTIONS)


def _split(signal: Tensor, weights: Tensor, axes: Level, form: Form) -> Sequence[Tensor]:
    shape, count = form.only(axes).band_shapes(signal.shape)[0], detail_count(axes) + 1
    bands = [signal.new_empty(shape) for _ in range(count)]
    if count <= _POINTERS[-1]:
        _run(kernels.analysis, signal, bands, weights, axes, form)
    else:
        stacked = signal.new_empty(count, *shape)
        _run(kernels.analysis, signal, stacked, weights, axes, form)
        copy_all(bands, stacked.unbind())  # An operator's results may not share memory.
    return bands


def _merge(bands: Sequence[Tensor], weights: Tensor, axes: Level, form: Form) -> Tensor:
    signal = bands[0].new_empty(form.only(axes).signal_shape(bands[0].shape))
    _run(kernels.synthesis, signal, _gathered(bands), weights, axes, form)
    return signal


def _run(
    kernel: Any,
    signal: Tensor,
    bands: Tensor | Sequence[Tensor],
    weights: Tensor,
    axes: Level,
    form: Form,
) -> None:
    merging = kernel is kernels.synthesis
    plan = _plan(form.only(axes), signal.shape, merging, _programs(signal.device))
    buffers = weights.new_empty(plan.buffers) if plan.buffers else None
    launch(kernel, plan.programs, signal, *_pointers(bands), weights, buffers, *plan.arguments)


class _Plan(NamedTuple):
    programs: int
    buffers: int  # Their elements, in all.
    arguments: tuple[Any, ...]  # From `rows` on.


@functools.lru_cache(1024)
def _plan(form: Form, shape: Sequence[int], merging: bool, programs: int) -> _Plan:
    """How a launch takes the one or two steps of ``form`` on a signal of this shape."""
    (axes,) = form.levels
    first, last = axes[0], axes[-1]
    band = form.band_shapes(shape)[0]
    between = list(band if merging else shape)  # What the first step makes.
    between[first.dim] = first.size if merging else first.coefficients
    step = step_of(first, form, between)
    elements = math.prod(between)
    sizes = [math.prod(shape), math.prod(band), step.channels * form.width, first.span, last.span]
    if len(axes) == 1:
        strip = kernels.BLOCK.value
        arguments = elements, strip, packed(step), None, mode_of(first), None, _index_type(*sizes)
        return _Plan(_parts(elements, strip), 0, arguments)
    rows, row = elements // step.inner, step.inner * (last if merging else first).bands
    # Short strips for a small signal, to occupy every processor, but not so short that lanes idle.
    strip = max(_parts(rows, programs), 2 * kernels.BLOCK.value // step.inner)
    strip = max(min(strip, _BUFFER // row, rows), 1)
    programs = min(programs, _parts(rows, strip))
    buffers = programs * strip * row
    return _Plan(
        programs,
        buffers,
        (
            rows, strip, packed(step), packed(step_of(last, form, between)),
            mode_of(first), mode_of(last), _index_type(*sizes, elements, buffers),
        ),
    )  # fmt: skip


@functools.lru_cache(1024)
def _groups(level: Level, shape: Sequence[int], programs: int) -> list[tuple[Level, list[int]]]:
    """The axes that share a launch, and what each of its bands adds to the number of a band."""
    axes, groups = sorted(level, key=lambda axis: axis.dim), []
    while axes:
        rows = math.prod(shape[: axes[0].dim]) * axes[0].size
        row = math.prod(shape) // rows
        paired = len(axes) % 2 == 0 and (row < _LONG_ROW or rows >= programs)
        group, axes = axes[: 1 + paired], axes[1 + paired :]
        numbers = [0]
        for axis in group:
            place = detail_count(level[: level.index(axis)]) + 1
            numbers = [band * place + number for band in range(axis.bands) for number in numbers]
        groups.append((tuple(group), numbers))
    return groups


def _gathered(bands: Sequence[Tensor]) -> Tensor | Sequence[Tensor]:
    return torch.stack(list(bands)) if len(bands) > _POINTERS[-1] else bands


def _pointers(bands: Tensor | Sequence[Tensor]) -> tuple[tuple[Tensor, ...], int]:
    """The arguments ``bands`` and ``apart``, for separate bands or stacked ones."""
    if isinstance(bands, Tensor):
        return (bands,), bands.stride(0)
    count = min(count for count in _POINTERS if count >= len(bands))
    return (*bands, *[bands[0]] * (count - len(bands))), 0


def _check(bands: Sequence[Tensor], form: Form, shape: Sequence[int], like: Tensor) -> None:
    """Refuse bands that a kernel would read beyond."""
    found = [(list(band.shape), band.dtype, band.device) for band in bands]
    wanted = [(sizes, like.dtype, like.device) for sizes in form.band_shapes(shape)]
    if found != wanted:
        raise ValueError(f"the bands must be {wanted}, got {found}")


@functools.cache
def _programs(device: torch.device) -> int:
    """About as many programs as run at once. The interpreter stands for one processor."""
    cuda = device.type == "cuda"
    processors = torch.cuda.get_device_properties(device).multi_processor_count if cuda else 1
    return processors * _PROGRAMS_PER_PROCESSOR


def _accumulator(x: Tensor) -> torch.dtype:
    """The type of sums. Weights are cast to it beforehand: most GPUs are slow with float64."""
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def _index_type(*sizes: int) -> Any:
    return tl.int32 if max(sizes) <= _NARROW else tl.int64


def _parts(total: int, each: int) -> int:
    return -(-total // each)
