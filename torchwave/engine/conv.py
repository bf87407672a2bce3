"""The ``conv`` back end: strided convolutions, on any device. It is the reference for the others.

A step moves its dim to the end, and sees the tensor as *lines* ``[batch, channels, samples]``. Its
bands are ``[batch, channels, bands, n]``. There is one channel unless the taps differ by channel.

The batching behind ``is_grads_batched`` knows few kinds of view, which is why this file keeps to
``reshape`` and ``narrow``.
"""

import contextlib
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.engine import fast
from torchwave.engine.boundary import extend, fold
from torchwave.engine.form import DIRECT, Axis, Form, merge_by_steps, split_by_steps
from torchwave.runtime.devices import at_least_float32, widest_float
from torchwave.runtime.internals import convolve_without_tf32


def analysis(signal: Tensor, weights: Tensor, form: Form) -> list[Tensor]:
    """The bands of ``signal``."""

    def step(x: Tensor, axis: Axis) -> list[Tensor]:
        bands = _split(_to_lines(x, axis, form), weights, axis)
        return [_from_lines(band, x, axis, form) for band in bands.unbind(2)]

    with full_precision(signal):
        bands = split_by_steps(step, at_least_float32(signal), form)
        return [band.to(signal.dtype) for band in bands]


def synthesis(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analysis`."""

    def step(parts: Sequence[Tensor], axis: Axis) -> Tensor:
        stacked = torch.stack([_to_lines(part, axis, form) for part in parts], 2)
        return _from_lines(_merge(stacked, weights, axis), parts[0], axis, form)

    with full_precision(bands[0]):
        signal = merge_by_steps(step, [at_least_float32(band) for band in bands], form)
        return signal.to(bands[0].dtype)


def tap_gradient(signal: Tensor, bands: Sequence[Tensor], form: Form) -> Tensor:
    """The derivative of ``<bands, analysis(signal)>`` in the weights, for a single step."""
    ((axis,),) = form.levels

    # A convolution adds its terms one by one. In float32, millions of them keep only two digits.
    wide = widest_float(signal.device)
    x = _to_lines(signal.to(wide), axis, form)
    y = torch.stack([_to_lines(band.to(wide), axis, form) for band in bands], 2)

    parts = []  # Pieces of the gradient, each with the place in the weights where it starts.
    with full_precision(signal):
        if axis.mode == "interval":
            left_bands, y, right_bands = _cut_bands(y, axis)
            head, x, tail = _cut_signal(x, axis)
            edges = [_matrix_gradient(left_bands, head), _matrix_gradient(right_bands, tail)]
            parts.append((axis.edges, torch.cat(edges, 1)))
        else:
            x = extend(x, axis)

        if y.shape[-1]:  # A very short signal is all edges.
            parts.append((axis.taps, _filter_gradient(x, y, axis)))

    return _overlap_add(parts, form.width)


def stacked_analysis(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The bands of a single step with a `fast` algorithm, along a new first dim."""
    ((axis,),) = form.levels
    bands = _split(_to_lines(at_least_float32(signal), axis, form), weights, axis)

    like = signal.expand(axis.bands, *signal.shape)
    return _from_lines(bands.movedim(2, 0), like, axis, form).to(signal.dtype)


def stacked_synthesis(bands: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The transpose of `stacked_analysis`."""
    ((axis,),) = form.levels
    lines = _to_lines(at_least_float32(bands), axis, form)
    by_band = lines.reshape(axis.bands, -1, *lines.shape[1:]).movedim(0, 2)
    return _from_lines(_merge(by_band, weights, axis), bands[0], axis, form).to(bands.dtype)


def full_precision(x: Tensor) -> contextlib.AbstractContextManager[object]:
    """A context without autocast on the device of ``x``."""
    device_type = x.device.type
    if device_type != "meta" and torch.is_autocast_enabled(device_type):
        return torch.autocast(device_type, enabled=False)
    return contextlib.nullcontext()


# One step, on lines.


def _split(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Extend the lines by the boundary mode, and filter them."""
    if axis.mode == "interval":
        return _split_interval(x, weights, axis)
    return _filter(extend(x, axis), weights, axis)


def _merge(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `_split`."""
    if axis.mode == "interval":
        return _merge_interval(y, weights, axis)
    return fold(_filter_transposed(y, weights, axis), axis)


def _filter(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """Apply the taps wherever they fit inside the lines."""
    if axis.algorithm != DIRECT:
        return fast.analysis(x, weights, axis)

    channels = x.shape[1]
    y = _convolve(x, _kernels(weights, axis, x), channels, axis.stride, axis.dilation)
    return y.reshape(*x.shape[:2], axis.bands, y.shape[-1])


def _filter_transposed(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    """The transpose of `_filter`."""
    if axis.algorithm != DIRECT:
        return fast.synthesis(y, weights, axis)

    channels = y.shape[1]
    kernels = _kernels(weights, axis, y)
    lines = y.reshape(-1, channels * axis.bands, y.shape[-1])
    return _convolve(lines, kernels, channels, axis.stride, axis.dilation, transposed=True)


def _filter_gradient(x: Tensor, y: Tensor, axis: Axis) -> Tensor:
    """The gradient ``[channels, bands * length]`` of ``<y, _filter(x)>`` in the taps.

    It is a convolution too, with the bands as its kernels. The batch takes the place of the input
    channels, so that it is summed over, and the stride and the dilation change places.
    """
    channels = x.shape[1]
    kernels = y.permute(1, 2, 0, 3).reshape(-1, len(y), y.shape[-1])
    lines = x.transpose(0, 1).reshape(1, -1, x.shape[-1])
    gradient = _convolve(lines, kernels, channels, stride=axis.dilation, dilation=axis.stride)
    return gradient.reshape(channels, -1)


def _kernels(weights: Tensor, axis: Axis, like: Tensor) -> Tensor:
    """The step's taps as the weight ``[channels * bands, 1, length]`` of a grouped convolution."""
    taps = weights.narrow(1, axis.taps, axis.bands * axis.length)
    return taps.reshape(-1, 1, axis.length).to(like.dtype)


def _convolve(
    x: Tensor, kernels: Tensor, groups: int, stride: int, dilation: int, transposed: bool = False
) -> Tensor:
    """A 1-D convolution without padding, which never runs in TF32: that keeps three digits."""
    geometry = [stride], [0], [dilation], transposed, [0], groups
    if not x.is_cuda or torch.compiler.is_exporting():
        return torch.convolution(x, kernels, None, *geometry)

    # Neither a compiler nor PyTorch's own backward pass remembers that TF32 was turned off for one
    # call. For them it is avoided by computing in float64.
    has_backward = torch.is_grad_enabled() and (x.requires_grad or kernels.requires_grad)
    if torch.compiler.is_compiling() or has_backward:
        return torch.convolution(x.double(), kernels.double(), None, *geometry).to(x.dtype)
    return convolve_without_tf32(x, kernels, groups, stride, dilation, transposed)


# Mode "interval": a matrix makes the coefficients at each end, and the taps those in between.


def _split_interval(x: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    head, middle, tail = _cut_signal(x, axis)
    left_matrix, right_matrix = _edge_matrices(weights, axis)

    right_bands = _apply_matrix(right_matrix, tail)
    if axis.first == axis.last:  # The signal is so short that the right matrix covers all of it.
        return right_bands.reshape(*x.shape[:2], axis.bands, axis.coefficients)

    left_lengths, right_lengths = _edge_lengths(axis)
    pieces_by_band = zip(
        _apply_matrix(left_matrix, head).split(left_lengths, -1),
        _filter(middle, weights, axis).unbind(2),
        right_bands.split(right_lengths, -1),
        strict=True,
    )
    return torch.stack([torch.cat(pieces, -1) for pieces in pieces_by_band], 2)


def _merge_interval(y: Tensor, weights: Tensor, axis: Axis) -> Tensor:
    left_bands, middle_bands, right_bands = _cut_bands(y, axis)
    left_matrix, right_matrix = _edge_matrices(weights, axis)

    tail = _apply_matrix(right_matrix.transpose(1, 2), right_bands)
    if axis.first == axis.last:
        return tail

    head = _apply_matrix(left_matrix.transpose(1, 2), left_bands)
    middle = _filter_transposed(middle_bands, weights, axis)
    middle_start = axis.first * axis.stride - axis.offset
    tail_start = axis.size - tail.shape[-1]
    return _overlap_add([(0, head), (middle_start, middle), (tail_start, tail)], axis.size)


def _cut_signal(x: Tensor, axis: Axis) -> tuple[Tensor, Tensor, Tensor]:
    """The overlapping samples under the left matrix, the taps and the right matrix."""
    head_size = axis.left[1]
    tail_size = axis.right[1]

    middle = x
    if axis.last > axis.first:
        start = axis.first * axis.stride - axis.offset
        stop = (axis.last - 1) * axis.stride - axis.offset + axis.length
        middle = x.narrow(-1, start, stop - start)

    return x.narrow(-1, 0, head_size), middle, x.narrow(-1, axis.size - tail_size, tail_size)


def _cut_bands(y: Tensor, axis: Axis) -> tuple[Tensor, Tensor, Tensor]:
    """The coefficients that come from the left matrix, the taps and the right matrix."""
    pieces_by_band = [
        band.split([left, axis.last - axis.first, right], -1)
        for band, left, right in zip(y.unbind(2), *_edge_lengths(axis), strict=True)
    ]
    lefts, middles, rights = zip(*pieces_by_band, strict=True)
    return torch.cat(lefts, -1), torch.stack(middles, 2), torch.cat(rights, -1)


def _edge_lengths(axis: Axis) -> tuple[list[int], list[int]]:
    """How many coefficients of each band the left matrix makes, and how many the right."""
    shifts = [axis.shift(band) for band in range(axis.bands)]
    left = [axis.first + shift for shift in shifts]
    right = [axis.coefficients - axis.last - shift for shift in shifts]
    return left, right


def _edge_matrices(weights: Tensor, axis: Axis) -> tuple[Tensor, Tensor]:
    """The left and the right matrix, each ``[channels, coefficients, samples]``."""
    right_start = axis.edges + axis.left[0] * axis.left[1]
    right_stop = right_start + axis.right[0] * axis.right[1]

    left = weights[:, axis.edges : right_start].reshape(len(weights), *axis.left)
    right = weights[:, right_start:right_stop].reshape(len(weights), *axis.right)
    return left, right


def _apply_matrix(matrix: Tensor, x: Tensor) -> Tensor:
    """Multiply each channel of the lines by its own matrix, in the matrix's precision."""
    by_channel = x.transpose(0, 1).to(matrix.dtype)
    return (by_channel @ matrix.transpose(1, 2)).transpose(0, 1).to(x.dtype)


def _matrix_gradient(y: Tensor, x: Tensor) -> Tensor:
    """The gradient of ``<y, _apply_matrix(matrix, x)>`` in the matrix, with a row a channel."""
    matrix = y.permute(1, 2, 0) @ x.transpose(0, 1)
    return matrix.reshape(len(matrix), y.shape[2] * x.shape[2])


def _overlap_add(parts: list[tuple[int, Tensor]], size: int) -> Tensor:
    """The sum of some tensors, each moved along the last dim to where it starts."""
    padded = [pad(part, (start, size - start - part.shape[-1])) for start, part in parts]
    return sum(padded[1:], padded[0])


# From any tensor to lines, and back.


def _to_lines(x: Tensor, axis: Axis, form: Form) -> Tensor:
    if form.channel is None:
        return x.movedim(axis.dim, -1).reshape(-1, 1, x.shape[axis.dim])

    moved = x.movedim((form.channel, axis.dim), (-2, -1))
    return moved.reshape(-1, *moved.shape[-2:])


def _from_lines(lines: Tensor, like: Tensor, axis: Axis, form: Form) -> Tensor:
    """Give lines the dims of ``like``, from which they may differ in length."""
    dims = (axis.dim,) if form.channel is None else (form.channel, axis.dim)
    last_dims = (-2, -1)[-len(dims) :]

    leading_shape = like.movedim(dims, last_dims).shape[:-1]
    return lines.reshape(*leading_shape, lines.shape[-1]).movedim(last_dims, dims).contiguous()
