"""Changes that fit a picture to a format. Each works in place, and leaves a note of it."""

import numpy as np

from torchwave.cli.images import tiff
from torchwave.cli.images.picture import RESOLUTION_TOLERANCE, Picture

# The colour spaces that a profile can name in its header, and the colours that each describes.
_COLORS_BY_PROFILE_SPACE = {
    b"GRAY": ("grey", "inverted grey"),
    b"RGB ": ("rgb", "indices", "ycbcr", "mosaic"),
    b"YCbr": ("ycbcr",),
    b"Lab ": ("lab",),
    b"CMYK": ("cmyk",),
}

_COLOR_NAMES = {"cmyk": "CMYK", "lab": "Lab", "ycbcr": "YCbCr"}

# For EXIF's orientations: whether to transpose, and then the steps down and across.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def turn_upright(picture: Picture) -> None:
    """Turn and mirror the samples as their orientation says."""
    if picture.orientation not in _TURNS:
        return

    is_transposed, step_down, step_across = _TURNS[picture.orientation]
    if is_transposed:
        picture.samples = picture.samples.swapaxes(-2, -1)
        if picture.resolution:
            across, down, unit = picture.resolution
            picture.resolution = [down, across, unit]

    picture.samples = picture.samples[..., ::step_down, ::step_across]
    picture.orientation = 1


def drop_foreign_profile(picture: Picture) -> None:
    """Drop a profile that describes other colours than the samples have."""
    space = picture.profile[16:20]
    is_profile = picture.profile[36:40] == b"acsp"
    if is_profile and picture.color not in _COLORS_BY_PROFILE_SPACE.get(space, ()):
        picture.profile = b""
        picture.notes.append(
            f"the {space.decode('latin-1').strip()} colour profile was dropped, as it does not "
            "describe these samples"
        )


def keep_in_range(picture: Picture) -> None:
    """Bring samples that filtering or lossy coding has moved back among the values allowed."""
    if picture.range:
        least, largest = picture.range
        picture.samples = picture.samples.clip(least, largest)
    tiff.keep_to_tags(picture)


def to_grey_or_rgb(picture: Picture) -> None:
    """Convert unsigned samples to grey or RGB, with an alpha that is not premultiplied."""
    if picture.extras == ["premultiplied alpha"] and picture.color in ("grey", "rgb"):
        _divide_by_alpha(picture)

    if picture.color == "indices":
        tiff.apply_palette(picture)
    if picture.color in ("grey", "rgb"):
        return

    colors = picture.samples[: picture.color_count]
    if picture.color == "inverted grey":
        converted = Picture.plain(picture.white - colors)
        picture.notes.append("the samples were inverted, as zero stood for white")
    elif picture.color in _COLOR_NAMES and picture.depth == 8:
        # Pillow knows these spaces, and with libtiff follows the tags that define a YCbCr.
        layout = {"big_endian": picture.layout.get("big_endian")}
        bare = Picture(colors, picture.color, [], tags=picture.tags, layout=layout)
        converted = tiff.read_with_libtiff(tiff.write(bare))
        picture.notes.append(
            f"the colours were converted from {_COLOR_NAMES[picture.color]} to RGB"
        )
    else:
        raise ValueError(f"it has only grey and RGB, and the samples are {picture.color}")

    extras = picture.samples[picture.color_count :]
    picture.samples = np.concatenate([converted.samples, extras])
    picture.color = converted.color


def fill_range(picture: Picture) -> None:
    """Scale unsigned samples so that white is the largest value of their type."""
    white = picture.white
    depth = picture.depth
    picture.range = None

    scaled = picture.samples * (picture.white / white)
    picture.samples = scaled.round().astype(picture.samples.dtype)
    picture.notes.append(f"the samples were scaled from 0..{white} to 0..{picture.white}")

    if depth in (1, 2, 4) and len(picture.samples) == 1:
        picture.widened_from = depth
    elif depth is not None:
        picture.significant_bits = [depth] * len(picture.samples)


def drop_opaque_alpha(picture: Picture) -> None:
    """Drop an alpha that is opaque everywhere."""
    if picture.extras == ["alpha"] and (picture.samples[-1] == picture.white).all():
        picture.samples = picture.samples[:-1]
        picture.extras = []
        picture.notes.append("the alpha was dropped, as it is opaque everywhere")


def grey_to_rgb(picture: Picture) -> None:
    """Repeat a grey channel as red, green and blue."""
    if picture.color == "grey":
        picture.samples = picture.samples[[0, 0, *range(len(picture.samples))]]
        picture.color = "rgb"
        picture.notes.append("grey was written as RGB")


def for_array(picture: Picture) -> None:
    """Make the samples fit for a bare array, and note what says how to read them."""
    keep_in_range(picture)
    if picture.color == "lab" and "unsigned_lab" not in picture.layout:
        picture.samples = tiff.flip_lab_signs(picture.samples)
    if picture.layout.get("inverted"):
        picture.notes.append("zero is black in the array, though it was white in the file")

    plain = Picture.plain(picture.samples)
    lost = lost_meaning(picture, plain)
    if picture.color not in ("grey", "rgb"):
        lost.insert(0, f"kind of colour ({picture.color})")
    if "premultiplied alpha" in picture.extras:
        lost.insert(0, "fact that the alpha is premultiplied")
    if picture.orientation != 1:
        lost.append("orientation")
    if lost:
        picture.notes.append(f"an array does not hold the {', '.join(lost)}")


def lost_meaning(picture: Picture, result: Picture) -> list[str]:
    """The names of what says how to read the samples of ``picture``, and ``result`` lacks."""
    names = {
        "range": f"range {picture.range}",
        "significant_bits": "count of significant bits",
        "profile": "colour profile",
        "palette": "palette",
        "no_data": f"no-data value ({picture.no_data})",
        "description": "description",
    }
    lost = [
        name
        for field, name in names.items()
        if getattr(picture, field) and getattr(picture, field) != getattr(result, field)
    ]

    if picture.axes.strip("IQ") and picture.axes != result.axes:  # Those two are nameless.
        lost.append(f"stack's axes ({picture.axes})")
    if picture.resolution and not _has_same_resolution(picture, result):
        lost.append("resolution")
    if chunks := [name for name in picture.chunks if name not in result.chunks]:
        lost.append(f"colour space or scale ({' '.join(chunks)})")
    if tags := [tiff.tag_name(int(code)) for code in picture.tags if code not in result.tags]:
        lost.append(f"tags {' '.join(tags)}")
    return lost


def _has_same_resolution(picture: Picture, result: Picture) -> bool:
    """Whether two resolutions agree, but for the rounding to whole numbers that formats ask for."""
    if not picture.resolution or not result.resolution:
        return False

    wanted = picture.pixels_per_metre() or picture.resolution[:2]
    found = result.pixels_per_metre() or result.resolution[:2]
    return bool(np.allclose(found, wanted, rtol=RESOLUTION_TOLERANCE, atol=0))


def _divide_by_alpha(picture: Picture) -> None:
    samples = picture.samples.astype(np.float64)
    samples[:-1] *= picture.white / samples[-1].clip(min=1)
    picture.samples = samples.round().clip(max=picture.white).astype(picture.samples.dtype)
    picture.extras = ["alpha"]
    picture.notes.append("the colours were divided by the alpha, which had premultiplied them")
