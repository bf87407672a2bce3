"""The continuous wavelet transform and its inverse.

The signal is extended to one period of a periodic one, whose spectrum is multiplied by the
wavelet's own. So no wavelet is ever sampled in time, and a scale may be any positive number.
"""

import math

import torch
from torch import Tensor

from torchwave.catalog.continuous import ContinuousLike, family_of
from torchwave.catalog.continuous_families import Family
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import as_signal, negative_dims
from torchwave.functional.continuous.padding import (
    MIRRORED,
    continuous_mode,
    exact_period,
    extended,
    mirrored_back,
    runs,
    shares,
)
from torchwave.functional.continuous.scales import Numbers, Scales, as_scales
from torchwave.functional.continuous.tiles import Mosaic, split_rows, tile_shape
from torchwave.functional.continuous.wavelet_spectra import (
    Bins,
    analysis_response,
    equaliser,
    synthesis_response,
)
from torchwave.numerics.dct import convert_dtype, to_fft_dtype
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of

LEAST_CUTOFF = 1e-12


def cwt(
    x: Tensor,
    wavelet: ContinuousLike,
    scales: Numbers,
    *,
    dim: int = -1,
    mode: Mode = "periodic",
) -> Tensor:
    """``w[s, n] = integral of x(t) conj(psi((t - n) / s)) / sqrt(s)``, for ``x`` band-limited.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        wavelet: ``"morl"``, ``"mexh"``, or a name like ``"gaus2"``, ``"cgau2"``, ``"cmor1.5-1.0"``,
            ``"shan0.5-1.0"``, ``"fbsp2-1.0-1.5"`` or ``"morse3-20"``; or a
            ``pywt.ContinuousWavelet``.
        scales: Positive numbers, in samples and in any order. A tensor may require a gradient.
        dim: The dim to transform. The result has a new dim, for the scales, just before it.
        mode: How the signal continues beyond its ends.

    Examples:
        >>> w = tw.cwt(torch.randn(4, 1000), "cmor1.5-1.0", scales=[2, 4.5, 10])
        >>> w.shape, w.dtype
        (torch.Size([4, 3, 1000]), torch.complex64)
    """
    x, family = as_signal("x", x), family_of(wavelet)
    (dim,), mode = negative_dims(as_integer("dim", dim), x.ndim), continuous_mode(mode)
    scales, moved = as_scales(scales), to_fft_dtype(x).movedim(dim, -1)
    *batch, size = shape_of(moved)
    _check_size(size, dim)
    lines, real = _lines(moved, 1), not (family.is_complex or x.is_complex())
    rows, dtype = lines.shape[0], x.dtype if real else torch.promote_types(x.dtype, torch.complex64)
    w = Mosaic(rows, len(scales))
    for run in runs(family, scales, rows, size, mode):
        bins = Bins(run.period, run.length, real, lines.dtype, x.device)
        height, width = tile_shape(rows, len(run.scales), run.length, x.device)
        spectra = split_rows(bins.fft(extended(lines, run, mode)[:, None]), height)
        for some in _in_groups(run.scales, width):
            response = analysis_response(family, some, bins)
            for spectrum in spectra:
                tile = bins.ifft(spectrum * response).narrow(-1, run.margin, size)
                w.add(convert_dtype(tile, dtype))
    return _batched(w.finished(), batch).movedim((-2, -1), (dim - 1, dim))


def icwt(
    w: Tensor,
    wavelet: ContinuousLike,
    scales: Numbers,
    *,
    dim: int = -1,
    mode: Mode = "periodic",
    real: bool | None = None,
    cutoff: float | None = None,
) -> Tensor:
    """The inverse of `cwt`: the signal less its mean, at the frequencies that ``scales`` cover.

    It is the least-squares solution, so the scales need no particular spacing.

    Args:
        w: The coefficients.
        wavelet, scales, dim, mode: As they were given to `cwt`; so ``dim`` is a dim of the signal.
            The mode is ``periodic``, ``symmetric``, ``reflect`` or ``antisymmetric``.
        real: Whether the signal is real. By default it is, unless ``w`` is complex and the wavelet
            is not.
        cutoff: A frequency is dropped if all scales together pass less than this share of the
            wavelet's peak power. The default, the precision of ``w`` but at least 1e-12, suits
            untouched coefficients. For edited ones take about 0.01: an edit can be amplified by
            ``1 / sqrt(cutoff)``.

    Examples:
        >>> x, scales = torch.randn(2, 256, dtype=torch.float64), [2**j for j in range(1, 9)]
        >>> y = tw.icwt(tw.cwt(x, "cmor1.5-1.0", scales), "cmor1.5-1.0", scales)
        >>> torch.allclose(y, x - x.mean(-1, keepdim=True))
        True
    """
    w, family, scales = as_signal("w", w), family_of(wavelet), as_scales(scales)
    dim, mode = _signal_dim(w, dim, len(scales)), continuous_mode(mode)
    real, cutoff = _is_real(w, family, mode, real), _cutoff(w, cutoff)
    moved = to_fft_dtype(w).resolve_conj().movedim((dim - 1, dim), (-2, -1))
    *batch, count, size = shape_of(moved)
    _check_size(size, dim)
    lines, period = _lines(moved, 2), exact_period(size, mode)
    bins = Bins(period, period, not w.is_complex(), lines.dtype, w.device)
    height, width = tile_shape(lines.shape[0], count, period, w.device)
    strips = lines.split(width, 1) if width < count else [lines]
    totals: list[Tensor] = []
    for some, strip in zip(_in_groups(scales, width), strips, strict=True):
        response, power = synthesis_response(family, some, bins)
        spectra = [
            (bins.fft(shares(tile, period, mode)) * response).sum(1)
            for tile in split_rows(strip, height)
        ]
        terms = [torch.cat(spectra), power]
        totals = [a + b for a, b in zip(totals, terms, strict=True)] if totals else terms
    spectrum, power = totals
    y = bins.ifft(spectrum * equaliser(family, power, bins, real, cutoff))
    y = mirrored_back(y.real if real and y.is_complex() else y, size, mode)
    y = y - y.mean(-1, keepdim=True)
    dtype = w.real.dtype if real else torch.promote_types(w.dtype, torch.complex64)
    return _batched(convert_dtype(y, dtype), batch).movedim(-1, dim)


def _in_groups(scales: Scales, width: int) -> list[Scales]:
    return [scales[start : start + width] for start in range(0, len(scales), width)]


def _lines(x: Tensor, kept: int) -> Tensor:
    """``x`` with one batch dim. As FFT libraries refuse an empty one, that gets a row of zeros."""
    lines = x.reshape(-1, *shape_of(x)[-kept:])
    return lines.sum(0, keepdim=True) if shape_of(lines)[0] == 0 else lines


def _batched(lines: Tensor, batch: list[int]) -> Tensor:
    """The inverse of `_lines`."""
    return (lines[:0] if math.prod(batch) == 0 else lines).reshape(*batch, *lines.shape[1:])


def _check_size(size: int, dim: int) -> None:
    if size == 0:
        raise ValueError(f"the signal has no samples along dim {dim}")


def _signal_dim(w: Tensor, dim: int, count: int) -> int:
    if w.ndim < 2:
        raise ValueError(f"w must have a dim for scales and one for time, got {list(w.shape)}")
    (dim,) = negative_dims(as_integer("dim", dim), w.ndim - 1)
    if shape_of(w)[dim - 1] != count:
        raise ValueError(
            f"there are {count} scales, but w of shape {list(w.shape)} has {w.shape[dim - 1]} "
            f"along dim {dim - 1}, just before that of time"
        )
    return dim


def _is_real(w: Tensor, family: Family, mode: str, real: bool | None) -> bool:
    if family.is_complex and not w.is_complex():
        raise TypeError(
            f"w must be complex for a complex wavelet, got {w.dtype}; the inverse needs its phase"
        )
    if real is None:
        return family.is_complex or not w.is_complex()
    if not isinstance(real, bool):
        raise TypeError(f"real must be True, False or None, got {real!r}")
    if not real and not w.is_complex():
        raise ValueError(f"real=False needs complex coefficients, got {w.dtype}")
    if not real and family.is_complex and mode in MIRRORED:
        raise ValueError(f"real=False with a complex wavelet needs mode 'periodic', got {mode!r}")
    return real


def _cutoff(w: Tensor, cutoff: float | None) -> float:
    if cutoff is None:
        return max(torch.finfo(w.dtype).eps, LEAST_CUTOFF)
    if not 1e-30 <= cutoff < 1:
        raise ValueError(f"cutoff must be at least 1e-30 and less than 1, got {cutoff}")
    return cutoff
