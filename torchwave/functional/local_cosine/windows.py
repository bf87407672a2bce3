"""Transforming a long signal of equal segments as a batch of shorter ones.

The tables of a plan take four times the memory of a float32 signal, and longer to make than the
transform takes. But a segment's result depends only on itself and its two neighbours. So a long
signal is cut into overlapping *windows* that share one small plan, and their margins are dropped.
"""

from collections.abc import Callable

import torch
from torch import Tensor

LONGEST_WHOLE = 2**19  # A signal of up to so many samples has a plan of its own.

# A window gives about so many samples of the result, and at least so many times those of a margin.
_HOP = 2**15
_FEWEST_MARGINS = 4


def transform_in_windows(transform: Callable[[Tensor], Tensor], x: Tensor, length: int) -> Tensor:
    """Apply a transform with segments of this ``length`` to signals ``[..., size]``."""
    # With two segments in a margin, alternating polarities stay in step too.
    margin = 2 * length
    hop = margin * max(_HOP // margin, _FEWEST_MARGINS)
    count = (x.shape[-1] - 2 * margin) // hop
    if count < 2:
        return transform(x)

    windows = transform(x.unfold(-1, hop + 2 * margin, hop))
    end = transform(x[..., count * hop :])

    start = windows[..., 0, :margin]
    middle = windows[..., margin:-margin].flatten(-2)
    return torch.cat([start, middle, end[..., margin:]], -1)
