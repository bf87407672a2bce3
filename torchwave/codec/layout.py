"""What a stream says of its tensor, and the integer transform that follows from that.

Inside the codec, a tensor and each of its bands are in *standard form*, which is
``[channels, signals, depth, height, width]``. The channels are those of the colour dim, and the
last three dims are the transformed ones. All other dims are flattened into ``signals``. A dim that
the tensor lacks has size 1.

A list of bands has the approximation first, and then each level's details, from coarse to fine.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.codec.banks import IntegerBank, read_bank
from torchwave.codec.color import COLOR_SIZES, mix_colors, unmix_colors
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.results.band_sizes import Lengths, band_sizes

# A stream names its type by the index in this list.
TYPES = (
    torch.bool,
    torch.uint8,
    torch.int8,
    torch.uint16,
    torch.int16,
    torch.uint32,
    torch.int32,
    torch.int64,
    torch.float16,
    torch.bfloat16,
    torch.float32,
    torch.float64,
)

MAX_SAMPLES = 2**31
MAX_NDIM = 24  # The dims of the tensor.
MAX_DIMS = 3  # Those of them that are transformed.
MAX_LEVELS = 31


class Layout(NamedTuple):
    """A tensor's type and shape, and how it is transformed. Dims count from 0."""

    dtype: torch.dtype
    shape: tuple[int, ...]
    dims: tuple[int, ...]  # The transformed ones, in increasing order.
    color_dim: int | None
    levels: int
    bank: IntegerBank

    # Sizes.

    @property
    def channels(self) -> int:
        return 1 if self.color_dim is None else self.shape[self.color_dim]

    @property
    def sizes(self) -> list[int]:
        """The tensor's size along each transformed dim."""
        return [self.shape[dim] for dim in self.dims]

    @property
    def details_per_level(self) -> int:
        return int(self.bank.bands ** len(self.dims)) - 1

    def input_lengths(self, size: int) -> list[int]:
        """Along a dim of this size, the length of what each level splits, the finest first."""
        lengths = []
        for _ in range(self.levels):
            lengths.append(size)
            size = self.bank.band_lengths(size)[0]
        return lengths

    def band_shapes(self) -> list[list[int]]:
        """The shapes of the bands that `split` returns."""
        lengths: list[Lengths] = [
            tuple(map(self.bank.band_lengths, self.input_lengths(size))) for size in self.sizes
        ]
        approx, *details = band_sizes(lengths, self.sizes)

        # Those details have the finest level first.
        count = self.details_per_level
        ordered = [approx]
        for level in reversed(range(self.levels)):
            ordered += details[level * count : (level + 1) * count]
        return [self._standard_shape(sizes) for sizes in ordered]

    # The standard form.

    def to_standard_form(self, x: Tensor) -> Tensor:
        """The tensor as contiguous ``[channels, signals, depth, height, width]``."""
        return x.permute(self._dim_order()).contiguous().view(self._standard_shape(self.sizes))

    def from_standard_form(self, x: Tensor) -> Tensor:
        """Undo `to_standard_form`."""
        order = self._dim_order()
        x = x.reshape([self.shape[dim] for dim in order])
        return x.permute([order.index(dim) for dim in range(len(order))]).contiguous()

    def _batch_dims(self) -> list[int]:
        return [d for d in range(len(self.shape)) if d != self.color_dim and d not in self.dims]

    def _dim_order(self) -> list[int]:
        """The tensor's dims, in the order of the standard form."""
        color_dims = [] if self.color_dim is None else [self.color_dim]
        return [*color_dims, *self._batch_dims(), *self.dims]

    def _standard_shape(self, sizes: Sequence[int]) -> list[int]:
        """The shape of a band that has these sizes along the transformed dims."""
        signals = math.prod(self.shape[dim] for dim in self._batch_dims())
        unused_dims = [1] * (MAX_DIMS - len(sizes))
        return [self.channels, signals, *unused_dims, *sizes]

    # The transform.

    def split(self, x: Tensor) -> list[Tensor]:
        """Transform int64 samples in standard form into their list of bands. It overwrites them."""
        mix_colors(x.numpy())

        details: list[Tensor] = []
        for _ in range(self.levels):
            x, *level_details = self._split_level(x)
            details = level_details + details
        return [x, *details]

    def merge(self, bands: Sequence[Tensor]) -> Tensor:
        """Undo `split`. With no levels, that overwrites the one band."""
        count = self.details_per_level
        input_lengths = [self.input_lengths(size) for size in self.sizes]

        x, *details = bands
        for level in reversed(range(self.levels)):
            sizes = [lengths[level] for lengths in input_lengths]
            x = self._merge_level([x, *details[:count]], sizes)
            details = details[count:]

        unmix_colors(x.numpy())
        return x

    def _split_level(self, x: Tensor) -> list[Tensor]:
        """Split ``x`` once along each dim. Among the bands, the first dim varies fastest."""
        bands = [x]
        for dim in range(-len(self.dims), 0):
            splits = [self.bank.split(band, dim) for band in bands]
            bands = [split[number] for number in range(self.bank.bands) for split in splits]
        return bands

    def _merge_level(self, bands: list[Tensor], sizes: Sequence[int]) -> Tensor:
        """Undo `_split_level`, whose input had these sizes."""
        for dim in reversed(range(-len(self.dims), 0)):
            count = len(bands) // self.bank.bands
            bands = [self.bank.merge(bands[i::count], dim, sizes[dim]) for i in range(count)]
        return bands[0]

    # The header.

    def write(self, header: Writer) -> None:
        header.natural(TYPES.index(self.dtype))
        header.natural(len(self.shape), *self.shape)
        header.natural(sum(1 << dim for dim in self.dims))
        header.natural(0 if self.color_dim is None else self.color_dim + 1)
        header.natural(self.levels)
        self.bank.write(header)

    @staticmethod
    def read(header: Reader) -> "Layout":
        dtype = TYPES[header.natural("type", most=len(TYPES) - 1)]
        ndim = header.natural("number of dims", least=1, most=MAX_NDIM)
        shape = tuple(header.natural("size", most=MAX_SAMPLES) for _ in range(ndim))

        mask = header.natural("dims", least=1, most=2**ndim - 1)
        dims = tuple(dim for dim in range(ndim) if mask & (1 << dim))

        color_field = header.natural("color dim", most=ndim)
        color_dim = None if color_field == 0 else color_field - 1
        color_fits = color_dim is None or shape[color_dim] in COLOR_SIZES
        if len(dims) > MAX_DIMS or color_dim in dims or not color_fits:
            raise ValueError("its dims do not fit its shape")

        levels = header.natural("number of levels", most=MAX_LEVELS)
        bank = read_bank(header)
        if levels > most_levels([shape[dim] for dim in dims], bank.bands):
            raise ValueError("it has more levels than its shape allows")

        return Layout(dtype, shape, dims, color_dim, levels, bank)


def most_levels(sizes: Sequence[int], bands: int) -> int:
    """The most levels that a stream may have, for transformed dims of these sizes.

    A bank of more than two bands rounds each dim up to a multiple of their number. Its levels stop
    before that more than doubles the shortest dim, which keeps the memory in proportion.
    """
    if bands == 2:
        return MAX_LEVELS

    levels = 0
    while bands ** (levels + 1) <= 2 * min(sizes):
        levels += 1
    return levels


def is_too_large(shape: Sequence[int]) -> bool:
    """Whether no stream may have this shape. An empty dim does not excuse the others."""
    return math.prod(max(size, 1) for size in shape) > MAX_SAMPLES
