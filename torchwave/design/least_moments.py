"""Orthogonal filters with many small wavelet moments, in place of a few that vanish.

The search runs over the angles of a lattice, so every filter that it tries is orthogonal. Moment 0
depends only on the sum of the angles, which therefore stays fixed. See Burrus, Gopinath and Guo
(1998), section 6.10.
"""

import math

import numpy as np
import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.banks.polyphase import Array
from torchwave.design.arguments import as_even_length
from torchwave.design.maxflat import daubechies
from torchwave.design.two_band import check_reconstruction, two_band_bank
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import to_numpy

_MAX_LENGTH = 40  # Beyond that, the moments are too close to the rounding of float64.
_MAX_STEPS = 2000

# Each step tries all of these dampings at once. They are relative to the largest curvature.
_DAMPINGS = 4.0 ** np.arange(2, -40, -1)[:, None]


def small_moments(length: int, degree: int) -> FilterBank:
    """Design an orthogonal wavelet whose moments are small, where too few taps can cancel them.

    The design minimises the sum of the squares of the wavelet's moments 1 to ``degree``, with the
    taps spread over [-1, 1]. Moment 0 vanishes. The minimum is the local one that descent from
    `daubechies` reaches.

    Args:
        length: The number of taps, which is even and at most 40.
        degree: The highest moment that counts. Below ``length / 2`` all of them can vanish, and
            the result is `daubechies` itself.

    Returns:
        An orthogonal two-band bank.

    Raises:
        ArithmeticError: If the descent does not settle.

    Examples:
        >>> highpass = tw.design.small_moments(8, 6).analysis[1]
        >>> t = torch.linspace(-1, 1, 8, dtype=torch.float64)
        >>> round(sum(float(highpass @ t**p) ** 2 for p in range(1, 7)), 4)  # db4: 0.0389
        0.0051
    """
    length = as_even_length(length, 2, _MAX_LENGTH)
    degree = as_integer("degree", degree, 1, MAX_ORDER)

    start = daubechies(length // 2)
    if degree < length // 2 or length == 2:
        return start

    start_angles, _ = lattice_angles(canonical_stages(start))
    powers = np.linspace(-1, 1, length) ** np.arange(1, degree + 1)[:, None]
    angles = _descend(to_numpy(start_angles), powers)
    if angles is None:
        raise ArithmeticError(
            f"the moments of {length} taps up to degree={degree} did not settle in {_MAX_STEPS} "
            "steps; a shorter filter is better conditioned"
        )

    bank = two_band_bank(f"small moments to degree {degree}", _lattice_taps(angles)[0])
    check_reconstruction(bank)
    return bank


def _descend(angles: Array, powers: Array) -> Array | None:
    """Step until no trial lowers the cost, and return the angles; ``None`` if that never happens.

    ``powers`` is ``[degree, length]``: the powers of time at each tap.
    """
    # An orthonormal basis of the changes that keep the sum of the angles.
    directions = np.linalg.svd(np.ones((1, len(angles)))).Vh[1:]

    for _ in range(_MAX_STEPS):
        moments = _highpass(angles) @ powers.T
        trials = _newton_trials(angles, moments, powers, directions)

        costs = ((_highpass(trials) @ powers.T) ** 2).sum(1)
        if costs.min() >= moments @ moments * (1 - 1e-13):
            return angles
        angles = trials[costs.argmin()]

    return None


def _newton_trials(angles: Array, moments: Array, powers: Array, directions: Array) -> Array:
    """The angles ``[trials, angles]`` after a Newton step along ``directions``, at each damping."""
    # The derivative of the taps in one angle is the bank with that angle turned by pi / 2.
    quarter_turns = math.pi / 2 * np.eye(len(angles))
    first_derivatives = _highpass(angles + quarter_turns)
    second_derivatives = _highpass(angles + quarter_turns + quarter_turns[:, None])

    jacobian = directions @ first_derivatives @ powers.T
    second_order = directions @ (second_derivatives @ (moments @ powers))
    hessian = jacobian @ jacobian.T + second_order @ directions.T

    # Along the Hessian's eigenvectors, a step is a division. Taking the size of each curvature
    # makes it go downhill even near a saddle.
    curvatures, eigenvectors = np.linalg.eigh(hessian)
    slopes = eigenvectors.T @ jacobian
    axes = eigenvectors.T @ directions
    damped = np.abs(curvatures) + np.abs(curvatures).max() * _DAMPINGS
    moves = -(slopes @ moments) / damped

    # The valley is narrow and curved. So each move is also tried with a correction for how far the
    # moments strayed from their linear prediction.
    strayed = _highpass(angles + moves @ axes) @ powers.T - (moments + moves @ slopes)
    corrected_moves = moves - strayed @ slopes.T / damped

    trials: Array = angles + np.vstack([moves, corrected_moves]) @ axes
    return trials


def _lattice_taps(angles: Array) -> Array:
    """The taps ``[..., 2, length]`` of the lattices with the angles ``[..., length / 2]``."""
    return to_numpy(lattice_stages(torch.tensor(angles)).taps())


def _highpass(angles: Array) -> Array:
    """The highpass ``[..., length]`` of each of those lattices."""
    return _lattice_taps(angles)[..., 1, :]
