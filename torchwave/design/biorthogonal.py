"""The symmetric biorthogonal pairs of Cohen, Daubechies and Feauveau (1992).

The responses of the two lowpass filters multiply to the squared magnitude of a Daubechies filter,
which is what makes the bank reconstruct. The pairs differ in how the two sides share its zeros at
pi and the roots of its polynomial ``P(y)``, which `torchwave.design.spectral` defines.
"""

from typing import Any

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.design.extended import ExtendedArray, mpmath_context
from torchwave.design.roots import upper_roots
from torchwave.design.spectral import (
    lowpass_from_factors,
    maxflat_polynomial,
    real_factor,
    symmetric_taps,
)
from torchwave.design.two_band import check_reconstruction, two_band_bank
from torchwave.runtime.checks import MAX_ORDER, as_boolean, as_integer

# Every way to share the roots is tried, and their number doubles with every second order.
_MAX_NEAR_ORTHOGONAL_ORDER = 32

# Up to that order, a sum over this many midpoints gives the norm of a response exactly.
_FREQUENCIES = 64


def spline(order: int, dual_order: int, *, reverse: bool = False) -> FilterBank:
    """Design the symmetric pair that rebuilds a signal from B-splines.

    Up to order 3, these are the wavelets named ``bior`` and ``rbio``.

    Args:
        order: The order of the B-spline, whose degree is ``order - 1``. The analysis wavelet has
            this many vanishing moments.
        dual_order: The vanishing moments of the synthesis wavelet.
        reverse: Whether to exchange analysis and synthesis.

    Returns:
        A biorthogonal two-band bank. Its filters are padded with zeros to one even length.

    Raises:
        ValueError: If one order is even and the other odd.
        ArithmeticError: If the taps are so large that the bank does not reconstruct in float64.

    Examples:
        >>> tw.design.spline(2, 2).analysis[0] * 2**0.5 * 4
        tensor([-1.0000,  2.0000,  6.0000,  2.0000, -1.0000,  0.0000],
               dtype=torch.float64)
    """
    order, dual_order = _as_orders(order, dual_order, MAX_ORDER)
    mp = mpmath_context(60)

    # A B-spline's filter has only zeros at pi, so analysis takes the whole polynomial.
    polynomial = maxflat_polynomial((order + dual_order) // 2)
    analysis = lowpass_from_factors(mp, [symmetric_taps(polynomial)], moments=dual_order)
    synthesis = lowpass_from_factors(mp, [], moments=order)
    return _pair_bank(f"spline {order}.{dual_order}", analysis, synthesis, reverse=reverse)


def near_orthogonal(order: int, dual_order: int, *, reverse: bool = False) -> FilterBank:
    """Design the symmetric pair whose two sides are most alike, so that it nearly keeps energy.

    Orders (4, 4) give the 9/7 pair of JPEG 2000, which is ``bior4.4``. Orders (6, 4) give
    ``bior5.5``, and (6, 8) give ``bior6.8``. At equal orders, synthesis gets the shorter filter.

    Args:
        order: The vanishing moments of the analysis wavelet, at most 32.
        dual_order: The vanishing moments of the synthesis wavelet, at most 32.
        reverse: Whether to exchange analysis and synthesis.

    Returns:
        A biorthogonal two-band bank, named for the lengths of its two lowpass filters.

    Raises:
        ValueError: If one order is even and the other odd.

    Examples:
        >>> tw.design.near_orthogonal(4, 4)
        FilterBank('near-orthogonal 9/7', bands=2, stride=2, length=10)
    """
    order, dual_order = _as_orders(order, dual_order, _MAX_NEAR_ORTHOGONAL_ORDER)
    mp = mpmath_context(60 + order + dual_order)

    polynomial = maxflat_polynomial((order + dual_order) // 2)
    roots = sorted(upper_roots(mp, polynomial), key=mp.re)
    synthesis_roots, analysis_roots = _share_roots(roots, order, dual_order)

    synthesis = lowpass_from_factors(mp, map(_symmetric_factor, synthesis_roots), moments=order)
    analysis = lowpass_from_factors(mp, map(_symmetric_factor, analysis_roots), moments=dual_order)
    if order == dual_order and len(analysis) < len(synthesis):
        analysis, synthesis = synthesis, analysis

    name = f"near-orthogonal {len(analysis)}/{len(synthesis)}"
    return _pair_bank(name, analysis, synthesis, reverse=reverse)


def _as_orders(order: int, dual_order: int, most: int) -> tuple[int, int]:
    """Return the two orders as ints, provided that a symmetric pair can have them."""
    order = as_integer("order", order, 1, most)
    dual_order = as_integer("dual_order", dual_order, 1, most)
    if (order + dual_order) % 2:
        raise ValueError(
            "order and dual_order must both be even or both be odd, or no symmetric pair has "
            f"them; got {order} and {dual_order}"
        )
    return order, dual_order


def _symmetric_factor(root: Any) -> ExtendedArray:
    """The shortest real symmetric filter whose response vanishes where ``y`` is this root."""
    return symmetric_taps(real_factor(1 / root))


def _share_roots(roots: list[Any], order: int, dual_order: int) -> tuple[list[Any], list[Any]]:
    """Divide the roots between synthesis and analysis, so that their responses differ least."""
    y = np.sin(np.pi / 2 * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES) ** 2

    # In logarithms, the response of any set of roots is a sum of these rows.
    log_responses = np.zeros((len(roots), _FREQUENCIES))
    for i, root in enumerate(roots):
        copies = 2 if root.imag else 1  # A complex root stands for its conjugate too.
        log_responses[i] = copies * np.log(abs(1 - y / complex(root)))

    # Each row is one way to share: 1 gives a root to synthesis, and 0 to analysis.
    choices = (np.arange(2 ** len(roots))[:, None] >> np.arange(len(roots))) & 1
    synthesis = np.exp(choices @ log_responses) * (1 - y) ** (order / 2)
    analysis = np.exp((1 - choices) @ log_responses) * (1 - y) ** (dual_order / 2)
    distances = np.linalg.norm(synthesis - analysis, axis=1)

    # At equal orders each choice ties with its opposite. The first wins, whatever the rounding.
    best = choices[np.flatnonzero(distances <= distances.min() * (1 + 1e-9))[0]]
    synthesis_roots = [roots[i] for i in np.flatnonzero(best == 1)]
    analysis_roots = [roots[i] for i in np.flatnonzero(best == 0)]
    return synthesis_roots, analysis_roots


def _pair_bank(
    name: str, analysis: ExtendedArray, synthesis: ExtendedArray, *, reverse: bool
) -> FilterBank:
    """The checked bank of two lowpass filters, which ``reverse`` exchanges."""
    if as_boolean("reverse", reverse):
        name = f"reverse {name}"
        analysis, synthesis = synthesis, analysis

    bank = two_band_bank(name, analysis, synthesis)
    check_reconstruction(bank)
    return bank
