"""How much a round trip magnifies rounding errors: its *gain*, which is 1 for an orthogonal one.

Each coefficient is rounded in proportion to its own size. If the transform is not orthogonal, some
may be far larger than the signal, and the inverse may magnify what was rounded off. Both compound
from level to level, and from dim to dim. The loss is in the stored coefficients themselves, so
that no wider arithmetic inside the transform would mend it.

Bounds from the norms of single levels are too high by many powers of ten. So the gain is measured:
short white noise goes through the levels, each band is disturbed as rounding would disturb it, and
the disturbances alone go back through the inverse.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.level_sources import (
    DimSource,
    entries_of,
    is_learning,
    source_at,
    without_finest,
)
from torchwave.catalog.resolve import Source, bank_on, fixed_bank
from torchwave.engine.boundary import BOUNDARIES
from torchwave.engine.dispatch import use_backend
from torchwave.engine.form import Level
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.planning.plan import Plan, plan_for
from torchwave.functional.planning.request import Request, Scheme
from torchwave.functional.planning.undecimated import split_with_margins
from torchwave.numerics.integers import divide_up
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.devices import on_cpu
from torchwave.runtime.tracing import untraced

_CPU = torch.device("cpu")

_TRIALS = 16  # The signals of noise in a measurement.
_MOST_SAMPLES = 2**13  # In each of them, unless a single level needs more.

# The noise is white only where a group of levels starts. It takes about so many levels to look as
# it would deep in a long cascade.
_OVERLAP = 3

# What a measurement gives for an orthogonal transform. It is above 1 because the lowpass is rounded
# again at every level, and because the worst of many samples is taken.
_ORTHOGONAL_RESULT = 2.0

_SLIGHT_GAIN = 3.0  # The usual biorthogonal wavelets stay below this.


class Cascade(NamedTuple):
    """The levels of a transform along one dim."""

    scheme: Scheme
    source: DimSource
    mode: str
    size: int
    level: int
    splits_details: bool = False  # Whether each level splits every band, as in a tree of packets.


def rounding_gain(cascade: Cascade) -> float:
    """The gain of a fixed bank's cascade, at the sample where it is highest."""
    if cascade.level == 0:
        return 1.0
    if cascade.scheme.measure_gain is not None:
        return cascade.scheme.measure_gain(cascade)

    if _has_harmless_edges(cascade.scheme, cascade.mode):
        # Edges are at their worst in a size that is odd at every level. If even that one loses
        # little, signals of many sizes can share its measurement.
        power_of_two = 1 << (cascade.size.bit_length() - 1)
        worst = _gain_by_groups(cascade._replace(size=min(cascade.size, power_of_two + 1)))
        if worst <= _SLIGHT_GAIN:
            return worst
    return _gain_by_groups(cascade)


def keeps_energy(bank: FilterBank, scheme: Scheme, mode: str) -> bool:
    """Whether the edges are harmless, and the bank is made of orthogonal stages."""
    is_staged = isinstance(bank, CosineBank) or stages_of(bank) is not None
    return is_staged and _has_harmless_edges(scheme, mode)


def _has_harmless_edges(scheme: Scheme, mode: str) -> bool:
    """Whether the edges leave an orthogonal bank with a gain of about 1."""
    boundary = BOUNDARIES[mode]
    return not scheme.has_fragile_edges and (boundary.terms is None or boundary.only_copies)


@bounded_cache
def is_orthogonal(source: Source) -> bool:
    """Whether a fixed bank is orthogonal."""
    assert not isinstance(source, FilterBank)
    with untraced(), on_cpu():
        bank = fixed_bank(source)
        return isinstance(bank, CosineBank) or bank.is_orthogonal


@bounded_cache
def _gain_by_groups(cascade: Cascade) -> float:
    """Measure a few levels at a time, since many would need a signal as long as the real one."""
    assert not is_learning(cascade.source)

    # The convolutions need no compiling, which the kernels of float64 might.
    with untraced(), on_cpu(), use_backend("conv"):
        is_harmless = _has_harmless_edges(cascade.scheme, cascade.mode)
        if is_harmless and all(map(is_orthogonal, entries_of(cascade.source))):
            return 1.0

        gain = 1.0
        shared = 0  # The levels that a group has in common with the one before it.
        while True:
            level = max(_levels_in_group(cascade), shared + 1)
            short = cascade._replace(size=_shorten(cascade, level), level=level)

            # A later group counts only for what its new levels add to the shared ones.
            known = _ORTHOGONAL_RESULT
            if shared > 0:
                known = _measure(short._replace(level=shared))
            if _measure(short) > known:
                gain *= _measure(short) / known

            if level == cascade.level:
                return gain
            shared = min(level // 2, _OVERLAP)
            cascade = _without_finest(cascade, level - shared)


def _banks_of(cascade: Cascade, levels: int) -> list[FilterBank]:
    """The bank of each of the first levels."""
    return [bank_on(source_at(cascade.source, level), _CPU) for level in range(levels)]


def _without_finest(cascade: Cascade, levels: int) -> Cascade:
    """The cascade that goes on from the lowpass of the first levels."""
    spacing = math.prod([bank.stride for bank in _banks_of(cascade, levels)])
    return cascade._replace(
        source=without_finest(cascade.source, levels),
        size=divide_up(cascade.size, spacing),
        level=cascade.level - levels,
    )


def _levels_in_group(cascade: Cascade) -> int:
    """How many of the first levels one measurement can take."""
    growth = 1
    for level, bank in enumerate(_banks_of(cascade, cascade.level)):
        samples = 2 * bank.length * (bank.channels or 1) * growth
        if level > 0 and samples > _MOST_SAMPLES:
            return level
        growth *= bank.bands if cascade.splits_details else bank.stride
    return cascade.level


def _shorten(cascade: Cascade, levels: int) -> int:
    """The size of a short signal that has the same edges at each of the first levels."""
    block = 1
    enough = 0
    for bank in _banks_of(cascade, levels):
        enough = max(enough, 2 * bank.length * block)
        block *= bank.stride

    spare_blocks = max(cascade.size - enough, 0) // block
    return int(cascade.size - spare_blocks * block)


def trial_plans(cascade: Cascade) -> tuple[Plan, Plan]:
    """The plans of a cascade and of its inverse, for a batch of trials on the CPU."""
    channels = max(bank_on(entry, _CPU).channels or 1 for entry in entries_of(cascade.source))
    request = Request(
        scheme=cascade.scheme,
        sources=(cascade.source,),
        dims=(-1,),
        modes=(cascade.mode,),
        level=cascade.level,
        shape=(_TRIALS, channels, cascade.size),
        device=_CPU,
        channel_dim=1,
        side="analysis",
    )
    return plan_for(request), plan_for(request._replace(side="synthesis"))


@bounded_cache
def _measure(cascade: Cascade) -> float:
    """The largest error of a sample, if each coefficient is off by as much as its own size."""
    forward, inverse = trial_plans(cascade)

    # The generator is our own, so that the user's random numbers stay as they would have been.
    generator = torch.Generator().manual_seed(0)

    def noise_like(x: Tensor) -> Tensor:
        return torch.empty_like(x).normal_(generator=generator)

    def error_from(x: Tensor, level: int) -> Tensor:
        """The error that this level and the deeper ones leave in its input ``x``."""
        bands = _split(x, forward.form.levels[level], forward)
        errors = [band * noise_like(band).sign() for band in bands]

        if level + 1 < cascade.level:
            count = len(bands) if cascade.splits_details else 1
            deeper = error_from(torch.cat(list(bands[:count])), level + 1)
            for number, error in enumerate(deeper.chunk(count)):
                errors[number] += error

        return synthesise(errors, inverse.weights, inverse.form.only(inverse.form.levels[level]))

    errors = error_from(noise_like(torch.empty(forward.request.shape, dtype=torch.float64)), 0)
    return float(errors.square().mean(0).sqrt().max())


def _split(x: Tensor, steps: Level, plan: Plan) -> Sequence[Tensor]:
    """The bands of one level."""
    if plan.request.scheme.decimated:
        return analyse(x, plan.weights, plan.form.only(steps))
    return split_with_margins(x, steps, plan)
