"""From a tensor's samples to the int64 numbers that are transformed, and back.

A lossless stream needs a map that keeps every bit, which is `ExactMap`. A lossy one needs numbers
in proportion to the samples, and takes `FixedPointMap`. The header holds the map's fields.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.codec.fields import Reader, Writer
from torchwave.functional.discrete.fixed_point import value_range

# The header's number that says which map follows.
LOSSLESS = 0
LOSSY = 1

PRECISION = 30  # The most bits that the largest sample has in a lossy stream.
_OFFSET_SHIFT = 22  # The header stores only the bits of the mean above these.

_INTEGER_TYPE_BY_SIZE = {2: torch.int16, 4: torch.int32, 8: torch.int64}
_MOST_TABLE_ENTRIES = 2**16
_LEAST_SAMPLES_PER_ENTRY = 16


class ExactMap(NamedTuple):
    """Integers stand for themselves, and floats for their bit patterns.

    Floats that take few values, such as an 8-bit image divided by 255, would waste their low bits.
    Those stand for their indices in a table of the patterns that occur.
    """

    table: Tensor  # Increasing patterns, after `_flip_negatives`. It is empty if there is none.

    @staticmethod
    def choose(x: Tensor) -> tuple["ExactMap", Tensor]:
        """The map for ``x``, and its numbers, which share no memory with it."""
        no_table = ExactMap(torch.zeros(0, dtype=torch.int64))
        if not x.is_floating_point():
            return no_table, torch.from_numpy(x.numpy().astype(np.int64))

        patterns = _flip_negatives(x.view(_INTEGER_TYPE_BY_SIZE[x.itemsize]).long(), x.dtype)
        table = _table_if_short(patterns)
        if table is None:
            return no_table, patterns
        return ExactMap(table), torch.searchsorted(table, patterns.contiguous())

    def to_samples(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """The samples that these numbers stand for."""
        if not dtype.is_floating_point:
            return numbers.to(dtype)

        # Only a forged stream has an index outside its table.
        if len(self.table):
            numbers = self.table[numbers.clamp(0, len(self.table) - 1)]

        patterns = _flip_negatives(numbers, dtype)
        return patterns.to(_INTEGER_TYPE_BY_SIZE[dtype.itemsize]).view(dtype)

    def write(self, header: Writer) -> None:
        entries = self.table.tolist()
        header.natural(LOSSLESS, len(entries))
        header.signed(*[entry - before for before, entry in itertools.pairwise([0, *entries])])

    @staticmethod
    def read(header: Reader) -> "ExactMap":
        """Read what `write` wrote after its first number."""
        entries = []
        entry = 0
        for _ in range(header.natural("table's length", most=_MOST_TABLE_ENTRIES)):
            entry += header.signed("table", most=2**64)
            if not -(2**63) <= entry < 2**63:
                raise ValueError("its table is out of range")
            entries.append(entry)

        return ExactMap(torch.tensor(entries, dtype=torch.int64))


class FixedPointMap(NamedTuple):
    """A sample is ``(number + offset * 2^22) / 2^exponent``.

    The exponent gives the largest sample a set number of bits, and the offset takes out the mean.
    """

    exponent: int
    offset: int

    @staticmethod
    def choose(x: Tensor, precision: int) -> tuple["FixedPointMap", Tensor]:
        """The map that gives ``x`` so many bits, and its numbers, which share no memory with it."""
        if x.dtype == torch.bfloat16:
            x = x.float()  # NumPy lacks that type.

        # NumPy's large arrays have huge pages, whose faults cost far less than PyTorch's.
        values = x.numpy().astype(np.float64)
        peak = max(values.max(), -values.min())
        if not math.isfinite(peak):
            raise ValueError("x must be finite for lossy coding; step=None keeps NaN and infinity")

        # For tiny samples, `2^exponent` is too large for a float. Each of its halves fits.
        _, peak_exponent = math.frexp(peak)
        exponent = precision - peak_exponent
        values *= 2.0 ** (exponent // 2)
        values *= 2.0 ** (exponent - exponent // 2)

        numbers = torch.from_numpy(values.astype(np.int64))
        if precision <= _OFFSET_SHIFT:  # The least offset would be larger than the samples.
            return FixedPointMap(exponent, offset=0), numbers

        offset = (int(numbers.sum()) // x.numel()) >> _OFFSET_SHIFT
        numbers -= offset << _OFFSET_SHIFT
        return FixedPointMap(exponent, offset), numbers

    def to_samples(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """The samples that these numbers stand for, within the type's range. It overwrites them."""
        numbers += self.offset << _OFFSET_SHIFT
        if not dtype.is_floating_point:
            return self._to_integers(numbers, dtype)

        with np.errstate(over="ignore"):
            values = np.ldexp(numbers.double().numpy(), -self.exponent)
        limits = torch.finfo(dtype)
        return torch.from_numpy(values).clamp(limits.min, limits.max).to(dtype)

    def _to_integers(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """Divide by ``2^exponent`` in place, to the nearest integer of this type."""
        least, most = value_range(dtype)
        shift = min(abs(self.exponent), 62)

        if self.exponent > 0:
            numbers += 1 << (shift - 1)
            numbers >>= shift
            return numbers.clamp_(least, most).to(dtype)

        # Near the ends of int64 the product would wrap round, so its factor is clamped first.
        is_too_large = numbers > (most >> shift)
        numbers.clamp_(least >> shift, most >> shift)
        numbers <<= shift
        return numbers.masked_fill_(is_too_large, most).clamp_(min=least).to(dtype)

    def write(self, header: Writer) -> None:
        header.natural(LOSSY)
        header.signed(self.exponent, self.offset)

    @staticmethod
    def read(header: Reader) -> "FixedPointMap":
        """Read what `write` wrote after its first number."""
        exponent = header.signed("exponent", most=1200)
        offset = header.signed("offset", most=2**9)
        return FixedPointMap(exponent, offset)


def read_sample_map(header: Reader) -> ExactMap | FixedPointMap:
    """Read a map of either sort."""
    if header.natural("coding", most=LOSSY) == LOSSY:
        return FixedPointMap.read(header)
    return ExactMap.read(header)


def _flip_negatives(patterns: Tensor, dtype: torch.dtype) -> Tensor:
    """Reorder the bit patterns of floats so that they grow with the value, or undo that.

    A float has a sign and a magnitude, so the patterns of negative ones run backwards.
    """
    magnitude_bits = 2 ** (8 * dtype.itemsize - 1) - 1
    return torch.where(patterns < 0, patterns ^ magnitude_bits, patterns)


def _table_if_short(patterns: Tensor) -> Tensor | None:
    """The distinct patterns in increasing order, if there are few enough to be worth storing."""
    most = min(_MOST_TABLE_ENTRIES, patterns.numel() // _LEAST_SAMPLES_PER_ENTRY)

    # Most tensors have too many in their first few samples, which spares sorting them all.
    if len(patterns.flatten()[: 2 * most].unique()) > most:
        return None

    table: Tensor = patterns.unique()
    return table if len(table) <= most else None
