"""Files that are a row of *chunks*, each of which is a name, a size and so many bytes.

One chunk holds the samples, and its size is often untrue. A program that writes to a pipe cannot go
back to fill it in, and beyond 4 GB it no longer fits its field. `find_end` sorts that out.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from torchwave.cli.audio.tags import is_only_tags
from torchwave.runtime.checks import warn

# A size of 32 bits wraps round at this.
SIZE_LIMIT = 2**32

# Programs that do not know a size write one of these, less a header or rounded down to a frame.
_UNKNOWN_SIZES = (0x7F000000, 2**31, 2**32, 2**63, 2**64)
_UNKNOWN_SIZE_SLACK = 2**16

_NAME = re.compile(rb"[ -~\xa9]{4}")
_NAMES_OF_SOUNDS = (b"data", b"SSND", b"RIFF", b"RIFX", b"RF64", b"FORM", b"riff", b"caff")
_NAMES_OF_TAGS = re.compile(rb"LIST|id3 |ID3 ")
_TAG_SEARCH_BYTES = 2**16
_MOST_CHUNKS = 2**16
_MOST_STRAY_BYTES = 255


class Dialect(NamedTuple):
    """How one format spells its chunks."""

    first_chunk: int  # The position after the file's own header.
    size_format: str  # For `struct`.
    alignment: int = 2  # A chunk is padded to a multiple of this.
    name_bytes: int = 4  # Of a longer name, the first four bytes tell it apart.
    counted_header_bytes: int = 0  # What a size counts besides the chunk's contents.

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + struct.calcsize(self.size_format)

    @property
    def byte_order(self) -> str:
        return self.size_format[0]


RIFF = Dialect(first_chunk=12, size_format="<I")
IFF = Dialect(first_chunk=12, size_format=">I")
CAF = Dialect(first_chunk=8, size_format=">Q", alignment=1)
W64 = Dialect(first_chunk=40, size_format="<Q", alignment=8, name_bytes=16, counted_header_bytes=24)


class Chunk(NamedTuple):
    """A chunk's name, and where its header says that its contents are."""

    name: bytes
    start: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.size


def find(data: bytes, dialect: Dialect, name: bytes) -> Chunk | None:
    """The first chunk of this name."""
    for chunk in _walk(data, dialect, dialect.first_chunk):
        if chunk.name == name:
            return chunk
    return None


def require(data: bytes, dialect: Dialect, name: bytes) -> Chunk:
    """The first chunk of this name, without which the file is of no use."""
    chunk = find(data, dialect, name)
    if chunk is None:
        raise ValueError(f"it is truncated or damaged: it has no chunk {name.decode()!r}")
    return chunk


def contents(data: bytes, dialect: Dialect, name: bytes) -> bytes:
    """The bytes of the first chunk of this name, or none if there is no such chunk."""
    chunk = find(data, dialect, name)
    return b"" if chunk is None else data[chunk.start : chunk.stop]


def find_end(data: bytes, dialect: Dialect | None, start: int, size: int) -> int | None:
    """Where samples end that are said to have ``size`` bytes, or ``None`` if that is no true size.

    A size is believed if nothing that could be more samples follows it. ``dialect`` is that of the
    chunks that may follow, if any may.
    """
    for stop in range(start + size, len(data) + 1, SIZE_LIMIT):
        is_silence_ahead = stop == start and not any(data[start : start + 4])
        if not is_silence_ahead and _is_trailer(data, dialect, start, stop):
            return stop

    if size == 0 or any(0 <= mark - size <= _UNKNOWN_SIZE_SLACK for mark in _UNKNOWN_SIZES):
        return None

    available = max(len(data) - start, 0)
    if size > available:
        raise ValueError(
            f"it is truncated: its header promises {size} bytes of samples, and it has {available}"
        )

    # A recorder that was stopped short leaves whole buffers uncounted, and not just a few bytes.
    if available - size <= _MOST_STRAY_BYTES:
        warn(f"{available - size} stray bytes after the sound are passed over")
        return start + size

    raise ValueError(
        f"its header counts {size} bytes of samples, but {available - size} more follow; "
        "it was not closed properly, or is several files end to end"
    )


def find_trailing_tags(data: bytes, dialect: Dialect, start: int) -> int:
    """Where the chunks of tags begin that follow samples of no stated size; or the file's end."""
    for name in _NAMES_OF_TAGS.finditer(data, max(start, len(data) - _TAG_SEARCH_BYTES)):
        stops = [chunk.stop for chunk in _walk(data, dialect, name.start())]
        if stops and 0 <= len(data) - stops[-1] < dialect.alignment:
            return name.start()
    return len(data)


def _is_trailer(data: bytes, dialect: Dialect | None, start: int, stop: int) -> bool:
    """Whether what follows the samples from ``start`` to ``stop`` is no part of any sound."""
    position = stop
    has_tags = False
    if dialect is not None:
        position = _next_position(data, dialect, Chunk(b"", start, stop - start))
        for chunk in _walk(data, dialect, position):
            if is_only_tags(data, position):
                return True
            if chunk.name in _NAMES_OF_SOUNDS:
                return False

            # Samples can look like a chunk, but hardly like one of these. So what is amiss after
            # such a one, or inside it, is no loss of sound.
            has_tags = has_tags or _NAMES_OF_TAGS.match(chunk.name) is not None
            if chunk.stop > len(data):
                return has_tags
            position = _next_position(data, dialect, chunk)

    if has_tags or position >= len(data):
        return True
    return is_only_tags(data, position) or is_only_tags(data, stop)


def _walk(data: bytes, dialect: Dialect, position: int) -> Iterator[Chunk]:
    """The chunks from this position on, for as long as they look like chunks."""
    for _ in range(_MOST_CHUNKS):
        chunk = _chunk_at(data, dialect, position)
        if chunk is None:
            return
        yield chunk
        position = _next_position(data, dialect, chunk)


def _chunk_at(data: bytes, dialect: Dialect, position: int) -> Chunk | None:
    start = position + dialect.header_bytes
    if start > len(data):
        return None

    (size,) = struct.unpack_from(dialect.size_format, data, position + dialect.name_bytes)
    chunk = Chunk(data[position : position + 4], start, max(size - dialect.counted_header_bytes, 0))

    # Some of W64's long names do not start with letters.
    is_whole_w64_chunk = dialect == W64 and size > 0 and chunk.stop <= len(data)
    return chunk if _NAME.match(chunk.name) or is_whole_w64_chunk else None


def _next_position(data: bytes, dialect: Dialect, chunk: Chunk) -> int:
    """Where the chunk after this one starts. Some programs forget the padding between them."""
    padded = chunk.stop + -chunk.size % dialect.alignment
    if not any(data[chunk.stop : padded]):
        return padded

    following = _chunk_at(data, dialect, padded)
    if padded == len(data) or (following is not None and following.stop <= len(data)):
        return padded
    return chunk.stop
