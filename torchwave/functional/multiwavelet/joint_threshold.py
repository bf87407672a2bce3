"""Thresholding each vector of a multiwavelet's details as one (Downie and Silverman 1998).

A feature of the signal shows in all components of a vector at once. So the vector's length tells
signal from noise better than each component does alone, once the noise has been made white.
"""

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
    estimate_noise_std,
    whitenings,
)
from torchwave.functional.planning.plan import Plan
from torchwave.functional.results.band_sizes import band_numbers, resize_shape
from torchwave.functional.results.coefficients import Coefficients, group_by_level
from torchwave.runtime.checks import as_real
from torchwave.runtime.devices import at_least_float32, widest_float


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

    one_per_signal = resize_shape(plan.band_shapes[0], c.dim, [1] * len(c.dim))
    _check_scale("sigma", sigma, one_per_signal)
    _check_scale("value", value, one_per_signal)
    if not c.details:
        return c

    samples = operator.index(math.prod(plan.signal_sizes))
    details = []
    for level, bands in enumerate(group_by_level(given[1:], plan.detail_counts)):
        whitened = _whiten_level(bands, level, plan)
        if sigma is None:  # This happens only at the finest level.
            sigma = _estimate_sigma([white for white in whitened if white is not None], c.dim)

        kept: list[Tensor | None] = []
        for band, white in zip(bands, whitened, strict=True):
            if white is None:
                kept.append(None)
                continue

            length = chi_square_quantile(len(white), samples) ** 0.5 if value is None else value
            limit = _as_tensor_like(sigma, white) * _as_tensor_like(length, white)
            gain = _gain(white.square().sum(0), limit, rule)

            # All components of a vector get its one gain.
            for dim, multiplicity in zip(c.dim, multiplicities_of(plan), strict=True):
                gain = gain.repeat_interleave(multiplicity, dim)
            kept.append((band * gain).to(band.dtype))
        details.append(kept)

    return c.replace(details=details)


def _whiten_level(bands: tuple[Tensor | None, ...], level: int, plan: Plan) -> list[Tensor | None]:
    """`_whiten` each detail band of one level."""
    request = plan.request
    levels = len(plan.form.levels)
    by_dim = [
        whitenings(line.at(level).source, request.device, line.prefilter, levels)[level]
        for line in plan.lines
    ]

    whitened: list[Tensor | None] = []
    numbers_by_band = band_numbers([line.at(level).bands for line in plan.lines])[1:]
    for band, numbers in zip(bands, numbers_by_band, strict=True):
        own = [along_dim[number] for along_dim, number in zip(by_dim, numbers, strict=True)]
        whitened.append(None if band is None else _whiten(band, own, plan))
    return whitened


def _whiten(band: Tensor, by_dim: list[Whitening], plan: Plan) -> Tensor:
    """Along a new first dim, real components in which the signal's noise is white again."""
    band = at_least_float32(band)

    # Multiplying each vector by a matrix is a step of the engine, with one block of taps.
    steps = []
    width = 0
    for whitening, dim in zip(by_dim, plan.request.dims, strict=True):
        size = operator.index(band.shape[dim])
        multiplicity = operator.index(whitening.matrices.shape[-1])
        step = Axis(
            dim=dim,
            size=size,
            coefficients=size // multiplicity,
            bands=multiplicity,
            stride=multiplicity,
            length=multiplicity,
            offset=0,
            mode="zero",
            taps=width,
        )
        steps.append(step)
        width += multiplicity**2

    channel = plan.form.channel
    channels = 1 if channel is None else band.shape[channel]
    rows = [whitening.matrices.flatten(1).expand(channels, -1) for whitening in by_dim]
    weights = torch.cat([row.to(band.device, widest_float(band.device)) for row in rows], 1)
    components = analyse(band, weights, Form((tuple(steps),), width, channel))

    # Beyond a whitening's rank, the components are zero.
    numbers_by_component = band_numbers([step.bands for step in steps])
    noisy = [
        component
        for component, numbers in zip(components, numbers_by_component, strict=True)
        if all(number < whitening.rank for number, whitening in zip(numbers, by_dim, strict=True))
    ]
    if band.is_complex():
        noisy = [part for component in noisy for part in (component.real, component.imag)]
    return torch.stack(noisy)


def _estimate_sigma(finest: list[Tensor], dims: tuple[int, ...]) -> Tensor:
    """The noise of each signal, from all the whitened components of its finest details."""
    if not finest:
        raise ValueError("sigma cannot be estimated when the finest details are None; give it")

    components = torch.cat(finest)
    last_dims = tuple(range(-len(dims) - 1, 0))
    sigma = estimate_noise_std(components.movedim((0, *dims), last_dims).flatten(last_dims[0]))
    return sigma.reshape(resize_shape(components.shape[1:], dims, [1] * len(dims)))


def _gain(squared_length: Tensor, limit: Tensor, rule: str) -> Tensor:
    """The factor by which the rule scales each vector."""
    is_small = squared_length <= limit.square()
    gain_if_small = (limit == 0).to(squared_length.dtype)  # A limit of zero changes nothing.
    if rule == "hard":
        return torch.where(is_small, gain_if_small, 1.0)

    # The small lengths are replaced, since a zero among them would make the gradient NaN.
    gain_if_large = 1 - limit * squared_length.masked_fill(is_small, 1).rsqrt()
    return torch.where(is_small, gain_if_small, gain_if_large)


def _as_tensor_like(scale: float | Tensor, like: Tensor) -> Tensor:
    if isinstance(scale, Tensor):
        return scale.to(like.device, like.dtype).abs()
    return like.new_full((), scale)


def _check_scale(name: str, scale: Any, shape: list[int]) -> None:
    """Refuse anything but ``None``, a number of at least 0, or a tensor that fits ``shape``."""
    if scale is None:
        return

    if not isinstance(scale, Tensor):
        if not 0 <= as_real(name, scale, "a number, a tensor or None") < math.inf:
            raise ValueError(f"{name} must be finite and not negative, got {scale}")
        return

    if scale.is_complex():
        raise TypeError(f"{name} must be real, got {scale.dtype}")
    sizes = zip(scale.shape[::-1], shape[::-1], strict=False)
    if scale.ndim > len(shape) or any(own != 1 and own != size for own, size in sizes):
        raise ValueError(
            f"{name} must broadcast to one number for each signal, {shape}; got shape "
            f"{list(scale.shape)}"
        )
