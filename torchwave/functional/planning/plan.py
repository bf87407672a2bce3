"""The planner, which lays a request out as the steps and the weights that the engine runs.

All that depends on the wavelet, the mode and the shape, but not on the signal's values, is worked
out here. With fixed banks that happens once for each shape, and later calls only look it up.
"""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.catalog.level_sources import is_learning
from torchwave.catalog.resolve import bank_on
from torchwave.engine.dispatch import is_forced
from torchwave.engine.form import DIRECT, Axis, Form
from torchwave.functional.arguments import check_not_empty
from torchwave.functional.planning.fast_forms import FastForm, fast_form_for
from torchwave.functional.planning.filters import Filters, Line
from torchwave.functional.planning.level_edges import edges_by_run
from torchwave.functional.planning.lines import channel_dim_for, default_level, lines_for
from torchwave.functional.planning.request import Request
from torchwave.functional.results.band_lists import resize_band
from torchwave.functional.results.band_sizes import Lengths, band_sizes, resize_shape
from torchwave.functional.results.coefficients import Coefficients, Options, assemble_coefficients
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.devices import constant_tensor, widest_float
from torchwave.runtime.tracing import shape_of

# An undecimated band may hold this many coefficients, or this many times the signal's samples.
_ALWAYS_ALLOWED = 2**24
_MOST_GROWTH = 64


class Plan(NamedTuple):
    """A request that has been laid out: what the engine needs, and what its result looks like."""

    request: Request
    lines: list[Line]  # The filters along each dim.
    form: Form
    weights: Tensor
    signal_sizes: tuple[int, ...]  # Along the transformed dims.
    band_sizes: list[list[int]]  # Of each band, along the transformed dims.
    band_shapes: list[tuple[int, ...]]  # Of each band, in full.
    detail_counts: tuple[int, ...]  # For each level, the number of its bands but the lowpass.
    options: Options  # What the coefficients record for their inverse.

    # The types in which this inverse has been found to need no warning. It saves looking again.
    accurate_types: list[torch.dtype]

    def as_coefficients(self, bands: Sequence[Tensor]) -> Coefficients:
        """Make the transform's result from the bands that the engine returned."""
        request = self.request

        # The engine makes all the bands of a level equally long. In this mode, some of them then
        # end in a zero that is no coefficient.
        if "interval" in request.modes:
            bands = [
                resize_band(band, request.dims, sizes)
                for band, sizes in zip(bands, self.band_sizes, strict=True)
            ]

        return assemble_coefficients(
            bands,
            self.detail_counts,
            dim=request.dims,
            mode=request.modes,
            shape=self.signal_sizes,
            transform=request.scheme.transform,
            options=self.options,
        )


def plan_for(request: Request) -> Plan:
    """Check a request against its banks, and return its plan. Do not write to the weights."""
    # The plan of a bank that is learning is not cached, since its weights carry the gradient.
    lay_out = _lay_out if any(map(is_learning, request.sources)) else _lay_out_once

    plan = lay_out(request)
    if plan.form.fast and is_forced():
        # A forced back end runs every step itself, from the taps.
        return lay_out(request, allow_fast_forms=False)
    return plan


def _lay_out(request: Request, allow_fast_forms: bool = True) -> Plan:
    dims, shape, device = request.dims, request.shape, request.device
    check_not_empty(shape, dims)
    lines = lines_for(request)
    channel = channel_dim_for(request.sources, dims, shape, request.channel_dim, device)

    # The lengths of the bands.
    sizes = tuple(shape[dim] for dim in dims)
    levels = default_level(lines, sizes) if request.level is None else request.level
    lengths = tuple(line.lengths(size, levels) for line, size in zip(lines, sizes, strict=True))
    if levels and not request.scheme.decimated:
        _check_growth(sizes, lengths)

    # The steps along each dim, and the weights that they point into.
    weights = _Weights(request, allow_fast_forms)
    steps_by_dim: list[list[Axis]] = []
    for index, line in enumerate(lines):
        steps = _steps_along(request, index, line, lengths[index])
        if request.scheme.on_engine:
            if steps_by_dim and _shares_weights_of_first_dim(request, index):
                steps = _point_at_same_weights(steps, steps_by_dim[0])
            elif request.modes[index] == "interval":
                steps = _add_interval_weights(steps, line, sizes[index], weights)
            else:
                steps = _add_weights(steps, line, weights)
        steps_by_dim.append(steps)

    steps_by_level = tuple(zip(*steps_by_dim, strict=True))
    any_fast = any(step.algorithm != DIRECT for level in steps_by_level for step in level)
    sizes_of_bands = band_sizes(lengths, sizes)
    return Plan(
        request=request,
        lines=lines,
        form=Form(steps_by_level, weights.width, channel, any_fast),
        weights=weights.join(1 if channel is None else shape[channel]),
        signal_sizes=sizes,
        band_sizes=sizes_of_bands,
        band_shapes=[tuple(resize_shape(shape, dims, band)) for band in sizes_of_bands],
        detail_counts=tuple([_detail_count(lines, level) for level in range(levels)]),
        options=_recorded_options(request, lengths, channel),
        accurate_types=[],
    )


_lay_out_once = eager_cache(_lay_out)


def _detail_count(lines: list[Line], level: int) -> int:
    """The number of details in the result, for the level that comes after ``level`` others."""
    return math.prod([line.at(level).bands for line in lines]) - 1


def _check_growth(sizes: Sequence[int], lengths: tuple[Lengths, ...]) -> None:
    """Refuse undecimated bands whose margins, which double at each level, would fill the memory."""
    coarsest = [along_dim[-1][0] for along_dim in lengths]
    count = math.prod(coarsest)
    if count > _ALWAYS_ALLOWED and count > _MOST_GROWTH * math.prod(sizes):
        raise ValueError(
            f"at level={len(lengths[0])} the bands of a signal of size {list(sizes)} would grow to "
            f"{coarsest}; take fewer levels, or mode 'periodization', in which they do not grow"
        )


def _recorded_options(
    request: Request, lengths: tuple[Lengths, ...], channel: int | None
) -> Options:
    """What the coefficients record for their inverse.

    Coefficients can be batched only if these are equal, also saved ones. So the order must stay.
    """
    scheme = request.scheme
    options: Options = (("lengths", lengths),)
    if channel is not None:
        options += (("channel_dim", channel),)
    if scheme.edge_moments is not None and "interval" in request.modes:
        options += (("edge_moments", scheme.edge_moments),)
    return options + scheme.options


# The geometry of the steps.


def _steps_along(request: Request, index: int, line: Line, lengths: Lengths) -> list[Axis]:
    """Every level's step along one dim, not yet pointing at any weights."""
    dim = request.dims[index]
    size = request.shape[dim]

    steps = []
    for level, band_lengths in enumerate(lengths):
        filters = line.at(level)
        step = Axis(
            dim=dim,
            size=size,
            coefficients=band_lengths[0] // filters.multiplicity,
            bands=filters.sizing.bands,
            stride=filters.sizing.stride,
            length=filters.sizing.length,
            offset=filters.offset,
            mode=_mode_of_step(filters.sizing.mode, request.side),
        )
        if not request.scheme.decimated:
            step = _undecimate(step, dilation=line.spacing(level))
        steps.append(step)
        size = band_lengths[0]
    return steps


def _mode_of_step(mode: str, side: str) -> str:
    """The mode that the engine runs. It differs from the user's for an inverse.

    Synthesis rebuilds the extended signal, margins and all, and then applies the transpose of the
    mode. In a mode that copies samples into the margins, that would add the margins back onto those
    samples. An inverse must only cut them off, and cutting is the transpose of mode ``zero``.
    """
    if side == "analysis" or mode == "interval":
        return mode
    return "wrap" if mode == "periodization" else "zero"


def _undecimate(step: Axis, dilation: int) -> Axis:
    """Keep every sample. Where decimation would have shrunk the signal, spread the taps instead."""
    if step.mode not in ("periodization", "wrap"):
        return step._replace(stride=1, dilation=dilation, offset=(step.length - 1) * dilation)

    # On a circle whole turns make no difference, and leaving them out keeps the margins small.
    if dilation > step.size:
        dilation = (dilation - 1) % step.size + 1
    return step._replace(
        stride=1, dilation=dilation, offset=step.offset * dilation, mode="periodic"
    )


# The weights of the steps.


class _Weights:
    """Collects the taps and edge matrices of a plan, which go side by side into one tensor."""

    def __init__(self, request: Request, allow_fast_forms: bool) -> None:
        self.request = request
        self.allow_fast_forms = allow_fast_forms
        self.pieces: list[Tensor] = []
        self.width = 0

    def add(self, piece: Tensor) -> int:
        """Append numbers ``[channels, count]``, and return the column at which they start."""
        start = self.width
        device = self.request.device
        self.pieces.append(piece.to(device, widest_float(device)))
        self.width += shape_of(piece)[1]
        return start

    def fast_form(self, filters: Filters) -> FastForm | None:
        """The fast algorithm whose numbers are to stand in for the taps, if there is one."""
        is_plain_bank = filters.taps is None and filters.multiplicity == 1  # Not a multiwavelet.
        if not (self.allow_fast_forms and is_plain_bank):
            return None
        return fast_form_for(filters.source, filters.sizing, self.request.side, self.request.device)

    def join(self, channels: int) -> Tensor:
        """The weights ``[channels, width]``. A bank without channels is repeated for each."""
        if not self.pieces:
            return constant_tensor([[]], self.request.device)
        return torch.cat([piece.expand(channels, -1) for piece in self.pieces], 1)


def _add_weights(steps: list[Axis], line: Line, weights: _Weights) -> list[Axis]:
    """Add each of a line's filters to the weights once, and point the steps at theirs."""
    placements = []
    for filters in line.filters:
        fast = weights.fast_form(filters)
        numbers = _scaled_taps(filters, weights.request) if fast is None else fast.numbers
        placements.append((weights.add(numbers), fast))

    return [_point_at(step, *placements[line.index_at(level)]) for level, step in enumerate(steps)]


def _add_interval_weights(
    steps: list[Axis], line: Line, size: int, weights: _Weights
) -> list[Axis]:
    """As `_add_weights`, but the scheme's edge builder gives the taps and the edge matrices."""
    size = operator.index(size)  # A traced size is fixed here, as the edges depend on it.

    placed: list[Axis] = []
    for run in edges_by_run(weights.request, line, size, len(steps)):
        fast = weights.fast_form(line.at(len(placed)))
        taps_start = weights.add(run.taps.flatten(1) if fast is None else fast.numbers)

        for edges in run.edges:
            step = _point_at(steps[len(placed)], taps_start, fast)._replace(
                length=shape_of(run.taps)[-1],
                offset=run.offset,
                edges=weights.add(edges.matrices),
                first=edges.first,
                last=edges.last,
                centring=edges.centring,
            )
            placed.append(step)
    return placed


def _scaled_taps(filters: Filters, request: Request) -> Tensor:
    """The taps ``[channels, bands * length]`` of the request's side, at the scheme's scale."""
    taps = filters.taps
    if taps is None:
        bank = bank_on(filters.source, request.device)
        taps = bank.analysis if request.side == "analysis" else bank.synthesis
    taps = taps.reshape(-1, filters.sizing.bands * filters.sizing.length)

    analysis_power, synthesis_power = request.scheme.scale
    power = analysis_power if request.side == "analysis" else synthesis_power
    if power == 0:
        return taps
    return taps * constant_tensor([filters.sizing.stride**-power], taps.device)


def _point_at(step: Axis, start: int, fast: FastForm | None) -> Axis:
    """Tell a step where its numbers start in the weights, and which algorithm they are for."""
    if fast is None:
        return step._replace(taps=start)
    return step._replace(taps=start, algorithm=fast.algorithm, degree=fast.degree)


def _shares_weights_of_first_dim(request: Request, index: int) -> bool:
    """Whether a dim has the first one's taps and also its edge matrices, which go by the size."""
    if not request.repeats_first_dim(index):
        return False
    if request.modes[index] != "interval":
        return True
    return request.shape[request.dims[index]] == request.shape[request.dims[0]]


def _point_at_same_weights(steps: list[Axis], first_dim: list[Axis]) -> list[Axis]:
    """Point the steps of a dim at the weights that the first dim's steps have."""
    return [
        twin._replace(dim=step.dim)
        if step.mode == "interval"
        else step._replace(taps=twin.taps, algorithm=twin.algorithm, degree=twin.degree)
        for step, twin in zip(steps, first_dim, strict=True)
    ]
