"""Positive definite, block tridiagonal systems of equations, solved by cyclic reduction.

In such a system, each block of unknowns is coupled only to the one before it and the one after it.
So the odd blocks are not coupled to each other, and one *round* can eliminate them all at once.
That leaves a system of the same form in the even blocks. N unknowns thus take O(N) work in O(log N)
operators, on any device and with any derivative.

`reduce_matrix` does the work that depends on the matrix alone, and `solve` the rest. Blocks lie
along dim -3, and the dims before that are batch dims.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.tracing import shape_of


class Round(NamedTuple):
    """What it takes to eliminate the odd blocks, each ``[..., odd blocks, size, size]``."""

    inverse: Tensor  # The inverse of each odd block on the diagonal.

    # The multiples of an odd block's equations that are subtracted from those of the even block
    # before it, and of the even block after it.
    before: Tensor
    after: Tensor


def reduce_matrix(diagonal: Tensor, upper: Tensor) -> list[Round]:
    """Reduce a symmetric matrix, round by round, to a single block.

    Args:
        diagonal: The blocks on the diagonal, ``[..., blocks, size, size]``.
        upper: The blocks just above it, of the same shape. Block i joins the unknowns i to the next
            ones, so that the last is zero.

    Returns:
        The rounds for `solve`. Of the last, only the inverse is used: that of the remaining block.
    """
    eye = torch.eye(shape_of(diagonal)[-1], dtype=diagonal.dtype, device=diagonal.device)

    rounds = []
    while _block_count(diagonal) > 1:
        # A last even block gets an odd one that is coupled to nothing, and can be inverted.
        if _block_count(diagonal) % 2:
            diagonal = torch.cat([diagonal, eye.expand_as(diagonal[..., :1, :, :])], -3)
        even, odd = _even_and_odd(diagonal)
        even_to_odd, odd_to_even = _even_and_odd(upper)

        inverse = _invert(odd)
        before = even_to_odd @ inverse
        after = odd_to_even.mT @ inverse
        rounds.append(Round(inverse, before, after))

        # What remains is the Schur complement of the odd blocks.
        diagonal = even - before @ even_to_odd.mT - _shift_blocks(after @ odd_to_even, 1)
        upper = -before @ odd_to_even

    return [*rounds, Round(_invert(diagonal), before=upper, after=upper)]


def solve(rounds: Sequence[Round], right: Tensor) -> Tensor:
    """Solve for the right sides ``[..., blocks, size, columns]``. The result has their shape."""
    inverse, before, after = [matrix.to(right.dtype) for matrix in rounds[0]]
    if len(rounds) == 1:
        return inverse @ right

    # Solve the smaller system for the even blocks, and put those into the equations of the odd.
    even_right, odd_right = _even_and_odd(right)
    reduced_right = even_right - before @ odd_right - _shift_blocks(after @ odd_right, 1)
    even = solve(rounds[1:], reduced_right)
    odd = inverse @ odd_right - before.mT @ even - after.mT @ _shift_blocks(even, -1)

    interleaved = torch.stack([even, odd], -3).flatten(-4, -3)
    return interleaved.narrow(-3, 0, _block_count(right))


def _block_count(blocks: Tensor) -> int:
    return shape_of(blocks)[-3]


def _even_and_odd(blocks: Tensor) -> tuple[Tensor, ...]:
    """The even blocks and as many odd ones, of which the last may be an added block of zeros."""
    if _block_count(blocks) % 2:
        blocks = pad(blocks, (0, 0, 0, 0, 0, 1))
    return torch.unflatten(blocks, -3, (_block_count(blocks) // 2, 2)).unbind(-3)


def _shift_blocks(blocks: Tensor, places: int) -> Tensor:
    """Move the blocks so many places later. Zeros come in at one end, and the other is cut off."""
    return pad(blocks, (0, 0, 0, 0, places, -places))


def _invert(blocks: Tensor) -> Tensor:
    """Invert each block, without the check for singular ones that would wait for a GPU."""
    inverse: Tensor = torch.linalg.inv_ex(blocks)[0]
    return inverse
