"""A folder of shards: its manifest, and the names of its files."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from torchwave.runtime.atomic_write import write_atomically

FORMAT = 1
MANIFEST_NAME = "shards.json"
METADATA_KEY = "torchwave"  # The entry of a shard's metadata that describes its items.
_KIND = "torchwave.shards"


class Manifest(NamedTuple):
    """What a run set out to write. Shard ``s`` holds the items from ``s * shard_size`` on.

    It is written before any shard and never changes. The shards that are present show the progress.
    """

    items: int
    shard_size: int
    probe: Any  # The fields of a `probe.Probe`, or `None` if there are no items.

    def shards(self) -> range:
        """The numbers of all shards."""
        return range(-(-self.items // self.shard_size))

    def indices(self, shard: int) -> range:
        """The indices of a shard's items."""
        first = shard * self.shard_size
        return range(first, min(first + self.shard_size, self.items))

    def missing_shards(self, folder: Path) -> list[int]:
        """The numbers of the shards that are still to be written."""
        present = set(os.listdir(folder))
        return [shard for shard in self.shards() if shard_name(shard) not in present]

    def write(self, folder: Path) -> None:
        fields = {"kind": _KIND, "format": FORMAT, **self._asdict()}
        write_atomically(folder / MANIFEST_NAME, json.dumps(fields).encode())

    @staticmethod
    def read(folder: Path) -> "Manifest":
        path = folder / MANIFEST_NAME
        try:
            return _manifest_from_fields(json.loads(path.read_bytes()))
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"cannot read {str(path)!r}: {error!r}") from None


def shard_name(shard: int) -> str:
    """The name of a shard's file."""
    return f"{shard:06}.safetensors"


def _manifest_from_fields(fields: Any) -> Manifest:
    kind, version = fields["kind"], fields["format"]
    if kind != _KIND or version != FORMAT:
        raise ValueError(f"it is {kind!r} in format {version!r}, and not format {FORMAT}")

    manifest = Manifest(fields["items"], fields["shard_size"], fields["probe"])
    are_integers = type(manifest.items) is int and type(manifest.shard_size) is int
    if not are_integers or manifest.items < 0 or manifest.shard_size < 1:
        raise ValueError("items and shard_size must be counts")
    return manifest
