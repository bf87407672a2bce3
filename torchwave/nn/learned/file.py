"""One JSON file for a whole module, which docs/formats.md describes. It needs no pickle.

The file has the module's ``kind`` and ``format``, the entries from which its class builds it, and
its ``state_dict`` under ``state``. Reading trusts nothing in it.
"""

import json
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchwave.banks.file import content_of, parse_json
from torchwave.runtime.atomic_write import write_atomically
from torchwave.runtime.checks import MAX_FILE_BYTES, as_integer, as_real

Module = TypeVar("Module", bound=torch.nn.Module)

# Makes a module on the CPU from a file's own entries, or raises `ValueError` or `TypeError`. It
# must bound what it allocates. The values and the types of its tensors are then replaced.
Builder = Callable[[dict[str, Any]], Module]

_TYPES = {
    "float64": torch.float64,
    "float32": torch.float32,
    "float16": torch.float16,
    "bfloat16": torch.bfloat16,
    "int64": torch.int64,
}
_TYPE_NAMES = {dtype: name for name, dtype in _TYPES.items()}


def write_module(
    path: str | os.PathLike[str],
    module: torch.nn.Module,
    entries: dict[str, Any],
    *,
    kind: str,
    version: int,
    build: Builder[Module],
) -> None:
    """Write the module's file, with an entry on each line. ``kind`` is the name of its class."""
    state = {key: _tensor_entry(value) for key, value in module.state_dict().items()}
    whole = {"kind": f"torchwave.{kind}", "format": version, **entries, "state": state}
    try:
        lines = [f'  "{key}": {json.dumps(entry, allow_nan=False)}' for key, entry in whole.items()]
    except ValueError:
        raise ValueError(f"cannot save a {kind} that holds NaN or infinity") from None
    data = ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    # Only reading can tell for certain that the file will be read.
    try:
        parse_module(data, kind=kind, version=version, build=build)
    except ValueError as error:
        raise ValueError(f"cannot save a {kind} that could not be loaded: {error}") from None
    write_atomically(path, data)


def read_module(
    path: str | os.PathLike[str], *, kind: str, version: int, build: Builder[Module]
) -> Module:
    """Read a file that `write_module` wrote. The module is on the CPU."""
    path = os.fspath(path)
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)

    try:
        return parse_module(data, kind=kind, version=version, build=build)
    except ValueError as error:
        raise ValueError(f"cannot load a {kind} from {path!r}: {error}") from None


def parse_module(data: bytes, *, kind: str, version: int, build: Builder[Module]) -> Module:
    """Make the module of a file's contents, or raise ``ValueError``."""
    entries = _parse_entries(data, kind, version)
    try:
        state = {
            key: _tensor_from(key, entry) for key, entry in take(entries, "state", dict).items()
        }
        with torch.device("cpu"):
            module = build(entries)
        _load_state(module, state)
    except (TypeError, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from None
    return module


def take(entries: Any, key: str, kind: type | tuple[type, ...] = object) -> Any:
    """An entry of a JSON object, provided that it is there and of this type."""
    if not isinstance(entries, dict) or key not in entries:
        raise ValueError(f'the entry "{key}" is missing')
    if not isinstance(entries[key], kind):
        raise ValueError(f'the entry "{key}" has the wrong type: {entries[key]!r:.60}')
    return entries[key]


def take_number(entries: Any, key: str) -> float:
    """An entry of a JSON object, provided that it is a finite number."""
    number = as_real(key, take(entries, key))
    if not math.isfinite(number):
        raise ValueError(f'the entry "{key}" must be finite, got {number}')
    return number


def _parse_entries(data: bytes, kind: str, version: int) -> dict[str, Any]:
    """The entries of a file of this kind and format."""
    entries = parse_json(data)
    found = take(entries, "kind", str)
    if found != f"torchwave.{kind}":
        raise ValueError(f"it holds a {found:.60}, which that class's load() reads")
    return content_of(entries, found, version)


def _tensor_entry(tensor: Tensor) -> dict[str, Any]:
    values = tensor.detach().cpu().flatten().tolist()
    return {"type": _TYPE_NAMES[tensor.dtype], "shape": list(tensor.shape), "values": values}


def _tensor_from(key: str, entry: Any) -> Tensor:
    dtype = _TYPES.get(take(entry, "type", str))
    if dtype is None:
        raise ValueError(f"the type of {key} must be one of {list(_TYPES)}")

    shape = [as_integer("a size", size, 0, MAX_FILE_BYTES) for size in take(entry, "shape", list)]
    values = take(entry, "values", list)
    allowed = (int, float) if dtype.is_floating_point else (int,)
    if len(values) != math.prod(shape) or not all(type(value) in allowed for value in values):
        raise ValueError(f"{key} must have a number of its type for each place of its shape")

    try:
        tensor = torch.tensor(values, dtype=dtype, device="cpu").reshape(shape)
    except RuntimeError as error:
        raise ValueError(f"{key} cannot be made: {error}") from None
    if not tensor.isfinite().all():
        raise ValueError(f"{key} holds NaN or infinity")
    return tensor


def _load_state(module: torch.nn.Module, state: dict[str, Tensor]) -> None:
    """Give the module these tensors, in their own types."""
    for key, own in module.state_dict().items():
        if key in state and own.is_floating_point() != state[key].is_floating_point():
            raise ValueError(f"{key} cannot have the type {state[key].dtype}")

    try:
        module.load_state_dict(state, assign=True)
    except (RuntimeError, AttributeError) as error:
        raise ValueError(f"its state does not fit its description: {error}") from None
