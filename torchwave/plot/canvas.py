"""What the pictures share: their axes, and curves in rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from torch import Tensor


def axes(ax: Axes | None) -> Axes:
    """``ax``, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def array(x: Tensor) -> Any:
    """The values of a tensor of any type, on any device."""
    return x.detach().cpu().to(torch.promote_types(x.dtype, torch.float64)).numpy(force=True)


def peak(values: Any) -> float:
    """The largest finite magnitude, or 1 if that is 0."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def rows(
    ax: Axes, curves: Sequence[tuple[Any, Any]], labels: Sequence[str], stems: bool = False
) -> Axes:
    """Curves ``(x, y)`` from the top down, each scaled to its row and labelled with its peak."""
    for row, (x, y) in enumerate(curves):
        heights, color = 0.45 * y / peak(y) - row, f"C{row % 10}"
        ax.axhline(-row, color="0.8", linewidth=0.6, zorder=0)
        if stems:
            ax.vlines(x, -row, heights, color=color, linewidth=1)
        if not stems or len(x) <= 64:
            ax.plot(x, heights, "." if stems else "-", color=color, linewidth=1.2)
        size = np.nanmax(np.abs(y), initial=0)
        place = ax.get_yaxis_transform()
        ax.text(1.01, -row, f"\N{PLUS-MINUS SIGN}{size:.3g}", transform=place, va="center", size=8)
    ax.set_yticks([-row for row in range(len(labels))], labels)
    ax.set_ylim(0.5 - len(labels), 0.5)
    return ax
