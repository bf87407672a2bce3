"""A decoded sound, and getting one from libsndfile.

A *subtype* is soundfile's word for how a file encodes its samples.
"""

import io
import itertools
from typing import Any, NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

# The subtypes that stand for whole numbers of a set width. Lossy ones, such as ADPCM, give floats.
BITS_BY_SUBTYPE = {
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
    "DPCM_8": 8,
    "DPCM_16": 16,
    "DWVW_16": 16,
    "DWVW_24": 24,
}

MOST_CHANNELS = 1024  # libsndfile takes no more.
SAMPLES_PER_BLOCK = 2**20


class Sound(NamedTuple):
    """The contents of a sound file."""

    samples: NDArray[Any]  # [channels, time]
    metadata: dict[str, Any]

    def with_metadata(self, entries: dict[str, Any]) -> "Sound":
        """The same sound, with these entries added to its metadata."""
        return Sound(self.samples, self.metadata | entries)

    def with_valid_bits(self, valid_bits: int) -> "Sound":
        """Note that only the top bits of each sample are used, provided that this is true."""
        bits = self.metadata["bits"]
        if bits is None or not 0 < valid_bits < bits:
            return self

        used_bits = np.bitwise_or.reduce(self.samples, axis=None)
        if used_bits % 2 ** (bits - valid_bits) != 0:
            return self
        return self.with_metadata({"valid_bits": valid_bits})


class Decoder(soundfile.SoundFile):  # type: ignore[misc]
    """A file in memory, which is decoded once from its start to its end."""

    def __init__(self, data: bytes, *, bits: int | None = None, **raw_format: Any) -> None:
        """``bits`` is the width of the samples, where that is not their subtype's."""
        super().__init__(io.BytesIO(data), **raw_format)
        self.bits = bits or BITS_BY_SUBTYPE.get(self.subtype)

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after each read, which restarts or upsets several decoders.
        return False

    @property
    def dtype(self) -> str:
        """The type of the samples."""
        if self.bits:
            return "int32"
        return "float64" if self.subtype == "DOUBLE" else "float32"

    def next_block(self) -> NDArray[Any]:
        """Up to `SAMPLES_PER_BLOCK` more samples ``[channels, time]``. At the end, none."""
        frames = min(SAMPLES_PER_BLOCK // self.channels, self.frames)
        block: NDArray[Any] = self.read(frames, self.dtype, always_2d=True)
        if self.bits:
            block >>= 32 - self.bits  # Soundfile keeps whole numbers in the top bits of an int32.
        return block.T

    def metadata(self) -> dict[str, Any]:
        """The entries that every sound has."""
        return {"rate": self.samplerate, "bits": self.bits}


def decode_whole(data: bytes, frames: int | None = None, *, bits: int | None = None) -> Sound:
    """Decode a file that must have so many frames; by default, as many as libsndfile expects."""
    # Reading in blocks makes the memory go by what is decoded, and not by what a header claims.
    with Decoder(data, bits=bits) as file:
        blocks = [file.next_block()]
        while blocks[-1].size > 0:
            blocks.append(file.next_block())

        sound = Sound(_join_in_time(blocks), file.metadata())
        expected = file.frames if frames is None else frames

    found = sound.samples.shape[1]
    if found != expected:
        raise ValueError(
            f"it is truncated or damaged: it should have {expected} samples in each channel, "
            f"and {found} could be decoded"
        )
    return sound


def join_sounds(parts: list[Sound]) -> Sound:
    """The sounds of files that were put end to end, as one. A player would play them in turn."""
    if len(parts) == 1:
        return parts[0]

    for earlier, later in itertools.pairwise(parts):
        if earlier.metadata != later.metadata or len(earlier.samples) != len(later.samples):
            raise ValueError(
                "it is several sounds end to end, which differ in their rate, depth or channels"
            )
    return Sound(_join_in_time([part.samples for part in parts]), parts[0].metadata)


def _join_in_time(blocks: list[NDArray[Any]]) -> NDArray[Any]:
    """Join blocks ``[channels, time]``. Whatever their strides, the result is contiguous."""
    frames = sum(block.shape[1] for block in blocks)
    samples = np.empty((len(blocks[0]), frames), blocks[0].dtype)
    return np.concatenate(blocks, axis=1, out=samples)
