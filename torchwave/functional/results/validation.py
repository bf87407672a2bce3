"""Reading what a result records, which a caller may have built by hand or got from elsewhere."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.functional.arguments import per_dim
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.coefficients import Coefficients, Options
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of

# The inverse of any other transform has that one's name after an "i".
_OTHER_INVERSES = {"StreamingDWT": "StreamingIDWT", "LearnedTransform": "its method inverse"}


def check_label(result: Any, transform: str) -> None:
    """Refuse the result of another transform, and name its inverse."""
    origin = getattr(result, "transform", transform)
    if origin != transform:
        inverse = _OTHER_INVERSES.get(origin, f"i{origin}")
        raise ValueError(f"these coefficients come from {origin}, so {inverse} inverts them")


def check_origin(c: Any, transform: str) -> None:
    """Refuse anything but the coefficients of ``transform``."""
    check_label(c, transform)
    if not isinstance(c, Coefficients):
        raise TypeError(
            f"c must be Coefficients, got {type(c).__name__}; Coefficients(approx, details, dim) "
            "makes them from tensors"
        )
    as_integer("the number of levels", len(c.details), 0, MAX_LEVELS)


def channel_of(options: Options, channel_dim: int | None) -> int:
    """The dim of per-channel taps: the one given, or the one recorded, or else 1."""
    if channel_dim is None:
        channel_dim = dict(options).get("channel_dim", 1)
    return as_integer("channel_dim", channel_dim)


def signal_shape(band: Tensor, dims: Sequence[int], sizes: Sequence[int]) -> tuple[int, ...]:
    """The shape of the signal that has these sizes along ``dims``, and the batch dims of a band."""
    return tuple(resize_shape(shape_of(band), dims, per_dim("shape", sizes, len(dims))))
