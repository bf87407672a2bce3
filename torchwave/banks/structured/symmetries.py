"""The symmetries that taps ``[bands, length]`` can have, and how far they are from each.

With *linear phase*, the even bands are symmetric in time, and the odd ones antisymmetric. With
*pairs*, band ``M - 1 - b`` of M is the *partner* of band ``b``: its mirror image in frequency. To
negate the odd taps makes such an image. For *conjugate* pairs, the filter is reversed first.
"""

from torch import Tensor

from torchwave.numerics.bases import alternating_signs

SHIFT_RULE = "band M - 1 - b is band b with its odd taps negated"
CONJUGATE_RULE = "band M - 1 - b is band b reversed and then with its odd taps negated"


def linear_phase_error(taps: Tensor) -> float:
    """How far each band ``b`` is, at most, from ``(-1)^b`` times its own reversal."""
    band_signs = alternating_signs(len(taps), taps)[:, None]
    return (taps.flip(-1) - band_signs * taps).abs().max().item()


def pairing_error(taps: Tensor, *, conjugate: bool) -> float:
    """How far the upper half of the bands is, at most, from the partners of the lower half."""
    lower, upper = taps.chunk(2)
    return (upper - partners(lower, conjugate=conjugate)).abs().max().item()


def partners(lower: Tensor, *, conjugate: bool) -> Tensor:
    """The taps of the upper half of the bands, given those of the lower half."""
    upper = lower.flip(0)
    if conjugate:
        upper = upper.flip(1)
    return alternating_signs(lower.shape[-1], lower) * upper
