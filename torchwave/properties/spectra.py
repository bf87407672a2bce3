"""The Fourier transforms of a bank's filters, and of its scaling function and wavelets."""

import math
import numbers
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, refinable, taps_of
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float

_CHUNK = 2**22  # Taps times frequencies.


def frequency_response(
    bank: WaveletLike, frequencies: Any = 513, *, side: Side = "analysis"
) -> Tensor:
    """``sum_k taps[b, k] exp(-i w k)``, as a complex tensor ``[bands, *frequencies.shape]``.

    ``frequencies`` are in radians per sample; an integer stands for that many from 0 to pi. The
    result is differentiable in the taps and in the frequencies.

    Examples:
        >>> tw.properties.frequency_response("haar", 3)[0].abs().round(decimals=4)
        tensor([1.4142, 1.0000, 0.0000], dtype=torch.float64)
    """
    taps = taps_of(wavelet(bank), side)
    if isinstance(frequencies, numbers.Integral):
        count = as_integer("frequencies, as a count,", frequencies, 2, 2**24)
        frequencies = torch.linspace(0, math.pi, count, dtype=taps.dtype, device=taps.device)
    return response(*_together(taps, frequencies))


def fourier_transform(bank: WaveletLike, frequencies: Any, *, side: Side = "analysis") -> Tensor:
    """The transforms of the scaling function and each wavelet, as ``[bands, *frequencies.shape]``.

    They are the integrals against ``exp(-i w t)``, found as the infinite product of the lowpass's
    responses at ``w / stride^j``. The result is differentiable.

    Examples:
        >>> tw.properties.fourier_transform("haar", [0, torch.pi])[0].abs()  # 1 and 2 / pi
        tensor([1.0000, 0.6366], dtype=torch.float64)
    """
    bank = wavelet(bank)
    taps = refinable(bank, side, "fourier_transform") / math.sqrt(bank.stride)
    taps, w = _together(taps, frequencies)
    lowpass, highest = taps[..., :1, :], w.detach().abs().max().item() if w.numel() else 0
    product = response(taps, w := w / bank.stride)
    for _ in range(math.ceil(math.log(max(highest, 1) * bank.length * 2**26, bank.stride))):
        product = product * response(lowpass, w := w / bank.stride)
    # To within rounding, the remaining factors are a delay by the scaling function's mean.
    mean = lowpass @ torch.arange(bank.length).to(w) / (bank.stride - 1)
    return product * torch.exp(-1j * mean.reshape(*mean.shape, *[1] * w.ndim) * w)


def response(taps: Tensor, frequencies: Tensor) -> Tensor:
    """The transform ``[..., *frequencies.shape]`` of taps ``[..., length]``."""
    times, parts = torch.arange(taps.shape[-1]).to(taps), []
    for chunk in frequencies.flatten().split(_CHUNK // len(times)):
        phases = -times[:, None] * chunk
        parts.append(torch.complex(taps @ phases.cos(), taps @ phases.sin()))
    return torch.cat(parts, -1).reshape(*taps.shape[:-1], *frequencies.shape)


def _together(taps: Tensor, frequencies: Any) -> tuple[Tensor, Tensor]:
    """Taps and frequencies in one type, and on the accelerator if either is on one."""
    w = as_taps("frequencies", frequencies)
    device = taps.device if w.is_cpu else w.device
    return taps.to(device, widest_float(device)), w.to(device, widest_float(device))
