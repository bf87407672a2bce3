"""Image files made by hand or by other libraries, and short ways to read and write them."""

import io
import json
import struct
import zlib

import numpy as np
import PIL.Image
import PIL.ImageCms
import skimage
import tifffile

from torchwave.cli import images

CAT = skimage.data.chelsea()[100:121, 150:180]
GREY = np.ascontiguousarray(CAT[..., 0])
RGBA = np.dstack([CAT, GREY[::-1]])

SRGB_PROFILE = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
LAB_PROFILE = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("LAB")).tobytes()


def noise(shape, dtype, bits=None):
    """Random numbers that fill their type, or so many bits of it."""
    generator = np.random.default_rng(0)
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return (generator.normal(size=shape) + 1j * generator.normal(size=shape)).astype(dtype)
    if dtype.kind == "f":
        return generator.normal(size=shape).astype(dtype)

    count = 2 ** (bits or 8 * dtype.itemsize)
    least = -count // 2 if dtype.kind == "i" else 0
    return generator.integers(least, least + count, shape, dtype)


def decode(data):
    """The samples of a file, and its metadata after a passage through JSON."""
    x, metadata = images.decode(bytes(data))
    return x, json.loads(json.dumps(metadata, allow_nan=False))


def pixels(data):
    """The samples of a file, with the channels last."""
    x, _ = decode(data)
    return x.movedim(0, -1).squeeze(-1).numpy()


def convert(data, suffix=None):
    """A file written again, by default in the format that loses nothing of it."""
    x, metadata = decode(data)
    return images.encode(x, metadata, suffix or images.lossless_suffixes(x, metadata)[0])


def same(found, expected):
    np.testing.assert_array_equal(found, np.asarray(expected), strict=True)


def by_pillow(image, file_format, **options):
    if isinstance(image, np.ndarray):
        image = PIL.Image.fromarray(image)
    buffer = io.BytesIO()
    image.save(buffer, file_format, **options)
    return buffer.getvalue()


def in_pillow(data):
    return PIL.Image.open(io.BytesIO(data))


def by_tifffile(array, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, array, **options)
    return buffer.getvalue()


def in_tifffile(data):
    return tifffile.TiffFile(io.BytesIO(data))


def tiff_of_pages(*pages):
    """A TIFF of several writes, each an array and its options."""
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        for array, options in pages:
            writer.write(array, **options)
    return buffer.getvalue()


def with_tags(data, **values):
    """A TIFF whose first page has other values in some tags."""
    buffer = io.BytesIO(data)
    with tifffile.TiffFile(buffer) as file:
        for name, value in values.items():
            file.pages[0].tags[name].overwrite(value)
    return buffer.getvalue()


def packed_rows(values, bits):
    """The bytes of each row of an array, with so many bits to a value and the high bit first."""
    rows = []
    for row in values.reshape(len(values), -1):
        digits = "".join(f"{value:0{bits}b}" for value in row)
        digits += "0" * (-len(digits) % 8)
        rows.append(int(digits, 2).to_bytes(len(digits) // 8))
    return rows


def tiff_by_hand(strip, width, height, bits, tags=(), order="<"):
    """A grey TIFF of one strip. ``tags`` maps further numbers to lists of 16-bit values."""
    entries = {256: [width], 257: [height], 258: [bits], 262: [1], 273: [8], 279: [len(strip)]}
    entries.update(tags)

    body = strip + bytes(len(strip) % 2)
    table = b""
    for code, values in sorted(entries.items()):
        value = struct.pack(f"{order}{len(values)}H", *values)
        if len(value) > 4:
            body += value
            value = struct.pack(f"{order}I", 8 + len(body) - len(value))
        table += struct.pack(f"{order}HHI4s", code, 3, len(values), value)

    start = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    return start + body + struct.pack(f"{order}H", len(entries)) + table + bytes(4)


def png_by_hand(values, depth, color_type, **extra_chunks):
    height, width = values.shape[:2]
    chunks = {
        "IHDR": struct.pack(">IIBBBBB", width, height, depth, color_type, 0, 0, 0),
        **extra_chunks,
        "IDAT": zlib.compress(b"".join(b"\0" + row for row in packed_rows(values, depth))),
        "IEND": b"",
    }

    data = b"\x89PNG\r\n\x1a\n"
    for name, body in chunks.items():
        checked = name.encode() + body
        data += len(body).to_bytes(4) + checked + zlib.crc32(checked).to_bytes(4)
    return data


def bmp_by_hand(rows, width, bits, *, masks=(), palette=b""):
    """A BMP of these rows of bytes, from the top down."""
    size = 56 if masks else 40
    header = struct.pack("<IiiHHI", size, width, -len(rows), 1, bits, 3 if masks else 0)
    header += struct.pack(f"<12xI4x{len(masks)}I", len(palette) // 4, *masks) + palette
    body = b"".join(row + bytes(-len(row) % 4) for row in rows)

    start = 14 + len(header)
    return b"BM" + struct.pack("<I4xI", start + len(body), start) + header + body


def box(name, *parts):
    """A box of a JPEG 2000 or an AVIF file."""
    body = b"".join(parts)
    return (8 + len(body)).to_bytes(4) + name + body
