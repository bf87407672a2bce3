"""Which prefilter a multiwavelet gets, and the one bank that it makes with the first level.

A prefilter turns a signal's samples into the vectors that a multiwavelet filters. Those that there
are to choose from are in `design.prefilters`.
"""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import to_blocks, to_taps
from torchwave.banks.snapshot import can_freeze
from torchwave.catalog.resolve import Source, WaveletLike, bank_on, derived_from_bank
from torchwave.design import prefilters
from torchwave.design.prefilters import Prefilter
from torchwave.functional.arguments import per_dim
from torchwave.runtime.checks import did_you_mean
from torchwave.runtime.tracing import shape_of

Name = Literal["auto", "interpolating", "orthogonal", "repeated"]
Prefilters = Name | None | Sequence[Name | None]
NAMES: tuple[str, ...] = get_args(Name)

_DIFFERENTIABLE = {"orthogonal": prefilters.orthogonal, "repeated": prefilters.repeated}

# The worst condition number that "auto" accepts. Alpert's banks pass up to multiplicity 18.
_WORST_CONDITION = 1e4


def prefilters_for(prefilter: Any, wavelet: WaveletLike, count: int) -> tuple[str | None, ...]:
    """A valid name of a prefilter for each of ``count`` dims."""
    given = per_dim("prefilter", prefilter, count)
    wavelets = per_dim("wavelet", wavelet, count)

    names = []
    for name, bank in zip(given, wavelets, strict=True):
        _check_name(name)
        # A learnable bank must get the same prefilter in evaluation as it had in training.
        is_learnable = isinstance(bank, torch.nn.Module)
        names.append("orthogonal" if name == "auto" and is_learnable else name)
    return tuple(names)


def prefilter_on(
    source: Source, name: str | None, device: torch.device
) -> tuple[str | None, Prefilter | None]:
    """The name that ``"auto"`` stands for, and the prefilter. A scalar bank needs none."""
    bank = bank_on(source, device)
    if name is None or bank.multiplicity == 1:
        return None, None

    name, prefilter = _design_prefilter(source, bank.analysis.device, name)
    if prefilter is None:
        raise ValueError(
            f"{bank!r} has no prefilter 'interpolating': it leaves details of a constant, or the "
            "filter is too ill-conditioned to invert; 'orthogonal' suits any bank"
        )
    return name, prefilter


def fuse_prefilter(taps: Tensor, prefilter: Tensor, dilation: int) -> Tensor:
    """The taps ``[channels, bands, length]`` of a prefilter and then a level, on the samples.

    Both filters have matrices for taps, so this is a convolution of two sequences of matrices.
    """
    _, prefilter_length, multiplicity, _ = shape_of(prefilter)
    matrices = to_blocks(taps, multiplicity)

    # The result is longer than the bank, and is padded to a whole number of strides.
    growth = prefilter_length - 1
    growth += -growth % dilation

    terms = [
        pad(matrices @ prefilter[:, delay : delay + 1], (0, 0, 0, 0, delay, growth - delay))
        for delay in range(prefilter_length)
    ]
    return to_taps(sum(terms[1:], terms[0]))


def _check_name(name: Any) -> None:
    if name is None:
        return
    if not isinstance(name, str):
        raise TypeError(f"prefilter must be None or one of {list(NAMES)}, got {name!r:.80}")
    if name not in NAMES:
        raise ValueError(
            f"unknown prefilter {name!r}{did_you_mean(name, NAMES)} The prefilters are "
            f"{list(NAMES)}, and None takes the signal as interleaved vectors"
        )


def _is_differentiable(bank: FilterBank, name: str) -> bool:
    return name in _DIFFERENTIABLE


@derived_from_bank(_is_differentiable)
def _design_prefilter(bank: FilterBank, name: str) -> tuple[str, Prefilter | None]:
    """The name that ``"auto"`` stands for, and the prefilter if the bank has one of that kind."""
    if name in _DIFFERENTIABLE:
        return name, _DIFFERENTIABLE[name](bank)

    if name == "interpolating":
        if not can_freeze(bank):
            raise ValueError(
                "prefilter 'interpolating' depends on the bank's approximation order, which taps "
                "that are learning do not keep; 'orthogonal' and 'repeated' follow any taps"
            )
        return name, prefilters.interpolating(bank)

    interpolating = prefilters.interpolating(bank) if can_freeze(bank) else None
    if interpolating is None or interpolating.condition > _WORST_CONDITION:
        return "orthogonal", prefilters.orthogonal(bank)
    return "interpolating", interpolating
