"""Running a transform over a dataset, one shard at a time."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.runtime import distributed
from torchwave.runtime.checks import as_integer, needs_extra
from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.comparison import machine_name
from torchwave.shards.folder import FORMAT, MANIFEST_NAME, Manifest, shard_name
from torchwave.shards.items import Item, ItemSource, require_item
from torchwave.shards.loading import load_batches
from torchwave.shards.probe import take_probe
from torchwave.shards.resuming import Resumption
from torchwave.shards.shard_file import BadShardError, Shard, ShardWriter
from torchwave.shards.trees import take_apart
from torchwave.shards.witnesses import take_witnesses

# By default a shard has this many bytes, within the two limits after it.
_SHARD_BYTES = 2**26
_MOST_ITEMS_PER_SHARD = 4096
_FEWEST_SHARDS = 16


def transform_dataset(
    dataset: Any,
    transform: Callable[[Tensor], Any],
    folder: str | os.PathLike[str],
    *,
    key: int | str | None = None,
    batch_size: int = 64,
    shard_size: int | None = None,
    device: torch.device | str = "cpu",
    num_workers: int = 0,
    progress: bool = True,
) -> None:
    """Write the transform of every item to a folder of safetensors files, for `ShardDataset`.

    Each file is a *shard* of consecutive items, and memory holds one shard at a time. After a
    crash, the same call goes on with the shards that are missing or damaged, once it has checked on
    some stored items that it is the same call. Under ``torchrun`` each rank takes its share.

    Args:
        dataset: Anything that has a length and is indexed. An item is a signal, or a tuple, list or
            dict with one. The rest, such as labels, is stored as it is. Signals may differ in size.
        transform: A function or module from a batch of signals to `Coefficients`, `Packets`, or
            tensors in any container, with the batch first. Of a module, a copy in evaluation mode
            is used.
        folder: Where to write. It is made if need be.
        key: The signal's place in an item; by default the first of a tuple or list.
        batch_size: The most signals in one call of ``transform``.
        shard_size: The items in a file; by default 64 MB of them, and less in a small dataset.
        device: Where the transform runs. Under ``torchrun``, ``"cuda"`` is the rank's own GPU.
        num_workers: The number of processes that load items, as in a ``DataLoader``.
        progress: Whether to show a progress bar.

    Raises:
        TypeError: If ``dataset`` cannot be indexed, or ``transform`` cannot be called.
        ValueError: If an item cannot be loaded, transformed or stored; the message names it. Also
            if ``folder`` holds a run with another transform, or with other items or labels.
        RuntimeError: If another rank of the process group has died, or failed with no `ValueError`.

    Examples:
        >>> data = torch.utils.data.TensorDataset(torch.randn(100, 3, 32, 32), torch.arange(100))
        >>> layer = tw.nn.DWT("db2", level=2, dim=(-2, -1))
        >>> tw.transform_dataset(data, layer, folder / "written", progress=False)
        >>> len(tw.ShardDataset(folder / "written"))
        100
    """
    # A missing extra is reported now, and not after the first shard's work.
    with needs_extra("data"):
        import safetensors.torch  # noqa: F401

    if not hasattr(dataset, "__len__") or isinstance(dataset, torch.utils.data.IterableDataset):
        raise TypeError("dataset must have a length and be indexed, so that a run can be resumed")
    batch_size = as_integer("batch_size", batch_size, 1)
    if shard_size is not None:
        shard_size = as_integer("shard_size", shard_size, 1)

    device = torch.device(device)
    if device.index is None:
        device = distributed.own_device(device.type)
    source = ItemSource(dataset, key)

    with distributed.Ranks(device).working_apart() as check_other_ranks:
        run = _Run(source, BatchTransform(transform, device), Path(folder), check_other_ranks)
        if (run.folder / MANIFEST_NAME).exists():
            manifest = run.resume()
        else:
            manifest = run.start(batch_size, shard_size)
        run.write_own_shards(manifest, batch_size, num_workers, progress=progress)


class _Run(NamedTuple):
    """One call of `transform_dataset`."""

    source: ItemSource
    transform: BatchTransform
    folder: Path
    check_other_ranks: Callable[[], None]  # It raises an error if one of them has failed.

    def resume(self) -> Manifest:
        """Read the folder's manifest, provided that this run continues the one that wrote it."""
        manifest = Manifest.read(self.folder)
        resumption = Resumption(self.source, self.transform, self.folder, manifest)
        resumption.check_transform()
        resumption.check_items(self.check_other_ranks)
        return manifest

    def start(self, batch_size: int, shard_size: int | None) -> Manifest:
        """Make the folder and its manifest, or else take that of a rank which was quicker."""
        # Another rank may have written the manifest and a shard since the caller looked.
        if any(self.folder.glob("*.safetensors")) and not (self.folder / MANIFEST_NAME).exists():
            raise ValueError(f"{str(self.folder)!r} holds safetensors files but no {MANIFEST_NAME}")

        own = self._new_manifest(batch_size, shard_size)
        self.folder.mkdir(parents=True, exist_ok=True)
        own.write_unless_present(self.folder)

        # The rank that won checks too, since a model that is split over the ranks needs each of
        # them to call it equally often.
        manifest = Manifest.read(self.folder)
        if manifest.run != own.run or distributed.rank_and_world_size()[1] > 1:
            Resumption(self.source, self.transform, self.folder, manifest).check_joint_start()
        return manifest

    def write_own_shards(
        self, manifest: Manifest, batch_size: int, num_workers: int, *, progress: bool
    ) -> None:
        """Write those of this rank's shards that are missing or damaged."""
        from tqdm.auto import tqdm

        # Shards are dealt to the ranks in turn, so that those need not talk to each other.
        rank, world_size = distributed.launched_rank_and_world_size()
        own_shards = manifest.shards()[rank::world_size]
        present = manifest.present_shards(self.folder)
        total = sum(len(manifest.indices(shard)) for shard in own_shards)

        is_hidden = not progress or rank > 0
        with tqdm(total=total, desc="transform", unit="item", disable=is_hidden) as bar:
            to_write = {}
            for shard in own_shards:
                indices = manifest.indices(shard)
                if shard in present and self._is_sound(manifest, shard):
                    bar.update(len(indices))
                else:
                    to_write[shard] = _split_into_batches(indices, batch_size)

            # One loader serves all shards, so that its workers start only once.
            all_batches = list(itertools.chain(*to_write.values()))
            with contextlib.closing(load_batches(self.source, all_batches, num_workers)) as loaded:
                for shard, batches in to_write.items():
                    own_batches = itertools.islice(loaded, len(batches))
                    self._write_shard(manifest, shard, own_batches, bar.update)

        if Manifest.read(self.folder).run != manifest.run:
            raise ValueError(
                f"another run has taken over {str(self.folder)!r}; if that was a rank of this job, "
                "make the same call again"
            )

    def _new_manifest(self, batch_size: int, shard_size: int | None) -> Manifest:
        count = len(self.source.dataset)
        name = uuid.uuid4().hex
        if count == 0:
            return Manifest(0, shard_size or 1, probe=None, format=FORMAT, run=name)

        first = require_item(self.source[0])
        default_size = _default_shard_size(self._stored_bytes(first), count, batch_size)
        dtype = str(first.signal.dtype).removeprefix("torch.")
        probe = take_probe(self.transform, first.signal.shape, dtype)
        witnesses = take_witnesses(self.source, self.transform, first, probe)
        return Manifest(count, shard_size or default_size, probe, FORMAT, name, witnesses)

    def _stored_bytes(self, item: Item) -> int:
        """The size of the tensors that a shard holds for one item."""
        _, tensors = take_apart([self.transform.apply_to_items([item], self.source), item.rest])
        return sum(x.nbytes for x in tensors)

    def _is_sound(self, manifest: Manifest, shard: int) -> bool:
        """Whether every item of a shard that has a file can be read."""
        self.check_other_ranks()
        try:
            Shard(self.folder, manifest, shard).check_all_items()
        except BadShardError:
            return False
        return True

    def _write_shard(
        self,
        manifest: Manifest,
        shard: int,
        batches: Iterable[list[Item]],
        advance: Callable[[int], Any],
    ) -> None:
        """Transform a shard's batches and write its file. ``advance`` is told each batch's size."""
        # A run that was killed while writing has left a temporary file.
        name = shard_name(shard)
        for leftover in self.folder.glob(f".{name}*.tmp"):
            leftover.unlink()

        writer = ShardWriter()
        for batch in batches:
            self.check_other_ranks()
            for items in _group_alike(batch):
                writer.add(items, self.transform.apply_to_items(items, self.source))
            advance(len(batch))

        writer.write(self.folder / name, manifest, machine_name(self.transform.device), self.source)


def _default_shard_size(item_bytes: int, item_count: int, batch_size: int) -> int:
    """The items in a shard, where each takes ``item_bytes``."""
    by_bytes = _SHARD_BYTES // max(item_bytes, 1)

    # A small dataset still gets several shards for ranks to share, if each can fill a batch.
    by_count = max(item_count // _FEWEST_SHARDS, batch_size)
    return max(min(by_bytes, by_count, _MOST_ITEMS_PER_SHARD), 1)


def _split_into_batches(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _group_alike(items: Iterable[Item]) -> list[list[Item]]:
    """Divide items into groups whose signals can be stacked."""
    groups: dict[tuple[torch.Size, torch.dtype], list[Item]] = {}
    for item in items:
        groups.setdefault(item.kind(), []).append(item)
    return list(groups.values())
