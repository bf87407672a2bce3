"""What the formats that go through Pillow share, and GIF and WebP, which need little more."""

import io
import warnings
from typing import Any

import numpy as np
import PIL.ExifTags
import PIL.Image

from torchwave.cli.images.picture import Picture, Unreadable, check_one_frame
from torchwave.pixels import from_pillow

PALETTE_NOTE = "the palette was applied, so the samples are colours and not indices"


def open_image(data: bytes, file_format: str) -> Any:
    """Open a file in the format that Pillow calls so, without decoding it."""
    try:
        return PIL.Image.open(io.BytesIO(data), formats=[file_format])
    except PIL.UnidentifiedImageError:
        raise OSError("its header cannot be read") from None
    except PIL.Image.DecompressionBombError as error:
        raise Unreadable(str(error)) from None


def to_picture(image: Any) -> Picture:
    """Decode an open image. A palette and other colour spaces become RGB."""
    picture = Picture.plain(from_pillow(image).numpy())
    if image.mode in ("P", "PA"):
        picture.notes.append(PALETTE_NOTE)
    return picture


def orientation_of(image: Any) -> int:
    """The orientation in an open image's EXIF or XMP. Like a viewer, it passes over damage."""
    with warnings.catch_warnings(action="ignore"):
        try:
            orientation = image.getexif().get(PIL.ExifTags.Base.Orientation)
        except (SyntaxError, ValueError):
            return 1
    return int(orientation) if orientation in range(1, 9) else 1


def save(picture: Picture, file_format: str, **options: Any) -> bytes:
    """The file that Pillow writes, with the profile and the resolution if the format has them."""
    if picture.profile:
        options["icc_profile"] = picture.profile

    # JPEG has 16 bits for the dots to an inch.
    dpi = tuple(0.0254 * value for value in picture.pixels_per_metre() or ())
    if dpi and all(1 <= value < 2**16 - 1 for value in dpi):
        options["dpi"] = dpi

    buffer = io.BytesIO()
    PIL.Image.fromarray(picture.pixels).save(buffer, file_format, **options)
    return buffer.getvalue()


def read_webp(data: bytes) -> Picture:
    """The picture of a WebP file."""
    image = open_image(data, "WEBP")
    check_one_frame(image.n_frames)

    picture = to_picture(image)
    picture.profile = image.info.get("icc_profile") or b""
    picture.orientation = orientation_of(image)
    return picture


def write_webp(picture: Picture) -> bytes:
    """A lossless WebP file, which keeps even the colours of transparent pixels."""
    return save(picture, "WEBP", lossless=True, exact=True)


def read_gif(data: bytes) -> Picture:
    """The picture of a GIF file."""
    image = open_image(data, "GIF")
    check_one_frame(image.n_frames)

    picture = to_picture(image)
    if b"\x21\xff\x0bICCRGBG1012" in data:
        picture.notes.append("the colour profile was dropped, as it is not read from a GIF")
    return picture


def write_gif(picture: Picture) -> bytes:
    """A GIF file, whose palette has exactly the picture's colours."""
    if len(picture.samples) == 1:
        return save(picture, "GIF", optimize=False)

    channels, height, width = picture.samples.shape
    colors, indices = np.unique(picture.pixels.reshape(-1, channels), axis=0, return_inverse=True)
    if len(colors) > 256:
        raise ValueError(f"its palette has 256 colours, and the image has {len(colors)}")

    options: dict[str, Any] = {"optimize": False}
    if picture.extras:
        options["transparency"] = int(colors[:, 3].argmin())

    image = PIL.Image.fromarray(indices.reshape(height, width).astype(np.uint8))
    image.putpalette(colors[:, :3].tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "GIF", **options)
    return buffer.getvalue()
