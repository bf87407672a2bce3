"""Continuous wavelets as filters, on the bins of an FFT."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from torchwave.catalog.continuous_families import Family
from torchwave.functional.continuous.scales import Scales
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import is_tracing

T = TypeVar("T")

KEPT_TABLES, LARGEST_KEPT_TABLE = 16, 2**19  # The latter counts scales times samples.


class Bins(NamedTuple):
    """An FFT of ``length`` samples, by which to filter a signal that repeats after ``period``."""

    period: int
    length: int
    one_sided: bool  # The signal and the wavelet are both real.
    dtype: torch.dtype  # The signal's.
    device: torch.device

    def fft(self, x: Tensor) -> Tensor:
        spectrum: Tensor = torch.fft.rfft(x) if self.one_sided else torch.fft.fft(x)
        return spectrum

    def ifft(self, z: Tensor) -> Tensor:
        x: Tensor = torch.fft.irfft(z, self.length) if self.one_sided else torch.fft.ifft(z)
        return x


def _kept(function: Callable[[Family, Scales, Bins], T]) -> Callable[[Family, Scales, Bins], T]:
    """Remember the last few results, for fixed scales and unless they are large."""
    remembered = eager_cache(KEPT_TABLES)(function)

    @functools.wraps(function)
    def call(family: Family, scales: Scales, bins: Bins) -> T:
        if isinstance(scales, Tensor) or len(scales) * bins.length > LARGEST_KEPT_TABLE:
            return function(family, scales, bins)
        return remembered(family, scales, bins)

    return call


@_kept
def analysis_response(family: Family, scales: Scales, bins: Bins) -> Tensor:
    """``[scales, bins]``: ``sqrt(s) conj(W(s f))``, where ``W`` is the wavelet's spectrum."""
    s, amplitudes = _amplitudes(family, scales, bins)
    response = _on_all_bins(amplitudes * s.sqrt(), -family.quarter_turns, bins)
    if bins.length == bins.period:
        return response
    taps = bins._replace(length=bins.period).ifft(response)
    return bins.fft(torch.nn.functional.pad(taps, (0, bins.length - bins.period)))


@_kept
def synthesis_response(family: Family, scales: Scales, bins: Bins) -> tuple[Tensor, Tensor]:
    """``W(s f) / sqrt(s)``, and the power that it and the analysis pass over all these scales."""
    s, amplitudes = _amplitudes(family, scales, bins)
    power = _spread(amplitudes.square().sum(0), bins)
    return _on_all_bins(amplitudes / s.sqrt(), family.quarter_turns, bins), power


def equaliser(family: Family, power: Tensor, bins: Bins, real: bool, cutoff: float) -> Tensor:
    """The reciprocal of the power; but zero for the mean, and where the power is too small."""
    if real and not bins.one_sided:  # The signal's frequencies f and -f are one unknown.
        power = (power + power.flip(0).roll(1)) / 2
    least = cutoff * family.amplitude(power.new_full((), family.peak)).square()
    covered = (power > least) & (torch.arange(power.shape[0], device=bins.device) > 0)
    return _on_all_bins(covered / power.where(covered, 1), 0, bins)


def _amplitudes(family: Family, scales: Scales, bins: Bins) -> tuple[Tensor, Tensor]:
    """The scales as a column, and their amplitudes on the bins that any of them reaches."""
    period, wide, device = bins.period, widest_float(bins.device), bins.device
    count = period // 2 + 1 if bins.one_sided else period
    if isinstance(scales, Tensor):
        s = scales.to(device, wide)[:, None]
    else:
        s = torch.tensor(scales, dtype=wide, device=device)[:, None]
        if not is_tracing():
            last = math.floor(min(family.highest / min(scales), 1) * period) + 1
            count = min(count, last + 1 if bins.one_sided else 2 * last + 1)
    k = torch.arange(count, dtype=wide, device=device)
    if not bins.one_sided:
        # The Nyquist frequency counts as positive, or an analytic wavelet would lose it.
        k = torch.where(k > count // 2, k - count, k)
    if not family.is_complex and family.quarter_turns % 2:
        # A real, odd wavelet does lose it: the derivative of cos(pi t) is zero at every sample.
        k = torch.where(k == period / 2, 0, k)
    return s, family.amplitude(s * (k / period))


def _spread(x: Tensor, bins: Bins) -> Tensor:
    """Values on the bins that `_amplitudes` chose, with zeros on the others."""
    count = int(x.shape[-1])
    missing = (bins.period // 2 + 1 if bins.one_sided else bins.period) - count
    if missing == 0:
        return x
    positive = count if bins.one_sided else count // 2 + 1
    zeros = x.new_zeros(()).expand(*x.shape[:-1], missing)
    return torch.cat([x[..., :positive], zeros, x[..., positive:]], -1)


def _on_all_bins(x: Tensor, quarter_turns: int, bins: Bins) -> Tensor:
    """``1j ** quarter_turns * x``, in the precision of the signal."""
    x = x.double() if bins.dtype in (torch.float64, torch.complex128) else x.float()
    x, zeros = -x if quarter_turns % 4 > 1 else x, torch.zeros_like(x)
    return _spread(torch.complex(zeros, x) if quarter_turns % 2 else torch.complex(x, zeros), bins)
