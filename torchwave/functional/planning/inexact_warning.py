"""Warning that a bank's inverse is not exact, as that of ``"dmey"`` or of hand-made taps may be."""

import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, given_taps
from torchwave.banks.polyphase import reconstruction_defect, transposed_taps
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.resolve import Source, fixed_bank, is_factored
from torchwave.runtime.caching import bounded_cache
from torchwave.runtime.checks import warn
from torchwave.runtime.internals import edit_mark
from torchwave.runtime.tracing import has_values, is_tracing, to_numpy, untraced


def warn_if_inexact(source: Source, separating: bool = False) -> bool:
    """Warn, unless that would break a compiled graph or make every step wait for a GPU.

    If ``separating``, it is analysis that has to undo synthesis, as in a transmultiplexer. The
    result says whether there was a warning.
    """
    if is_tracing():
        return False

    if isinstance(source, FilterBank):
        complaint = _complaint_if_cheap(source, separating)
    else:
        complaint = _cached_complaint(source, separating)
    if complaint:
        warn(complaint)
    return bool(complaint)


def _complaint_if_cheap(bank: FilterBank, separating: bool) -> str | None:
    """The complaint about a bank that may be learning, if its taps can be read without a wait."""
    if is_factored(bank):
        return None  # Orthogonal stages and lifting steps reconstruct by their design.

    taps = bank.analysis
    if not has_values(taps):
        return None
    if taps.is_cpu:
        return _complaint(bank, separating)

    # On a GPU, a bank that is not learning is read once after each edit, but not in a capture.
    if taps.requires_grad or (taps.is_cuda and torch.cuda.is_current_stream_capturing()):
        return None
    return _cached_complaint(bank, separating, tuple(map(edit_mark, given_taps(bank))))


@bounded_cache
def _cached_complaint(source: Source, separating: bool, edits: object = None) -> str | None:
    """The complaint about a fixed bank. ``edits`` tells the states of a `FilterBank` apart."""
    with untraced():
        bank = source if isinstance(source, FilterBank) else fixed_bank(source)
        return _complaint(bank, separating)


def _complaint(bank: FilterBank, separating: bool) -> str | None:
    """The text of the warning, or ``None`` if the bank is exact."""
    if isinstance(bank, CosineBank) or not has_values(bank.synthesis):
        return None

    analysis, synthesis, stride = bank.analysis, bank.synthesis, bank.stride
    if separating:
        # A bank separates signals exactly if its transpose reconstructs one.
        with untraced():
            analysis = transposed_taps(analysis, stride)
            synthesis = transposed_taps(synthesis, stride)
        stride = bank.bands

    defect = reconstruction_defect(to_numpy(analysis), to_numpy(synthesis), stride)
    if defect <= TOLERANCE:
        return None
    verb = "separate signals" if separating else "reconstruct"
    return f"{bank!r} does not {verb} exactly: expect a relative error of about {defect:.0e}"
