"""Running a transform over a dataset, one shard at a time."""

import copy
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from torchwave.runtime import distributed
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import as_integer, needs_extra
from torchwave.shards.folder import FORMAT, MANIFEST, Manifest, shard_name
from torchwave.shards.items import Item, Items, checked
from torchwave.shards.trees import describe

_SHARD_BYTES, _MOST_ITEMS, _FEWEST_SHARDS = 2**26, 4096, 16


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

    Memory holds one shard at a time. After a crash, the same call goes on with the shards that are
    missing. Under ``torchrun`` each rank takes its share. A bad item raises an error that names it.

    Args:
        dataset: It has a length and is indexed. An item is a signal, or a tuple, list or dict with
            one. The rest, such as labels, is stored as it is. Signals may differ in size.
        transform: From a batch of signals to `Coefficients`, `Packets`, or tensors in any
            container, with the batch first. Of a module, a copy in evaluation mode is used.
        folder: It is made if need be. One that another transform has written to is refused.
        key: The signal's place in an item; by default the first of a tuple or list.
        batch_size: The most signals in one call.
        shard_size: The items in a file; by default 64 MB of them, and less in a small dataset.
        device: Where the transform runs. Under ``torchrun``, ``"cuda"`` is the rank's own GPU.
        num_workers: The processes that load items.
        progress: Shows a progress bar.

    Examples:
        >>> data = torch.utils.data.TensorDataset(torch.randn(100, 3, 32, 32), torch.arange(100))
        >>> layer = tw.nn.DWT("db2", level=2, dim=(-2, -1))
        >>> tw.transform_dataset(data, layer, folder / "written", progress=False)
        >>> len(tw.ShardDataset(folder / "written"))
        100
    """
    with needs_extra("data"):
        import safetensors.torch
    from tqdm.auto import tqdm

    if not hasattr(dataset, "__len__") or isinstance(dataset, torch.utils.data.IterableDataset):
        raise TypeError("dataset must have a length and be indexed, so that a run can be resumed")
    batch_size = as_integer("batch_size", batch_size, 1)
    shard_size = None if shard_size is None else as_integer("shard_size", shard_size, 1)
    run, folder = _Run(Items(dataset, key), transform, device), Path(folder)
    manifest = run.manifest(folder, batch_size, shard_size)
    rank, count = distributed.launched_rank_and_world_size()
    todo = [shard for shard in manifest.missing(folder) if shard % count == rank]
    batches = [_batches(manifest.indices(shard), batch_size) for shard in todo]
    sampler: Any = list(itertools.chain(*batches))
    loader = torch.utils.data.DataLoader(
        run.items, batch_sampler=sampler, collate_fn=list, num_workers=num_workers
    )
    total, loaded = (
        sum(len(manifest.indices(s)) for s in manifest.shards()[rank::count]),
        iter(loader),
    )
    done, hidden = total - sum(map(len, sampler)), not progress or rank > 0
    with tqdm(total=total, initial=done, desc="transform", unit="item", disable=hidden) as bar:
        for shard, own in zip(todo, batches, strict=True):
            name = shard_name(shard)
            for leftover in folder.glob(f".{name}*.tmp"):
                leftover.unlink()
            tensors, contents = run.shard(itertools.islice(loaded, len(own)), bar.update)
            contents |= {"format": FORMAT, "first": own[0][0]}
            metadata = {"torchwave": json.dumps(contents)}
            write_atomically(folder / name, safetensors.torch.save(tensors, metadata), name)
            del tensors
    distributed.sum_over_ranks(
        torch.zeros((), device="cpu")
    )  # In a process group, all now wait for the last.


class _Run:
    def __init__(self, items: Items, transform: Callable[[Tensor], Any], device: Any) -> None:
        if not callable(transform):
            raise TypeError(f"transform must be a function or a module, got {transform!r:.80}")
        self.items, self.device = items, torch.device(device)
        if self.device == torch.device("cuda") and "LOCAL_RANK" in os.environ:
            self.device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
        if isinstance(transform, torch.nn.Module):
            transform = copy.deepcopy(transform).to(self.device).eval()
        self.transform = transform

    def manifest(self, folder: Path, batch_size: int, shard_size: int | None) -> Manifest:
        """That of the folder, provided that this run continues it; or else a new one."""
        count = len(self.items.dataset)
        if (folder / MANIFEST).exists():
            found = Manifest.read(folder)
            if count != found.items or (count and not self._repeats(*found.probe)):
                raise ValueError(
                    f"{str(folder)!r} holds a run with another transform or number of items; "
                    "delete it, or take another folder"
                )
            return found
        if any(folder.glob("*.safetensors")) and not (folder / MANIFEST).exists():
            raise ValueError(f"{str(folder)!r} holds safetensors files but no {MANIFEST}")
        probe, usual = None, 1
        if count:
            first, tensors = checked(self.items[0]), dict[str, Tensor]()
            describe([self._results([first]), first.rest], tensors)
            fitting = _SHARD_BYTES // max(sum(x.nbytes for x in tensors.values()), 1)
            usual = max(min(fitting, _MOST_ITEMS, max(count // _FEWEST_SHARDS, batch_size)), 1)
            signal = list(first.signal.shape), str(first.signal.dtype).removeprefix("torch.")
            probe = [*signal, *self._probed(*signal)]
        folder.mkdir(parents=True, exist_ok=True)
        (manifest := Manifest(count, shard_size or usual, probe)).write(folder)
        return manifest

    def shard(
        self, batches: Iterable[list[Item | str]], advance: Callable[[int], Any]
    ) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """The tensors of some batches, and the description of their items."""
        tensors: dict[str, Tensor] = {}
        results, entries = list[Any](), []
        for batch in batches:
            alike: dict[Any, list[Item]] = {}
            for item in map(checked, batch):
                alike.setdefault((item.signal.shape, item.signal.dtype), []).append(item)
            for items in alike.values():
                for row, item in enumerate(items):
                    rest = describe(item.rest, tensors)
                    entries.append((item.number, [len(results), row, item.key, rest]))
                results.append(describe(self._results(items), tensors))
            advance(len(batch))
        return tensors, {"batches": results, "items": [entry for _, entry in sorted(entries)]}

    def _results(self, items: list[Item]) -> Any:
        try:
            return self._applied(torch.stack([item.signal for item in items]))
        except Exception as error:
            if len(items) == 1:
                raise ValueError(self.items.complaint(items[0].number, error)) from error
            for item in items:
                self._results([item])
            raise

    def _applied(self, batch: Tensor) -> Any:
        with torch.no_grad():
            result = self.transform(batch.to(self.device))
        leaves, dims = tree_leaves(result), getattr(result, "dim", ())
        kept = all(isinstance(x, Tensor) and x.shape[:1] == batch.shape[:1] for x in leaves)
        if not kept or (isinstance(dims, tuple) and -batch.ndim in dims):
            raise ValueError("transform must return tensors whose first dim is still the batch")
        return result

    def _probed(self, shape: Sequence[int], dtype: str) -> tuple[Any, list[float]]:
        """A transform is known by what it makes of a fixed signal: the layout, and some values."""
        kind, tensors = getattr(torch, dtype), dict[str, Tensor]()
        x = torch.arange(math.prod(shape), dtype=torch.float64).square().mul(0.618).sin().abs()
        x = (x if kind.is_floating_point or kind.is_complex else 100 * x).to(kind).view(1, *shape)
        with torch.random.fork_rng(gpus := [self.device] * (self.device.type == "cuda")):
            torch.default_generator.manual_seed(0)
            for gpu in gpus:
                with torch.cuda.device(gpu):
                    torch.cuda.manual_seed(0)
            layout = json.dumps(describe(self._applied(x), tensors))
        picks = [y.flatten()[:: y.numel() // 8 + 1].double() for y in tensors.values()]
        shapes = [[str(y.dtype), *y.shape] for y in tensors.values()]
        return [layout, shapes], [n for y in picks for n in y.nan_to_num(0, 0, 0).tolist()]

    def _repeats(self, shape: list[int], dtype: str, layout: Any, numbers: list[float]) -> bool:
        """The tolerance lets a run go on on another device."""
        found, values = self._probed(shape, dtype)
        tolerance = (3e-2 if "float16" in str(layout) else 1e-3) * np.abs(numbers).max(initial=0)
        return bool(found == layout and np.allclose(values, numbers, 0, tolerance))


def _batches(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
