"""The edge filters that make an orthogonal bank an orthogonal transform of a finite signal.

The *staircase* runs each layer of the bank's stages on the whole blocks that fit, and leaves the
samples beyond them alone. That is orthogonal at any length, and smooth in the angles. Rotations
among the coefficients at each edge then move polynomials out of the details there.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.stages import Stages
from torchwave.runtime.tracing import shape_of

LONGEST_EDGES = 8192  # Samples, at both ends together; the edge matrices are dense.


class Edges(NamedTuple):
    """One level's edge matrices, ``[channels, numbers]``, and where the taps take over.

    The fields mean what they do in the engine's ``Axis``.
    """

    first: int
    last: int
    centring: int
    matrices: Tensor


class Geometry(NamedTuple):
    """Where a bank's filters lie on a signal."""

    stride: int
    length: int
    offset: int

    def clean(self, size: int, left: int, right: int) -> tuple[int, int]:
        """The blocks whose filters avoid the first ``left`` and the last ``right`` samples."""
        stop = (size - right + self.offset - self.length) // self.stride + 1
        return -(-(self.offset + left) // self.stride), stop

    def spare(self, size: int, blocks: int) -> int:
        """Check that a signal without so many interior blocks is short enough for a matrix."""
        if size - blocks * self.stride > LONGEST_EDGES:
            raise ValueError(f"a filter of {self.length} taps is too long for mode 'interval'")
        return blocks

    def cut(self, bands: list[Tensor], first: int, last: int, centring: int, spare: int) -> Edges:
        """The edges of a transform whose rows are ``bands``, once ``spare`` blocks are put back."""
        count, size = bands[0].shape[-2:]
        bands = [pad(band, (0, 0, 0, count - band.shape[-2])) for band in bands]
        if last <= first:
            return Edges(0, 0, 0, torch.cat([band.flatten(1) for band in bands], 1))
        shifts = [centring if b else -centring for b in range(len(bands))]
        head = (first - 1) * self.stride - self.offset + self.length if first else 0
        tail = min(last * self.stride - self.offset, size)
        parts = [band[:, : first + shift, :head] for band, shift in zip(bands, shifts, strict=True)]
        parts += [band[:, last + shift :, tail:] for band, shift in zip(bands, shifts, strict=True)]
        return Edges(first, last + spare, centring, torch.cat([x.flatten(1) for x in parts], 1))


def orthogonal_edges(stages: Stages, size: int, levels: int, moments: int) -> list[Edges]:
    """Each level's edges, which leave no detail for polynomials of degree below ``moments``.

    Edge rows cannot be reused from level to level, since a polynomial's lowpass is none at the
    ends. So *probes*, powers of the distance from either end, go through the levels too.
    """
    layers = stages.layers if stages.layers.ndim == 4 else stages.layers[None]
    stages, stride = Stages(layers, stages.shifts, stages.centring), shape_of(layers)[-1]
    geometry = Geometry(stride, stride * shape_of(layers)[1], sum(stages.shifts))
    # Whole periods of the pyramid can go from the middle of a long signal, unseen by its edges.
    enough = 8 * (geometry.length + stride * moments) * stride ** (levels - 1)
    removed = max(size - enough, 0) // stride**levels * stride**levels
    size -= removed
    t = (torch.arange(size, dtype=layers.dtype, device=layers.device) + 0.5) / size**0.5
    powers = t[:, None] ** torch.arange(moments, dtype=layers.dtype, device=layers.device)
    probes = torch.cat([powers, powers.flip(0)], 1).expand(len(layers), -1, -1)
    lowpass, found, used = stages.taps()[:, 0], [], (0, 0)
    for level in range(levels):
        removed //= stride
        centring = max(min(stages.centring, size // 2), -(size // 2))
        start, stop = geometry.clean(size, *used)
        spare = geometry.spare(size, max(stop - start - 2 * moments - 1, 0))
        first, last = start + moments, stop - spare - moments
        bands = _recentred(_staircase(stages, size - spare * stride), stride, centring)
        bands = _rotated(bands, probes, (start, stop - spare), centring)
        # An end with no detail to clear, as in a block transform, is left to the taps.
        bare = start == 0, stop * stride == size
        plain = [first < last and end for end in bare]
        interior = first - moments * plain[0], last + moments * plain[1]
        found.append(geometry.cut(bands, *interior, centring, spare + removed))
        size = -(-size // stride)
        if moments and level + 1 < levels:
            probes = _lowpass(probes, bands[0], lowpass, geometry, first, spare, centring)
            if last >= first:
                left, right = first - centring, size - last - spare + centring
                used = 0 if bare[0] else left, 0 if bare[1] else right
            else:
                used = (0, 0) if all(bare) else (size, size)
    return found


def _staircase(stages: Stages, size: int) -> Tensor:
    """The matrix ``[channels, size, size]`` whose row ``stride * n + b`` makes ``y[b, n]``."""
    channels, _, stride, _ = stages.layers.shape
    rows = torch.eye(size, dtype=stages.layers.dtype, device=stages.layers.device)
    rows = rows.expand(channels, -1, -1)
    for i, layer in enumerate(stages.layers.unbind(1)):
        skipped = -sum(stages.shifts[i:]) % stride
        count = (size - skipped) // stride
        if count > 0:
            head, blocks, tail = rows.split([skipped, count * stride, (size - skipped) % stride], 1)
            blocks = layer[:, None] @ blocks.reshape(channels, count, stride, size)
            rows = torch.cat([head, blocks.flatten(1, 2), tail], 1)
    return rows


def _recentred(rows: Tensor, stride: int, centring: int) -> list[Tensor]:
    """The bands. Where the lowpass's energy is off centre, edge rows change bands to match."""
    bands = [rows[:, b::stride] for b in range(stride)]
    if centring == 0:
        return bands
    ring = torch.cat([bands[0], bands[1].flip(1)], 1)
    ring = torch.cat([ring[:, centring:], ring[:, :centring]], 1)
    return [ring[:, : bands[0].shape[1]], ring[:, bands[0].shape[1] :].flip(1)]


def _rotated(
    bands: list[Tensor], probes: Tensor, clean: tuple[int, int], centring: int
) -> list[Tensor]:
    """The bands, turned so that the probes leave no detail outside the ``clean`` blocks."""
    (start, stop), moments = clean, probes.shape[-1] // 2
    if moments == 0:
        return bands
    lengths, rows = [band.shape[1] for band in bands], torch.cat(bands, 1)
    size, device = rows.shape[1], rows.device
    low = torch.arange(size, device=device) < lengths[0]
    blocks = [
        torch.arange(n, device=device) - (centring if b else -centring)
        for b, n in enumerate(lengths)
    ]
    block, reach = torch.cat(blocks), low * moments
    if stop - start >= 2 * moments:
        groups = torch.stack([block < start + reach, block >= stop - reach])
        powers = torch.stack([probes[:, :size, :moments], probes[:, -size:, moments:]])
    else:
        groups = ((block < start) | (block >= stop) | low)[None]
        powers = probes[None, ..., : min(moments, lengths[0])]
    # Vectors are [groups, channels, size, 1]. Groups share no row, so their rotations add.
    within, lows = (mask.to(rows.dtype)[:, None, :, None] for mask in (groups, groups & low))
    targets = powers[..., :0]
    for probe in powers.split(1, -1):
        image = _unit(_beside(within * (rows @ probe), targets, twice=True))
        target = _lowpass_direction(image, lows, targets)
        image = torch.where(image.abs().amax(-2, keepdim=True) > 0, image, target)
        # The plane rotation that takes the image to the target.
        both = image + target
        left = torch.cat([-both / (1 + image.mT @ target), 2 * target], -1)
        rows = rows + (left @ (torch.cat([both, image], -1).mT @ rows)).sum(0)
        targets = torch.cat([targets, target], -1)
    return list(rows.split(lengths, 1))


def _lowpass_direction(image: Tensor, lows: Tensor, taken: Tensor) -> Tensor:
    """The image's part in the lowpass; if it has none, the lowpass axis that is most free."""
    free = lows * (1 - taken.square().sum(-1, keepdim=True))
    index = torch.arange(lows.shape[-2], device=lows.device)[:, None]
    axis = (index == (free - 1e-9 * index).argmax(-2, keepdim=True)).to(image.dtype)
    part = lows * image
    part = torch.where(part.square().sum(-2, keepdim=True) > 1e-24, part, axis)
    return _unit(_beside(part, taken, twice=False))


def _beside(vector: Tensor, others: Tensor, twice: bool) -> Tensor:
    for _ in range(1 + twice if others.shape[-1] else 0):
        vector = vector - others @ (others.mT @ vector)
    return vector


def _unit(vector: Tensor) -> Tensor:
    square = vector.square().sum(-2, keepdim=True)
    return vector / torch.where(square > 0, square, torch.ones_like(square)).sqrt()


def _lowpass(
    probes: Tensor,
    rows: Tensor,
    taps: Tensor,
    geometry: Geometry,
    first: int,
    spare: int,
    centring: int,
) -> Tensor:
    """The probes' lowpass, from the ``rows`` of a transform short of ``spare`` blocks."""
    if spare == 0:
        return rows @ probes
    stride, length, offset = geometry
    size, cut, begin = rows.shape[-1], first - centring, first * stride - offset
    inside = probes[:, begin : begin + (spare - 1) * stride + length].unfold(1, length, stride)
    middle = (inside @ taps[:, None, :, None])[..., 0]
    return torch.cat(
        [rows[:, :cut] @ probes[:, :size], middle, rows[:, cut:] @ probes[:, -size:]], 1
    )
