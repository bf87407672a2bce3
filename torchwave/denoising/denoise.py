"""Removing white noise by shrinking the coefficients of a wavelet transform."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor
from torch.nn.functional import hardshrink, softshrink

from torchwave.catalog.resolve import Source, WaveletLike, bank_on, fixed_source
from torchwave.denoising import threshold_choice as thresholds
from torchwave.engine.boundary import pad_signal
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_signal,
    check_not_empty,
    negative_dims,
    sources_for,
)
from torchwave.functional.discrete.dwt import (
    dwt,
    idwt,
)
from torchwave.functional.discrete.swt import iswt, swt
from torchwave.functional.discrete.wpt import best_basis, iwpt, wpt
from torchwave.functional.multiwavelet.noise import covariances, deviation
from torchwave.functional.planning.lines import default_level, sizings_of
from torchwave.functional.results.band_sizes import band_numbers, resize_shape
from torchwave.functional.results.coefficients import Coefficients
from torchwave.functional.threshold import Rule, check_rule, nonnegative, shrink
from torchwave.numerics.dct import dct
from torchwave.runtime.checks import MAX_LEVELS, as_integer, as_real_between, did_you_mean
from torchwave.runtime.devices import at_least_float32
from torchwave.runtime.tracing import is_constant, is_eager, untraced

Threshold = Literal["universal", "sure", "bayes", "local"]
Transform = Literal["swt", "dwt", "wpt"]

_ENOUGH = 2**14  # So many coefficients give the noise to within 1%.
_USUAL = 3.0
_USUAL_MODES: dict[str, Modes] = {"swt": "periodization", "dwt": "symmetric", "wpt": "interval"}
_ONE_PASS: dict[str, Callable[..., Tensor]] = {"hard": hardshrink, "soft": softshrink}
_USUAL_RULES: dict[Any, Rule] = {"sure": "soft", "bayes": "soft", "local": "garrote"}
_ADAPTIVE = {"sure": thresholds.sure, "bayes": thresholds.bayes}


def denoise(
    x: Tensor,
    wavelet: WaveletLike | None = None,
    *,
    dim: Dims | None = None,
    sigma: float | Tensor | None = None,
    threshold: Threshold | float | None = None,
    rule: Rule | None = None,
    transform: Transform = "swt",
    level: int | None = None,
    mode: Modes | None = None,
    color_dim: int | None = None,
    channel_dim: int = 1,
) -> Tensor:
    """``x`` with less white noise: its details are shrunk, and its approximation is left alone.

    Each signal of a batch is treated on its own, as are the two parts of a complex one.

    Args:
        x: A tensor. Integers become the default float type, and keep their scale.
        wavelet: As in `dwt`, as is ``channel_dim``. By default ``"sym8"`` along one dim, and
            ``"db2"`` along more.
        dim: The dims of one signal; by default the last two, if there are two.
        sigma: The standard deviation of the noise: a number, or a tensor with size 1 along ``dim``.
            By default it is estimated for each signal, from the median of its finest details.
        threshold: A multiple of the noise in each band; or ``"universal"``, which is
            ``sqrt(2 ln N)`` times it; or ``"sure"`` or ``"bayes"``, which adapt to each band;
            or ``"local"``, which judges a coefficient by the energy of those around it, and is
            better on images in twice the time. The default is 3 along one dim, else ``"bayes"``.
        rule: As in `threshold`. The default is ``"soft"`` for ``"sure"`` and ``"bayes"``,
            ``"garrote"`` for ``"local"``, which makes it a Wiener filter, and else ``"hard"``.
        transform: ``"swt"`` averages over all shifts, and is best. ``"dwt"`` is quickest. ``"wpt"``
            takes each signal's packet basis of least risk, and needs an orthogonal bank.
        level: By default as many as the size bears, up to 8 along one dim and 3 along more, where
            the approximation then holds less than 2% of the noise. Strong noise may want another.
        mode: By default ``symmetric`` for ``"dwt"`` and ``interval`` for ``"wpt"``. ``"swt"``
            mirrors ``2^level`` samples at each end and is then circular, so its bands hardly grow.
        color_dim: A dim of correlated channels, such as red, green and blue, which share one
            ``sigma``. They are turned into their mean and differences first.

    Examples:
        >>> clean = torch.linspace(0, 9, 2000).sin().sign()
        >>> noisy = clean + 0.2 * torch.randn(2000)
        >>> (tw.denoise(noisy) - clean).std().item() < 0.06
        True
    """
    x = as_signal("x", x)
    dims = negative_dims(range(-min(max(x.ndim, 1), 2), 0) if dim is None else dim, x.ndim)
    check_not_empty(x.shape, dims)
    color = () if color_dim is None else negative_dims(color_dim, x.ndim, "color_dim")
    if len(color) > 1 or set(color) & set(dims):
        raise ValueError(f"color_dim must be one dim that is not among {dims}, got {color_dim}")
    signal = at_least_float32(x)
    if sigma is not None:
        each = resize_shape(x.shape, dims + color, [1] * len(dims + color))
        sigma = nonnegative("sigma", sigma, signal.real.new_empty(each)).expand(each)
    wavelet = ("sym8" if len(dims) == 1 else "db2") if wavelet is None else wavelet
    sources, channel = sources_for(wavelet, len(dims)), as_integer("channel_dim", channel_dim)
    channel = channel - x.ndim if 0 <= channel < x.ndim else channel
    job = _Job(sources, dims, threshold, rule, transform, mode, channel)
    level = job.usual_level(x) if level is None else as_integer("level", level, 0, MAX_LEVELS)
    if level == 0 or x.numel() == 0:
        return x.clone()
    parts = _mixed(torch.stack([signal.real, signal.imag]) if x.is_complex() else signal, color, 2)
    sigma = job.estimate(parts) if sigma is None else sigma
    # In units of the noise, a threshold is one number for the whole batch.
    exact = sigma <= torch.finfo(parts.dtype).eps ** 2 * parts.detach().abs().amax(dims, True)
    sigma = torch.where(exact, 1, sigma)
    y = _mixed(torch.where(exact, parts, job.run(parts / sigma, level) * sigma), color, 3)
    return (torch.complex(*y) if x.is_complex() else y).to(x.dtype)


class _Job:
    """The checked options of one call."""

    def __init__(
        self,
        sources: tuple[Source, ...],
        dims: tuple[int, ...],
        threshold: Any,
        rule: Rule | None,
        transform: str,
        mode: Modes | None,
        channel: int,
    ) -> None:
        _check_name("transform", transform, get_args(Transform))
        if threshold is None:
            threshold = _USUAL if len(dims) == 1 else "bayes"
        if isinstance(threshold, str):
            _check_name("threshold", threshold, get_args(Threshold))
        elif threshold != 0:
            threshold = as_real_between(
                "threshold, in deviations of the noise,", threshold, 0, math.inf
            )
        self.rule = _USUAL_RULES.get(threshold, "hard") if rule is None else rule
        check_rule(self.rule)
        self.sources, self.dims, self.channel = sources, dims, channel
        self.fixed = [fixed_source(source) for source in sources]
        self.threshold, self.transform = threshold, transform
        self.mirrored = mode is None and transform == "swt"
        mode = _USUAL_MODES[transform] if mode is None else mode
        self.options: dict[str, Any] = {"dim": dims, "mode": mode, "channel_dim": channel}
        for source in self.fixed if transform == "wpt" else ():
            if not (bank := bank_on(source, torch.device("cpu"))).is_orthogonal or bank.channels:
                raise ValueError(
                    f"transform='wpt' needs one orthogonal bank for all channels, got {bank!r}"
                )

    def usual_level(self, x: Tensor) -> int:
        sizings = sizings_of(self.sources, ("zero",) * len(self.dims), x.device)
        most = (8 if len(self.dims) == 1 else 3) / math.log2(max(sizings[0].stride, 2))
        return min(default_level(sizings, [x.shape[d] for d in self.dims]), max(int(most), 1))

    def estimate(self, x: Tensor) -> Tensor:
        """Each signal's noise, from the band that is highest along every dim."""
        c = self._bands(x, 1, decimated=self.transform != "swt" or self._count(x) > 4 * _ENOUGH)
        finest = c.details[0][-1]
        step = max(self._count(finest) // _ENOUGH, 1)
        found = self._for_each(lambda flat: deviation(flat[..., ::step]), finest)
        return found / self._gains(1, x)[0][-1]  # type: ignore[no-any-return]

    def run(self, x: Tensor, level: int) -> Tensor:
        """``x`` with less noise, of which it has deviation 1."""
        if self.transform == "wpt":
            return self._by_packets(x, level)
        count, shape = self._count(x), x.shape
        margins = [min(2**level, shape[d]) * self.mirrored for d in self.dims]
        for d, margin in zip(self.dims, margins, strict=True):
            x = pad_signal(x, d, margin, margin, "symmetric")
        c = self._bands(x, level, self.transform == "dwt")
        details = [
            [self._shrunk(band, gain, count, j) for band, gain in zip(*pair, strict=True)]
            for j, pair in enumerate(zip(c.details, self._gains(level, x), strict=True))
        ]
        x = (iswt if self.transform == "swt" else idwt)(c.replace(details=details), self.sources)
        for d, margin in zip(self.dims, margins, strict=True):
            x = x.narrow(d, margin, shape[d])
        return x

    def _bands(self, x: Tensor, level: int, decimated: bool) -> Coefficients:
        if decimated:
            return dwt(x, self.sources, level=level, **self.options)
        return swt(x, self.sources, level=level, norm=False, **self.options)

    def _shrunk(self, band: Tensor, gain: float | Tensor, count: int, level: int = 0) -> Tensor:
        # The band is ours, and a new one would cost more in page faults than in arithmetic.
        reused = {"out": band} if is_eager() and is_constant(band) else {}
        value: float | Tensor
        if self.threshold == "local":
            value = gain * thresholds.local(len(self.dims))
            energy = thresholds.energy(band, self.dims, level * (self.transform == "swt"))
            if isinstance(value, float) and self.rule == "garrote" and reused:
                return band.addcdiv_(band, energy.clamp_(min=value**2), value=-(value**2))
            size = energy.clamp(min=torch.finfo(band.dtype).tiny).sqrt()
            return shrink(band, _like(value, band), self.rule, None, size)
        if self.threshold in _ADAPTIVE:
            value = gain * self._for_each(_ADAPTIVE[self.threshold], _over(band, gain))
            value = value.item() if reused and value.numel() == 1 and value.is_cpu else value
        else:
            value = gain * self._multiple(count)
        if isinstance(value, float) and self.rule in _ONE_PASS:
            return _ONE_PASS[self.rule](band, value, **reused)
        return shrink(band, _like(value, band), self.rule)

    def _multiple(self, count: int) -> float:
        if self.threshold == "universal":
            return thresholds.universal(count)
        return _USUAL if isinstance(self.threshold, str) else float(self.threshold)

    def _by_packets(self, x: Tensor, level: int) -> Tensor:
        """One signal after the other, since each has its own basis."""
        for dim in range(-x.ndim, 0):
            if dim not in self.dims and x.shape[dim] > 1:
                return torch.cat([self._by_packets(one, level) for one in x.split(1, dim)], dim)
        # In some basis, noise of its own size passes for signal. So risk is cut at the threshold.
        tree, count = wpt(x, self.sources, level=level, **self.options), self._count(x)
        best = best_basis(tree, "risk", sigma=self._multiple(count))
        lowpass = best.paths()[0]
        kept = {lowpass: best[lowpass].clone()} if len(lowpass) == level else {}
        shrunk = best.map(lambda nodes: self._shrunk(nodes, 1.0, count))
        return iwpt(shrunk.replace(kept) if kept else shrunk, self.sources)

    def _gains(self, levels: int, x: Tensor) -> list[list[Any]]:
        """The deviation of each detail band for unit noise: a number, or one for each channel."""
        along, found = [_norms(source, levels) for source in self.fixed], []
        for numbers in band_numbers([norms.shape[1] for norms in along])[1:]:
            gains: Any = math.prod([norms[:, b] for norms, b in zip(along, numbers, strict=True)])
            if gains.shape[1] == 1:
                found.append(gains[:, 0].tolist())
            else:
                shape = levels, -1, *[1] * (-self.channel - 1)
                found.append(x.new_tensor(gains).reshape(shape))
        return [[gains[j] for gains in found] for j in range(levels)]

    def _count(self, x: Tensor) -> int:
        return math.prod([x.shape[d] for d in self.dims])

    def _for_each(self, statistic: Callable[[Tensor], Tensor], band: Tensor) -> Tensor:
        """A statistic of each signal's band, with size 1 along the dims."""
        last = tuple(range(-len(self.dims), 0))
        found = statistic(band.movedim(self.dims, last).flatten(last[0]))
        return found.reshape(resize_shape(band.shape, self.dims, [1] * len(last)))


@functools.lru_cache(64)
def _norms(source: str | bytes, levels: int) -> Any:
    """Those of the analysis atoms along one dim, ``[levels, bands, channels]``."""
    with untraced():
        return (covariances(source, None, levels)[..., 0, 0] ** 0.5).clip(1e-30)


def _over(band: Tensor, gain: float | Tensor) -> Tensor:
    """An orthogonal bank has the gain 1, and is spared a pass over the band."""
    return band if isinstance(gain, float) and abs(gain - 1) < 1e-14 else band / gain


def _like(value: float | Tensor, band: Tensor) -> Tensor:
    return torch.as_tensor(value, dtype=band.dtype, device=band.device)


def _mixed(x: Tensor, color: tuple[int, ...], kind: Literal[2, 3]) -> Tensor:
    return dct(x.movedim(color[0], -1), kind).movedim(-1, color[0]) if color else x


def _check_name(name: str, given: Any, known: Sequence[str]) -> None:
    if given not in known:
        hint = did_you_mean(str(given), known)
        raise ValueError(f"unknown {name} {given!r}{hint} The names are {list(known)}")
