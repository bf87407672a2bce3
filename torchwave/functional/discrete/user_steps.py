"""Lifting steps that a user writes, as functions or modules."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.lifting import Step
from torchwave.functional.planning.lifting_steps import LiftingAxis, Lifts, read_window

_EVEN, _ODD = 0, 1


class LiftingSteps(torch.nn.Module):
    """Your own lifting steps, as a ``wavelet`` argument of `lwt`. They need not be linear.

    Steps predict and update in turn: ``odd -= first(even)``, ``even += second(odd)``, and so on.
    Each gets a half with the transformed dim moved last, and returns a tensor of the same shape.
    It must return the same values again for the inverse, so it may not be random or keep
    statistics. With ``integer=True`` its result is rounded, and it is given int64, or the type of
    its parameters if it has any.

    Args:
        steps: Functions or modules, whose parameters become this module's. ``None`` skips a step.

    Examples:
        >>> steps = tw.nn.LiftingSteps(torch.nn.Conv1d(3, 3, 3, padding=1), torch.tanh)
        >>> x = torch.randn(8, 3, 101)
        >>> torch.allclose(tw.ilwt(tw.lwt(x, steps, level=3), steps), x, atol=1e-5)
        True
    """

    def __init__(self, *steps: Callable[[Tensor], Tensor] | None) -> None:
        super().__init__()
        self.count = len(steps)

        # As attributes, the steps that are modules register themselves, and functions are kept too.
        for number, step in enumerate(steps):
            if step is not None and not callable(step):
                raise TypeError(f"a step must be a function, a module or None, got {step!r}")
            setattr(self, str(number), step)

    def forward(self) -> Any:
        """Refuse to be called, as other transforms call a module to get its bank."""
        raise TypeError("LiftingSteps are no filter bank; only lwt and ilwt take them")


def user_lifts(given: LiftingSteps, axis: LiftingAxis) -> Lifts:
    """Make a user's steps ready to run along one axis."""
    steps = []
    for number in range(given.count):
        function = getattr(given, str(number))
        if function is not None:
            target = _ODD if number % 2 == 0 else _EVEN
            steps.append((target, functools.partial(_increment, function, number, target, axis)))
    return Lifts(axis, steps)


def _increment(function: Any, number: int, target: int, axis: LiftingAxis, half: Tensor) -> Tensor:
    """Call a user's step on one half, and return what is to be added to the ``target`` half."""
    dtype = half.dtype
    if target == _EVEN:
        # At an odd size, the odd half repeats a sample to be as long as the even one.
        half = read_window(half, Step(target=_EVEN, start=0, length=1), axis, mirrored=True)

    half = half.movedim(axis.dim, -1)
    if dtype == torch.int64 and isinstance(function, torch.nn.Module):
        half = half.to(next(function.parameters(), half).dtype)

    # It gets a copy, since it may work in place. The inverse's copy is laid out in the same way, so
    # that the function rounds alike in both.
    result = function(half.clone(memory_format=torch.contiguous_format))
    if not isinstance(result, Tensor) or result.shape != half.shape:
        got = list(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(
            f"lifting step {number} must return the shape {list(half.shape)} that it is given, "
            f"got {got}"
        )

    if dtype == torch.int64 and result.is_floating_point():
        result = (result + 0.5).floor()
    result = result.to(dtype).movedim(-1, axis.dim).narrow(axis.dim, 0, axis.half_length(target))
    return -result if target == _ODD else result
