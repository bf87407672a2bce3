"""Two-band pyramids as the other libraries list them: coarsest first, and with no signal's size.

A level is a dict of bands, whose keys have a letter ``a`` or ``d`` for each dim.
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

Bands = Mapping[str, Tensor | None]


def keys(dims: int) -> list[str]:
    """Those of a level's bands in alphabetical order, so the lowpass first."""
    return ["".join(letters) for letters in itertools.product("ad", repeat=dims)]


def native_keys(dims: int) -> list[str]:
    """Those of a level's details in the order of `Coefficients`: an image's are da, ad and dd."""
    return ["".join("ad"[n] for n in numbers) for numbers in band_numbers([2] * dims)[1:]]


def levels_of(c: Coefficients) -> list[dict[str, Any]]:
    """The details of ``c``."""
    names = native_keys(len(c.dim))
    return [dict(sorted(zip(names, bands, strict=True))) for bands in c.details[::-1]]


def gathered(approx: Tensor | None, levels: Sequence[Bands], **description: Any) -> Coefficients:
    """The inverse of `levels_of`. A missing key counts as zeros."""
    names = native_keys(len(description["dim"]))
    details = [[bands.get(name) for name in names] for bands in levels[::-1]]
    return Coefficients(approx, details, **description)


def merge(
    approx: Tensor | None,
    levels: Sequence[Bands],
    sources: Sequence[Source],
    modes: Sequence[str],
    dims: Sequence[int],
    spare: int = 1,
) -> Tensor:
    """The longest signal that has these bands, so a sample too long after an odd size.

    Such a sample is dropped from each lowpass on the way, and from ``approx`` if it has a ``spare``
    one. The bank need not reconstruct.
    """
    like = first_band([approx, *levels[0].values()])
    lengths = [bank_on(source, like.device).length for source in sources]
    sizings = [Sizing(2, 2, length, mode) for length, mode in zip(lengths, modes, strict=True)]
    sizes = [like.shape[dim] for dim in dims]
    for j, bands in enumerate(levels):
        sizes = _matched(sizes, bands, dims, like.ndim, 1 if j else spare)
        if approx is not None and j == 0:
            approx = resize_band(approx, [dim % like.ndim - like.ndim for dim in dims], sizes)
        given, sizes = sizes, [s.largest(n) for s, n in zip(sizings, sizes, strict=True)]
        if min(sizes) < 1:
            raise ValueError(f"bands of size {given} are too short for filters of {lengths} taps")
    c = gathered(approx, levels, dim=dims, mode=modes, shape=sizes)
    return invert(c, tuple(sources), dwt_scheme(), silent=True)


def _matched(
    lowpass: list[int], bands: Bands, dims: Sequence[int], ndim: int, spare: int
) -> list[int]:
    """The size of a level's bands, which may be ``spare`` less than that of its lowpass."""
    shapes = [tuple(band.shape) for band in bands.values() if band is not None]
    if any(shape != shapes[0] or len(shape) != ndim for shape in shapes):
        raise ValueError(f"a level's details must have one shape, of {ndim} dims; got {shapes}")
    sizes = [shapes[0][dim] for dim in dims] if shapes else lowpass
    if not all(0 <= a - d <= spare for a, d in zip(lowpass, sizes, strict=True)):
        raise ValueError(
            f"details of size {sizes} do not go with an approximation of size {lowpass}; are the "
            "wavelet and the mode those of the forward transform?"
        )
    return sizes


def gray_code(level: int, low: str = "a", high: str = "d") -> list[str]:
    """The paths of a level of packets, from low frequencies to high."""
    places = range(level - 1, -1, -1)
    return ["".join((low, high)[(n ^ n >> 1) >> i & 1] for i in places) for n in range(2**level)]


def image_paths(level: int) -> list[list[str]]:
    """The paths of a level of an image's packets, as a grid that is in order of frequency."""
    letters, line = {"aa": "a", "da": "h", "ad": "v", "dd": "d"}, gray_code(level)
    return [
        ["".join(letters[a + b] for a, b in zip(row, column, strict=True)) for column in line]
        for row in line
    ]
