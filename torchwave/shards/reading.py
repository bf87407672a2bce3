"""The dataset that a folder of shards holds."""

import collections
import json
import operator
import os
from pathlib import Path
from typing import Any

import torch

from torchwave.runtime.checks import needs_extra
from torchwave.shards.folder import FORMAT, Manifest, shard_name
from torchwave.shards.trees import rebuild, with_signal

_MOST_OPEN = 128


class ShardDataset(torch.utils.data.Dataset[Any]):
    """The items that `transform_dataset` wrote, in their order. Each is read when it is asked for.

    A folder whose run has not finished is refused.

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
        self._open: collections.OrderedDict[int, Any] = collections.OrderedDict()
        if missing := self._manifest.missing(self.folder):
            raise ValueError(
                f"{str(folder)!r} lacks {len(missing)} shards, {shard_name(missing[0])} first; run "
                "transform_dataset again to finish it"
            )

    def __len__(self) -> int:
        return self._manifest.items

    def __getitem__(self, index: int) -> Any:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no item {index} among {len(self)}")
        shard, place = divmod(operator.index(index) % len(self), self._manifest.shard_size)
        file, contents = self._opened(shard)
        batch, row, key, rest = contents["items"][place]
        # The copies are the caller's to change, and keep no file in memory.
        signal = rebuild(contents["batches"][batch], lambda name: file.get_slice(name)[row].clone())
        return with_signal(rebuild(rest, lambda name: file.get_tensor(name).clone()), key, signal)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_open": collections.OrderedDict()}

    def _opened(self, shard: int) -> tuple[Any, dict[str, Any]]:
        with needs_extra("data"):
            import safetensors
        if shard not in self._open:
            path, indices = self.folder / shard_name(shard), self._manifest.indices(shard)
            try:
                file: Any = safetensors.safe_open(path, "pt")
                contents = json.loads(file.metadata()["torchwave"])
                found = contents["format"], contents["first"], len(contents["items"])
                if found != (FORMAT, indices[0], len(indices)):
                    raise ValueError("it is not this folder's shard of that number")
            except (safetensors.SafetensorError, ValueError, TypeError, KeyError) as error:
                raise ValueError(
                    f"cannot read {str(path)!r} ({error}); delete it and resume the run"
                ) from None
            if len(self._open) == _MOST_OPEN:
                self._open.popitem(last=False)
            self._open[shard] = file, contents
        return self._open[shard]  # type: ignore[no-any-return]
