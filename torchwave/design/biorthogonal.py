"""The symmetric biorthogonal pairs of Cohen, Daubechies and Feauveau (1992)."""

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.spectral import (
    centred,
    lowpass,
    maxflat_polynomial,
    precision,
    real_factor,
    roots,
)
from torchwave.design.two_band import two_band

# Three customary names are not splines: their two filters share out the roots of P, to be close
# to orthogonal. Each has the zeros at pi of synthesis and of analysis, and the index, by
# increasing real part, of the root (or pair of roots) that goes to synthesis.
_NEAR_ORTHOGONAL = {(4, 4): (4, 4, 0), (5, 5): (6, 4, 0), (6, 8): (6, 8, 1)}


def biorthogonal(order: int, dual_order: int, *, reverse: bool = False) -> FilterBank:
    """``bior<order>.<dual_order>``; or with ``reverse``, ``rbio``, which exchanges the two sides.

    The orders must have an even sum.
    """
    zeros, dual_zeros, shared = _NEAR_ORTHOGONAL.get((order, dual_order), (order, dual_order, None))
    mp = precision(60 + dual_zeros)
    found = roots(mp, maxflat_polynomial((zeros + dual_zeros) // 2))
    factors = [centred(real_factor(1 / root)) for root in sorted(found, key=mp.re)]
    synthesis = lowpass(mp, [] if shared is None else [factors.pop(shared)], zeros)
    analysis = lowpass(mp, factors, dual_zeros)
    if reverse:
        return two_band(f"rbio{order}.{dual_order}", synthesis, analysis)
    return two_band(f"bior{order}.{dual_order}", analysis, synthesis)
