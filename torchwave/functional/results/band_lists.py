"""Operations on a list of bands, in which ``None`` stands for a band of zeros."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.functional.arguments import as_signal
from torchwave.functional.results.band_sizes import resize_shape


def first_band(bands: Sequence[Tensor | None]) -> Tensor:
    """The first band that is not missing."""
    for band in bands:
        if band is not None:
            return band
    raise ValueError("every band is None; at least one must be a tensor")


def unify_bands(bands: Sequence[Any]) -> list[Any]:
    """Convert the bands to the one type that holds them all, provided that they share a device."""
    signals = [None if band is None else as_signal("a band", band) for band in bands]
    present = [band for band in signals if band is not None]

    first = first_band(present)
    dtype, device = first.dtype, first.device
    if all(band.dtype == dtype and band.device == device for band in present):
        return signals

    check_device(present)
    dtype = functools.reduce(torch.promote_types, [band.dtype for band in present])
    return [None if band is None else band.to(dtype) for band in signals]


def check_device(bands: Sequence[Tensor]) -> None:
    """Refuse bands that are on several devices."""
    for band in bands:
        if band.device != bands[0].device:
            raise ValueError(
                f"the bands must be on one device, got {bands[0].device} and {band.device}"
            )


def check_flat(vector: Any, dims: Sequence[int], count: int) -> None:
    """Refuse a ``vector`` that cannot be ``count`` coefficients of the ``dims``, flattened."""
    if not isinstance(vector, Tensor):
        raise TypeError(f"vector must be a torch.Tensor, got {type(vector).__name__}")

    # One dim stands for all the transformed ones, and any dims between those are still there.
    fewest_dims = -min(dims) - len(dims) + 1
    if vector.ndim < fewest_dims or vector.shape[-1] != count:
        raise ValueError(
            f"vector must be shaped like flatten()'s, with {count} numbers along its last dim; "
            f"got shape {list(vector.shape)}"
        )


def fill_missing_bands(
    bands: Sequence[Tensor | None], dims: Sequence[int], sizes: Sequence[Sequence[int]]
) -> list[Tensor]:
    """Put zeros in the place of each missing band. ``sizes`` has every band's, along ``dims``."""
    like = first_band(bands)
    return [
        like.new_zeros(resize_shape(like.shape, dims, size)) if band is None else band
        for band, size in zip(bands, sizes, strict=True)
    ]


def resize_band(band: Tensor, dims: Sequence[int], sizes: Sequence[int]) -> Tensor:
    """Cut the end off ``band``, or pad it with zeros, to these sizes along the negative ``dims``.

    In mode ``interval`` some bands are one shorter than the lowpass, where a network or the
    engine wants them all alike.
    """
    for dim, size in zip(dims, sizes, strict=True):
        if band.shape[dim] > size:
            band = band.narrow(dim, 0, size)
        elif band.shape[dim] < size:
            later_dims = -dim - 1
            band = torch.nn.functional.pad(band, [0, 0] * later_dims + [0, size - band.shape[dim]])
    return band
