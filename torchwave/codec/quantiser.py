"""The steps of the quantiser, and the prediction of the approximation.

A step is stored as a *code*: 256 of them double it. Bands are as in `entropy`.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze
from torchwave.codec.entropy import Integers
from torchwave.codec.layout import Layout, color_gains
from torchwave.functional.multiwavelet.noise import covariances
from torchwave.functional.results.band_sizes import band_numbers

FINEST, COARSEST = 0, 256 * 54


def code_of(step: float) -> int:
    """The code of the largest step that is not above this one."""
    fraction, exponent = math.frexp(step)
    return min(256 * (exponent - 2) + int(512 * fraction), COARSEST)


def scales(codes: Sequence[int]) -> list[float]:
    """One over each step."""
    return list((256 / _steps(codes)).ravel().tolist())


def rounded(band: Integers, codes: Sequence[int]) -> Integers:
    """The nearest multiples of each channel's step. The details are quantised by `model`."""
    return np.rint(band * (256 / _steps(codes))).astype(np.int64)


def dequantise(band: Integers, codes: Sequence[int]) -> None:
    """Turn multiples of the steps into whole numbers."""
    band *= _steps(codes)
    band >>= 8


def gains(layout: Layout) -> list[list[float]]:
    """For each band and channel, the norm of what the inverse makes of a coefficient of 1."""
    norms = _norms(cast(bytes, freeze(FilterBank(layout.bank.atoms()))), layout.levels)
    along = []
    for size, lengths in zip([layout.shape[d] for d in layout.dims], layout.lengths(), strict=True):
        # Lifting leaves a single sample as it is.
        last = sum(n > 1 for n in [size, *[bands[0] for bands in lengths]][:-1])
        last = last if layout.bank.bands == 2 else layout.levels
        along.append([norms[min(j, last - 1)] if last else [1.0] * 2 for j in range(layout.levels)])
    numbers = band_numbers([layout.bank.bands] * len(along))
    levels = [
        [math.prod(line[j][b] for line, b in zip(along, band, strict=True)) for band in numbers]
        for j in range(layout.levels)
    ]
    found = [levels[-1][0] if levels else 1.0, *[x for level in levels[::-1] for x in level[1:]]]
    return [[gain * color for color in color_gains(layout.channels)] for gain in found]


def differenced(approx: Integers) -> Integers:
    """What is left after predicting each value from its neighbours before it."""
    for axis in (-3, -2, -1):
        approx = np.diff(approx, axis=axis, prepend=0)
    return np.ascontiguousarray(approx)


def summed(differences: Integers) -> Integers:
    """The inverse of `differenced`."""
    return differences.cumsum(-1).cumsum(-2).cumsum(-3)


def _steps(codes: Sequence[int]) -> Integers:
    """In 256ths."""
    return np.array([256 + code % 256 << code // 256 for code in codes]).reshape(-1, 1, 1, 1, 1)


@functools.lru_cache(16)
def _norms(atoms: bytes, levels: int) -> Any:
    return np.sqrt(covariances(atoms, None, levels)[..., 0, 0, 0]).tolist() if levels else []
