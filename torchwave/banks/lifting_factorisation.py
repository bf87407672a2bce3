"""Factoring any two-band bank that reconstructs into lifting steps, by Euclid's algorithm.

The result is not unique, and integer coefficients depend on it: see docs/formats.md.
"""

import itertools
from typing import NamedTuple

import numpy as np
import torch

from torchwave.banks.lifting import Lifting, Step
from torchwave.banks.polyphase import Array

# Terms below these, relative to those they were computed from, are taken for rounding.
_NEGLIGIBLE = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)


class _Laurent(NamedTuple):
    """``sum_k terms[k] * z^(start + k)``, where ``z`` is an advance."""

    start: int
    terms: Array

    def __len__(self) -> int:
        return len(self.terms)

    def less(self, q: "_Laurent", other: "_Laurent", negligible: float) -> "_Laurent":
        """``self - q * other``, without the terms at its ends that have cancelled."""
        if not len(other):
            return self
        at, size = q.start + other.start, len(q) + len(other) - 1
        start = min(self.start, at)
        terms, sizes = np.zeros((2, max(self.start + len(self), at + size) - start))
        terms[self.start - start :][: len(self)] = self.terms
        sizes += np.abs(terms)
        terms[at - start :][:size] -= np.convolve(q.terms, other.terms)
        sizes[at - start :][:size] += np.convolve(np.abs(q.terms), np.abs(other.terms))
        return _trimmed(start, terms, negligible * sizes)

    def largest(self) -> "_Laurent":
        """The largest term; of equal ones, that nearest to ``z^0``."""
        distance = np.abs(self.start + np.arange(len(self)))
        k = int((np.abs(self.terms) * (1 - 1e-6 * distance)).argmax())
        return _Laurent(self.start + k, self.terms[k : k + 1])

    def over(self, term: "_Laurent") -> "_Laurent":
        return _Laurent(self.start - term.start, self.terms / term.terms[0])


def factor(analysis: Array, good: float) -> tuple[Lifting, float]:
    """The steps of taps ``[2, length]`` at the centred offset, and how far off their taps are.

    Either filter can lead the division. Of the results within ``good``, the tamest is taken.
    """
    found = []
    for negligible in _NEGLIGIBLE:
        for leader in (1, 0):
            with np.errstate(all="ignore"):
                lifting = _divided(analysis, leader, negligible)
            if lifting is not None:
                found.append((lifting, error_of(lifting, analysis[None])))
        if any(error <= good for _, error in found):
            break
    if not found:
        raise ValueError("its filters have a common factor")
    return min(found, key=lambda entry: (max(entry[1], good), _wildness(entry[0])))


def determinant_defect(analysis: Array) -> float:
    """The second largest term of the polyphase determinant, over the largest."""
    (a, b), (c, d) = analysis.reshape(2, -1, 2).transpose(0, 2, 1)
    second, largest = np.sort(np.r_[0, np.abs(np.convolve(a, d) - np.convolve(b, c))])[-2:]
    return float(second / largest) if largest > 1e-14 * np.abs(analysis).max() ** 2 else np.inf


def error_of(lifting: Lifting, analysis: Array) -> float:
    """The largest difference between the taps of some steps and ``[channels, 2, length]``."""
    own = lifting.filters()[0].numpy(force=True)
    length = max(own.shape[-1], analysis.shape[-1])
    own, given = (
        np.pad(taps, [(0, 0), (0, 0), ((length - taps.shape[-1]) // 2,) * 2])
        for taps in (own, analysis)
    )
    return float(np.nan_to_num(np.abs(own - given), nan=np.inf).max() / np.abs(given).max())


def _divided(analysis: Array, leader: int, negligible: float) -> Lifting | None:
    """Take multiples of one column of the polyphase matrix from the other, until it is diagonal."""
    offset, other = analysis.shape[-1] // 2 - 1, 1 - leader
    matrix = [
        [
            _trimmed((phase - offset) // 2, row[phase::2], 1e-14 * np.abs(row).max())
            for phase in (offset % 2, 1 - offset % 2)
        ]
        for row in analysis
    ]
    row, moves = matrix[leader], []
    for _ in range(2 * analysis.shape[-1] + 4):
        if not len(row[other]):
            break
        column, q = _next_move(row, leader)
        if not len(q) or not np.isfinite(q.terms).all():
            return None
        for entries in matrix:
            entries[column] = entries[column].less(q, entries[1 - column], negligible)
        moves.append((1 - column, q))
    if len(row[other]) or not len(row[leader]) or not len(matrix[other][other]):
        return None
    diagonal = [matrix[b][b].largest() for b in range(2)]
    if len(rest := matrix[other][leader]):
        last = rest.over(diagonal[other])
        moves.append((other, _trimmed(*last, negligible * np.abs(last.terms).max())))
    steps = tuple(Step(target, q.start, len(q)) for target, q in moves)
    taps = np.fromiter(itertools.chain(*[q.terms for _, q in moves]), float)
    scales = np.array([term.terms[0] for term in diagonal])
    shifts = diagonal[0].start, diagonal[1].start
    return Lifting(steps, torch.from_numpy(taps[None]), torch.from_numpy(scales[None]), shifts)


def _next_move(row: list[_Laurent], kept: int) -> tuple[int, _Laurent]:
    """The column to reduce, and the multiple of the other one to take from it."""
    stays, goes = row[kept], row[1 - kept]
    if len(stays) == 1:
        return 1 - kept, goes.over(stays)
    if not len(stays):
        return kept, _Laurent(-goes.start, -np.ones(1))
    if len(goes) == 1:
        one = _Laurent(0, np.ones(1))
        return kept, stays.less(one, stays.largest(), 0).over(goes)
    column = kept if len(stays) >= len(goes) else 1 - kept
    return column, _quotient(row[column], row[1 - column])


def _quotient(a: _Laurent, b: _Laurent) -> _Laurent:
    """A ``q`` that leaves ``a - q * b`` shorter than ``b``. It may cancel terms at either end."""
    count = len(a) - len(b) + 1
    product = np.array([np.convolve(unit, b.terms) for unit in np.eye(count)]).T
    symmetric = all(np.allclose(x.terms, x.terms[::-1], rtol=1e-5, atol=0) for x in (a, b))
    choices = []
    for low in [count // 2] if symmetric and count % 2 == 0 else range(count + 1):
        rows = np.r_[:low, len(a) - count + low : len(a)]
        choices.append(np.linalg.solve(product[rows], a.terms[rows]))
    sizes = [np.abs(q).max() * (1 + 1e-6 * i) for i, q in enumerate(choices)]
    return _trimmed(a.start - b.start, choices[int(np.argmin(sizes))], 0)


def _trimmed(start: int, terms: Array, floor: Array | float) -> _Laurent:
    used = np.flatnonzero(~(np.abs(terms) <= floor))
    if not len(used):
        return _Laurent(0, terms[:0])
    return _Laurent(start + int(used[0]), terms[used[0] : used[-1] + 1])


def _wildness(lifting: Lifting) -> tuple[int, float]:
    """The number of steps; and then, roughly, the most that one of them or a scale magnifies."""
    numbers = torch.cat([lifting.taps, lifting.scales, 1 / lifting.scales], 1)
    return len(lifting.steps), round(float(numbers.abs().max()), 3)
