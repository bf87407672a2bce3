"""Finding the options with which `denoise` does best, which is what learning has to beat.

The search tries every value of one option while it holds the others, and goes round twice.
The options hardly interact, but for the threshold and the rule, which count as one.
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from torchwave.denoising.denoise import denoise
from torchwave.learning.denoiser.trials import Trial

DenoiseOptions = dict[str, Any]

# The wavelets to try. The longer ones cost too much along many dims, and gain little there.
_SHORT = ["haar", "db2", "db3", "coif1", "sym4", "bior1.3", "bior2.2", "rbio1.3", "rbio2.2"]
_LONG = ["db4", "sym5", "sym6", "sym8", "coif2", "sym12"]
_LONG_BIORTHOGONAL = ["bior1.5", "bior2.4", "bior4.4", "bior6.8", "rbio1.5", "rbio2.4", "rbio4.4"]
_LONGEST = ["coif3", "sym16", "sym20"]
_FOR_PACKETS = ["haar", "db2", "sym4", "sym8", "sym20"]

# Each rule with the multiples of the noise that suit it, and with the adaptive thresholds.
_THRESHOLDS = {
    "hard": [2.5, 3.0, 3.5, 4.0, "universal", "local"],
    "firm": [1.5, 2.0, 2.5, 3.0, 3.5, "local", "bayes"],
    "garrote": [1.0, 1.5, 2.0, 2.5, 3.0, "local", "bayes"],
    "soft": [0.25, 0.5, 1.0, 1.5, 2.0, "local", "bayes"],
}

# This threshold sorts every band, which is slow. So it is tried only with the best of the others.
_SURE = {"threshold": "sure", "rule": "soft"}

# The most levels along one dim, two, and so on. A level costs more the more dims it has.
_DEEPEST = (12, 6, 3, 2)
_CLEAR_ERROR_RATIO = 0.999  # A level that leaves more of the error is not worth its time.

# Packets are slow. They are searched on a few signals, and only if a first try comes this near.
_SIGNALS_FOR_PACKETS = 4
_PROMISING_ERROR_RATIO = 1.25
_MOST_PACKET_HALVINGS = 10  # Over all dims.


def tune_denoise(trial: Trial, deepest: int, after_try: Callable[[], object]) -> DenoiseOptions:
    """The best options for the trial's signals, with no more levels than ``deepest``.

    ``after_try`` is called after each call of `denoise`, as for a progress bar.
    """
    ndim = trial.clean.ndim - 1
    deepest = min(deepest, _DEEPEST[min(ndim, len(_DEEPEST)) - 1])
    judge = _Judge(trial, after_try)

    start = {
        "wavelet": "coif1",
        "level": min(deepest, 6 if ndim == 1 else 3),
        "threshold": "local",
        "rule": "garrote",
        "transform": "swt",
    }
    wavelets = _wavelets(ndim)
    best = judge.search(judge.search(start, wavelets, deepest), wavelets, deepest)
    best = judge.best_level(judge.best_change(best, [_SURE]), deepest)
    best = judge.best_change(best, [{"transform": "dwt"}])

    # Packets win on tones, which the longest filters and the deepest tree separate best.
    few = _Judge(trial.first(_SIGNALS_FOR_PACKETS), after_try)
    packet_depth = min(deepest, _MOST_PACKET_HALVINGS // ndim)
    orthogonal = [name for name in _FOR_PACKETS if name in wavelets]
    packets = start | {"wavelet": orthogonal[-1], "level": packet_depth, "transform": "wpt"}
    packets = few.best_change(packets, [{"threshold": 3.5, "rule": "hard"}])
    if few.error(packets) > _PROMISING_ERROR_RATIO * few.error(best):
        return best

    packets = few.search(packets, orthogonal, packet_depth)
    return min(best, packets, key=judge.error)


def denoise_with(options: DenoiseOptions) -> Callable[[Tensor], Tensor]:
    """`denoise` with these options, for a batch ``[count, *sizes]`` in units of its noise."""
    return lambda x: denoise(x, dim=range(1, x.ndim), sigma=1.0, **options)


class _Judge:
    """Measures the error of each set of options on a trial, once."""

    def __init__(self, trial: Trial, after_try: Callable[[], object]) -> None:
        self._trial = trial
        self._after_try = after_try
        self._errors: dict[tuple[Any, ...], float] = {}

    def error(self, options: DenoiseOptions) -> float:
        key = tuple(options.values())
        if key not in self._errors:
            self._errors[key] = self._trial.error(denoise_with(options))
            self._after_try()
        return self._errors[key]

    def best_change(self, options: DenoiseOptions, changes: list[DenoiseOptions]) -> DenoiseOptions:
        """The options after the best of these changes, or as they are if none helps."""
        return min([options, *[options | change for change in changes]], key=self.error)

    def search(self, best: DenoiseOptions, wavelets: list[str], deepest: int) -> DenoiseOptions:
        """Go round once: improve the wavelet, the level, and the threshold with its rule."""
        shrinkages = [
            {"threshold": threshold, "rule": rule}
            for rule, thresholds in _THRESHOLDS.items()
            for threshold in thresholds
        ]

        best = self.best_change(best, [{"wavelet": name} for name in wavelets])
        best = self.best_level(best, deepest)
        return self.best_change(best, shrinkages)

    def best_level(self, best: DenoiseOptions, deepest: int) -> DenoiseOptions:
        """Go down a level at a time while that clearly helps; and then up, unless it harms."""
        while best["level"] < deepest:
            deeper = best | {"level": best["level"] + 1}
            if self.error(deeper) > _CLEAR_ERROR_RATIO * self.error(best):
                break
            best = deeper

        while best["level"] > 1:
            shallower = best | {"level": best["level"] - 1}
            if self.error(shallower) > self.error(best):
                break
            best = shallower
        return best


def _wavelets(ndim: int) -> list[str]:
    """The wavelets to try along so many dims."""
    names = list(_SHORT)
    if ndim <= 2:
        names += _LONG + _LONG_BIORTHOGONAL
    if ndim == 1:
        names += _LONGEST
    return names
