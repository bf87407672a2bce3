"""Which formats can hold a sound, and in which subtype. All is known before any is encoded."""

from typing import Any, NamedTuple

import soundfile
import torch
from torch import Tensor

from torchwave.cli.audio import chunks, speakers
from torchwave.cli.audio.sound import BITS_BY_SUBTYPE, MOST_CHANNELS

# Any other extension is the name of its format.
_FORMAT_BY_SUFFIX = {".aif": "AIFF", ".oga": "OGG", ".opus": "OGG"}
_LOSSY_SUBTYPE_BY_SUFFIX = {
    ".ogg": "VORBIS",
    ".oga": "VORBIS",
    ".opus": "OPUS",
    ".mp3": "MPEG_LAYER_III",
}

# The extensions that a result may get by default, in the order of preference. The last one is only
# for what none of the others can hold.
_USUAL_SUFFIXES = (".wav", ".flac", ".aif", ".aiff")
_LAST_RESORT = ".caf"

# The limits of each encoder. That of Vorbis crashes beyond them.
_MOST_CHANNELS_BY_NAME = {"FLAC": 8, "Vorbis": 255, "Opus": 255, "MP3": 2}
_HIGHEST_RATE = 2**31 - 1
_HIGHEST_RATE_BY_NAME = {"FLAC": 655_350, "Vorbis": 200_000}
_RATES_BY_NAME = {
    "Opus": (8000, 12000, 16000, 24000, 48000),
    "MP3": (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000),
}

# Full scale is 1. Lossy encoders keep louder samples up to a point, and then turn them to silence.
_LOUDEST_LOSSY_SAMPLE = 100

_HEADER_ROOM = 2**14  # No header that is written has more bytes.


class Target(NamedTuple):
    """A format and a subtype, by soundfile's names."""

    format: str
    subtype: str

    @property
    def name(self) -> str:
        """What a user calls it."""
        return {"VORBIS": "Vorbis", "OPUS": "Opus"}.get(self.subtype, self.format)

    @property
    def is_lossy(self) -> bool:
        return self.subtype in _LOSSY_SUBTYPE_BY_SUFFIX.values()


def lossless_suffixes(x: Tensor, metadata: dict[str, Any]) -> list[str]:
    """The extensions whose formats lose nothing of this sound. The first is the default."""
    _check_sound(x, metadata)

    suffixes = [suffix for suffix in _USUAL_SUFFIXES if _obstacle(x, metadata, suffix) is None]
    if ".flac" in suffixes and valid_bits(metadata) not in (8, 16, 24):
        suffixes.remove(".flac")  # It would hold the samples, but not say how deep they are.
    return suffixes or [_LAST_RESORT]


def check_writable(x: Tensor, metadata: dict[str, Any], suffix: str) -> None:
    """Refuse an extension whose format would change this sound, and name one that would do."""
    _check_sound(x, metadata)

    obstacle = _obstacle(x, metadata, suffix)
    if obstacle is not None:
        raise ValueError(f"{obstacle}; take {lossless_suffixes(x, metadata)[0]}")


def choose_target(x: Tensor, metadata: dict[str, Any], suffix: str) -> Target | None:
    """The format of an extension, in the least depth that holds the samples, if any does."""
    file_format = _format_of(suffix)
    for subtype in _suitable_subtypes(x, metadata["bits"], suffix):
        if soundfile.check_format(file_format, subtype):
            return _in_wav_variant(Target(file_format, subtype), x, metadata)
    return None


def valid_bits(metadata: dict[str, Any]) -> int | None:
    """How many bits of a whole number are used, or ``None`` for floats."""
    bits: int | None = metadata.get("valid_bits", metadata["bits"])
    return bits


def _format_of(suffix: str) -> str:
    return _FORMAT_BY_SUFFIX.get(suffix, suffix[1:].upper())


def _suitable_subtypes(x: Tensor, bits: int | None, suffix: str) -> list[str]:
    """The subtypes in which to try to write the samples ``x``, the smallest first."""
    if suffix in _LOSSY_SUBTYPE_BY_SUFFIX:
        return [_LOSSY_SUBTYPE_BY_SUFFIX[suffix]]
    if bits is None:
        return ["DOUBLE" if x.dtype == torch.float64 else "FLOAT"]

    return [
        subtype
        for subtype, depth in BITS_BY_SUBTYPE.items()
        if depth >= bits and subtype.startswith("PCM")
    ]


def _in_wav_variant(target: Target, x: Tensor, metadata: dict[str, Any]) -> Target:
    """Plain WAV, which most programs read, gives way to a variant only where it has to."""
    if target.format != "WAV":
        return target
    if _is_beyond_32_bit_sizes(x, target):
        return target._replace(format="RF64")

    has_layout = "speakers" in metadata or "ambisonic" in metadata
    if has_layout or valid_bits(metadata) != BITS_BY_SUBTYPE.get(target.subtype):
        return target._replace(format="WAVEX")
    return target


def _is_beyond_32_bit_sizes(x: Tensor, target: Target) -> bool:
    bits = BITS_BY_SUBTYPE.get(target.subtype, 8 * x.itemsize)
    return x.numel() * bits // 8 + _HEADER_ROOM >= chunks.SIZE_LIMIT


# What stands in the way of a format. Each function returns that in words, or else `None`.


def _obstacle(x: Tensor, metadata: dict[str, Any], suffix: str) -> str | None:
    target = choose_target(x, metadata, suffix)
    if target is None:
        depth = f"{metadata['bits']} bits" if metadata["bits"] else "floats"
        return f"{_format_of(suffix)} cannot hold {depth}"

    excess = (
        _excess_size(x, target)
        or _unsuitable_rate(metadata["rate"], target)
        or _unsuitable_layout(len(x), metadata, target)
        or _unsuitable_values(x, target)
    )
    return None if excess is None else f"{target.name} cannot hold {excess}"


def _excess_size(x: Tensor, target: Target) -> str | None:
    most_channels = _MOST_CHANNELS_BY_NAME.get(target.name, MOST_CHANNELS)
    if len(x) > most_channels:
        return f"{len(x)} channels, but only {most_channels}"
    if target.format == "AIFF" and _is_beyond_32_bit_sizes(x, target):
        return "more than 4 GB"
    return None


def _unsuitable_rate(rate: float, target: Target) -> str | None:
    if rate % 1 and target.format not in ("AIFF", "CAF"):
        return f"a rate of {rate} Hz, but only whole numbers"

    rates = _RATES_BY_NAME.get(target.name)
    if rates is not None and rate not in rates:
        return f"a rate of {rate} Hz, but only {', '.join(map(str, rates))}"

    highest = _HIGHEST_RATE_BY_NAME.get(target.name, _HIGHEST_RATE)
    if rate > highest:
        return f"a rate of {rate} Hz, but at most {highest}"

    # libsndfile keeps to the rates that fit the header of each packet.
    if target.format == "FLAC" and rate >= 2**16 and rate % 10:
        return f"a rate of {rate} Hz, but only multiples of 10 at that height"
    return None


def _unsuitable_layout(channels: int, metadata: dict[str, Any], target: Target) -> str | None:
    if "ambisonic" in metadata and target.format not in ("WAVEX", "RF64"):
        return "ambisonic channels"

    names = metadata.get("speakers")
    if names is None:
        # The encoders would take the last channel for the subwoofer's, and keep only its bass.
        if (target.name, channels) in [("Vorbis", 6), ("Opus", 6), ("Opus", 7), ("Opus", 8)]:
            return f"{channels} channels that are not surround sound"
        return None

    has_no_layouts = target.format in ("AU", "W64", "MP3")
    if has_no_layouts or (target.format == "OGG" and speakers.ogg_order(names) is None):
        return f"the speakers {' '.join(name or 'none' for name in names)}"
    return None


def _unsuitable_values(x: Tensor, target: Target) -> str | None:
    if not target.is_lossy or not x.is_floating_point() or x.numel() == 0:
        return None

    least, most = x.aminmax()
    if not (least >= -_LOUDEST_LOSSY_SAMPLE and most <= _LOUDEST_LOSSY_SAMPLE):
        return f"NaN, or samples beyond {_LOUDEST_LOSSY_SAMPLE} times full scale"
    return None


def _check_sound(x: Tensor, metadata: dict[str, Any]) -> None:
    """Refuse what `decode` cannot have given. It may come from a forged ``.twv`` file."""
    if x.ndim != 2 or not 1 <= len(x) <= MOST_CHANNELS:
        raise ValueError(f"a sound must be [channels, time], but has the shape {list(x.shape)}")

    rate = metadata.get("rate")
    if type(rate) not in (int, float) or not 1 <= metadata["rate"] <= _HIGHEST_RATE:
        raise ValueError(f"a sound cannot have the rate {rate!r}")

    bits = metadata.get("bits", 0)
    depth = metadata.get("valid_bits", bits)
    if bits is None:
        is_depth_right = x.dtype in (torch.float32, torch.float64) and depth is None
    else:
        are_whole = type(bits) is int and type(depth) is int
        is_depth_right = x.dtype == torch.int32 and are_whole and 1 <= depth <= bits <= 32
    if not is_depth_right:
        raise ValueError(f"a sound's samples of type {x.dtype} cannot have bits={bits!r}")

    if "speakers" in metadata and not speakers.are_valid(metadata["speakers"], len(x)):
        raise ValueError(f"a sound of {len(x)} channels cannot have these speakers")
