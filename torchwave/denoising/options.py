"""The options of `denoise`: their defaults, their checks, and the transform that they select."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, get_args

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource, all_entries
from torchwave.catalog.resolve import WaveletLike, bank_on, fixed_source
from torchwave.denoising.learned_transform import Rotation
from torchwave.functional.arguments import Modes, dim_sources_for
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.discrete.swt import swt
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.lines import decimated_lines, default_level
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.threshold import Rule, check_rule
from torchwave.runtime.checks import as_integer, as_real_between, did_you_mean

Threshold = Literal["universal", "sure", "bayes", "local"]
Transform = Literal["swt", "dwt", "wpt"]

# In standard deviations of the noise, which exceeds it in 0.3% of the coefficients.
DEFAULT_THRESHOLD = 3.0

_DEFAULT_MODES: dict[str, Modes] = {"swt": "periodization", "dwt": "symmetric", "wpt": "interval"}

# The rule that each adaptive threshold was derived for. Any other threshold gets the hard rule.
_DEFAULT_RULES: dict[Any, Rule] = {"sure": "soft", "bayes": "soft", "local": "garrote"}


class Options(NamedTuple):
    """The checked options of one call of `denoise`, with the defaults filled in."""

    sources: tuple[DimSource, ...]  # The banks along each dim. Those that learn get a gradient.
    dims: tuple[int, ...]  # The dims of one signal, counted from the end.
    threshold: Any  # A `Threshold`, or a multiple of the noise.
    rule: Rule
    transform: Transform
    mode: Modes
    mirrors_ends: bool  # Whether the signal is padded with its mirror image before the transform.
    channel_dim: int
    rotation: Rotation | None  # Of the channels of each band, before it is shrunk.

    def transform_keywords(self) -> dict[str, Any]:
        """The keyword arguments that `dwt`, `swt` and `wpt` have in common."""
        return {"dim": self.dims, "mode": self.mode, "channel_dim": self.channel_dim}

    def decompose(self, x: Tensor, level: int, *, decimated: bool) -> Coefficients:
        """Apply `dwt` or `swt`, scaled alike, so that a band has the same noise in either."""
        if decimated:
            return dwt(x, self.sources, level=level, **self.transform_keywords())
        return swt(x, self.sources, level=level, norm=False, **self.transform_keywords())

    def default_level(self, x: Tensor) -> int:
        """As many levels as the size of ``x`` bears, up to a limit for its number of dims.

        But no bank of a `PerLevel` is left out.
        """
        lines = self._lines(x.device)
        sizes = [x.shape[dim] for dim in self.dims]

        # The limit is in halvings of the size. A level with a larger stride makes several.
        halvings = 8 if len(self.dims) == 1 else 3
        limit = 1
        while limit < halvings and lines[0].spacing(limit + 1) <= 2**halvings:
            limit += 1

        limit = max([limit, *[line.bank_count for line in lines]])
        return min(default_level(lines, sizes), limit)

    def margins(self, x: Tensor, level: int) -> list[int]:
        """For each dim, the number of samples to mirror at either end of ``x``."""
        if not self.mirrors_ends:
            return [0] * len(self.dims)

        margins = []
        for line, dim in zip(self._lines(x.device), self.dims, strict=True):
            # A first level of many bands spreads all later filters by its stride.
            strides = {filters.sizing.stride for filters in line.filters}
            margin = 2**level if len(strides) == 1 else line.spacing(level)
            margins.append(min(margin, x.shape[dim]))
        return margins

    def signal_size(self, x: Tensor) -> int:
        """The number of samples or coefficients that each signal of the batch ``x`` has."""
        return math.prod([x.shape[dim] for dim in self.dims])

    def per_signal(self, statistic: Callable[[Tensor], Tensor], band: Tensor) -> Tensor:
        """Compute a statistic of each signal's part of ``band``, with size 1 along the dims.

        ``statistic`` maps coefficients ``[..., n]`` to ``[..., 1]``.
        """
        last_dims = tuple(range(-len(self.dims), 0))
        rows = band.movedim(self.dims, last_dims).flatten(last_dims[0])
        shape = resize_shape(band.shape, self.dims, [1] * len(self.dims))
        return statistic(rows).reshape(shape)

    def _lines(self, device: torch.device) -> list[Line]:
        return decimated_lines(self.sources, ("zero",) * len(self.dims), device)


def check_options(
    ndim: int,
    dims: tuple[int, ...],
    *,
    wavelet: WaveletLike | None,
    threshold: Threshold | float | None,
    rule: Rule | None,
    transform: Transform,
    mode: Modes | None,
    channel_dim: int,
    rotation: Rotation | None = None,
) -> Options:
    """Check the arguments of `denoise` for a tensor of ``ndim`` dims, and fill in the defaults."""
    if wavelet is None:
        wavelet = "sym8" if len(dims) == 1 else "db2"
    if type(wavelet).__name__ == "LearnedDenoiser":
        raise TypeError("a LearnedDenoiser is no wavelet; call it on the noisy signal, as d(x)")
    sources = dim_sources_for(wavelet, len(dims))

    # Counted from the end, the dim stays right when a complex signal gains a dim for its parts.
    channel_dim = as_integer("channel_dim", channel_dim)
    if 0 <= channel_dim < ndim:
        channel_dim -= ndim

    _check_name("transform", transform, get_args(Transform))
    threshold = _check_threshold(threshold, dims)
    if rule is None:
        rule = _DEFAULT_RULES.get(threshold, "hard")
    check_rule(rule)

    if transform == "wpt":
        _check_packet_banks(sources)
        if rotation is not None:
            raise ValueError(
                "transform='wpt' gives each channel a basis of its own, so it cannot rotate them "
                "as this LearnedTransform does; pass its attribute wavelet to use the filters alone"
            )

    return Options(
        sources=sources,
        dims=dims,
        threshold=threshold,
        rule=rule,
        transform=transform,
        mode=_DEFAULT_MODES[transform] if mode is None else mode,
        mirrors_ends=mode is None and transform == "swt",
        channel_dim=channel_dim,
        rotation=rotation,
    )


def _check_threshold(
    threshold: Threshold | float | None, dims: tuple[int, ...]
) -> Threshold | float:
    """Return a known name or a finite number of at least 0; for ``None``, the default."""
    if threshold is None:
        return DEFAULT_THRESHOLD if len(dims) == 1 else "bayes"
    if isinstance(threshold, str):
        _check_name("threshold", threshold, get_args(Threshold))
        return threshold
    if threshold != 0:
        return as_real_between("threshold, in deviations of the noise,", threshold, 0, math.inf)
    return threshold


def _check_packet_banks(sources: Sequence[DimSource]) -> None:
    """Refuse banks with which the nodes of a packet tree would not all have the same noise."""
    for source in all_entries(sources):
        bank = bank_on(fixed_source(source), torch.device("cpu"))
        if not bank.is_orthogonal or bank.channels:
            raise ValueError(
                f"transform='wpt' needs one orthogonal bank for all channels, got {bank!r}"
            )


def _check_name(name: str, given: Any, known: Sequence[str]) -> None:
    if given not in known:
        hint = did_you_mean(str(given), known)
        raise ValueError(f"unknown {name} {given!r}{hint} The names are {list(known)}")
