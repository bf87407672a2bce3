"""The signals that a denoiser learns from and is judged on, in units of their noise."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.denoising.noise_units import check_color_dim, default_dims, mix_colors
from torchwave.fitting.crops import even_crop, random_crops
from torchwave.functional.arguments import Dims, negative_dims
from torchwave.learning.sample import Sample, take_sample
from torchwave.numerics.integers import divide_up
from torchwave.runtime.distributed import Ranks

# The noise must be so many times the rounding of the largest sample, or it is no longer noise.
_LEAST_NOISE = 16
_MOST_NOISE = 1e4  # As a multiple of the largest sample.

# Signals of up to this many times their noise are trained in float32, which is quicker.
_LARGEST_IN_FLOAT32 = 1e4

# In units of the noise's energy. It keeps the score of a constant signal finite.
_LEAST_ENERGY = 1e-12

_MOST_SIGNALS = 512  # In a trial. `denoise` takes them one at a time in a packet transform.
_MOST_REPEATS = 8  # Of one sample in a trial.


class Trial(NamedTuple):
    """Signals ``[count, *sizes]`` with fixed noise, on which denoisers are compared."""

    clean: Tensor
    noisy: Tensor
    ranks: Ranks

    def error(self, method: Callable[[Tensor], Tensor]) -> float:
        """The mean squared error that ``method`` leaves, over all ranks. The noise's own is 1."""
        with torch.no_grad():
            return self._mean_square(method(self.noisy) - self.clean)

    def score(self, method: Callable[[Tensor], Tensor]) -> float:
        """The signal-to-noise ratio in dB after ``method``."""
        energy = max(self._mean_square(self.clean), _LEAST_ENERGY)
        return 10 * math.log10(energy / max(self.error(method), _LEAST_ENERGY))

    def first(self, count: int) -> "Trial":
        """The trial of no more than so many of the signals."""
        return Trial(self.clean[:count], self.noisy[:count], self.ranks)

    def _mean_square(self, x: Tensor) -> float:
        totals = [x.square().sum().item(), x.numel()]
        total, count = self.ranks.sum(torch.tensor(totals, dtype=torch.float64, device="cpu"))
        return float(total / count)


def sample_in_noise_units(
    clean: Any, *, sigma: float, dim: Dims | None, color_dim: int | None, seed: int | None
) -> Sample:
    """Read and check the data, and hold a part of it out.

    Each tile of the result is one real signal of mean 0, divided by ``sigma``, with no dim of
    channels. Its ``channel_dim`` is the negative ``color_dim``.
    """
    color_dims: list[int] = []

    def choose_dims(ndim: int) -> Dims:
        # The first dim of a dataset's or a loader's batch counts its items.
        item_ndim = ndim if isinstance(clean, Tensor) else ndim - 1
        dims = negative_dims(default_dims(item_ndim) if dim is None else dim, ndim)
        color_dims.extend(check_color_dim(color_dim, dims, ndim))
        return dims

    sample = take_sample("clean", clean, dim=choose_dims, channel_dim=color_dim, seed=seed)
    noise = sigma / sample.scale
    dtype = _training_type(sample, sigma)

    def convert(tiles: Tensor) -> Tensor:
        if tiles.is_complex():
            tiles = torch.stack([tiles.real, tiles.imag], 1).flatten(0, 1)
        if tiles.shape[1] > 1:
            tiles = mix_colors(tiles, (1,), dct_kind=2)
        tiles = tiles.flatten(0, 1)

        centred = tiles - tiles.mean(sample.tile_dims, keepdim=True)
        return (centred / noise).to(dtype)

    return dataclasses.replace(
        sample,
        training=convert(sample.training),
        held_out=convert(sample.held_out),
        whole=sample.whole.new_empty(0),  # Unused here, they would only double the memory.
        channel_dim=color_dims[0] if color_dims else None,
    )


def draw_trial(sample: Sample, tiles: Tensor, *, samples: int, crop: int) -> Trial:
    """Draw about so many ``samples`` from the tiles, in crops of at most ``crop``, and add noise.

    If there are few tiles, each is taken several times, with other noise.
    """
    sizes = even_crop(tiles.shape[1:], crop)
    count = min(divide_up(samples, math.prod(sizes)), _MOST_SIGNALS)
    count = min(count, _MOST_REPEATS * divide_up(tiles.numel(), math.prod(sizes)))

    order = torch.randperm(len(tiles), generator=sample.generator, device="cpu")
    chosen = order.repeat(divide_up(count, len(tiles)))[:count]
    clean = random_crops(tiles[chosen.to(tiles.device)], sample.tile_dims, sizes, sample.generator)
    return Trial(clean, clean + white_noise(clean.shape, clean, sample.generator), sample.ranks)


def white_noise(shape: Any, like: Tensor, generator: torch.Generator) -> Tensor:
    """Noise of standard deviation 1, which has the same values on any device."""
    return torch.randn(shape, generator=generator, dtype=torch.float32, device="cpu").to(like)


def _training_type(sample: Sample, sigma: float) -> torch.dtype:
    """The type to train in, provided that noise of this size suits the data."""
    dtype = sample.training.real.dtype
    # The scale is a power of two just above the largest sample.
    least_sigma = _LEAST_NOISE * torch.finfo(dtype).eps * sample.scale
    if sigma < least_sigma:
        raise ValueError(
            f"sigma={sigma:g} would be lost in the rounding of clean, whose {dtype} values reach "
            f"about {sample.scale:.1g}; it must be at least {least_sigma:.2g}"
        )
    if sigma > _MOST_NOISE * sample.scale:
        raise ValueError(
            f"sigma={sigma:g} would drown clean, whose values reach only about {sample.scale:.1g}; "
            "it must be in the units of clean"
        )
    return torch.float32 if sample.scale <= _LARGEST_IN_FLOAT32 * sigma else dtype
