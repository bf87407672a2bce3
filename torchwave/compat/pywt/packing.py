"""Packing all bands of a multilevel transform into one array, and taking them out again.

There are two ways. The *mosaic* is the usual picture of a wavelet transform, with the approximation
in one corner and each level's details around the coarser ones. The *vector* has the flattened bands
end to end. Either comes with a list of slices that has the layout of `wavedecn`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, as_array
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.layouts import (
    AXIS_COUNTS,
    Layout,
    check_coeffs_list,
    count_axes,
    from_layout,
    to_layout,
)


class _Pyramid(NamedTuple):
    """The caller's bands, in one form for all layouts."""

    approx: Array
    levels: list[dict[str, Array]]  # The details by key, coarsest level first.
    dims: list[int]  # The transformed axes, counted from the end.


def coeffs_to_array(coeffs: Any, padding: Any = 0, axes: Any = None) -> tuple[Array, list[Any]]:
    """Arrange all bands as the blocks of one array, with the approximation in the first corner.

    Args:
        coeffs: The result of `wavedec`, `wavedec2` or `wavedecn`.
        padding: The value for the gaps between blocks that do not fit; ``None`` allows no gaps.
        axes: The axes that were transformed, unless they all were.

    Returns:
        The array; and the index of each band in it, listed as `wavedecn` lists bands.

    Raises:
        ValueError: If a band is ``None``, ``axes`` is needed, or there are gaps but no padding.

    Examples:
        >>> from torchwave.compat import pywt
        >>> array, slices = pywt.coeffs_to_array(pywt.wavedec2(torch.ones(4, 4), "haar", level=1))
        >>> array.shape, slices[1]["ad"]
        (torch.Size([4, 4]), (slice(None, 2, None), slice(2, 4, None)))
    """
    approx, levels, dims = _read_pyramid(coeffs, axes)
    if not levels:
        return approx, [(slice(None),) * approx.ndim]

    # The mosaic starts as the approximation, and grows by one level of details at a time.
    shape = list(approx.shape)
    slices: list[Any] = [tuple(slice(size) for size in approx.shape)]
    blocks = [(slices[0], approx)]
    for bands in levels:
        places = {key: _block_of(key, band, shape, dims) for key, band in bands.items()}
        slices.append(places)
        blocks += [(places[key], band) for key, band in bands.items()]
        for dim in dims:
            shape[dim] += bands["d" * len(dims)].shape[dim]

    if padding is None:
        if sum(math.prod(band.shape) for _, band in blocks) != math.prod(shape):
            raise ValueError("the bands leave gaps, so padding cannot be None")
        padding = 0

    mosaic: Array
    if isinstance(approx, Tensor):
        mosaic = approx.new_full(shape, padding)
    else:
        mosaic = np.full(shape, padding, approx.dtype)
    for place, band in blocks:
        mosaic[place] = band
    return mosaic, slices


def array_to_coeffs(arr: Array, coeff_slices: list[Any], output_format: str = "wavedecn") -> Any:
    """Take the bands out of an array that `coeffs_to_array` has arranged.

    Args:
        arr: The array.
        coeff_slices: The indices that came with it.
        output_format: The function whose layout to use: ``"wavedec"``, ``"wavedec2"`` or
            ``"wavedecn"``. The names ``"swt"``, ``"swt2"`` and ``"swtn"`` mean the same.

    Returns:
        The list that this function returns. The bands are views of ``arr``.

    Raises:
        ValueError: If there are no slices, or the format is unknown.
    """
    mosaic = as_array(arr)
    layout = _check_unpacking(coeff_slices, coeff_slices, output_format)

    coeffs = [mosaic[coeff_slices[0]]]
    for places in coeff_slices[1:]:
        bands = {key: mosaic[place] for key, place in places.items()}
        coeffs.append(to_layout(bands, layout))
    return coeffs


def ravel_coeffs(coeffs: Any, axes: Any = None) -> tuple[Array, list[Any], list[Any]]:
    """Flatten all bands into one vector: coarsest first, and within a level by key.

    Args:
        coeffs: The result of `wavedec`, `wavedec2` or `wavedecn`.
        axes: The axes that were transformed, unless they all were.

    Returns:
        The vector, the slice of each band in it, and the shape of each band. Slices and shapes are
        listed as `wavedecn` lists bands.

    Raises:
        ValueError: If a band is ``None``, or ``axes`` is needed.
    """
    approx, levels, _ = _read_pyramid(coeffs, axes)
    pieces = [approx.reshape(-1)]
    end = len(pieces[0])
    slices: list[Any] = [slice(end)]
    shapes: list[Any] = [tuple(approx.shape)]

    for bands in levels:
        slices.append({})
        shapes.append({})
        for key in sorted(bands):
            piece = bands[key].reshape(-1)
            pieces.append(piece)
            slices[-1][key] = slice(end, end + len(piece))
            shapes[-1][key] = tuple(bands[key].shape)
            end += len(piece)

    vector = torch.cat(pieces) if isinstance(approx, Tensor) else np.concatenate(pieces)
    return vector, slices, shapes


def unravel_coeffs(
    arr: Array, coeff_slices: list[Any], coeff_shapes: list[Any], output_format: str = "wavedecn"
) -> Any:
    """Take the bands out of a vector that `ravel_coeffs` has made.

    Args:
        arr: The vector.
        coeff_slices: The slices that came with it.
        coeff_shapes: The shapes that came with it.
        output_format: The function whose layout to use, as in `array_to_coeffs`.

    Returns:
        The list that this function returns. The bands are views of ``arr``.

    Raises:
        ValueError: If the two lists are empty or differ in length, or the format is unknown.
    """
    vector = as_array(arr)
    layout = _check_unpacking(coeff_slices, coeff_shapes, output_format)

    coeffs = [vector[coeff_slices[0]].reshape(coeff_shapes[0])]
    for places, shapes in zip(coeff_slices[1:], coeff_shapes[1:], strict=True):
        bands = {key: vector[place].reshape(shapes[key]) for key, place in places.items()}
        coeffs.append(to_layout(bands, layout))
    return coeffs


def _read_pyramid(coeffs: Any, axes: Any) -> _Pyramid:
    """Check the caller's list of bands, whose last level shows which layout it has."""
    if not isinstance(coeffs, list):
        raise ValueError(f"coeffs must be a list, got {type(coeffs).__name__}")
    check_coeffs_list(coeffs)

    approx = coeffs[0]
    layout = _layout_of(coeffs[-1])
    levels = [from_layout(level, layout) for level in coeffs[1:]]
    count = count_axes(levels)
    if approx is None or any(band is None for bands in levels for band in bands.values()):
        raise ValueError("a band that is None cannot be packed; give zeros")

    if count is None:
        return _Pyramid(approx, levels=[], dims=[])
    if axes is None and count < approx.ndim:
        raise ValueError(f"only {count} of {approx.ndim} axes were transformed; give them as axes")
    return _Pyramid(approx, levels, check_axes(axes, approx.ndim, count))


def _layout_of(level: Any) -> Layout:
    if isinstance(level, dict):
        return "wavedecn"
    if isinstance(level, (list, tuple)):
        return "wavedec2"
    return "wavedec"


def _block_of(key: str, band: Array, filled: list[int], dims: list[int]) -> tuple[slice, ...]:
    """The index of a band in the mosaic, whose coarser levels have the shape ``filled``.

    The band lies beyond them along the dims in which it is highpass, and beside them along others.
    """
    block = [slice(None)] * len(filled)
    for letter, dim in zip(key, dims, strict=True):
        size = band.shape[dim]
        if letter == "a":
            block[dim] = slice(size)
        else:
            block[dim] = slice(filled[dim], filled[dim] + size)
    return tuple(block)


def _check_unpacking(slices: list[Any], shapes: list[Any], output_format: str) -> Any:
    """Check the description of packed bands, and return the layout that ``output_format`` names."""
    if not slices or len(slices) != len(shapes):
        raise ValueError(
            "coeff_slices and coeff_shapes must have the same length, and not be empty"
        )

    # With only an approximation no layout is needed, and any name passes.
    layout = output_format.replace("swt", "wavedec")
    if len(slices) > 1 and layout not in AXIS_COUNTS:
        raise ValueError(
            f"output_format must be one of {list(AXIS_COUNTS)} or their swt, got {output_format!r}"
        )
    return layout
