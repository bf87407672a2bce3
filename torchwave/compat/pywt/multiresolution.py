"""A signal as a sum of parts, one for each band."""

from collections.abc import Sequence
from typing import Any

from torchwave.compat.pyramids import levels_of
from torchwave.compat.pywt import stationary
from torchwave.compat.pywt.arrays import Array, Exchange, as_array, checked_axes
from torchwave.compat.pywt.layouts import AXES, Layout, read, written
from torchwave.compat.pywt.modes import mode_names
from torchwave.compat.pywt.multilevel import split
from torchwave.compat.pywt.sizes import checked_level
from torchwave.compat.pywt.wavelets import as_wavelets
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.discrete.mra import invert_each_band
from torchwave.functional.discrete.swt import swt, swt_scheme
from torchwave.functional.results.coefficients import group_by_level


def mra(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axis: int = -1,
    transform: str = "swt",
    mode: Any = "periodization",
) -> list[Any]:
    """Parts with the shape of the data, as `wavedec` lists bands; by ``"swt"`` or by ``"dwt"``.

    Examples:
        >>> from torchwave.compat import pywt
        >>> [part.round() for part in pywt.mra([1, 3], "haar")]
        [array([2., 2.]), array([-1.,  1.])]
    """
    return _parts(data, [wavelet], level, [axis], transform, mode, "wavedec")


def mra2(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axes: Sequence[int] = (-2, -1),
    transform: str = "swt2",
    mode: Any = "periodization",
) -> list[Any]:
    """`mra` in the layout of `wavedec2`; by ``"swt2"`` or by ``"dwt2"``."""
    return _parts(data, wavelet, level, tuple(axes), transform, mode, "wavedec2")


def mran(
    data: Array,
    wavelet: Any,
    level: int | None = None,
    axes: Any = None,
    transform: str = "swtn",
    mode: Any = "periodization",
) -> list[Any]:
    """`mra` in the layout of `wavedecn`; by ``"swtn"`` or by ``"dwtn"``."""
    return _parts(data, wavelet, level, axes, transform, mode, "wavedecn")


def imra(mra_coeffs: Sequence[Any]) -> Array:
    """The sum of the parts of `mra`."""
    return _sum(mra_coeffs, "wavedec")


def imra2(mra_coeffs: Sequence[Any]) -> Array:
    """The sum of the parts of `mra2`."""
    return _sum(mra_coeffs, "wavedec2")


def imran(mra_coeffs: Sequence[Any]) -> Array:
    """The sum of the parts of `mran`."""
    return _sum(mra_coeffs, "wavedecn")


def _parts(
    data: Array,
    wavelet: Any,
    level: int | None,
    axes: Any,
    transform: str,
    mode: Any,
    layout: Layout,
) -> list[Any]:
    known = [name + layout.removeprefix("wavedec") for name in ("swt", "dwt")]
    if transform not in known:
        raise ValueError(f"transform must be one of {known}, got {transform!r}")
    exchange = Exchange(data)
    x = exchange.enter(data)
    dims = checked_axes(axes, x.ndim, AXES[layout])
    wavelets, sizes = as_wavelets(wavelet, len(dims)), [x.shape[dim] for dim in dims]
    sources = [w.source() for w in wavelets]
    scheme = swt_scheme(norm=True) if transform == known[0] else dwt_scheme()
    if scheme.decimated:
        if (level := checked_level(level, sizes, wavelets)) == 0:
            return [as_array(data)]
        c = split(x, wavelets, mode_names(mode, len(dims)), level, dims)
    elif mode == "periodization":
        c = swt(x, sources, level=stationary.checked(sizes, wavelets, level, 0, True), dim=dims)
    else:
        raise ValueError(f"transform {transform!r} needs mode 'periodization', got {mode!r}")
    approx, *details = invert_each_band(c, sources, scheme, silent=True)
    levels = levels_of(
        c.replace(approx=approx, details=group_by_level(details, len(c.details))[::-1])
    )
    return list(exchange.leave([approx, *[written(bands, layout) for bands in levels]]))


def _sum(parts: Sequence[Any], layout: Layout) -> Array:
    return sum([part for level in parts[1:] for part in read(level, layout).values()], parts[0])
