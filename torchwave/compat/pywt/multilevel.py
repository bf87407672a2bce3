"""The decimated transform over several levels, and its inverse.

The functions for one, two and any number of axes differ only in the layout of their levels. The
package's docstring describes the arguments that they share, and the names of the bands.
"""

from collections.abc import Sequence
from typing import Any

from torchwave.compat.pyramids import invert_pyramid, keyed_levels
from torchwave.compat.pywt.arrays import Array, Converter, as_array
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.forward import forward_dwt
from torchwave.compat.pywt.layouts import (
    AXIS_COUNTS,
    Layout,
    check_coeffs_list,
    from_layout,
    inverse_dims,
    to_layout,
)
from torchwave.compat.pywt.modes import mode_names
from torchwave.compat.pywt.sizes import check_dwt_level
from torchwave.compat.pywt.wavelets import as_wavelets
from torchwave.functional.results.band_lists import first_band


def wavedec(
    data: Array, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axis: int = -1
) -> list[Any]:
    """Split a signal into a coarse approximation and the details lost at each scale.

    Args:
        data: An array or a tensor of any shape.
        wavelet: A name or a `Wavelet`.
        mode: How the signal is extended at its ends.
        level: The number of scales, J. The default is `dwt_max_level`, and more gives a warning.
        axis: The axis to transform.

    Returns:
        The list ``[cA_J, cD_J, ..., cD_1]``. `dwt_coeff_len` gives each level's length.

    Raises:
        ValueError: If the wavelet or the mode is unknown, ``level`` is negative, or the axis is out
            of range.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.wavedec([1, 2, 3, 4], "haar")
        [array([5.]), array([-2.]), array([-0.70710678, -0.70710678])]
    """
    return _decompose(data, [wavelet], [mode], level, [axis], "wavedec")


def wavedec2(
    data: Array,
    wavelet: Any,
    mode: Any = "symmetric",
    level: int | None = None,
    axes: Sequence[int] = (-2, -1),
) -> list[Any]:
    """Split an image as `wavedec` splits a signal, along two ``axes``.

    Returns:
        The list ``[cA_J, (cH_J, cV_J, cD_J), ..., (cH_1, cV_1, cD_1)]``.
    """
    return _decompose(data, wavelet, mode, level, tuple(axes), "wavedec2")


def wavedecn(
    data: Array, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axes: Any = None
) -> list[Any]:
    """Split an array as `wavedec` splits a signal, along any ``axes``; by default along all.

    Returns:
        A list of the approximation and then each level's details, coarsest first. A level is a dict
        with the keys of `dwtn`.
    """
    return _decompose(data, wavelet, mode, level, axes, "wavedecn")


def waverec(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> Array:
    """Rebuild a signal from the result of `wavedec`.

    Args:
        coeffs: The list ``[cA_J, cD_J, ..., cD_1]``. A band that is ``None`` counts as zeros.
        wavelet: The wavelet of the forward transform.
        mode: The mode of the forward transform.
        axis: The axis of the forward transform.

    Returns:
        The signal. An odd length comes back one longer, here and in the other inverses.

    Raises:
        ValueError: If the lengths of the bands do not go together.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.waverec(pywt.wavedec([1, 2, 3], "haar"), "haar").round()
        array([1., 2., 3., 3.])
    """
    return _reconstruct(coeffs, [wavelet], [mode], [axis], "wavedec")


def waverec2(
    coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Sequence[int] = (-2, -1)
) -> Array:
    """Rebuild an image from the result of `wavedec2`. A band that is ``None`` counts as zeros."""
    return _reconstruct(coeffs, wavelet, mode, tuple(axes), "wavedec2")


def waverecn(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> Array:
    """Rebuild an array from the result of `wavedecn`. A band that is left out counts as zeros."""
    return _reconstruct(coeffs, wavelet, mode, axes, "wavedecn")


def _decompose(
    data: Array, wavelet: Any, mode: Any, level: int | None, axes: Any, layout: Layout
) -> list[Any]:
    data = as_array(data)
    dims = check_axes(axes, data.ndim, AXIS_COUNTS[layout])
    wavelets = as_wavelets(wavelet, len(dims))
    level = check_dwt_level(level, [data.shape[dim] for dim in dims], wavelets)
    if level == 0:
        return [data]

    converter = Converter(data)
    x = converter.to_float_tensor(data)
    coefficients = forward_dwt(x, wavelets, mode_names(mode, len(dims)), level, dims)

    levels = [to_layout(bands, layout) for bands in keyed_levels(coefficients)]
    return list(converter.to_caller([coefficients.approx, *levels]))


def _reconstruct(coeffs: Any, wavelet: Any, mode: Any, axes: Any, layout: Layout) -> Array:
    check_coeffs_list(coeffs)
    if len(coeffs) == 1:
        return coeffs[0]

    converter = Converter(coeffs)
    approx = None if coeffs[0] is None else converter.to_float_tensor(coeffs[0])
    levels = [converter.to_float_bands(from_layout(level, layout)) for level in coeffs[1:]]

    like = first_band([approx, *levels[0].values()])
    dims = inverse_dims(levels, axes, like.ndim)
    sources = [entry.source() for entry in as_wavelets(wavelet, len(dims))]
    modes = mode_names(mode, len(dims))

    # Of PyWavelets' three inverses, only `waverecn` refuses an approximation that is one too long.
    x = invert_pyramid(approx, levels, sources, modes, dims, trim_approx=layout != "wavedecn")
    return converter.to_caller(x)
