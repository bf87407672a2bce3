"""What the banks of a request give along each dim: their filters, sizings and channels."""

import math
from collections.abc import Sequence

import torch

from torchwave.catalog.level_sources import (
    DimSource,
    all_entries,
    entries_of,
    is_learning,
    sources_at,
)
from torchwave.catalog.resolve import Source, bank_on
from torchwave.functional.arguments import negative_dims
from torchwave.functional.planning.filters import Filters, Line, centred_offset
from torchwave.functional.planning.request import Request
from torchwave.functional.results.band_sizes import Sizing
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import MAX_BANDS


def lines_for(request: Request) -> list[Line]:
    """The filters along each dim of a request, as its scheme builds them."""
    _check_band_counts(request.sources, request.device)

    lines: list[Line] = []
    for index in range(len(request.dims)):
        if request.repeats_first_dim(index):
            lines.append(lines[0])
        else:
            lines.append(request.scheme.build_line(request, index))
    return lines


def scalar_line(request: Request, index: int) -> Line:
    """The usual line, in which each level applies the taps of a scalar bank."""
    source, mode = request.sources[index], request.modes[index]
    return _scalar_line(source, mode, request.device, decimated=request.scheme.decimated)


def decimated_lines(
    sources: Sequence[DimSource], modes: Sequence[str], device: torch.device
) -> list[Line]:
    """The lines of a decimated transform along each dim, for callers that need no plan."""
    build = _decimated_lines if any(map(is_learning, sources)) else _cached_decimated_lines
    return list(build(tuple(sources), tuple(modes), device))


def sizings_of(
    sources: Sequence[Source], modes: Sequence[str], device: torch.device
) -> list[Sizing]:
    """The sizing of one decimated level along each dim, for callers that need no plan."""
    sizings = [
        _scalar_sizing(source, mode, device, decimated=True)
        for source, mode in zip(sources, modes, strict=True)
    ]
    _check_band_count([sizing.bands for sizing in sizings])
    return sizings


def default_level(sizings: Sequence[Line | Sizing], sizes: Sequence[int]) -> int:
    """The number of levels if none is given: as many as the shortest dim bears.

    But there is a level for every bank of a `PerLevel`, so that none of them is left out unasked.
    """
    deepest = min(sizing.deepest(size) for sizing, size in zip(sizings, sizes, strict=True))
    return max([deepest, *[line.bank_count for line in sizings if isinstance(line, Line)]])


def channel_dim_for(
    sources: Sequence[DimSource],
    dims: tuple[int, ...],
    shape: tuple[int, ...],
    channel_dim: int,
    device: torch.device,
) -> int | None:
    """The negative dim along which the taps differ; or ``None``, if no bank has channels."""
    counts = [bank_on(source, device).channels for source in all_entries(sources)]
    if all(count is None for count in counts):
        return None

    (channel,) = negative_dims(channel_dim, len(shape), "channel_dim")
    if channel in dims:
        raise ValueError(
            f"per-channel taps apply along channel_dim={channel_dim}, which may not be "
            f"among the transformed dims {dims}"
        )

    for count in counts:
        if count is not None and count != shape[channel]:
            raise ValueError(
                f"the bank has taps for {count} channels, but channel_dim={channel_dim} of "
                f"a signal of shape {list(shape)} has {shape[channel]}"
            )
    return channel


def _decimated_lines(
    sources: tuple[DimSource, ...], modes: tuple[str, ...], device: torch.device
) -> list[Line]:
    _check_band_counts(sources, device)
    return [
        _scalar_line(source, mode, device, decimated=True)
        for source, mode in zip(sources, modes, strict=True)
    ]


_cached_decimated_lines = bounded_cache(_decimated_lines)


def _scalar_line(source: DimSource, mode: str, device: torch.device, *, decimated: bool) -> Line:
    filters = []
    for entry in entries_of(source):
        sizing = _scalar_sizing(entry, mode, device, decimated=decimated)
        offset = centred_offset(sizing, (sizing.length - sizing.stride) // 2)
        filters.append(Filters(entry, sizing, offset))
    return Line(tuple(filters))


def _scalar_sizing(source: Source, mode: str, device: torch.device, *, decimated: bool) -> Sizing:
    bank = bank_on(source, device)
    if bank.multiplicity > 1:
        raise ValueError(f"{bank!r} is a multiwavelet: it needs mwt, and dwt takes scalar banks")
    if mode == "interval" and not decimated:
        raise ValueError(
            "mode 'interval' has no undecimated form; 'periodization' keeps the signal's size, "
            "and 'symmetric' does not wrap around"
        )
    return Sizing(bank.bands, bank.stride, bank.length, mode, decimated)


def _check_band_counts(sources: Sequence[DimSource], device: torch.device) -> None:
    """Refuse banks that would give some level too many bands."""
    for level in range(max([len(entries_of(source)) for source in sources])):
        _check_band_count([bank_on(source, device).bands for source in sources_at(sources, level)])


def _check_band_count(counts: list[int]) -> None:
    total = math.prod(counts)
    if total > MAX_BANDS:
        raise ValueError(f"a level would have {total} bands; the limit is {MAX_BANDS}")
