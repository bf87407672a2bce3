"""A `PerLevel` as the JSON text of its file, which docs/formats.md describes.

Each level has the entries of a bank's own file. Reading trusts nothing in them.
"""

import json
import os
from typing import Any

import torch

from torchwave.banks import file as bank_file
from torchwave.banks.fields import MOST_PADDING, fields_from_entries, padding_of
from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.per_level import PerLevel
from torchwave.catalog.resolve import wavelet as bank_of
from torchwave.runtime.checks import MAX_LEVELS

FORMAT = 1
KIND = bank_file.PER_LEVEL_KIND


def write_per_level(path: str | os.PathLike[str], banks: PerLevel) -> None:
    """Write the file, with a level on each line."""
    lines = [f"    {json.dumps(level)}" for level in per_level_entries(banks)["levels"]]
    head = f'{{\n  "kind": "{KIND}",\n  "format": {FORMAT},\n  "levels": [\n'
    bank_file.write_checked(path, head + ",\n".join(lines) + "\n  ]\n}\n", parse_per_level)


def read_per_level(path: str | os.PathLike[str]) -> PerLevel:
    """Read the file of a `PerLevel`, or that of a single bank."""
    return bank_file.read_with(path, parse_per_level)


def parse_per_level(data: bytes) -> PerLevel:
    """Make the `PerLevel` of a file's contents, or raise ``ValueError``."""
    return per_level_from_entries(bank_file.parse_json(data))


def per_level_entries(banks: PerLevel) -> dict[str, Any]:
    """The entries of the file, as JSON values. A learnable bank gives its present taps."""
    levels = []
    for index, wavelet in enumerate(banks):
        try:
            with torch.no_grad():
                bank = bank_of(wavelet)
        except TypeError as error:
            raise TypeError(f"cannot save wavelet {index} of a PerLevel: {error}") from None
        levels.append(json.loads(bank_file.as_json(bank_file.entries_to_save(bank))))
    return {"kind": KIND, "format": FORMAT, "levels": levels}


def per_level_from_entries(entries: Any) -> PerLevel:
    """The inverse of `per_level_entries`, with fixed banks. It takes a single bank's entries too.

    Raises:
        ValueError: If the entries are neither.
    """
    if isinstance(entries, dict) and entries.get("kind") == bank_file.KIND:
        return PerLevel(bank_file.bank_from_entries(entries))

    content = bank_file.content_of(entries, KIND, FORMAT)
    if list(content) != ["levels"]:
        raise ValueError(f'it must have the entry "levels" and no other, but has {list(content)}')

    levels = content["levels"]
    if not isinstance(levels, list) or not 1 <= len(levels) <= MAX_LEVELS:
        raise ValueError(f"levels must be a list of 1 to {MAX_LEVELS} banks")
    return PerLevel(*_banks_of(levels))


def _banks_of(levels: list[Any]) -> list[FilterBank]:
    """The bank of each level. All of them share the limit that one has on its padding."""
    banks = []
    padding = 0
    for index, level in enumerate(levels):
        try:
            if not isinstance(level, dict):
                raise ValueError(f"it must be an object with a bank's entries, got {level!r:.40}")
            fields = fields_from_entries(level)

            padding += padding_of(fields.analysis, fields.stride)
            if padding > MOST_PADDING:
                raise ValueError(f"the banks need more than {MOST_PADDING} zeros to fill strides")
            banks.append(bank_file.checked_bank(fields))
        except (ValueError, TypeError) as error:
            raise ValueError(f"in levels[{index}], {error}") from None
    return banks
