"""Transforms that change only an image's values: it keeps its size, its type and its class."""

import abc
import copy
import math
from typing import Any

import PIL.Image
import torch
from torch import Tensor

from torchwave.catalog.level_sources import all_entries, entries_of
from torchwave.catalog.per_level import PerLevel, fixed_dim_source
from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.denoising.denoise import denoise
from torchwave.functional.arguments import per_dim
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.nn.learned.transform import LearnedTransform
from torchwave.pixels import color_count, from_unit, to_pillow, to_unit
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real_between
from torchwave.vision.samples import WaveletTransform, is_image, pixels_of, wrap_like

_IMAGE_DIMS = (-2, -1)
_CHANNEL_DIM = -3


class _Filter(WaveletTransform, abc.ABC):
    """A transform that runs `_filter` on each image of a sample, as floats in which white is 1."""

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        """Filter one item of a sample, if it is an image."""
        if not is_image(inpt) or params.get("skipped"):
            return inpt

        x = pixels_of(inpt)
        if not isinstance(inpt, PIL.Image.Image):
            return wrap_like(self._filter_in_own_type(x, params), inpt)

        # Only of a PIL image is it known that a second or fourth channel is an alpha.
        color, alpha = x.tensor_split([color_count(x)])
        return to_pillow(torch.cat([self._filter_in_own_type(color, params), alpha]))

    def _filter_in_own_type(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        return from_unit(self._filter(to_unit(x), params), x.dtype)

    @abc.abstractmethod
    def _filter(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        """Filter floats ``[..., channels, height, width]``, given what ``make_params`` drew."""


class Denoise(_Filter):
    """Take white noise out of each image, with `torchwave.denoise`.

    An image comes back with its size, its type and its class. Three channels are taken for colours,
    and a PIL image's alpha is left alone.

    Args:
        wavelet: A name, a `FilterBank`, a learnable bank or an `nn.PerLevel`; or one for each of
            height and width; or an `nn.LearnedTransform` of images. It is copied as it is now.
        sigma: The standard deviation of the noise, where white is 1. By default it is estimated
            for each image.
        options: Other arguments of `torchwave.denoise`, such as ``threshold`` or ``level``.

    Examples:
        >>> noisy = (128 + 20 * torch.randn(3, 64, 64)).to(torch.uint8)
        >>> clean = tw.vision.Denoise()(noisy)
        >>> clean.dtype, clean.float().std().item() < 5
        (torch.uint8, True)
    """

    def __init__(self, wavelet: WaveletLike = "db2", sigma: float | None = None, **options: Any):
        filters = wavelet.wavelet if isinstance(wavelet, LearnedTransform) else wavelet
        sources = [fixed_dim_source(each) for each in per_dim("wavelet", filters, 2)]
        super().__init__([entries_of(source)[0] for source in sources])
        self.sigma = sigma
        self._options = options

        # The base class knows only the first level's banks. Anything more goes among the options.
        by_level = [PerLevel(*entries_of(source)) for source in sources]
        if isinstance(wavelet, LearnedTransform):
            options["wavelet"] = _copy_for_images(wavelet, by_level)
        elif any(len(banks) > 1 for banks in by_level):
            options["wavelet"] = by_level

        # Denoising an empty batch finds a wrong option now, and not later in a worker.
        channels = max(
            fixed_bank(fixed_source(each)).channels or 1 for each in all_entries(sources)
        )
        if isinstance(wavelet, LearnedTransform) and wavelet.rotation is not None:
            channels = wavelet.rotation.channels
        self._filter(torch.zeros(0, channels, 8, 8), {})

    def _filter(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        color_dim = _CHANNEL_DIM if x.shape[_CHANNEL_DIM] == 3 else None
        options = {"wavelet": self._sources, "color_dim": color_dim, **self._options}
        return denoise(x, dim=_IMAGE_DIMS, sigma=self.sigma, channel_dim=_CHANNEL_DIM, **options)


def _copy_for_images(transform: LearnedTransform, banks: list[PerLevel]) -> LearnedTransform:
    """A transform on the CPU that has these fixed banks, and does not learn its rotation."""
    if len(transform.dim) != len(_IMAGE_DIMS):
        raise ValueError(f"wavelet must be a transform of images, but it has dim={transform.dim}")

    fixed = LearnedTransform(
        banks, level=transform.level, dim=_IMAGE_DIMS, channel_dim=_CHANNEL_DIM
    )
    if transform.rotation is not None:
        fixed.rotation = copy.deepcopy(transform.rotation).cpu().requires_grad_(False)
    return fixed


class RandomSubbandGain(_Filter):
    """Blur and sharpen images at random, by scale and by direction, to augment a dataset.

    Each detail band of the wavelet transform holds the edges of one scale and direction. It is
    multiplied by a random gain, which blurs below 1 and sharpens above. An image comes back with
    its size, its type and its class. As in torchvision's own transforms, one draw serves all images
    of a sample or batch.

    Args:
        wavelet: A name, a `FilterBank` or a learnable bank; or one for each of height and width.
        level: The number of scales.
        gain: The least and the greatest gain. Gains are uniform between them.
        drop: The chance that a band gets the gain 0 instead.
        p: The chance that the transform is applied at all.

    Examples:
        >>> tw.vision.RandomSubbandGain(gain=(0, 2))(torch.rand(8, 3, 45, 32)).shape
        torch.Size([8, 3, 45, 32])
    """

    def __init__(
        self,
        wavelet: WaveletLike = "bior2.2",
        level: int = 2,
        *,
        gain: tuple[float, float] = (0.5, 1.5),
        drop: float = 0.0,
        p: float = 1.0,
    ) -> None:
        super().__init__(wavelet)
        self.level = as_integer("level", level, 1, MAX_LEVELS)
        self.drop = drop
        self.p = p
        self.gain = tuple(as_real_between("gain", bound, -math.inf, math.inf) for bound in gain)

        if len(self.gain) != 2 or self.gain[0] > self.gain[1]:
            raise ValueError(f"gain must be a range (least, most), got {gain}")
        if not (0 <= drop <= 1 and 0 <= p <= 1):
            raise ValueError(f"drop and p must be from 0 to 1, got {drop} and {p}")

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        """Draw one sample's ``gains``, ``[level][detail band]``, and whether it is ``skipped``."""
        details_per_level = math.prod([bank.bands for bank in self._banks]) - 1
        shape = (self.level, details_per_level)

        gains = torch.empty(shape).uniform_(*self.gain)
        gains = gains.masked_fill(torch.rand(shape) < self.drop, 0)
        return {"gains": gains.tolist(), "skipped": torch.rand(()).item() >= self.p}

    def _filter(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        c = dwt(x, self._sources, level=self.level, dim=_IMAGE_DIMS, channel_dim=_CHANNEL_DIM)
        details = [
            [band * gain for band, gain in zip(bands, gains, strict=True)]
            for bands, gains in zip(c.details, params["gains"], strict=True)
        ]
        return idwt(c.replace(details=details), self._sources)
