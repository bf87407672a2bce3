"""Frame bounds: how much a transform can shrink or stretch the energy of a signal."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.polyphase import Array
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, channels_of, require_scalar, taps_of
from torchwave.properties.extrema import least
from torchwave.properties.spectra import response
from torchwave.runtime.checks import MAX_LEVELS, as_boolean, as_integer

_MAX_PERIOD = {True: 2**10, False: 2**24}  # Of stride**level, by whether the transform decimates.
_MAX_FREQUENCIES = 2**21
_MAX_TERMS = 2**33


def frame_bounds(
    bank: WaveletLike,
    level: int = 1,
    *,
    size: int | None = None,
    decimated: bool = True,
    side: Side = "analysis",
) -> tuple[float, float]:
    """The least and the greatest ratio of the coefficients' energy to the signal's.

    Both are 1 for an orthogonal bank. The root of their ratio is the condition number.

    Args:
        bank: Any bank, with any number of bands for its stride.
        level: The depth of the transform.
        size: The period of the signals. ``None`` gives the bounds that hold for all periods.
        decimated: If false, the bounds of the undecimated transform, whose taps are divided by
            ``sqrt(stride)``.
        side: The taps that filter the signal.

    Examples:
        >>> [round(bound, 6) for bound in tw.properties.frame_bounds("bior2.2")]
        [0.5, 2.0]
    """
    bank, level = wavelet(bank), as_integer("level", level, 1, MAX_LEVELS)
    decimated = as_boolean("decimated", decimated)
    if level > 1 or not decimated:
        require_scalar(bank, "frame_bounds of several levels or undecimated")
    stride, aliases = bank.stride, bank.stride**level if decimated else 1
    if stride**level > (most := _MAX_PERIOD[decimated]):
        raise ValueError(f"stride**level must be at most {most}, got level={level} for {bank!r}")
    if size is None:
        points = 8 * math.ceil(bank.length * sum(stride**j for j in range(level)) / aliases)
    else:
        size = as_integer("size", size, 1, _MAX_FREQUENCIES)
        points, rest = divmod(size, aliases)
        if rest:
            raise ValueError(f"size must be a multiple of stride**level, {aliases}, got {size}")
    if points > _MAX_FREQUENCIES or points * aliases * bank.length * level > _MAX_TERMS:
        raise ValueError(
            f"level={level} of {bank!r} takes {points * aliases} frequencies, which is too many; "
            "give a size below that"
        )
    channels = torch.tensor(channels_of(taps_of(bank, side))) / math.sqrt(stride)

    @functools.lru_cache(1)  # Both searches start on one grid.
    def extremes(frequencies: tuple[float, ...]) -> Array:
        chunks = torch.tensor(frequencies, dtype=torch.float64).split(
            max(2**18 // (aliases * max(aliases, bank.bands) * len(channels)), 1)
        )
        gains = torch.cat([_gains(channels, stride, level, aliases, w) for w in chunks], 1)
        return np.stack([gains.amin((0, 2)).numpy(), gains.amax((0, 2)).numpy()])

    if size is not None:
        lows, highs = extremes(tuple(math.tau * np.arange(points // 2 + 1) / size))
        return max(float(lows.min()), 0.0), float(highs.max())
    lower = least(lambda w: extremes(tuple(w))[0], math.pi / aliases, points)
    upper = -least(lambda w: -extremes(tuple(w))[1], math.pi / aliases, points)
    return max(lower, 0.0), upper


def _gains(taps: Tensor, stride: int, level: int, aliases: int, frequencies: Tensor) -> Tensor:
    """The frame operator's eigenvalues ``[channels, frequencies, aliases]``.

    It couples each frequency with its aliases, and at level j only with those that a decimation
    by ``stride^j`` folds onto it.
    """
    index = torch.arange(aliases)
    w = frequencies[:, None] + math.tau / aliases * index.double()
    operator = torch.zeros(len(taps), len(w), aliases, aliases, dtype=torch.complex128)
    lowpass = torch.ones((), dtype=torch.complex128)
    for j in range(1, level + 1):
        bands = response(taps, w) * lowpass
        kept = bands[:, int(j < level) :].transpose(1, 2)
        folded = (index[:, None] - index) % max(aliases // stride**j, 1) == 0
        operator += kept.mH @ kept * folded
        lowpass, w = bands[:, :1], (w * stride) % math.tau
    gains: Tensor = torch.linalg.eigvalsh(operator)
    return gains
