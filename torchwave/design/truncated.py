"""Orthogonal filters of infinite length, cut short. Each bank's name gives what that costs."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder
from numpy.typing import NDArray

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.orthogonal.peeling import basis, peel
from torchwave.banks.orthogonal.projectors import staged_bank
from torchwave.banks.polyphase import Array, delay_spaces
from torchwave.design.two_band import defect_of, even_length, two_band
from torchwave.runtime.checks import MAX_ORDER, MAX_TAPS, as_boolean, as_integer, warn
from torchwave.runtime.tracing import to_numpy

Wide = NDArray[Any]  # Of np.longdouble.

_PI = np.arccos(np.longdouble(-1))
_MOST_FITTED = 200  # Taps. The time to fit a lattice grows as their fourth power.


def battle_lemarie(order: int, length: int, *, orthogonalize: bool = False) -> FilterBank:
    """The orthogonal spline wavelet of degree ``order - 1``, cut to ``length`` taps.

    The taps decay exponentially, and more slowly at higher orders. The name gives the bank's
    orthogonality defect, and so does a warning if it is above 1e-5.

    No finite filters invert such a bank exactly, so `lwt` and mode ``interval`` refuse it or warn.
    With ``orthogonalize``, an exactly orthogonal bank of at most 200 taps is fitted to it. That one
    has one vanishing moment for certain, and its name gives the most by which a tap has moved.

    Examples:
        >>> tw.design.battle_lemarie(2, 40)
        FilterBank('Battle-Lemarie 2, defect 3e-07', bands=2, stride=2, length=40)
    """
    order, length = as_integer("order", order, 1, MAX_ORDER), _checked(length, orthogonalize)
    w = _frequencies(length + 64 * order)
    ratio = _spline_spectrum(order, w) / _spline_spectrum(order, 2 * w)
    response = np.cos(w / 2) ** order * np.sqrt(2 * ratio) * np.exp(-0.5j * w * (order % 2))
    return _cut(f"Battle-Lemarie {order}", np.fft.irfft(response)[_times(length)], orthogonalize)


def meyer(length: int, *, orthogonalize: bool = False) -> FilterBank:
    """Meyer's wavelet, with the transition polynomial of degree 7, cut to ``length`` taps.

    The name, the warning and ``orthogonalize`` are as in `battle_lemarie`. The catalog's ``dmey``
    is a coarser approximation.

    Examples:
        >>> tw.design.meyer(102)
        FilterBank('Meyer, defect 5e-07', bands=2, stride=2, length=102)
    """
    length = _checked(length, orthogonalize)
    x = np.clip(3 * _frequencies(length) / _PI - 1, 0, 1)
    transition = x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
    response = np.sqrt(np.longdouble(2)) * np.cos(_PI / 2 * transition)
    return _cut("Meyer", np.fft.irfft(response)[_times(length)], orthogonalize)


def sinc(length: int, *, orthogonalize: bool = False) -> FilterBank:
    """Shannon's wavelet, whose lowpass is ideal, cut to ``length`` taps.

    The taps decay so slowly that the bank is never close to orthogonal. Its name and a warning
    give the defect. For ``orthogonalize``, see `battle_lemarie`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     tw.design.sinc(102)
        FilterBank('sinc, defect 2e-02', bands=2, stride=2, length=102)
    """
    n = _times(_checked(length, orthogonalize))
    sines = np.array([0, 1, 0, -1])[n % 4]
    taps = np.divide(2 * sines, _PI * n, out=np.ones(len(n), np.longdouble), where=n != 0)
    return _cut("sinc", taps / np.sqrt(np.longdouble(2)), orthogonalize)


def _checked(length: int, orthogonalize: bool) -> int:
    return even_length(
        length, 2, _MOST_FITTED if as_boolean("orthogonalize", orthogonalize) else MAX_TAPS
    )


def _times(length: int) -> NDArray[np.int_]:
    return np.arange(1 - length // 2, 1 + length // 2)


def _frequencies(reach: int) -> Wide:
    """A grid on [0, pi] so fine that the taps within ``reach`` are not aliased."""
    return np.linspace(0, _PI, 2 ** (reach + 8192).bit_length() + 1)


def _spline_spectrum(order: int, w: Wide) -> Wide:
    """The sum over all ``j`` of the B-spline's squared spectrum at ``w + 2 pi j``.

    It is ``sin(w / 2)^(2 order)`` times a derivative of the cotangent. That is a polynomial in the
    cotangent whose coefficients share one sign, so nothing cancels at any order.
    """
    derivative = np.array([0, 1], np.longdouble)
    for n in range(1, 2 * order):
        derivative = np.convolve([1, 0, 1], polyder(derivative)) / n
    cos, sin = np.cos(w / 2) ** 2, np.sin(w / 2) ** 2
    total, power = np.zeros_like(w), np.ones_like(w)
    for coefficient in derivative[::-2]:
        total, power = total * cos + coefficient * power, power * sin
    return total


def _cut(family: str, taps: Wide, orthogonalize: bool) -> FilterBank:
    if orthogonalize:
        return _fitted(family, to_numpy(two_band(family, taps).polyphase()))
    defect = defect_of(two_band(family, taps))
    if defect > TOLERANCE:
        warn(
            f"cut to {len(taps)} taps, the {family} filter is orthogonal only to within "
            f"{defect:.0e}; a greater length brings it closer, and orthogonalize=True all the way"
        )
    return two_band(f"{family}, defect {defect:.0e}", taps)


def _fitted(family: str, blocks: Array) -> FilterBank:
    """A lattice near these blocks. Built on Haar's matrix, its details ignore constants."""
    projectors = peel(blocks, (1,) * (len(blocks) - 1), 1e-14)[0]
    fitted = delay_spaces(
        np.array([[1, 1], [1, -1]]) / np.sqrt(2), [basis(p, 1) for p in projectors]
    )
    name = f"{family}, orthogonalized, moved {np.abs(fitted - blocks).max():.0e}"
    return staged_bank(fitted, projectors, name)
