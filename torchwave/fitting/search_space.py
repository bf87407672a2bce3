"""The family in which `fit` searches: every call of a bank's hooks, in terms of `Starts`."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.fitting.any_module import as_learnable
from torchwave.fitting.starts import Layout, Starts, concatenate
from torchwave.nn.banks.base import LearnableBank, State
from torchwave.runtime.distributed import Ranks


class SearchSpace:
    """The states that a module can take. Only `store` changes the module.

    Attributes:
        name: That of the module's class, for messages.
        example: The module's present bank, for its sizes.
        channels: The number of channels in the bank of one start; 1 if it has none.
        has_random_states: Whether the family offers more starts than the module's own state.
        ranks: The processes that search together.
    """

    def __init__(self, module: Any, ranks: Ranks) -> None:
        self._bank = as_learnable(module)
        self.ranks = ranks
        self.name = type(module).__name__
        self.has_random_states = type(self._bank).random_states is not LearnableBank.random_states

        own = self._bank.current_state()
        _check_own_state(module, own)
        self._layout = Layout(_from_first_rank(own, ranks), self._bank.channels)

        with torch.inference_mode(False), torch.no_grad():
            self.example = self._bank()
        if not isinstance(self.example, FilterBank):
            raise TypeError(f"bank() must return a FilterBank, got {type(self.example).__name__}")
        if self._bank.channels not in (None, self.example.channels):
            raise ValueError(
                f"this {self.name} has channels={self._bank.channels}, but returns {self.example!r}"
            )
        self.channels = self.example.channels or 1

    @property
    def device(self) -> torch.device:
        """The device of the module's parameters."""
        return self._layout.tensors[self._layout.value_names[0]].device

    # Making starts.

    def known_starts(self, device: torch.device) -> list[Starts]:
        """Single starts: the module's own state, as rank 0 has it, and then the family's known."""
        known = self._bank.known_states()
        for state in known:
            self._check_names("known_states", state)

        own: State = {}  # The layout fills in whatever a state leaves out.
        return [self.round(self._layout.pack(state, 1, device)) for state in [own, *known]]

    def many_starts(self, known: list[Starts], count: int, generator: torch.Generator) -> Starts:
        """So many starts in one batch: the known ones, and then random ones."""
        missing = max(count - len(known), 0)
        states = self._bank.random_states(missing, generator)
        self._check_batch("random_states", states, missing)

        drawn = self._layout.pack(states, missing, known[0].values.device)
        return concatenate([*known, drawn], drawn.settings)[:count]

    def edge_variants(self, start: Starts) -> list[Starts]:
        """The starts that differ from a single one only in their edge filters, by settings."""
        (state,) = self._layout.unpack_each(start)
        variants = []
        for states in self._bank.edge_variants(state):
            count = next((len(x) for x in states.values() if isinstance(x, Tensor)), 1)
            self._check_batch("edge_variants", states, count)
            variants.append(self._layout.pack(state | states, count, start.values.device))
        return variants

    # Using them.

    def joint_bank(self, starts: Starts) -> FilterBank:
        """One bank that has the channels of every start, one start after the other."""
        return self._bank.bank_at(self._layout.unpack(starts))

    def separate_banks(self, starts: Starts) -> list[FilterBank]:
        """The bank of each start, as the module would return it."""
        return [self._bank.bank_at(state) for state in self._layout.unpack_each(starts)]

    def comparable(self, losses: Tensor) -> Tensor:
        """Average losses ``[starts, channels]`` over channels that must choose the same start."""
        return losses.mean(-1, keepdim=True) if self._layout.channels == 1 else losses

    def is_unconstrained(self, starts: Starts) -> bool:
        """Whether any values give a bank, even without `project`."""
        _, succeeded = self._bank.project(self._layout.unpack(starts))
        return succeeded is None

    def project(self, starts: Starts, fallback: Tensor) -> Tensor:
        """The values, moved onto the family's constraints; ``fallback`` where that fails."""
        states = self._layout.unpack(starts)
        moved, succeeded = self._bank.project(states)
        values = self._layout.pack_values(states | moved, len(starts), starts.values.device)
        if succeeded is None:
            return values

        succeeded = succeeded.to(values.device).reshape(len(starts), -1, 1)
        if self._layout.channels == 1:
            succeeded = succeeded.all(1, keepdim=True)
        return torch.where(succeeded, values, fallback)

    def round(self, starts: Starts) -> Starts:
        """Round the starts' values to the types of the module's parameters, as storing would."""
        return self._layout.round(starts)

    def store(self, start: Starts) -> None:
        """Make a single start the module's state."""
        (state,) = self._layout.unpack_each(start)
        for name, setting in start.settings.items():
            state[name] = torch.tensor(setting, device="cpu")
        self._bank.load_state_dict(state, strict=False)

    # Checking what a user's hooks return.

    def _check_names(self, hook: str, state: State) -> None:
        """Refuse entries that `fit` would ignore, except for parameters that the user froze."""
        if not isinstance(state, dict):
            raise TypeError(
                f"{self.name}.{hook} must give each state as a dict from the names of parameters "
                f"to their values, got {type(state).__name__}"
            )

        names = [*self._layout.tensors, *self._layout.settings]
        unknown = set(state) - set(names) - set(dict(self._bank.named_parameters()))
        if unknown:
            raise ValueError(
                f"{self.name}.{hook} gave {sorted(unknown)}, but the keys of current_state() are "
                f"{names}"
            )

    def _check_batch(self, hook: str, states: State, count: int) -> None:
        self._check_names(hook, states)
        for name, own in self._layout.tensors.items():
            if name in states and states[name].shape != (count, *own.shape):
                raise ValueError(
                    f"{self.name}.{hook} must give {name!r} the shape {[count, *own.shape]}, for "
                    f"{count} states; got {list(states[name].shape)}"
                )


def _check_own_state(module: torch.nn.Module, own: State) -> None:
    """Refuse a state that has nothing to descend on, or that could not be stored at the end."""
    tensors = [x for x in own.values() if isinstance(x, Tensor)]
    if not any(x.is_floating_point() for x in tensors) or any(x.is_complex() for x in tensors):
        raise TypeError(
            f"bank must have real parameters that require a gradient; got {module!r:.80}"
        )

    if isinstance(module, LearnableBank):
        unknown = set(own) - set(module.state_dict())
        if unknown:
            raise ValueError(
                f"{type(module).__name__}.current_state gave {sorted(unknown)}, which its "
                "state_dict lacks"
            )


def _from_first_rank(state: State, ranks: Ranks) -> State:
    """The state of rank 0."""
    shared: State = {}
    for name, value in state.items():
        if isinstance(value, Tensor):
            shared[name] = ranks.from_first(value)
        else:
            shared[name] = ranks.number_from_first(value)
    return shared
