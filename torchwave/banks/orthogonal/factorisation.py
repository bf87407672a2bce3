"""The canonical factorisation of a bank that is given as taps.

Stored coefficients of mode ``interval`` depend on it, so it is a format: see docs/formats.md.
"""

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect, stages_of
from torchwave.banks.orthogonal import rotations
from torchwave.banks.orthogonal.householder import Factors, balanced
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages, reduced
from torchwave.banks.orthogonal.peeling import basis, delay, peel
from torchwave.banks.polyphase import Array, to_blocks, to_taps
from torchwave.banks.stages import Stages
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import to_numpy


def degree_of(bank: FilterBank) -> int:
    """The McMillan degree of an orthogonal bank; if oversampled, the least that peels it."""
    channels = _blocks(bank)
    count = channels.shape[1] - 1
    if bank.bands > bank.stride:
        degrees = range(count, count * bank.stride + 1)
        errors = [
            max(peel(x, balanced(d, count), 0, polish=False)[1] for x in channels) for d in degrees
        ]
        return next(
            d for d, e in zip(degrees, errors, strict=True) if e <= max(100 * min(errors), 1e-9)
        )
    found = np.rint((channels**2).sum((2, 3)) @ np.arange(count + 1)).astype(int)
    if found.min() < found.max():
        raise ValueError(f"the channels of {bank!r} must have one degree, got {found.tolist()}")
    return int(found[0])


def lengthened(bank: FilterBank, length: int, delays: int) -> FilterBank:
    """The bank with more taps, its last bands delayed by ``delays`` blocks in all."""
    blocks = _blocks(bank)
    for rank in balanced(delays, (length - bank.length) // bank.stride):
        blocks = delay(blocks, np.diag(np.arange(bank.bands) >= bank.bands - rank).astype(float))
    taps = to_taps(torch.from_numpy(blocks))
    return FilterBank(taps if bank.channels else taps[0], stride=bank.stride)


def factors_of(bank: FilterBank, degree: int) -> Factors:
    """The canonical Householder factors of an orthogonal bank."""
    channels, defect = _blocks(bank), orthogonality_defect(bank)
    ranks = balanced(degree, channels.shape[1] - 1)
    found = [_factors(blocks, ranks, max(2e-15, 4 * defect)) for blocks in channels]
    *parts, errors = (
        torch.stack(part) if bank.channels else part[0] for part in zip(*found, strict=True)
    )
    error = errors.max().item()
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"{bank!r} is too ill-conditioned to factor: its taps come back off by {error:.0e}"
        )
    if error > max(1e-9, 100 * defect):
        warn(f"{bank!r} is ill-conditioned: its factors give its taps to within {error:.0e} only")
    start, bases, sign = parts
    return Factors(start, bases, ranks, sign)


def canonical_stages(bank: FilterBank) -> Stages:
    """The stages that an orthogonal bank carries, or else its canonical ones."""
    if (stages := stages_of(bank)) is not None:
        return stages
    return stages_from(factors_of(bank, degree_of(bank)), bank.analysis)


def stages_from(factors: Factors, taps: Tensor) -> Stages:
    """The stages of these factors of ``taps``; with two bands, those of a centred lattice."""
    stages = Stages(torch.stack(factors.layers(), -3), factors.ranks)
    if not stages.is_lattice:
        return stages
    angles, sign = lattice_angles(stages)
    return lattice_stages(reduced(angles), sign, centring_of(taps))


def centring_of(taps: Tensor) -> int:
    """How far a two-band lowpass's energy lies before the middle of its taps, in coefficients."""
    degree = taps.shape[-1] // 2 - 1
    centre = (to_numpy(taps)[..., 0, :] ** 2 @ np.arange(taps.shape[-1])).mean()
    return int(
        np.clip(np.floor((degree + 0.5 - centre) / 2 + 0.5 + 1e-6), -(degree // 2), degree // 2)
    )


def bases_of(projectors: Array, ranks: tuple[int, ...]) -> Array:
    """The canonical rotations whose first columns span the ranges of these projectors."""
    bases, size = np.zeros_like(projectors), projectors.shape[-1]
    for i, (projector, rank) in enumerate(zip(projectors, ranks, strict=True)):
        rest = np.eye(size) - projector
        if max(ranks) == 1 and size > 1:
            first = torch.from_numpy(basis(projector if rank else rest, 1)[:, 0])
            bases[i] = rotations.frame(rotations.direction_angles(first)).numpy()
        else:
            bases[i] = np.c_[basis(projector, rank), basis(rest, size - rank)]
        bases[i, :, -1] *= np.sign(np.linalg.det(bases[i]))
    return bases


def _blocks(bank: FilterBank) -> Array:
    blocks = to_numpy(to_blocks(bank.analysis, bank.stride))
    return blocks.reshape(-1, *blocks.shape[-3:])


def _factors(blocks: Array, ranks: tuple[int, ...], good: float) -> tuple[Tensor, ...]:
    size, stride = blocks.shape[1:]
    turn = blocks.sum(0) @ dct_matrix(stride, torch.from_numpy(blocks.copy())).numpy().T
    sign = np.sign(np.linalg.det(turn)) if size == stride else 1.0
    blocks = blocks * np.r_[np.ones(size - 1), sign][:, None]
    projectors, error = peel(blocks, ranks, good)
    bases = bases_of(projectors, ranks)
    left, _, right = np.linalg.svd(blocks.sum(0), full_matrices=False)
    return tuple(torch.from_numpy(np.array(part)) for part in (left @ right, bases, sign, error))
