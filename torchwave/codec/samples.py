"""From a tensor's samples to the integers that are transformed, and back."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.codec.fields import Reader, Writer
from torchwave.functional.discrete.fixed_point import extremes

_PATTERNS = {2: torch.int16, 4: torch.int32, 8: torch.int64}
_MOST_ENTRIES = 2**16
PRECISION = 30  # The bits that the largest sample has in a lossy stream.


class Exact(NamedTuple):
    """Integers are themselves. Floats are their bits, or their places in a table of those."""

    table: Tensor  # Of `_ordered` bits, increasing; empty if there is none.

    @staticmethod
    def of(x: Tensor) -> tuple["Exact", Tensor]:
        none = Exact(torch.zeros(0, dtype=torch.int64))
        if not x.is_floating_point():
            return none, torch.from_numpy(x.numpy().astype(np.int64))
        bits = _ordered(x.view(_PATTERNS[x.itemsize]).long(), x.dtype)
        # An 8-bit image that was scaled to floats has few values, and its last bits are no noise.
        most = min(_MOST_ENTRIES, x.numel() // 16)
        if len(bits.flatten()[: 2 * most].unique()) <= most >= len(table := bits.unique()):
            return Exact(table), torch.searchsorted(table, bits.contiguous())
        return none, bits

    def samples(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        if not dtype.is_floating_point:
            return numbers.to(dtype)
        if len(self.table):
            numbers = self.table[numbers.clamp(0, len(self.table) - 1)]
        return _ordered(numbers, dtype).to(_PATTERNS[dtype.itemsize]).view(dtype)

    def write(self, out: Writer) -> None:
        entries = self.table.tolist()
        out.natural(len(entries))
        out.signed(*[b - a for a, b in zip([0, *entries], entries, strict=False)])

    @staticmethod
    def read(source: Reader) -> "Exact":
        entries = [0]
        for _ in range(source.natural("table's length", _MOST_ENTRIES)):
            entries.append(entries[-1] + source.signed("table", 2**64))
            if not -(2**63) <= entries[-1] < 2**63:
                raise ValueError("its table is out of range")
        return Exact(torch.tensor(entries[1:], dtype=torch.int64))


class Scaled(NamedTuple):
    """Fixed point: a sample is ``(number + offset * 2^22) / 2^exponent``."""

    exponent: int
    offset: int

    @staticmethod
    def of(x: Tensor) -> tuple["Scaled", Tensor]:
        # NumPy's large arrays have huge pages, whose faults cost far less than PyTorch's.
        wide = (x.float() if x.dtype == torch.bfloat16 else x).numpy().astype(np.float64)
        if not math.isfinite(peak := max(wide.max(), -wide.min())):
            raise ValueError("x must be finite for lossy coding; step=None keeps NaN and infinity")
        exponent = PRECISION - math.frexp(peak)[1]
        for half in exponent // 2, exponent - exponent // 2:  # Their product may be no float.
            wide *= 2.0**half
        numbers = torch.from_numpy(wide.astype(np.int64))
        offset = int(numbers.sum()) // x.numel() >> 22
        return Scaled(exponent, offset), numbers.sub_(offset << 22)

    def samples(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """It writes to ``numbers``."""
        numbers += self.offset << 22
        if not dtype.is_floating_point:
            shift = min(max(self.exponent, -32), 62)
            if shift > 0:
                numbers.add_(1 << shift - 1).bitwise_right_shift_(shift)
            else:
                numbers.bitwise_left_shift_(-shift)
            return numbers.clamp_(*extremes(dtype)).to(dtype)
        with np.errstate(over="ignore"):
            wide = np.ldexp(numbers.double().numpy(), -self.exponent)
        return (
            torch.from_numpy(wide).clamp(torch.finfo(dtype).min, torch.finfo(dtype).max).to(dtype)
        )

    def write(self, out: Writer) -> None:
        out.signed(*self)

    @staticmethod
    def read(source: Reader) -> "Scaled":
        return Scaled(source.signed("exponent", 1200), source.signed("offset", 2**9))


def _ordered(bits: Tensor, dtype: torch.dtype) -> Tensor:
    """A float's bits such that they grow with its value. It is its own inverse."""
    return torch.where(bits < 0, bits ^ (2 ** (8 * dtype.itemsize - 1) - 1), bits)
