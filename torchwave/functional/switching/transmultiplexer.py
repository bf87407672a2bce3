"""Transmultiplexers: a bank's synthesis combines signals, and its analysis separates them."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Axis, Form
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
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.planning.lines import sizings_of
from torchwave.functional.planning.plan import plan_for
from torchwave.functional.planning.request import Request, Side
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
    given = _stacked(signals, dim)
    shape = shape_of(given)[1:]
    link = _Link(wavelet, level, negative_dims(dim, len(shape)), mode, channel_dim, given.device)
    check_not_empty(shape, link.dims)
    if (count := shape_of(given)[0]) != link.bands**link.level:
        raise ValueError(
            f"signals must be {link.bands**link.level} in number, for {link.bands} bands and "
            f"level={link.level}; got {count}. A tensor has them just before the transformed dims"
        )
    for _ in range(link.level):
        sizes = [_longer(s, shape[d]) for s, d in zip(link.sizings, link.dims, strict=True)]
        shape, count = tuple(resize_shape(shape, link.dims, sizes)), count // link.bands
        bands = given.unflatten(0, (count, link.bands)).unbind(1)
        given = synthesise(bands, *link.step(shape, "synthesis"))
    return given[0] if link.level else given[0].clone()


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
    shapes = [shape_of(x)]
    check_not_empty(shapes[0], link.dims)
    for _ in range(link.level):
        sizes = [_shorter(s, shapes[-1][d]) for s, d in zip(link.sizings, link.dims, strict=True)]
        for sizing, size, d in zip(link.sizings, sizes, link.dims, strict=True):
            if size < 1 or _longer(sizing, size) != shapes[-1][d]:
                raise ValueError(
                    f"x has {shapes[0][d]} samples along dim {d}, which multiplex cannot make at "
                    f"level={link.level} in mode {sizing.mode!r}: each level turns n samples into "
                    f"{sizing.stride} n + {_longer(sizing, 0)}"
                )
        shapes.append(tuple(resize_shape(shapes[-1], link.dims, sizes)))
    for source in link.sources:
        warn_if_inexact(source, separating=True)
    found = x[None] if link.level else x[None].clone()
    for shape in shapes[:-1]:
        found = analyse_stacked(found, *link.step(shape, "analysis")).transpose(0, 1).flatten(0, 1)
    return found.movedim(0, min(link.dims) - 1)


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
        self.level, self.dims = as_integer("level", level, 0, MAX_LEVELS), dims
        self.modes, self.sources = link_modes(mode, len(dims)), sources_for(wavelet, len(dims))
        self.channel_dim, self.device = as_integer("channel_dim", channel_dim), device
        self.sizings = sizings_of(self.sources, self.modes, device)
        self.bands = math.prod([sizing.bands for sizing in self.sizings])
        for sizing in self.sizings:
            if sizing.bands > sizing.stride:
                raise ValueError(
                    f"wavelet has {sizing.bands} bands at stride {sizing.stride}, so that more "
                    "samples would go in than come out; design.transposed(bank) makes a "
                    "transmultiplexer of an oversampled bank"
                )

    def step(self, shape: tuple[int, ...], side: Side) -> tuple[Tensor, Form]:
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
        axes = [
            # Only the filters that lie wholly inside the signal carry anything.
            _inside(axis, _shorter(sizing, axis.size)) if sizing.mode == "zero" else axis
            for axis, sizing in zip(plan.form.levels[0], self.sizings, strict=True)
        ]
        return plan.weights, plan.form.only(tuple(axes))


def _inside(axis: Axis, count: int) -> Axis:
    return axis._replace(coefficients=count, offset=0)


def _longer(sizing: Sizing, size: int) -> int:
    return size * sizing.stride + (sizing.length - sizing.stride) * (sizing.mode == "zero")


def _shorter(sizing: Sizing, size: int) -> int:
    return (size - _longer(sizing, 0)) // sizing.stride


def _stacked(signals: Any, dim: Dims) -> Tensor:
    """The signals along a first dim."""
    if not isinstance(signals, (list, tuple)):
        signals = as_signal("signals", signals)
        if signals.ndim < 2:
            raise ValueError(
                f"signals must have a dim that lists them, before the transformed ones; got shape "
                f"{list(signals.shape)}"
            )
        return torch.movedim(signals, min(negative_dims(dim, signals.ndim - 1)) - 1, 0)
    given = [as_signal("each of signals", x) for x in signals]
    if not given or any(x.shape != given[0].shape for x in given):
        shapes = [list(x.shape) for x in given]
        raise ValueError(f"signals must be tensors of one shape, got the shapes {shapes!s:.200}")
    return torch.stack(unify_bands(given))
