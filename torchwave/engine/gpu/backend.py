"""The entry points of the ``triton`` back end, which plan the launches of the `kernels`.

A launch takes one step of a level, or two. A *program* is Triton's word for one block of threads.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchwave.engine.form import Form, Level, detail_count
from torchwave.engine.gpu import kernels
from torchwave.engine.gpu.geometry import mode_of, pack_step, step_of
from torchwave.numerics.integers import divide_up
from torchwave.runtime.caching import bounded_cache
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
    """The bands of ``signal``: the last lowpass, and then the details from the finest level on."""
    weights = weights.to(_sum_dtype(signal))
    lowpass = signal
    details = []
    for level in form.levels:
        # Each part is kept under the number of the first band that will come from it.
        parts = {0: lowpass}
        for axes, numbers in _group_axes(level, lowpass.shape, _programs(signal.device)):
            parts = {
                base + number: band
                for base, part in parts.items()
                for number, band in zip(numbers, _split(part, weights, axes, form), strict=True)
            }

        lowpass = parts[0]
        details += [parts[number] for number in range(1, len(parts))]
    return [lowpass, *details]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The signal that the transpose of `analysis` makes from ``bands``."""
    lowpass = bands[0]
    _check_bands(bands, form, form.signal_shape(lowpass.shape), like=lowpass)
    weights = weights.to(_sum_dtype(lowpass))

    stop = len(bands)
    for level in reversed(form.levels):
        start = stop - detail_count(level)
        shape = tuple(form.only(level).signal_shape(lowpass.shape))
        parts = dict(enumerate([lowpass, *bands[start:stop]]))

        for axes, numbers in reversed(_group_axes(level, shape, _programs(lowpass.device))):
            merged = {}
            for base in list(parts):
                if base in parts:  # Otherwise it has been merged into an earlier part.
                    group = [parts.pop(base + number) for number in numbers]
                    merged[base] = _merge(group, weights, axes, form)
            parts = merged

        lowpass = parts[0]
        stop = start
    return lowpass


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    _check_bands(bands, form, signal.shape, like=signal)
    ((axis,),) = form.levels
    step = step_of(axis, form, signal.shape)
    lines = signal.numel() // (step.size * step.inner * step.channels)

    # A band's filters are its taps and its rows of the edge matrices. Each has groups of weights.
    filters = 1 + step.coefficients - (step.last - step.first)
    groups = divide_up(max(step.length, step.head, step.tail), kernels.TAPS.value)

    # Lines are dealt into shares until the programs for the taps fill the GPU. Edges are quick.
    tap_programs = step.channels * step.bands * divide_up(step.length, kernels.TAPS.value)
    blocks = divide_up(bands[0].numel() // step.channels, kernels.BLOCK.value)
    shares = min(divide_up(_programs(signal.device), tap_programs), blocks)

    sums = signal.new_zeros(step.channels, shares, form.width, dtype=torch.float64)
    launch(
        kernels.tap_gradient,
        step.channels * shares * filters * step.bands * groups,
        signal,
        *_band_arguments(_stack_if_many(bands)),
        sums,
        lines,
        shares,
        groups,
        pack_step(step),
        mode_of(axis),
        _index_type(signal.numel(), bands[0].numel(), sums.numel(), axis.span),
        tl.float64 if signal.dtype == torch.float64 else tl.float32,
    )
    return sums.sum(1)


def launch(kernel: Any, programs: int, signal: Tensor, *arguments: Any) -> None:
    """Run a kernel on the device of ``signal``, in that device's current stream.

    The grid has one dim: it is the only one that may exceed 65,535.
    """
    with torch.cuda.device_of(signal):
        kernel[(programs,)](signal, *arguments, **OPTIONS)


def _split(signal: Tensor, weights: Tensor, axes: Level, form: Form) -> Sequence[Tensor]:
    """Analyse along one or two axes, in one launch."""
    shape = form.only(axes).band_shapes(signal.shape)[0]
    count = detail_count(axes) + 1
    bands = [signal.new_empty(shape) for _ in range(count)]

    if count <= _POINTERS[-1]:
        _launch_steps(kernels.analysis, signal, bands, weights, axes, form)
    else:
        stacked = signal.new_empty(count, *shape)
        _launch_steps(kernels.analysis, signal, stacked, weights, axes, form)
        copy_all(bands, stacked.unbind())  # An operator's results may not share memory.
    return bands


def _merge(bands: Sequence[Tensor], weights: Tensor, axes: Level, form: Form) -> Tensor:
    """Synthesise along one or two axes, in one launch."""
    signal = bands[0].new_empty(form.only(axes).signal_shape(bands[0].shape))
    _launch_steps(kernels.synthesis, signal, _stack_if_many(bands), weights, axes, form)
    return signal


def _launch_steps(
    kernel: Any,
    signal: Tensor,
    bands: Tensor | Sequence[Tensor],
    weights: Tensor,
    axes: Level,
    form: Form,
) -> None:
    """Launch the kernel of analysis or that of synthesis, with the buffers that it needs."""
    is_synthesis = kernel is kernels.synthesis
    plan = _plan(form.only(axes), signal.shape, is_synthesis, _programs(signal.device))
    buffers = weights.new_empty(plan.buffer_size) if plan.buffer_size else None
    band_arguments = _band_arguments(bands)
    launch(kernel, plan.programs, signal, *band_arguments, weights, buffers, *plan.arguments)


class _Arguments(NamedTuple):
    """The last arguments of `kernels.analysis` and `kernels.synthesis`, which a shape decides."""

    rows: int
    strip: int
    numbers: tuple[int, ...]
    more_numbers: tuple[int, ...] | None
    mode: str
    second_mode: str | None
    index_type: Any


class _Plan(NamedTuple):
    """A launch, apart from its tensors."""

    programs: int
    buffer_size: int  # Elements, for all programs together.
    arguments: _Arguments


@bounded_cache
def _plan(form: Form, shape: Sequence[int], is_synthesis: bool, programs: int) -> _Plan:
    """How a launch takes the one or two steps of ``form`` on a signal of this shape."""
    (axes,) = form.levels
    first, last = axes[0], axes[-1]
    band_shape = form.band_shapes(shape)[0]

    between = list(band_shape if is_synthesis else shape)  # The shape that the first step makes.
    between[first.dim] = first.size if is_synthesis else first.coefficients
    elements = math.prod(between)

    step = step_of(first, form, between)
    weight_count = step.channels * form.width
    sizes = [math.prod(shape), math.prod(band_shape), weight_count, first.span, last.span]
    if len(axes) == 1:
        arguments = _Arguments(
            rows=elements,
            strip=kernels.BLOCK.value,
            numbers=pack_step(step),
            more_numbers=None,
            mode=mode_of(first),
            second_mode=None,
            index_type=_index_type(*sizes),
        )
        return _Plan(divide_up(elements, arguments.strip), buffer_size=0, arguments=arguments)

    rows = elements // step.inner
    row_size = step.inner * (last.bands if is_synthesis else first.bands)

    # Short strips for a small signal, to occupy every processor, but not so short that lanes idle.
    strip = max(divide_up(rows, programs), 2 * kernels.BLOCK.value // step.inner)
    strip = max(min(strip, _BUFFER // row_size, rows), 1)
    programs = min(programs, divide_up(rows, strip))
    buffer_size = programs * strip * row_size

    arguments = _Arguments(
        rows=rows,
        strip=strip,
        numbers=pack_step(step),
        more_numbers=pack_step(step_of(last, form, between)),
        mode=mode_of(first),
        second_mode=mode_of(last),
        index_type=_index_type(*sizes, elements, buffer_size),
    )
    return _Plan(programs, buffer_size, arguments)


class _Group(NamedTuple):
    """The one or two axes that share a launch."""

    axes: Level
    numbers: list[int]  # What each band of the launch adds to a band's number within the level.


@bounded_cache
def _group_axes(level: Level, shape: Sequence[int], programs: int) -> list[_Group]:
    """Deal the axes of a level into launches, from the outermost dim in. The inner ones pair up."""
    remaining = sorted(level, key=lambda axis: axis.dim)
    groups = []
    while remaining:
        rows = math.prod(shape[: remaining[0].dim]) * remaining[0].size
        row_size = math.prod(shape) // rows
        strips_fill_the_gpu = row_size < _LONG_ROW or rows >= programs
        count = 2 if len(remaining) % 2 == 0 and strips_fill_the_gpu else 1
        axes, remaining = remaining[:count], remaining[count:]

        numbers = [0]
        for axis in axes:
            spacing = detail_count(level[: level.index(axis)]) + 1
            numbers = [band * spacing + number for band in range(axis.bands) for number in numbers]
        groups.append(_Group(tuple(axes), numbers))
    return groups


def _stack_if_many(bands: Sequence[Tensor]) -> Tensor | Sequence[Tensor]:
    """The bands, in one tensor if they are more than a kernel takes pointers."""
    return torch.stack(list(bands)) if len(bands) > _POINTERS[-1] else bands


def _band_arguments(bands: Tensor | Sequence[Tensor]) -> tuple[tuple[Tensor, ...], int]:
    """A kernel's arguments ``bands`` and ``apart``, for stacked bands or separate ones."""
    if isinstance(bands, Tensor):
        return (bands,), bands.stride(0)

    count = min(count for count in _POINTERS if count >= len(bands))
    padding = [bands[0]] * (count - len(bands))
    return (*bands, *padding), 0


def _check_bands(bands: Sequence[Tensor], form: Form, shape: Sequence[int], like: Tensor) -> None:
    """Refuse bands that do not fit a signal of this shape: a kernel would read beyond them."""
    found = [(list(band.shape), band.dtype, band.device) for band in bands]
    wanted = [(sizes, like.dtype, like.device) for sizes in form.band_shapes(shape)]
    if found != wanted:
        raise ValueError(f"the bands must be {wanted}, got {found}")


@functools.cache
def _programs(device: torch.device) -> int:
    """About as many programs as run at once. Triton's interpreter stands for one processor."""
    if device.type != "cuda":
        return _PROGRAMS_PER_PROCESSOR
    return torch.cuda.get_device_properties(device).multi_processor_count * _PROGRAMS_PER_PROCESSOR


def _sum_dtype(x: Tensor) -> torch.dtype:
    """The dtype of sums. Weights are cast to it beforehand: most GPUs are slow with float64."""
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def _index_type(*sizes: int) -> Any:
    """The Triton type of indices into things of these sizes."""
    return tl.int32 if max(sizes) <= _NARROW else tl.int64
