"""Finding the pages that make a TIFF's image, among its thumbnails, smaller copies and masks.

tifffile groups pages into *series*, as the descriptions of ImageJ, OME and instruments ask.
"""

import dataclasses
import json
import math
import re
from typing import Any

from torchwave.cli.images.picture import Unreadable

# The kinds of series that tifffile infers from the pages alone, and so that nothing describes.
_UNDESCRIBED_KINDS = ("generic", "uniform", "mdgel")

# The kinds whose description is all in one tag, and stays true in a new file with the same pages.
_PORTABLE_KINDS = (*_UNDESCRIBED_KINDS, "imagej", "ome", "shaped")

# What slide scanners call the pictures that they put beside the scan.
_PREVIEW_NAMES = ("thumbnail", "label", "macro", "overview", "map")

# The tags for orientation, palette and profile, in which the pages of a stack must agree.
_SHARED_TAGS = (274, 320, 34675)


@dataclasses.dataclass
class Stack:
    """The pages of an image, in order, and how they are arranged.

    There are fewer pages than the shape has places if one page stands for all that follow it.
    """

    pages: list[Any]
    shape: tuple[int, ...] = ()
    axes: str = ""
    mask: Any = None
    is_description_valid: bool = True
    notes: list[str] = dataclasses.field(default_factory=list)

    def drop_description(self, note: str) -> None:
        """Record that the first page's description would not be true of a new file, and why."""
        self.is_description_valid = False
        self.notes.append(note)


def find_stack(file: Any) -> Stack:
    """The image of a file. One that has several, of different kinds, is refused."""
    all_pages = _all_pages(file)
    if not all_pages:
        raise Unreadable("it is a truncated or damaged TIFF (it has no pages)")

    for page in all_pages:
        if page.dtype is None:
            raise Unreadable(
                f"it is a TIFF with samples of {page.bitspersample} bits in sample format "
                f"{page.sampleformat}, which are not read"
            )

    masks = [page for page in all_pages if page.is_mask and not page.is_reduced]
    images = [page for page in all_pages if not page.is_mask] or all_pages
    series = _series_of(file)
    full_pages = _without_previews(images, series)
    _check_alike(full_pages)

    stack = _arrange(full_pages, series, file)
    if len(full_pages) < len(images):
        stack.notes.append("the thumbnails or smaller copies were dropped")

    if masks and not images[0].is_mask:
        first = stack.pages[0]
        if len(masks) > 1 or stack.shape or masks[0].shaped != (1, 1, *first.shaped[2:4], 1):
            raise Unreadable("it has masks, and only one mask of one image, of its size, is read")
        stack.mask = masks[0]
        if first.is_imagej or first.is_ome:
            stack.drop_description("the description was dropped, as it has no place for the mask")
    return stack


def _all_pages(file: Any) -> list[Any]:
    """Each page, followed by those that hang from it."""
    pages = []
    offsets = set()
    for page in file.pages:
        if page.offset in offsets:
            raise Unreadable("it is a damaged TIFF (its list of pages runs in a circle)")
        offsets.add(page.offset)

        pages.append(page.aspage())
        pages += pages[-1].pages or []
    return pages


def _series_of(file: Any) -> list[Any]:
    """A file's series. A description that only resembles tifffile's own counts as plain text."""
    try:
        return list(file.series)
    except (KeyError, TypeError, ValueError):
        if not file.is_shaped:
            raise

    file.is_shaped = False
    return list(file.series)


def _without_previews(images: list[Any], series: list[Any]) -> list[Any]:
    """The pages that are not marked as smaller copies, by their own tag or by a description."""
    preview_offsets: set[int] = set()
    for each in series:
        if each.kind in _UNDESCRIBED_KINDS:
            continue

        is_preview = each is not series[0] and each.name.lower() in _PREVIEW_NAMES
        for level in each.levels if is_preview else each.levels[1:]:
            preview_offsets.update(page.offset for page in level.pages if page is not None)

    # A page that is called reduced may still be the largest that the file has.
    candidates = [page for page in images if page.offset not in preview_offsets]
    largest = max(page.size for page in candidates)
    full_pages = [page for page in candidates if not page.is_reduced]
    return full_pages or [page for page in candidates if page.size == largest]


def _check_alike(pages: list[Any]) -> None:
    def kind_of(page: Any) -> tuple[Any, ...]:
        shared_tags = [page.tags[code].astuple() for code in _SHARED_TAGS if code in page.tags]
        coding = (page.dtype, page.bitspersample, page.photometric, page.extrasamples)
        return page.shaped, coding, shared_tags

    first = kind_of(pages[0])
    if any(kind_of(page) != first for page in pages[1:]):
        raise Unreadable(
            f"it has {len(pages)} images that differ in size, type or colours; save them apart"
        )


def _arrange(pages: list[Any], all_series: list[Any], file: Any) -> Stack:
    """Give the pages the shape that a description asks for, or else make them one sequence."""
    offsets = [page.offset for page in pages]
    pages_by_offset = dict(zip(offsets, pages, strict=True))
    series = [each for each in all_series if each.keyframe.offset in pages_by_offset]
    is_described = any(each.kind not in _UNDESCRIBED_KINDS for each in series)

    stack = Stack(pages)
    if len(pages) > 1:
        stack.shape = (len(pages),)
        stack.axes = "I"

    if _is_part_of_ome_set(file):
        stack.drop_description("the OME description was dropped, as it is that of a set of files")
        return stack

    if not _suits_description(stack, series, file):
        _check_stale_description(stack, series, file)
        return stack

    if is_described and len(series) == 1:
        stack = _described_stack(series[0], pages_by_offset)
    elif is_described:
        if sum(each.size for each in series) != len(pages) * pages[0].size:
            raise Unreadable(f"it has {len(series)} series of images; save them apart")
        stack.is_description_valid = file.is_ome
        stack.notes.append(f"the pages of its {len(series)} series became one sequence")

    # OME's description names pages by their places, which a new file must give them too.
    places = [page.treeindex for page in stack.pages]
    has_moved_pages = file.is_ome and (
        places != [(place,) for place in range(len(places))] or len(series) < len(all_series)
    )
    kind = series[0].kind if series else "generic"
    if kind not in _PORTABLE_KINDS or has_moved_pages:
        stack.drop_description(f"the {kind.upper()} description was dropped, with any scales in it")
    return stack


def _described_shape(file: Any) -> tuple[int, ...]:
    """The shape that tifffile recorded as it wrote a file, or else an empty one."""
    description = file.pages.first.description
    if file.is_shaped and description.startswith("{"):
        return tuple(json.loads(description)["shape"])
    return ()


def _suits_description(stack: Stack, series: list[Any], file: Any) -> bool:
    """Whether the pages have as many samples as a description says. tifffile lets that pass."""
    if not all(_has_all_pages(each) for each in series):
        return False
    if all(each.kind in _UNDESCRIBED_KINDS for each in series):
        return not (file.is_imagej or file.is_ome or file.is_shaped)
    if len(series) > 1:
        return True

    (only,) = series
    held_size = len(stack.pages) * stack.pages[0].size
    if len(stack.pages) == 1 and _has_room_for(only, file):
        held_size = only.size

    shape = _described_shape(file) if only.keyframe.treeindex == (0,) else ()
    return bool(held_size == only.size == math.prod(shape or only.shape))


def _has_all_pages(series: Any) -> bool:
    """Whether the pages of a series exist. tifffile looks for some only as they are asked for."""
    try:
        return all(page is not None for page in series.pages)
    except IndexError:
        return False


def _has_room_for(series: Any, file: Any) -> bool:
    """Whether all planes of a series can lie in a row from its first, with no tags among them."""
    page = series.keyframe
    if not (series.is_truncated and page.is_final):
        return False

    start = page.dataoffsets[0]
    others = [file.filehandle.size, page.offset, *(tag.valueoffset for tag in page.tags)]
    return not any(start <= other < start + series.nbytes for other in others)


def _check_stale_description(stack: Stack, series: list[Any], file: Any) -> None:
    """Tell a file that has lost planes from one whose description an editor has left behind."""
    first = stack.pages[0]
    shape = _described_shape(file)

    # Adding smaller copies to a file is enough to make tifffile distrust its shape.
    if shape == (*stack.shape, *first.shape):
        return

    described_counts = [sum(each.size for each in series) // first.size]
    if file.is_imagej:
        described_counts.append(file.imagej_metadata.get("images", 1))
    if shape[-first.ndim :] == first.shape:
        described_counts.append(math.prod(shape) // first.size)

    is_single_plane = len(stack.pages) == 1 and _ends_with(first, file)
    if max(described_counts) > len(stack.pages) and not is_single_plane:
        raise Unreadable(
            f"it lacks pages for some of the {max(described_counts)} planes that it describes, "
            "so it may be truncated"
        )
    stack.drop_description("the description was dropped, as it is that of other or more planes")


def _ends_with(page: Any, file: Any) -> bool:
    """Whether nothing follows a page's tags and samples, where a lost plane would have begun."""
    segments = zip(page.dataoffsets, page.databytecounts, strict=False)
    ends = [offset + size for offset, size in segments]
    for tag in page.tags:
        ends.append(tag.valueoffset + tag.valuebytecount)
        ends.append(tag.offset + file.tiff.tagsize + file.tiff.offsetsize)

    # Writers pad to an even length.
    return bool(file.filehandle.size <= max(ends) + 1)


def _is_part_of_ome_set(file: Any) -> bool:
    """Whether an OME description lists the planes of other files, or lies in another file."""
    if not file.is_ome:
        return False

    description = file.ome_metadata
    names = set(re.findall(r"<(?:\w+:)?UUID[^>]*>([^<]*)<", description))
    return len(names) > 1 or "BinaryOnly" in description


def _described_stack(series: Any, pages_by_offset: dict[int, Any]) -> Stack:
    """The stack of one series. Its first dims are those that run over the pages."""
    offsets = [page.offset for page in series.pages]
    page_count = series.size // series.keyframe.size

    # tifffile may list only the first page of a series whose samples all lie in a row.
    if len(offsets) == 1 and len(pages_by_offset) == page_count:
        offsets = list(pages_by_offset)
    is_whole = len(offsets) == page_count or series.is_truncated
    if sorted(offsets) != sorted(pages_by_offset) or not is_whole:
        raise Unreadable(
            f"it has {len(pages_by_offset)} pages, but its {series.kind} description has "
            f"{page_count}"
        )

    stack = Stack([pages_by_offset[offset] for offset in offsets])
    for size, axis in zip(series.shape, series.axes, strict=True):
        if size > 1 and math.prod(stack.shape) < page_count:
            stack.shape += (size,)
            stack.axes += axis

    if math.prod(stack.shape) != page_count:
        raise Unreadable(f"it is a damaged TIFF (its shape {series.shape} does not suit its pages)")
    return stack
