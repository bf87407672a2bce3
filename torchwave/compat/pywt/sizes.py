"""How long bands are, and how many levels a signal bears, without transforming anything."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchwave.catalog.per_level import refuse_per_level
from torchwave.compat.pyramids import band_keys
from torchwave.compat.pywt.axes import check_axes
from torchwave.compat.pywt.modes import mode_name, mode_names
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelet, as_wavelets
from torchwave.functional.results.band_sizes import Sizing, resize_shape
from torchwave.runtime.checks import warn


def dwt_coeff_len(data_len: int, filter_len: Any, mode: Any) -> int:
    """Compute the length of the two bands that `dwt` makes of a signal.

    Args:
        data_len: The number of samples, N.
        filter_len: The number of taps, L, or a `Wavelet`.
        mode: The boundary mode.

    Returns:
        ``ceil(N / 2)`` in mode ``"periodization"``, and ``(N + L - 1) // 2`` in the others.

    Raises:
        ValueError: If a length is not positive, or the mode is unknown.
    """
    taps = getattr(filter_len, "dec_len", filter_len)
    if data_len < 1 or taps < 1:
        raise ValueError(f"data_len and filter_len must be positive, got {data_len} and {taps}")

    sizing = Sizing(bands=2, stride=2, length=int(taps), mode=mode_name(mode))
    return sizing.coefficients(int(data_len))


def dwt_max_level(data_len: int, filter_len: Any) -> int:
    """Compute the default number of levels, which leaves a band about as long as a filter.

    Args:
        data_len: The number of samples, N.
        filter_len: The number of taps, L, or a wavelet, or the name of one.

    Returns:
        ``floor(log2(N / (L - 1)))``, and at least 0.

    Raises:
        ValueError: If ``filter_len`` is neither a wavelet nor an integer above 1.
        OverflowError: If ``data_len`` is negative.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.dwt_max_level(1000, "sym5")
        6
    """
    refuse_per_level("dwt_max_level", filter_len)
    if isinstance(filter_len, str) or hasattr(filter_len, "filter_bank"):
        filter_len = len(as_wavelet(filter_len))

    is_integer = np.isreal(filter_len) and np.ndim(filter_len) == 0 and filter_len % 1 == 0
    if not is_integer or filter_len < 2:
        raise ValueError(f"filter_len must be a wavelet or an integer above 1, got {filter_len!r}")
    if data_len < 0:
        raise OverflowError(f"data_len must not be negative, got {data_len}")

    ratio = int(data_len) // (int(filter_len) - 1)
    return max(ratio.bit_length() - 1, 0)


def dwtn_max_level(shape: Sequence[int], wavelet: Any, axes: Any = None) -> int:
    """Compute the default number of levels for an array: the least `dwt_max_level` of its axes."""
    dims = check_axes(axes, len(shape))
    sizes = [shape[dim] for dim in dims]
    return check_dwt_level(None, sizes, as_wavelets(wavelet, len(dims)))


def swt_max_level(input_len: int) -> int:
    """Count how often a length can be halved, which is the most levels that `swt` allows it.

    An odd length gives 0, with a warning.
    """
    if input_len < 1:
        raise ValueError(f"input_len must be positive, got {input_len}")
    if input_len % 2:
        warn(f"the length {input_len} is odd, so it bears no level of swt", UserWarning)

    lowest_set_bit = int(input_len) & -int(input_len)
    return lowest_set_bit.bit_length() - 1


def wavedecn_shapes(
    shape: Sequence[int],
    wavelet: Any,
    mode: Any = "symmetric",
    level: int | None = None,
    axes: Any = None,
) -> list[Any]:
    """Compute the shapes of the bands that `wavedecn` makes of an array of this ``shape``.

    Returns:
        The list that `wavedecn` would return, with each band's shape in the place of the band.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.wavedecn_shapes((16,), "db2", level=2)
        [(6,), {'d': (6,)}, {'d': (9,)}]
    """
    dims = check_axes(axes, len(shape))
    wavelets = as_wavelets(wavelet, len(dims))
    modes = mode_names(mode, len(dims))
    sizes = [shape[dim] for dim in dims]
    detail_keys = band_keys(len(dims))[1:]

    band_shape = tuple(shape)
    levels: list[Any] = []
    for _ in range(check_dwt_level(level, sizes, wavelets)):
        sizes = list(map(dwt_coeff_len, sizes, wavelets, modes))
        band_shape = tuple(resize_shape(band_shape, dims, sizes))
        levels.insert(0, dict.fromkeys(detail_keys, band_shape))
    return [band_shape, *levels]


def wavedecn_size(shapes: Sequence[Any]) -> int:
    """Count the coefficients in the result of `wavedecn`, or in that of `wavedecn_shapes`."""
    details = [band for level in shapes[1:] for band in level.values()]
    bands = [shapes[0], *details]
    if any(band is None for band in bands):
        raise ValueError("a band that is None has no size")
    return sum(math.prod(getattr(band, "shape", band)) for band in bands)


def check_dwt_level(level: int | None, sizes: Sequence[int], wavelets: Sequence[Wavelet]) -> int:
    """Return ``level``, or by default the deepest that the sizes bear. A deeper one only warns."""
    deepest = min(
        dwt_max_level(size, len(wavelet)) for size, wavelet in zip(sizes, wavelets, strict=True)
    )
    if level is None:
        return deepest

    if level < 0:
        raise ValueError(f"level must be at least 0, got {level}")
    if level > deepest:
        # Programs silence this warning by its first words, so those must stay as they are.
        warn(
            f"Level value of {level} is too high: beyond {deepest}, all meets a border", UserWarning
        )
    return level


def check_swt_level(
    level: int | None,
    sizes: Sequence[int],
    wavelets: Sequence[Wavelet],
    *,
    start_level: int,
    norm: bool,
) -> int:
    """Return ``level`` of an undecimated transform, or by default the deepest that the sizes bear.

    PyWavelets takes only sizes that can be halved once for each level, the skipped ones included.
    """
    if norm and not all(wavelet.orthogonal for wavelet in wavelets):
        warn("with norm=True, only an orthogonal wavelet keeps the signal's energy", UserWarning)

    if level is None:
        level = min(swt_max_level(size) for size in sizes)
    if level < 1 or start_level < 0:
        raise ValueError(
            f"level must be positive and start_level not negative: {level}, {start_level}"
        )

    # No size is a multiple of 2^64, so a huge level can be refused without computing its power.
    divisor = 2 ** min(start_level + level, 64)
    if any(size == 0 or size % divisor for size in sizes):
        raise ValueError(
            f"the sizes {list(sizes)} must be multiples of 2^(start_level + level), which is "
            f"2^{start_level + level}; torchwave.swt takes any size"
        )
    return level
