"""The orthogonal matrices that structures are made of, and how they become `Stages`.

A structure is most simply written as ``A_J D_J ... A_1 D_1 A_0``. Each ``A_i`` is an orthogonal
matrix, and each ``D_i`` delays some of its rows by one block and leaves them in their places.
`Stages` can only delay the first rows, which it then puts last. So its layers are the same matrices
with their rows and columns in another order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.orthogonal import rotations
from torchwave.banks.stages import Stages
from torchwave.runtime.tracing import shape_of

# Some rows or columns of a matrix. They depend on sizes alone, and so are constants to a tracer.
Indices = list[int]


class _Order(NamedTuple):
    """The order in which a layer has the rows and the columns of its matrix."""

    rows: Indices
    columns: Indices


def rotation_of(angles: Tensor, size: int, *, fix_first_axis: bool) -> Tensor:
    """A rotation ``[..., size, size]``. One that fixes axis 0 has the angles of a smaller one."""
    if fix_first_axis:
        angles = pad(angles, (size - 1, 0))
    return rotations.rotation(angles, size)


def angles_and_sign(matrix: Tensor, *, fix_first_axis: bool = False) -> tuple[Tensor, Tensor]:
    """Write an orthogonal matrix as `rotation_of` some angles, with a sign on its last row.

    With ``fix_first_axis``, the matrix is given without its first row and column, and may be empty.
    """
    zero_angles = 0
    if fix_first_axis:
        zero_angles = len(matrix)
        matrix = torch.block_diag(matrix.new_ones(1, 1), matrix)

    sign = torch.ones_like(matrix[0, 0]).copysign(matrix.det())
    angles = rotations.rotation_angles(rotations.scale_last_row(matrix, sign))
    return angles[zero_angles:], sign


def block_diagonal(first: Tensor, second: Tensor) -> Tensor:
    """Put two square matrices of one size on the diagonal of one. Leading dims are batch dims."""
    size = shape_of(first)[-1]
    return torch.cat([pad(first, (0, size)), pad(second, (size, 0))], -2)


def stages_from_matrices(matrices: Sequence[Tensor], delayed: Sequence[Indices]) -> Stages:
    """The stages of ``A_J D_J ... A_1 D_1 A_0``, where ``delayed`` lists the rows of each ``D``."""
    orders = _layer_orders(shape_of(matrices[0])[-1], delayed)
    layers = [
        _reorder(matrix, order.rows, order.columns)
        for matrix, order in zip(matrices, orders, strict=True)
    ]
    shifts = tuple(len(rows) for rows in delayed)
    return Stages(torch.stack(layers, -3), shifts)


def matrices_from_layers(layers: Tensor, delayed: Sequence[Indices]) -> list[Tensor]:
    """The matrices from which `stages_from_matrices` makes these layers of one channel."""
    orders = _layer_orders(layers.shape[-1], delayed)
    return [
        _reorder(layer, inverse_order(order.rows), inverse_order(order.columns))
        for layer, order in zip(layers, orders, strict=True)
    ]


def inverse_order(order: Indices) -> Indices:
    """The permutation that undoes this one."""
    places = {index: place for place, index in enumerate(order)}
    return [places[index] for index in range(len(order))]


def select(x: Tensor, dim: int, indices: Indices) -> Tensor:
    """Take these entries of ``x`` along ``dim``."""
    return x.index_select(dim, torch.tensor(indices, dtype=torch.int64, device=x.device))


def _layer_orders(size: int, delayed: Sequence[Indices]) -> list[_Order]:
    """The order of every layer: delayed rows leave one layer first, and enter the next one last."""
    everything = list(range(size))

    orders = []
    columns = everything
    for delayed_rows in delayed:
        other_rows = sorted(set(everything) - set(delayed_rows))
        orders.append(_Order(rows=delayed_rows + other_rows, columns=columns))
        columns = other_rows + delayed_rows
    return [*orders, _Order(rows=everything, columns=columns)]


def _reorder(matrix: Tensor, rows: Indices, columns: Indices) -> Tensor:
    return select(select(matrix, -2, rows), -1, columns)
