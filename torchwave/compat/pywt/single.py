"""One level of the decimated transform and its inverse, and single bands of deeper levels.

The package's docstring describes the arguments that all functions share, and the bands' names.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from torchwave.compat.pyramids import band_keys, invert_pyramid, keyed_levels
from torchwave.compat.pywt.arrays import Array, Converter, as_array
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.forward import forward_dwt
from torchwave.compat.pywt.layouts import count_axes, from_layout, to_layout
from torchwave.compat.pywt.modes import mode_name, mode_names
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, as_wavelets, invert_one_band
from torchwave.functional.results.band_lists import first_band


def dwt(data: Array, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> tuple[Array, Array]:
    """Split a signal into a smooth approximation and a detail, each about half as long.

    Args:
        data: An array or a tensor of any shape.
        wavelet: A name or a `Wavelet`.
        mode: How the signal is extended at its ends.
        axis: The axis to transform.

    Returns:
        The pair ``(cA, cD)``. `dwt_coeff_len` gives their length along the axis.

    Raises:
        ValueError: If the wavelet or the mode is unknown, or the axis is out of range.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.dwt(torch.tensor([1.0, 2, 3, 4]), "haar")
        (tensor([2.1213, 4.9497]), tensor([-0.7071, -0.7071]))
    """
    bands = dwtn(data, [wavelet], [mode], [axis])
    return bands["a"], bands["d"]


def dwt2(
    data: Array, wavelet: Any, mode: Any = "symmetric", axes: Sequence[int] = (-2, -1)
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Split an image into an approximation and three details, by `dwt` along two ``axes``.

    Returns:
        ``(cA, (cH, cV, cD))``, where ``cH`` is highpass along the first of the axes, ``cV`` along
        the second, and ``cD`` along both.
    """
    axes = tuple(axes)
    data = as_array(data)
    if len(axes) != 2 or data.ndim < len(set(axes)):
        raise np.exceptions.AxisError(f"there must be 2 axes, which the data has; got {axes}")

    bands = dwtn(data, wavelet, mode, axes)
    return bands["aa"], to_layout(bands, "wavedec2")


def dwtn(data: Array, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> dict[str, Array]:
    """Split an array by `dwt` along each of ``axes``, by default all. An axis may be named twice.

    Returns:
        A dict of ``2^len(axes)`` bands. A key has a letter for each of the axes: ``a`` where the
        band is lowpass, and ``d`` where it is highpass.
    """
    converter = Converter(data)
    x = converter.to_float_tensor(data)
    dims = check_axes(axes, x.ndim, allow_repeats=True)
    wavelets = as_wavelets(wavelet, len(dims))
    modes = mode_names(mode, len(dims))
    return dict(converter.to_caller(_split(x, wavelets, modes, dims)))


def idwt(cA: Array, cD: Array, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> Array:
    """Rebuild a signal from the two bands of `dwt`, one of which may be ``None`` for zeros.

    Returns:
        The signal. An odd length comes back one longer, here and in the other inverses.
    """
    return idwtn({"a": cA, "d": cD}, [wavelet], [mode], [axis])


def idwt2(
    coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Sequence[int] = (-2, -1)
) -> Array:
    """Rebuild an image from the result of `dwt2`. A band that is ``None`` counts as zeros."""
    approx, details = coeffs
    bands = {"aa": approx, **from_layout(tuple(details), "wavedec2")}
    return idwtn(bands, wavelet, mode, tuple(axes))


def idwtn(
    coeffs: dict[str, Array], wavelet: Any, mode: Any = "symmetric", axes: Any = None
) -> Array:
    """Rebuild an array from the dict of `dwtn`. A band that is missing or ``None`` counts as zeros.

    By default the axes are the first ones, as many as a key has letters.
    """
    converter = Converter(coeffs)
    count = count_axes([coeffs])
    bands = converter.to_float_bands(coeffs)
    like = first_band(list(bands.values()))

    if axes is None:
        axes = range(count or 0)
    dims = check_axes(axes, like.ndim, count, allow_repeats=True)
    wavelets = as_wavelets(wavelet, len(dims))
    modes = mode_names(mode, len(dims))
    return converter.to_caller(_merge(bands, wavelets, modes, dims))


def downcoef(
    part: str, data: Array, wavelet: Any, mode: Any = "symmetric", level: int = 1
) -> Array:
    """Compute one band of a vector's transform.

    Args:
        part: ``"a"`` for the approximation, or ``"d"`` for the detail.
        data: A vector.
        wavelet: A name or a `Wavelet`.
        mode: How the vector is extended at its ends.
        level: The level of the band, of which 1 is the finest.

    Returns:
        The band, as `wavedec` would compute it.

    Raises:
        ValueError: If ``part`` is unknown, ``level`` is below 1, or ``data`` is no vector.
    """
    converter = Converter(data)
    x = converter.to_float_tensor(data)
    _check_one_band(part, x, level)

    coefficients = forward_dwt(x, [as_wavelet(wavelet)], [mode_name(mode)], level, [-1])
    return converter.to_caller(coefficients.band(level, part))


def upcoef(part: str, coeffs: Array, wavelet: Any, level: int = 1, take: int = 0) -> Array:
    """Rebuild the signal that one band stands for, as if all other bands were zeros.

    Args:
        part: ``"a"`` if the band is an approximation, or ``"d"`` if it is a detail.
        coeffs: The band, a vector.
        wavelet: A name or a `Wavelet`.
        level: The level of the band, of which 1 is the finest.
        take: How many samples to keep from the middle. The default keeps all.

    Returns:
        The signal, out to the last sample that any filter reaches.

    Raises:
        ValueError: If ``part`` is unknown, ``level`` is below 1, or ``coeffs`` is no vector.
    """
    converter = Converter(coeffs)
    band = converter.to_float_tensor(coeffs)
    _check_one_band(part, band, level)

    signal = invert_one_band(band, part, as_wavelet(wavelet).source(), level)
    if 0 < take < len(signal):
        signal = signal.narrow(0, (len(signal) - take) // 2, take)
    return converter.to_caller(signal)


def _split(
    x: Tensor, wavelets: list[Wavelet], modes: list[str], dims: list[int]
) -> dict[str, Tensor]:
    """Compute all bands of one level, by key, with a wavelet and a mode for each of ``dims``."""
    if len(set(dims)) == len(dims):
        coefficients = forward_dwt(x, wavelets, modes, 1, dims)
        (details,) = keyed_levels(coefficients)
        return {"a" * len(dims): coefficients.approx, **details}

    # The native transform takes each dim once. So the first is split alone, and then the rest.
    bands = {}
    for letter, half in _split(x, wavelets[:1], modes[:1], dims[:1]).items():
        for rest, band in _split(half, wavelets[1:], modes[1:], dims[1:]).items():
            bands[letter + rest] = band
    return bands


def _merge(
    bands: dict[str, Tensor | None], wavelets: list[Wavelet], modes: list[str], dims: list[int]
) -> Tensor | None:
    """Undo `_split`. The result is ``None``, which stands for zeros, if every band is."""
    if all(band is None for band in bands.values()):
        return None

    if len(set(dims)) == len(dims):
        approx = bands.get("a" * len(dims))
        sources = [wavelet.source() for wavelet in wavelets]
        return invert_pyramid(approx, [bands], sources, modes, dims, trim_approx=False)

    halves = {}
    for letter in "ad":
        half = {rest: bands.get(letter + rest) for rest in band_keys(len(dims) - 1)}
        halves[letter] = _merge(half, wavelets[1:], modes[1:], dims[1:])
    return _merge(halves, wavelets[:1], modes[:1], dims[:1])


def _check_one_band(part: str, x: Tensor, level: int) -> None:
    """Check the arguments that `downcoef` and `upcoef` share."""
    if part not in ("a", "d") or level < 1:
        raise ValueError(f"part must be 'a' or 'd' and level at least 1, got {part!r} and {level}")
    if x.ndim != 1 or len(x) == 0:
        raise ValueError(f"the data must be a vector with some entry, got shape {list(x.shape)}")
