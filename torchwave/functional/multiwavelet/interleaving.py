"""Bands of interleaved vectors, from and to the engine's bands, which hold one component each."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis, Level
from torchwave.functional.results.band_lists import resize_band


def interleave(parts: Sequence[Tensor], level: Level, sizes: Sequence[int]) -> list[Tensor]:
    """The bands of vectors of a level, which have so many components along each of its axes."""
    bands, pace = list(parts), 1
    for axis, r in zip(level, sizes, strict=True):
        # Along this axis, the components of a band stand `pace` places apart in the list.
        starts = [i + j for i in range(0, len(bands), pace * r) for j in range(pace)]
        groups = [bands[start : start + pace * r : pace] for start in starts]
        bands = [torch.stack(group, axis.dim).flatten(axis.dim - 1, axis.dim) for group in groups]
        pace *= axis.bands // r
    return bands


def deinterleave(bands: Sequence[Tensor], level: Level, sizes: Sequence[int]) -> list[Tensor]:
    """The inverse of `interleave`."""
    parts = list(bands)
    for i, (axis, r) in enumerate(zip(level, sizes, strict=True)):
        pace = math.prod([earlier.bands for earlier in level[:i]])
        split = [torch.unflatten(part, axis.dim, (-1, r)).unbind(axis.dim) for part in parts]
        starts = range(0, len(parts), pace)
        parts = [one[j] for at in starts for j in range(r) for one in split[at : at + pace]]
    return parts


def with_margins(x: Tensor, axis: Axis, r: int) -> tuple[Tensor, Axis]:
    """A signal and a step in which the mode extends whole vectors, and never mixes components.

    Where the engine's own extension would mix them, the margins are made as a copy.
    """
    dim, missing = axis.dim, -axis.size % r
    period = axis.stride if axis.mode == "periodization" else r
    circular = axis.mode in ("periodic", "periodization")
    if r == 1 or axis.mode == "zero" or (circular and axis.size % period == 0):
        return x, axis
    if missing and axis.size > r:  # The vector before the last completes it.
        x = torch.cat([x, x.narrow(dim, axis.size - r, missing)], dim)
    elif missing:
        x = resize_band(x, [dim], [r])
    size, stride, length, offset = [n // r for n in (axis.size + missing, *axis[4:7])]
    vectors = Axis(dim, size, axis.coefficients, axis.bands, stride, length, offset, axis.mode)
    x = extend(torch.unflatten(x, dim, (size, r)), vectors, dim - 1).flatten(dim - 1, dim)
    return x, Axis(dim, vectors.span * r, *axis[2:6], 0, "zero", axis.taps)
