"""The continuous wavelet transform and its inverse.

The transform correlates a signal with one wavelet, stretched to each of several *scales*. It does
so by FFT: the signal is extended to one period of a periodic one, whose spectrum is multiplied by
the wavelet's own. So no wavelet is ever sampled in time, and a scale may be any positive number.
"""

import math

import torch
from torch import Tensor

from torchwave.catalog.continuous import ContinuousLike, family_of
from torchwave.catalog.continuous_families import Family
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import as_signal, negative_dims
from torchwave.functional.continuous.padding import (
    MIRRORED_MODES,
    add_mirror_image,
    as_continuous_mode,
    exact_period,
    extend_for_fft,
    pad_to_period,
    plan_ffts,
)
from torchwave.functional.continuous.scales import Numbers, Scales, as_scales
from torchwave.functional.continuous.tiles import TiledResult, split_rows, tile_shape
from torchwave.functional.continuous.wavelet_spectra import (
    Bins,
    analysis_response,
    equaliser,
    synthesis_response,
)
from torchwave.numerics.dct import convert_dtype, to_fft_dtype
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of

LEAST_DEFAULT_CUTOFF = 1e-12


def cwt(
    x: Tensor,
    wavelet: ContinuousLike,
    scales: Numbers,
    *,
    dim: int = -1,
    mode: Mode = "periodic",
) -> Tensor:
    """Measure how strongly each frequency is present at each moment. `icwt` undoes it.

    This is the continuous wavelet transform. The magnitude of its result is a scalogram: like a
    spectrogram, but with a window that shrinks as the frequency rises.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        wavelet: ``"morl"``, ``"mexh"``, or a name like ``"gaus2"``, ``"cgau2"``, ``"cmor1.5-1.0"``,
            ``"shan0.5-1.0"``, ``"fbsp2-1.0-1.5"`` or ``"morse3-20"``; or a
            ``pywt.ContinuousWavelet``. A complex wavelet gives an amplitude and a phase.
        scales: How far to stretch the wavelet: positive numbers, in samples and in any order. Twice
            the scale is half the frequency, and `frequency_to_scale` converts from hertz. A tensor
            may require a gradient.
        dim: The dim to transform. The others are batch dims.
        mode: How the signal continues beyond its ends: any boundary mode but ``"interval"``.

    Returns:
        The coefficients, with a new dim for the scales just before ``dim``. So ``(..., N)`` gives
        ``(..., len(scales), N)``. They are complex if the wavelet or ``x`` is.

    Raises:
        ValueError: If the wavelet or the mode is unknown, a scale is not positive and finite, or
            ``dim`` is out of range or has no samples.

    Examples:
        >>> w = tw.cwt(torch.randn(4, 1000), "cmor1.5-1.0", scales=[2, 4.5, 10])
        >>> w.shape, w.dtype
        (torch.Size([4, 3, 1000]), torch.complex64)

        A tone of 50 Hz, sampled at 1 kHz, is strongest in the row of its own frequency:

        >>> x = torch.sin(2 * torch.pi * 50 * torch.arange(1000) / 1000)
        >>> scales = tw.frequency_to_scale("morse", [25, 50, 100], sampling_period=1 / 1000)
        >>> tw.cwt(x, "morse", scales).abs().mean(-1).argmax()
        tensor(1)

    Notes:
        For the wavelet ``psi``, the coefficient at scale ``s`` and sample ``n`` is the integral of
        ``x(t) conj(psi((t - n) / s)) / sqrt(s)``, where ``x(t)`` is the band-limited signal through
        the samples.
    """
    x = as_signal("x", x)
    family = family_of(wavelet)
    (dim,) = negative_dims(as_integer("dim", dim), x.ndim)
    mode = as_continuous_mode(mode)
    scales = as_scales(scales)

    time_last = to_fft_dtype(x).movedim(dim, -1)
    *batch, size = shape_of(time_last)
    _check_size(size, dim)

    dtype = x.dtype
    if family.is_complex or x.is_complex():
        dtype = torch.promote_types(dtype, torch.complex64)

    w = _analyse(_flatten_batch(time_last, kept_dims=1), family, scales, mode, dtype)
    return _unflatten_batch(w, batch).movedim((-2, -1), (dim - 1, dim))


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
    """Rebuild a signal from its continuous wavelet transform: the inverse of `cwt`.

    The result is the least-squares solution, so the scales need no particular spacing. Every
    frequency that they cover comes back. The others come back as zero, and so does the mean.

    Args:
        w: The coefficients, shaped as `cwt` returns them.
        wavelet: The wavelet that was given to `cwt`.
        scales: The scales that were given to `cwt`.
        dim: The dim that was given to `cwt`. So it counts the dims of the signal, not of ``w``.
        mode: The mode that was given to `cwt`. Only ``periodic``, ``symmetric``, ``reflect`` and
            ``antisymmetric`` can be inverted.
        real: Whether the signal is real. By default it is, unless ``w`` is complex and the wavelet
            is not.
        cutoff: A frequency is dropped if all scales together pass less than this share of the
            wavelet's peak power. The default, the precision of ``w`` but at least 1e-12, suits
            untouched coefficients. For edited ones take about 0.01: an edit can be amplified by
            ``1 / sqrt(cutoff)``.

    Returns:
        The signal less its mean. It has the shape of ``w`` without the dim of the scales, so
        ``(..., len(scales), N)`` gives ``(..., N)``.

    Raises:
        ValueError: If ``w`` has another number of scales, the mode cannot be inverted, ``cutoff``
            is out of range, or a complex signal is asked for and cannot be recovered.
        TypeError: If the wavelet is complex and ``w`` is not, as when it holds only magnitudes.

    Examples:
        >>> x = torch.randn(2, 256, dtype=torch.float64)
        >>> scales = [2**j for j in range(1, 9)]
        >>> y = tw.icwt(tw.cwt(x, "cmor1.5-1.0", scales), "cmor1.5-1.0", scales)
        >>> torch.allclose(y, x - x.mean(-1, keepdim=True))
        True
    """
    w = as_signal("w", w)
    family = family_of(wavelet)
    scales = as_scales(scales)
    dim = _time_dim(w, dim, len(scales))
    mode = as_continuous_mode(mode)
    is_real = _signal_is_real(w, family, mode, real)
    cutoff = _as_cutoff(cutoff, w.dtype)

    time_last = to_fft_dtype(w).resolve_conj().movedim((dim - 1, dim), (-2, -1))
    *batch, _, size = shape_of(time_last)
    _check_size(size, dim)

    coefficients = _flatten_batch(time_last, kept_dims=2)
    y = _synthesise(coefficients, family, scales, mode, is_real=is_real, cutoff=cutoff)

    dtype = w.real.dtype if is_real else torch.promote_types(w.dtype, torch.complex64)
    return _unflatten_batch(convert_dtype(y, dtype), batch).movedim(-1, dim)


# The transforms, with one batch dim first and time last.


def _analyse(
    signals: Tensor, family: Family, scales: Scales, mode: str, dtype: torch.dtype
) -> Tensor:
    """From signals ``[rows, size]`` to coefficients ``[rows, scales, size]`` of type ``dtype``."""
    rows = signals.shape[0]
    size = shape_of(signals)[-1]
    device = signals.device
    w = TiledResult(rows, len(scales))

    for plan in plan_ffts(family, scales, rows, size, mode):
        bins = Bins(
            period=plan.period,
            length=plan.length,
            one_sided=not dtype.is_complex,
            dtype=signals.dtype,
            device=device,
        )
        height, width = tile_shape(rows, len(plan.scales), plan.length, device)
        spectra = split_rows(bins.fft(extend_for_fft(signals, plan, mode)[:, None]), height)

        for some_scales in _split_scales(plan.scales, width):
            response = analysis_response(family, some_scales, bins)
            for spectrum in spectra:
                tile = bins.ifft(spectrum * response).narrow(-1, plan.margin, size)
                w.add(convert_dtype(tile, dtype))

    return w.finish()


def _synthesise(
    w: Tensor, family: Family, scales: Scales, mode: str, *, is_real: bool, cutoff: float
) -> Tensor:
    """From coefficients ``[rows, scales, size]`` to signals ``[rows, size]`` of mean zero.

    The transform treats each frequency by itself, and so does the least-squares solution. The
    scales are filtered by the wavelet once more, and added up. That gives the signal's spectrum
    times the power that all scales pass together, which is then divided out.
    """
    size = shape_of(w)[-1]
    period = exact_period(size, mode)
    bins = Bins(
        period=period, length=period, one_sided=not w.is_complex(), dtype=w.dtype, device=w.device
    )

    spectrum, power = _sum_over_scales(w, family, scales, bins, mode)
    y = bins.ifft(spectrum * equaliser(family, power, bins, is_real=is_real, cutoff=cutoff))
    if is_real and y.is_complex():
        y = y.real

    y = add_mirror_image(y, size, mode)
    return y - y.mean(-1, keepdim=True)


def _sum_over_scales(
    w: Tensor, family: Family, scales: Scales, bins: Bins, mode: str
) -> tuple[Tensor, Tensor]:
    """The summed spectra ``[rows, bins]`` of the filtered coefficients, and the power ``[bins]``.

    The work is done in strips of a few scales, and in each strip a few rows at a time.
    """
    height, width = tile_shape(w.shape[0], len(scales), bins.period, w.device)

    def sum_strip(strip: Tensor, some_scales: Scales) -> tuple[Tensor, Tensor]:
        response, power = synthesis_response(family, some_scales, bins)
        spectra = [
            (bins.fft(pad_to_period(tile, bins.period, mode)) * response).sum(1)
            for tile in split_rows(strip, height)
        ]
        return torch.cat(spectra), power

    if width >= len(scales):
        return sum_strip(w, scales)

    first, *others = zip(w.split(width, 1), _split_scales(scales, width), strict=True)
    spectrum, power = sum_strip(*first)
    for strip, some_scales in others:
        strip_spectrum, strip_power = sum_strip(strip, some_scales)
        spectrum = spectrum + strip_spectrum
        power = power + strip_power
    return spectrum, power


def _split_scales(scales: Scales, width: int) -> list[Scales]:
    """Cut the scales into pieces of ``width``, as ``Tensor.split`` would."""
    return [scales[start : start + width] for start in range(0, len(scales), width)]


def _flatten_batch(x: Tensor, kept_dims: int) -> Tensor:
    """Merge all dims but the last ``kept_dims`` into one, which has at least one row."""
    flat = x.reshape(-1, *shape_of(x)[-kept_dims:])
    if shape_of(flat)[0] == 0:
        # FFT libraries refuse an empty batch. Its sum is a row of zeros that autograd can follow.
        return flat.sum(0, keepdim=True)
    return flat


def _unflatten_batch(flat: Tensor, batch: list[int]) -> Tensor:
    """Undo `_flatten_batch`, dropping the row that stood in for an empty batch."""
    if math.prod(batch) == 0:
        flat = flat[:0]
    return flat.reshape(*batch, *flat.shape[1:])


# The checks of arguments.


def _check_size(size: int, dim: int) -> None:
    if size == 0:
        raise ValueError(f"the signal has no samples along dim {dim}")


def _time_dim(w: Tensor, dim: int, scale_count: int) -> int:
    """Count the signal's ``dim`` from the end, where it is the same dim of the coefficients."""
    if w.ndim < 2:
        raise ValueError(f"w must have a dim for scales and one for time, got {list(w.shape)}")

    (dim,) = negative_dims(as_integer("dim", dim), w.ndim - 1)
    if shape_of(w)[dim - 1] != scale_count:
        raise ValueError(
            f"there are {scale_count} scales, but w of shape {list(w.shape)} has "
            f"{w.shape[dim - 1]} along dim {dim - 1}, just before that of time"
        )
    return dim


def _signal_is_real(w: Tensor, family: Family, mode: str, real: bool | None) -> bool:
    """Settle the argument ``real`` of `icwt`, and refuse what the coefficients cannot give."""
    if family.is_complex and not w.is_complex():
        raise TypeError(
            f"w must be complex for a complex wavelet, got {w.dtype}; the inverse needs its phase"
        )
    if real is None:
        return family.is_complex or not w.is_complex()
    if not isinstance(real, bool):
        raise TypeError(f"real must be True, False or None, got {real!r}")
    if real:
        return True

    if not w.is_complex():
        raise ValueError(f"real=False needs complex coefficients, got {w.dtype}")
    # With a complex wavelet, the coefficients of the mirror image follow from `w` only if the
    # signal is real.
    if family.is_complex and mode in MIRRORED_MODES:
        raise ValueError(f"real=False with a complex wavelet needs mode 'periodic', got {mode!r}")
    return False


def _as_cutoff(cutoff: float | None, dtype: torch.dtype) -> float:
    """Check the argument ``cutoff``, or give its default for coefficients of this type."""
    if cutoff is None:
        return max(torch.finfo(dtype).eps, LEAST_DEFAULT_CUTOFF)
    if not 1e-30 <= cutoff < 1:
        raise ValueError(f"cutoff must be at least 1e-30 and less than 1, got {cutoff}")
    return cutoff
