"""A dictionary as a linear map: how well it is conditioned, and its least-squares solution.

Atoms that span all signals are called a *frame*. Its *bounds* are the extreme eigenvalues of the
*frame operator*, which is synthesis after analysis. A frame is *tight* if the two are equal, as for
a union of orthonormal bases. Synthesis then undoes analysis, up to that factor.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.problem import (
    Outcome,
    Problem,
    Solution,
    check_dictionary,
    divide_or_zero,
    row_norms,
)
from torchwave.runtime.checks import as_integer, as_real_between
from torchwave.runtime.devices import widest_float


class Bounds(NamedTuple):
    """The least and the greatest factor by which analysis changes the energy of a signal."""

    lower: float
    upper: float
    converged: bool


@torch.no_grad()
def frame_bounds(
    dictionary: Dictionary, *, tolerance: float = 1e-4, steps: int = 1000, device: Any = "cpu"
) -> Bounds:
    """Find the least and the greatest factor by which analysis changes the energy of a signal.

    The closer the two are, the faster `method_of_frames` converges. A lower bound of 0 means that
    some signals are no sum of the atoms.

    Args:
        dictionary: The atoms.
        tolerance: Once converged, each bound is within ``tolerance * upper`` of an eigenvalue of
            synthesis after analysis, and as a rule far closer.
        steps: The most steps to take, up to 10,000. Each is one analysis and one synthesis.
        device: Where to compute.

    Returns:
        A named tuple of ``lower``, ``upper`` and ``converged``. The estimates approach the true
        bounds from between them.

    Raises:
        TypeError: If ``dictionary`` is not a `Dictionary`.
        ValueError: If ``tolerance`` is not between 0 and 1, or ``steps`` is out of range.

    Examples:
        >>> two_bases = tw.pursuit.impulses(32) + tw.pursuit.wavelets(32, "db2")
        >>> bounds = tw.pursuit.frame_bounds(two_bases)
        >>> round(bounds.lower, 9), round(bounds.upper, 9), bounds.converged
        (2.0, 2.0, True)
    """
    check_dictionary(dictionary)
    tolerance = as_real_between("tolerance", tolerance, 0, 1)
    steps = as_integer("steps", steps, 1, 10_000)

    # Lanczos's iteration builds orthonormal vectors in which the frame operator is a tridiagonal
    # matrix. The extreme eigenvalues of that matrix converge long before it has its full size.
    vector = _random_unit_signal(dictionary.shape, torch.device(device))
    previous = torch.zeros_like(vector)
    diagonal = []
    off_diagonal = [0.0]
    next_check = 1

    for step in range(1, steps + 1):
        remainder = dictionary.synthesis(dictionary.analysis(vector)) - off_diagonal[-1] * previous
        diagonal.append((remainder * vector).sum().item())
        remainder -= diagonal[-1] * vector
        off_diagonal.append(remainder.norm().item())

        # Eigenvalues are costly, so they are computed ever more rarely. But a remainder that
        # vanishes means convergence, and must not be divided by.
        vanishes = off_diagonal[-1] <= tolerance * max(diagonal)
        if step in (next_check, steps) or vanishes:
            bounds = _tridiagonal_bounds(diagonal, off_diagonal[1:], tolerance)
            if bounds.converged:
                break
            next_check = math.ceil(1.3 * step)

        previous = vector
        vector = remainder / off_diagonal[-1]

    return bounds


@torch.no_grad()
def method_of_frames(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 1000
) -> Solution:
    """Find the coefficients of least energy that give ``x``: the pseudo-inverse of synthesis.

    They are linear in ``x``, and rarely sparse. If the atoms do not span, they come as close to
    ``x`` as any can. A union of orthonormal bases takes one step.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        dictionary: The atoms.
        tolerance: A signal has converged when its residual's inner products with the atoms are
            this share of its own, in norm. The default is 1e-9 in float64, and else 1e-5.
        steps: The most steps of conjugate gradients to take.

    Returns:
        A `Solution`, with coefficients ``[..., len(dictionary)]``.

    Raises:
        TypeError: If ``x`` is complex, or ``dictionary`` is not a `Dictionary`.
        ValueError: If ``x`` is not finite, or does not end in the shape of the atoms.

    Examples:
        >>> twice = tw.pursuit.impulses(2) + tw.pursuit.impulses(2)
        >>> tw.pursuit.method_of_frames(torch.tensor([6.0, 8.0]), twice).coefficients.round()
        tensor([3., 4., 3., 4.])
    """
    problem = Problem(x, dictionary, tolerance)
    steps = as_integer("steps", steps, 0)

    goal = problem.tolerance * row_norms(problem.analysis(problem.rows))
    return problem.solution(least_squares(problem, problem.rows, goal, steps))


def least_squares(problem: Problem, targets: Tensor, goal: Tensor, steps: int) -> Outcome:
    """Find the weights of least norm whose synthesis is closest to ``targets``.

    The method is conjugate gradients on the normal equations. It starts from zero and moves only
    within the range of analysis, which is what makes the norm least.

    Args:
        targets: Signals ``[rows, samples]``.
        goal: A row stops when its residual's inner products with the atoms are this small in norm.
    """
    weights = problem.zero_weights()
    residual = targets
    direction = problem.analysis(residual)
    slope = row_norms(direction)

    step = 0
    while step < steps:
        active = slope > goal
        if not active.any():
            break

        change = problem.synthesis(direction)
        step_size = divide_or_zero(slope * active, row_norms(change)).square()
        weights = weights + step_size * direction
        residual = residual - step_size * change

        descent = problem.analysis(residual)
        previous_slope = slope
        slope = row_norms(descent)
        direction = descent + divide_or_zero(slope * active, previous_slope).square() * direction
        step += 1

    return Outcome(weights, converged=slope <= goal, steps=step)


def _random_unit_signal(shape: tuple[int, ...], device: torch.device) -> Tensor:
    """A signal of norm 1 that is the same at every call, and leaves PyTorch's generator alone."""
    noise = np.random.default_rng(0).standard_normal(shape)
    return torch.tensor(noise / np.linalg.norm(noise), dtype=widest_float(device), device=device)


def _tridiagonal_bounds(
    diagonal: list[float], off_diagonal: list[float], tolerance: float
) -> Bounds:
    """Estimate the bounds from the matrix that Lanczos's iteration has built so far.

    The last entry of ``off_diagonal`` lies outside that matrix: it is the norm of the remainder.
    """
    *below_diagonal, remainder_norm = off_diagonal
    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below_diagonal, -1))

    # An estimate is no further from a true eigenvalue than the remainder's norm times the last
    # entry of its eigenvector.
    error = remainder_norm * np.abs(vectors[-1, [0, -1]]).max()
    return Bounds(
        lower=max(float(values[0]), 0.0),
        upper=float(values[-1]),
        converged=bool(error <= tolerance * values[-1]),
    )
