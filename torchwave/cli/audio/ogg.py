"""Reading Ogg, which carries Vorbis, Opus or FLAC in numbered *pages* that have checksums.

Each page belongs to a *stream*. Streams may run side by side, as a sound and its picture do, or
follow each other in a *chain*. libsndfile reads only the first, and passes over a damaged page.
See RFC 3533.
"""

import struct
import zlib
from typing import NamedTuple

from torchwave.cli.audio import flac, speakers
from torchwave.cli.audio.sound import Sound, decode_whole, join_sounds
from torchwave.cli.audio.tags import is_only_tags, skip_tags
from torchwave.runtime.checks import warn

MAGIC = b"OggS"

# The magic and a version, flags, a time, the stream, the page's number, a checksum, and a count of
# the bytes that follow, which add up to the size of the page's body.
_PAGE_HEADER = struct.Struct("<5xB8xIIIB")
_CHECKSUM = slice(22, 26)
_IS_FIRST = 2
_IS_LAST = 4

# How the first page of each kind of sound starts.
_VORBIS = b"\x01vorbis"
_OPUS = b"OpusHead"
_FLAC = b"\x7fFLAC"
_SPEEX = b"Speex   "
_FLAC_PREFIX_BYTES = 9

_OPUS_MAPPING = 18  # The position of the byte that says what its channels are.
_OPUS_SURROUND = 1
_OPUS_AMBISONIC = (2, 3)

_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    flags: int
    stream: int
    number: int
    header: bytes
    body: bytes


def read(data: bytes) -> Sound:
    """The sound of an Ogg file. Those of a chain are joined."""
    return join_sounds([_read_stream(_sound_among(link)) for link in _links(_pages(data))])


def _pages(data: bytes) -> list[_Page]:
    pages = []
    position = 0
    while data.startswith(MAGIC, position):
        flags, stream, number, checksum, count = _PAGE_HEADER.unpack_from(data, position)
        body_start = position + _PAGE_HEADER.size + count
        stop = body_start + sum(data[body_start - count : body_start])
        if stop > len(data):
            raise ValueError("it is truncated: it ends in the middle of a page")
        if _checksum(data[position:stop]) != checksum:
            raise ValueError(f"it is damaged near byte {position}, as a checksum shows")

        pages.append(_Page(flags, stream, number, data[position:body_start], data[body_start:stop]))
        position = skip_tags(data, stop)

    # Other bytes after the last page do no harm, unless they hide further pages.
    if not is_only_tags(data, position) and data.find(MAGIC, position) >= 0:
        raise ValueError(f"it is damaged near byte {position}, where a page should start")
    return pages


def _checksum(page: bytes) -> int:
    """Ogg's CRC-32. It is zlib's with the bits in the other order, and with none inverted."""
    blanked = page[: _CHECKSUM.start] + bytes(4) + page[_CHECKSUM.stop :]
    mirrored = zlib.crc32(blanked.translate(_REVERSED_BITS), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int(f"{mirrored:032b}"[::-1], 2)


def _links(pages: list[_Page]) -> list[list[_Page]]:
    """Divide pages into the links of their chain. A link opens with its streams' first pages."""
    links: list[list[_Page]] = [[]]
    for page in pages:
        if page.flags & _IS_FIRST and links[-1] and not links[-1][-1].flags & _IS_FIRST:
            links.append([])
        links[-1].append(page)
    return links


def _sound_among(link: list[_Page]) -> list[_Page]:
    """The pages of the one stream that is sound, provided that none of them is missing."""
    streams = [
        page.stream
        for page in link
        if page.flags & _IS_FIRST and page.body.startswith((_VORBIS, _OPUS, _FLAC, _SPEEX))
    ]
    if len(streams) != 1:
        raise ValueError(f"it must have one stream of sound at a time, but has {len(streams)}")

    pages = [page for page in link if page.stream == streams[0]]
    for expected, page in enumerate(pages, start=pages[0].number):
        if page.number != expected:
            raise ValueError(f"it is damaged: page {expected} is missing")

    # Some recorders never mark the last page, so this is no proof that anything is missing.
    if not pages[-1].flags & _IS_LAST:
        warn("an Ogg stream has no mark at its end, so it may be truncated; all of it was read")
    return pages


def _read_stream(pages: list[_Page]) -> Sound:
    first = pages[0].body
    if first.startswith(_SPEEX):
        raise ValueError("it is Speex, which libsndfile cannot decode")

    # After a short prefix, the bodies are a plain FLAC file.
    if first.startswith(_FLAC):
        return flac.read(b"".join(page.body for page in pages)[_FLAC_PREFIX_BYTES:])

    mapping = _OPUS_SURROUND
    if first.startswith(_OPUS):
        (mapping,) = struct.unpack_from("B", first, _OPUS_MAPPING)
    if mapping in _OPUS_AMBISONIC:
        raise ValueError("it is ambisonic Opus, whose channels' meaning cannot be kept")

    sound = decode_whole(b"".join(page.header + page.body for page in pages))
    if mapping != _OPUS_SURROUND:
        return sound
    return sound.with_metadata(speakers.from_count(speakers.OGG_LAYOUTS, len(sound.samples)))
