"""Checking that a call continues the run in its folder, before it adds anything to that.

Functions and datasets cannot be compared, but what they give can: for the manifest's `probe` and
`witnesses`, and for some `stored_items`. Every rank makes the same checks, so that all come to one
verdict without talking to each other.
"""

import functools
import operator
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from torch import Tensor

from torchwave.runtime.checks import warn
from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.comparison import EXACT, are_alike, tolerance_for
from torchwave.shards.folder import MALFORMED, MANIFEST_NAME, Manifest, reason_for, shard_name
from torchwave.shards.items import BadItem, Item, ItemSource, spread
from torchwave.shards.probe import Probe, checked_probe, matches_probe, take_probe
from torchwave.shards.randomness import generators_restored, varies
from torchwave.shards.shard_file import BadShardError, Shard
from torchwave.shards.stored_items import TRIES_OF_LOADING, TRIES_OF_TRANSFORMING, ItemComparison
from torchwave.shards.witnesses import (
    Summary,
    Witnesses,
    checked_witnesses,
    is_plainly_random,
    matches_summary,
    seeded_item,
    seeded_result,
    stand_in_signal,
)

# So many stored items are loaded again, and also the last of each shard. Of a dataset that is in
# memory all are, since that costs little.
_ITEMS_TO_LOAD = 256
_ITEMS_TO_TRANSFORM = 16

# A manifest's probe has the size of a first item, and a damaged one must not take all the memory.
_ELEMENTS_OF_ANY_PROBE = 2**22
_GROWTH_OF_A_FIRST_ITEM = 256  # That of a random dataset may have been larger then than it is now.


class Resumption:
    """The comparison of a call's dataset and transform with those that wrote a folder.

    Each check raises `ValueError` if they differ. Making it checks the number of items.
    """

    def __init__(
        self, source: ItemSource, transform: BatchTransform, folder: Path, manifest: Manifest
    ) -> None:
        self._source = source
        self._transform = transform
        self._folder = folder
        self._manifest = manifest

        count = len(source.dataset)
        if count != manifest.items:
            self._refuse(f"it is for {manifest.items} items, and the dataset has {count}")

        self._probe: Probe | None = None
        self._witnesses: Witnesses | None = None
        if count > 0:
            self._read_records()

    def check_transform(self) -> None:
        """Check the transform on the manifest's made-up signals, which needs no shard."""
        if self._probe is None:
            return
        if not matches_probe(self._transform, self._probe):
            self._refuse(
                "the transform has another result for a fixed signal, as it also would with a "
                "random generator of its own"
            )

        if self._witnesses is not None and self._witnesses.stand_in is not None:
            signal = stand_in_signal(self._probe, self._witnesses.signal_range)
            summary = self._witnesses.stand_in
            if not self._gives(signal, summary, seed=0) and self._repeats_result(signal, seed=0):
                self._refuse("the transform has another result for a signal in the data's range")

    def check_joint_start(self) -> None:
        """Check the transform against the manifest that another rank has just written.

        One that does not even repeat its own results passes, or it could not be run at all.
        """
        try:
            self.check_transform()
        except ValueError:
            assert self._probe is not None
            own = take_probe(self._transform, self._probe.shape, self._probe.dtype)
            repeat = functools.partial(matches_probe, self._transform, own)
            with generators_restored(self._transform.device):
                if repeat() and not varies(repeat, operator.eq, TRIES_OF_TRANSFORMING):
                    raise

    def check_items(self, check_other_ranks: Callable[[], None]) -> None:
        """Check the dataset and the transform on items that the shards hold."""
        present = sorted(self._manifest.present_shards(self._folder))
        if not present:
            return

        self._check_for_new_randomness()
        comparison = ItemComparison(self._source, self._transform, self._check_witnesses(present))
        to_load = self._sample(present, _ITEMS_TO_LOAD)

        # Format 1 has no checksums of the signals, so only their results can show a change.
        to_transform = to_load
        if self._manifest.format > 1:
            to_transform = self._sample(present, _ITEMS_TO_TRANSFORM)

        bad_items = []
        with generators_restored(self._transform.device):
            for number in present:
                check_other_ranks()
                indices = self._manifest.indices(number)
                with_results = to_transform.get(number, set())
                chosen = {indices[-1], *with_results, *to_load.get(number, set())}
                if self._source.is_in_memory:
                    chosen = set(indices)
                bad_items += self._check_shard(number, comparison, sorted(chosen), with_results)

        # The files of items that are done may have been put away since.
        if bad_items:
            warn(
                f"{len(bad_items)} items could not be compared with those in "
                f"{str(self._folder)!r}, which are kept; {bad_items[0].message}"
            )

    def _read_records(self) -> None:
        # As in a new run, a dataset that sets itself up at its first item has the user's seed.
        with generators_restored(self._transform.device):
            first = self._source[0]

        most_elements = _ELEMENTS_OF_ANY_PROBE
        if isinstance(first, Item):
            most_elements += _GROWTH_OF_A_FIRST_ITEM * first.signal.numel()
        else:
            most_elements *= _GROWTH_OF_A_FIRST_ITEM

        try:
            self._probe = checked_probe(self._manifest.probe, most_elements)
            if self._manifest.format > 1:
                self._witnesses = checked_witnesses(self._manifest.witnesses, self._manifest.items)
        except MALFORMED as error:
            path = self._folder / MANIFEST_NAME
            raise ValueError(f"cannot read {str(path)!r}: {reason_for(error)}") from None

    # The stored items.

    def _sample(self, shards: list[int], count: int) -> dict[int, set[int]]:
        """At most ``count`` indices, spread evenly over these shards, by the number of each."""
        size = self._manifest.shard_size
        total = sum(len(self._manifest.indices(number)) for number in shards)

        # Only the last shard can be smaller than the others.
        sample: dict[int, set[int]] = {}
        for position in spread(total, count):
            number = shards[position // size]
            sample.setdefault(number, set()).add(number * size + position % size)
        return sample

    def _check_shard(
        self, number: int, comparison: ItemComparison, indices: list[int], with_results: set[int]
    ) -> list[BadItem]:
        """Compare these items of a shard, and return those that could not be loaded."""
        bad_items = []
        try:
            shard = Shard(self._folder, self._manifest, number)
            for index in indices:
                item = self._source[index]
                if isinstance(item, BadItem):
                    bad_items.append(item)
                    continue

                difference = comparison.difference(item, shard, with_result=index in with_results)
                if difference is not None:
                    self._refuse_item(index, difference)
        except BadShardError:
            pass  # It says nothing about the run, and will be written again.
        return bad_items

    # The witnesses.

    def _check_for_new_randomness(self) -> None:
        """Refuse an augmentation that was added since, which would excuse every difference."""
        if self._witnesses is None or self._witnesses.is_random:
            return

        with generators_restored(self._transform.device):
            first = self._source[0]
            if isinstance(first, Item) and is_plainly_random(self._source, self._transform, first):
                self._refuse("it was not random, and this one is")

    def _check_witnesses(self, present: list[int]) -> set[int]:
        """Check the witnesses, and return the indices of those that came out as recorded."""
        witnessed: set[int] = set()
        if self._witnesses is None:
            return witnessed

        for index, summary in self._witnesses.items:
            # An item that is not stored yet is free to change.
            if index // self._manifest.shard_size not in present:
                continue
            item = seeded_item(self._source, index, self._transform.device)
            if isinstance(item, BadItem):
                continue

            if self._gives(item.signal, summary, seed=index):
                witnessed.add(index)
            elif self._repeats_signal(index) and self._repeats_result(item.signal, seed=index):
                self._refuse_item(index, "another signal or result")
        return witnessed

    def _gives(self, signal: Tensor, summary: Summary, seed: int) -> bool:
        assert self._witnesses is not None
        tolerance = tolerance_for(self._witnesses.machine, self._transform.device)
        result = seeded_result(self._transform, signal, seed)
        return matches_summary(result, signal, summary, tolerance)

    def _repeats_signal(self, index: int) -> bool:
        """Whether an item's signal depends on no generator but the global ones."""

        def load_signal() -> Tensor | None:
            item = seeded_item(self._source, index, self._transform.device)
            return item.signal if isinstance(item, Item) else None

        is_same = functools.partial(are_alike, tolerance=EXACT)
        with generators_restored(self._transform.device):
            return not varies(load_signal, is_same, TRIES_OF_LOADING)

    def _repeats_result(self, signal: Tensor, seed: int) -> bool:
        """Whether the transform depends on no generator but the global ones."""
        assert self._witnesses is not None
        tolerance = tolerance_for(self._witnesses.machine, self._transform.device)
        transform = functools.partial(seeded_result, self._transform, signal, seed)
        is_same = functools.partial(are_alike, tolerance=tolerance, signal=signal)
        with generators_restored(self._transform.device):
            return not varies(transform, is_same, TRIES_OF_TRANSFORMING)

    # The refusals.

    def _refuse_item(self, index: int, difference: str) -> NoReturn:
        name = shard_name(index // self._manifest.shard_size)
        reason = f"item {index} has {difference} in {name}"
        if self._manifest.format == 1:
            reason += " (format 1 has no checksums: if that file is only damaged, delete it alone)"
        self._refuse(reason)

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"{str(self._folder)!r} holds a run with another transform or dataset: {reason}; "
            "delete the folder, or take another"
        )
