"""One shard: gathering its items for writing, and reading them back with their checksums.

Each item has a checksum of its own, so a reader checks just what it reads. It covers the types and
shapes of the item's tensors as well as their values, and thereby the header of the file. The
metadata has another, which is checked when the file is opened.
"""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.caching import as_tuples
from torchwave.runtime.checks import needs_extra
from torchwave.shards.checksums import DIGITS, tensor_checksum, text_checksum
from torchwave.shards.contexts import check_contexts
from torchwave.shards.folder import MALFORMED, Manifest, reason_for, shard_name
from torchwave.shards.items import Item, ItemSource
from torchwave.shards.trees import describe, rebuild, tensor_names, with_signal

# The entries of a shard's metadata: the JSON that describes its items, and the checksum of that.
_CONTENTS_KEY = "torchwave"
_CHECKSUM_KEY = "torchwave.checksum"


class BadShardError(ValueError):
    """A shard is damaged, or is not the one that its name and its folder say."""


class _Entry(NamedTuple):
    """An item in a shard's metadata, where it is stored as a list."""

    batch: int  # Which of the shard's results has the transform of its signal, and in which row.
    row: int
    key: Any
    rest: Any  # A description, as in `trees`.


class StoredItem(NamedTuple):
    """An item as a shard holds it. The first two fields are those of an `Item`."""

    key: Any
    rest: Any
    result: Any


class ShardWriter:
    """The items of one shard, which are gathered in memory until they are written."""

    def __init__(self) -> None:
        self._tensors: dict[str, Tensor] = {}
        self._results: list[Any] = []

        # These three go by the items' indices in the dataset.
        self._entries: dict[int, _Entry] = {}
        self._checksums: dict[int, str] = {}
        self._signal_checksums: dict[int, str] = {}

    def add(self, items: Sequence[Item], result: Any) -> None:
        """Add some items, and the result that has a row for each."""
        description = describe(result, self._tensors)
        batched = [self._tensors[name].unbind() for name in tensor_names(description)]

        for row, item in enumerate(items):
            rest = describe(item.rest, self._tensors)
            self._entries[item.number] = _Entry(len(self._results), row, item.key, rest)

            tensors = [rows[row] for rows in batched]
            tensors += [self._tensors[name] for name in tensor_names(rest)]
            self._checksums[item.number] = tensor_checksum(tensors)
            self._signal_checksums[item.number] = item.signal_checksum()

        self._results.append(description)

    def write(self, path: Path, manifest: Manifest, machine: str, source: ItemSource) -> None:
        """Write the file. ``machine`` is what computed the results, as `comparison` names it."""
        import safetensors.torch

        numbers = sorted(self._entries)
        contents = {
            "batches": self._results,
            "items": [self._entries[number] for number in numbers],
            "format": manifest.format,
            "first": numbers[0],
            "run": manifest.run,
            "machine": machine,
            "checksums": "".join(self._checksums[number] for number in numbers),
            "signals": "".join(self._signal_checksums[number] for number in numbers),
        }
        text = json.dumps(contents)
        metadata = {_CONTENTS_KEY: text, _CHECKSUM_KEY: text_checksum(text)}

        try:
            data = safetensors.torch.save(self._tensors, metadata)
        except (safetensors.SafetensorError, KeyError, ValueError) as error:
            self._check_types(source)
            raise ValueError(
                f"cannot write {str(path)!r} ({error}); labels that are no tensors may take 100 MB "
                "in a shard, so start again with a smaller shard_size"
            ) from error
        write_atomically(path, data, tag=path.name)

    def _check_types(self, source: ItemSource) -> None:
        """Raise an error that names the first item with a tensor that safetensors refuses."""
        import safetensors.torch

        tried = set()
        for number, entry in sorted(self._entries.items()):
            for name in tensor_names([self._results[entry.batch], entry.rest]):
                x = self._tensors[name]
                if x.dtype in tried:
                    continue

                tried.add(x.dtype)
                try:
                    safetensors.torch.save({name: x})
                except (safetensors.SafetensorError, KeyError, ValueError) as error:
                    cause = TypeError(f"safetensors cannot store a tensor of {x.dtype}")
                    raise ValueError(source.error_message(number, cause)) from error


class Shard:
    """An open shard, which is known to belong to its folder. A *place* counts items within it.

    The first release wrote no checksums, so of its shards only the structure can be checked.

    Attributes:
        indices: Those of its items in the dataset.
        machine: What computed its results, if it records that.
    """

    def __init__(self, folder: Path, manifest: Manifest, number: int) -> None:
        with needs_extra("data"):
            import safetensors

        self.path = folder / shard_name(number)
        self.indices = manifest.indices(number)
        self._errors = (safetensors.SafetensorError, *MALFORMED)

        with self._blaming_the_file():
            file: Any = safetensors.safe_open(self.path, "pt")
            contents = _checked_contents(file.metadata(), manifest, self.indices)
            self._results = contents["batches"]
            self._entries = contents["items"]

        self._file = file
        self._checked_batches: set[int] = set()
        self.machine: str | None = contents.get("machine")
        self._checksums: str | None = contents.get("checksums")
        self._signal_checksums: str | None = contents.get("signals")

    def read_item(self, place: int, copy: Callable[[list[Tensor]], list[Tensor]]) -> Any:
        """The dataset's item at this place, with its transform in place of its signal."""
        stored = self.read_parts(place, copy)
        return with_signal(stored.rest, stored.key, stored.result)

    def read_parts(self, place: int, copy: Callable[[list[Tensor]], list[Tensor]]) -> StoredItem:
        """The item at this place, taken apart. ``copy`` takes its tensors out of the file."""
        with self._blaming_the_file():
            entry = self._entry(place)
            description = self._results[entry.batch]
            if entry.batch not in self._checked_batches:
                check_contexts(description)
                self._checked_batches.add(entry.batch)
            check_contexts(entry.rest)

            batched = tensor_names(description)
            whole = tensor_names(entry.rest)

            # Otherwise a small file could stand for any amount of memory.
            names = [*batched, *whole]
            if len(set(names)) < len(names):
                raise ValueError("it is damaged, as an item has the same tensor twice")

            # These are views of the file, so only the row is read from the disk.
            views = [self._file.get_tensor(name)[entry.row] for name in batched]
            views += [self._file.get_tensor(name) for name in whole]
            tensors = copy(views)

            recorded = _checksum_at(self._checksums, place)
            if recorded is not None and recorded != tensor_checksum(tensors):
                raise ValueError(f"item {self.indices[place]} does not match its checksum")

            load = dict(zip(names, tensors, strict=True)).__getitem__
            stored = StoredItem(
                as_tuples(entry.key), rebuild(entry.rest, load), rebuild(description, load)
            )
            _check_key(stored)
            return stored

    def check_all_items(self) -> None:
        """Read the whole shard, and raise `BadShardError` if any item is damaged."""
        for place in range(len(self.indices)):
            self.read_parts(place, copy=list)

    def signal_checksum(self, place: int) -> str | None:
        """The checksum of the signal that the item at this place was made from, if recorded."""
        return _checksum_at(self._signal_checksums, place)

    def batch_of(self, place: int) -> list[int]:
        """The indices of the items that were transformed together with this one, itself too."""
        with self._blaming_the_file():
            batch = self._entry(place).batch
            places = range(len(self.indices))
            return [self.indices[other] for other in places if self._entry(other).batch == batch]

    def _entry(self, place: int) -> _Entry:
        entry = _Entry(*self._entries[place])
        are_integers = type(entry.batch) is int and type(entry.row) is int
        if not are_integers or entry.batch < 0 or entry.row < 0:
            raise ValueError("it is damaged, as an item's batch or row is no count")
        return entry

    @contextlib.contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            raise BadShardError(
                f"cannot read {str(self.path)!r}: {reason_for(error)}; run transform_dataset "
                "again to write it anew"
            ) from error


def _checked_contents(metadata: dict[str, str], manifest: Manifest, indices: range) -> Any:
    """Parse a shard's metadata, provided that it is whole and describes these items of this run."""
    text = metadata[_CONTENTS_KEY]
    has_checksums = manifest.format > 1 or _CHECKSUM_KEY in metadata
    if has_checksums and metadata.get(_CHECKSUM_KEY) != text_checksum(text):
        raise ValueError("its metadata lacks the right checksum")

    contents = json.loads(text)
    if contents["format"] != manifest.format or contents.get("run") != manifest.run:
        raise ValueError("it is from another run")
    if contents["first"] != indices[0] or len(contents["items"]) != len(indices):
        raise ValueError("it is not this folder's shard of that number")

    for name in ("checksums", "signals"):
        if has_checksums or name in contents:
            digits = contents[name]
            if not isinstance(digits, str) or len(digits) != DIGITS * len(indices):
                raise ValueError("it lacks a checksum for each item")
    return contents


def _checksum_at(checksums: str | None, place: int) -> str | None:
    if checksums is None:
        return None
    return checksums[DIGITS * place : DIGITS * (place + 1)]


def _check_key(stored: StoredItem) -> None:
    """Refuse an item whose rest has no gap for the signal where its key says."""
    gap = stored.rest if stored.key is None else stored.rest[stored.key]
    if gap is not None:
        raise ValueError("it is damaged, as an item has no place for its signal")
