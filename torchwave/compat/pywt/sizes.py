"""How long bands are, and how many levels a signal bears."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.compat.pyramids import keys
from torchwave.compat.pywt.arrays import checked_axes
from torchwave.compat.pywt.modes import mode_name, mode_names
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, as_wavelets
from torchwave.functional.results.band_sizes import Sizing, resize_shape
from torchwave.runtime.checks import warn


def dwt_coeff_len(data_len: int, filter_len: Any, mode: Any) -> int:
    """The length of each band of one level."""
    length = filter_len.dec_len if hasattr(filter_len, "dec_len") else filter_len
    if data_len < 1 or length < 1:
        raise ValueError(f"data_len and filter_len must be positive, got {data_len} and {length}")
    return Sizing(2, 2, int(length), mode_name(mode)).coefficients(int(data_len))


def dwt_max_level(data_len: int, filter_len: Any) -> int:
    """The last level at which some coefficient is untouched by the borders.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.dwt_max_level(1000, "sym5")
        6
    """
    if isinstance(filter_len, str) or hasattr(filter_len, "filter_bank"):
        filter_len = len(as_wavelet(filter_len))
    if not np.isreal(filter_len) or np.ndim(filter_len) or filter_len % 1 or filter_len < 2:
        raise ValueError(f"filter_len must be a wavelet or an integer above 1, got {filter_len!r}")
    if data_len < 0:
        raise OverflowError(f"data_len must not be negative, got {data_len}")
    return max((int(data_len) // (int(filter_len) - 1)).bit_length() - 1, 0)


def dwtn_max_level(shape: Sequence[int], wavelet: Any, axes: Any = None) -> int:
    """The least `dwt_max_level` along the axes."""
    dims = checked_axes(axes, len(shape))
    return checked_level(None, [shape[dim] for dim in dims], as_wavelets(wavelet, len(dims)))


def swt_max_level(input_len: int) -> int:
    """How often the length can be halved."""
    if input_len < 1:
        raise ValueError(f"input_len must be positive, got {input_len}")
    if input_len % 2:
        warn(f"the length {input_len} is odd, so it bears no level of swt", UserWarning)
    return (int(input_len) & -int(input_len)).bit_length() - 1


def checked_level(level: int | None, sizes: Sequence[int], wavelets: Sequence[Wavelet]) -> int:
    """``level``, or by default the deepest that the sizes bear."""
    most = min(dwt_max_level(n, len(w)) for n, w in zip(sizes, wavelets, strict=True))
    if level is not None and level < 0:
        raise ValueError(f"level must be at least 0, got {level}")
    if level is not None and level > most:
        # Programs silence this warning by its first words.
        warn(f"Level value of {level} is too high: beyond {most}, all meets a border", UserWarning)
    return most if level is None else level


def wavedecn_shapes(
    shape: Sequence[int],
    wavelet: Any,
    mode: Any = "symmetric",
    level: int | None = None,
    axes: Any = None,
) -> list[Any]:
    """What `wavedecn` returns, with each band's shape in its place."""
    dims = checked_axes(axes, len(shape))
    wavelets, modes = as_wavelets(wavelet, len(dims)), mode_names(mode, len(dims))
    sizes, shape, levels = [shape[dim] for dim in dims], tuple(shape), list[Any]()
    for _ in range(checked_level(level, sizes, wavelets)):
        sizes = list(map(dwt_coeff_len, sizes, wavelets, modes))
        shape = tuple(resize_shape(shape, dims, sizes))
        levels.insert(0, dict.fromkeys(keys(len(dims))[1:], shape))
    return [shape, *levels]


def wavedecn_size(shapes: Sequence[Any]) -> int:
    """The number of coefficients in the result of `wavedecn` or of `wavedecn_shapes`."""
    bands = [shapes[0], *[band for level in shapes[1:] for band in level.values()]]
    if any(band is None for band in bands):
        raise ValueError("a band that is None has no size")
    return sum(math.prod(getattr(band, "shape", band)) for band in bands)
