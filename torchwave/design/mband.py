"""The shortest orthogonal banks with any number of bands and of vanishing moments."""

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.edge_filters import LONGEST_EDGES
from torchwave.banks.orthogonal.peeling import least_spaces
from torchwave.banks.orthogonal.projectors import staged_bank
from torchwave.banks.polyphase import delay_spaces
from torchwave.design.arguments import MOST_BANDS
from torchwave.design.maxflat import daubechies
from torchwave.design.spectral import (
    Exact,
    convolve,
    inner_zeros,
    lowpass,
    maxflat_polynomial,
    precision,
    real_factor,
)
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_integer


def regular_mband(bands: int, moments: int) -> FilterBank:
    """The shortest orthogonal bank with ``moments`` vanishing moments: ``bands * moments`` taps.

    Two bands give `daubechies`. With one moment the bank is the DCT, and each further one adds a
    stage of rank one to it.

    Examples:
        >>> tw.design.regular_mband(3, 2).analysis[0]
        tensor([ 0.3384,  0.5308,  0.7233,  0.2390,  0.0465, -0.1459],
               dtype=torch.float64)
    """
    moments = as_integer("moments", moments, 1, MAX_ORDER)
    bands = as_integer("bands", bands, 2, min(MAX_TAPS // moments, MOST_BANDS))
    if bands == 2:
        return daubechies(moments)
    mp = precision(60 + moments * (2 + bands.bit_length()))
    polynomial = convolve([])
    for m in range(1, bands):
        scale = mp.sinpi(mp.mpf(m) / bands) ** -2
        series = [term * scale**power for power, term in enumerate(maxflat_polynomial(moments))]
        polynomial = convolve([polynomial, series])[:moments]
    zeros = inner_zeros(mp, list(polynomial))
    scaling = lowpass(mp, map(real_factor, zeros), moments, bands)
    # This is `complete`, with the digits to spare that make its repairs needless.
    exact = least_spaces(scaling.reshape(-1, bands, 1))
    spaces: list[Exact] = [space.astype(np.longdouble) for space in exact]
    start, name = _dct(bands), f"regular {bands}-band, {moments} moments"
    blocks = delay_spaces(start.T, spaces).mT.astype(float)
    # Mode "interval" finds the stages of short banks from their taps, and refuses very long ones.
    if moments <= 8 or bands * moments > LONGEST_EDGES // 2:
        return FilterBank(np.concatenate(blocks, 1), name=name)
    directions = np.array([start @ space for space in spaces[::-1]], dtype=float)
    return staged_bank(blocks, directions * directions.mT, name)


def _dct(size: int) -> Exact:
    """The orthonormal DCT-II, in the longest floats that the machine has."""
    phases = np.outer(np.arange(size), 2 * np.arange(size) + 1) % (4 * size)
    rows = np.cos(np.arccos(np.longdouble(0)) * phases / size)
    return np.array(rows / np.linalg.norm(rows, axis=1, keepdims=True))
