"""The constant matrices of a structure, and how they become the layers of `Stages`."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal import rotations
from torchwave.banks.stages import Stages
from torchwave.runtime.tracing import shape_of

Lanes = list[int]  # Some of the M numbers that pass from one matrix to the next.


def angle_count(size: int) -> int:
    """The number of angles in a rotation."""
    return size * (size - 1) // 2


def turn(angles: Tensor, size: int, fixed: bool = False) -> Tensor:
    """A rotation. A ``fixed`` one leaves axis 0 alone, and has the angles of a smaller one."""
    return rotations.rotation(pad(angles, (size - 1, 0)) if fixed else angles, size)


def turn_angles(matrix: Tensor, fixed: bool = False) -> tuple[Tensor, Tensor]:
    """The angles of `turn` and the sign of the last row; if ``fixed``, from the block it turns."""
    matrix = torch.block_diag(matrix.new_ones(1, 1), matrix) if fixed else matrix
    sign = torch.ones_like(matrix[0, 0]).copysign(matrix.det())
    angles = rotations.rotation_angles(rotations.with_last_row(matrix, sign))
    return angles[(len(matrix) - 1) * fixed :], sign


def diagonal(first: Tensor, second: Tensor) -> Tensor:
    """Two square matrices of one size, as the diagonal blocks of one."""
    size = shape_of(first)[-1]
    return torch.cat([pad(first, (0, size)), pad(second, (size, 0))], -2)


def staged(matrices: Sequence[Tensor], delayed: Sequence[Lanes]) -> Stages:
    """The stages of ``A_J D_J ... A_1 D_1 A_0``, where each ``D_i`` delays some lanes."""
    orders = _orders(shape_of(matrices[0])[-1], delayed)
    layers = [_picked(matrix, *order) for matrix, order in zip(matrices, orders, strict=True)]
    return Stages(torch.stack(layers, -3), tuple(len(lanes) for lanes in delayed))


def unstaged(layers: Tensor, delayed: Sequence[Lanes]) -> list[Tensor]:
    """The matrices from which `staged` makes these layers."""
    return [
        _picked(layer, inverse(rows), inverse(columns))
        for layer, (rows, columns) in zip(layers, _orders(layers.shape[-1], delayed), strict=True)
    ]


def inverse(order: Lanes) -> Lanes:
    """The permutation that undoes this one."""
    places = {lane: i for i, lane in enumerate(order)}
    return [places[lane] for lane in range(len(order))]


def taken(x: Tensor, dim: int, lanes: Lanes) -> Tensor:
    """These entries of ``x`` along ``dim``."""
    return x.index_select(dim, torch.tensor(lanes, dtype=torch.int64, device=x.device))


def _orders(size: int, delayed: Sequence[Lanes]) -> list[tuple[Lanes, Lanes]]:
    """A layer's delayed outputs come first, and arrive at the next layer last."""
    everything = list(range(size))
    pairs = [(lanes, sorted(set(everything) - set(lanes))) for lanes in delayed]
    rows = [lanes + rest for lanes, rest in pairs] + [everything]
    columns = [everything] + [rest + lanes for lanes, rest in pairs]
    return list(zip(rows, columns, strict=True))


def _picked(matrix: Tensor, rows: Lanes, columns: Lanes) -> Tensor:
    return taken(taken(matrix, -2, rows), -1, columns)
