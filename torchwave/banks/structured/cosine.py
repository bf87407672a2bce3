"""Cosine-modulated banks, such as the MDCT of audio codecs. See `modulated` for the terms.

With M bands and the prototype ``p``, tap n of band b is
``p[n] cos(pi / M (b + 1/2) (n - phase / 2))``.

The stages are Malvar's. Butterflies fold the signal about the borders of its blocks, with a
reversal of the blocks between any two of them, and one DCT ends it. Samples stay in their places
throughout, so mode ``interval`` gives a whole block at an edge its DCT too.
"""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.carried import NO_NUMBERS
from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.stages import Stages
from torchwave.banks.structured.base import Point
from torchwave.banks.structured.layers import Indices, select
from torchwave.banks.structured.modulated import Modulated, carrier
from torchwave.numerics.bases import alternating_signs
from torchwave.runtime.tracing import shape_of


@dataclasses.dataclass(frozen=True)
class Cosine(Modulated):
    """The cosine-modulated banks. With ``kind=1`` and ``length = 2 * bands``, they are MDCTs."""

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
        return prototype[..., None, :] * cosine_carriers(
            self.bands, self.length, self.phase, prototype
        )

    def demodulate(self, taps: Tensor) -> Tensor:
        return nearest_prototype(taps, self.phase)

    def start(self) -> Point:
        # Each lattice has right angles, and then the sine window's.
        sums = self._sine_window_angles() + (self.overlap - 1) * math.pi / 2
        return self._point_of_short_window(sums)

    def bank(self, point: Point) -> FilterBank:
        return CosineBank(self, point.angles)

    def stages(self, point: Point) -> Stages:
        *earlier_butterflies, last_butterflies = self._butterflies(point.angles).unbind(-3)
        like = last_butterflies

        order = self._reversed_order()
        signs = self._reversal_signs(like)
        reversal = signs[:, None] * select(torch.eye(self.bands).to(like), 0, order)
        dct = self._block_dct(like)

        # The blocks of the butterflies straddle those of the reversals and the DCT. So the borders
        # move on by about half a block after each layer, and by a whole one after two.
        layers = []
        shifts: list[int] = []
        for butterflies in earlier_butterflies:
            layers += [butterflies, reversal.expand_as(like)]
            shifts += [self.lattices, self.bands - self.lattices]

            # The DCT's columns follow the samples through each reversal.
            dct = select(dct, 1, order) * signs

        layers += [last_butterflies, dct.expand_as(like)]
        shifts.append(self.lattices)
        return Stages(torch.stack(layers, -3), tuple(shifts))

    def read(self, layers: Tensor) -> Point:
        return self._point_of_butterflies(layers[0::2])

    def _row_signs(self, like: Tensor) -> Tensor:
        # Every carrier changes its sign after 2 M taps, which are two rows.
        return alternating_signs(self.overlap, like).repeat_interleave(2)

    def _wavelet_sums(self, like: Tensor) -> Tensor:
        columns = torch.arange(self.lattices, dtype=like.dtype, device=like.device)
        return math.pi / 4 + math.pi * (self.phase - 2 * columns) / (4 * self.bands)

    # The DCT's blocks begin at tap `ceil(phase / 2)`. So with an odd phase, the carriers' centre
    # lies half a sample before a block. With an even phase, it is the block's first sample.

    def _reversed_order(self) -> Indices:
        """The samples of a block, mirrored about the carriers' centre. One on the centre stays."""
        return [(-(self.phase % 2) - sample) % self.bands for sample in range(self.bands)]

    def _reversal_signs(self, like: Tensor) -> Tensor:
        """The signs of a reversed block, which is negated in one sample of each exchanged pair."""
        first = 1 - self.phase % 2
        samples = torch.arange(self.bands, device=like.device)
        is_negated = (samples >= first) & (samples < first + self.lattices)
        return torch.where(is_negated, -1, 1).to(like.dtype)

    def _block_dct(self, like: Tensor) -> Tensor:
        """The carriers on one block, made orthonormal: a DCT of kind 4, or for even phases 3."""
        parity = self.phase % 2
        carriers = cosine_carriers(self.bands, self.bands, -parity, like)

        # A sample on the centre has the squared gain 1 / M, and every other has 2 / M.
        samples = torch.arange(self.bands, device=like.device)
        squared_gains = (1 + (samples + parity).sign()).to(like) / self.bands
        return carriers * squared_gains.sqrt()


class CosineBank(FilterBank):
    """A cosine-modulated bank that holds its angles, and makes its taps and stages on demand.

    With hundreds of bands, making them would take longer than the fast transform, which needs only
    the prototype and the phase.
    """

    # `FilterBank.__init__` would need the taps, so it does not run, and these take its place.
    _name = None
    _multiplicity = 1
    _lifting = None
    _snapshot = None
    _imprint = (
        NO_NUMBERS  # The taps and the stages are made anew each time, so neither can go stale.
    )

    def __init__(self, structure: Cosine, angles: Tensor) -> None:
        self.structure = structure

        # Uncopied, a parameter would move on with the optimiser and leave the prototype behind.
        self.angles = angles.clone()
        self.prototype = structure.prototype(angles)
        self.phase = structure.phase

        self._stride = structure.bands
        self._length = structure.length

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
        no_signs = self.angles[..., :0]
        return self.structure.stages(Point(self.angles, no_signs))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a plain `FilterBank` with these stages, which ``weights_only=True`` loads."""
        return FilterBank, (self.analysis,), {"_stages": self._stages, "_snapshot": None}


def cosine_carriers(bands: int, length: int, phase: int, like: Tensor) -> Tensor:
    """The carriers ``[bands, length]``, which are all 1 at the position ``phase / 2``."""
    band = torch.arange(bands, device=like.device)[:, None]
    tap = torch.arange(length, device=like.device)
    return carrier((2 * band + 1) * (2 * tap - phase), 8 * bands, like)


def nearest_prototype(taps: Tensor, phase: int) -> Tensor:
    """The prototype ``[..., length]`` whose bank is nearest to taps ``[..., bands, length]``."""
    bands, length = taps.shape[-2:]
    carriers = cosine_carriers(bands, length, phase, taps)

    # At some taps every carrier is zero, and the clamp makes the prototype zero there too.
    return (taps * carriers).sum(-2) / carriers.square().sum(-2).clamp(min=0.5)
