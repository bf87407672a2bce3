"""The lattice: every orthogonal bank of two bands, as a chain of plane rotations.

From J + 1 angles it makes filters of 2 (J + 1) taps, whose polyphase matrix is
``diag(1, -1) R(a_J) Z ... Z R(a_0)``. Here ``R(a)`` is ``[[cos a, sin a], [-sin a, cos a]]``, and
``Z`` delays the second row by one block. See Burrus, Gopinath and Guo (1998), section 8.2.
"""

import math

import torch
from torch import Tensor

from torchwave.banks.stages import Stages


def lattice_stages(angles: Tensor, sign: Tensor | int = 1, centring: int = 0) -> Stages:
    """The stages of ``[..., J + 1]`` angles. A ``sign`` of -1 negates the highpass."""
    if isinstance(sign, Tensor):
        sign = sign[..., None]

    # `Stages` delays the first row of a layer, and the lattice the second. So the rows are swapped.
    cos, sin = angles.cos(), angles.sin()
    swapped = torch.stack([torch.stack([-sin, cos], -1), torch.stack([cos, sin], -1)], -2)

    # No delay follows the last layer, whose rows are the two bands in their proper order.
    highpass = -swapped[..., -1, 0, :] * sign
    lowpass = swapped[..., -1, 1, :]
    last_layer = torch.stack([lowpass, highpass], -2)

    layers = torch.cat([swapped[..., :-1, :, :], last_layer[..., None, :, :]], -3)
    return Stages(layers, shifts=(1,) * (angles.shape[-1] - 1), centring=centring)


def lattice_angles(stages: Stages) -> tuple[Tensor, Tensor]:
    """The angles and the sign from which `lattice_stages` makes these stages."""
    layers = stages.layers

    # The row `(cos a, sin a)` is the first in the last layer, and the second in all others.
    rows = torch.cat([layers[..., :-1, 1, :], layers[..., -1:, 0, :]], -2)
    angles = torch.atan2(rows[..., 1], rows[..., 0])

    sign = -torch.linalg.det(layers[..., -1, :, :]).sign()
    return angles, sign


def canonical_angles(angles: Tensor) -> Tensor:
    """Angles for the same taps, all but the last of them in ``(-pi / 2, pi / 2]``.

    Adding pi to an angle negates the taps, so the last angle makes up for what the others lose.
    """
    # The margin sends a right angle to +pi / 2, whichever way it was rounded.
    excess = math.pi * (angles[..., :-1] / math.pi - 0.5 - 1e-9).ceil()
    return angles + torch.cat([-excess, excess.sum(-1, keepdim=True)], -1)
