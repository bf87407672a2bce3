"""The dataset that a folder of shards holds."""

import collections
import operator
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchwave.shards.folder import Manifest, shard_name
from torchwave.shards.shard_file import BadShardError, Shard

_MOST_OPEN_SHARDS = 128


class ShardDataset(torch.utils.data.Dataset[Any]):
    """A dataset of the items that `transform_dataset` wrote, in their order.

    Each item is as it was in the original dataset, with the transform of its signal in the signal's
    place. It is read from its file when it is asked for, in any order and in any worker, and is
    checked against its checksum each time.

    Args:
        folder: The folder that `transform_dataset` wrote to.

    Raises:
        ValueError: If that run has not finished, or a file is damaged or of a later format. A
            damaged shard is found when it is read, and `transform_dataset` then writes it again.

    Examples:
        >>> data = [(torch.ones(8) * i, f"item {i}") for i in range(5)]
        >>> tw.transform_dataset(data, tw.nn.DWT("haar", 2), folder / "read", progress=False)
        >>> c, label = tw.ShardDataset(folder / "read")[3]
        >>> c.approx.round(), label
        (tensor([6., 6.]), 'item 3')
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._manifest = Manifest.read(self.folder)
        self._open: collections.OrderedDict[int, Shard] = collections.OrderedDict()

        present = self._manifest.present_shards(self.folder)
        shards = self._manifest.shards()
        if len(present) < len(shards):
            first_missing = next(number for number in shards if number not in present)
            raise ValueError(
                f"{str(folder)!r} lacks {len(shards) - len(present)} shards, "
                f"{shard_name(first_missing)} first; run transform_dataset again to finish it"
            )

    def __len__(self) -> int:
        return self._manifest.items

    def __getitem__(self, index: int) -> Any:
        position = operator.index(index)
        if not -len(self) <= position < len(self):
            raise IndexError(f"there is no item {index} among {len(self)}")

        number, place = divmod(position % len(self), self._manifest.shard_size)
        is_in_worker = torch.utils.data.get_worker_info() is not None
        try:
            return self._shard(number).read_item(place, _copy_together if is_in_worker else _copy)
        except BadShardError:
            self._open.pop(number, None)  # The next call may find the file written again.
            raise

    def __getstate__(self) -> dict[str, Any]:
        # Open files cannot be pickled, so each worker opens its own.
        return {**vars(self), "_open": collections.OrderedDict()}

    def _shard(self, number: int) -> Shard:
        """The shard of this number. It stays open until it is the oldest of too many."""
        if number not in self._open:
            shard = Shard(self.folder, self._manifest, number)
            if len(self._open) == _MOST_OPEN_SHARDS:
                self._open.popitem(last=False)
            self._open[number] = shard

        return self._open[number]


def _copy(tensors: list[Tensor]) -> list[Tensor]:
    """Copies that are the caller's to change, and keep no file in memory."""
    return [x.clone() for x in tensors]


def _copy_together(tensors: list[Tensor]) -> list[Tensor]:
    """As `_copy`, with one storage for all tensors of a type.

    A worker needs an open file for each storage that it sends. With one for each band, a batch that
    is not stacked would soon reach the limit of open files, at which a ``DataLoader`` hangs.
    """
    places_by_type: dict[torch.dtype, list[int]] = {}
    for place, x in enumerate(tensors):
        places_by_type.setdefault(x.dtype, []).append(place)

    copies = list(tensors)
    for dtype, places in places_by_type.items():
        # Each starts at an even element, as pairs of reals must to be viewed as complex numbers.
        sizes = [tensors[place].numel() + tensors[place].numel() % 2 for place in places]
        storage = torch.empty(sum(sizes), dtype=dtype, device="cpu")

        start = 0
        for place, size in zip(places, sizes, strict=True):
            x = tensors[place]
            copies[place] = storage.as_strided(x.shape, x.stride(), start).copy_(x)
            start += size
    return copies
