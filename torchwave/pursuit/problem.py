"""What all the solvers share: the checked input, and the form of the result.

A solver sees a batch of signals as the rows of a matrix, each scaled to norm 1, so that one
tolerance serves them all. The rows advance together, and one that has converged is held still by
a mask.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.pursuit.dictionary import Dictionary, as_signal_ending_in
from torchwave.runtime.checks import as_real_between
from torchwave.runtime.devices import at_least_float32


class Solution(NamedTuple):
    """The weights that a solver found for signals ``[..., *shape]``. They have no gradient.

    Attributes:
        coefficients: The weight of each atom, ``[..., atoms]``.
        residual: What the weighted atoms leave of the signals, ``[..., *shape]``.
        converged: For each signal, whether it met the tolerance, ``[...]``.
        steps: The number of steps that the slowest signal took.

    Examples:
        >>> found = tw.pursuit.matching_pursuit(torch.tensor([0.0, 2.0]), tw.pursuit.impulses(2))
        >>> found.coefficients, found.residual
        (tensor([0., 2.]), tensor([0., 0.]))
    """

    coefficients: Tensor
    residual: Tensor
    converged: Tensor
    steps: int


class Outcome(NamedTuple):
    """Where an iteration ended, for the scaled rows of a `Problem`."""

    weights: Tensor  # [rows, atoms]
    converged: Tensor  # [rows, 1]
    steps: int


class Problem:
    """A batch of signals to represent in a dictionary, in the form that the solvers work on.

    Attributes:
        x: The signals as they were given, but in single precision at least.
        batch_shape: The sizes of their batch dims.
        rows: The signals as ``[rows, samples]``, each of norm 1, or all zeros.
        scale: The norm that each row had, ``[rows, 1]``.
    """

    def __init__(self, x: Tensor, dictionary: Dictionary, tolerance: float | None) -> None:
        check_dictionary(dictionary)
        x = at_least_float32(as_signal_ending_in("x", x, dictionary.shape)).detach()
        if x.is_complex():
            raise TypeError("x must be real; torch.stack([x.real, x.imag]) is a batch of two")
        if not x.isfinite().all():
            raise ValueError("x must be finite, but holds NaN or infinity")

        self.x = x
        self.dictionary = dictionary
        self.batch_shape = x.shape[: -len(dictionary.shape)]
        if tolerance is None:
            self.tolerance = 1e-9 if x.dtype == torch.float64 else 1e-5
        else:
            self.tolerance = as_real_between("tolerance", tolerance, 0, 1)

        # The squares of the samples may overflow, so the norm is taken relative to the largest.
        rows = x.reshape(math.prod(self.batch_shape), math.prod(dictionary.shape))
        peak = rows.abs().amax(-1, keepdim=True)
        self.scale = peak * row_norms(divide_or_zero(rows, peak))
        self.rows = divide_or_zero(rows, self.scale)

    def analysis(self, rows: Tensor) -> Tensor:
        """The inner products ``[rows, atoms]`` of ``[rows, samples]`` with the atoms."""
        return self.dictionary.analysis(rows.reshape(len(rows), *self.dictionary.shape))

    def synthesis(self, weights: Tensor) -> Tensor:
        """The sums ``[rows, samples]`` of the atoms, with the weights ``[rows, atoms]``."""
        return self.dictionary.synthesis(weights).flatten(1)

    def residual(self, weights: Tensor) -> Tensor:
        """What these weights leave of the rows, ``[rows, samples]``."""
        return self.rows - self.synthesis(weights)

    def zero_weights(self) -> Tensor:
        """A new tensor of zeros, ``[rows, atoms]``."""
        return self.rows.new_zeros(len(self.rows), len(self.dictionary))

    def solution(self, outcome: Outcome) -> Solution:
        """Give an outcome the scale and the batch dims of the signals."""
        coefficients = (outcome.weights * self.scale).view(*self.batch_shape, len(self.dictionary))
        return Solution(
            coefficients=coefficients,
            residual=self.x - self.dictionary.synthesis(coefficients),
            converged=outcome.converged.view(self.batch_shape),
            steps=outcome.steps,
        )


def check_dictionary(dictionary: Dictionary) -> None:
    """Refuse an argument that is not a `Dictionary`, such as a matrix of atoms."""
    if not isinstance(dictionary, Dictionary):
        raise TypeError(
            f"dictionary must be a Dictionary, got {type(dictionary).__name__}; pursuit.matrix "
            "makes one from a tensor"
        )


def row_norms(rows: Tensor) -> Tensor:
    """The Euclidean length of each row, ``[rows, 1]``."""
    norms: Tensor = torch.linalg.vector_norm(rows, dim=-1, keepdim=True)
    return norms


def divide_or_zero(numerator: Tensor, denominator: Tensor) -> Tensor:
    """Divide, with the result 0 wherever the denominator is 0."""
    return torch.where(denominator != 0, numerator / denominator, 0)
