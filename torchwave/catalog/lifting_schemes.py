"""Which lifting steps a ``wavelet`` argument has."""

import functools
from typing import Any

import torch

from torchwave.banks import lifting_factorisation as euclid
from torchwave.banks.filter_bank import TOLERANCE, FilterBank, lifting_of, stages_of
from torchwave.banks.lifting import Lifting, Step, lifting_from_stages
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.snapshot import freeze
from torchwave.catalog.resolve import Source, fixed_bank
from torchwave.runtime.caching import as_tuples, constant_when_compiled, eager_cache
from torchwave.runtime.checks import warn
from torchwave.runtime.devices import constant_tensor, widest_float
from torchwave.runtime.tracing import to_numpy, untraced

_LONGEST = 512  # Taps. Euclid's algorithm has lost all its digits long before.


def lifting_on(source: Source, device: torch.device) -> Lifting:
    """The steps that a bank carries, or else its canonical ones, on ``device``."""
    if not isinstance(source, FilterBank):
        return _rebuilt(source, device)
    _check_two_bands(source)
    if (lifting := _carried(source)) is not None:
        taps, scales = (x.to(device, widest_float(device)) for x in (lifting.taps, lifting.scales))
        return Lifting(lifting.steps, taps, scales, lifting.shifts, lifting.mirrored)
    if (frozen := freeze(source)) is None:
        raise ValueError(
            "lifting cannot differentiate in bare taps, which do not determine its steps; learn "
            "with nn.LiftingBank or nn.LatticeBank"
        )
    return _rebuilt(frozen, device)


@functools.lru_cache(128)
def fixed_lifting(source: str | bytes) -> Lifting:
    """The steps of a fixed bank, on the CPU. They are shared: do not hand them out."""
    with untraced():
        bank = fixed_bank(source)
        _check_two_bands(bank)
        if (lifting := _carried(bank)) is not None:
            return lifting
        if bank.is_orthogonal and bank.length > 2:
            return lifting_from_stages(canonical_stages(bank))
        return _factored(bank)


@eager_cache(256)
def _rebuilt(source: str | bytes, device: torch.device) -> Lifting:
    steps, taps, scales, shifts, mirrored = _numbers(source)
    tensors = constant_tensor(taps, device), constant_tensor(scales, device)
    return Lifting(tuple(Step(*step) for step in steps), *tensors, tuple(shifts), mirrored)


@constant_when_compiled
def _numbers(source: str | bytes) -> tuple[Any, ...]:
    with untraced():
        steps, taps, scales, shifts, mirrored = fixed_lifting(source)
        numbers = as_tuples([taps.tolist(), scales.tolist()])
        return tuple(map(tuple, steps)), *numbers, shifts, mirrored


def _carried(bank: FilterBank) -> Lifting | None:
    return lifting_of(bank) if (stages := stages_of(bank)) is None else lifting_from_stages(stages)


def _check_two_bands(bank: FilterBank) -> None:
    if (bank.bands, bank.stride) != (2, 2):
        raise ValueError(
            f"lifting needs two bands and stride 2, so it cannot serve {bank!r}; dwt in mode "
            "'interval' also gives N coefficients for N samples"
        )


def _factored(bank: FilterBank) -> Lifting:
    if bank.length > _LONGEST:
        raise ValueError(f"{bank!r} is too long to lift; the limit is {_LONGEST} taps")
    channels = to_numpy(bank.analysis).reshape(-1, 2, bank.length)
    if not (defect := max(map(euclid.determinant_defect, channels))) <= TOLERANCE:
        raise ValueError(
            f"{bank!r} cannot be lifted, as no finite filters invert it: the determinant of its "
            f"polyphase matrix is {defect:.0e} away from a single term"
        )
    found = [euclid.factor(taps, max(1e-13, 100 * defect)) for taps in channels]
    (first, *_), error = [lifting for lifting, _ in found], max(error for _, error in found)
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"{bank!r} is too ill-conditioned to lift: its taps come back off by {error:.0e}"
        )
    if error > max(1e-9, 100 * defect):
        warn(f"{bank!r} is ill-conditioned: its steps give its taps to within {error:.0e} only")
    if any((other.steps, other.shifts) != (first.steps, first.shifts) for other, _ in found):
        raise ValueError(f"the channels of {bank!r} need unlike steps; lift them one at a time")
    taps, scales = (torch.cat([lifting[i] for lifting, _ in found]) for i in (1, 2))  # type: ignore[misc]
    return first._replace(taps=taps, scales=scales)
