"""Rounding the taps of lifting steps so that their filters change least.

Wide steps overlap in what they do, so the error of one tap can largely be made good by the others.
Rounding them one at a time, and moving those that are left, saves more than a bit for each tap.
That is the nearest-plane algorithm of Babai (1986). Only the encoder runs it.
"""

import numpy as np
import torch

from torchwave.banks.lifting import Lifting
from torchwave.banks.polyphase import Array
from torchwave.codec.compact.matrices import round_to_bits
from torchwave.runtime.tracing import to_numpy

_MOST_TAPS = 256  # The work grows with the cube of their number, so more are rounded one by one.

_CORRELATION = 0.5  # That which is assumed of neighbouring samples.
_DAMPING = 1e-3  # It keeps the taps from moving far in directions that hardly change the filters.
_PROBE = 1e-6  # The change of a tap by which its effect is measured.


def round_taps(lifting: Lifting, bits: int) -> tuple[int, ...]:
    """The taps of steps without channels, as whole multiples of ``2^-bits``."""
    taps = to_numpy(lifting.taps[0])
    if not 0 < len(taps) <= _MOST_TAPS:
        return round_to_bits(taps, bits)

    # The taps that matter most go first, while there are most others to make up for them.
    weights = _error_weights(lifting)
    order = np.argsort(-weights.diagonal(), kind="stable")
    responses = np.linalg.cholesky(np.linalg.inv(weights[np.ix_(order, order)])).T

    values = taps[order] * 2**bits
    for place, response in enumerate(responses):
        error = values[place] - np.rint(values[place])
        values -= error / response[place] * response
    return round_to_bits(values[np.argsort(order)], bits=0)


def _error_weights(lifting: Lifting) -> Array:
    """The matrix ``W`` for which a small change ``e`` of the taps does the harm ``e W e``."""
    # Channel 0 has the taps as they are, and each other channel has one of them changed.
    count = lifting.taps.shape[1]
    probes = _PROBE * torch.eye(count + 1, dtype=torch.float64)[:, 1:]
    scales = torch.ones(count + 1, 2, dtype=torch.float64)
    sides = to_numpy(Lifting(lifting.steps, lifting.taps + probes, scales).filters())

    # A change of a filter counts in proportion to the norm of its partner on the other side.
    partner_norms = np.linalg.norm(sides[::-1, :1], axis=-1, keepdims=True)
    changes = (sides[:, 1:] - sides[:, :1]) * partner_norms / _PROBE

    # Signals are mostly smooth, so what the highpass lets through of low frequencies matters more.
    highpass = changes[0, :, 1]
    places = np.arange(highpass.shape[1])
    covariance = _CORRELATION ** np.abs(places[:, None] - places)
    covariance *= (1 + _CORRELATION) / (1 - _CORRELATION)

    others = np.hstack([changes[0, :, 0], changes[1, :, 0], changes[1, :, 1]])
    weights: Array = highpass @ covariance @ highpass.T + others @ others.T
    weights += _DAMPING * weights.diagonal().mean() * np.eye(count)
    return weights
