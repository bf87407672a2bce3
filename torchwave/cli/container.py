"""The ``.twv`` file: a header, and then a stream of `torchwave.codec`.

The stream holds only a tensor, so the header has a JSON text with the kind of the original file and
its metadata. Format 1 has that text as it is, and format 2 has it deflated.
"""

import json
import struct
import zlib
from typing import Any

from torchwave.cli.media import KINDS

FORMAT = 2
_MAGIC = b"\x89TWF"

# What comes before the JSON text: the magic number, the format, and the text's length and CRC-32.
_PREFIX = struct.Struct("<4sBII")

_BARE_DEFLATE = -15  # For zlib: without a header and a checksum of its own.


def make_header(kind: str, metadata: dict[str, Any]) -> bytes:
    """All that comes before the stream."""
    text = json.dumps({"kind": kind, **metadata}, separators=(",", ":")).encode()
    stored = zlib.compress(text, wbits=_BARE_DEFLATE)
    return _PREFIX.pack(_MAGIC, FORMAT, len(stored), zlib.crc32(stored)) + stored


def split_file(data: bytes) -> tuple[str, dict[str, Any], bytes]:
    """The kind, the metadata and the stream of a file. A bare stream is taken for an array's."""
    if not data.startswith(_MAGIC):
        return "array", {}, data

    # A prefix that is cut short is filled up, and then fails the check of the text.
    _, version, length, checksum = _PREFIX.unpack_from(data.ljust(_PREFIX.size, b"\xff"))
    stream_start = _PREFIX.size + length
    stored = data[_PREFIX.size : stream_start]

    if len(stored) < length or zlib.crc32(stored) != checksum:
        raise ValueError("it is truncated or damaged")
    if not 1 <= version <= FORMAT:
        raise ValueError(f"it has format {version}, and this torchwave reads up to {FORMAT}")

    entries = _parse_entries(stored, version)
    if not isinstance(entries, dict) or entries.get("kind") not in KINDS:
        raise ValueError(f"it is damaged: its header is not one of format {version}")
    return entries.pop("kind"), entries, data[stream_start:]


def _parse_entries(stored: bytes, version: int) -> Any:
    """What the JSON text holds, or ``None`` if it is not one."""
    try:
        text = stored if version == 1 else zlib.decompress(stored, wbits=_BARE_DEFLATE)
        return json.loads(text)
    except (zlib.error, ValueError, RecursionError):
        return None
