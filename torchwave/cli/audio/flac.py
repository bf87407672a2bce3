"""Reading FLAC to its last sample, and labelling the channels of one that is written.

A file is some blocks of metadata, and then *packets* of a few thousand frames, which FLAC itself
calls frames. The first block may have no length, or a wrong one. But each packet is numbered and
has checksums, so the length is counted from them, and libsndfile is told that. See RFC 9639.
"""

import functools
import itertools
import re
import struct
from typing import NamedTuple

from torchwave.cli.audio import speakers
from torchwave.cli.audio.sound import Sound, decode_whole, join_sounds
from torchwave.cli.audio.tags import is_only_tags

MAGIC = b"fLaC"

_START_OF_FILE = re.compile(MAGIC + rb"[\x00\x80]\x00\x00\x22")
_START_OF_PACKET = re.compile(rb"\xff[\xf8\xf9]")
_LONGEST_PACKET_HEADER = 16

# Eight bytes of the first block hold the rate, the channels, the bits and the number of frames.
_SUMMARY = slice(18, 26)
_FRAMES_BITS = 36
_DEPTH_BITS = 5

_IS_LAST_BLOCK = 0x80
_COMMENTS_BLOCK = 4
_MASK_NAME = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
_MASK_COMMENT = re.compile(_MASK_NAME + rb"=0x([0-9a-f]{1,8})", re.IGNORECASE)


class _Block(NamedTuple):
    kind: int
    start: int  # Of its header, which has four bytes.
    stop: int


class _Packet(NamedTuple):
    start: int
    number: int
    next_number: int  # Packets are numbered in turn, or else by their first frame.
    frames: int


def read(data: bytes) -> Sound:
    """The sound of a FLAC file, or of several end to end."""
    parts = []
    start = 0
    while start < len(data):
        # The search starts after the metadata, which may hold any bytes, such as a picture's.
        following = _START_OF_FILE.search(data, _blocks(data, start)[-1].stop)
        stop = following.start() if following else len(data)
        parts.append(_read_one(data[start:stop]))
        start = stop
    return join_sounds(parts)


def with_channel_mask(data: bytes, mask: int) -> bytes:
    """A file that libsndfile wrote, with a comment that says which speakers it is for."""
    comment = b"%s=0x%04X" % (_MASK_NAME, mask)
    body = struct.pack("<III", 0, 1, len(comment)) + comment  # No vendor's name, and one comment.

    (old,) = [block for block in _blocks(data, 0) if block.kind == _COMMENTS_BLOCK]
    return b"".join([data[: old.start + 1], len(body).to_bytes(3), body, data[old.stop :]])


def _read_one(data: bytes) -> Sound:
    blocks = _blocks(data, 0)
    rest, stated_frames = divmod(int.from_bytes(data[_SUMMARY]), 2**_FRAMES_BITS)
    rate_and_channels, depth_field = divmod(rest, 2**_DEPTH_BITS)
    channels = rate_and_channels % 8 + 1
    depth = depth_field + 1

    packets = _packets(data, blocks[-1].stop)
    frames = sum(packet.frames for packet in packets)
    if frames < stated_frames:
        raise ValueError(
            f"it is truncated or damaged: its header promises {stated_frames} samples in each "
            f"channel, and {frames} were found"
        )
    if not packets:
        raise ValueError("it has no samples")
    if frames > stated_frames and not _is_last_packet_whole(data, packets[-1], channels):
        raise ValueError(f"it is truncated or damaged, near sample {frames}")

    # libsndfile opens only 8, 16 or 24 bits, but decodes a packet at the depth that the packet
    # names. A packet can name only these.
    if depth not in (8, 12, 16, 20, 24, 32):
        raise ValueError(f"it is FLAC of {depth} bits, which libsndfile cannot decode")
    bits = next(width for width in (8, 16, 24, 32) if width >= depth)
    summary = (rate_and_channels << _DEPTH_BITS) | (min(bits, 24) - 1)
    summary = (summary << _FRAMES_BITS) | frames
    mended = b"".join([data[: _SUMMARY.start], summary.to_bytes(8), data[_SUMMARY.stop :]])
    sound = decode_whole(mended, frames, bits=bits)

    layout = speakers.from_count(speakers.FLAC_LAYOUTS, channels)
    for block in blocks:
        mask = _MASK_COMMENT.search(data, block.start, block.stop)
        if block.kind == _COMMENTS_BLOCK and mask:
            layout = speakers.from_mask(int(mask[1], 16), channels)
    return sound.with_metadata(layout).with_valid_bits(depth)


def _blocks(data: bytes, start: int) -> list[_Block]:
    """The blocks of metadata of the file that starts here."""
    blocks = []
    position = start + len(MAGIC)
    while True:
        kind, size = struct.unpack_from("B3s", data, position)
        stop = position + 4 + int.from_bytes(size)
        if stop > len(data):
            raise ValueError("it is truncated or damaged: it ends inside its header")

        blocks.append(_Block(kind & ~_IS_LAST_BLOCK, position, stop))
        position = stop
        if kind & _IS_LAST_BLOCK:
            return blocks


def _packets(data: bytes, start: int) -> list[_Packet]:
    """The packets from ``start`` on, for as long as their numbers follow each other.

    Only a decoder can tell where a packet ends. So this looks for all that could be a header, and
    takes those that have a right checksum and the next number.
    """
    first = _packet_at(data, start)
    if first is None:
        return []

    packets = [first]
    for match in _START_OF_PACKET.finditer(data, start + 1):
        packet = _packet_at(data, match.start())
        if packet is not None and packet.number == packets[-1].next_number:
            packets.append(packet)
    return packets


def _packet_at(data: bytes, start: int) -> _Packet | None:
    """The packet whose header is at this position, if one is."""
    if not _START_OF_PACKET.match(data, start):
        return None
    header = data[start : start + _LONGEST_PACKET_HEADER].ljust(_LONGEST_PACKET_HEADER, b"\0")
    size_code, rate_code = divmod(header[2], 16)

    # The number is spelled as UTF-8 spells a character: leading ones count its bytes.
    leading_ones = 8 - (header[4] ^ 0xFF).bit_length()
    if size_code == 0 or leading_ones in (1, 8):
        return None
    position = 4 + max(leading_ones, 1)
    number = header[4] & (0x7F >> leading_ones)
    for byte in header[5:position]:
        number = (number << 6) | (byte & 0x3F)

    # An unusual size or rate is not in its code, but follows in one byte or two.
    if size_code in (6, 7):
        size_stop = position + size_code - 5
        frames = int.from_bytes(header[position:size_stop]) + 1
        position = size_stop
    elif size_code == 1:
        frames = 192
    else:
        frames = (144 if size_code < 6 else 1) << size_code
    position += {12: 1, 13: 2, 14: 2}.get(rate_code, 0)

    *_, remainder = _running_checksums(header[: position + 1], polynomial=0x07, bits=8)
    if remainder != 0:
        return None

    is_numbered_by_frame = header[1] & 1
    return _Packet(start, number, number + (frames if is_numbered_by_frame else 1), frames)


def _is_last_packet_whole(data: bytes, packet: _Packet, channels: int) -> bool:
    """Whether the packet's checksum holds at a place after which there are only tags."""
    most_bytes = 64 + 5 * channels * packet.frames  # A sample that is stored plainly has 33 bits.
    body = data[packet.start : packet.start + most_bytes]
    checksums = _running_checksums(body, polynomial=0x8005, bits=16)
    return any(
        checksum == 0 and is_only_tags(data, packet.start + length)
        for length, checksum in enumerate(checksums)
        if length > 0
    )


def _running_checksums(data: bytes, *, polynomial: int, bits: int) -> list[int]:
    """The CRC of each start of ``data``, from the empty one on. It is 0 after a stored CRC."""
    table = _checksum_table(polynomial, bits)

    def add_byte(checksum: int, byte: int) -> int:
        top_byte, rest = divmod(checksum, 1 << (bits - 8))
        return table[top_byte ^ byte] ^ (rest << 8)

    return list(itertools.accumulate(data, add_byte, initial=0))


@functools.cache
def _checksum_table(polynomial: int, bits: int) -> list[int]:
    """The CRC of each single byte."""
    table = []
    for byte in range(256):
        checksum = byte << (bits - 8)
        for _ in range(8):
            carry, checksum = divmod(checksum << 1, 2**bits)
            if carry:
                checksum ^= polynomial
        table.append(checksum)
    return table
