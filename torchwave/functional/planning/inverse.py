"""Planning an inverse from its coefficients, and checking that they fit the plan.

Coefficients may have been edited or built by hand, and the wavelet may be the wrong one. The
kernels trust the shapes in a plan, so every inverse passes through `check_coefficients` first.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.level_sources import all_entries
from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.run import synthesise
from torchwave.functional.arguments import modes_for, negative_dims
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.lines import lines_for
from torchwave.functional.planning.plan import Plan, plan_for
from torchwave.functional.planning.request import Request, Scheme, Side
from torchwave.functional.planning.rounding_warning import cascades_of, warn_of_rounding
from torchwave.functional.results.band_lists import (
    fill_missing_bands,
    first_band,
    resize_band,
    unify_bands,
)
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import (
    Coefficients,
    band_list,
    detail_counts,
    group_by_level,
)
from torchwave.functional.results.validation import channel_of, signal_shape
from torchwave.runtime.tracing import shape_of


def invert(
    c: Coefficients,
    wavelet: WaveletLike,
    scheme: Scheme,
    *,
    channel_dim: int | None = None,
    side: Side = "synthesis",
    silent: bool = False,
) -> Tensor:
    """Merge coefficients into a signal: the inverse, or with the analysis ``side`` the adjoint.

    Unless ``silent``, an inverse warns if it will not give the signal back accurately.
    """
    given, plan = check_coefficients(c, wavelet, scheme, channel_dim=channel_dim, side=side)
    request = plan.request
    bands = fill_missing_bands(given, request.dims, plan.band_sizes)

    if c.details and side == "synthesis" and not silent:
        warn_about_inverse(plan, bands[0].dtype)

    # The engine takes all the bands of a level equally long.
    if c.details and "interval" in request.modes:
        bands = [
            resize_band(band, request.dims, [shape[dim] for dim in request.dims])
            for band, shape in zip(bands, plan.form.band_shapes(request.shape), strict=True)
        ]

    return synthesise(bands, plan.weights, plan.form, band_modes=request.modes)


def warn_about_inverse(plan: Plan, dtype: torch.dtype) -> None:
    """Warn of banks that do not reconstruct, and of rounding that is much magnified."""
    if dtype in plan.accurate_types:
        return

    request = plan.request
    warned = [warn_of_rounding(cascades_of(request), dtype)]
    if not request.scheme.derives_inverse:
        warned += [warn_if_inexact(source) for source in all_entries(request.sources)]

    if not any(warned):
        plan.accurate_types.append(dtype)


def check_coefficients(
    c: Coefficients,
    wavelet: WaveletLike,
    scheme: Scheme,
    *,
    channel_dim: int | None,
    side: Side = "synthesis",
    unify: Callable[[Sequence[Any]], list[Any]] = unify_bands,
) -> tuple[list[Tensor | None], Plan]:
    """The `band_list` of ``c`` and the plan of its inverse, provided that they fit each other.

    ``unify`` checks the bands' types and devices, and converts them to one type.
    """
    bands = unify(band_list(c))
    like = first_band(bands)
    dims = negative_dims(c.dim, like.ndim)
    modes = modes_for(c.mode, len(dims))

    request = Request(
        scheme=scheme,
        sources=scheme.sources_for(wavelet, len(dims), len(c.details)),
        dims=dims,
        modes=modes,
        level=len(c.details),
        shape=signal_shape(like, dims, c.shape) if c.shape else (),
        device=like.device,
        channel_dim=channel_of(c.options, channel_dim),
        side=side,
    )
    if not c.shape:
        sizes = _largest_sizes(c, lines_for(request))
        request = request._replace(shape=signal_shape(like, dims, sizes))

    plan = plan_for(request)
    if detail_counts(c) != plan.detail_counts:
        bands = _fit_empty_levels(c, bands, plan.detail_counts)
    _check_shapes(c, bands, plan)
    return bands, plan


def _fit_empty_levels(
    c: Coefficients, bands: Sequence[Tensor | None], counts: Sequence[int]
) -> list[Tensor | None]:
    """Give each level that is all ``None`` its count of details, which only the wavelet knows."""
    fitted = [bands[0]]
    for level, details in enumerate(group_by_level(bands[1:], detail_counts(c))):
        _check_band_count(c, level, counts[level])
        fitted += details if len(details) == counts[level] else [None] * counts[level]
    return fitted


def _check_shapes(c: Coefficients, bands: Sequence[Tensor | None], plan: Plan) -> None:
    """Refuse bands that do not have the shapes which the forward transform gives."""
    for index, (band, expected) in enumerate(zip(bands, plan.band_shapes, strict=True)):
        if band is not None and band.shape != expected:
            names = ["approx"]
            for level, count in enumerate(plan.detail_counts):
                names += [f"details[{level}][{number}]" for number in range(count)]
            raise ValueError(
                f"{names[index]} has shape {list(band.shape)}, but this wavelet in mode {c.mode!r} "
                f"makes {list(expected)} from a signal of shape {list(plan.request.shape)}; is it "
                "the forward wavelet?"
            )


def _check_band_count(c: Coefficients, level: int, count: int) -> None:
    """Refuse a level that has not ``count`` details, unless all of them are missing."""
    details = c.details[level]
    is_empty = len(details) > 0 and all(band is None for band in details)
    if len(details) != count and not is_empty:
        raise ValueError(
            f"level {level + 1} has {len(details)} detail bands, but this wavelet makes {count} "
            f"along the dims {c.dim}"
        )


def _largest_sizes(c: Coefficients, lines: Sequence[Line]) -> list[int]:
    """The sizes of the largest signal that could have these bands.

    Decimation rounds, so that several sizes give the same bands. From the coarsest level to the
    finest, each band that is present sets a bound on the size of the level's input.
    """
    sizes = _lengths_along(c.approx, c.dim)
    for level in reversed(range(len(c.details))):
        numbers_by_band = band_numbers([line.at(level).bands for line in lines])
        _check_band_count(c, level, len(numbers_by_band) - 1)

        # A level that is all missing may have any number of bands, and none of them sets a bound.
        lengths_by_band = [sizes, *[_lengths_along(band, c.dim) for band in c.details[level]]]
        bounds = [
            [
                line.at(level).largest(length, number, line.spacing(level))
                for line, length, number in zip(lines, lengths, numbers, strict=True)
            ]
            for lengths, numbers in zip(lengths_by_band, numbers_by_band, strict=False)
            if lengths
        ]
        sizes = [min(along_dim) for along_dim in zip(*bounds, strict=True)]

    if min(sizes) < 1:
        raise ValueError(
            "the bands are too short for this wavelet: no signal has so few coefficients"
        )
    return sizes


def _lengths_along(band: Tensor | None, dims: Sequence[int]) -> list[int]:
    """The lengths of a band along the transformed dims; none if it is missing."""
    if band is None:
        return []
    if band.ndim < -min(dims):
        raise ValueError(f"a band of shape {list(band.shape)} lacks the dims {dims}")
    return [shape_of(band)[dim] for dim in dims]
