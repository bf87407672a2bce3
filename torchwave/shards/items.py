"""Loading a dataset's items, in such a way that an error can name the item at fault."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.shards.trees import as_plain_tensor, describe, with_signal

# The attributes in which datasets, such as torchvision's, list their files.
_FILE_LISTS = ("samples", "files", "paths", "images")


class Item(NamedTuple):
    """An item of the dataset, taken apart."""

    number: int  # Its index in the dataset.
    signal: Tensor
    key: Any  # Where the item had its signal, or `None` if it was nothing else.
    rest: Any  # The item with `None` in the signal's place.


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

    def __getitem__(self, index: int) -> Item | BadItem:
        try:
            return self._take_apart(index, self.dataset[index])
        except Exception as error:
            return BadItem(self.error_message(index, error))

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

        # What cannot be stored is refused here, where the error is laid to this item.
        rest = with_signal(item, key, None)
        describe(rest, {})
        return Item(index, signal, key, rest)


def require_item(item: Item | BadItem) -> Item:
    """Return a good item, or raise the error of a bad one."""
    if isinstance(item, BadItem):
        raise ValueError(item.message)
    return item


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
