"""`Picture`, which is an image's samples and what they mean, and the checks that readers share."""

import base64
import copy
import dataclasses
import math
import zlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from torchwave.codec.layout import MAX_SAMPLES

Array = NDArray[Any]

# The kinds of colour, each with its number of channels.
CHANNELS_BY_COLOR = {
    "grey": 1,
    "inverted grey": 1,  # Zero is white.
    "indices": 1,  # Each sample is the number of a palette's colour.
    "mosaic": 1,  # Neighbouring samples were taken through filters of different colours.
    "rgb": 3,
    "ycbcr": 3,
    "lab": 3,  # Half their range is added to a and b, so that they do not wrap round at zero.
    "cmyk": 4,
}

# Formats round a resolution to whole numbers. It is kept if it moves by less than this share.
RESOLUTION_TOLERANCE = 0.005

# A file is taken for a decompression bomb if it is both this large and packed this tightly.
_MANY_PIXELS = 180_000_000
_MOST_SAMPLES_PER_BYTE = 100


class Unreadable(ValueError):
    """A reader's refusal, with the reason in our words. Any other error is a library's."""


@dataclasses.dataclass
class Picture:
    """An image or a stack of images. All fields but the first and the last are its metadata.

    Attributes:
        samples: ``[channels, *stack, height, width]``.
        color: What the first channels are: a key of `CHANNELS_BY_COLOR`.
        extras: What each further channel is: ``"alpha"``, ``"premultiplied alpha"`` or ``"band"``.
        range: The least and the largest value that the depth allows, if the type allows more.
        widened_from: The depth, of 1, 2 or 4 bits, if the samples were scaled from it to 8.
        significant_bits: How many of the high bits were measured, for each channel.
        profile: The ICC colour profile.
        chunks: PNG's chunks that say what the numbers mean, in hexadecimal, by their names.
        palette: The colours of the indices, as uint16 ``[3, count]``, by `pack_bytes`.
        resolution: The pixels to a unit, across and down, and ``"inch"``, ``"cm"`` or no unit.
        orientation: EXIF's number for the turn that would make the samples upright.
        axes: A letter for each dim of the stack, such as ``"TZ"`` for time and depth.
        no_data: The value that marks a missing sample, as the file spells it.
        has_gaps: Whether the original had any such sample.
        description: A TIFF's description, by `pack_bytes`. ImageJ and OME keep their scales there.
        tags: A TIFF's other tags with meaning. Each number has a type, and bytes by `pack_bytes`.
        layout: How a TIFF stored the samples, so that another can store them in the same way.
        notes: What was converted or dropped so far, in words for the user.
    """

    samples: Array
    color: str
    extras: list[str]
    range: list[int] | None = None
    widened_from: int | None = None
    significant_bits: list[int] | None = None
    profile: bytes = b""
    chunks: dict[str, str] = dataclasses.field(default_factory=dict)
    palette: str = ""
    resolution: list[Any] | None = None
    orientation: int = 1
    axes: str = ""
    no_data: str = ""
    has_gaps: bool = False
    description: str = ""
    tags: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    layout: dict[str, Any] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def plain(cls, samples: Array) -> Self:
        """The picture whose channels are grey or RGB, and then an alpha if there are 2 or 4."""
        if len(samples) > 4:
            return cls(samples, "grey", ["band"] * (len(samples) - 1))

        color = "grey" if len(samples) < 3 else "rgb"
        return cls(samples, color, ["alpha"] * (len(samples) - CHANNELS_BY_COLOR[color]))

    @classmethod
    def from_pixels(cls, pixels: Array) -> Self:
        """The `plain` picture of an array ``[height, width]`` or ``[height, width, channels]``."""
        return cls.plain(np.moveaxis(np.atleast_3d(pixels), -1, 0))

    @classmethod
    def from_metadata(cls, samples: Array, metadata: dict[str, Any]) -> Self:
        """Undo `metadata`."""
        fields = copy.deepcopy(metadata)  # Conversions change a picture in place.
        fields["profile"] = base64.b64decode(metadata.get("profile", ""))
        return dataclasses.replace(cls.plain(samples), **fields)

    def metadata(self) -> dict[str, Any]:
        """The fields in which this picture differs from a `plain` one, as JSON can hold them."""
        plain = vars(self.plain(self.samples))
        entries = {
            name: value
            for name, value in vars(self).items()
            if name not in ("samples", "notes") and value != plain[name]
        }
        if self.profile:
            entries["profile"] = base64.b64encode(self.profile).decode()
        return entries

    @property
    def pixels(self) -> Array:
        """The samples as image libraries take them: channels last, and no dim for a single one."""
        pixels = self.samples[0] if len(self.samples) == 1 else np.moveaxis(self.samples, 0, -1)

        # A copy has the usual strides even along a dim of size 1, which imagecodecs insists on.
        return pixels.copy(order="C")

    @property
    def color_count(self) -> int:
        """How many channels come before the `extras`."""
        return CHANNELS_BY_COLOR[self.color]

    @property
    def alpha_channels(self) -> list[int]:
        """The places of the channels that hold opacity."""
        places = enumerate(self.extras, self.color_count)
        return [channel for channel, extra in places if extra != "band"]

    @property
    def white(self) -> int:
        """The largest value that an integer sample may have."""
        return self.range[1] if self.range else int(np.iinfo(self.samples.dtype).max)

    @property
    def depth(self) -> int | None:
        """The bits of an integer sample, or ``None`` if its `range` is no power of two."""
        if self.white & (self.white + 1):
            return None

        sign_bits = 1 if self.samples.dtype.kind == "i" else 0
        return self.white.bit_length() + sign_bits

    def check(self) -> None:
        """Refuse samples that contradict what their file says of them."""
        if len(self.samples) != self.color_count + len(self.extras):
            raise Unreadable(f"it is damaged: {len(self.samples)} channels cannot be {self.color}")
        if self.range:
            check_range(self.samples, *self.range)

    def set_depth(self, bits: int) -> None:
        """Record that the samples have so many bits, which may be fewer than their type has."""
        if bits == 8 * self.samples.itemsize:
            self.range = None
        elif self.samples.dtype.kind == "i":
            self.range = [-(2 ** (bits - 1)), 2 ** (bits - 1) - 1]
        else:
            self.range = [0, 2**bits - 1]

    def set_resolution(self, across: float, down: float, unit: str) -> None:
        """Record the pixels to a unit, unless the numbers say nothing."""
        is_valid = 0 < across < math.inf and 0 < down < math.inf
        if is_valid and (across, down, unit) != (1, 1, ""):
            self.resolution = [float(across), float(down), unit]

    def pixels_per_metre(self) -> tuple[float, float] | None:
        """The `resolution`, across and down, if it has a unit."""
        if not self.resolution or not self.resolution[2]:
            return None

        across, down, unit = self.resolution
        units_per_metre = 100 if unit == "cm" else 100 / 2.54
        return across * units_per_metre, down * units_per_metre


def pack_bytes(data: bytes) -> str:
    """Bytes as a short text, for JSON: deflated, and then in base64."""
    return base64.b64encode(zlib.compress(data)).decode()


def unpack_bytes(text: str) -> bytes:
    """Undo `pack_bytes`."""
    return zlib.decompress(base64.b64decode(text))


def unsigned_type(bits: int) -> np.dtype[Any]:
    """The narrowest unsigned type that has so many bits."""
    return np.min_scalar_type(2**bits - 1)


def check_size(channels: int, sizes: Sequence[int], file_size: int) -> None:
    """Refuse the size that a header declares, before any memory is taken for it."""
    shape = " x ".join(str(size) for size in (channels, *sizes))
    count = channels * math.prod(sizes)
    if min(channels, *sizes) < 1:
        raise Unreadable(f"it has no samples, as its header declares {shape}")
    if count > MAX_SAMPLES:
        raise Unreadable(f"its header declares {shape} samples, and at most {MAX_SAMPLES} are read")

    is_large = count > _MANY_PIXELS * min(channels, 4)
    if is_large and count > _MOST_SAMPLES_PER_BYTE * file_size:
        raise Unreadable(
            f"its header declares {shape} samples in only {file_size} bytes, so it is taken for "
            "a decompression bomb"
        )


def check_against_header(picture: Picture, shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    """Refuse a decoder's result that lacks the shape or the type that the file declares."""
    samples = picture.samples
    if samples.shape != tuple(shape) or samples.dtype.newbyteorder("=") != dtype:
        raise Unreadable(
            f"its header declares {dtype} of shape {list(shape)}, but its decoder gives "
            f"{samples.dtype} of shape {list(samples.shape)}"
        )


def check_range(values: Array, least: int, largest: int) -> None:
    """Refuse values that the depth in their file's header does not allow."""
    if values.min() < least or values.max() > largest:
        raise Unreadable(f"it is damaged: not all its samples are from {least} to {largest}")


def check_one_frame(frames: int) -> None:
    """Refuse an animation, whose timing and blending would be lost."""
    if frames > 1:
        raise Unreadable(f"it has {frames} frames; save them apart, or as one .tif or .npy")
