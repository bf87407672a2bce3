"""The cuts of a local cosine or sine basis, and the folding of a signal at them.

A signal is divided into *segments* by *cuts*. Cut ``a`` lies between the samples ``a - 1`` and
``a``. If each segment were transformed as it is, the basis functions would end abruptly there.

*Folding* first rotates each pair of samples that are equally far from a cut, up to the cut's
*radius*. The basis functions then fade out across the cut under a smooth window, the *bell*. As
rotations are orthogonal, the basis still is.

The *polarity* of a cut is 1 if the cosines or sines of the segment after it are even about it, and
-1 if they are odd. Those of the segment before it have the opposite symmetry.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchwave.runtime.checks import as_integer, did_you_mean
from torchwave.runtime.devices import widest_float

# A name, or the polarity of each cut.
Basis = Literal["cosine", "sine", "alternating"] | Sequence[int]

MAX_BELL_ORDER = 16

# For each named basis, the polarities that repeat from the first cut on.
_POLARITY_CYCLES = {"cosine": (1,), "sine": (-1,), "alternating": (1, -1)}


class Cuts(NamedTuple):
    """The cuts of a signal, in order. Its two ends count as cuts, of radius 0."""

    places: tuple[int, ...]
    radii: tuple[int, ...]
    polarities: tuple[int, ...]


class Rotations(NamedTuple):
    """The folding at all cuts, as ``y = cosines * x + sines * x[partners]``. Each is ``[size]``."""

    cosines: Tensor
    sines: Tensor
    partners: Tensor  # A sample's mirror image in its cut, or the sample itself if it has none.


def as_cuts(size: int, segments: Any, radius: Any, basis: Any) -> Cuts:
    """Check the arguments of `lct`, and return the cuts that they describe in ``size`` samples.

    Any sequence among the arguments must be a tuple by now.
    """
    lengths = _segment_lengths(size, segments)
    radii = (0, *_inner_radii(lengths, radius), 0)

    # A sample can take part in only one rotation.
    for i, length in enumerate(lengths):
        if radii[i] + radii[i + 1] > length:
            raise ValueError(
                f"segment {i} has {length} samples, too few for radius {radii[i]} at its start and "
                f"{radii[i + 1]} at its end; they can add up to its length at most"
            )

    places = tuple(itertools.accumulate(lengths, initial=0))
    return Cuts(places, radii, _polarities(len(places), basis))


def rotations_at(cuts: Cuts, order: int, dtype: torch.dtype, device: torch.device) -> Rotations:
    """The rotations that fold a signal at these cuts, under bells of smoothness ``order``."""
    size = cuts.places[-1]
    n = torch.arange(size, device=device)

    # Each sample belongs to the last cut whose overlap starts at or before it.
    overlap_starts = [place - radius for place, radius in zip(cuts.places, cuts.radii, strict=True)]
    own_cut = interval_numbers(overlap_starts[1:-1], size, device)
    place, radius, polarity = torch.tensor(cuts, device=device)[:, own_cut]

    # A cut lies between two samples, so their signed distances from it are -1/2 and 1/2.
    distance = (2 * (n - place) + 1).to(widest_float(device)) / 2
    is_folded = distance.abs() < radius

    # The angle falls from 45 degrees at the cut, where t is 0, to zero at the radius, where t is 1.
    # Each pass through the sine makes it arrive there more smoothly.
    t = (distance.abs() / radius.clamp(min=1)).clamp(max=1)
    for _ in range(order):
        t = torch.sin(math.pi / 2 * t)
    angle = torch.where(is_folded, math.pi / 4 * (1 - t), 0)

    sines = angle.sin() * distance.sign() * polarity
    partners = torch.where(is_folded, 2 * place - 1 - n, n)
    return Rotations(angle.cos().to(dtype), sines.to(dtype), partners)


def fold(x: Tensor, rotations: Rotations) -> Tensor:
    """Fold signals ``[..., size]`` at their cuts. Each segment can then be transformed alone."""
    return torch.addcmul(
        rotations.cosines * x, rotations.sines, take_samples(x, rotations.partners)
    )


def unfold(x: Tensor, rotations: Rotations) -> Tensor:
    """Undo `fold`, by turning each pair of samples back."""
    mirrored = take_samples(x, rotations.partners)
    return torch.addcmul(rotations.cosines * x, rotations.sines, mirrored, value=-1)


def take_samples(x: Tensor, index: Tensor) -> Tensor:
    """Take ``x[..., index]`` for a vector of indices, in the spelling that is quickest on a CPU."""
    return x.gather(-1, index.expand(*x.shape[:-1], -1))


def interval_numbers(starts: Sequence[int], size: int, device: torch.device) -> Tensor:
    """Number ``size`` samples by their interval: how many of ``starts`` lie at or before each."""
    index = torch.tensor(starts, dtype=torch.int64, device=device)
    starts_at_sample = index.new_zeros(size).scatter_add(0, index, torch.ones_like(index))
    return starts_at_sample.cumsum(0)


def _segment_lengths(size: int, segments: Any) -> list[int]:
    """The length of each segment, from the argument ``segments``."""
    if size == 0:
        raise ValueError("the signal has no samples along a dim to be transformed")

    if not isinstance(segments, tuple):
        # The last segment takes the samples that are left over, so that none is very short.
        length = as_integer("segments", segments, 1)
        before_last = max(size // length - 1, 0)
        return [length] * before_last + [size - before_last * length]

    lengths = [as_integer("each of segments", length, 1) for length in segments]
    if sum(lengths) != size:
        raise ValueError(
            f"segments must be lengths that add up to the {size} samples, got a sum of "
            f"{sum(lengths)}"
        )
    return lengths


def _inner_radii(lengths: list[int], radius: Any) -> list[int]:
    """The radius at each cut between two segments, from the argument ``radius``."""
    cut_count = len(lengths) - 1
    if radius is None:
        return [min(before, after) // 2 for before, after in itertools.pairwise(lengths)]
    if not isinstance(radius, tuple):
        return [as_integer("radius", radius, 0)] * cut_count

    if len(radius) != cut_count:
        raise ValueError(
            f"radius must have one entry for each of the {cut_count} cuts between segments, got "
            f"{len(radius)}"
        )
    return [as_integer("each radius", entry, 0) for entry in radius]


def _polarities(count: int, basis: Any) -> tuple[int, ...]:
    """The polarity of each of ``count`` cuts, from the argument ``basis``."""
    if isinstance(basis, str):
        if basis not in _POLARITY_CYCLES:
            raise ValueError(
                f"unknown basis {basis!r}{did_you_mean(basis, _POLARITY_CYCLES)} The bases are "
                f"{list(_POLARITY_CYCLES)}, or a polarity of 1 or -1 for each cut"
            )
        cycle = _POLARITY_CYCLES[basis]
        return tuple(cycle[i % len(cycle)] for i in range(count))

    has_one_for_each_cut = isinstance(basis, tuple) and len(basis) == count
    if not has_one_for_each_cut or any(polarity not in (1, -1) for polarity in basis):
        raise ValueError(
            f"basis must be a name, or a polarity of 1 or -1 for each of the {count} cuts, the two "
            f"ends included; got {basis!r:.60}"
        )
    return tuple(int(polarity) for polarity in basis)
