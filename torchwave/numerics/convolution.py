"""Convolving short sequences, such as two filters, in a few operators that every tracer knows.

Signals go through the engine instead.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.tracing import shape_of


def sliding_windows(x: Tensor, size: int, stride: int = 1) -> Tensor:
    """The stretches ``[..., count, size]`` of the last dim that begin every ``stride`` entries.

    This is ``x.unfold(-1, size, stride)``, whose gradient ``vmap`` cannot batch.
    """
    starts = torch.arange(0, shape_of(x)[-1] - size + 1, stride, device=x.device)
    places = starts[:, None] + torch.arange(size, device=x.device)
    return x.index_select(-1, places.flatten()).reshape(*x.shape[:-1], *places.shape)


def convolve(x: Tensor, y: Tensor) -> Tensor:
    """The full convolution along the last dim. The other dims broadcast.

    It takes least memory if ``y`` is the shorter one.
    """
    count = shape_of(y)[-1]
    size = shape_of(x)[-1] + count - 1

    # Row k is x times y[k], with one zero too many. Cutting the rows anew, each a place shorter,
    # moves row k on by k places.
    rows = y[..., None] * pad(x, (0, count))[..., None, :]
    shifted: Tensor = rows.flatten(-2)[..., : count * size].unflatten(-1, (count, size))
    return shifted.sum(-2)
