"""From multiwavelets, sizes and modes to the steps and the weights that the engine runs.

A prefilter is multiplied into the taps of the first level, so it costs no pass over the signal.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.multiwavelet import dilation_of
from torchwave.catalog.resolve import Source, bank_on
from torchwave.engine.form import Axis, Form
from torchwave.functional.multiwavelet.prefilters import fuse_prefilter, prefilter_on
from torchwave.functional.planning.plan import Request, Side, channel_for, check_not_empty
from torchwave.functional.results.band_sizes import Sizing, band_sizes, resize_shape
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.checks import MAX_BANDS
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import shape_of


class Filters(NamedTuple):
    """The filters of one level along one dim."""

    taps: Tensor  # [channels, bands, length]
    sizing: Sizing
    offset: int
    multiplicity: int
    unit: int  # The numbers that a mode takes for one sample: a whole vector, or 1.

    def largest(self, coefficients: int, band: int = 0) -> int:
        """The size of the longest signal whose interleaved bands have this length."""
        return self.sizing.largest(coefficients // self.multiplicity)


class Line(NamedTuple):
    """The filters of all levels along one dim."""

    first: Filters
    later: Filters
    prefilter: str | None
    condition: float

    @property
    def bands(self) -> int:
        """The number of bands of vectors."""
        return self.later.sizing.bands // self.later.multiplicity

    def at(self, level: int) -> Filters:
        """The filters of the step after ``level`` others."""
        return self.later if level else self.first

    def deepest(self, size: int) -> int:
        """The default level of a scalar bank, with samples and taps counted in vectors."""
        bands, stride, length, mode, _ = self.later.sizing
        dilation = stride // self.later.multiplicity
        vectors = size // (self.first.sizing.stride // dilation)
        return Sizing(bands, dilation, length // self.later.multiplicity, mode).deepest(vectors)


class VectorPyramid(NamedTuple):
    """What the engine needs, and what `Coefficients` record. Sizes are of interleaved bands."""

    form: Form
    weights: Tensor
    lines: list[Line]
    sizes: list[list[int]]  # Of each band, along the dims.
    shapes: list[tuple[int, ...]]  # Of each band, in full.
    options: tuple[tuple[str, Any], ...]


def vector_pyramid(request: Request, prefilters: tuple[str | None, ...]) -> VectorPyramid:
    """Check a request and lay it out. With fixed banks that is done once."""
    for source in request.sources:
        if isinstance(source, FilterBank):
            return _lay_out(request, prefilters)
    return _remembered(request, prefilters)


def lines_of(
    sources: tuple[Source, ...],
    prefilters: tuple[str | None, ...],
    modes: tuple[str, ...],
    side: Side,
    device: torch.device,
) -> list[Line]:
    """The filters along each dim."""
    check_modes(modes)
    if (bands := math.prod([bank_on(source, device).bands for source in sources])) > MAX_BANDS:
        raise ValueError(f"a level would have {bands} components; the limit is {MAX_BANDS}")
    lines: list[Line] = []
    for source, name, mode in zip(sources, prefilters, modes, strict=True):
        same = lines and source is sources[0] and name == prefilters[0] and mode == modes[0]
        lines.append(lines[0] if same else _line(source, name, mode, side, device))
    return lines


def check_modes(modes: tuple[str, ...]) -> None:
    """Refuse the one mode that multiwavelets lack."""
    if "interval" in modes:
        raise ValueError(
            "mode 'interval' has no edge filters for multiwavelets; 'periodization' is as short "
            "where the strides divide the size, and 'symmetric' does not wrap around"
        )


def _line(source: Source, name: str | None, mode: str, side: Side, device: torch.device) -> Line:
    bank = bank_on(source, device)
    r, dilation = bank.multiplicity, dilation_of(bank)
    middle = (bank.length // r - dilation) // 2

    def filters(taps: Tensor, samples: int, lead: int, unit: int) -> Filters:
        sizing = Sizing(bank.bands, dilation * samples, shape_of(taps)[-1], mode)
        circular = mode == "periodization"
        offset = samples * (middle + lead) if circular else sizing.length - sizing.stride
        return Filters(taps, sizing, offset, r, unit)

    later = filters(getattr(bank, side).reshape(-1, bank.bands, bank.length), r, 0, r)
    name, prefilter = prefilter_on(source, name, device)
    if prefilter is None:
        return Line(later, later, None, 1.0)
    blocks = getattr(prefilter, side)
    first = filters(
        fuse_prefilter(later.taps, blocks, dilation), shape_of(blocks)[-1], prefilter.lead, 1
    )
    return Line(first, later, name, prefilter.condition)


def _lay_out(request: Request, prefilters: tuple[str | None, ...]) -> VectorPyramid:
    sources, dims, modes, level, shape, device, _, _, side, _ = request
    check_not_empty(shape, dims)
    lines, sizes = lines_of(sources, prefilters, modes, side, device), [shape[d] for d in dims]
    if level is None:
        level = min(line.deepest(size) for line, size in zip(lines, sizes, strict=True))
    channel = channel_for(request)
    pieces, columns, lengths, width = [], [], [], 0
    for line, dim, size in zip(lines, dims, sizes, strict=True):
        starts, steps = [], []
        for filters in (line.first, line.later):
            starts.append(width)
            pieces.append(filters.taps.flatten(1).to(device, widest_float(device)))
            width += filters.sizing.bands * filters.sizing.length
        for j in range(level):
            steps.append(_step(line.at(j), dim, size, side, starts[min(j, 1)]))
            size = steps[-1].coefficients * line.later.multiplicity
        columns.append(steps)
        r = line.later.multiplicity
        lengths.append(tuple((step.coefficients * r,) * line.bands for step in steps))
    channels = 1 if channel is None else shape[channel]
    weights = torch.cat([piece.expand(channels, -1) for piece in pieces], 1)
    names = tuple(line.prefilter for line in lines)
    recorded = names[0] if all(name == names[0] for name in names) else names
    options: list[tuple[str, object]] = [("lengths", tuple(lengths)), ("prefilter", recorded)]
    options += [] if channel is None else [("channel_dim", channel)]
    form = Form(tuple(zip(*columns, strict=True)), width, channel)
    along = band_sizes(lengths, sizes)
    shapes = [tuple(resize_shape(shape, dims, size)) for size in along]
    return VectorPyramid(form, weights, lines, along, shapes, tuple(options))


_remembered = eager_cache(512)(_lay_out)


def _step(filters: Filters, dim: int, size: int, side: Side, taps: int) -> Axis:
    """One step along one dim. The inverse drops the margins that analysis added."""
    bands, stride, length, mode, _ = filters.sizing
    if side == "synthesis":
        mode = "wrap" if mode == "periodization" else "zero"
    count = filters.sizing.coefficients(size)
    return Axis(dim, size, count, bands, stride, length, filters.offset, mode, taps)
