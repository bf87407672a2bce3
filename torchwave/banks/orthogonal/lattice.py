"""The two-band lattice ``diag(1, -1) R(a_J) Z ... Z R(a_0)``, where ``Z`` delays the highpass.

See Burrus, Gopinath and Guo (1998), section 8.2.
"""

import math

import torch
from torch import Tensor

from torchwave.banks.stages import Stages


def lattice_stages(angles: Tensor, sign: Tensor | int = 1, centring: int = 0) -> Stages:
    """The stages of ``[..., J + 1]`` angles. A ``sign`` of -1 negates the highpass."""
    cos, sin = angles.cos(), angles.sin()
    swapped = torch.stack([torch.stack([-sin, cos], -1), torch.stack([cos, sin], -1)], -2)
    highpass = -swapped[..., -1, 0, :] * (sign[..., None] if isinstance(sign, Tensor) else sign)
    last = torch.stack([swapped[..., -1, 1, :], highpass], -2)
    layers = torch.cat([swapped[..., :-1, :, :], last[..., None, :, :]], -3)
    return Stages(layers, (1,) * (angles.shape[-1] - 1), centring)


def lattice_angles(stages: Stages) -> tuple[Tensor, Tensor]:
    """The angles and the sign from which `lattice_stages` makes these stages."""
    rows = torch.cat([stages.layers[..., :-1, 1, :], stages.layers[..., -1:, 0, :]], -2)
    sign = -torch.linalg.det(stages.layers[..., -1, :, :]).sign()
    return torch.atan2(rows[..., 1], rows[..., 0]), sign


def reduced(angles: Tensor) -> Tensor:
    """Angles for the same taps, all but the last of them in ``(-pi / 2, pi / 2]``."""
    turns = math.pi * (angles[..., :-1] / math.pi - 0.5 - 1e-9).ceil()
    return angles + torch.cat([-turns, turns.sum(-1, keepdim=True)], -1)
