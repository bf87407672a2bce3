"""A finite signal as one period of a periodic one, which is what an FFT transforms.

A periodic or mirrored extension has a period of its own. Any other is cut off beyond the reach of
the wavelet, which depends on the scale.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.catalog.families import Family
from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis
from torchwave.functional.arguments import modes_for
from torchwave.functional.scales import known_values

MIRRORED = ("symmetric", "reflect", "antisymmetric")
EXACT = ("periodic", *MIRRORED)
# A wavelet that the Nyquist frequency cuts off rings for longer than its scale suggests.
LEAST_REACH = 128
MAX_REACH = 2**26


class Run(NamedTuple):
    """The scales ``start:stop`` share a period, in which ``margin`` samples precede the signal."""

    start: int
    stop: int
    period: int
    margin: int


def continuous_mode(mode: str) -> str:
    """A valid mode. Where nothing is decimated, ``periodization`` is ``periodic``."""
    (mode,) = modes_for(mode, 1)
    if mode == "interval":
        raise ValueError("mode 'interval' is for filter banks; 'symmetric' also does not wrap")
    return "periodic" if mode == "periodization" else mode


def exact_period(size: int, mode: str) -> int:
    """The period of the extended signal. Only a mode that has one can be inverted."""
    if mode not in EXACT:
        raise ValueError(
            f"mode {mode!r} has no exact inverse; the modes {list(EXACT)} have. Away from the "
            "ends, inverting in mode 'symmetric' with cutoff=0.01 comes close"
        )
    if mode == "periodic":
        return size
    return max(2 * size - 2, 1) if mode == "reflect" else 2 * size


def runs(family: Family, scales: tuple[float, ...] | Tensor, size: int, mode: str) -> list[Run]:
    """The scales in groups of neighbours. No scale's period depends on the other scales."""
    if mode in EXACT:
        return [Run(0, len(scales), exact_period(size, mode), 0)]
    found: list[Run] = []
    for i, scale in enumerate(_numbers(scales, mode)):
        if family.reach * scale > MAX_REACH:
            raise ValueError(
                f"in mode {mode!r} the scales of this wavelet can be at most "
                f"{MAX_REACH / family.reach:.3g}, got {scale}; the modes {list(EXACT)} take any"
            )
        reach = max(math.ceil(family.reach * scale), LEAST_REACH)
        period = _fast_length(size + (reach if mode == "zero" else 2 * reach))
        start = found.pop().start if found and found[-1].period == period else i
        found.append(Run(start, i + 1, period, 0 if mode == "zero" else (period - size) // 2))
    return found


def one_period(x: Tensor, period: int, margin: int, mode: str) -> Tensor:
    """The extension of ``x`` along its last dim, from ``margin`` samples before its start."""
    if mode == "periodic":
        return x
    return extend(x, Axis(-1, int(x.shape[-1]), period, 1, 1, 1, margin, mode))


def shares(w: Tensor, period: int, mode: str) -> Tensor:
    """One period of coefficients, but for their mirror image, which `mirrored_back` stands for."""
    if mode == "periodic":
        return w
    size = int(w.shape[-1])
    if mode == "reflect":  # The samples at the ends are their own images.
        w = torch.cat([w[..., :1] / 2, w[..., 1:-1], w[..., max(size - 1, 1) :] / 2], -1)
    return pad(w, (0, period - size))


def mirrored_back(y: Tensor, size: int, mode: str) -> Tensor:
    """The ``size`` samples that start a period, each with its mirror image added."""
    if mode == "periodic":
        return y
    image = y.flip(-1).roll(1, -1) if mode == "reflect" else y.flip(-1)
    return (y - image if mode == "antisymmetric" else y + image)[..., :size]


def _numbers(scales: tuple[float, ...] | Tensor, mode: str) -> list[float]:
    if not isinstance(scales, Tensor):
        return list(scales)
    if (numbers := known_values(scales)) is None or numbers.ndim > 1:
        raise ValueError(
            f"mode {mode!r} pads by the values of the scales, which a traced or batched tensor "
            f"hides; give them as a list, or take one of the modes {list(EXACT)}"
        )
    return [float(number) for number in numbers]


def _fast_length(least: int) -> int:
    """The next number that is 4, 5 or 6 times a power of two. Few lengths make long runs."""
    unit = 1
    while 8 * unit < least:
        unit *= 2
    return next(m * unit for m in (4, 5, 6, 8) if m * unit >= least)
