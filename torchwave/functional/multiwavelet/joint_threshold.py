"""Thresholding each vector of a multiwavelet's details as one (Downie and Silverman 1998)."""

import math
import operator
from typing import Any, Literal

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.form import Axis, Form
from torchwave.engine.run import analyse
from torchwave.functional.multiwavelet.mwt import check_mwt_coefficients, multiplicities_of
from torchwave.functional.multiwavelet.noise import (
    Whitening,
    chi_square_quantile,
    deviation,
    whitenings,
)
from torchwave.functional.results.band_sizes import band_numbers, resize_shape
from torchwave.functional.results.coefficients import Coefficients, group_by_level
from torchwave.runtime.checks import as_real
from torchwave.runtime.devices import at_least_float32


def joint_threshold(
    c: Coefficients,
    wavelet: WaveletLike,
    *,
    sigma: float | Tensor | None = None,
    value: float | Tensor | None = None,
    rule: Literal["hard", "soft"] = "hard",
    channel_dim: int | None = None,
) -> Coefficients:
    """The coefficients of `mwt`, without the detail vectors that white noise would explain.

    A vector, or in several dims a block, is judged by its length once the colour that the
    prefilter gives the noise is taken out. The approximation is left alone.

    Args:
        sigma: The deviation of the noise in the signal, or in each of its real and imaginary
            parts. A tensor broadcasts against the signal, with size 1 along the transformed dims.
            By default each signal's is estimated, from the median of its finest details.
        value: The threshold, in units of ``sigma``, and shaped like it. By default it is the length
            that a vector of noise exceeds once in N times, for a signal of N samples.
        rule: ``"hard"`` keeps a longer vector as it is; ``"soft"`` shortens it by the threshold.
        channel_dim: As for `imwt`.

    Examples:
        >>> clean = torch.linspace(0, 9, 1024).sin()
        >>> c = tw.mwt(clean + 0.1 * torch.randn(1024), "ghm", level=4)
        >>> (tw.imwt(tw.joint_threshold(c, "ghm"), "ghm") - clean).std().item() < 0.04
        True
    """
    if not isinstance(rule, str) or rule not in ("hard", "soft"):
        raise ValueError(f"rule must be 'hard' or 'soft', got {rule!r}")
    given, plan = check_mwt_coefficients(c, wavelet, channel_dim)
    each = resize_shape(plan.band_shapes[0], c.dim, [1] * len(c.dim))
    _check_scale("sigma", sigma, each)
    _check_scale("value", value, each)
    if not c.details:
        return c
    device, count = plan.weights.device, len(c.details)
    pairs = zip(plan.request.sources, plan.lines, strict=True)
    along = [whitenings(source, line.prefilter, count, device) for source, line in pairs]
    samples = operator.index(math.prod([axis.size for axis in plan.form.levels[0]]))
    sizes = multiplicities_of(plan)
    details = []
    for j, bands in enumerate(group_by_level(given[1:], count)):
        white = []
        for band, which in zip(bands, band_numbers([x.bands for x in plan.lines])[1:], strict=True):
            own = [levels[j][b] for levels, b in zip(along, which, strict=True)]
            white.append(None if band is None else _whitened(band, own, c.dim, plan.form.channel))
        if sigma is None:
            sigma = _estimated([parts for parts in white if parts is not None], c.dim)
        kept = []
        for band, parts in zip(bands, white, strict=True):
            if parts is not None:
                length = chi_square_quantile(len(parts), samples) ** 0.5 if value is None else value
                gain = _gain(
                    parts.square().sum(0), _like(sigma, parts) * _like(length, parts), rule
                )
                for dim, r in zip(c.dim, sizes, strict=True):
                    gain = gain.repeat_interleave(r, dim)
                band = (band * gain).to(band.dtype)
            kept.append(band)
        details.append(kept)
    return c.replace(details=details)


def _whitened(
    band: Tensor, along: list[Whitening], dims: tuple[int, ...], channel: int | None
) -> Tensor:
    """Along a new first dim, real components in which the signal's noise is white again."""
    band = at_least_float32(band)
    axes, width = [], 0
    for (matrices, _), dim in zip(along, dims, strict=True):
        size, r = operator.index(band.shape[dim]), operator.index(matrices.shape[-1])
        axes.append(Axis(dim, size, size // r, r, r, r, 0, "zero", width))
        width += r * r
    channels = 1 if channel is None else band.shape[channel]
    weights = torch.cat([matrices.flatten(1).expand(channels, -1) for matrices, _ in along], 1)
    parts = analyse(band, weights, Form((tuple(axes),), width, channel))
    kept = [
        part
        for part, which in zip(parts, band_numbers([axis.bands for axis in axes]), strict=True)
        if all(i < rank for i, (_, rank) in zip(which, along, strict=True))
    ]
    if band.is_complex():
        kept = [side for part in kept for side in (part.real, part.imag)]
    return torch.stack(kept)


def _estimated(finest: list[Tensor], dims: tuple[int, ...]) -> Tensor:
    if not finest:
        raise ValueError("sigma cannot be estimated when the finest details are None; give it")
    parts, last = torch.cat(finest), tuple(range(-len(dims) - 1, 0))
    found = deviation(parts.movedim((0, *dims), last).flatten(last[0]))
    return found.reshape(resize_shape(parts.shape[1:], dims, [1] * len(dims)))


def _gain(square: Tensor, limit: Tensor, rule: str) -> Tensor:
    small = square <= limit.square()
    kept = 1 - limit * square.masked_fill(small, 1).rsqrt() if rule == "soft" else 1.0
    return torch.where(small, (limit == 0).to(square.dtype), kept)


def _like(scale: float | Tensor, parts: Tensor) -> Tensor:
    if isinstance(scale, Tensor):
        return scale.to(parts.device, parts.dtype).abs()
    return parts.new_full((), scale)


def _check_scale(name: str, scale: Any, shape: list[int]) -> None:
    if isinstance(scale, Tensor):
        pairs = zip(scale.shape[::-1], shape[::-1], strict=False)
        if scale.is_complex():
            raise TypeError(f"{name} must be real, got {scale.dtype}")
        if scale.ndim > len(shape) or any(n != 1 and n != most for n, most in pairs):
            raise ValueError(
                f"{name} must broadcast to one number for each signal, {shape}; got shape "
                f"{list(scale.shape)}"
            )
    elif scale is not None:
        number = as_real(name, scale, "a number, a tensor or None")
        if not 0 <= number < math.inf:
            raise ValueError(f"{name} must be finite and not negative, got {scale}")
