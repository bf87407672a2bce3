"""Files of any kind as tensors. A file is read by its content, and written by its extension."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.cli.failures import about
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import needs_extra

SUFFIXES = {
    "image": ".png .jpg .jpeg .tif .tiff .bmp .gif .webp .ppm .pgm .pbm .pnm .jp2 .avif",
    "audio": ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .au .caf .w64 .rf64",
    "array": ".npy",
}
_LOSSLESS = {
    "image": [".png", ".tif", ".tiff"],
    "audio": [".wav", ".flac", ".aif", ".aiff"],
    "array": [".npy"],
}


class Media(NamedTuple):
    """An image ``[channels, height, width]``, audio ``[channels, time]``, or any array."""

    kind: str
    samples: Tensor
    facts: dict[str, Any]  # What else it takes to write the file again.

    def dims(self, count: int | None) -> tuple[int, ...]:
        """The dims of one signal. An array's are its last ``count``; by default two, or its one."""
        usual = {"image": 2, "audio": 1}.get(self.kind, count or min(self.samples.ndim, 2))
        if count not in (None, usual) or usual > self.samples.ndim:
            raise ValueError(f"--dims {count} does not suit this {self.kind}")
        return tuple(range(-usual, 0))


def kind_by_name(path: Path) -> str | None:
    """What a file's extension says that it is."""
    kinds = [kind for kind, known in SUFFIXES.items() if path.suffix.lower() in known.split()]
    return kinds[0] if kinds else None


def lossless_name(path: Path, kind: str) -> Path:
    """``path``; or if it is not in a format that loses nothing, the same with such an extension."""
    if path.suffix.lower() in _LOSSLESS[kind]:
        return path
    return Path(f"{path.with_suffix('') if kind_by_name(path) else path}{_LOSSLESS[kind][0]}")


def read(path: Path) -> Media:
    """The contents of a file."""
    with about(path):
        if not (data := path.read_bytes()):
            raise ValueError("it is empty")
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            found = Media("array", _array(data), {})
        elif image := _images().decoded(data):
            found = Media("image", *image)
        elif audio := _audio().decoded(data):
            found = Media("audio", *audio)
        else:
            raise ValueError("it is no image, sound or .npy file that can be read")
        if found.samples.numel() == 0:
            raise ValueError("it has no samples")
        return found


def check_suffix(path: Path, kind: str) -> None:
    """Refuse a name that is not for this kind of data. An array can hold any."""
    if kind_by_name(path) not in (kind, "array"):
        known = " ".join(dict.fromkeys([SUFFIXES[kind], SUFFIXES["array"]]))
        with about(path):
            raise ValueError(f"the name for this {kind} must end in one of {known}")


def write(path: Path, media: Media) -> None:
    """Write a whole file, or none. In an array, channels come last, as NumPy's users expect."""
    check_suffix(path, media.kind)
    with about(path):
        if kind_by_name(path) == "array":
            x = media.samples if media.kind == "array" else media.samples.movedim(0, -1).squeeze(-1)
            np.save(buffer := io.BytesIO(), (x.float() if x.dtype == torch.bfloat16 else x).numpy())
            data = buffer.getvalue()
        else:
            format = _images() if media.kind == "image" else _audio()
            data = format.encoded(media.samples, media.facts, path.suffix.lower())
        write_atomically(path, data)


def _array(data: bytes) -> Tensor:
    x = np.load(io.BytesIO(data), allow_pickle=False)
    if x.dtype.kind not in "biufc" or x.ndim == 0:
        raise ValueError(f"it must be an array of numbers, but is {x.dtype} of shape {x.shape}")
    return torch.from_numpy(np.array(x, x.dtype.newbyteorder("="), order="C"))


def _images() -> Any:
    with needs_extra("cli"):
        from torchwave.cli import images
    return images


def _audio() -> Any:
    with needs_extra("cli"):
        from torchwave.cli import audio
    return audio
