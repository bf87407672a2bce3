"""The prediction of the approximation from its own earlier values.

The entropy coder expects values near zero, as details are. The approximation is a small copy of the
signal, so it is coded as the differences between neighbours instead.
"""

import numpy as np

from torchwave.codec.color import Integers


def to_differences(approx: Integers) -> Integers:
    """Subtract from each value the one before it, along the depth, the height and the width."""
    for axis in (-3, -2, -1):
        approx = np.diff(approx, axis=axis, prepend=0)
    return np.ascontiguousarray(approx)


def from_differences(differences: Integers) -> Integers:
    """Undo `to_differences`."""
    return differences.cumsum(-1).cumsum(-2).cumsum(-3)
