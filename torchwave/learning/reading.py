"""Reading signals from a tensor, a ``Dataset`` or a ``DataLoader``, up to a limit.

Here a *signal* has the shape ``[channels, *sizes]``: its channels, of which there may be just one,
and then the dims to transform.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset

from torchwave.fitting.batches import check_loader, signals_of
from torchwave.functional.arguments import Dims, as_dims, negative_dims
from torchwave.runtime.checks import as_integer

# Reading stops at either limit. A few hundred parameters need no more.
_MOST_NUMBERS = 2**24
_MOST_ITEMS = 2**14

# The dims to transform, or a function from the number of dims of a batch to them.
DimChoice = Dims | Callable[[int], Dims]


class Signals(NamedTuple):
    """What was read, and where its dims lie in the user's batches, counted from the end."""

    signals: list[Tensor]
    dims: tuple[int, ...]
    channel_dim: int | None  # None if the signals have one channel.


def read_signals(
    name: str, data: Any, dim: DimChoice, channel_dim: int | None, generator: torch.Generator
) -> Signals:
    """Read and check the argument ``name``, as signals in a random order.

    A batch has channels if ``channel_dim`` is neither its first dim nor transformed. All its other
    dims count signals. Of a tensor or a dataset that is too large, a random part is read; of a
    loader or a stream, the beginning.
    """
    if channel_dim is not None:
        channel_dim = as_integer("channel_dim", channel_dim)

    if isinstance(data, np.ndarray):
        data = torch.tensor(np.ascontiguousarray(data))

    batches = (batch for batch in _batches_of(name, data, generator) if batch.numel() > 0)
    first = next(batches, None)
    if first is None:
        raise ValueError(f"{name} is empty")
    dims = negative_dims(dim(first.ndim) if callable(dim) else dim, first.ndim)
    channel = _channel_dim_of(first, dims, channel_dim)

    channel_dim_given = -first.ndim if channel_dim == 0 else channel_dim
    if isinstance(data, Dataset) and -first.ndim in (*dims, channel_dim_given):
        raise ValueError(
            f"dim 0 of a batch counts its samples, and each item of {name} has the shape "
            f"{list(first.shape[1:])}; got dim={dims} and channel_dim={channel_dim}"
        )

    signals: list[Tensor] = []
    numbers = 0
    for batch in itertools.islice(itertools.chain([first], batches), _MOST_ITEMS):
        _check_batch(name, batch, first, dims, channel)
        chosen = _random_signals(_as_signals(batch, dims, channel), generator)

        # A loader may fill the same memory with its next batch.
        signals += chosen if isinstance(data, Tensor) else [signal.clone() for signal in chosen]
        numbers += sum(signal.numel() for signal in chosen)
        if numbers >= _MOST_NUMBERS or len(signals) >= _MOST_ITEMS:
            break

    order = torch.randperm(len(signals), generator=generator, device="cpu")
    return Signals([signals[index] for index in order.tolist()], dims, channel)


def _batches_of(name: str, data: Any, generator: torch.Generator) -> Iterator[Tensor]:
    """One pass over the data. A tensor is one batch, and so is each item of a dataset."""
    if isinstance(data, Tensor):
        return iter([signals_of(data, name)])
    if isinstance(data, IterableDataset):
        return (signals_of(item, name)[None] for item in data)
    if isinstance(data, Dataset):
        order = torch.randperm(len(data), generator=generator, device="cpu")  # type: ignore[arg-type]
        return (signals_of(data[index], name)[None] for index in order[:_MOST_ITEMS].tolist())

    check_loader(data, name)
    return (signals_of(batch, name) for batch in data)


def _channel_dim_of(batch: Tensor, dims: tuple[int, ...], channel_dim: int | None) -> int | None:
    """The negative dim of a batch's channels, if it has several."""
    if channel_dim is None or (channel_dim == 1 and batch.ndim < len(dims) + 2):
        return None

    (channel,) = negative_dims(as_dims(channel_dim), batch.ndim, "channel_dim")
    if channel in dims and channel_dim != 1:
        raise ValueError(f"channel_dim={channel_dim} may not be among the transformed dims {dims}")
    return None if channel in dims or batch.shape[channel] == 1 else channel


def _check_batch(
    name: str, batch: Tensor, first: Tensor, dims: tuple[int, ...], channel: int | None
) -> None:
    """Refuse a batch that is not finite, or that does not go with the first."""
    fewest_dims = max(-dim for dim in (*dims, channel or 0))
    if batch.ndim < fewest_dims or (channel and batch.shape[channel] != first.shape[channel]):
        raise ValueError(
            f"the batches of {name} must have the same dims and channels, but their shapes are "
            f"{list(first.shape)} and {list(batch.shape)}"
        )

    if not batch.isfinite().all():
        count = int((~batch.isfinite()).sum())
        raise ValueError(
            f"{name} must be finite, but {count} of the {batch.numel()} numbers in a tensor of "
            f"shape {list(batch.shape)} are NaN or infinite; fill them in, or cut them out"
        )


def _as_signals(batch: Tensor, dims: tuple[int, ...], channel: int | None) -> Tensor:
    """Rearrange a batch as ``[signals, channels, *sizes]``."""
    own_dims = dims if channel is None else (channel, *dims)
    moved = batch.movedim(own_dims, tuple(range(-len(own_dims), 0)))

    channels = 1 if channel is None else batch.shape[channel]
    count = moved.shape[: moved.ndim - len(own_dims)].numel()
    return moved.reshape(count, channels, *[batch.shape[dim] for dim in dims])


def _random_signals(signals: Tensor, generator: torch.Generator) -> list[Tensor]:
    """All signals of a batch, or a random choice of as many as the limits allow."""
    most = min(max(_MOST_NUMBERS // signals[0].numel(), 1), _MOST_ITEMS)
    order = torch.randperm(len(signals), generator=generator, device="cpu")
    return [signals[index] for index in order[:most].tolist()]
