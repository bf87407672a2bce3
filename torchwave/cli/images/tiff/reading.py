"""Reading a TIFF file, from its pages to a picture."""

import io
import re

import numpy as np
import tifffile

from torchwave.cli.images.logs import logged_errors
from torchwave.cli.images.picture import Array, Picture, Unreadable, check_size
from torchwave.cli.images.tiff import colors, pages, segments, tags

# The size of plain samples follows from other tags, and `pages` compares a description with them.
_ERRORS_CHECKED_ELSEWHERE = ("missing data ByteCounts tag", "shaped series", "ImageJ series")


def read(data: bytes) -> Picture:
    """The picture of a TIFF file, which may be a stack."""
    # Two bytes of the signature are swapped by some old writers.
    if data[:4] in (b"II\0*", b"MM*\0"):
        data = data[:2] + data[2:4][::-1] + data[4:]

    # The file is opened by itself, though its OME description may name others.
    with (
        logged_errors("tifffile") as errors,
        tifffile.TiffFile(io.BytesIO(data), _multifile=False) as file,
    ):
        try:
            stack = pages.find_stack(file)
        finally:
            _refuse_damage(errors)

        first = stack.pages[0]
        sizes = [*stack.shape, first.imagedepth, first.imagelength, first.imagewidth]
        check_size(first.samplesperpixel, [size for size in sizes if size != 1] or [1], len(data))

        picture = Picture.plain(segments.read_samples(stack, data))
        picture.axes = stack.axes
        picture.notes = stack.notes
        if first.imagedepth > 1:
            picture.axes += "Z"
            picture.layout["volumetric"] = True

        colors.name_channels(picture, first)
        tags.read_tags(picture, stack, data)
        colors.read_colors(picture, first)
        if stack.mask is not None:
            _add_mask(picture, segments.read_samples(pages.Stack([stack.mask]), data))
        tags.drop_idle_limits(picture)
        tags.find_gaps(picture)
        _refuse_damage(errors)
    return picture


def _refuse_damage(errors: list[str]) -> None:
    """Raise the first of tifffile's errors that matters. It goes on after them, as best it can."""
    for error in errors:
        broken_tag = re.search(r"TiffTag (\d+) @", error)
        if broken_tag and not tags.matters(int(broken_tag[1])):
            continue

        if not any(words in error for words in _ERRORS_CHECKED_ELSEWHERE):
            cause = re.sub(r"<[^>]*> (raised )?", "", error)
            raise Unreadable(f"it is a truncated or damaged TIFF ({cause})")


def _add_mask(picture: Picture, mask: Array) -> None:
    """Make an alpha of a page that says which pixels belong to the image."""
    opaque = picture.white if picture.samples.dtype.kind in "iu" else 1
    alpha = mask.astype(picture.samples.dtype)
    if mask.max() <= 1:
        alpha *= opaque

    picture.samples = np.concatenate([picture.samples, alpha])
    picture.extras.append("alpha")
    picture.layout.pop("inverted", None)
    if picture.widened_from:
        del picture.layout["bits"]
    picture.notes.append("the mask became an alpha channel")
