"""Which prefilter a multiwavelet gets, and the one bank that it makes with the first level."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import to_blocks, to_taps
from torchwave.banks.snapshot import freeze
from torchwave.catalog.resolve import Source, WaveletLike, bank_on, fixed_bank
from torchwave.design import prefilters
from torchwave.design.prefilters import Prefilter
from torchwave.functional.arguments import per_dim
from torchwave.runtime.caching import as_tuples, constant_when_compiled
from torchwave.runtime.checks import did_you_mean
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import shape_of, untraced

Name = Literal["auto", "interpolating", "orthogonal", "repeated"]
Prefilters = Name | None | Sequence[Name | None]
NAMES: tuple[str, ...] = get_args(Name)

_DIFFERENTIABLE = {"orthogonal": prefilters.orthogonal, "repeated": prefilters.repeated}
_WORST_CONDITION = 1e4  # That "auto" accepts. Alpert's banks pass up to multiplicity 18.


def prefilters_for(prefilter: Any, wavelet: WaveletLike, count: int) -> tuple[str | None, ...]:
    """A valid name for each dim. A learnable bank's is the same in training and in evaluation."""
    names = []
    pairs = zip(per_dim("prefilter", prefilter, count), per_dim("wavelet", wavelet, count))  # noqa: B905
    for name, bank in pairs:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"prefilter must be None or one of {list(NAMES)}, got {name!r:.80}")
        if name is not None and name not in NAMES:
            raise ValueError(
                f"unknown prefilter {name!r}{did_you_mean(name, NAMES)} The prefilters are "
                f"{list(NAMES)}, and None takes the signal as interleaved vectors"
            )
        names.append("orthogonal" if name == "auto" and isinstance(bank, torch.nn.Module) else name)
    return tuple(names)


def prefilter_on(
    source: Source, name: str | None, device: torch.device
) -> tuple[str | None, Prefilter | None]:
    """The prefilter, under the name that ``"auto"`` stands for. A scalar bank needs none."""
    bank = bank_on(source, device)
    if name is None or bank.multiplicity == 1:
        return None, None
    if isinstance(source, FilterBank):
        frozen = None if name in _DIFFERENTIABLE else freeze(source)
        if frozen is None and name == "interpolating":
            raise ValueError(
                "prefilter 'interpolating' depends on the bank's approximation order, which taps "
                "that are learning do not keep; 'orthogonal' and 'repeated' follow any taps"
            )
        if frozen is None:
            name = "orthogonal" if name == "auto" else name
            return name, _DIFFERENTIABLE[name](bank)
        source = frozen
    if (found := _numbers(source, name)) is None:
        raise ValueError(
            f"{bank!r} has no prefilter 'interpolating': it leaves details of a constant, or the "
            "filter is too ill-conditioned to invert; 'orthogonal' suits any bank"
        )
    name, sides, lead, condition = found
    analysis, synthesis = constant_tensor(sides, bank.analysis.device).unbind()
    return name, Prefilter(analysis, synthesis, lead, condition)


def fuse_prefilter(taps: Tensor, prefilter: Tensor, dilation: int) -> Tensor:
    """The taps ``[channels, bands, length]`` of a prefilter and then a level, on the samples."""
    _, count, multiplicity, _ = shape_of(prefilter)
    matrices, spare = to_blocks(taps, multiplicity), -(count - 1) % dilation
    terms = [
        pad(matrices @ prefilter[:, t : t + 1], (0, 0, 0, 0, t, count - 1 - t + spare))
        for t in range(count)
    ]
    return to_taps(sum(terms[1:], terms[0]))


@constant_when_compiled
def _numbers(source: str | bytes, name: str) -> tuple[Any, ...] | None:
    return _designed(source, name)


@functools.lru_cache(64)
def _designed(source: str | bytes, name: str) -> tuple[Any, ...] | None:
    with untraced():
        bank = fixed_bank(source)
        found = _DIFFERENTIABLE.get(name, prefilters.interpolating)(bank)
        if name == "auto":
            name = "interpolating"
            if found is None or found.condition > _WORST_CONDITION:
                name, found = "orthogonal", prefilters.orthogonal(bank)
        if found is None:
            return None
        return name, as_tuples(torch.stack(found[:2]).tolist()), *found[2:]
