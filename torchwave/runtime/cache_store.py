"""The one store behind all the caches of a process, which is bounded by the bytes that it keeps.

It has no lock and no running total. Every change is a single operation on a dict, which is atomic
with or without the GIL, and the sizes are added up anew before the results that have come in could
fill it. So neither a fork nor Ctrl-C can leave it locked, or its accounts wrong.

A few transforms need more than the budget at every call, such as those with hundreds of bands, and
would be many times slower if their tables were made anew each time. So a large result that has to
be made for a third time running is said to *recur*, and goes into an allowance of its own. It
stays there until some large result is made for the first time, which shows that the work has moved
on.
"""

import gc
import itertools
import operator
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.tracing import has_values

BUDGET = 64 * 2**20  # The bytes of all keys and results together, on all devices.

# A full store shrinks to this size, so that it is not sorted again for every new result.
_SHRUNK_SIZE = 56 * 2**20

# Large results leave this much of it to small ones, such as plans. Otherwise one run of large
# tables would push out all that is slowest to make for its size.
_ROOM_FOR_SMALL = 8 * 2**20
_LARGEST_SMALL = 128 * 2**10

LARGEST_RESULT = _SHRUNK_SIZE - _ROOM_FOR_SMALL

RECURRING_BUDGET = 2**30
_SMALLEST_RECURRING = 2**20
_REMEMBERED = 16  # So many of the latest large results of a function count as "running".

# Every entry counts for at least this much. That bounds their number, and the time to add them up.
_SMALLEST_CHARGE = 8 * 2**10

# Two threads may lose each other's counts, so the sizes are added up after so many bytes at most.
_MOST_UNCHECKED = 2**19

# What PyTorch allocates for a tensor besides its numbers, roughly.
_TENSOR_OVERHEAD = 512
_NUMBER_SIZE = 32  # Of a Python int or float.

# The function that made a result, and then its arguments.
Key = tuple[Hashable, ...]


class Entry:
    """A result, with what is needed to decide when to drop it."""

    __slots__ = ("key", "last_used", "on_gpu", "recurs", "result", "size")

    def __init__(self, key: Key, result: Any) -> None:
        self.key = key
        self.result = result
        self.last_used = next(clock)
        self.recurs = False

        size, self.on_gpu = _measure((key, result))
        self.size = max(size, _SMALLEST_CHARGE)


entries: dict[Key, Entry] = {}
clock = itertools.count()

_held_for_graphs: set[Entry] = set()

# For each function, the hashes of the keys of its latest large results.
_lately_made: dict[Hashable, tuple[int, ...]] = {}

# What may still come in before the sizes are added up again, which takes long in a full store.
_unchecked_room = 0

_last_use_of = operator.attrgetter("last_used")


def keep(key: Key, result: Any) -> Entry:
    """Store a result unless it is too large, and drop others if the store is then over its budget.

    If another thread has stored one for this key meanwhile, that one is returned.
    """
    entry = Entry(key, result)
    if entry.size >= _SMALLEST_RECURRING:
        _note_recurrence(entry)

    if entry.recurs or entry.size <= LARGEST_RESULT:
        entry = entries.setdefault(key, entry)
    _stay_within_budget(entry)
    return entry


def hold_if_capturing(entry: Entry) -> None:
    """Keep an entry for ever if a CUDA graph is being captured.

    The graph records only the addresses of the tensors, and reads them again at every replay.
    """
    if torch.cuda.is_current_stream_capturing():
        _held_for_graphs.add(entry)


def kept_bytes() -> int:
    """The size of all that the store holds."""
    return sum([entry.size for entry in _all_entries()])


def forget(function: Any = None) -> None:
    """Drop the results of one function, or of all."""
    for entry in _all_entries():
        if function is None or entry.key[0] is function:
            entries.pop(entry.key, None)

    if function is None:
        _lately_made.clear()
    _lately_made.pop(function, None)


def _stay_within_budget(newest: Entry) -> None:
    """Shrink the store if it has outgrown its budget."""
    global _unchecked_room

    # A large result can end the recurrence of others, which then count against the budget too.
    _unchecked_room -= newest.size
    if _unchecked_room >= 0 and newest.size < _SMALLEST_RECURRING:
        return

    _unchecked_room = 0
    room = BUDGET - _bytes_of(recurring=False)
    if room < 0:
        _shrink()
    else:
        _unchecked_room = min(room, _MOST_UNCHECKED)


def _note_recurrence(entry: Entry) -> None:
    """Record that a large result was made, and decide whether it recurs, or ends all that do."""
    function = entry.key[0]
    made = _lately_made.get(function, ())
    code = hash(entry.key)
    _lately_made[function] = (code, *made[: _REMEMBERED - 1])

    if code not in made:
        for other in _all_entries():
            other.recurs = False
    elif made.count(code) >= 2:
        entry.recurs = _bytes_of(recurring=True) + entry.size <= RECURRING_BUDGET


def _bytes_of(*, recurring: bool) -> int:
    return sum([entry.size for entry in _all_entries() if entry.recurs == recurring])


def _all_entries() -> list[Entry]:
    """The entries as a list, which is made in one step. A loop over the dict would not be."""
    return list(entries.values())


def _shrink() -> None:
    """Give the room to the entries that were used last, and drop those that find none."""
    room = _SHRUNK_SIZE
    ordinary = [entry for entry in _all_entries() if not entry.recurs]
    for entry in sorted(ordinary, key=_last_use_of, reverse=True):
        needed = entry.size
        if entry.size > _LARGEST_SMALL:
            needed += _ROOM_FOR_SMALL

        if needed <= room:
            room -= entry.size
        else:
            entries.pop(entry.key, None)


def _measure(root: Any) -> tuple[int, bool]:
    """The bytes that an object keeps alive, and whether any of them are on a CUDA device.

    A view counts for the whole of its storage. Functions and classes count for nothing, since they
    are taken to live on anyway. Counting stops once the object is too large to keep.
    """
    size = 0
    on_gpu = False
    seen: set[int] = set()
    storages: set[tuple[torch.device, int]] = set()

    pending = [root]
    while pending and size <= RECURRING_BUDGET:
        item = pending.pop()
        if id(item) in seen or callable(item):
            continue
        seen.add(id(item))

        if isinstance(item, Tensor):
            size += _TENSOR_OVERHEAD + _uncounted_storage(item, storages)
            on_gpu = on_gpu or item.is_cuda
            continue

        size += sys.getsizeof(item)  # That of an array includes its numbers, if it owns them.
        if isinstance(item, np.ndarray):
            pending.append(item.base)
        elif _is_long_run_of_numbers(item):
            size += _NUMBER_SIZE * len(item)
        else:
            pending += gc.get_referents(item)

    return size, on_gpu


def _is_long_run_of_numbers(item: Any) -> bool:
    """Whether this is a tuple of many numbers, which would be slow to visit one by one."""
    return type(item) is tuple and len(item) > 64 and set(map(type, item)) <= {int, float}


def _uncounted_storage(tensor: Tensor, counted: set[tuple[torch.device, int]]) -> int:
    """The bytes of a tensor's storage, unless it is among those ``counted``. It then joins them."""
    if not has_values(tensor):
        return 0 if tensor.is_meta else tensor.nbytes

    storage = tensor.untyped_storage()
    place = (tensor.device, storage.data_ptr())
    if place in counted:
        return 0
    counted.add(place)
    return storage.nbytes()
