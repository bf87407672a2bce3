"""BMP files. Pillow reads most, but would drop the alpha from pixels of 16 or 32 bits.

Such a pixel is one integer, and a *mask* for each channel says which bits are that channel's.
"""

import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from torchwave.cli.images import pillow
from torchwave.cli.images.picture import (
    Array,
    Picture,
    Unreadable,
    check_against_header,
    check_size,
    unsigned_type,
)

_FILE_HEADER_SIZE = 14
_OLDEST_HEADER_SIZE = 12

# The codes for the compression, of which these three mean none.
_PLAIN = 0
_THREE_MASKS = 3
_FOUR_MASKS = 6

_DEFAULT_MASKS = {16: [0x7C00, 0x3E0, 0x1F], 32: [0xFF0000, 0xFF00, 0xFF]}


class _Header(NamedTuple):
    pixels_start: int
    size: int  # That of the header itself, which tells its version.
    width: int
    height: int  # It is negative if the top row comes first.
    planes: int
    bits: int
    compression: int
    pixels_size: int
    across: int  # Pixels to a metre.
    down: int
    color_count: int


def read(data: bytes) -> Picture:
    """The picture of a BMP file."""
    if data[_FILE_HEADER_SIZE] == _OLDEST_HEADER_SIZE:
        return pillow.to_picture(pillow.open_image(data, "BMP"))

    header = _Header(*struct.unpack_from("<10xIIiiHHIIiiI", data))
    check_size(1, [abs(header.height), header.width], len(data))

    is_uncompressed = header.compression in (_PLAIN, _THREE_MASKS, _FOUR_MASKS)
    if is_uncompressed and header.bits in _DEFAULT_MASKS:
        picture = _read_masked(data, header)
    else:
        picture = _read_by_library(data, header)

    picture.set_resolution(header.across / 100, header.down / 100, "cm")
    _read_color_space(picture, data, header)
    return picture


def write(picture: Picture) -> bytes:
    """A BMP file. Pillow would not declare an alpha, which imagecodecs does."""
    if picture.extras:
        data = bytearray(imagecodecs.bmp_encode(picture.pixels))
        across, down = (
            min(round(value), 2**31 - 1) for value in picture.pixels_per_metre() or (0, 0)
        )
        struct.pack_into("<ii", data, _FILE_HEADER_SIZE + 24, across, down)
        return bytes(data)
    return pillow.save(picture, "BMP", dpi=(0, 0))


def _read_by_library(data: bytes, header: _Header) -> Picture:
    image = pillow.open_image(data, "BMP")

    # Given a palette of the first greys, or of black and white, Pillow assumes 8 bits or 1 bit.
    assumed_bits = {"1": 1, "L": 8}.get(image.mode, header.bits)
    if assumed_bits != header.bits and header.compression == _PLAIN:
        rows = _rows(data, header)
        bits = np.unpackbits(rows, axis=1, count=header.width * header.bits)
        high_bits = np.packbits(bits.reshape(len(rows), -1, header.bits), axis=2)
        indices = high_bits >> (8 - header.bits)
        picture = Picture.from_pixels(indices * 255 if image.mode == "1" else indices)
    else:
        picture = pillow.to_picture(image)

    channels = 1 if image.mode in ("1", "L") else 3
    check_against_header(picture, [channels, abs(header.height), header.width], unsigned_type(8))
    if image.mode == "1":
        picture.widened_from = 1
    return picture


def _rows(data: bytes, header: _Header) -> Array:
    """The bytes of each row, from the top down. They are padded to a multiple of four."""
    row_size = (header.width * header.bits + 31) // 32 * 4
    size = row_size * abs(header.height)
    if header.pixels_start + size > len(data):
        raise Unreadable("it is truncated")

    rows = np.frombuffer(data, np.uint8, size, header.pixels_start).reshape(-1, row_size)
    return rows[::-1] if header.height > 0 else rows


def _read_masked(data: bytes, header: _Header) -> Picture:
    """The picture of pixels of 16 or 32 bits. Narrow channels are scaled to 8 bits or to 16."""
    words = _rows(data, header).view(f"<u{header.bits // 8}")[:, : header.width].astype(np.int64)
    masks = _declared_masks(data, header)
    notes = []

    # The format calls this byte unused, but many programs keep an alpha in it.
    if header.bits == 32 and header.compression == _PLAIN and np.ptp(words >> 24) > 0:
        masks = [*masks, 0xFF000000]
        notes.append("the fourth byte of each pixel was taken for an alpha")

    depths = [mask.bit_count() for mask in masks]
    shifts = [mask.bit_length() - mask.bit_count() for mask in masks]
    largest_values = [mask >> shift for mask, shift in zip(masks, shifts, strict=True)]
    if largest_values != [2**depth - 1 for depth in depths] or not 0 < max(depths) <= 16:
        raise Unreadable(f"its channels have the masks {list(map(hex, masks))}, which are not read")

    dtype = unsigned_type(max(depths))
    is_deep = min(depths) == max(depths) > 8
    white = largest_values[0] if is_deep else np.iinfo(dtype).max
    channels = [
        ((words >> shift) & largest) * white // largest
        for shift, largest in zip(shifts, largest_values, strict=True)
    ]

    picture = Picture.plain(np.stack(channels).astype(dtype))
    picture.set_depth(int(white).bit_length())
    picture.notes = notes
    if min(largest_values) < white:
        picture.significant_bits = depths
        picture.notes.append(f"channels of {depths} bits were scaled to {picture.depth} bits")
    return picture


def _declared_masks(data: bytes, header: _Header) -> list[int]:
    """The masks of red, green, blue and any alpha, which follow the header's first 40 bytes."""
    if header.compression == _PLAIN:
        return _DEFAULT_MASKS[header.bits]

    has_four = header.size >= 56 or header.compression == _FOUR_MASKS
    masks = struct.unpack_from("<4I" if has_four else "<3I", data, _FILE_HEADER_SIZE + 40)
    if not any(masks):
        return [*_DEFAULT_MASKS[32], 0xFF000000]
    if not all(masks[:3]):
        raise Unreadable("it is damaged: a colour has no bits")
    return [mask for mask in masks if mask]


def _read_color_space(picture: Picture, data: bytes, header: _Header) -> None:
    """Take the profile that a header of version 5 points to, and note any other colour space."""
    if header.size < 108:
        return

    kind, primaries_and_gammas = struct.unpack_from("<4s48s", data, _FILE_HEADER_SIZE + 56)
    if kind == b"DEBM" and header.size >= 124:
        offset, size = struct.unpack_from("<II", data, _FILE_HEADER_SIZE + 112)
        picture.profile = data[_FILE_HEADER_SIZE + offset :][:size]
        if len(picture.profile) < size:
            raise Unreadable("it is truncated")
    elif kind == b"KNIL" or (not any(kind) and any(primaries_and_gammas)):
        picture.notes.append("the colour space was dropped, as the file holds no profile of it")
