"""From the bytes of a file to its sound, through the reader that suits its format."""

import struct
from typing import Any

import soundfile
import torch
from torch import Tensor

from torchwave.cli.audio import containers, flac, headers, mpeg, ogg, rare_formats
from torchwave.cli.audio.sound import Sound
from torchwave.cli.audio.tags import skip_tags


def decode(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The samples and the metadata of a file, or ``None`` if it is no sound."""
    try:
        sound = _read(data[skip_tags(data, 0) :])
    except soundfile.LibsndfileError as error:
        reason = error.error_string
        raise ValueError(f"it is truncated, damaged or of an unknown kind: {reason}") from None
    except struct.error:
        raise ValueError("it is truncated or damaged: a header is cut short") from None

    if sound is None:
        return None
    return torch.from_numpy(sound.samples), sound.metadata


def _read(data: bytes) -> Sound | None:
    header = headers.read_header(data)
    if header is not None:
        return containers.read(data, header)
    if data.startswith(flac.MAGIC):
        return flac.read(data)
    if data.startswith(ogg.MAGIC):
        return ogg.read(data)
    if mpeg.is_mpeg(data):
        return mpeg.read(data)
    return rare_formats.read(data)
