"""Prefilters, which turn scalar samples into the vectors that a multiwavelet takes, and back.

A multiwavelet of multiplicity r filters sequences of r-vectors. Merely cutting a signal into blocks
of r samples would let even a constant leak into the details, because the bank takes a different
vector for a constant: its `constant_vector`. Each prefilter here maps a constant signal to that
vector with the same energy, and has an exact inverse of finite length.

The three public functions are named for the values of a transform's ``prefilter`` argument. Within
this file, one channel of a bank is held as matrix taps ``[K, bands, r]``. Its *approximation
order* is the number of degrees of polynomials that its scaling functions reproduce.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.multiwavelet import balancing_matrix, constant_vector, dilation_of
from torchwave.banks.polyphase import Array, to_blocks
from torchwave.design.legendre import legendre_values, substitution_matrix
from torchwave.design.multiwavelets import ghm
from torchwave.runtime.tracing import to_numpy

# A prefilter serves at most this many degrees of polynomials beyond the multiplicity.
_MAX_EXTRA_DEGREES = 8

# A matrix with a larger condition number counts as singular.
_MAX_CONDITION = 1e12


class Prefilter(NamedTuple):
    """A filter from blocks of samples ``x[n]`` to vectors ``v[n]``, with its inverse.

    It computes ``v[n] = sum_t analysis[t] @ x[n + t - lead]``. The transpose of that, with the
    synthesis taps, undoes it.
    """

    analysis: Tensor  # [channels, taps, r, samples in a block]
    synthesis: Tensor  # The same shape.
    lead: int = 0  # The number of taps that read earlier blocks.
    condition: float = 1.0  # How much a round trip may magnify rounding errors.


class _ChannelPrefilter(NamedTuple):
    """The prefilter of one channel, whose taps are ``[taps, r, r]``."""

    analysis: Array
    synthesis: Array
    lead: int = 0


def orthogonal(bank: FilterBank) -> Prefilter:
    """The prefilter that rotates each block of r samples. It is differentiable in the bank."""
    taps = balancing_matrix(constant_vector(bank))[:, None]
    return Prefilter(taps, taps)


def repeated(bank: FilterBank) -> Prefilter:
    """The prefilter that multiplies each single sample by the constant vector.

    It makes r times as many numbers as it takes, and is differentiable in the bank.
    """
    taps = constant_vector(bank)[:, None, :, None]
    return Prefilter(taps, taps)


def interpolating(bank: FilterBank) -> Prefilter | None:
    """The prefilter after which polynomials below the bank's approximation order leave no detail.

    The result is ``None`` if that order is 0, or if rounding would swamp the inverse.
    """
    vectors = constant_vector(bank)
    rotations = balancing_matrix(vectors)
    taps = bank.analysis.reshape(-1, bank.bands, bank.length)
    matrix_taps = to_numpy(to_blocks(taps, bank.multiplicity))

    channels = []
    for matrices, vector, rotation in zip(matrix_taps, vectors, rotations, strict=True):
        channel = _design_channel(matrices, dilation_of(bank), to_numpy(vector), to_numpy(rotation))
        if channel is None:
            return None
        channels.append(channel)

    return _stack_channels(channels)


def _stack_channels(channels: list[_ChannelPrefilter]) -> Prefilter:
    """Pad the channels' prefilters with zeros to one lead and one length, and join them."""
    lead = max(channel.lead for channel in channels)
    length = max(len(channel.analysis) + lead - channel.lead for channel in channels)
    r = channels[0].analysis.shape[-1]

    sides = np.zeros((2, len(channels), length, r, r))
    for i, channel in enumerate(channels):
        first = lead - channel.lead
        sides[:, i, first : first + len(channel.analysis)] = channel.analysis, channel.synthesis

    # A side's gain is the largest singular value of its response, over a grid of frequencies.
    responses = np.fft.rfft(sides, 4 * length, axis=2)
    analysis_gains, synthesis_gains = np.linalg.norm(responses, ord=2, axis=(3, 4)).max(2)
    condition = float((analysis_gains * synthesis_gains).max())

    analysis, synthesis = torch.from_numpy(sides)
    return Prefilter(analysis, synthesis, lead, condition)


def _design_channel(
    taps: Array, dilation: int, vector: Array, rotation: Array
) -> _ChannelPrefilter | None:
    """Design `interpolating` for one channel, from its constant vector and `orthogonal` matrix.

    The samples of a polynomial must become its products with the scaling functions, since those
    are the vectors that leave no detail.
    """
    if _has_ghm_scaling(taps):
        return _ghm_prefilter()

    # Without trailing zeros, the number of taps gives the length of the functions' support.
    last_used = np.flatnonzero(taps.any((1, 2))).max(initial=0)
    taps = taps[: last_used + 1]
    support = max(len(taps) - 1, 1) / (dilation - 1)

    moments = _scaling_moments(taps, dilation, vector, support)
    order, r = moments.shape
    if order == 0:
        return None

    # One matrix can serve up to r degrees. This is the one nearest to the rotation that does.
    times = _sample_times(moments, vector, support)
    samples = legendre_values(min(order, r), times / support)
    wanted = math.sqrt(r) * moments[:r].T
    matrix = rotation + (wanted - rotation @ samples) @ np.linalg.pinv(samples)
    if not max(np.linalg.cond(samples), np.linalg.cond(matrix)) < _MAX_CONDITION:
        return None

    if order <= r:
        inverse = np.linalg.inv(matrix).astype(np.float64)
        return _ChannelPrefilter(matrix[None], inverse.T[None])
    return _add_lifting_step(matrix, moments, vector, times, support)


def _sample_times(moments: Array, vector: Array, support: float) -> Array:
    """The times of a block's r samples: evenly about the scaling functions' centre of mass."""
    order, r = moments.shape

    centre = support / 2
    if order > 1:
        # The polynomial of degree 1 is sqrt(3) (2 t / support - 1).
        centre = (1 + vector @ moments[1] / math.sqrt(3)) * support / 2

    times: Array = centre + (np.arange(r) - (r - 1) / 2) / r
    return times


def _add_lifting_step(
    matrix: Array, moments: Array, vector: Array, times: Array, support: float
) -> _ChannelPrefilter:
    """Follow ``matrix`` by a step that serves the degrees for which a block has too few samples.

    The step reads the neighbours' components along the constant vector, and adds to the other
    components only. So it leaves its own input as it is, and subtracting it again undoes it.
    """
    order, r = moments.shape
    lead = order // 2
    shifts = np.arange(-lead, lead + 1)

    # For each polynomial, the vectors [shifts, r, order] that the matrix makes, and the right ones.
    actual = np.stack([matrix @ legendre_values(order, (times + n) / support) for n in shifts])
    wanted = np.stack([(substitution_matrix(order, 1, n / support) @ moments).T for n in shifts])

    correction = _prediction_taps(wanted, vector) - _prediction_taps(actual, vector)
    step = correction[:, :, None] * vector

    identity = np.zeros((len(shifts), r, r))
    identity[lead] = np.eye(r)
    analysis = (identity + step) @ matrix
    inverse = np.linalg.inv(matrix) @ (identity - step)
    return _ChannelPrefilter(analysis, inverse.mT[::-1], lead)


def _prediction_taps(sequences: Array, vector: Array) -> Array:
    """The taps ``[T, r]`` that predict the rest of a vector from components along ``vector``.

    They predict the middle vector of each of the ``sequences``, which are ``[T, r, count]``, from
    the components of all T.
    """
    components = vector @ sequences
    middle = len(sequences) // 2
    rest = sequences[middle] - np.outer(vector, components[middle])
    return np.array(rest @ np.linalg.pinv(components)).T


def _scaling_moments(taps: Array, dilation: int, vector: Array, support: float) -> Array:
    """The scaling functions' products ``[order, r]`` with the polynomials that leave no detail.

    The polynomials are Legendre's on the support. The two-scale equation gives the products of
    each degree from those of lower degrees.
    """
    r = len(vector)
    taps = taps / math.sqrt(dilation)
    lowpass = taps[:, :r]
    count = min(r + _MAX_EXTRA_DEGREES, len(taps) * r)

    # Each polynomial as the finer function under each tap sees it, [degree, tap, finer degree].
    shifts = np.arange(len(taps)) / (dilation * support)
    finer = np.stack([substitution_matrix(count, 1 / dilation, shift) for shift in shifts], 1)

    moments = np.zeros((count, r))
    moments[0] = vector
    for degree in range(count):
        if degree > 0:
            # This degree's row is still zero, so the sum holds only the lower degrees' share.
            known = np.einsum("kbj,kj->b", lowpass, finer[degree] @ moments)
            system = np.eye(r) - lowpass.sum(0) * float(dilation) ** -degree
            moments[degree] = np.linalg.lstsq(system, known)[0]

        # The lowpass bands must give the moments back, and the details nothing.
        errors = np.einsum("kbj,kj->b", taps, finer[degree] @ moments)
        errors[:r] -= moments[degree]
        if not np.abs(errors).max() <= TOLERANCE:
            return moments[:degree]

    return moments


def _has_ghm_scaling(taps: Array) -> bool:
    """Whether a channel has the lowpass of `ghm`, whatever its wavelets are."""
    if taps.shape != (4, 4, 2):
        return False

    scaling = to_numpy(to_blocks(ghm().analysis[:2], 2))
    return bool(np.abs(taps[:, :2] - scaling).max() <= TOLERANCE)


def _ghm_prefilter() -> _ChannelPrefilter:
    """The prefilter whose sum of GHM functions passes through the samples, half a unit apart."""
    # The first function's weight mixes three samples as 3 : 10 : 3. The second's takes only one.
    first_gain = 1 / (8 * math.sqrt(3))
    second_gain = math.sqrt(2 / 3)

    analysis = [
        [[3 * first_gain, 10 * first_gain], [0, 0]],
        [[3 * first_gain, 0], [second_gain, 0]],
    ]
    synthesis = [
        [[0, 0.1 / first_gain], [0, -0.3 / second_gain]],
        [[0, 0], [1 / second_gain, -0.3 / second_gain]],
    ]
    return _ChannelPrefilter(np.array(analysis), np.array(synthesis))
