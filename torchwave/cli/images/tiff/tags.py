"""The tags that say what a TIFF's numbers are. Most are carried along as bytes, unread."""

import json
from typing import Any

import numpy as np
import tifffile

from torchwave.cli.images.picture import Array, Picture, pack_bytes, unpack_bytes
from torchwave.cli.images.tiff.pages import Stack

_DESCRIPTION = 270
_LEAST_VALUE = 280
_LARGEST_VALUE = 281
_PROFILE = 34675
NO_DATA = 42113
IMAGEJ_TAGS = (50838, 50839)

_YCBCR_TAGS = (529, 532)  # The weights of the luma, and the values of black and white.
_DATA_TAGS = (
    *(33421, 33422, 50710, 50711),  # The pattern of a colour mosaic.
    *(50712, 50713, 50714, 50717, 50721, 50722, 50728),  # A camera's levels and colour matrices.
    *range(33445, 33453),  # A gel scanner's scale and units.
    *(33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844),  # A map's place on the Earth.
    42112,  # GDAL's scales, offsets, units and names of bands.
    *IMAGEJ_TAGS,  # ImageJ's labels, display ranges and palettes.
)
_CARRIED_TAGS = (
    *(_LEAST_VALUE, _LARGEST_VALUE, 340, 341),  # The range of the values.
    *(290, 291, 301, 318, 319, 336, 342),  # Response curves, the white point and the primaries.
    *_YCBCR_TAGS,
    *_DATA_TAGS,
)

# The tags that lay out the samples, and those that have fields of their own in a picture.
_READ_TAGS = (
    *(254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 317, 322, 323, 324, 325),
    *(330, 338, 339, 347, 530, 32997, 32998, 50674),
    *(_DESCRIPTION, 274, 282, 283, 296, 320, _PROFILE, NO_DATA),
)

# Tags below the first private number hold only names, dates and hints, unless they are listed
# above. So do these, which are for copyright, IPTC, Photoshop, EXIF and GPS.
_FIRST_PRIVATE_TAG = 32768
_CAPTION_TAGS = (33432, 33723, 34377, 34665, 34853)

UNIT_BY_CODE = {1: "", 2: "inch", 3: "cm"}
_UNITS_PER_CM = {4: 10, 5: 10_000}  # Some writers have codes for millimetres and micrometres.


def tag_name(code: int) -> str:
    """The name of a tag, or else its number."""
    return str(tifffile.TIFF.TAGS.get(code, str(code)))


def matters(code: int) -> bool:
    """Whether samples or their meaning would be lost with a tag."""
    return code in _READ_TAGS or code in _CARRIED_TAGS


def read_tags(picture: Picture, stack: Stack, data: bytes) -> None:
    """Take the meaning from the tags of a stack's first page, and note what is not taken."""
    page = stack.pages[0]
    picture.profile = _value_bytes(page, _PROFILE, data)
    picture.no_data = _value_bytes(page, NO_DATA, data).strip(b"\0 ").decode("latin-1")
    _read_resolution(picture, page)

    orientation = page.tags.valueof("Orientation")
    if orientation in range(2, 9):
        picture.orientation = int(orientation)
    if stack.is_description_valid and page.description:
        picture.description = _description_of(page, picture, data)

    for code in _CARRIED_TAGS:
        if code in page.tags and (code not in _YCBCR_TAGS or picture.color == "ycbcr"):
            value = pack_bytes(_value_bytes(page, code, data))
            picture.tags[str(code)] = [int(page.tags[code].dtype), value]

    if page.parent.byteorder == ">" and (picture.tags or picture.description):
        picture.layout["big_endian"] = True
    if page.planarconfig == 2 and page.samplesperpixel > 1:
        picture.layout["planar"] = True
    if picture.orientation != 1 and holds_data(picture, page):
        picture.layout["stays_unturned"] = True
    _note_dropped_tags(picture, stack, data)


def holds_data(picture: Picture, page: Any) -> bool:
    """Whether tags speak of the samples' values and places, which must then stay as stored."""
    file = page.parent
    is_described = picture.description and (file.is_imagej or file.is_ome or file.is_shaped)
    has_data_tags = any(int(code) in _DATA_TAGS for code in picture.tags)
    return bool(is_described or has_data_tags or picture.no_data)


def tag_values(picture: Picture, code: str) -> Array:
    """The numbers or the bytes of a carried tag. A fraction is two numbers."""
    data_type, text = picture.tags[code]
    byte_order = ">" if picture.layout.get("big_endian") else "<"
    letter = tifffile.TIFF.DATA_FORMATS[data_type][-1].replace("s", "B")
    return np.frombuffer(unpack_bytes(text), byte_order + letter)


def no_data_of(page: Any) -> Any:
    """A page's no-data value, or ``None`` if it has none that a sample can take."""
    return _parse_no_data(str(page.tags.valueof(NO_DATA, "")), page.dtype)


def drop_idle_limits(picture: Picture) -> None:
    """Drop a least or a largest value that the depth implies, or that the samples do not obey."""
    samples = picture.samples
    is_as_stored = picture.color != "lab" and "inverted" not in picture.layout
    for code in picture.tags.keys() & {str(_LEAST_VALUE), str(_LARGEST_VALUE)}:
        limits = tag_values(picture, code)
        if samples.dtype.kind != "u" or limits.dtype.kind != "u" or not is_as_stored:
            is_useful = False
        elif code == str(_LEAST_VALUE):
            is_useful = 0 < limits.min() <= samples.min()
        else:
            is_useful = samples.max() <= limits.max() < picture.white

        if not is_useful:
            del picture.tags[code]


def find_gaps(picture: Picture) -> None:
    """Record whether any sample has the no-data value."""
    value = _parse_no_data(picture.no_data, picture.samples.dtype)
    if value is not None:
        gaps = np.isnan(picture.samples) if np.isnan(value) else picture.samples == value
        picture.has_gaps = bool(gaps.any())


def keep_to_tags(picture: Picture) -> None:
    """Move filtered samples into the range that the tags declare, and off the no-data value."""
    samples = picture.samples
    if str(_LEAST_VALUE) in picture.tags:
        samples = samples.clip(min=int(tag_values(picture, str(_LEAST_VALUE)).min()))
    if str(_LARGEST_VALUE) in picture.tags:
        samples = samples.clip(max=int(tag_values(picture, str(_LARGEST_VALUE)).max()))

    value = _parse_no_data(picture.no_data, samples.dtype)
    if value is not None and not picture.has_gaps and samples.dtype.kind != "c":
        if samples.dtype.kind == "f":
            neighbour = np.nextafter(value, samples.dtype.type(0 if value else 1))
        else:
            neighbour = value - 1 if value > 0 else value + 1
        samples = np.where(samples == value, neighbour, samples)
    picture.samples = samples


def _parse_no_data(text: str, dtype: np.dtype[Any]) -> Any:
    try:
        number = int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))
        with np.errstate(over="ignore"):
            value = dtype.type(number)
    except (ValueError, OverflowError):
        return None
    return value if dtype.kind in "fc" or value == number else None


def _value_bytes(page: Any, code: int, data: bytes) -> bytes:
    """A tag's value as the file has it, or no bytes if the page lacks the tag."""
    tag = page.tags.get(code)
    return b"" if tag is None else data[tag.valueoffset : tag.valueoffset + tag.valuebytecount]


def _read_resolution(picture: Picture, page: Any) -> None:
    fractions = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(fraction, tuple) and fraction[1] for fraction in fractions):
        return

    code = page.tags.valueof("ResolutionUnit", 2)
    across, down = (pair[0] / pair[1] * _UNITS_PER_CM.get(code, 1) for pair in fractions)
    picture.set_resolution(across, down, "cm" if code in _UNITS_PER_CM else UNIT_BY_CODE[code])


def _description_of(page: Any, picture: Picture, data: bytes) -> str:
    """A page's description, packed, unless it says no more than the picture's shape does."""
    text = _value_bytes(page, _DESCRIPTION, data).rstrip(b"\0 ")
    is_shape = page.parent.is_shaped and text == (page.shaped_description or "").encode()
    if is_shape and text.startswith(b"{"):
        entries = json.loads(text)
        entries.pop("truncated", None)  # A new file has a page for each plane.

        stack_shape = picture.samples.shape[1 : -3 if page.imagedepth > 1 else -2]
        if entries == {"shape": [*stack_shape, *page.shape]}:
            return ""
        text = json.dumps(entries).encode()
    return pack_bytes(text) if text else ""


def _note_dropped_tags(picture: Picture, stack: Stack, data: bytes) -> None:
    first, *others = stack.pages
    private_codes = [code for code in first.tags.keys() if code >= _FIRST_PRIVATE_TAG]  # noqa: SIM118
    unknown = [code for code in private_codes if not matters(code) and code not in _CAPTION_TAGS]
    if unknown:
        picture.notes.append(f"the tags {' '.join(map(tag_name, unknown))} were dropped")

    differing = [
        tag_name(code)
        for code in (*_CARRIED_TAGS, _DESCRIPTION, 282, 283, NO_DATA)
        if any(
            _value_bytes(page, code, data) != _value_bytes(first, code, data)
            for page in others
            if code in page.tags
        )
    ]
    if differing:
        picture.notes.append(f"only the first page's {' '.join(differing)} was kept")
