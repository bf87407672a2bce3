"""One level of the decimated transform, and single bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from torchwave.compat.pyramids import keys, levels_of, merge
from torchwave.compat.pywt.arrays import Array, Exchange, as_array, checked_axes
from torchwave.compat.pywt.layouts import count_axes, read, written
from torchwave.compat.pywt.modes import mode_name, mode_names
from torchwave.compat.pywt.multilevel import split
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, as_wavelets, upsampled
from torchwave.functional.results.band_lists import first_band


def dwt(data: Array, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> tuple[Array, Array]:
    """``(cA, cD)``.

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
    """``(cA, (cH, cV, cD))``, where ``cH`` is highpass along the first of the axes."""
    if len(axes := tuple(axes)) != 2 or (data := as_array(data)).ndim < len(set(axes)):
        raise np.exceptions.AxisError(f"there must be 2 axes, which the data has; got {axes}")
    bands = dwtn(data, wavelet, mode, axes)
    return bands["aa"], written(bands, "wavedec2")


def dwtn(data: Array, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> dict[str, Array]:
    """The bands by their names, which have a letter ``a`` or ``d`` for each of the axes."""
    exchange = Exchange(data)
    x = exchange.enter(data)
    dims = checked_axes(axes, x.ndim, unique=False)
    steps = as_wavelets(wavelet, len(dims)), mode_names(mode, len(dims)), dims
    return dict(exchange.leave(_split(x, *steps)))


def idwt(cA: Array, cD: Array, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> Array:
    """The inverse of `dwt`. Either band may be ``None``."""
    return idwtn({"a": cA, "d": cD}, [wavelet], [mode], [axis])


def idwt2(
    coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Sequence[int] = (-2, -1)
) -> Array:
    """The inverse of `dwt2`."""
    approx, details = coeffs
    return idwtn({"aa": approx, **read(tuple(details), "wavedec2")}, wavelet, mode, tuple(axes))


def idwtn(
    coeffs: dict[str, Array], wavelet: Any, mode: Any = "symmetric", axes: Any = None
) -> Array:
    """The inverse of `dwtn`. A band that is missing or ``None`` counts as zeros."""
    exchange, count = Exchange(coeffs), count_axes([coeffs])
    bands = exchange.enter_all(coeffs)
    like = first_band(list(bands.values()))
    dims = checked_axes(range(count or 0) if axes is None else axes, like.ndim, count, unique=False)
    steps = as_wavelets(wavelet, len(dims)), mode_names(mode, len(dims)), dims
    return exchange.leave(_merge(bands, *steps))


def downcoef(
    part: str, data: Array, wavelet: Any, mode: Any = "symmetric", level: int = 1
) -> Array:
    """The approximation (``part="a"``) or the detail (``"d"``) of a vector at one level."""
    exchange = Exchange(data)
    x = _vector(part, exchange.enter(data), level)
    c = split(x, [as_wavelet(wavelet)], [mode_name(mode)], level, [-1])
    return exchange.leave(c.band(level, part))


def upcoef(part: str, coeffs: Array, wavelet: Any, level: int = 1, take: int = 0) -> Array:
    """The signal of one band alone, with its margins; or the ``take`` samples in its middle."""
    exchange = Exchange(coeffs)
    x = _vector(part, exchange.enter(coeffs), level)
    y = upsampled(x, part, as_wavelet(wavelet).source(), level)
    return exchange.leave(y.narrow(0, (len(y) - take) // 2, take) if 0 < take < len(y) else y)


def _split(
    x: Tensor, wavelets: list[Wavelet], modes: list[str], dims: list[int]
) -> dict[str, Tensor]:
    if len(set(dims)) == len(dims):
        c = split(x, wavelets, modes, 1, dims)
        return {"a" * len(dims): c.approx, **levels_of(c)[0]}
    return {
        first + rest: band
        for first, half in _split(x, wavelets[:1], modes[:1], dims[:1]).items()
        for rest, band in _split(half, wavelets[1:], modes[1:], dims[1:]).items()
    }


def _merge(
    bands: dict[str, Tensor | None], wavelets: list[Wavelet], modes: list[str], dims: list[int]
) -> Tensor | None:
    if all(band is None for band in bands.values()):
        return None
    if len(set(dims)) == len(dims):
        approx, sources = bands.get("a" * len(dims)), [w.source() for w in wavelets]
        return merge(approx, [bands], sources, modes, dims, spare=0)
    later = wavelets[1:], modes[1:], dims[1:]
    halves = {
        first: _merge({key: bands.get(first + key) for key in keys(len(dims) - 1)}, *later)
        for first in "ad"
    }
    return _merge(halves, wavelets[:1], modes[:1], dims[:1])


def _vector(part: str, x: Tensor, level: int) -> Tensor:
    if part not in ("a", "d") or level < 1:
        raise ValueError(f"part must be 'a' or 'd' and level at least 1, got {part!r} and {level}")
    if x.ndim != 1 or len(x) == 0:
        raise ValueError(f"the data must be a vector with some entry, got shape {list(x.shape)}")
    return x
