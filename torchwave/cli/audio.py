"""Sound files as tensors ``[channels, time]``, through soundfile.

A file of whole numbers gives int32 samples of the same values, and any other gives floats. The
metadata is the sampling ``rate`` and the ``bits`` of a whole number, which is ``None`` for floats.
A *subtype* is soundfile's word for how a file encodes its samples.
"""

import io
from typing import Any

import numpy as np
import soundfile
import torch
from torch import Tensor

# The subtypes of whole numbers. Those of PCM are in the order in which writing prefers them.
_BITS_BY_SUBTYPE = {
    "PCM_S8": 8,
    "PCM_U8": 8,
    "PCM_16": 16,
    "PCM_24": 24,
    "PCM_32": 32,
    "ULAW": 16,
    "ALAW": 16,
    "ALAC_16": 16,
    "ALAC_20": 20,
    "ALAC_24": 24,
    "ALAC_32": 32,
}

# Any other extension is the name of its format.
_FORMAT_BY_SUFFIX = {".aif": "AIFF", ".oga": "OGG", ".opus": "OGG"}
_LOSSY_SUBTYPE_BY_SUFFIX = {
    ".ogg": "VORBIS",
    ".oga": "VORBIS",
    ".opus": "OPUS",
    ".mp3": "MPEG_LAYER_III",
}

_UNRECOGNISED_FORMAT = 1  # One of libsndfile's error codes.
_FRAMES_PER_WRITE = 2**16  # The Vorbis encoder keeps all that it is given on the stack.


def decode(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The samples and the metadata of a file, or ``None`` if it is no sound."""
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            frames = file.read(file.frames, _reading_type(file.subtype), always_2d=True)
            bits = _BITS_BY_SUBTYPE.get(file.subtype)
            rate = file.samplerate
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT:
            return None
        raise ValueError(error.error_string) from None

    x = torch.from_numpy(frames.T.copy())
    if bits:
        x = x >> (32 - bits)  # Soundfile keeps whole numbers in the top bits of an int32.
    return x, {"rate": rate, "bits": bits}


def encode(x: Tensor, metadata: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension, in the least depth that holds the samples, which are clipped."""
    bits = metadata["bits"]
    if bits:
        limit = 2 ** (bits - 1)
        x = x.clamp(-limit, limit - 1) << (32 - bits)

    file_format = _FORMAT_BY_SUFFIX.get(suffix, suffix[1:].upper())
    subtypes = [
        subtype
        for subtype in _suitable_subtypes(x, bits, suffix)
        if soundfile.check_format(file_format, subtype)
    ]
    if not subtypes:
        depth = f"{bits} bits" if bits else "floats"
        raise ValueError(f"{file_format} cannot hold {depth}; take .wav")

    frames = np.ascontiguousarray(x.numpy().T)
    buffer = io.BytesIO()
    try:
        with soundfile.SoundFile(
            buffer, "w", metadata["rate"], channels=len(x), subtype=subtypes[0], format=file_format
        ) as file:
            for start in range(0, len(frames), _FRAMES_PER_WRITE):
                file.write(frames[start : start + _FRAMES_PER_WRITE])
    except soundfile.LibsndfileError as error:
        raise ValueError(error.error_string) from None
    return buffer.getvalue()


def lossless_suffixes(x: Tensor, metadata: dict[str, Any]) -> list[str]:
    """The extensions whose formats lose nothing of this sound. The first is the default."""
    return [".wav", ".flac", ".aif", ".aiff"]


def _reading_type(subtype: str) -> str:
    if subtype in _BITS_BY_SUBTYPE:
        return "int32"
    return "float64" if subtype == "DOUBLE" else "float32"


def _suitable_subtypes(x: Tensor, bits: int | None, suffix: str) -> list[str]:
    """The subtypes in which to try to write the samples ``x``, the smallest first."""
    if suffix in _LOSSY_SUBTYPE_BY_SUFFIX:
        return [_LOSSY_SUBTYPE_BY_SUFFIX[suffix]]

    deep_enough = [
        subtype
        for subtype, depth in _BITS_BY_SUBTYPE.items()
        if bits and depth >= bits and subtype.startswith("PCM")
    ]
    if deep_enough:
        return deep_enough
    return ["DOUBLE"] if x.itemsize == 8 else ["FLOAT", "DOUBLE"]
