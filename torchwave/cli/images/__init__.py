"""Image files as tensors ``[channels, height, width]``, or ``[channels, *stack, height, width]``.

Each format has a module that reads a file into a `Picture` and writes one. The metadata is the
picture's fields, which say what its numbers mean. Whatever is converted or dropped on the way in or
out is told in one note.
"""

from typing import Any

import torch
from torch import Tensor

from torchwave.cli.failures import print_note
from torchwave.cli.images import conversions, formats
from torchwave.cli.images.picture import Picture
from torchwave.pixels import copy_to_tensor


def decode(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The upright samples and the metadata of a file, or ``None`` if it is no image."""
    picture = formats.read(data)
    if picture is None:
        return None

    _print_notes(picture)
    return copy_to_tensor(picture.samples), picture.metadata()


def encode(x: Tensor, metadata: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension. One that would lose depth, channels or values is refused."""
    picture = _as_picture(x, metadata)
    data = formats.write(picture, suffix)
    _print_notes(picture)
    return data


def array_samples(x: Tensor, metadata: dict[str, Any]) -> Tensor:
    """The samples to write to a ``.npy`` file, with a note of the meaning that it cannot hold."""
    picture = _as_picture(x, metadata)
    conversions.for_array(picture)
    _print_notes(picture)
    return torch.from_numpy(picture.samples)


def lossless_suffixes(x: Tensor, metadata: dict[str, Any]) -> list[str]:
    """The extensions whose formats lose nothing of this image. The first is the default."""
    return formats.lossless_suffixes(_as_picture(x, metadata))


def measured_channels(x: Tensor, metadata: dict[str, Any]) -> list[int]:
    """The channels that may be filtered, which are all but the alphas.

    Raises:
        ValueError: If a mean of neighbouring samples would have no meaning.
    """
    picture = _as_picture(x, metadata)
    if picture.color == "indices":
        raise ValueError("its samples are a palette's indices, which cannot be filtered")
    if picture.color == "mosaic":
        raise ValueError("its samples are a sensor's colour mosaic; demosaic it first")
    if picture.has_gaps:
        raise ValueError(f"it has gaps, marked by the no-data value {picture.no_data}; fill them")

    return [channel for channel in range(len(x)) if channel not in picture.alpha_channels]


def is_rgb(x: Tensor, metadata: dict[str, Any]) -> bool:
    """Whether the `measured_channels` are red, green and blue, and no others."""
    picture = _as_picture(x, metadata)
    return picture.color == "rgb" and "band" not in picture.extras


def _as_picture(x: Tensor, metadata: dict[str, Any]) -> Picture:
    return Picture.from_metadata(x.numpy(force=True), metadata)


def _print_notes(picture: Picture) -> None:
    if picture.notes:
        print_note("; ".join(picture.notes))
