"""The dictionaries. Each takes a learnable bank as it is at the time."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.functional.arguments import Modes, as_signal, modes_for, per_dim
from torchwave.functional.discrete.dwt import (
    dwt,
    dwt_adjoint,
)
from torchwave.functional.discrete.swt import swt, swt_scheme
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.local_cosine.lct import ilct, lct
from torchwave.functional.planning.inverse import invert
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import Coefficients
from torchwave.pursuit.dictionary import Dictionary, Operator, Part
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.checks import as_integer

Shape = int | Sequence[int]


def impulses(shape: Shape) -> Dictionary:
    """One atom for each sample."""
    blank, dims = _blank(shape)
    return _made("impulses", blank, lambda x: x.flatten(dims[0]), _reshaping(blank))


def local_cosines(shape: Shape, segments: int | Sequence[int], **options: Any) -> Dictionary:
    """The orthonormal basis of `torchwave.lct`, which takes the other arguments."""
    blank, dims = _blank(shape)
    return _made(
        "local cosines",
        blank,
        lambda x: lct(x, segments, dim=dims, **options).flatten(dims[0]),
        lambda c: ilct(_reshaping(blank)(c), segments, dim=dims, **options),
    )


def wavelets(
    shape: Shape, wavelet: WaveletLike, *, level: int | None = None, mode: Modes = "interval"
) -> Dictionary:
    """The analysis functions of `torchwave.dwt`, in the order of `Coefficients.flatten`."""
    blank, dims = _blank(shape)
    sources = _fixed(wavelet, len(dims))
    forward = functools.partial(dwt, wavelet=sources, level=level, dim=dims, mode=mode)
    layout = forward(blank)
    lines = zip(blank.shape, sources, modes_for(mode, len(dims)), strict=True)
    along = [_squared_norms(*line, len(layout.details)) for line in lines]
    return _made(
        "wavelets",
        blank,
        lambda x: forward(x).flatten(),
        lambda c: dwt_adjoint(layout.unflatten(c), sources),
        _products(layout, along).flatten().sqrt() if layout.details else None,
    )


def packets(shape: Shape, wavelet: WaveletLike, basis: int | Iterable[tree.Path]) -> Dictionary:
    """A ``basis`` of `torchwave.wpt` in mode ``interval``: a depth, or the paths of its leaves."""
    blank, dims = _blank(shape)
    sources = _fixed(wavelet, len(dims))
    if not all(fixed_bank(source).is_orthogonal for source in sources):
        raise ValueError(f"packets need an orthogonal wavelet, got {wavelet!r}")
    basis = list(basis) if isinstance(basis, Iterable) and not isinstance(basis, str) else basis
    forward = functools.partial(wpt, wavelet=sources, basis=basis, dim=dims, mode="interval")
    layout = forward(blank)
    return _made(
        "packets",
        blank,
        lambda x: forward(x).flatten(),
        lambda c: iwpt(layout.unflatten(c), sources),
    )


def undecimated(shape: Shape, wavelet: WaveletLike, *, level: int | None = None) -> Dictionary:
    """Every circular shift of the wavelets: the analysis functions of `torchwave.swt`."""
    impulse, dims = _blank(shape)
    impulse.view(-1)[0] = 1
    sources = _fixed(wavelet, len(dims))
    forward = functools.partial(swt, wavelet=sources, level=level, dim=dims)
    layout = forward(impulse)
    return _made(
        "undecimated",
        impulse,
        lambda x: forward(x).flatten(),
        lambda c: invert(layout.unflatten(c), sources, swt_scheme(norm=True), side="analysis"),
        layout.map(lambda band: band.norm().expand_as(band)).flatten(),
    )


def matrix(atoms: Tensor) -> Dictionary:
    """The columns of ``[*shape, atoms]``, scaled to unit norm. A zero column is never chosen."""
    atoms = as_signal("atoms", atoms).detach()
    if atoms.ndim < 2 or atoms.numel() == 0 or atoms.is_complex() or not atoms.isfinite().all():
        raise ValueError(
            f"atoms must be real and finite, in the shape [samples, atoms]; got {atoms.dtype} "
            f"{list(atoms.shape)}"
        )
    blank, dims = _blank(atoms.shape[:-1])
    columns = atoms.flatten(0, -2).cpu().double()
    like = _following(columns * _reciprocals(columns.norm(dim=0), 0))
    return _made(
        "matrix",
        blank,
        lambda x: x.flatten(dims[0]) @ like(x),
        lambda c: _reshaping(blank)(c @ like(c).T),
    )


def _made(
    name: str, blank: Tensor, analysis: Operator, synthesis: Operator, norms: Tensor | None = None
) -> Dictionary:
    """The dictionary of two operators whose atoms have these ``norms``, by default 1."""
    part = Part(name, len(analysis(blank)), analysis, synthesis)
    if norms is not None and (norms - 1).abs().max() > 1e-12:
        like = _following(_reciprocals(norms, 1e-12))
        part = Part(
            name, part.size, lambda x: analysis(x) * like(x), lambda c: synthesis(c * like(c))
        )
    return Dictionary(tuple(blank.shape), [part])


def _squared_norms(size: int, source: str | bytes, mode: Any, levels: int) -> list[list[Tensor]]:
    """Those of the atoms along one dim, for each level and band, the lowpass included.

    An atom meets one tooth at most of a comb that is wider than it, so a few combs show them all.
    """
    bank, found = fixed_bank(source), []
    for level in range(1, levels + 1):
        reach = min(4 * bank.length * bank.stride**level, size)
        t = torch.arange(size)
        # The last samples have combs of their own, since an atom may wrap around to the first.
        teeth = torch.where(t < size - reach, t % reach + reach, size - 1 - t)
        combs = [0] if mode == "interval" and bank.is_orthogonal else teeth.unique().tolist()
        total: Any = 0
        for chosen in torch.tensor(combs).split(max(2**22 // size, 1)):
            c = dwt((teeth == chosen[:, None]).double(), source, level=level, mode=mode)
            total = total + torch.cat([c.approx, *c.details[-1]], -1).square().sum(0)
        total = torch.ones_like(total) if mode == "interval" and bank.is_orthogonal else total
        found.append(list(total.split([band.shape[-1] for band in (c.approx, *c.details[-1])])))
    return found


def _products(layout: Coefficients, along: list[list[list[Tensor]]]) -> Coefficients:
    """Bands like those of ``layout`` that are outer products of vectors along each dim."""
    levels = []
    for vectors in zip(*along, strict=True):
        chosen = [
            [v[b] for v, b in zip(vectors, numbers, strict=True)]
            for numbers in band_numbers([len(v) for v in vectors])
        ]
        levels.append([math.prod(torch.meshgrid(*factors, indexing="ij")) for factors in chosen])
    return layout.replace(approx=levels[-1][0], details=[bands[1:] for bands in levels])


def _blank(shape: Shape) -> tuple[Tensor, tuple[int, ...]]:
    """A signal of zeros, and its dims."""
    sizes = [as_integer("shape", n, 1) for n in (shape if isinstance(shape, Sequence) else [shape])]
    if not sizes:
        raise ValueError("shape must have at least one size, got none")
    return torch.zeros(sizes, dtype=torch.float64, device="cpu"), tuple(range(-len(sizes), 0))


def _fixed(wavelet: WaveletLike, count: int) -> tuple[str | bytes, ...]:
    sources = tuple(map(fixed_source, per_dim("wavelet", wavelet, count)))
    banks: list[FilterBank] = list(map(fixed_bank, sources))
    if any(bank.channels for bank in banks):
        raise ValueError(f"a dictionary takes one bank for all channels, got {banks}")
    return sources


def _reshaping(blank: Tensor) -> Operator:
    shape = blank.shape
    return lambda c: c.reshape(*c.shape[:-1], *shape)


def _reciprocals(norms: Tensor, floor: float) -> Tensor:
    return torch.where(norms > floor, 1 / norms, 0)


def _following(constant: Tensor) -> Operator:
    """A function that gives ``constant`` the type and device of its argument, and remembers it."""

    @eager_cache(2)
    def converted(device: torch.device, dtype: torch.dtype) -> Tensor:
        return constant.to(device, dtype, copy=True)

    return lambda like: converted(like.device, like.dtype)
