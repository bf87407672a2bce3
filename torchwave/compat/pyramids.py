"""Coefficients as the other libraries keep them, to and from torchwave's `Coefficients`.

A *pyramid* is the result of a multilevel transform: an approximation, and each level's details.
The other libraries' pyramids differ from ours in three ways:

- Their levels are listed coarsest first.
- A band has a *key*, with a letter for each transformed dim: ``a`` (approximation) where it is
  lowpass, and ``d`` (detail) where it is highpass. Here a level is a dict from keys to bands.
- They do not record the size of the signal. An odd size and the next even one give bands of the
  same length, so an inverse returns the even one.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import Source, bank_on
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.planning.inverse import invert
from torchwave.functional.results.band_lists import first_band, resize_band
from torchwave.functional.results.band_sizes import Sizing, band_numbers
from torchwave.functional.results.coefficients import Coefficients

# The bands of one level, by key. One that is missing or `None` counts as zeros.
Level = Mapping[str, Tensor | None]


def band_keys(dim_count: int) -> list[str]:
    """The keys of all bands of a level, in alphabetical order, which puts the lowpass first."""
    return ["".join(letters) for letters in itertools.product("ad", repeat=dim_count)]


def native_detail_keys(dim_count: int) -> list[str]:
    """The keys of a level's details, in the order in which `Coefficients` lists them.

    Examples:
        >>> native_detail_keys(2)
        ['da', 'ad', 'dd']
    """
    details = band_numbers([2] * dim_count)[1:]
    return ["".join("ad"[number] for number in numbers) for numbers in details]


def keyed_levels(coefficients: Coefficients) -> list[dict[str, Any]]:
    """The details of each level, coarsest first, as dicts with their keys in alphabetical order."""
    keys = native_detail_keys(len(coefficients.dim))
    return [dict(sorted(zip(keys, bands, strict=True))) for bands in coefficients.details[::-1]]


def to_coefficients(
    approx: Tensor | None,
    levels: Sequence[Level],
    dims: Sequence[int],
    mode: Any,
    sizes: Sequence[int] | None = None,
) -> Coefficients:
    """Undo `keyed_levels`, for a signal that has these ``sizes`` along ``dims``."""
    keys = native_detail_keys(len(dims))
    details = [[bands.get(key) for key in keys] for bands in levels[::-1]]
    return Coefficients(approx, details, dim=dims, mode=mode, shape=sizes)


def invert_pyramid(
    approx: Tensor | None,
    levels: Sequence[Level],
    sources: Sequence[Source],
    modes: Sequence[str],
    dims: Sequence[int],
    *,
    trim_approx: bool = True,
) -> Tensor:
    """Rebuild the longest signal that has these bands, which is one too long for an odd size.

    Each level may likewise give a lowpass that is one longer than the next details. That sample is
    dropped. A bank that does not reconstruct is applied all the same, with no warning.

    Args:
        levels: At least one level of details, coarsest first.
        sources: The bank along each of ``dims``, as ``modes`` has the mode.
        trim_approx: Whether ``approx`` too may be one longer than its details.
    """
    like = first_band([approx, *levels[0].values()])
    tap_counts = [bank_on(source, like.device).length for source in sources]
    sizings = [
        Sizing(bands=2, stride=2, length=taps, mode=mode)
        for taps, mode in zip(tap_counts, modes, strict=True)
    ]

    # Follow the size of the lowpass from the coarsest level up to the signal.
    sizes = [like.shape[dim] for dim in dims]
    for index, bands in enumerate(levels):
        excess = 1 if index > 0 or trim_approx else 0
        band_sizes = _detail_sizes(bands, dims, like.ndim, sizes, excess)
        if index == 0 and approx is not None:
            dims_from_end = [dim % like.ndim - like.ndim for dim in dims]
            approx = resize_band(approx, dims_from_end, band_sizes)

        sizes = [sizing.largest(size) for sizing, size in zip(sizings, band_sizes, strict=True)]
        if min(sizes) < 1:
            raise ValueError(
                f"bands of size {band_sizes} are too short for filters of {tap_counts} taps"
            )

    coefficients = to_coefficients(approx, levels, dims, modes, sizes)
    return invert(coefficients, tuple(sources), dwt_scheme(), silent=True)


def _detail_sizes(
    bands: Level, dims: Sequence[int], ndim: int, lowpass_sizes: list[int], excess: int
) -> list[int]:
    """The sizes of a level's details along ``dims``, which its lowpass may exceed by ``excess``."""
    shapes = [tuple(band.shape) for band in bands.values() if band is not None]
    if not shapes:
        return lowpass_sizes
    if any(shape != shapes[0] or len(shape) != ndim for shape in shapes):
        raise ValueError(f"a level's details must have one shape, of {ndim} dims; got {shapes}")

    sizes = [shapes[0][dim] for dim in dims]
    for lowpass_size, size in zip(lowpass_sizes, sizes, strict=True):
        if not 0 <= lowpass_size - size <= excess:
            raise ValueError(
                f"details of size {sizes} do not go with an approximation of size {lowpass_sizes}; "
                "are the wavelet and the mode those of the forward transform?"
            )
    return sizes
