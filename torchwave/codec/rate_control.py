"""Finding the step of the quantiser at which a stream just fits a given size.

Only coding tells the size of a stream, so this is a search. It works on the base-2 logarithms of
the step and of the size, between which the relation is nearly a straight line.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchwave.codec.lossy import COARSEST_LOG_STEP, LossyEncoder

_CLOSE_ENOUGH = 0.006  # A stream that is short of its size by this share loses about 0.03 dB.
_LOG_STEP_RESOLUTION = 1 / 512  # A little finer than a step's code can tell apart.

# After this many trials the secants have had their chance, and the search bisects.
_SECANT_TRIALS = 8
_MOST_TRIALS = 24


class Fit(NamedTuple):
    """A stream that fits the size, and its step in fixed point."""

    stream: bytes
    step: float


class _Trial(NamedTuple):
    log_step: float
    log_size: float


def search_step(encoder: LossyEncoder, size: int) -> Fit:
    """The longest stream of at most ``size`` bytes that a few trials find."""
    goal = math.log2(size * (1 - _CLOSE_ENOUGH / 2))
    finest = math.log2(encoder.finest_step)

    # The answer lies in this bracket. A finer step makes a longer stream.
    fine, coarse = finest, COARSEST_LOG_STEP
    log_step = max(math.log2(_guess_step(encoder, size)), finest)
    trials = []
    best = None

    for _ in range(_MOST_TRIALS):
        stream = encoder.stream(2.0**log_step)
        trials.append(_Trial(log_step, math.log2(len(stream))))

        if len(stream) > size:
            fine = log_step
        else:
            coarse = log_step
            if best is None or len(stream) > len(best.stream):
                best = Fit(stream, 2.0**log_step)

        is_close = (1 - _CLOSE_ENOUGH) * size <= len(stream) <= size
        if is_close or coarse - fine < _LOG_STEP_RESOLUTION:
            break

        log_step = _secant(trials, goal)
        is_finest_untried = fine == finest and all(trial.log_step > finest for trial in trials)
        if log_step < finest and is_finest_untried:
            log_step = finest  # If even that fits, the search is over.
        elif not fine < log_step < coarse or len(trials) > _SECANT_TRIALS:
            log_step = (fine + coarse) / 2

    return best or _coarsest_fit(encoder, size)


def _secant(trials: Sequence[_Trial], goal: float) -> float:
    """The log step at which the line through the last two trials reaches the log size ``goal``."""
    last = trials[-1]
    before = trials[-2] if len(trials) > 1 else last

    # With one point to go by, assume that twice the step halves the size.
    slope = -1.0
    if last.log_step != before.log_step:
        slope = (last.log_size - before.log_size) / (last.log_step - before.log_step)
        slope = min(slope, -0.01)  # A flat or rising line would lead nowhere.

    return last.log_step + (goal - last.log_size) / slope


def _coarsest_fit(encoder: LossyEncoder, size: int) -> Fit:
    """The last resort: the stream of the coarsest step, provided that it fits."""
    step = 2.0**COARSEST_LOG_STEP
    stream = encoder.stream(step)
    if len(stream) > size:
        raise ValueError(f"size must be at least {len(stream)} bytes for this tensor, got {size}")
    return Fit(stream, step)


def _guess_step(encoder: LossyEncoder, size: int) -> float:
    """Estimate the step for this size, from a few thousand of the coefficients.

    A coefficient below about 0.7 steps is taken to be free. Any other costs the bits of its number
    of steps, and 4.2 more for its sign and its place.
    """
    count = sum(band.size for band in encoder.bands)
    stride = (count // 4096) | 1  # An even stride would meet the same few columns of most images.
    picked = [
        band.reshape(len(band), -1)[:, ::stride].T * gains
        for band, gains in zip(encoder.bands, encoder.gains, strict=True)
    ]
    log_magnitudes = np.log2(np.abs(np.concatenate(picked).ravel()) + 1)
    descending = np.sort(log_magnitudes)[::-1]

    # For each step of a grid: how many coefficients are not free, and the mean cost of all.
    log_steps = np.arange(4, 44, 0.25)
    kept = np.searchsorted(-descending, 0.5 - log_steps)
    kept_bits = np.append(0, descending.cumsum())[kept] + (4.2 - log_steps) * kept
    mean_bits = kept_bits / len(descending)

    # `np.interp` needs increasing abscissae, and the cost falls as the step grows.
    return float(2 ** np.interp(-8 * size / count, -mean_bits, log_steps))
