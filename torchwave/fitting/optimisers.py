"""The two ways in which starts descend: by Adam on fresh batches, and by L-BFGS on a fixed one.

Adam copes with noise and with many starts at once, but it crawls along a narrow valley. Banks have
many such valleys, since some changes of their angles hardly move their taps. L-BFGS learns the
shape of a valley from its own steps, and follows it to the end.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.fitting.objective import Objective, checked_finite
from torchwave.fitting.starts import Starts


class Record:
    """The steps of a search so far, which also go to a ``tqdm`` progress bar.

    Attributes:
        history: For each step, the least loss of any start on that step's batch.
    """

    def __init__(self, progress_bar: Any) -> None:
        self.history: list[float] = []
        self._progress_bar = progress_bar

    def add(self, losses: Tensor) -> None:
        """Count a step that had these losses ``[starts, channels]``."""
        least = losses.amin(0).mean().item()
        self.history.append(least)
        self._progress_bar.set_postfix(loss=f"{least:.5g}", refresh=False)
        self._progress_bar.update()


class Step(NamedTuple):
    """One step of Adam."""

    objective: Objective
    rate: float


def adam_path(
    steps: Sequence[Step],
    starts: Starts,
    batches: Iterator[Tensor],
    record: Record,
) -> Iterator[Starts]:
    """Take steps of Adam, and yield the starts after each.

    Adam treats each value on its own, so the starts stay independent.
    """
    if not steps:
        return
    space = steps[0].objective.space
    step_sizes = space.step_sizes(starts)
    values = starts.values.clone().requires_grad_()

    # The smallest eps leaves Adam indifferent to the scale of the data.
    adam = torch.optim.Adam([values], betas=(0.8, 0.98), eps=torch.finfo(values.dtype).tiny)

    for (objective, rate), x in zip(steps, batches, strict=False):
        losses, gradient = _mean_losses_and_gradient(objective, starts.with_values(values), x)
        record.add(space.comparable(checked_finite(losses, "loss")))
        values.grad = checked_finite(gradient, "gradient")

        before = values.detach().clone()
        adam.param_groups[0]["lr"] = rate
        adam.step()

        moved = starts.with_values(before.lerp(values.detach(), step_sizes))
        values.data = space.project(moved, fallback=before)
        yield starts.with_values(values.detach().clone())


def converge(objective: Objective, start: Starts, x: Tensor, steps: int, record: Record) -> Starts:
    """Run L-BFGS from a single start on the batch ``x``, and return the best values that it met.

    It stops once it has converged, or has computed the loss ``steps`` times.
    """
    trials = _Trials(objective, start, x, steps, record)

    # Machines may round differently, and their solvers would then stop at different steps. So only
    # rank 0 has one. The others compute their share of the loss wherever it asks.
    if objective.space.ranks.rank > 0:
        trials.follow()
        return trials.best

    values = start.values.clone().requires_grad_()
    solver = torch.optim.LBFGS(
        [values], max_iter=steps, max_eval=steps, line_search_fn="strong_wolfe"
    )

    def evaluate() -> Tensor:
        loss, values.grad = trials.ask(values.detach())
        return loss

    with contextlib.suppress(_NoMoreTrials):
        solver.step(evaluate)
    trials.finish()
    return trials.best


class _NoMoreTrials(Exception):
    """Ends L-BFGS from inside its line search, which heeds no limit of its own."""


class _Trials:
    """The points at which L-BFGS asks for the loss. All ranks compute each of them together.

    Attributes:
        best: The best point so far, which is the same on every rank.
    """

    def __init__(
        self, objective: Objective, start: Starts, x: Tensor, steps: int, record: Record
    ) -> None:
        self.best = start
        self._objective = objective
        self._x = x
        self._record = record
        self._remaining = steps
        self._first_losses: Tensor | None = None
        self._least_losses: Tensor | None = None

    def ask(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """On rank 0: the number for the solver to minimise at these values, and its gradient."""
        if self._remaining == 0:
            raise _NoMoreTrials
        self._share(values, goes_on=True)

        losses, gradient = self._try(values)
        if not (losses.isfinite().all() and gradient.isfinite().all()):
            raise _NoMoreTrials

        # The solver's tolerances are absolute, so it must not see the scale of the data.
        assert self._first_losses is not None
        unit = torch.where(self._first_losses == 0, 1.0, self._first_losses.abs())
        losses = losses / unit
        gradient = gradient / unit[..., None]
        if not isinstance(self._objective.loss, str):
            return losses.sum(), gradient

        # A built-in loss is positive, and may fall by many powers of ten.
        losses = losses.clamp(min=torch.finfo(losses.dtype).eps)
        return losses.log().sum(), gradient / losses[..., None]

    def finish(self) -> None:
        """On rank 0: release the other ranks."""
        self._share(self.best.values, goes_on=False)

    def follow(self) -> None:
        """On any other rank: take part in the trials of rank 0, until it has finished."""
        while (values := self._share(self.best.values, goes_on=True)) is not None:
            self._try(values)

    def _share(self, values: Tensor, *, goes_on: bool) -> Tensor | None:
        """The values that rank 0 tries next, or ``None`` if it has finished."""
        message = torch.cat([values.flatten(), values.new_tensor([goes_on])])
        message = self._objective.space.ranks.from_first(message)
        return message[:-1].view(values.shape) if message[-1] else None

    def _try(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The losses ``[1, channels]`` of the channels that move apart, and their gradient."""
        point = self.best.with_values(values.clone().requires_grad_())
        each_channel, gradient = _mean_losses_and_gradient(self._objective, point, self._x)
        losses = self._objective.space.comparable(each_channel)
        gradient = gradient * (losses.shape[1] / each_channel.shape[1])
        self._remaining -= 1

        # A line search may overshoot to where a family is singular. That is no fault of the data.
        if self._least_losses is None:
            self._first_losses = checked_finite(losses, "loss")
            self._least_losses = losses
            checked_finite(gradient, "gradient")
        if losses.isfinite().all():
            self._record.add(losses)

        is_better = losses < self._least_losses
        self._least_losses = torch.where(is_better, losses, self._least_losses)
        self.best = point.with_values(torch.where(is_better[..., None], values, self.best.values))
        return losses, gradient


def _mean_losses_and_gradient(
    objective: Objective, starts: Starts, x: Tensor
) -> tuple[Tensor, Tensor]:
    """The losses and their gradient in the values, as means over the samples of all ranks."""
    losses = objective(starts, x)
    if not losses.requires_grad:
        raise RuntimeError(
            "the loss has no gradient in the bank's parameters; neither the bank's forward() nor "
            "the loss may detach them, or pass them through NumPy or Python numbers"
        )
    (gradient,) = torch.autograd.grad(losses.sum(), starts.values, materialize_grads=True)

    # The ranks exchange all three sums as one tensor.
    parts = [gradient.flatten(), losses.detach().flatten(), gradient.new_tensor([len(x)])]
    sums = objective.space.ranks.sum(torch.cat(parts))
    samples = sums[-1]
    mean_gradient, mean_losses, _ = (sums / samples).split([len(part) for part in parts])
    return mean_losses.view(losses.shape), mean_gradient.view(gradient.shape)
