"""Writing a picture as an uncompressed TIFF, which every program reads."""

import io
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from torchwave.cli.images.picture import Array, Picture, unpack_bytes
from torchwave.cli.images.tiff import colors, tags

_ORIENTATION = 274
_COLOR_MAP = 320

# Beyond this many bytes of samples, the 32-bit offsets of the classic format may not reach.
_BIG_TIFF_SIZE = 2**32 - 2**26


def write(picture: Picture) -> bytes:
    """A TIFF file with all that the picture's fields say, as far as the format has tags for it."""
    samples, photometric, bits = _stored_samples(picture)

    options: dict[str, Any] = {"metadata": None, "byteorder": "<"}

    # ImageJ's tags are bytes in the file's order. But tifffile packs bits rightly in one only.
    if picture.layout.get("big_endian") and bits is None:
        options["byteorder"] = ">"

    if len(samples) == 1:
        pixels = samples[0]
    elif picture.layout.get("planar"):
        pixels = np.moveaxis(samples, 0, -4 if picture.layout.get("volumetric") else -3)
        options["planarconfig"] = "separate"
    else:
        pixels = np.moveaxis(samples, 0, -1)
        options["planarconfig"] = "contig"

    if picture.extras:
        options["extrasamples"] = [colors.EXTRAS.index(extra) for extra in picture.extras]
    if picture.color == "ycbcr":
        options["subsampling"] = (1, 1)
    if picture.resolution:
        across, down, unit = picture.resolution
        options["resolution"] = (across, down)
        options["resolutionunit"] = {name: code for code, name in tags.UNIT_BY_CODE.items()}[unit]

    if picture.description:
        options["description"] = unpack_bytes(picture.description)
    elif picture.axes not in ("", "I"):
        options["metadata"] = _shape_description(picture, options.get("planarconfig"))

    has_indices = photometric == PHOTOMETRIC.PALETTE
    buffer = io.BytesIO()
    tifffile.imwrite(
        buffer,
        np.ascontiguousarray(pixels),
        bigtiff=samples.nbytes > _BIG_TIFF_SIZE,
        photometric=PHOTOMETRIC.MINISBLACK if has_indices else photometric,
        bitspersample=bits,
        volumetric=bool(picture.layout.get("volumetric")),
        iccprofile=picture.profile or None,
        extratags=_extra_tags(picture),
        **options,
    )
    if has_indices:
        _mark_as_indices(buffer)
    return buffer.getvalue()


def _mark_as_indices(buffer: io.BytesIO) -> None:
    """Relabel a file's grey as a palette's indices, beside which tifffile would write no alpha."""
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as file:
        for page in file.pages:
            page.aspage().tags["PhotometricInterpretation"].overwrite(PHOTOMETRIC.PALETTE)


def _stored_samples(picture: Picture) -> tuple[Array, PHOTOMETRIC, int | None]:
    """The samples as the file has them, their interpretation, and their bits if they are packed."""
    samples = picture.samples
    photometric = colors.PHOTOMETRIC_BY_COLOR[picture.color]
    bits = picture.depth if picture.range and samples.dtype.kind == "u" else None

    if picture.layout.get("inverted"):
        samples = picture.white - samples
        photometric = PHOTOMETRIC.MINISWHITE
    if picture.layout.get("shown_by_palette"):
        photometric = PHOTOMETRIC.PALETTE

    if picture.layout.get("unsigned_lab"):
        photometric = PHOTOMETRIC.ICCLAB
    elif picture.color == "lab":
        samples = colors.flip_lab_signs(samples)

    # An original of one bit has one bit again, unless filtering has made greys of 0 and 255.
    # tifffile packs single bits rightly for one channel only.
    was_bilevel = picture.layout.get("bits") == 1 and len(samples) == 1
    if was_bilevel and not (samples % picture.white).any():
        return samples != 0, photometric, None

    # These two depths would be read back as other values, here or by other programs.
    if bits == 1 or (bits == 24 and "bits" not in picture.layout):
        bits = None
    return samples, photometric, bits


def _shape_description(picture: Picture, planar_config: str | None) -> dict[str, str]:
    """What tifffile should record beside the shape of a stack: the names of its axes, if any."""
    if "Q" in picture.axes:
        return {}

    page_axes = "ZYX" if picture.layout.get("volumetric") else "YX"
    stack_axes = picture.axes[: picture.samples.ndim - 1 - len(page_axes)]
    with_channels = {None: page_axes, "separate": f"S{page_axes}", "contig": f"{page_axes}S"}
    return {"axes": stack_axes + with_channels[planar_config]}


def _extra_tags(picture: Picture) -> list[tuple[int, int, int, Any, bool]]:
    """Each tag's number, type, count and value, and whether only the first page gets it."""
    entries: list[tuple[int, int, int, Any, bool]] = []
    for code, (data_type, _) in picture.tags.items():
        values = tags.tag_values(picture, code)
        value = values.tobytes() if values.dtype == np.uint8 else values.tolist()
        count = len(values) // int(tifffile.TIFF.DATA_FORMATS[data_type][0])
        entries.append((int(code), data_type, count, value, int(code) in tags.IMAGEJ_TAGS))

    if picture.no_data:
        text = picture.no_data.encode("latin-1")
        entries.append((tags.NO_DATA, tifffile.DATATYPE.ASCII, 0, text, False))
    if picture.orientation != 1:
        entries.append((_ORIENTATION, tifffile.DATATYPE.SHORT, 1, picture.orientation, False))
    if picture.palette:
        palette = np.frombuffer(unpack_bytes(picture.palette), "<u2").tolist()
        entries.append((_COLOR_MAP, tifffile.DATATYPE.SHORT, len(palette), palette, False))
    return entries
