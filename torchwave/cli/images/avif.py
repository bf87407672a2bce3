"""AVIF files. imagecodecs codes the samples, but neither reports nor applies their *properties*.

Those are boxes with an image's size, depth, colour space, crop and turn.
"""

import struct

import imagecodecs
import numpy as np
import PIL.Image

from torchwave.cli.images import pillow
from torchwave.cli.images.boxes import find_box, split_boxes
from torchwave.cli.images.picture import (
    Picture,
    Unreadable,
    check_against_header,
    check_one_frame,
    check_size,
    unsigned_type,
)

# ITU-T H.273 has numbers for primaries and for transfer curves. These are sRGB's, and "unknown".
_USUAL_PRIMARIES = (1, 2)
_USUAL_TRANSFERS = (13, 2)

# EXIF's orientations for 0 to 3 quarter turns to the left, by the axis that is mirrored afterwards.
_ORIENTATIONS = {b"": (1, 8, 3, 6), b"\0": (4, 5, 2, 7), b"\1": (2, 7, 4, 5)}

_LOSSLESS_QUALITY = 100
_HIGH_QUALITY = 95


def read(data: bytes) -> Picture:
    """The picture of an AVIF file, of 8, 10 or 12 bits."""
    if sample_sizes := find_box(data, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsz"):
        check_one_frame(int.from_bytes(sample_sizes[8:12]))

    meta = find_box(data, b"meta")[4:]  # The first four bytes are a version and flags.
    all_properties = split_boxes(find_box(meta, b"iprp", b"ipco"))
    properties = [all_properties[index] for index in _primary_property_indices(meta)]
    bodies = dict(properties)
    width, height = struct.unpack_from(">4xII", bodies[b"ispe"])

    # An image that is a grid of tiles has no coding of its own, and the tiles' comes first.
    coding = bodies.get(b"av1C") or dict(reversed(all_properties))[b"av1C"]
    depth = {0x00: 8, 0x40: 10, 0x60: 12}[coding[2] & 0x60]
    channels = 1 if coding[2] & 0x10 else 3
    roles = [body for name, body in all_properties if name == b"auxC"]
    has_alpha = any(b"auxiliary:alpha" in role or b"auxid:1" in role for role in roles)
    if has_alpha:
        channels += 1
    check_size(channels, [height, width], len(data))

    picture = Picture.from_pixels(imagecodecs.avif_decode(data, index=0))
    check_against_header(picture, [channels, height, width], unsigned_type(depth))
    picture.set_depth(depth)

    for name, body in properties:
        if name == b"colr":
            _read_color_space(picture, body)
    if b"clap" in bodies:
        _crop(picture, bodies[b"clap"])
    if b"pasp" in bodies:
        pixel_width, pixel_height = struct.unpack_from(">II", bodies[b"pasp"])
        picture.set_resolution(pixel_height, pixel_width, "")

    quarter_turns = bodies.get(b"irot", b"\0")[0] % 4
    picture.orientation = _ORIENTATIONS[bodies.get(b"imir", b"")][quarter_turns]
    if len(roles) > has_alpha or b"tmap" in find_box(meta, b"iinf"):
        picture.notes.append("the depth map or gain map beside the image was dropped")
    return picture


def write(picture: Picture) -> bytes:
    """A file of high quality from 8 bits, and a lossless one from 10 or 12."""
    is_deep = picture.samples.dtype == np.uint16
    if is_deep and picture.depth not in (10, 12):
        raise ValueError("it has at most 12 bits")

    # Only Pillow can write a profile, and only its later versions know the format.
    if picture.profile and not is_deep and "AVIF" in PIL.Image.registered_extensions().values():
        return pillow.save(picture, "AVIF", quality=_HIGH_QUALITY)

    primaries, transfer = bytes.fromhex(picture.chunks.get("cICP", "0202"))[:2]
    data = imagecodecs.avif_encode(
        picture.pixels,
        _LOSSLESS_QUALITY if is_deep else _HIGH_QUALITY,
        bitspersample=picture.depth,
        primaries=primaries,
        transfer=transfer,
    )
    return bytes(data)


def _primary_property_indices(meta: bytes) -> list[int]:
    """The places, in the list of all properties, of those of the image that is to be shown."""
    primary_item = int.from_bytes(find_box(meta, b"pitm")[4:])
    table = find_box(meta, b"iprp", b"ipma")
    version, flags, item_count = struct.unpack_from(">B2xBI", table)
    item_entry = struct.Struct(">IB" if version else ">HB")
    index_type, index_mask = ("H", 0x7FFF) if flags & 1 else ("B", 0x7F)

    position = 8
    for _ in range(item_count):
        item, count = item_entry.unpack_from(table, position)
        indices = struct.Struct(f">{count}{index_type}")
        position += item_entry.size

        # An index counts from 1, and its high bit says whether the property is essential.
        if item == primary_item:
            numbers = [entry & index_mask for entry in indices.unpack_from(table, position)]
            return [number - 1 for number in numbers if number]
        position += indices.size

    raise Unreadable("it is damaged: its image has no properties")


def _read_color_space(picture: Picture, body: bytes) -> None:
    if body[:4] in (b"prof", b"rICC"):
        picture.profile = body[4:]
    elif body[:4] == b"nclx":
        primaries, transfer = struct.unpack_from(">HH", body, 4)

        # PNG's chunk has the same two numbers, and then says that the samples are full-range RGB.
        if primaries not in _USUAL_PRIMARIES or transfer not in _USUAL_TRANSFERS:
            picture.chunks = {"cICP": bytes([primaries, transfer, 0, 1]).hex()}


def _crop(picture: Picture, aperture: bytes) -> None:
    """Cut out the part that is to be shown. Four fractions give its size and its centre's shift."""
    numbers = struct.unpack_from(">8i", aperture)
    width, height, right, down = (numbers[i] / numbers[i + 1] for i in range(0, 8, 2))

    _, full_height, full_width = picture.samples.shape
    left = round((full_width - width) / 2 + right)
    top = round((full_height - height) / 2 + down)
    if not (0 <= left < left + width <= full_width and 0 <= top < top + height <= full_height):
        raise Unreadable("it is damaged: its crop does not lie inside it")

    picture.samples = picture.samples[:, top : top + round(height), left : left + round(width)]
    picture.notes.append("the margin that the file hides was cut off")
