"""The decimated, undecimated and continuous transforms, with ptwt's signatures and containers.

``cA_j`` is the approximation after j levels, and ``cD_j`` the detail of level j, of which 1 is the
finest. The package's docstring describes the arguments that all functions share.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.compat import pywt
from torchwave.compat.ptwt.containers import WaveletDetailTuple2d
from torchwave.compat.ptwt.levels import (
    Axes,
    check_axes,
    check_tensor,
    decompose,
    reconstruct,
    wavelet_source,
)
from torchwave.compat.pyramids import keyed_levels, native_detail_keys, to_coefficients
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import as_signal
from torchwave.functional.discrete.swt import swt as native_swt
from torchwave.functional.discrete.swt import swt_scheme
from torchwave.functional.planning.inverse import invert


def wavedec(
    data: Tensor, wavelet: Any, *, mode: Mode = "reflect", level: int | None = None, axis: int = -1
) -> list[Tensor]:
    """Split signals into a coarse approximation and the details lost at each scale.

    Args:
        data: A tensor of any shape.
        wavelet: A name, or an object with a ``filter_bank``.
        mode: How the signal is extended at its ends.
        level: The number of scales, J. By default, as many as `pywt.dwt_max_level` allows.
        axis: The axis to transform.

    Returns:
        The list ``[cA_J, cD_J, ..., cD_1]``. With L taps, a level turns a size N into
        ``(N + L - 1) // 2``.

    Raises:
        ValueError: If ``data`` is no tensor, the wavelet or the mode is unknown, or the axis is out
            of range.

    Examples:
        >>> from torchwave.compat import ptwt
        >>> [band.shape[-1] for band in ptwt.wavedec(torch.randn(4, 32), "db2", level=2)]
        [10, 10, 17]
    """
    approx, levels = decompose(data, wavelet, mode, level, [axis], axis_count=1)
    return [approx, *[bands["d"] for bands in levels]]


def wavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-2, -1),
) -> tuple[Any, ...]:
    """Split images as `wavedec` splits signals, along two ``axes``.

    Returns:
        The approximation, and then a `WaveletDetailTuple2d` for each level, coarsest first.
    """
    approx, levels = decompose(data, wavelet, mode, level, axes, axis_count=2)
    details = [
        WaveletDetailTuple2d(horizontal=bands["da"], vertical=bands["ad"], diagonal=bands["dd"])
        for bands in levels
    ]
    return approx, *details


def wavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "zero",
    level: int | None = None,
    axes: Axes = (-3, -2, -1),
) -> tuple[Any, ...]:
    """Split volumes as `wavedec` splits signals, along three ``axes``.

    Returns:
        The approximation, and then a dict of seven details for each level, coarsest first. The keys
        run from ``"aad"`` to ``"ddd"``, with ``d`` for each axis along which the band is highpass.
    """
    approx, levels = decompose(data, wavelet, mode, level, axes, axis_count=3)
    return approx, *levels


def fswavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-2, -1),
) -> tuple[Any, ...]:
    """Split images into the bands of `wavedec2`. Despite the name, this is not `pywt.fswavedecn`.

    Returns:
        The approximation, and then a dict for each level, with the keys ``"da"``, ``"ad"`` and
        ``"dd"``.
    """
    approx, levels = decompose(data, wavelet, mode, level, axes, axis_count=2)
    return approx, *_first_axis_fastest(levels, axis_count=2)


def fswavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: Mode = "reflect",
    level: int | None = None,
    axes: Axes = (-3, -2, -1),
) -> tuple[Any, ...]:
    """Split volumes into the bands of `wavedec3`, but with another default mode.

    Returns:
        The approximation, and then a dict for each level, with keys from ``"daa"`` to ``"ddd"``.
    """
    approx, levels = decompose(data, wavelet, mode, level, axes, axis_count=3)
    return approx, *_first_axis_fastest(levels, axis_count=3)


def waverec(coeffs: Sequence[Tensor], wavelet: Any, axis: int = -1) -> Tensor:
    """Rebuild signals from the result of `wavedec`, in any of its modes.

    Returns:
        The signals. An odd length comes back one longer, here and in the other inverses.
    """
    levels = [{"d": band} for band in coeffs[1:]]
    return reconstruct([coeffs[0], *levels], wavelet, [axis], axis_count=1)


def waverec2(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-2, -1)) -> Tensor:
    """Rebuild images from the result of `wavedec2`, whose levels may also be plain triples."""
    levels = []
    for bands in coeffs[1:]:
        if not isinstance(bands, (tuple, list)) or len(bands) != 3:
            raise ValueError(f"a level must be a tuple of three bands, got {type(bands).__name__}")
        horizontal, vertical, diagonal = bands
        levels.append({"da": horizontal, "ad": vertical, "dd": diagonal})

    return reconstruct([coeffs[0], *levels], wavelet, axes, axis_count=2)


def waverec3(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-3, -2, -1)) -> Tensor:
    """Rebuild volumes from the result of `wavedec3`."""
    return reconstruct(coeffs, wavelet, axes, axis_count=3)


def fswaverec2(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-2, -1)) -> Tensor:
    """Rebuild images from the result of `fswavedec2`."""
    return reconstruct(coeffs, wavelet, axes, axis_count=2)


def fswaverec3(coeffs: Sequence[Any], wavelet: Any, axes: Axes = (-3, -2, -1)) -> Tensor:
    """Rebuild volumes from the result of `fswavedec3`."""
    return reconstruct(coeffs, wavelet, axes, axis_count=3)


def swt(data: Tensor, wavelet: Any, level: int | None = None, axis: int = -1) -> list[Tensor]:
    """Split periodic signals as `wavedec` does, but keep every sample of every band.

    The default ``level`` is the number of times that the length can be halved.

    Returns:
        The list ``[cA_J, cD_J, ..., cD_1]``, in which each band has the shape of the data.
    """
    (dim,) = check_axes(data, [axis], 1)
    if level is None:
        level = pywt.swt_max_level(data.shape[dim])

    source = wavelet_source(wavelet)
    coefficients = native_swt(data, source, level=max(level, 0), dim=dim, norm=False)
    return [coefficients.approx, *[bands["d"] for bands in keyed_levels(coefficients)]]


def iswt(coeffs: Sequence[Tensor], wavelet: Any, axis: int = -1) -> Tensor:
    """Rebuild signals from the result of `swt`. They have the shape of its bands."""
    levels = [{"d": check_tensor(band)} for band in coeffs[1:]]
    dims = check_axes(coeffs[0], [axis], 1)

    coefficients = to_coefficients(coeffs[0], levels, dims, "periodization")
    return invert(coefficients, wavelet_source(wavelet), swt_scheme(norm=False), silent=True)


def cwt(
    data: Tensor, scales: Any, wavelet: Any, sampling_period: float = 1.0, precision: int = 12
) -> tuple[Tensor, Any]:
    """Measure how strongly each frequency is present at each moment, along the last axis.

    The arguments are those of `pywt.cwt`, but the work is always done in double precision.

    Returns:
        The coefficients ``[len(scales), *data.shape]``, and an array of each scale's frequency.
    """
    x = as_signal("data", data)
    x = x.to(torch.promote_types(x.dtype, torch.float64))
    return pywt.cwt(x, scales, wavelet, sampling_period, method="fft", precision=precision)


def _first_axis_fastest(
    levels: list[dict[str, Tensor]], axis_count: int
) -> list[dict[str, Tensor]]:
    """Put each level's keys in the order of ptwt's ``fswavedec``, for those who iterate."""
    keys = native_detail_keys(axis_count)
    return [{key: bands[key] for key in keys} for bands in levels]
