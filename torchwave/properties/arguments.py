"""From a measure's ``bank`` and ``side`` to the taps that it reads."""

import math
from typing import Literal

import numpy as np
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array
from torchwave.properties.refinement import support
from torchwave.runtime.tracing import to_numpy

Side = Literal["analysis", "synthesis"]


def taps_of(bank: FilterBank, side: Side) -> Tensor:
    """One side's taps, still differentiable."""
    if side not in ("analysis", "synthesis"):
        raise ValueError(f"side must be 'analysis' or 'synthesis', got {side!r}")
    return bank.analysis if side == "analysis" else bank.synthesis


def channels_of(taps: Tensor) -> Array:
    """The numbers in some taps, as ``[channels, bands, length]``."""
    numbers = to_numpy(taps)
    if not np.isfinite(numbers).all():
        raise ValueError("bank must have finite taps, but holds NaN or infinity")
    return numbers.reshape(-1, *numbers.shape[-2:])


def require_scalar(bank: FilterBank, measure: str) -> None:
    """Refuse a multiwavelet, whose filters act on vectors."""
    if bank.multiplicity > 1:
        raise ValueError(
            f"{measure} needs a bank with one lowpass band, but {bank!r} is a multiwavelet; the "
            "defects, frequency_response, exact_values and one level's frame_bounds apply to it"
        )


def refinable(bank: FilterBank, side: Side, measure: str) -> Tensor:
    """The taps of a bank that has a scaling function, scaled so that band 0 sums to sqrt(stride).

    The two-scale equation has a solution of integral 1 at no other sum.
    """
    require_scalar(bank, measure)
    taps = taps_of(bank, side)
    if bank.stride < 2:
        raise ValueError(f"{measure} needs a stride of at least 2, got {bank!r}")
    lowpasses = channels_of(taps)[:, 0]
    if (np.abs(lowpasses.sum(-1)) <= 1e-6 * np.abs(lowpasses).sum(-1)).any():
        raise ValueError(
            f"{measure} needs a lowpass in band 0, but the {side} taps of {bank!r} sum to 0 there"
        )
    return taps * (math.sqrt(bank.stride) / taps[..., :1, :].sum(-1, keepdim=True))


def lowpasses_of(bank: FilterBank, side: Side, measure: str) -> list[Array]:
    """Each channel's `refinable` lowpass, without the zeros at its ends."""
    lowpasses = [np.trim_zeros(taps[0]) for taps in channels_of(refinable(bank, side, measure))]
    support(max(map(len, lowpasses)), bank.stride)
    return lowpasses
