"""Telling text from other data, and decoding it so that it encodes to the same bytes again."""

import codecs
import re
from typing import NamedTuple

from torchwave.cli.tables.options import Unclear

# The mark of little-endian UTF-32 starts with that of UTF-16, so it has to come first.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
ENCODINGS = {*_ENCODING_BY_MARK.values(), "latin-1"}
_BYTE_ORDER_MARK = "\ufeff"

# Text has few of these. Tabs, line and page breaks, and the escape of colour codes are left out.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_LARGEST_SHARE_OF_CONTROLS = 0.02
_SIGNATURE_LENGTH = 16  # A binary format has some control character among so many at its start.
_SAMPLE_BYTES = 2**16


class Text(NamedTuple):
    """A decoded file, which is ``(mark + characters).encode(encoding)``."""

    characters: str
    encoding: str
    mark: str  # The byte-order mark, or nothing.


def is_text(data: bytes) -> bool:
    """Whether a file starts as text does."""
    start = data[:_SAMPLE_BYTES].decode(_likely_encoding(data), errors="replace")
    if _CONTROL.search(start[:_SIGNATURE_LENGTH]):
        return False
    return len(_CONTROL.findall(start)) <= _LARGEST_SHARE_OF_CONTROLS * len(start)


def decode_text(data: bytes) -> Text:
    """Decode a file for which `is_text` holds.

    What is not Unicode is taken for Latin-1, which has a character for every byte. Digits and
    separators are the same in all code pages, and the rest is only carried along.
    """
    encoding = _likely_encoding(data)
    try:
        characters = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise Unclear(f"its {encoding.upper()} is damaged at byte {error.start}") from None

        mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
        return Text(data[len(mark) :].decode("latin-1"), "latin-1", mark.decode("latin-1"))

    if characters.startswith(_BYTE_ORDER_MARK):
        return Text(characters[1:], encoding, _BYTE_ORDER_MARK)
    return Text(characters, encoding, "")


def _likely_encoding(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding

    # Without a mark, UTF-16 shows in the zero that goes with each digit and Latin letter.
    start = data[: 2 * _SIGNATURE_LENGTH]
    if re.fullmatch(rb"([^\0]\0)+", start):
        return "utf-16-le"
    if re.fullmatch(rb"(\0[^\0])+", start):
        return "utf-16-be"
    return "utf-8"
