"""The checked arguments of a transform, as one value that can be the key of a cache."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource
from torchwave.catalog.per_level import refuse_per_level
from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, dim_sources_for, modes_for, negative_dims
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.interval_edges import IntervalFilters
from torchwave.functional.results.coefficients import Options
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of

# Which of a bank's taps are used: those of the forward transform, or those of its inverse.
Side = Literal["analysis", "synthesis"]


class Scheme(NamedTuple):
    """What sets one family of transforms apart. Each family makes its own, in its own file.

    A scheme is part of the key of the planner's cache. So its functions must be module-level ones:
    a new closure at each call would never be found again.
    """

    transform: str  # The name that its `Coefficients` carry.

    # From a request, and the place of a dim among its dims, to the filters along that dim.
    build_line: Callable[["Request", int], Line]

    # The filters of mode "interval", from `(source, device, size, levels, edge_moments, side)`.
    build_edges: Callable[..., IntervalFilters] | None = None
    edge_moments: int | None = None  # Recorded in mode "interval", if the edges depend on it.

    # If not, each level keeps every sample, and dilates the filters instead.
    decimated: bool = True

    # The taps of analysis and of synthesis are divided by these powers of the stride.
    scale: tuple[float, float] = (0, 0)

    prefilters: tuple[str | None, ...] = ()  # For multiwavelets, a name for each dim.
    options: Options = ()  # What else the coefficients record.

    # If not, the family runs the steps itself, and its plan has their sizes but no weights.
    on_engine: bool = True

    # Whether the inverse is computed from the analysis taps, and so is exact for any bank it takes.
    derives_inverse: bool = False

    # Whether the edges can be ill-conditioned even where the bank is orthogonal.
    has_fragile_edges: bool = False

    # From a `conditioning.Cascade` to its gain, for a family whose levels are not plain steps.
    measure_gain: Callable[[Any], float] | None = None

    # Whether each level may have a bank of its own.
    takes_per_level: bool = True

    def sources_for(self, wavelet: Any, count: int, levels: int | None) -> tuple[DimSource, ...]:
        """The source along each of ``count`` dims, for so many levels or for any number."""
        if not self.takes_per_level:
            refuse_per_level(self.transform, wavelet)
        return dim_sources_for(wavelet, count, levels)


class Request(NamedTuple):
    """A transform of a signal of some shape."""

    scheme: Scheme
    sources: tuple[DimSource, ...]  # These three have an entry for each transformed dim.
    dims: tuple[int, ...]
    modes: tuple[str, ...]
    level: int | None
    shape: tuple[int, ...]
    device: torch.device
    channel_dim: int
    side: Side

    def repeats_first_dim(self, index: int) -> bool:
        """Whether a later dim has the very filters of the first, which need not be made again."""
        if index == 0 or self.sources[index] is not self.sources[0]:
            return False

        prefilters = self.scheme.prefilters
        same_prefilter = not prefilters or prefilters[index] == prefilters[0]
        return same_prefilter and self.modes[index] == self.modes[0]


def forward_request(
    x: Tensor,
    wavelet: WaveletLike,
    scheme: Scheme,
    *,
    level: int | None,
    dim: Dims,
    mode: Any,
    channel_dim: int,
) -> Request:
    """Check the arguments of a forward transform of the signal ``x``."""
    dims = negative_dims(dim, x.ndim)
    modes = modes_for(mode, len(dims))
    if level is not None:
        level = as_integer("level", level, 0, MAX_LEVELS)
    sources = scheme.sources_for(wavelet, len(dims), level)

    return Request(
        scheme=scheme,
        sources=sources,
        dims=dims,
        modes=modes,
        level=level,
        shape=shape_of(x),
        device=x.device,
        channel_dim=as_integer("channel_dim", channel_dim),
        side="analysis",
    )
