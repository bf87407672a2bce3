"""The representation of least l1 norm (Chen, Donoho and Saunders 1998)."""

import torch
from torch import Tensor

from torchwave.functional.threshold import nonnegative, shrink
from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.frames import frame_bounds, least_squares
from torchwave.pursuit.problem import Problem, Solution, norm, over
from torchwave.runtime.checks import as_integer

_INNER_STEPS = 200


@torch.no_grad()
def basis_pursuit(
    x: Tensor,
    dictionary: Dictionary,
    *,
    penalty: float | Tensor | None = None,
    tolerance: float | None = None,
    steps: int = 2000,
) -> Solution:
    """The coefficients of least l1 norm that give ``x``; or, with a ``penalty``, come close to it.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        penalty: For a noisy signal, minimises ``|residual|^2 / 2 + penalty * |coefficients|_1``.
            ``sigma * sqrt(2 ln len(dictionary))`` is usual. A tensor has one for each signal.
        tolerance: On the conditions of optimality, relative to the signal. The default is 1e-9 in
            float64, and else 1e-5.
        steps: The most to take. Sparse problems need hundreds, and dense ones far more.

    Examples:
        >>> x, impulses = torch.tensor([3.0, 0.5]), tw.pursuit.impulses(2)
        >>> tw.pursuit.basis_pursuit(x, impulses, penalty=1).coefficients.round(decimals=3)
        tensor([2., 0.])
    """
    problem, steps = Problem(x, dictionary, tolerance), as_integer("steps", steps, 1)
    if penalty is None:
        return problem.solution(*_exact(problem, steps))
    weight = nonnegative("penalty", penalty, problem.y.new_empty(problem.batch))
    weight = over(weight.expand(problem.batch).reshape(-1, 1), problem.scale)
    return problem.solution(*_penalised(problem, weight, steps))


def _exact(problem: Problem, steps: int) -> tuple[Tensor, Tensor, int]:
    """Alternating directions: project onto the solutions, and shrink."""
    goal = problem.y.new_tensor(max(problem.tolerance / 100, 4 * torch.finfo(problem.y.dtype).eps))
    correction, _, _ = least_squares(problem, problem.y, goal, _INNER_STEPS)
    value = 0.1 * correction.abs().amax(1, keepdim=True)
    sparse, dual = problem.zeros(), problem.zeros()
    done, step = norm(problem.y) == 0, 0
    while step < steps and not done.all():
        # The last correction is a good start, and lies in the range of analysis as the next must.
        missing = problem.y - problem.synthesis(sparse - dual + correction)
        correction = correction + least_squares(problem, missing, goal, _INNER_STEPS)[0]
        feasible, before = sparse - dual + correction, sparse
        sparse = torch.where(done, before, shrink(feasible + dual, value, "soft"))
        dual = torch.where(done, dual, dual + feasible - sparse)
        change = torch.maximum(norm(feasible - sparse), norm(sparse - before))
        done, step = done | (change <= problem.tolerance * norm(feasible)), step + 1
    missing = norm(problem.y - problem.synthesis(sparse))  # All of it, if the atoms do not span.
    return sparse, done & (missing <= problem.tolerance**0.5), step


def _penalised(problem: Problem, weight: Tensor, steps: int) -> tuple[Tensor, Tensor, int]:
    """Beck and Teboulle's accelerated shrinkage, restarted wherever it turns uphill."""
    upper = frame_bounds(problem.dictionary, tolerance=0.01, device=weight.device).upper
    rate = 1 / (1.02 * upper or 1)
    weights, ahead, pace = problem.zeros(), problem.zeros(), torch.ones_like(weight)
    done, step = norm(problem.y) == 0, 0
    while step < steps and not done.all():
        descended = ahead + rate * problem.analysis(problem.y - problem.synthesis(ahead))
        before, weights = (
            weights,
            torch.where(done, weights, shrink(descended, rate * weight, "soft")),
        )
        done, step = done | (norm(weights - ahead) <= problem.tolerance * rate), step + 1
        uphill = ((ahead - weights) * (weights - before)).sum(1, keepdim=True) > 0
        last = pace.masked_fill(uphill, 1)
        pace = (1 + (1 + 4 * last**2).sqrt()) / 2
        ahead = weights + (last - 1) / pace * (weights - before)
    return weights, done, step
