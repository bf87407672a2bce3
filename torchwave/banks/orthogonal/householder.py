"""The Householder form ``E(w) = S F_J(w) ... F_1(w) V`` of a paraunitary bank of any size.

``F_i(w) = I - P_i + w P_i`` delays the subspace that ``P_i`` projects onto, ``V`` has orthonormal
columns, and ``S`` may negate the last band. See Burrus, Gopinath and Guo (1998), section 8.2.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal import rotations
from torchwave.banks.stages import Stages
from torchwave.numerics.bases import dct_matrix


def balanced(degree: int, count: int) -> tuple[int, ...]:
    """Ranks that differ by one at most. They reach every bank of this degree and length."""
    return tuple((degree + count - 1 - i) // count for i in range(count))


class Factors(NamedTuple):
    """The matrices of the form. ``P_i`` projects onto the first ``ranks[i]`` columns of basis i."""

    start: Tensor  # V: [..., bands, stride]
    bases: Tensor  # [..., J, bands, bands], rotations.
    ranks: tuple[int, ...]
    sign: Tensor  # [...]

    @staticmethod
    def of(stages: Stages) -> "Factors":
        """The factors whose `layers` are those of ``stages``."""
        *layers, last = stages.layers.unbind(-3)
        size = last.shape[-1]
        parity = (-1) ** (sum(stages.shifts) * (size - 1)) * dct_matrix(size, last).det().sign()
        sign = parity * stages.layers.det().sign().prod(-1)
        product = rotations.with_last_row(last, sign)
        bases: list[Tensor] = []
        for layer, rank in zip(layers[::-1], stages.shifts[::-1], strict=True):
            bases.insert(0, product.roll(rank, -1))
            product = bases[0] @ layer
        stacked = torch.stack(bases, -3) if bases else stages.layers[..., :0, :, :]
        return Factors(product, stacked, stages.shifts, sign)

    def layers(self) -> list[Tensor]:
        """The layers of `Stages`, whose shifts are the ranks."""
        layers, pending = [], self.start
        for basis, rank in zip(self.bases.unbind(-3), self.ranks, strict=True):
            layers.append(basis.mT @ pending)
            pending = torch.cat([basis[..., rank:], basis[..., :rank]], -1)
        return [*layers, rotations.with_last_row(pending, self.sign)]


class Family(NamedTuple):
    """The banks of one size and degree, as a function of a vector of angles.

    The angles of ``V`` come first, and then those of each basis: a frame if no rank is above 1,
    and else a full rotation.
    """

    bands: int
    stride: int
    ranks: tuple[int, ...]
    wavelet: bool

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of angles of ``V``, and of each basis."""
        free, bands = self.bands - self.wavelet, self.bands
        return free * (free - 1) // 2, bands - 1 if self._thin else bands * (bands - 1) // 2

    def factors(self, angles: Tensor, sign: Tensor) -> Factors:
        """The factors at these angles."""
        head, each = self.sizes
        rest = angles[..., head:].reshape(*angles.shape[:-1], len(self.ranks), each)
        bases = rotations.frame(rest) if self._thin else rotations.rotation(rest, self.bands)
        # A wavelet bank's first frame is the identity, which leaves the DCT's constant row alone.
        turn = pad(angles[..., :head], ((self.bands - 1) * self.wavelet, 0))
        start = rotations.rotation(turn, self.bands)[..., : self.stride]
        return Factors(start @ dct_matrix(self.stride, angles), bases, self.ranks, sign)

    def angles(self, factors: Factors) -> Tensor:
        """The inverse of `factors`."""
        turn = factors.start @ dct_matrix(self.stride, factors.start).T
        if self.stride < self.bands:
            rest = torch.linalg.qr(turn, mode="complete").Q[..., self.stride :]
            turn = torch.cat([turn, rest], -1)
            turn[..., -1] *= turn.det().sign()[..., None]
        head = rotations.rotation_angles(turn[..., int(self.wavelet) :, int(self.wavelet) :])
        inverse = rotations.frame_angles if self._thin else rotations.rotation_angles
        return torch.cat([head, inverse(factors.bases).flatten(-2)], -1)

    @property
    def _thin(self) -> bool:
        return all(rank <= 1 for rank in self.ranks)
