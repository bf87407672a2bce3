"""Transmultiplexers: a bank's synthesis combines signals, and its analysis separates them.

This is a wavelet transform run backwards. Each of the signals is given as one band, so that it
occupies its own range of frequencies in the combined signal.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Form
from torchwave.engine.run import analyse_stacked, synthesise
from torchwave.functional.arguments import (
    Dims,
    as_signal,
    check_not_empty,
    modes_for,
    negative_dims,
    sources_for,
)
from torchwave.functional.discrete.dwt import dwt_scheme
from torchwave.functional.planning.conditioning import Cascade
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.lines import sizings_of
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Request, Side
from torchwave.functional.planning.rounding_warning import warn_of_rounding
from torchwave.functional.results.band_lists import unify_bands
from torchwave.functional.results.band_sizes import Sizing, resize_shape
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of

Mode = Literal["periodization", "zero", "interval"]


def multiplex(
    signals: Tensor | Sequence[Tensor],
    wavelet: WaveletLike,
    *,
    level: int = 1,
    dim: Dims = -1,
    mode: Mode | Sequence[Mode] = "periodization",
    channel_dim: int = 1,
) -> Tensor:
    """One signal that carries several, each in a band of its own, at the bank's stride.

    Args:
        signals: One for each band: a list of tensors of one shape, or a tensor that has them along
            an extra dim, just before the transformed ones.
        wavelet: As in `dwt`, with no more bands than its stride.
        level: The depth of a whole tree of such banks. It takes ``bands ** level`` signals, in the
            natural order of packets.
        dim: The dim or dims of the result, and of each signal, along which they are combined.
        mode: For n samples, stride M and L taps, ``periodization`` makes ``M n`` and wraps the
            filters around. ``zero`` lets them run out, which makes ``M (n - 1) + L``. ``interval``
            makes ``M n`` with edge filters, and takes the banks that it takes in `dwt`.
        channel_dim: As in `dwt`; a dim of the result.

    Examples:
        >>> tw.multiplex(torch.randn(5, 4, 100), tw.design.regular_mband(4, 2)).shape
        torch.Size([5, 400])
    """
    stacked = _stack_signals(signals, dim)
    count, shape = shape_of(stacked)[0], shape_of(stacked)[1:]
    link = _Link(wavelet, level, negative_dims(dim, len(shape)), mode, channel_dim, stacked.device)
    check_not_empty(shape, link.dims)
    if count != link.bands**link.level:
        raise ValueError(
            f"signals must be {link.bands**link.level} in number, for {link.bands} bands and "
            f"level={link.level}; got {count}. A tensor has them just before the transformed dims"
        )
    if link.level == 0:
        return stacked[0].clone()

    # Each level combines every group of neighbours, and all the groups are one batch.
    for _ in range(link.level):
        shape = link.combined_shape(shape)
        count //= link.bands
        bands = stacked.unflatten(0, (count, link.bands)).unbind(1)
        stacked = synthesise(bands, *link.plan_level(shape, "synthesis"))
    return stacked[0]


def demultiplex(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int = 1,
    dim: Dims = -1,
    mode: Mode | Sequence[Mode] = "periodization",
    channel_dim: int = 1,
) -> Tensor:
    """The signals that `multiplex` combined with the same arguments.

    They lie along a new dim, just before the transformed ones. It warns if the bank lets one leak
    into another.

    Examples:
        >>> signals = torch.randn(8, 25, dtype=torch.float64)
        >>> x = tw.multiplex(signals, "db4", level=3, mode="zero")
        >>> torch.allclose(tw.demultiplex(x, "db4", level=3, mode="zero"), signals)
        True
    """
    x = as_signal("x", x)
    link = _Link(wavelet, level, negative_dims(dim, x.ndim), mode, channel_dim, x.device)
    check_not_empty(shape_of(x), link.dims)
    shapes = link.shapes_by_level(shape_of(x))
    for source in link.sources:
        warn_if_inexact(source, separating=True)

    # Combining and separating meet the same filters as a round trip through a tree of packets.
    cascades = [
        Cascade(
            dwt_scheme(), source, "periodization", shape_of(x)[dim], link.level, splits_details=True
        )
        for source, dim in zip(link.sources, link.dims, strict=True)
    ]
    warn_of_rounding(tuple(cascades), x.dtype)

    stacked = x[None] if link.level else x[None].clone()
    for shape in shapes:
        bands = analyse_stacked(stacked, *link.plan_level(shape, "analysis"))
        stacked = bands.transpose(0, 1).flatten(0, 1)
    return stacked.movedim(0, min(link.dims) - 1)


def link_modes(mode: Any, count: int) -> tuple[str, ...]:
    """A mode for each dim, in which signals come apart exactly."""
    modes = modes_for(mode, count)
    if any(name not in ("periodization", "zero", "interval") for name in modes):
        raise ValueError(
            f"the mode of a transmultiplexer must be 'periodization', 'zero' or 'interval'; "
            f"got {mode!r}"
        )
    return modes


class _Link:
    """The checked arguments that both ends of a transmultiplexer share."""

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        dims: tuple[int, ...],
        mode: Any,
        channel_dim: int,
        device: torch.device,
    ) -> None:
        self.level = as_integer("level", level, 0, MAX_LEVELS)
        self.dims = dims
        self.modes = link_modes(mode, len(dims))
        self.sources = sources_for(wavelet, len(dims))
        self.channel_dim = as_integer("channel_dim", channel_dim)
        self.device = device

        self.sizings = sizings_of(self.sources, self.modes, device)
        self.bands = math.prod([sizing.bands for sizing in self.sizings])
        for sizing in self.sizings:
            if sizing.bands > sizing.stride:
                raise ValueError(
                    f"wavelet has {sizing.bands} bands at stride {sizing.stride}, so that more "
                    "samples would go in than come out; design.transposed(bank) makes a "
                    "transmultiplexer of an oversampled bank"
                )

    def combined_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape that one level makes of signals of this shape."""
        sizes = [
            _combined_size(sizing, shape[dim])
            for sizing, dim in zip(self.sizings, self.dims, strict=True)
        ]
        return tuple(resize_shape(shape, self.dims, sizes))

    def shapes_by_level(self, whole: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The shape of what each level separates, provided that `multiplex` can make ``whole``."""
        shapes = []
        shape = whole
        for _ in range(self.level):
            shapes.append(shape)

            sizes = []
            for sizing, dim in zip(self.sizings, self.dims, strict=True):
                size = _separated_size(sizing, shape[dim])
                if size < 1 or _combined_size(sizing, size) != shape[dim]:
                    raise ValueError(
                        f"x has {whole[dim]} samples along dim {dim}, which multiplex cannot make "
                        f"at level={self.level} in mode {sizing.mode!r}: each level turns n "
                        f"samples into {sizing.stride} n + {_overhang(sizing)}"
                    )
                sizes.append(size)
            shape = tuple(resize_shape(shape, self.dims, sizes))
        return shapes

    def plan_level(self, shape: tuple[int, ...], side: Side) -> tuple[Tensor, Form]:
        """The weights and the form of the level whose combined signals have this shape."""
        request = Request(
            scheme=dwt_scheme(edge_moments=0),
            sources=self.sources,
            dims=self.dims,
            modes=self.modes,
            level=1,
            shape=shape,
            device=self.device,
            channel_dim=self.channel_dim,
            side=side,
        )
        plan = plan_for(request)

        steps = []
        for step, sizing in zip(plan.form.levels[0], self.sizings, strict=True):
            if sizing.mode == "zero":
                # Only the filters that lie wholly inside the combined signal carry anything.
                step = step._replace(coefficients=_separated_size(sizing, step.size), offset=0)
            steps.append(step)
        return plan.weights, plan.form.only(tuple(steps))


def _overhang(sizing: Sizing) -> int:
    """The samples that the last filter adds beyond its block, where it is left to run out."""
    return sizing.length - sizing.stride if sizing.mode == "zero" else 0


def _combined_size(sizing: Sizing, size: int) -> int:
    return size * sizing.stride + _overhang(sizing)


def _separated_size(sizing: Sizing, size: int) -> int:
    return (size - _overhang(sizing)) // sizing.stride


def _stack_signals(signals: Any, dim: Dims) -> Tensor:
    """Put the signals along a first dim, whether they come as a list or in one tensor."""
    if isinstance(signals, (list, tuple)):
        tensors = [as_signal("each of signals", x) for x in signals]
        if not tensors or any(x.shape != tensors[0].shape for x in tensors):
            shapes = [list(x.shape) for x in tensors]
            raise ValueError(
                f"signals must be tensors of one shape, got the shapes {shapes!s:.200}"
            )
        return torch.stack(unify_bands(tensors))

    signals = as_signal("signals", signals)
    if signals.ndim < 2:
        raise ValueError(
            f"signals must have a dim that lists them, before the transformed ones; got shape "
            f"{list(signals.shape)}"
        )
    return torch.movedim(signals, min(negative_dims(dim, signals.ndim - 1)) - 1, 0)
