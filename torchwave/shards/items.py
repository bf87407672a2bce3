"""Loading a dataset's items, in such a way that an error can name the item at fault."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.shards.checksums import tensor_checksum
from torchwave.shards.trees import as_plain_tensor, copy_of, describe, with_signal

# The attributes in which datasets, such as torchvision's, list their files.
_FILE_LISTS = ("samples", "files", "paths", "images")


class Item(NamedTuple):
    """An item of the dataset, taken apart."""

    number: int  # Its index in the dataset.
    signal: Tensor
    key: Any  # Where the item had its signal, or `None` if it was nothing else.
    rest: Any  # The item with `None` in the signal's place.

    def kind(self) -> tuple[torch.Size, torch.dtype]:
        """What the signals of a batch must have in common."""
        return self.signal.shape, self.signal.dtype

    def signal_checksum(self) -> str:
        tensors: dict[str, Tensor] = {}
        describe(self.signal, tensors, copy=False)
        return tensor_checksum(tensors.values())


class BadItem(NamedTuple):
    """What stands in for an item that could not be loaded."""

    message: str


class ItemSource(torch.utils.data.Dataset[Item | BadItem]):
    """The user's dataset, giving an `Item` or a `BadItem` for each index.

    It returns its errors rather than raises them, as a ``DataLoader`` would bury the message of a
    worker's error in a traceback.
    """

    def __init__(self, dataset: Any, key: Any) -> None:
        self.dataset = dataset
        self.key = key
        self.is_in_memory = _is_in_memory(dataset)

    def __getitem__(self, index: int) -> Item | BadItem:
        try:
            return self._take_apart(index, self.dataset[index])
        except Exception as error:
            return BadItem(self.error_message(index, error))

    def signal_checksum(self, index: int) -> str | None:
        """Load an item for the checksum of its signal. A bad item has none."""
        item = self[index]
        return item.signal_checksum() if isinstance(item, Item) else None

    def error_message(self, index: int, error: Exception) -> str:
        """Say which item is bad and why, with its file if the dataset lists those."""
        file = _file_of(self.dataset, index)
        name = f"item {index}" if file is None else f"item {index} ({file})"
        return f"{name} is bad: {type(error).__name__}: {error}"

    def _take_apart(self, index: int, item: Any) -> Item:
        key = self.key
        if key is None and isinstance(item, Mapping):
            raise TypeError(f"it is a dict, so key must name its signal: one of {list(item)}")
        if key is None and isinstance(item, (tuple, list)):
            key = 0

        signal = item if key is None else item[key]
        if not isinstance(signal, (Tensor, np.ndarray)):
            raise TypeError(f"its signal must be a tensor or an array, got {type(signal).__name__}")
        signal = as_plain_tensor(signal)

        # A dataset may fill one buffer with item after item, so what it gives is copied.
        if not self.is_in_memory:
            signal = signal.clone()

        # What cannot be stored is refused here, where the error is laid to this item.
        rest = copy_of(with_signal(item, key, None))
        return Item(index, signal, key, rest)


def require_item(item: Item | BadItem) -> Item:
    """Return a good item, or raise the error of a bad one."""
    if isinstance(item, BadItem):
        raise ValueError(item.message)
    return item


def spread(total: int, count: int) -> list[int]:
    """At most ``count`` indices below ``total``, evenly spaced from the first to the last."""
    if total <= count:
        return list(range(total))
    return [step * (total - 1) // max(count - 1, 1) for step in range(count)]


def _is_in_memory(dataset: Any) -> bool:
    """Whether a dataset is known to do nothing for an item but look it up."""
    while type(dataset) is torch.utils.data.Subset:
        dataset = dataset.dataset
    return type(dataset) in (Tensor, np.ndarray, list, tuple, torch.utils.data.TensorDataset)


def _file_of(dataset: Any, index: int) -> str | None:
    """The path of an item's file, if the dataset has a list of paths or of (path, label)."""
    while isinstance(dataset, torch.utils.data.Subset):
        index = dataset.indices[index]
        dataset = dataset.dataset

    file = None
    for attribute in _FILE_LISTS:
        entries = getattr(dataset, attribute, None)
        if not isinstance(entries, (list, tuple)) or index >= len(entries):
            continue

        entry = entries[index]
        if isinstance(entry, tuple):
            entry = entry[0]
        if isinstance(entry, (str, os.PathLike)):
            file = os.fspath(entry)
    return file
