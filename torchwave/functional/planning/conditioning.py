"""How much a round trip magnifies rounding errors: its *gain*, which is 1 for an orthogonal one.

Each coefficient is rounded in proportion to its own size. If the transform is not orthogonal, some
may be far larger than the signal, and the inverse may magnify what was rounded off. Both compound
from level to level, and from dim to dim. The loss is in the stored coefficients themselves, so
that no wider arithmetic inside the transform would mend it.

Bounds from the norms of single levels are too high by many powers of ten. So the gain is measured:
short white noise goes through the levels, each band is disturbed as rounding would disturb it, and
the disturbances alone go back through the inverse.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.structured.cosine import CosineBank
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
    source: Source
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
def _is_orthogonal(source: str | bytes) -> bool:
    bank = fixed_bank(source)
    return isinstance(bank, CosineBank) or bank.is_orthogonal


@bounded_cache
def _gain_by_groups(cascade: Cascade) -> float:
    """Measure a few levels at a time, since many would need a signal as long as the real one."""
    assert not isinstance(cascade.source, FilterBank)

    # The convolutions need no compiling, which the kernels of float64 might.
    with untraced(), on_cpu(), use_backend("conv"):
        if _has_harmless_edges(cascade.scheme, cascade.mode) and _is_orthogonal(cascade.source):
            return 1.0

        bank = bank_on(cascade.source, _CPU)
        group = _levels_in_group(bank, cascade)
        overlap = min(group // 2, _OVERLAP)

        gain = 1.0
        for start in range(0, max(cascade.level - overlap, 1), group - overlap):
            level = min(group, cascade.level - start)
            size = _shorten(divide_up(cascade.size, bank.stride**start), level, bank)
            short = cascade._replace(size=size, level=level)

            # A later group counts only for what its new levels add to those of the overlap.
            known = _ORTHOGONAL_RESULT
            if start > 0 and overlap > 0:
                known = _measure(short._replace(level=overlap))
            if _measure(short) > known:
                gain *= _measure(short) / known
        return gain


def _levels_in_group(bank: FilterBank, cascade: Cascade) -> int:
    """How many levels one measurement can take."""
    growth = bank.bands if cascade.splits_details else bank.stride
    samples = 2 * bank.length * (bank.channels or 1)

    level = 1
    while level < cascade.level and samples * growth**level <= _MOST_SAMPLES:
        level += 1
    return level


def _shorten(size: int, level: int, bank: FilterBank) -> int:
    """The size of a short signal that has the same edges at each of so many levels."""
    block = bank.stride**level
    enough = 2 * bank.length * bank.stride ** (level - 1)
    spare_blocks = max(size - enough, 0) // block
    return int(size - spare_blocks * block)


def trial_plans(cascade: Cascade) -> tuple[Plan, Plan]:
    """The plans of a cascade and of its inverse, for a batch of trials on the CPU."""
    channels = bank_on(cascade.source, _CPU).channels or 1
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
