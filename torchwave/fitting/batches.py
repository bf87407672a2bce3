"""Batches of signals from a tensor, a ``Dataset`` or a ``DataLoader``."""

import itertools
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset, default_collate

from torchwave.functional.arguments import as_signal
from torchwave.runtime import distributed
from torchwave.runtime.devices import at_least_float32

_ENDLESS = 256  # The batches that stand for a stream of unknown length.


class Batches:
    """Data as tensors whose first dim counts samples.

    Every rank draws the same samples from a tensor or a dataset, and keeps its share of them. A
    loader is taken as it comes, so that its own sampler must divide it among ranks.
    """

    def __init__(self, data: Any, batch_size: int | None, generator: torch.Generator) -> None:
        if isinstance(data, IterableDataset):
            data = DataLoader(data, batch_size or 32)
        self.indexed = isinstance(data, (Tensor, Dataset))
        if not self.indexed and (
            not isinstance(data, Iterable)
            or isinstance(data, (str, Iterator))
            or hasattr(data, "__array__")
        ):
            raise TypeError(
                "data must be a tensor, a Dataset, a DataLoader or a list of batches, got "
                f"{type(data).__name__}"
            )
        self.data, self.generator = data, generator
        self.example = self._take([0]) if self.indexed and len(data) else next(self._loaded())
        if self.example.numel() == 0:
            raise ValueError("data is empty")

    def draw(self, size: int) -> Iterator[Tensor]:
        """Endless batches, of ``size`` samples where that is ours to choose."""
        while True:
            if not self.indexed:
                yield from self._loaded()
                continue
            order = torch.randperm(len(self.data), generator=self.generator, device="cpu")
            for chosen in order.tensor_split(max(len(order) // size, 1)):
                yield self._share(chosen.tolist())

    def whole(self, size: int) -> Iterator[Tensor]:
        """One pass over the data."""
        if self.indexed:
            everything = range(len(self.data))
            return (self._share(everything[i : i + size]) for i in everything[::size])
        source = self.data.dataset if isinstance(self.data, DataLoader) else self.data
        return itertools.islice(self._loaded(), None if isinstance(source, Sized) else _ENDLESS)

    def _share(self, indices: Sequence[int]) -> Tensor:
        rank, count = distributed.rank_and_world_size()
        return self._take(indices[rank::count]) if len(indices) > rank else self._take([0])[:0]

    def _take(self, indices: Sequence[int]) -> Tensor:
        if isinstance(self.data, Tensor):
            return _signals(self.data[list(indices)])
        return _signals(default_collate([_signals(self.data[i]) for i in indices]))

    def _loaded(self) -> Iterator[Tensor]:
        batch = None
        for batch in () if self.indexed else self.data:
            yield _signals(batch)
        if batch is None:
            raise ValueError("data is empty")


def _signals(item: Any) -> Tensor:
    """The signals of a sample or batch, which come first if there are labels too."""
    first = item[0] if isinstance(item, (tuple, list)) and item else item
    x = as_signal("data", torch.as_tensor(first) if hasattr(first, "__array__") else first).detach()
    return at_least_float32(x)
