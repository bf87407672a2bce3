"""Moving a lattice's angles to the nearest ones whose bank has a number of vanishing moments.

A bank has K *vanishing moments* if its highpass gives zero for every polynomial of degree below K.
The first is a linear condition: the angles sum to pi / 4, which also makes the lowpass sum
positive. The others are not, and take Newton's method. Angles have the shape ``[..., J + 1]``, and
their leading dims are separate banks.
"""

import math

import torch
from torch import Tensor

from torchwave.banks.orthogonal.lattice import lattice_stages
from torchwave.numerics.bases import orthonormal_polynomials
from torchwave.runtime.internals import assert_on_device
from torchwave.runtime.tracing import is_tracing, unwrap

_MOST_STEPS = 24
_LONGEST_STEP = 0.5  # In radians. Far from a solution, a full Newton step would overshoot.
_VANISHED = 1e-13  # A moment below this counts as zero.

# The values are right once the moments vanish, but the derivatives lag behind. After two more
# steps, further ones change no first or second derivative.
_STEPS_AT_SOLUTION = 2


def project(angles: Tensor, moments: int) -> tuple[Tensor, Tensor | None]:
    """Move angles as little as it takes to give their banks ``moments`` vanishing moments.

    Autograd follows the steps of Newton's method. So derivatives are those of the map as it is
    computed, wherever the angles start.

    Returns:
        The new angles, and a boolean for each bank that says whether it has the moments. That is
        ``None`` with fewer than two moments, which cannot fail.
    """
    if moments == 0:
        return angles, None
    if moments == 1:
        return with_first_moment(angles), None

    count = angles.shape[-1]
    polynomials = orthonormal_polynomials(moments, 2 * count, angles)[1:]

    # The derivative of the taps in one angle is the bank with pi / 2 added to that angle. So one
    # batch of lattices gives the taps, from the first row here, and all their derivatives.
    eye = torch.eye(count, dtype=angles.dtype, device=angles.device)
    offsets = torch.cat([torch.zeros_like(eye[:1]), math.pi / 2 * eye])

    steps_at_solution = 0
    for step in range(_MOST_STEPS + 1):
        angles = with_first_moment(angles)
        residual, slopes = _moments_and_slopes(angles, offsets, polynomials)
        held = residual.abs().amax(-1) < _VANISHED
        if step == _MOST_STEPS:
            break

        # A traced graph cannot stop when its values say so, and takes every step.
        if not is_tracing() and _all_true(held):
            if steps_at_solution == _STEPS_AT_SOLUTION:
                break
            steps_at_solution += 1

        angles = angles - _newton_step(residual, slopes)
    return angles, held


def with_first_moment(angles: Tensor) -> Tensor:
    """The nearest angles that sum to pi / 4."""
    return angles - (angles.sum(-1, keepdim=True) - math.pi / 4) / angles.shape[-1]


def reduce_whole_turns(angles: Tensor) -> Tensor:
    """Take the whole turns out of angles that sum to pi / 4, and keep that sum but for such turns.

    The sum of large angles has lost digits, which would spoil the first moment. Among the small
    angles that remain, it can be made exact again.
    """
    angles = _without_turns(angles)
    excess = angles.sum(-1, keepdim=True) - math.pi / 4
    return angles - _without_turns(excess) / angles.shape[-1]


def require(held: Tensor, moments: int) -> None:
    """Raise ``RuntimeError`` unless `project` has given every bank its moments."""
    message = (
        f"the angles are too far from any bank with {moments} vanishing moments; lower the "
        "learning rate, or start again with reset_parameters() or randomize()"
    )
    if is_tracing():
        assert_on_device(held.all(), message)
    elif not _all_true(held):
        raise RuntimeError(message)


def _moments_and_slopes(
    angles: Tensor, offsets: Tensor, polynomials: Tensor
) -> tuple[Tensor, Tensor]:
    """The highpass's moments ``[..., K - 1]``, and their derivatives ``[..., J + 1, K - 1]``."""
    highpasses = lattice_stages(reduce_whole_turns(angles)[..., None, :] + offsets).taps()[
        ..., 1, :
    ]
    products = highpasses @ polynomials.T
    return products[..., 0, :], products[..., 1:, :]


def _newton_step(residual: Tensor, slopes: Tensor) -> Tensor:
    """The shortest step that cancels ``residual`` to first order, cut to `_LONGEST_STEP`."""
    # The step is a combination of the slopes. Without their mean, it keeps the sum of the angles.
    slopes = slopes - slopes.mean(-2, keepdim=True)
    weights = torch.linalg.solve_ex(slopes.mT @ slopes, residual[..., None])[0]
    step: Tensor = (slopes @ weights)[..., 0]

    length = step.square().sum(-1, keepdim=True).clamp(min=_LONGEST_STEP**2).sqrt()
    return step * (_LONGEST_STEP / length)


def _without_turns(angles: Tensor) -> Tensor:
    """The equivalent angles from -pi to pi."""
    return angles - math.tau * (angles / math.tau).round()


def _all_true(flags: Tensor) -> bool:
    """Whether all flags are set, even under ``vmap``. A meta tensor has none that could fail."""
    return flags.is_meta or bool(unwrap(flags).all())
