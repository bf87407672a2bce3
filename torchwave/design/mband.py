"""The shortest orthogonal banks with any number of bands and of vanishing moments.

The lowpass comes from spectral factorisation, as Daubechies' does. The other filters follow from
it as in `complete`, but with so many digits to spare that none of its repairs are needed.
"""

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.edge_filters import LONGEST_EDGES
from torchwave.banks.orthogonal.peeling import least_spaces
from torchwave.banks.orthogonal.projectors import bank_from_projectors
from torchwave.banks.polyphase import delay_spaces
from torchwave.design.arguments import MAX_DESIGNED_BANDS
from torchwave.design.extended import ExtendedArray, convolve, mpmath_context
from torchwave.design.maxflat import daubechies
from torchwave.design.spectral import (
    inner_zeros,
    lowpass_from_factors,
    maxflat_polynomial,
    real_factor,
)
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_integer

# Up to this many moments, mode "interval" can find a bank's stages from its rounded taps.
_MAX_MOMENTS_WITHOUT_STAGES = 8


def regular_mband(bands: int, moments: int) -> FilterBank:
    """Design the shortest orthogonal bank with this many bands and vanishing moments.

    Two bands give `daubechies`. With one moment the bank is the DCT, and each further moment adds
    a stage that delays one direction by a block.

    Args:
        bands: The number of filters, which is also the stride.
        moments: The number of vanishing moments that every detail band has.

    Returns:
        An orthogonal bank with ``bands * moments`` taps.

    Examples:
        >>> tw.design.regular_mband(3, 2).analysis[0]
        tensor([ 0.3384,  0.5308,  0.7233,  0.2390,  0.0465, -0.1459],
               dtype=torch.float64)
    """
    moments = as_integer("moments", moments, 1, MAX_ORDER)
    bands = as_integer("bands", bands, 2, min(MAX_TAPS // moments, MAX_DESIGNED_BANDS))
    if bands == 2:
        return daubechies(moments)

    # The lowpass alone shows which direction each stage of the transposed bank delays.
    lowpass = _regular_lowpass(bands, moments)
    exact_spaces = least_spaces(lowpass.reshape(-1, bands, 1))
    spaces: list[ExtendedArray] = [space.astype(np.longdouble) for space in exact_spaces]

    dct = _long_double_dct(bands)
    blocks = delay_spaces(dct.T, spaces).mT.astype(float)
    name = f"regular {bands}-band, {moments} moments"

    # Mode "interval" needs no help with a short bank, and refuses a very long one anyway.
    if moments <= _MAX_MOMENTS_WITHOUT_STAGES or bands * moments > LONGEST_EDGES // 2:
        return FilterBank(np.concatenate(blocks, 1), name=name)

    # Transposing reverses the order of the stages, and moves them to the other side of the DCT.
    directions = np.array([dct @ space for space in spaces[::-1]], dtype=float)
    return bank_from_projectors(blocks, directions * directions.mT, name)


def _regular_lowpass(bands: int, moments: int) -> ExtendedArray:
    """The shortest orthogonal lowpass for these vanishing moments, with minimum phase."""
    mp = mpmath_context(60 + moments * (2 + bands.bit_length()))

    # A moving sum's squared magnitude is a multiple of the product over m of
    # 1 - y / sin^2(pi m / bands). The polynomial is the start of the power series of that product
    # to the power -moments, and each factor's series is Daubechies' polynomial with y rescaled.
    polynomial = np.array([1], dtype=object)
    for m in range(1, bands):
        scale = mp.sinpi(mp.mpf(m) / bands) ** -2
        series = [term * scale**power for power, term in enumerate(maxflat_polynomial(moments))]
        polynomial = convolve([polynomial, series])[:moments]

    factors = [real_factor(zero) for zero in inner_zeros(mp, list(polynomial))]
    return lowpass_from_factors(mp, factors, moments=moments, bands=bands)


def _long_double_dct(size: int) -> ExtendedArray:
    """The orthonormal DCT-II ``[frequencies, samples]``, in the machine's longest floats.

    With these extra digits, the only error that shows in the taps is their last rounding. The
    float64 matrix of `numerics.bases.dct_matrix`, which PyTorch cannot make any wider, would leave
    a bank up to ten times as far from orthogonal, and let more of a constant into its details.
    """
    quarter_turn = np.arccos(np.longdouble(0))
    phases = np.outer(np.arange(size), 2 * np.arange(size) + 1) % (4 * size)
    rows = np.cos(quarter_turn * phases / size)
    return np.array(rows / np.linalg.norm(rows, axis=1, keepdims=True))
