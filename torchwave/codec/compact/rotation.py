"""A compact rotation of the channels in the bands of one level, as a learned transform may have."""

import dataclasses
import functools
import math

from torch import Tensor

from torchwave.banks.polyphase import Array
from torchwave.codec.compact import matrices
from torchwave.codec.compact.bits import BitReader, BitWriter

MOST_ROTATED_CHANNELS = 64


@dataclasses.dataclass(frozen=True)
class CompactRotation:
    """An orthogonal matrix, as its rounded parameters. It rounds, and so serves lossy streams."""

    channels: int
    bits: int
    numbers: tuple[int, ...]

    @staticmethod
    def nearest(matrix: Array, bits: int) -> "CompactRotation":
        """The rotation of this precision that is nearest to a matrix, but for its rows' signs."""
        return CompactRotation(len(matrix), bits, matrices.rotation_numbers(matrix, bits))

    def rotate(self, band: Tensor) -> Tensor:
        """Mix the channels of an int64 band, which lie along its first dim."""
        return matrices.multiply(self._matrix, band.flatten(1)).view(band.shape)

    def unrotate(self, band: Tensor) -> Tensor:
        """Undo `rotate`, but for rounding."""
        return matrices.multiply(self._matrix.t(), band.flatten(1)).view(band.shape)

    def write(self, header: BitWriter) -> None:
        header.natural(self.bits)
        header.series(self.numbers)

    @staticmethod
    def read(header: BitReader, channels: int) -> "CompactRotation":
        bits = header.precision()
        most = matrices.LARGEST_PARAMETER << bits
        numbers = header.series("rotation", math.comb(channels, 2), most=most)
        return CompactRotation(channels, bits, numbers)

    @functools.cached_property
    def _matrix(self) -> Tensor:
        return matrices.to_fixed_point(matrices.rotation_of(self.numbers, self.bits, self.channels))
