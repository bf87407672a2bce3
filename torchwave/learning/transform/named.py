"""Finding the best named wavelet, with its level and its mode.

Trying all their combinations would take minutes. So every name is *screened* at one level, in the
mode that is cheapest to plan. A short list then climbs to its best level in each mode.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch

from torchwave.banks.filter_bank import orthogonality_defect
from torchwave.catalog.names import named_bank, wavelets
from torchwave.functional.discrete.dwt import dwt
from torchwave.learning.transform.judge import Judge
from torchwave.nn.learned.transform import LearnedTransform

Mode = Literal["interval", "periodization"]

_SHORT_LIST = 6
_SCREENED_NUMBERS = 2**17
_DEEPEST = 12

# Screening wraps the signal around, which is hardest on the wavelets that are best at its ends. So
# these are always on the short list.
_STAPLES = ("sym4", "sym8", "haar", "bior2.2", "bior4.4", "bior6.8")

# "db1" is "haar" again, as are the first biorthogonal ones, and "dmey" has no exact inverse.
_LEFT_OUT = ("db1", "bior1.1", "rbio1.1", "dmey")

_LEAST_GAIN = 0.002  # The dB for which it is worth going to another level.

# A wavelet that is far from orthogonal, as bior2.2 is and bior4.4 is not, loses more when the data
# changes. So it has to lead by so many dB.
_NEARLY_ORTHOGONAL = 0.15
_HANDICAP = 0.1


class Named(NamedTuple):
    """A named wavelet, and how it is used."""

    wavelet: str
    level: int
    mode: Mode

    def transform(self, dims: tuple[int, ...]) -> LearnedTransform:
        """Its transform along these dims."""
        return LearnedTransform(self.wavelet, level=self.level, dim=dims, mode=self.mode)

    def __str__(self) -> str:
        levels = "1 level" if self.level == 1 else f"{self.level} levels"
        return f"{self.wavelet}, {levels}, {self.mode}"


def names_to_try(given: Any, *, orthogonal: bool) -> list[str]:
    """Check the argument ``wavelets`` of `learn_transform`, or else list all that qualify."""
    if given is None:
        names = [name for name in wavelets() if name not in _LEFT_OUT]
        return [name for name in names if not orthogonal or named_bank(name).is_orthogonal]

    names = [given] if isinstance(given, str) else given
    if not isinstance(names, (list, tuple)) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"wavelets must be a list of names, got {given!r:.80}")
    if not names:
        raise ValueError("wavelets must have at least one name")

    for name in names:
        if orthogonal and not named_bank(name).is_orthogonal:
            raise ValueError(f"orthogonal=True, but {name!r} among the wavelets is not orthogonal")
        dwt(torch.zeros(2, device="cpu"), name, level=1, mode="interval")  # This may refuse it.
    return list(names)


def best_named(judge: Judge, names: list[str]) -> Named:
    """The name, level and mode that the judge scores highest."""
    sizes = judge.tiles.shape[2:]
    dims = tuple(range(-len(sizes), 0))
    deepest = min(max(sizes).bit_length() - 1, _DEEPEST)

    @functools.cache
    def score(named: Named) -> float:
        return judge(named.transform(dims))

    staples = [name for name in _STAPLES if name in names]
    typical = (staples or names)[0]
    level = _climb(score, Named(typical, (deepest + 1) // 2, "interval"), deepest).level
    if len(names) > _SHORT_LIST:
        names = staples + _screen(judge, names, level)

    modes: tuple[Mode, ...] = ("interval", "periodization")
    starts = [Named(name, level, mode) for mode in modes for name in dict.fromkeys(names)]

    def merit(named: Named) -> float:
        is_lopsided = orthogonality_defect(named_bank(named.wavelet)) > _NEARLY_ORTHOGONAL
        return score(named) - _HANDICAP if is_lopsided else score(named)

    return max([_climb(score, start, deepest) for start in starts], key=merit)


def _screen(judge: Judge, names: list[str], level: int) -> list[str]:
    """The best few names, on tiles that are cut to a size at which the signal can wrap around."""
    tiles = judge.tiles
    dims = tuple(range(2 - tiles.ndim, 0))
    level = min(level, min(tiles.shape[2:]).bit_length() - 1)
    for dim in dims:
        tiles = tiles.narrow(dim, 0, tiles.shape[dim] >> level << level)

    quick = Judge.on_first(tiles.contiguous(), _SCREENED_NUMBERS, judge.keep, judge.ranks)
    scores = {name: quick(Named(name, level, "periodization").transform(dims)) for name in names}
    return sorted(names, key=scores.__getitem__, reverse=True)[:_SHORT_LIST]


def _climb(score: Callable[[Named], float], start: Named, deepest: int) -> Named:
    """Go on to deeper levels for as long as that gains, or else to shallower ones."""
    for direction in (1, -1):
        best = start
        while 1 <= best.level + direction <= deepest:
            neighbour = best._replace(level=best.level + direction)
            if score(neighbour) < score(best) + _LEAST_GAIN:
                break
            best = neighbour
        if best != start:
            return best
    return start
