"""Reading MP3, and MPEG's layers I and II, to the last sample.

A file is a row of *packets*, which MPEG itself calls frames, each with a header of four bytes. The
first may be an *index* that holds no sound, but counts the others. Without one, libsndfile guesses
the length from the size of the first packet, and stops there: often after a third of the sound.
"""

import re
import struct
from typing import NamedTuple

from torchwave.cli.audio.sound import Sound, decode_whole, join_sounds
from torchwave.cli.audio.tags import is_only_tags, skip_tags
from torchwave.runtime.checks import warn

_HEADER_BYTES = 4
_LONGEST_PACKET = 3456
_START_OF_PACKET = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]")

# So many packets in a row do not turn up in other data by chance.
_CONVINCING_PACKETS = 3

# The field for the version has these values, which divide the rates of MPEG-1 by these numbers.
_MPEG_1 = 3
_RATE_DIVISORS = {_MPEG_1: 1, 2: 2, 0: 4}
_RATES = (44100, 48000, 32000)

# Kilobits a second, by the layer and then by a header's code. A code of 0 leaves the rate free.
_BITRATES_OF_MPEG_1 = {
    1: (0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_LATER_BITRATES = {
    1: (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    2: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    3: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}

# The flags by which an index says what it counts.
_COUNTS_PACKETS = 1
_COUNTS_BYTES = 2


class _Kind(NamedTuple):
    """What all the packets of one sound have in common."""

    version: int
    layer: int
    rate: int
    channels: int

    @property
    def frames_per_packet(self) -> int:
        if self.layer == 1:
            return 384
        return 576 if self.layer == 3 and self.version != _MPEG_1 else 1152

    @property
    def bytes_per_slot(self) -> int:
        """A packet is a whole number of slots, and some have one more to keep up the bitrate."""
        return 4 if self.layer == 1 else 1

    def packet_bytes(self, bitrate_code: int) -> int:
        """The size of a packet that has no extra slot."""
        bitrates = _BITRATES_OF_MPEG_1 if self.version == _MPEG_1 else _LATER_BITRATES
        bytes_per_second = bitrates[self.layer][bitrate_code] * 1000 // 8
        size = self.frames_per_packet * bytes_per_second // self.rate
        return size - size % self.bytes_per_slot

    @property
    def index_position(self) -> int:
        """Where in a packet an index has its name: after the header and the side information."""
        if self.version == _MPEG_1:
            return _HEADER_BYTES + (17 if self.channels == 1 else 32)
        return _HEADER_BYTES + (9 if self.channels == 1 else 17)


class _Packet(NamedTuple):
    kind: _Kind
    start: int
    stop: int
    free_bytes: int = 0  # If the bitrate is free, the size of a packet that has no extra slot.


def is_mpeg(data: bytes) -> bool:
    """Whether a file starts with packets. One header is no proof: UTF-16 text starts like one."""
    return _is_row_of_packets(data, 0)


def read(data: bytes) -> Sound:
    """The sound of an MPEG file, or of several end to end."""
    parts: list[list[_Packet]] = []
    position = 0
    packet = None
    while packet := _packet_at(data, position, packet):
        if packet.stop > len(data):
            break
        if not parts or packet.kind != parts[-1][0].kind or _is_index(data, packet):
            parts.append([])
        parts[-1].append(packet)
        position = packet.stop
        if not _START_OF_PACKET.match(data, position):
            position = skip_tags(data, position)

    is_cut = packet is not None
    if not parts or not (is_cut or _is_harmless_rest(data, position, parts[-1])):
        raise ValueError(f"it is truncated or damaged near byte {position}")
    sound = join_sounds([_read_part(data, packets) for packets in parts])

    # Any recording of a broadcast ends so. A file that states its length was refused above.
    if is_cut:
        warn("an MP3 ends inside a packet, so it may be truncated; the whole ones were read")
    return sound


# Finding the packets.


def _packet_at(data: bytes, start: int, previous: _Packet | None = None) -> _Packet | None:
    """The packet whose header is at this position, if one is."""
    header = data[start : start + _HEADER_BYTES]
    if len(header) < _HEADER_BYTES or not _START_OF_PACKET.match(header):
        return None

    version = (header[1] >> 3) & 3
    layer = 4 - ((header[1] >> 1) & 3)
    bitrate_code = header[2] >> 4
    rate_code = (header[2] >> 2) & 3
    extra_slots = (header[2] >> 1) & 1
    channels = 1 if header[3] >> 6 == 3 else 2
    if bitrate_code == 15 or rate_code == 3:
        return None

    kind = _Kind(version, layer, _RATES[rate_code] // _RATE_DIVISORS[version], channels)
    extra_bytes = extra_slots * kind.bytes_per_slot
    if bitrate_code > 0:
        return _Packet(kind, start, start + kind.packet_bytes(bitrate_code) + extra_bytes)

    # At a free bitrate, all packets are as long as the way from the first header to the second.
    free_bytes = 0 if previous is None else previous.free_bytes
    if free_bytes == 0:
        third_bytes = bytes([header[2] & ~2, header[2] | 2])
        alike = re.compile(re.escape(header[:2]) + b"[" + re.escape(third_bytes) + b"]")
        following = alike.search(data, start + kind.index_position, start + _LONGEST_PACKET)
        if following is None:
            return None
        free_bytes = following.start() - start - extra_bytes
    return _Packet(kind, start, start + free_bytes + extra_bytes, free_bytes)


def _is_row_of_packets(data: bytes, position: int) -> bool:
    """Whether an index starts here, or several packets, or two that end the file."""
    packet = None
    for count in range(_CONVINCING_PACKETS):
        packet = _packet_at(data, position, packet)
        if packet is None:
            return count >= 2 and (position >= len(data) or is_only_tags(data, position))
        if _is_index(data, packet):
            return True
        position = packet.stop
    return True


def _is_harmless_rest(data: bytes, position: int, last_part: list[_Packet]) -> bool:
    """Whether no sound can have been lost in what follows the last packet."""
    if is_only_tags(data, position):
        return True

    # Anything else may follow a sound whose index shows it to be whole, except more packets.
    stated_packets, _ = _stated_counts(data, last_part[0])
    return stated_packets == len(last_part) - 1 and not any(
        _is_row_of_packets(data, match.start())
        for match in _START_OF_PACKET.finditer(data, position)
    )


# The index.


def _is_index(data: bytes, packet: _Packet) -> bool:
    name_position = packet.start + packet.kind.index_position
    return packet.kind.layer == 3 and data.startswith((b"Xing", b"Info"), name_position)


def _stated_counts(data: bytes, packet: _Packet) -> tuple[int, int]:
    """The later packets and all the bytes that an index counts. Each is 0 if it is not known."""
    if _is_index(data, packet):
        position = packet.start + packet.kind.index_position + 4
        flags, packets, size = struct.unpack_from(">III", data, position)
        if flags & _COUNTS_PACKETS:
            return packets, size if flags & _COUNTS_BYTES else 0

    # Fraunhofer's encoders write an index of their own, which decodes as a packet of silence.
    if data.startswith(b"VBRI", packet.start + 36):
        size, packets = struct.unpack_from(">II", data, packet.start + 46)
        return packets, size
    return 0, 0


# Decoding.


def _read_part(data: bytes, packets: list[_Packet]) -> Sound:
    """Decode packets of one kind, of which only the first may be an index."""
    first = packets[0]
    part = bytearray().join(data[packet.start : packet.stop] for packet in packets)
    stated_packets, stated_bytes = _stated_counts(data, first)
    later_packets = len(packets) - 1

    # Some encoders count the index among the packets. Then the bytes show that none is missing.
    counts_itself = stated_packets == len(packets) and stated_bytes <= len(part)
    if stated_packets > later_packets and not counts_itself:
        raise ValueError(
            f"it is truncated or damaged: its header promises {stated_packets} packets, "
            f"and it has {later_packets}"
        )

    if not _is_index(data, first):
        return _decode_without_index(bytes(part), first, len(packets))
    if stated_packets == 0:
        return _decode_without_index(bytes(part[first.stop - first.start :]), first, later_packets)

    # The index stays, since it also says how much of each end is only the encoder's padding.
    counts_position = first.kind.index_position + 8
    struct.pack_into(">I", part, counts_position, later_packets)
    if stated_bytes:
        struct.pack_into(">I", part, counts_position + 4, len(part))
    return decode_whole(bytes(part))


def _decode_without_index(part: bytes, first: _Packet, count: int) -> Sound:
    """Decode all of ``count`` packets, which are of the kind of ``first``."""
    if count == 0:
        raise ValueError("it has no samples")

    frames = count * first.kind.frames_per_packet
    if first.free_bytes:
        return decode_whole(part, frames)

    # After a packet of the lowest bitrate, the guess of the length cannot be too short. This one is
    # all zeros, which is silence. Its header says that it has no checksum and no extra slot.
    header = bytes([part[0], part[1] | 1, 0x10 | (part[2] & 0x0C), part[3]])
    silence = header.ljust(first.kind.packet_bytes(bitrate_code=1), b"\0")
    sound = decode_whole(silence + part, first.kind.frames_per_packet + frames)
    return Sound(sound.samples[:, -frames:].copy(), sound.metadata)
