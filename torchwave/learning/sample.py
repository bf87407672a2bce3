"""A sample of the user's data, with a part that is held out from training.

The signals are cut into *tiles* of one size, so that they form a tensor whatever their own sizes
are. Silent tiles are left out. Every tensor here has the shape ``[tiles, channels, *sizes]``, and
its first tiles come from as many signals as they can.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.fitting.crops import random_crops
from torchwave.learning.holding_out import HELD_OUT_ONE_IN, hold_out, interleave, is_silent
from torchwave.learning.reading import DimChoice, read_signals
from torchwave.numerics.integers import divide_up
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.distributed import Ranks

FEWEST_SAMPLES = 512  # In each channel, over all signals.
SHORTEST_SIGNAL = 4  # Along each transformed dim.

_LONGEST_TILE = 2**14  # Along one dim.
_LARGEST_TILE = 2**17  # Over all dims.
_LARGEST_WITH_CHANNELS = 2**18
_LARGE_ENOUGH = 2**12  # However many channels there are.
_MOST_NUMBERS = 2**24

# Of signals that differ in size, the shortest are left out, up to this share of all samples.
_SHARE_LEFT_OUT = 0.1


@dataclasses.dataclass(frozen=True)
class Sample:
    """This rank's data. The sizes of its tiles, and its scale, are the same on every rank.

    Attributes:
        training: The tiles to learn from.
        held_out: The tiles to judge by. They may be smaller than those.
        whole: The tiles before any were held out or cut for that.
        scale: The power of two by which the data was divided, to make its magnitude about 1.
        dims: The transformed dims of the user's batches, counted from the end.
        channel_dim: Likewise the dim of their channels, if they have several.
        ranks: The processes that learn together.
        generator: This rank's own source of crops and noise, on the CPU.
    """

    training: Tensor
    held_out: Tensor
    whole: Tensor
    scale: float
    dims: tuple[int, ...]
    channel_dim: int | None
    ranks: Ranks
    generator: torch.Generator

    @property
    def tile_dims(self) -> tuple[int, ...]:
        """The transformed dims of the tiles, which are their last ones."""
        return tuple(range(-len(self.dims), 0))

    @property
    def holds_out_pieces(self) -> bool:
        """Whether the held-out tiles are small pieces of the signals."""
        return self.held_out.shape[2:] != self.whole.shape[2:]

    def to(self, device: Any) -> "Sample":
        """The same sample on another device, in single precision if that has no double."""
        dtype = self.training.dtype
        if widest_float(torch.device(device)) == torch.float32:
            dtype = torch.complex64 if dtype.is_complex else torch.float32

        return dataclasses.replace(
            self,
            training=self.training.to(dtype).to(device),
            held_out=self.held_out.to(dtype).to(device),
            whole=self.whole.to(dtype).to(device),
        )

    def crops(self, count: int, sizes: Sequence[int]) -> Tensor:
        """Draw a batch of crops from the training tiles. They are no larger than a tile."""
        chosen = torch.randint(len(self.training), (count,), generator=self.generator, device="cpu")
        tiles = self.training[chosen.to(self.training.device)]
        return random_crops(tiles, self.tile_dims, sizes, self.generator)


def take_sample(
    name: str, data: Any, *, dim: DimChoice, channel_dim: int | None, seed: int | None
) -> Sample:
    """Read and check the argument ``name``, and hold a quarter of it out.

    The tiles are on the device of the data, and in its type, but at least in float32.

    Under ``torch.distributed`` the ranks may have the same data, and then hold out the same part.
    If one rank's data is refused, all raise the error.
    """
    ranks = Ranks(data.device if isinstance(data, Tensor) and not data.is_cpu else None)
    if seed is None:
        seed = int(torch.randint(2**62, (), device="cpu"))
    seed = ranks.number_from_first(as_integer("seed", seed, -(2**63), 2**63 - 1))

    with ranks.working_apart():
        generator = torch.Generator().manual_seed(seed)
        signals, dims, channel = read_signals(name, data, dim, channel_dim, generator)
        own_sizes = _tile_sizes(signals)
        _check_sizes(name, own_sizes)

    layouts = _from_each_rank([len(signals[0]), *own_sizes], ranks)
    if len(set(layouts[:, 0].tolist())) > 1:
        raise ValueError(f"{name} must have as many channels on every rank")
    sizes = layouts[:, 1:].amin(0).tolist()

    with ranks.working_apart():
        tiles, owners = _cut_tiles(signals, sizes, generator)
        _check_content(name, tiles)

    has_signal = ~is_silent(tiles)
    tiles, owners = tiles[has_signal], owners[has_signal.cpu()]

    exponent = math.frexp(tiles.abs().max().item())[1]
    fewest_tiles, negated_exponent = (
        _from_each_rank([len(tiles), -exponent], ranks).amin(0).tolist()
    )

    # Two factors, since one may lie beyond the range of the type.
    half = negated_exponent // 2
    tiles = tiles * 2.0**half * 2.0 ** (negated_exponent - half)

    with ranks.working_apart():
        training, held_out = hold_out(name, tiles, owners, fewest_tiles, generator)

    own_seed = int(torch.randint(2**62, (), generator=generator, device="cpu")) + ranks.rank
    return Sample(
        training=training,
        held_out=held_out,
        whole=interleave(tiles, owners),
        scale=2.0 ** min(-negated_exponent, 1023),
        dims=dims,
        channel_dim=channel,
        ranks=ranks,
        generator=torch.Generator().manual_seed(own_seed),
    )


def _tile_sizes(signals: list[Tensor]) -> list[int]:
    """The size of a tile: that of nearly every signal, or an even part of it if that is large."""
    sizes = [_common_size(signals, dim) for dim in range(1, signals[0].ndim)]
    parts = [divide_up(size, _LONGEST_TILE) for size in sizes]
    largest = min(max(_LARGEST_WITH_CHANNELS // len(signals[0]), _LARGE_ENOUGH), _LARGEST_TILE)

    while True:
        tile = [size // count for size, count in zip(sizes, parts, strict=True)]
        if math.prod(tile) <= largest:
            return tile
        parts[tile.index(max(tile))] += 1


def _common_size(signals: list[Tensor], dim: int) -> int:
    """The greatest size along ``dim`` that all signals have, but for a few short ones."""
    shortest_first = sorted(signals, key=lambda signal: signal.shape[dim])
    totals = list(itertools.accumulate(signal.numel() for signal in shortest_first))
    left_out = sum(total <= _SHARE_LEFT_OUT * totals[-1] for total in totals)
    return shortest_first[left_out].shape[dim]


def _cut_tiles(
    signals: list[Tensor], sizes: list[int], generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The tiles of one signal after another, each signal's in a random order; and their owners."""
    most = max(_MOST_NUMBERS // (len(signals[0]) * math.prod(sizes)), HELD_OUT_ONE_IN)
    pieces = []
    owners = []
    for owner, signal in enumerate(signals):
        corners = [
            range(0, length - size + 1, size)
            for length, size in zip(signal.shape[1:], sizes, strict=True)
        ]
        places = list(itertools.product(*corners))
        order = torch.randperm(len(places), generator=generator, device="cpu")

        for index in order[:most].tolist():
            window = [slice(at, at + size) for at, size in zip(places[index], sizes, strict=True)]
            pieces.append(signal[(slice(None), *window)])
            owners.append(owner)
    return torch.stack(pieces[:most]), torch.tensor(owners[:most], device="cpu")


def _from_each_rank(numbers: list[int], ranks: Ranks) -> Tensor:
    """The numbers of every rank, as ``[ranks, numbers]``."""
    table = torch.zeros(ranks.world_size, len(numbers), dtype=torch.int64, device="cpu")
    table[ranks.rank] = torch.tensor(numbers, device="cpu")
    return ranks.sum(table)


def _check_sizes(name: str, sizes: list[int]) -> None:
    if min(sizes) < SHORTEST_SIGNAL:
        raise ValueError(
            f"the signals of {name} are too short: their size along dim is {sizes}, and must be at "
            f"least {SHORTEST_SIGNAL}; check that dim names the dims of time or space"
        )


def _check_content(name: str, tiles: Tensor) -> None:
    """Refuse data from which nothing can be learned."""
    samples = tiles[:, 0].numel()
    if samples < FEWEST_SAMPLES:
        raise ValueError(
            f"too little data: {name} has {samples} samples to learn from, and needs at least "
            f"{FEWEST_SAMPLES}; tens of thousands are better"
        )

    if is_silent(tiles).all():
        raise ValueError(f"every signal of {name} is constant, so there is nothing to learn")
