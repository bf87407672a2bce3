"""How well a bank keeps frequencies apart.

Each band has a range of frequencies that it should pass, its *passband*. Beyond a *transition* on
either side lies its *stopband*, which it should block.
"""

import math

import torch
from torch import Tensor

from torchwave.catalog import resolve
from torchwave.catalog.resolve import WaveletLike
from torchwave.runtime.checks import as_real

DEFAULT_TRANSITION = 0.5  # The default width of the transition, as a share of the passband's.


def stopband_energy(wavelet: WaveletLike, *, transition: float = DEFAULT_TRANSITION) -> Tensor:
    """Measure how much of the filters' energy lies at frequencies that they should block.

    Band ``b`` of M should pass the frequencies from ``b pi / M`` to ``(b + 1) pi / M``. The
    integral over the others is exact and has a gradient, so it can be a term of any loss.

    Args:
        wavelet: A name, a `FilterBank` or a learnable bank. Its analysis taps are measured.
        transition: How far outside the passband the stopband begins, in widths of the passband.

    Returns:
        The share of each filter's energy that lies in its stopband, averaged over the bands. It is
        a tensor of no dims, or ``[channels]`` for a bank with channels.

    Raises:
        ValueError: If ``transition`` is negative or not finite.

    Examples:
        >>> [round(tw.stopband_energy(name).item(), 4) for name in ("haar", "db4")]
        [0.0249, 0.0007]
    """
    width = as_real("transition", transition, "a number of bands")
    if not 0 <= width < math.inf:
        raise ValueError(f"transition must be a number of bands, 0 or more; got {transition}")
    taps = resolve.wavelet(wavelet).analysis

    # A filter's energy in a range of frequencies is the product of its autocorrelation with the
    # ideal filter of that range. Its whole energy is the autocorrelation at lag 0.
    autocorrelation = _autocorrelation(taps)
    ideal = _ideal_bandpasses(taps, width)
    passed: Tensor = (autocorrelation * ideal).sum(-1) / autocorrelation[..., 0]
    return 1 - passed.mean(-1)


def _autocorrelation(taps: Tensor) -> Tensor:
    """The product of each filter with its own shifts, at the lags 0 to ``length - 1``."""
    length = taps.shape[-1]
    spectrum = torch.view_as_real(torch.fft.rfft(taps, 2 * length))
    autocorrelation: Tensor = torch.fft.irfft(spectrum.square().sum(-1))
    return autocorrelation[..., :length]


def _ideal_bandpasses(taps: Tensor, transition: float) -> Tensor:
    """The filters ``[bands, lags]`` that pass exactly what lies outside each band's stopband."""
    bands, length = taps.shape[-2:]
    band = torch.arange(bands, dtype=taps.dtype, device=taps.device)[:, None]
    lag = torch.arange(length, dtype=taps.dtype, device=taps.device)

    # The edges are in units of pi. A bandpass is the difference of two lowpass filters.
    low = ((band - transition) / bands).clamp(0, 1)
    high = ((band + (1 + transition)) / bands).clamp(0, 1)
    ideal = high * torch.sinc(high * lag) - low * torch.sinc(low * lag)

    # Every lag but 0 counts twice, as it stands for its negative too.
    return ideal * (1 + lag.sign())
