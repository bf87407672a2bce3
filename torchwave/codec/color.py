"""The reversible mixing of colour or stereo channels.

The channels of a photograph or a recording are much alike. They are cheaper to code as their mean
and their differences, which are small. The *colour dim* is the dim of a tensor that is mixed so.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

Integers = NDArray[np.int64]

COLOR_SIZES = range(2, 5)  # The sizes that a colour dim may have.

# For each number of channels, those that join the mean after channel 0, in their order. Green comes
# after blue, since it is near the mean of red and blue. A fourth channel is left alone.
_JOINING_ORDER = {1: (), 2: (1,), 3: (2, 1), 4: (2, 1)}


def mix_colors(x: Integers) -> None:
    """Mix the channels along the first dim, in place.

    Channel 0 becomes the mean of up to three. Each of the others becomes its difference from the
    mean of those before it. But for rounding and `color_gains`, this is orthogonal.
    """
    for count, channel in _joining_channels(len(x)):
        x[channel] -= x[0]
        x[0] += _change_of_mean(x[channel], count)


def unmix_colors(x: Integers) -> None:
    """Undo `mix_colors` exactly, in place."""
    for count, channel in reversed(_joining_channels(len(x))):
        x[0] -= _change_of_mean(x[channel], count)
        x[channel] += x[0]


def color_gains(channels: int) -> list[float]:
    """For each mixed channel, the norm of the error that `unmix_colors` makes of an error of 1."""
    joining = _joining_channels(channels)

    gains = [1.0] * channels
    gains[0] = math.sqrt(1 + len(joining))
    for count, channel in joining:
        gains[channel] = math.sqrt(1 - 1 / count)
    return gains


def choose_color_dim(x: Tensor, dims: Sequence[int]) -> int | None:
    """The dim, apart from the transformed ``dims``, whose mixing saves most; or ``None``.

    Coding every candidate would be slow. The differences of adjacent samples stand in for the
    details, and the logarithms of their magnitudes for the bits that those take.
    """
    last_dim = dims[-1]
    candidates = [d for d, size in enumerate(x.shape) if d not in dims and size in COLOR_SIZES]
    if not candidates or x.shape[last_dim] < 2:
        return None

    slopes = _sample_slopes(x, last_dim)

    def cost(color_dim: int | None) -> float:
        mixed = slopes.copy()
        if color_dim is not None:
            mix_colors(np.moveaxis(mixed, color_dim, 0))
        return float(np.log(np.abs(mixed) + 256).sum())

    return min([None, *candidates], key=cost)


def _sample_slopes(x: Tensor, dim: int) -> Integers:
    """Differences of adjacent samples along ``dim``, scaled to a mean magnitude of 1024.

    They are taken on a grid of at most 256 places along that dim, and 16 along each other.
    """
    grid = tuple(
        slice(None, None, size // (256 if d == dim else 16) + 1) for d, size in enumerate(x.shape)
    )
    count = x.shape[dim] - 1
    before = x.narrow(dim, 0, count)[grid].double()
    after = x.narrow(dim, 1, count)[grid].double()

    slopes = (after - before).nan_to_num(nan=0, posinf=0, neginf=0)
    mean_magnitude = slopes.abs().mean().clamp(min=1e-300)
    return (slopes / mean_magnitude * 1024).nan_to_num(nan=0).long().numpy()


def _joining_channels(channels: int) -> list[tuple[int, int]]:
    """Pairs ``(count, channel)``: once ``channel`` has joined, the mean is of ``count``."""
    return list(enumerate(_JOINING_ORDER[channels], start=2))


def _change_of_mean(difference: Integers, count: int) -> Integers:
    """``difference / count`` for a count of 2 or 3, rounded as the stream's format has it."""
    if count == 2:
        return difference >> 1
    return (difference + 1) // 3
