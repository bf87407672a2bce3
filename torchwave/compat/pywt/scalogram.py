"""The continuous wavelet transform, sampled as PyWavelets samples it.

Its filter at a scale is the difference of neighbours that are picked from a table of the wavelet's
integral. Nothing is interpolated, so large scales are jagged, as those of `torchwave.cwt` are not.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Converter
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.continuous import as_any_wavelet, integrate_wavelet, scale2frequency


def cwt(
    data: Array,
    scales: Any,
    wavelet: Any,
    sampling_period: float = 1.0,
    method: str = "conv",
    axis: int = -1,
    *,
    precision: int = 12,
) -> tuple[Array, Any]:
    """Measure how strongly each frequency is present at each moment.

    Args:
        data: An array of any shape. It counts as zero beyond its ends.
        scales: How far to stretch the wavelet; twice the scale is half the frequency.
        wavelet: A `ContinuousWavelet`, or the name of one.
        sampling_period: The time between two samples. Only the frequencies depend on it.
        method: ``"conv"`` or ``"fft"``. Both use the FFT, but with ``"conv"`` a NaN or an infinity
            in the data spoils only the coefficients near it.
        axis: The axis of time.
        precision: The wavelet is tabulated at ``2^precision`` points.

    Returns:
        The coefficients ``[len(scales), *data.shape]``, which are complex if the wavelet or the
        data is; and a NumPy array of each scale's frequency.

    Raises:
        ValueError: If the wavelet is discrete, the method is unknown, a scale is too small, or the
            axis is empty.

    Examples:
        >>> from torchwave.compat import pywt
        >>> w, frequencies = pywt.cwt(torch.randn(3, 100), [2, 4], "mexh")
        >>> w.shape, frequencies
        (torch.Size([2, 3, 100]), array([0.125 , 0.0625]))
    """
    converter = Converter(data)
    wavelet = as_any_wavelet(wavelet)
    x = converter.to_float_tensor(data)
    if isinstance(scales, Tensor):
        scales = scales.numpy(force=True)
    scales = np.atleast_1d(scales)
    _check_options(wavelet, method, scales)

    # PyWavelets ignores the axis of a vector.
    (dim,) = check_axes([axis if x.ndim > 1 else 0], x.ndim)
    if x.shape[dim] == 0:
        raise ValueError(f"the data has no samples along axis {axis}")

    # The times take the data's precision, as in PyWavelets: it decides which entries are picked.
    integral, times = integrate_wavelet(wavelet, precision)
    integral = integral.conj()
    times = times.astype(np.float32 if x.real.dtype == torch.float32 else np.float64)
    if wavelet.complex_cwt:
        x = x.to(torch.promote_types(x.dtype, torch.complex64))

    convolver = _Convolver(x.movedim(dim, -1), keep_nan_local=method == "conv")
    rows = [convolver.convolve(_filter_at_scale(integral, times, scale)) for scale in scales]
    coefficients = torch.stack(rows).movedim(-1, dim) if rows else x.new_empty(0, *x.shape)

    frequencies = scale2frequency(wavelet, scales, precision) / sampling_period
    return converter.to_caller(coefficients), frequencies


def _check_options(wavelet: Any, method: str, scales: Any) -> None:
    if not hasattr(wavelet, "complex_cwt"):
        raise ValueError(f"wavelet {wavelet.name!r} is discrete, and cwt needs a continuous one")
    if method not in ("conv", "fft"):
        raise ValueError(f"method must be 'conv' or 'fft', got {method!r}")
    if not (scales > 0).all():
        raise ValueError(f"scales must be positive, got {scales.min()}")


def _filter_at_scale(integral: Any, times: Any, scale: Any) -> Any:
    """The taps to convolve with: the stretched wavelet's integral over each sample, reversed."""
    duration = times[-1] - times[0]
    spacing = times[1] - times[0]

    # Each sample of the stretched wavelet takes the entry of the table that lies at or before it.
    places = np.arange(scale * duration + 1) / (scale * spacing)
    picked = integral[places[places < len(integral)].astype(int)]
    if len(picked) < 2:
        raise ValueError(f"the scale {scale} is too small: its wavelet is shorter than a sample")
    return -math.sqrt(scale) * np.diff(picked[::-1], prepend=0, append=0)


class _Convolver:
    """Convolves the signals ``[..., size]`` with one filter after another.

    It keeps their spectrum for as long as its length suits the filters.
    """

    def __init__(self, x: Tensor, *, keep_nan_local: bool) -> None:
        self.x = x
        self.fft_length = 0
        self.spectrum: Tensor  # It is computed for the first filter.

        # The FFT refuses an empty batch, and would spread a NaN over its whole signal.
        self.avoids_fft = x.numel() == 0 or (keep_nan_local and not x.isfinite().all())

    def convolve(self, filter_taps: Any) -> Tensor:
        """Return the middle of the convolution with a NumPy vector, in the shape of the signals."""
        taps = torch.from_numpy(filter_taps).to(self.x)
        size = self.x.shape[-1]
        start = (len(taps) - 1) // 2

        if self.avoids_fft:
            lines = torch.nn.functional.pad(self.x.reshape(-1, 1, size), (len(taps) // 2, start))
            return torch.conv1d(lines, taps.flip(0)[None, None]).reshape(self.x.shape)
        return self._full_convolution(taps)[..., start : start + size]

    def _full_convolution(self, taps: Tensor) -> Tensor:
        """Convolve by the FFT. The result is followed by zeros, up to the FFT's length."""
        if self.x.is_complex():
            fft, ifft = torch.fft.fft, torch.fft.ifft
        else:
            fft, ifft = torch.fft.rfft, torch.fft.irfft

        needed = self.x.shape[-1] + len(taps) - 1
        if not needed <= self.fft_length < 2 * needed:
            # A power of two times a factor of at most 8 is a fast length, and wastes at most 25%.
            unit = 2 ** max(needed.bit_length() - 3, 0)
            self.fft_length = math.ceil(needed / unit) * unit
            self.spectrum = fft(self.x, self.fft_length)

        result: Tensor = ifft(self.spectrum * fft(taps, self.fft_length), self.fft_length)
        return result
