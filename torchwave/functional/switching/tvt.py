"""The time-varying transform: banks and trees that change at given positions.

See Burrus, Gopinath and Guo (1998), section 8.11. At a cut, the exit filters of one bank meet the
entry filters of the next; those are the edges of mode ``interval``.
"""

import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, bank_on, source_of
from torchwave.functional.arguments import Dims, as_signal, check_not_empty, negative_dims
from torchwave.functional.discrete.dwt import (
    EDGE_MOMENTS,
    dwt,
    idwt,
)
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.planning.lines import channel_dim_for
from torchwave.functional.results import packet_paths as tree
from torchwave.functional.results.coefficients import (
    assemble_coefficients,
    coarse_to_fine,
    group_by_level,
)
from torchwave.functional.results.packets import assemble_packets
from torchwave.functional.switching.segments import (
    Layout,
    Outline,
    Segment,
    layout,
    outline,
    slices,
)
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_integer
from torchwave.runtime.tracing import shape_of


def tvt(
    x: Tensor,
    segments: Sequence[Segment],
    *,
    dim: Dims = -1,
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Tensor:
    """A transform whose bank, number of bands and tree change from one segment to the next.

    It is orthogonal if the banks are. The result has the shape of ``x``: each segment's bands
    stand in the place of its samples, the lowpass first. `tvt_bands` tells where.

    Args:
        x: As in `dwt`, as are ``channel_dim`` and ``edge_moments``.
        segments: A `Segment` for each stretch of the signal, of any length.
        dim: The dim or dims to transform, one after the other and each with the same segments.

    Examples:
        >>> x = torch.randn(3, 200, dtype=torch.float64)
        >>> three_bands = tw.design.regular_mband(3, 2)
        >>> c = tw.tvt(x, [tw.Segment(77, "db4", level=2), tw.Segment(None, three_bands, level=1)])
        >>> c.shape, torch.allclose(c.norm(dim=-1), x.norm(dim=-1))
        (torch.Size([3, 200]), True)
    """
    wavelets: list[Any] = []
    entries = outline(segments, wavelets)
    return switched(as_signal("x", x), entries, wavelets, dim, channel_dim, edge_moments, False)


def itvt(
    c: Tensor,
    segments: Sequence[Segment],
    *,
    dim: Dims = -1,
    channel_dim: int = 1,
    edge_moments: int = EDGE_MOMENTS,
) -> Tensor:
    """The inverse of `tvt` with the same arguments.

    Examples:
        >>> x = torch.randn(101, dtype=torch.float64)
        >>> segments = [tw.Segment(40, "sym4", basis=2), tw.Segment(9), tw.Segment(52, "haar")]
        >>> torch.allclose(tw.itvt(tw.tvt(x, segments), segments), x)
        True
    """
    wavelets: list[Any] = []
    entries = outline(segments, wavelets)
    return switched(as_signal("c", c), entries, wavelets, dim, channel_dim, edge_moments, True)


def tvt_bands(segments: Sequence[Segment], size: int) -> dict[tuple[Any, ...], slice]:
    """Where `tvt` puts each band of a signal of ``size`` samples, in order.

    A key is a segment's number and a band's path. For a segment below, its own two follow.

    Examples:
        >>> tw.tvt_bands([tw.Segment(5, "haar", level=1), tw.Segment(None)], 8)
        {(0, (0,)): slice(0, 3, None), (0, (1,)): slice(3, 5, None), (1, ()): slice(5, 8, None)}
    """
    wavelets: list[Any] = []
    entries = outline(segments, wavelets)
    banks = _shapes([source_of(wavelet) for wavelet in wavelets], torch.device("cpu"))
    return dict(slices(layout(entries, as_integer("size", size, 1), banks)))


def switched(
    x: Tensor,
    entries: Outline,
    wavelets: Sequence[Any],
    dim: Dims,
    channel_dim: int,
    edge_moments: int,
    inverse: bool,
) -> Tensor:
    """`tvt` or `itvt` of an outline, which refers to ``wavelets`` by number."""
    dims, shape = negative_dims(dim, x.ndim), shape_of(x)
    check_not_empty(shape, dims)
    moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
    sources = tuple(source_of(wavelet) for wavelet in wavelets)
    banks, channel_dim = _shapes(sources, x.device), as_integer("channel_dim", channel_dim)
    channel = channel_dim_for(sources, dims, shape, channel_dim, x.device) or channel_dim
    plans = [layout(entries, operator.index(x.shape[d]), banks) for d in dims]
    for d, plan in zip(dims, plans, strict=True):
        x = _Line(sources, banks, d, channel, inverse).run(x, plan, moments)
    return x


def _shapes(sources: Sequence[Source], device: torch.device) -> tuple[tuple[int, int], ...]:
    banks = [bank_on(source, device) for source in sources]
    for bank in banks:
        if bank.bands != bank.stride:
            raise ValueError(
                f"a segment's wavelet must have as many bands as its stride, to give N "
                f"coefficients for N samples; got {bank!r}"
            )
    return tuple((bank.bands, bank.length) for bank in banks)


class _Line:
    """The transform along one dim, in one direction."""

    def __init__(
        self,
        sources: tuple[Source, ...],
        banks: tuple[tuple[int, int], ...],
        dim: int,
        channel: int,
        inverse: bool,
    ) -> None:
        self.sources, self.banks = sources, banks
        self.dim, self.channel, self.inverse = dim, channel, inverse

    def run(self, x: Tensor, plan: Layout, moments: int) -> Tensor:
        """Equal segments go through their bank together, as a batch."""
        lengths, kinds = plan
        pieces = list(x.split(list(lengths), self.dim))
        for members, bank, level, leaves in kinds:
            batch = torch.stack([pieces[i] for i in members])
            if self.inverse:
                bands = batch.split([size for _, size, _ in leaves], self.dim)
                batch = self._merge(
                    self._below(bands, leaves, moments), bank, level, leaves, moments
                )
            else:
                bands = self._split(batch, bank, level, leaves, moments)
                batch = torch.cat(self._below(bands, leaves, moments), self.dim)
            for i, piece in zip(members, batch.unbind(), strict=True):
                pieces[i] = piece
        return torch.cat(pieces, self.dim)

    def _below(self, bands: Sequence[Tensor], leaves: Any, moments: int) -> list[Tensor]:
        # Only the lowpass holds polynomials, so the edges in other bands are left unturned.
        return [
            band if inner is None else self.run(band, inner, 0 if any(path) else moments)
            for band, (path, _, inner) in zip(bands, leaves, strict=True)
        ]

    def _split(
        self, x: Tensor, bank: int, level: int | None, leaves: Any, moments: int
    ) -> tuple[Tensor, ...]:
        options: dict[str, Any] = {"dim": self.dim, "mode": "interval"}
        options.update({"channel_dim": self.channel, "edge_moments": moments})
        if level is not None:
            return tuple(coarse_to_fine(dwt(x, self.sources[bank], level=level, **options)))
        packets = wpt(x, self.sources[bank], basis=[path for path, _, _ in leaves], **options)
        flat = packets.flatten().movedim(-1, self.dim)
        return tuple(flat.split([size for _, size, _ in leaves], self.dim))

    def _merge(
        self, bands: list[Tensor], bank: int, level: int | None, leaves: Any, moments: int
    ) -> Tensor:
        described = (self.dim,), "interval", (sum(size for _, size, _ in leaves),)
        options = ("channel_dim", self.channel), ("edge_moments", moments)
        if level is not None:
            details = [band for own in group_by_level(bands[1:], level)[::-1] for band in own]
            c = assemble_coefficients(
                [bands[0], *details],
                level,
                dim=described[0],
                mode=described[1],
                shape=described[2],
                transform="dwt",
                options=options,
            )
            return idwt(c, self.sources[bank])
        counts = self.banks[bank][:1]
        alike: dict[tuple[int, int], list[tuple[int, Tensor]]] = {}
        for band, (path, size, _) in zip(bands, leaves, strict=True):
            depth, node = tree.node_at(path, counts)
            alike.setdefault((depth, size), []).append((node, band))
        groups = tuple((key[0], tuple(node for node, _ in own)) for key, own in alike.items())
        tensors = [torch.stack([band for _, band in own], self.dim - 1) for own in alike.values()]
        return iwpt(
            assemble_packets(tensors, groups, counts, *described, options), self.sources[bank]
        )
