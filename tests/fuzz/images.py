"""Fuzz the readers of image files: ``python -m tests.fuzz.images -max_total_time=300``."""

import contextlib
import io
import struct
import zlib

import imagecodecs
import numpy as np

from tests.cli.images import files
from tests.fuzz.running import fuzz
from torchwave.cli import images
from torchwave.cli.images import picture
from torchwave.cli.images.png import SIGNATURE

# Lower than the reader's own limit, so that a mutation of a size costs little time and memory.
MOST_SAMPLES = 2**16


def seeds():
    """Tiny files of every format, with many kinds of metadata."""
    rgb = files.CAT[:4, :5].copy()
    grey = files.GREY[:4, :5].copy()
    stack = files.noise((2, 4, 5), "u2", 10)
    map_tags = [(33550, "d", 3, (1, 1, 0)), (42113, "s", 0, "7"), (281, "H", 1, 1023)]
    thumbnail = (grey[::2], {"subfiletype": 1, "metadata": None})
    mask = (grey > 99, {"subfiletype": 4, "photometric": "mask", "metadata": None})

    made = [
        files.by_tifffile(stack, imagej=True, truncate=True, resolution=(2, 3)),
        files.by_tifffile(stack, ome=True),
        files.by_tifffile(stack, compression="lzw", predictor=True, extratags=map_tags),
        files.by_tifffile(rgb, photometric="cielab", tile=(16, 16), compression="zlib"),
        files.by_tifffile(grey, photometric="miniswhite", extratags=[(274, "H", 1, 6)]),
        files.tiff_of_pages((grey, {"metadata": None}), thumbnail, mask),
        files.tiff_by_hand(bytes([27, 228]), 4, 2, 2, {262: [3], 320: list(range(12))}),
        files.tiff_by_hand(bytes(16), 2, 2, 8, {258: [8] * 4, 262: [2], 277: [4], 338: [1]}),
        files.by_pillow(grey > 99, "TIFF", compression="group4"),
        files.png_by_hand(grey % 4, 2, 0, tRNS=b"\0\1", sBIT=b"\2", gAMA=b"\0\1\0\0"),
        files.png_by_hand(grey % 2, 1, 3, PLTE=b"abcdef", pHYs=struct.pack(">IIB", 5, 9, 1)),
        files.bmp_by_hand([b"abcd"], 2, 16, masks=(0xF00, 0xF0, 0xF, 0xF000)),
        files.bmp_by_hand([b"\0\1"], 2, 8, palette=b"\0\0\0\0\xff\xff\xff\0"),
        *(files.by_pillow(rgb, name) for name in ("JPEG", "GIF", "WEBP", "JPEG2000", "PPM")),
        imagecodecs.jpeg8_encode(stack[0], lossless=True, bitspersample=12),
        imagecodecs.avif_encode(stack[0], 100, bitspersample=10, speed=10),
        b"P2 2 1 1000 7 999\n",
        b"P4 3 1 \xa0",
        b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 9\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\1\2",
    ]
    return [bytes(data) for data in made]


def check(data):
    """Raise unless this file is refused in words, or its default output gives the same samples."""
    data = _mend_checksums(data)
    with contextlib.redirect_stderr(io.StringIO()):
        try:
            decoded = images.decode(data)
        except picture.Unreadable:
            return
        if decoded is None or decoded[0].numel() > MOST_SAMPLES:
            return

        x, metadata = files.decode(data)
        with contextlib.suppress(ValueError):
            images.measured_channels(x, metadata)
        images.array_samples(x, metadata)

        y, _ = files.decode(files.convert(data))
        np.testing.assert_array_equal(y.numpy(), x.numpy(), strict=True)


def _mend_checksums(data):
    """A PNG file with the right checksum on each chunk. Other files are left alone."""
    mended = bytearray(data)
    start = len(SIGNATURE)
    while data.startswith(SIGNATURE):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data):
            break
        mended[end : end + 4] = zlib.crc32(data[start + 4 : end]).to_bytes(4)
        start = end + 4
    return bytes(mended)


if __name__ == "__main__":
    picture.MAX_SAMPLES = MOST_SAMPLES
    fuzz(check, seeds(), "torchwave.cli.images")
