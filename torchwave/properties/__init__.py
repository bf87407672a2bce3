"""Measuring a bank: its defects, moments and frame bounds, its smoothness and its functions.

A ``bank`` is anything that a ``wavelet`` argument takes, and ``side`` chooses between its analysis
and synthesis taps. With a bank per channel, a tensor gets a first dim of channels, and a number is
that of the worst channel.

Many measures concern the functions behind the taps. Applied level after level, the lowpass tends to
one shape, the *scaling function* ``phi``. That function solves the *two-scale equation*
``phi(t) = sqrt(M) sum_k lowpass[k] phi(M t - k)``, where M is the stride. With a detail filter in
place of the lowpass, the same sum gives a *wavelet*. A deep transform builds a signal from shifted
and stretched copies of these functions, so their smoothness shows in whatever it reconstructs.
"""

from torchwave.properties.defects import orthogonality_defect, reconstruction_defect
from torchwave.properties.frames import frame_bounds
from torchwave.properties.functions import cascade, exact_values
from torchwave.properties.moments import continuous_moments, discrete_moments, vanishing_moments
from torchwave.properties.smoothness import holder, sobolev
from torchwave.properties.spectra import fourier_transform, frequency_response
from torchwave.properties.stability import cohen, lawton

__all__ = [
    "cascade",
    "cohen",
    "continuous_moments",
    "discrete_moments",
    "exact_values",
    "fourier_transform",
    "frame_bounds",
    "frequency_response",
    "holder",
    "lawton",
    "orthogonality_defect",
    "reconstruction_defect",
    "sobolev",
    "vanishing_moments",
]
