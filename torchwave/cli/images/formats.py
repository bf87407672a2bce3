"""The table of formats, and the steps around their readers and writers.

Libraries silently convert what a format cannot hold. So each file that is written is read back, and
is refused if its samples differ. What else it turns out to have lost is noted.
"""

import dataclasses
import io
import re
import struct
import zlib
from collections.abc import Callable, Container

import numpy as np
import PIL.Image

from torchwave.cli.images import avif, bmp, conversions, jpeg, jpeg2000, pillow, png, pnm, tiff
from torchwave.cli.images.picture import Picture, Unreadable


@dataclasses.dataclass(frozen=True)
class _Format:
    name: str
    suffixes: str
    signature: bytes  # A regular expression for the start of a file.
    read: Callable[[bytes], Picture]
    write: Callable[[Picture], bytes]
    types: str = "uint8"  # Those that it can hold.
    channels: Container[int] = (1, 2, 3, 4)
    depths: Container[int | None] = (8, 16)  # Samples of any other are scaled.
    drops_opaque_alpha: bool = False
    is_lossy_at_8_bits: bool = False


_TIFF = _Format("TIFF", ".tif .tiff", rb"II[*+]\0|MM\0[*+]|II\0\*|MM\*\0", tiff.read, tiff.write)
_PNM = _Format(
    "PNM",
    ".pgm .ppm .pnm",
    pnm.SIGNATURE,
    pnm.read,
    pnm.write,
    types="uint8 uint16 float32",
    channels=(1, 3),
    depths=(None, *range(1, 17)),
    drops_opaque_alpha=True,
)
_FORMATS = [
    _Format("PNG", ".png", re.escape(png.SIGNATURE), png.read, png.write, types="uint8 uint16"),
    _TIFF,
    _PNM,
    dataclasses.replace(_PNM, suffixes=".pbm", write=pnm.write_bitmap),
    _Format(
        "JPEG",
        ".jpg .jpeg",
        rb"\xff\xd8\xff(?!\xf7)",
        jpeg.read,
        jpeg.write,
        channels=(1, 3),
        drops_opaque_alpha=True,
        is_lossy_at_8_bits=True,
    ),
    _Format(
        "JPEG 2000",
        ".jp2",
        re.escape(jpeg2000.SIGNATURE) + b"|" + re.escape(jpeg2000.STREAM_SIGNATURE),
        jpeg2000.read,
        jpeg2000.write,
        types="uint8 uint16 uint32 int8 int16 int32",
        depths=range(1, 33),
    ),
    _Format(
        "AVIF",
        ".avif",
        rb"....ftyp(?:....){0,12}avi[fs]",
        avif.read,
        avif.write,
        types="uint8 uint16",
        depths=(8, 10, 12),
        is_lossy_at_8_bits=True,
    ),
    _Format(
        "WebP",
        ".webp",
        rb"RIFF....WEBP",
        pillow.read_webp,
        pillow.write_webp,
        channels=(3, 4),
        drops_opaque_alpha=True,
    ),
    _Format(
        "GIF",
        ".gif",
        rb"GIF8[79]a",
        pillow.read_gif,
        pillow.write_gif,
        channels=(1, 3, 4),
        drops_opaque_alpha=True,
    ),
    _Format("BMP", ".bmp", rb"BM.{13}\0\0\0", bmp.read, bmp.write, channels=(1, 3, 4)),
]

_DEEPEST_JPEG2000 = 20  # The encoder is not always exact with more bits.

# Formats that are only recognised, so that a refusal can name them. Pillow knows the second lot.
_UNREAD_SIGNATURES = {
    "HEIF": rb"....ftyp(?:hei[cxms]|hev[cx]|mif1|msf1)",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG XR": rb"II\xbc",
    "JPEG-LS": rb"\xff\xd8\xff\xf7",
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(?:RADIANCE|RGBE)",
    "DICOM": rb".{128}DICM",
    "FITS": rb"SIMPLE  =",
    "a camera's raw": rb"IIR[OS]|IIU\0|FUJIFILMCCD|....ftypcrx ",
    "SVG": rb"(?:<\?xml.{0,400}?)?<svg",
}
_UNREAD_BY_PILLOW = ["DDS", "ICNS", "ICO", "PCX", "PSD", "QOI", "SGI", "SUN", "TGA", "XBM", "XPM"]

# What parsers raise for a file that ends early or holds nonsense. A codec's is a RuntimeError.
_DAMAGE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    struct.error,
    zlib.error,
)


def read(data: bytes) -> Picture | None:
    """The picture of a file in any format, or ``None`` if it is no image."""
    for file_format in _FORMATS:
        if re.match(file_format.signature, data, re.DOTALL):
            return _read_as(file_format, data)

    if name := _unread_format(data):
        raise Unreadable(f"it is an image in {name} format, which is not read; save it as TIFF")
    return None


def write(picture: Picture, suffix: str) -> bytes:
    """The file of this extension. The picture is changed to fit it, and gains notes."""
    (file_format,) = (each for each in _FORMATS if suffix in each.suffixes.split())
    contents = _describe(picture)
    advice = lossless_suffixes(picture)[0]

    try:
        conversions.keep_in_range(picture)
        if file_format is not _TIFF:
            _fit(picture, file_format)
        conversions.drop_foreign_profile(picture)

        data = file_format.write(picture)
        result = _read_as(file_format, data)
        _check_samples(picture, result, file_format)
    except _DAMAGE as error:
        advice = ".npy" if advice in file_format.suffixes else advice
        message = f"{file_format.name} cannot hold {contents} ({error}); take {advice}"
        raise ValueError(message) from error

    if lost := conversions.lost_meaning(picture, result):
        picture.notes.append(f"this {file_format.name} file does not hold the {', '.join(lost)}")
    return data


def lossless_suffixes(picture: Picture) -> list[str]:
    """The extensions of the formats that hold all of a picture, with the most usual first."""
    samples = picture.samples
    is_plain = (
        samples.ndim == 3
        and picture.color in ("grey", "rgb")
        and picture.extras in ([], ["alpha"])
        and not (picture.tags or picture.description or picture.palette or picture.no_data)
        and picture.orientation == 1
    )
    if not is_plain:
        return [".tif", ".tiff"]

    if samples.dtype in (np.uint8, np.uint16) and not picture.range:
        if picture.chunks or picture.significant_bits:
            return [".png"]
        if picture.resolution and not png.resolution_chunk(picture):
            return [".tif", ".tiff"]
        return [".png", ".tif", ".tiff"]

    if picture.range:
        return _suffixes_for_range(picture)
    return [".tif", ".tiff"]


def _suffixes_for_range(picture: Picture) -> list[str]:
    """`lossless_suffixes` for grey or RGB integers that do not fill their type."""
    depth = picture.depth
    is_unsigned = picture.samples.dtype.kind == "u"
    is_bare = not (picture.profile or picture.resolution)
    suffixes = []

    # One bit from any other format would come back from a TIFF as 0 and 255.
    if is_unsigned and depth not in (None, 1) and not picture.chunks:
        suffixes += [".tif", ".tiff"]
    if is_unsigned and picture.samples.itemsize <= 2 and is_bare:
        if not (picture.extras or picture.chunks):
            suffixes += [".pgm" if picture.color == "grey" else ".ppm", ".pnm"]
        if depth in (10, 12):
            suffixes.append(".avif")
    if depth is not None and depth <= _DEEPEST_JPEG2000 and not picture.chunks:
        suffixes.append(".jp2")

    # If no format has it all, TIFF keeps the samples, and a note says what is lost.
    return suffixes or [".tif", ".tiff"]


def _read_as(file_format: _Format, data: bytes) -> Picture:
    try:
        picture = file_format.read(data)
    except Unreadable:
        raise
    except _DAMAGE as error:
        raise Unreadable(
            f"it is a {file_format.name} file, but truncated, damaged or of a kind that its "
            f"decoder lacks ({error})"
        ) from error

    picture.check()

    # A TIFF's tags may count rows and columns as they are stored, as a map's coordinates do.
    if "stays_unturned" not in picture.layout:
        conversions.turn_upright(picture)
    conversions.drop_foreign_profile(picture)
    return picture


def _unread_format(data: bytes) -> str | None:
    for name, signature in _UNREAD_SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return name

    PIL.Image.init()
    try:
        return PIL.Image.open(io.BytesIO(data), formats=_UNREAD_BY_PILLOW).format
    except (PIL.Image.DecompressionBombError, *_DAMAGE):
        return None


def _describe(picture: Picture) -> str:
    channels = len(picture.samples)
    noun = "channel" if channels == 1 else "channels"
    return f"{channels} {noun} of these {picture.samples.dtype}"


def _fit(picture: Picture, file_format: _Format) -> None:
    """Convert a picture to the grey or RGB, and the depth, that a format other than TIFF has."""
    if picture.samples.ndim > 3:
        raise ValueError("it has one image, and these are a stack")
    if picture.extras not in ([], ["alpha"], ["premultiplied alpha"]):
        raise ValueError("it has no channels but colours and one alpha")

    conversions.turn_upright(picture)
    if picture.samples.dtype.kind == "u":
        conversions.to_grey_or_rgb(picture)
        if file_format.drops_opaque_alpha:
            conversions.drop_opaque_alpha(picture)
    if picture.samples.dtype.name not in file_format.types.split():
        raise ValueError(f"it has only {file_format.types.replace(' ', ', ')}")

    # The deep samples of a TIFF are measurements, which stay as they are.
    is_measured = "bits" in picture.layout and picture.samples.itemsize > 1
    if picture.range and picture.depth not in file_format.depths and not is_measured:
        conversions.fill_range(picture)

    channels = len(picture.samples)
    if channels not in file_format.channels and channels + 2 in file_format.channels:
        conversions.grey_to_rgb(picture)
    if len(picture.samples) not in file_format.channels:
        raise ValueError("it has no alpha")


def _check_samples(picture: Picture, result: Picture, file_format: _Format) -> None:
    """Refuse a file whose samples, as they were read back, are not those that were written."""
    # A reader may give grey for RGB that is all grey, or the reverse.
    if {picture.color, result.color} == {"grey", "rgb"}:
        conversions.grey_to_rgb(result)
        conversions.grey_to_rgb(picture)

    wanted = picture.samples
    found = result.samples.astype(result.samples.dtype.newbyteorder("="), copy=False)
    if (found.dtype, found.shape) != (wanted.dtype, wanted.shape):
        raise ValueError(f"they would come back as {found.dtype} of shape {list(found.shape)}")
    if (result.color, result.extras) != (picture.color, picture.extras):
        raise ValueError("its channels would have another meaning")

    # Bytes are compared, as a NaN is not equal to itself.
    is_lossy = file_format.is_lossy_at_8_bits and wanted.dtype == np.uint8
    if not is_lossy and found.tobytes() != wanted.tobytes():
        raise ValueError("their values would change")
