"""Checking the `Coefficients` that an inverse is given, which a caller may have built by hand."""

from collections.abc import Sequence
from typing import Any, Protocol

from torch import Tensor

from torchwave.functional.arguments import per_dim
from torchwave.functional.results.band_sizes import band_numbers, resize_shape
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of


class Step(Protocol):
    """What decides the bands' lengths at one level along one dim, such as a `Sizing`."""

    def largest(self, coefficients: int, band: int = 0) -> int: ...


class Steps(Protocol):
    """The same for all levels."""

    @property
    def bands(self) -> int: ...

    def at(self, level: int) -> Step: ...


def check_label(result: Any, transform: str) -> None:
    """Refuse the result of another transform, and name its inverse."""
    if (origin := getattr(result, "transform", transform)) != transform:
        inverse = "StreamingIDWT" if origin == "StreamingDWT" else f"i{origin}"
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


def channel_of(options: tuple[tuple[str, Any], ...], channel_dim: int | None) -> int:
    """The dim of per-channel taps: the one given, or the one recorded, or else 1."""
    given = dict(options).get("channel_dim", 1) if channel_dim is None else channel_dim
    return as_integer("channel_dim", given)


def signal_shape(like: Tensor, dims: Sequence[int], sizes: Sequence[int]) -> tuple[int, ...]:
    """The shape of the signal that has these sizes, and a band ``like`` this."""
    return tuple(resize_shape(shape_of(like), dims, per_dim("shape", sizes, len(dims))))


def largest_sizes(c: Coefficients, sizings: Sequence[Steps]) -> list[int]:
    """The sizes of the largest signal that could have these bands."""
    numbers = band_numbers([sizing.bands for sizing in sizings])
    _check_counts(c, len(numbers) - 1)
    sizes = _sizes(c.approx, c.dim)
    for level in range(len(c.details))[::-1]:
        steps = [sizing.at(level) for sizing in sizings]
        known = [sizes, *[_sizes(band, c.dim) for band in c.details[level]]]
        bounds = [_bounds(steps, n, b) for n, b in zip(known, numbers, strict=True) if n]
        sizes = [min(along) for along in zip(*bounds, strict=True)]
    if min(sizes) < 1:
        raise ValueError(
            "the bands are too short for this wavelet: no signal has so few coefficients"
        )
    return sizes


def check_shapes(
    c: Coefficients,
    bands: Sequence[Tensor | None],
    shape: Sequence[int],
    shapes: Sequence[tuple[int, ...]],
) -> None:
    """Refuse `listed` bands that lack the ``shapes`` which a signal of this ``shape`` gives."""
    count = (len(shapes) - 1) // max(len(c.details), 1)
    _check_counts(c, count)
    for i, (band, expected) in enumerate(zip(bands, shapes, strict=True)):
        if band is not None and band.shape != expected:
            name = f"details[{(i - 1) // count}][{(i - 1) % count}]" if i else "approx"
            raise ValueError(
                f"{name} has shape {list(band.shape)}, but this wavelet in mode {c.mode!r} makes "
                f"{list(expected)} from a signal of shape {list(shape)}; is it the forward wavelet?"
            )


def _sizes(band: Tensor | None, dims: Sequence[int]) -> list[int]:
    if band is not None and band.ndim < -min(dims):
        raise ValueError(f"a band of shape {list(band.shape)} lacks the dims {dims}")
    return [] if band is None else [shape_of(band)[dim] for dim in dims]


def _bounds(sizings: Sequence[Step], sizes: Sequence[int], band: Sequence[int]) -> list[int]:
    return [s.largest(n, b) for s, n, b in zip(sizings, sizes, band, strict=True)]


def _check_counts(c: Coefficients, count: int) -> None:
    for level, details in enumerate(c.details, 1):
        if len(details) != count:
            raise ValueError(
                f"level {level} has {len(details)} detail bands, but this wavelet makes {count} "
                f"along the dims {c.dim}"
            )
