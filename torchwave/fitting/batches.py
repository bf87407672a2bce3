"""Batches of signals from a tensor, a ``Dataset`` or a ``DataLoader``.

Data is *indexed* if we can pick its samples: a tensor, or a dataset with a length. Anything else is
a *loader*, whose batches are taken as they come.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset, default_collate

from torchwave.functional.arguments import as_signal
from torchwave.runtime import distributed
from torchwave.runtime.devices import at_least_float32

_STREAM_BATCH_SIZE = 32  # For an `IterableDataset`, where the caller names no size.
_BATCHES_OF_A_STREAM = 256  # So many stand for all of a stream that has no length.


class Batches:
    """Data as tensors whose first dim counts samples.

    Every rank draws the same samples from indexed data, and keeps its share of them. A loader's own
    sampler must divide it among the ranks.

    Attributes:
        example: The first sample of indexed data, as a batch; or a loader's first batch.
    """

    def __init__(self, data: Any, batch_size: int | None, generator: torch.Generator) -> None:
        if isinstance(data, IterableDataset):
            data = DataLoader(data, batch_size or _STREAM_BATCH_SIZE)
        self.is_indexed = isinstance(data, (Tensor, Dataset))
        if not self.is_indexed:
            check_loader(data)
        self._data = data
        self._generator = generator

        if self.is_indexed and len(data) == 0:
            raise ValueError("data is empty")
        self.example = self._take([0]) if self.is_indexed else next(self._load())
        if self.example.numel() == 0:
            raise ValueError("data is empty")

    def endless(self, size: int) -> Iterator[Tensor]:
        """Pass over the data again and again; if it is indexed, in random batches near ``size``."""
        while True:
            yield from self._shuffle(size) if self.is_indexed else self._load()

    def one_pass(self, size: int) -> Iterator[Tensor]:
        """Pass over the data once; if it is indexed, in order and ``size`` samples at a time."""
        if self.is_indexed:
            indices = range(len(self._data))
            return (self._take_share(indices[first : first + size]) for first in indices[::size])

        source = self._data.dataset if isinstance(self._data, DataLoader) else self._data
        if isinstance(source, Sized):
            return self._load()
        return itertools.islice(self._load(), _BATCHES_OF_A_STREAM)

    def _shuffle(self, size: int) -> Iterator[Tensor]:
        """One pass in random order. The batches share any remainder, so that none is small."""
        order = torch.randperm(len(self._data), generator=self._generator, device="cpu")
        for indices in order.tensor_split(max(len(order) // size, 1)):
            yield self._take_share(indices.tolist())

    def _take_share(self, indices: Sequence[int]) -> Tensor:
        """This rank's part of a batch, which has no samples if there are too few to go round."""
        rank, world_size = distributed.rank_and_world_size()
        if len(indices) <= rank:
            return self._take([0])[:0]
        return self._take(indices[rank::world_size])

    def _take(self, indices: Sequence[int]) -> Tensor:
        if isinstance(self._data, Tensor):
            return signals_of(self._data[list(indices)])
        return signals_of(default_collate([signals_of(self._data[i]) for i in indices]))

    def _load(self) -> Iterator[Tensor]:
        """One pass over a loader. An empty one raises, lest `endless` loop for ever."""
        is_empty = True
        for batch in self._data:
            is_empty = False
            yield signals_of(batch)
        if is_empty:
            raise ValueError("data is empty")


def check_loader(data: Any, name: str = "data") -> None:
    """Refuse an argument that is no tensor or dataset, unless it gives batches again and again."""
    # An iterator could be read only once. An array would give its samples as if they were batches.
    is_rereadable = isinstance(data, Iterable) and not isinstance(data, Iterator)
    if not is_rereadable or isinstance(data, str) or hasattr(data, "__array__"):
        raise TypeError(
            f"{name} must be a tensor, a Dataset, a DataLoader or a list of batches, got "
            f"{type(data).__name__}"
        )


def signals_of(item: Any, name: str = "data") -> Tensor:
    """The signals of a sample or a batch, which come first if there are labels too."""
    if isinstance(item, (tuple, list)) and item:
        item = item[0]
    if hasattr(item, "__array__"):
        item = torch.as_tensor(item)
    return at_least_float32(as_signal(name, item).detach())
