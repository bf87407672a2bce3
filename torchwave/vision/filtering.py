"""Transforms that keep an image's size, type and kind, and a PIL image's alpha."""

import abc
import math
from typing import Any

import PIL.Image
import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.denoising.denoise import denoise
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.pixels import color_count, from_unit, to_pillow, to_unit
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real_between
from torchwave.vision.samples import PLANE, WaveletTransform, is_image, pixels, wrapped


class _Filter(WaveletTransform, abc.ABC):
    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if not is_image(inpt) or params.get("skipped"):
            return inpt
        x = pixels(inpt)
        if not isinstance(inpt, PIL.Image.Image):
            return wrapped(from_unit(self._filtered(to_unit(x), params), x.dtype), inpt)
        color, alpha = x.tensor_split([color_count(x)])
        y = from_unit(self._filtered(to_unit(color), params), x.dtype)
        return to_pillow(torch.cat([y, alpha]))

    @abc.abstractmethod
    def _filtered(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        """For floats ``[..., channels, height, width]``."""


class Denoise(_Filter):
    """`torchwave.denoise` on each image. Three channels are taken for colours.

    Args:
        wavelet: As there.
        sigma: The deviation of the noise, where white is 1. By default each image's is estimated.
        options: Its other arguments, such as ``threshold`` or ``level``.

    Examples:
        >>> noisy = (128 + 20 * torch.randn(3, 64, 64)).to(torch.uint8)
        >>> clean = tw.vision.Denoise()(noisy)
        >>> clean.dtype, clean.float().std().item() < 5
        (torch.uint8, True)
    """

    def __init__(self, wavelet: WaveletLike = "db2", sigma: float | None = None, **options: Any):
        super().__init__(wavelet)
        self.sigma, self._options = sigma, options
        self._filtered(torch.zeros(0, self._banks[0].channels or 1, 8, 8), {})  # It checks them.

    def _filtered(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        options = {"color_dim": -3 if x.shape[-3] == 3 else None, **self._options}
        return denoise(x, self._sources, dim=PLANE, sigma=self.sigma, channel_dim=-3, **options)


class RandomSubbandGain(_Filter):
    """Blurs and sharpens at random, by scale and by direction: each detail band gets a gain.

    As in torchvision's own transforms, one draw serves all images of a sample or batch.

    Args:
        wavelet: As for `torchwave.dwt`.
        level: The number of levels.
        gain: The range of the gains, which are uniform in it.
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
        self.level, self.drop, self.p = as_integer("level", level, 1, MAX_LEVELS), drop, p
        self.gain = tuple(as_real_between("gain", g, -math.inf, math.inf) for g in gain)
        if len(self.gain) != 2 or self.gain[0] > self.gain[1]:
            raise ValueError(f"gain must be a range (least, most), got {gain}")
        if not (0 <= drop <= 1 and 0 <= p <= 1):
            raise ValueError(f"drop and p must be from 0 to 1, got {drop} and {p}")

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        shape = self.level, math.prod([bank.bands for bank in self._banks]) - 1
        gains = torch.empty(shape).uniform_(*self.gain) * (torch.rand(shape) >= self.drop)
        return {"gains": gains.tolist(), "skipped": torch.rand(()).item() >= self.p}

    def _filtered(self, x: Tensor, params: dict[str, Any]) -> Tensor:
        c = dwt(x, self._sources, level=self.level, dim=PLANE, channel_dim=-3)
        levels = zip(c.details, params["gains"], strict=True)
        details = [[band * gain for band, gain in zip(*level, strict=True)] for level in levels]
        return idwt(c.replace(details=details), self._sources)
