"""Finding the minimum of a function of frequency, more exactly than a grid alone can."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from torchwave.banks.polyphase import Array

# The lowest dip on the grid need not hold the minimum, so this many are followed.
_DIPS = 8


def find_minimum(function: Callable[[Array], Array], end: float, steps: int) -> float:
    """The least value of ``function`` on ``[0, end]``. It is called with vectors of frequencies.

    A grid of this many ``steps`` must be fine enough to show every dip. The lowest dips are then
    narrowed down by halving the step, until they are flat.
    """
    grid, step = np.linspace(0, end, steps + 1, retstep=True)
    values = function(grid)
    dips = _lowest_dips(values)
    centres, lowest = grid[dips], values[dips]

    noise = 1e-13 * np.abs(values).max()
    depth = np.ptp(values)
    while depth > noise and step / 2 > 1e-15:
        step = step / 2
        left = np.clip(centres - step, 0, end)
        right = np.clip(centres + step, 0, end)
        left_values, right_values = function(np.concatenate([left, right])).reshape(2, -1)

        # Each dip moves to the lowest of its three points.
        values = np.stack([left_values, lowest, right_values])
        centres = np.choose(values.argmin(0), [left, centres, right])
        lowest = values.min(0)
        depth = (values - lowest).max()

    return float(lowest.min())


def _lowest_dips(values: Array) -> NDArray[np.intp]:
    """The indices of the lowest few values that are no higher than their neighbours."""
    padded = np.pad(values, 1, mode="edge")
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    return dips[np.argsort(values[dips])[:_DIPS]]
