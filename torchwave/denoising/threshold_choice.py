"""Choosing a threshold for a band ``[..., coefficients]`` whose noise has deviation 1."""

import functools
import math

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze_detached
from torchwave.functional.discrete.dwt import dwt
from torchwave.runtime.tracing import untraced

_WINDOW = 7  # Coefficients along each dim.


def universal(count: int) -> float:
    """What the largest of so many normal variables hardly exceeds."""
    return math.sqrt(2 * math.log(count))


def sure(band: Tensor) -> Tensor:
    """The soft threshold ``[..., 1]`` of least estimated risk (Donoho and Johnstone 1995).

    A band that is too sparse for that estimate gets its universal threshold.
    """
    count = band.shape[-1]
    sizes = torch.nn.functional.pad(band.abs().sort().values, (1, 0))
    squares, below = sizes.detach().square(), torch.arange(count + 1, device=band.device)
    sums = squares.cumsum(-1)
    risks = sums + (count - below) * squares - 2 * below
    best = risks.masked_fill(sizes > universal(count), math.inf).argmin(-1, keepdim=True)
    sparse = sums[..., -1:] <= count + math.log2(count) ** 1.5 * math.sqrt(count)
    return sizes.gather(-1, best).masked_fill(sparse, universal(count))


def bayes(band: Tensor) -> Tensor:
    """One over the deviation of the signal in the band (Chang, Yu and Vetterli 2000).

    A band with no more energy than its noise is cleared.
    """
    excess: Tensor = (
        torch.linalg.vector_norm(band, dim=-1, keepdim=True).square() / band.shape[-1] - 1
    )
    empty = excess <= 0
    return excess.masked_fill(empty, 1).rsqrt().masked_fill(empty, torch.finfo(band.dtype).max)


def local(dims: int) -> float:
    """The threshold for the root of an `energy`: 1, and a margin for that estimate's spread."""
    return math.sqrt(1 + 2.8 * _WINDOW ** (-dims / 2))


def energy(band: Tensor, dims: tuple[int, ...], dilations: int) -> Tensor:
    """The mean square around each coefficient (Mihcak, Kozintsev, Ramchandran and Moulin 1999).

    The window wraps around. It is wider in an undecimated band, whose neighbours are more alike.
    """
    window = _mean(_WINDOW + 2 * (2 ** min(dilations, 5) - 1))
    return dwt(band * band, window, level=1, dim=dims, mode="periodization").approx


@functools.cache
def _mean(length: int) -> bytes:
    with untraced():
        return freeze_detached(FilterBank([[1 / length] * length], stride=1))
