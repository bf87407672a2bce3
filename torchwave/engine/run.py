"""The engine's entry points, which take tensors of any layout, real or complex.

`analyse` and `synthesise` mirror each other. Each first deals with the rare cases, and then hands
the whole cascade to a back end at once if the taps are fixed, or piece by piece if they learn.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.engine import fast_levels
from torchwave.engine.autograd import evaluate, may_bypass_autograd
from torchwave.engine.calls import Call, run_stacked_analysis
from torchwave.engine.dispatch import choose_backend, is_forced
from torchwave.engine.form import (
    BANDS,
    SIGNAL,
    Form,
    Level,
    merge_by_levels,
    merge_by_steps,
    split_by_levels,
    split_by_steps,
)
from torchwave.engine.layout import rearrangement_for
from torchwave.engine.precision import HALF_TYPES, magnifies_rounding
from torchwave.runtime.tracing import is_constant, is_eager


def analyse(signal: Tensor, weights: Tensor, form: Form) -> Sequence[Tensor]:
    """Split ``signal`` into its bands, which are new tensors, listed as `Form` describes."""
    if not form.levels:
        return [signal.clone()]
    backend = choose_backend(signal, form)

    view = rearrangement_for(signal, form)
    if view is not None:
        bands = analyse(view.apply(signal), weights, view.adapt(form, signal.ndim))
        return [view.undo(band) for band in bands]

    if signal.dtype in HALF_TYPES and magnifies_rounding(form):
        return [band.to(signal.dtype) for band in analyse(signal.float(), weights, form)]

    if form.fast:
        return fast_levels.analyse(signal, weights, form, analyse_stacked)

    call = Call(form, BANDS, backend, is_forced())
    if _are_fixed(weights):
        return evaluate(call, (signal, weights))

    def split(x: Tensor, steps: Level) -> Sequence[Tensor]:
        return evaluate(call.for_steps(steps, BANDS), (x, weights))

    if _differentiates_whole_levels(backend):
        return split_by_levels(split, signal, form)
    return split_by_steps(lambda x, axis: split(x, (axis,)), signal, form)


def synthesise(
    bands: Sequence[Tensor], weights: Tensor, form: Form, *, band_modes: Sequence[str] = ()
) -> Tensor:
    """Merge bands into a new signal: the transpose of `analyse`.

    The steps of an inverse have other modes than those that made the bands. Give the latter as
    ``band_modes``, since they decide the `precision`.
    """
    if not form.levels:
        return bands[0].clone()
    backend = choose_backend(bands[-1], form)

    view = rearrangement_for(bands[-1], form)
    if view is not None:
        rearranged = [view.apply(band) for band in bands]
        adapted = view.adapt(form, bands[0].ndim)
        return view.undo(synthesise(rearranged, weights, adapted, band_modes=band_modes))

    dtype = bands[0].dtype
    if dtype in HALF_TYPES and magnifies_rounding(form, band_modes):
        return synthesise([band.float() for band in bands], weights, form).to(dtype)

    if form.fast:
        return fast_levels.synthesise(bands, weights, form, synthesise)

    call = Call(form, SIGNAL, backend, is_forced())
    if _are_fixed(weights):
        return evaluate(call, (weights, *bands))[0]

    def merge(parts: Sequence[Tensor], steps: Level) -> Tensor:
        return evaluate(call.for_steps(steps, SIGNAL), (weights, *parts))[0]

    if _differentiates_whole_levels(backend):
        return merge_by_levels(merge, bands, form)
    return merge_by_steps(lambda parts, axis: merge(parts, (axis,)), bands, form)


def analyse_stacked(signal: Tensor, weights: Tensor, form: Form) -> Tensor:
    """`analyse` for a single level, with the bands along a new first dim."""
    if signal.dtype in HALF_TYPES and magnifies_rounding(form):
        return analyse_stacked(signal.float(), weights, form).to(signal.dtype)

    # The CPU kernels can write the bands straight into one tensor, which saves a copy.
    is_plain = rearrangement_for(signal, form) is None and not form.fast
    on_cpu_kernels = is_plain and choose_backend(signal, form) == "numba"
    if on_cpu_kernels and may_bypass_autograd([signal, weights]):
        stacked = run_stacked_analysis(signal, weights, form)
        if stacked is not None:
            return stacked

    return torch.stack(list(analyse(signal, weights, form)))


def _are_fixed(weights: Tensor) -> bool:
    """Whether no derivative is taken in the weights, which would need every level's lowpass."""
    if torch.compiler.is_compiling():
        return not weights.requires_grad
    return is_constant(weights)


def _differentiates_whole_levels(backend: str) -> bool:
    """Whether the back end has a kernel for the tap gradient of all a level's steps at once."""
    return backend == "numba" and is_eager()
