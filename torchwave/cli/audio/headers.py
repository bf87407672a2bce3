"""What the headers of WAV, RF64, W64, AIFF, CAF and AU say, beyond what libsndfile tells."""

import math
import struct
from typing import Any, NamedTuple

from torchwave.cli.audio import chunks, speakers
from torchwave.cli.audio.chunks import Chunk, Dialect
from torchwave.cli.audio.sound import MOST_CHANNELS

# The numbers by which WAV names an encoding. The extensible one is followed by the true number.
_PCM = 1
_FLOAT = 3
_MPEG = 0x55
_EXTENSIBLE = 0xFFFE
_BLOCK_ENCODINGS = (0x02, 0x11, 0x31)  # Two kinds of ADPCM, and GSM.

# What follows that true number in a file of ambisonic sound.
AMBISONIC_GUID_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")

# AIFF's rate is a float of 80 bits: an exponent with this bias, and 64 bits of a whole number.
AIFF_EXPONENT_BIAS = 16383 + 63


class SizeField(NamedTuple):
    """The number in a header that says how many bytes of samples there are."""

    position: int
    format: str  # For `struct`.
    overhead: int = 0  # What it counts besides the samples.

    def read(self, data: bytes) -> int:
        (number,) = struct.unpack_from(self.format, data, self.position)
        return max(int(number) - self.overhead, 0)

    def write(self, data: bytearray | memoryview, size: int) -> None:
        struct.pack_into(self.format, data, self.position, size + self.overhead)


class Header(NamedTuple):
    """Where a file's samples are, and what they mean."""

    dialect: Dialect | None  # AU has no chunks.
    start: int
    size_field: SizeField
    metadata: dict[str, Any]  # The entries that libsndfile does not give, or gives wrongly.

    frames: int = 0  # Their number, if the header gives that as well as their bytes.
    valid_bits: int = 0
    subtype: str | None = None  # Where libsndfile would take them for another.
    is_mpeg: bool = False

    # For an encoding that packs frames into blocks, the size of one.
    bytes_per_block: int = 0
    frames_per_block: int = 0


def read_header(data: bytes) -> Header | None:
    """The header of a file, or ``None`` if it is of none of these formats."""
    magic = data[:4]
    form = data[8:12]

    if magic in (b"RIFF", b"RF64") and form == b"WAVE":
        return _read_wav(data, chunks.RIFF)
    if magic == b"RIFX" and form == b"WAVE":
        return _read_wav(data, chunks.IFF)
    if magic == b"riff" and data[24:28] == b"wave":
        return _read_wav(data, chunks.W64)
    if magic == b"FORM" and form in (b"AIFF", b"AIFC"):
        return _read_aiff(data)
    if magic == b"caff" and form == b"desc":
        return _read_caf(data)
    if magic == b".snd":
        return _read_au(data, ">I")
    if magic == b"dns.":
        return _read_au(data, "<I")
    return None


def _read_wav(data: bytes, dialect: Dialect) -> Header:
    order = dialect.byte_order
    description = chunks.require(data, dialect, b"fmt ").start
    encoding, channels, _, _, alignment, bits = struct.unpack_from(
        f"{order}HHIIHH", data, description
    )

    samples = chunks.require(data, dialect, b"data")
    size_field = _size_field_of(samples, dialect)
    long_sizes = chunks.find(data, dialect, b"ds64")
    if data.startswith(b"RF64") and long_sizes is not None:
        size_field = SizeField(long_sizes.start + 8, "<Q")

    count = chunks.contents(data, dialect, b"fact")[:4]
    frames = int.from_bytes(count, "little" if order == "<" else "big")
    header = Header(dialect, samples.start, size_field, {}, frames, valid_bits=bits)

    if encoding == _EXTENSIBLE:
        valid_bits, mask, encoding, guid_tail = struct.unpack_from(
            f"{order}HII12s", data, description + 18
        )
        metadata = speakers.from_mask(mask, channels)
        if guid_tail == AMBISONIC_GUID_TAIL:
            metadata = {"ambisonic": True}

        # In a W64 file, libsndfile takes every extensible encoding for whole numbers.
        subtypes = {(_FLOAT, 32): "FLOAT", (_FLOAT, 64): "DOUBLE", (6, 8): "ALAW", (7, 8): "ULAW"}
        subtype = subtypes.get((encoding, bits))
        header = header._replace(metadata=metadata, valid_bits=valid_bits, subtype=subtype)
        if dialect == chunks.W64 and encoding != _PCM and subtype is None:
            raise ValueError(f"its samples have the encoding {encoding:#x}, which cannot be read")
    elif encoding in _BLOCK_ENCODINGS:
        (frames_per_block,) = struct.unpack_from(f"{order}H", data, description + 18)
        header = header._replace(bytes_per_block=alignment, frames_per_block=frames_per_block)

    if encoding == _PCM and bits == 24 and alignment == 4 * channels:
        raise ValueError("its samples have 24 bits in 4 bytes, and it does not say in which three")

    # Only whole numbers can leave bits unused. Other encodings give another meaning to the field.
    if encoding != _PCM:
        header = header._replace(valid_bits=0)
    return header._replace(is_mpeg=encoding == _MPEG)


def _read_aiff(data: bytes) -> Header:
    common = chunks.require(data, chunks.IFF, b"COMM")
    channels, frames, bits, exponent, mantissa = struct.unpack_from(">HIHHQ", data, common.start)
    if abs(exponent - AIFF_EXPONENT_BIAS) > 100:
        raise ValueError("it is damaged: its rate is out of range")

    metadata = _rate_entry(math.ldexp(mantissa, exponent - AIFF_EXPONENT_BIAS))
    if layout := chunks.contents(data, chunks.IFF, b"CHAN"):
        metadata |= speakers.from_apple_layout(layout, channels)

    # The samples follow two numbers, of which the first is the size of a further gap.
    samples = chunks.require(data, chunks.IFF, b"SSND")
    (gap,) = struct.unpack_from(">I", data, samples.start)
    overhead = 8 + gap
    size_field = _size_field_of(samples, chunks.IFF)._replace(overhead=overhead)

    # In these encodings, the field for the bits counts those of a code and not of a sample.
    compression = data[common.start + 18 : common.stop][:4]
    if compression.lower() in (b"ulaw", b"alaw"):
        bits = 0
    return Header(chunks.IFF, samples.start + overhead, size_field, metadata, frames, bits)


def _read_caf(data: bytes) -> Header:
    description = chunks.require(data, chunks.CAF, b"desc")
    rate, encoding, channels, bits = struct.unpack_from(">d4s12xII", data, description.start)
    if channels > MOST_CHANNELS:
        raise ValueError(f"it claims {channels} channels, and at most {MOST_CHANNELS} can be read")

    metadata = _rate_entry(rate)
    if layout := chunks.contents(data, chunks.CAF, b"chan"):
        metadata |= speakers.from_apple_layout(layout, channels)

    # The samples follow a count of the file's edits.
    samples = chunks.require(data, chunks.CAF, b"data")
    size_field = _size_field_of(samples, chunks.CAF)._replace(overhead=4)
    valid_bits = bits if encoding == b"lpcm" else 0
    return Header(chunks.CAF, samples.start + 4, size_field, metadata, valid_bits=valid_bits)


def _read_au(data: bytes, number_format: str) -> Header:
    (start,) = struct.unpack_from(number_format, data, 4)
    if not 24 <= start <= len(data):
        raise ValueError("it is truncated or damaged: its samples would start outside it")
    return Header(None, start, SizeField(8, number_format), {})


def _size_field_of(chunk: Chunk, dialect: Dialect) -> SizeField:
    position = chunk.start - struct.calcsize(dialect.size_format)
    return SizeField(position, dialect.size_format, dialect.counted_header_bytes)


def _rate_entry(rate: float) -> dict[str, Any]:
    """The entry for a rate with a fraction, which libsndfile would drop."""
    if not 1 <= rate < 2**31:
        raise ValueError(f"its rate of {rate:g} Hz is out of range")
    return {} if rate.is_integer() else {"rate": rate}
