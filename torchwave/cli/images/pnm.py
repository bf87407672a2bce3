"""Netpbm's files: PBM, PGM, PPM, PAM and PFM. Each is a few numbers in text, and then the samples.

The header names the value of white, the *maxval*. Pillow would scale that to 255 or 65535.
"""

import re

import numpy as np

from torchwave.cli.images.picture import (
    Array,
    Picture,
    Unreadable,
    check_range,
    check_size,
    unsigned_type,
)

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_SIZE = _GAP + rb"(?P<width>\d+)" + _GAP + rb"(?P<height>\d+)"
_HEADER_END = rb"(?:#[^\r\n]*+)?\s"

_BITMAP_HEADER = re.compile(rb"P[14]" + _SIZE + _HEADER_END)
_HEADER = re.compile(rb"P[2356fF]" + _SIZE + _GAP + rb"(?P<white>[-+.\deE]+)" + _HEADER_END)
_COMMENT = re.compile(rb"#[^\r\n]*")

SIGNATURE = rb"P[1-6fF]" + _GAP + rb"\d+" + _GAP + rb"\d|P7" + _GAP + rb"[A-Z]{5}"


def read(data: bytes) -> Picture:
    """The picture of a file, with its samples as they stand."""
    kind = data[1:2]
    if kind == b"7":
        return _read_pam(data)

    header = (_BITMAP_HEADER if kind in b"14" else _HEADER).match(data)
    if header is None:
        raise Unreadable("its header is truncated or damaged")

    channels = 3 if kind in b"36F" else 1
    shape = (int(header["height"]), int(header["width"]), channels)
    check_size(channels, shape[:2], len(data))
    body = data[header.end() :]

    if kind in b"14":
        return _read_bitmap(body, shape, is_text=kind == b"1")
    if kind in b"fF":
        return _read_floats(body, shape, float(header["white"]))
    return _read_integers(body, shape, int(header["white"]), is_text=kind in b"23")


def write(picture: Picture) -> bytes:
    """A PGM file of grey, a PPM file of RGB, or a PFM file of floats."""
    channels, height, width = picture.samples.shape
    if picture.samples.dtype.kind == "f":
        header = f"{'Pf' if channels == 1 else 'PF'}\n{width} {height}\n-1.0\n"
        return header.encode() + picture.pixels[::-1].astype("<f4").tobytes()

    header = f"{'P5' if channels == 1 else 'P6'}\n{width} {height}\n{picture.white}\n"
    big_endian = picture.samples.dtype.newbyteorder(">")
    return header.encode() + picture.pixels.astype(big_endian).tobytes()


def write_bitmap(picture: Picture) -> bytes:
    """A PBM file if the picture came from one bit and is still black and white, or else `write`."""
    channels, height, width = picture.samples.shape
    if picture.widened_from != 1 or channels > 1 or (picture.samples % 255).any():
        return write(picture)
    return f"P4\n{width} {height}\n".encode() + np.packbits(picture.pixels == 0, axis=1).tobytes()


def _read_bitmap(body: bytes, shape: tuple[int, int, int], *, is_text: bool) -> Picture:
    height, width, _ = shape
    if is_text:
        digits = b"".join(_COMMENT.sub(b"", body).split())
        is_black = _take(digits, "u1", height * width).reshape(shape) - ord("0")
        check_range(is_black, 0, 1)
    else:
        rows = _take(body, "u1", height * ((width + 7) // 8)).reshape(height, -1)
        is_black = np.unpackbits(rows, axis=1, count=width)

    picture = Picture.from_pixels(np.where(is_black, np.uint8(0), np.uint8(255)))
    picture.widened_from = 1
    return picture


def _read_floats(body: bytes, shape: tuple[int, int, int], scale: float) -> Picture:
    """The picture of a PFM file, whose rows run upwards. The scale's sign is the byte order."""
    values = _take(body, "<f4" if scale < 0 else ">f4", int(np.prod(shape)))
    picture = Picture.from_pixels(values.reshape(shape)[::-1])
    if abs(scale) != 1:
        picture.notes.append(f"the scale of {abs(scale)} was dropped, and not applied")
    return picture


def _read_integers(
    body: bytes, shape: tuple[int, int, int], white: int, *, is_text: bool
) -> Picture:
    if not 0 < white < 2**16:
        raise Unreadable(f"its maxval must be from 1 to 65535, but is {white}")

    dtype = unsigned_type(white.bit_length())
    count = int(np.prod(shape))
    if is_text:
        words = _COMMENT.sub(b"", body).split()
        _check_end(len(words) - count, b" ".join(words[count : count + 3]))
        values = np.array([int(word) for word in words[:count]])
    else:
        values = _take(body, f">u{dtype.itemsize}", count)
    check_range(values, 0, white)

    picture = Picture.from_pixels(values.astype(dtype).reshape(shape))
    if white != picture.white:
        picture.range = [0, white]
    return picture


def _read_pam(data: bytes) -> Picture:
    """The picture of a PAM file, whose header has a line for each of its named entries."""
    header, _, body = data.partition(b"ENDHDR\n")
    entries = dict(re.findall(rb"^ *(\w+) +(\w+)", header, re.MULTILINE))
    height, width, channels = (int(entries[name]) for name in (b"HEIGHT", b"WIDTH", b"DEPTH"))
    check_size(channels, [height, width], len(data))

    shape = (height, width, channels)
    picture = _read_integers(body, shape, int(entries[b"MAXVAL"]), is_text=False)

    tuple_type = entries.get(b"TUPLTYPE", b"")
    picture.color = {b"RGB": "rgb", b"CMY": "cmyk"}.get(tuple_type[:3], "grey")
    picture.extras = ["band"] * (channels - picture.color_count)
    if picture.extras and tuple_type.endswith(b"_ALPHA"):
        picture.extras[-1] = "alpha"
    return picture


def _take(body: bytes, dtype: str, count: int) -> Array:
    """The first so many numbers of a binary body."""
    size = count * np.dtype(dtype).itemsize
    _check_end(len(body) - size, body[size:])
    return np.frombuffer(body, dtype, count)


def _check_end(surplus: int, rest: bytes) -> None:
    """Refuse a body that is too short, or one that another image follows."""
    if surplus < 0:
        raise Unreadable("it is truncated")
    if re.match(rb"\s*P[1-7fF]", rest):
        raise Unreadable("it has several images, one after another; save them apart")
    if rest.strip(b"\0\x1a \t\r\n"):
        raise Unreadable("it is damaged: it has more samples than its header declares")
