"""The decimated wavelet transform, its inverse and its adjoint."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.banks.checks import MAX_EDGE_MOMENTS, MAX_LEVELS, integer
from torchwave.banks.eager import shape_of
from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.engine.cascade import analyse, synthesise
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    modes_for,
    negative_dims,
    per_dim,
    sources_for,
)
from torchwave.functional.coefficients import (
    Coefficients,
    assembled,
    first_band,
    fitted,
    listed,
    resized,
    with_zeros,
)
from torchwave.functional.exactness import warn_if_inexact
from torchwave.functional.pyramid import Request, pyramid, sizings_of
from torchwave.functional.sizes import Sizing, band_numbers

EDGE_MOMENTS = 2


def dwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Coefficients:
    """The discrete wavelet transform of ``x`` along any dims; the others are batch dims.

    Args:
        x: A real or complex tensor. Integers and booleans become the default float type.
        wavelet: A name, a `FilterBank`, a learnable bank or an object with a ``filter_bank``
            attribute; or a tuple with one for each dim.
        level: How often the lowpass is split. ``None`` is ``floor(log_M(N / (L - 1)))`` for the
            shortest dim, and at least 1.
        dim: The dim or dims to transform.
        mode: How the signal continues beyond its ends; or a tuple with one mode for each dim.
        channel_dim: The dim along which a bank with per-channel taps applies them.
        edge_moments: In mode ``interval``, the edge filters of an orthogonal bank leave no detail
            for polynomials of lower degree than this: by default, for constants and ramps.

    Example:
        >>> c = tw.dwt(torch.randn(4, 3, 64, 64), "db2", level=2, dim=(-2, -1))
        >>> c.approx.shape, c.band(1, "dd").shape
        (torch.Size([4, 3, 18, 18]), torch.Size([4, 3, 33, 33]))
    """
    x = as_signal("x", x)
    dims = negative_dims(dim, x.ndim)
    modes, sources = modes_for(mode, len(dims)), sources_for(wavelet, len(dims))
    if level is not None:
        level = integer("level", level, 0, MAX_LEVELS)
    shape, channel_dim = shape_of(x), integer("channel_dim", channel_dim)
    options = channel_dim, integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
    plan = pyramid(Request(sources, dims, modes, level, shape, x.device, *options, "analysis"))
    bands = analyse(x, plan.weights, plan.form) if plan.form.levels else [x.clone()]
    if "interval" in modes:
        bands = [fitted(band, dims, size) for band, size in zip(bands, plan.sizes, strict=True)]
    sizes = tuple([shape[d] for d in dims])
    return assembled(bands, len(plan.form.levels), dims, modes, sizes, "dwt", plan.options)


def idwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `dwt`, with the shape of its input.

    It warns if the bank does not reconstruct exactly. ``channel_dim`` is for coefficients that
    were built by hand; it defaults to the one that `dwt` used, or else to 1.

    Example:
        >>> x = torch.randn(2, 151, dtype=torch.float64)
        >>> torch.allclose(tw.idwt(tw.dwt(x, "bior4.4", level=3), "bior4.4"), x)
        True
    """
    return _merge(c, wavelet, channel_dim, "synthesis")


def dwt_adjoint(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The transpose of `dwt`. It is the inverse only for an orthogonal bank and mode.

    Example:
        >>> x = torch.randn(32, dtype=torch.float64)
        >>> c = tw.dwt(x, "db4", level=1)
        >>> y = c.map(torch.randn_like)
        >>> torch.allclose(c.flatten() @ y.flatten(), x @ tw.dwt_adjoint(y, "db4"))
        True
    """
    return _merge(c, wavelet, channel_dim, "analysis")


def _merge(
    c: Coefficients,
    wavelet: WaveletLike,
    channel_dim: int | None,
    side: Literal["analysis", "synthesis"],
) -> Tensor:
    if not isinstance(c, Coefficients):
        raise TypeError(
            f"c must be Coefficients, got {type(c).__name__}; Coefficients(approx, details, dim) "
            "makes them from tensors"
        )
    if c.transform != "dwt":
        raise ValueError(
            f"these coefficients come from {c.transform}, so i{c.transform} inverts them"
        )
    given = _alike(listed(c))
    like = first_band(given)
    dims = negative_dims(c.dim, like.ndim)
    modes, sources = modes_for(c.mode, len(dims)), sources_for(wavelet, len(dims))
    level = integer("the number of levels", len(c.details), 0, MAX_LEVELS)
    if channel_dim is None:
        channel_dim = dict(c.options).get("channel_dim", 1)
    moments = dict(c.options).get("edge_moments", EDGE_MOMENTS)
    options = (
        integer("channel_dim", channel_dim),
        integer("edge_moments", moments, 0, MAX_EDGE_MOMENTS),
    )
    sizes = c.shape or _largest_sizes(c, sources, modes, like.device)
    shape = tuple(resized(shape_of(like), dims, per_dim("shape", sizes, len(dims))))
    plan = pyramid(Request(sources, dims, modes, level, shape, like.device, *options, side))
    _check_shapes(c, given, shape, plan.shapes)
    bands = with_zeros(given, dims, plan.sizes)
    if level == 0:
        return bands[0].clone()
    if "interval" in modes:
        shapes = zip(bands, plan.form.band_shapes(shape), strict=True)
        bands = [fitted(band, dims, [full[d] for d in dims]) for band, full in shapes]
    if side == "synthesis":
        for source in sources:
            warn_if_inexact(source)
    return synthesise(bands, plan.weights, plan.form)


def _alike(bands: Sequence[Any]) -> list[Tensor | None]:
    """The bands in the one type that holds them all, provided that they share a device."""
    given = [None if band is None else as_signal("a band", band) for band in bands]
    like = first_band(given)
    dtype, device = like.dtype, like.device
    present = [band for band in given if band is not None]
    if all([band.dtype == dtype and band.device == device for band in present]):
        return given
    for band in present:
        if band.device != device:
            raise ValueError(f"the bands must be on one device, got {device} and {band.device}")
    dtype = functools.reduce(torch.promote_types, [band.dtype for band in present])
    return [None if band is None else band.to(dtype) for band in given]


def _largest_sizes(
    c: Coefficients, sources: tuple[Source, ...], modes: tuple[str, ...], device: torch.device
) -> list[int]:
    """The sizes of the largest signal that could have these bands."""
    sizings = sizings_of(sources, modes, device)
    numbers = band_numbers([sizing.bands for sizing in sizings])
    _check_counts(c, len(numbers) - 1)
    sizes = _sizes(c.approx, c.dim)
    for details in c.details[::-1]:
        known = [sizes, *[_sizes(band, c.dim) for band in details]]
        bounds = [_bounds(sizings, n, b) for n, b in zip(known, numbers, strict=True) if n]
        sizes = [min(along) for along in zip(*bounds, strict=True)]
    if min(sizes) < 1:
        raise ValueError(
            "the bands are too short for this wavelet: no signal has so few coefficients"
        )
    return sizes


def _sizes(band: Tensor | None, dims: Sequence[int]) -> list[int]:
    if band is not None and band.ndim < -min(dims):
        raise ValueError(f"a band of shape {list(band.shape)} lacks the dims {dims}")
    return [] if band is None else [shape_of(band)[dim] for dim in dims]


def _bounds(sizings: Sequence[Sizing], sizes: Sequence[int], band: Sequence[int]) -> list[int]:
    return [s.largest(n, b) for s, n, b in zip(sizings, sizes, band, strict=True)]


def _check_counts(c: Coefficients, count: int) -> None:
    for level, details in enumerate(c.details, 1):
        if len(details) != count:
            raise ValueError(
                f"level {level} has {len(details)} detail bands, but this wavelet makes {count} "
                f"along the dims {c.dim}"
            )


def _check_shapes(
    c: Coefficients,
    bands: Sequence[Tensor | None],
    shape: Sequence[int],
    shapes: list[tuple[int, ...]],
) -> None:
    count = (len(shapes) - 1) // max(len(c.details), 1)
    _check_counts(c, count)
    for i, (band, expected) in enumerate(zip(bands, shapes, strict=True)):
        if band is not None and band.shape != expected:
            name = f"details[{(i - 1) // count}][{(i - 1) % count}]" if i else "approx"
            raise ValueError(
                f"{name} has shape {list(band.shape)}, but this wavelet in mode {c.mode!r} makes "
                f"{list(expected)} from a signal of shape {list(shape)}; is it the forward wavelet?"
            )
