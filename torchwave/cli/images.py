"""Image files as tensors ``[channels, height, width]``, through Pillow.

The only metadata is the colour ``profile``, in base64, if the file has one. Pillow holds colour at
8 bits only, so *deep* colour, of 16 bits, takes some work of our own in both directions.
"""

import base64
import io
import re
import struct
import zlib
from typing import Any

import PIL.Image
import PIL.ImageOps
import torch
from torch import Tensor

from torchwave.pixels import color_count, from_pillow, to_pillow

_READ_FORMATS = ["PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM", "JPEG2000", "AVIF"]
_LOSSY_FORMATS = ("JPEG", "AVIF")

_TIFF_BITS_PER_SAMPLE = 258  # The number of that tag.

# A JPEG 2000 code stream starts with these markers. So many bytes on is its first channel's depth.
_JPEG2000_START = b"\xff\x4f\xff\x51"
_JPEG2000_DEPTH_OFFSET = 42

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_COLOR_TYPE_BY_CHANNELS = {2: 4, 3: 2, 4: 6}


def decode(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The upright pixels and the metadata of a file, or ``None`` if it is no image."""
    try:
        image = _open(data)
    except PIL.UnidentifiedImageError:
        return None

    # The further frames of an MPO file are a camera's previews of the first.
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
        raise ValueError(f"it has {image.n_frames} frames; save them apart, or as one .npy")

    # CMYK is converted to RGB, which its profile does not describe.
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    metadata = {"profile": base64.b64encode(profile).decode()} if profile else {}

    raw_modes = {_raw_mode(tile) for tile in image.tile}
    if image.mode in ("RGB", "RGBA") and _color_depth(image, data, raw_modes) > 8:
        return _read_deep_color(data, raw_modes.pop()), metadata

    x = _upright_pixels(image)
    if image.format == "PPM" and image.mode == "I":
        x = x.to(torch.uint16)  # Pillow widens this format's 16 bits of grey to 32.
    return x, metadata


def encode(x: Tensor, metadata: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension. One that would lose depth, channels or values is refused."""
    file_format = PIL.Image.registered_extensions()[suffix]
    profile = base64.b64decode(metadata.get("profile", ""))
    if x.dtype == torch.uint16 and len(x) > 1 and file_format == "PNG":
        return _deep_png(x, profile)

    data = _save_if_faithful(x, file_format, profile)
    if data is None:
        advice = ".png" if x.dtype in (torch.uint8, torch.uint16) else ".tif"
        raise ValueError(
            f"{file_format} cannot hold {len(x)} channels of these {x.dtype}; take {advice}"
        )
    return data


def lossless_suffixes(x: Tensor, metadata: dict[str, Any]) -> list[str]:
    """The extensions whose formats lose nothing of this image. The first is the default."""
    return [".png", ".tif", ".tiff"]


def measured_channels(x: Tensor, metadata: dict[str, Any]) -> list[int]:
    """The channels that may be filtered, which are all but an alpha."""
    return list(range(color_count(x)))


def is_rgb(x: Tensor, metadata: dict[str, Any]) -> bool:
    """Whether the `measured_channels` are red, green and blue, and no others."""
    return color_count(x) == 3


def _open(data: bytes) -> Any:
    """Open a file, without decoding it, in any of our formats that this Pillow has."""
    PIL.Image.init()
    formats = [name for name in _READ_FORMATS if name in PIL.Image.OPEN]
    return PIL.Image.open(io.BytesIO(data), formats=formats)


def _upright_pixels(image: Any) -> Tensor:
    return from_pillow(PIL.ImageOps.exif_transpose(image))


def _save_if_faithful(x: Tensor, file_format: str, profile: bytes) -> bytes | None:
    """The file that Pillow writes, or ``None`` if it cannot, or if the file does not give ``x``.

    Pillow silently converts what a format cannot hold, so the file is read back. In a lossy format,
    only the type and the shape must be the same.
    """
    is_lossy = file_format in _LOSSY_FORMATS
    options = {"quality": 95} if is_lossy else {"lossless": True, "exact": True}

    buffer = io.BytesIO()
    try:
        to_pillow(x).save(buffer, file_format, icc_profile=profile or None, **options)
        read_back = decode(buffer.getvalue())
    except (OSError, TypeError, ValueError, KeyError):
        return None
    if read_back is None:
        return None

    y, _ = read_back
    if y.dtype != x.dtype or y.shape != x.shape:
        return None

    # Bytes are compared, as a NaN is not equal to itself.
    if not is_lossy and y.numpy().tobytes() != x.numpy().tobytes():
        return None
    return buffer.getvalue()


# Deep colour. Pillow decodes a file in *tiles*, each of which names a decoder and its arguments.
# Among those is the *raw mode*, such as "RGB;16B", which says how the file lays out its bytes.


def _raw_mode(tile: Any) -> str:
    _, _, _, arguments = tile
    return str(arguments[0] if isinstance(arguments, tuple) else arguments)


def _color_depth(image: Any, data: bytes, raw_modes: set[str]) -> int:
    """The bits of a colour sample in the file, which Pillow does not report."""
    if image.format == "TIFF":
        return int(max(image.tag_v2.get(_TIFF_BITS_PER_SAMPLE, [8])))

    if image.format == "PPM":
        decoder, _, _, arguments = image.tile[0]
        if decoder != "raw":
            largest_value = int(arguments[-1])
            return largest_value.bit_length()

    if image.format == "JPEG2000":
        # The byte holds the depth less one, below a flag for signed samples.
        return data[data.index(_JPEG2000_START) + _JPEG2000_DEPTH_OFFSET] % 128 + 1

    if image.format == "PNG" and any(";16" in raw_mode for raw_mode in raw_modes):
        return 16
    return 8


def _read_deep_color(data: bytes, raw_mode: str) -> Tensor:
    """All 16 bits of each sample, as uint16, by telling Pillow of other raw modes."""
    # The four bytes of a grey and an alpha can be read at once, as four channels.
    if raw_mode == "LA;16B":
        channels = _read_in_raw_mode(data, "RGBA")
        high, low = channels[::2], channels[1::2]

    # Pillow keeps each sample's high byte. Told that the bytes are swapped, it keeps the low one.
    elif re.fullmatch("RGBA?;16[BLN]", raw_mode):
        other_byte_order = "L" if raw_mode.endswith("B") else "B"
        high = _read_in_raw_mode(data, raw_mode)
        low = _read_in_raw_mode(data, raw_mode[:-1] + other_byte_order)

    else:
        raise ValueError("its colours have more than 8 bits, which are read from PNG and TIFF only")

    return ((high << 8) | low).to(torch.uint16)


def _read_in_raw_mode(data: bytes, raw_mode: str) -> Tensor:
    """The upright pixels, as int32, that a file gives if its bytes are taken to lie so."""
    image = _open(data)
    image.info.pop("transparency", None)  # Half a sample cannot be compared with a whole colour.

    tiles = []
    for tile in image.tile:
        arguments = (raw_mode, *tile.args[1:]) if isinstance(tile.args, tuple) else raw_mode
        tiles.append(tile._replace(args=arguments))
    image.tile = tiles

    return _upright_pixels(image).int()


def _deep_png(x: Tensor, profile: bytes) -> bytes:
    """The PNG file of two to four channels of uint16."""
    channels, height, width = x.shape
    header = struct.pack(">IIBB3x", width, height, 16, _PNG_COLOR_TYPE_BY_CHANNELS[channels])

    # Each line starts with the number of its predicting filter, and 0 is none.
    lines = x.permute(1, 2, 0).numpy().astype(">u2")
    pixels = b"".join(b"\0" + line.tobytes() for line in lines)

    chunks = [_png_chunk(b"IHDR", header)]
    if profile:
        chunks.append(_png_chunk(b"iCCP", b"profile\0\0" + zlib.compress(profile)))
    chunks.append(_png_chunk(b"IDAT", zlib.compress(pixels)))
    chunks.append(_png_chunk(b"IEND", b""))
    return _PNG_SIGNATURE + b"".join(chunks)


def _png_chunk(name: bytes, body: bytes) -> bytes:
    length = struct.pack(">I", len(body))
    checksum = struct.pack(">I", zlib.crc32(name + body))
    return length + name + body + checksum
