"""An orthogonal bank as a product of small orthogonal layers.

An orthogonal matrix that acts on blocks of M samples is a bank of M filters with M taps each.
Delaying some of its outputs by one block and mixing them with another orthogonal matrix makes the
filters M taps longer, and the bank is still orthogonal. Every orthogonal bank can be built so.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import shape_of, to_numpy


class Stages(NamedTuple):
    """Layers that act in turn on blocks of M samples; before each, the blocks move by a shift.

    The taps do not determine these, and the edge filters of mode ``interval`` depend on them.
    """

    layers: Tensor  # [..., J + 1, M, M]
    shifts: tuple[int, ...]  # J numbers from 0 to M, whose sum is the McMillan degree.
    centring: int = 0  # Two bands: how many coefficients earlier "interval" stores the lowpass.

    @staticmethod
    def from_arguments(layers: Tensor, shifts: Any, centring: Any) -> "Stages":
        """Make stages from a user's arguments, checking all but the values of the layers."""
        shape = shape_of(layers)
        if len(shape) not in (3, 4) or shape[-1] != shape[-2] or 0 in shape:
            raise ValueError(f"layers must be square matrices, got shape {list(shape)}")
        count, size = shape[-3:-1]

        if not isinstance(shifts, (list, tuple)) or len(shifts) != count - 1:
            raise ValueError(f"shifts must be a list of {count - 1} integers")
        shifts = tuple(as_integer("a shift", shift, 0, size) for shift in shifts)

        most = len(shifts) // 2 if Stages(layers, shifts).is_lattice else 0
        return Stages(layers, shifts, as_integer("centring", centring, -most, most))

    @property
    def is_lattice(self) -> bool:
        """Whether there are two bands, and each stage delays one of them."""
        return self.layers.shape[-1] == 2 and all(shift == 1 for shift in self.shifts)

    def orthogonality_defect(self) -> float:
        """How far the layers are from orthogonal; NaN if that is beyond the range of float64."""
        layers = to_numpy(self.layers)
        with np.errstate(all="ignore"):
            return float(np.abs(layers @ layers.mT - np.eye(layers.shape[-1])).max())

    def check_orthogonal(self) -> None:
        """Refuse layers that are not orthogonal, since no inverse would undo their bank."""
        defect = self.orthogonality_defect()
        if defect > 1e-5:
            raise ValueError(
                f"the layers of the stages are not orthogonal: their defect is {defect:.0e}. Make "
                "them in float64, in a way that keeps them so, such as torch.matrix_exp(a - a.mT)"
            )

    def taps(self) -> Tensor:
        """The taps ``[..., M, (J + 1) M]``."""
        return multiply_out(self.layers.unbind(-3), self.shifts)


def multiply_out(layers: Sequence[Tensor], shifts: Sequence[int]) -> Tensor:
    """The taps of some stages. The first layer may be ``[bands, stride]``, for oversampling."""
    taps = layers[0]
    stride = taps.shape[-1]
    for layer, shift in zip(layers[1:], shifts, strict=True):
        staying = pad(taps[..., shift:, :], (0, stride))
        delayed = pad(taps[..., :shift, :], (stride, 0))
        taps = layer @ torch.cat([staying, delayed], -2)
    return taps
