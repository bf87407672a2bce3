"""The three steps of denoising: transform, shrink the details, and transform back.

All signals here are in units of their noise, whose standard deviation is therefore 1.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import hardshrink, softshrink

from torchwave.denoising import threshold_choice
from torchwave.denoising.noise_level import Gain, detail_gains
from torchwave.denoising.options import DEFAULT_THRESHOLD, Options
from torchwave.engine.boundary import pad_signal
from torchwave.functional.discrete.dwt import idwt
from torchwave.functional.discrete.swt import iswt
from torchwave.functional.discrete.wpt import best_basis, iwpt, wpt
from torchwave.functional.threshold import shrink
from torchwave.runtime.tracing import is_constant, is_eager

# The thresholds that are computed from the band which they shrink.
_ADAPTIVE_THRESHOLDS = {"sure": threshold_choice.sure, "bayes": threshold_choice.bayes}

# The rules that PyTorch applies in one pass over a band, if the threshold is a Python number.
_ONE_PASS_RULES: dict[str, Callable[..., Tensor]] = {"hard": hardshrink, "soft": softshrink}


def remove_unit_noise(x: Tensor, level: int, options: Options) -> Tensor:
    """Denoise real signals whose noise has standard deviation 1. The shape is kept."""
    if options.transform == "wpt":
        return _shrink_packets(x, level, options)
    return _shrink_pyramid(x, level, options)


def _shrink_pyramid(x: Tensor, level: int, options: Options) -> Tensor:
    """Denoise through `dwt` or `swt`."""
    shape = x.shape
    samples = options.signal_size(x)

    # A circular transform joins the two ends of a signal. Mirrored margins keep that jump away
    # from the samples that count.
    margins = options.margins(x, level)
    for dim, margin in zip(options.dims, margins, strict=True):
        x = pad_signal(x, dim, margin, margin, "symmetric")

    decimated = options.transform == "dwt"
    coefficients = options.decompose(x, level, decimated=decimated)
    gains = detail_gains(level, x, options)

    def shrink_detail(band: Tensor, gain: Gain, index: int) -> Tensor:
        dilations = 0 if decimated else index
        if options.rotation is None:
            return _shrink_band(band, gain, samples, dilations, options)

        turned = options.rotation.turn(band, index)
        shrunk = _shrink_band(turned, gain, samples, dilations, options)
        return options.rotation.turn_back(shrunk, index)

    details = []
    for index, bands in enumerate(coefficients.details):
        pairs = zip(bands, gains[index], strict=True)
        details.append([shrink_detail(band, gain, index) for band, gain in pairs])

    inverse = idwt if decimated else iswt
    x = inverse(coefficients.replace(details=details), options.sources)
    for dim, margin in zip(options.dims, margins, strict=True):
        x = x.narrow(dim, margin, shape[dim])
    return x


def _shrink_packets(x: Tensor, level: int, options: Options) -> Tensor:
    """Denoise through `wpt`, in the basis that promises each signal the least error."""
    # Each signal has a basis of its own, so a batch is taken apart, one dim at a time.
    for dim in range(-x.ndim, 0):
        if dim not in options.dims and x.shape[dim] > 1:
            parts = [_shrink_packets(part, level, options) for part in x.split(1, dim)]
            return torch.cat(parts, dim)

    # Among so many bases, there is always one in which some noise looks like signal. So the cost
    # of a coefficient is capped at the threshold, and not at the size of the noise.
    samples = options.signal_size(x)
    tree = wpt(x, options.sources, level=level, **options.transform_keywords())
    best = best_basis(tree, "risk", sigma=_fixed_threshold(samples, options))

    # The lowest node is left alone if it is the approximation, and not if the basis stops higher
    # up, where it still holds much noise. It is copied, since shrinking may overwrite it.
    lowest = best.paths()[0]
    approx = best[lowest].clone() if len(lowest) == level else None

    shrunk = best.map(
        lambda nodes: _shrink_band(nodes, gain=1.0, samples=samples, dilations=0, options=options)
    )
    if approx is not None:
        shrunk = shrunk.replace({lowest: approx})
    return iwpt(shrunk, options.sources)


def _shrink_band(
    band: Tensor, gain: Gain, samples: int, dilations: int, options: Options
) -> Tensor:
    """Choose a threshold for one detail band, and apply the rule. ``band`` may be overwritten.

    Args:
        gain: The standard deviation of the noise in this band.
        samples: The size of one signal, on which the universal threshold depends.
        dilations: How often the band's filters were dilated, which is 0 in a decimated transform.
    """
    # In a deep packet tree, a short dim leaves some nodes without coefficients.
    if band.numel() == 0:
        return band

    # A new tensor would cost more in page faults than the arithmetic does.
    in_place = is_eager() and is_constant(band)

    if options.threshold == "local":
        return _shrink_by_local_energy(band, gain, dilations, options, in_place=in_place)

    value: float | Tensor
    if options.threshold in _ADAPTIVE_THRESHOLDS:
        choose = _ADAPTIVE_THRESHOLDS[options.threshold]
        value = gain * options.per_signal(choose, _in_noise_units(band, gain))

        # The threshold that clears a band is the largest number, which a gain would overflow.
        value = value.clamp(max=torch.finfo(band.dtype).max)
        if in_place and value.numel() == 1 and value.is_cpu:
            value = value.item()
    else:
        value = gain * _fixed_threshold(samples, options)

    if isinstance(value, float) and options.rule in _ONE_PASS_RULES:
        apply_rule = _ONE_PASS_RULES[options.rule]
        return apply_rule(band, value, out=band) if in_place else apply_rule(band, value)
    return shrink(band, _tensor_like(value, band), options.rule)


def _shrink_by_local_energy(
    band: Tensor, gain: Gain, dilations: int, options: Options, *, in_place: bool
) -> Tensor:
    """Scale each coefficient as the rule would scale the root mean square of its neighbourhood."""
    value = gain * threshold_choice.local(len(options.dims))
    energy = threshold_choice.local_energy(band, options.dims, dilations)

    # The garrote scales by `1 - value^2 / energy`, or by 0 if that is negative: it needs no root.
    if in_place and isinstance(value, float) and options.rule == "garrote":
        return band.addcdiv_(band, energy.clamp_(min=value**2), value=-(value**2))

    # The root has an infinite gradient at 0.
    magnitude = energy.clamp(min=torch.finfo(band.dtype).tiny).sqrt()
    return shrink(band, _tensor_like(value, band), options.rule, magnitude=magnitude)


def _fixed_threshold(samples: int, options: Options) -> float:
    """The threshold that all bands share, as a multiple of their noise.

    An adaptive threshold has no such value, so the default stands in for it when a packet basis
    is chosen.
    """
    if options.threshold == "universal":
        return threshold_choice.universal(samples)
    if isinstance(options.threshold, str):
        return DEFAULT_THRESHOLD
    return float(options.threshold)


def _in_noise_units(band: Tensor, gain: Gain) -> Tensor:
    """Divide a band by its gain. That of an orthogonal bank is 1, which spares the pass."""
    if isinstance(gain, float) and abs(gain - 1) < 1e-14:
        return band
    return band / gain


def _tensor_like(value: float | Tensor, band: Tensor) -> Tensor:
    return torch.as_tensor(value, dtype=band.dtype, device=band.device)
