"""The bank of each level and dim, as a header of format 2 lists them. Each is spelled out once."""

from collections.abc import Sequence

import torch

from torchwave.codec.banks import (
    LARGEST_FIXED_POINT_TAP,
    MOST_FIXED_POINT_BANDS,
    MOST_FIXED_POINT_TAPS,
    FixedPointBank,
    IntegerBank,
    IntegerLifting,
)
from torchwave.codec.compact.bits import BitReader, BitWriter
from torchwave.codec.compact.many_bands import CompactCosine, CompactStages, LayeredBank
from torchwave.codec.compact.two_band import CompactLattice, CompactLifting

CompactBank = CompactLifting | CompactLattice | CompactStages | CompactCosine
StreamBank = IntegerBank | CompactBank

# For each level, finest first, the bank along each transformed dim.
BankTable = tuple[tuple[StreamBank, ...], ...]

# A stream names the sort of a bank by its index here. A bank that has no compact form comes last.
_COMPACT_SORTS: tuple[type[CompactBank], ...] = (
    CompactLifting,
    CompactLattice,
    CompactStages,
    CompactCosine,
)
_SORTS = (*_COMPACT_SORTS, FixedPointBank)

# A few bytes can stand for a large bank. All those of one stream may have so many taps together.
MOST_TAPS = 2**22

_NEW_BANK = 0  # Any other number n stands for the nth last of the banks that were spelled out.


def write_table(header: BitWriter, table: BankTable) -> None:
    """Add the banks of one level after another."""
    spellings: list[str] = []
    for level in table:
        for bank in level:
            own = spell_out(bank)
            if own.digits in spellings:
                header.natural(len(spellings) - spellings.index(own.digits))
            else:
                header.natural(_NEW_BANK)
                header.extend(own)
                spellings.append(own.digits)


def read_table(header: BitReader, levels: int, dims: int) -> BankTable:
    """Read what `write_table` wrote."""
    spelled_out: list[StreamBank] = []

    def read_entry() -> StreamBank:
        reference = header.natural("bank's number", most=len(spelled_out))
        if reference != _NEW_BANK:
            return spelled_out[-reference]

        spelled_out.append(_read_bank(header))
        if tap_count(spelled_out) > MOST_TAPS:
            raise ValueError(f"its banks have more than {MOST_TAPS} taps")
        return spelled_out[-1]

    return tuple(tuple(read_entry() for _ in range(dims)) for _ in range(levels))


def spell_out(bank: StreamBank) -> BitWriter:
    """The sort of a bank, and its numbers."""
    assert not isinstance(bank, IntegerLifting), "only format 1 has these"
    spelling = BitWriter()
    spelling.natural(_SORTS.index(type(bank)))
    if isinstance(bank, FixedPointBank):
        spelling.natural(bank.bands, bank.length // bank.bands)
        spelling.series(bank.synthesis.flatten().tolist())
    else:
        bank.write(spelling)
    return spelling


def tap_count(banks: Sequence[StreamBank]) -> int:
    """The taps of those of the banks that have more than two bands."""
    return sum(
        bank.bands * bank.length
        for bank in banks
        if isinstance(bank, (LayeredBank, FixedPointBank))
    )


def _read_bank(header: BitReader) -> StreamBank:
    """Read what `spell_out` wrote."""
    index = header.natural("sort of bank", most=len(_SORTS) - 1)
    if index < len(_COMPACT_SORTS):
        return _COMPACT_SORTS[index].read(header)

    bands = header.natural("number of bands", least=3, most=MOST_FIXED_POINT_BANDS)
    blocks = header.natural("number of blocks", least=1, most=MOST_FIXED_POINT_TAPS // bands)
    taps = header.series("tap", bands * bands * blocks, most=LARGEST_FIXED_POINT_TAP)
    return FixedPointBank(torch.tensor(taps, dtype=torch.int64).view(bands, -1))
