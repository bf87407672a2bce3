"""Loading a dataset's items, so that a bad one can be named."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.shards.trees import describe, with_signal


class Item(NamedTuple):
    """A signal, its key in the dataset's item, and all the rest of that."""

    number: int
    signal: Tensor
    key: Any
    rest: Any


class Items(torch.utils.data.Dataset[Item | str]):
    """A dataset's items; in place of a bad one, what is wrong with it."""

    def __init__(self, dataset: Any, key: Any) -> None:
        self.dataset, self.key = dataset, key

    def __getitem__(self, index: int) -> Item | str:
        try:
            return self._taken(index, self.dataset[index])
        except Exception as error:
            return self.complaint(index, error)

    def complaint(self, index: int, error: Exception) -> str:
        """It names the item's file too, where the dataset lists those as torchvision's do."""
        dataset, place = self.dataset, index
        while isinstance(dataset, torch.utils.data.Subset):
            place, dataset = dataset.indices[place], dataset.dataset
        name = f"item {index}"
        for attribute in ("samples", "files", "paths", "images"):
            listed = getattr(dataset, attribute, None)
            if isinstance(listed, (list, tuple)) and place < len(listed):
                entry = listed[place][0] if isinstance(listed[place], tuple) else listed[place]
                if isinstance(entry, (str, os.PathLike)):
                    name = f"item {index} ({os.fspath(entry)})"
        return f"{name} is bad: {type(error).__name__}: {error}"

    def _taken(self, index: int, item: Any) -> Item:
        key = self.key
        if key is None and isinstance(item, Mapping):
            raise TypeError(f"it is a dict, so key must name its signal: one of {list(item)}")
        key = 0 if key is None and isinstance(item, (tuple, list)) else key
        signal = item if key is None else item[key]
        if isinstance(signal, np.ndarray):
            signal = torch.tensor(signal.copy())
        if not isinstance(signal, Tensor):
            raise TypeError(f"its signal must be a tensor or an array, got {type(signal).__name__}")
        rest = with_signal(item, key, None)
        describe(rest, {})  # It refuses what cannot be stored.
        return Item(index, signal.detach().as_subclass(Tensor), key, rest)


def checked(item: Item | str) -> Item:
    """``item``, unless it is a complaint."""
    if isinstance(item, str):
        raise ValueError(item)
    return item
