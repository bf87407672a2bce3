"""The stationary, or undecimated, transform, at the sizes that PyWavelets allows it.

It drops no samples. Instead, each level dilates its filters twice as much as the last. So every
band has the shape of the data, and shifts as the data does. The data is taken to be periodic.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.compat.pyramids import keyed_levels, to_coefficients
from torchwave.compat.pywt.arrays import Array, Converter
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.layouts import (
    AXIS_COUNTS,
    Layout,
    check_coeffs_list,
    count_axes,
    from_layout,
    inverse_dims,
    to_layout,
)
from torchwave.compat.pywt.sizes import check_swt_level
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelets
from torchwave.functional.discrete.swt import swt as native_swt
from torchwave.functional.discrete.swt import swt_scheme
from torchwave.functional.planning.inverse import invert


def swt(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    start_level: int = 0,
    axis: int = -1,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """Split a periodic signal into scales as `wavedec` does, but keep every sample of every band.

    Args:
        data: An array or a tensor, whose size along the axis is a multiple of
            ``2^(start_level + level)``.
        wavelet: A name or a `Wavelet`.
        level: The number of scales, J. The default is `swt_max_level`.
        start_level: The number of levels to skip. The data then stands for their approximation.
        axis: The axis to transform.
        trim_approx: Whether to return only the last approximation.
        norm: Whether to scale the bands so that, for an orthogonal wavelet, the details and the
            last approximation have the energy of the data.

    Returns:
        The list ``[(cA_J, cD_J), ..., (cA_1, cD_1)]``; or with ``trim_approx``,
        ``[cA_J, cD_J, ..., cD_1]``. Each band has the shape of the data.

    Raises:
        ValueError: If the size does not bear the levels, or the wavelet is unknown.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.swt(torch.tensor([1.0, 2, 3, 4]), "haar", 1, trim_approx=True)[1]
        tensor([-0.7071, -0.7071, -0.7071,  2.1213])
    """
    return _decompose(
        data, [wavelet], level, start_level, [axis], "wavedec", trim_approx=trim_approx, norm=norm
    )


def swt2(
    data: Array,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Sequence[int] = (-2, -1),
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """Split an image as `swt` splits a signal, along two ``axes``.

    Returns:
        A list with ``(cA, (cH, cV, cD))`` for each level, coarsest first; or with ``trim_approx``,
        a list like that of `wavedec2`.
    """
    axes = tuple(axes)
    return _decompose(
        data, wavelet, level, start_level, axes, "wavedec2", trim_approx=trim_approx, norm=norm
    )


def swtn(
    data: Array,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Any = None,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """Split an array as `swt` splits a signal, along any ``axes``; by default along all.

    Returns:
        A list with a dict like that of `dwtn` for each level, coarsest first; or with
        ``trim_approx``, a list like that of `wavedecn`.
    """
    return _decompose(
        data, wavelet, level, start_level, axes, "wavedecn", trim_approx=trim_approx, norm=norm
    )


def iswt(coeffs: Any, wavelet: Any, norm: bool = False, axis: int = -1) -> Array:
    """Rebuild a signal from either form of the result of `swt`, given the same ``norm``.

    Returns:
        The signal, in the shape of the bands. Of the approximations, only the coarsest is read.
    """
    return _reconstruct(coeffs, [wavelet], [axis], "wavedec", norm=norm)


def iswt2(coeffs: Any, wavelet: Any, norm: bool = False, axes: Sequence[int] = (-2, -1)) -> Array:
    """Rebuild an image from either form of the result of `swt2`, given the same ``norm``."""
    return _reconstruct(coeffs, wavelet, tuple(axes), "wavedec2", norm=norm)


def iswtn(coeffs: Any, wavelet: Any, axes: Any = None, norm: bool = False) -> Array:
    """Rebuild an array from either form of the result of `swtn`, given the same ``norm``."""
    return _reconstruct(coeffs, wavelet, axes, "wavedecn", norm=norm)


def _decompose(
    data: Array,
    wavelet: Any,
    level: int | None,
    start_level: int,
    axes: Any,
    layout: Layout,
    *,
    trim_approx: bool,
    norm: bool,
) -> list[Any]:
    converter = Converter(data)
    x = converter.to_float_tensor(data)
    dims = check_axes(axes, x.ndim, AXIS_COUNTS[layout])
    wavelets = as_wavelets(wavelet, len(dims))

    # PyWavelets refuses a level below 1 only in `swt`. The other two then return no levels.
    if layout != "wavedec" and level is not None and level < 1:
        return [converter.to_caller(x)] if trim_approx else []
    sizes = [x.shape[dim] for dim in dims]
    level = check_swt_level(level, sizes, wavelets, start_level=start_level, norm=norm)

    if trim_approx:
        approx, levels = _levels_after(start_level, x, wavelets, dims, level=level, norm=norm)
        result = [approx, *[to_layout(details, layout) for details in levels]]
        return list(converter.to_caller(result))

    # The native transform keeps only its last approximation, so it is run one level at a time.
    result = []
    for skipped in range(start_level, start_level + level):
        x, (details,) = _levels_after(skipped, x, wavelets, dims, level=1, norm=norm)
        if layout == "wavedecn":
            result.insert(0, {"a" * len(dims): x, **details})
        else:
            result.insert(0, (x, to_layout(details, layout)))
    return list(converter.to_caller(result))


def _levels_after(
    skipped: int, x: Tensor, wavelets: list[Wavelet], dims: list[int], *, level: int, norm: bool
) -> tuple[Tensor, list[dict[str, Tensor]]]:
    """Go on for ``level`` levels from the approximation ``x`` that ``skipped`` levels have left.

    Returns:
        The last approximation, and the details of each new level, coarsest first.
    """
    shape = x.shape
    dilation = 2**skipped

    # A filter with dilation n treats the data as n interleaved signals. So those become a batch,
    # in a new dim after each transformed one, and the filters start undilated.
    if dilation > 1:
        for dim in sorted(dims):
            x = x.unflatten(dim, (shape[dim] // dilation, dilation))
        dims = [dim - len([other for other in dims if other >= dim]) for dim in dims]

    sources = [wavelet.source() for wavelet in wavelets]
    coefficients = native_swt(x, sources, level=level, dim=dims, norm=bool(norm))
    levels = [
        {key: band.reshape(shape) for key, band in details.items()}
        for details in keyed_levels(coefficients)
    ]
    return coefficients.approx.reshape(shape), levels


def _reconstruct(coeffs: Any, wavelet: Any, axes: Any, layout: Layout, *, norm: bool) -> Array:
    check_coeffs_list(coeffs)
    converter = Converter(coeffs)
    approx, levels = _approx_and_levels(coeffs)
    approx = converter.to_float_tensor(approx)
    levels = [converter.to_float_bands(from_layout(level, layout)) for level in levels]

    dims = inverse_dims(levels, axes, approx.ndim)
    sizes = [approx.shape[dim] for dim in dims]
    coefficients = to_coefficients(approx, levels, dims, "periodization", sizes)

    sources = [entry.source() for entry in as_wavelets(wavelet, len(dims))]
    x = invert(coefficients, sources, swt_scheme(norm=bool(norm)), silent=True)
    return converter.to_caller(x)


def _approx_and_levels(coeffs: Any) -> tuple[Any, list[Any]]:
    """Find the coarsest approximation and each level's details, with ``trim_approx`` or without."""
    first = coeffs[0]
    if isinstance(first, dict):
        # The approximations may stay in these dicts, since the inverse reads only the details.
        approx_key = "a" * (count_axes(coeffs) or 0)
        return first[approx_key], list(coeffs)
    if isinstance(first, (list, tuple)):
        return first[0], [details for _, details in coeffs]
    return first, list(coeffs[1:])
