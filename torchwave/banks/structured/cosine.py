"""Cosine-modulated banks: ``h[b, n] = p[n] cos(pi / M (b + 1/2) (n - phase / 2))``.

The stages are Malvar's. Butterflies fold the signal about the borders of its blocks, with a
reversal of the blocks between any two of them, and one DCT ends it. Samples stay in their places
throughout, so mode ``interval`` gives a whole block at an edge its DCT too.
"""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point
from torchwave.banks.structured.layers import taken
from torchwave.banks.structured.modulated import Modulated, carrier
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.tracing import shape_of


@dataclasses.dataclass(frozen=True)
class Cosine(Modulated):
    """With ``kind=1`` and ``length = 2 * bands``, these are the MDCTs."""

    @property
    def period(self) -> int:
        return self.bands

    @property
    def overlap(self) -> int:
        return self.length // (2 * self.bands)

    @property
    def rule(self) -> str:
        return "band b is a symmetric window times cos(pi (b + 1/2) (2n + M + kind - length) / 2M)"

    def modulate(self, prototype: Tensor) -> Tensor:
        return prototype[..., None, :] * cosines(self.bands, self.length, self.phase, prototype)

    def demodulate(self, taps: Tensor) -> Tensor:
        return demodulated(taps, self.phase)

    def start(self) -> Point:
        return self._centred(self._sine_window() + (self.overlap - 1) * math.pi / 2)

    def bank(self, point: Point) -> FilterBank:
        return CosineBank(self, point.angles)

    def stages(self, point: Point) -> Stages:
        *early, final = self._butterflies(point.angles).unbind(-3)
        size, half = self.bands, self.lattices
        # Blocks begin at tap ceil(phase / 2), so that a centre on a tap is each block's first.
        odd = self.phase % 2
        order = [(-odd - m) % size for m in range(size)]
        lanes = torch.arange(size, device=final.device)
        signs = torch.where((lanes >= 1 - odd) & (lanes < 1 - odd + half), -1, 1).to(final.dtype)
        reversal = signs[:, None] * taken(torch.eye(size).to(final), 0, order)
        dct = (
            cosines(size, size, -odd, final) * ((1 + (lanes + odd).sign()).to(final) / size).sqrt()
        )
        layers = []
        for butterflies in early:
            layers += [butterflies, reversal.expand_as(final)]
            dct = taken(dct, 1, order) * signs
        layers += [final, dct.expand_as(final)]
        return Stages(torch.stack(layers, -3), (half, size - half) * len(early) + (half,))

    def read(self, layers: Tensor) -> Point:
        return self._of_butterflies(layers[0::2])

    def _block_signs(self, like: Tensor) -> Tensor:
        return alternating_signs(self.overlap, like).repeat_interleave(2)

    def _wavelet_sums(self, like: Tensor) -> Tensor:
        columns = torch.arange(self.lattices, dtype=like.dtype, device=like.device)
        return math.pi / 4 + math.pi * (self.phase - 2 * columns) / (4 * self.bands)


class CosineBank(FilterBank):
    """A bank that holds its angles, and makes its taps and stages whenever they are asked for.

    With hundreds of bands, making them would take longer than the fast transform, which needs
    neither.
    """

    _name, _multiplicity, _lifting, _snapshot = None, 1, None, None

    def __init__(self, structure: Cosine, angles: Tensor) -> None:
        # A parameter would move on with the optimiser, and leave the prototype behind.
        self.structure, self.angles = structure, angles.clone()
        self.prototype, self.phase = structure.prototype(angles), structure.phase
        self._stride, self._length = structure.bands, structure.length

    @property
    def bands(self) -> int:
        return self._stride

    @property
    def channels(self) -> int | None:
        return shape_of(self.angles)[0] if self.angles.ndim == 2 else None

    @property
    def _taps(self) -> tuple[Tensor, ...]:  # type: ignore[override]
        return (self.structure.modulate(self.prototype),)

    @property
    def _stages(self) -> Stages:  # type: ignore[override]
        return self.structure.stages(Point(self.angles, self.angles[..., :0]))

    def __reduce__(self) -> tuple[Any, ...]:
        return FilterBank, (self.analysis,), {"_stages": self._stages, "_snapshot": None}


def cosines(bands: int, length: int, phase: int, like: Tensor) -> Tensor:
    """The carriers ``[bands, length]``."""
    band, tap = (torch.arange(count, device=like.device) for count in (bands, length))
    return carrier((2 * band[:, None] + 1) * (2 * tap - phase), 8 * bands, like)


def demodulated(taps: Tensor, phase: int) -> Tensor:
    """The prototype that comes nearest to these taps. Where all carriers vanish, so does it."""
    carriers = cosines(taps.shape[-2], taps.shape[-1], phase, taps)
    return (taps * carriers).sum(-2) / carriers.square().sum(-2).clamp(min=0.5)
