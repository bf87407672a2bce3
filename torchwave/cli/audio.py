"""Sound files, through soundfile. PCM keeps its whole numbers, and all else becomes floats."""

import io
from typing import Any

import numpy as np
import soundfile
import torch
from torch import Tensor

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
_BITS |= {"ALAC_16": 16, "ALAC_20": 20, "ALAC_24": 24, "ALAC_32": 32}
_FORMATS = {".aif": "AIFF", ".oga": "OGG", ".opus": "OGG"}
_LOSSY = {".ogg": "VORBIS", ".oga": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III"}
_UNRECOGNISED = 1
_BLOCK = 2**16  # The Vorbis encoder keeps all that it is given on the stack.


def decoded(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The samples, with their rate and bits; or ``None`` if this is no sound."""
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            bits = _BITS.get(file.subtype)
            dtype = "int32" if bits else "float64" if file.subtype == "DOUBLE" else "float32"
            x = torch.from_numpy(file.read(file.frames, dtype, always_2d=True).T.copy())
            facts = {"rate": file.samplerate, "bits": bits}
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED:
            return None
        raise ValueError(error.error_string) from None
    return x >> 32 - bits if bits else x, facts


def encoded(x: Tensor, facts: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension, in the least depth that holds the samples, which are clipped."""
    format, bits = _FORMATS.get(suffix, suffix[1:].upper()), facts["bits"]
    if bits:
        x = x.clamp(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) << 32 - bits
    wide = [name for name, depth in _BITS.items() if bits and depth >= bits and "PCM" in name]
    wanted = (
        [_LOSSY[suffix]] if suffix in _LOSSY else wide or ["FLOAT", "DOUBLE"][x.itemsize // 8 :]
    )
    subtypes = [name for name in wanted if soundfile.check_format(format, name)]
    if not subtypes:
        raise ValueError(f"{format} cannot hold {f'{bits} bits' if bits else 'floats'}; take .wav")
    buffer, frames = io.BytesIO(), np.ascontiguousarray(x.numpy().T)
    try:
        with soundfile.SoundFile(
            buffer, "w", facts["rate"], len(x), subtypes[0], None, format
        ) as file:
            for start in range(0, len(frames), _BLOCK):
                file.write(frames[start : start + _BLOCK])
    except soundfile.LibsndfileError as error:
        raise ValueError(error.error_string) from None
    return buffer.getvalue()
