"""A set of atoms, known only by its two operators.

Think of the atoms as the columns of a matrix. *Synthesis* multiplies by that matrix, and so turns
weights into a signal. *Analysis* multiplies by its transpose, and so measures how much a signal is
like each atom. The solvers need nothing else, so the matrix is never formed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.functional.arguments import as_signal

Operator = Callable[[Tensor], Tensor]


class Part(NamedTuple):
    """The atoms of one kind in a dictionary, which is a union of such parts."""

    name: str
    size: int  # The number of atoms.
    analysis: Operator  # From [..., *shape] to [..., size].
    synthesis: Operator  # From [..., size] to [..., *shape].


class Dictionary:
    """A set of waveforms of unit norm, the *atoms*, from which signals of one shape are built.

    Make one with `wavelets`, `undecimated`, `packets`, `local_cosines`, `impulses` or `matrix`.
    ``a + b`` is the union of two, with the atoms of ``a`` first, and ``len(a)`` is the number of
    atoms. A dictionary works on any device and in any float type.

    Args:
        shape: The shape of one signal, and of each atom.
        parts: The operators of each member of the union.

    Examples:
        >>> tw.pursuit.wavelets((8, 8), "db2", level=1) + tw.pursuit.impulses((8, 8))
        Dictionary(wavelets + impulses, shape=(8, 8), atoms=128)
    """

    def __init__(self, shape: tuple[int, ...], parts: Sequence[Part]) -> None:
        self.shape = shape
        self._parts = tuple(parts)

    def __len__(self) -> int:
        return sum(part.size for part in self._parts)

    def __add__(self, other: "Dictionary") -> "Dictionary":
        if not isinstance(other, Dictionary):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"a union needs one shape, got {self.shape} and {other.shape}")
        return Dictionary(self.shape, self._parts + other._parts)

    def __repr__(self) -> str:
        names = " + ".join(part.name for part in self._parts)
        return f"Dictionary({names}, shape={self.shape}, atoms={len(self)})"

    def analysis(self, x: Tensor) -> Tensor:
        """Measure how much signals ``[..., *shape]`` are like each atom.

        Returns:
            The inner products with the atoms, ``[..., atoms]``.
        """
        x = as_signal_ending_in("x", x, self.shape)
        return torch.cat([part.analysis(x) for part in self._parts], -1)

    def synthesis(self, coefficients: Tensor) -> Tensor:
        """Sum the atoms with the weights ``[..., atoms]``.

        This is the transpose of `analysis`, which in general is not its inverse.

        Returns:
            The signals, ``[..., *shape]``.
        """
        first, *rest = self.components(coefficients)
        return sum(rest, first)

    def components(self, coefficients: Tensor) -> list[Tensor]:
        """Sum the atoms of each member of the union apart, such as the tones and the clicks.

        Returns:
            Signals ``[..., *shape]`` for each member, in order. They add up to `synthesis`.
        """
        coefficients = as_signal_ending_in("coefficients", coefficients, (len(self),))
        pieces = torch.split(coefficients, [part.size for part in self._parts], -1)
        return [part.synthesis(piece) for part, piece in zip(self._parts, pieces, strict=True)]


def as_signal_ending_in(name: str, x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return the argument ``name`` as `as_signal` does, provided that it is ``[..., *shape]``."""
    x = as_signal(name, x)
    if x.shape[-len(shape) :] != shape:
        raise ValueError(
            f"the shape of {name} must end in {list(shape)}, as the atoms do; got {list(x.shape)}"
        )
    return x
