"""Conversions of pixels: between Pillow's images and tensors, and between integers and floats.

An image is a tensor ``[channels, height, width]``. Its channels are grey or RGB, and then an alpha
if it has one.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.functional.discrete.fixed_point import value_range

# Pillow's modes whose numbers are already grey or RGB, with or without alpha.
_DIRECT_MODES = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B", "I;16N")
_GREY_MODES = ("1", "L", "La")


def from_pillow(image: Any) -> Tensor:
    """The pixels of a Pillow image. Palettes and other colour spaces are converted."""
    # A file may name one colour as transparent, which takes an alpha channel to keep.
    has_color_key = "transparency" in image.info and image.mode in ("L", "RGB")
    if has_color_key or image.mode not in _DIRECT_MODES:
        mode = "L" if image.mode in _GREY_MODES else "RGB"
        if image.has_transparency_data:
            mode += "A"
        image = image.convert(mode)

    pixels = np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)
    return copy_to_tensor(pixels)


def to_pillow(x: Tensor) -> Any:
    """The Pillow image of these pixels."""
    import PIL.Image

    return PIL.Image.fromarray(x.permute(1, 2, 0).squeeze(2).numpy(force=True))


def copy_to_tensor(array: Any) -> Tensor:
    """A contiguous copy of a NumPy array, which may have either byte order."""
    native = np.array(array, array.dtype.newbyteorder("="), order="C")

    # NumPy has two unsigned types of 64 bits, and PyTorch knows only the one with this name.
    return torch.from_numpy(native.view(native.dtype.name))


def color_count(x: Tensor) -> int:
    """How many channels of an image come before its alpha, if it has one."""
    channels = x.shape[-3]
    has_alpha = channels in (2, 4)
    return channels - 1 if has_alpha else channels


def to_floating(x: Tensor) -> Tensor:
    """Integers as floats of the same values: float32 for up to 16 bits, and else float64."""
    if not _is_integer(x.dtype):
        return x
    return x.to(torch.float64 if x.itemsize > 2 else torch.float32)


def round_to_type(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Undo `to_floating`: take the nearest values that ``dtype`` has."""
    if not _is_integer(dtype):
        return x.to(dtype)

    # As a float64, the largest 64-bit integer rounds up, and would wrap round. So its bound is
    # lowered to the next float below. That of any narrower type stays as it is.
    least, most = value_range(dtype)
    return x.round().clamp(least, most - (most >> 53)).to(dtype)


def to_unit(x: Tensor) -> Tensor:
    """Integers as floats, scaled so that their type's largest value is 1. Floats are left alone."""
    if not _is_integer(x.dtype):
        return x

    _, white = value_range(x.dtype)
    return to_floating(x) / white


def from_unit(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Undo `to_unit`, for pixels that had this type."""
    if not _is_integer(dtype):
        return x.to(dtype)

    _, white = value_range(dtype)
    return round_to_type(x * white, dtype)


def _is_integer(dtype: torch.dtype) -> bool:
    """Whether a type holds whole numbers, which booleans count as."""
    return not (dtype.is_floating_point or dtype.is_complex)
