"""The time-varying transform: banks and trees that change at given positions.

See Burrus, Gopinath and Guo (1998), section 8.11. At a cut, the exit filters of one bank meet the
entry filters of the next; those are the edges of mode ``interval``.
"""

import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import Source, WaveletLike, bank_on, source_of
from torchwave.functional.arguments import Dims, as_signal, check_not_empty, negative_dims
from torchwave.functional.discrete.dwt import EDGE_MOMENTS, dwt, dwt_scheme, idwt
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.planning.conditioning import Cascade
from torchwave.functional.planning.lines import channel_dim_for
from torchwave.functional.planning.rounding_warning import gain_of, warn_of_rounding
from torchwave.functional.results import packet_paths
from torchwave.functional.results.coefficients import (
    assemble_coefficients,
    coarse_to_fine,
    reverse_levels,
)
from torchwave.functional.results.packets import assemble_packets
from torchwave.functional.switching.segments import (
    BankSizes,
    Batch,
    Layout,
    Leaf,
    Outline,
    Segment,
    band_slices,
    layout_of,
    outline_of,
)
from torchwave.runtime.checks import MAX_EDGE_MOMENTS, as_integer
from torchwave.runtime.tracing import is_tracing, shape_of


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
    outline, wavelets = outline_of(segments)
    return run_outline(
        as_signal("x", x),
        outline,
        wavelets,
        dim=dim,
        channel_dim=channel_dim,
        edge_moments=edge_moments,
        inverse=False,
    )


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
    outline, wavelets = outline_of(segments)
    return run_outline(
        as_signal("c", c),
        outline,
        wavelets,
        dim=dim,
        channel_dim=channel_dim,
        edge_moments=edge_moments,
        inverse=True,
    )


def tvt_bands(segments: Sequence[Segment], size: int) -> dict[tuple[Any, ...], slice]:
    """Where `tvt` puts each band of a signal of ``size`` samples, in order.

    A key is a segment's number and a band's path. For a segment below, its own two follow.

    Examples:
        >>> tw.tvt_bands([tw.Segment(5, "haar", level=1), tw.Segment(None)], 8)
        {(0, (0,)): slice(0, 3, None), (0, (1,)): slice(3, 5, None), (1, ()): slice(5, 8, None)}
    """
    outline, wavelets = outline_of(segments)
    banks = _bank_sizes([source_of(wavelet) for wavelet in wavelets], torch.device("cpu"))
    return dict(band_slices(layout_of(outline, as_integer("size", size, 1), banks)))


def run_outline(
    x: Tensor,
    outline: Outline,
    wavelets: Sequence[WaveletLike],
    *,
    dim: Dims,
    channel_dim: int,
    edge_moments: int,
    inverse: bool,
) -> Tensor:
    """Run `tvt` or `itvt` for an outline, which refers to ``wavelets`` by number."""
    dims = negative_dims(dim, x.ndim)
    shape = shape_of(x)
    check_not_empty(shape, dims)
    edge_moments = as_integer("edge_moments", edge_moments, 0, MAX_EDGE_MOMENTS)
    channel_dim = as_integer("channel_dim", channel_dim)

    sources = tuple(source_of(wavelet) for wavelet in wavelets)
    banks = _bank_sizes(sources, x.device)

    # Segments are stacked along a new first dim, so a dim of channels must count from the end.
    channel = channel_dim_for(sources, dims, shape, channel_dim, x.device) or channel_dim

    layouts = [layout_of(outline, operator.index(x.shape[along]), banks) for along in dims]
    if inverse and len(dims) > 1 and not is_tracing():
        # Each segment's inverse warns of its own rounding, but that of the dims compounds.
        by_dim = [_cascades(layout, sources) for layout in layouts]
        worst = [max(cascades, key=gain_of) for cascades in by_dim if cascades]
        warn_of_rounding(tuple(worst), x.dtype)

    for along, layout in zip(dims, layouts, strict=True):
        transform = _AlongDim(sources, banks, along, channel, inverse=inverse)
        x = transform.run(x, layout, edge_moments)
    return x


def _cascades(layout: Layout, sources: Sequence[Source]) -> list[Cascade]:
    """The levels of each batch of segments. A tree of packets counts as whole."""
    lengths, batches = layout
    cascades = []
    for fields in batches:
        batch = Batch(*fields)
        depth = max(len(Leaf(*leaf).path) for leaf in batch.leaves)
        size = lengths[batch.members[0]]
        is_tree = batch.level is None
        cascades.append(
            Cascade(
                dwt_scheme(), sources[batch.bank], "interval", size, depth, splits_details=is_tree
            )
        )
    return cascades


def _bank_sizes(sources: Sequence[Source], device: torch.device) -> BankSizes:
    banks = [bank_on(source, device) for source in sources]
    for bank in banks:
        if bank.bands != bank.stride:
            raise ValueError(
                f"a segment's wavelet must have as many bands as its stride, to give N "
                f"coefficients for N samples; got {bank!r}"
            )
    return tuple((bank.bands, bank.length) for bank in banks)


class _AlongDim:
    """The transform along one dim, in one direction."""

    def __init__(
        self,
        sources: tuple[Source, ...],
        banks: BankSizes,
        dim: int,
        channel: int,
        *,
        inverse: bool,
    ) -> None:
        self.sources = sources
        self.banks = banks
        self.dim = dim
        self.channel = channel
        self.inverse = inverse

    def run(self, x: Tensor, layout: Layout, edge_moments: int) -> Tensor:
        """Cut ``x`` into its segments, transform them batch by batch, and join them again."""
        lengths, batches = layout
        segments = list(x.split(list(lengths), self.dim))

        for fields in batches:
            batch = Batch(*fields)
            leaves = [Leaf(*leaf) for leaf in batch.leaves]
            stacked = torch.stack([segments[number] for number in batch.members])

            if self.inverse:
                bands = self._cut_into_leaves(stacked, leaves)
                bands = self._run_below(bands, leaves, edge_moments)
                stacked = self._merge(bands, batch, leaves, edge_moments)
            else:
                bands = self._split(stacked, batch, leaves, edge_moments)
                stacked = torch.cat(self._run_below(bands, leaves, edge_moments), self.dim)

            for number, segment in zip(batch.members, stacked.unbind(), strict=True):
                segments[number] = segment
        return torch.cat(segments, self.dim)

    def _run_below(
        self, bands: list[Tensor], leaves: list[Leaf], edge_moments: int
    ) -> list[Tensor]:
        """Transform those bands that are cut into segments of their own."""
        results = []
        for band, leaf in zip(bands, leaves, strict=True):
            if leaf.layout is not None:
                # Only the lowpass holds polynomials, so the edges in other bands need clear none.
                is_lowpass = not any(leaf.path)
                band = self.run(band, leaf.layout, edge_moments if is_lowpass else 0)
            results.append(band)
        return results

    def _split(
        self, x: Tensor, batch: Batch, leaves: list[Leaf], edge_moments: int
    ) -> list[Tensor]:
        """The bands of a batch of segments, in the order of its leaves."""
        source = self.sources[batch.bank]
        options: dict[str, Any] = {
            "dim": self.dim,
            "mode": "interval",
            "channel_dim": self.channel,
            "edge_moments": edge_moments,
        }
        if batch.level is not None:
            return coarse_to_fine(dwt(x, source, level=batch.level, **options))

        packets = wpt(x, source, basis=[leaf.path for leaf in leaves], **options)
        return self._cut_into_leaves(packets.flatten().movedim(-1, self.dim), leaves)

    def _merge(
        self, bands: list[Tensor], batch: Batch, leaves: list[Leaf], edge_moments: int
    ) -> Tensor:
        """The inverse of `_split`."""
        source = self.sources[batch.bank]
        shape = (sum(leaf.size for leaf in leaves),)
        options = ("channel_dim", self.channel), ("edge_moments", edge_moments)

        if batch.level is not None:
            detail_counts = [self.banks[batch.bank][0] - 1] * batch.level
            c = assemble_coefficients(
                reverse_levels(bands, detail_counts),
                detail_counts,
                dim=(self.dim,),
                mode="interval",
                shape=shape,
                transform="dwt",
                options=options,
            )
            return idwt(c, source)

        # Packets hold the nodes of one depth and size in one tensor.
        counts = self.banks[batch.bank][:1]
        nodes: dict[tuple[int, int], list[int]] = {}
        values: dict[tuple[int, int], list[Tensor]] = {}
        for band, leaf in zip(bands, leaves, strict=True):
            depth, node = packet_paths.parse_path(leaf.path, counts)
            nodes.setdefault((depth, leaf.size), []).append(node)
            values.setdefault((depth, leaf.size), []).append(band)

        groups = tuple((depth, tuple(numbers)) for (depth, _), numbers in nodes.items())
        tensors = [torch.stack(group, self.dim - 1) for group in values.values()]
        packets = assemble_packets(tensors, groups, counts, (self.dim,), "interval", shape, options)
        return iwpt(packets, source)

    def _cut_into_leaves(self, x: Tensor, leaves: list[Leaf]) -> list[Tensor]:
        return list(x.split([leaf.size for leaf in leaves], self.dim))
