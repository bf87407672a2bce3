"""From banks, sizes and modes to the form and the weights that the engine runs."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import Source, bank_on
from torchwave.engine.dispatch import is_forced
from torchwave.engine.form import Axis, Form
from torchwave.functional.arguments import negative_dims
from torchwave.functional.planning.fast_forms import shortcut
from torchwave.functional.planning.interval_edges import Interval, interval
from torchwave.functional.results.band_sizes import Lengths, Sizing, band_sizes, resize_shape
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.checks import MAX_BANDS
from torchwave.runtime.devices import constant_tensor, widest_float
from torchwave.runtime.tracing import shape_of

# "tight" is undecimated, with each step divided by the square root of the stride. "lifted" is
# decimated, and takes the edges of mode "interval" from lifting steps whatever the bank.
# "replicated" takes those of a W-matrix.
Kind = Literal["decimated", "undecimated", "tight", "lifted", "replicated"]
Side = Literal["analysis", "synthesis"]

_ALWAYS_ALLOWED = 2**24  # Coefficients in a band, however short the signal.
_MOST_GROWTH = 64


class Request(NamedTuple):
    """A transform of a signal of some shape. The first three fields go by dim."""

    sources: tuple[Source, ...]
    dims: tuple[int, ...]
    modes: tuple[str, ...]
    level: int | None
    shape: tuple[int, ...]
    device: torch.device
    channel_dim: int
    edge_moments: int
    side: Side
    kind: Kind


class Pyramid(NamedTuple):
    """What the engine needs, and what `Coefficients` record."""

    form: Form
    weights: Tensor
    sizes: list[list[int]]  # Of each band, along the dims.
    shapes: list[tuple[int, ...]]  # Of each band, in full.
    options: tuple[tuple[str, Any], ...]


def pyramid(request: Request) -> Pyramid:
    """Check a request and lay it out. With fixed banks that is done once."""
    lay_out = _remembered
    for source in request.sources:
        if isinstance(source, FilterBank):
            lay_out = _lay_out
    plan = lay_out(request)
    # A forced back end runs every step itself, from the taps.
    return lay_out(request, False) if plan.form.fast and is_forced() else plan


def sizings_of(
    sources: tuple[Source, ...],
    modes: tuple[str, ...],
    device: torch.device,
    kind: Kind = "decimated",
) -> list[Sizing]:
    """What decides the bands' lengths along each dim."""
    sizings, decimated = [], kind not in ("undecimated", "tight")
    for source, mode in zip(sources, modes, strict=True):
        bank = bank_on(source, device)
        if bank.multiplicity > 1:
            raise ValueError(
                f"{bank!r} is a multiwavelet: it needs mwt, and dwt takes scalar banks"
            )
        if mode == "interval" and not decimated:
            raise ValueError(
                "mode 'interval' has no undecimated form; 'periodization' keeps the signal's size, "
                "and 'symmetric' does not wrap around"
            )
        sizings.append(Sizing(bank.bands, bank.stride, bank.length, mode, decimated))
    if (bands := math.prod([sizing.bands for sizing in sizings])) > MAX_BANDS:
        raise ValueError(f"a level would have {bands} bands; the limit is {MAX_BANDS}")
    return sizings


def check_not_empty(shape: Sequence[int], dims: Sequence[int]) -> None:
    """Refuse a signal with no samples along a transformed dim."""
    if any(shape[dim] == 0 for dim in dims):
        raise ValueError(
            f"cannot transform an empty dim: the shape is {list(shape)} and dim={dims}"
        )


def default_level(level: int | None, sizings: list[Sizing], sizes: Sequence[int]) -> int:
    """``level``, or if that is ``None``, as many as the shortest dim bears."""
    if level is not None:
        return level
    return min(sizing.deepest(size) for sizing, size in zip(sizings, sizes, strict=True))


def _lay_out(request: Request, shortcuts: bool = True) -> Pyramid:
    sources, dims, modes, level, shape, device, _, moments, side, kind = request
    sizes = [shape[dim] for dim in dims]
    check_not_empty(shape, dims)
    sizings = sizings_of(sources, modes, device, kind)
    level = default_level(level, sizings, sizes)
    banks = [bank_on(source, device) for source in sources]
    channel = channel_for(request)
    lengths = tuple(s.lengths(size, level) for s, size in zip(sizings, sizes, strict=True))
    if level and not sizings[0].decimated:
        _check_growth(sizes, lengths)
    pieces: list[Tensor] = []
    columns: list[list[Axis]] = []
    width, any_fast = 0, False
    for i, (bank, sizing, dim, size) in enumerate(zip(banks, sizings, dims, sizes, strict=True)):
        if i and sources[i] is sources[0] and (sizing, size) == (sizings[0], sizes[0]):
            columns.append([Axis(dim, *axis[1:]) for axis in columns[0]])
            continue
        fast = shortcut(sources[i], sizing, side, device) if shortcuts else None
        if sizing.mode == "interval":
            filters = interval(sources[i], size, level, moments, side, device, kind)
            numbers = fast.numbers if fast else filters.taps.flatten(1)
            steps, parts = _interval_steps(filters, numbers, sizing, dim, size, width)
        else:
            steps = _steps(sizing, dim, size, level, side, width)
            count = sizing.bands * sizing.length
            parts = [fast.numbers if fast else getattr(bank, side).reshape(-1, count)]
            if not sizing.decimated:  # Each sample is then counted `stride` times.
                share = 0.5 if kind == "tight" else float(side == "synthesis")
                parts = [parts[0] * constant_tensor([bank.stride**-share], parts[0].device)]
        if fast:
            steps, any_fast = [fast.step(axis) for axis in steps], True
        columns.append(steps)
        pieces += [part.to(device, widest_float(device)) for part in parts]
        width += sum(shape_of(part)[1] for part in parts)
    channels = 1 if channel is None else shape[channel]
    weights = torch.cat([piece.expand(channels, -1) for piece in pieces], 1)
    options: list[tuple[str, object]] = [("lengths", lengths)]
    options += [] if channel is None else [("channel_dim", channel)]
    options += [("edge_moments", moments)] if "interval" in modes and kind == "decimated" else []
    options += [] if sizings[0].decimated else [("norm", kind == "tight")]
    form = Form(tuple(zip(*columns, strict=True)), width, channel, any_fast)
    along = band_sizes(lengths, sizes)
    shapes = [tuple(resize_shape(shape, dims, size)) for size in along]
    return Pyramid(form, weights, along, shapes, tuple(options))


_remembered = eager_cache(512)(_lay_out)


def _steps(sizing: Sizing, dim: int, size: int, level: int, side: str, taps: int) -> list[Axis]:
    """The steps along one dim. The inverse drops the margins that analysis added."""
    bands, stride, length, mode, decimated = sizing
    circular = mode == "periodization"
    offset = (length - stride) // 2 if circular else length - stride
    if side == "synthesis":
        mode = "wrap" if circular else "zero"
    steps = []
    for j in range(level):
        count = sizing.at(j).coefficients(size)
        if decimated:
            steps.append(Axis(dim, size, count, bands, stride, length, offset, mode, taps))
        elif circular:
            dilation = stride**j if stride**j <= size else (stride**j - 1) % size + 1
            geometry = bands, 1, length, offset * dilation, "periodic", taps
            steps.append(Axis(dim, size, count, *geometry, dilation=dilation))
        else:
            geometry = bands, 1, length, (length - 1) * stride**j, mode, taps
            steps.append(Axis(dim, size, count, *geometry, dilation=stride**j))
        size = count
    return steps


def _check_growth(sizes: list[int], lengths: tuple[Lengths, ...]) -> None:
    grown = [along[-1][0] for along in lengths]
    if math.prod(grown) > _ALWAYS_ALLOWED and math.prod(grown) > _MOST_GROWTH * math.prod(sizes):
        raise ValueError(
            f"at level={len(lengths[0])} the bands of a signal of size {sizes} would grow to "
            f"{grown}; take fewer levels, or mode 'periodization', in which they do not grow"
        )


def _interval_steps(
    filters: Interval, numbers: Tensor, sizing: Sizing, dim: int, size: int, taps: int
) -> tuple[list[Axis], list[Tensor]]:
    """The steps along one dim in mode ``interval``, and their weights, ``numbers`` first."""
    bands, length = shape_of(filters.taps)[1:]
    steps, start = [], taps + shape_of(numbers)[1]
    for first, last, centring, matrices in filters.edges:
        count = sizing.coefficients(size)
        common = dim, size, count, bands, bands, length, filters.offset, "interval"
        steps.append(Axis(*common, taps, start, first, last, centring))
        size, start = count, start + shape_of(matrices)[1]
    return steps, [numbers, *[edges.matrices for edges in filters.edges]]


def channel_for(request: Request) -> int | None:
    """The dim along which the taps differ, if they do."""
    banks = [bank_on(source, request.device) for source in request.sources]
    counts = [bank.channels for bank in banks if bank.channels is not None]
    if not counts:
        return None
    (channel,) = negative_dims(request.channel_dim, len(request.shape), "channel_dim")
    if channel in request.dims:
        raise ValueError(
            f"per-channel taps apply along channel_dim={request.channel_dim}, which may not be "
            f"among the transformed dims {request.dims}"
        )
    for count in counts:
        if count != request.shape[channel]:
            raise ValueError(
                f"the bank has taps for {count} channels, but channel_dim={request.channel_dim} of "
                f"a signal of shape {list(request.shape)} has {request.shape[channel]}"
            )
    return channel
