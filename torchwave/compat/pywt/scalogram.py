"""The continuous transform as PyWavelets samples it.

Its filter at a scale is the difference of neighbours picked from a table of the wavelet's integral.
So large scales are jagged, as those of `torchwave.cwt` are not.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Exchange, checked_axes
from torchwave.compat.pywt.continuous import any_wavelet, integrate_wavelet, scale2frequency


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
    """The coefficients, with the scales along a new first axis; and each scale's frequency.

    Examples:
        >>> from torchwave.compat import pywt
        >>> w, frequencies = pywt.cwt(torch.randn(3, 100), [2, 4], "mexh")
        >>> w.shape, frequencies
        (torch.Size([2, 3, 100]), array([0.125 , 0.0625]))
    """
    exchange, wavelet = Exchange(data), any_wavelet(wavelet)
    x = exchange.enter(data)
    scales = np.atleast_1d(scales.numpy(force=True) if isinstance(scales, Tensor) else scales)
    if not hasattr(wavelet, "complex_cwt"):
        raise ValueError(f"wavelet {wavelet.name!r} is discrete, and cwt needs a continuous one")
    if method not in ("conv", "fft"):
        raise ValueError(f"method must be 'conv' or 'fft', got {method!r}")
    if not (scales > 0).all():
        raise ValueError(f"scales must be positive, got {scales.min()}")
    (dim,) = checked_axes([axis if x.ndim > 1 else 0], x.ndim)
    if x.shape[dim] == 0:
        raise ValueError(f"the data has no samples along axis {axis}")
    integral, times = integrate_wavelet(wavelet, precision)
    times = times.astype(np.float32 if x.real.dtype == torch.float32 else np.float64)
    x = x.to(torch.promote_types(x.dtype, torch.complex64)) if wavelet.complex_cwt else x
    lines = _Lines(x.movedim(dim, -1), method == "conv")
    rows = [lines.filtered(_filter(integral.conj(), times, scale)) for scale in scales]
    w = torch.stack(rows).movedim(-1, dim) if rows else x.new_empty(0, *x.shape)
    return exchange.leave(w), scale2frequency(wavelet, scales, precision) / sampling_period


def _filter(integral: Any, times: Any, scale: Any) -> Any:
    places = np.arange(scale * (times[-1] - times[0]) + 1) / (scale * (times[1] - times[0]))
    picked = integral[places[places < len(integral)].astype(int)]
    if len(picked) < 2:
        raise ValueError(f"the scale {scale} is too small: its wavelet is shorter than a sample")
    return -math.sqrt(scale) * np.diff(picked[::-1], prepend=0, append=0)


class _Lines:
    """Signals to convolve. The FFT serves, unless it would spread a NaN that is to stay local."""

    def __init__(self, x: Tensor, local: bool) -> None:
        self.x, self.length, self.spectrum = x, 0, x
        self.direct = x.numel() == 0 or (local and not x.isfinite().all())

    def filtered(self, numbers: Any) -> Tensor:
        """The middle of the convolution, with the size of the signal."""
        x, taps, size = self.x, torch.from_numpy(numbers).to(self.x), self.x.shape[-1]
        start = (len(taps) - 1) // 2
        if self.direct:
            lines = torch.nn.functional.pad(x.reshape(-1, 1, size), (len(taps) // 2, start))
            return torch.conv1d(lines, taps.flip(0)[None, None]).reshape(x.shape)
        fft, ifft = _COMPLEX if x.is_complex() else _REAL
        needed = size + len(taps) - 1
        if not needed <= self.length < 2 * needed:
            unit = 2 ** max(needed.bit_length() - 3, 0)
            self.length = -(-needed // unit) * unit
            self.spectrum = fft(x, self.length)
        y: Tensor = ifft(self.spectrum * fft(taps, self.length), self.length)
        return y[..., start : start + size]


_COMPLEX, _REAL = (torch.fft.fft, torch.fft.ifft), (torch.fft.rfft, torch.fft.irfft)
