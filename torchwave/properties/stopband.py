"""How well a bank keeps frequencies apart."""

import math

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.catalog.resolve import wavelet as bank_of
from torchwave.runtime.checks import as_real

TRANSITION = 0.5


def stopband_energy(wavelet: WaveletLike, *, transition: float = TRANSITION) -> Tensor:
    """The share of an analysis filter's energy that lies in its stopband, averaged over the bands.

    Band ``b`` of M should pass the frequencies from ``b pi / M`` to ``(b + 1) pi / M``. Its
    stopband begins ``transition`` times that width further out. The integral is exact and has a
    gradient, so it can be a term of any loss. A bank with channels gives one number for each.

    Examples:
        >>> [round(tw.stopband_energy(name).item(), 4) for name in ("haar", "db4")]
        [0.0249, 0.0007]
    """
    transition = as_real("transition", transition, "a number of bands")
    if not 0 <= transition < math.inf:
        raise ValueError(f"transition must be a number of bands, 0 or more; got {transition}")
    taps = bank_of(wavelet).analysis
    bands, length = taps.shape[-2:]
    band, lag = (torch.arange(n, dtype=taps.dtype, device=taps.device) for n in (bands, length))
    spectrum = torch.view_as_real(torch.fft.rfft(taps, 2 * length))
    correlation = torch.fft.irfft(spectrum.square().sum(-1))[..., :length]
    # The energy in the passband is the ideal bandpass filter, applied to the autocorrelation.
    edges = (-transition, 1 + transition)
    low, high = (((band[:, None] + edge) / bands).clamp(0, 1) for edge in edges)
    ideal = (high * torch.sinc(high * lag) - low * torch.sinc(low * lag)) * (1 + lag.sign())
    passed: Tensor = (correlation * ideal).sum(-1) / correlation[..., 0]
    return 1 - passed.mean(-1)
