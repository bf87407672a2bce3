"""Small orthonormal bases, as the rows of a matrix.

Each function takes a tensor ``like``, whose type and device the result has.

Some banks have several equivalent factorisations, between which the last bits of these matrices
choose. The edges of mode ``interval`` depend on that choice, so keep the order of the arithmetic.
"""

import math
from collections.abc import Iterator
from typing import Literal

import torch
from torch import Tensor


def alternating_signs(count: int, like: Tensor) -> Tensor:
    """The sequence ``1, -1, 1, ...``, which turns a lowpass filter into a highpass."""
    return (1 - 2 * (torch.arange(count, device=like.device) % 2)).to(like.dtype)


def dct_matrix(
    size: int, like: Tensor, kind: Literal[2, 4] = 2, *, reduce_angles: bool = False
) -> Tensor:
    """The orthonormal cosine transform ``[frequencies, samples]``. Kind 2 has a constant row.

    A large angle costs its cosine a digit or two. With ``reduce_angles``, whole turns are taken out
    first, while that is exact.
    """
    index = torch.arange(size, dtype=like.dtype, device=like.device)
    if kind == 2:
        frequencies = index
        gains = ((1 + index.sign()) / size).sqrt()
    else:
        frequencies = index + 0.5
        gains = (torch.full_like(index, 2) / size).sqrt()

    if reduce_angles:
        angles = math.pi / size * (frequencies[:, None] * (index + 0.5) % (2 * size))
    else:
        angles = math.pi / size * frequencies[:, None] * (index + 0.5)
    return gains[:, None] * angles.cos()


def orthonormal_polynomials(count: int, points: int, like: Tensor) -> Tensor:
    """The polynomials of degree below ``count`` on equally spaced points, ``[count, points]``.

    Plain powers span the same space, but are too nearly dependent to compute with.
    """
    constant = torch.full((points,), points**-0.5, dtype=like.dtype, device=like.device)
    return torch.stack(list(weighted_polynomials(count, constant)))


def weighted_polynomials(count: int, weights: Tensor) -> Iterator[Tensor]:
    """Yield an orthonormal basis of ``weights`` times the polynomials, by increasing degree.

    ``weights`` must have norm 1, and at least ``count`` entries that are not zero. The leading
    coefficients are positive.
    """
    points = torch.linspace(-1, 1, len(weights), dtype=weights.dtype, device=weights.device)
    rows = weights[None]
    yield rows[0]

    for _ in range(count - 1):
        row = points * rows[-1]
        for _ in range(2):  # One pass of Gram-Schmidt leaves an error that grows with the degree.
            row = row - rows.T @ (rows @ row)
        rows = torch.cat([rows, (row / row.norm())[None]])
        yield rows[-1]
