"""Frame bounds: how much a transform can shrink or stretch the energy of a signal.

The bounds are the extreme eigenvalues of the *frame operator*, which is the transform followed by
its transpose. Decimation folds several frequencies onto one, and those are each other's *aliases*.
The operator couples a frequency only with its aliases. So it falls into one small matrix for each
frequency, whose eigenvalues are called *gains* here.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, channel_array, require_scalar, taps_of
from torchwave.properties.extrema import find_minimum
from torchwave.properties.spectra import response
from torchwave.runtime.checks import MAX_LEVELS, as_boolean, as_integer

# The limits of stride**level. With decimation, that is the size of each frequency's matrix.
_MAX_DECIMATION = 2**10
_MAX_UNDECIMATED_DILATION = 2**24

_MAX_FREQUENCIES = 2**21
_MAX_TERMS = 2**33  # Products of a tap with a sinusoid, over one grid of frequencies.
_CHUNK_ENTRIES = 2**18  # Of the matrices that are held at one time.


class _Transform(NamedTuple):
    """What the frame operator depends on."""

    taps: Tensor  # [channels, bands, length], divided by sqrt(stride).
    stride: int
    level: int
    aliases: int  # The size of a set of aliases: stride**level, or 1 without decimation.


def frame_bounds(
    bank: WaveletLike,
    level: int = 1,
    *,
    size: int | None = None,
    decimated: bool = True,
    side: Side = "analysis",
) -> tuple[float, float]:
    """Find how much a transform can shrink or stretch the energy of a signal.

    The bounds say how well an error in the coefficients predicts the error in the signal. Both are
    1 for an orthogonal bank, and the root of their ratio is the transform's condition number.

    Args:
        bank: Any bank, with any number of bands for its stride.
        level: The depth of the transform.
        size: The period of the signals. ``None`` gives the bounds that hold for all periods.
        decimated: If false, the bounds are those of the undecimated transform, whose taps are
            divided by ``sqrt(stride)``.
        side: The taps that filter the signal.

    Returns:
        The least and the greatest ratio of the coefficients' energy to the signal's.

    Raises:
        ValueError: If the transform is too deep to compute, or decimation does not divide
            ``size``. A multiwavelet allows only one decimated level.

    Examples:
        >>> [round(bound, 6) for bound in tw.properties.frame_bounds("bior2.2")]
        [0.5, 2.0]
    """
    bank = wavelet(bank)
    level = as_integer("level", level, 1, MAX_LEVELS)
    decimated = as_boolean("decimated", decimated)
    _check_depth(bank, level, decimated=decimated)
    if size is not None:
        size = as_integer("size", size, 1, _MAX_FREQUENCIES)

    aliases = bank.stride**level if decimated else 1
    count = _frequency_count(bank, level, aliases, size)
    taps = torch.tensor(channel_array(taps_of(bank, side))) / math.sqrt(bank.stride)
    transform = _Transform(taps, bank.stride, level, aliases)

    if size is None:
        lower, upper = _search_bounds(transform, count)
    else:
        # A periodic signal has only these frequencies, their aliases and their negatives.
        lows, highs = _extreme_gains(transform, math.tau * np.arange(count // 2 + 1) / size)
        lower, upper = float(lows.min()), float(highs.max())

    # Rounding can take an eigenvalue of zero below zero.
    return max(lower, 0.0), upper


def _check_depth(bank: FilterBank, level: int, *, decimated: bool) -> None:
    """Refuse more levels than this bank allows."""
    if level > 1 or not decimated:
        require_scalar(bank, "frame_bounds of several levels or undecimated")

    most = _MAX_DECIMATION if decimated else _MAX_UNDECIMATED_DILATION
    if bank.stride**level > most:
        raise ValueError(f"stride**level must be at most {most}, got level={level} for {bank!r}")


def _frequency_count(bank: FilterBank, level: int, aliases: int, size: int | None) -> int:
    """The number of sets of aliases to examine, provided that it is not too large."""
    if size is None:
        # The gains vary no faster than the response of the deepest level's combined filter.
        combined_length = bank.length * sum(bank.stride**j for j in range(level))
        count = 8 * math.ceil(combined_length / aliases)
    elif size % aliases:
        raise ValueError(f"size must be a multiple of stride**level, {aliases}, got {size}")
    else:
        count = size // aliases

    if count > _MAX_FREQUENCIES or count * aliases * bank.length * level > _MAX_TERMS:
        raise ValueError(
            f"level={level} of {bank!r} takes {count * aliases} frequencies, which is too many; "
            "give a size below that"
        )
    return count


def _search_bounds(transform: _Transform, steps: int) -> tuple[float, float]:
    """The least and the greatest gain at any frequency, from a grid of this many steps."""

    # The gains on a grid are the main cost. The cache holds every call of the first search, so that
    # the second one finds those of their common first grid.
    @functools.cache
    def extremes(frequencies: tuple[float, ...]) -> tuple[Array, Array]:
        return _extreme_gains(transform, np.array(frequencies))

    def least_gains(frequencies: Array) -> Array:
        lows, _ = extremes(tuple(frequencies))
        return lows

    def negated_greatest_gains(frequencies: Array) -> Array:
        _, highs = extremes(tuple(frequencies))
        return -highs

    # The gains are even in the frequency, and repeat from one alias to the next.
    end = math.pi / transform.aliases
    lower = find_minimum(least_gains, end, steps)
    upper = -find_minimum(negated_greatest_gains, end, steps)
    return lower, upper


def _extreme_gains(transform: _Transform, frequencies: Array) -> tuple[Array, Array]:
    """The least and the greatest gain of any channel, at each of the frequencies."""
    channels, bands, _ = transform.taps.shape
    entries_per_frequency = transform.aliases * max(transform.aliases, bands) * channels
    chunk_size = max(_CHUNK_ENTRIES // entries_per_frequency, 1)

    chunks = torch.tensor(frequencies, dtype=torch.float64).split(chunk_size)
    gains = torch.cat([_gains(transform, chunk) for chunk in chunks], 1)
    return gains.amin((0, 2)).numpy(), gains.amax((0, 2)).numpy()


def _gains(transform: _Transform, frequencies: Tensor) -> Tensor:
    """The frame operator's eigenvalues, ``[channels, frequencies, aliases]``."""
    taps, stride, level, aliases = transform
    index = torch.arange(aliases)
    w = frequencies[:, None] + math.tau / aliases * index.double()

    operator = torch.zeros(len(taps), len(w), aliases, aliases, dtype=torch.complex128)
    lowpass = torch.ones((), dtype=torch.complex128)  # The response of all earlier levels.
    for depth in range(1, level + 1):
        responses = response(taps, w) * lowpass

        # Only the last level's lowpass is part of the result. The others are split again.
        kept = responses if depth == level else responses[:, 1:]
        kept = kept.transpose(1, 2)

        # This level couples only the aliases that a decimation by stride**depth folds together.
        spacing = max(aliases // stride**depth, 1)
        is_apart = (index[:, None] - index) % spacing != 0
        operator += (kept.mH @ kept).masked_fill_(is_apart, 0)

        lowpass = responses[:, :1]
        w = (w * stride) % math.tau

    gains: Tensor = torch.linalg.eigvalsh(operator)
    return gains
