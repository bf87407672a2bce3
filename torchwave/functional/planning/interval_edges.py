"""Mode ``interval``: N coefficients for N samples. Which edge filters a bank gets."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.banks import w_matrix as pairs
from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    lifting_of,
    orthogonality_defect,
    stages_of,
)
from torchwave.banks.lifting import Lifting
from torchwave.banks.orthogonal.edge_filters import Edges, Geometry, orthogonal_edges
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.polyphase import reconstruction_defect
from torchwave.banks.snapshot import freeze
from torchwave.banks.stages import Stages
from torchwave.catalog.lifting_schemes import fixed_lifting, lifting_on
from torchwave.catalog.resolve import Source, fixed_bank
from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis
from torchwave.functional.planning import lifting_steps as lifts
from torchwave.runtime.caching import as_tuples, constant_when_compiled
from torchwave.runtime.checks import warn
from torchwave.runtime.devices import constant_tensor
from torchwave.runtime.tracing import has_values, is_tracing, shape_of, to_numpy, untraced

_INSTEAD = "mode 'periodization' takes any bank, and is as short where the stride divides the size"
_MOST_GAIN = 1e3  # Of errors in one level of a W-matrix, before it warns.


class Interval(NamedTuple):
    """The filters of every level along one dim."""

    taps: Tensor  # [channels, bands, length]
    offset: int
    edges: list[Edges]


def interval(
    source: Source,
    size: int,
    levels: int,
    moments: int,
    side: str,
    device: torch.device,
    kind: str,
) -> Interval:
    """The filters of analysis, or those whose transpose inverts it.

    If ``kind`` is "replicated", the edges are those of a W-matrix. Otherwise they are those of the
    bank's lifting steps if it carries any, or if ``kind`` is "lifted".
    """
    size = operator.index(size)  # A traced size is fixed here, as the edges depend on it.
    if isinstance(source, FilterBank) and kind == "replicated":
        learnable = stages_of(source) is not None or lifting_of(source) is not None
        if learnable or (frozen := freeze(source)) is None:
            return _replicated(source, size, levels, side)
        source = frozen
    if isinstance(source, FilterBank):
        if kind == "lifted" or lifting_of(source) is not None:
            return _lifted(lifting_on(source, device), size, levels, side)
        if (stages := stages_of(source)) is not None:
            taps = source.analysis.reshape(-1, source.bands, source.length)
            return Interval(
                taps, sum(stages.shifts), orthogonal_edges(stages, size, levels, moments)
            )
        _check_critical(source)
        if (frozen := freeze(source)) is None:
            raise ValueError(
                "mode 'interval' cannot differentiate in bare taps, which do not determine its "
                f"edges; learn with a bank such as nn.LatticeBank. Also, {_INSTEAD}"
            )
        source = frozen
    if not is_tracing():
        return _fixed(source, size, levels, moments, side, kind)
    numbers, offset, rest = _numbers(source, size, levels, moments, side, kind)
    edges = [
        Edges(first, last, centring, constant_tensor(x, device))
        for first, last, centring, x in rest
    ]
    return Interval(constant_tensor(numbers, device), offset, edges)


@constant_when_compiled
def _numbers(
    source: str | bytes, size: int, levels: int, moments: int, side: str, kind: str
) -> tuple[Any, ...]:
    with untraced():
        taps, offset, edges = _fixed(source, size, levels, moments, side, kind)
        return (
            as_tuples(taps.tolist()),
            offset,
            tuple((*e[:3], as_tuples(e.matrices.tolist())) for e in edges),
        )


@functools.lru_cache(64)
def _fixed(
    source: str | bytes, size: int, levels: int, moments: int, side: str, kind: str
) -> Interval:
    with untraced():
        if kind == "replicated":
            return _replicated(fixed_bank(source), size, levels, side)
        if kind == "lifted" or lifting_of(fixed_bank(source)) is not None:
            return _lifted(fixed_lifting(source), size, levels, side)
        bank, stages = _examined(source)
        if stages is None:
            return _symmetric(bank, size, levels, side)
        taps = bank.analysis.reshape(-1, bank.bands, bank.length)
        return Interval(taps, sum(stages.shifts), orthogonal_edges(stages, size, levels, moments))


@functools.lru_cache(64)
def _examined(source: str | bytes) -> tuple[FilterBank, Stages | None]:
    bank = fixed_bank(source)
    _check_critical(bank)
    return bank, canonical_stages(bank) if bank.is_orthogonal else None


def _check_critical(bank: FilterBank) -> None:
    if bank.bands != bank.stride:
        raise ValueError(
            f"mode 'interval' needs as many bands as the stride, so it cannot serve the "
            f"oversampled or undersampled {bank!r}; {_INSTEAD}"
        )


def _symmetric(bank: FilterBank, size: int, levels: int, side: str) -> Interval:
    """JPEG 2000's extension: the signal is mirrored as the filters are, and so are its bands.

    Odd filters are centred on samples 2n and 2n + 1, and even ones both on 2n + 1/2.
    """
    sides, offset, whole = _aligned(bank)
    geometry, mode = Geometry(2, sides.shape[-1], offset), "reflect" if whole else "symmetric"

    def rows_of(short: int) -> list[Tensor]:
        axis = Axis(-1, short, (short + 1) // 2, 2, 2, geometry.length, offset, mode)
        samples = extend(torch.eye(short, dtype=torch.float64, device="cpu"), axis)
        rows = torch.einsum("cbk,snk->cnbs", sides[0], samples.unfold(1, axis.length, 2))
        rows = rows.flatten(1, 2)[:, :short]
        rows = torch.linalg.inv(rows).mT if side == "synthesis" else rows
        return [rows[:, 0::2], rows[:, 1::2]]

    # The inverse differs from the taps wherever they touch a sample that is its own mirror.
    edges = _probed(geometry, 1, size, levels, rows_of)
    return Interval(sides[int(side == "synthesis")], offset, edges)


def _lifted(lifting: Lifting, size: int, levels: int, side: str) -> Interval:
    """The edges are what the steps themselves do to a short signal."""
    taps = Lifting(*lifting[:3]).filters()[int(side == "synthesis")]
    channels, _, length = shape_of(taps)

    def rows_of(short: int) -> list[Tensor]:
        steps = lifts.linear(lifting, lifts.LiftingAxis(-1, short, False, -3), taps.dtype)
        eye = torch.eye(short, dtype=taps.dtype, device=taps.device).expand(channels, -1, -1)
        if side == "analysis":
            return [band.mT for band in steps.split(eye)]
        rows = steps.merge([eye[..., 0::2], eye[..., 1::2]])
        return [rows[:, 0::2], rows[:, 1::2]]

    reach = max([max(-start, start + count) for _, start, count in lifting.steps] + [0])
    geometry = Geometry(2, length, length // 2 - 1)
    return Interval(taps, geometry.offset, _probed(geometry, 2 * reach + 1, size, levels, rows_of))


def _replicated(bank: FilterBank, size: int, levels: int, side: str) -> Interval:
    """A W-matrix. Its inverse has the dual filters wherever those avoid the end samples."""
    if (bank.bands, bank.stride) != (2, 2):
        raise ValueError(
            f"a W-matrix needs two bands and stride 2, so it cannot serve {bank!r}; dwt in mode "
            "'interval' also gives N coefficients for N samples"
        )
    pairs.check_length("wavelet", bank.length)
    taps = bank.analysis.reshape(-1, 2, bank.length)
    # No check may break a compiled graph, or make every step wait for a GPU.
    readable = not is_tracing() and has_values(taps) and taps.is_cpu
    if readable:
        pairs.check_pair(repr(bank), to_numpy(taps))

    def rows_of(short: int) -> list[Tensor]:
        gain = pairs.checked_gain(repr(bank), to_numpy(taps), short) if readable else 1
        rows = pairs.w_matrix(taps, short)
        if side == "synthesis":
            if gain > _MOST_GAIN:
                warn(f"{bank!r} is ill-conditioned: its inverse magnifies errors {gain:.0e} times")
            rows = torch.linalg.inv_ex(rows)[0].mT
        return [rows[:, 0::2], rows[:, 1::2]]

    geometry = Geometry(2, bank.length, bank.length // 2 - 1)
    edges = _probed(geometry, 1, size, levels, rows_of)
    return Interval(pairs.duals(taps) if side == "synthesis" else taps, geometry.offset, edges)


def _probed(
    geometry: Geometry, margin: int, size: int, levels: int, rows_of: Callable[[int], list[Tensor]]
) -> list[Edges]:
    """Each level's edges, from the matrix of a short signal that has the same ones.

    The taps take over where they keep ``margin`` samples away from the ends.
    """
    found, matrices = [], {}
    for _ in range(levels):
        first, last = geometry.clean(size, margin, margin)
        spare = geometry.spare(size, max(last - first - 1, 0))
        if (short := size - 2 * spare) not in matrices:
            matrices[short] = rows_of(short)
        found.append(geometry.cut(matrices[short], first, last - spare, 0, spare))
        size = (size + 1) // 2
    return found


def _aligned(bank: FilterBank) -> tuple[Tensor, int, bool]:
    """Taps ``[side, channels, 2, length]`` on those centres, their offset, and if they are odd."""
    sides = np.stack([to_numpy(bank.analysis), to_numpy(bank.synthesis)])
    sides = sides.reshape(2, -1, bank.bands, bank.length)
    used = [np.flatnonzero(np.abs(band).max(0) > 1e-14) for band in sides[0].swapaxes(0, 1)]
    if bank.bands == 2 and reconstruction_defect(sides[0], sides[1], 2) <= TOLERANCE:
        low, high = (sides[0, :, b, at[0] : at[-1] + 1] for b, at in enumerate(used))
        centres = [int(at[0] + at[-1]) for at in used]  # In half samples.
        whole = centres[0] % 2 == 0
        late, rest = divmod(centres[1] - centres[0] - 2 * whole, 4)
        errors = low - low[:, ::-1], high - high[:, ::-1] * (1 if whole else -1)
        if rest == 0 and max(np.abs(error).max() for error in errors) < 1e-12:
            margin = 2 * abs(late)
            sides = np.pad(sides, [(0, 0)] * 3 + [(margin, margin)])
            sides[:, :, 1] = np.roll(sides[:, :, 1], -2 * late, -1)
            return torch.from_numpy(sides), centres[0] // 2 + margin, whole
    raise ValueError(
        f"mode 'interval' needs an orthogonal bank, or two symmetric filters that reconstruct; "
        f"{bank!r} is neither (its defect is {orthogonality_defect(bank):.0e}); {_INSTEAD}"
    )
