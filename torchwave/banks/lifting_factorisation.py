"""Factoring any two-band bank that reconstructs into lifting steps, by Euclid's algorithm.

The bank's polyphase matrix has a row for each band and a column for each half of the signal, and
its entries are polynomials. Subtracting a multiple of one column from the other undoes one lifting
step. Euclid's algorithm chooses such multiples until one row, the *leader*, has a zero. One more
step clears the other row, and the diagonal that is left holds the scales and the shifts.

The result is not unique, and integer coefficients depend on it: see docs/formats.md.
"""

from typing import NamedTuple

import numpy as np
import torch

from torchwave.banks.lifting import Lifting, Step
from torchwave.banks.polyphase import Array

# A term that should cancel leaves some rounding, and more so if the taps have few digits. Terms
# below one of these, relative to those they were computed from, count as zero. The strictest comes
# first.
_NEGLIGIBLE = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)


class Factorisation(NamedTuple):
    """Lifting steps, and how well they give the taps that they were found for."""

    lifting: Lifting
    error: float  # The largest difference in a tap, relative to the largest tap.


class _Laurent(NamedTuple):
    """The polynomial ``sum_k terms[k] * z^(start + k)``, whose powers may be negative.

    ``z`` is an advance by one sample of a half. The polynomial zero has no terms.
    """

    start: int
    terms: Array

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.terms)

    @property
    def is_zero(self) -> bool:
        return self.size == 0

    def trim(self, floor: Array | float) -> "_Laurent":
        """Drop the terms at both ends that are no larger than ``floor``. A NaN is kept."""
        kept = np.flatnonzero(~(np.abs(self.terms) <= floor))
        if len(kept) == 0:
            return _Laurent(0, self.terms[:0])
        return _Laurent(self.start + int(kept[0]), self.terms[kept[0] : kept[-1] + 1])

    def subtract_product(self, a: "_Laurent", b: "_Laurent", negligible: float) -> "_Laurent":
        """Compute ``self - a * b``, without the terms at its ends that have cancelled."""
        if b.is_zero:
            return self
        product = _Laurent(a.start + b.start, np.convolve(a.terms, b.terms))

        start = min(self.start, product.start)
        stop = max(self.start + self.size, product.start + product.size)
        own_place = slice(self.start - start, self.start - start + self.size)
        product_place = slice(product.start - start, product.start - start + product.size)

        terms = np.zeros(stop - start)
        terms[own_place] = self.terms

        # The rounding error of a term is in proportion to all that was summed for it.
        magnitudes = np.abs(terms)
        magnitudes[product_place] += np.convolve(np.abs(a.terms), np.abs(b.terms))

        terms[product_place] -= product.terms
        return _Laurent(start, terms).trim(negligible * magnitudes)

    def largest_term(self) -> "_Laurent":
        """The largest term; of equal ones, that nearest to ``z^0``."""
        distance = np.abs(self.start + np.arange(self.size))
        k = int((np.abs(self.terms) * (1 - 1e-6 * distance)).argmax())
        return _Laurent(self.start + k, self.terms[k : k + 1])

    def divide_by_term(self, term: "_Laurent") -> "_Laurent":
        """Divide by a polynomial of one term, which leaves no remainder."""
        return _Laurent(self.start - term.start, self.terms / term.terms[0])


class _Reduction(NamedTuple):
    """An operation on the polyphase matrix: ``column -= multiple * the other column``."""

    column: int
    multiple: _Laurent


_Matrix = list[list[_Laurent]]  # [band][half]


def factor(analysis: Array, good: float) -> Factorisation:
    """Find lifting steps for analysis taps ``[2, length]``, whose offset is ``length / 2 - 1``.

    Either filter can lead the division. Of the results whose error is within ``good``, that with
    the fewest steps and the smallest numbers is taken. If there is none, the most exact one is.
    """
    found = []
    for negligible in _NEGLIGIBLE:
        for leader in (1, 0):
            # A wrong guess at what is negligible may overflow, which only fails that attempt.
            with np.errstate(all="ignore"):
                lifting = _run_euclid(analysis, leader, negligible)
            if lifting is not None:
                found.append(Factorisation(lifting, _relative_error(lifting, analysis)))

        if any(attempt.error <= good for attempt in found):
            break

    if not found:
        raise ValueError("its filters have a common factor")

    def badness(attempt: Factorisation) -> tuple[float, int, float]:
        return max(attempt.error, good), len(attempt.lifting.steps), _largest_gain(attempt.lifting)

    return min(found, key=badness)


def determinant_defect(analysis: Array) -> float:
    """How far taps ``[2, length]`` are from having an inverse of finite length.

    They have one if the determinant of their polyphase matrix is a single term. The defect is its
    second largest term over its largest, or infinity if it is zero.
    """
    lowpass, highpass = analysis
    one_diagonal = np.convolve(lowpass[0::2], highpass[1::2])
    other_diagonal = np.convolve(lowpass[1::2], highpass[0::2])

    # The zero is the second largest where there is just one term.
    second, largest = np.sort(np.append(0, np.abs(one_diagonal - other_diagonal)))[-2:]
    if largest > 1e-14 * np.abs(analysis).max() ** 2:
        return float(second / largest)
    return np.inf


def _run_euclid(analysis: Array, leader: int, negligible: float) -> Lifting | None:
    """The steps that make the polyphase matrix diagonal, or ``None`` if the division fails."""
    matrix = _polyphase_matrix(analysis)
    follower = 1 - leader
    leading_row = matrix[leader]
    following_row = matrix[follower]

    # Clear the leader's entry off the diagonal. The limit ends a division that rounding keeps
    # going.
    reductions = []
    for _ in range(2 * analysis.shape[-1] + 4):
        if leading_row[follower].is_zero:
            break

        column, multiple = _next_reduction(leading_row, leader)
        if multiple.is_zero or not np.isfinite(multiple.terms).all():
            return None
        for row in matrix:
            row[column] = row[column].subtract_product(multiple, row[1 - column], negligible)
        reductions.append(_Reduction(column, multiple))

    if not leading_row[follower].is_zero or matrix[0][0].is_zero or matrix[1][1].is_zero:
        return None

    # The determinant is one term, and so is each entry of the diagonal now, but for rounding.
    diagonal = [matrix[band][band].largest_term() for band in range(2)]

    # So one exact division clears the follower's entry off the diagonal.
    if not following_row[leader].is_zero:
        multiple = following_row[leader].divide_by_term(diagonal[follower])
        multiple = multiple.trim(negligible * np.abs(multiple.terms).max())
        reductions.append(_Reduction(leader, multiple))
    return _as_lifting(reductions, diagonal)


def _polyphase_matrix(analysis: Array) -> _Matrix:
    """For each filter, its taps that meet the even samples, and those that meet the odd ones."""
    offset = analysis.shape[-1] // 2 - 1

    def entry(taps: Array, half: int) -> _Laurent:
        first_tap = (offset + half) % 2
        polynomial = _Laurent((first_tap - offset) // 2, taps[first_tap::2])
        return polynomial.trim(1e-14 * np.abs(taps).max())

    return [[entry(taps, 0), entry(taps, 1)] for taps in analysis]


def _next_reduction(row: list[_Laurent], kept: int) -> _Reduction:
    """The next step towards a row whose only entry is in the column ``kept``."""
    cleared = 1 - kept
    staying, going = row[kept], row[cleared]

    # A single term divides anything, which ends the algorithm.
    if staying.size == 1:
        return _Reduction(cleared, going.divide_by_term(staying))

    # The wrong entry has become zero. Adding the other one to it fills it again.
    if staying.is_zero:
        return _Reduction(kept, _Laurent(-going.start, -np.ones(1)))

    # A full division would make the wrong entry zero, so this one leaves its largest term.
    if going.size == 1:
        one = _Laurent(0, np.ones(1))
        smaller_terms = staying.subtract_product(one, staying.largest_term(), negligible=0)
        return _Reduction(kept, smaller_terms.divide_by_term(going))

    if staying.size >= going.size:
        return _Reduction(kept, _quotient(staying, going))
    return _Reduction(cleared, _quotient(going, staying))


def _quotient(dividend: _Laurent, divisor: _Laurent) -> _Laurent:
    """A quotient that leaves a remainder shorter than the divisor.

    Each of its terms can cancel one of the dividend's, at either end. So there are several
    quotients, and we take the smallest. But symmetric filters lose as many terms at both ends,
    which keeps the steps symmetric too.
    """
    count = dividend.size - divisor.size + 1

    # This matrix takes the terms of a quotient to those of its product with the divisor.
    times_divisor = np.array([np.convolve(unit, divisor.terms) for unit in np.eye(count)]).T

    low_counts = list(range(count + 1))
    if count % 2 == 0 and _is_symmetric(dividend) and _is_symmetric(divisor):
        low_counts = [count // 2]

    quotients = []
    for low_count in low_counts:
        high_count = count - low_count
        cancelled = [*range(low_count), *range(dividend.size - high_count, dividend.size)]
        quotients.append(np.linalg.solve(times_divisor[cancelled], dividend.terms[cancelled]))

    # The small penalty gives a tie to the first quotient, so that rounding does not decide.
    sizes = [np.abs(terms).max() * (1 + 1e-6 * index) for index, terms in enumerate(quotients)]
    smallest = quotients[int(np.argmin(sizes))]
    return _Laurent(dividend.start - divisor.start, smallest).trim(0)


def _is_symmetric(polynomial: _Laurent) -> bool:
    return np.allclose(polynomial.terms, polynomial.terms[::-1], rtol=1e-5, atol=0)


def _as_lifting(reductions: list[_Reduction], diagonal: list[_Laurent]) -> Lifting:
    """The steps that these reductions have undone, and the scales and shifts on the diagonal."""
    steps = []
    taps: list[float] = []
    for column, multiple in reductions:
        # A step that reads half `column` adds a multiple of the other column to that one.
        steps.append(Step(target=1 - column, start=multiple.start, length=multiple.size))
        taps.extend(multiple.terms)

    lowpass, highpass = diagonal
    return Lifting(
        steps=tuple(steps),
        taps=torch.from_numpy(np.array([taps], dtype=float)),
        scales=torch.from_numpy(np.array([[lowpass.terms[0], highpass.terms[0]]])),
        shifts=(lowpass.start, highpass.start),
    )


def _relative_error(lifting: Lifting, analysis: Array) -> float:
    """The largest difference between the taps of the steps and these, over the largest of these."""
    rebuilt = lifting.filters()[0, 0].numpy(force=True)
    length = max(rebuilt.shape[-1], analysis.shape[-1])

    def pad_both_ends(taps: Array) -> Array:
        zeros = (length - taps.shape[-1]) // 2
        return np.pad(taps, [(0, 0), (zeros, zeros)])

    differences = np.abs(pad_both_ends(rebuilt) - pad_both_ends(analysis))
    return float(np.nan_to_num(differences, nan=np.inf).max() / np.abs(analysis).max())


def _largest_gain(lifting: Lifting) -> float:
    """The most that a tap or a scale magnifies, to so few digits that rounding breaks no tie."""
    gains = torch.cat([lifting.taps, lifting.scales, 1 / lifting.scales], 1)
    return round(float(gains.abs().max()), 3)
