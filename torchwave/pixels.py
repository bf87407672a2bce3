"""Pixels as tensors ``[channels, height, width]``: from Pillow's images, and scaled to 1."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.functional.discrete.fixed_point import extremes

_AS_THEY_ARE = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B", "I;16N")


def from_pillow(image: Any) -> Tensor:
    """Grey or RGB, and then any alpha. Palettes and other colour spaces are converted."""
    keyed = "transparency" in image.info and image.mode in ("L", "RGB")
    if keyed or image.mode not in _AS_THEY_ARE:
        grey = image.mode in ("1", "L", "La")
        image = image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data)
    pixels = np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)
    return torch.from_numpy(np.array(pixels, pixels.dtype.newbyteorder("="), order="C"))


def to_pillow(x: Tensor) -> Any:
    """The inverse of `from_pillow`."""
    import PIL.Image

    return PIL.Image.fromarray(x.permute(1, 2, 0).squeeze(2).numpy(force=True))


def color_count(x: Tensor) -> int:
    """How many channels come before the alpha, if there is one."""
    return {2: 1, 4: 3}.get(x.shape[-3], x.shape[-3])


def to_floating(x: Tensor) -> Tensor:
    """``x`` in a floating-point type that holds its values."""
    if x.is_floating_point() or x.is_complex():
        return x
    return x.to(torch.float64 if x.itemsize > 2 else torch.float32)


def round_to_type(x: Tensor, dtype: torch.dtype) -> Tensor:
    """The inverse of `to_floating`: the nearest values that the type has."""
    if dtype.is_floating_point or dtype.is_complex:
        return x.to(dtype)
    least, most = extremes(dtype)
    return x.round().clamp(least, most - (most >> 53)).to(dtype)


def to_unit(x: Tensor) -> Tensor:
    """Integers as floats, in shares of their type's largest value. Floats stay as they are."""
    return x if to_floating(x) is x else to_floating(x) / extremes(x.dtype)[1]


def from_unit(x: Tensor, dtype: torch.dtype) -> Tensor:
    """The inverse of `to_unit`."""
    return round_to_type(
        x if dtype.is_floating_point or dtype.is_complex else x * extremes(dtype)[1], dtype
    )
