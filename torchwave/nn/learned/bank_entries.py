"""The banks of a `LearnedTransform` in its file: a name, or a family with its sizes.

Their parameters are in the file's ``state``, so that a loaded transform trains on.
"""

from typing import Any

import torch

from torchwave.banks.filter_bank import lifting_of
from torchwave.banks.lifting import MAX_LIFTING_TAPS, Lifting
from torchwave.nn.banks.lapped import LappedBank
from torchwave.nn.banks.lattice import LatticeBank
from torchwave.nn.banks.lifting import LiftingBank
from torchwave.nn.banks.modulated import CosineModulatedBank
from torchwave.nn.banks.starting import construct_at, detached_bank
from torchwave.nn.learned.file import take
from torchwave.runtime.checks import as_integer

# For each family but lifting: its class, and the attributes that are its constructor's arguments.
_FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "lattice": (LatticeBank, ("length", "vanishing_moments")),
    "lapped": (LappedBank, ("bands",)),
    "cosine": (CosineModulatedBank, ("bands", "length", "kind", "vanishing_moments")),
}


def bank_entry(bank: Any) -> Any:
    """Describe one level's wavelet in JSON values."""
    if isinstance(bank, str):
        return bank
    if type(bank) is LiftingBank:
        return _lifting_entry(bank)

    for family, (kind, arguments) in _FAMILIES.items():
        if type(bank) is kind:
            return {"family": family, **{name: getattr(bank, name) for name in arguments}}

    raise TypeError(
        f"the file of a LearnedTransform cannot hold a {type(bank).__name__}, but only names and "
        "the families that learn_transform tries; use state_dict(), or PerLevel.save for the banks"
    )


def bank_from_entry(entry: Any) -> Any:
    """The inverse of `bank_entry`, but for the values of the parameters."""
    if isinstance(entry, str):
        return entry

    family = take(entry, "family", str)
    if family == "lifting":
        return _lifting_from(entry)
    if family not in _FAMILIES:
        raise ValueError(f"unknown family {family!r:.40}; they are {['lifting', *_FAMILIES]}")

    kind, arguments = _FAMILIES[family]
    return kind(**{name: take(entry, name, int) for name in arguments})


def _lifting_entry(bank: LiftingBank) -> dict[str, Any]:
    lifting = lifting_of(detached_bank(bank))
    assert lifting is not None
    return {
        "family": "lifting",
        "steps": [list(step) for step in lifting.steps],
        "shifts": list(lifting.shifts),
        "mirrored": lifting.mirrored,
        "vanishing_moments": bank.vanishing_moments,
        "symmetric": bank.symmetric,
    }


def _lifting_from(entry: Any) -> LiftingBank:
    steps = take(entry, "steps", list)
    if not all(isinstance(step, list) and step for step in steps):
        raise ValueError("steps must be a list of [target, start, length]")
    tap_count = as_integer(
        "the number of taps", sum(step[-1] for step in steps), 0, MAX_LIFTING_TAPS
    )

    start = Lifting.from_entries(
        steps,
        taps=torch.zeros(1, tap_count, dtype=torch.float64),
        scales=torch.ones(1, 2, dtype=torch.float64),
        shifts=take(entry, "shifts"),
        mirrored=take(entry, "mirrored"),
    )
    moments = take(entry, "vanishing_moments")
    return construct_at(
        start, LiftingBank, vanishing_moments=moments, symmetric=take(entry, "symmetric")
    )
