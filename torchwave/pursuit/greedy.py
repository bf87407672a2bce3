"""Pursuits that take one atom at a time (Mallat and Zhang 1993)."""

import torch
from torch import Tensor

from torchwave.pursuit.dictionary import Dictionary
from torchwave.pursuit.problem import Problem, Solution, norm, over
from torchwave.runtime.checks import as_integer


@torch.no_grad()
def matching_pursuit(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 100
) -> Solution:
    """Subtract, again and again, the atom that is most like the residual.

    Args:
        x: Real signals ``[..., *dictionary.shape]``.
        tolerance: A signal has converged when its residual is this share of it, in norm. The
            default is 1e-9 in float64, and else 1e-5.
        steps: The most atoms to take. One may be taken twice.

    Examples:
        >>> found = tw.pursuit.matching_pursuit(torch.tensor([1.0, 0, -3]), tw.pursuit.impulses(3))
        >>> found.coefficients, found.steps
        (tensor([ 1.,  0., -3.]), 2)
    """
    problem, steps = Problem(x, dictionary, tolerance), as_integer("steps", steps, 0)
    weights, residual, step = problem.zeros(), problem.y, 0
    while step < steps and (chosen := _best(problem, residual)) is not None:
        index, product, atom = chosen
        weights.scatter_add_(1, index, product)
        residual, step = residual - product * atom, step + 1
    return problem.solution(weights, norm(residual) <= problem.tolerance, step)


@torch.no_grad()
def orthogonal_matching_pursuit(
    x: Tensor, dictionary: Dictionary, *, tolerance: float | None = None, steps: int = 100
) -> Solution:
    """As `matching_pursuit`, but all the chosen atoms are fitted anew at each step.

    So none is taken twice. It holds a signal's worth of memory for each step.

    Examples:
        >>> slanted = tw.pursuit.matrix(torch.tensor([[1.0, 1.0], [0.0, 1.0]]))
        >>> tw.pursuit.orthogonal_matching_pursuit(torch.tensor([0.0, 1.0]), slanted).coefficients
        tensor([-1.0000,  1.4142])
    """
    problem = Problem(x, dictionary, tolerance)
    residual, (count, size) = problem.y, problem.y.shape
    steps = min(as_integer("steps", steps, 0), size, len(dictionary))
    basis = residual.new_zeros(count, 0, size)  # Orthonormal rows that span the chosen atoms.
    indices: list[Tensor] = []
    columns: list[Tensor] = []
    while (step := len(indices)) < steps and (chosen := _best(problem, residual)) is not None:
        if step == basis.shape[1]:
            basis = torch.nn.functional.pad(basis, (0, 0, 0, min(step + 8, steps - step)))
        (index, product, atom), known, column = chosen, basis[:, :step], basis.new_zeros(())
        for _ in range(2):  # Twice is enough for Gram-Schmidt.
            along = (known * atom[:, None]).sum(-1)
            atom, column = atom - (along[..., None] * known).sum(1), column + along
        length = norm(atom) * (product != 0)
        basis[:, step] = unit = over(atom, length)
        residual = residual - (unit * residual).sum(-1, keepdim=True) * unit
        indices.append(index)
        columns.append(torch.cat([column, torch.where(length > 0, length, 1)], 1))
    weights = problem.zeros()
    if indices:
        padded = [torch.nn.functional.pad(c, (0, step - c.shape[1])) for c in columns]
        targets = (basis[:, :step] * problem.y[:, None]).sum(-1, keepdim=True)
        found = torch.linalg.solve_triangular(torch.stack(padded, -1), targets, upper=True)
        weights.scatter_add_(1, torch.cat(indices, 1), found[..., 0])
    return problem.solution(weights, norm(residual) <= problem.tolerance, step)


def _best(problem: Problem, residual: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """Each row's best atom: its number, inner product and samples; ``None`` if all rows are done.

    The product is 0 for a row that has converged, or whose residual no atom can reach.
    """
    products, left = problem.analysis(residual), norm(residual)
    index = products.abs().argmax(1, keepdim=True)
    product, noise = products.gather(1, index), 32 * torch.finfo(left.dtype).eps
    product = product * ((left > problem.tolerance) & (product.abs() > noise * left))
    if not product.any():
        return None
    return index, product, problem.synthesis(problem.zeros().scatter_(1, index, 1.0))
