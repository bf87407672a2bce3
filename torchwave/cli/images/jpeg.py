"""JPEG files. Pillow reads those of 8 bits, and imagecodecs those of any other depth."""

import struct
from typing import Any

import imagecodecs

from torchwave.cli.images import pillow
from torchwave.cli.images.picture import (
    Picture,
    Unreadable,
    check_against_header,
    check_one_frame,
    check_size,
    unsigned_type,
)

# The markers that start a frame's header. The three others in their range start tables.
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_END_MARKER = b"\xff\xd9"

_UNIT_BY_JFIF_CODE = {1: "inch", 2: "cm"}


def read(data: bytes) -> Picture:
    """The picture of a JPEG file. CMYK becomes RGB."""
    start = _frame_header_start(data)
    depth, height, width, channels = struct.unpack_from(">BHHB", data, start)
    check_size(channels, [height, width], len(data))

    # Pillow parses the rest of the header only if it is told of 8 bits.
    image = pillow.open_image(data[:start] + b"\x08" + data[start + 1 :], "JPEG")
    if depth == 8:
        picture = pillow.to_picture(image)
    elif channels == 4:
        raise Unreadable(f"it is a CMYK JPEG of {depth} bits, and those are read at 8 bits only")
    elif _END_MARKER not in data[data.rindex(b"\xff\xda") :]:
        raise Unreadable("it is truncated")  # The decoder would make up the rest.
    else:
        picture = Picture.from_pixels(imagecodecs.jpeg8_decode(data))

    check_against_header(picture, [min(channels, 3), height, width], unsigned_type(depth))
    picture.set_depth(depth)
    picture.profile = image.info.get("icc_profile") or b""
    picture.orientation = pillow.orientation_of(image)
    if image.mode == "CMYK":
        picture.notes.append("the colours were converted from CMYK to RGB")

    across, down = image.info.get("jfif_density", (1, 1))
    unit = _UNIT_BY_JFIF_CODE.get(image.info.get("jfif_unit"), "")
    if unit or across != down:
        picture.set_resolution(across, down, unit)

    if "mp" in image.info:
        check_one_frame(_full_frame_count(image))
        picture.notes.append("the previews or maps that follow the first image were dropped")
    return picture


def write(picture: Picture) -> bytes:
    """A JPEG file of high quality."""
    return pillow.save(picture, "JPEG", quality=95)


def _frame_header_start(data: bytes) -> int:
    """Where the depth, the size and the channels stand, after any number of other segments."""
    position = 2
    while True:
        position = data.index(b"\xff", position)
        marker = data[position + 1]
        if marker in _FRAME_MARKERS:
            return position + 4

        # Padding, and the markers of restarts and of the image's ends, have no length.
        if marker in (0x00, 0x01, 0xFF) or 0xD0 <= marker <= 0xD9:
            position += 1
        else:
            position += 2 + int.from_bytes(data[position + 2 : position + 4])


def _full_frame_count(image: Any) -> int:
    """How many images of an MPO file are the first one's equals, as those of a stereo pair are."""
    first = (image.size, image.mode)
    count = 1
    for index in range(1, getattr(image, "n_frames", 1)):
        if "Thumbnail" in image.mpinfo[0xB002][index]["Attribute"]["MPType"]:
            continue

        # An editor may have cut off the further images, and left their list.
        try:
            image.seek(index)
        except (OSError, SyntaxError, ValueError):
            break
        if (image.size, image.mode) == first:
            count += 1
    return count
