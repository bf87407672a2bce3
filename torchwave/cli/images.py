"""Image files, through Pillow. It reads colour at 8 bits only, so 16 take some more work."""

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

from torchwave.pixels import from_pillow, to_pillow

_FORMATS = ["PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM", "JPEG2000", "AVIF"]
_LOSSY = ("JPEG", "AVIF")


def decoded(data: bytes) -> tuple[Tensor, dict[str, Any]] | None:
    """The upright pixels and their colour profile, or ``None`` if this is no image."""
    try:
        image = _opened(data)
    except PIL.UnidentifiedImageError:
        return None
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":  # A camera's previews.
        raise ValueError(f"it has {image.n_frames} frames; save them apart, or as one .npy")
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    facts = {"profile": base64.b64encode(profile).decode()} if profile else {}
    layouts = {_raw_mode(tile) for tile in image.tile}
    if image.mode in ("RGB", "RGBA") and _depth(image, data, layouts) > 8:
        return _deep(data, layouts.pop()), facts
    x = _upright(image)
    return x.to(torch.uint16) if (image.format, image.mode) == ("PPM", "I") else x, facts


def encoded(x: Tensor, facts: dict[str, Any], suffix: str) -> bytes:
    """A file of this extension. One that would lose depth, channels or values is refused."""
    format = PIL.Image.registered_extensions()[suffix]
    profile = base64.b64decode(facts.get("profile", ""))
    if x.dtype == torch.uint16 and len(x) > 1 and format == "PNG":
        return _deep_png(x, profile)
    options = {"quality": 95} if format in _LOSSY else {"lossless": True, "exact": True}
    try:
        to_pillow(x).save(buffer := io.BytesIO(), format, icc_profile=profile or None, **options)
        y, _ = decoded(buffer.getvalue()) or (x[:0], None)
    except (OSError, TypeError, ValueError, KeyError):
        y = x[:0]
    if (y.dtype, y.shape) != (x.dtype, x.shape) or not (format in _LOSSY or _equal(x, y)):
        other = ".png" if x.dtype in (torch.uint8, torch.uint16) else ".tif"
        raise ValueError(f"{format} cannot hold {len(x)} channels of these {x.dtype}; take {other}")
    return buffer.getvalue()


def _opened(data: bytes) -> Any:
    PIL.Image.init()
    return PIL.Image.open(io.BytesIO(data), formats=[f for f in _FORMATS if f in PIL.Image.OPEN])


def _upright(image: Any) -> Tensor:
    return from_pillow(PIL.ImageOps.exif_transpose(image))


def _equal(x: Tensor, y: Tensor) -> bool:
    return x.numpy().tobytes() == y.numpy().tobytes()


def _raw_mode(tile: Any) -> str:
    """How a tile's bytes are laid out, such as ``RGB;16B``."""
    return str(tile[3][0] if isinstance(tile[3], tuple) else tile[3])


def _depth(image: Any, data: bytes, layouts: set[str]) -> int:
    """The bits of a colour sample in the file."""
    if image.format == "TIFF":
        return int(max(image.tag_v2.get(258, [8])))
    if image.format == "PPM" and image.tile[0][0] != "raw":
        return int(image.tile[0][3][-1]).bit_length()
    if image.format == "JPEG2000":
        return data[data.index(b"\xff\x4f\xff\x51") + 42] % 128 + 1
    return 16 if image.format == "PNG" and any(";16" in layout for layout in layouts) else 8


def _deep(data: bytes, layout: str) -> Tensor:
    """Pillow keeps each sample's high byte. Told that they are swapped, it keeps the low one."""

    def read_as(other: str) -> Tensor:
        image = _opened(data)
        image.info.pop("transparency", None)
        image.tile = [
            tile._replace(args=(other, *tile.args[1:]) if isinstance(tile.args, tuple) else other)
            for tile in image.tile
        ]
        return _upright(image).int()

    if layout == "LA;16B":
        pairs = read_as("RGBA")
        return (pairs[::2] << 8 | pairs[1::2]).to(torch.uint16)
    if not re.fullmatch("RGBA?;16[BLN]", layout):
        raise ValueError("its colours have more than 8 bits, which are read from PNG and TIFF only")
    swapped = layout[:-1] + ("L" if layout.endswith("B") else "B")
    return (read_as(layout) << 8 | read_as(swapped)).to(torch.uint16)


def _deep_png(x: Tensor, profile: bytes) -> bytes:
    def chunk(name: bytes, body: bytes) -> bytes:
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    channels, height, width = x.shape
    header = struct.pack(">IIBB3x", width, height, 16, {2: 4, 3: 2, 4: 6}[channels])
    lines = b"".join(b"\0" + line.tobytes() for line in x.permute(1, 2, 0).numpy().astype(">u2"))
    chunks = [chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(lines)), chunk(b"IEND", b"")]
    if profile:
        chunks.insert(1, chunk(b"iCCP", b"profile\0\0" + zlib.compress(profile)))
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)
