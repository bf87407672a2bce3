"""Signals with *gaps*: the missing values of a table, which are NaN."""

import numpy as np
from torch import Tensor


def bridge_gaps(signals: Tensor) -> Tensor:
    """A copy of ``[signals, samples]`` with straight lines across the gaps.

    A straight line has no details, so it disturbs the samples around it least. At an end the
    nearest value goes on, and a signal with no value at all becomes zero.
    """
    bridged = signals.clone()
    for signal in bridged.numpy():
        is_gap = np.isnan(signal)
        present = np.flatnonzero(~is_gap)
        if len(present) == 0:
            signal[:] = 0
        else:
            signal[is_gap] = np.interp(np.flatnonzero(is_gap), present, signal[present])
    return bridged
