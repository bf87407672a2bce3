"""Levels with a fast step. Their many bands are one tensor, which is cut up only at the end."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.form import Axis, Form, Level, merge_by_levels, split_by_levels
from torchwave.runtime.tracing import is_eager


def analyse(
    signal: Tensor, weights: Tensor, form: Form, direct: Callable[[Tensor, Tensor, Form], Tensor]
) -> Sequence[Tensor]:
    """The bands of ``signal``. ``direct`` stacks those of a step that is not fast."""

    def split(stack: Tensor, level: Level) -> Sequence[Tensor]:
        for axis in level:
            step = conv.stacked_analysis if axis.algorithm else direct
            stack = step(stack, weights, _alone(axis, form))
        if not is_eager():
            return stack.flatten(0, len(level) - 1).unbind()
        sizes = [stack.shape[len(level)]] * math.prod([axis.bands for axis in level])
        # After `unbind` or `split`, autograd would refuse to let a band be changed in place.
        return stack.flatten(0, len(level)).unsafe_split_with_sizes(sizes)

    return split_by_levels(split, signal, form)


def synthesise(
    bands: Sequence[Tensor],
    weights: Tensor,
    form: Form,
    direct: Callable[[Sequence[Tensor], Tensor, Form], Tensor],
) -> Tensor:
    """The transpose of `analyse`."""

    def merge(parts: Sequence[Tensor], level: Level) -> Tensor:
        with conv.full_precision(parts[0]):  # Autocast refuses to stack the other half type.
            stack = torch.stack(list(parts))
        stack = stack.reshape(*[axis.bands for axis in level[::-1]], *stack.shape[1:])
        for axis in level[::-1]:
            if axis.algorithm:
                stack = conv.stacked_synthesis(stack, weights, _alone(axis, form))
            else:
                stack = direct(stack.unbind(), weights, _alone(axis, form))
        return stack

    return merge_by_levels(merge, bands, form)


def _alone(axis: Axis, form: Form) -> Form:
    return Form(((axis,),), form.width, form.channel, axis.algorithm > 0)
