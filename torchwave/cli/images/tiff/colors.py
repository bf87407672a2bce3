"""What a TIFF's channels are, by its *photometric interpretation*, its depth and its palette."""

from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from torchwave.cli.images import pillow
from torchwave.cli.images.picture import Array, Picture, Unreadable, pack_bytes, unpack_bytes
from torchwave.cli.images.tiff.segments import JPEG_COMPRESSIONS, is_decoded_to_rgb
from torchwave.cli.images.tiff.tags import holds_data

PHOTOMETRIC_BY_COLOR = {
    "grey": PHOTOMETRIC.MINISBLACK,
    "inverted grey": PHOTOMETRIC.MINISWHITE,
    "indices": PHOTOMETRIC.PALETTE,
    "mosaic": PHOTOMETRIC.CFA,
    "rgb": PHOTOMETRIC.RGB,
    "ycbcr": PHOTOMETRIC.YCBCR,
    "lab": PHOTOMETRIC.CIELAB,
    "cmyk": PHOTOMETRIC.SEPARATED,
}

# The kinds of further channels, in the order of their numbers in the tag ExtraSamples.
EXTRAS = ["band", "premultiplied alpha", "alpha"]


def name_channels(picture: Picture, page: Any) -> None:
    """Say what the channels of a page's picture are, and how many bits they have."""
    picture.color = _color_of(page)
    if len(picture.samples) < picture.color_count:
        raise Unreadable(f"it is a damaged TIFF (it has too few channels for {picture.color})")

    picture.extras = _extras_of(page, len(picture.samples) - picture.color_count)
    _read_depth(picture, page)
    if picture.color == "lab" and picture.range:
        raise Unreadable(
            f"it is a TIFF with Lab colours of {picture.depth} bits, which is not read"
        )


def read_colors(picture: Picture, page: Any) -> None:
    """Bring a picture's colours to the usual form, as far as its tags, known by now, allow."""
    is_data = holds_data(picture, page)
    if page.colormap is not None and picture.color in ("indices", "grey", "inverted grey"):
        _read_palette(picture, page, may_apply=not (is_data or picture.axes))
    elif picture.color == "indices":
        raise Unreadable("it is a damaged TIFF (it has indices, but no palette)")

    is_simple = len(picture.samples) == 1 and picture.samples.dtype == np.uint8
    if is_simple and not (is_data or picture.palette):
        _make_usual_grey(picture)

    if page.photometric == PHOTOMETRIC.ICCLAB:
        picture.layout["unsigned_lab"] = True
    elif picture.color == "lab":
        picture.samples = flip_lab_signs(picture.samples)

    if is_decoded_to_rgb(page) and page.compression not in JPEG_COMPRESSIONS:
        picture.notes.append("subsampled YCbCr was converted to RGB")


def flip_lab_signs(samples: Array) -> Array:
    """Convert a and b, if they are integers, between two's complement and an offset of half."""
    if samples.dtype.kind != "u":
        return samples

    flipped = samples.copy()
    flipped[1:3] ^= 1 << (8 * samples.itemsize - 1)
    return flipped


def apply_palette(picture: Picture) -> None:
    """Replace indices by their colours, and scale any further channels to the colours' depth."""
    palette = _palette_of(picture)
    extras = picture.samples[1:] * (np.iinfo(palette.dtype).max / picture.white)
    colors = palette[:, picture.samples[0]]

    picture.samples = np.concatenate([colors, extras.round().astype(palette.dtype)])
    picture.color = "rgb"
    picture.palette = ""
    picture.range = None
    picture.layout.pop("bits", None)
    picture.notes.append(pillow.PALETTE_NOTE)


def _palette_of(picture: Picture) -> Array:
    """A picture's palette ``[3, count]``, which has 8 bits if it was made from 8."""
    palette: Array = np.frombuffer(unpack_bytes(picture.palette), "<u2").reshape(3, -1)
    high: Array = (palette >> 8).astype(np.uint8)
    low = palette.astype(np.uint8)

    # Writers multiply by 257 or by 256, and some old ones by nothing.
    if (low == high).all() or not low.any():
        return high
    return palette if high.any() else low


def _color_of(page: Any) -> str:
    if is_decoded_to_rgb(page):
        return "rgb"
    if page.photometric == PHOTOMETRIC.ICCLAB:
        return "lab"

    # One channel of YCbCr or of Lab is the lightness.
    lightness_kinds = (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.MASK)
    if page.photometric in lightness_kinds and page.samplesperpixel == 1:
        return "grey"
    if "PhotometricInterpretation" not in page.tags and page.bitspersample != 1:
        return "rgb" if page.samplesperpixel in (3, 4) else "grey"

    has_other_inks = page.tags.valueof("InkSet", 1) != 1 or page.samplesperpixel < 4
    if page.photometric == PHOTOMETRIC.SEPARATED and has_other_inks:
        raise Unreadable("it is a TIFF of other inks than CMYK, which is not read")

    for color, photometric in PHOTOMETRIC_BY_COLOR.items():
        if photometric == page.photometric:
            return color

    name = getattr(page.photometric, "name", page.photometric)
    raise Unreadable(f"it is a TIFF with the photometric interpretation {name}, which is not read")


def _extras_of(page: Any, count: int) -> list[str]:
    # Old writers put an alpha after RGB without saying so, or with a number of their own.
    codes = [min(int(code), 2) for code in page.extrasamples]
    if not codes and count == 1 and page.photometric == PHOTOMETRIC.RGB:
        return ["alpha"]

    # The tag describes the last channels, and may leave out the first bands.
    extras = ["band"] * count + [EXTRAS[code] for code in codes]
    return extras[len(extras) - count :]


def _read_depth(picture: Picture, page: Any) -> None:
    bits = page.bitspersample
    dtype = picture.samples.dtype
    if isinstance(bits, tuple):
        picture.significant_bits = list(bits)
        picture.notes.append(f"channels of {list(bits)} bits were scaled to 8 bits")
    elif bits != 8 * dtype.itemsize and dtype.kind == "u":
        picture.set_depth(bits)
        picture.layout["bits"] = bits
    elif bits != 8 * dtype.itemsize:
        picture.notes.append(f"the samples of {bits} bits were widened to {dtype}")


def _make_usual_grey(picture: Picture) -> None:
    """Make zero black, and one bit 0 and 255, as in other formats. Writing a TIFF undoes both."""
    if picture.color == "inverted grey":
        picture.samples = picture.white - picture.samples
        picture.color = "grey"
        picture.layout["inverted"] = True

    if picture.color == "grey" and picture.depth == 1:
        picture.samples = picture.samples * np.uint8(255)
        picture.range = None
        picture.widened_from = 1


def _read_palette(picture: Picture, page: Any, *, may_apply: bool) -> None:
    """Apply the palette of a mere picture, and keep it beside the indices of anything else."""
    palette = np.asarray(page.colormap, "<u2").reshape(3, -1)
    picture.palette = pack_bytes(palette.tobytes())

    # ImageJ shows measurements through a palette, which is then no part of their meaning.
    if picture.color != "indices" or page.is_imagej:
        if picture.color == "indices":
            picture.color = "grey"
            picture.layout["shown_by_palette"] = True
        return

    indices = picture.samples[0]
    used = np.unique(indices)
    if indices.dtype.kind != "u" or used[-1] >= palette.shape[1]:
        raise Unreadable("it is a damaged TIFF (its palette lacks colours that it uses)")

    merges_indices = np.unique(palette[:, used], axis=1).shape[1] < len(used)
    if may_apply and indices.itemsize == 1 and "band" not in picture.extras and not merges_indices:
        apply_palette(picture)
