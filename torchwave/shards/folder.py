"""A folder of shards: its manifest, and the names of its files."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from torchwave.runtime.atomic_write import write_atomically

FORMAT = 1
MANIFEST = "shards.json"
_KIND = "torchwave.shards"


class Manifest(NamedTuple):
    """What a run set out to write. Shard ``s`` holds the items from ``s * shard_size`` on."""

    items: int
    shard_size: int
    probe: Any  # A made-up signal's shape and type, and what the transform made of it.

    def shards(self) -> range:
        return range(-(-self.items // self.shard_size))

    def indices(self, shard: int) -> range:
        return range(self.items)[shard * self.shard_size :][: self.shard_size]

    def missing(self, folder: Path) -> list[int]:
        present = set(os.listdir(folder))
        return [shard for shard in self.shards() if shard_name(shard) not in present]

    def write(self, folder: Path) -> None:
        fields = {"kind": _KIND, "format": FORMAT, **self._asdict()}
        write_atomically(folder / MANIFEST, json.dumps(fields).encode())

    @staticmethod
    def read(folder: Path) -> "Manifest":
        path = folder / MANIFEST
        try:
            fields = json.loads(path.read_bytes())
            kind, version = fields["kind"], fields["format"]
            if (kind, version) != (_KIND, FORMAT):
                raise ValueError(f"it is {kind!r} in format {version!r}, and not format {FORMAT}")
            found = Manifest(*[fields[name] for name in Manifest._fields])
            if any(
                type(n) is not int or n < least for n, least in zip(found, (0, 1), strict=False)
            ):
                raise ValueError("items and shard_size must be counts")
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"cannot read {str(path)!r}: {error!r}") from None
        return found


def shard_name(shard: int) -> str:
    """The name of a shard's file."""
    return f"{shard:06}.safetensors"
