"""Moving lattice angles to the nearest ones whose bank has a number of vanishing moments."""

import math

import torch
from torch import Tensor

from torchwave.banks.orthogonal.lattice import lattice_stages
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.internals import assert_on_device
from torchwave.runtime.tracing import is_tracing, unwrap

_STEPS = 24
_LONGEST_STEP = 0.5
_HELD = 1e-13


def project(angles: Tensor, moments: int) -> tuple[Tensor, Tensor | None]:
    """Angles ``[..., J + 1]`` that hold the moments, and for which banks that succeeded.

    The first moment is linear: the angles sum to pi / 4, which also gives the lowpass its sign.
    For the others Newton's method takes steps of least norm. Autograd follows those steps, so
    derivatives are those of the map as computed, wherever the angles start.
    """
    count = angles.shape[-1]
    if moments < 2:
        return _levelled(angles) if moments else angles, None
    polynomials = orthonormal_polynomials(moments, 2 * count, angles)[1:]
    eye = torch.eye(count, dtype=angles.dtype, device=angles.device)
    # The derivative of the taps in one angle is the bank with that angle turned by pi / 2.
    turns, spare = torch.cat([0 * eye[:1], math.pi / 2 * eye]), 2
    for step in range(_STEPS + 1):
        angles = _levelled(angles)
        found = (
            lattice_stages(tidied(angles)[..., None, :] + turns).taps()[..., 1, :] @ polynomials.T
        )
        residual, slopes = found[..., 0, :], found[..., 1:, :]
        held = residual.abs().amax(-1) < _HELD
        # After two steps at the solution, further ones change no first or second derivative.
        if step == _STEPS or (not is_tracing() and _all(held) and (spare := spare - 1) < 0):
            break
        slopes = slopes - slopes.mean(-2, keepdim=True)
        weights = torch.linalg.solve_ex(slopes.mT @ slopes, residual[..., None])[0]
        move = (slopes @ weights)[..., 0]
        length = move.square().sum(-1, keepdim=True).clamp(min=_LONGEST_STEP**2).sqrt()
        angles = angles - move * (_LONGEST_STEP / length)
    return angles, held


def tidied(angles: Tensor) -> Tensor:
    """Angles that sum to pi / 4, less their whole turns, so that large ones lose no digits."""
    angles = angles - math.tau * (angles / math.tau).round()
    excess = angles.sum(-1, keepdim=True) - math.pi / 4
    return angles - (excess - math.tau * (excess / math.tau).round()) / angles.shape[-1]


def require(held: Tensor, moments: int) -> None:
    """Raise unless every bank holds its moments."""
    message = (
        f"the angles are too far from any bank with {moments} vanishing moments; lower the "
        "learning rate, or start again with reset_parameters() or randomize()"
    )
    if is_tracing():
        assert_on_device(held.all(), message)
    elif not _all(held):
        raise RuntimeError(message)


def _levelled(angles: Tensor) -> Tensor:
    return angles - (angles.sum(-1, keepdim=True) - math.pi / 4) / angles.shape[-1]


def _all(held: Tensor) -> bool:
    return held.is_meta or bool(unwrap(held).all())
