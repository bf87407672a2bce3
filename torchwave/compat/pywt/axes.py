"""Checking an ``axes`` argument, and the arguments that have an entry for each axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from torchwave.catalog.per_level import refuse_per_level


def check_axes(
    axes: Any, ndim: int, count: int | None = None, *, allow_repeats: bool = False
) -> list[int]:
    """Return ``axes`` as dims that are counted from the end.

    Args:
        axes: One axis, a sequence of them, or ``None`` for all.
        ndim: The number of axes that the array has.
        count: How many axes there must be, if that is fixed.
        allow_repeats: Whether an axis may be named twice.
    """
    if axes is None:
        given = list(range(ndim))
    elif np.ndim(axes) == 0:
        given = [axes]
    else:
        given = list(axes)
    if count is not None and len(given) != count:
        raise ValueError(f"there must be {count} axes, got {axes}")

    # NumPy's check raises the `AxisError` that PyWavelets' users catch.
    dims = [np.lib.array_utils.normalize_axis_index(axis, ndim) - ndim for axis in given]
    if not dims:
        raise ValueError(f"there is no axis to transform: axes={axes}, in {ndim} dimensions")
    if not allow_repeats and len(set(dims)) < len(dims):
        raise np.exceptions.AxisError(f"axes={axes} names an axis twice")
    return dims


def per_axis(name: str, given: Any, count: int) -> list[Any]:
    """Return an entry of the argument ``name`` for each of ``count`` axes. One may serve all."""
    # It can be iterated, but its banks are those of levels and not of axes.
    refuse_per_level("an adapter", given)

    # A wavelet may be a tuple of its four filters, and is one entry all the same.
    if isinstance(given, str) or not isinstance(given, Iterable) or hasattr(given, "filter_bank"):
        return [given] * count

    entries = list(given)
    if len(entries) == 1:
        return entries * count
    if len(entries) != count:
        raise ValueError(f"{name} must have one entry, or one for each of {count} axes: {given}")
    return entries
