"""A fixed bank as bytes, which a cache can hash and a compiler takes for a constant.

A snapshot is a JSON header, a zero byte, and then the numbers of its tensors in float64. Layers
hold their fixed banks in this form, so pickles contain snapshots: they are a stored format, and
docs/formats.md describes them.
"""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.carried import EDITED_UNDER_COMPILE
from torchwave.banks.fields import BankFields, bank_from_fields, fields_from_entries, fields_of
from torchwave.banks.filter_bank import FilterBank, attached_factors, given_taps
from torchwave.banks.polyphase import Array
from torchwave.banks.structured.cosine import Cosine, CosineBank
from torchwave.runtime.caching import constant_when_compiled
from torchwave.runtime.checks import (
    MAX_FILE_BYTES,
    MAX_MODULATED_BANDS,
    MAX_TAPS,
    as_boolean,
    as_integer,
)
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.internals import assert_on_device
from torchwave.runtime.tracing import is_constant, shape_of, to_numpy, untraced

# How each of the two kinds of snapshot begins.
_FIELDS_TAG = b'{"name"'
_ANGLES_TAG = b"cosine"

_MOST_DIMS = 4  # Those of the layers of stages, with channels.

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
    if torch.compiler.is_dynamo_compiling():
        _assert_unedited(bank)
    else:
        bank._snapshot = freeze_detached(bank)
    return bank._snapshot


def freeze_detached(bank: FilterBank) -> bytes:
    """The snapshot of a bank's present values, even of one that is learning."""
    # Factors that no longer give the taps are dropped by `thaw`, which runs far less often.
    return _pack(fields_of(bank, attached_factors(bank)))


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

    with _reading():
        fields = _unpack(snapshot)
        return bank_from_fields(fields)


def thaw_angles(snapshot: bytes, device: torch.device) -> CosineBank:
    """The inverse of `freeze_angles`, on any device."""
    with _reading():
        _, header, data = snapshot.split(b"\0", 2)
        entries, shape = json.loads(header)
        structure = _checked_structure(*entries)
        angles, rest = _split_off(np.frombuffer(data), shape)

        count, _ = structure.sizes
        has_channels = angles.ndim == 2 and len(angles) > 0
        if len(rest) > 0 or angles.shape[-1:] != (count,) or not (angles.ndim == 1 or has_channels):
            raise ValueError(f"its structure needs {count} angles for each channel, got {shape}")
        if not np.isfinite(angles).all():
            raise ValueError("its angles must be finite, but hold NaN or infinity")

    return CosineBank(structure, constant_tensor(angles.tolist(), device))


@constant_when_compiled
def holds_angles(snapshot: str | bytes) -> bool:
    """Whether this is a snapshot that `freeze_angles` made."""
    return isinstance(snapshot, bytes) and snapshot.startswith(_ANGLES_TAG)


def _assert_unedited(bank: FilterBank) -> None:
    """Have a compiled graph check at each call that the taps are still those of the snapshot."""
    sides = torch.stack([bank.analysis, bank.synthesis]).flatten()
    recorded = constant_tensor(_recorded_taps(bank._snapshot), sides.device)
    assert_on_device((sides == recorded).all(), EDITED_UNDER_COMPILE)


@constant_when_compiled
def _recorded_taps(snapshot: Any) -> tuple[float, ...]:
    """The taps of analysis and then those of synthesis, as plain numbers."""
    with untraced():
        bank = thaw(snapshot)
        return tuple(torch.stack([bank.analysis, bank.synthesis]).flatten().tolist())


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
        numbers, remaining = _split_off(remaining, entry["shape"])
        return torch.from_numpy(numbers.copy())

    entries = json.loads(header, object_hook=take_back)
    if len(remaining) > 0 or not isinstance(entries, dict):
        raise ValueError("its header does not account for its numbers")
    return fields_from_entries(entries)


def _split_off(numbers: Array, shape: Any) -> tuple[Array, Array]:
    """The first numbers as an array of this shape, and the rest."""
    if not isinstance(shape, list) or len(shape) > _MOST_DIMS:
        raise ValueError(f"a shape must be a list of at most {_MOST_DIMS} sizes, got {shape!r:.40}")
    sizes = [as_integer("a size", size, 0, MAX_FILE_BYTES) for size in shape]

    count = math.prod(sizes)
    if count > len(numbers):
        raise ValueError(f"a tensor of shape {sizes} has only {len(numbers)} numbers left for it")
    return numbers[:count].reshape(sizes), numbers[count:]


def _checked_structure(bands: Any, length: Any, wavelet: Any, kind: Any) -> Cosine:
    bands = as_integer("bands", bands, 2, MAX_MODULATED_BANDS)
    length = as_integer("length", length, 2 * bands, MAX_TAPS)
    if length % (2 * bands):
        raise ValueError(f"length must be a multiple of twice the {bands} bands, got {length}")
    return Cosine(bands, length, as_boolean("wavelet", wavelet), as_integer("kind", kind, 1, 2))


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    """Say what was being read. A pickle may hold any bytes in the place of a snapshot."""
    try:
        yield
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"cannot restore a bank from its snapshot: {error}") from None
