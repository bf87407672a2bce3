"""Continuous wavelets as filters, on the bins of an FFT.

A *bin* is one frequency of an FFT, and a filter's *response* is the factor by which it multiplies
each bin. Below, ``W`` is the wavelet's spectrum, ``s`` a scale and ``f`` the frequency of a bin.
Responses are computed in the widest type of the device, and then rounded to that of the signal.
"""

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

LARGEST_CACHED_RESPONSE = 2**19  # The number of scales, times the length of the FFT.


class Bins(NamedTuple):
    """The FFT by which a periodic signal is filtered: all that a response must know of it."""

    period: int  # The number of samples after which the wavelets wrap around.
    length: int  # The number of samples in the FFT, which is at least the period.
    one_sided: bool  # Whether signal and wavelet are real, so that negative bins are left out.
    dtype: torch.dtype  # The type of the signal.
    device: torch.device

    @property
    def in_period(self) -> int:
        """The number of bins in an FFT of one period."""
        return self.period // 2 + 1 if self.one_sided else self.period

    def fft(self, x: Tensor) -> Tensor:
        """From samples ``[..., length]`` to a spectrum ``[..., bins]``."""
        spectrum: Tensor = torch.fft.rfft(x) if self.one_sided else torch.fft.fft(x)
        return spectrum

    def ifft(self, z: Tensor) -> Tensor:
        """From a spectrum ``[..., bins]`` to samples ``[..., length]``."""
        x: Tensor = torch.fft.irfft(z, self.length) if self.one_sided else torch.fft.ifft(z)
        return x


def _cache_if_small(
    function: Callable[[Family, Scales, Bins], T],
) -> Callable[[Family, Scales, Bins], T]:
    """Keep the responses, unless they are large or their scales are a tensor."""
    cached = eager_cache(function)

    @functools.wraps(function)
    def call(family: Family, scales: Scales, bins: Bins) -> T:
        if isinstance(scales, Tensor) or len(scales) * bins.length > LARGEST_CACHED_RESPONSE:
            return function(family, scales, bins)
        return cached(family, scales, bins)

    return call


@_cache_if_small
def analysis_response(family: Family, scales: Scales, bins: Bins) -> Tensor:
    """The filters of the forward transform, ``sqrt(s) conj(W(s f))``, as ``[scales, bins]``."""
    scale_column = _as_column(scales, bins.device)
    amplitudes = family.amplitude(scale_column * _frequencies(family, scales, bins))

    # The amplitude is real, so conjugating the spectrum only reverses its quarter turns.
    response = _as_response(amplitudes * scale_column.sqrt(), -family.quarter_turns, bins)
    if bins.length == bins.period:
        return response

    # For a longer FFT, one period of each filter is padded with zeros in time.
    taps = bins._replace(length=bins.period).ifft(response)
    return bins.fft(torch.nn.functional.pad(taps, (0, bins.length - bins.period)))


@_cache_if_small
def synthesis_response(family: Family, scales: Scales, bins: Bins) -> tuple[Tensor, Tensor]:
    """The filters of the inverse, and the gain of a round trip. The FFT must be of one period.

    Returns:
        The filters ``W(s f) / sqrt(s)``, as ``[scales, bins]``. And the *power* ``[bins]``: their
        product with the filters of the forward transform, summed over these scales.
    """
    scale_column = _as_column(scales, bins.device)
    amplitudes = family.amplitude(scale_column * _frequencies(family, scales, bins))

    power = _pad_to_all_bins(amplitudes.square().sum(0), bins)
    response = _as_response(amplitudes / scale_column.sqrt(), family.quarter_turns, bins)
    return response, power


def equaliser(family: Family, power: Tensor, bins: Bins, *, is_real: bool, cutoff: float) -> Tensor:
    """The filter ``[bins]`` that divides out the ``power`` of all scales, to end the inverse.

    It is zero for the mean, and wherever the power is at most ``cutoff`` times the peak power of
    one scale. ``is_real`` says whether the signal to be recovered is real.
    """
    if is_real and not bins.one_sided:
        # In a real signal, the frequencies f and -f are one unknown, which both bins measure.
        power_at_negative = power.flip(0).roll(1)
        power = (power + power_at_negative) / 2

    peak_power = family.amplitude(power.new_full((), family.peak)).square()
    is_above_cutoff = power > cutoff * peak_power
    is_oscillating = torch.arange(power.shape[0], device=bins.device) > 0
    is_kept = is_above_cutoff & is_oscillating

    # A dropped bin gets 0 / 1, so that neither its value nor its gradient can be infinite.
    gain = is_kept.to(power.dtype) / power.where(is_kept, 1)
    return _as_response(gain, quarter_turns=0, bins=bins)


def _as_column(scales: Scales, device: torch.device) -> Tensor:
    """The scales as ``[scales, 1]``, in the widest type of the device."""
    if isinstance(scales, Tensor):
        return scales.to(device, widest_float(device))[:, None]
    return torch.tensor(scales, dtype=widest_float(device), device=device)[:, None]


def _frequencies(family: Family, scales: Scales, bins: Bins) -> Tensor:
    """The frequencies of the bins that any of these scales reaches, in cycles per sample.

    They are in the order of an FFT: zero, the positive ones, and then any negative ones.
    """
    count = _count_reached_bins(family, scales, bins)
    cycles = torch.arange(count, dtype=widest_float(bins.device), device=bins.device)

    if not bins.one_sided:
        # The Nyquist frequency counts as positive, or an analytic wavelet would lose it.
        cycles = torch.where(cycles > count // 2, cycles - count, cycles)

    if not family.is_complex and family.quarter_turns % 2 == 1:
        # A real, odd wavelet does lose it: the derivative of cos(pi t) is zero at every sample.
        # So that bin is given the frequency zero, at which such a wavelet has no amplitude.
        cycles = torch.where(cycles == bins.period / 2, 0, cycles)

    return cycles / bins.period


def _count_reached_bins(family: Family, scales: Scales, bins: Bins) -> int:
    """How many bins need an amplitude. Large scales reach only the few bins around zero."""
    if isinstance(scales, Tensor) or is_tracing():
        return bins.in_period

    highest_frequency = min(family.highest / min(scales), 1)
    last_bin = math.floor(highest_frequency * bins.period) + 1
    reached = last_bin + 1 if bins.one_sided else 2 * last_bin + 1
    return min(bins.in_period, reached)


def _pad_to_all_bins(values: Tensor, bins: Bins) -> Tensor:
    """Put zeros on the bins that `_frequencies` left out, after its positive ones."""
    count = int(values.shape[-1])
    missing = bins.in_period - count
    if missing == 0:
        return values

    first_negative = count if bins.one_sided else count // 2 + 1
    zeros = values.new_zeros(()).expand(*values.shape[:-1], missing)
    return torch.cat([values[..., :first_negative], zeros, values[..., first_negative:]], -1)


def _as_response(values: Tensor, quarter_turns: int, bins: Bins) -> Tensor:
    """Turn real values into ``1j ** quarter_turns * values``, on all the bins of a period."""
    is_double = bins.dtype in (torch.float64, torch.complex128)
    values = values.double() if is_double else values.float()

    # Two quarter turns are a change of sign, and one more makes the values imaginary.
    if quarter_turns % 4 >= 2:
        values = -values
    zeros = torch.zeros_like(values)
    if quarter_turns % 2 == 1:
        response = torch.complex(zeros, values)
    else:
        response = torch.complex(values, zeros)

    return _pad_to_all_bins(response, bins)
