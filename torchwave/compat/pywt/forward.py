"""The forward transform behind all the adapter's decimated functions.

It is `torchwave.dwt`, except in two points where programs can tell PyWavelets from it: how Haar's
filters round, and that a single sample cannot be reflected.
"""

import functools
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze_detached
from torchwave.compat.pywt.wavelets import Wavelet
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.tracing import untraced

_HAAR_NAMES = ("haar", "db1", "bior1.1", "rbio1.1")


def forward_dwt(
    x: Tensor, wavelets: Sequence[Wavelet], modes: Sequence[Any], level: int, dims: Sequence[int]
) -> Coefficients:
    """Transform ``x`` over ``level`` levels, with a wavelet and a mode for each of ``dims``."""
    sources = [wavelet.source() for wavelet in wavelets]
    if all(isinstance(source, str) and source in _HAAR_NAMES for source in sources):
        coefficients = _haar_with_exact_zeros(x, modes, level, dims)
    else:
        coefficients = dwt(x, sources, level=level, dim=dims, mode=modes)

    # Each level after the first splits a lowpass that has the shape of the details before it.
    level_inputs = [x, *[bands[0] for bands in coefficients.details]][:level]
    for signal in level_inputs:
        for dim, mode in zip(dims, modes, strict=True):
            if signal.shape[dim] == 1 and mode in ("reflect", "antireflect"):
                raise ValueError(f"mode {mode!r} needs two samples, but axis {dim} is down to one")
    return coefficients


def _haar_with_exact_zeros(
    x: Tensor, modes: Sequence[Any], level: int, dims: Sequence[int]
) -> Coefficients:
    """Apply Haar's filters so that equal samples leave a detail of exactly 0.

    A fused multiply-add rounds only one of the two products, and leaves a tiny remainder. So the
    samples are scaled first, and then only added and subtracted. Programs count on those zeros:
    scikit-image leaves them out when it estimates noise.
    """
    sizes = [x.shape[dim] for dim in dims]
    bank = _sum_and_difference()

    details = []
    for _ in range(level):
        bands = [x]
        for dim, mode in zip(dims, modes, strict=True):
            halves = [dwt(band * 0.5**0.5, bank, level=1, dim=dim, mode=mode) for band in bands]
            # With all lowpasses first, the first dim varies fastest, as `Coefficients` wants it.
            bands = [half.approx for half in halves] + [half.details[0][0] for half in halves]
        x = bands[0]
        details.append(bands[1:])

    return Coefficients(x, details, dim=dims, mode=modes, shape=sizes)


@functools.cache
def _sum_and_difference() -> bytes:
    """Haar's bank, without its factor of one over the root of 2."""
    with untraced():
        return freeze_detached(FilterBank([[1, 1], [1, -1]]))
