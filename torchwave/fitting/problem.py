"""From the arguments of `fit` to an objective, and to batches of a size that suits it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.fitting.batches import Batches
from torchwave.fitting.objective import Design, Loss, Objective, Sparsity
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.weighting import guarantees_of
from torchwave.functional.arguments import Dims, Modes, modes_for, negative_dims, per_dim
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.results.band_sizes import Sizing
from torchwave.runtime.checks import as_integer

# The elements in a batch, where the caller names no size. While many starts compete, each of them
# transforms the batch, so it is smaller then. Crops are there to make a step cheap.
_SCOUTING_BATCH_ELEMENTS = 2**12
_CROPPED_BATCH_ELEMENTS = 2**15
_BATCH_ELEMENTS = 2**18

# In a design, one tap takes about as long as so many elements of data would.
_ELEMENTS_PER_TAP = 16

# In a signal that is so many filters long, the edge filters may wait for the last steps.
_FILTERS_IN_A_LONG_SIGNAL = 16


class Problem(NamedTuple):
    """What to minimise, and on which data."""

    objective: Objective
    batches: Batches
    scouting_batch_size: int  # Samples in a batch while many starts compete.
    batch_size: int  # Samples in a batch for the winner.
    cost_per_start: int  # The elements that one start transforms in a step of scouting.


class DataDims(NamedTuple):
    """The dims of the data that the bank acts on. They are negative, so they suit any batch."""

    transformed: tuple[int, ...]
    channel: int | None

    def include_first_of(self, x: Tensor) -> bool:
        """Whether dim 0 of ``x`` is among these, and so cannot count samples."""
        return -x.ndim in (*self.transformed, self.channel)


class Signals(NamedTuple):
    """One of the arguments ``data`` and ``validation``, read and checked."""

    batches: Batches
    dims: DataDims
    pass_size: int  # Samples in a batch, in a pass over all of them.

    def one_pass(self) -> Iterator[Tensor]:
        """All the signals, whole."""
        return self.batches.one_pass(self.pass_size)


def read_signals(
    name: str,
    data: Any,
    space: SearchSpace,
    *,
    dim: Dims,
    channel_dim: int,
    batch_size: int | None,
    generator: torch.Generator,
) -> Signals:
    """Read ``data`` as batches. A tensor that has no dim to count samples is a single sample."""
    if isinstance(data, Tensor):
        dims = _checked_dims(name, data, space, dim, channel_dim)
        samples = data[None] if dims.include_first_of(data) else data
        batches = Batches(samples, batch_size, generator, name)
    else:
        batches = Batches(data, batch_size, generator, name)
        dims = _checked_dims(name, batches.example, space, dim, channel_dim)
        if dims.include_first_of(batches.example):
            shape = list(batches.example.shape)
            raise ValueError(
                f"dim 0 of a batch counts its samples; got dim={dim} for {name} of shape {shape}"
            )
    return Signals(batches, dims, batch_size or _samples_in(_BATCH_ELEMENTS, batches))


def design_problem(
    space: SearchSpace, loss: Loss, transition: float, generator: torch.Generator
) -> Problem:
    """The problem of a loss on the bank itself."""
    # The search runs on batches. A design gets one of a single sample, which it does not look at.
    batches = Batches([torch.zeros(1, 1, device="cpu")], batch_size=None, generator=generator)
    taps = space.channels * space.example.bands * space.example.length
    return Problem(
        Design(space, loss, transition),
        batches,
        scouting_batch_size=1,
        batch_size=1,
        cost_per_start=_ELEMENTS_PER_TAP * taps,
    )


def sparsity_problem(
    space: SearchSpace,
    signals: Signals,
    *,
    loss: Loss,
    keep: float,
    level: int | None,
    mode: Modes | None,
    crop: int | Sequence[int] | None,
    batch_size: int | None,
) -> Problem:
    """The problem of a loss on the transform of some signals. The options are those of `fit`."""
    batches, dims, _ = signals
    batch_elements = _BATCH_ELEMENTS
    if crop is not None:
        batches = batches.with_crops(dims.transformed, _crop_sizes(crop, len(dims.transformed)))
        batch_elements = _CROPPED_BATCH_ELEMENTS

    if mode is None:
        mode = _default_mode(space, batches.example, dims)
    modes = modes_for(mode, len(dims.transformed))
    if level is None:
        level = _default_level(space, batches.example, dims, modes)

    # A family without random starts is only being refined, which is done on the true loss.
    shortest = min(batches.example.shape[d] for d in dims.transformed)
    is_long = shortest >= _FILTERS_IN_A_LONG_SIGNAL * space.example.length
    objective = Sparsity(
        space,
        loss,
        level=level,
        dims=dims.transformed,
        modes=modes,
        channel_dim=dims.channel,
        keep=keep,
        guarantees=guarantees_of(space) if isinstance(loss, str) else (),
        may_skip_edges=is_long and space.has_random_states,
        is_cropped=crop is not None,
    )

    scouting_batch_size = batch_size or _samples_in(_SCOUTING_BATCH_ELEMENTS, batches)
    scouted_samples = scouting_batch_size if batches.is_indexed else len(batches.example)
    return Problem(
        objective,
        batches,
        scouting_batch_size,
        batch_size=batch_size or _samples_in(batch_elements, batches),
        cost_per_start=scouted_samples * batches.example[0].numel(),
    )


def _samples_in(elements: int, batches: Batches) -> int:
    """How many samples have about so many elements together; at least one."""
    return max(elements // batches.example[0].numel(), 1)


def _crop_sizes(crop: int | Sequence[int], dim_count: int) -> list[int]:
    return [as_integer("crop", size, 2) for size in per_dim("crop", crop, dim_count)]


def _default_mode(space: SearchSpace, example: Tensor, dims: DataDims) -> Modes:
    """Mode ``interval`` if the bank can learn in it, and else the mode that takes any bank."""
    if space.example.multiplicity > 1:
        return "periodization"

    # The transform itself knows best which banks it has edge filters for.
    try:
        _levels_of_a_trial(space, example, dims, "interval")
    except ValueError:
        return "periodization"
    return "interval"


def _default_level(
    space: SearchSpace, example: Tensor, dims: DataDims, modes: tuple[Any, ...]
) -> int:
    """The level that `dwt` takes for the signals of rank 0."""
    bank = space.example
    if bank.multiplicity > 1:
        shortest = min(example.shape[d] for d in dims.transformed)
        level = Sizing(bank.bands, bank.stride, bank.length, modes[0]).deepest(shortest)
    else:
        level = _levels_of_a_trial(space, example, dims, modes)
    return space.ranks.number_from_first(level)


def _levels_of_a_trial(space: SearchSpace, example: Tensor, dims: DataDims, mode: Modes) -> int:
    """Transform one sample as a step of the search would, and count the levels of the result."""
    start = space.own_start(space.device)
    source = space.source_at(start.with_values(start.values.clone().requires_grad_()))

    # A bank without channels may come with a single one, for which this makes a dim.
    x = torch.zeros(1, *example.shape[1:], device=space.device)
    channel_dim = -x.ndim if dims.channel is None else dims.channel
    return len(dwt(x, source, dim=dims.transformed, mode=mode, channel_dim=channel_dim).details)


def _checked_dims(
    name: str, x: Tensor, space: SearchSpace, dim: Dims, channel_dim: int
) -> DataDims:
    transformed = negative_dims(dim, x.ndim)
    if space.bank_channels is None:
        return DataDims(transformed, channel=None)

    (channel,) = negative_dims(channel_dim, x.ndim, "channel_dim")
    if channel in transformed or x.shape[channel] != space.bank_channels:
        raise ValueError(
            f"the bank's {space.bank_channels} channels must lie along channel_dim={channel_dim}, "
            f"outside dim={dim}; the {name} has shape {list(x.shape)}"
        )
    return DataDims(transformed, channel)
