"""The statistics that choose a threshold, each under the name that `denoise` knows it by.

A band is given as ``[..., coefficients]``, in units of its noise, whose standard deviation is
therefore 1. Thresholds are in the same units. The *risk* of a threshold is the expected squared
error of the coefficients after they are shrunk.
"""

import functools
import math

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze_detached
from torchwave.functional.discrete.dwt import dwt
from torchwave.runtime.tracing import untraced

# The width of a coefficient's neighbourhood along each dim, in a decimated band.
_WINDOW = 7

# In an undecimated band the neighbourhood widens with each dilation, up to this many.
_MOST_DILATIONS = 5


def universal(count: int) -> float:
    """The threshold that the largest of ``count`` samples of pure noise is unlikely to exceed."""
    return math.sqrt(2 * math.log(count))


def sure(band: Tensor) -> Tensor:
    """The soft threshold ``[..., 1]`` that minimises Stein's unbiased risk estimate (SURE).

    The estimate is unreliable for a band that is nearly all noise, which gets its `universal`
    threshold instead (Donoho and Johnstone 1995).
    """
    count = band.shape[-1]
    ceiling = universal(count)

    # The estimate rises between one magnitude and the next, so its least value is at 0 or at one
    # of the magnitudes. The candidate at index k clears k coefficients.
    candidates = torch.nn.functional.pad(band.abs().sort().values, (1, 0))
    cleared = torch.arange(count + 1, device=band.device)
    squares = candidates.detach().square()
    cleared_energy = squares.cumsum(-1)

    # The estimate has one more term, `count`, which is the same for all candidates.
    risks = cleared_energy + (count - cleared) * squares - 2 * cleared
    best = risks.masked_fill(candidates > ceiling, math.inf).argmin(-1, keepdim=True)

    total_energy = cleared_energy[..., -1:]
    is_sparse = total_energy <= count + math.log2(count) ** 1.5 * math.sqrt(count)
    return candidates.gather(-1, best).masked_fill(is_sparse, ceiling)


def bayes(band: Tensor) -> Tensor:
    """The soft threshold ``[..., 1]`` of BayesShrink (Chang, Yu and Vetterli 2000).

    It is the noise's variance over the signal's standard deviation, so a band with a strong signal
    is shrunk little. A band with no more energy than its noise is cleared.
    """
    energy: Tensor = torch.linalg.vector_norm(band, dim=-1, keepdim=True).square()
    signal_variance = energy / band.shape[-1] - 1
    only_noise = signal_variance <= 0

    # The mask comes before the root too, which would otherwise put NaN into the gradient.
    threshold = signal_variance.masked_fill(only_noise, 1).rsqrt()
    return threshold.masked_fill(only_noise, torch.finfo(band.dtype).max)


def local(dim_count: int) -> float:
    """The threshold for the root of a `local_energy` over so many dims.

    Pure noise has a mean square of 1. A window of n coefficients measures that with a standard
    deviation of ``sqrt(2 / n)``, and the threshold allows for about two of those.
    """
    return math.sqrt(1 + 2.8 * _WINDOW ** (-dim_count / 2))


def local_energy(band: Tensor, dims: tuple[int, ...], dilations: int) -> Tensor:
    """The mean square around each coefficient (Mihcak, Kozintsev, Ramchandran and Moulin 1999).

    Here ``band`` has its own shape, as the result does, and the window wraps around along ``dims``.
    It is wider after ``dilations`` of an undecimated transform, whose neighbours are more alike.
    """
    widening = 2 ** min(dilations, _MOST_DILATIONS) - 1
    window = _moving_average(_WINDOW + 2 * widening)
    return dwt(band * band, window, level=1, dim=dims, mode="periodization").approx


@functools.cache
def _moving_average(length: int) -> bytes:
    """A bank of one constant filter with stride 1, for which `dwt` is a moving average."""
    with untraced():
        return freeze_detached(FilterBank([[1 / length] * length], stride=1))
