"""JPEG 2000 files: a bare code stream, or one in boxes that say what its channels are.

imagecodecs gets the code stream alone, since it would convert the colours of a whole file.
"""

import struct

import imagecodecs
import numpy as np

from torchwave.cli.images import pillow
from torchwave.cli.images.boxes import find_box, make_box, split_boxes
from torchwave.cli.images.picture import (
    Picture,
    Unreadable,
    check_against_header,
    check_one_frame,
    check_size,
    unsigned_type,
)

SIGNATURE = make_box(b"jP  ", b"\r\n\x87\n")
STREAM_SIGNATURE = b"\xff\x4f\xff\x51"

_SIGN_FLAG = 0x80  # It is added to a channel's depth less one.

# The box "colr" either has a number for the colour space, or a profile.
_BY_NUMBER = 1
_BY_PROFILE = 2
_SPACE_NUMBERS = {"cmyk": 12, "rgb": 16, "grey": 17}
_SYCC = 18

# The box "cdef" gives each channel one of these roles.
_COLOR_ROLE = 0
_EXTRA_ROLES = {"alpha": 1, "premultiplied alpha": 2, "band": 0xFFFF}


def read(data: bytes) -> Picture:
    """The picture of a file, at its own depth and with its own sign."""
    stream = data
    header = b""
    if data.startswith(SIGNATURE):
        check_one_frame([name for name, _ in split_boxes(data)].count(b"jp2c"))
        stream = find_box(data, b"jp2c")
        header = find_box(data, b"jp2h")

    right, bottom, left, top, channels = struct.unpack_from(">8x4I16xH", stream)
    shape = [channels, bottom - top, right - left]
    check_size(channels, shape[1:], len(data))

    # Each channel has a depth, and then its steps across and down.
    codings = set(struct.iter_unpack("3B", stream[42 : 42 + 3 * channels]))
    depth_codes = {code for code, _, _ in codings}
    is_subsampled = any(steps != [1, 1] for _, *steps in codings)
    color_box = find_box(header, b"colr")
    space = int.from_bytes(color_box[3:7]) if color_box[:1] == bytes([_BY_NUMBER]) else None

    if len(depth_codes) > 1:
        raise Unreadable("its channels differ in depth or sign, and such a JPEG 2000 is not read")
    if space not in (None, _SYCC, *_SPACE_NUMBERS.values()):
        raise Unreadable(f"it has JPEG 2000's colour space {space}, which is not read")

    if is_subsampled or space == _SYCC:
        picture = _read_as_rgb(data, depth_codes.pop())
    else:
        picture = _read_stream(stream, shape, depth_codes.pop())
        if palette := find_box(header, b"pclr"):
            picture = _apply_palette(picture, palette, find_box(header, b"cmap"))
        if space is None and color_box[3:][16:20] == b"CMYK":
            space = _SPACE_NUMBERS["cmyk"]
        _name_channels(picture, space, find_box(header, b"cdef"))

    if color_box[:1] != bytes([_BY_NUMBER]):
        picture.profile = color_box[3:]
    _read_resolution(picture, find_box(header, b"res "))
    return picture


def write(picture: Picture) -> bytes:
    """A lossless file, with boxes for the colour space, the alpha and the resolution."""
    channels, height, width = picture.samples.shape
    assert picture.depth is not None
    stream = imagecodecs.jpeg2k_encode(
        picture.pixels,
        codecformat="j2k",
        planar=False,
        bitspersample=picture.depth,
        reversible=True,
    )

    depth_code = stream[42]
    header = make_box(b"ihdr", struct.pack(">IIHBB2x", height, width, channels, depth_code, 7))
    if picture.profile:
        header += make_box(b"colr", struct.pack("B2x", _BY_PROFILE) + picture.profile)
    else:
        number = _SPACE_NUMBERS[picture.color]
        header += make_box(b"colr", struct.pack(">B2xI", _BY_NUMBER, number))

    if picture.extras:
        entries = [(channel, _COLOR_ROLE, channel + 1) for channel in range(picture.color_count)]
        for channel, extra in enumerate(picture.extras, picture.color_count):
            entries.append((channel, _EXTRA_ROLES[extra], 0))
        header += make_box(
            b"cdef", struct.pack(">H", channels) + np.array(entries, ">u2").tobytes()
        )

    if density := picture.pixels_per_metre():
        # Each is a fraction and a power of ten. Four digits always fit the numerator.
        across_power, down_power = (int(np.floor(np.log10(value))) - 3 for value in density)
        across = round(density[0] / 10**across_power)
        down = round(density[1] / 10**down_power)
        body = struct.pack(">4H2b", down, 1, across, 1, down_power, across_power)
        header += make_box(b"res ", make_box(b"resc", body))

    file_type = make_box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return SIGNATURE + file_type + make_box(b"jp2h", header) + make_box(b"jp2c", bytes(stream))


def _read_stream(stream: bytes, shape: list[int], depth_code: int) -> Picture:
    depth = depth_code % _SIGN_FLAG + 1
    kind = "i" if depth_code & _SIGN_FLAG else "u"
    dtype = np.dtype(f"{kind}{unsigned_type(depth).itemsize}")

    picture = Picture.from_pixels(imagecodecs.jpeg2k_decode(stream, planar=False))
    check_against_header(picture, shape, dtype)
    picture.set_depth(depth)
    return picture


def _read_as_rgb(data: bytes, depth_code: int) -> Picture:
    """The picture of a file with luma and chroma, which Pillow converts."""
    if depth_code != 7:
        raise Unreadable(
            "it is a JPEG 2000 with sYCC or subsampled channels, and those are read only at 8 bits "
            "without a sign"
        )

    picture = pillow.to_picture(pillow.open_image(data, "JPEG2000"))
    picture.notes.append("the channels were converted to RGB at the full size")
    return picture


def _apply_palette(indices: Picture, palette: bytes, mapping: bytes) -> Picture:
    """The colours of a picture. The mapping gives each channel a source, and a palette's column."""
    count, columns = struct.unpack_from(">HB", palette)
    if set(palette[3 : 3 + columns]) != {7} or indices.samples.dtype != np.uint8:
        raise Unreadable("it is a JPEG 2000 with a palette of other than 8 bits, which is not read")

    colors = np.frombuffer(palette, np.uint8, count * columns, 3 + columns).reshape(count, columns)
    channels = [
        colors[indices.samples[source], column] if is_indexed else indices.samples[source]
        for source, is_indexed, column in struct.iter_unpack(">H?B", mapping)
    ]

    picture = Picture.plain(np.stack(channels))
    picture.notes.append(pillow.PALETTE_NOTE)
    return picture


def _name_channels(picture: Picture, space: int | None, definitions: bytes) -> None:
    """Put the colours first and in their order, and say what the other channels are."""
    entries = list(struct.iter_unpack(">3H", definitions[2:]))
    colors = sorted((place, channel) for channel, role, place in entries if role == _COLOR_ROLE)
    others = [(channel, role) for channel, role, _ in entries if role != _COLOR_ROLE]

    for color, number in _SPACE_NUMBERS.items():
        if number == space and color != picture.color:
            picture.color = color
            picture.extras = ["band"] * (len(picture.samples) - picture.color_count)

    order = [channel for _, channel in colors] + [channel for channel, _ in others]
    if sorted(order) == list(range(len(picture.samples))) and len(colors) == picture.color_count:
        extra_by_role = {role: extra for extra, role in _EXTRA_ROLES.items()}
        picture.samples = picture.samples[order]
        picture.extras = [extra_by_role.get(role, "band") for _, role in others]


def _read_resolution(picture: Picture, boxes: bytes) -> None:
    """Take the resolution of the capture, or else that for display."""
    body = find_box(boxes, b"resc") or find_box(boxes, b"resd")
    if not body:
        return

    down, down_divisor, across, across_divisor, *powers = struct.unpack_from(">4H2b", body)
    down_power, across_power = powers
    if down_divisor and across_divisor:
        across *= 10.0**across_power / across_divisor
        down *= 10.0**down_power / down_divisor
        picture.set_resolution(across / 100, down / 100, "cm")
