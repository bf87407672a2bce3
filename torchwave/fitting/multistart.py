"""Gradient descent from many starts at once.

The loss of a bank has many local minima, so one start rarely finds the best. The search has two
phases. In *scouting*, many starts descend together on small batches and a rough objective, and the
worse ones drop out. In *refining*, the winner descends alone, and ends on the exact objective.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.fitting.objective import Objective, checked_finite
from torchwave.fitting.starts import Starts

_STARTS_PER_SURVIVOR = 4  # After a round of scouting, one start in so many goes on.
_COMPARISON_BATCHES = 3  # Starts are compared on so many batches.
_COMPARISON_ELEMENTS = 2**22  # A comparison transforms about so many at once, to bound its memory.


class _Schedule(NamedTuple):
    """The learning rate of one descent, which shrinks by the same factor at each step."""

    first_share: float  # The rate at the first step, as a share of the caller's `lr`.
    decay: float  # The factor by which it shrinks over the whole descent.


_SCOUTING_ROUNDS = (_Schedule(1.0, 0.3), _Schedule(0.5, 0.3), _Schedule(0.25, 0.3))
_ROUGH_REFINING = _Schedule(0.2, 0.05)
_EXACT_REFINING = _Schedule(0.1, 0.005)


class Search:
    """Descends on an objective, and reports each step to a ``tqdm`` progress bar.

    Attributes:
        history: For each step so far, the least loss of any start on that step's batch.
    """

    def __init__(self, objective: Objective, lr: float, progress_bar: Any) -> None:
        self.history: list[float] = []
        self._space = objective.space
        self._exact = objective
        self._rough = objective.rough()
        self._lr = lr
        self._progress_bar = progress_bar

    def scout(
        self, starts: Starts, known: list[Starts], batches: Iterator[Tensor], steps: int
    ) -> Starts:
        """Find the best of many starts, in rounds after each of which the worse ones drop out."""
        settings = [variant.settings for variant in self._edge_variants(known[0])]
        rounds = len(_SCOUTING_ROUNDS)

        for number, schedule in enumerate(_SCOUTING_ROUNDS):
            objective = self._exact.roughest() if number == 0 else self._rough
            round_steps = (steps + number) // rounds  # The later rounds take any remainder.
            starts = self._descend(objective, starts, batches, round_steps, schedule)

            is_last = number == rounds - 1
            survivors = 1 if is_last else max(len(starts) // _STARTS_PER_SURVIVOR, 1)
            variants = [starts.with_settings(each) for each in settings] or [starts]
            starts = self._select(self._rough, variants, batches, survivors)

        # Large steps can carry a start away from a narrow minimum that it was already near.
        rivals = [starts, *known]
        losses = self._rough.average(rivals, itertools.islice(batches, _COMPARISON_BATCHES))
        return rivals[int(losses.argmin())]

    def refine(self, start: Starts, batches: Iterator[Tensor], steps: int) -> Starts:
        """Bring a single start down to its minimum."""
        has_work = steps > 0 and start.values.numel() > 0
        if has_work and self._exact.is_smooth and self._space.is_unconstrained(start):
            return self._converge(start, next(batches), steps)

        exact_steps = steps // 3
        start = self._descend(self._rough, start, batches, steps - exact_steps, _ROUGH_REFINING)

        variants = self._edge_variants(start)
        if variants:
            start = self._select(self._exact, variants, batches, count=1)
        return self._descend(self._exact, start, batches, exact_steps, _EXACT_REFINING)

    # Choosing among starts.

    def _edge_variants(self, start: Starts) -> list[Starts]:
        return self._space.edge_variants(start) if self._exact.sees_edges else []

    def _select(
        self, objective: Objective, variants: list[Starts], batches: Iterator[Tensor], count: int
    ) -> Starts:
        """Keep the best ``count`` starts, with the settings that suit the very best.

        There is one variant for each choice of the settings. If ``count`` is above 1, the variants
        must differ in nothing else.
        """
        losses = self._compare(objective, variants, batches)
        least_in_each = torch.stack([each.amin(0) for each in losses])
        best = int(least_in_each.mean(-1).argmin())

        # While several go on, the settings may change again. So each start counts at its own best.
        ranking = losses[best] if count == 1 else torch.stack(losses).amin(0)
        return variants[best].best(ranking, count)

    @torch.no_grad()
    def _compare(
        self, objective: Objective, variants: list[Starts], batches: Iterator[Tensor]
    ) -> list[Tensor]:
        """The losses ``[starts, channels]`` of each variant, summed over a few batches."""
        totals = variants[0].values.new_zeros(())
        for x in itertools.islice(batches, _COMPARISON_BATCHES):
            starts_at_once = max(_COMPARISON_ELEMENTS // max(x.numel(), 1), 1)
            parts = [part for variant in variants for part in variant.split(starts_at_once)]
            totals = totals + torch.cat([objective(part, x) for part in parts])

        totals = checked_finite(self._space.ranks.sum(totals), "loss")
        return list(self._space.comparable(totals).split([len(each) for each in variants]))

    # Descending.

    def _descend(
        self,
        objective: Objective,
        starts: Starts,
        batches: Iterator[Tensor],
        steps: int,
        schedule: _Schedule,
    ) -> Starts:
        """Take steps of Adam. It treats each value on its own, so the starts stay independent."""
        values = starts.values.clone().requires_grad_()
        moving = starts.with_values(values)
        # The smallest eps leaves Adam indifferent to the scale of the data.
        adam = torch.optim.Adam([values], betas=(0.8, 0.98), eps=torch.finfo(values.dtype).tiny)

        for step, x in enumerate(itertools.islice(batches, steps)):
            losses, gradient = _mean_losses_and_gradient(objective, moving, x)
            self._record(losses)
            values.grad = checked_finite(gradient, "gradient")

            before = values.detach().clone()
            rate = self._lr * schedule.first_share * schedule.decay ** (step / steps)
            adam.param_groups[0]["lr"] = rate
            adam.step()
            values.data = self._space.project(starts.with_values(values.detach()), fallback=before)

        return starts.with_values(values.detach())

    def _converge(self, start: Starts, x: Tensor, steps: int) -> Starts:
        """Run L-BFGS on the loss's logarithm. Adam crawls along the narrow valleys of a design."""
        values = start.values.clone().requires_grad_()
        solver = torch.optim.LBFGS(
            [values], max_iter=steps, max_eval=steps, line_search_fn="strong_wolfe"
        )
        last_step = len(self.history) + steps

        def evaluate() -> Tensor:
            losses = self._exact(start.with_values(values), x)
            if len(self.history) < last_step:  # The last line search may overrun `max_eval`.
                self._record(losses.detach())

            total = losses.clamp(min=torch.finfo(losses.dtype).eps).log().sum()
            values.grad = _gradient(total, values)
            return total.detach()

        solver.step(evaluate)

        # Each rank has solved the same problem alone, and their machines may round differently.
        return start.with_values(self._space.ranks.from_first(values.detach()))

    def _record(self, losses: Tensor) -> None:
        """Add a step with these losses ``[starts, channels]`` to the history and to the bar."""
        losses = self._space.comparable(checked_finite(losses, "loss"))
        least = losses.amin(0).mean().item()
        self.history.append(least)
        self._progress_bar.set_postfix(loss=f"{least:.5g}", refresh=False)
        self._progress_bar.update()


def _gradient(loss: Tensor, values: Tensor) -> Tensor:
    if not loss.requires_grad:
        raise RuntimeError(
            "the loss has no gradient in the bank's parameters; neither the bank's forward() nor "
            "the loss may detach them, or pass them through NumPy or Python numbers"
        )
    return torch.autograd.grad(loss, values, materialize_grads=True)[0]


def _mean_losses_and_gradient(
    objective: Objective, starts: Starts, x: Tensor
) -> tuple[Tensor, Tensor]:
    """The losses and their gradient in the values, as means over the samples of all ranks."""
    losses = objective(starts, x)
    gradient = _gradient(losses.sum(), starts.values)

    # The ranks exchange all three sums as one tensor.
    parts = [gradient.flatten(), losses.detach().flatten(), gradient.new_tensor([len(x)])]
    sums = objective.space.ranks.sum(torch.cat(parts))
    samples = sums[-1]
    mean_gradient, mean_losses, _ = (sums / samples).split([len(part) for part in parts])
    return mean_losses.view(losses.shape), mean_gradient.view(gradient.shape)
