"""Orthogonal compensation (Kwong and Tang 1994, section 5): a lowpass makes up for lost details."""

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
from torchwave.functional.results.coefficients import Coefficients, band_list, group_by_level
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
    sources, level = sources_for(wavelet, len(c.dim)), len(c.details)
    lost = iwmt(_lost(c, kept), sources, channel_dim=channel_dim)
    if level == 0:
        return kept.replace(approx=c.approx)
    channel = channel_of(c.options, channel_dim)
    plan = _synthesis(sources, c.dim, level, shape_of(lost), lost.device, channel)
    change = analyse(lost, plan.weights, plan.form)[0]
    change = change.to(torch.promote_types(change.dtype, widest_float(change.device)))
    # The Gram matrix of a separable basis is a Kronecker product, so each dim has its own system.
    for source, dim in zip(sources, c.dim, strict=True):
        reduce = _gram if isinstance(source, FilterBank) else _known_gram
        rounds = reduce(source, operator.index(lost.shape[dim]), level, lost.device)
        change = _solved(rounds, change, dim, plan.form.channel)
    return kept.replace(approx=(change if c.approx is None else c.approx + change).to(lost.dtype))


def _lost(c: Coefficients, kept: Coefficients) -> Coefficients:
    """The details of ``c`` less those of ``kept``, under an approximation of zeros."""
    layouts = [(x.dim, x.shape, [len(bands) for bands in x.details]) for x in (c, kept)]
    if layouts[0] != layouts[1]:
        raise ValueError(f"kept must have the levels, dim and shape of c, {c}; got {kept}")
    details = []
    for whole, part in zip(band_list(c)[1:], band_list(kept)[1:], strict=True):
        if whole is None or part is None:
            details.append(whole if part is None else -part)
        elif whole.shape == part.shape:
            details.append(whole - part)
        else:
            raise ValueError(
                f"kept has a band of shape {list(part.shape)} where c has {list(whole.shape)}"
            )
    approx = None if c.approx is None else torch.zeros_like(c.approx)
    return c.replace(approx=approx, details=group_by_level(details, len(c.details)))


def _synthesis(
    sources: tuple[Source, ...],
    dims: tuple[int, ...],
    level: int,
    shape: tuple[int, ...],
    device: torch.device,
    channel_dim: int,
) -> Plan:
    """The plan of the inverse. Analysis by it takes inner products with the basis functions."""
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


def _gram(source: Source, size: int, level: int, device: torch.device) -> list[tridiagonal.Round]:
    """The reduced Gram matrix of the approximation's basis functions along one dim.

    No two that are more than L - 2 places apart overlap, so in blocks of that size the matrix is
    tridiagonal. Its product with a comb that has a tooth in every third block shows those columns.
    """
    bank = bank_on(source, device)
    width, channels = max(bank.length - 2, 1), bank.channels or 1
    plan = _synthesis((source,), (-1,), level, (3 * width, channels, size), device, 1)
    count = plan.band_sizes[0][0]
    blocks = -(-count // width)
    place = torch.arange(blocks * width, device=device)
    combs = place[:count] % (3 * width) == torch.arange(3 * width, device=device)[:, None, None]
    combs = combs.to(plan.weights.dtype).expand(-1, channels, -1)
    zeros = [combs.new_zeros(shape) for shape in plan.form.band_shapes(combs.shape)[1:]]
    functions = synthesise([combs, *zeros], plan.weights, plan.form)
    columns = pad(analyse(functions, plan.weights, plan.form)[0], (0, blocks * width - count))
    # [channels, blocks, comb, row, column]
    columns = columns.reshape(3, width, channels, blocks, width).permute(2, 3, 0, 4, 1)
    block = place[:blocks]
    diagonal, upper = columns[:, block, block % 3], columns[:, block, (block + 1) % 3]
    # The rows that only fill the last block are those of the identity.
    filling = torch.diag_embed((place >= count).to(columns.dtype).reshape(blocks, width))
    return tridiagonal.reduction(diagonal + filling, upper)


_known_gram = eager_cache(8)(_gram)


def _solved(rounds: list[tridiagonal.Round], x: Tensor, dim: int, channel: int | None) -> Tensor:
    """The solutions of the systems whose right sides lie along ``dim``."""
    if channel is None:
        return _solved(rounds, x[None], dim, -x.ndim - 1)[0]
    width, count = shape_of(rounds[0].inverse)[-1], shape_of(x)[dim]
    blocks = -(-count // width)
    lines = x.movedim((channel, dim), (0, 1))
    right = lines.reshape(lines.shape[0], count, math.prod(lines.shape[2:]))
    right = pad(right, (0, 0, 0, blocks * width - count)).unflatten(1, (blocks, width))
    solutions = tridiagonal.solve(rounds, right).flatten(1, 2)[:, :count]
    return solutions.reshape(lines.shape).movedim((0, 1), (channel, dim))
