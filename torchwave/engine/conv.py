"""The ``conv`` back end: strided convolutions, on any device. It is the reference for the others.

Inside, a signal is ``[batch, channels, samples]`` and its bands ``[batch, channels, bands, n]``.
The batching behind ``is_grads_batched`` knows few views: hence ``reshape`` and ``narrow``.
"""

import contextlib
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.engine import fast
from torchwave.engine.boundary import extend, fold
from torchwave.engine.form import Axis, Form, merge_by_steps, split_by_steps
from torchwave.runtime.devices import widest_float


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""

    def step(x: Tensor, axis: Axis) -> list[Tensor]:
        lines = _to_lines(x, axis, form)
        y = (_split_interval if axis.mode == "interval" else _split)(lines, weights, axis)
        return [_from_lines(band, x, axis, form) for band in y.unbind(2)]

    with full_precision(signal):
        return [band.to(signal.dtype) for band in split_by_steps(step, _widen(signal), form)]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""

    def step(parts: Sequence[Tensor], axis: Axis) -> Tensor:
        y = torch.stack([_to_lines(part, axis, form) for part in parts], 2)
        x = (_merge_interval if axis.mode == "interval" else _merge)(y, weights, axis)
        return _from_lines(x, parts[0], axis, form)

    with full_precision(bands[0]):
        return merge_by_steps(step, [_widen(band) for band in bands], form).to(bands[0].dtype)


def stacked_analysis(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The bands of a single step with a `fast` algorithm, along a new first dim."""
    ((axis,),) = form.levels
    split = _split_interval if axis.mode == "interval" else _split
    y = split(_to_lines(_widen(signal), axis, form), weights, axis)
    like = signal.expand(axis.bands, *signal.shape)
    return _from_lines(y.movedim(2, 0), like, axis, form).to(signal.dtype)


def stacked_synthesis(bands: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The transpose of `stacked_analysis`."""
    ((axis,),) = form.levels
    merge = _merge_interval if axis.mode == "interval" else _merge
    y = _to_lines(_widen(bands), axis, form)
    x = merge(y.reshape(axis.bands, -1, *y.shape[1:]).movedim(0, 2), weights, axis)
    return _from_lines(x, bands[0], axis, form).to(bands.dtype)


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    ((axis,),) = form.levels
    # A convolution adds its terms one by one. In float32, millions of them keep only two digits.
    wide, parts = widest_float(signal.device), []
    x = _to_lines(signal.to(wide), axis, form)
    y = torch.stack([_to_lines(band.to(wide), axis, form) for band in bands], 2)
    with full_precision(signal):
        if axis.mode == "interval":
            before, y, after = _cut_bands(y, axis)
            head, x, tail = _cut_signal(x, axis)
            edges = [_outer(before, head), _outer(after, tail)]
            parts.append((axis.edges, torch.cat(edges, 1)))
        else:
            x = extend(x, axis)
        if y.shape[-1]:
            kernels = y.permute(1, 2, 0, 3).reshape(-1, len(y), y.shape[-1])
            lines = x.transpose(0, 1).reshape(1, -1, x.shape[-1])
            taps = _convolve(lines, kernels, x.shape[1], axis.dilation, axis.stride)
            parts.append((axis.taps, taps.reshape(x.shape[1], -1)))
    return _overlaid(parts, form.width)


def _split(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    return _filter(extend(x, axis), weights, axis)


def _merge(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    return fold(_unfilter(y, weights, axis), axis)


def _split_interval(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    head, middle, tail = _cut_signal(x, axis)
    left, right = _edge_matrices(weights, axis)
    after = _product(right, tail)
    if axis.first == axis.last:
        return after.reshape(*x.shape[:2], axis.bands, axis.coefficients)
    heads, tails = _edge_lengths(axis)
    pieces = zip(
        _product(left, head).split(heads, -1),
        _filter(middle, weights, axis).unbind(2),
        after.split(tails, -1),
        strict=True,
    )
    return torch.stack([torch.cat(band, -1) for band in pieces], 2)


def _merge_interval(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    before, middle, after = _cut_bands(y, axis)
    left, right = _edge_matrices(weights, axis)
    tail = _product(right.transpose(1, 2), after)
    if axis.first == axis.last:
        return tail
    start = axis.first * axis.stride - axis.offset
    parts = [(0, _product(left.transpose(1, 2), before)), (start, _unfilter(middle, weights, axis))]
    return _overlaid([*parts, (axis.size - tail.shape[-1], tail)], axis.size)


def _cut_signal(x: Tensor, axis: Axis) -> tuple[Tensor, Tensor, Tensor]:
    """The overlapping samples under the left matrix, the taps and the right matrix."""
    start = axis.first * axis.stride - axis.offset
    stop = (axis.last - 1) * axis.stride - axis.offset + axis.length
    middle = x.narrow(-1, start, stop - start) if axis.last > axis.first else x
    head, tail = axis.left[1], axis.right[1]
    return x.narrow(-1, 0, head), middle, x.narrow(-1, axis.size - tail, tail)


def _cut_bands(y: Tensor, axis: Axis) -> tuple[Tensor, Tensor, Tensor]:
    """The coefficients that come from the left matrix, the taps and the right matrix."""
    pieces = [
        band.split([head, axis.last - axis.first, tail], -1)
        for band, head, tail in zip(y.unbind(2), *_edge_lengths(axis), strict=True)
    ]
    before, middle, after = zip(*pieces, strict=True)
    return torch.cat(before, -1), torch.stack(middle, 2), torch.cat(after, -1)


def _edge_lengths(axis: Axis) -> tuple[list[int], list[int]]:
    shifts = [axis.shift(band) for band in range(axis.bands)]
    return [axis.first + s for s in shifts], [axis.coefficients - axis.last - s for s in shifts]


def _edge_matrices(weights: Tensor, axis: Axis) -> tuple[Tensor, Tensor]:
    middle = axis.edges + axis.left[0] * axis.left[1]
    left = weights[:, axis.edges : middle]
    right = weights[:, middle : middle + axis.right[0] * axis.right[1]]
    return left.reshape(len(weights), *axis.left), right.reshape(len(weights), *axis.right)


def _product(matrix: Tensor, x: Tensor) -> Tensor:
    return (x.transpose(0, 1).to(matrix.dtype) @ matrix.transpose(1, 2)).transpose(0, 1).to(x.dtype)


def _outer(y: Tensor, x: Tensor) -> Tensor:
    matrix = y.permute(1, 2, 0) @ x.transpose(0, 1)
    return matrix.reshape(len(matrix), y.shape[2] * x.shape[2])


def _overlaid(parts: list[tuple[int, Tensor]], size: int) -> Tensor:
    """The sum of some tensors, each moved along the last dim to where it starts."""
    padded = [pad(part, (start, size - start - part.shape[-1])) for start, part in parts]
    return sum(padded[1:], padded[0])


def _filter(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    if axis.algorithm:
        return fast.analysis(x, weights, axis)
    y = _convolve(x, _kernels(weights, axis, x), x.shape[1], axis.stride, axis.dilation)
    return y.reshape(*x.shape[:2], axis.bands, y.shape[-1])


def _unfilter(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    if axis.algorithm:
        return fast.synthesis(y, weights, axis)
    kernels = _kernels(weights, axis, y)
    lines = y.reshape(-1, y.shape[1] * axis.bands, y.shape[-1])
    return _convolve(lines, kernels, y.shape[1], axis.stride, axis.dilation, transposed=True)


def _kernels(weights: Tensor, axis: Axis, like: Tensor) -> Tensor:
    taps = weights.narrow(1, axis.taps, axis.bands * axis.length)
    return taps.reshape(-1, 1, axis.length).to(like.dtype)


def _convolve(
    x: Tensor, kernels: Tensor, groups: int, stride: int, dilation: int, transposed: bool = False
) -> Tensor:
    geometry = [stride], [0], [dilation], transposed, [0], groups
    if not x.is_cuda or torch.compiler.is_exporting():
        return torch.convolution(x, kernels, None, *geometry)
    # TF32 keeps three digits. Only the spelling below turns it off without touching global state,
    # and neither a compiler nor PyTorch's own backward pass remembers that.
    if torch.compiler.is_compiling() or (
        torch.is_grad_enabled() and (x.requires_grad or kernels.requires_grad)
    ):
        return torch.convolution(x.double(), kernels.double(), None, *geometry).to(x.dtype)
    return torch._convolution(
        x, kernels, None, *geometry,
        benchmark=False, deterministic=True, cudnn_enabled=True, allow_tf32=False,
    )  # fmt: skip


def _to_lines(x: Tensor, axis: Axis, form: Form) -> Tensor:
    if form.channel is None:
        return x.movedim(axis.dim, -1).reshape(-1, 1, x.shape[axis.dim])
    moved = x.movedim((form.channel, axis.dim), (-2, -1))
    return moved.reshape(-1, *moved.shape[-2:])


def _from_lines(lines: Tensor, like: Tensor, axis: Axis, form: Form) -> Tensor:
    dims = (axis.dim,) if form.channel is None else (form.channel, axis.dim)
    last = (-2, -1)[-len(dims) :]
    shape = like.movedim(dims, last).shape[:-1]
    return lines.reshape(*shape, lines.shape[-1]).movedim(last, dims).contiguous()


def _widen(x: Tensor) -> Tensor:
    return x if x.dtype == torch.float64 else x.float()


def full_precision(x: Tensor) -> contextlib.AbstractContextManager[object]:
    """A context without autocast on the device of ``x``."""
    kind = x.device.type
    if kind != "meta" and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return contextlib.nullcontext()
