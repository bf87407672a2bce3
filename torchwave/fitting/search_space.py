"""The family in which `fit` searches: every call of a bank's hooks, in terms of `Starts`."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.level_sources import DimSource
from torchwave.fitting.any_module import as_learnable
from torchwave.fitting.starts import Layout, Starts, concatenate
from torchwave.nn.banks.base import LearnableBank, State
from torchwave.nn.banks.lifting import LiftingBank
from torchwave.runtime.distributed import Ranks

# Adam moves every tap of a lifting bank by about the learning rate, and their effects add up. With
# more taps than this, the rate falls in proportion. At the full rate, wide steps diverge.
_LIFTING_TAPS_AT_FULL_RATE = 14

_NUDGE = 0.01  # Far above rounding, and yet no more than one step of a search.


class SearchSpace:
    """The states that a module can take. Only `store` changes the module.

    Attributes:
        family: The module, with the hooks of a `LearnableBank`.
        name: That of the module's class, for messages.
        example: The module's present bank, for its sizes.
        bank_channels: The number of channels in the bank of one start, if it has any.
        has_random_states: Whether the family offers more starts than the module's own state.
        ranks: The processes that search together.
    """

    def __init__(self, module: Any, ranks: Ranks) -> None:
        self.family = as_learnable(module)
        self.ranks = ranks
        self.name = type(module).__name__
        self.has_random_states = type(self.family).random_states is not LearnableBank.random_states

        own = self.family.current_state()
        _check_own_state(module, own)
        self._layout = Layout(_from_first_rank(own, ranks), self.family.channels)

        with torch.inference_mode(False), torch.no_grad():
            self.example = self.family()
        if not isinstance(self.example, FilterBank):
            raise TypeError(f"bank() must return a FilterBank, got {type(self.example).__name__}")
        if self.family.channels not in (None, self.example.channels):
            raise ValueError(
                f"this {self.name} has channels={self.family.channels}, but returns "
                f"{self.example!r}"
            )
        self.bank_channels = self.example.channels

    @property
    def channels(self) -> int:
        """The number of channels that each start brings to the joint bank."""
        return self.bank_channels or 1

    @property
    def device(self) -> torch.device:
        """The device of the module's parameters."""
        return self._layout.tensors[self._layout.value_names[0]].device

    # Making starts.

    def start_at(self, state: State, device: torch.device) -> Starts:
        """The single start of a state. The module's own values fill in whatever that leaves out."""
        return self._layout.pack(state, 1, device)

    def own_start(self, device: torch.device) -> Starts:
        """The module's own state, as rank 0 has it."""
        return self.start_at({}, device)

    def nudge(self, start: Starts) -> Starts:
        """Move a start a little, in a direction that is random but the same at every call."""
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(start.values.shape, generator=generator, device="cpu")
        moved = start.with_values(start.values + _NUDGE * noise.to(start.values))
        return start.with_values(self.project(moved, fallback=start.values))

    def known_starts(self, device: torch.device) -> list[Starts]:
        """Single starts: the module's own state, and then those that the family knows."""
        known = self.family.known_states()
        for state in known:
            self._check_names("known_states", state)

        others = [self.round(self.start_at(state, device)) for state in known]
        return [self.own_start(device), *others]

    def many_starts(self, known: list[Starts], count: int, generator: torch.Generator) -> Starts:
        """So many starts in one batch: the known ones, and then random ones."""
        missing = max(count - len(known), 0)
        states = self.family.random_states(missing, generator)
        self._check_batch("random_states", states, missing)

        drawn = self._layout.pack(states, missing, known[0].values.device)
        return concatenate([*known, drawn], drawn.settings)[:count]

    def edge_variants(self, start: Starts) -> list[Starts]:
        """The starts that differ from a single one only in their edge filters, by settings."""
        state = self.state_of(start)
        variants = []
        for states in self.family.edge_variants(state):
            count = next((len(x) for x in states.values() if isinstance(x, Tensor)), 1)
            self._check_batch("edge_variants", states, count)
            variants.append(self._layout.pack(state | states, count, start.values.device))
        return variants

    # Using them.

    def state_of(self, start: Starts) -> State:
        """The state of a single start, differentiably in its values."""
        (state,) = self._layout.unpack_each(start)
        return state

    def source_at(self, starts: Starts) -> DimSource:
        """The wavelet with which a transform tries all the starts at once."""
        return self.joint_bank(starts)

    def joint_bank(self, starts: Starts) -> FilterBank:
        """One bank that has the channels of every start, one start after the other."""
        return self.family.bank_at(self._layout.unpack(starts))

    def separate_banks(self, starts: Starts) -> list[FilterBank]:
        """The bank of each start, as the module would return it."""
        return [self.family.bank_at(state) for state in self._layout.unpack_each(starts)]

    def comparable(self, losses: Tensor) -> Tensor:
        """Average losses ``[starts, channels]`` over channels that must choose the same start."""
        return losses.mean(-1, keepdim=True) if self._layout.channels == 1 else losses

    def step_sizes(self, starts: Starts) -> Tensor:
        """The factor ``[1, channels, count]`` by which each value's learning rate is multiplied."""
        size = 1.0
        if isinstance(self.family, LiftingBank):
            size /= max(self.family.taps.shape[-1] / _LIFTING_TAPS_AT_FULL_RATE, 1.0)
        return torch.full_like(starts.values[:1], size)

    def is_unconstrained(self, starts: Starts) -> bool:
        """Whether any values give a bank, even without `project`."""
        _, succeeded = self.family.project(self._layout.unpack(starts))
        return succeeded is None

    def project(self, starts: Starts, fallback: Tensor) -> Tensor:
        """The values, moved onto the family's constraints; ``fallback`` where that fails."""
        states = self._layout.unpack(starts)
        moved, succeeded = self.family.project(states)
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
        state = self.state_of(start)
        for name, setting in start.settings.items():
            state[name] = torch.tensor(setting, device="cpu")
        self.family.load_state_dict(state, strict=False)

    # Checking what a user's hooks return.

    def _check_names(self, hook: str, state: State) -> None:
        """Refuse entries that `fit` would ignore, except for parameters that the user froze."""
        if not isinstance(state, dict):
            raise TypeError(
                f"{self.name}.{hook} must give each state as a dict from the names of parameters "
                f"to their values, got {type(state).__name__}"
            )

        names = [*self._layout.tensors, *self._layout.settings]
        unknown = set(state) - set(names) - set(dict(self.family.named_parameters()))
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
