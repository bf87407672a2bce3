"""Orthogonal filters of infinite length, cut short.

These wavelets are defined by their frequency response, and their taps never end. Cutting them
leaves a bank that is not quite orthogonal. Its *defect*, the largest error of a round trip, stands
in its name. The taps are computed in long doubles, so that even the faint outer ones are accurate.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder
from numpy.typing import NDArray

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import canonical_basis, peel
from torchwave.banks.orthogonal.projectors import bank_from_projectors
from torchwave.banks.polyphase import delay_spaces
from torchwave.design.arguments import as_even_length
from torchwave.design.extended import ExtendedArray
from torchwave.design.two_band import round_trip_defect, two_band_bank
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_boolean, as_integer, warn
from torchwave.runtime.tracing import to_numpy

_PI = np.arccos(np.longdouble(-1))
_ROOT2 = np.sqrt(np.longdouble(2))

# The time to fit a lattice grows as the fourth power of the length.
_MAX_FITTED_LENGTH = 200


def battle_lemarie(order: int, length: int, *, orthogonalize: bool = False) -> FilterBank:
    """Design the orthogonal spline wavelet of Battle and Lemarie, cut to a finite length.

    The taps decay exponentially, and more slowly at higher orders. No finite filters invert the
    cut bank exactly, so `lwt` and mode ``interval`` refuse it or warn.

    Args:
        order: The order of the spline, whose degree is ``order - 1``.
        length: The number of taps to keep, which is even.
        orthogonalize: Whether to fit an exactly orthogonal bank to the cut one, for at most 200
            taps. Only one of its vanishing moments is certain.

    Returns:
        A two-band bank. Its name gives its orthogonality defect, and so does a warning if that is
        above 1e-5. With ``orthogonalize``, the name gives the most by which a tap has moved.

    Examples:
        >>> tw.design.battle_lemarie(2, 40)
        FilterBank('Battle-Lemarie 2, defect 3e-07', bands=2, stride=2, length=40)
    """
    order = as_integer("order", order, 1, MAX_ORDER)
    length = _as_length(length, orthogonalize=orthogonalize)

    # The B-spline's own response is cos(w / 2)^order. The ratio makes its shifts orthonormal.
    w = _frequency_grid(length + 64 * order)
    ratio = _spline_spectrum(order, w) / _spline_spectrum(order, 2 * w)
    magnitude = np.cos(w / 2) ** order * np.sqrt(2 * ratio)

    # A spline of odd order is symmetric about a point halfway between two taps.
    response = magnitude * np.exp(-0.5j * w * (order % 2))

    lowpass = np.fft.irfft(response)[_tap_times(length)]
    return _truncated_bank(f"Battle-Lemarie {order}", lowpass, orthogonalize=orthogonalize)


def meyer(length: int, *, orthogonalize: bool = False) -> FilterBank:
    """Design Meyer's wavelet, which is smooth and band-limited, cut to a finite length.

    The lowpass falls from full gain at pi / 3 to zero at 2 pi / 3, along the usual transition
    polynomial of degree 7. The catalog's ``dmey`` is a coarser approximation.

    Args:
        length: The number of taps to keep, which is even.
        orthogonalize: Whether to fit an exactly orthogonal bank, as in `battle_lemarie`.

    Returns:
        A two-band bank. Its name gives its orthogonality defect, and so does a warning if that is
        above 1e-5.

    Examples:
        >>> tw.design.meyer(102)
        FilterBank('Meyer, defect 5e-07', bands=2, stride=2, length=102)
    """
    length = _as_length(length, orthogonalize=orthogonalize)

    # Both x and the polynomial rise from 0 to 1 across the transition.
    x = np.clip(3 * _frequency_grid(length) / _PI - 1, 0, 1)
    transition = x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
    response = _ROOT2 * np.cos(_PI / 2 * transition)

    lowpass = np.fft.irfft(response)[_tap_times(length)]
    return _truncated_bank("Meyer", lowpass, orthogonalize=orthogonalize)


def sinc(length: int, *, orthogonalize: bool = False) -> FilterBank:
    """Design Shannon's wavelet, whose lowpass is ideal, cut to a finite length.

    The taps decay so slowly that the cut bank is never close to orthogonal.

    Args:
        length: The number of taps to keep, which is even.
        orthogonalize: Whether to fit an exactly orthogonal bank, as in `battle_lemarie`.

    Returns:
        A two-band bank. Its name and a warning give its orthogonality defect.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     tw.design.sinc(102)
        FilterBank('sinc, defect 2e-02', bands=2, stride=2, length=102)
    """
    length = _as_length(length, orthogonalize=orthogonalize)

    # A table gives sin(pi n / 2) exactly, so that every second tap is exactly zero.
    times = _tap_times(length)
    sines = np.array([0, 1, 0, -1])[times % 4]
    taps = np.divide(2 * sines, _PI * times, out=np.ones(length, np.longdouble), where=times != 0)

    return _truncated_bank("sinc", taps / _ROOT2, orthogonalize=orthogonalize)


def _as_length(length: int, *, orthogonalize: bool) -> int:
    """Return the argument ``length`` as an even int, whose limit ``orthogonalize`` lowers."""
    longest = _MAX_FITTED_LENGTH if as_boolean("orthogonalize", orthogonalize) else MAX_TAPS
    return as_even_length(length, 2, longest)


def _tap_times(length: int) -> NDArray[np.int_]:
    """The times of the taps to keep, about zero. As indices, the negative ones wrap round."""
    return np.arange(1 - length // 2, 1 + length // 2)


def _frequency_grid(reach: int) -> ExtendedArray:
    """A grid on [0, pi], so fine that the taps within ``reach`` of zero are not aliased."""
    return np.linspace(0, _PI, 2 ** (reach + 8192).bit_length() + 1)


def _spline_spectrum(order: int, w: ExtendedArray) -> ExtendedArray:
    """Sum the B-spline's squared spectrum over all the frequencies ``w + 2 pi j``.

    The sum is ``sin(w / 2)^(2 order)`` times a derivative of the cotangent. That derivative is a
    polynomial in the cotangent whose coefficients share one sign, so nothing cancels at any order.
    """
    # But for its sign, the derivative of a polynomial p of the cotangent c is (1 + c^2) p'(c).
    derivative = np.array([0, 1], np.longdouble)
    for n in range(1, 2 * order):
        derivative = np.convolve([1, 0, 1], polyder(derivative)) / n

    # Only even powers occur. Horner's rule takes the sines in as it goes, and so divides by none.
    cos_squared = np.cos(w / 2) ** 2
    sin_squared = np.sin(w / 2) ** 2
    total = np.zeros_like(w)
    sine_power = np.ones_like(w)
    for coefficient in derivative[::-2]:
        total = total * cos_squared + coefficient * sine_power
        sine_power = sine_power * sin_squared
    return total


def _truncated_bank(family: str, lowpass: ExtendedArray, *, orthogonalize: bool) -> FilterBank:
    """The bank of a cut lowpass, with a name that says what the cut has cost."""
    bank = two_band_bank(family, lowpass)
    if orthogonalize:
        return _fit_lattice(family, bank)

    defect = round_trip_defect(bank)
    if defect > TOLERANCE:
        warn(
            f"cut to {len(lowpass)} taps, the {family} filter is orthogonal only to within "
            f"{defect:.0e}; a greater length brings it closer, and orthogonalize=True all the way"
        )
    return two_band_bank(f"{family}, defect {defect:.0e}", lowpass)


def _fit_lattice(family: str, bank: FilterBank) -> FilterBank:
    """Find an exactly orthogonal bank near one that nearly is so."""
    blocks = to_numpy(bank.polyphase())
    ranks = (1,) * (len(blocks) - 1)
    projectors, _ = peel(blocks, ranks, 1e-14)

    # Whatever the stages are, Haar's own matrix makes the highpass ignore a constant.
    haar_matrix = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    fitted = delay_spaces(haar_matrix, [canonical_basis(projector, 1) for projector in projectors])

    name = f"{family}, orthogonalized, moved {np.abs(fitted - blocks).max():.0e}"
    return bank_from_projectors(fitted, projectors, name)
