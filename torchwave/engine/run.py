"""The engine's entry points, which take tensors of any layout, real or complex."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.engine import fast_levels as stacks
from torchwave.engine.autograd import Call, partial, stacked
from torchwave.engine.dispatch import backend_for
from torchwave.engine.form import (
    BANDS,
    SIGNAL,
    Axis,
    Form,
    Level,
    merge_by_levels,
    merge_by_steps,
    split_by_levels,
    split_by_steps,
)
from torchwave.runtime.tracing import is_constant, is_eager

_SMALL = 1024  # Elements.


def analyse(signal: Tensor, weights: Tensor, form: Form) -> Sequence[Tensor]:
    """The bands of ``signal``, listed as `Form` describes."""
    backend, layout = backend_for(signal), _Layout.of(signal, form)
    if layout is not None:
        bands = analyse(layout.enter(signal), weights, layout.form(form, signal.ndim))
        return [layout.leave(band) for band in bands]
    if form.fast:
        return stacks.analyse(signal, weights, form, analyse_stacked)
    if _fixed(weights):
        return partial(Call(form, BANDS, backend), (signal, weights))

    def split(x: Tensor, steps: Level) -> Sequence[Tensor]:
        return partial(Call(form.only(steps), BANDS, backend), (x, weights))

    if _by_levels(backend):
        return split_by_levels(split, signal, form)
    return split_by_steps(lambda x, axis: split(x, (axis,)), signal, form)


def analyse_stacked(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """The bands of a single level, along a new first dim."""
    if _Layout.of(signal, form) is None and not form.fast:
        bands = stacked(Call(form, BANDS, backend_for(signal)), signal, weights)
        if bands is not None:
            return bands
    return torch.stack(list(analyse(signal, weights, form)))


def synthesise(bands: Sequence[Tensor], weights: Tensor, form: Form) -> Tensor:
    """The transpose of `analyse`."""
    backend, layout = backend_for(bands[-1]), _Layout.of(bands[-1], form)
    if layout is not None:
        entered = [layout.enter(band) for band in bands]
        return layout.leave(synthesise(entered, weights, layout.form(form, bands[0].ndim)))
    if form.fast:
        return stacks.synthesise(bands, weights, form, synthesise)
    if _fixed(weights):
        return partial(Call(form, SIGNAL, backend), (weights, *bands))[0]

    def merge(parts: Sequence[Tensor], steps: Level) -> Tensor:
        return partial(Call(form.only(steps), SIGNAL, backend), (weights, *parts))[0]

    if _by_levels(backend):
        return merge_by_levels(merge, bands, form)
    return merge_by_steps(lambda parts, axis: merge(parts, (axis,)), bands, form)


def is_channels_last(x: Tensor) -> bool:
    """Whether dim 1 is the innermost in memory, and is not the last."""
    return x.ndim > 2 and not x.is_contiguous() and x.movedim(1, -1).is_contiguous()


def _fixed(weights: Tensor) -> bool:
    """Whether levels may be fused: a derivative in the weights needs what lies between them."""
    return not weights.requires_grad if torch.compiler.is_compiling() else is_constant(weights)


def _by_levels(backend: str) -> bool:
    """Whether a level's steps may be fused all the same, as a kernel has its tap gradient."""
    return backend == "numba" and is_eager()


class _Layout(NamedTuple):
    """A view that brings a tensor one move closer to what back ends take.

    They take real tensors whose per-channel dim comes before all transformed ones.
    """

    move: tuple[int, int] | None  # Of one dim; or None, to view complex numbers as pairs.
    copy: bool = False

    @staticmethod
    def of(x: Tensor, form: Form) -> "_Layout | None":
        if x.is_complex():
            return _Layout(None)
        if form.channel is not None:
            lead = min(axis.dim for axis in form.levels[0])
            # The CPU kernels fill their lanes with small signals only if those share their taps.
            small = x.is_cpu and math.prod(x.shape[lead:]) < _SMALL and form.channel > -x.ndim
            if small or form.channel > lead:
                return _Layout((form.channel, -x.ndim if small else lead), copy=True)
            return None
        if is_channels_last(x):
            return _Layout((1 - x.ndim, -1))  # Channels-last stays so, with no copy.
        return None

    def enter(self, x: Tensor) -> Tensor:
        return torch.view_as_real(x.resolve_conj()) if self.move is None else x.movedim(*self.move)

    def leave(self, x: Tensor) -> Tensor:
        if self.move is None:
            return torch.view_as_complex(x.contiguous())
        x = x.movedim(self.move[1], self.move[0])
        return x.contiguous() if self.copy else x

    def form(self, form: Form, ndim: int) -> Form:
        dims = list(range(-ndim, 0))
        if self.move is None:
            dims.append(0)
        else:
            dims.insert(self.move[1] + ndim, dims.pop(self.move[0]))
        moved = {dim: i - len(dims) for i, dim in enumerate(dims)}
        levels = [
            tuple(Axis(moved[axis.dim], *axis[1:]) for axis in level) for level in form.levels
        ]
        channel = None if form.channel is None else moved[form.channel]
        return Form(tuple(levels), form.width, channel, form.fast)
