"""From the ``bank`` and ``side`` that a measure is given to the taps that it reads.

A function that takes a ``measure`` names it in its messages.
"""

import math
from typing import Literal

import numpy as np
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array
from torchwave.properties.refinement import support_size
from torchwave.runtime.tracing import to_numpy

Side = Literal["analysis", "synthesis"]


def taps_of(bank: FilterBank, side: Side) -> Tensor:
    """The taps ``[..., bands, length]`` of one side of a bank, still differentiable."""
    if side not in ("analysis", "synthesis"):
        raise ValueError(f"side must be 'analysis' or 'synthesis', got {side!r}")
    return bank.analysis if side == "analysis" else bank.synthesis


def channel_array(taps: Tensor) -> Array:
    """Read finite taps as an array ``[channels, bands, length]``, with one channel if shared."""
    array = to_numpy(taps)
    if not np.isfinite(array).all():
        raise ValueError("bank must have finite taps, but holds NaN or infinity")
    return array.reshape(-1, *array.shape[-2:])


def require_scalar(bank: FilterBank, measure: str) -> None:
    """Refuse a multiwavelet, whose filters act on vectors."""
    if bank.multiplicity > 1:
        raise ValueError(
            f"{measure} needs a bank with one lowpass band, but {bank!r} is a multiwavelet; the "
            "defects, frequency_response, exact_values and one level's frame_bounds apply to it"
        )


def normalised_taps(bank: FilterBank, side: Side, measure: str) -> Tensor:
    """One side's taps, scaled so that the lowpass sums to ``sqrt(stride)``.

    At no other sum does the two-scale equation have a solution of integral 1. A bank that can have
    no scaling function is refused.
    """
    require_scalar(bank, measure)
    taps = taps_of(bank, side)
    if bank.stride < 2:
        raise ValueError(f"{measure} needs a stride of at least 2, got {bank!r}")

    lowpasses = channel_array(taps)[:, 0]
    if (np.abs(lowpasses.sum(-1)) <= 1e-6 * np.abs(lowpasses).sum(-1)).any():
        raise ValueError(
            f"{measure} needs a lowpass in band 0, but the {side} taps of {bank!r} sum to 0 there"
        )

    lowpass_sums = taps[..., :1, :].sum(-1, keepdim=True)
    return taps * (math.sqrt(bank.stride) / lowpass_sums)


def lowpasses_of(bank: FilterBank, side: Side, measure: str) -> list[Array]:
    """The lowpass of each channel of the `normalised_taps`, without the zeros at its ends."""
    channels = channel_array(normalised_taps(bank, side, measure))
    lowpasses = [np.trim_zeros(taps[0]) for taps in channels]

    # This refuses a filter that is too long, before any slow work begins.
    support_size(max(len(lowpass) for lowpass in lowpasses), bank.stride)
    return lowpasses
