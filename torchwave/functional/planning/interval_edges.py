"""Mode ``interval``, which has N coefficients for N samples: which edge filters a bank gets.

The mode invents no samples. Where the taps would reach beyond an end, the rows of a small matrix
take their place. That matrix comes from what the bank is made of:

- an orthogonal bank has it from its stages, and stays orthogonal;
- a bank of lifting steps has what those steps do at the ends;
- a bank of two symmetric filters has it from mirroring the signal.

`bank_edges` and `lifting_edges` are edge builders, as a `Scheme` names one. Each serves levels that
have one bank, and `level_edges` joins those of different banks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    given_taps,
    lifting_of,
    orthogonality_defect,
    stages_of,
)
from torchwave.banks.lifting import Lifting
from torchwave.banks.orthogonal.edge_filters import Edges, Geometry, orthogonal_edges
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.polyphase import Array, reconstruction_defect
from torchwave.banks.snapshot import can_freeze
from torchwave.banks.stages import Stages
from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.resolve import derived_from_bank, is_factored
from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis
from torchwave.functional.planning.lifting_steps import impulse_lifts
from torchwave.runtime.tracing import shape_of, to_numpy

_INSTEAD = (
    "mode='periodization' takes any bank, and also gives N coefficients for N samples where the "
    "stride divides the size"
)


class IntervalFilters(NamedTuple):
    """The filters of every level along one dim.

    Those of the synthesis side are the ones whose transpose inverts the analysis.
    """

    taps: Tensor  # [channels, bands, length]. They may be padded or moved from the bank's own.
    offset: int
    edges: tuple[Edges, ...]  # One for each level.


def edges_follow_taps(bank: FilterBank, *options: Any) -> bool:
    """Whether the edges are differentiable functions of something that the bank carries."""
    return is_factored(bank)


@derived_from_bank(edges_follow_taps)
def bank_edges(
    bank: FilterBank, size: int, levels: int, moments: int, side: str
) -> IntervalFilters:
    """The edges of `dwt`. Orthogonal ones leave no detail of polynomials below ``moments``."""
    if lifting_of(bank) is not None:
        return _edges_from_lifting(bank, size, levels, side)

    stages = stages_for_edges(bank)
    if stages is None:
        return _edges_from_mirroring(bank, size, levels, side)

    taps = bank.analysis.reshape(-1, bank.bands, bank.length)
    edges = orthogonal_edges(stages, size, levels, moments)
    return IntervalFilters(taps, offset=sum(stages.shifts), edges=tuple(edges))


@derived_from_bank(edges_follow_taps)
def lifting_edges(
    bank: FilterBank, size: int, levels: int, moments: None, side: str
) -> IntervalFilters:
    """The edges of `lwt`, which are those of lifting steps whatever the bank is made of."""
    return _edges_from_lifting(bank, size, levels, side)


def stages_for_edges(bank: FilterBank) -> Stages | None:
    """The stages that a bank without lifting steps carries, or has if it is orthogonal."""
    stages = stages_of(bank)
    if stages is not None:
        return stages

    _check_bare_taps(bank)
    return _find_stages(bank, torch.device("cpu"))


def edges_from_short_signals(
    geometry: Geometry, margin: int, size: int, levels: int, rows_for: Callable[[int], list[Tensor]]
) -> tuple[Edges, ...]:
    """Cut each level's edges from the whole matrix of a short signal that has the same ones.

    Args:
        geometry: Of a two-band bank.
        margin: The taps take over where they keep so many samples away from the ends.
        size: Of the real signal.
        levels: The number of levels.
        rows_for: From a size n to the rows ``[channels, coefficients, n]`` of the transform's
            matrix that make the lowpass, and those that make the highpass.
    """
    rows_by_size: dict[int, list[Tensor]] = {}
    edges = []
    for _ in range(levels):
        # All but one of the blocks that the taps make can go, unseen by the edges.
        first, last = geometry.clean_blocks(size, margin, margin)
        removed = geometry.check_spare_blocks(size, max(last - first - 1, 0))
        short_size = size - 2 * removed

        if short_size not in rows_by_size:
            rows_by_size[short_size] = rows_for(short_size)
        edges.append(
            geometry.cut_edges(rows_by_size[short_size], first, last - removed, 0, removed)
        )
        size = (size + 1) // 2
    return tuple(edges)


def rows_by_band(matrix: Tensor) -> list[Tensor]:
    """Deal the rows of a matrix ``[channels, n, n]`` to the lowpass and the highpass in turn."""
    return [matrix[:, 0::2], matrix[:, 1::2]]


def _check_bare_taps(bank: FilterBank) -> None:
    """Refuse a bank without stages or steps, unless edges can be found from its taps' values."""
    if bank.bands != bank.stride:
        raise ValueError(
            f"mode 'interval' needs as many bands as the stride, so it cannot serve the "
            f"oversampled or undersampled {bank!r}; {_INSTEAD}"
        )
    if not can_freeze(bank):
        raise ValueError(
            "mode 'interval' cannot differentiate in bare taps, which do not determine its "
            "edges; learn with a bank such as nn.LatticeBank, or make yours with "
            f"FilterBank.from_stages. Also, {_INSTEAD}"
        )


@derived_from_bank()
def _find_stages(bank: FilterBank) -> Stages | None:
    """Factor a bank if it is orthogonal. That is slow, so it is kept apart from any one size."""
    return canonical_stages(bank) if bank.is_orthogonal else None


def _edges_from_lifting(bank: FilterBank, size: int, levels: int, side: str) -> IntervalFilters:
    """The edges are what the lifting steps themselves do to a short signal."""
    lifting = lifting_on(bank, given_taps(bank)[0].device)
    taps = _unshifted_taps(bank, lifting, side)
    channels, _, length = shape_of(taps)

    def rows_for(short_size: int) -> list[Tensor]:
        lifts = impulse_lifts(lifting, short_size)
        impulses = torch.eye(short_size, dtype=taps.dtype, device=taps.device)
        impulses = impulses.expand(channels, -1, -1)
        if side == "analysis":
            return [band.mT for band in lifts.split(impulses)]
        return rows_by_band(lifts.merge([impulses[..., 0::2], impulses[..., 1::2]]))

    reach = max([0, *[max(-step.start, step.start + step.length) for step in lifting.steps]])
    geometry = Geometry(stride=2, length=length, offset=length // 2 - 1)
    edges = edges_from_short_signals(geometry, 2 * reach + 1, size, levels, rows_for)
    return IntervalFilters(taps, geometry.offset, edges)


def _unshifted_taps(bank: FilterBank, lifting: Lifting, side: str) -> Tensor:
    """The taps ``[channels, 2, length]`` that leave the bands where the steps make them.

    The shifts of the steps only align their bands with those of the other modes.
    """
    # A bank that is learning has just multiplied its steps out, which is slow to do again.
    if lifting.taps.requires_grad and lifting.shifts == (0, 0) and lifting_of(bank) is not None:
        taps = bank.analysis if side == "analysis" else bank.synthesis
        return taps.reshape(-1, 2, bank.length)

    sides = Lifting(lifting.steps, lifting.taps, lifting.scales).filters()
    return sides[0 if side == "analysis" else 1]


def _edges_from_mirroring(bank: FilterBank, size: int, levels: int, side: str) -> IntervalFilters:
    """JPEG 2000's extension: the signal is mirrored as the filters are, and so are its bands.

    The bands' mirror images need not be stored, which leaves N coefficients.
    """
    centred = _centre_symmetric_filters(bank)
    length = centred.analysis.shape[-1]
    mode = "reflect" if centred.odd else "symmetric"

    def rows_for(short_size: int) -> list[Tensor]:
        step = Axis(
            dim=-1,
            size=short_size,
            coefficients=(short_size + 1) // 2,
            bands=2,
            stride=2,
            length=length,
            offset=centred.offset,
            mode=mode,
        )
        impulses = extend(torch.eye(short_size, dtype=torch.float64, device="cpu"), step)
        rows = torch.einsum("cbk,snk->cnbs", centred.analysis, impulses.unfold(1, length, 2))
        matrix = rows.flatten(1, 2)[:, :short_size]
        return rows_by_band(matrix if side == "analysis" else torch.linalg.inv(matrix).mT)

    # The inverse differs from the taps wherever they touch a sample that is its own mirror.
    geometry = Geometry(stride=2, length=length, offset=centred.offset)
    edges = edges_from_short_signals(geometry, 1, size, levels, rows_for)
    taps = centred.analysis if side == "analysis" else centred.synthesis
    return IntervalFilters(taps, centred.offset, edges)


class _CentredFilters(NamedTuple):
    """Two symmetric filters, placed so that mirroring the signal mirrors their bands.

    Odd filters are centred on samples 2n and 2n + 1, and even ones both on 2n + 1/2.
    """

    analysis: Tensor  # [channels, 2, length]
    synthesis: Tensor
    offset: int
    odd: bool  # Whether the filters have an odd number of taps.


def _centre_symmetric_filters(bank: FilterBank) -> _CentredFilters:
    """Move the highpass by whole blocks to where it belongs, if the filters are symmetric."""
    sides = np.stack([to_numpy(bank.analysis), to_numpy(bank.synthesis)])
    sides = sides.reshape(2, -1, bank.bands, bank.length)
    if bank.bands != 2 or not reconstruction_defect(sides[0], sides[1], 2) <= TOLERANCE:
        raise _no_edges(bank)

    lowpass, low_centre = _trim_zeros(sides[0, :, 0])
    highpass, high_centre = _trim_zeros(sides[0, :, 1])
    odd = low_centre % 2 == 0

    # An even highpass is antisymmetric. An odd one is symmetric, and one sample after the lowpass.
    highpass_sign, wanted_gap = (1, 2) if odd else (-1, 0)
    blocks_late, misalignment = divmod(high_centre - low_centre - wanted_gap, 4)
    asymmetry = max(
        np.abs(lowpass - lowpass[:, ::-1]).max(),
        np.abs(highpass - highpass_sign * highpass[:, ::-1]).max(),
    )
    if misalignment or not asymmetry < 1e-12:
        raise _no_edges(bank)

    margin = 2 * abs(blocks_late)
    sides = np.pad(sides, [(0, 0)] * 3 + [(margin, margin)])
    sides[:, :, 1] = np.roll(sides[:, :, 1], -2 * blocks_late, -1)
    analysis, synthesis = torch.from_numpy(sides)
    return _CentredFilters(analysis, synthesis, offset=low_centre // 2 + margin, odd=odd)


def _trim_zeros(taps: Array) -> tuple[Array, int]:
    """A filter ``[channels, length]`` without the zeros at its ends; its centre in half samples."""
    used = np.flatnonzero(np.abs(taps).max(0) > 1e-14)
    return taps[:, used[0] : used[-1] + 1], int(used[0] + used[-1])


def _no_edges(bank: FilterBank) -> ValueError:
    return ValueError(
        f"mode 'interval' needs an orthogonal bank, or two symmetric filters that reconstruct; "
        f"{bank!r} is neither (its defect is {orthogonality_defect(bank):.0e}); {_INSTEAD}"
    )
