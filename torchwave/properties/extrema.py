"""The extremes of a function of frequency."""

from collections.abc import Callable

import numpy as np

from torchwave.banks.polyphase import Array

_CANDIDATES = 8


def least(function: Callable[[Array], Array], end: float, points: int) -> float:
    """The minimum on ``[0, end]``, of a function whose dips show on a grid of this many steps.

    The grid's lowest dips are then narrowed down by halves, until they are flat.
    """
    grid, step = np.linspace(0, end, points + 1, retstep=True)
    found = function(grid)
    around = np.pad(found, 1, mode="edge")
    dips = np.flatnonzero((found <= around[:-2]) & (found <= around[2:]))
    dips = dips[np.argsort(found[dips])[:_CANDIDATES]]
    centres, lowest, flat = grid[dips], found[dips], 1e-13 * np.abs(found).max()
    spread = np.ptp(found)
    while spread > flat and (step := step / 2) > 1e-15:
        trials = np.clip(centres + step * np.array([[-1], [0], [1]]), 0, end)
        found = np.insert(function(trials[::2].ravel()).reshape(2, -1), 1, lowest, axis=0)
        centres, lowest = np.choose(found.argmin(0), trials), found.min(0)
        spread = (found - lowest).max()
    return float(lowest.min())
