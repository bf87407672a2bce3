"""The norm of every atom of a `dwt`, found without forming the atoms.

A dictionary scales its atoms to norm 1. Those of a `dwt` have other norms if the bank is not
orthogonal, and near the ends of the signal, where the boundary mode folds or cuts them.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import fixed_bank
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import Coefficients

# The most samples to transform at once, which bounds the memory.
_BATCH_SAMPLES = 2**22


def wavelet_norms(
    layout: Coefficients, shape: Sequence[int], sources: Sequence[str | bytes], modes: Sequence[Any]
) -> Tensor:
    """The norms ``[atoms]``, in the order of `Coefficients.flatten`.

    ``layout`` is the transform of one signal of this ``shape``, with at least one level.
    ``sources`` and ``modes`` have an entry for each dim.
    """
    levels = []
    for level in range(1, len(layout.details) + 1):
        along_dims = [
            _squared_norms(size, source, mode, level)
            for size, source, mode in zip(shape, sources, modes, strict=True)
        ]
        levels.append(_outer_products(along_dims))

    squares = layout.replace(approx=levels[-1][0], details=[bands[1:] for bands in levels])
    return squares.flatten().sqrt()


def _squared_norms(size: int, source: str | bytes, mode: Any, level: int) -> list[Tensor]:
    """The squared norms of one level's atoms along one dim: a vector for each band, lowpass first.

    The transform of an impulse holds one sample of every atom, so the squares for all impulses add
    up to the squared norms. Impulses that are too far apart to meet the same atom can share a
    signal, a *comb*. So the number of transforms depends on the atoms' width, and not on the size.
    """
    bank = fixed_bank(source)

    def bands_of(signals: Tensor) -> list[Tensor]:
        coefficients = dwt(signals, source, level=level, mode=mode)
        return [coefficients.approx, *coefficients.details[-1]]

    if mode == "interval" and bank.is_orthogonal:
        # This transform is orthonormal, so only the lengths of its bands have to be found.
        return [torch.ones_like(band) for band in bands_of(torch.zeros(size, dtype=torch.float64))]

    # Each of the last samples has a comb of its own, since an atom may wrap around to the first.
    spacing = min(4 * bank.length * bank.stride**level, size)
    times = torch.arange(size)
    comb_of_sample = torch.where(
        times < size - spacing, times % spacing + spacing, size - 1 - times
    )

    total: Any = 0
    for numbers in comb_of_sample.unique().split(max(_BATCH_SAMPLES // size, 1)):
        combs = (comb_of_sample == numbers[:, None]).double()
        bands = bands_of(combs)
        total = total + torch.cat(bands, -1).square().sum(0)
    return list(total.split([band.shape[-1] for band in bands]))


def _outer_products(along_dims: list[list[Tensor]]) -> list[Any]:
    """The squared norms in each band of a level, lowpass first, from those along each dim.

    An atom in several dims is an outer product of one atom along each, and so their norms multiply.
    """
    bands = []
    for numbers in band_numbers([len(vectors) for vectors in along_dims]):
        factors = [vectors[number] for vectors, number in zip(along_dims, numbers, strict=True)]
        bands.append(math.prod(torch.meshgrid(*factors, indexing="ij")))
    return bands
