"""Orthogonal compensation (Kwong and Tang 1994, section 5): a lowpass makes up for lost details.

A W-matrix is not orthogonal, so part of what a dropped detail held lies in the span of the
approximation's basis functions. Least squares finds that part, which the approximation then takes.
"""

import math
import operator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import Source, WaveletLike, bank_on
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.arguments import sources_for
from torchwave.functional.discrete.wmt import WMT_SCHEME, check_wmt, iwmt
from torchwave.functional.planning.plan import Plan, plan_for
from torchwave.functional.planning.request import Request
from torchwave.functional.results.coefficients import (
    Coefficients,
    band_list,
    detail_counts,
    group_by_level,
)
from torchwave.functional.results.validation import channel_of
from torchwave.numerics import tridiagonal
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import shape_of


def compensate(
    c: Coefficients, kept: Coefficients, wavelet: WaveletLike, *, channel_dim: int | None = None
) -> Coefficients:
    """``kept``, with the approximation that brings its inverse closest to that of ``c``.

    The error that remains is orthogonal to all that an approximation can make, so it is never
    larger than before. It takes O(N) work, for any number of levels and dims.

    Args:
        c: The coefficients that `wmt` made.
        kept: The same, after details were dropped or quantised. Its own approximation is ignored.
        wavelet: That of the transform.
        channel_dim: As in `iwmt`.

    Examples:
        >>> x = torch.arange(101.0).sin()
        >>> c = tw.wmt(x, "qs", level=1)
        >>> kept = c.map_details(torch.zeros_like)
        >>> better = tw.compensate(c, kept, "qs")
        >>> bool((tw.iwmt(better, "qs") - x).norm() < (tw.iwmt(kept, "qs") - x).norm())
        True
    """
    check_wmt(c)
    check_wmt(kept)
    sources = sources_for(wavelet, len(c.dim))
    level = len(c.details)
    lost = iwmt(_lost_details(c, kept), sources, channel_dim=channel_dim)
    if level == 0:
        return kept.replace(approx=c.approx)

    # The right side of the normal equations: the inner products of the lost signal with the
    # approximation's basis functions.
    channel = channel_of(c.options, channel_dim)
    plan = _plan_of_inverse(sources, c.dim, level, shape_of(lost), lost.device, channel)
    change = analyse(lost, plan.weights, plan.form)[0]
    change = change.to(torch.promote_types(change.dtype, widest_float(change.device)))

    # The Gram matrix of a separable basis is a Kronecker product, so each dim has its own system.
    for source, dim in zip(sources, c.dim, strict=True):
        reduce_gram = _reduced_gram if isinstance(source, FilterBank) else _cached_reduced_gram
        rounds = reduce_gram(source, operator.index(lost.shape[dim]), level, lost.device)
        change = _solve_along(rounds, change, dim, plan.form.channel)

    approx = change if c.approx is None else c.approx + change
    return kept.replace(approx=approx.to(lost.dtype))


def _lost_details(c: Coefficients, kept: Coefficients) -> Coefficients:
    """The details of ``c`` less those of ``kept``, under an approximation of zeros."""
    same_counts = detail_counts(c) == detail_counts(kept)
    if c.dim != kept.dim or c.shape != kept.shape or not same_counts:
        raise ValueError(f"kept must have the levels, dim and shape of c, {c}; got {kept}")

    details = []
    for whole, part in zip(band_list(c)[1:], band_list(kept)[1:], strict=True):
        if part is None:
            details.append(whole)
        elif whole is None:
            details.append(-part)
        elif whole.shape == part.shape:
            details.append(whole - part)
        else:
            raise ValueError(
                f"kept has a band of shape {list(part.shape)} where c has {list(whole.shape)}"
            )

    approx = None if c.approx is None else torch.zeros_like(c.approx)
    return c.replace(approx=approx, details=group_by_level(details, detail_counts(c)))


def _plan_of_inverse(
    sources: tuple[Source, ...],
    dims: tuple[int, ...],
    level: int,
    shape: tuple[int, ...],
    device: torch.device,
    channel_dim: int,
) -> Plan:
    """The plan of `iwmt`. Analysis by it takes inner products with the basis functions."""
    request = Request(
        scheme=WMT_SCHEME,
        sources=sources,
        dims=dims,
        modes=("interval",) * len(dims),
        level=level,
        shape=shape,
        device=device,
        channel_dim=channel_dim,
        side="synthesis",
    )
    return plan_for(request)


def _reduced_gram(
    source: Source, size: int, level: int, device: torch.device
) -> list[tridiagonal.Round]:
    """The Gram matrix of the approximation's basis functions along one dim, ready to solve with.

    No two that are more than L - 2 places apart overlap, so in blocks of that size the matrix is
    tridiagonal. Its product with a *comb*, a vector with a one in every third block, then shows
    all those columns at once, as no two of them share a row.
    """
    bank = bank_on(source, device)
    width = max(bank.length - 2, 1)
    channels = bank.channels or 1
    comb_count = 3 * width
    plan = _plan_of_inverse((source,), (-1,), level, (comb_count, channels, size), device, 1)

    count = plan.band_sizes[0][0]
    blocks = -(-count // width)
    places = torch.arange(blocks * width, device=device)
    combs = places[:count] % comb_count == torch.arange(comb_count, device=device)[:, None, None]
    combs = combs.to(plan.weights.dtype).expand(-1, channels, -1)

    # The Gram matrix times a vector is the analysis of its synthesis.
    no_details = [combs.new_zeros(shape) for shape in plan.form.band_shapes(combs.shape)[1:]]
    functions = synthesise([combs, *no_details], plan.weights, plan.form)
    columns = pad(analyse(functions, plan.weights, plan.form)[0], (0, blocks * width - count))

    # Rearranged to `[channels, block of rows, block of columns modulo 3, row, column]`.
    columns = columns.reshape(3, width, channels, blocks, width).permute(2, 3, 0, 4, 1)
    block = places[:blocks]
    diagonal = columns[:, block, block % 3]
    upper = columns[:, block, (block + 1) % 3]

    # The rows that only fill the last block are those of the identity.
    filling = torch.diag_embed((places >= count).to(columns.dtype).reshape(blocks, width))
    return tridiagonal.reduce_matrix(diagonal + filling, upper)


_cached_reduced_gram = eager_cache(_reduced_gram)


def _solve_along(
    rounds: list[tridiagonal.Round], x: Tensor, dim: int, channel: int | None
) -> Tensor:
    """Solve the systems whose right sides lie along ``dim`` of ``x``."""
    if channel is None:
        return _solve_along(rounds, x[None], dim, channel=-x.ndim - 1)[0]

    width = shape_of(rounds[0].inverse)[-1]
    count = shape_of(x)[dim]
    blocks = -(-count // width)

    # The solver takes `[channels, blocks, width, right sides]`.
    lines = x.movedim((channel, dim), (0, 1))
    right_sides = lines.reshape(lines.shape[0], count, math.prod(lines.shape[2:]))
    right_sides = pad(right_sides, (0, 0, 0, blocks * width - count)).unflatten(1, (blocks, width))

    solutions = tridiagonal.solve(rounds, right_sides).flatten(1, 2)[:, :count]
    return solutions.reshape(lines.shape).movedim((0, 1), (channel, dim))
