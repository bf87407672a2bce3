"""Keeping a bank that is not orthogonal from compressing worse than it began.

Weights make up for atoms that grow, but not for atoms that come to overlap. Those gather more
energy into a few large coefficients, which the entropy rewards without end, and l1 a little. So the
*real error* is watched too: that of the signal which the inverse makes of the largest coefficients.
"""

import dataclasses
from collections.abc import Iterable

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource
from torchwave.catalog.per_level import fixed_dim_source
from torchwave.fitting.objective import Objective, Sparsity
from torchwave.fitting.sparsity import places_of_largest
from torchwave.fitting.starts import Starts
from torchwave.fitting.weighting import Guarantee, weigh
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.multiwavelet.mwt import imwt
from torchwave.functional.planning.inverse import invert
from torchwave.functional.results.coefficients import Coefficients

# These losses do not aim at the error themselves, and have to be steered. That begins while the
# error is still below this share of the first one, since unseen signals may fare worse than these.
# The entropy presses against the limit much harder, and needs the wider margin.
_SAFE_SHARES = {"l1": 0.95, "entropy": 0.85}


def steered(objective: Objective, own: Starts) -> Objective:
    """The same loss, whose gradient also lowers the real error where it nears that of ``own``."""
    loss = objective.loss
    if not _needs_guard(objective) or not isinstance(loss, str) or loss not in _SAFE_SHARES:
        return objective

    with torch.no_grad():
        first_source = fixed_dim_source(objective.space.source_at(own))
    return _Steered(**vars(objective), first_source=first_source, safe_share=_SAFE_SHARES[loss])


def without_harmful(
    objective: Objective, own: Starts, checkpoints: list[Starts], batches: Iterable[Tensor]
) -> list[Starts]:
    """The checkpoints whose real error is at most that of ``own``; or else ``own`` itself."""
    if not _needs_guard(objective):
        return checkpoints

    limit, *errors = _RealError(**vars(objective)).average([own, *checkpoints], batches).tolist()
    pairs = zip(checkpoints, errors, strict=True)
    return [checkpoint for checkpoint, error in pairs if error <= limit] or [own]


def _needs_guard(objective: Objective) -> bool:
    """Whether the loss is a built-in one, and the bank has an inverse that is not its transpose."""
    if not isinstance(objective, Sparsity):
        return False
    guarantees = objective.guarantees
    return Guarantee.INVERTIBLE in guarantees and Guarantee.NONE not in guarantees


@dataclasses.dataclass(frozen=True)
class _RealError(Sparsity):
    """The mean squared error of a signal, once all but its largest coefficients are dropped."""

    def signal_losses(
        self, c: Coefficients, source: DimSource, x: Tensor, stack_dim: int
    ) -> Tensor:
        return _real_error(self, c, source, stack_dim)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Steered(Sparsity):
    """A loss of a single start, with the value of `Sparsity` but a further term in its gradient."""

    first_source: DimSource
    safe_share: float

    def signal_losses(
        self, c: Coefficients, source: DimSource, x: Tensor, stack_dim: int
    ) -> Tensor:
        losses = super().signal_losses(c, source, x, stack_dim)
        first = self.transform(x, self.first_source, stack_dim, self.level, self.modes)
        first_error = _real_error(self, first, self.first_source, stack_dim)

        # A signal that is exactly sparse, or silent, has an error of rounding only.
        precision = torch.finfo(first_error.dtype)
        floor = precision.eps * x.abs().square().mean(self.dims) + precision.tiny**0.5
        ratio = (_real_error(self, c, source, stack_dim) + floor) / (first_error + floor)

        # One percent more error counts as much as one percent more loss.
        penalty: Tensor = losses.detach() * (ratio / self.safe_share).log().relu()
        return losses + (penalty - penalty.detach())


def _real_error(objective: Sparsity, c: Coefficients, source: DimSource, stack_dim: int) -> Tensor:
    """The mean squared error of each signal, differentiably in the bank."""
    with torch.no_grad():
        importance = weigh(c, source, objective.guarantees, stack_dim).flatten().abs()

    kept = places_of_largest(importance, objective.keep)
    dropped = c.unflatten(c.flatten().scatter(-1, kept, 0.0))

    if objective.space.example.multiplicity > 1:
        error = imwt(dropped, source)
    else:
        # A warning of a poor inverse would be about a bank that the user never gets.
        error = invert(dropped, source, dwt_scheme(), silent=True)
    return error.abs().square().mean(objective.dims)
