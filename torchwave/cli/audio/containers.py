"""Reading WAV, RF64, W64, AIFF, CAF and AU: formats with a header, and then one run of samples.

The true extent of that run is found first. Samples of a fixed width are then decoded straight from
it, which no field of a header can cut short. For the others, libsndfile gets a mended header.
"""

from typing import NamedTuple

import numpy as np

from torchwave.cli.audio import chunks, mpeg
from torchwave.cli.audio.headers import Header
from torchwave.cli.audio.sound import SAMPLES_PER_BLOCK, Decoder, Sound, decode_whole

_BYTES_BY_SUBTYPE = {
    "PCM_S8": 1,
    "PCM_U8": 1,
    "PCM_16": 2,
    "PCM_24": 3,
    "PCM_32": 4,
    "FLOAT": 4,
    "DOUBLE": 8,
    "ULAW": 1,
    "ALAW": 1,
}
_LITTLE_ENDIAN_FORMATS = ("WAV", "WAVEX", "RF64", "W64")

# libsndfile takes some sizes for signed, so it is shown only the start of a larger file.
_LARGEST_SHOWN_SIZE = 2**31 - 1
_EXCERPT_BYTES = 2**16

_ALAC_IS_UNCOMPRESSED = 0x02  # A flag in the third byte of a packet.


class _Extent(NamedTuple):
    """The bytes of a file that are its samples."""

    start: int
    stop: int
    is_stated: bool  # Whether the header gave the end, or it is just where the file ends.

    @property
    def size(self) -> int:
        return self.stop - self.start


def read(data: bytes, header: Header) -> Sound:
    """The sound of a file that has this header."""
    extent = _find_extent(data, header)
    if header.is_mpeg:
        return mpeg.read(data[extent.start : extent.stop])

    # The excerpt ends on the same alignment, so that the chunks after it are still found.
    shown_size = extent.size
    if shown_size > _LARGEST_SHOWN_SIZE:
        shown_size = _EXCERPT_BYTES + extent.size % 8

    with Decoder(_resized(data, header, extent, shown_size)) as file:
        subtype = header.subtype or file.subtype
        if subtype == "ALAC_32":
            _check_alac(data, extent, file.channels)

        if subtype in _BYTES_BY_SUBTYPE:
            sound = _read_fixed_width(data, header, extent, file)
        else:
            sound = _read_packed(data, header, extent)

    return sound.with_metadata(header.metadata).with_valid_bits(header.valid_bits)


def _find_extent(data: bytes, header: Header) -> _Extent:
    start = header.start
    if start > len(data):
        raise ValueError("it is truncated or damaged: it ends before its samples start")

    # Into a pipe, libsndfile writes the header again each time that it would have mended it: before
    # the first sample, and after the last. That is how SoX writes CAF and W64.
    magic = data[:4]
    size = header.size_field.read(data)
    if size == 0 and data.startswith(magic, start):
        last_header = len(data) - start
        if last_header < 2 * start or not data.startswith(magic, last_header):
            raise ValueError("it is truncated: the program that wrote it did not finish")
        return _Extent(2 * start, last_header, is_stated=False)

    stop = chunks.find_end(data, header.dialect, start, size)
    if stop is not None:
        return _Extent(start, stop, is_stated=True)

    stop = len(data)
    if header.dialect is not None:
        stop = chunks.find_trailing_tags(data, header.dialect, start)
    return _Extent(start, stop, is_stated=False)


def _resized(data: bytes, header: Header, extent: _Extent, size: int) -> bytes:
    """The file with so many bytes of samples, cut or filled with zeros, and a header to match."""
    if extent.is_stated and size == extent.size == header.size_field.read(data):
        return data

    front = bytearray(data[: header.start])
    header.size_field.write(front, size)
    samples = data[extent.start : min(extent.start + size, extent.stop)].ljust(size, b"\0")
    trailer = data[extent.stop :] if extent.is_stated else b""
    return b"".join([front, samples, trailer])


# Samples of a fixed width.


def _read_fixed_width(data: bytes, header: Header, extent: _Extent, file: Decoder) -> Sound:
    """Decode the samples as a file without a header, in the encoding that ``file`` found."""
    endian = file.endian
    if endian == "FILE":
        endian = "LITTLE" if file.format in _LITTLE_ENDIAN_FORMATS else "BIG"

    subtype = header.subtype or file.subtype
    raw_format = {
        "format": "RAW",
        "subtype": subtype,
        "endian": endian,
        "channels": file.channels,
        "samplerate": file.samplerate,
    }

    frame_bytes = file.channels * _BYTES_BY_SUBTYPE[subtype]
    frames = _count_frames(data, header, extent, frame_bytes)
    with Decoder(b"", **raw_format) as empty:
        sound = Sound(np.empty((file.channels, frames), empty.dtype), empty.metadata())

    frames_per_block = SAMPLES_PER_BLOCK // file.channels
    for first in range(0, frames, frames_per_block):
        count = min(frames_per_block, frames - first)
        start = extent.start + first * frame_bytes
        with Decoder(data[start : start + count * frame_bytes], **raw_format) as block:
            sound.samples[:, first : first + count] = block.next_block()
    return sound


def _count_frames(data: bytes, header: Header, extent: _Extent, frame_bytes: int) -> int:
    """The frames in the extent, apart from any padding that was counted into it."""
    alignment = 2 if header.dialect is None else max(header.dialect.alignment, 2)

    def is_followed_by_padding(frames: int) -> bool:
        used = frames * frame_bytes
        is_aligned = extent.size - used == -used % alignment
        return is_aligned and not any(data[extent.start + used : extent.stop])

    if header.frames > 0 and is_followed_by_padding(header.frames):
        return header.frames

    frames, excess = divmod(extent.size, frame_bytes)
    if excess and not extent.is_stated and not is_followed_by_padding(frames):
        raise ValueError("it is truncated: it ends in the middle of a sample")

    # WAV's count of such frames is optional, and often stale. AIFF's is binding.
    if data.startswith(b"FORM") and extent.is_stated and header.frames > frames:
        raise ValueError(
            f"it is truncated or damaged: its header promises {header.frames} samples in each "
            f"channel, and it has {frames}"
        )
    return frames


# Samples that are packed into blocks.


def _read_packed(data: bytes, header: Header, extent: _Extent) -> Sound:
    if extent.size + header.size_field.overhead + header.bytes_per_block >= chunks.SIZE_LIMIT:
        raise ValueError("it has over 4 GB of compressed samples, which cannot be read")
    if header.bytes_per_block == 0:
        return decode_whole(_resized(data, header, extent, extent.size))

    # libsndfile drops a short last block, or makes up its rest. One more byte is only padding.
    blocks, excess = divmod(extent.size, header.bytes_per_block)
    frames = blocks * header.frames_per_block
    if excess > 1:
        if not (extent.is_stated and 0 < header.frames - frames <= header.frames_per_block):
            raise ValueError("it is truncated: it ends in the middle of a block of samples")
        blocks += 1
        frames = header.frames

    sound = decode_whole(_resized(data, header, extent, blocks * header.bytes_per_block))
    return Sound(sound.samples[:, :frames].copy(), sound.metadata)


def _check_alac(data: bytes, extent: _Extent, channels: int) -> None:
    """Refuse ALAC of 32 bits if it may have uncompressed packets, which libsndfile gets wrong."""
    # After 24 bytes, this table has each packet's size, in 7 bits a byte with the highest first.
    starts = [extent.start]
    size = 0
    for byte in chunks.contents(data, chunks.CAF, b"pakt")[24:]:
        size = (size << 7) | (byte & 0x7F)
        if byte < 0x80 or size > extent.size:
            starts.append(starts[-1] + size)
            size = 0

    # Beyond two channels, a packet has further flags that only a decoder can find.
    flags = [data[start + 2] for start in starts if start + 2 < extent.stop]
    if channels > 2 or any(flag & _ALAC_IS_UNCOMPRESSED for flag in flags):
        raise ValueError("it is ALAC of 32 bits, of a kind that libsndfile decodes wrongly")
