"""An orthogonal bank as a product of small orthogonal layers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.checks import integer


class Stages(NamedTuple):
    """Layers that act in turn on blocks of M samples; before each, the blocks move by a shift.

    The taps do not determine these, and the edge filters of mode ``interval`` depend on them.
    """

    layers: Tensor  # [..., J + 1, M, M]
    shifts: tuple[int, ...]  # J numbers from 0 to M, whose sum is the McMillan degree.
    centring: int = 0  # Two bands: how many coefficients earlier "interval" stores the lowpass.

    @staticmethod
    def checked(layers: Tensor, shifts: Any, centring: Any) -> "Stages":
        """Stages from a file."""
        if layers.ndim not in (3, 4) or layers.shape[-1] != layers.shape[-2]:
            raise ValueError(f"layers must be square matrices, got shape {list(layers.shape)}")
        count, size = layers.shape[-3:-1]
        if not isinstance(shifts, list) or len(shifts) != count - 1:
            raise ValueError(f"shifts must be a list of {count - 1} integers")
        if (layers @ layers.mT - torch.eye(size, device=layers.device)).abs().max() > 1e-5:
            raise ValueError("the layers of the stages are not orthogonal")
        moves = tuple(integer("a shift", shift, 0, size) for shift in shifts)
        most = len(moves) // 2 if Stages(layers, moves).is_lattice else 0
        return Stages(layers, moves, integer("centring", centring, -most, most))

    @property
    def is_lattice(self) -> bool:
        """Whether there are two bands, and each stage delays one of them."""
        return self.layers.shape[-1] == 2 and all([shift == 1 for shift in self.shifts])

    def taps(self) -> Tensor:
        """The taps ``[..., M, (J + 1) M]``."""
        return multiply_out(self.layers.unbind(-3), self.shifts)


def multiply_out(layers: Sequence[Tensor], shifts: Sequence[int]) -> Tensor:
    """The taps of some stages. The first layer may be ``[bands, stride]``, for oversampling."""
    taps, stride = layers[0], layers[0].shape[-1]
    for layer, shift in zip(layers[1:], shifts, strict=True):
        staying, delayed = (
            pad(taps[..., shift:, :], (0, stride)),
            pad(taps[..., :shift, :], (stride, 0)),
        )
        taps = layer @ torch.cat([staying, delayed], -2)
    return taps
