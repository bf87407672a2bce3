"""Orthogonal wavelet banks with any number of bands."""

from typing import Any

import numpy as np

from torchwave.banks.checks import MAX_ORDER, MAX_TAPS, integer
from torchwave.banks.filter_bank import FilterBank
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


def regular_mband(bands: int, moments: int) -> FilterBank:
    """The shortest orthogonal bank with ``moments`` vanishing moments: ``bands * moments`` taps.

    Two bands give `daubechies`. With one moment the bank is the DCT, and each further one adds a
    stage of rank one to it.

    Example:
        >>> tw.design.regular_mband(3, 2).analysis[0]
        tensor([ 0.3384,  0.5308,  0.7233,  0.2390,  0.0465, -0.1459],
               dtype=torch.float64)
    """
    moments = integer("moments", moments, 1, MAX_ORDER)
    bands = integer("bands", bands, 2, min(MAX_TAPS // moments, 1024))
    if bands == 2:
        return daubechies(moments)
    mp = precision(60 + moments * (2 + bands.bit_length()))
    polynomial = convolve([])
    for m in range(1, bands):
        scale = mp.sinpi(mp.mpf(m) / bands) ** -2
        series = [term * scale**power for power, term in enumerate(maxflat_polynomial(moments))]
        polynomial = convolve([polynomial, series])[:moments]
    zeros = inner_zeros(mp, list(polynomial))
    taps = _completed(mp, lowpass(mp, map(real_factor, zeros), moments, bands).reshape(-1, bands))
    return FilterBank(taps, name=f"regular {bands}-band, {moments} moments")


def _completed(mp: Any, blocks: Exact) -> Any:
    """The bank with these lowpass blocks whose polyphase matrix is the DCT at ``w = 1``.

    The stages are peeled from the lowpass (Heller, 1995), and then applied to the DCT's rows.
    """
    bands, directions = blocks.shape[1], []
    while len(blocks) > 1:
        last = blocks[-1] / mp.norm(list(blocks[-1]))
        blocks = blocks[:-1] + np.outer((blocks[1:] - blocks[:-1]) @ last, last)
        directions.append(last.astype(np.longdouble))
    phases = np.outer(np.arange(bands), 2 * np.arange(bands) + 1) % (4 * bands)
    rows = np.cos(np.arccos(np.longdouble(0)) * phases / bands)
    rows = (rows / np.linalg.norm(rows, axis=1, keepdims=True))[:, None]
    for direction in directions[::-1]:
        moved = (rows @ direction)[..., None] * direction
        rows = np.pad(rows - moved, ((0, 0), (0, 1), (0, 0))) + np.pad(
            moved, ((0, 0), (1, 0), (0, 0))
        )
    return rows.reshape(bands, -1)
