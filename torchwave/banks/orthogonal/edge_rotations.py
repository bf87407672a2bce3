"""Rotations that keep polynomials out of the details at the ends of a signal.

A wavelet bank's taps leave no detail for a polynomial of low degree, which is why smooth signals
have small details. The edge rows of the staircase (see `edge_filters`) do leave some. But any
rotation among the coefficients at an edge keeps the transform orthogonal, so we choose one that
turns the coefficients of each polynomial wholly into the lowpass.

The coefficients that are rotated together are a *group*. There is one at each end, or a single one
if the signal is too short to keep them apart. Vectors of coefficients have the shape
``[groups, channels, size, 1]``, and are zero outside their group.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# A part of a unit vector whose squared norm is below this is rounding, and has no direction.
_NEGLIGIBLE_SQUARE = 1e-24

# Lowpass axes that are equally good within this go by their order, and not by rounding.
_TIE_BREAK = 1e-9


class _Groups(NamedTuple):
    """The coefficients that are rotated together, and the signals that they are to clear."""

    members: Tensor  # [groups, 1, size, 1]: 1 for the coefficients of a group, and else 0.
    lowpass_members: Tensor  # The same, for its lowpass coefficients alone.
    probes: Tensor  # [groups, channels, size, degrees]


def band_shifts(bands: int, centring: int) -> list[int]:
    """For each band, how many places after its block's number a coefficient is stored."""
    return [-centring] + [centring] * (bands - 1)


def clear_edge_details(
    bands: list[Tensor], probes: Tensor, start: int, stop: int, centring: int
) -> list[Tensor]:
    """Rotate the rows at each edge so that the probes leave no detail there.

    Args:
        bands: For each band, its rows ``[channels, coefficients, size]`` of an orthogonal matrix.
        probes: ``[channels, samples, 2 * moments]``, by increasing degree for the left end, and
            then for the right end. They may be longer than ``size``: each end takes its own part.
        start: The first block whose details need no clearing.
        stop: The block after the last such one.
        centring: How many places earlier the lowpass is stored, and the highpass later.

    Returns:
        The new rows, shaped like ``bands``.
    """
    if probes.shape[-1] == 0:
        return bands

    lengths = [band.shape[1] for band in bands]
    rows = torch.cat(bands, 1)
    groups = _find_groups(lengths, probes, start, stop, centring)

    # One degree after the other, the probe's coefficients, its image, are turned onto a target in
    # the lowpass. Both are orthogonal to the earlier targets, so that those stay where they are.
    targets = groups.probes[..., :0]
    for probe in groups.probes.split(1, -1):
        image = groups.members * (rows @ probe)

        # The images of successive degrees are nearly parallel, so one pass would leave too much.
        image = _remove_components(image, targets)
        image = _normalise(_remove_components(image, targets))
        target = _lowpass_direction(image, groups.lowpass_members, targets)

        # Where nothing is left of the image, the rotation is to be the identity.
        is_nonzero = image.abs().amax(-2, keepdim=True) > 0
        image = torch.where(is_nonzero, image, target)

        rows = _rotate(rows, image, target)
        targets = torch.cat([targets, target], -1)
    return list(rows.split(lengths, 1))


def _find_groups(
    lengths: list[int], probes: Tensor, start: int, stop: int, centring: int
) -> _Groups:
    """The groups among the coefficients of bands of these lengths, listed one after the other."""
    size = sum(lengths)
    moments = probes.shape[-1] // 2

    # For every coefficient: whether it is in the lowpass, and the number of its block.
    is_lowpass = torch.arange(size, device=probes.device) < lengths[0]
    shifts = band_shifts(len(lengths), centring)
    block = torch.cat(
        [
            torch.arange(length, device=probes.device) - shift
            for length, shift in zip(lengths, shifts, strict=True)
        ]
    )

    if stop - start >= 2 * moments:
        # Each edge borrows one lowpass coefficient of the clean blocks for each degree. The probes
        # are independent on those, so that there is a target for each at any angles.
        borrowed = is_lowpass * moments
        is_member = torch.stack([block < start + borrowed, block >= stop - borrowed])
        own_probes = torch.stack([probes[:, :size, :moments], probes[:, -size:, moments:]])
    else:
        # Both edges share the whole lowpass, which holds no more degrees than it has coefficients.
        is_member = ((block < start) | (block >= stop) | is_lowpass)[None]
        own_probes = probes[None, ..., : min(moments, lengths[0])]

    return _Groups(
        members=is_member.to(probes.dtype)[:, None, :, None],
        lowpass_members=(is_member & is_lowpass).to(probes.dtype)[:, None, :, None],
        probes=own_probes,
    )


def _lowpass_direction(image: Tensor, lowpass_members: Tensor, earlier: Tensor) -> Tensor:
    """The unit vector in the lowpass that is nearest to ``image`` and orthogonal to ``earlier``."""
    # On a very short signal, the image may have no part in the lowpass. In its place we then take
    # the lowpass axis of which the earlier targets have used the least.
    unused = lowpass_members * (1 - earlier.square().sum(-1, keepdim=True))
    index = torch.arange(lowpass_members.shape[-2], device=image.device)[:, None]
    least_used = (unused - _TIE_BREAK * index).argmax(-2, keepdim=True)
    fallback = (index == least_used).to(image.dtype)

    part = lowpass_members * image
    has_direction = part.square().sum(-2, keepdim=True) > _NEGLIGIBLE_SQUARE
    direction = torch.where(has_direction, part, fallback)
    return _normalise(_remove_components(direction, earlier))


def _rotate(rows: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """Apply to ``rows`` the plane rotation of each group that takes one unit vector to another.

    With ``s = source + target``, that is ``I - s s^T / (1 + source . target) + 2 target source^T``.
    """
    both = source + target
    left = torch.cat([-both / (1 + source.mT @ target), 2 * target], -1)
    right = torch.cat([both, source], -1)

    # The groups share no row, so that their changes simply add.
    return rows + (left @ (right.mT @ rows)).sum(0)


def _remove_components(vector: Tensor, directions: Tensor) -> Tensor:
    """The part of ``vector`` that is orthogonal to the orthonormal columns of ``directions``."""
    if directions.shape[-1] == 0:
        return vector
    return vector - directions @ (directions.mT @ vector)


def _normalise(vector: Tensor) -> Tensor:
    """Scale columns to unit norm. A column of zeros stays so, and keeps a finite gradient."""
    square = vector.square().sum(-2, keepdim=True)
    return vector / torch.where(square > 0, square, torch.ones_like(square)).sqrt()
