"""The fully separable transform, whose bands are blocks of one array."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchwave.compat.pywt.arrays import Array, as_array, checked_axes, per_axis
from torchwave.compat.pywt.modes import Modes, mode_name, mode_names
from torchwave.compat.pywt.multilevel import wavedec, waverec
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelets
from torchwave.runtime.checks import warn


class FswavedecnResult:
    """The array of `fswavedecn`. ``result[i, j]`` is band ``i`` along one axis and ``j`` along the
    next, counted from the approximation; it may be assigned to."""

    def __init__(
        self,
        coeffs: Array,
        coeff_slices: list[list[slice]],
        wavelets: list[Wavelet],
        mode_enums: list[int],
        axes: Sequence[int],
    ) -> None:
        self._coeffs, self.coeff_slices, self.wavelets = coeffs, coeff_slices, wavelets
        self.modes, self.axes = [mode_name(mode) for mode in mode_enums], axes
        self.ndim, self.ndim_transform = coeffs.ndim, len(axes)
        self.levels = [len(slices) - 1 for slices in coeff_slices]
        self.wavelet_names = [wavelet.name for wavelet in wavelets]

    @property
    def coeffs(self) -> Array:
        """All bands."""
        return self._coeffs

    @coeffs.setter
    def coeffs(self, array: Array) -> None:
        _check_shape("coeffs", array, self._coeffs)
        self._coeffs = array

    @property
    def approx(self) -> Array:
        """The band that is lowest along every axis."""
        return self[(0,) * len(self.axes)]

    @approx.setter
    def approx(self, band: Array) -> None:
        self[(0,) * len(self.axes)] = band

    def detail_keys(self) -> list[tuple[int, ...]]:
        """The indices of all other bands."""
        return list(itertools.product(*[range(level + 1) for level in self.levels]))[1:]

    def __getitem__(self, levels: Any) -> Array:
        return self._coeffs[self._block(levels)]

    def __setitem__(self, levels: Any, band: Array) -> None:
        _check_shape("the band", band, self[levels])
        if band.dtype != self._coeffs.dtype:
            warn(f"the band is {band.dtype}, and is stored as {self._coeffs.dtype}", UserWarning)
        self._coeffs[self._block(levels)] = band

    def _block(self, levels: Any) -> tuple[slice, ...]:
        given = np.atleast_1d(levels)
        if len(given) != len(self.levels) or (given < 0).any() or (given > self.levels).any():
            raise ValueError(
                f"there is no band {levels}; the last along each axis is {self.levels}"
            )
        block = [slice(None)] * self.ndim
        for axis, slices, level in zip(self.axes, self.coeff_slices, given, strict=True):
            block[axis] = slices[level]
        return tuple(block)


def fswavedecn(
    data: Array, wavelet: Any, mode: Any = "symmetric", levels: Any = None, axes: Any = None
) -> FswavedecnResult:
    """All levels along one axis, and then all along the next.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.fswavedecn(torch.ones(8, 16), "haar", levels=(1, 2))[0, 2].shape
        torch.Size([4, 8])
    """
    x, slices = as_array(data), []
    dims = checked_axes(axes, x.ndim)
    wavelets, modes = as_wavelets(wavelet, len(dims)), mode_names(mode, len(dims))
    steps = zip(wavelets, modes, per_axis("levels", levels, len(dims)), dims, strict=True)
    for own, border, level, dim in steps:
        bands = wavedec(x, own, border, level, dim)
        ends = itertools.accumulate([band.shape[dim] for band in bands], initial=0)
        slices.append(list(itertools.starmap(slice, itertools.pairwise(ends))))
        x = torch.cat(bands, dim) if isinstance(x, torch.Tensor) else np.concatenate(bands, dim)
    given = [dim + x.ndim for dim in dims]
    return FswavedecnResult(x, slices, wavelets, list(map(Modes.from_object, modes)), given)


def fswaverecn(fswavedecn_result: FswavedecnResult) -> Array:
    """The inverse of `fswavedecn`."""
    result = fswavedecn_result
    x = result.coeffs
    steps = zip(result.coeff_slices, result.wavelets, result.modes, result.axes, strict=True)
    for slices, wavelet, mode, axis in steps:
        before = (slice(None),) * (axis % x.ndim)
        x = waverec([x[(*before, part)] for part in slices], wavelet, mode, axis)
    return x


def _check_shape(name: str, given: Array, present: Array) -> None:
    if given.shape != present.shape:
        raise ValueError(f"{name} must have shape {list(present.shape)}, got {list(given.shape)}")
