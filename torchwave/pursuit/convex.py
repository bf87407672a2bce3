"""Basis pursuit: the representation of least l1 norm (Chen, Donoho and Saunders 1998).

The l1 norm is the sum of the weights' magnitudes. Minimising it drives most weights to exactly
zero, and unlike minimising their number, it is a convex problem. Both solvers here alternate
between a step towards the signal and a soft threshold, which is the step towards a smaller l1 norm.
"""

import torch
from torch import Tensor

from torchwave.functional.threshold import as_nonnegative, shrink
from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.frames import frame_bounds, least_squares
from torchwave.pursuit.problem import Outcome, Problem, Solution, divide_or_zero, row_norms
from torchwave.runtime.checks import as_integer

# The most steps of conjugate gradients in one projection onto the exact representations.
_PROJECTION_STEPS = 200


@torch.no_grad()
def basis_pursuit(
    x: Tensor,
    dictionary: Dictionary,
    *,
    penalty: float | Tensor | None = None,
    tolerance: float | None = None,
    steps: int = 2000,
) -> Solution:
    """Find sparse coefficients for ``x``: those whose magnitudes have the least sum.

    All atoms are weighed at once, so unlike `matching_pursuit` it cannot be misled by an early
    choice. Without a ``penalty`` the coefficients give ``x`` exactly, noise included.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        dictionary: The atoms.
        penalty: For a noisy signal, minimise ``|residual|^2 / 2 + penalty * |coefficients|_1``
            instead. For noise of standard deviation ``sigma``, the usual value is
            ``sigma * sqrt(2 ln len(dictionary))``. A tensor has one for each signal.
        tolerance: How nearly the conditions of optimality must hold, relative to the signal. The
            default is 1e-9 in float64, and else 1e-5.
        steps: The most steps to take. Sparse problems need hundreds, and dense ones far more.

    Returns:
        A `Solution`, with coefficients ``[..., len(dictionary)]``.

    Raises:
        TypeError: If ``x`` is complex, or ``dictionary`` is not a `Dictionary`.
        ValueError: If ``x`` is not finite or does not end in the shape of the atoms, or if
            ``penalty`` is negative.

    Examples:
        >>> x, impulses = torch.tensor([3.0, 0.5]), tw.pursuit.impulses(2)
        >>> tw.pursuit.basis_pursuit(x, impulses, penalty=1).coefficients.round(decimals=3)
        tensor([2., 0.])
    """
    problem = Problem(x, dictionary, tolerance)
    steps = as_integer("steps", steps, 1)
    if penalty is None:
        return problem.solution(_solve_exactly(problem, steps))

    # The rows were scaled to norm 1. A penalty that is scaled alike keeps the same minimum.
    penalty = as_nonnegative("penalty", penalty, problem.rows.new_empty(problem.batch_shape))
    penalty = divide_or_zero(penalty.expand(problem.batch_shape).reshape(-1, 1), problem.scale)
    return problem.solution(_solve_with_penalty(problem, penalty, steps))


def _solve_exactly(problem: Problem, steps: int) -> Outcome:
    """Minimise the l1 norm among the exact representations, by alternating directions (ADMM).

    There are two copies of the weights: ``exact`` gives the signal, and ``sparse`` comes from a
    threshold. ``dual`` sums up their differences, and pushes them together until they agree.
    """
    rounding = 4 * torch.finfo(problem.rows.dtype).eps
    goal = problem.rows.new_tensor(max(problem.tolerance / 100, rounding))

    # The correction is the shortest move from `sparse - dual` to an exact representation.
    correction = least_squares(problem, problem.rows, goal, _PROJECTION_STEPS).weights

    # Any positive threshold leads to a minimum. Its size decides only how fast.
    threshold = 0.1 * correction.abs().amax(1, keepdim=True)

    sparse = problem.zero_weights()
    dual = problem.zero_weights()
    done = row_norms(problem.rows) == 0

    step = 0
    while step < steps and not done.all():
        # The last correction is a good start, and lies in the range of analysis as the next must.
        missing = problem.residual(sparse - dual + correction)
        correction = correction + least_squares(problem, missing, goal, _PROJECTION_STEPS).weights
        exact = sparse - dual + correction

        previous = sparse
        sparse = torch.where(done, previous, shrink(exact + dual, threshold, "soft"))
        dual = torch.where(done, dual, dual + exact - sparse)

        change = torch.maximum(row_norms(exact - sparse), row_norms(sparse - previous))
        done = done | (change <= problem.tolerance * row_norms(exact))
        step += 1

    # The iteration also settles if the atoms do not span, but then it has not given the signal.
    gives_signal = row_norms(problem.residual(sparse)) <= problem.tolerance**0.5
    return Outcome(sparse, converged=done & gives_signal, steps=step)


def _solve_with_penalty(problem: Problem, penalty: Tensor, steps: int) -> Outcome:
    """Minimise the squared error plus the l1 norm times ``penalty``, which is ``[rows, 1]``.

    The method is Beck and Teboulle's accelerated shrinkage (FISTA): gradient descent on the error
    with momentum, and a soft threshold after each step.
    """
    # Descent is stable up to a step of one over the upper frame bound. That bound is estimated
    # from below, so it gets a margin. It is 0 only if all atoms are, and then any step will do.
    upper = frame_bounds(problem.dictionary, tolerance=0.01, device=penalty.device).upper
    step_size = 1 / (1.02 * upper) if upper else 1.0

    weights = problem.zero_weights()
    lookahead = problem.zero_weights()  # The weights, carried further by the momentum.
    inertia = torch.ones_like(penalty)  # At 1 there is no momentum. It grows by about 1/2 a step.
    done = row_norms(problem.rows) == 0

    step = 0
    while step < steps and not done.all():
        descended = lookahead + step_size * problem.analysis(problem.residual(lookahead))
        previous = weights
        weights = torch.where(done, previous, shrink(descended, step_size * penalty, "soft"))
        done = done | (row_norms(weights - lookahead) <= problem.tolerance * step_size)

        # A row whose momentum carries it uphill starts again from rest.
        move = weights - previous
        uphill = ((lookahead - weights) * move).sum(1, keepdim=True) > 0
        previous_inertia = inertia.masked_fill(uphill, 1)
        inertia = (1 + (1 + 4 * previous_inertia**2).sqrt()) / 2
        lookahead = weights + (previous_inertia - 1) / inertia * move
        step += 1

    return Outcome(weights, converged=done, steps=step)
