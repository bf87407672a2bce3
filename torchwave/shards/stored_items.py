"""Making a stored item again, to see whether it comes out the same.

A difference is forgiven only if the part that differs turns out to be random, as in an
augmentation. That part is then compared no further, and is left to the manifest's `witnesses`.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.comparison import EXACT, SAME_MACHINE, Tolerance, are_alike, tolerance_for
from torchwave.shards.items import Item, ItemSource
from torchwave.shards.randomness import draws_random_numbers, varies
from torchwave.shards.shard_file import Shard
from torchwave.shards.trees import row_of

# So often an item is loaded or transformed again, to find out whether it varies.
TRIES_OF_LOADING = 1000
TRIES_OF_TRANSFORMING = 64


class ItemComparison:
    """Compares items of the dataset with those in shards, and remembers what is random in them.

    Args:
        witnessed: The indices of the witnesses that came out as the manifest recorded them.
    """

    def __init__(self, source: ItemSource, transform: BatchTransform, witnessed: set[int]) -> None:
        self._source = source
        self._transform = transform
        self._witnessed = witnessed

        self._random_labels: set[tuple[Any, ...]] = set()
        self._skips_signals = False
        self._skips_results = False

    def difference(self, item: Item, shard: Shard, *, with_result: bool) -> str | None:
        """What sets an item apart from the stored one, such as ``"other labels"``, if anything.

        Without ``with_result``, the transform runs only if the signal is seen to have changed.
        """
        place = item.number - shard.indices[0]
        stored = shard.read_parts(place, copy=list)
        tolerance = tolerance_for(shard.machine, self._transform.device)

        if not self._has_labels(item, stored.rest, tolerance):
            return "other labels"
        if self._skips_signals:
            return None

        recorded = shard.signal_checksum(place)
        if recorded is not None and recorded != item.signal_checksum():
            is_harmless = self._may_have_other_signal(item, shard, stored.result, tolerance)
            return None if is_harmless else "another signal"

        if not with_result or self._skips_results:
            return None
        if self._has_result(item, shard, stored.result, tolerance):
            return None
        if self._may_have_other_result(item, shard, tolerance):
            return None
        return "another result"

    # Labels.

    def _has_labels(self, item: Item, stored_rest: Any, tolerance: Tolerance) -> bool:
        """Compare the rest of an item part by part, as a box may be random and a class not."""
        if are_alike(item.rest, stored_rest, EXACT):
            return True
        tolerance = EXACT if tolerance == SAME_MACHINE else tolerance._replace(outliers=0)

        fresh_parts = _label_parts(item.rest)
        stored_parts = _label_parts(stored_rest)
        for path in (fresh_parts.keys() | stored_parts.keys()) - self._random_labels:
            if are_alike(fresh_parts.get(path), stored_parts.get(path), tolerance):
                continue

            load_part = functools.partial(self._load_label_part, item.number, path)
            is_same = functools.partial(are_alike, tolerance=EXACT)
            if not varies(load_part, is_same, TRIES_OF_LOADING):
                return False
            self._random_labels.add(path)
        return True

    def _load_label_part(self, index: int, path: tuple[Any, ...]) -> Any:
        item = self._source[index]
        return _label_parts(item.rest).get(path) if isinstance(item, Item) else None

    # Signals and results.

    def _has_result(self, item: Item, shard: Shard, stored: Any, tolerance: Tolerance) -> bool:
        """Whether the item gives the stored result, alone or else in the batch that it was in."""
        if are_alike(stored, self._result_in(item, [item]), tolerance, item.signal):
            return True

        # A transform may depend on the whole batch, if only in its rounding.
        batch = self._batch_of(item, shard)
        return len(batch) > 1 and are_alike(
            stored, self._result_in(item, batch), tolerance, item.signal
        )

    def _may_have_other_signal(
        self, item: Item, shard: Shard, stored: Any, tolerance: Tolerance
    ) -> bool:
        """Whether a signal that is not the stored one is only rounded otherwise, or is random."""
        if self._has_result(item, shard, stored, tolerance._replace(outliers=0)):
            return True

        # The result of a random transform cannot show that, but a witness can.
        is_only_rounded = (
            tolerance != SAME_MACHINE
            and item.number in self._witnessed
            and self._has_random_result(item, [item], tolerance)
        )
        self._skips_signals = is_only_rounded or self._has_random_signals([item])
        return self._skips_signals

    def _may_have_other_result(self, item: Item, shard: Shard, tolerance: Tolerance) -> bool:
        """Whether a result that is not the stored one is random, or comes from random signals."""
        batch = self._batch_of(item, shard)
        self._skips_results = self._has_random_result(item, batch, tolerance)
        if not self._skips_results:
            self._skips_signals = self._has_random_signals([item, *batch])
        return self._skips_results or self._skips_signals

    def _has_random_result(self, item: Item, batch: list[Item], tolerance: Tolerance) -> bool:
        transform = functools.partial(self._result_in, item, batch)
        is_same = functools.partial(are_alike, tolerance=tolerance, signal=item.signal)
        return self._is_random(transform, is_same, TRIES_OF_TRANSFORMING)

    def _has_random_signals(self, items: list[Item]) -> bool:
        def load_checksums() -> list[str | None]:
            return [self._source.signal_checksum(item.number) for item in items]

        return self._is_random(load_checksums, operator.eq, TRIES_OF_LOADING // len(items) + 1)

    def _is_random(
        self, function: Callable[[], Any], is_same: Callable[[Any, Any], bool], tries: int
    ) -> bool:
        is_drawn = draws_random_numbers(function, self._transform.device)
        return is_drawn or varies(function, is_same, tries)

    def _batch_of(self, item: Item, shard: Shard) -> list[Item]:
        """The items that were transformed with this one, as far as they still stack with it."""
        batch = []
        for index in shard.batch_of(item.number - shard.indices[0]):
            other = item if index == item.number else self._source[index]
            if isinstance(other, Item) and other.kind() == item.kind():
                batch.append(other)
        return batch

    def _result_in(self, item: Item, batch: list[Item]) -> Any:
        row = [each.number for each in batch].index(item.number)
        return row_of(self._transform.apply_to_items(batch, self._source), row)


def _label_parts(rest: Any, path: tuple[Any, ...] = ()) -> dict[tuple[Any, ...], Any]:
    """The entries of an item and of its dicts, by the keys that lead to each.

    An inner list is one part, since its length may be random too. Each part is wrapped in a list,
    which tells a part that is ``None`` from one that is missing.
    """
    if isinstance(rest, Mapping):
        entries = list(rest.items())
    elif isinstance(rest, (tuple, list)) and not path:
        entries = list(enumerate(rest))
    else:
        return {path: [rest]}

    parts = {}
    for key, entry in entries:
        parts.update(_label_parts(entry, (*path, repr(key))))
    return parts
