"""The dataset that a folder of shards holds."""

import collections
import json
import operator
import os
from pathlib import Path
from typing import Any, NamedTuple

import torch

from torchwave.runtime.checks import needs_extra
from torchwave.shards.folder import FORMAT, METADATA_KEY, Manifest, shard_name
from torchwave.shards.trees import rebuild, with_signal

_MOST_OPEN_SHARDS = 128


class _Shard(NamedTuple):
    """An open safetensors file, and the entries of its metadata."""

    file: Any
    contents: dict[str, Any]

    def read_item(self, place: int) -> Any:
        """The item at this place in the shard, with its transform in place of its signal."""
        batch, row, key, rest = self.contents["items"][place]

        # The copies are the caller's to change, and keep no file in memory.
        def load_row(name: str) -> Any:
            return self.file.get_slice(name)[row].clone()

        def load_whole(name: str) -> Any:
            return self.file.get_tensor(name).clone()

        result = rebuild(self.contents["batches"][batch], load_row)
        return with_signal(rebuild(rest, load_whole), key, result)


class ShardDataset(torch.utils.data.Dataset[Any]):
    """A dataset of the items that `transform_dataset` wrote, in their order.

    Each item is as it was in the original dataset, with the transform of its signal in the signal's
    place. It is read from its file when it is asked for, in any order and in any worker.

    Args:
        folder: The folder that `transform_dataset` wrote to.

    Raises:
        ValueError: If that run has not finished, or a file is damaged or of a later format.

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
        self._open: collections.OrderedDict[int, _Shard] = collections.OrderedDict()

        missing = self._manifest.missing_shards(self.folder)
        if missing:
            raise ValueError(
                f"{str(folder)!r} lacks {len(missing)} shards, {shard_name(missing[0])} first; run "
                "transform_dataset again to finish it"
            )

    def __len__(self) -> int:
        return self._manifest.items

    def __getitem__(self, index: int) -> Any:
        position = operator.index(index)
        if not -len(self) <= position < len(self):
            raise IndexError(f"there is no item {index} among {len(self)}")

        number, place = divmod(position % len(self), self._manifest.shard_size)
        return self._shard(number).read_item(place)

    def __getstate__(self) -> dict[str, Any]:
        # Open files cannot be pickled, so each worker opens its own.
        return {**vars(self), "_open": collections.OrderedDict()}

    def _shard(self, number: int) -> _Shard:
        """The shard of this number. It stays open until it is the oldest of too many."""
        if number not in self._open:
            shard = _open_shard(self.folder / shard_name(number), self._manifest.indices(number))
            if len(self._open) == _MOST_OPEN_SHARDS:
                self._open.popitem(last=False)
            self._open[number] = shard

        return self._open[number]


def _open_shard(path: Path, indices: range) -> _Shard:
    """Open a shard, provided that it holds the items of these indices."""
    with needs_extra("data"):
        import safetensors

    try:
        file: Any = safetensors.safe_open(path, "pt")
        contents = json.loads(file.metadata()[METADATA_KEY])
        found = (contents["format"], contents["first"], len(contents["items"]))
        if found != (FORMAT, indices[0], len(indices)):
            raise ValueError("it is not this folder's shard of that number")
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError) as error:
        raise ValueError(
            f"cannot read {str(path)!r} ({error}); delete it and resume the run"
        ) from None

    return _Shard(file, contents)
