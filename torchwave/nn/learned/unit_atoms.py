"""The transform that a `LearnedTransform` runs: N coefficients for N samples, of atoms of norm 1.

It is `dwt` with each band multiplied by its atoms' norm. A first level of many bands runs as a
`block_level`, and the *pyramid* of the other levels goes on from its lowpass.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from torchwave.banks.stages import Stages
from torchwave.catalog.level_sources import DimSource, is_learning, source_at
from torchwave.catalog.resolve import bank_on, fixed_bank
from torchwave.engine.boundary import Mode
from torchwave.functional.atom_norms import Norms, atom_norms, scale_bands
from torchwave.functional.discrete.block_level import (
    block_band_sizes,
    block_lengths,
    merge_blocks,
    split_blocks,
)
from torchwave.functional.discrete.dwt import dwt, idwt
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.caching import as_tuples, constant_cache
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import shape_of, to_numpy, untraced

LABEL = "LearnedTransform"  # What the coefficients give as their `transform`.


class Levels(NamedTuple):
    """The banks of one call. Each field but ``depth`` has an entry for every dim."""

    blocks: tuple[Stages, ...]  # Of the first level, if that is a block level; or else empty.
    pyramid: tuple[DimSource, ...]
    depth: int  # The levels of the pyramid.


def analyse(x: Tensor, levels: Levels, dims: tuple[int, ...], mode: Mode) -> Coefficients:
    """Transform ``x`` along negative ``dims``. It wraps around only where that is N for N."""
    sizes = tuple([shape_of(x)[dim] for dim in dims])
    block_details: list[Tensor] = []
    if levels.blocks:
        x, *block_details = split_blocks(x, levels.blocks, dims)

    if mode == "periodization" and not _strides_divide(x, levels, dims):
        mode = "interval"
    c = dwt(x, levels.pyramid, level=levels.depth, dim=dims, mode=mode)
    c = scale_bands(c, _norms(levels, x.device))
    if not levels.blocks:
        return c.replace(transform=LABEL)

    options = dict(c.options)
    options["lengths"] = tuple(
        [
            (block_lengths(stages, size), *coarser)
            for stages, size, coarser in zip(levels.blocks, sizes, options["lengths"], strict=True)
        ]
    )
    details = [block_details, *c.details]
    return c.replace(details=details, shape=sizes, transform=LABEL, options=options)


def synthesise(c: Coefficients, levels: Levels) -> Tensor:
    """The inverse of `analyse`. The bands must all be there, in one type."""
    assert c.shape is not None
    pyramid = c.replace(transform="dwt")
    if levels.blocks:
        lowpass_sizes, *detail_sizes = block_band_sizes(levels.blocks, c.shape)
        _check_block_details(c, detail_sizes)

        options = dict(c.options)
        options["lengths"] = tuple([along_dim[1:] for along_dim in options["lengths"]])
        pyramid = pyramid.replace(details=c.details[1:], shape=lowpass_sizes, options=options)

    x = idwt(scale_bands(pyramid, _norms(levels, c.approx.device), power=-1), levels.pyramid)
    if not levels.blocks:
        return x
    return merge_blocks([x, *c.details[0]], levels.blocks, c.dim, c.shape)


def _strides_divide(x: Tensor, levels: Levels, dims: tuple[int, ...]) -> bool:
    """Whether every level of the pyramid gets whole blocks along every dim."""
    for source, dim in zip(levels.pyramid, dims, strict=True):
        banks = [bank_on(source_at(source, level), x.device) for level in range(levels.depth)]
        if shape_of(x)[dim] % math.prod([bank.stride for bank in banks]):
            return False
    return True


def _norms(levels: Levels, device: torch.device) -> list[Norms]:
    """The norms of the pyramid's atoms along each dim. A block level leaves them as they are."""
    norms: list[Norms] = []
    for source in levels.pyramid:
        sources = tuple([source_at(source, level) for level in range(levels.depth)])
        if is_learning(source):
            norms.append(atom_norms([bank_on(each, device) for each in sources]))
        else:
            fixed = _fixed_norms(cast(tuple[str | bytes, ...], sources))
            norms.append([None if own is None else constant_tensor(own, device) for own in fixed])
    return norms


@constant_cache
def _fixed_norms(sources: tuple[str | bytes, ...]) -> tuple[object, ...]:
    """The `atom_norms` of fixed banks, as nested tuples."""
    with untraced():
        banks = [fixed_bank(source) for source in sources]
        if all(bank.is_orthogonal for bank in banks):
            return (None,) * len(banks)

        norms = atom_norms(banks)
        return tuple(None if own is None else as_tuples(to_numpy(own).tolist()) for own in norms)


def _check_block_details(c: Coefficients, sizes: Sequence[Sequence[int]]) -> None:
    """Refuse bands of the first level that the transform cannot have made."""
    bands = c.details[0]
    if len(bands) != len(sizes):
        raise ValueError(f"level 1 must have {len(sizes)} detail bands, got {len(bands)}")

    for band, own_sizes in zip(bands, sizes, strict=True):
        expected = resize_shape(shape_of(c.approx), c.dim, own_sizes)
        if list(shape_of(band)) != expected:
            raise ValueError(
                f"a band of level 1 must have the shape {expected}, got {list(band.shape)}"
            )
