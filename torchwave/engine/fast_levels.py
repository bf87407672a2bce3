"""Running levels in which some step has a fast algorithm.

Such a step has dozens or hundreds of bands, and a tensor for each would cost more than the
arithmetic. So within a level the bands are *stacked*: each step adds a leading dim that lists them,
and the stack is cut into bands only at the end.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchwave.engine import conv
from torchwave.engine.form import DIRECT, Axis, Form, Level, merge_by_levels, split_by_levels
from torchwave.runtime.tracing import is_eager


def analyse(
    signal: Tensor,
    weights: Tensor,
    form: Form,
    direct_analysis: Callable[[Tensor, Tensor, Form], Tensor],
) -> Sequence[Tensor]:
    """The bands of ``signal``. ``direct_analysis`` stacks those of a step that is not fast."""

    def split(stack: Tensor, level: Level) -> Sequence[Tensor]:
        for axis in level:
            step = direct_analysis if axis.algorithm == DIRECT else conv.stacked_analysis
            stack = step(stack, weights, _single_step(axis, form))
        return _unstack(stack, level)

    return split_by_levels(split, signal, form)


def synthesise(
    bands: Sequence[Tensor],
    weights: Tensor,
    form: Form,
    direct_synthesis: Callable[[Sequence[Tensor], Tensor, Form], Tensor],
) -> Tensor:
    """The transpose of `analyse`. ``direct_synthesis`` merges a step that is not fast."""

    def merge(parts: Sequence[Tensor], level: Level) -> Tensor:
        with conv.full_precision(parts[0]):  # Autocast refuses to stack the other half type.
            stack = torch.stack(list(parts))
        stack = stack.reshape(*[axis.bands for axis in level[::-1]], *stack.shape[1:])

        for axis in level[::-1]:
            step = _single_step(axis, form)
            if axis.algorithm == DIRECT:
                stack = direct_synthesis(stack.unbind(), weights, step)
            else:
                stack = conv.stacked_synthesis(stack, weights, step)
        return stack

    return merge_by_levels(merge, bands, form)


def _single_step(axis: Axis, form: Form) -> Form:
    return form._replace(levels=((axis,),), fast=axis.algorithm != DIRECT)


def _unstack(stack: Tensor, level: Level) -> Sequence[Tensor]:
    """Cut a stack, which has a leading dim for each step of the level, into its bands."""
    stacked_dims = len(level)
    if not is_eager():
        return stack.flatten(0, stacked_dims - 1).unbind()

    # After `unbind` or `split`, autograd would refuse to let a band be changed in place.
    band_count = math.prod([axis.bands for axis in level])
    rows_per_band = stack.shape[stacked_dims]
    return stack.flatten(0, stacked_dims).unsafe_split_with_sizes([rows_per_band] * band_count)
