"""A bank's fields as the JSON text of its file, which docs/formats.md describes.

People edit these files, so that reading trusts nothing in them.
"""

import json
import os
from collections.abc import Callable
from typing import Any, TypeVar

from torch import Tensor

from torchwave.banks.fields import BankFields, bank_from_fields, fields_from_entries, fields_of
from torchwave.banks.filter_bank import FilterBank, attached_factors, present_factors
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import MAX_FILE_BYTES, warn
from torchwave.runtime.tracing import to_numpy

FORMAT = 1
KIND = "torchwave.FilterBank"
PER_LEVEL_KIND = "torchwave.PerLevel"

# The command `torchwave learn` writes a transform, and a bank for programs that expect just that.
TRANSFORM_KIND = "torchwave.LearnedTransform"
SINGLE_BANK = "single_bank"

T = TypeVar("T")


def write_bank(path: str | os.PathLike[str], bank: FilterBank) -> None:
    """Write the bank's file, with an entry on each line."""
    write_checked(path, as_lines(file_entries(bank)), parse_bank)


def read_bank(path: str | os.PathLike[str]) -> FilterBank:
    """Read a bank's file, in any encoding that JSON allows, or the single bank of a transform's."""

    def parse(data: bytes) -> FilterBank:
        entries = parse_json(data)
        single_bank = single_bank_of(entries)
        if single_bank is None:
            return bank_from_entries(entries)

        warn(
            f"{os.fspath(path)!r} holds a whole transform, and this is only the single bank that "
            "was fitted beside it; nn.LearnedTransform.load reads the transform, which is better"
        )
        return single_bank

    return read_with(path, parse)


def single_bank_of(entries: Any) -> FilterBank | None:
    """The bank that a file's JSON value has beside a transform, if it is such a file."""
    is_transform = isinstance(entries, dict) and entries.get("kind") == TRANSFORM_KIND
    if not is_transform or SINGLE_BANK not in entries:
        return None
    return bank_from_entries(entries[SINGLE_BANK])


def parse_bank(data: bytes) -> FilterBank:
    """Make the bank of a file's contents, or raise ``ValueError``."""
    return bank_from_entries(parse_json(data))


def bank_from_entries(entries: Any) -> FilterBank:
    """Make the bank of a file's JSON value, or raise ``ValueError``."""
    if isinstance(entries, dict) and entries.get("kind") == PER_LEVEL_KIND:
        raise ValueError("it has a bank for each level, so read it with nn.PerLevel.load")
    if isinstance(entries, dict) and entries.get("kind") == TRANSFORM_KIND:
        raise ValueError("it holds a whole transform, so read it with nn.LearnedTransform.load")

    try:
        return checked_bank(fields_from_entries(content_of(entries, KIND, FORMAT)))
    except TypeError as error:
        raise ValueError(str(error)) from None


def file_entries(bank: FilterBank) -> dict[str, Any]:
    """All the entries of the bank's file."""
    return {"kind": KIND, "format": FORMAT, **entries_to_save(bank)}


def as_lines(entries: dict[str, Any]) -> str:
    """The text of a file, with an entry on each line."""
    lines = [f'  "{key}": {as_json(entry)}' for key, entry in entries.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


# The file of a `PerLevel` is made of these parts too.


def entries_to_save(bank: FilterBank) -> dict[str, Any]:
    """The bank's entries, with its stages or steps only if they still give its taps."""
    return fields_of(bank, present_factors(bank)).entries()


def as_json(entry: Any) -> str:
    """The text of an entry, in which tensors become lists."""
    try:
        return json.dumps(entry, allow_nan=False, default=_as_lists)
    except ValueError:
        raise ValueError("cannot save a bank whose taps hold NaN or infinity") from None


def write_checked(path: str | os.PathLike[str], text: str, parse: Callable[[bytes], Any]) -> None:
    """Write a file, provided that ``parse`` will read it."""
    data = text.encode()
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"the bank needs {len(data)} bytes; a file may have {MAX_FILE_BYTES}")

    # Only reading can tell for certain that the file will be read.
    try:
        parse(data)
    except ValueError as error:
        raise ValueError(f"cannot save a bank that could not be loaded: {error}") from None
    write_atomically(path, data)


def read_with(path: str | os.PathLike[str], parse: Callable[[bytes], T]) -> T:
    """Parse a file, and name it in any error."""
    path = os.fspath(path)
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)

    try:
        return parse(data)
    except ValueError as error:
        raise ValueError(f"cannot load a bank from {path!r}: {error}") from None


def parse_json(data: bytes) -> Any:
    """The JSON value of a file's contents."""
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_FILE_BYTES} bytes")

    try:
        return json.loads(data, object_pairs_hook=_dict_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None


def content_of(entries: Any, kind: str, version: int) -> dict[str, Any]:
    """The entries of a file of this kind and format, without those two."""
    if not isinstance(entries, dict) or entries.get("kind") != kind:
        raise ValueError(f'it lacks the entry "kind": "{kind}"')

    stored = entries.get("format")
    if type(stored) is not int or stored != version:
        raise ValueError(f"it has format {stored!r}, and this torchwave reads format {version}")
    return {key: entry for key, entry in entries.items() if key not in ("kind", "format")}


def checked_bank(fields: BankFields) -> FilterBank:
    """The bank of these fields, provided that a factorisation among them gives its taps."""
    if fields.stages is not None:
        fields.stages.check_orthogonal()

    bank = bank_from_fields(fields)
    if fields.lifting is not None and attached_factors(bank) is None:
        raise ValueError("the steps do not give the taps; after editing taps, delete lifting")
    if fields.stages is not None and attached_factors(bank) is None:
        raise ValueError("the stages do not give the taps; after editing taps, delete the stages")
    return bank


def _as_lists(tensor: Tensor) -> Any:
    return to_numpy(tensor).tolist()


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError("an entry is given twice")
    return entries
