"""The Householder form: every orthogonal bank of any number of bands, as a product of delays.

The polyphase matrix is ``E(w) = S F_J(w) ... F_1(w) V``, where

- ``V`` has orthonormal columns, and is a bank of one block;
- ``F_i(w) = I - P_i + w P_i`` delays by one block the subspace that ``P_i`` projects onto;
- ``S`` is the identity, or negates the last band.

The dimension of subspace i is the *rank* of stage i. The ranks sum to the bank's McMillan *degree*,
the number of delays in it. See Burrus, Gopinath and Guo (1998), section 8.2.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal import rotations
from torchwave.banks.stages import Stages
from torchwave.numerics.bases import dct_matrix


def balanced_ranks(degree: int, count: int) -> tuple[int, ...]:
    """Spread a degree over ``count`` stages as evenly as possible, the larger ranks first.

    So 7 over 3 stages is ``(3, 2, 2)``. These ranks reach every bank of this degree and length.
    """
    return tuple((degree + count - 1 - stage) // count for stage in range(count))


class Factors(NamedTuple):
    """The matrices of the Householder form. Leading dims are channels."""

    start: Tensor  # V: [..., bands, stride]

    # Rotations [..., J, bands, bands]. Stage i delays the first `ranks[i]` columns of basis i.
    bases: Tensor
    ranks: tuple[int, ...]

    sign: Tensor  # The last entry of S: [...]

    @staticmethod
    def of(stages: Stages) -> "Factors":
        """The factors whose `layers` are those of ``stages``."""
        *earlier_layers, last_layer = stages.layers.unbind(-3)
        sign = _sign_of(stages)

        # Going backwards, each layer gives the basis of the stage before it, and at last V.
        bases: list[Tensor] = []
        product = rotations.scale_last_row(last_layer, sign)
        for layer, rank in zip(earlier_layers[::-1], stages.shifts[::-1], strict=True):
            basis = product.roll(rank, -1)
            product = basis @ layer
            bases.insert(0, basis)

        stacked = torch.stack(bases, -3) if bases else stages.layers[..., :0, :, :]
        return Factors(start=product, bases=stacked, ranks=stages.shifts, sign=sign)

    def layers(self) -> list[Tensor]:
        """The same bank as the layers of `Stages`, whose shifts are the ranks.

        In the coordinates of its own basis, a stage just delays the first rows. So each layer
        leaves one stage's basis, and enters that of the next.
        """
        layers = []
        leaving = self.start
        for basis, rank in zip(self.bases.unbind(-3), self.ranks, strict=True):
            layers.append(basis.mT @ leaving)

            # The delayed rows arrive at the next layer after the others.
            leaving = torch.cat([basis[..., rank:], basis[..., :rank]], -1)
        return [*layers, rotations.scale_last_row(leaving, self.sign)]


class Family(NamedTuple):
    """The banks of one size and degree, as a function of a vector of angles.

    The angles of ``V``, which is a rotation of the DCT, come first. Those of each basis follow.
    """

    bands: int
    stride: int
    ranks: tuple[int, ...]
    wavelet: bool  # Whether a constant signal must go to the lowpass alone.

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of angles of ``V``, and of each basis."""
        for_start = rotations.angle_count(self.bands - self._fixed_axes)
        if self._bases_are_frames:
            return for_start, self.bands - 1
        return for_start, rotations.angle_count(self.bands)

    @property
    def angle_count(self) -> int:
        """The number of angles in all."""
        for_start, for_basis = self.sizes
        return for_start + for_basis * len(self.ranks)

    def factors(self, angles: Tensor, sign: Tensor) -> Factors:
        """The factors at ``[..., angle_count]`` angles."""
        for_start, for_basis = self.sizes

        by_stage = angles[..., for_start:].reshape(*angles.shape[:-1], len(self.ranks), for_basis)
        if self._bases_are_frames:
            bases = rotations.frame(by_stage)
        else:
            bases = rotations.rotation(by_stage, self.bands)

        # A wavelet bank's largest frame is the identity, which leaves the DCT's constant row alone.
        zeros = self.bands - 1 if self.wavelet else 0
        start_angles = pad(angles[..., :for_start], (zeros, 0))
        rotation = rotations.rotation(start_angles, self.bands)[..., : self.stride]
        start = rotation @ dct_matrix(self.stride, angles)
        return Factors(start, bases, self.ranks, sign)

    def angles(self, factors: Factors) -> Tensor:
        """The angles from which `factors` makes these factors."""
        rotation = factors.start @ dct_matrix(self.stride, factors.start).T
        if self.stride < self.bands:
            rotation = _complete_to_rotation(rotation)

        fixed = self._fixed_axes
        start_angles = rotations.rotation_angles(rotation[..., fixed:, fixed:])

        if self._bases_are_frames:
            by_stage = rotations.frame_angles(factors.bases)
        else:
            by_stage = rotations.rotation_angles(factors.bases)
        return torch.cat([start_angles, by_stage.flatten(-2)], -1)

    @property
    def _fixed_axes(self) -> int:
        """The number of leading rows of the DCT that ``V`` keeps as they are."""
        return 1 if self.wavelet else 0

    @property
    def _bases_are_frames(self) -> bool:
        """Whether only the first column of each basis matters, for which a frame is enough."""
        return all(rank <= 1 for rank in self.ranks)


def _sign_of(stages: Stages) -> Tensor:
    """The sign in ``S`` with which ``V`` is a rotation of the DCT, if the bases are rotations."""
    size = stages.layers.shape[-1]

    # Each delayed row moves past all the others, which takes `size - 1` exchanges.
    sign_of_delays = (-1) ** (sum(stages.shifts) * (size - 1))
    sign_of_dct = dct_matrix(size, stages.layers).det().sign()
    sign: Tensor = sign_of_delays * sign_of_dct * stages.layers.det().sign().prod(-1)
    return sign


def _complete_to_rotation(columns: Tensor) -> Tensor:
    """A square matrix of determinant 1 that begins with these fewer orthonormal columns."""
    complement = torch.linalg.qr(columns, mode="complete").Q[..., columns.shape[-1] :]
    rotation = torch.cat([columns, complement], -1)
    rotation[..., -1] *= rotation.det().sign()[..., None]
    return rotation
