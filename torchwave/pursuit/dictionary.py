"""A set of atoms, known only by its two operators."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.functional.arguments import as_signal

Operator = Callable[[Tensor], Tensor]


class Part(NamedTuple):
    """Some atoms. The operators map ``[..., *shape]`` to ``[..., size]`` and back."""

    name: str
    size: int
    analysis: Operator
    synthesis: Operator


class Dictionary:
    """Atoms of unit norm, for signals of one ``shape``. ``a + b`` is the union of two.

    The functions of `torchwave.pursuit` make them. They work on any device and in any float type.

    Examples:
        >>> tw.pursuit.wavelets((8, 8), "db2", level=1) + tw.pursuit.impulses((8, 8))
        Dictionary(wavelets + impulses, shape=(8, 8), atoms=128)
    """

    def __init__(self, shape: tuple[int, ...], parts: Sequence[Part]) -> None:
        self.shape, self._parts = shape, tuple(parts)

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
        """The inner products ``[..., atoms]`` of signals ``[..., *shape]`` with every atom."""
        x = ending_in("x", x, self.shape)
        return torch.cat([part.analysis(x) for part in self._parts], -1)

    def synthesis(self, coefficients: Tensor) -> Tensor:
        """The sum of the atoms with these weights; the transpose of `analysis`."""
        first, *rest = self.components(coefficients)
        return sum(rest, first)

    def components(self, coefficients: Tensor) -> list[Tensor]:
        """The terms of `synthesis`: a signal for each member of the union, in order."""
        coefficients = ending_in("coefficients", coefficients, (len(self),))
        pieces = torch.split(coefficients, [part.size for part in self._parts], -1)
        return [part.synthesis(piece) for part, piece in zip(self._parts, pieces, strict=True)]


def ending_in(name: str, x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """``x`` as a signal, provided that its last sizes are these."""
    if (x := as_signal(name, x)).shape[-len(shape) :] != shape:
        raise ValueError(
            f"the shape of {name} must end in {list(shape)}, as the atoms do; got {list(x.shape)}"
        )
    return x
