"""The shortest orthogonal filters for a number of vanishing moments: Daubechies' and symlets.

Both families have the same magnitude response, which is *maximally flat* at 0 and at pi. They
differ in which zero they take of each pair that spectral factorisation offers.
"""

from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.extended import Context, mpmath_context
from torchwave.design.spectral import (
    inner_zeros,
    lowpass_from_factors,
    maxflat_polynomial,
    real_factor,
)
from torchwave.design.two_band import orthogonal_bank
from torchwave.runtime.checks import MAX_ORDER, MAX_SYMLET_ORDER, as_integer

# A filter and its reversal are equally symmetric. At these orders, the customary symlet is the
# reversal of the one that the search finds.
_REVERSED_SYMLETS = frozenset({5, 6, 7, 10, 12, 16, 18, 20})

_PHASE_HARMONICS = 400  # Where the Fourier series of a zero's phase is cut off.


def daubechies(order: int) -> FilterBank:
    """Design Daubechies' wavelet, the shortest orthogonal one for its vanishing moments.

    The lowpass has minimum phase: its energy comes as early as it can, so it is far from symmetric.

    Args:
        order: The number of vanishing moments, from 1 to 200. Order 1 is Haar's wavelet.

    Returns:
        The two-band bank ``db<order>``, with ``2 * order`` taps.

    Examples:
        >>> tw.design.daubechies(2).analysis[0]
        tensor([ 0.4830,  0.8365,  0.2241, -0.1294], dtype=torch.float64)
    """
    order = as_integer("the order of a Daubechies wavelet", order, 1, MAX_ORDER)
    mp = mpmath_context(60 + order)

    factors = [real_factor(zero) for zero in _daubechies_zeros(mp, order)]
    return orthogonal_bank(f"db{order}", lowpass_from_factors(mp, factors, moments=order))


def symlet(order: int) -> FilterBank:
    """Design a symlet, the most nearly symmetric wavelet with the magnitude of `daubechies`.

    Its phase is the nearest to linear, so it delays all frequencies by about the same time.

    Args:
        order: The number of vanishing moments, from 2 to 40.

    Returns:
        The orthogonal two-band bank ``sym<order>``, with ``2 * order`` taps.

    Examples:
        >>> tw.design.symlet(24)
        FilterBank('sym24', bands=2, stride=2, length=48)
    """
    order = as_integer("the order of a symlet", order, 2, MAX_SYMLET_ORDER)
    mp = mpmath_context(60 + order)

    # Reversing a factor moves its zeros to the other side of the unit circle.
    zeros = _daubechies_zeros(mp, order)
    sides = _sides_for_linear_phase(zeros)
    factors = [real_factor(zero)[::side] for zero, side in zip(zeros, sides, strict=True)]

    lowpass = lowpass_from_factors(mp, factors, moments=order)
    if order in _REVERSED_SYMLETS:
        lowpass = lowpass[::-1]
    return orthogonal_bank(f"sym{order}", lowpass)


def _daubechies_zeros(mp: Context, order: int) -> list[Any]:
    """The inner zeros of Daubechies' polynomial.

    At high orders, a companion matrix in double precision gives no digit of its roots. But they
    lie close to those of ``(4 y (1 - y))^order = 2 sqrt(pi order) (1 - 2 y)``, which serve as the
    guesses.
    """
    # In terms of the cosine c = 1 - 2 y, the left side is (1 - c^2)^order. Each root of unity gives
    # one branch of its root, on which a few fixed-point steps find c.
    roots_of_unity = np.exp(2j * np.pi * np.arange(1, order) / order)
    cosines = np.ones(order - 1)
    for _ in range(3):
        right_side = 2 * np.sqrt(np.pi * order) * cosines
        cosines = np.sqrt(1 - roots_of_unity * right_side ** (1 / order))

    return inner_zeros(mp, maxflat_polynomial(order), guesses=(1 - cosines) / 2)


def _sides_for_linear_phase(zeros: list[Any]) -> list[int]:
    """Choose 1 (inside the unit circle) or -1 (outside) for each zero, by trying every choice.

    The best choice leaves the least energy in the nonlinear part of the phase. A zero ``z`` adds
    ``sum_n Re(z^n) sin(n w) / n`` to that part, with its side as the sign. So the energy is a
    quadratic form in the sides.
    """
    harmonics = np.arange(1, _PHASE_HARMONICS + 1)
    rows = []
    for zero in zeros:
        copies = 2 if zero.imag else 1  # A complex zero stands for its conjugate too.
        rows.append(copies * (complex(zero) ** harmonics).real / harmonics)
    series = np.array(rows)

    # Bit i of a choice puts zero i outside. Opposite choices tie, so the first zero stays inside.
    choices = np.arange(0, 2 ** len(zeros), 2)
    sides = 1 - 2 * ((choices[:, None] >> np.arange(len(zeros))) & 1)

    energies = ((sides @ (series @ series.T)) * sides).sum(axis=1)
    return [int(side) for side in sides[energies.argmin()]]
