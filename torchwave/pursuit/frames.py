"""A dictionary as a frame: its bounds, and the representation of least energy."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.problem import Problem, Solution, check_dictionary, norm, over
from torchwave.runtime.checks import as_integer, as_real_between
from torchwave.runtime.devices import widest_float


class Bounds(NamedTuple):
    """The least and the greatest ratio of the inner products' energy to the signal's."""

    lower: float
    upper: float
    converged: bool


@torch.no_grad()
def frame_bounds(
    dictionary: Dictionary, *, tolerance: float = 1e-4, steps: int = 1000, device: Any = "cpu"
) -> Bounds:
    """The extreme eigenvalues of synthesis after analysis, by Lanczos's iteration.

    They are approached from between. Once converged, each is within ``tolerance * upper`` of an
    eigenvalue, and as a rule far closer. A lower bound of 0 means that the atoms do not span.

    Examples:
        >>> two_bases = tw.pursuit.impulses(32) + tw.pursuit.wavelets(32, "db2")
        >>> bounds = tw.pursuit.frame_bounds(two_bases)
        >>> round(bounds.lower, 9), round(bounds.upper, 9), bounds.converged
        (2.0, 2.0, True)
    """
    check_dictionary(dictionary)
    tolerance, steps = (
        as_real_between("tolerance", tolerance, 0, 1),
        as_integer("steps", steps, 1, 10_000),
    )
    start = np.random.default_rng(0).standard_normal(dictionary.shape)
    vector = torch.tensor(
        start / np.linalg.norm(start), dtype=widest_float(torch.device(device)), device=device
    )
    before, diagonal, beside, look = 0 * vector, [], [0.0], 1
    for step in range(1, steps + 1):
        image = dictionary.synthesis(dictionary.analysis(vector)) - beside[-1] * before
        diagonal.append((image * vector).sum().item())
        image -= diagonal[-1] * vector
        beside.append(image.norm().item())
        if step in (look, steps) or beside[-1] <= tolerance * max(diagonal):
            values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
            converged = beside[-1] * np.abs(vectors[-1, [0, -1]]).max() <= tolerance * values[-1]
            if converged:
                break
            look = math.ceil(1.3 * step)
        before, vector = vector, image / beside[-1]
    return Bounds(max(float(values[0]), 0.0), float(values[-1]), bool(converged))


@torch.no_grad()
def method_of_frames(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 1000
) -> Solution:
    """The coefficients of least energy that give ``x``, or come closest if the atoms do not span.

    They are linear in ``x``, and rarely sparse. A tight frame takes one step.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        tolerance: On the residual's inner products with the atoms, relative to the signal's. The
            default is 1e-9 in float64, and else 1e-5.
        steps: The most to take, of conjugate gradients.

    Examples:
        >>> twice = tw.pursuit.impulses(2) + tw.pursuit.impulses(2)
        >>> tw.pursuit.method_of_frames(torch.tensor([6.0, 8.0]), twice).coefficients.round()
        tensor([3., 4., 3., 4.])
    """
    problem = Problem(x, dictionary, tolerance)
    goal = problem.tolerance * norm(problem.analysis(problem.y))
    return problem.solution(*least_squares(problem, problem.y, goal, as_integer("steps", steps, 0)))


def least_squares(
    problem: Problem, residual: Tensor, goal: Tensor, steps: int
) -> tuple[Tensor, Tensor, int]:
    """The least weights that best give some rows, where they met the ``goal``, and the steps."""
    weights, direction = problem.zeros(), problem.analysis(residual)
    slope, step = norm(direction), 0
    while step < steps and (active := slope > goal).any():
        image = problem.synthesis(direction)
        length = over(slope * active, norm(image)).square()
        weights, residual = weights + length * direction, residual - length * image
        gradient, before = problem.analysis(residual), slope
        slope, step = norm(gradient), step + 1
        direction = gradient + over(slope * active, before).square() * direction
    return weights, slope <= goal, step
