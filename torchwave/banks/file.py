"""A bank's fields as the JSON text of its file, which docs/formats.md describes.

People edit these files, so that reading trusts nothing in them.
"""

import json
import os
from typing import Any

from torch import Tensor

from torchwave.banks.fields import BankFields, bank_from_fields, fields_from_entries, fields_of
from torchwave.banks.filter_bank import FilterBank, attached_factors, present_factors
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import MAX_FILE_BYTES
from torchwave.runtime.tracing import to_numpy

FORMAT = 1
_KIND = "torchwave.FilterBank"


def write_bank(path: str | os.PathLike[str], bank: FilterBank) -> None:
    """Write the bank's file, with an entry on each line."""
    fields = fields_of(bank, present_factors(bank))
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

    # Only reading can tell for certain that the file will be read.
    try:
        parse_bank(data)
    except ValueError as error:
        raise ValueError(f"cannot save a bank that could not be loaded: {error}") from None
    write_atomically(path, data)


def read_bank(path: str | os.PathLike[str]) -> FilterBank:
    """Read a bank's file, in any encoding that JSON allows."""
    path = os.fspath(path)
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)

    try:
        return parse_bank(data)
    except ValueError as error:
        raise ValueError(f"cannot load a bank from {path!r}: {error}") from None


def parse_bank(data: bytes) -> FilterBank:
    """Make the bank of a file's contents, or raise ``ValueError``."""
    try:
        return _checked_bank(fields_from_entries(_parse_entries(data)))
    except TypeError as error:
        raise ValueError(str(error)) from None


def _as_lists(tensor: Tensor) -> Any:
    return to_numpy(tensor).tolist()


def _parse_entries(data: bytes) -> dict[str, Any]:
    """The entries of a file of our kind and format, without those two."""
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


def _checked_bank(fields: BankFields) -> FilterBank:
    """The bank of these fields, provided that a factorisation among them gives its taps."""
    if fields.stages is not None:
        fields.stages.check_orthogonal()

    bank = bank_from_fields(fields)
    if fields.lifting is not None and attached_factors(bank) is None:
        raise ValueError("the steps do not give the taps; after editing taps, delete lifting")
    if fields.stages is not None and attached_factors(bank) is None:
        raise ValueError("the stages do not give the taps; after editing taps, delete the stages")
    return bank
