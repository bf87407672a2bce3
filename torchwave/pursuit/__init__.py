"""Write a signal as a sum of a few waveforms, chosen from more than it has samples.

The waveforms are called *atoms*, and a set of them is a `Dictionary`. With more atoms than samples,
many sums give the same signal. A *pursuit* searches for one that is *sparse*, which means that most
of its weights are zero. That can separate the parts of a signal, such as clicks and tones. A
dictionary of wavelets or cosines is applied by fast transforms, and is never stored as a matrix.

Examples:
    >>> spikes_and_tones = tw.pursuit.impulses(64) + tw.pursuit.local_cosines(64, 64)
    >>> weights = torch.zeros(128).index_fill(0, torch.tensor([5, 70]), 1)
    >>> found = tw.pursuit.basis_pursuit(spikes_and_tones.synthesis(weights), spikes_and_tones)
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
