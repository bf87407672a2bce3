"""What ``from_bank`` needs in every family: checking the given bank, and starting from it.

The given bank is called the *source*.
"""

import math
from typing import Any, NamedTuple, TypeVar

import torch

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.nn.banks.base import LearnableBank
from torchwave.runtime.tracing import to_numpy

Bank = TypeVar("Bank", bound=LearnableBank)

# The attribute in which a start waits for the constructor. No finished bank has it.
_GIVEN_START = "_given_start"


def construct_at(start: Any, family: type[Bank], *arguments: Any, **options: Any) -> Bank:
    """Call ``family(*arguments, **options)``, and have it begin at ``start``.

    The constructor asks `take_given_start`, and then skips its default start. Designing that one
    can take longer than all the rest, and can fail at sizes where ``start`` is fine.
    """
    bank = family.__new__(family)
    vars(bank)[_GIVEN_START] = start
    family.__init__(bank, *arguments, **options)
    return bank


def take_given_start(bank: LearnableBank) -> Any:
    """Take the start that `construct_at` left for a constructor; ``None`` in an ordinary call."""
    return vars(bank).pop(_GIVEN_START, None)


class CheckedSource(NamedTuple):
    """A source, and the arguments of the new bank that follow from it."""

    bank: FilterBank
    vanishing_moments: int
    channels: int | None


def orthogonal_source(
    given: WaveletLike, vanishing_moments: int | None, channels: int | None
) -> CheckedSource:
    """Check the arguments of ``from_bank`` in an orthogonal family, and fill in the defaults."""
    bank = detached_bank(given)
    check_orthogonal(bank)
    if bank.multiplicity > 1:
        raise ValueError(f"{bank!r} is a multiwavelet, and this family holds scalar banks")
    channels = channels_for(bank, channels)

    # In a wavelet bank, the lowpass taps of every phase have the same sum.
    phase_sums = to_numpy(bank.polyphase())[..., 0, :].sum(-2)
    is_wavelet = bool(abs(phase_sums - bank.stride**-0.5).max() <= TOLERANCE)
    if vanishing_moments and not is_wavelet:
        raise ValueError(
            f"{bank!r} is not a wavelet bank: its lowpass does not sum to sqrt({bank.stride}); "
            "pass vanishing_moments=0"
        )

    if vanishing_moments is None:
        vanishing_moments = 1 if is_wavelet else 0
    return CheckedSource(bank, vanishing_moments, channels)


@torch.no_grad()
def detached_bank(given: WaveletLike) -> FilterBank:
    """The bank of a ``wavelet`` argument. A learnable one is called without a gradient."""
    return wavelet(given)


def check_orthogonal(source: FilterBank) -> None:
    """Refuse a source that is not orthogonal."""
    defect = orthogonality_defect(source)
    if defect > TOLERANCE or not math.isfinite(defect):
        raise ValueError(f"{source!r} is not orthogonal: its defect is {defect:.1e}")


def channels_for(source: FilterBank, channels: int | None) -> int | None:
    """The new bank's channels: those of the source, or any number if the source has none."""
    if source.channels is None:
        return channels
    if channels not in (None, source.channels):
        raise ValueError(f"channels must be {source.channels}, as {source!r} has; got {channels}")
    return source.channels


def foreign_stages(source: FilterBank) -> ValueError:
    """The error for a source whose taps a family holds, but not with the stages that it carries."""
    return ValueError(
        f"the stages of {source!r} are not of this family; pass FilterBank(bank.analysis)"
    )
