"""Recognising a random dataset or transform, so that a run is never resumed with another one.

A shard's items cannot be made again if chance had a part in them. So the manifest records a few
*witnesses*: items that were loaded and transformed with their index as the seed, and a summary of
each result. A dataset with a generator of its own does not repeat itself even then. Its transform
is still known by the *stand-in*, a fixed signal with the range of the real ones.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.comparison import (
    Tolerance,
    are_close,
    finite_range,
    machine_name,
    rounding_scale,
)
from torchwave.shards.items import BadItem, Item, ItemSource, spread
from torchwave.shards.probe import Probe, fixed_signal
from torchwave.shards.randomness import draws_random_numbers, fixed_seed
from torchwave.shards.trees import take_apart

_WITNESSES_OF_A_RANDOM_RUN = 8
_LOADS_THAT_MUST_AGREE = 3  # Or else the dataset counts as random.
_LOADS_THAT_MUST_DIFFER = 16  # For it to be plain that they would not have agreed.
_STRETCHES = 8  # A summary has two numbers for each of so many stretches of a tensor.


class Summary(NamedTuple):
    """A result in a few numbers. The manifest stores it as a list."""

    layout: str  # As `trees.take_apart` gives it.
    values: list[list[float]]  # Those of `_few_values`, for each tensor.


class Witnesses(NamedTuple):
    """What a run made of some signals under a fixed seed. The manifest stores it as a list."""

    machine: str
    is_random: bool  # Whether the run was seen to be random in its first item.
    signal_range: list[float]  # The least and the greatest value of the stand-in.
    stand_in: Summary | None  # There is none if the transform refused that signal.
    items: list[tuple[int, Summary]]  # Each with its index.


def take_witnesses(
    source: ItemSource, transform: BatchTransform, first: Item, probe: Probe
) -> Witnesses:
    """Record the witnesses of a new run, whose first item has been loaded."""
    is_random = _draws(source, transform, first) or not _loads_agree(source, first)
    count = _WITNESSES_OF_A_RANDOM_RUN if is_random else 1

    # The run reports a bad item when it gets there, with all before it written.
    ends = list(_range_of(first.signal))
    summaries = []
    for index in spread(len(source.dataset), count):
        item = seeded_item(source, index, transform.device)
        if isinstance(item, BadItem):
            continue

        summary = _summarise(transform, item.signal, seed=index)
        if summary is not None:
            summaries.append((index, summary))
            ends += _range_of(item.signal)

    signal_range = [min(ends), max(ends)]
    stand_in = _summarise(transform, stand_in_signal(probe, signal_range), seed=0)
    return Witnesses(machine_name(transform.device), is_random, signal_range, stand_in, summaries)


def is_plainly_random(source: ItemSource, transform: BatchTransform, first: Item) -> bool:
    """Whether `take_witnesses` could not have failed to see that this run is random."""
    if _draws(source, transform, first):
        return True

    seen: set[str | None] = {first.signal_checksum()}
    for _ in range(_LOADS_THAT_MUST_DIFFER):
        checksum = source.signal_checksum(0)
        if checksum in seen:
            return False
        seen.add(checksum)
    return True


def checked_witnesses(fields: Any, item_count: int) -> Witnesses:
    """The witnesses that a manifest's JSON stands for. Malformed JSON raises an error."""
    machine, is_random, (low, high), stand_in, items = fields
    if stand_in is not None:
        stand_in = _checked_summary(stand_in)

    summaries = [(operator.index(index), _checked_summary(summary)) for index, summary in items]
    if not all(0 <= index < item_count for index, _ in summaries):
        raise ValueError("it is damaged, as a witness is none of its items")
    return Witnesses(machine, bool(is_random), [float(low), float(high)], stand_in, summaries)


def stand_in_signal(probe: Probe, signal_range: Sequence[float]) -> Tensor:
    """The probe's signal, stretched over this range."""
    low, high = signal_range
    weights = fixed_signal(probe.shape)
    return ((1 - weights) * low + weights * high).to(getattr(torch, probe.dtype))


def seeded_item(source: ItemSource, index: int, device: torch.device) -> Item | BadItem:
    """An item as the dataset gives it with its index as the seed."""
    with fixed_seed(device, index):
        return source[index]


def seeded_result(transform: BatchTransform, signal: Tensor, seed: int) -> Any:
    """The transform of one signal under this seed, as a batch."""
    with fixed_seed(transform.device, seed):
        return transform.apply(torch.stack([signal]))


def matches_summary(result: Any, signal: Tensor, recorded: Summary, tolerance: Tolerance) -> bool:
    """Whether the `seeded_result` of ``signal`` is the one that was summarised."""
    layout, tensors = take_apart(result)
    if layout != recorded.layout or len(tensors) != len(recorded.values):
        return False

    # A value that falls on the other side of a threshold spoils both numbers of its stretch.
    if tolerance.outliers > 0:
        tolerance = tolerance._replace(outliers=1 / _STRETCHES)

    scale = rounding_scale(signal, tensors)
    for x, numbers in zip(tensors, recorded.values, strict=True):
        found = _few_values(x)
        expected = torch.tensor(numbers, dtype=torch.float64, device="cpu")
        dtype = x.dtype if x.is_floating_point() else torch.float64
        if found.shape != expected.shape or not are_close(expected, found, dtype, tolerance, scale):
            return False
    return True


def _summarise(transform: BatchTransform, signal: Tensor, seed: int) -> Summary | None:
    """The summary of a signal's `seeded_result`, if it has one."""
    try:
        layout, tensors = take_apart(seeded_result(transform, signal, seed))
    except Exception:
        return None
    return Summary(layout, [_few_values(x).tolist() for x in tensors])


def _checked_summary(fields: Any) -> Summary:
    layout, values = fields
    return Summary(layout, [[float(number) for number in numbers] for numbers in values])


def _draws(source: ItemSource, transform: BatchTransform, first: Item) -> bool:
    """Whether loading or transforming the first item draws from a global generator."""

    def make_first_item() -> None:
        source[0]
        transform.apply_to_items([first], source)

    with fixed_seed(transform.device):
        return draws_random_numbers(make_first_item, transform.device)


def _loads_agree(source: ItemSource, first: Item) -> bool:
    checksums = [source.signal_checksum(0) for _ in range(_LOADS_THAT_MUST_AGREE - 1)]
    return set(checksums) == {first.signal_checksum()}


def _range_of(signal: Tensor) -> tuple[float, float]:
    _, (values,) = take_apart(signal)
    return finite_range(values)


def _few_values(x: Tensor) -> Tensor:
    """From each stretch of a tensor, its first value and the mean magnitude of all its values."""
    values = x.double().flatten().nan_to_num(nan=0, posinf=0, neginf=0)
    if len(values) <= 2 * _STRETCHES:
        return values

    stretches = values.tensor_split(_STRETCHES)
    firsts = [stretch[0] for stretch in stretches]
    means = [stretch.abs().mean() for stretch in stretches]
    return torch.stack([*firsts, *means])
