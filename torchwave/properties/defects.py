"""How far a bank is from reconstructing, and from being orthogonal.

A *defect* is the largest entry of a matrix that would be zero if the bank were exact.
"""

from torchwave.banks import filter_bank, polyphase
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import channel_array


def reconstruction_defect(bank: WaveletLike) -> float:
    """Measure how far synthesis is from undoing analysis.

    Args:
        bank: A name, a `FilterBank` or a learnable bank.

    Returns:
        The largest error in the round trip of a unit impulse, away from the ends of the signal.
        For an exact bank it is at the level of rounding.

    Examples:
        >>> round(tw.properties.reconstruction_defect("dmey"), 4)
        0.0022
    """
    bank = wavelet(bank)
    analysis = channel_array(bank.analysis)
    synthesis = channel_array(bank.synthesis)
    return polyphase.reconstruction_defect(analysis, synthesis, bank.stride)


def orthogonality_defect(bank: WaveletLike) -> float:
    """Measure how far a bank is from keeping energy and being inverted by its own taps.

    Args:
        bank: A name, a `FilterBank` or a learnable bank.

    Returns:
        The larger of two numbers: the `reconstruction_defect` with the analysis taps on both sides,
        and the largest difference between the sides' taps. It is zero for an orthogonal bank, and
        for a tight frame, which is the same with more bands than the stride.

    Examples:
        >>> tw.properties.orthogonality_defect("db4") < 1e-15
        True
    """
    return filter_bank.orthogonality_defect(wavelet(bank))
