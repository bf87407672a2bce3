"""Files of any kind as tensors. A file is read by its content, and written by its extension.

The *kind* of a file is ``"image"``, ``"audio"`` or ``"array"``, which is NumPy's ``.npy``.
"""

import io
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.cli.failures import blame
from torchwave.pixels import copy_to_tensor
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

_SUFFIXES = {
    "image": ".png .jpg .jpeg .tif .tiff .bmp .gif .webp .ppm .pgm .pbm .pnm .jp2 .avif",
    "audio": ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .au .caf .w64 .rf64",
    "array": ".npy",
}


class Media(NamedTuple):
    """The contents of a file."""

    kind: str
    samples: Tensor  # An image is [channels, height, width], and audio is [channels, time].
    metadata: dict[str, Any]  # What else it takes to write the file again, as JSON can hold it.

    def signal_dims(self, requested: int | None) -> tuple[int, ...]:
        """The last dims, which make one signal. ``requested`` is their number from ``--dims``.

        Only an array leaves a choice. By default it has two, or the one of a vector.
        """
        if self.kind == "image":
            is_stack = self.samples.ndim > 3
            count = 3 if is_stack and requested == 3 else 2
        elif self.kind == "audio":
            count = 1
        else:
            count = requested or min(self.samples.ndim, 2)

        if requested not in (None, count) or count > self.samples.ndim:
            raise ValueError(f"--dims {requested} does not suit this {self.kind}")
        return tuple(range(-count, 0))

    def measured_channels(self) -> list[int]:
        """The places along the first dim that may be filtered: all but an image's alpha."""
        if self.kind != "image":
            return list(range(len(self.samples)))

        channels: list[int] = _formats_of("image").measured_channels(self.samples, self.metadata)
        return channels

    def is_rgb(self) -> bool:
        """Whether the `measured_channels` are the red, green and blue of an image."""
        return self.kind == "image" and _formats_of("image").is_rgb(self.samples, self.metadata)


# Names.


def kind_by_name(path: Path) -> str | None:
    """The kind that a file's extension stands for, if any."""
    for kind, suffixes in _SUFFIXES.items():
        if path.suffix.lower() in suffixes.split():
            return kind
    return None


def lossless_name(path: Path, contents: Media) -> Path:
    """A name like ``path``, in a format that loses nothing of these contents."""
    suffixes = [".npy"]
    if contents.kind != "array":
        formats = _formats_of(contents.kind)
        suffixes = formats.lossless_suffixes(contents.samples, contents.metadata)
    if path.suffix.lower() in suffixes:
        return path

    # What follows the last dot is replaced only if it is an extension that we know.
    stem = path.with_suffix("") if kind_by_name(path) else path
    return Path(f"{stem}{suffixes[0]}")


def check_suffix(path: Path, kind: str) -> None:
    """Refuse a name that is not for this kind of data. An array can hold any kind."""
    if kind_by_name(path) in (kind, "array"):
        return

    allowed = _SUFFIXES[kind]
    if kind != "array":
        allowed += " " + _SUFFIXES["array"]
    with blame(path):
        raise ValueError(f"the name for this {kind} must end in one of {allowed}")


# Reading and writing.


def read(path: Path) -> Media:
    """Read a file of any kind, provided that it has some samples."""
    with blame(path):
        data = path.read_bytes()
        if not data:
            raise ValueError("it is empty")

        contents = _decode(data)
        if contents.samples.numel() == 0:
            raise ValueError("it has no samples")
        return contents


def write(path: Path, contents: Media) -> None:
    """Write a whole file, or none, in the format of its extension."""
    check_suffix(path, contents.kind)
    with blame(path):
        if kind_by_name(path) == "array":
            data = _encode_array(contents)
        else:
            formats = _formats_of(contents.kind)
            data = formats.encode(contents.samples, contents.metadata, path.suffix.lower())
        write_atomically(path, data)


def _decode(data: bytes) -> Media:
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return Media("array", _decode_array(data), {})

    for kind in ("image", "audio"):
        decoded = _formats_of(kind).decode(data)
        if decoded is not None:
            samples, metadata = decoded
            return Media(kind, samples, metadata)

    raise ValueError("it is no image, sound or .npy file that can be read")


def _decode_array(data: bytes) -> Tensor:
    x = np.load(io.BytesIO(data), allow_pickle=False)
    if x.dtype.kind not in "biufc" or x.ndim == 0:
        raise ValueError(f"it must be an array of numbers, but is {x.dtype} of shape {x.shape}")
    return copy_to_tensor(x)


def _encode_array(contents: Media) -> bytes:
    x = contents.samples

    # NumPy's users expect the channels last, and no dim for a single one.
    if contents.kind != "array":
        x = x.movedim(0, -1).squeeze(-1)
    if x.dtype == torch.bfloat16:
        x = x.float()  # NumPy lacks that type.

    buffer = io.BytesIO()
    np.save(buffer, x.numpy())
    return buffer.getvalue()


def _formats_of(kind: str) -> ModuleType:
    """The module that has ``decode`` and ``encode`` for images or for audio.

    Each needs an optional package, so it is imported only when a file calls for it.
    """
    with needs_extra("cli"):
        if kind == "image":
            from torchwave.cli import images

            return images

        from torchwave.cli import audio

        return audio
