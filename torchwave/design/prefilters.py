"""Filters that turn scalar samples into the vectors that a multiwavelet takes, and back.

Each keeps the energy of a constant signal, and has an exact inverse of finite length.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.multiwavelet import balancing, constant_vector, dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.design.multiwavelets import ghm, legendre_values, substitution
from torchwave.runtime.tracing import to_numpy

_MOST_EXCESS = 8  # Of the degrees that a prefilter keeps over the multiplicity.
_SINGULAR = 1e12


class Prefilter(NamedTuple):
    """``v[n] = sum_t analysis[t] @ x[n + t - lead]``, where ``x[n]`` is a block of samples.

    Taps are ``[channels, T, r, samples]``. The transpose with the synthesis taps undoes it.
    """

    analysis: Tensor
    synthesis: Tensor
    lead: int = 0
    condition: float = 1.0  # How much a round trip may magnify rounding.


def orthogonal(bank: FilterBank) -> Prefilter:
    """A rotation of each block of r samples. It is differentiable in the bank."""
    taps = balancing(constant_vector(bank))[:, None]
    return Prefilter(taps, taps)


def repeated(bank: FilterBank) -> Prefilter:
    """A vector for each sample, so r times too many. It is differentiable in the bank."""
    taps = constant_vector(bank)[:, None, :, None]
    return Prefilter(taps, taps)


def interpolating(bank: FilterBank) -> Prefilter | None:
    """A filter after which polynomials below the bank's approximation order leave no detail.

    There is none if the bank has no such order, or if rounding would swamp the inverse.
    """
    r, vectors = bank.multiplicity, constant_vector(bank)
    channels = to_numpy(to_blocks(bank.analysis.reshape(-1, bank.bands, bank.length), r))
    found = []
    for taps, vector, rotation in zip(channels, vectors, balancing(vectors), strict=True):
        if (one := _keeping(taps, dilation_of(bank), to_numpy(vector), to_numpy(rotation))) is None:
            return None
        found.append(one)
    lead = max(own for _, own in found)
    length = max(sides.shape[1] + lead - own for sides, own in found)
    sides = np.zeros((2, len(found), length, r, r))
    for i, (pair, own) in enumerate(found):
        sides[:, i, lead - own :][:, : pair.shape[1]] = pair
    gains = np.linalg.norm(np.fft.rfft(sides, 4 * length, axis=2), 2, (3, 4)).max(2)
    analysis, synthesis = torch.from_numpy(sides)
    return Prefilter(analysis, synthesis, lead, float(gains.prod(0).max()))


def _keeping(taps: Array, dilation: int, vector: Array, start: Array) -> tuple[Array, int] | None:
    """Both sides ``[2, T, r, r]`` and the lead, for one channel's matrix taps."""
    if _is_ghm(taps):
        return _ghm_sides(), 0
    taps = taps[: np.flatnonzero(taps.any((1, 2))).max(initial=0) + 1]
    r, span = len(vector), max(len(taps) - 1, 1) / (dilation - 1)
    moments = _moments(taps, dilation, vector, span)
    if (order := len(moments)) == 0:
        return None
    # The r samples of a block stand evenly about the centre of mass of the scaling functions.
    centre = (1 + vector @ moments[1] / math.sqrt(3)) * span / 2 if order > 1 else span / 2
    nodes = centre + (np.arange(r) - (r - 1) / 2) / r
    samples, wanted = legendre_values(min(order, r), nodes / span), math.sqrt(r) * moments[:r].T
    block = start + (wanted - start @ samples) @ np.linalg.pinv(samples)
    if not max(np.linalg.cond(samples), np.linalg.cond(block)) < _SINGULAR:
        return None
    if order <= r:
        return np.stack([block, np.linalg.inv(block).T])[:, None], 0
    # A block has too few samples. One lifting step, from the component along the constant vector
    # to the others, mends all further degrees, and subtracting it again undoes it.
    lead = order // 2
    shifts = np.arange(-lead, lead + 1)
    given = np.stack([block @ legendre_values(order, (nodes + n) / span) for n in shifts])
    right = np.stack([(substitution(order, 1, n / span) @ moments).T for n in shifts])
    step = (_prediction(right, vector) - _prediction(given, vector))[:, :, None] * vector
    same = np.eye(r) * (shifts == 0)[:, None, None]
    return np.stack([(same + step) @ block, (np.linalg.inv(block) @ (same - step)).mT[::-1]]), lead


def _moments(taps: Array, dilation: int, vector: Array, span: float) -> Array:
    """The scaling functions' products ``[order, r]`` with the polynomials that leave no detail.

    These are Legendre's on the support. The two-scale equation gives each from those before it.
    """
    r, taps = len(vector), taps / math.sqrt(dilation)
    count = min(r + _MOST_EXCESS, len(taps) * r)
    shifts = np.arange(len(taps)) / (dilation * span)
    finer = np.stack([substitution(count, 1 / dilation, shift) for shift in shifts], 1)
    found = np.zeros((count, r))
    found[0] = vector
    for degree in range(count):
        if degree:
            known = np.einsum("kbj,kj->b", taps[:, :r], finer[degree] @ found)
            system = np.eye(r) - taps[:, :r].sum(0) * float(dilation) ** -degree
            found[degree] = np.linalg.lstsq(system, known)[0]
        error = np.einsum("kbj,kj->b", taps, finer[degree] @ found)
        error[:r] -= found[degree]
        if not np.abs(error).max() <= TOLERANCE:
            return found[:degree]
    return found


def _prediction(sequences: Array, vector: Array) -> Array:
    """Taps ``[T, r]`` that give the rest of the middle vector from components along ``vector``.

    They hold for each of the sequences ``[T, r, count]``.
    """
    along = vector @ sequences
    middle = len(sequences) // 2
    return np.array((sequences[middle] - np.outer(vector, along[middle])) @ np.linalg.pinv(along)).T


def _is_ghm(taps: Array) -> bool:
    scaling = to_numpy(to_blocks(ghm().analysis[:2], 2))
    return taps.shape == (4, 4, 2) and bool(np.abs(taps[:, :2] - scaling).max() <= TOLERANCE)


def _ghm_sides() -> Array:
    """The vectors whose GHM series passes through the samples, set at the half-integers."""
    mean, end = 1 / (8 * math.sqrt(3)), math.sqrt(2 / 3)
    analysis = [[[3 * mean, 10 * mean], [0, 0]], [[3 * mean, 0], [end, 0]]]
    synthesis = [[[0, 0.1 / mean], [0, -0.3 / end]], [[0, 0], [1 / end, -0.3 / end]]]
    return np.array([analysis, synthesis])
