"""The steps of the quantiser, which makes a stream lossy.

Quantising replaces a coefficient by a whole number of *steps*. Each channel of each band has its
own step: the user's, divided by the band's *gain*, so that all bands add alike to the error of the
samples. Steps are in the units of `samples.FixedPointMap`, and bands are as in `layout`.

A step is stored as its *code*, a tiny float with 8 bits of mantissa: code k stands for
``(1 + k % 256 / 256) * 2^(k // 256)``.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze
from torchwave.codec.color import Integers, color_gains
from torchwave.codec.fields import Reader, Writer
from torchwave.codec.layout import Layout
from torchwave.functional.multiwavelet.noise import noise_covariances
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.runtime.caching import bounded_cache

_COARSEST_CODE = 256 * 54

# Steps and their codes.


def step_code(step: float) -> int:
    """The code of the largest step that is not above this one."""
    fraction, exponent = math.frexp(step)  # The fraction is at least 1/2, and below 1.
    mantissa = int(512 * fraction) - 256
    return min(256 * (exponent - 1) + mantissa, _COARSEST_CODE)


def write_step_codes(header: Writer, codes: Sequence[Sequence[int]]) -> None:
    """Write the codes ``[bands][channels]``, each as its change from the band before."""
    previous: Sequence[int] = [0] * len(codes[0])
    for band_codes in codes:
        header.signed(*[code - before for before, code in zip(previous, band_codes, strict=True)])
        previous = band_codes


def read_step_codes(header: Reader, bands: int, channels: int) -> list[list[int]]:
    """Read what `write_step_codes` wrote."""
    codes = []
    band_codes = [0] * channels
    for _ in range(bands):
        band_codes = [code + header.signed("step", most=_COARSEST_CODE) for code in band_codes]
        if min(band_codes) < 0 or max(band_codes) > _COARSEST_CODE:
            raise ValueError("its step is out of range")
        codes.append(band_codes)
    return codes


# Quantising a band, given the code of each channel.


def reciprocal_steps(codes: Sequence[int]) -> NDArray[np.float64]:
    """One over each channel's step, in a shape that broadcasts over a band."""
    return 256 / _steps_in_256ths(codes)


def quantise(band: Integers, codes: Sequence[int]) -> Integers:
    """The nearest whole numbers of steps. Details take the dead zone of `model` instead."""
    return np.rint(band * reciprocal_steps(codes)).astype(np.int64)


def dequantise(band: Integers, codes: Sequence[int]) -> None:
    """Multiply numbers of steps by their steps, in place and in integers."""
    band *= _steps_in_256ths(codes)
    band >>= 8


def _steps_in_256ths(codes: Sequence[int]) -> Integers:
    steps = [(256 + code % 256) << (code // 256) for code in codes]
    return np.array(steps).reshape(-1, 1, 1, 1, 1)


# Gains.


def band_gains(layout: Layout) -> list[list[float]]:
    """The norm of the error that decoding makes of an error of 1, ``[bands][channels]``."""
    snapshot = cast(bytes, freeze(FilterBank(layout.bank.synthesis_taps())))
    norms = _synthesis_norms(snapshot, layout.levels)
    norms_by_dim = [_norms_along_dim(layout, size, norms) for size in layout.sizes]

    def gain(level: int, numbers: Sequence[int]) -> float:
        # The transform is separable, so a band's gain is the product of those along its dims.
        pairs = zip(norms_by_dim, numbers, strict=True)
        return math.prod(dim_norms[level][number] for dim_norms, number in pairs)

    approx, *details = band_numbers([layout.bank.bands] * len(layout.dims))
    gains = [gain(layout.levels - 1, approx) if layout.levels else 1.0]
    for level in reversed(range(layout.levels)):
        gains += [gain(level, numbers) for numbers in details]

    channel_gains = color_gains(layout.channels)
    return [[band * channel for channel in channel_gains] for band in gains]


def _norms_along_dim(layout: Layout, size: int, norms: list[list[float]]) -> list[list[float]]:
    """Adapt the ``norms`` of a long signal to a dim of this size."""
    if layout.bank.bands > 2:
        return norms

    # Lifting leaves a single sample as it is. So once the dim has shrunk to that, the norms stay.
    active_levels = len([length for length in layout.input_lengths(size) if length > 1])
    last_norms = norms[active_levels - 1] if active_levels else [1.0, 1.0]
    return norms[:active_levels] + [last_norms] * (layout.levels - active_levels)


@bounded_cache
def _synthesis_norms(snapshot: bytes, levels: int) -> list[list[float]]:
    """The norm of the 1-D signal that one coefficient stands for, ``[levels][bands]``.

    The finest level is first. ``snapshot`` is of a bank that analyses with the synthesis taps. The
    variance of white noise in each of its bands is the square of that norm.
    """
    if levels == 0:
        return []

    variances = noise_covariances(snapshot, None, levels)[..., 0, 0, 0]
    return cast(list[list[float]], np.sqrt(variances).tolist())
