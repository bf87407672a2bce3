"""From a sound to the bytes of a file. libsndfile encodes it, and its header is then completed."""

import io
import math
import struct
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray
from torch import Tensor

from torchwave.cli.audio import chunks, flac, headers, speakers
from torchwave.cli.audio.sound import BITS_BY_SUBTYPE
from torchwave.cli.audio.targets import Target, check_writable, choose_target, valid_bits

_FRAMES_PER_WRITE = 2**16  # The Vorbis encoder keeps all that it is given on the stack.
_HEADER_BYTES = 2**14  # The samples start before this.

# The channel masks of mono and stereo. More channels have no places, unless the sound names them.
_USUAL_MASKS = {1: 0x4, 2: 0x3}


def encode(x: Tensor, metadata: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension, in the least depth that holds the samples.

    Whole numbers are rounded and clipped to the sound's depth. Floats are written as they are.
    """
    check_writable(x, metadata, suffix)
    target = choose_target(x, metadata, suffix)
    assert target is not None

    buffer = io.BytesIO()
    try:
        _write_samples(buffer, x.numpy(), metadata, target)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"it cannot be written as {target.name}: {error.error_string}") from None

    if target.format in ("WAVEX", "RF64"):
        _complete_wav(buffer, len(x), metadata)
    elif target.format == "AIFF":
        _complete_aiff(buffer, x, metadata, target)
    elif target.format == "CAF":
        _complete_caf(buffer, metadata)
    elif target.format == "FLAC" and (len(x) > 2 or "speakers" in metadata):
        return flac.with_channel_mask(buffer.getvalue(), _channel_mask(len(x), metadata))
    return buffer.getvalue()


def _write_samples(
    buffer: io.BytesIO, samples: NDArray[Any], metadata: dict[str, Any], target: Target
) -> None:
    order = list(range(len(samples)))
    if "speakers" in metadata:
        reorder = speakers.ogg_order if target.format == "OGG" else speakers.mask_order
        order = reorder(metadata["speakers"]) or order

    rate = int(metadata["rate"])
    with soundfile.SoundFile(
        buffer, "w", rate, channels=len(samples), subtype=target.subtype, format=target.format
    ) as file:
        for start in range(0, samples.shape[1], _FRAMES_PER_WRITE):
            block = samples[order, start : start + _FRAMES_PER_WRITE]
            file.write(_in_top_bits(block, metadata).T)


def _in_top_bits(block: NDArray[Any], metadata: dict[str, Any]) -> NDArray[Any]:
    """Whole numbers as soundfile takes them: in the top bits of an int32. Floats stay."""
    depth = valid_bits(metadata)
    if depth is None:
        return block

    unused_bits = metadata["bits"] - depth
    rounded = (block.astype(np.int64) + (1 << unused_bits) // 2) >> unused_bits
    limit = 2 ** (depth - 1)
    return np.asarray(rounded.clip(-limit, limit - 1) << (32 - depth), np.int32)


def _channel_mask(channels: int, metadata: dict[str, Any]) -> int:
    if "speakers" in metadata:
        return speakers.to_mask(metadata["speakers"])
    if "ambisonic" in metadata:
        return 0
    return _USUAL_MASKS.get(channels, 0)


# Completing headers. Soundfile cannot pass on a depth, a layout or a rate with a fraction.


def _complete_wav(buffer: io.BytesIO, channels: int, metadata: dict[str, Any]) -> None:
    description = chunks.require(_header_of(buffer), chunks.RIFF, b"fmt ").start

    depth = valid_bits(metadata)
    if depth is not None:
        _overwrite(buffer, description + 18, struct.pack("<H", depth))

    # Left to itself, libsndfile calls any 4, 6 or 8 channels surround sound.
    _overwrite(buffer, description + 20, struct.pack("<I", _channel_mask(channels, metadata)))
    if "ambisonic" in metadata:
        _overwrite(buffer, description + 28, headers.AMBISONIC_GUID_TAIL)


def _complete_aiff(buffer: io.BytesIO, x: Tensor, metadata: dict[str, Any], target: Target) -> None:
    header = _header_of(buffer)
    bits = BITS_BY_SUBTYPE.get(target.subtype, 8 * x.itemsize)

    # A reader takes the width of a sample from its depth, so that must round up to the same bytes.
    depth = valid_bits(metadata) or bits
    if depth <= bits - 8:
        depth = bits

    fraction, exponent = math.frexp(metadata["rate"])
    rate = (exponent - 64 + headers.AIFF_EXPONENT_BIAS, int(fraction * 2**64))

    # libsndfile counts the byte that pads an odd size, which at 8 bits makes one more sample.
    common = chunks.require(header, chunks.IFF, b"COMM").start
    _overwrite(buffer, common + 2, struct.pack(">IHHQ", x.shape[1], depth, *rate))
    samples = chunks.require(header, chunks.IFF, b"SSND").start
    _overwrite(buffer, samples - 4, struct.pack(">I", 8 + x.numel() * bits // 8))

    if "speakers" in metadata:
        size = _append_layout(buffer, chunks.IFF, b"CHAN", metadata["speakers"])
        _overwrite(buffer, 4, struct.pack(">I", size - 8))


def _complete_caf(buffer: io.BytesIO, metadata: dict[str, Any]) -> None:
    header = _header_of(buffer)
    description = chunks.require(header, chunks.CAF, b"desc").start
    _overwrite(buffer, description, struct.pack(">d", metadata["rate"]))

    if "speakers" in metadata:
        # libsndfile pads the samples to an even size, but CAF has nothing between its chunks.
        buffer.truncate(chunks.require(header, chunks.CAF, b"data").stop)
        _append_layout(buffer, chunks.CAF, b"chan", metadata["speakers"])


def _append_layout(
    buffer: io.BytesIO, dialect: chunks.Dialect, name: bytes, names: speakers.Names
) -> int:
    """Add Apple's chunk that names the speakers, and return the size of the file."""
    layout = struct.pack(">HHII", speakers.APPLE_MASK_TAG, 0, speakers.to_mask(names), 0)
    buffer.seek(0, io.SEEK_END)
    buffer.write(name + struct.pack(dialect.size_format, len(layout)) + layout)
    return buffer.tell()


def _header_of(buffer: io.BytesIO) -> bytes:
    buffer.seek(0)
    return buffer.read(_HEADER_BYTES)


def _overwrite(buffer: io.BytesIO, position: int, data: bytes) -> None:
    buffer.seek(position)
    buffer.write(data)
