"""The canonical factorisation of an orthogonal bank that is given as taps.

Mode ``interval``, lifting and the learnable banks all need a bank's stages, and many different
stages give the same taps. This file makes the one choice that every machine and release must agree
on. Stored coefficients of mode ``interval`` depend on it, so it is a format: see docs/formats.md.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect, stages_of
from torchwave.banks.orthogonal import rotations
from torchwave.banks.orthogonal.householder import Factors, balanced_ranks
from torchwave.banks.orthogonal.lattice import canonical_angles, lattice_angles, lattice_stages
from torchwave.banks.orthogonal.peeling import canonical_basis, peel
from torchwave.banks.polyphase import Array, delay_range, to_blocks, to_taps
from torchwave.banks.stages import Stages
from torchwave.numerics.bases import dct_matrix
from torchwave.runtime.checks import warn
from torchwave.runtime.tracing import to_numpy


class _ChannelFactors(NamedTuple):
    """The arrays of `Factors` for one channel, and how far off the taps that they give are."""

    start: Array
    bases: Array
    sign: float
    error: float


def canonical_stages(bank: FilterBank) -> Stages:
    """The stages that an orthogonal bank carries, or else its canonical ones."""
    stages = stages_of(bank)
    if stages is not None:
        return stages
    return stages_from(factors_of(bank, degree_of(bank)), bank.analysis)


def degree_of(bank: FilterBank) -> int:
    """The McMillan degree of an orthogonal bank: the number of delays that it takes to build."""
    channels = _blocks_by_channel(bank)
    if bank.bands > bank.stride:
        return _least_degree_that_peels(channels)

    # Each delay moves one unit of energy to the next block.
    energies = (channels**2).sum((2, 3))
    degrees = np.rint(energies @ np.arange(channels.shape[1])).astype(int)
    if degrees.min() < degrees.max():
        raise ValueError(f"the channels of {bank!r} must have one degree, got {degrees.tolist()}")
    return int(degrees[0])


def factors_of(bank: FilterBank, degree: int) -> Factors:
    """The canonical Householder factors of an orthogonal bank of this degree.

    It warns if they give the taps back with few digits, and raises ``ValueError`` if with too few.
    """
    channels = _blocks_by_channel(bank)
    ranks = balanced_ranks(degree, channels.shape[1] - 1)

    # Factors are exactly orthogonal, so they can come no nearer to the taps than those are to that.
    defect = orthogonality_defect(bank)
    good = max(2e-15, 4 * defect)
    found = [_factor_channel(blocks, ranks, good) for blocks in channels]

    error = float(np.max([channel.error for channel in found]))
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"{bank!r} is too ill-conditioned to factor: its taps come back off by {error:.0e}"
        )
    if error > max(1e-9, 100 * defect):
        warn(f"{bank!r} is ill-conditioned: its factors give its taps to within {error:.0e} only")

    def join(parts: list[Array] | list[float]) -> Tensor:
        return torch.from_numpy(np.array(parts if bank.channels else parts[0]))

    return Factors(
        start=join([channel.start for channel in found]),
        bases=join([channel.bases for channel in found]),
        ranks=ranks,
        sign=join([channel.sign for channel in found]),
    )


def stages_from(factors: Factors, taps: Tensor) -> Stages:
    """The stages of these factors of ``taps``. With two bands, they are a centred lattice's."""
    stages = Stages(torch.stack(factors.layers(), -3), factors.ranks)
    if not stages.is_lattice:
        return stages

    angles, sign = lattice_angles(stages)
    return lattice_stages(canonical_angles(angles), sign, centring_of(taps))


def centring_of(taps: Tensor) -> int:
    """How far a two-band lowpass's energy lies before the middle of its taps, in coefficients."""
    length = taps.shape[-1]
    degree = length // 2 - 1
    middle = degree + 0.5
    centre_of_energy = (to_numpy(taps)[..., 0, :] ** 2 @ np.arange(length)).mean()

    # The margin rounds a tie up, whichever way the sum above was rounded.
    centring = np.floor((middle - centre_of_energy) / 2 + 0.5 + 1e-6)
    return int(np.clip(centring, -(degree // 2), degree // 2))


def bases_of(projectors: Array, ranks: tuple[int, ...]) -> Array:
    """The canonical rotations whose first columns span the ranges of these projectors."""
    size = projectors.shape[-1]

    # A `Family` with no rank above 1 has angles for frames only, and not for any rotation.
    needs_frames = max(ranks, default=0) == 1 and size > 1

    bases = np.zeros_like(projectors)
    for stage, (projector, rank) in enumerate(zip(projectors, ranks, strict=True)):
        complement = np.eye(size) - projector
        if needs_frames:
            # A stage of rank 0 delays nothing, so that any first column will do.
            first_column = canonical_basis(projector if rank else complement, 1)[:, 0]
            angles = rotations.direction_angles(torch.from_numpy(first_column))
            bases[stage] = rotations.frame(angles).numpy()
        else:
            bases[stage] = np.column_stack(
                [canonical_basis(projector, rank), canonical_basis(complement, size - rank)]
            )

        # Negating a column makes a rotation of a reflection, and changes no subspace.
        bases[stage, :, -1] *= np.sign(np.linalg.det(bases[stage]))
    return bases


def lengthen_bank(bank: FilterBank, length: int, delays: int) -> FilterBank:
    """Extend a bank to ``length`` taps by stages that delay its last bands, ``delays`` in all."""
    blocks = _blocks_by_channel(bank)
    added_stages = (length - bank.length) // bank.stride
    for rank in balanced_ranks(delays, added_stages):
        onto_last_bands = np.diag([0.0] * (bank.bands - rank) + [1.0] * rank)
        blocks = delay_range(blocks, onto_last_bands)

    taps = to_taps(torch.from_numpy(blocks))
    return FilterBank(taps if bank.channels else taps[0], stride=bank.stride)


def _blocks_by_channel(bank: FilterBank) -> Array:
    """The polyphase blocks ``[channels, J + 1, bands, stride]``, with at least one channel."""
    blocks = to_numpy(to_blocks(bank.analysis, bank.stride))
    return blocks.reshape(-1, *blocks.shape[-3:])


def _least_degree_that_peels(channels: Array) -> int:
    """The degree of an oversampled bank, which its energies do not show. So each one is tried."""
    _, block_count, _, stride = channels.shape
    stage_count = block_count - 1

    errors = {}
    for degree in range(stage_count, stage_count * stride + 1):
        ranks = balanced_ranks(degree, stage_count)
        errors[degree] = max(peel(blocks, ranks, 0, polish=False).error for blocks in channels)

    acceptable = max(100 * min(errors.values()), 1e-9)
    return next(degree for degree, error in errors.items() if error <= acceptable)


def _factor_channel(blocks: Array, ranks: tuple[int, ...], good: float) -> _ChannelFactors:
    """The factors of one channel's blocks. An error of at most ``good`` ends the search."""
    _, bands, stride = blocks.shape

    # V must be a rotation of the DCT, so a reflection is taken out as the sign of the last band.
    # With more bands than the stride there is no need: V can be completed to a rotation anyway.
    sign = 1.0
    if bands == stride:
        dct = dct_matrix(stride, torch.from_numpy(blocks.copy())).numpy()
        sign = np.sign(np.linalg.det(blocks.sum(0) @ dct.T))
    blocks = blocks * np.append(np.ones(bands - 1), sign)[:, None]

    projectors, error = peel(blocks, ranks, good)

    # V is the sum of the blocks, E(1). We take the nearest matrix with exactly orthonormal columns.
    left, _, right = np.linalg.svd(blocks.sum(0), full_matrices=False)
    return _ChannelFactors(left @ right, bases_of(projectors, ranks), sign, error)
