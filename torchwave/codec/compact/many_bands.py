"""Compact orthogonal banks of more than two bands. They round, and so serve lossy streams only.

Both sorts run as the layers of `Stages`: orthogonal matrices that act in turn on blocks of M
samples, with the blocks' borders moving on between them. The last sample of a signal is repeated to
fill its last block. A block that lies across an end is left alone, unless the bank is circular.
That suits the ends of a signal if each layer but the last keeps its samples nearly in their places.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, stages_of
from torchwave.banks.polyphase import Array
from torchwave.banks.stages import Stages
from torchwave.banks.structured.cosine import Cosine, CosineBank
from torchwave.codec.compact import matrices
from torchwave.codec.compact.bits import BitReader, BitWriter
from torchwave.numerics.integers import divide_up
from torchwave.runtime.tracing import to_numpy

MOST_STAGED_BANDS = 64
MOST_LAYERS = 32
MOST_COSINE_BANDS = matrices.MOST_ROWS
MOST_COSINE_TAPS = 4096

_LARGEST_WINDOW_NUMBER = 32  # No angle is more than half a turn from the start.


@dataclasses.dataclass(frozen=True)
class LayeredBank(abc.ABC):
    """A compact bank that the decoder turns into orthogonal layers."""

    circular: bool  # Whether the signal wraps around at its ends.
    bits: int
    bands: int
    shifts: tuple[int, ...]  # As in `Stages`.

    @property
    def length(self) -> int:
        """The number of taps in each filter."""
        return self.bands * (len(self.shifts) + 1)

    def band_lengths(self, size: int) -> tuple[int, ...]:
        """The length of each band of a signal of ``size`` samples."""
        return (divide_up(size, self.bands),) * self.bands

    def split(self, x: Tensor, dim: int) -> list[Tensor]:
        """The rounded bands of ``x`` along the negative ``dim``, the lowpass first."""
        x = x.movedim(dim, -1)
        filling = x[..., -1:].expand(*x.shape[:-1], -x.shape[-1] % self.bands)
        x = torch.cat([x, filling], -1)

        for layer, start in self._placed_layers:
            x = self._apply_layer(layer, start, x)
        return [band.movedim(-1, dim) for band in x.unflatten(-1, (-1, self.bands)).unbind(-1)]

    def merge(self, bands: Sequence[Tensor], dim: int, size: int) -> Tensor:
        """The signal of ``size`` samples that `split` made these bands of, but for rounding."""
        x = torch.stack([band.movedim(dim, -1) for band in bands], -1).flatten(-2)
        for layer, start in reversed(self._placed_layers):
            x = self._apply_layer(layer.t(), start, x)
        return x[..., :size].movedim(-1, dim)

    @abc.abstractmethod
    def synthesis_bank(self) -> FilterBank:
        """A bank whose synthesis is what `merge` would do if it did not round."""

    @abc.abstractmethod
    def _layers(self) -> list[Array]:
        """The orthogonal matrices that this bank stands for."""

    @functools.cached_property
    def _placed_layers(self) -> list[tuple[Tensor, int]]:
        """Each layer in fixed point, and the sample at which its first block starts."""
        return [
            (matrices.to_fixed_point(layer), -sum(self.shifts[index:]) % self.bands)
            for index, layer in enumerate(self._layers())
        ]

    def _apply_layer(self, layer: Tensor, start: int, x: Tensor) -> Tensor:
        """Multiply the blocks along the last dim, of which the first begins at ``start``."""
        x = x.roll(-start, -1)

        # After that roll, the block that lies across the ends is the last one.
        inside = x
        if start > 0 and not self.circular:
            inside = x[..., : -self.bands]

        blocks = inside.reshape(-1, self.bands)
        inside.copy_(matrices.multiply(layer, blocks.T).T.reshape(inside.shape))
        return x.roll(start, -1)


@dataclasses.dataclass(frozen=True)
class CompactStages(LayeredBank):
    """Any orthogonal bank, as the rounded parameters of its layers.

    Of a layer before the last, all that matters is which subspace it delays: the next layer can
    make up for the rest. So it is stored as the least rotation that delays that subspace, which
    takes ``shift * (bands - shift)`` numbers. The last layer is a rotation of the DCT.

    In a wavelet bank, each layer is also turned so as to keep a constant signal level. Then no
    rounding lets a constant into the details. If the filters are symmetric, nor do a signal's ends.
    """

    is_wavelet: bool
    numbers: tuple[tuple[int, ...], ...]  # For each layer.

    @staticmethod
    def can_hold(bank: FilterBank) -> bool:
        """Whether an orthogonal bank is small enough."""
        return bank.bands <= MOST_STAGED_BANDS and bank.length <= MOST_LAYERS * bank.bands

    @staticmethod
    def nearest(stages: Stages, bits: int, *, circular: bool) -> "CompactStages":
        """The bank of this precision that is nearest to these stages, but for its bands' signs."""
        layers = to_numpy(stages.layers)
        bands = layers.shape[-1]
        is_wavelet = bool(stages.taps()[1:].sum(1).abs().max() <= TOLERANCE)
        builder = _LayerBuilder(bands, bits, is_wavelet=is_wavelet)

        numbers = []
        wanted = layers[0]
        for shift, next_layer in zip(stages.shifts, layers[1:], strict=True):
            numbers.append(matrices.round_to_bits(_tangents(wanted, shift), bits))
            left_over = wanted @ builder.earlier_layer(numbers[-1], shift).T

            # What is left to do is a rotation within each of the two groups of rows.
            within_groups = _block_diagonal(
                matrices.nearest_orthogonal(left_over[shift:, shift:]),
                matrices.nearest_orthogonal(left_over[:shift, :shift]),
            )
            wanted = next_layer @ within_groups

        fixed = builder.fixed_rows
        rotation = matrices.nearest_orthogonal((wanted @ builder.last_basis().T)[fixed:, fixed:])
        numbers.append(matrices.rotation_numbers(rotation, bits))
        return CompactStages(circular, bits, bands, stages.shifts, is_wavelet, tuple(numbers))

    def synthesis_bank(self) -> FilterBank:
        return FilterBank.from_stages(torch.from_numpy(np.stack(self._layers())), self.shifts)

    def write(self, header: BitWriter) -> None:
        header.flag(self.circular)
        header.flag(self.is_wavelet)
        header.natural(self.bits, self.bands, len(self.shifts), *self.shifts)
        for numbers in self.numbers:
            header.series(numbers)

    @staticmethod
    def read(header: BitReader) -> "CompactStages":
        circular = header.flag()
        is_wavelet = header.flag()
        bits = header.precision()
        bands = header.natural("number of bands", least=3, most=MOST_STAGED_BANDS)
        stage_count = header.natural("number of stages", most=MOST_LAYERS - 1)
        shifts = tuple(header.natural("shift", most=bands) for _ in range(stage_count))

        free_rows = bands - 1 if is_wavelet else bands
        counts = [shift * (bands - shift) for shift in shifts] + [math.comb(free_rows, 2)]
        most = matrices.LARGEST_PARAMETER << bits
        numbers = tuple(header.series("rotation", count, most=most) for count in counts)
        return CompactStages(circular, bits, bands, shifts, is_wavelet, numbers)

    def _layers(self) -> list[Array]:
        builder = _LayerBuilder(self.bands, self.bits, is_wavelet=self.is_wavelet)
        *earlier, last = self.numbers
        layers = list(map(builder.earlier_layer, earlier, self.shifts))
        return [*layers, builder.last_layer(last)]


class _LayerBuilder:
    """Makes the layers of `CompactStages` in their order, and follows a constant through them."""

    def __init__(self, bands: int, bits: int, *, is_wavelet: bool) -> None:
        self.bands = bands
        self.bits = bits
        self.is_wavelet = is_wavelet
        self.fixed_rows = 1 if is_wavelet else 0  # Those of `last_basis` that stay as they are.
        self._constant = np.ones(bands)  # A block of it, as the next layer will see it.

    def earlier_layer(self, numbers: tuple[int, ...], shift: int) -> Array:
        """The next layer, whose first ``shift`` rows will be delayed."""
        upper = np.zeros((self.bands, self.bands))
        upper[:shift, shift:] = np.reshape(numbers, (shift, self.bands - shift))
        layer = matrices.cayley(upper / 2**self.bits)
        if not self.is_wavelet:
            return layer

        groups = np.split(matrices.product(layer, self._constant), [shift])
        layer = matrices.product(_block_diagonal(*map(matrices.levelling, groups)), layer)
        self._constant = np.roll(matrices.product(layer, self._constant), -shift)
        return layer

    def last_basis(self) -> Array:
        """The matrix of which the last layer is a rotation."""
        dct = matrices.dct(self.bands, kind=2)
        if not self.is_wavelet:
            return dct
        return matrices.product(dct, matrices.levelling(self._constant))

    def last_layer(self, numbers: tuple[int, ...]) -> Array:
        """The layer that makes the bands."""
        rotation = matrices.rotation_of(numbers, self.bits, self.bands - self.fixed_rows)
        rotation = _block_diagonal(np.eye(self.fixed_rows), rotation)
        return matrices.product(rotation, self.last_basis())


@dataclasses.dataclass(frozen=True)
class CompactCosine(LayeredBank):
    """A cosine-modulated bank of kind 1 with an even number of bands, as its rounded window.

    The window is made of angles, and is stored as their differences from those of the sine window.
    Those vary smoothly along a block, so it is their DCT that is rounded.
    """

    numbers: tuple[tuple[int, ...], ...]  # For each of a lattice's angles, over all the lattices.

    @staticmethod
    def angles_of(bank: FilterBank) -> Array | None:
        """The angles ``[overlap, bands / 2]`` of an orthogonal bank, if it is of this sort."""
        has_size = bank.bands % 2 == 0 and bank.length % (2 * bank.bands) == 0
        if not has_size or not _is_within_cosine_limits(bank.bands, bank.length):
            return None

        structure = Cosine(bank.bands, bank.length, wavelet=False, kind=1)
        if structure.departure(bank.analysis) > TOLERANCE:
            return None

        # The bank's own angles are exact, and as smooth as they were learned.
        stages = stages_of(bank)
        point = None if stages is None else structure.read(stages.layers)
        if point is None or (structure.taps(point) - bank.analysis).abs().max() > TOLERANCE:
            point = structure.factor(bank.analysis)
        return to_numpy(point.angles).reshape(structure.lattices, structure.overlap).T

    @staticmethod
    def nearest(angles: Array, bits: int, *, circular: bool) -> "CompactCosine":
        """The bank of this precision that is nearest to that of these angles."""
        overlap, lattices = angles.shape
        differences = (angles / math.pi - _start_angles(overlap, lattices) + 1) % 2 - 1
        spectra = differences @ matrices.dct(lattices, kind=2).T

        numbers = tuple(matrices.round_to_bits(spectrum, bits) for spectrum in spectra)
        return CompactCosine._of_numbers(numbers, bits, circular=circular)

    def synthesis_bank(self) -> FilterBank:
        structure = Cosine(self.bands, self.length, wavelet=False, kind=1)
        return CosineBank(structure, torch.from_numpy(math.pi * self._angles().T.ravel()))

    def write(self, header: BitWriter) -> None:
        header.flag(self.circular)
        header.natural(self.bits, self.bands // 2, len(self.numbers))
        for numbers in self.numbers:
            header.series(numbers)

    @staticmethod
    def read(header: BitReader) -> "CompactCosine":
        circular = header.flag()
        bits = header.precision()
        lattices = header.natural("number of bands", least=2, most=MOST_COSINE_BANDS // 2)
        overlap = header.natural("overlap", least=1, most=MOST_LAYERS // 2)
        if not _is_within_cosine_limits(2 * lattices, 4 * lattices * overlap):
            raise ValueError("its overlap is out of range")

        most = _LARGEST_WINDOW_NUMBER << bits
        numbers = tuple(header.series("window", lattices, most=most) for _ in range(overlap))
        return CompactCosine._of_numbers(numbers, bits, circular=circular)

    @staticmethod
    def _of_numbers(
        numbers: tuple[tuple[int, ...], ...], bits: int, *, circular: bool
    ) -> "CompactCosine":
        lattices = len(numbers[0])
        shifts = (lattices,) * (2 * len(numbers) - 1)
        return CompactCosine(circular, bits, 2 * lattices, shifts, numbers)

    def _angles(self) -> Array:
        """The angles ``[overlap, bands / 2]``, over pi."""
        spectra = np.array(self.numbers) / 2**self.bits
        overlap, lattices = spectra.shape
        differences = matrices.product(spectra, matrices.dct(lattices, kind=2))
        return _start_angles(overlap, lattices) + differences

    def _layers(self) -> list[Array]:
        # These are the layers of `Cosine.stages`.
        first, *later = map(_butterflies, self._angles()[::-1])
        signs = np.repeat([-1.0, 1.0], self.bands // 2)
        dct = matrices.dct(self.bands, kind=4)

        layers = [first]
        for butterflies in later:
            layers += [np.diag(signs)[:, ::-1], butterflies]
            dct = dct[:, ::-1] * signs
        return [*layers, dct]


def _tangents(layer: Array, shift: int) -> Array:
    """The corner of the `cayley` parameters whose first ``shift`` rows span those of ``layer``."""
    rows = matrices.nearest_orthogonal(layer[:shift, :shift]).T @ layer[:shift]
    return np.linalg.solve(np.eye(shift) + rows[:, :shift], rows[:, shift:]).astype(np.float64)


def _block_diagonal(first: Array, second: Array) -> Array:
    corner = np.zeros((len(first), len(second)))
    return np.block([[first, corner], [corner.T, second]])


def _is_within_cosine_limits(bands: int, length: int) -> bool:
    return bands <= MOST_COSINE_BANDS and length <= min(MOST_COSINE_TAPS, MOST_LAYERS * bands)


def _start_angles(overlap: int, lattices: int) -> Array:
    """The angles of `Cosine.start`, over pi: right angles, and then the sine window's."""
    angles = np.full((overlap, lattices), 0.5)
    angles[-1] -= (2 * np.arange(lattices) + 1) / (8 * lattices)
    return angles


def _butterflies(angles: Array) -> Array:
    """The matrix that rotates each sample of a block with its mirror image, by ``pi * angles``."""
    sin = matrices.sin_pi(angles)
    cos = matrices.cos_pi(angles)
    of_itself = np.diag(np.concatenate([sin, sin[::-1]]))
    of_mirror_image = np.diag(np.concatenate([-cos, cos[::-1]]))[:, ::-1]
    return of_itself + of_mirror_image
