"""Warning that a bank's inverse is not exact."""

import functools

import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, lifting_of, stages_of
from torchwave.banks.polyphase import reconstruction_defect, transposed_taps
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.resolve import Source, fixed_bank
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import has_values, is_tracing, to_numpy, untraced


def warn_if_inexact(source: Source, separating: bool = False) -> None:
    """Warn, unless that would break a compiled graph or make every step wait for a GPU.

    If ``separating``, it is analysis that has to undo synthesis, as in a transmultiplexer.
    """
    if is_tracing():
        return
    if not isinstance(source, FilterBank):
        message = _known_complaint(source, separating)
    elif _exact_by_design(source) or not has_values(taps := source.analysis):
        return
    elif taps.is_cpu:
        message = _complaint(source, separating)
    elif taps.requires_grad or (taps.is_cuda and torch.cuda.is_current_stream_capturing()):
        return
    else:
        message = _known_complaint(source, separating)
    if message:
        warn(message)


def _exact_by_design(bank: FilterBank) -> bool:
    return isinstance(bank, CosineBank) or bool(stages_of(bank) or lifting_of(bank))


@functools.lru_cache(256)
def _known_complaint(source: Source, separating: bool) -> str | None:
    with untraced():
        bank = source if isinstance(source, FilterBank) else fixed_bank(source)
        return _complaint(bank, separating)


def _complaint(bank: FilterBank, separating: bool) -> str | None:
    if isinstance(bank, CosineBank) or not has_values(bank.synthesis):
        return None
    sides, stride, verb = [bank.analysis, bank.synthesis], bank.stride, "reconstruct"
    if separating:
        with untraced():
            sides = [transposed_taps(taps, stride) for taps in sides]
        stride, verb = bank.bands, "separate signals"
    defect = reconstruction_defect(to_numpy(sides[0]), to_numpy(sides[1]), stride)
    if defect <= TOLERANCE:
        return None
    return f"{bank!r} does not {verb} exactly: expect a relative error of about {defect:.0e}"
