"""Banks whose filters are symmetric and antisymmetric in turn (theorem 52).

A block of samples is the sum of a symmetric and an antisymmetric part. Every layer but the last
keeps the first and rotates the second, so that it commutes with reversing the block. Every stage
moves the blocks on by half their size, which has no preferred direction either.

The last layer is the DCT, whose even rows are symmetric and whose odd rows are antisymmetric. Each
of the two sets is rotated within itself. So zero angles give the DCT.
"""

import dataclasses

import torch
from torch import Tensor

from torchwave.banks.orthogonal.rotations import angle_count, rotation, scale_last_row
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import angles_and_sign, block_diagonal, rotation_of
from torchwave.banks.structured.symmetries import linear_phase_error
from torchwave.numerics.bases import dct_matrix


@dataclasses.dataclass(frozen=True)
class LinearPhase(Structure):
    """All orthogonal banks with linear phase, of an even number of bands.

    A point lists rotations of half the size, each with one sign. That of the even bands comes
    first, and then that of each layer's antisymmetric part, which in the last is the odd bands.
    """

    @property
    def sizes(self) -> tuple[int, int]:
        layer_count = self._stage_count + 1
        angles = self._even_angle_count + layer_count * angle_count(self._half)
        return angles, layer_count + 1

    @property
    def rule(self) -> str:
        return "the even bands are symmetric and the odd ones antisymmetric"

    def departure(self, taps: Tensor) -> float:
        return linear_phase_error(taps)

    def start(self) -> Point:
        angles, signs = self.sizes
        return Point(torch.zeros(angles, dtype=torch.float64), torch.ones(signs))

    def stages(self, point: Point) -> Stages:
        angles, signs = point
        half = self._half

        even_angles = angles[..., : self._even_angle_count]
        even = rotation_of(even_angles, half, fix_first_axis=self.wavelet)
        even = scale_last_row(even, signs[..., 0])

        shape_by_layer = (*angles.shape[:-1], self._stage_count + 1, angle_count(half))
        odd_angles = angles[..., self._even_angle_count :].reshape(shape_by_layer)
        odd = scale_last_row(rotation(odd_angles, half), signs[..., 1:])

        # Stacking and flattening interleaves the even bands with the odd ones.
        dct = dct_matrix(self.bands, angles)
        band_pairs = torch.stack([even @ dct[0::2], odd[..., -1, :, :] @ dct[1::2]], -2)
        earlier_layers = _layer_of(odd[..., :-1, :, :])
        last_layer = band_pairs.flatten(-3, -2)

        layers = torch.cat([earlier_layers, last_layer[..., None, :, :]], -3)
        return Stages(layers, shifts=(half,) * self._stage_count)

    def read(self, layers: Tensor) -> Point:
        to_antisymmetric = _to_parts(self._half, layers)[self._half :]
        of_dct = layers[-1] @ dct_matrix(self.bands, layers).T

        fixed = self._fixed_axes
        even = of_dct[0::2, 0::2][fixed:, fixed:]
        odd = [*(to_antisymmetric @ layers[:-1] @ to_antisymmetric.T), of_dct[1::2, 1::2]]

        found = [angles_and_sign(even, fix_first_axis=self.wavelet)]
        found += [angles_and_sign(matrix) for matrix in odd]
        angles, signs = zip(*found, strict=True)
        return Point(torch.cat(angles), torch.stack(signs))

    def factor(self, taps: Tensor) -> Point:
        half = self._half

        layers = []
        while taps.shape[-1] > self.bands:
            # Undoing the first layer must clear half a block at either end of the taps. That takes
            # the rotation under which the two parts of the first block cancel, which is an
            # orthogonal Procrustes problem.
            parts = taps[:, : self.bands] @ _to_parts(half, taps).T
            symmetric, antisymmetric = parts.split(half, -1)
            left, _, right = torch.linalg.svd(-symmetric.T @ antisymmetric)
            layer = _layer_of(left @ right)
            layers.append(layer)

            undone = taps.unflatten(-1, (-1, self.bands)) @ layer.T
            taps = undone.flatten(1)[:, half:-half]

        # The one block that remains is the last layer.
        return self.read(torch.stack([*layers, taps]))

    @property
    def _even_angle_count(self) -> int:
        """The number of angles that rotate the even bands. A wavelet bank keeps its lowpass."""
        return angle_count(self._half - self._fixed_axes)


def _to_parts(half: int, like: Tensor) -> Tensor:
    """The orthogonal matrix that takes a block to its symmetric and its antisymmetric part."""
    eye = torch.eye(half, dtype=like.dtype, device=like.device) * 0.5**0.5
    symmetric = torch.cat([eye, eye.flip(1)], 1)
    antisymmetric = torch.cat([eye, -eye.flip(1)], 1)
    return torch.cat([symmetric, antisymmetric])


def _layer_of(matrix: Tensor) -> Tensor:
    """The layer that keeps a block's symmetric part, and applies ``matrix`` to the other."""
    half = matrix.shape[-1]
    eye = torch.eye(half, dtype=matrix.dtype, device=matrix.device)
    to_parts = _to_parts(half, matrix)
    return to_parts.T @ block_diagonal(eye.expand_as(matrix), matrix) @ to_parts
