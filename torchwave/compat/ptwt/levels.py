"""The decimated transform in any number of dims, with ptwt's checks and defaults.

The public functions and the packet trees differ only in how they arrange these levels, each of
which is a dict of bands as `torchwave.compat.pyramids` describes it.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchwave.catalog.resolve import Source, bank_on
from torchwave.compat.pyramids import band_keys, invert_pyramid, keyed_levels
from torchwave.compat.pywt.sizes import dwt_max_level
from torchwave.compat.pywt.wavelets import as_wavelet
from torchwave.engine.boundary import Mode
from torchwave.functional.arguments import check_dense, negative_dims
from torchwave.functional.discrete.dwt import dwt

Axes = Sequence[int]

_MODES = ("reflect", "zero", "constant", "periodic", "symmetric")


def decompose(
    data: Tensor, wavelet: Any, mode: Mode, level: int | None, axes: Axes, *, axis_count: int
) -> tuple[Tensor, list[dict[str, Tensor]]]:
    """Return the approximation of ``data``, and each level's details, coarsest first."""
    dims = check_axes(data, axes, axis_count)
    source = wavelet_source(wavelet)
    if mode not in _MODES:
        hint = "; torchwave's own mode 'interval' does its job" if str(mode) == "boundary" else ""
        raise ValueError(f"mode must be one of {list(_MODES)}, got {mode!r}{hint}")

    if level is None:
        shortest = min(data.shape[dim] for dim in dims)
        level = dwt_max_level(shortest, bank_on(source, data.device).length)

    coefficients = dwt(data, source, level=max(level, 0), dim=dims, mode=mode)
    return coefficients.approx, keyed_levels(coefficients)


def reconstruct(coeffs: Sequence[Any], wavelet: Any, axes: Axes, *, axis_count: int) -> Tensor:
    """Undo `decompose`, given the approximation and then the levels in one sequence."""
    approx, *levels = coeffs
    dims = check_axes(approx, axes, axis_count)

    keys = band_keys(axis_count)[1:]
    for bands in levels:
        if not isinstance(bands, dict) or not set(keys) <= set(bands):
            raise ValueError(f"a level must be a dict with the keys {keys}")
    levels = [{key: check_tensor(bands[key]) for key in keys} for bands in levels]

    sources = [wavelet_source(wavelet)] * axis_count
    if not levels:
        return check_tensor(approx)

    # All of ptwt's modes give bands of the same length and have the same inverse.
    modes = ["zero"] * axis_count
    return invert_pyramid(approx, levels, sources, modes, dims, trim_approx=False)


def wavelet_source(wavelet: Any) -> Source:
    """Turn a ``wavelet`` argument into the form that torchwave's transforms take."""
    if isinstance(wavelet, str):
        return wavelet
    return as_wavelet(wavelet).source()


def check_tensor(given: Any) -> Tensor:
    """Return the data or a band, provided that it is a dense tensor."""
    if not isinstance(given, Tensor):
        raise ValueError(f"data and bands must be tensors, got {type(given).__name__}")
    check_dense("a band", given)
    return given


def check_axes(x: Any, axes: Axes, count: int) -> tuple[int, ...]:
    """Return ``axes`` of the tensor ``x`` counted from the end, provided there are ``count``."""
    dims = negative_dims(axes, check_tensor(x).ndim, "axes")
    if len(dims) != count:
        raise ValueError(f"there must be {count} axes, got {axes}")
    return dims
