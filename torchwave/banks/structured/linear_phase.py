"""Banks whose filters are symmetric and antisymmetric in turn (theorem 52).

Every stage moves the blocks on by half their size, and every layer but the last commutes with the
reversal of a block: it keeps the block's symmetric part, and turns its antisymmetric part. The last
layer is the DCT, whose even and odd rows are turned apart. So zero angles give the DCT.
"""

import dataclasses

import torch
from torch import Tensor

from torchwave.banks.orthogonal import rotations
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import angle_count, diagonal, turn, turn_angles
from torchwave.numerics.bases import alternating_signs, dct_matrix


@dataclasses.dataclass(frozen=True)
class LinearPhase(Structure):
    """The angles of the even bands' rotation come first, and then those of each layer's own."""

    @property
    def sizes(self) -> tuple[int, int]:
        half, layers = self.bands // 2, self.length // self.bands
        return angle_count(half - self.wavelet) + layers * angle_count(half), layers + 1

    @property
    def rule(self) -> str:
        return "the even bands are symmetric and the odd ones antisymmetric"

    def departure(self, taps: Tensor) -> float:
        return asymmetry(taps)

    def start(self) -> Point:
        angles, signs = self.sizes
        return Point(torch.zeros(angles, dtype=torch.float64), torch.ones(signs))

    def stages(self, point: Point) -> Stages:
        angles, signs = point
        half, count = self.bands // 2, self.length // self.bands
        head = angle_count(half - self.wavelet)
        even = rotations.with_last_row(turn(angles[..., :head], half, self.wavelet), signs[..., 0])
        rest = angles[..., head:].reshape(*angles.shape[:-1], count, angle_count(half))
        turns = rotations.with_last_row(turn(rest, half), signs[..., 1:])
        dct = dct_matrix(self.bands, angles)
        last = torch.stack([even @ dct[0::2], turns[..., -1, :, :] @ dct[1::2]], -2)
        layers = [_layer(turns[..., :-1, :, :]), last.flatten(-3, -2)[..., None, :, :]]
        return Stages(torch.cat(layers, -3), (half,) * (count - 1))

    def read(self, layers: Tensor) -> Point:
        half, skip = self.bands // 2, int(self.wavelet)
        odd = _parts(half, layers)[half:]
        last = layers[-1] @ dct_matrix(self.bands, layers).T
        turns = [*(odd @ layers[:-1] @ odd.T), last[1::2, 1::2]]
        found = [turn_angles(last[0::2, 0::2][skip:, skip:], self.wavelet)]
        angles, signs = zip(*found, *map(turn_angles, turns), strict=True)
        return Point(torch.cat(angles), torch.stack(signs))

    def factor(self, taps: Tensor) -> Point:
        half, layers = self.bands // 2, []
        while taps.shape[-1] > self.bands:
            # Undoing the first layer must clear half a block at either end: a Procrustes problem.
            even, odd = (taps[:, : self.bands] @ _parts(half, taps).T).split(half, -1)
            left, _, right = torch.linalg.svd(-even.T @ odd)
            layers.append(_layer(left @ right))
            taps = (taps.unflatten(-1, (-1, self.bands)) @ layers[-1].T).flatten(1)[:, half:-half]
        return self.read(torch.stack([*layers, taps]))


def asymmetry(taps: Tensor) -> float:
    """How far band ``b`` is from being ``(-1)^b`` times its own reversal."""
    return (taps.flip(-1) - alternating_signs(len(taps), taps)[:, None] * taps).abs().max().item()


def _parts(half: int, like: Tensor) -> Tensor:
    """The matrix that takes a block to its symmetric part and its antisymmetric part."""
    eye = torch.eye(half, dtype=like.dtype, device=like.device) * 0.5**0.5
    return torch.cat([torch.cat([eye, eye.flip(1)], 1), torch.cat([eye, -eye.flip(1)], 1)])


def _layer(turns: Tensor) -> Tensor:
    half = turns.shape[-1]
    eye, parts = torch.eye(half, dtype=turns.dtype, device=turns.device), _parts(half, turns)
    return parts.T @ diagonal(eye.expand_as(turns), turns) @ parts
