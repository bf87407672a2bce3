"""What a stream says of its tensor, and the integer transform that follows from that."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.codec.banks import Bank, read_bank
from torchwave.codec.entropy import Integers
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.results.band_sizes import band_sizes

TYPES = (
    *(torch.bool, torch.uint8, torch.int8, torch.uint16, torch.int16, torch.uint32, torch.int32),
    *(torch.int64, torch.float16, torch.bfloat16, torch.float32, torch.float64),
)
MAX_SAMPLES, MAX_DIMS, MAX_LEVELS, MAX_NDIM = 2**31, 3, 31, 24
# What joins the mean after channel 0: blue and then green, which is near the mean of red and blue.
_ORDERS = {1: (), 2: (1,), 3: (2, 1), 4: (2, 1)}


class Layout(NamedTuple):
    """A tensor's type and shape, and how it is transformed. Dims count from 0."""

    dtype: torch.dtype
    shape: tuple[int, ...]
    dims: tuple[int, ...]  # In increasing order.
    color: int | None
    levels: int
    bank: Bank

    @property
    def channels(self) -> int:
        return 1 if self.color is None else self.shape[self.color]

    def arranged(self, x: Tensor) -> Tensor:
        """``x`` as contiguous ``[channels, signals, depth, height, width]``."""
        return x.permute(self._order()).contiguous().view(self._shaped(self._sizes()))

    def restored(self, x: Tensor) -> Tensor:
        """The inverse of `arranged`."""
        order = self._order()
        x = x.reshape([self.shape[d] for d in order])
        return x.permute([order.index(d) for d in range(len(order))]).contiguous()

    def lengths(self) -> list[tuple[tuple[int, ...], ...]]:
        """Along each dim, those of each level's bands."""
        found = []
        for size in self._sizes():
            levels = []
            for _ in range(self.levels):
                levels.append(tuple(self.bank.lengths(size)))
                size = levels[-1][0]
            found.append(tuple(levels))
        return found

    def band_shapes(self) -> list[list[int]]:
        """Those of what `split` returns."""
        approx, *details = band_sizes(self.lengths(), self._sizes())
        return [self._shaped(sizes) for sizes in [approx, *self._reversed(details)]]

    def split(self, x: Tensor) -> list[Tensor]:
        """The bands of an `arranged` int64 tensor: the approximation, then coarse to fine.

        It writes to ``x``.
        """
        mix(x.numpy())
        details: list[Tensor] = []
        for _ in range(self.levels):
            bands = [x]
            for dim in range(-len(self.dims), 0):
                parts = [self.bank.split(band, dim) for band in bands]
                bands = [part[b] for b in range(self.bank.bands) for part in parts]
            x, details = bands[0], bands[1:] + details
        return [x, *details]

    def merge(self, bands: list[Tensor]) -> Tensor:
        """The inverse of `split`."""
        each, lengths = self.bank.bands ** len(self.dims) - 1, self.lengths()
        x, bands = bands[0], bands[1:]
        for level in range(self.levels)[::-1]:
            parts, bands = [x, *bands[:each]], bands[each:]
            for dim in range(-1, -len(self.dims) - 1, -1):
                size = lengths[dim][level - 1][0] if level else self._sizes()[dim]
                count = len(parts) // self.bank.bands
                parts = [self.bank.merge(parts[i::count], dim, size) for i in range(count)]
            (x,) = parts
        unmix(x.numpy())
        return x

    def write(self, out: Writer) -> None:
        out.natural(TYPES.index(self.dtype), len(self.shape), *self.shape)
        out.natural(sum(1 << d for d in self.dims), 0 if self.color is None else self.color + 1)
        out.natural(self.levels)
        self.bank.write(out)

    @staticmethod
    def read(source: Reader) -> "Layout":
        dtype = TYPES[source.natural("type", len(TYPES) - 1)]
        ndim = source.natural("number of dims", MAX_NDIM, 1)
        shape = tuple(source.natural("size", MAX_SAMPLES) for _ in range(ndim))
        mask, color = source.natural("dims", 2**ndim - 1, 1), source.natural("color dim", ndim) - 1
        dims = tuple(d for d in range(ndim) if mask >> d & 1)
        if len(dims) > MAX_DIMS or color in dims or (color >= 0 and not 2 <= shape[color] <= 4):
            raise ValueError("its dims do not fit its shape")
        levels = source.natural("number of levels", MAX_LEVELS)
        return Layout(dtype, shape, dims, None if color < 0 else color, levels, read_bank(source))

    def _sizes(self) -> list[int]:
        return [self.shape[d] for d in self.dims]

    def _order(self) -> list[int]:
        first = [] if self.color is None else [self.color]
        return [
            *first,
            *[d for d in range(len(self.shape)) if d not in (*first, *self.dims)],
            *self.dims,
        ]

    def _shaped(self, sizes: list[int]) -> list[int]:
        batch = [n for d, n in enumerate(self.shape) if d != self.color and d not in self.dims]
        return [self.channels, math.prod(batch), *[1] * (MAX_DIMS - len(sizes)), *sizes]

    def _reversed(self, details: list[list[int]]) -> list[list[int]]:
        each = len(details) // max(self.levels, 1)
        return [x for j in range(self.levels)[::-1] for x in details[j * each : (j + 1) * each]]


def mix(x: Integers) -> None:
    """Turn up to three channels into their mean, and differences from the mean of those before.

    But for rounding and `color_gains` this is orthogonal. A fourth channel is left alone.
    """
    for count, channel in enumerate(_ORDERS[len(x)], 2):
        x[channel] -= x[0]
        x[0] += _share(x[channel], count)


def unmix(x: Integers) -> None:
    """The inverse of `mix`."""
    for count, channel in list(enumerate(_ORDERS[len(x)], 2))[::-1]:
        x[0] -= _share(x[channel], count)
        x[channel] += x[0]


def color_gains(channels: int) -> list[float]:
    """The norm of what `unmix` makes of a 1 in each channel."""
    gains = [math.sqrt(1 + len(_ORDERS[channels]))] + [1.0] * (channels - 1)
    for count, channel in enumerate(_ORDERS[channels], 2):
        gains[channel] = math.sqrt(1 - 1 / count)
    return gains


def _share(difference: Integers, count: int) -> Integers:
    return difference >> 1 if count == 2 else (difference + 1) // 3
