"""A bank's fields as the JSON text of its file, which docs/formats.md describes.

People edit these files, so that reading trusts nothing in them.
"""

import json
import os
from typing import Any

from torch import Tensor

from torchwave.banks.fields import BankFields, bank_from_fields, fields_of
from torchwave.banks.filter_bank import FilterBank, lifting_of, stages_of
from torchwave.banks.lifting import Lifting
from torchwave.banks.stages import Stages
from torchwave.banks.taps import as_taps
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import MAX_FILE_BYTES
from torchwave.runtime.tracing import to_numpy

FORMAT = 1
_KIND = "torchwave.FilterBank"


def write_bank(path: str | os.PathLike[str], bank: FilterBank) -> None:
    """Write the bank's file, with an entry on each line."""
    fields = fields_of(bank)
    if fields.stages is not None:
        fields.stages.check_orthogonal()  # Otherwise the file could not be read again.

    entries = {"kind": _KIND, "format": FORMAT, **fields.entries()}
    try:
        lines = [
            f'  "{key}": {json.dumps(entry, allow_nan=False, default=_as_lists)}'
            for key, entry in entries.items()
        ]
    except ValueError:
        raise ValueError("cannot save a bank whose taps hold NaN or infinity") from None

    data = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"the bank needs {len(data)} bytes; a file may have {MAX_FILE_BYTES}")
    write_atomically(path, data)


def read_bank(path: str | os.PathLike[str]) -> FilterBank:
    """Read a bank's file, in any encoding that JSON allows."""
    path = os.fspath(path)
    try:
        entries = _read_entries(path)
        return _checked_bank(_as_fields(entries))
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot load a bank from {path!r}: {error}") from None


def _as_lists(tensor: Tensor) -> Any:
    return to_numpy(tensor).tolist()


def _read_entries(path: str) -> dict[str, Any]:
    """The entries of a file of our kind and format, without those two."""
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_FILE_BYTES} bytes")

    try:
        entries = json.loads(data, object_pairs_hook=_dict_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None

    if not isinstance(entries, dict) or entries.pop("kind", None) != _KIND:
        raise ValueError(f'it lacks the entry "kind": "{_KIND}"')
    version = entries.pop("format", None)
    if type(version) is not int or version != FORMAT:
        raise ValueError(f"it has format {version!r}, and this torchwave reads format {FORMAT}")
    return entries


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError("an entry is given twice")
    return entries


def _as_fields(entries: dict[str, Any]) -> BankFields:
    """Check the names of the entries, and turn those of a factorisation into their classes."""
    if "analysis" not in entries:
        raise ValueError('it lacks the entry "analysis"')
    known = list(BankFields._fields)
    if unknown := sorted(set(entries) - set(known)):
        raise ValueError(f"it has unknown entries {unknown}; the known ones are {known}")

    stages = entries.pop("stages", None)
    lifting = entries.pop("lifting", None)
    if stages is not None and lifting is not None:
        raise ValueError("a bank has stages or lifting steps, but not both")

    if stages is not None:
        _check_keys("stages", stages, Stages._fields)
        stages["layers"] = as_taps("layers", stages["layers"])
        stages = Stages.from_entries(**stages)
    if lifting is not None:
        _check_keys("lifting", lifting, Lifting._fields)
        lifting["taps"] = as_taps("taps", lifting["taps"])
        lifting["scales"] = as_taps("scales", lifting["scales"])
        lifting = Lifting.from_entries(**lifting)
    return BankFields(**entries, stages=stages, lifting=lifting)


def _check_keys(name: str, entry: Any, keys: tuple[str, ...]) -> None:
    if not isinstance(entry, dict) or set(entry) != set(keys):
        raise ValueError(f"{name} must have the entries {list(keys)}")


def _checked_bank(fields: BankFields) -> FilterBank:
    """The bank of these fields, provided that a factorisation among them gives its taps."""
    bank = bank_from_fields(fields)
    if fields.lifting is not None and lifting_of(bank) is None:
        raise ValueError("the steps do not give the taps; after editing taps, delete lifting")
    if fields.stages is not None and stages_of(bank) is None:
        raise ValueError("the stages do not give the taps; after editing taps, delete the stages")
    return bank
