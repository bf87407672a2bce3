"""Decoding the samples of a TIFF's pages.

tifffile fills in the segments that a file lacks, so they are checked first. The few codings that it
cannot decode go to libtiff, through Pillow.
"""

import math
from typing import Any

import numpy as np
import PIL.TiffImagePlugin
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from torchwave.cli.images import pillow
from torchwave.cli.images.picture import (
    Array,
    Picture,
    Unreadable,
    check_against_header,
    check_size,
    unsigned_type,
)
from torchwave.cli.images.tiff.pages import Stack
from torchwave.cli.images.tiff.tags import no_data_of

JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_LIBTIFF_COMPRESSIONS = (COMPRESSION.OJPEG, COMPRESSION.THUNDERSCAN)


def read_samples(stack: Stack, data: bytes) -> Array:
    """The samples of a stack, as ``[channels, *stack, height, width]``."""
    first = stack.pages[0]
    for page in stack.pages:
        _check_coding(page)
        _check_segments(page, len(data))

    count = math.prod(stack.shape)
    if count > len(stack.pages):
        planes = _read_run(first, count, data)
    elif count == 1 and _needs_libtiff(first):
        return _read_page_with_libtiff(first, data)
    else:
        planes = np.stack([_read_page(page) for page in stack.pages])

    # A page's channels come either first or last, and the dim for the other place has size 1.
    _, depth, height, width, _ = first.shaped
    by_channel = planes.transpose(1, 5, 0, 2, 3, 4)
    volume = [depth] if depth > 1 else []
    return by_channel.reshape(first.samplesperpixel, *stack.shape, *volume, height, width)


def is_decoded_to_rgb(page: Any) -> bool:
    """Whether a page has YCbCr that its decoder turns into RGB."""
    is_interleaved_jpeg = page.compression in JPEG_COMPRESSIONS and page.planarconfig == 1
    is_converted = is_interleaved_jpeg or _needs_libtiff(page)
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel == 3 and is_converted


def read_with_libtiff(data: bytes) -> Picture:
    """The first page of a file as upright grey or RGB, of 8 bits."""
    # Pillow's own decoder of uncompressed samples knows nothing of YCbCr.
    before = PIL.TiffImagePlugin.READ_LIBTIFF
    PIL.TiffImagePlugin.READ_LIBTIFF = True
    try:
        return pillow.to_picture(pillow.open_image(data, "TIFF"))
    finally:
        PIL.TiffImagePlugin.READ_LIBTIFF = before


def _needs_libtiff(page: Any) -> bool:
    is_subsampled = (
        page.photometric == PHOTOMETRIC.YCBCR
        and page.samplesperpixel == 3
        and page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS
        and page.tags.valueof("YCbCrSubSampling", (2, 2)) != (1, 1)
    )
    is_planar_color_jpeg = (
        page.compression == COMPRESSION.JPEG
        and page.planarconfig == 2
        and page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
        and page.samplesperpixel == 3
    )
    return is_subsampled or is_planar_color_jpeg or page.compression in _LIBTIFF_COMPRESSIONS


def _check_coding(page: Any) -> None:
    """Refuse the kinds of samples that the decoders lack, or would get wrong."""
    name = getattr(page.compression, "name", page.compression)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS and not _needs_libtiff(page):
        raise Unreadable(f"it is a TIFF with the compression {name}, which is not read")

    if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
        return

    is_packed = page.bitspersample != 8 * page.dtype.itemsize
    if page.predictor != 1 and (is_packed or page.dtype.kind == "c"):
        raise Unreadable("it is a TIFF of packed or complex samples with a predictor, not read")

    # GDAL and ImageMagick write opposite orders under the same tags. tifffile's own is known.
    is_from_tifffile = page.software.startswith("tifffile") and page.parent.byteorder == "<"
    if page.bitspersample == 24 and page.dtype.kind == "u" and not is_from_tifffile:
        raise Unreadable(
            "it is a TIFF of 24-bit integers, on whose byte order programs disagree; save it with "
            "32 bits"
        )


def _check_segments(page: Any, file_size: int) -> None:
    """Refuse a page unless all its segments lie inside the file."""
    if page.is_tiled:
        tile = [page.tiledepth, page.tilelength, page.tilewidth]
        check_size(page.samplesperpixel, tile, file_size)
    if page.compression == COMPRESSION.OJPEG:
        return  # Its tags cannot be trusted, and libtiff works round them.

    count = math.prod(page.chunked)
    if len(page.dataoffsets) < count or len(page.databytecounts) < count:
        raise Unreadable(f"it is a damaged TIFF (it lists fewer than its {count} strips or tiles)")

    # tifffile would read on into whatever follows a strip that is too short.
    is_read_in_one_piece = page.is_contiguous and not _needs_libtiff(page)
    if is_read_in_one_piece and sum(page.databytecounts) < page.nbytes:
        raise Unreadable("it is a damaged TIFF (a strip is shorter than its samples)")

    # A map may leave out the segments that hold only its no-data value.
    no_data = no_data_of(page)
    for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False):
        if offset == size == 0 and no_data is not None:
            page.nodata = no_data
        elif offset == 0 or size == 0:
            raise Unreadable("it is a damaged TIFF (a strip or a tile is missing)")
        elif offset + size > file_size and not _fits_uncompressed(page, file_size):
            raise Unreadable("it is a truncated TIFF (a strip or a tile lies beyond its end)")


def _fits_uncompressed(page: Any, file_size: int) -> bool:
    """Whether a page's plain samples lie in the file, though a writer overstated their size."""
    return bool(page.is_contiguous and page.dataoffsets[0] + page.nbytes <= file_size)


def _read_page(page: Any) -> Array:
    """The samples of a page, as ``[planes, depth, height, width, interleaved channels]``."""
    if _needs_libtiff(page):
        raise Unreadable(
            "its pages have a coding that is read only in single images; save them apart"
        )

    samples: Array = page.asarray(squeeze=False, maxworkers=1)
    if samples.dtype == bool:
        return samples.view(np.uint8).clip(max=1)
    return samples


def _read_run(page: Any, count: int, data: bytes) -> Array:
    """The samples of so many planes that lie one after another, with one page for them all."""
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    planes = np.frombuffer(data, dtype, count * page.size, page.dataoffsets[0])
    return planes.astype(page.dtype).reshape(count, *page.shaped)


def _read_page_with_libtiff(page: Any, data: bytes) -> Array:
    """The samples of a file's first page, as they are stored but for YCbCr, which becomes RGB."""
    if page.treeindex != (0,) or page.photometric == PHOTOMETRIC.PALETTE:
        raise Unreadable("it is a TIFF whose coding is read only for a first page with no palette")

    # Pillow would turn the image, which is for the caller to do.
    if orientation := page.tags.get("Orientation"):
        start = orientation.valueoffset
        upright = np.array(1, f"{page.parent.byteorder}u{orientation.valuebytecount}").tobytes()
        data = data[:start] + upright + data[start + len(upright) :]

    picture = read_with_libtiff(data)
    shape = [page.samplesperpixel, page.imagelength, page.imagewidth]
    check_against_header(picture, shape, unsigned_type(page.bitspersample))

    # Pillow has made zero black, and has scaled fewer bits to 8.
    samples = picture.samples
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = ~samples
    return samples >> (8 * samples.itemsize - int(page.bitspersample))
