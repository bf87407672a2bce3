"""What all the solvers take and give."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.pursuit.dictionary import Dictionary, ending_in
from torchwave.runtime.checks import as_real_between
from torchwave.runtime.devices import at_least_float32


class Solution(NamedTuple):
    """Weights for the atoms. It has no gradient, and the batch dims of the signal."""

    coefficients: Tensor
    residual: Tensor  # The signal less their synthesis.
    converged: Tensor  # For each signal, whether it met the tolerance.
    steps: int  # That the slowest signal took.


class Problem:
    """A batch of signals as the rows ``y``, each of norm 1 or 0, and operators on such rows."""

    def __init__(self, x: Tensor, dictionary: Dictionary, tolerance: float | None) -> None:
        check_dictionary(dictionary)
        x = at_least_float32(ending_in("x", x, dictionary.shape)).detach()
        if x.is_complex():
            raise TypeError("x must be real; torch.stack([x.real, x.imag]) is a batch of two")
        if not x.isfinite().all():
            raise ValueError("x must be finite, but holds NaN or infinity")
        self.x, self.dictionary = x, dictionary
        self.batch = x.shape[: -len(dictionary.shape)]
        usual = 1e-9 if x.dtype == torch.float64 else 1e-5
        self.tolerance = (
            usual if tolerance is None else as_real_between("tolerance", tolerance, 0, 1)
        )
        rows = x.reshape(math.prod(self.batch), math.prod(dictionary.shape))
        peak = rows.abs().amax(-1, keepdim=True)  # Squares of the samples may overflow.
        self.scale = peak * norm(over(rows, peak))
        self.y = over(rows, self.scale)

    def analysis(self, rows: Tensor) -> Tensor:
        return self.dictionary.analysis(rows.reshape(len(rows), *self.dictionary.shape))

    def synthesis(self, weights: Tensor) -> Tensor:
        return self.dictionary.synthesis(weights).flatten(1)

    def zeros(self) -> Tensor:
        """Weights to start from."""
        return self.y.new_zeros(len(self.y), len(self.dictionary))

    def solution(self, weights: Tensor, converged: Tensor, steps: int) -> Solution:
        """The result, in the scale and the shape of the signals."""
        coefficients = (weights * self.scale).view(*self.batch, len(self.dictionary))
        residual = self.x - self.dictionary.synthesis(coefficients)
        return Solution(coefficients, residual, converged.view(self.batch), steps)


def check_dictionary(dictionary: Dictionary) -> None:
    """Refuse anything else."""
    if not isinstance(dictionary, Dictionary):
        raise TypeError(
            f"dictionary must be a Dictionary, got {type(dictionary).__name__}; pursuit.matrix "
            "makes one from a tensor"
        )


def norm(rows: Tensor) -> Tensor:
    """The length of each row, ``[rows, 1]``."""
    return torch.linalg.vector_norm(rows, dim=-1, keepdim=True)  # type: ignore[no-any-return]


def over(top: Tensor, bottom: Tensor) -> Tensor:
    """A quotient that is 0 where its denominator is."""
    return torch.where(bottom != 0, top / bottom, 0)
