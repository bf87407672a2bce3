"""A folder of shards: its manifest, and the names of its files."""

import json
import os
import re
import sys
import uuid
from pathlib import Path
from typing import Any, NamedTuple

from torchwave.runtime.atomic_write import write_atomically
from torchwave.shards.checksums import text_checksum

FORMAT = 2
MANIFEST_NAME = "shards.json"
_KIND = "torchwave.shards"
_SHARD_NAME = re.compile(r"([0-9]{6}|[1-9][0-9]{6,})\.safetensors")

# What Python raises when a file's JSON is not of the form that the code expects.
MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RuntimeError,
    StopIteration,
    TypeError,
    ValueError,
)


class Manifest(NamedTuple):
    """What a run set out to write. Shard ``s`` holds the items from ``s * shard_size`` on.

    It is written before any shard and never changes. The shards that are present show the progress.
    The defaults are those of format 1, whose pickles hold only the first three fields.
    """

    items: int
    shard_size: int
    probe: Any  # The fields of a `probe.Probe`, or `None` if there are no items.
    format: int = 1
    run: str | None = None  # A random name, which each of the run's shards bears too.
    witnesses: Any = None  # The fields of a `witnesses.Witnesses`, or `None`.

    def shards(self) -> range:
        """The numbers of all shards."""
        return range(-(-self.items // self.shard_size))

    def indices(self, shard: int) -> range:
        """The indices of a shard's items."""
        first = shard * self.shard_size
        return range(first, min(first + self.shard_size, self.items))

    def present_shards(self, folder: Path) -> set[int]:
        """The numbers of the shards that have a file, whether or not that is sound."""
        matches = map(_SHARD_NAME.fullmatch, os.listdir(folder))
        numbers = {int(match[1]) for match in matches if match}
        return {number for number in numbers if number in self.shards()}

    def write_unless_present(self, folder: Path) -> None:
        """Write the manifest. Of several ranks that do so at once, the first one wins."""
        fields = {"kind": _KIND, **self._asdict()}
        fields["checksum"] = _checksum_of(fields)

        path = folder / MANIFEST_NAME
        draft = folder / f".{MANIFEST_NAME}{uuid.uuid4().hex}.tmp"
        try:
            write_atomically(draft, json.dumps(fields).encode())
            try:
                os.link(draft, path)  # Unlike a renaming, this fails if the name is taken.
            except OSError:
                if not path.exists():  # Then the file system has no hard links.
                    os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    @staticmethod
    def read(folder: Path) -> "Manifest":
        path = folder / MANIFEST_NAME
        try:
            return _manifest_from_fields(json.loads(path.read_bytes()))
        except MALFORMED as error:
            raise ValueError(f"cannot read {str(path)!r}: {reason_for(error)}") from None


def shard_name(shard: int) -> str:
    """The name of a shard's file."""
    return f"{shard:06}.safetensors"


def reason_for(error: Exception) -> str:
    """Why a file could not be read. Only a `ValueError` says enough without its name."""
    if type(error) is ValueError:
        return f"{error!s:.300}"
    return f"it is damaged ({type(error).__name__}: {error!s:.300})"


def _checksum_of(fields: dict[str, Any]) -> str:
    """The checksum of a manifest's entries, which does not depend on how its text is laid out."""
    return text_checksum(json.dumps(fields, sort_keys=True))


def _manifest_from_fields(fields: Any) -> Manifest:
    kind, version = fields["kind"], fields["format"]
    if kind != _KIND or type(version) is not int or not 1 <= version <= FORMAT:
        raise ValueError(
            f"it is {kind!r} in format {version!r}, and this torchwave reads {_KIND!r} up to "
            f"format {FORMAT}"
        )

    if version == 1 and "checksum" not in fields:
        manifest = Manifest(fields["items"], fields["shard_size"], fields["probe"])
    elif fields.pop("checksum", None) == _checksum_of(fields):
        manifest = Manifest(*[fields[name] for name in Manifest._fields])
    else:
        raise ValueError(f"it is damaged, as it lacks the right checksum of format {FORMAT}")

    are_integers = type(manifest.items) is int and type(manifest.shard_size) is int
    if not are_integers or not 0 <= manifest.items <= sys.maxsize or manifest.shard_size < 1:
        raise ValueError("items and shard_size must be counts")
    return manifest
