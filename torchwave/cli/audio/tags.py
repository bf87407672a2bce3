"""Passing over the tags, such as a title, that programs put before and after a sound file."""

import re
import struct

_ID3V2 = re.compile(rb"ID3[\x02-\x04].(.)([\x00-\x7f]{4})", re.DOTALL)
_ID3V2_HEADER_BYTES = 10
_ID3V2_HAS_FOOTER = 0x10

_ID3V1_BYTES = 128
_EXTENDED_ID3V1_BYTES = 227

_APE = b"APETAGEX"
_APE_HEADER_BYTES = 32

_LYRICS_END = re.compile(rb"LYRICS200|LYRICSEND")
_ZEROS = re.compile(rb"\0*")

# A longer run of zeros after a sound is not padding, but silence or a hole in the file.
_MOST_PADDING = 4096


def skip_tags(data: bytes, position: int) -> int:
    """The position after all the tags that start at this one, if any do."""
    while (end := _end_of_tag(data, position)) is not None:
        position = end
    return position


def is_only_tags(data: bytes, position: int) -> bool:
    """Whether the rest of a file is nothing but tags, and a little padding."""
    if _skip_zeros(data, position) - position <= _MOST_PADDING:
        position = _skip_zeros(data, position)
    return skip_tags(data, position) == len(data)


def _end_of_tag(data: bytes, position: int) -> int | None:
    """Where the tag at this position ends, or ``None`` if there is none."""
    if id3v2 := _ID3V2.match(data, position):
        return _end_of_id3v2(data, id3v2)

    if data.startswith(b"TAG", position):
        is_extended = data.startswith(b"TAG+", position) and data.startswith(
            b"TAG", position + _EXTENDED_ID3V1_BYTES
        )
        end = position + (_EXTENDED_ID3V1_BYTES if is_extended else _ID3V1_BYTES)
        return end if position > 0 and end <= len(data) else None

    if data.startswith(b"LYRICSBEGIN", position):
        lyrics_end = _LYRICS_END.search(data, position)
        return lyrics_end.end() if lyrics_end else None

    return _end_of_ape(data, position)


def _end_of_id3v2(data: bytes, header: re.Match[bytes]) -> int:
    flags, size_bytes = header.groups()
    size = 0
    for byte in size_bytes:
        size = (size << 7) | byte
    if flags[0] & _ID3V2_HAS_FOOTER:
        size += _ID3V2_HEADER_BYTES

    if header.end() + size > len(data):
        raise ValueError("it is truncated or damaged: it ends inside an ID3 tag")

    # Some programs pad a tag without counting the padding.
    return _skip_zeros(data, header.end() + size)


def _end_of_ape(data: bytes, position: int) -> int | None:
    """An APE tag's size is in its header if it has one, and always in its footer."""
    if data.startswith(_APE, position):
        (size,) = struct.unpack_from("<I", data, position + 12)
        return min(position + _APE_HEADER_BYTES + int(size), len(data))

    for end in (len(data), len(data) - _ID3V1_BYTES):
        footer = end - _APE_HEADER_BYTES
        if footer > position and data.startswith(_APE, footer):
            (size,) = struct.unpack_from("<I", data, footer + 12)
            if end - size == position:
                return end
    return None


def _skip_zeros(data: bytes, position: int) -> int:
    zeros = _ZEROS.match(data, position)
    assert zeros is not None
    return zeros.end()
