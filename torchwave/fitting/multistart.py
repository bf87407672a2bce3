"""Gradient descent from many starts at once.

The loss of a bank has many local minima, so one start rarely finds the best. The search has two
phases. In *scouting*, many starts descend together on small batches and a rough objective, and the
worse ones drop out. In *refining*, the best few descend alone, and the winner ends on the exact
objective. On its way it leaves *checkpoints*, among which the caller chooses.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.fitting.descent import WARM_UP_STEPS, is_checkpoint, rate_share
from torchwave.fitting.guard import steered
from torchwave.fitting.objective import Objective, checked_finite
from torchwave.fitting.optimisers import Record, Step, adam_path, converge
from torchwave.fitting.starts import Starts
from torchwave.numerics.integers import divide_up

_STARTS_PER_SURVIVOR = 4  # After a round of scouting, one start in so many goes on.
_COMPARISON_BATCHES = 3  # Starts are compared on so many batches.
_COMPARISON_ELEMENTS = 2**22  # A comparison transforms about so many at once, to bound its memory.


class _Schedule(NamedTuple):
    """The learning rate of one descent, which shrinks by the same factor at each step."""

    first_share: float  # The rate at the first step, as a share of the caller's `lr`.
    decay: float  # The factor by which it shrinks over the whole descent.

    def steps(self, objective: Objective, lr: float, count: int) -> list[Step]:
        """So many steps on one objective."""
        first_rate = lr * self.first_share
        return [Step(objective, first_rate * self.decay ** (i / count)) for i in range(count)]


_SCOUTING_ROUNDS = (_Schedule(1.0, 0.3), _Schedule(0.5, 0.3), _Schedule(0.25, 0.3))
_ROUGH_REFINING = _Schedule(0.2, 0.05)
_EXACT_REFINING = _Schedule(0.1, 0.005)
_ONE_EXACT_STEP_IN = 3  # The last steps are on the exact objective.

# The highest rate of a start that has had no rivals, as a share of the caller's `lr`.
_LONE_SHARE = 0.2
_ONE_WARM_UP_STEP_IN = 15


class Search:
    """Descends on an objective, and adds each step to a record."""

    def __init__(self, objective: Objective, lr: float, record: Record) -> None:
        self._space = objective.space
        self._exact = objective
        self._rough = objective.rough()
        self._lr = lr
        self._record = record

    def scout(
        self, starts: Starts, known: list[Starts], batches: Iterator[Tensor], steps: int
    ) -> list[Starts]:
        """Thin out many starts in rounds, and return the single *finalists*, the best first."""
        settings = [variant.settings for variant in self._edge_variants(known[0])]
        rounds = len(_SCOUTING_ROUNDS)

        for number, schedule in enumerate(_SCOUTING_ROUNDS):
            objective = self._exact.roughest() if number == 0 else self._rough
            round_steps = (steps + number) // rounds  # The later rounds take any remainder.
            path = schedule.steps(objective, self._lr, round_steps)
            starts = self._descend(path, starts, batches)[-1]

            variants = [starts.with_settings(each) for each in settings] or [starts]
            if number < rounds - 1:
                survivors = max(len(starts) // _STARTS_PER_SURVIVOR, 1)
                starts = self._select(self._rough, variants, batches, survivors)

        # Large steps can carry a start away from a narrow minimum that it was already near.
        first, *others = self._rank(variants, batches)
        return [best_on_a_few_batches(self._rough, [first, *known], batches), *others]

    def refine(
        self, finalists: list[Starts], batches: Iterator[Tensor], steps: int
    ) -> list[Starts]:
        """Bring the best start down to its minimum, and return the checkpoints on the way."""
        start = finalists[0]
        if self._exact.is_smooth and self._can_converge(start, steps):
            return [converge(self._exact, start, next(batches), steps, self._record)]
        if not self._space.has_random_states:
            return self._descend_alone(start, batches, steps)

        last_step = len(self._record.history) + steps
        exact_steps = steps // _ONE_EXACT_STEP_IN
        rough_steps = steps - exact_steps
        if self._can_converge(start, rough_steps):
            checkpoints = [start, self._polish(finalists, batches, rough_steps)]
        else:
            path = _ROUGH_REFINING.steps(self._rough, self._lr, rough_steps)
            checkpoints = self._descend(path, start, batches)

        start = checkpoints[-1]
        variants = self._edge_variants(start)
        if variants:
            start = self._select(self._exact, variants, batches, count=1)

        # Any steps that L-BFGS has left over come first here, and stay cheap.
        remaining = last_step - len(self._record.history)
        path = _EXACT_REFINING.steps(self._exact, self._lr, remaining)
        for index in range(remaining - exact_steps):
            path[index] = path[index]._replace(objective=self._rough)
        return checkpoints + self._descend(path, start, batches)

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

    def _rank(self, variants: list[Starts], batches: Iterator[Tensor]) -> list[Starts]:
        """Sort starts into single ones, the best first, each with the settings that suit it."""
        losses = torch.stack(self._compare(self._rough, variants, batches))
        least = losses.amin(0)
        in_order = [variant.best(least, len(variant)) for variant in variants]

        order = least.argsort(dim=0, stable=True).expand_as(losses)
        choices = losses.gather(1, order).mean(-1).argmin(0).tolist()
        return [in_order[choice][place : place + 1] for place, choice in enumerate(choices)]

    @torch.no_grad()
    def _compare(
        self, objective: Objective, variants: list[Starts], batches: Iterator[Tensor]
    ) -> list[Tensor]:
        """The losses ``[starts, channels]`` of each variant, summed over a few batches."""
        totals = variants[0].values.new_zeros(())
        for x in a_few(batches):
            starts_at_once = max(_COMPARISON_ELEMENTS // max(x.numel(), 1), 1)
            parts = [part for variant in variants for part in variant.split(starts_at_once)]
            totals = totals + torch.cat([objective(part, x) for part in parts])

        totals = checked_finite(self._space.ranks.sum(totals), "loss")
        return list(self._space.comparable(totals).split([len(each) for each in variants]))

    # Descending.

    def _descend_alone(self, start: Starts, batches: Iterator[Tensor], steps: int) -> list[Starts]:
        """Make one long descent. A start that was not scouted may be far from any minimum."""
        exact_steps = steps // _ONE_EXACT_STEP_IN
        objectives = [steered(self._exact.wrapped(), start)] * (steps - exact_steps)
        objectives += [steered(self._exact, start)] * exact_steps

        # A short run cannot spare the whole warm-up.
        warm_up_steps = min(divide_up(steps, _ONE_WARM_UP_STEP_IN), WARM_UP_STEPS)
        path = [
            Step(objective, self._lr * _LONE_SHARE * rate_share(step, steps, warm_up_steps))
            for step, objective in enumerate(objectives)
        ]
        return self._descend(path, start, batches)

    def _polish(self, finalists: list[Starts], batches: Iterator[Tensor], steps: int) -> Starts:
        """Run L-BFGS on one finalist after another while the steps last, and return the best.

        Finalists often have nearly the same taps, and yet lie in different valleys. Which of those
        is deepest shows only at their ends.
        """
        x = next(batches)
        last_step = len(self._record.history) + steps
        polished = []
        for finalist in finalists:
            remaining = last_step - len(self._record.history)
            if remaining > 0:
                polished.append(converge(self._rough, finalist, x, remaining, self._record))

        # L-BFGS sees a single batch. If that is small, it may gain there and lose on all others.
        return best_on_a_few_batches(self._rough, [*polished, finalists[0]], batches)

    def _can_converge(self, start: Starts, steps: int) -> bool:
        """Whether L-BFGS has anything to do, and may do it."""
        has_work = steps > 0 and start.values.numel() > 0
        return has_work and self._exact.has_true_gradient and self._space.is_unconstrained(start)

    def _descend(self, path: list[Step], starts: Starts, batches: Iterator[Tensor]) -> list[Starts]:
        """Take steps of Adam, and return the checkpoints from the beginning to the end."""
        checkpoints = [starts]
        for step, moved in enumerate(adam_path(path, starts, batches, self._record)):
            if is_checkpoint(step, len(path)):
                checkpoints.append(moved)
        return checkpoints


def best_on_a_few_batches(
    objective: Objective, rivals: list[Starts], batches: Iterator[Tensor]
) -> Starts:
    """The single start of least loss on the next few batches. The first wins a tie."""
    losses = objective.average(rivals, a_few(batches))
    return rivals[int(losses.argmin())]


def a_few(batches: Iterator[Tensor]) -> Iterator[Tensor]:
    """As many of the next batches as it takes to compare starts."""
    return itertools.islice(batches, _COMPARISON_BATCHES)
