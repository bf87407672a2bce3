"""Orthogonal filters with many small wavelet moments, in place of a few that vanish.

See Burrus, Gopinath and Guo (1998), section 6.10.
"""

import math

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.banks.polyphase import Array
from torchwave.design.maxflat import daubechies
from torchwave.design.two_band import even_length, two_band, verified
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy

_MAX_LENGTH = 40  # Beyond that, the moments are too close to the rounding of float64.
_STEPS = 2000
_DAMPINGS = 4.0 ** np.arange(2, -40, -1)[:, None]  # All are tried at once.


def small_moments(length: int, degree: int) -> FilterBank:
    """An orthogonal bank whose wavelet moments 1 to ``degree`` have a least sum of squares.

    The moments are taken with the taps spread over [-1, 1], and moment 0 vanishes. The minimum is
    the local one that descent from `daubechies` reaches; below ``degree = length / 2`` it is that
    filter itself.

    Examples:
        >>> highpass = tw.design.small_moments(8, 6).analysis[1]
        >>> t = torch.linspace(-1, 1, 8, dtype=torch.float64)
        >>> round(sum(float(highpass @ t**p) ** 2 for p in range(1, 7)), 4)  # db4: 0.0389
        0.0051
    """
    length, degree = even_length(length, 2, _MAX_LENGTH), as_integer("degree", degree, 1, MAX_ORDER)
    start = daubechies(length // 2)
    if degree < length // 2 or length == 2:
        return start
    powers = np.linspace(-1, 1, length) ** np.arange(1, degree + 1)[:, None]
    angles = _descend(to_numpy(lattice_angles(canonical_stages(start))[0]), powers)
    if angles is None:
        raise ArithmeticError(
            f"the moments of {length} taps up to degree={degree} did not settle in {_STEPS} "
            "steps; a shorter filter is better conditioned"
        )
    return verified(two_band(f"small moments to degree {degree}", _taps(angles)[0]))


def _descend(angles: Array, powers: Array) -> Array | None:
    """Damped Newton steps in the lattice angles, whose sum holds moment 0 and stays fixed."""
    count = len(angles)
    # The derivative of the taps in one angle is the bank with that angle turned by pi / 2.
    turns = math.pi / 2 * np.eye(count)
    level = np.linalg.svd(np.ones((1, count)))[2][1:]
    for _ in range(_STEPS):
        moments = _taps(angles)[1] @ powers.T
        slopes = level @ _taps(angles + turns)[:, 1] @ powers.T
        bends = level @ (_taps(angles + turns + turns[:, None])[..., 1, :] @ (moments @ powers))
        curvatures, axes = np.linalg.eigh(slopes @ slopes.T + bends @ level.T)
        slopes, axes = axes.T @ slopes, axes.T @ level
        damped = np.abs(curvatures) + np.abs(curvatures).max() * _DAMPINGS
        moves = -(slopes @ moments) / damped
        # The valley is narrow and curved, so each move is corrected for how far it strayed.
        strayed = _taps(angles + moves @ axes)[:, 1] @ powers.T - (moments + moves @ slopes)
        trials = angles + np.vstack([moves, moves - strayed @ slopes.T / damped]) @ axes
        costs = ((_taps(trials)[:, 1] @ powers.T) ** 2).sum(1)
        if costs.min() >= moments @ moments * (1 - 1e-13):
            return angles
        angles = trials[costs.argmin()]
    return None


def _taps(angles: Array) -> Array:
    return to_numpy(lattice_stages(torch.tensor(angles)).taps())
