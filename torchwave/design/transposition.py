"""From a bank that splits a signal redundantly to one that combines signals with room to spare."""

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import transposed_taps
from torchwave.design.arguments import check_bank


def transposed(bank: FilterBank) -> FilterBank:
    """The bank whose polyphase blocks are the transposes of these; bands and stride change places.

    If ``bank`` reconstructs, the result separates exactly in `torchwave.demultiplex`, and a tight
    frame gives orthonormal carriers. It is differentiable in the taps.

    Examples:
        >>> frame = tw.FilterBank(torch.eye(3)[:, :2], stride=2)
        >>> tw.design.transposed(frame)
        FilterBank(bands=2, stride=3, length=3)
    """
    check_bank("bank", bank)
    sides = [transposed_taps(taps, bank.stride) for taps in (bank.analysis, bank.synthesis)]
    return FilterBank(*sides, stride=bank.bands)
