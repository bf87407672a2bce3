"""The banks of a `LearnedTransform` in its file: a name, or a family with its sizes.

Their parameters are in the file's ``state``, so that a loaded transform trains on.
"""

from collections.abc import Sequence
from typing import Any

import torch

from torchwave.banks.filter_bank import lifting_of
from torchwave.banks.lifting import MAX_LIFTING_TAPS, Lifting
from torchwave.catalog.per_level import PerLevel
from torchwave.nn.banks.lapped import LappedBank
from torchwave.nn.banks.lattice import LatticeBank
from torchwave.nn.banks.lifting import LiftingBank
from torchwave.nn.banks.modulated import CosineModulatedBank
from torchwave.nn.banks.starting import construct_at, detached_bank
from torchwave.nn.learned.file import take
from torchwave.runtime.checks import MAX_LEVELS, as_integer

_MOST_DIMS = 8

# For each family but lifting: its class, and the attributes that are its constructor's arguments.
_FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "lattice": (LatticeBank, ("length", "vanishing_moments")),
    "lapped": (LappedBank, ("bands",)),
    "cosine": (CosineModulatedBank, ("bands", "length", "kind", "vanishing_moments")),
}


def banks_entry(banks_by_dim: Sequence[PerLevel]) -> list[list[Any]]:
    """Describe the wavelet of every dim and level. One that came before is given by its place."""
    places: dict[int, list[int]] = {}
    entries: list[list[Any]] = []
    for dim, banks in enumerate(banks_by_dim):
        entries.append([])
        for level, bank in enumerate(banks):
            entries[dim].append(places.get(id(bank)) or _bank_entry(bank))
            if isinstance(bank, torch.nn.Module):
                places.setdefault(id(bank), [dim, level])
    return entries


def banks_from_entry(entries: list[Any]) -> list[PerLevel]:
    """The inverse of `banks_entry`, but for the values of the parameters."""
    are_levels = [isinstance(own, list) and len(own) <= MAX_LEVELS for own in entries]
    if not 1 <= len(entries) <= _MOST_DIMS or not all(are_levels):
        raise ValueError('the entry "banks" must have a list of levels for each dim')

    made: dict[tuple[Any, ...], Any] = {}
    for dim, own in enumerate(entries):
        for level, entry in enumerate(own):
            if not isinstance(entry, list):
                made[dim, level] = _bank_from(entry)
            elif tuple(entry) in made:
                made[dim, level] = made[tuple(entry)]
            else:
                raise ValueError(f"no bank comes before at the place {entry!r:.40}")

    return [
        PerLevel(*[made[dim, level] for level in range(len(own))])
        for dim, own in enumerate(entries)
    ]


def _bank_entry(bank: Any) -> Any:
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


def _bank_from(entry: Any) -> Any:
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
