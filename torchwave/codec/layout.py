"""What a stream says of its tensor, and the integer transform that follows from that.

Inside the codec, a tensor and each of its bands are in *standard form*, which is
``[channels, signals, depth, height, width]``. The channels are those of the colour dim, and the
last three dims are the transformed ones. All other dims are flattened into ``signals``. A dim that
the tensor lacks has size 1.

A list of bands has the approximation first, and then each level's details, from coarse to fine.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.codec.banks import IntegerBank, read_bank
from torchwave.codec.color import COLOR_SIZES, mix_colors, unmix_colors
from torchwave.codec.compact.bits import BitReader, BitWriter
from torchwave.codec.compact.rotation import MOST_ROTATED_CHANNELS, CompactRotation
from torchwave.codec.compact.table import BankTable, StreamBank, read_table, write_table
from torchwave.codec.fields import Reader, Writer
from torchwave.functional.results.band_sizes import band_sizes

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
_MOST_BANDS = 2**16

# A level of M bands fills each dim up to a multiple of M. In format 2, all levels together may make
# so many coefficients for each sample, and so many more for the sake of short signals.
_MOST_COEFFICIENTS_PER_SAMPLE = 8
_SPARE_COEFFICIENTS = 2**14


class Layout(NamedTuple):
    """A tensor's type and shape, and how it is transformed. Dims count from 0."""

    dtype: torch.dtype
    shape: tuple[int, ...]
    dims: tuple[int, ...]  # The transformed ones, in increasing order.
    color_dim: int | None
    banks: BankTable = ()

    # The one bank of a stream of format 1, which holds it even if it has no levels.
    bank: IntegerBank | None = None

    # Format 2 may rotate the channels of the bands, in place of mixing them as colours. Then there
    # is a rotation for the details of each level, finest first, and one for the approximation.
    rotations: tuple[CompactRotation, ...] = ()

    def with_one_bank(self, bank: IntegerBank, levels: int) -> "Layout":
        """This tensor's layout in format 1."""
        return self._replace(banks=((bank,) * len(self.dims),) * levels, bank=bank)

    @property
    def version(self) -> int:
        """The format of the stream."""
        return 2 if self.bank is None else 1

    @property
    def can_be_lossless(self) -> bool:
        """Whether `merge` undoes `split` exactly."""
        one_bank = [] if self.bank is None else [self.bank]
        banks = itertools.chain(one_bank, *self.banks)
        return not self.rotations and all(bank.bands == 2 for bank in banks)

    # Sizes.

    @property
    def levels(self) -> int:
        return len(self.banks)

    @property
    def channels(self) -> int:
        return 1 if self.color_dim is None else self.shape[self.color_dim]

    @property
    def sizes(self) -> list[int]:
        """The tensor's size along each transformed dim."""
        return [self.shape[dim] for dim in self.dims]

    @property
    def band_counts(self) -> tuple[tuple[int, ...], ...]:
        """For each level, finest first, its number of bands along each transformed dim."""
        return tuple(tuple(bank.bands for bank in level) for level in self.banks)

    @property
    def band_count(self) -> int:
        """The number of bands that `split` returns."""
        return 1 + sum(math.prod(counts) - 1 for counts in self.band_counts)

    def input_sizes(self) -> list[list[int]]:
        """The sizes of what each level splits, finest first, and then of the approximation."""
        sizes = [self.sizes]
        for level in self.banks:
            sizes.append([lengths[0] for lengths in _band_lengths(level, sizes[-1])])
        return sizes

    def band_shapes(self) -> list[list[int]]:
        """The shapes of the bands that `split` returns."""
        *input_sizes, approx = self.input_sizes()

        details: list[list[int]] = []
        for level, sizes in zip(self.banks, input_sizes, strict=True):
            _, *level_details = band_sizes([(each,) for each in _band_lengths(level, sizes)], sizes)
            details = level_details + details
        return [self._standard_shape(sizes) for sizes in [approx, *details]]

    def check_limits(self) -> None:
        """Refuse bands that would cost far more than the samples. "It" is the stream."""
        if self.band_count > _MOST_BANDS:
            raise ValueError(f"it has more than {_MOST_BANDS} bands")

        samples = math.prod(self.shape)
        most = _MOST_COEFFICIENTS_PER_SAMPLE * samples + _SPARE_COEFFICIENTS
        if self.version > 1 and sum(map(math.prod, self.band_shapes())) > most:
            raise ValueError(f"its shape {list(self.shape)} is too small for its banks")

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
        if not self.rotations:
            mix_colors(x.numpy())

        details: list[Tensor] = []
        for level in self.banks:
            x, *level_details = _split_level(level, x)
            details = level_details + details

        bands = [x, *details]
        if self.rotations:
            return [rotation.rotate(band) for rotation, band in self._with_rotations(bands)]
        return bands

    def merge(self, bands: Sequence[Tensor]) -> Tensor:
        """Undo `split`. With no levels, that overwrites the one band."""
        if self.rotations:
            bands = [rotation.unrotate(band) for rotation, band in self._with_rotations(bands)]

        x, *details = bands
        input_sizes = self.input_sizes()
        for index, level in reversed(list(enumerate(self.banks))):
            count = math.prod(bank.bands for bank in level) - 1
            x = _merge_level(level, [x, *details[:count]], input_sizes[index])
            details = details[count:]

        if not self.rotations:
            unmix_colors(x.numpy())
        return x

    def _with_rotations(self, bands: Sequence[Tensor]) -> list[tuple[CompactRotation, Tensor]]:
        """Each band, after the rotation that belongs to it."""
        *of_levels, of_approx = self.rotations
        rotations = [of_approx]
        for rotation, counts in zip(of_levels[::-1], self.band_counts[::-1], strict=True):
            rotations += [rotation] * (math.prod(counts) - 1)
        return list(zip(rotations, bands, strict=True))

    # The header.

    def start_header(self) -> Writer:
        """A header that holds this layout."""
        header = Writer(self.version)
        header.natural(TYPES.index(self.dtype))
        header.natural(len(self.shape), *self.shape)
        header.natural(sum(1 << dim for dim in self.dims))
        header.natural(0 if self.color_dim is None else self.color_dim + 1)
        header.natural(self.levels)

        if self.bank is not None:
            self.bank.write(header)
        else:
            self._transform_bits().add_to(header)
        return header

    def share_of_banks(self, size: int) -> float:
        """The share that rounded banks and rotations have in a stream of so many bytes."""
        if self.version == 1:
            return 0.0
        return len(self._transform_bits().digits) / (8 * size)

    def _transform_bits(self) -> BitWriter:
        """The banks and the rotations, as format 2 holds them."""
        bits = BitWriter()
        write_table(bits, self.banks)
        bits.flag(bool(self.rotations))
        for rotation in self.rotations:
            rotation.write(bits)
        return bits

    @staticmethod
    def read(header: Reader) -> "Layout":
        """Read what `start_header` wrote."""
        dtype = TYPES[header.natural("type", most=len(TYPES) - 1)]
        ndim = header.natural("number of dims", least=1, most=MAX_NDIM)
        shape = tuple(header.natural("size", most=MAX_SAMPLES) for _ in range(ndim))

        mask = header.natural("dims", least=1, most=2**ndim - 1)
        dims = tuple(dim for dim in range(ndim) if mask & (1 << dim))

        color_field = header.natural("color dim", most=ndim)
        color_dim = None if color_field == 0 else color_field - 1
        if len(dims) > MAX_DIMS or color_dim in dims:
            raise ValueError("its dims do not fit its shape")

        layout = Layout(dtype, shape, dims, color_dim)
        levels = header.natural("number of levels", most=MAX_LEVELS)
        if header.version == 1:
            layout = layout._read_one_bank(header, levels)
        else:
            layout = layout._read_transform_bits(BitReader(header), levels)

        if color_dim is not None and not layout.rotations and layout.channels not in COLOR_SIZES:
            raise ValueError("its dims do not fit its shape")
        return layout

    def _read_one_bank(self, header: Reader, levels: int) -> "Layout":
        bank = read_bank(header)
        if levels > most_levels(self.sizes, bank.bands):
            raise ValueError("it has more levels than its shape allows")
        return self.with_one_bank(bank, levels)

    def _read_transform_bits(self, bits: BitReader, levels: int) -> "Layout":
        layout = self._replace(banks=read_table(bits, levels, len(self.dims)))
        if not bits.flag():
            return layout

        if not 2 <= self.channels <= MOST_ROTATED_CHANNELS:
            raise ValueError("its number of rotated channels is out of range")
        rotations = [CompactRotation.read(bits, self.channels) for _ in range(levels + 1)]
        return layout._replace(rotations=tuple(rotations))


def _band_lengths(level: Sequence[StreamBank], sizes: Sequence[int]) -> list[tuple[int, ...]]:
    """Along each dim, the lengths of the bands that one level makes of these sizes."""
    return [bank.band_lengths(size) for bank, size in zip(level, sizes, strict=True)]


def _split_level(level: Sequence[StreamBank], x: Tensor) -> list[Tensor]:
    """Split ``x`` once along each dim. Among the bands, the first dim varies fastest."""
    bands = [x]
    for dim in range(-len(level), 0):
        splits = [level[dim].split(band, dim) for band in bands]
        bands = [split[number] for number in range(level[dim].bands) for split in splits]
    return bands


def _merge_level(level: Sequence[StreamBank], bands: list[Tensor], sizes: Sequence[int]) -> Tensor:
    """Undo `_split_level`, whose input had these sizes."""
    for dim in reversed(range(-len(level), 0)):
        count = len(bands) // level[dim].bands
        bands = [level[dim].merge(bands[i::count], dim, sizes[dim]) for i in range(count)]
    return bands[0]


def most_levels(sizes: Sequence[int], bands: int) -> int:
    """The most levels that a stream of format 1 may have, for transformed dims of these sizes.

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
