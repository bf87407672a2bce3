"""The decimated transform over several levels."""

import functools
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze_detached
from torchwave.compat.pyramids import levels_of, merge
from torchwave.compat.pywt.arrays import Array, Exchange, as_array, checked_axes
from torchwave.compat.pywt.layouts import AXES, Layout, check_list, count_axes, read, written
from torchwave.compat.pywt.modes import mode_names
from torchwave.compat.pywt.sizes import checked_level
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelets
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.results.band_lists import first_band
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.tracing import untraced

_HAAR = ("haar", "db1", "bior1.1", "rbio1.1")


def wavedec(
    data: Array, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axis: int = -1
) -> list[Any]:
    """``[cA_J, cD_J, ..., cD_1]``.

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
    """``[cA_J, (cH_J, cV_J, cD_J), ..., (cH_1, cV_1, cD_1)]``."""
    return _decompose(data, wavelet, mode, level, tuple(axes), "wavedec2")


def wavedecn(
    data: Array, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axes: Any = None
) -> list[Any]:
    """The approximation, and then a dict of details for each level, coarsest first."""
    return _decompose(data, wavelet, mode, level, axes, "wavedecn")


def waverec(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> Array:
    """The inverse of `wavedec`. An odd length comes back one longer."""
    return recompose(coeffs, [wavelet], [mode], [axis], "wavedec")


def waverec2(
    coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Sequence[int] = (-2, -1)
) -> Array:
    """The inverse of `wavedec2`."""
    return recompose(coeffs, wavelet, mode, tuple(axes), "wavedec2")


def waverecn(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> Array:
    """The inverse of `wavedecn`."""
    return recompose(coeffs, wavelet, mode, axes, "wavedecn", spare=0)


def split(
    x: Tensor, wavelets: Sequence[Wavelet], modes: Sequence[Any], level: int, dims: Sequence[int]
) -> Coefficients:
    """`dwt`, but for what PyWavelets refuses: reflecting a single sample."""
    sources = [w.source() for w in wavelets]
    if all(isinstance(source, str) and source in _HAAR for source in sources):
        c = _haar(x, modes, level, dims)
    else:
        c = dwt(x, sources, level=level, dim=dims, mode=modes)
    for signal in [x, *[bands[0] for bands in c.details]][:level]:
        for dim, mode in zip(dims, modes, strict=True):
            if signal.shape[dim] == 1 and mode.endswith("reflect"):
                raise ValueError(f"mode {mode!r} needs two samples, but axis {dim} is down to one")
    return c


def recompose(
    coeffs: Any, wavelet: Any, mode: Any, axes: Any, layout: Layout, spare: int = 1
) -> Array:
    """The inverse of any layout. The approximation may be ``spare`` longer than its details."""
    check_list(coeffs)
    if len(coeffs) == 1:
        return coeffs[0]
    exchange = Exchange(coeffs)
    approx = None if coeffs[0] is None else exchange.enter(coeffs[0])
    levels = [exchange.enter_all(read(level, layout)) for level in coeffs[1:]]
    like = first_band([approx, *levels[0].values()])
    count = count_axes(levels)
    dims = checked_axes(range(count) if axes is None and count else axes, like.ndim, count)
    sources = [w.source() for w in as_wavelets(wavelet, len(dims))]
    return exchange.leave(merge(approx, levels, sources, mode_names(mode, len(dims)), dims, spare))


def _haar(x: Tensor, modes: Sequence[Any], level: int, dims: Sequence[int]) -> Coefficients:
    """Each product is rounded before it is added, so equal samples leave a detail of exactly 0.

    Programs count on that: scikit-image leaves such details out when it estimates noise.
    """
    shape, details = [x.shape[dim] for dim in dims], []
    for _ in range(level):
        bands = [x]
        for dim, mode in zip(dims, modes, strict=True):
            parts = [dwt(band * 0.5**0.5, _sums(), level=1, dim=dim, mode=mode) for band in bands]
            bands = [c.approx for c in parts] + [c.details[0][0] for c in parts]
        x = bands[0]
        details.append(bands[1:])
    return Coefficients(x, details, dims, modes, shape)


@functools.cache
def _sums() -> bytes:
    with untraced():
        return freeze_detached(FilterBank([[1, 1], [1, -1]]))


def _decompose(
    data: Array, wavelet: Any, mode: Any, level: int | None, axes: Any, layout: Layout
) -> list[Any]:
    data = as_array(data)
    dims, exchange = checked_axes(axes, data.ndim, AXES[layout]), Exchange(data)
    wavelets = as_wavelets(wavelet, len(dims))
    level = checked_level(level, [data.shape[dim] for dim in dims], wavelets)
    if level == 0:
        return [data]
    c = split(exchange.enter(data), wavelets, mode_names(mode, len(dims)), level, dims)
    return list(exchange.leave([c.approx, *[written(bands, layout) for bands in levels_of(c)]]))
