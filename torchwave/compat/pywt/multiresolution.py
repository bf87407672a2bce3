"""Multiresolution analysis: a signal as a sum of parts, one for each band of its transform.

A *part* is the inverse transform of one band alone. Unlike the band, it has the shape and the units
of the signal, so the two can be plotted together.
"""

from collections.abc import Sequence
from typing import Any

from torchwave.compat.pyramids import keyed_levels
from torchwave.compat.pywt.arrays import Array, Converter, as_array
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.forward import forward_dwt
from torchwave.compat.pywt.layouts import AXIS_COUNTS, Layout, from_layout, to_layout
from torchwave.compat.pywt.modes import mode_names
from torchwave.compat.pywt.sizes import check_dwt_level, check_swt_level
from torchwave.compat.pywt.wavelets import as_wavelets
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.discrete.mra import invert_each_band
from torchwave.functional.discrete.swt import swt, swt_scheme
from torchwave.functional.results.coefficients import detail_counts, group_by_level

# For each layout, the names of the undecimated and of the decimated transform.
_TRANSFORM_NAMES: dict[Layout, list[str]] = {
    "wavedec": ["swt", "dwt"],
    "wavedec2": ["swt2", "dwt2"],
    "wavedecn": ["swtn", "dwtn"],
}


def mra(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axis: int = -1,
    transform: str = "swt",
    mode: Any = "periodization",
) -> list[Any]:
    """Split a signal into parts that add up to it: a smooth trend, and what each scale adds.

    Args:
        data: An array or a tensor of any shape.
        wavelet: A name or a `Wavelet`.
        level: The number of scales, with the default of the transform.
        axis: The axis to transform.
        transform: ``"swt"``, whose parts shift as the data does, or ``"dwt"``, for any size.
        mode: How the signal is extended at its ends. ``"swt"`` takes only the default.

    Returns:
        The parts, each with the shape of the data, listed as `wavedec` lists bands.

    Raises:
        ValueError: If the transform is unknown, or does not take this mode or this size.

    Examples:
        >>> from torchwave.compat import pywt
        >>> [part.round() for part in pywt.mra([1, 3], "haar")]
        [array([2., 2.]), array([-1.,  1.])]
    """
    return _split_into_parts(data, [wavelet], level, [axis], transform, mode, "wavedec")


def mra2(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axes: Sequence[int] = (-2, -1),
    transform: str = "swt2",
    mode: Any = "periodization",
) -> list[Any]:
    """Split an image as `mra` splits a signal, by the transform ``"swt2"`` or ``"dwt2"``.

    Returns:
        The parts, each with the shape of the data, listed as `wavedec2` lists bands.
    """
    return _split_into_parts(data, wavelet, level, tuple(axes), transform, mode, "wavedec2")


def mran(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axes: Any = None,
    transform: str = "swtn",
    mode: Any = "periodization",
) -> list[Any]:
    """Split an array as `mra` splits a signal, by the transform ``"swtn"`` or ``"dwtn"``.

    Returns:
        The parts, each with the shape of the data, listed as `wavedecn` lists bands.
    """
    return _split_into_parts(data, wavelet, level, axes, transform, mode, "wavedecn")


def imra(mra_coeffs: Sequence[Any]) -> Array:
    """Add up the parts that `mra` returns, which gives back the signal."""
    return _add_parts(mra_coeffs, "wavedec")


def imra2(mra_coeffs: Sequence[Any]) -> Array:
    """Add up the parts that `mra2` returns, which gives back the image."""
    return _add_parts(mra_coeffs, "wavedec2")


def imran(mra_coeffs: Sequence[Any]) -> Array:
    """Add up the parts that `mran` returns, which gives back the array."""
    return _add_parts(mra_coeffs, "wavedecn")


def _split_into_parts(
    data: Array,
    wavelet: Any,
    level: int | None,
    axes: Any,
    transform: str,
    mode: Any,
    layout: Layout,
) -> list[Any]:
    known = _TRANSFORM_NAMES[layout]
    if transform not in known:
        raise ValueError(f"transform must be one of {known}, got {transform!r}")

    converter = Converter(data)
    x = converter.to_float_tensor(data)
    dims = check_axes(axes, x.ndim, AXIS_COUNTS[layout])
    sizes = [x.shape[dim] for dim in dims]
    wavelets = as_wavelets(wavelet, len(dims))
    sources = [entry.source() for entry in wavelets]

    if transform.startswith("dwt"):
        level = check_dwt_level(level, sizes, wavelets)
        if level == 0:
            return [as_array(data)]
        coefficients = forward_dwt(x, wavelets, mode_names(mode, len(dims)), level, dims)
        scheme = dwt_scheme()
    else:
        if mode != "periodization":
            raise ValueError(f"transform {transform!r} needs mode 'periodization', got {mode!r}")
        level = check_swt_level(level, sizes, wavelets, start_level=0, norm=True)
        coefficients = swt(x, sources, level=level, dim=dims)
        scheme = swt_scheme(norm=True)

    # The parts come as one flat list, coarsest first. Put in the place of their bands, they get
    # their keys as bands do.
    trend, *detail_parts = invert_each_band(coefficients, sources, scheme, silent=True)
    finest_first = group_by_level(detail_parts, detail_counts(coefficients))[::-1]
    parts = coefficients.replace(approx=trend, details=finest_first)

    levels = [to_layout(details, layout) for details in keyed_levels(parts)]
    return list(converter.to_caller([trend, *levels]))


def _add_parts(parts: Sequence[Any], layout: Layout) -> Array:
    detail_parts = [part for level in parts[1:] for part in from_layout(level, layout).values()]
    return sum(detail_parts, start=parts[0])
