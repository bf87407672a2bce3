"""A fixed bank as bytes, which a cache can hash and a compiler takes for a constant.

A snapshot is a JSON header, a zero byte, and then the numbers of its tensors in float64. Layers
hold their fixed banks in this form, so pickles contain snapshots: they are a stored format, and
docs/formats.md describes them.
"""

import dataclasses
import json
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.fields import BankFields, bank_from_fields, fields_of
from torchwave.banks.filter_bank import FilterBank, given_taps
from torchwave.banks.lifting import Lifting
from torchwave.banks.stages import Stages
from torchwave.banks.structured.cosine import Cosine, CosineBank
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import is_constant, shape_of, to_numpy

# How each of the two kinds of snapshot begins.
_FIELDS_TAG = b'{"name"'
_ANGLES_TAG = b"cosine"

_CPU = torch.device("cpu")


def can_freeze(bank: FilterBank) -> bool:
    """Whether the bank's taps can be read now, and no derivative is being taken in them."""
    if torch.compiler.is_dynamo_compiling():
        # Dynamo cannot read a tensor, so it has only the snapshot that was taken before.
        learning = any(taps.requires_grad for taps in given_taps(bank))
        return not learning and bank._snapshot is not None
    return all(map(is_constant, given_taps(bank)))


def freeze(bank: FilterBank) -> bytes | None:
    """The snapshot of a bank as it is now; or ``None``, unless we `can_freeze` it."""
    if not can_freeze(bank):
        return None
    if not torch.compiler.is_dynamo_compiling():
        bank._snapshot = _pack(fields_of(bank))
    return bank._snapshot


def freeze_detached(bank: FilterBank) -> bytes:
    """The snapshot of a bank's present values, even of one that is learning."""
    return _pack(fields_of(bank))


def freeze_angles(bank: CosineBank) -> bytes | None:
    """Like `freeze`, but of the angles alone: with hundreds of bands, taps are slow to make."""
    if not (bank.angles.is_cpu and is_constant(bank.angles)):
        return None
    header = json.dumps([dataclasses.astuple(bank.structure), shape_of(bank.angles)])
    return b"\0".join([_ANGLES_TAG, header.encode(), to_numpy(bank.angles).tobytes()])


def thaw(snapshot: bytes) -> FilterBank:
    """A new bank on the CPU, equal to the one of which the snapshot was taken."""
    if holds_angles(snapshot):
        return thaw_angles(snapshot, _CPU)
    if not snapshot.startswith(_FIELDS_TAG):
        raise TypeError(f"wavelet must be a name or a bank, got the bytes {snapshot!r:.40}")
    return bank_from_fields(_unpack(snapshot))


def thaw_angles(snapshot: bytes, device: torch.device) -> CosineBank:
    """The inverse of `freeze_angles`, on any device."""
    _, header, data = snapshot.split(b"\0", 2)
    structure, shape = json.loads(header)
    angles = constant_tensor(np.frombuffer(data).tolist(), device)
    return CosineBank(Cosine(*structure), angles.view(shape))


@constant_when_compiled
def holds_angles(snapshot: str | bytes) -> bool:
    """Whether this is a snapshot that `freeze_angles` made."""
    return isinstance(snapshot, bytes) and snapshot.startswith(_ANGLES_TAG)


def _pack(fields: BankFields) -> bytes:
    """In the header, each tensor is replaced by its shape."""
    numbers = []

    def set_aside(tensor: Tensor) -> dict[str, Any]:
        numbers.append(to_numpy(tensor).tobytes())
        return {"shape": shape_of(tensor)}

    header = json.dumps(fields.entries(), default=set_aside)
    return b"".join([header.encode(), b"\0", *numbers])


def _unpack(snapshot: bytes) -> BankFields:
    """The inverse of `_pack`, with new tensors."""
    header, _, data = snapshot.partition(b"\0")
    remaining = np.frombuffer(data)

    def take_back(entry: dict[str, Any]) -> Any:
        nonlocal remaining
        if "shape" not in entry:
            return entry
        numbers, remaining = np.split(remaining, [math.prod(entry["shape"])])
        return torch.from_numpy(numbers.reshape(entry["shape"]).copy())

    entries = json.loads(header, object_hook=take_back)
    if (stages := entries["stages"]) is not None:
        entries["stages"] = Stages(stages["layers"], tuple(stages["shifts"]), stages["centring"])
    if "lifting" in entries:
        entries["lifting"] = Lifting.from_entries(**entries["lifting"])
    return BankFields(**entries)
