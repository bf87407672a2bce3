"""Banks in which band ``M - 1 - b`` is band ``b`` reversed and shifted by pi (theorem 51).

Read a block's even samples, and its odd ones backwards, as the two parts of ``M / 2`` complex
numbers. Such a bank is a chain of unitary matrices, between which one part is delayed. A unitary
matrix is a rotation, phases and another rotation, and rotations commute with the delay. So a stage
needs one rotation and its phases. With two bands, that is the lattice.
"""

import dataclasses
import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal import rotations
from torchwave.banks.polyphase import to_blocks
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure
from torchwave.banks.structured.layers import (
    Lanes,
    angle_count,
    diagonal,
    inverse,
    staged,
    taken,
    turn,
    turn_angles,
    unstaged,
)
from torchwave.banks.structured.shift_pairs import (
    CONJUGATE_RULE,
    delayed_dct,
    partners,
    unpairedness,
)
from torchwave.numerics.bases import dct_matrix


@dataclasses.dataclass(frozen=True)
class Conjugate(Structure):
    """First the rotation, phases and rotation of the product of all the matrices, which the
    wavelet condition concerns; then the phases and rotation of each matrix but the last.
    """

    @property
    def sizes(self) -> tuple[int, int]:
        return sum(self._counts()), 0

    @property
    def rule(self) -> str:
        return CONJUGATE_RULE

    def departure(self, taps: Tensor) -> float:
        return unpairedness(taps, conjugate=True)

    def start(self) -> Point:
        half, spare = self.bands // 2, (self.length - self.bands) // 2
        lower = delayed_dct(half, half, 0).repeat_interleave(2, -1) * 0.5**0.5
        lower = pad(lower, (spare, spare))
        return self.factor(torch.cat([lower, partners(lower, conjugate=True)]))

    def stages(self, point: Point) -> Stages:
        half, count, fixed = self.bands // 2, len(self._delayed()), self.wavelet
        left, phases, right, rest = point.angles.split(self._counts(), -1)
        left, right = turn(left, half, fixed), turn(right, half, fixed)
        phases = pad(phases, (int(fixed), 0)) + math.pi / 4
        last = diagonal(left, left) @ _phased(phases, right @ dct_matrix(half, right))
        rest = rest.reshape(*rest.shape[:-1], count, half + angle_count(half))
        matrices = list(_phased(rest[..., :half], turn(rest[..., half:], half)).unbind(-3))
        for matrix in matrices:
            last = last @ matrix.mT
        matrices.append(self._pairing(last) @ last)
        matrices[0] = taken(matrices[0], -1, inverse(self._samples()))
        return staged(matrices, self._delayed())

    def read(self, layers: Tensor) -> Point:
        matrices = unstaged(layers, self._delayed())
        matrices[0] = taken(matrices[0], -1, self._samples())
        matrices[-1] = self._pairing(layers).T @ matrices[-1]
        return self._point([_complex(matrix[: self.bands // 2]) for matrix in matrices])

    def factor(self, taps: Tensor) -> Point:
        half, found = self.bands // 2, []
        blocks = taken(to_blocks(self._pairing(taps).T @ taps, self.bands), -1, self._samples())
        while len(blocks) > 1:
            # The part that stays is what the first block sees and the last one does not.
            seen = torch.linalg.eigh(blocks[-1].T @ blocks[-1] - blocks[0].T @ blocks[0])[1]
            # This completes the directions that both blocks miss to a unitary matrix.
            unitary = torch.linalg.qr(_complex(seen.T[:half]).T).Q.T
            _, phases, rotation = _cartan(unitary)
            matrix = _phased(phases, rotation)
            found.append(_complex(matrix[:half]))
            blocks = blocks @ matrix.T
            blocks = torch.cat([blocks[:-1, :, :half], blocks[1:, :, half:]], -1)
        return self._point([*found, _complex(blocks[0, :half])])

    def _point(self, matrices: list[Tensor]) -> Point:
        half, skip = self.bands // 2, int(self.wavelet)
        whole = dct_matrix(half, matrices[0].real).T * complex(1, -1) * 0.5**0.5
        for matrix in matrices:
            whole = matrix @ whole
        left, phases, right = _cartan(whole[skip:, skip:])
        angles = [turn_angles(left, self.wavelet)[0], phases, turn_angles(right, self.wavelet)[0]]
        for phases, rotation in map(_unphased, matrices[:-1]):
            angles += [phases, turn_angles(rotation)[0]]
        return Point(torch.cat(angles), torch.ones(0))

    def _counts(self) -> list[int]:
        half, free = self.bands // 2, self.bands // 2 - self.wavelet
        each = half + angle_count(half)
        return [angle_count(free), free, angle_count(free), len(self._delayed()) * each]

    def _delayed(self) -> list[Lanes]:
        return [list(range(self.bands // 2, self.bands))] * (self.length // self.bands - 1)

    def _samples(self) -> Lanes:
        return [*range(0, self.bands, 2), *range(self.bands - 1, 0, -2)]

    def _pairing(self, like: Tensor) -> Tensor:
        eye = torch.eye(self.bands // 2, dtype=like.dtype, device=like.device)
        return diagonal(eye, -eye.flip(0))


def _phased(phases: Tensor, rotation: Tensor) -> Tensor:
    """A rotation whose rows have phases, as a real matrix of twice the size."""
    real, imag = phases.cos()[..., None] * rotation, phases.sin()[..., None] * rotation
    return torch.cat([torch.cat([real, imag], -1), torch.cat([-imag, real], -1)], -2)


def _complex(rows: Tensor) -> Tensor:
    return torch.complex(*rows.chunk(2, -1))


def _unphased(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The phases and the rotation of a unitary matrix whose rows are real but for a phase."""
    phases = matrix.square().sum(-1).angle() / 2
    phases[-1:] += math.pi * ((matrix * (-1j * phases).exp()[:, None]).real.det() < 0).double()
    return phases, (matrix * (-1j * phases).exp()[:, None]).real


def _cartan(unitary: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Rotations and phases such that ``unitary = left @ diag(exp(i phases)) @ right``."""
    square = unitary.T @ unitary

    def mixing(vectors: Tensor) -> float:
        return float((vectors.T.to(square) @ square @ vectors.to(square)).triu(1).norm())

    # Any real part of the square has its eigenvectors, unless two phases happen to tie there.
    parts = [(square * complex(math.cos(t), math.sin(t))).real for t in range(1, 8)]
    right = min([torch.linalg.eigh(part)[1] for part in parts], key=mixing).T
    right = rotations.with_last_row(right, right.det().sign())
    phases, left = _unphased(right.to(unitary) @ unitary.T)
    return left.T, phases, right
