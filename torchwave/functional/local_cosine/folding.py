"""The cuts of a local trigonometric basis, and the folding of a signal at them.

Cut ``a`` lies between the samples ``a - 1`` and ``a``. Folding there rotates pairs of samples that
are equally far from it, which gives the segments on both sides smooth, overlapping bells.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchwave.runtime.checks import as_integer, did_you_mean
from torchwave.runtime.devices import widest_float

Basis = Literal["cosine", "sine", "alternating"] | Sequence[int]

MAX_BELL_ORDER = 16
# The polarity of the first cut, and the factor from each cut's to the next one's.
_POLARITIES = {"cosine": (1, 1), "sine": (-1, 1), "alternating": (1, -1)}


class Cuts(NamedTuple):
    """One entry for each cut. The signal's ends are the first and the last, and have radius 0."""

    places: tuple[int, ...]
    radii: tuple[int, ...]
    polarities: tuple[int, ...]


class Folding(NamedTuple):
    """The orthogonal map ``y = own * x + other * x[partner]``."""

    own: Tensor
    other: Tensor
    partner: Tensor


def cuts_for(size: int, segments: Any, radius: Any, basis: Any) -> Cuts:
    """The cuts that the arguments of `lct` describe, provided that no two overlaps meet."""
    lengths = _lengths(size, segments)
    radii = (0, *_radii(lengths, radius), 0)
    for i, length in enumerate(lengths):
        if radii[i] + radii[i + 1] > length:
            raise ValueError(
                f"segment {i} has {length} samples, too few for radius {radii[i]} at its start and "
                f"{radii[i + 1]} at its end; they can add up to its length at most"
            )
    places = tuple(itertools.accumulate(lengths, initial=0))
    return Cuts(places, radii, _polarities(len(places), basis))


def folding(cuts: Cuts, order: int, dtype: torch.dtype, device: torch.device) -> Folding:
    """The rotations at all cuts, for a bell with ``order`` iterations of the sine."""
    size = cuts.places[-1]
    n, table = torch.arange(size, device=device), torch.tensor(cuts, device=device)
    reached = [place - radius for place, radius in zip(cuts.places, cuts.radii, strict=True)]
    place, radius, polarity = table[:, interval_numbers(reached[1:-1], size, device)]
    distance = (2 * (n - place) + 1).to(widest_float(device)) / 2
    inside = distance.abs() < radius
    t = (distance.abs() / radius.clamp(min=1)).clamp(max=1)
    for _ in range(order):
        t = torch.sin(math.pi / 2 * t)
    angle = torch.where(inside, math.pi / 4 * (1 - t), 0)
    other = angle.sin() * distance.sign() * polarity
    partner = torch.where(inside, 2 * place - 1 - n, n)
    return Folding(angle.cos().to(dtype), other.to(dtype), partner)


def fold(x: Tensor, rotations: Folding, sign: int = 1) -> Tensor:
    """Fold along the last dim, or with ``sign=-1`` unfold."""
    own, other, partner = rotations
    return torch.addcmul(own * x, other, picked(x, partner), value=sign)


def picked(x: Tensor, index: Tensor) -> Tensor:
    """``x[..., index]``, in the spelling that is quickest on a CPU."""
    return x.gather(-1, index.expand(*x.shape[:-1], -1))


def interval_numbers(starts: Sequence[int], size: int, device: torch.device) -> Tensor:
    """For each of ``size`` samples, how many of ``starts`` lie at or before it."""
    index = torch.tensor(starts, dtype=torch.int64, device=device)
    marks = index.new_zeros(size).scatter_add(0, index, torch.ones_like(index))
    return marks.cumsum(0)


def _lengths(size: int, segments: Any) -> list[int]:
    if size == 0:
        raise ValueError("the signal has no samples along a dim to be transformed")
    if not isinstance(segments, tuple):
        length = as_integer("segments", segments, 1)
        whole = max(size // length - 1, 0)
        return [length] * whole + [size - whole * length]
    lengths = [as_integer("each of segments", length, 1) for length in segments]
    if sum(lengths) != size:
        raise ValueError(
            f"segments must be lengths that add up to the {size} samples, got a sum of "
            f"{sum(lengths)}"
        )
    return lengths


def _radii(lengths: list[int], radius: Any) -> list[int]:
    if radius is None:
        return [min(pair) // 2 for pair in itertools.pairwise(lengths)]
    if not isinstance(radius, tuple):
        return [as_integer("radius", radius, 0)] * (len(lengths) - 1)
    if len(radius) != len(lengths) - 1:
        raise ValueError(
            f"radius must have one entry for each of the {len(lengths) - 1} cuts between "
            f"segments, got {len(radius)}"
        )
    return [as_integer("each radius", entry, 0) for entry in radius]


def _polarities(count: int, basis: Any) -> tuple[int, ...]:
    if isinstance(basis, str):
        if basis not in _POLARITIES:
            raise ValueError(
                f"unknown basis {basis!r}{did_you_mean(basis, _POLARITIES)} The bases are "
                f"{list(_POLARITIES)}, or a polarity of 1 or -1 for each cut"
            )
        first, factor = _POLARITIES[basis]
        return tuple(first * factor**i for i in range(count))
    if not isinstance(basis, tuple) or len(basis) != count or any(p not in (1, -1) for p in basis):
        raise ValueError(
            f"basis must be a name, or a polarity of 1 or -1 for each of the {count} cuts, the two "
            f"ends included; got {basis!r:.60}"
        )
    return tuple(int(polarity) for polarity in basis)
