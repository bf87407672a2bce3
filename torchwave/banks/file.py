"""Reading and writing the JSON text of a bank file; docs/formats.md describes it."""

import json
import os
from typing import Any

from torchwave.runtime.atomic_write import write_whole
from torchwave.runtime.checks import MAX_FILE_BYTES

FORMAT = 1
_KIND = "torchwave.FilterBank"
_FIELDS = ("name", "stride", "multiplicity", "analysis", "synthesis", "stages", "lifting")


def write(path: str | os.PathLike[str], fields: dict[str, Any]) -> None:
    """Write ``fields``, an entry to a line."""
    entries = {"kind": _KIND, "format": FORMAT, **fields}
    try:
        lines = [f'  "{key}": {json.dumps(item, allow_nan=False)}' for key, item in entries.items()]
    except ValueError:
        raise ValueError("cannot save a bank whose taps hold NaN or infinity") from None
    data = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"the bank needs {len(data)} bytes; a file may have {MAX_FILE_BYTES}")
    write_whole(path, data)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a bank file, in any encoding that JSON allows."""
    with open(os.fspath(path), "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_FILE_BYTES} bytes")
    try:
        fields = json.loads(data, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(fields, dict) or fields.pop("kind", None) != _KIND:
        raise ValueError(f'it lacks the entry "kind": "{_KIND}"')
    version = fields.pop("format", None)
    if type(version) is not int or version != FORMAT:
        raise ValueError(f"it has format {version!r}, and this torchwave reads format {FORMAT}")
    if "analysis" not in fields:
        raise ValueError('it lacks the entry "analysis"')
    if unknown := sorted(set(fields) - set(_FIELDS)):
        raise ValueError(f"it has unknown entries {unknown}; the known ones are {list(_FIELDS)}")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("an entry is given twice")
    return fields
