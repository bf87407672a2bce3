"""Mode ``interval`` where the levels have different banks.

Levels in a row that have one bank are a *run*, which gets that bank's edges as if it were the whole
transform. Only orthogonal banks need more. Their edges clear polynomials from the details, and so
must know what the earlier edges have made of those. Orthogonal runs in a row are a *chain*, through
which the probes of `edge_filters` are passed on.

Any other bank ends a chain. Its edges are fixed by its steps or its symmetry, and clear no probes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, lifting_of
from torchwave.banks.orthogonal.edge_filters import Probes, edges_of_run, first_probes
from torchwave.banks.stages import Stages
from torchwave.catalog.level_sources import is_same_source
from torchwave.catalog.resolve import Source, bank_on, derived_from_bank, fixed_bank, is_factored
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.interval_edges import (
    IntervalFilters,
    edges_follow_taps,
    stages_for_edges,
)
from torchwave.functional.planning.request import Request
from torchwave.numerics.integers import divide_up
from torchwave.runtime.devices import constant_tensor, widest_float

# The stride and the length of each level's bank.
_Sizes = tuple[tuple[int, int], ...]


class _Run(NamedTuple):
    """Levels in a row that have one bank."""

    source: Source
    levels: int
    size: int  # Of the first one's input.


def edges_by_run(request: Request, line: Line, size: int, levels: int) -> list[IntervalFilters]:
    """The filters of each run along one dim of ``size`` samples, finest first."""
    scheme, device = request.scheme, request.device
    assert scheme.build_edges is not None, "a scheme without edges must refuse the mode"

    filters = []
    for chain in _chains(_runs(line, size, levels), scheme.edge_moments, device):
        if len(chain) > 1:
            filters += _edges_of_chain(chain, scheme.edge_moments or 0, device)
        else:
            source, count, own_size = chain[0]
            options = own_size, count, scheme.edge_moments, request.side
            filters.append(scheme.build_edges(source, device, *options))
    return filters


def _runs(line: Line, size: int, levels: int) -> list[_Run]:
    """Divide the levels into runs. Even no level makes one, so that its bank is checked."""
    runs = [_Run(line.at(0).source, levels=0, size=size)]
    for level in range(levels):
        filters = line.at(level)
        if level > 0 and not is_same_source(filters.source, runs[-1].source):
            runs.append(_Run(filters.source, levels=0, size=size))

        runs[-1] = runs[-1]._replace(levels=runs[-1].levels + 1)
        size = divide_up(size, filters.sizing.stride)
    return runs


def _chains(runs: list[_Run], moments: int | None, device: torch.device) -> list[list[_Run]]:
    """Group the runs that pass probes on. Every other run is alone in its group."""
    if not moments or len(runs) == 1:
        return [[run] for run in runs]

    chains: list[list[_Run]] = []
    follows_orthogonal = False
    for run in runs:
        is_orthogonal = _has_orthogonal_edges(run.source, device)
        if is_orthogonal and follows_orthogonal:
            chains[-1].append(run)
        else:
            chains.append([run])
        follows_orthogonal = is_orthogonal
    return chains


def _edges_of_chain(chain: list[_Run], moments: int, device: torch.device) -> list[IntervalFilters]:
    """The filters of each run. Those before the first bank that is learning are made only once."""
    banks = [bank_on(run.source, device) for run in chain]
    sizes = tuple(
        (bank.stride, bank.length)
        for bank, run in zip(banks, chain, strict=True)
        for _ in range(run.levels)
    )

    fixed_count = 0
    while fixed_count < len(chain) and not isinstance(chain[fixed_count].source, FilterBank):
        fixed_count += 1
    fixed, later = chain[:fixed_count], chain[fixed_count:]

    probes: Probes | None
    if fixed:
        sources = tuple(run.source for run in fixed)
        counts = tuple(run.levels for run in fixed)
        filters, probes = _fixed_start(
            sources[0], device, sources[1:], counts, sizes, chain[0].size, moments
        )
    else:
        filters = ()
        probes = first_probes(sizes, chain[0].size, moments, like=constant_tensor([], device))

    factors = [_stages_and_taps(run.source, device) for run in later]
    later_filters, _ = _pass_through(probes, factors, [run.levels for run in later], device)
    return [*filters, *later_filters]


@derived_from_bank()
def _fixed_start(
    first_bank: FilterBank,
    later_sources: tuple[Source, ...],
    counts: tuple[int, ...],
    sizes: _Sizes,
    size: int,
    moments: int,
) -> tuple[tuple[IntervalFilters, ...], Probes | None]:
    """The filters of the first runs of a chain, and the probes of any run that comes after them."""
    cpu = torch.device("cpu")
    banks = [first_bank]
    for source in later_sources:
        assert not isinstance(source, FilterBank)
        banks.append(fixed_bank(source))

    probes = first_probes(sizes, size, moments, like=constant_tensor([], cpu))
    factors = [_stages_and_taps(bank, cpu) for bank in banks]
    return _pass_through(probes, factors, counts, cpu)


def _pass_through(
    probes: Probes | None,
    factors: Sequence[tuple[Stages, Tensor]],
    counts: Sequence[int],
    device: torch.device,
) -> tuple[tuple[IntervalFilters, ...], Probes | None]:
    """Make the filters of some runs, each from its stages and taps and its number of levels."""
    filters = []
    for (stages, taps), levels in zip(factors, counts, strict=True):
        assert probes is not None

        # A bank that is learning may be on another device than the signal and the fixed banks.
        layers = stages.layers.to(device, widest_float(device))
        edges, probes = edges_of_run(stages._replace(layers=layers), probes, levels)
        filters.append(IntervalFilters(taps, offset=sum(stages.shifts), edges=tuple(edges)))
    return tuple(filters), probes


@derived_from_bank(edges_follow_taps)
def _has_orthogonal_edges(bank: FilterBank) -> bool:
    if lifting_of(bank) is not None:
        return False
    return is_factored(bank) or stages_for_edges(bank) is not None


@derived_from_bank(edges_follow_taps)
def _stages_and_taps(bank: FilterBank) -> tuple[Stages, Tensor]:
    """The stages of an orthogonal bank, and its taps ``[channels, bands, length]``."""
    stages = stages_for_edges(bank)
    assert stages is not None
    return stages, bank.analysis.reshape(-1, bank.bands, bank.length)
