"""How strong white noise is: in a signal, and in each band of its transform.

A band's *gain* is the factor by which the transform scales the noise's standard deviation on the
way to that band. It is 1 for an orthogonal bank, and differs from band to band for any other.
"""

import math
from typing import Any

from torch import Tensor

from torchwave.banks.polyphase import Array
from torchwave.denoising.options import Options
from torchwave.functional.multiwavelet.noise import estimate_noise_std, noise_covariances
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.tracing import untraced

# A number; or, if the bank differs by channel, a tensor that broadcasts to the band.
Gain = float | Tensor

# The median of so many coefficients gives the noise to within about 1%.
_ENOUGH_COEFFICIENTS = 2**14


def estimate_sigma(x: Tensor, options: Options) -> Tensor:
    """Estimate the standard deviation of each signal's noise, with size 1 along its dims.

    It is read from the finest band that is highpass along every dim, which holds the least signal.
    """
    # An undecimated band has more coefficients, which steadies the estimate for a small signal.
    is_large = options.signal_size(x) > 4 * _ENOUGH_COEFFICIENTS
    coefficients = options.decompose(x, 1, decimated=options.transform != "swt" or is_large)
    finest = coefficients.details[0][-1]

    step = max(options.signal_size(finest) // _ENOUGH_COEFFICIENTS, 1)
    band_sigma = options.per_signal(lambda rows: estimate_noise_std(rows[..., ::step]), finest)
    return band_sigma / detail_gains(1, x, options)[0][-1]


def detail_gains(levels: int, like: Tensor, options: Options) -> list[list[Gain]]:
    """The gain of each detail band, listed as `Coefficients.details` lists the bands.

    Gains that are tensors have the type and the device of ``like``.
    """
    by_band: list[Any] = []
    for gains in _gains_by_band(tuple(options.fixed_sources), levels):
        if len(gains[0]) == 1:
            by_band.append([gain for (gain,) in gains])
        else:
            dims_after_channels = [1] * (-options.channel_dim - 1)
            by_band.append(like.new_tensor(gains).reshape(levels, -1, *dims_after_channels))

    return [[gains[level] for gains in by_band] for level in range(levels)]


@constant_cache
def _gains_by_band(sources: tuple[str | bytes, ...], levels: int) -> tuple[Any, ...]:
    """The gains of the detail bands as nested tuples, ``[bands][levels][channels]``."""
    along_dims = [_noise_gains(source, levels) for source in sources]
    band_counts = [gains.shape[1] for gains in along_dims]

    by_band = []
    for numbers in band_numbers(band_counts)[1:]:
        # A band is filtered along one dim after another, so the gains along the dims multiply.
        factors = [gains[:, number] for gains, number in zip(along_dims, numbers, strict=True)]
        product: Any = math.prod(factors)
        by_band.append(as_tuples(product.tolist()))
    return tuple(by_band)


def _noise_gains(source: str | bytes, levels: int) -> Array:
    """The factor by which each band along one dim scales noise, ``[levels, bands, channels]``."""
    with untraced():
        variances = noise_covariances(source, None, levels)[..., 0, 0]
        # Bands are divided by their gains, so that of a filter of zeros must not be 0.
        return (variances**0.5).clip(1e-30)
