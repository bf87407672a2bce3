"""PNG files. imagecodecs codes the samples, and the chunks around them are handled here.

A file is a signature and then *chunks*, each a length, a name, a body and a checksum.
"""

import struct
import zlib
from collections.abc import Iterable

import imagecodecs
import numpy as np

from torchwave.cli.images import pillow
from torchwave.cli.images.logs import logged_errors
from torchwave.cli.images.picture import (
    RESOLUTION_TOLERANCE,
    Picture,
    Unreadable,
    check_against_header,
    check_one_frame,
    check_size,
    unsigned_type,
)

SIGNATURE = b"\x89PNG\r\n\x1a\n"

# The chunks for gamma, primaries, sRGB, video colour codes, HDR light levels and physical scales.
_KEPT_CHUNKS = ("gAMA", "cHRM", "sRGB", "cICP", "mDCV", "cLLI", "pCAL", "sCAL", "oFFs")
_SAMPLE_CHUNKS = ("IHDR", "PLTE", "tRNS", "IDAT")
_USED_CHUNKS = (*_SAMPLE_CHUNKS, *_KEPT_CHUNKS, "iCCP", "sBIT", "pHYs", "eXIf", "acTL")
_TEXT_CHUNKS = ("tEXt", "zTXt", "iTXt")

_CHANNELS_BY_COLOR_TYPE = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_PALETTE_COLOR_TYPE = 3

_LONGEST_LIBPNG_SIDE = 1_000_000  # Pillow takes over beyond it.
_LARGEST_PROFILE = 2**24

Chunk = tuple[str, bytes]


def read(data: bytes) -> Picture:
    """The picture of a PNG file. A colour that it names as transparent becomes an alpha."""
    chunks = _split(data)
    bodies = dict(reversed(chunks))  # Of two chunks with one name, the first counts.
    if "acTL" in bodies:
        check_one_frame(_frame_count(chunks))

    width, height, depth, color_type = struct.unpack_from(">IIBB", bodies["IHDR"])
    channels = _CHANNELS_BY_COLOR_TYPE[color_type]
    if "tRNS" in bodies and channels in (1, 3):
        channels += 1
    check_size(channels, [height, width], len(data))

    # The decoders get no other chunks, so that they can neither apply nor reject them.
    bare_file = _join(chunk for chunk in chunks if chunk[0] in _SAMPLE_CHUNKS)
    if color_type == _PALETTE_COLOR_TYPE:
        picture = _decode_palette(bare_file, len(bodies["PLTE"]) // 3, channels)
    elif max(width, height) > _LONGEST_LIBPNG_SIDE:
        picture = pillow.to_picture(pillow.open_image(bare_file, "PNG"))
    else:
        with logged_errors("imagecodecs"):
            picture = Picture.from_pixels(imagecodecs.png_decode(bare_file))
    check_against_header(picture, [channels, height, width], unsigned_type(depth))

    if depth < 8 and color_type != _PALETTE_COLOR_TYPE:
        picture.widened_from = depth
    if "tRNS" in bodies and color_type in (0, 2):
        picture.notes.append("the transparent colour became an alpha channel")

    _read_meaning(picture, bodies)
    if any(_may_hold_orientation(*chunk) for chunk in chunks):
        picture.orientation = pillow.orientation_of(pillow.open_image(_join(chunks), "PNG"))
    return picture


def write(picture: Picture) -> bytes:
    """A PNG file, of the depth that the picture came from if its values still allow that."""
    header, *rest = _encode_samples(picture)
    chunks = [(name, bytes.fromhex(body)) for name, body in picture.chunks.items()]

    if picture.profile:
        chunks.append(("iCCP", b"profile\0\0" + zlib.compress(picture.profile)))
    if picture.significant_bits:
        chunks.append(("sBIT", bytes(picture.significant_bits)))
    if body := resolution_chunk(picture):
        chunks.append(("pHYs", body))

    return _join([header, *chunks, *rest])


def resolution_chunk(picture: Picture) -> bytes:
    """The body of the chunk for the resolution, or no bytes if whole numbers cannot express it."""
    if not picture.resolution:
        return b""

    density = picture.pixels_per_metre()
    exact = density or picture.resolution[:2]
    across, down = (round(value) for value in exact)

    # Without a unit, the chunk gives only the shape of a pixel.
    is_close = np.allclose([across, down], exact, rtol=RESOLUTION_TOLERANCE, atol=0)
    if not is_close or max(across, down) >= 2**31 or (density is None and across == down):
        return b""
    return struct.pack(">II?", across, down, density is not None)


def _split(data: bytes) -> list[Chunk]:
    """The chunks of a file, but for the one that ends it and damaged ones that do not matter."""
    chunks = []
    start = len(SIGNATURE)
    while start + 8 <= len(data):
        length, raw_name = struct.unpack_from(">I4s", data, start)
        name = raw_name.decode("latin-1")
        if name == "IEND":
            break

        end = start + 8 + length
        if data[end : end + 4] == struct.pack(">I", zlib.crc32(data[start + 4 : end])):
            chunks.append((name, data[start + 8 : end]))
        elif name in _USED_CHUNKS:
            raise Unreadable(f"it is truncated or damaged: its chunk {name} fails its checksum")
        start = end + 4
    return chunks


def _join(chunks: Iterable[Chunk]) -> bytes:
    """Undo `_split`."""
    parts = [SIGNATURE]
    for name, body in [*chunks, ("IEND", b"")]:
        named_body = name.encode("latin-1") + body
        checksum = zlib.crc32(named_body)
        parts += [struct.pack(">I", len(body)), named_body, struct.pack(">I", checksum)]
    return b"".join(parts)


def _frame_count(chunks: list[Chunk]) -> int:
    """The frames of an animation, and its still image if that is not one of them."""
    names = [name for name, _ in chunks]
    frames: int = struct.unpack_from(">I", dict(chunks)["acTL"])[0]
    has_separate_still = "fcTL" not in names[: names.index("IDAT")]
    return frames + 1 if has_separate_still else frames


def _decode_palette(bare_file: bytes, color_count: int, channels: int) -> Picture:
    """The colours of a file of indices. Both decoders would make a wrong index black."""
    image = pillow.open_image(bare_file, "PNG")
    _, largest_index = image.getextrema()
    if largest_index >= color_count:
        raise Unreadable(f"it is damaged: it uses colour {largest_index} of {color_count}")

    picture = Picture.from_pixels(np.asarray(image.convert("RGBA"))[..., :channels])
    picture.notes.append(pillow.PALETTE_NOTE)
    return picture


def _read_meaning(picture: Picture, bodies: dict[str, bytes]) -> None:
    picture.chunks = {name: bodies[name].hex() for name in _KEPT_CHUNKS if name in bodies}

    if "iCCP" in bodies:
        _, _, after_name = bodies["iCCP"].partition(b"\0")
        inflater = zlib.decompressobj()
        picture.profile = inflater.decompress(after_name[1:], _LARGEST_PROFILE)
        if not inflater.eof:
            raise Unreadable("its colour profile is truncated, or larger than 16 MiB")

    if "sBIT" in bodies:
        # The chunk has no entry for an alpha that was made from a transparent colour.
        depth = 8 * picture.samples.itemsize
        entries = [*bodies["sBIT"], depth][: len(picture.samples)]
        if len(entries) == len(picture.samples) and 0 < min(entries) < depth:
            picture.significant_bits = entries

    if "pHYs" in bodies:
        across, down, is_per_metre = struct.unpack_from(">II?", bodies["pHYs"])
        if is_per_metre:
            picture.set_resolution(across / 100, down / 100, "cm")
        elif across != down:
            picture.set_resolution(across, down, "")


def _may_hold_orientation(name: str, body: bytes) -> bool:
    keyword, _, _ = body[:80].lower().partition(b"\0")
    return name == "eXIf" or (name in _TEXT_CHUNKS and keyword.endswith((b"exif", b"xmp")))


def _encode_samples(picture: Picture) -> list[Chunk]:
    """The header and the chunks of samples."""
    channels, height, width = picture.samples.shape
    if max(width, height) > _LONGEST_LIBPNG_SIDE:
        return _split(pillow.save(Picture.plain(picture.samples), "PNG"))

    depth = picture.widened_from or 8
    step = 255 // (2**depth - 1)
    if depth == 8 or channels > 1 or (picture.samples % step).any():
        return _split(bytes(imagecodecs.png_encode(picture.pixels)))

    # PNG filters and deflates rows of packed samples just as it does rows of 8-bit grey.
    bits = np.unpackbits(picture.pixels[..., None], axis=-1, count=depth)
    rows = np.packbits(bits.reshape(height, -1), axis=-1)
    _, *rest = _split(bytes(imagecodecs.png_encode(rows)))
    return [("IHDR", struct.pack(">IIB4x", width, height, depth)), *rest]
