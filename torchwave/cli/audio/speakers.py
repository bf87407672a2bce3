"""Which loudspeaker each channel is for.

Formats order the channels of surround sound differently, so copying them in order would send the
dialogue to the wrong speaker. A sound keeps the order of its file, and a list of names, in which
``None`` is a channel with no place. The channels are reordered for the format that is written.
"""

import struct
from collections.abc import Sequence
from typing import Any

Names = Sequence[str | None]

# In the order of the bits of a *channel mask*, which is also the order of the channels of WAV, FLAC
# and of our AIFF and CAF. The letters are for front, back, side, top, left, right and centre. LFE
# is for low-frequency effects.
NAMES = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)

# What goes without saying. Programs disagree on how to label a single channel.
_USUAL = (["FC"], ["FL"], ["FL", "FR"])

# What a number of channels means in a file that says no more.
FLAC_LAYOUTS = {
    3: "FL FR FC",
    4: "FL FR BL BR",
    5: "FL FR FC SL SR",
    6: "FL FR FC LFE SL SR",
    7: "FL FR FC LFE BC SL SR",
    8: "FL FR FC LFE BL BR SL SR",
}
OGG_LAYOUTS = {
    3: "FL FC FR",
    4: "FL FR BL BR",
    5: "FL FC FR BL BR",
    6: "FL FC FR BL BR LFE",
    7: "FL FC FR SL SR BC LFE",
    8: "FL FC FR SL SR BL BR LFE",
}

# The layouts of AIFF and CAF, by the upper half of their tag. Its lower half counts the channels.
APPLE_MASK_TAG = 1
_APPLE_LABELS_TAG = 0
_APPLE_AMBISONIC_TAG = 107
_APPLE_PLAIN_TAGS = (100, 101, 102, 103, 105, 106, 147, 0xFFFF)  # Mono, stereo, or no places.
_APPLE_LAYOUTS = {
    108: "FL FR BL BR",
    109: "FL FR BL BR FC",
    113: "FL FR FC",
    114: "FC FL FR",
    115: "FL FR FC BC",
    116: "FC FL FR BC",
    117: "FL FR FC BL BR",
    118: "FL FR BL BR FC",
    119: "FL FC FR BL BR",
    120: "FC FL FR BL BR",
    121: "FL FR FC LFE BL BR",
    122: "FL FR BL BR FC LFE",
    123: "FL FC FR BL BR LFE",
    124: "FC FL FR BL BR LFE",
    125: "FL FR FC LFE SL SR BC",
    126: "FL FR FC LFE BL BR FLC FRC",
    127: "FC FLC FRC FL FR BL BR LFE",
    128: "FL FR FC LFE SL SR BL BR",
    131: "FL FR BC",
    132: "FL FR BL BR",
    133: "FL FR LFE",
    134: "FL FR LFE BC",
    135: "FL FR LFE BL BR",
    136: "FL FR FC LFE",
    137: "FL FR FC LFE BC",
}


# Reading. Each of these returns entries of the metadata, and none if there is nothing to say.


def from_mask(mask: int, channels: int) -> dict[str, Any]:
    """The speakers of a channel mask."""
    names = [name for bit, name in enumerate(NAMES) if mask & (1 << bit)]
    return _as_entries(names, channels)


def from_count(layouts: dict[int, str], channels: int) -> dict[str, Any]:
    """The speakers that a format with these ``layouts`` takes so many channels for."""
    return _as_entries(layouts.get(channels, "").split(), channels)


def from_apple_layout(layout: bytes, channels: int) -> dict[str, Any]:
    """The speakers of the chunk in which AIFF and CAF describe them."""
    tag, _, mask, count = struct.unpack_from(">HHII", layout)
    if tag in _APPLE_PLAIN_TAGS:
        return {}
    if tag == _APPLE_AMBISONIC_TAG:
        return {"ambisonic": True}
    if tag == APPLE_MASK_TAG:
        return from_mask(mask, channels)
    if tag in _APPLE_LAYOUTS:
        return _as_entries(_APPLE_LAYOUTS[tag].split(), channels)
    if tag != _APPLE_LABELS_TAG:
        raise ValueError(f"its channels have Apple's layout {tag}, which cannot be kept")

    labels = [struct.unpack_from(">I", layout, 12 + 20 * i)[0] for i in range(min(count, channels))]
    return _as_entries([_apple_speaker(label) for label in labels], channels)


def _apple_speaker(label: int) -> str | None:
    if 1 <= label <= len(NAMES):
        return NAMES[label - 1]

    # These say that a channel is unused, mono, unknown, or just one among others.
    if label in (0, 42, 100, 400, 2**32 - 1) or label >> 16 == 1:
        return None
    raise ValueError(f"a channel has Apple's label {label}, which cannot be kept")


def _as_entries(names: Names, channels: int) -> dict[str, Any]:
    padded = [*names, *[None] * channels][:channels]
    if padded in _USUAL or not any(padded):
        return {}

    if not are_valid(padded, channels):
        raise ValueError("two of its channels are for the same speaker, which cannot be kept")
    return {"speakers": padded}


# Writing.


def are_valid(names: Any, channels: int) -> bool:
    """Whether this is a list with a speaker or ``None`` for each channel, and no speaker twice."""
    if not isinstance(names, list) or len(names) != channels:
        return False
    return all(name is None or (name in NAMES and names.count(name) == 1) for name in names)


def to_mask(names: Names) -> int:
    """The channel mask that has these speakers."""
    return sum(1 << NAMES.index(name) for name in names if name is not None)


def mask_order(names: Names) -> list[int]:
    """The channels in the order of a mask's bits. Those with no place come last."""
    ranks = [len(NAMES) if name is None else NAMES.index(name) for name in names]
    return sorted(range(len(names)), key=ranks.__getitem__)


def ogg_order(names: Names) -> list[int] | None:
    """The channels in Ogg's order, or ``None`` if it has no layout of these speakers."""
    wanted = OGG_LAYOUTS.get(len(names), "").split()

    # With one pair of surround speakers, some programs call them side and others back.
    if "SL" not in wanted:
        renamed: dict[str | None, str] = {"SL": "BL", "SR": "BR"}
        names = [renamed.get(name, name) for name in names]

    if set(names) != set(wanted):
        return None
    return [names.index(name) for name in wanted]
