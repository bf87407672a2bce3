"""A batch of states, in the form in which the search works on it.

A bank gives its state as a dict of tensors of any shapes and types (see `LearnableBank`). The
search wants one tensor to descend on, and wants to pick the best start for each channel. `Starts`
is that form, and a `Layout` converts between the two.
"""

import dataclasses
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.nn.banks.base import State
from torchwave.runtime.devices import widest_float


@dataclasses.dataclass(frozen=True)
class Starts:
    """Some states of one family. Every tensor begins with the dims ``[starts, channels]``.

    The second dim has size 1 unless each channel has parameters of its own.
    """

    values: Tensor  # [starts, channels, count]: all floating-point entries, end to end.
    choices: dict[str, Tensor]  # The integer entries, each [starts, channels, count].
    settings: dict[str, int]  # The entries that all starts share.

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: slice | tuple[Tensor, Tensor]) -> "Starts":
        """Index the leading dims of every tensor alike."""
        choices = {name: choice[index] for name, choice in self.choices.items()}
        return Starts(self.values[index], choices, self.settings)

    def with_values(self, values: Tensor) -> "Starts":
        return Starts(values, self.choices, self.settings)

    def with_settings(self, settings: dict[str, int]) -> "Starts":
        return Starts(self.values, self.choices, settings)

    def split(self, size: int) -> list["Starts"]:
        """Divide the starts into parts of at most ``size``."""
        return [self[first : first + size] for first in range(0, len(self), size)]

    def best(self, losses: Tensor, count: int) -> "Starts":
        """Keep the ``count`` starts of least loss ``[starts, channels or 1]``, in each channel."""
        order = losses.argsort(dim=0, stable=True)[:count]
        channels = torch.arange(self.values.shape[1], device=order.device)
        return self[order, channels]


def concatenate(parts: Sequence[Starts], settings: dict[str, int]) -> Starts:
    """Join some starts, and give them all these settings."""
    values = torch.cat([part.values for part in parts])
    choices = {name: torch.cat([part.choices[name] for part in parts]) for name in parts[0].choices}
    return Starts(values, choices, settings)


class Layout:
    """Where each entry of a family's states lies in `Starts`.

    Args:
        own: The bank's own state, which shows the names, shapes and types of the entries.
        channels: The bank's channels, if it has any.
    """

    def __init__(self, own: State, channels: int | None) -> None:
        self.tensors = {name: x for name, x in own.items() if isinstance(x, Tensor)}
        self.settings = {name: x for name, x in own.items() if name not in self.tensors}
        self.value_names = [name for name, x in self.tensors.items() if x.is_floating_point()]
        self.choice_names = [name for name in self.tensors if name not in self.value_names]

        # One tensor that the channels share is enough to tie them to the same start.
        are_apart = all(x.shape[:1] == (channels,) for x in self.tensors.values())
        self.channels = channels if channels and are_apart else 1

    def pack(self, states: State, count: int, device: torch.device) -> Starts:
        """Turn a batch into starts. Tensors broadcast, and the bank's own fill any gaps."""
        choices = {
            name: self._as_rows(states, name, count, device, self.tensors[name].dtype).clone()
            for name in self.choice_names
        }
        settings = {name: states.get(name, own) for name, own in self.settings.items()}
        return Starts(self.pack_values(states, count, device), choices, settings)

    def pack_values(self, states: State, count: int, device: torch.device) -> Tensor:
        """Only the ``values`` of `pack`, which are all that a step of the search changes."""
        dtype = widest_float(device)
        rows = [self._as_rows(states, name, count, device, dtype) for name in self.value_names]
        return torch.cat(rows, -1)

    def unpack(self, starts: Starts) -> State:
        """Turn starts into a batch, differentiably in their values."""
        pieces: Sequence[Tensor] = [starts.values]
        if len(self.value_names) > 1:
            pieces = starts.values.split([self._size(name) for name in self.value_names], -1)

        rows = dict(zip(self.value_names, pieces, strict=True)) | starts.choices
        batch = {
            name: x.reshape(len(starts), *self.tensors[name].shape) for name, x in rows.items()
        }
        return {**batch, **starts.settings}

    def unpack_each(self, starts: Starts) -> list[State]:
        """Turn starts into single states, differentiably in their values."""
        batch = self.unpack(starts)
        columns = [batch[name].unbind() for name in self.tensors]
        singles = [dict(zip(self.tensors, row, strict=True)) for row in zip(*columns, strict=True)]
        return [{**single, **starts.settings} for single in singles]

    def round(self, starts: Starts) -> Starts:
        """Round the values as the bank will when it stores them in its own types."""
        batch = self.unpack(starts)
        for name in self.value_names:
            batch[name] = batch[name].to(self.tensors[name].dtype)
        return self.pack(batch, len(starts), starts.values.device)

    def _as_rows(
        self, states: State, name: str, count: int, device: torch.device, dtype: torch.dtype
    ) -> Tensor:
        """One entry of a batch, or else the bank's own, as ``[count, channels, elements]``."""
        own = self.tensors[name]
        batch: Tensor = states.get(name, own).to(device, dtype).expand(count, *own.shape)
        return batch.reshape(count, self.channels, self._size(name))

    def _size(self, name: str) -> int:
        """The number of elements that one channel has of an entry."""
        return math.prod(self.tensors[name].shape) // self.channels
