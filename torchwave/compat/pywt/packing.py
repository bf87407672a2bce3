"""All bands of a pyramid as the blocks of one array, or end to end in one vector."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, as_array, checked_axes
from torchwave.compat.pywt.layouts import AXES, Layout, check_list, count_axes, read, written


def coeffs_to_array(coeffs: Any, padding: Any = 0, axes: Any = None) -> tuple[Array, list[Any]]:
    """The mosaic of any multilevel result, and where each band lies in it.

    Gaps are filled with ``padding``; if that is ``None``, there may be none.

    Examples:
        >>> from torchwave.compat import pywt
        >>> array, slices = pywt.coeffs_to_array(pywt.wavedec2(torch.ones(4, 4), "haar", level=1))
        >>> array.shape, slices[1]["ad"]
        (torch.Size([4, 4]), (slice(None, 2, None), slice(2, 4, None)))
    """
    approx, levels, dims = _bands(coeffs, axes)
    if not levels:
        return approx, [(slice(None),) * approx.ndim]
    slices: list[Any] = [tuple(slice(size) for size in approx.shape)]
    shape = list(approx.shape)
    for bands in levels:
        slices.append({key: _block(key, band, shape, dims) for key, band in bands.items()})
        for dim in dims:
            shape[dim] += bands["d" * len(dims)].shape[dim]
    blocks = [(slices[0], approx)]
    for places, bands in zip(slices[1:], levels, strict=True):
        blocks += [(places[key], band) for key, band in bands.items()]
    if padding is None and sum(math.prod(band.shape) for _, band in blocks) != math.prod(shape):
        raise ValueError("the bands leave gaps, so padding cannot be None")
    fill = 0 if padding is None else padding
    tensor = isinstance(approx, Tensor)
    array = approx.new_full(shape, fill) if tensor else np.full(shape, fill, approx.dtype)
    for block, band in blocks:
        array[block] = band
    return array, slices


def array_to_coeffs(arr: Array, coeff_slices: list[Any], output_format: str = "wavedecn") -> Any:
    """The inverse of `coeffs_to_array`, as views, in the layout of the function that is named."""
    arr = as_array(arr)
    return _unpacked(coeff_slices, coeff_slices, output_format, lambda block, _: arr[block])


def ravel_coeffs(coeffs: Any, axes: Any = None) -> tuple[Array, list[Any], list[Any]]:
    """The vector of any multilevel result, where each band lies in it, and each band's shape."""
    approx, levels, _ = _bands(coeffs, axes)
    pieces, end = [approx.reshape(-1)], math.prod(approx.shape)
    slices: list[Any] = [slice(end), *[{} for _ in levels]]
    for places, bands in zip(slices[1:], levels, strict=True):
        for key in sorted(bands):
            pieces.append(bands[key].reshape(-1))
            places[key] = slice(end, end := end + len(pieces[-1]))
    shapes = [{key: tuple(bands[key].shape) for key in sorted(bands)} for bands in levels]
    vector = torch.cat(pieces) if isinstance(approx, Tensor) else np.concatenate(pieces)
    return vector, slices, [tuple(approx.shape), *shapes]


def unravel_coeffs(
    arr: Array, coeff_slices: list[Any], coeff_shapes: list[Any], output_format: str = "wavedecn"
) -> Any:
    """The inverse of `ravel_coeffs`, as views, in the layout of the function that is named."""
    arr = as_array(arr)
    return _unpacked(coeff_slices, coeff_shapes, output_format, lambda i, n: arr[i].reshape(n))


def _bands(coeffs: Any, axes: Any) -> tuple[Array, list[dict[str, Array]], list[int]]:
    """The approximation, each level's details, and the transformed dims."""
    if not isinstance(coeffs, list):
        raise ValueError(f"coeffs must be a list, got {type(coeffs).__name__}")
    check_list(coeffs)
    last = coeffs[-1]
    layout: Layout = "wavedec2" if isinstance(last, (list, tuple)) else "wavedec"
    levels = [read(bands, "wavedecn" if isinstance(last, dict) else layout) for bands in coeffs[1:]]
    approx, count = coeffs[0], count_axes(levels)
    if approx is None or any(band is None for bands in levels for band in bands.values()):
        raise ValueError("a band that is None cannot be packed; give zeros")
    if count is None:
        return approx, [], []
    if axes is None and count < approx.ndim:
        raise ValueError(f"only {count} of {approx.ndim} axes were transformed; give them as axes")
    return approx, levels, checked_axes(axes, approx.ndim, count)


def _block(key: str, band: Array, filled: list[int], dims: list[int]) -> tuple[slice, ...]:
    """A band lies beyond what is ``filled`` along the dims in which it is highpass."""
    block = [slice(None)] * len(filled)
    for letter, dim in zip(key, dims, strict=True):
        size = band.shape[dim]
        block[dim] = slice(size) if letter == "a" else slice(filled[dim], filled[dim] + size)
    return tuple(block)


def _unpacked(
    slices: list[Any], shapes: list[Any], name: str, band: Callable[[Any, Any], Array]
) -> list[Any]:
    if not slices or len(slices) != len(shapes):
        raise ValueError(
            "coeff_slices and coeff_shapes must have the same length, and not be empty"
        )
    layout: Any = name.replace("swt", "wavedec")
    if len(slices) > 1 and layout not in AXES:
        raise ValueError(f"output_format must be one of {list(AXES)} or their swt, got {name!r}")
    levels = [
        written({key: band(places[key], sizes[key]) for key in places}, layout)
        for places, sizes in zip(slices[1:], shapes[1:], strict=True)
    ]
    return [band(slices[0], shapes[0]), *levels]
