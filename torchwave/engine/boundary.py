"""What lies beyond the ends of a signal: a short weighted sum of its own samples."""

import torch
from torch import Tensor

from torchwave.engine.form import Axis


def extension(axis: Axis, positions: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Terms ``(index, weight)`` such that ``x[positions] = sum(weight * x[index])``.

    The weights are integers. A term of weight zero is to be left out, lest it spread a NaN.
    """
    size, mode, t = axis.size, axis.mode, positions
    one, nearest = torch.ones_like(t), t.clamp(0, size - 1)
    if mode == "zero":
        return [(nearest, (t == nearest).long())]
    if mode == "periodic":
        return [(t % size, one)]
    if mode in ("periodization", "wrap"):
        # "wrap" inverts periodization: it drops the repeated samples that fill the last block.
        t = t % (axis.coefficients * axis.stride)
        return [(t.clamp(max=size - 1), (t < size).long() if mode == "wrap" else one)]
    if mode in ("symmetric", "antisymmetric"):
        t = t % (2 * size)
        sign = torch.where(t < size, one, -one) if mode == "antisymmetric" else one
        return [(torch.minimum(t, 2 * size - 1 - t), sign)]
    if mode == "constant" or size == 1:
        return [(nearest, one)]
    if mode == "smooth":
        distance = (t - nearest).abs()
        return [(nearest, 1 + distance), (nearest - (t - nearest).sign(), -distance)]
    period = 2 * size - 2
    turns, t = torch.div(t, period, rounding_mode="floor"), t % period
    mirrored, back = torch.minimum(t, period - t), (t >= size).long()
    if mode == "reflect":
        return [(mirrored, one)]
    assert mode == "antireflect", mode
    return [(mirrored, 1 - 2 * back), (0 * one, -2 * turns), ((size - 1) * one, 2 * (turns + back))]


def extend(x: Tensor, axis: Axis, dim: int = -1) -> Tensor:
    """The ``axis.span`` samples that the filters pass over, along the negative ``dim``."""
    before, after = axis.offset, axis.span - axis.offset - axis.size
    if axis.mode == "zero" or (before == 0 and after <= 0):
        return torch.nn.functional.pad(x, [0, 0] * (-dim - 1) + [before, after])
    terms = [
        _weigh(x.index_select(dim, index), weight.reshape([-1] + [1] * (-dim - 1)))
        for index, weight in _margins(axis, x)
    ]
    margins = sum(terms[1:], terms[0])
    head, tail = margins.split([before, max(after, 0)], dim)
    return torch.cat([head, x, tail], dim).narrow(dim, 0, axis.span)


def padded(x: Tensor, dim: int, before: int, after: int, mode: str) -> Tensor:
    """``x`` with margins of these widths along the negative ``dim``."""
    size = x.shape[dim]
    return extend(x, Axis(dim, size, before + size + after, 1, 1, 1, before, mode), dim)


def fold(x: Tensor, axis: Axis) -> Tensor:
    """The adjoint of `extend`: each margin is added to the samples that it came from."""
    before, after = axis.offset, axis.span - axis.offset - axis.size
    if after < 0:
        x = torch.nn.functional.pad(x, (0, -after))
    head, inside, tail = torch.split(x, [before, axis.size, max(after, 0)], -1)
    if axis.mode == "zero" or (before == 0 and after <= 0):
        return inside
    margins = torch.cat([head, tail], -1)
    for index, weight in _margins(axis, x):
        inside = inside.scatter_add(-1, index.expand(margins.shape), _weigh(margins, weight))
    return inside


def _margins(axis: Axis, x: Tensor) -> list[tuple[Tensor, Tensor]]:
    t = torch.arange(-axis.offset, max(axis.span - axis.offset - axis.size, 0), device=x.device)
    return extension(axis, torch.where(t < 0, t, t + axis.size))


def _weigh(samples: Tensor, weight: Tensor) -> Tensor:
    return samples.masked_fill(weight == 0, 0) * weight.to(samples.dtype)
