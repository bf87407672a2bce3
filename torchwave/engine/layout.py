"""Bringing a tensor into the layout that back ends take.

They take real, contiguous tensors, in which any dim of per-channel taps comes before all the
transformed dims. Most other tensors are a view away from that, and their bands are viewed back.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.engine.form import Form

# The CPU kernels fill their SIMD lanes with several signals if each has fewer elements than this.
_SMALL_SIGNAL = 1024


class Rearrangement(NamedTuple):
    """One change of layout. A tensor may need several, one after the other."""

    # The source and the destination of one dim; or None, to view complex numbers as real pairs.
    move: tuple[int, int] | None
    contiguous_result: bool = False

    def apply(self, x: Tensor) -> Tensor:
        """Rearrange an operand."""
        if self.move is None:
            return torch.view_as_real(x.resolve_conj())
        return x.movedim(*self.move)

    def undo(self, x: Tensor) -> Tensor:
        """Give a result the layout that the operand had."""
        if self.move is None:
            return torch.view_as_complex(x.contiguous())

        source, destination = self.move
        x = x.movedim(destination, source)
        return x.contiguous() if self.contiguous_result else x

    def adapt(self, form: Form, ndim: int) -> Form:
        """The same steps, on the dims as they are after `apply` to a tensor of ``ndim`` dims."""
        old_dims = list(range(-ndim, 0))
        if self.move is None:
            old_dims.append(0)  # The dim of the pairs, which had no number.
        else:
            source, destination = self.move
            old_dims.insert(destination + ndim, old_dims.pop(source))
        new_dim = {dim: place - len(old_dims) for place, dim in enumerate(old_dims)}

        levels = tuple(
            tuple(axis._replace(dim=new_dim[axis.dim]) for axis in level) for level in form.levels
        )
        channel = None if form.channel is None else new_dim[form.channel]
        return form._replace(levels=levels, channel=channel)


def rearrangement_for(x: Tensor, form: Form) -> Rearrangement | None:
    """The next change that ``x`` needs, or ``None`` once it needs at most to be made contiguous."""
    if x.is_complex():
        return Rearrangement(move=None)

    if form.channel is not None:
        return _channels_forward(x, form, form.channel)

    # With its channels moved to the end, such a tensor is contiguous. So it is not copied, and
    # the bands are channels-last too.
    if is_channels_last(x):
        return Rearrangement(move=(1 - x.ndim, -1))
    return None


def is_channels_last(x: Tensor) -> bool:
    """Whether dim 1 is the innermost in memory, and is not the last."""
    return x.ndim > 2 and not x.is_contiguous() and x.movedim(1, -1).is_contiguous()


def _channels_forward(x: Tensor, form: Form, channel: int) -> Rearrangement | None:
    """Move the dim of per-channel taps before the transformed dims, or to the very front."""
    first_transformed = min(axis.dim for axis in form.levels[0])

    # Small signals can share a register only if they share their taps. With the channels first,
    # all the signals of one channel are neighbours.
    is_small = x.is_cpu and math.prod(x.shape[first_transformed:]) < _SMALL_SIGNAL
    if is_small and channel > -x.ndim:
        return Rearrangement(move=(channel, -x.ndim), contiguous_result=True)

    if channel > first_transformed:
        return Rearrangement(move=(channel, first_transformed), contiguous_result=True)
    return None
