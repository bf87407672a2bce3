"""The containers in which PyWavelets keeps the details of one level.

There are three *layouts*, each named after the function that returns it: ``wavedec`` has a bare
array, ``wavedec2`` the tuple ``(cH, cV, cD)``, and ``wavedecn`` a dict from keys to bands. Inside
the adapter, a level is always such a dict.
"""

from collections.abc import Sequence
from typing import Any, Literal

from torchwave.compat.pyramids import band_keys
from torchwave.compat.pywt.axes import check_axes

Layout = Literal["wavedec", "wavedec2", "wavedecn"]

# The number of axes that each layout is for, where `None` is any number.
AXIS_COUNTS: dict[Layout, int | None] = {"wavedec": 1, "wavedec2": 2, "wavedecn": None}


def to_layout(details: dict[str, Any], layout: Layout) -> Any:
    """Put a level's details into the container of this layout."""
    if layout == "wavedec":
        return details["d"]
    if layout == "wavedec2":
        return details["da"], details["ad"], details["dd"]
    return details


def from_layout(details: Any, layout: Layout) -> dict[str, Any]:
    """Undo `to_layout`, provided that the caller's ``details`` are in the right container."""
    if layout == "wavedec":
        if isinstance(details, dict):
            raise ValueError("a level must be an array, got a dict; that is for the N-D functions")
        return {"d": details}

    if layout == "wavedec2":
        if not isinstance(details, (list, tuple)) or len(details) != 3:
            raise ValueError(f"a level must be a tuple (cH, cV, cD), got {type(details).__name__}")
        horizontal, vertical, diagonal = details
        return {"ad": vertical, "da": horizontal, "dd": diagonal}

    if not isinstance(details, dict):
        raise ValueError(f"a level must be a dict of bands, got {type(details).__name__}")
    missing = [key for key, band in details.items() if band is None]
    if missing:
        raise ValueError(f"the bands {missing} are None; leave out a band that is to be zeros")
    return details


def count_axes(levels: Sequence[dict[str, Any]]) -> int | None:
    """Check the levels' keys, and return their number of letters; or ``None``, for no keys."""
    keys = [key for bands in levels for key in bands]
    if not keys:
        return None

    known = band_keys(len(keys[0])) if isinstance(keys[0], str) else []
    if any(key not in known for key in keys):
        raise ValueError(f"keys must have a letter 'a' or 'd' for each axis, got {keys}")
    return len(keys[0])


def inverse_dims(levels: Sequence[dict[str, Any]], axes: Any, ndim: int) -> list[int]:
    """The dims along which to invert these levels: by default the first, one for each letter."""
    count = count_axes(levels)
    if axes is None and count:
        axes = range(count)
    return check_axes(axes, ndim, count)


def check_coeffs_list(coeffs: Any) -> None:
    """Refuse what cannot be an approximation followed by levels."""
    if not isinstance(coeffs, (list, tuple)) or not coeffs:
        raise ValueError("coeffs must be a list: the approximation, and then each level's details")
