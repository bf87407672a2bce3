"""Turning a bank that splits one signal into a bank that combines several.

A bank with more bands than its stride splits a signal redundantly. Its transpose has fewer bands
than its stride, so it packs several signals into one with room to spare.
"""

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import transposed_taps
from torchwave.design.arguments import check_bank


def transposed(bank: FilterBank) -> FilterBank:
    """Transpose each block of a bank's taps, to make a bank for `torchwave.multiplex`.

    If ``bank`` reconstructs, `torchwave.demultiplex` separates the signals exactly. If it keeps
    energy too (a tight frame), the filters that carry the signals are orthonormal.

    Args:
        bank: A bank with any number of bands for its stride.

    Returns:
        A bank whose bands and stride have changed places. It is differentiable in the taps.

    Examples:
        >>> frame = tw.FilterBank(torch.eye(3)[:, :2], stride=2)
        >>> tw.design.transposed(frame)
        FilterBank(bands=2, stride=3, length=3)
    """
    check_bank("bank", bank)
    analysis = transposed_taps(bank.analysis, bank.stride)
    synthesis = transposed_taps(bank.synthesis, bank.stride)
    return FilterBank(analysis, synthesis, stride=bank.bands)
