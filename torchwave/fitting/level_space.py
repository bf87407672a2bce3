"""The learnable banks of a `PerLevel`, as one family whose state joins all of theirs."""

import itertools
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.level_sources import DimSource, entries_of, from_entries
from torchwave.catalog.per_level import PerLevel, held_entries
from torchwave.catalog.resolve import Source, bank_on, fixed_source
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.starts import Starts
from torchwave.nn.banks.base import LearnableBank, State
from torchwave.nn.banks.lifting import LiftingBank, can_multiply_together, multiply_together
from torchwave.runtime.distributed import Ranks


class LevelSpace(SearchSpace):
    """The states of a `PerLevel`. It holds single starts only.

    Attributes:
        members: The space of each bank that learns, by the first level that it serves. A bank that
            stands at several levels is one member.
    """

    def __init__(self, banks: PerLevel, ranks: Ranks) -> None:
        self.members: dict[int, SearchSpace] = {}

        # For each level, a fixed source or else the key of a member.
        self._entries: list[Source | int] = []
        held = held_entries(banks)
        for entry in held:
            if not _learns(entry):
                self._entries.append(fixed_source(entry))
                continue

            first = next(level for level, other in enumerate(held) if other is entry)
            if first not in self.members:
                self.members[first] = SearchSpace(entry, ranks)
            self._entries.append(first)

        _check_members([held[level] for level in self.members])
        self._joint = _JointFamily({key: space.family for key, space in self.members.items()})
        super().__init__(self._joint, ranks)
        self.name = "PerLevel"
        self.bank_channels = _common_channels(self.source_at(self.own_start(self.device)))

    def source_at(self, starts: Starts) -> DimSource:
        banks = self._joint.banks_at(self.state_of(starts))
        entries = [banks[entry] if isinstance(entry, int) else entry for entry in self._entries]
        return from_entries(tuple(entries))

    def step_sizes(self, starts: Starts) -> Tensor:
        sizes = [
            member.step_sizes(self.member_start(starts, key)).flatten()
            for key, member in self.members.items()
        ]
        # Each member's values lie together here, and all of them have the same step size.
        return torch.cat(sizes).view(starts.values.shape)

    def run_of(self, key: int, levels: int) -> int:
        """For how many levels in a row a member serves, in a transform of so many."""
        entries = self._entries + [self._entries[-1]] * levels
        return len(list(itertools.takewhile(lambda entry: entry == key, entries[key:levels])))

    def member_start(self, start: Starts, key: int) -> Starts:
        """One member's part of a start."""
        state = _part_of(self.state_of(start), key)
        return self.members[key].start_at(state, start.values.device)

    def with_member(self, start: Starts, key: int, part: Starts) -> Starts:
        """Replace one member's part of a start."""
        state = self.state_of(start) | _with_prefix(self.members[key].state_of(part), key)
        return self.start_at(state, start.values.device)


class _JointFamily(LearnableBank):
    """Some families side by side. Each hook is passed on to all of them."""

    def __init__(self, families: dict[int, LearnableBank]) -> None:
        super().__init__()
        self._families = families
        for key, family in families.items():
            self.add_module(str(key), family)

        # Making their taps would take most of a step, if each lifting bank did it alone.
        lifting = {key: each for key, each in families.items() if isinstance(each, LiftingBank)}
        self._alike = lifting if can_multiply_together(list(lifting.values())) else {}

    def forward(self) -> FilterBank:
        """The bank of the first family."""
        bank: FilterBank = next(iter(self._families.values()))()
        return bank

    def banks_at(self, state: State) -> dict[int, FilterBank]:
        """The bank of each family at a single state."""
        banks = {}
        if self._alike:
            taps = [_part_of(state, key)["taps"] for key in self._alike]
            made = multiply_together(list(self._alike.values()), taps)
            banks = dict(zip(self._alike, made, strict=True))

        for key, family in self._families.items():
            if key not in banks:
                banks[key] = family.bank_at(_part_of(state, key))
        return banks

    def current_state(self) -> State:
        joint: State = {}
        for key, family in self._families.items():
            joint |= _with_prefix(family.current_state(), key)
        return joint

    def known_states(self) -> list[State]:
        """Every family at its first known state, then at its second, and so on."""
        known = {key: family.known_states() for key, family in self._families.items()}
        joint: list[State] = [{} for _ in range(max(map(len, known.values())))]
        for key, states in known.items():
            for together, state in zip(joint, states, strict=False):
                together.update(_with_prefix(state, key))
        return joint

    def project(self, states: State) -> tuple[State, Tensor | None]:
        joint: State = {}
        successes = []
        for key, family in self._families.items():
            moved, succeeded = family.project(_part_of(states, key))
            joint |= _with_prefix(moved, key)
            if succeeded is not None:
                successes.append(succeeded.cpu().reshape(len(succeeded), -1))
        return joint, torch.cat(successes, 1).all(1) if successes else None

    def load_state_dict(self, state_dict: Mapping[str, Any], *_: Any, **__: Any) -> None:
        # PyTorch would pass over a family's own `load_state_dict`.
        for key, family in self._families.items():
            family.load_state_dict(_part_of(state_dict, key), strict=False)


def _learns(entry: Any) -> bool:
    """Whether a level's wavelet is a module that the user has not frozen."""
    return isinstance(entry, torch.nn.Module) and any(x.requires_grad for x in entry.parameters())


def _check_members(modules: list[torch.nn.Module]) -> None:
    if not modules:
        raise TypeError(
            "bank must have something to learn, but every level of this PerLevel is fixed; "
            "nn.LiftingBank.from_bank and nn.LatticeBank.from_bank make learnable banks"
        )

    parameters = [id(x) for module in modules for x in module.parameters() if x.requires_grad]
    if len(set(parameters)) < len(parameters):
        raise ValueError(
            "different banks of this PerLevel share a parameter, which fit would train apart; "
            "to tie levels, give them the very same bank"
        )


def _common_channels(source: DimSource) -> int | None:
    """The channels of the levels whose banks have any."""
    banks = [bank_on(entry, torch.device("cpu")) for entry in entries_of(source)]
    counts = {bank.channels for bank in banks if bank.channels is not None}
    if len(counts) > 1:
        raise ValueError(
            f"the banks of a PerLevel must have as many channels, or none; got {sorted(counts)}"
        )
    return max(counts, default=None)


def _with_prefix(state: State, key: int) -> State:
    return {f"{key}.{name}": value for name, value in state.items()}


def _part_of(state: Mapping[str, Any], key: int) -> State:
    """The entries of one family, by its own names for them."""
    prefix = f"{key}."
    return {name.removeprefix(prefix): x for name, x in state.items() if name.startswith(prefix)}
