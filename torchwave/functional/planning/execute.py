"""Running a pyramid on the engine, forwards and back: what ``dwt``, ``swt`` and ``lwt`` share."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis, Level, split_by_levels
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.arguments import Dims, modes_for, negative_dims, sources_for
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.plan import Kind, Pyramid, Request, Side, pyramid, sizings_of
from torchwave.functional.results.band_lists import (
    fill_missing_bands,
    first_band,
    resize_band,
    unify_bands,
)
from torchwave.functional.results.coefficients import Coefficients, assemble_coefficients, band_list
from torchwave.functional.results.validation import (
    channel_of,
    check_shapes,
    largest_sizes,
    signal_shape,
)
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of

EDGE_MOMENTS = 2


def request_for(
    x: Tensor,
    wavelet: WaveletLike,
    level: int | None,
    dim: Dims,
    mode: Any,
    channel_dim: int,
    edge_moments: int = EDGE_MOMENTS,
    kind: Kind = "decimated",
) -> Request:
    """The checked arguments of a forward transform of the signal ``x``."""
    dims = negative_dims(dim, x.ndim)
    modes, sources = modes_for(mode, len(dims)), sources_for(wavelet, len(dims))
    if level is not None:
        level = as_integer("level", level, 0, MAX_LEVELS)
    channel_dim = as_integer("channel_dim", channel_dim)
    options = channel_dim, as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
    return Request(sources, dims, modes, level, shape_of(x), x.device, *options, "analysis", kind)


def decompose(x: Tensor, request: Request, transform: str) -> Coefficients:
    """The coefficients of ``x``, labelled with the name of their ``transform``."""
    plan, dims, modes = pyramid(request), request.dims, request.modes
    if not plan.form.levels:
        bands: Sequence[Tensor] = [x.clone()]
    elif request.kind in ("undecimated", "tight") and any(map(_needs_margins, plan.form.levels[0])):
        bands = split_by_levels(lambda x, level: _extended(x, plan, level), x, plan.form)
    else:
        bands = analyse(x, plan.weights, plan.form)
    if "interval" in modes:
        bands = [
            resize_band(band, dims, size) for band, size in zip(bands, plan.sizes, strict=True)
        ]
    sizes = tuple(request.shape[d] for d in dims)
    return assemble_coefficients(
        bands, len(plan.form.levels), dims, modes, sizes, transform, plan.options
    )


def recompose(
    c: Coefficients,
    wavelet: WaveletLike,
    channel_dim: int | None,
    side: Side = "synthesis",
    kind: Kind = "decimated",
    silent: bool = False,
) -> Tensor:
    """The inverse of `decompose`; or its transpose, if ``side`` is that of analysis.

    Unless ``silent``, it warns of a bank that does not reconstruct.
    """
    given = unify_bands(band_list(c))
    like = first_band(given)
    dims = negative_dims(c.dim, like.ndim)
    modes, sources = modes_for(c.mode, len(dims)), sources_for(wavelet, len(dims))
    options = channel_of(c.options, channel_dim), moments_of(c.options)
    sizes = c.shape or largest_sizes(c, sizings_of(sources, modes, like.device, kind))
    shape, level = signal_shape(like, dims, sizes), len(c.details)
    plan = pyramid(Request(sources, dims, modes, level, shape, like.device, *options, side, kind))
    check_shapes(c, given, shape, plan.shapes)
    bands = fill_missing_bands(given, dims, plan.sizes)
    if level == 0:
        return bands[0].clone()
    if "interval" in modes:
        shapes = zip(bands, plan.form.band_shapes(shape), strict=True)
        bands = [resize_band(band, dims, [full[d] for d in dims]) for band, full in shapes]
    if side == "synthesis" and kind not in ("lifted", "replicated") and not silent:
        for source in sources:
            warn_if_inexact(source)
    return synthesise(bands, plan.weights, plan.form)


def moments_of(options: tuple[tuple[str, Any], ...]) -> int:
    """The ``edge_moments`` that a forward transform recorded."""
    moments = dict(options).get("edge_moments", EDGE_MOMENTS)
    return as_integer("edge_moments", moments, 0, MAX_EDGE_MOMENTS)


def _needs_margins(axis: Axis) -> bool:
    return axis.mode not in ("zero", "periodic")


def _extended(x: Tensor, plan: Pyramid, level: Level) -> Sequence[Tensor]:
    """An undecimated level. Its margins may outgrow the signal, so they are made as a copy."""
    steps = []
    for axis in level:
        if _needs_margins(axis):
            x = extend(x, axis, axis.dim)
            axis = Axis(axis.dim, axis.span, *axis[2:6], 0, "zero", *axis[8:])
        steps.append(axis)
    return analyse(x, plan.weights, plan.form.only(tuple(steps)))
