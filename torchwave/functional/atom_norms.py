"""The norms of the atoms of a decimated transform, differentiably in its taps.

An *atom* is the signal that the inverse makes of a single coefficient of 1. Dropping a coefficient
costs its size times its atom's norm, so only that product says how much it matters. In an
orthogonal transform every atom has norm 1. Any other bank can shrink its coefficients by growing
its atoms, and gains nothing by it.

The atoms of one band are shifted copies of each other, and share a norm. That does not hold for the
few that touch an end of the signal, which are given the norm of the others.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.structured.cosine import CosineBank
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.functional.results.coefficients import Coefficients
from torchwave.numerics.convolution import convolve
from torchwave.runtime.tracing import shape_of

# For each level, finest first: the norms `[channels, bands]`, or None if they are all 1.
Norms = list[Tensor | None]


def atom_norms(banks: Sequence[FilterBank]) -> Norms:
    """The norms along one dim, given the scalar bank of each level, finest first.

    Atoms grow longer with every level, but they need not be formed. It is enough to know the
    *overlaps*: the inner products of one lowpass atom with its neighbours, which stay few.
    """
    norms: Norms = []
    overlaps: Tensor | None = None  # [channels, 1, 2 * reach + 1]; None while they are orthonormal.

    for bank in banks:
        if overlaps is None and is_built_orthogonal(bank):
            norms.append(None)
            continue

        taps = bank.synthesis.reshape(-1, bank.bands, bank.length)
        if overlaps is None:
            overlaps = torch.ones_like(taps[:, :1, :1])
        reach = shape_of(overlaps)[-1] // 2

        # An atom of this level is a sum of the last level's lowpass atoms, weighted by the taps.
        filtered = convolve(taps, overlaps.to(taps.device))
        squares = (filtered[..., reach : reach + bank.length] * taps).sum(-1)
        norms.append(squares.clamp(min=torch.finfo(squares.dtype).tiny).sqrt())

        # Neighbouring atoms of this level are a stride apart.
        at_every_lag = convolve(filtered[:, :1], taps[:, :1].flip(-1))
        centre = reach + bank.length - 1
        overlaps = at_every_lag[..., centre % bank.stride :: bank.stride]
    return norms


def is_built_orthogonal(bank: FilterBank) -> bool:
    """Whether the bank is made of rotations, so that it is orthogonal whatever its values are."""
    # A cosine bank has stages, but would have to compute them for the question.
    return isinstance(bank, CosineBank) or stages_of(bank) is not None


def scale_bands(
    c: Coefficients, norms: Sequence[Norms], *, channel_dim: int | None = None, power: int = 1
) -> Coefficients:
    """Multiply each band by a power of its atoms' norm. No band may be ``None``.

    Args:
        c: The coefficients of a decimated transform, with the lengths that it recorded.
        norms: For each of ``c.dim``, its `atom_norms`.
        channel_dim: The negative dim of the channels, if any bank has them.
        power: 1 gives the coefficients of atoms of norm 1, and -1 undoes that.
    """
    lengths = dict(c.options)["lengths"]
    approx = c.approx
    details = []

    for level, bands in enumerate(c.details):
        counts = [len(along_dim[level]) for along_dim in lengths]
        factors = _level_factors([along_dim[level] for along_dim in norms], counts, power)
        if factors is None:
            details.append(bands)
            continue

        lowpass_factor, *others = _columns_for(factors, bands[0], channel_dim)
        details.append(tuple([band * factor for band, factor in zip(bands, others, strict=True)]))
        if level == len(c.details) - 1:
            approx = approx * lowpass_factor

    return c.replace(approx=approx, details=details)


def _level_factors(norms: list[Tensor | None], counts: list[int], power: int) -> Tensor | None:
    """The factors ``[channels, bands]`` of one level, from its norms along each dim.

    An atom in several dims is an outer product of one atom along each, and so their norms multiply.
    """
    numbers = band_numbers(counts)
    product = None
    for index, along_dim in enumerate(norms):
        if along_dim is not None:
            factor = along_dim if len(norms) == 1 else along_dim[:, [n[index] for n in numbers]]
            product = factor if product is None else product * factor
    return None if product is None else product**power


def _columns_for(factors: Tensor, like: Tensor, channel_dim: int | None) -> list[Tensor]:
    """Each band's factor, in a shape and a type by which to multiply the band ``like``."""
    factors = factors.to(like.device, like.real.dtype if like.is_complex() else like.dtype)
    if shape_of(factors)[0] == 1:
        return list(factors[0].unbind())

    assert channel_dim is not None, "banks with channels need their dim"
    later_dims = [1] * (-channel_dim - 1)
    return list(factors.mT.reshape(*factors.mT.shape, *later_dims).unbind())
