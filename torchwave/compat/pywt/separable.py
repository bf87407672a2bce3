"""The fully separable transform, whose bands are blocks of one array.

`wavedecn` takes one level along every axis before it goes on to the next level. This transform
takes all levels along one axis before it goes on to the next axis. So a band may be fine along one
axis and coarse along another.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchwave.compat.pywt.arrays import Array, as_array
from torchwave.compat.pywt.axes import check_axes, per_axis
from torchwave.compat.pywt.modes import Modes, mode_name, mode_names
from torchwave.compat.pywt.multilevel import wavedec, waverec
from torchwave.compat.pywt.wavelets import Wavelet, as_wavelets
from torchwave.runtime.checks import warn


class FswavedecnResult:
    """The result of `fswavedecn`: one array of all bands, and what is needed to invert it.

    ``result[i, j]`` is a view of band ``i`` along the first axis and ``j`` along the second, and
    may be assigned to. Band 0 is the approximation, and band 1 the coarsest detail.

    Args:
        coeffs: The array of all bands.
        coeff_slices: For each transformed axis, where each of its bands lies.
        wavelets: The wavelet along each transformed axis.
        mode_enums: The mode along each transformed axis.
        axes: The transformed axes.
    """

    def __init__(
        self,
        coeffs: Array,
        coeff_slices: list[list[slice]],
        wavelets: list[Wavelet],
        mode_enums: list[int],
        axes: Sequence[int],
    ) -> None:
        self._coeffs = coeffs
        self.coeff_slices = coeff_slices
        self.wavelets = wavelets
        self.modes = [mode_name(mode) for mode in mode_enums]
        self.axes = axes

        self.ndim = coeffs.ndim
        self.ndim_transform = len(axes)
        self.levels = [len(slices) - 1 for slices in coeff_slices]
        self.wavelet_names = [wavelet.name for wavelet in wavelets]

    @property
    def coeffs(self) -> Array:
        """The array of all bands. It may be replaced by another of the same shape."""
        return self._coeffs

    @coeffs.setter
    def coeffs(self, array: Array) -> None:
        _check_same_shape("coeffs", array, self._coeffs)
        self._coeffs = array

    @property
    def approx(self) -> Array:
        """The band that is the approximation along every axis. It may be assigned to."""
        return self[(0,) * len(self.axes)]

    @approx.setter
    def approx(self, band: Array) -> None:
        self[(0,) * len(self.axes)] = band

    def detail_keys(self) -> list[tuple[int, ...]]:
        """List the indices of all bands except `approx`."""
        numbers = [range(level + 1) for level in self.levels]
        return list(itertools.product(*numbers))[1:]

    def __getitem__(self, levels: Any) -> Array:
        return self._coeffs[self._block_of(levels)]

    def __setitem__(self, levels: Any, band: Array) -> None:
        _check_same_shape("the band", band, self[levels])
        if band.dtype != self._coeffs.dtype:
            warn(f"the band is {band.dtype}, and is stored as {self._coeffs.dtype}", UserWarning)
        self._coeffs[self._block_of(levels)] = band

    def _block_of(self, levels: Any) -> tuple[slice, ...]:
        """The index into the array of the band that has these numbers along the axes."""
        numbers = np.atleast_1d(levels)
        if len(numbers) != len(self.levels) or (numbers < 0).any() or (numbers > self.levels).any():
            raise ValueError(
                f"there is no band {levels}; the last along each axis is {self.levels}"
            )

        block = [slice(None)] * self.ndim
        for axis, slices, number in zip(self.axes, self.coeff_slices, numbers, strict=True):
            block[axis] = slices[number]
        return tuple(block)


def fswavedecn(
    data: Array, wavelet: Any, mode: Any = "symmetric", levels: Any = None, axes: Any = None
) -> FswavedecnResult:
    """Apply `wavedec` along one axis after another, each time to all the bands so far.

    Args:
        data: An array or a tensor of any shape.
        wavelet: A name or a `Wavelet`, or one for each axis.
        mode: How the data is extended at its ends, or a mode for each axis.
        levels: The number of scales, or one for each axis. By default, as many as each axis bears.
        axes: The axes to transform; by default all.

    Returns:
        A `FswavedecnResult`, in whose array the bands lie side by side, coarsest first.

    Raises:
        ValueError: If a wavelet or a mode is unknown, or an axis is out of range or named twice.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.fswavedecn(torch.ones(8, 16), "haar", levels=(1, 2))[0, 2].shape
        torch.Size([4, 8])
    """
    x = as_array(data)
    dims = check_axes(axes, x.ndim)
    wavelets = as_wavelets(wavelet, len(dims))
    modes = mode_names(mode, len(dims))
    levels = per_axis("levels", levels, len(dims))
    concatenate: Any = torch.cat if isinstance(x, torch.Tensor) else np.concatenate

    slices = []
    for index, dim in enumerate(dims):
        bands = wavedec(x, wavelets[index], modes[index], levels[index], dim)
        edges = itertools.accumulate([band.shape[dim] for band in bands], initial=0)
        slices.append([slice(start, end) for start, end in itertools.pairwise(edges)])
        x = concatenate(bands, dim)

    return FswavedecnResult(
        coeffs=x,
        coeff_slices=slices,
        wavelets=wavelets,
        mode_enums=[Modes.from_object(name) for name in modes],
        axes=[dim + x.ndim for dim in dims],
    )


def fswaverecn(fswavedecn_result: FswavedecnResult) -> Array:
    """Rebuild an array from the result of `fswavedecn`. An odd size comes back one longer."""
    result = fswavedecn_result
    x = result.coeffs

    along_axes = zip(result.coeff_slices, result.wavelets, result.modes, result.axes, strict=True)
    for slices, wavelet, mode, axis in along_axes:
        earlier_axes = (slice(None),) * (axis % x.ndim)
        bands = [x[(*earlier_axes, place)] for place in slices]
        x = waverec(bands, wavelet, mode, axis)
    return x


def _check_same_shape(name: str, given: Array, present: Array) -> None:
    if given.shape != present.shape:
        raise ValueError(f"{name} must have shape {list(present.shape)}, got {list(given.shape)}")
