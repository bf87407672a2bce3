"""The multiwavelet transform and its inverse."""

import math

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    modes_for,
    negative_dims,
    sources_for,
)
from torchwave.functional.multiwavelet.interleaving import deinterleave, interleave, with_margins
from torchwave.functional.multiwavelet.plan import VectorPyramid, lines_of, vector_pyramid
from torchwave.functional.multiwavelet.prefilters import Prefilters, prefilters_for
from torchwave.functional.planning.execute import request_for
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.plan import Request
from torchwave.functional.results.band_lists import fill_missing_bands, first_band, unify_bands
from torchwave.functional.results.coefficients import (
    Coefficients,
    assemble_coefficients,
    band_list,
    group_by_level,
)
from torchwave.functional.results.validation import (
    channel_of,
    check_origin,
    check_shapes,
    largest_sizes,
    signal_shape,
)
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import is_tracing


def mwt(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: Dims = -1,
    mode: Modes = "symmetric",
    prefilter: Prefilters = "auto",
    channel_dim: int = 1,
) -> Coefficients:
    """The multiwavelet transform of a signal of any size. The other arguments are those of `dwt`.

    A bank of multiplicity r filters a sequence of r-vectors. Along each dim, a band holds its
    vectors one after another: component ``i`` of vector ``n`` is at ``r * n + i``.

    Args:
        wavelet: ``"ghm"``, ``"cl2"``, ``"alpert3"`` or any other multiplicity, a `FilterBank` or a
            learnable bank; or a tuple with one for each dim. A scalar bank gives `dwt`'s bands.
        mode: Any but ``interval``. It extends the samples that a prefilter takes, and whole
            vectors after that.
        prefilter: How samples become vectors; or a tuple with one for each dim. With
            ``"interpolating"``, polynomials below the bank's approximation order leave no detail.
            ``"orthogonal"`` and the r times redundant ``"repeated"`` keep energy, and leave none
            for constants. ``"auto"`` is the first, or the second for a bank that learns or has no
            stable interpolating filter. With ``None``, ``x`` already holds interleaved vectors.

    Examples:
        >>> c = tw.mwt(torch.arange(64.0), "ghm", level=2, mode="smooth")
        >>> c.approx.shape, c.band(1, "d").abs().max().item() < 1e-4
        (torch.Size([20]), True)
    """
    x = as_signal("x", x)
    request = request_for(x, wavelet, level, dim, mode, channel_dim)
    plan = vector_pyramid(request, prefilters_for(prefilter, wavelet, len(request.dims)))
    _warn_of_rounding(plan, x.dtype)
    sizes, details = [line.later.multiplicity for line in plan.lines], []
    for j, axes in enumerate(plan.form.levels):
        steps = []
        for axis, line in zip(axes, plan.lines, strict=True):
            x, step = with_margins(x, axis, line.at(j).unit)
            steps.append(step)
        x, *bands = interleave(analyse(x, plan.weights, plan.form.only(tuple(steps))), axes, sizes)
        details += bands
    levels, shape = len(plan.form.levels), tuple(request.shape[d] for d in request.dims)
    described = request.dims, request.modes, shape, "mwt", plan.options
    return assemble_coefficients([x if levels else x.clone(), *details], levels, *described)


def imwt(c: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None) -> Tensor:
    """The inverse of `mwt` and of the prefilter that it recorded, with the shape of its input.

    Examples:
        >>> x = torch.randn(15, 22, dtype=torch.float64)
        >>> torch.allclose(tw.imwt(tw.mwt(x, "alpert3", level=2, dim=(0, 1)), "alpert3"), x)
        True
    """
    given, sources, plan = examined(c, wavelet, channel_dim)
    x, *details = fill_missing_bands(given, c.dim, plan.sizes)
    if not plan.form.levels:
        return x.clone()
    for source in sources:
        warn_if_inexact(source)
    sizes = [line.later.multiplicity for line in plan.lines]
    for axes, bands in zip(plan.form.levels[::-1], group_by_level(details, len(c.details))[::-1]):  # noqa: B905
        x = synthesise(deinterleave([x, *bands], axes, sizes), plan.weights, plan.form.only(axes))
    return x


def examined(
    c: Coefficients, wavelet: WaveletLike, channel_dim: int | None
) -> tuple[list[Tensor | None], tuple[Source, ...], VectorPyramid]:
    """The listed bands, the banks and the inverse's layout, provided that they fit each other."""
    check_origin(c, "mwt")
    given = unify_bands(band_list(c))
    like = first_band(given)
    dims, device = negative_dims(c.dim, like.ndim), like.device
    modes, sources = modes_for(c.mode, len(dims)), sources_for(wavelet, len(dims))
    names = prefilters_for(dict(c.options).get("prefilter", "auto"), wavelet, len(dims))
    sizes = c.shape or largest_sizes(c, lines_of(sources, names, modes, "synthesis", device))
    shape, channel = signal_shape(like, dims, sizes), channel_of(c.options, channel_dim)
    rest = device, channel, 0, "synthesis", "decimated"
    plan = vector_pyramid(Request(sources, dims, modes, len(c.details), shape, *rest), names)  # type: ignore[arg-type]
    check_shapes(c, given, shape, plan.shapes)
    return given, sources, plan


def _warn_of_rounding(plan: VectorPyramid, dtype: torch.dtype) -> None:
    growth = math.prod([line.condition for line in plan.lines])
    if not is_tracing() and plan.form.levels and growth > max(100, 1e-4 / torch.finfo(dtype).eps):
        warn(
            f"prefilter 'interpolating' may magnify the rounding of {dtype} {growth:.0e} times "
            "with this bank; take a lower multiplicity, more digits or prefilter='orthogonal'"
        )
