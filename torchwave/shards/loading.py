"""Loading batches of items in the workers of a ``DataLoader``.

Left to itself, a loader sends each tensor through a file of shared memory, and a view with all that
it is a view of. A batch of small tensors then soon reaches the limit of open files. The worker
meets that error in a background thread, which drops the batch, and the loader waits for ever.

So a worker packs each batch into one buffer, and does whatever may fail before it hands that over.
"""

import json
import pickle
from collections.abc import Generator, Sequence
from multiprocessing.reduction import ForkingPickler
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.shards.items import BadItem, Item, ItemSource, require_item
from torchwave.shards.trees import describe, rebuild

# Bytes can be viewed as a type only from a multiple of its size on, and complex128 is the widest.
_ALIGNMENT = 16


class _Slot(NamedTuple):
    """Where a tensor lies in a buffer of bytes."""

    start: int
    size: int
    dtype: torch.dtype
    shape: torch.Size

    def view_of(self, buffer: Tensor) -> Tensor:
        return buffer[self.start : self.start + self.size].view(self.dtype).view(self.shape)


class _PackedBatch(NamedTuple):
    """A batch of items with no tensor in it, and of none but plain types."""

    description: str  # As JSON.
    slots: dict[str, _Slot]
    pickled_buffer: bytes


def load_batches(
    source: ItemSource, batches: Sequence[range], num_workers: int
) -> Generator[list[Item], None, None]:
    """Load the items of each batch of indices, in order. Closing this stops the workers."""
    collate: Any = _pack if num_workers > 0 else list
    sampler: Any = batches
    loader = torch.utils.data.DataLoader(
        source, batch_sampler=sampler, collate_fn=collate, num_workers=num_workers
    )

    for batch in loader:
        items = _unpack(batch) if isinstance(batch, _PackedBatch) else batch
        yield [require_item(item) for item in items]


def _pack(items: list[Item | BadItem]) -> _PackedBatch | list[BadItem]:
    """Pack a batch in a worker. Of one with bad items, only those are sent."""
    bad_items = [item for item in items if isinstance(item, BadItem)]
    if bad_items:
        return bad_items

    tensors: dict[str, Tensor] = {}
    description = json.dumps(describe(items, tensors, copy=False))

    slots = {}
    end = 0
    for name, x in tensors.items():
        slots[name] = _Slot(end, x.nbytes, x.dtype, x.shape)
        end += x.nbytes + -x.nbytes % _ALIGNMENT

    buffer = torch.empty(end, dtype=torch.uint8, device="cpu")
    for name, x in tensors.items():
        slots[name].view_of(buffer).copy_(x)
    return _PackedBatch(description, slots, _pickle_buffer(buffer))


def _pickle_buffer(buffer: Tensor) -> bytes:
    """A handle of the buffer in shared memory or, if there is no room for that, its bytes."""
    try:
        return bytes(ForkingPickler.dumps(buffer))
    except (OSError, RuntimeError):
        return pickle.dumps(buffer)


def _unpack(batch: _PackedBatch) -> list[Item]:
    buffer = pickle.loads(batch.pickled_buffer)
    fields = rebuild(json.loads(batch.description), lambda name: batch.slots[name].view_of(buffer))
    return [Item(*each) for each in fields]
