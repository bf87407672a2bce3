"""Pursuits that take one atom at a time (Mallat and Zhang 1993).

The *residual* is the part of a signal that the atoms so far do not explain. Each step chooses the
atom that has the largest inner product with it.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.problem import Outcome, Problem, Solution, divide_or_zero, row_norms
from torchwave.runtime.checks import as_integer


class _Choice(NamedTuple):
    """The atom that one step chooses for each row."""

    number: Tensor  # Its place in the dictionary, [rows, 1].
    product: Tensor  # Its inner product with the residual, [rows, 1]; 0 for a row that is done.
    atom: Tensor  # Its samples, [rows, samples].


@torch.no_grad()
def matching_pursuit(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 100
) -> Solution:
    """Find sparse coefficients by subtracting, again and again, the atom most like what is left.

    A step is cheap, but never revises an earlier weight, so an atom may be taken more than once.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        dictionary: The atoms.
        tolerance: A signal has converged when its residual is this share of it, in norm. The
            default is 1e-9 in float64, and else 1e-5.
        steps: The most atoms to take.

    Returns:
        A `Solution`, with coefficients ``[..., len(dictionary)]``. At most ``steps`` of each
        signal's are not zero.

    Raises:
        TypeError: If ``x`` is complex, or ``dictionary`` is not a `Dictionary`.
        ValueError: If ``x`` is not finite, or does not end in the shape of the atoms.

    Examples:
        >>> found = tw.pursuit.matching_pursuit(torch.tensor([1.0, 0, -3]), tw.pursuit.impulses(3))
        >>> found.coefficients, found.steps
        (tensor([ 1.,  0., -3.]), 2)
    """
    problem = Problem(x, dictionary, tolerance)
    steps = as_integer("steps", steps, 0)

    weights = problem.zero_weights()
    residual = problem.rows

    step = 0
    while step < steps:
        choice = _choose_atoms(problem, residual)
        if choice is None:
            break
        weights.scatter_add_(1, choice.number, choice.product)
        residual = residual - choice.product * choice.atom
        step += 1

    converged = row_norms(residual) <= problem.tolerance
    return problem.solution(Outcome(weights, converged, step))


@torch.no_grad()
def orthogonal_matching_pursuit(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 100
) -> Solution:
    """Find sparse coefficients one atom at a time, fitting all the chosen atoms anew at each step.

    Unlike `matching_pursuit` it never takes an atom twice, so as a rule it needs fewer steps. In
    return it holds a signal's worth of memory for each step.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        dictionary: The atoms.
        tolerance: A signal has converged when its residual is this share of it, in norm. The
            default is 1e-9 in float64, and else 1e-5.
        steps: The most atoms to take.

    Returns:
        A `Solution`, with coefficients ``[..., len(dictionary)]``. They are the least-squares fit
        of the chosen atoms, and zero for the others.

    Raises:
        TypeError: If ``x`` is complex, or ``dictionary`` is not a `Dictionary`.
        ValueError: If ``x`` is not finite, or does not end in the shape of the atoms.

    Examples:
        >>> slanted = tw.pursuit.matrix(torch.tensor([[1.0, 1.0], [0.0, 1.0]]))
        >>> tw.pursuit.orthogonal_matching_pursuit(torch.tensor([0.0, 1.0]), slanted).coefficients
        tensor([-1.0000,  1.4142])
    """
    problem = Problem(x, dictionary, tolerance)
    samples = problem.rows.shape[1]
    steps = min(as_integer("steps", steps, 0), samples, len(dictionary))

    # The best fit leaves a residual that is orthogonal to all chosen atoms. So it is enough to
    # remove each new direction from the residual, and to solve for the weights once, at the end.
    chosen = _ChosenAtoms(problem, capacity=steps)
    residual = problem.rows
    while len(chosen) < steps:
        choice = _choose_atoms(problem, residual)
        if choice is None:
            break
        direction = chosen.add(choice)
        residual = residual - (direction * residual).sum(-1, keepdim=True) * direction

    converged = row_norms(residual) <= problem.tolerance
    return problem.solution(Outcome(chosen.fit(), converged, len(chosen)))


class _ChosenAtoms:
    """The atoms that each row has chosen, as a QR factorisation that grows by a column a step."""

    def __init__(self, problem: Problem, capacity: int) -> None:
        rows, samples = problem.rows.shape
        self.problem = problem
        self.capacity = capacity

        # Q: orthonormal directions that span the atoms, [rows, atoms so far or more, samples].
        self.directions = problem.rows.new_zeros(rows, 0, samples)
        # R: the coordinates of atom k in the first k + 1 directions, [rows, k + 1].
        self.columns: list[Tensor] = []
        # The place of each atom in the dictionary, [rows, 1].
        self.numbers: list[Tensor] = []

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, choice: _Choice) -> Tensor:
        """Add an atom to each row, and return the direction ``[rows, samples]`` that it adds."""
        count = len(self)
        if count == self.directions.shape[1]:
            # The room about doubles, since most pursuits stop long before their last step.
            more = min(count + 8, self.capacity - count)
            self.directions = pad(self.directions, (0, 0, 0, more))

        # One pass of Gram-Schmidt loses orthogonality to rounding. A second one restores it.
        known = self.directions[:, :count]
        remainder = choice.atom
        coordinates = known.new_zeros(())
        for _ in range(2):
            overlaps = (known * remainder[:, None]).sum(-1)
            remainder = remainder - (overlaps[..., None] * known).sum(1)
            coordinates = coordinates + overlaps

        # A row that is done gets a direction of zeros, and with a 1 on the diagonal of R, the
        # weight 0 for this atom.
        length = row_norms(remainder).masked_fill(choice.product == 0, 0)
        direction = divide_or_zero(remainder, length)
        diagonal = torch.where(length > 0, length, 1)

        self.directions[:, count] = direction
        self.columns.append(torch.cat([coordinates, diagonal], 1))
        self.numbers.append(choice.number)
        return direction

    def fit(self) -> Tensor:
        """The weights ``[rows, atoms]`` with which the chosen atoms come closest to the rows."""
        weights = self.problem.zero_weights()
        count = len(self)
        if count == 0:
            return weights

        columns = [pad(column, (0, count - column.shape[1])) for column in self.columns]
        triangle = torch.stack(columns, -1)
        targets = (self.directions[:, :count] * self.problem.rows[:, None]).sum(-1, keepdim=True)
        fitted = torch.linalg.solve_triangular(triangle, targets, upper=True)
        return weights.scatter_add_(1, torch.cat(self.numbers, 1), fitted[..., 0])


def _choose_atoms(problem: Problem, residual: Tensor) -> _Choice | None:
    """Choose the atom that is most like each row's residual; or ``None``, if all rows are done.

    A row is done when it has converged, or when its residual is orthogonal to every atom, up to
    rounding.
    """
    products = problem.analysis(residual)
    number = products.abs().argmax(1, keepdim=True)
    product = products.gather(1, number)

    residual_norm = row_norms(residual)
    rounding = 32 * torch.finfo(residual_norm.dtype).eps
    active = (residual_norm > problem.tolerance) & (product.abs() > rounding * residual_norm)
    product = product * active
    if not product.any():
        return None

    one_hot = problem.zero_weights().scatter_(1, number, 1.0)
    return _Choice(number, product, atom=problem.synthesis(one_hot))
