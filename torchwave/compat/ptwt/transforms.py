"""The decimated, undecimated and continuous transforms. They take and return tensors."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, bank_on
from torchwave.compat import pywt
from torchwave.compat.ptwt.containers import WaveletDetailTuple2d
from torchwave.compat.pyramids import gathered, keys, levels_of, merge, native_keys
from torchwave.compat.pywt.wavelets import as_wavelet
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import as_signal, check_dense, negative_dims
from torchwave.functional.discrete import swt as undecimated
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.discrete.swt import swt_scheme
from torchwave.functional.planning.inverse import invert

MODES = ("reflect", "zero", "constant", "periodic", "symmetric")

Axes = Sequence[int]


def wavedec(
    data: Tensor, wavelet: Any, *, mode: Mode = "reflect", level: int | None = None, axis: int = -1
) -> list[Tensor]:
    """``[cA_J, cD_J, ..., cD_1]``.

    Examples:
        >>> from torchwave.compat import ptwt
        >>> [band.shape[-1] for band in ptwt.wavedec(torch.randn(4, 32), "db2", level=2)]
        [10, 10, 17]
    """
    approx, *levels = split(data, wavelet, mode, level, [axis], 1)
    return [approx, *[bands["d"] for bands in levels]]


def wavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-2, -1),
) -> tuple[Any, ...]:
    """The approximation, and then a `WaveletDetailTuple2d` for each level, coarsest first."""
    approx, *levels = split(data, wavelet, mode, level, axes, 2)
    return approx, *[WaveletDetailTuple2d(*_natively(bands).values()) for bands in levels]


def wavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "zero",
    level: int | None = None,
    axes: Axes = (-3, -2, -1),
) -> tuple[Any, ...]:
    """The approximation, and then a dict from ``"aad"`` to ``"ddd"`` for each level."""
    return split(data, wavelet, mode, level, axes, 3)


def fswavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-2, -1),
) -> tuple[Any, ...]:
    """The bands of `wavedec2`, with a dict for each level."""
    approx, *levels = split(data, wavelet, mode, level, axes, 2)
    return approx, *map(_natively, levels)


def fswavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-3, -2, -1),
) -> tuple[Any, ...]:
    """The bands of `wavedec3`, with another default mode."""
    approx, *levels = split(data, wavelet, mode, level, axes, 3)
    return approx, *map(_natively, levels)


def waverec(coeffs: Sequence[Tensor], wavelet: Any, axis: int = -1) -> Tensor:
    """The inverse of `wavedec`, in any of its modes. An odd length comes back one longer."""
    return joined([coeffs[0], *[{"d": band} for band in coeffs[1:]]], wavelet, [axis], 1)


def waverec2(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-2, -1)) -> Tensor:
    """The inverse of `wavedec2`."""
    for bands in coeffs[1:]:
        if not isinstance(bands, (tuple, list)) or len(bands) != 3:
            raise ValueError(f"a level must be a tuple of three bands, got {type(bands).__name__}")
    levels = [dict(zip(native_keys(2), bands, strict=True)) for bands in coeffs[1:]]
    return joined([coeffs[0], *levels], wavelet, axes, 2)


def waverec3(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-3, -2, -1)) -> Tensor:
    """The inverse of `wavedec3`."""
    return joined(coeffs, wavelet, axes, 3)


def fswaverec2(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-2, -1)) -> Tensor:
    """The inverse of `fswavedec2`."""
    return joined(coeffs, wavelet, axes, 2)


def fswaverec3(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-3, -2, -1)) -> Tensor:
    """The inverse of `fswavedec3`."""
    return joined(coeffs, wavelet, axes, 3)


def swt(data: Tensor, wavelet: Any, level: int | None = None, axis: int = -1) -> list[Tensor]:
    """``[cA_J, cD_J, ..., cD_1]``, each as long as the data."""
    (dim,) = _dims(data, [axis], 1)
    level = pywt.swt_max_level(data.shape[dim]) if level is None else max(level, 0)
    c = undecimated.swt(data, _source(wavelet), level=level, dim=dim, norm=False)
    return [c.approx, *[bands["d"] for bands in levels_of(c)]]


def iswt(coeffs: Sequence[Tensor], wavelet: Any, axis: int = -1) -> Tensor:
    """The inverse of `swt`."""
    levels = [{"d": _tensor(band)} for band in coeffs[1:]]
    c = gathered(coeffs[0], levels, dim=_dims(coeffs[0], [axis], 1), mode="periodization")
    return invert(c, _source(wavelet), swt_scheme(norm=False), silent=True)


def cwt(
    data: Tensor, scales: Any, wavelet: Any, sampling_period: float = 1.0, precision: int = 12
) -> tuple[Tensor, Any]:
    """The coefficients along the last axis, in double precision, scales first; and frequencies."""
    x = as_signal("data", data)
    x = x.to(torch.promote_types(x.dtype, torch.float64))
    return pywt.cwt(x, scales, wavelet, sampling_period, "fft", precision=precision)


def split(
    data: Tensor, wavelet: Any, mode: Mode, level: int | None, axes: Axes, count: int
) -> tuple[Any, ...]:
    """The approximation along ``count`` axes, and then a dict for each level."""
    dims, source = _dims(data, axes, count), _source(wavelet)
    if mode not in MODES:
        other = "; torchwave's own mode 'interval' does its job" if str(mode) == "boundary" else ""
        raise ValueError(f"mode must be one of {list(MODES)}, got {mode!r}{other}")
    if level is None:
        length = bank_on(source, data.device).length
        level = pywt.dwt_max_level(min(data.shape[dim] for dim in dims), length)
    c = dwt(data, source, level=max(level, 0), dim=dims, mode=mode)
    return c.approx, *levels_of(c)


def joined(coeffs: Sequence[Any], wavelet: Any, axes: Axes, count: int) -> Tensor:
    """The inverse of `split`."""
    approx, *levels = coeffs
    dims, names = _dims(approx, axes, count), keys(count)[1:]
    for bands in levels:
        if not isinstance(bands, dict) or not set(names) <= set(bands):
            raise ValueError(f"a level must be a dict with the keys {names}")
    levels = [{name: _tensor(bands[name]) for name in names} for bands in levels]
    steps = [_source(wavelet)] * count, ["zero"] * count, dims
    return merge(approx, levels, *steps, spare=0) if levels else _tensor(approx)


def _source(wavelet: Any) -> Source:
    return wavelet if isinstance(wavelet, str) else as_wavelet(wavelet).source()


def _tensor(band: Any) -> Tensor:
    if not isinstance(band, Tensor):
        raise ValueError(f"data and bands must be tensors, got {type(band).__name__}")
    check_dense("a band", band)
    return band


def _dims(x: Any, axes: Axes, count: int) -> tuple[int, ...]:
    dims = negative_dims(axes, _tensor(x).ndim, "axes")
    if len(dims) != count:
        raise ValueError(f"there must be {count} axes, got {axes}")
    return dims


def _natively(bands: dict[str, Tensor]) -> dict[str, Tensor]:
    """The same bands, with the first axis varying fastest."""
    return {key: bands[key] for key in native_keys(len(next(iter(bands))))}
