"""Batches of signals from a tensor, a ``Dataset`` or a ``DataLoader``.

Data is *indexed* if we can pick its samples: a tensor, or a dataset with a length. Anything else is
a *loader*, whose batches are taken as they come.
"""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, Self

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset

from torchwave.fitting.crops import random_crops
from torchwave.functional.arguments import as_signal
from torchwave.numerics.integers import divide_up
from torchwave.runtime import distributed
from torchwave.runtime.devices import at_least_float32

_STREAM_BATCH_SIZE = 32  # For an `IterableDataset`, where the caller names no size.
_BATCHES_OF_A_STREAM = 256  # So many stand for all of a stream that has no length.


class Batches:
    """Data as tensors whose first dim counts samples.

    Every rank draws the same samples from indexed data, and keeps its share of them. A loader's own
    sampler must divide it among the ranks. ``name`` is that of the argument, for messages.

    Attributes:
        example: The first sample of indexed data, as a batch; or a loader's first batch.
    """

    def __init__(
        self, data: Any, batch_size: int | None, generator: torch.Generator, name: str = "data"
    ) -> None:
        if isinstance(data, IterableDataset):
            data = DataLoader(data, batch_size or _STREAM_BATCH_SIZE)
        self.is_indexed = isinstance(data, (Tensor, Dataset))
        if not self.is_indexed:
            check_loader(data, name)
        self._data = data
        self._name = name
        self._generator = generator
        self._crop: Callable[[Tensor], Tensor] | None = None
        self._convert: Callable[[Tensor], Tensor] = lambda x: x

        if self.is_indexed and len(data) == 0:
            raise ValueError(f"{name} is empty")
        self.example = self._sample(0) if self.is_indexed else next(self._load())
        if self.example.numel() == 0:
            raise ValueError(f"{name} is empty")

    def with_crops(self, dims: Sequence[int], sizes: Sequence[int]) -> Self:
        """The same data, whose example and endless batches are random crops along negative dims."""
        # The ranks crop different samples, and must not draw unevenly from their common generator.
        rank, _ = distributed.rank_and_world_size()
        seed = int(torch.randint(2**62, (), generator=self._generator, device="cpu"))
        offsets = torch.Generator().manual_seed(seed + rank)

        cropped = copy.copy(self)
        cropped._crop = lambda x: random_crops(x, dims, sizes, offsets)
        cropped.example = cropped._crop(self.example)
        return cropped

    def converted(self, convert: Callable[[Tensor], Tensor]) -> Self:
        """The same data, with a function applied to each batch as it is given out."""
        result = copy.copy(self)
        result._convert = lambda x: convert(self._convert(x))
        result.example = convert(self.example)
        return result

    def endless(self, size: int) -> Iterator[Tensor]:
        """Pass over the data again and again.

        Indexed data comes in random batches near ``size``. Crops come at least ``size`` at a time,
        with several from each sample if there are too few.
        """
        while True:
            batches = self._shuffle(size) if self.is_indexed else self._load_crops(size)
            yield from map(self._convert, batches)

    def one_pass(self, size: int) -> Iterator[Tensor]:
        """Pass over the data once, without crops; if it is indexed, up to ``size`` at a time."""
        if self.is_indexed:
            return map(self._convert, self._in_order(size))

        batches = self._load()
        source = self._data.dataset if isinstance(self._data, DataLoader) else self._data
        if not isinstance(source, Sized):
            batches = itertools.islice(batches, _BATCHES_OF_A_STREAM)
        return map(self._convert, batches)

    # Indexed data.

    def _shuffle(self, size: int) -> Iterator[Tensor]:
        """One pass in random order. The batches share any remainder, so that none is small."""
        count = len(self._data)
        copies = 1 if self._crop is None else divide_up(size, count)
        order = torch.randperm(count * copies, generator=self._generator, device="cpu") % count

        for indices in order.tensor_split(max(len(order) // size, 1)):
            pieces = self._take_share(indices.tolist(), self._crop)
            if len({piece.shape[1:] for piece in pieces}) > 1:
                raise ValueError(
                    f"the samples of {self._name} differ in shape, as in "
                    f"{sorted({tuple(piece.shape[1:]) for piece in pieces})[:2]}; pass a crop that "
                    "is no larger than any of them"
                )
            yield torch.cat(pieces)

    def _in_order(self, size: int) -> Iterator[Tensor]:
        """One pass, in which a batch ends wherever the shape of the samples changes."""
        indices = range(len(self._data))
        for first in indices[::size]:
            pieces = self._take_share(indices[first : first + size], crop=None)
            for _, alike in itertools.groupby(pieces, key=lambda piece: piece.shape):
                yield torch.cat(list(alike))

    def _take_share(
        self, indices: Sequence[int], crop: Callable[[Tensor], Tensor] | None
    ) -> list[Tensor]:
        """This rank's part of a batch, in pieces. It has no samples if too few go round."""
        rank, world_size = distributed.rank_and_world_size()
        own = list(indices[rank::world_size])
        if not own:
            return [self._sample(0)[:0]]

        if crop is not None:
            return [self._sample(index, crop) for index in own]
        if isinstance(self._data, Tensor):
            return [signals_of(self._data[own], self._name)]
        return [self._sample(index) for index in own]

    def _sample(self, index: int, crop: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """One sample or a crop of it, as a batch."""
        if isinstance(self._data, Tensor):  # A long recording is cropped before it is converted.
            x = self._data[index][None]
        else:
            x = signals_of(self._data[index], self._name)[None]
        return signals_of(x if crop is None else crop(x), self._name)

    # A loader.

    def _load(self) -> Iterator[Tensor]:
        """One pass over a loader. An empty one raises, lest `endless` loop for ever."""
        is_empty = True
        for batch in self._data:
            is_empty = False
            yield signals_of(batch, self._name)
        if is_empty:
            raise ValueError(f"{self._name} is empty")

    def _load_crops(self, size: int) -> Iterator[Tensor]:
        """One pass over a loader, with each batch cropped if the data is."""
        for x in self._load():
            if self._crop is None or len(x) == 0:
                yield x
            else:
                yield torch.cat([self._crop(x) for _ in range(divide_up(size, len(x)))])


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
    if isinstance(item, Mapping):
        raise TypeError(
            f"each item of {name} must be a tensor, or a tuple that begins with one; got a dict "
            f"with the keys {list(item)!r:.80}"
        )
    if hasattr(item, "__array__"):
        item = torch.as_tensor(item)
    return at_least_float32(as_signal(name, item).detach())
