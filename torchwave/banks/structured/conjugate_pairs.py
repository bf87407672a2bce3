"""Banks in which band ``M - 1 - b`` is band ``b`` reversed and shifted by pi (theorem 51).

Read a block's even samples, and its odd ones backwards, as the two parts of ``M / 2`` complex
numbers. Such a bank is then a chain of unitary matrices, between which the second part is delayed.
Here the unitary matrix ``A + i B`` acts as the real matrix ``[[A, B], [-B, A]]``, its *real form*.

Any unitary matrix is a rotation, a diagonal of phases, and another rotation. A rotation treats both
parts alike, so it commutes with the delay and can join the next matrix. That leaves one rotation
and its phases for each stage. With two bands only one phase remains, and the chain is the lattice.
"""

import dataclasses
import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal.rotations import angle_count, rotation, scale_last_row
from torchwave.banks.polyphase import to_blocks
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point, Structure, point_without_signs
from torchwave.banks.structured.layers import (
    Indices,
    angles_and_sign,
    block_diagonal,
    inverse_order,
    matrices_from_layers,
    rotation_of,
    select,
    stages_from_matrices,
)
from torchwave.banks.structured.symmetries import CONJUGATE_RULE, pairing_error, partners
from torchwave.numerics.bases import dct_matrix


class _Cartan(NamedTuple):
    """A unitary matrix as ``left @ diag(exp(i phases)) @ right``, with two real rotations."""

    left: Tensor
    phases: Tensor
    right: Tensor


@dataclasses.dataclass(frozen=True)
class Conjugate(Structure):
    """All orthogonal banks with conjugate pairs.

    The wavelet condition concerns the product of the whole chain. So a point begins with the left
    rotation, the phases and the right rotation of that product. Then come the phases and the
    rotation of each matrix but the last, which is whatever completes the product.
    """

    @property
    def sizes(self) -> tuple[int, int]:
        return sum(self._angle_counts()), 0

    @property
    def rule(self) -> str:
        return CONJUGATE_RULE

    def departure(self, taps: Tensor) -> float:
        return pairing_error(taps, conjugate=True)

    def start(self) -> Point:
        # The lower bands are the DCT of half the size with every tap doubled, amid zeros.
        dct = dct_matrix(self._half, torch.zeros((), dtype=torch.float64))
        zeros = (self.length - self.bands) // 2
        lower = pad(dct.repeat_interleave(2, -1) * 0.5**0.5, (zeros, zeros))
        return self.factor(torch.cat([lower, partners(lower, conjugate=True)]))

    def stages(self, point: Point) -> Stages:
        left, phases, right, of_stages = point.angles.split(self._angle_counts(), -1)
        product = self._whole_product(left, phases, right)
        matrices = self._earlier_matrices(of_stages)

        last = product
        for matrix in matrices:
            last = last @ matrix.mT
        matrices.append(self._pairing(last) @ last)

        matrices[0] = select(matrices[0], -1, inverse_order(self._sample_order()))
        return stages_from_matrices(matrices, self._delayed_rows())

    def read(self, layers: Tensor) -> Point:
        matrices = matrices_from_layers(layers, self._delayed_rows())
        matrices[0] = select(matrices[0], -1, self._sample_order())
        matrices[-1] = self._pairing(layers).T @ matrices[-1]
        return self._point_of_chain([_complex_form(matrix) for matrix in matrices])

    def factor(self, taps: Tensor) -> Point:
        half = self._half
        blocks = to_blocks(self._pairing(taps).T @ taps, self.bands)
        blocks = select(blocks, -1, self._sample_order())

        chain = []
        while len(blocks) > 1:
            matrix = _first_matrix(blocks[0], blocks[-1])
            chain.append(_complex_form(matrix))

            # Undo the matrix, and then the delay of the second part.
            blocks = blocks @ matrix.T
            blocks = torch.cat([blocks[:-1, :, :half], blocks[1:, :, half:]], -1)
        return self._point_of_chain([*chain, _complex_form(blocks[0])])

    def _whole_product(self, left_angles: Tensor, phases: Tensor, right_angles: Tensor) -> Tensor:
        """The real form of the product of the chain. At zero angles it is ``exp(i pi / 4) DCT``.

        That takes a constant signal to the lowpass alone, so a wavelet bank leaves its row 0 as is.
        """
        left = rotation_of(left_angles, self._half, fix_first_axis=self.wavelet)
        right = rotation_of(right_angles, self._half, fix_first_axis=self.wavelet)
        phases = pad(phases, (self._fixed_axes, 0)) + math.pi / 4

        on_both_parts = block_diagonal(left, left)
        return on_both_parts @ _real_form(phases, right @ dct_matrix(self._half, right))

    def _earlier_matrices(self, angles: Tensor) -> list[Tensor]:
        """The real form of each matrix of the chain but the last."""
        half = self._half
        by_stage = angles.reshape(*angles.shape[:-1], self._stage_count, half + angle_count(half))
        phases = by_stage[..., :half]
        rotations = rotation(by_stage[..., half:], half)
        return list(_real_form(phases, rotations).unbind(-3))

    def _point_of_chain(self, chain: list[Tensor]) -> Point:
        """The point of a chain of complex matrices, all but the last a rotation with phases."""
        # The product's angles measure how far it is from `exp(i pi / 4) DCT`, so we undo that.
        product = dct_matrix(self._half, chain[0].real).T * complex(1, -1) * 0.5**0.5
        for matrix in chain:
            product = matrix @ product

        fixed = self._fixed_axes
        cartan = _cartan_factors(product[fixed:, fixed:])
        left_angles, _ = angles_and_sign(cartan.left, fix_first_axis=self.wavelet)
        right_angles, _ = angles_and_sign(cartan.right, fix_first_axis=self.wavelet)
        angles = [left_angles, cartan.phases, right_angles]

        for matrix in chain[:-1]:
            phases, real_rows = _split_phases(matrix)
            own_angles, _ = angles_and_sign(real_rows)
            angles += [phases, own_angles]
        return point_without_signs(torch.cat(angles))

    def _angle_counts(self) -> list[int]:
        """The number of angles in the product's three factors, and in all the other matrices."""
        free = self._half - self._fixed_axes
        per_stage = self._half + angle_count(self._half)
        return [angle_count(free), free, angle_count(free), self._stage_count * per_stage]

    def _delayed_rows(self) -> list[Indices]:
        """For each stage, the rows that it delays: the second part of every complex number."""
        return [list(range(self._half, self.bands))] * self._stage_count

    def _sample_order(self) -> Indices:
        """The samples of a block as the chain takes them: the even ones, then the odd backwards."""
        return [*range(0, self.bands, 2), *range(self.bands - 1, 0, -2)]

    def _pairing(self, like: Tensor) -> Tensor:
        """The matrix from the two parts to the lower bands and their partners."""
        eye = torch.eye(self._half, dtype=like.dtype, device=like.device)
        return block_diagonal(eye, -eye.flip(0))


def _real_form(phases: Tensor, matrix: Tensor) -> Tensor:
    """The real form of ``diag(exp(i phases)) @ matrix``, for a real matrix."""
    real = phases.cos()[..., None] * matrix
    imag = phases.sin()[..., None] * matrix
    return torch.cat([torch.cat([real, imag], -1), torch.cat([-imag, real], -1)], -2)


def _complex_form(matrix: Tensor) -> Tensor:
    """The complex matrix that has this real form, of which only the upper half is read."""
    real, imag = matrix[: len(matrix) // 2].chunk(2, -1)
    return torch.complex(real, imag)


def _first_matrix(first_block: Tensor, last_block: Tensor) -> Tensor:
    """The real form of the first matrix of a chain, from the end blocks of its polyphase matrix."""
    # The part that is not delayed is what the first block reads and the last one does not. Its
    # directions have the lowest eigenvalues here.
    _, directions = torch.linalg.eigh(last_block.T @ last_block - first_block.T @ first_block)

    # Directions that neither block reads are arbitrary. QR makes them fit into a unitary matrix.
    unitary = torch.linalg.qr(_complex_form(directions.T).T).Q.T

    # The left rotation commutes with the delay, and is left to the next matrix.
    cartan = _cartan_factors(unitary)
    return _real_form(cartan.phases, cartan.right)


def _split_phases(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The phases and the rotation of a unitary matrix whose rows are real but for a phase each."""

    def without(phases: Tensor) -> Tensor:
        return (matrix * (-1j * phases).exp()[:, None]).real

    # The squares of a real row sum to 1, which leaves twice its phase.
    phases = matrix.square().sum(-1).angle() / 2

    # That tells each phase but for half a turn, with which we can make a rotation of a reflection.
    if without(phases).det() < 0:
        phases[-1] += math.pi
    return phases, without(phases)


def _cartan_factors(unitary: Tensor) -> _Cartan:
    """Factor a unitary matrix into a rotation, phases and a rotation."""
    # The left rotation cancels in this product, whose eigenvectors are the rows of the right one.
    square = unitary.T @ unitary

    def off_diagonal_norm(vectors: Tensor) -> float:
        vectors = vectors.to(square)
        return float((vectors.T @ square @ vectors).triu(1).norm())

    # After a turn by any phase, the real part has the same eigenvectors, and a real solver finds
    # them. That fails where two eigenvalues happen to tie, so we take the best of several turns.
    candidates = []
    for phase in range(1, 8):
        real_part = (square * complex(math.cos(phase), math.sin(phase))).real
        candidates.append(torch.linalg.eigh(real_part).eigenvectors)
    right = min(candidates, key=off_diagonal_norm).T
    right = scale_last_row(right, right.det().sign())

    phases, left_transposed = _split_phases(right.to(unitary) @ unitary.T)
    return _Cartan(left_transposed.T, phases, right)
