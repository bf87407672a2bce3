"""How far a bank is from reconstructing, and from being orthogonal."""

from torchwave.banks import filter_bank, polyphase
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import channels_of


def reconstruction_defect(bank: WaveletLike) -> float:
    """The largest entry of synthesis times analysis, less the identity.

    Examples:
        >>> round(tw.properties.reconstruction_defect("dmey"), 4)
        0.0022
    """
    bank = wavelet(bank)
    sides = channels_of(bank.analysis), channels_of(bank.synthesis)
    return polyphase.reconstruction_defect(*sides, bank.stride)


def orthogonality_defect(bank: WaveletLike) -> float:
    """How far the bank is from keeping energy and being inverted by its own taps.

    That is the larger of the `reconstruction_defect` with the analysis taps on both sides, and the
    difference between the sides. It is zero for an orthogonal bank, and for a tight frame.

    Examples:
        >>> tw.properties.orthogonality_defect("db4") < 1e-15
        True
    """
    return filter_bank.orthogonality_defect(wavelet(bank))
