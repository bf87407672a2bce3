"""Running a transform over a dataset, one shard at a time."""

import itertools
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.runtime import distributed
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import as_integer, needs_extra
from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.folder import FORMAT, MANIFEST_NAME, METADATA_KEY, Manifest, shard_name
from torchwave.shards.items import BadItem, Item, ItemSource, require_item
from torchwave.shards.probe import Probe, matches_probe, take_probe
from torchwave.shards.trees import describe

# By default a shard has this many bytes, within the two limits after it.
_SHARD_BYTES = 2**26
_MOST_ITEMS_PER_SHARD = 4096
_FEWEST_SHARDS = 16


class _Entry(NamedTuple):
    """An item in a shard's metadata, where it is stored as a list."""

    batch: int  # Which of the shard's results has the transform of its signal, and in which row.
    row: int
    key: Any
    rest: Any  # A description, as in `trees`.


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
    crash, the same call goes on with the shards that are missing. Under ``torchrun`` each rank
    takes its share of them.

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
            if ``folder`` holds a run with another transform or number of items.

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
    from tqdm.auto import tqdm

    if not hasattr(dataset, "__len__") or isinstance(dataset, torch.utils.data.IterableDataset):
        raise TypeError("dataset must have a length and be indexed, so that a run can be resumed")
    batch_size = as_integer("batch_size", batch_size, 1)
    if shard_size is not None:
        shard_size = as_integer("shard_size", shard_size, 1)

    run = _Run(ItemSource(dataset, key), BatchTransform(transform, device), Path(folder))
    if (run.folder / MANIFEST_NAME).exists():
        manifest = run.resume()
    else:
        manifest = run.start(batch_size, shard_size)

    # Shards are dealt to the ranks in turn, so that those need not talk to each other.
    rank, world_size = distributed.launched_rank_and_world_size()
    own_shards = manifest.shards()[rank::world_size]
    to_write = {
        shard: _split_into_batches(manifest.indices(shard), batch_size)
        for shard in manifest.missing_shards(run.folder)
        if shard in own_shards
    }

    # One loader serves all shards, so that its workers start only once.
    all_batches: Any = list(itertools.chain(*to_write.values()))
    loader = torch.utils.data.DataLoader(
        run.source, batch_sampler=all_batches, collate_fn=list, num_workers=num_workers
    )
    loaded = iter(loader)

    total = sum(len(manifest.indices(shard)) for shard in own_shards)
    done = total - sum(map(len, all_batches))
    is_hidden = not progress or rank > 0
    with tqdm(total=total, initial=done, desc="transform", unit="item", disable=is_hidden) as bar:
        for shard, batches in to_write.items():
            run.write_shard(shard, itertools.islice(loaded, len(batches)), bar.update)

    # In a process group, this sum makes every rank wait for the last.
    distributed.sum_over_ranks(torch.zeros((), device="cpu"))


class _Run(NamedTuple):
    """One call of `transform_dataset`."""

    source: ItemSource
    transform: BatchTransform
    folder: Path

    def resume(self) -> Manifest:
        """Read the folder's manifest, provided that this run continues the one that wrote it."""
        manifest = Manifest.read(self.folder)

        is_same_run = len(self.source.dataset) == manifest.items
        if is_same_run and manifest.items > 0:
            is_same_run = matches_probe(self.transform, Probe(*manifest.probe))

        if not is_same_run:
            raise ValueError(
                f"{str(self.folder)!r} holds a run with another transform or number of items; "
                "delete it, or take another folder"
            )
        return manifest

    def start(self, batch_size: int, shard_size: int | None) -> Manifest:
        """Make the folder, and write a new manifest to it."""
        # Another rank may have written the manifest and a shard since the caller looked.
        if any(self.folder.glob("*.safetensors")) and not (self.folder / MANIFEST_NAME).exists():
            raise ValueError(f"{str(self.folder)!r} holds safetensors files but no {MANIFEST_NAME}")

        count = len(self.source.dataset)
        default_size = 1
        probe = None
        if count > 0:
            first = require_item(self.source[0])
            default_size = _default_shard_size(self._stored_bytes(first), count, batch_size)
            dtype = str(first.signal.dtype).removeprefix("torch.")
            probe = take_probe(self.transform, first.signal.shape, dtype)

        manifest = Manifest(count, shard_size or default_size, probe)
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest.write(self.folder)
        return manifest

    def write_shard(
        self, shard: int, batches: Iterable[list[Item | BadItem]], advance: Callable[[int], Any]
    ) -> None:
        """Transform a shard's batches and write its file. ``advance`` is told each batch's size."""
        import safetensors.torch

        # A run that was killed while writing has left a temporary file.
        name = shard_name(shard)
        for leftover in self.folder.glob(f".{name}*.tmp"):
            leftover.unlink()

        tensors: dict[str, Tensor] = {}
        results: list[Any] = []
        entries: dict[int, _Entry] = {}
        for batch in batches:
            for items in _group_alike(map(require_item, batch)):
                for row, item in enumerate(items):
                    rest = describe(item.rest, tensors)
                    entries[item.number] = _Entry(len(results), row, item.key, rest)
                results.append(describe(self.transform.apply_to_items(items, self.source), tensors))
            advance(len(batch))

        contents = {
            "batches": results,
            "items": [entries[number] for number in sorted(entries)],
            "format": FORMAT,
            "first": min(entries),
        }
        data = safetensors.torch.save(tensors, {METADATA_KEY: json.dumps(contents)})
        write_atomically(self.folder / name, data, tag=name)

    def _stored_bytes(self, item: Item) -> int:
        """The size of the tensors that a shard holds for one item."""
        tensors: dict[str, Tensor] = {}
        describe([self.transform.apply_to_items([item], self.source), item.rest], tensors)
        return sum(x.nbytes for x in tensors.values())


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
        groups.setdefault((item.signal.shape, item.signal.dtype), []).append(item)
    return list(groups.values())
