"""Training a module's parameters by Adam, and keeping the checkpoint that validates best."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.runtime.distributed import Ranks

_BETAS = (0.9, 0.99)
WARM_UP_STEPS = 10
_CHECKPOINTS = 8  # In a run that is long enough.
_FEWEST_STEPS_BETWEEN_CHECKPOINTS = 25


class Group(NamedTuple):
    """Parameters that share a learning rate, and the highest value of that rate."""

    parameters: Sequence[Tensor]
    lr: float


def descend(
    groups: Sequence[Group],
    batch_loss: Callable[[], Tensor],
    validation_loss: Callable[[], float],
    *,
    steps: int,
    ranks: Ranks,
    after_step: Callable[[], object] = lambda: None,
) -> float:
    """Train the parameters in place, and leave them at their best checkpoint.

    The start is a checkpoint too, so they never end worse than they began. A batch whose gradient
    is not finite is passed over.

    Args:
        groups: What to train. Every rank must begin with the same values, and ends with the same.
        batch_loss: Draws a new batch on this rank, and returns its loss. It should be of order 1.
        validation_loss: Judges the present parameters, with the same result on every rank. It is
            called without gradients.
        steps: The steps of Adam.
        ranks: The processes whose gradients are averaged.
        after_step: Called after each step, as for a progress bar.

    Returns:
        The validation loss of the checkpoint that was kept.
    """
    parameters = [parameter for group in groups for parameter in group.parameters]
    adam = torch.optim.Adam([{"params": group.parameters} for group in groups], betas=_BETAS)
    best = _BestCheckpoint(parameters, validation_loss)

    for step in range(steps):
        for settings, group in zip(adam.param_groups, groups, strict=True):
            settings["lr"] = group.lr * rate_share(step, steps)
        if _set_mean_gradient(batch_loss(), parameters, ranks):
            adam.step()
        after_step()

        if is_checkpoint(step, steps):
            best.consider()

    adam.zero_grad()
    best.restore()
    return best.loss


def rate_share(step: int, steps: int, warm_up_steps: int = WARM_UP_STEPS) -> float:
    """The share of the highest learning rate at a step: a short rise, and half a cosine to zero."""
    warm_up = min((step + 1) / warm_up_steps, 1.0)
    return warm_up * (1 + math.cos(math.pi * step / steps)) / 2


def is_checkpoint(step: int, steps: int) -> bool:
    """Whether to judge the parameters after a step. That is always so after the last."""
    steps_between = max(steps // _CHECKPOINTS, _FEWEST_STEPS_BETWEEN_CHECKPOINTS)
    return (steps - 1 - step) % steps_between == 0


class _BestCheckpoint:
    """The best values that some parameters have had, beginning with their present ones."""

    def __init__(self, parameters: list[Tensor], validation_loss: Callable[[], float]) -> None:
        self.loss = math.inf
        self._parameters = parameters
        self._validation_loss = validation_loss
        self._values = [parameter.detach().clone() for parameter in parameters]
        self.consider()

    @torch.no_grad()
    def consider(self) -> None:
        """Keep the present values if they are better. A loss of NaN never is."""
        loss = self._validation_loss()
        if loss < self.loss:
            self.loss = loss
            self._values = [parameter.detach().clone() for parameter in self._parameters]

    @torch.no_grad()
    def restore(self) -> None:
        """Put the best values back into the parameters."""
        for parameter, value in zip(self._parameters, self._values, strict=True):
            parameter.copy_(value)


def _set_mean_gradient(loss: Tensor, parameters: list[Tensor], ranks: Ranks) -> bool:
    """Give the parameters the mean gradient of all ranks, and return whether it is finite."""
    gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)

    # The ranks exchange all of it as one tensor.
    flat = ranks.sum(torch.cat([gradient.flatten() for gradient in gradients])) / ranks.world_size
    pieces = flat.split([parameter.numel() for parameter in parameters])
    for parameter, piece in zip(parameters, pieces, strict=True):
        parameter.grad = piece.view_as(parameter).to(parameter.dtype)
    return bool(flat.isfinite().all())
