"""Gradient descent from many starts at once."""

import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torchwave.fitting.objective import Objective, finite
from torchwave.nn.banks.base import State
from torchwave.runtime import distributed

_SURVIVING = 4  # After each round, one start in so many goes on.
_JUDGING = 3  # Batches on which states are compared.
_JUDGED_AT_ONCE = 2**22  # Elements.


class Search:
    """Descends on an objective, and keeps the best loss of each step."""

    def __init__(self, objective: Objective, lr: float, bar: Any) -> None:
        self.exact, self.rough = objective, objective.stand_in(roughest=False)
        self.bank, self.lr, self.bar = objective.bank, lr, bar
        self.centrings = objective.centrings
        self.history: list[float] = []

    def scout(
        self, state: State, known: list[State], batches: Iterator[Tensor], steps: int
    ) -> State:
        """The best of many starts, after three rounds in which the worse ones drop out."""
        first = self.exact.stand_in(roughest=True)
        for number, objective in enumerate([first, self.rough, self.rough]):
            state = self._descend(
                objective, state, batches, (steps + number) // 3, 0.5**number, 0.3
            )
            kept = max(len(state.angles) // _SURVIVING, 1) if number < 2 else 1
            state = self._best(self.rough, state, batches, kept)
        # Large steps can carry a start away from a narrow minimum that it was already near.
        rivals = [state, *known]
        return rivals[int(self.rough.average(rivals, itertools.islice(batches, _JUDGING)).argmin())]

    def refine(self, state: State, batches: Iterator[Tensor], steps: int) -> State:
        """One start, brought down to its minimum; at the end with the true edge filters."""
        if self.exact.is_smooth and steps and state.angles.numel():
            return self._converge(state, next(batches), steps)
        state = self._descend(self.rough, state, batches, steps - steps // 3, 0.2, 0.05)
        if self.centrings:
            turned = state.angles + self.bank._half_turns().to(state.angles)[:, None]
            state = State(turned, torch.cat([state.sign] * len(turned)), state.centring)
            state = self._best(self.exact, state, batches, 1)
        return self._descend(self.exact, state, batches, steps // 3, 0.1, 0.005)

    @torch.no_grad()
    def _best(
        self, objective: Objective, state: State, batches: Iterator[Tensor], count: int
    ) -> State:
        """The best ``count`` starts, at the centring that suits the very best."""
        centrings, losses = self.centrings or [state.centring], torch.zeros(())
        for x in itertools.islice(batches, _JUDGING):
            size = max(_JUDGED_AT_ONCE // max(x.numel(), 1), 1)
            parts = list(zip(state.angles.split(size), state.sign.split(size), strict=True))
            found = [
                torch.cat([objective(State(*part, c), x) for part in parts]) for c in centrings
            ]
            losses = losses.to(state.angles) + torch.stack(found)
        losses = finite(distributed.sum_over_ranks(losses), "loss")
        best = int(losses.amin(1).mean(-1).argmin())
        order = losses.amin(0) if count > 1 else losses[best]
        channels = torch.arange(state.angles.shape[1], device=order.device)
        chosen = order.argsort(dim=0, stable=True)[:count], channels
        return State(state.angles[chosen], state.sign[chosen], centrings[best])

    def _descend(
        self,
        objective: Objective,
        state: State,
        batches: Iterator[Tensor],
        steps: int,
        rate: float,
        fall: float,
    ) -> State:
        """Adam, at a share ``rate`` of the learning rate, which shrinks by ``fall`` on the way."""
        angles = state.angles.clone().requires_grad_()
        # The smallest eps leaves Adam indifferent to the scale of the data.
        adam = torch.optim.Adam([angles], betas=(0.8, 0.98), eps=torch.finfo(angles.dtype).tiny)
        for step, x in enumerate(itertools.islice(batches, steps)):
            losses = objective(state._replace(angles=angles), x)
            (gradient,) = torch.autograd.grad(losses.sum(), angles, materialize_grads=True)
            parts = [gradient.flatten(), losses.detach().flatten(), gradient.new_tensor([len(x)])]
            sums = distributed.sum_over_ranks(torch.cat(parts))
            shared, averages, _ = (sums / sums[-1]).split([len(part) for part in parts])
            self._record(averages.view_as(losses))
            before, angles.grad = (
                angles.detach().clone(),
                finite(shared, "gradient").view_as(angles),
            )
            adam.param_groups[0]["lr"] = self.lr * rate * fall ** (step / steps)
            adam.step()
            settled, held = self.bank._settled(angles.detach())
            angles.data = settled if held is None else torch.where(held[..., None], settled, before)
        return state._replace(angles=angles.detach())

    def _converge(self, state: State, x: Tensor, steps: int) -> State:
        """L-BFGS on the loss's logarithm. Adam crawls along the narrow valleys of a design."""
        angles, last = state.angles.clone().requires_grad_(), len(self.history) + steps
        solver = torch.optim.LBFGS(
            [angles], max_iter=steps, max_eval=steps, line_search_fn="strong_wolfe"
        )

        def evaluate() -> Tensor:
            losses = self.exact(state._replace(angles=angles), x)
            if len(self.history) < last:
                self._record(losses.detach())
            total = losses.clamp(min=torch.finfo(losses.dtype).eps).log().sum()
            (angles.grad,) = torch.autograd.grad(total, angles, materialize_grads=True)
            return total.detach()

        solver.step(evaluate)
        return state._replace(angles=distributed.from_first_rank(angles.detach()))

    def _record(self, losses: Tensor) -> None:
        self.history.append(finite(losses, "loss").amin(0).mean().item())
        self.bar.set_postfix(loss=f"{self.history[-1]:.5g}", refresh=False)
        self.bar.update()
