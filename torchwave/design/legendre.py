"""The Legendre polynomials ``P_0, P_1, ...``, moved and scaled to be orthonormal on [0, 1].

Multiwavelets use them in place of plain powers, which are too nearly dependent to compute with.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from torchwave.banks.polyphase import Array


def legendre_values(count: int, points: Array) -> Array:
    """Evaluate the first ``count`` polynomials, as ``[points, count]``."""
    gains = np.sqrt(2 * np.arange(count) + 1)
    return np.array(legvander(2 * points - 1, count - 1) * gains)


def substitution_matrix(count: int, scale: float, shift: float) -> Array:
    """Expand each polynomial of ``scale * t + shift`` in the polynomials of ``t``.

    The result ``T`` is lower triangular, ``[count, count]``, and
    ``P_d(scale * t + shift) = sum_i T[d, i] P_i(t)``.
    """
    # The entries are integrals of products, for which Gauss's rule with `count` nodes is exact.
    nodes, weights = leggauss(count)
    points = (nodes + 1) / 2
    substituted = legendre_values(count, scale * points + shift)
    return np.tril((substituted.T * weights / 2) @ legendre_values(count, points))
