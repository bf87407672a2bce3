"""The undecimated transform, at the lengths that PyWavelets allows it."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.compat.pyramids import gathered, levels_of
from torchwave.compat.pywt.arrays import Array, Exchange, checked_axes
from torchwave.compat.pywt.layouts import AXES, Layout, check_list, count_axes, read, written
from torchwave.compat.pywt.sizes import swt_max_level
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelets
from torchwave.functional.discrete import swt as native
from torchwave.functional.discrete.swt import swt_scheme
from torchwave.functional.planning.inverse import invert
from torchwave.runtime.checks import warn


def swt(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    start_level: int = 0,
    axis: int = -1,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """``(cA, cD)`` for each level, coarsest first; with ``trim_approx``, as `wavedec` lists them.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.swt(torch.tensor([1.0, 2, 3, 4]), "haar", 1, trim_approx=True)[1]
        tensor([-0.7071, -0.7071, -0.7071,  2.1213])
    """
    return _decompose(data, [wavelet], level, start_level, [axis], trim_approx, norm, "wavedec")


def swt2(
    data: Array,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Sequence[int] = (-2, -1),
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """``(cA, (cH, cV, cD))`` for each level; or with ``trim_approx``, as `wavedec2` lists them."""
    return _decompose(data, wavelet, level, start_level, tuple(axes), trim_approx, norm, "wavedec2")


def swtn(
    data: Array,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Any = None,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """A dict of all bands for each level; or with ``trim_approx``, as `wavedecn` lists them."""
    return _decompose(data, wavelet, level, start_level, axes, trim_approx, norm, "wavedecn")


def iswt(coeffs: Any, wavelet: Any, norm: bool = False, axis: int = -1) -> Array:
    """The inverse of `swt`."""
    return _recompose(coeffs, [wavelet], norm, [axis], "wavedec")


def iswt2(coeffs: Any, wavelet: Any, norm: bool = False, axes: Sequence[int] = (-2, -1)) -> Array:
    """The inverse of `swt2`."""
    return _recompose(coeffs, wavelet, norm, tuple(axes), "wavedec2")


def iswtn(coeffs: Any, wavelet: Any, axes: Any = None, norm: bool = False) -> Array:
    """The inverse of `swtn`."""
    return _recompose(coeffs, wavelet, norm, axes, "wavedecn")


def checked(
    sizes: Sequence[int], wavelets: Sequence[Wavelet], level: int | None, start: int, norm: bool
) -> int:
    """``level``, or by default the deepest that the sizes bear."""
    if norm and not all(wavelet.orthogonal for wavelet in wavelets):
        warn("with norm=True, only an orthogonal wavelet keeps the signal's energy", UserWarning)
    level = min(map(swt_max_level, sizes)) if level is None else level
    if level < 1 or start < 0:
        raise ValueError(f"level must be positive and start_level not negative: {level}, {start}")
    if any(size == 0 or size % 2 ** min(start + level, 64) for size in sizes):
        raise ValueError(
            f"the sizes {list(sizes)} must be multiples of 2^(start_level + level), which is "
            f"2^{start + level}; torchwave.swt takes any size"
        )
    return level


def _decompose(
    data: Array,
    wavelet: Any,
    level: int | None,
    start: int,
    axes: Any,
    trimmed: bool,
    norm: bool,
    layout: Layout,
) -> list[Any]:
    exchange = Exchange(data)
    x, found = exchange.enter(data), list[Any]()
    dims = checked_axes(axes, x.ndim, AXES[layout])
    wavelets = as_wavelets(wavelet, len(dims))
    if layout != "wavedec" and level is not None and level < 1:
        return [exchange.leave(x)] * bool(trimmed)
    level = checked([x.shape[dim] for dim in dims], wavelets, level, start, norm)
    runs = [(start, level)] if trimmed else [(j, 1) for j in range(start, start + level)]
    for first, count in runs:
        x, levels = _dilated(x, wavelets, dims, 2**first, count, bool(norm))
        if trimmed:
            found = [x, *[written(bands, layout) for bands in levels]]
        elif layout == "wavedecn":
            found.insert(0, {"a" * len(dims): x, **levels[0]})
        else:
            found.insert(0, (x, written(levels[0], layout)))
    return list(exchange.leave(found))


def _dilated(
    x: Tensor, wavelets: list[Wavelet], dims: list[int], dilation: int, level: int, norm: bool
) -> tuple[Tensor, list[dict[str, Tensor]]]:
    """Dilated filters see so many interleaved signals, which become a batch."""
    shape = x.shape
    if dilation > 1:
        for dim in sorted(dims):
            x = x.unflatten(dim, (shape[dim] // dilation, dilation))
        dims = [dim - sum(other >= dim for other in dims) for dim in dims]
    c = native.swt(x, [wavelet.source() for wavelet in wavelets], level=level, dim=dims, norm=norm)
    levels = [{key: band.reshape(shape) for key, band in bands.items()} for bands in levels_of(c)]
    return c.approx.reshape(shape), levels


def _recompose(coeffs: Any, wavelet: Any, norm: bool, axes: Any, layout: Layout) -> Array:
    check_list(coeffs)
    exchange, (approx, *levels) = Exchange(coeffs), coeffs
    if isinstance(approx, dict):
        approx, levels = approx["a" * (count_axes(coeffs) or 0)], coeffs
    elif isinstance(approx, (list, tuple)):
        approx, levels = approx[0], [details for _, details in coeffs]
    approx = exchange.enter(approx)
    levels = [exchange.enter_all(read(bands, layout)) for bands in levels]
    count = count_axes(levels)
    dims = checked_axes(range(count) if axes is None and count else axes, approx.ndim, count)
    sizes = [approx.shape[dim] for dim in dims]
    c = gathered(approx, levels, dim=dims, mode="periodization", shape=sizes)
    sources = [w.source() for w in as_wavelets(wavelet, len(dims))]
    return exchange.leave(invert(c, sources, swt_scheme(norm=bool(norm)), silent=True))
