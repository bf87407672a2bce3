"""Sparse representations in redundant dictionaries, which are operators and never matrices.

Examples:
    >>> spikes_and_tones = tw.pursuit.impulses(64) + tw.pursuit.local_cosines(64, 64)
    >>> atoms = torch.zeros(128).index_fill(0, torch.tensor([5, 70]), 1)
    >>> found = tw.pursuit.basis_pursuit(spikes_and_tones.synthesis(atoms), spikes_and_tones)
    >>> bool(found.converged), found.coefficients.nonzero().flatten().tolist()
    (True, [5, 70])
"""

from torchwave.pursuit.atoms import impulses, local_cosines, matrix, packets, undecimated, wavelets
from torchwave.pursuit.convex import basis_pursuit
from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.frames import frame_bounds, method_of_frames
from torchwave.pursuit.greedy import matching_pursuit, orthogonal_matching_pursuit
from torchwave.pursuit.problem import Solution

__all__ = [
    "Dictionary",
    "Solution",
    "basis_pursuit",
    "frame_bounds",
    "impulses",
    "local_cosines",
    "matching_pursuit",
    "matrix",
    "method_of_frames",
    "orthogonal_matching_pursuit",
    "packets",
    "undecimated",
    "wavelets",
]
