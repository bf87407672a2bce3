"""From the arguments of `fit` to an objective, and to batches of a size that suits it."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.fitting.batches import Batches
from torchwave.fitting.objective import Design, Loss, Objective, Sparsity
from torchwave.fitting.search_space import SearchSpace
from torchwave.functional.arguments import Dims, Modes, modes_for, negative_dims
from torchwave.functional.results.band_sizes import Sizing

# The elements in a batch, where the caller names no size. While many starts compete, each of them
# transforms the batch, so it is smaller then.
_SCOUTING_BATCH_ELEMENTS = 2**12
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
    batch_size: int  # Samples in a batch for the winner, and in passes over all the data.
    cost_per_start: int  # The elements that one start transforms in a step of scouting.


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
    data: Any,
    *,
    loss: Loss,
    keep: float,
    level: int | None,
    dim: Dims,
    mode: Modes | None,
    channel_dim: int,
    batch_size: int | None,
    generator: torch.Generator,
) -> Problem:
    """The problem of a loss on the transform of ``data``. The arguments are those of `fit`."""
    bank = space.example
    batches, dims = _batches_and_dims(bank, data, dim, channel_dim, batch_size, generator)
    shortest = min(batches.example.shape[d] for d in dims.transformed)

    if mode is None:
        mode = "interval" if bank.multiplicity == 1 else "periodization"
    modes = modes_for(mode, len(dims.transformed))
    if level is None:
        level = Sizing(bank.bands, bank.stride, bank.length, modes[0]).deepest(shortest)

    # A family without random starts is only being refined, which is done on the true loss.
    is_long = shortest >= _FILTERS_IN_A_LONG_SIGNAL * bank.length
    objective = Sparsity(
        space,
        loss,
        level=level,
        dims=dims.transformed,
        modes=modes,
        channel_dim=dims.channel,
        keep=keep,
        may_skip_edges=is_long and space.has_random_states,
    )

    sample_elements = batches.example[0].numel()
    scouting_batch_size = batch_size or max(_SCOUTING_BATCH_ELEMENTS // sample_elements, 1)
    scouted_samples = scouting_batch_size if batches.is_indexed else len(batches.example)
    return Problem(
        objective,
        batches,
        scouting_batch_size,
        batch_size=batch_size or max(_BATCH_ELEMENTS // sample_elements, 1),
        cost_per_start=scouted_samples * sample_elements,
    )


class _DataDims(NamedTuple):
    """The dims of the data that the bank acts on. They are negative, so they suit any batch."""

    transformed: tuple[int, ...]
    channel: int | None

    def include_first_of(self, x: Tensor) -> bool:
        """Whether dim 0 of ``x`` is among these, and so cannot count samples."""
        return -x.ndim in (*self.transformed, self.channel)


def _batches_and_dims(
    bank: FilterBank,
    data: Any,
    dim: Dims,
    channel_dim: int,
    batch_size: int | None,
    generator: torch.Generator,
) -> tuple[Batches, _DataDims]:
    """Read ``data`` as batches. A tensor that has no dim to count samples is a single sample."""
    if isinstance(data, Tensor):
        dims = _checked_dims(bank, data, dim, channel_dim)
        samples = data[None] if dims.include_first_of(data) else data
        return Batches(samples, batch_size, generator), dims

    batches = Batches(data, batch_size, generator)
    dims = _checked_dims(bank, batches.example, dim, channel_dim)
    if dims.include_first_of(batches.example):
        shape = list(batches.example.shape)
        raise ValueError(f"dim 0 of a batch counts its samples; got dim={dim} for shape {shape}")
    return batches, dims


def _checked_dims(bank: FilterBank, x: Tensor, dim: Dims, channel_dim: int) -> _DataDims:
    transformed = negative_dims(dim, x.ndim)
    if bank.channels is None:
        return _DataDims(transformed, channel=None)

    (channel,) = negative_dims(channel_dim, x.ndim, "channel_dim")
    if channel in transformed or x.shape[channel] != bank.channels:
        raise ValueError(
            f"the bank's {bank.channels} channels must lie along channel_dim={channel_dim}, "
            f"outside dim={dim}; the data has shape {list(x.shape)}"
        )
    return _DataDims(transformed, channel)
