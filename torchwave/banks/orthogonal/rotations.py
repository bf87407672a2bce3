"""Rotation matrices from angles, and back."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.tracing import shape_of


def frame(angles: Tensor) -> Tensor:
    """``G_(n-2) ... G_1 G_0`` from ``[..., n - 1]`` angles; ``G_j`` turns axis j towards j + 1.

    Its first column is any unit vector, and the others complete it smoothly.
    """
    size = shape_of(angles)[-1] + 1
    eye = torch.eye(size, dtype=angles.dtype, device=angles.device)
    cos, power = angles.cos(), pad(angles.sin()[..., None] * eye[1:, 1:], (0, 1, 1, 0))
    above = power.mT
    # Below the diagonal stand the running products of sines: the powers of the subdiagonal.
    products = eye + power
    for _ in range(1, (size - 1).bit_length()):
        power = power @ power
        products = products + products @ power
    rows, columns = pad(cos, (0, 1), value=1.0), pad(cos, (1, 0), value=1.0)
    return rows[..., None] * products * columns[..., None, :] - above


def rotation(angles: Tensor, size: int) -> Tensor:
    """Any rotation, from ``size (size - 1) / 2`` angles: ever smaller frames, multiplied."""
    if size <= 2:
        return frame(angles)
    parts = angles.split(list(range(size - 1, 0, -1)), -1)
    first, *rest = frame(torch.stack([pad(part, (i, 0)) for i, part in enumerate(parts)])).unbind()
    for factor in rest:
        first = first @ factor
    return first


def direction_angles(vector: Tensor) -> Tensor:
    """Angles whose `frame` has this unit vector as its first column."""
    # Otherwise rounding would choose the angles that a tail of zeros leaves free.
    vector = vector.masked_fill(vector.abs() < 1e-15, 0.0)
    tails = vector.flip(-1).square().cumsum(-1).flip(-1).sqrt()
    return torch.atan2(torch.cat([tails[..., 1:-1], vector[..., -1:]], -1), vector[..., :-1])


def frame_angles(matrix: Tensor) -> Tensor:
    """The angles of a matrix that `frame` made."""
    found, column = [matrix[..., 0, :0]], matrix[..., 0]
    for j in range(matrix.shape[-1] - 1):
        angle = torch.atan2(-matrix[..., j, j + 1], column[..., j])[..., None]
        column = angle.sin() * column + angle.cos() * matrix[..., j + 1]
        found.append(angle)
    return torch.cat(found, -1)


def rotation_angles(matrix: Tensor) -> Tensor:
    """The angles from which `rotation` makes this matrix of determinant 1."""
    found = [matrix[..., 0, :0]]
    while matrix.shape[-1] > 1:
        found.append(direction_angles(matrix[..., 0]))
        matrix = (frame(found[-1]).mT @ matrix)[..., 1:, 1:]
    return torch.cat(found, -1)


def with_last_row(matrix: Tensor, sign: Tensor) -> Tensor:
    """``matrix`` with its last row multiplied by ``sign``, which has its batch dims."""
    return torch.cat([matrix[..., :-1, :], matrix[..., -1:, :] * sign[..., None, None]], -2)
