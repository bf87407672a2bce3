"""Positive definite, block tridiagonal systems, solved by cyclic reduction.

Each round eliminates every second block at once, so that N unknowns take O(N) work in O(log N)
operators, on any device and with any derivative. Blocks lie along dim -3.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.tracing import shape_of


class Round(NamedTuple):
    """The inverses of the odd blocks, and what their rows add to the even ones on either side."""

    inverse: Tensor
    before: Tensor
    after: Tensor


def reduction(diagonal: Tensor, upper: Tensor) -> list[Round]:
    """The rounds for a symmetric matrix. ``upper[i]`` joins block i to the next; the last is 0."""
    rounds, size = [], shape_of(diagonal)[-1]
    eye = torch.eye(size, dtype=diagonal.dtype, device=diagonal.device)
    while (count := shape_of(diagonal)[-3]) > 1:
        if count % 2:
            diagonal = torch.cat([diagonal, eye.expand_as(diagonal[..., :1, :, :])], -3)
        (even, odd), (to_odd, to_even) = _halves(diagonal), _halves(upper)
        inverse = torch.linalg.inv_ex(odd)[0]
        before, after = to_odd @ inverse, to_even.mT @ inverse
        rounds.append(Round(inverse, before, after))
        diagonal = even - before @ to_odd.mT - _moved(after @ to_even, 1)
        upper = -before @ to_even
    return [*rounds, Round(torch.linalg.inv_ex(diagonal)[0], upper, upper)]


def solve(rounds: Sequence[Round], right: Tensor) -> Tensor:
    """The solutions for the columns of ``right``, ``[..., blocks, size, columns]``."""
    inverse, before, after = [matrix.to(right.dtype) for matrix in rounds[0]]
    if len(rounds) == 1:
        return inverse @ right
    even, odd = _halves(right)
    even = solve(rounds[1:], even - before @ odd - _moved(after @ odd, 1))
    odd = inverse @ odd - before.mT @ even - after.mT @ _moved(even, -1)
    return torch.stack([even, odd], -3).flatten(-4, -3).narrow(-3, 0, shape_of(right)[-3])


def _halves(blocks: Tensor) -> tuple[Tensor, ...]:
    """The even blocks and as many odd ones."""
    if shape_of(blocks)[-3] % 2:
        blocks = pad(blocks, (0, 0, 0, 0, 0, 1))
    return torch.unflatten(blocks, -3, (shape_of(blocks)[-3] // 2, 2)).unbind(-3)


def _moved(blocks: Tensor, places: int) -> Tensor:
    return pad(blocks, (0, 0, 0, 0, places, -places))
