"""Rotation matrices from angles, and back.

The plane rotation ``G_j`` turns axis j towards axis j + 1. A *frame* of size n is the product
``G_(n-2) ... G_1 G_0``. Its n - 1 angles are the spherical coordinates of its first column, which
can be any unit vector, and the other columns complete that smoothly to an orthonormal basis.

Any rotation is a product of ever smaller frames: the first sets column 0, the second sets column 1
and leaves column 0 alone, and so on. Leading dims are batch dims throughout.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.tracing import shape_of


def angle_count(size: int) -> int:
    """The number of angles in a rotation of this size."""
    return size * (size - 1) // 2


def frame(angles: Tensor) -> Tensor:
    """The frame ``[..., n, n]`` of ``[..., n - 1]`` angles.

    On and below the diagonal, entry ``(i, j)`` is ``cos a_i sin a_(i-1) ... sin a_j cos a_(j-1)``,
    where the cosine of an angle that does not exist is 1. Entry ``(i, i + 1)`` is ``-sin a_i``.
    """
    size = shape_of(angles)[-1] + 1
    eye = torch.eye(size, dtype=angles.dtype, device=angles.device)
    cos = angles.cos()
    subdiagonal = pad(angles.sin()[..., None] * eye[1:, 1:], (0, 1, 1, 0))
    superdiagonal = subdiagonal.mT

    # The running products of sines are the sum of all powers of the subdiagonal. Each round doubles
    # the number of powers in that sum, so that it takes log(n) operators, and not n.
    power = subdiagonal
    sine_products = eye + power
    for _ in range(1, (size - 1).bit_length()):
        power = power @ power
        sine_products = sine_products + sine_products @ power

    row_cosines = pad(cos, (0, 1), value=1.0)
    column_cosines = pad(cos, (1, 0), value=1.0)
    return row_cosines[..., None] * sine_products * column_cosines[..., None, :] - superdiagonal


def rotation(angles: Tensor, size: int) -> Tensor:
    """The rotation ``[..., size, size]`` of `angle_count` angles, the largest frame's first."""
    if size <= 2:
        return frame(angles)

    # Leading zeros bring the smaller frames to the full size, so that one call makes them all.
    parts = angles.split(list(range(size - 1, 0, -1)), -1)
    padded = torch.stack([pad(part, (zeros, 0)) for zeros, part in enumerate(parts)])

    product, *smaller_frames = frame(padded).unbind()
    for smaller in smaller_frames:
        product = product @ smaller
    return product


def direction_angles(vector: Tensor) -> Tensor:
    """Angles ``[..., n - 1]`` whose `frame` has this unit vector as its first column."""
    # Trailing zeros leave some angles free, and rounding errors must not choose those.
    vector = vector.masked_fill(vector.abs() < 1e-15, 0.0)

    # Angle j weighs entry j against the norm of all later ones. Only the last angle takes the sign
    # of what follows it, so that it alone goes round the whole circle.
    tail_norms = vector.flip(-1).square().cumsum(-1).flip(-1).sqrt()
    later = torch.cat([tail_norms[..., 1:-1], vector[..., -1:]], -1)
    return torch.atan2(later, vector[..., :-1])


def frame_angles(matrix: Tensor) -> Tensor:
    """The angles of a matrix that `frame` made. All of its columns come back from them."""
    angles = [matrix[..., 0, :0]]  # This gives the result its shape if there are no angles.

    # Undo one plane rotation after the other. Each changes only the next column that we need.
    column = matrix[..., 0]
    for j in range(matrix.shape[-1] - 1):
        angle = torch.atan2(-matrix[..., j, j + 1], column[..., j])[..., None]
        column = angle.sin() * column + angle.cos() * matrix[..., j + 1]
        angles.append(angle)
    return torch.cat(angles, -1)


def rotation_angles(matrix: Tensor) -> Tensor:
    """The angles from which `rotation` makes this orthogonal matrix of determinant 1."""
    angles = [matrix[..., 0, :0]]  # This gives the result its shape if there are no angles.

    # Undoing the frame of the first column leaves a rotation of the other axes.
    while matrix.shape[-1] > 1:
        own_angles = direction_angles(matrix[..., 0])
        matrix = (frame(own_angles).mT @ matrix)[..., 1:, 1:]
        angles.append(own_angles)
    return torch.cat(angles, -1)


def scale_last_row(matrix: Tensor, sign: Tensor) -> Tensor:
    """Multiply the last row by ``sign``, which has the matrix's batch dims.

    A sign of -1 turns a rotation into a reflection, which no angles can do.
    """
    last_row = matrix[..., -1:, :] * sign[..., None, None]
    return torch.cat([matrix[..., :-1, :], last_row], -2)
