"""Warning that a bank's inverse is not exact."""

import functools

import torch

from torchwave.banks.checks import warn
from torchwave.banks.eager import has_values, tracing, untraced, values
from torchwave.banks.filter_bank import TOLERANCE, FilterBank, lifting_of, stages_of
from torchwave.banks.polyphase import reconstruction_defect
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.resolve import Source, fixed_bank


def warn_if_inexact(source: Source) -> None:
    """Warn, unless that would break a compiled graph or make every step wait for a GPU."""
    if tracing():
        return
    if not isinstance(source, FilterBank):
        message = _known_complaint(source)
    elif _exact_by_design(source) or not has_values(taps := source.analysis):
        return
    elif taps.is_cpu:
        message = _complaint(source)
    elif taps.requires_grad or (taps.is_cuda and torch.cuda.is_current_stream_capturing()):
        return
    else:
        message = _known_complaint(source)
    if message:
        warn(message)


def _exact_by_design(bank: FilterBank) -> bool:
    return isinstance(bank, CosineBank) or bool(stages_of(bank) or lifting_of(bank))


@functools.lru_cache(256)
def _known_complaint(source: Source) -> str | None:
    with untraced():
        return _complaint(source if isinstance(source, FilterBank) else fixed_bank(source))


def _complaint(bank: FilterBank) -> str | None:
    if isinstance(bank, CosineBank) or not has_values(bank.synthesis):
        return None
    defect = reconstruction_defect(values(bank.analysis), values(bank.synthesis), bank.stride)
    if defect <= TOLERANCE:
        return None
    return f"{bank!r} does not reconstruct exactly: expect a relative error of about {defect:.0e}"
