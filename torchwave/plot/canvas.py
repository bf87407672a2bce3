"""What the pictures share: their axes, their numbers as arrays, and curves drawn in rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]

_ROW_AMPLITUDE = 0.45  # Rows are 1 apart, so that curves of this amplitude never touch.
_MOST_DOTS = 64  # Any more stems are drawn without dots, which would merge.


class Curve(NamedTuple):
    """The values for one row of a picture, and the name on its left."""

    label: str
    x: Array
    y: Array


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or else those of a new figure."""
    if ax is not None:
        return ax

    # A caller that brings its own figure needs neither pyplot nor a back end for it.
    import matplotlib.pyplot as plt

    _, new_axes = plt.subplots(layout="constrained")
    return new_axes


def to_array(x: Tensor) -> Array:
    """The values of a tensor of any type and on any device, as float64 or complex128."""
    return x.detach().cpu().to(torch.promote_types(x.dtype, torch.float64)).numpy(force=True)


def peak(values: Array) -> float:
    """A number to scale by: the largest finite magnitude, or 1 if that is 0."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return float(largest) or 1.0


def draw_rows(ax: Axes, curves: Sequence[Curve], *, stems: bool = False) -> None:
    """Draw curves from the top down. Each is scaled to fill its row, with its peak beside it."""
    for row, curve in enumerate(curves):
        heights = _ROW_AMPLITUDE * curve.y / peak(curve.y) - row
        color = f"C{row % 10}"

        ax.axhline(-row, color="0.8", linewidth=0.6, zorder=0)
        if stems:
            ax.vlines(curve.x, -row, heights, color=color, linewidth=1)
            if len(curve.x) <= _MOST_DOTS:
                ax.plot(curve.x, heights, ".", color=color, linewidth=1.2)
        else:
            ax.plot(curve.x, heights, "-", color=color, linewidth=1.2)

        largest = np.nanmax(np.abs(curve.y), initial=0)
        text = f"\N{PLUS-MINUS SIGN}{largest:.3g}"
        ax.text(1.01, -row, text, transform=ax.get_yaxis_transform(), va="center", size=8)

    ax.set_yticks([-row for row in range(len(curves))], [curve.label for curve in curves])
    ax.set_ylim(0.5 - len(curves), 0.5)
