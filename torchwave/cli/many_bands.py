"""Denoising with a level of many bands, as a learned transform may have.

By default `torchwave.denoise` averages over all shifts, for which each band is as large as the
signal. With hundreds of bands that would fill the memory, and so a few shifts stand in for all.
"""

from typing import Any

import torch
from torch import Tensor

from torchwave.denoising.denoise import denoise
from torchwave.denoising.noise_level import detail_gains
from torchwave.denoising.options import check_options
from torchwave.engine.boundary import pad_signal
from torchwave.functional.multiwavelet.noise import estimate_noise_std
from torchwave.nn import LearnedTransform

MOST_UNDECIMATED_BANDS = 16  # In one level, over all its dims.

_SHIFTS = 8
_ONE_BAND_IN = 8  # So many of the finest level's bands, the highest, tell the noise.


def denoise_at_some_shifts(noisy: Tensor, settings: dict[str, Any], blocks: list[int]) -> Tensor:
    """The mean of a few decimated results, with shifts that spread over a block along each dim.

    ``settings`` are the arguments of `denoise`.
    """
    if settings["sigma"] is None:
        settings = {**settings, "sigma": _estimate_sigma(noisy, settings)}

    total = torch.zeros_like(noisy)
    for turn in range(_SHIFTS):
        # Each dim takes its shifts in another order, which keeps them off the block's diagonal.
        shifts = {
            dim: turn * (2 * index + 1) % _SHIFTS * block // _SHIFTS
            for index, (dim, block) in enumerate(zip(settings["dim"], blocks, strict=True))
        }

        x = noisy
        for dim, shift in shifts.items():
            x = pad_signal(x, dim, shift, 0, "symmetric")
        x = denoise(x, transform="dwt", **settings)
        for dim, shift in shifts.items():
            x = x.narrow(dim, shift, noisy.shape[dim])
        total += x / _SHIFTS
    return total


def _estimate_sigma(noisy: Tensor, settings: dict[str, Any]) -> Tensor:
    """The noise of each signal. The last band alone would have too few coefficients to tell it."""
    filters = settings["wavelet"]
    options = check_options(
        noisy.ndim,
        settings["dim"],
        wavelet=filters.wavelet if isinstance(filters, LearnedTransform) else filters,
        threshold=None,
        rule=None,
        transform="dwt",
        mode="periodization",
        channel_dim=1,
    )
    (bands,) = options.decompose(noisy, 1, decimated=True).details
    (gains,) = detail_gains(1, noisy, options)

    scaled = [band / gain for band, gain in zip(bands, gains, strict=True)]
    highest = torch.cat(scaled[-max(len(scaled) // _ONE_BAND_IN, 1) :], -1)
    sigma = options.per_signal(estimate_noise_std, highest)

    color_dim = settings["color_dim"]
    return sigma if color_dim is None else sigma.mean(color_dim, keepdim=True)
