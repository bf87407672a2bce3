"""PyWavelets' containers for a level's details: an array in 1-D, a tuple in 2-D, or a dict."""

from collections.abc import Sequence
from typing import Any, Literal

from torchwave.compat.pyramids import keys, native_keys

Layout = Literal["wavedec", "wavedec2", "wavedecn"]
AXES: dict[Layout, int | None] = {"wavedec": 1, "wavedec2": 2, "wavedecn": None}


def written(details: dict[str, Any], layout: Layout) -> Any:
    """A level's details in this layout."""
    if layout == "wavedecn":
        return details
    return details["d"] if layout == "wavedec" else tuple(details[key] for key in native_keys(2))


def read(details: Any, layout: Layout) -> dict[str, Any]:
    """The inverse of `written`, with its checks."""
    if layout == "wavedec":
        if isinstance(details, dict):
            raise ValueError("a level must be an array, got a dict; that is for the N-D functions")
        return {"d": details}
    if layout == "wavedec2":
        if not isinstance(details, (list, tuple)) or len(details) != 3:
            raise ValueError(f"a level must be a tuple (cH, cV, cD), got {type(details).__name__}")
        return dict(sorted(zip(native_keys(2), details, strict=True), key=lambda pair: pair[0]))
    if not isinstance(details, dict):
        raise ValueError(f"a level must be a dict of bands, got {type(details).__name__}")
    if missing := [key for key, band in details.items() if band is None]:
        raise ValueError(f"the bands {missing} are None; leave out a band that is to be zeros")
    return details


def count_axes(levels: Sequence[dict[str, Any]]) -> int | None:
    """The number of axes that the keys speak of, if there is any key."""
    given = [key for bands in levels for key in bands]
    if any(not isinstance(key, str) or key not in keys(len(given[0])) for key in given):
        raise ValueError(f"keys must have a letter 'a' or 'd' for each axis, got {given}")
    return len(given[0]) if given else None


def check_list(coeffs: Any) -> None:
    """Refuse what cannot be an approximation and then levels."""
    if not isinstance(coeffs, (list, tuple)) or not coeffs:
        raise ValueError("coeffs must be a list: the approximation, and then each level's details")
