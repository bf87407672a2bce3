"""The Fourier transforms of a bank's filters, and of its scaling function and wavelets."""

import math
import numbers
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.properties.arguments import Side, normalised_taps, taps_of
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float

_MAX_FREQUENCIES = 2**24
_CHUNK_ENTRIES = 2**22  # Taps times frequencies, in the table of phases that is held at one time.


def frequency_response(
    bank: WaveletLike, frequencies: Any = 513, *, side: Side = "analysis"
) -> Tensor:
    """Compute the gain and the phase with which each filter passes each frequency.

    Args:
        bank: A name, a `FilterBank` or a learnable bank.
        frequencies: In radians per sample, of any shape. An integer stands for that many, evenly
            spaced from 0 to pi.
        side: The taps to measure.

    Returns:
        A complex tensor ``[bands, *frequencies.shape]``, which holds
        ``sum_k taps[b, k] exp(-i w k)``. It is differentiable in the taps and in the frequencies.

    Examples:
        >>> tw.properties.frequency_response("haar", 3)[0].abs().round(decimals=4)
        tensor([1.4142, 1.0000, 0.0000], dtype=torch.float64)
    """
    taps = taps_of(wavelet(bank), side)
    if isinstance(frequencies, numbers.Integral):
        count = as_integer("frequencies, as a count,", frequencies, 2, _MAX_FREQUENCIES)
        frequencies = torch.linspace(0, math.pi, count, dtype=taps.dtype, device=taps.device)

    taps, frequencies = _on_one_device(taps, frequencies)
    return response(taps, frequencies)


def fourier_transform(bank: WaveletLike, frequencies: Any, *, side: Side = "analysis") -> Tensor:
    """Compute the Fourier transforms of the scaling function and of each wavelet.

    By the two-scale equation, each is its band's response at ``w / stride``, times the lowpass's
    responses at ``w / stride^2``, ``w / stride^3`` and so on.

    Args:
        bank: A bank with one lowpass band.
        frequencies: In radians per unit of time, of any shape.
        side: The taps whose functions to transform.

    Returns:
        A complex tensor ``[bands, *frequencies.shape]``, which holds the functions' integrals
        against ``exp(-i w t)``. It is differentiable in the taps and in the frequencies.

    Examples:
        >>> tw.properties.fourier_transform("haar", [0, torch.pi])[0].abs()  # 1 and 2 / pi
        tensor([1.0000, 0.6366], dtype=torch.float64)
    """
    bank = wavelet(bank)
    taps = normalised_taps(bank, side, "fourier_transform") / math.sqrt(bank.stride)
    taps, w = _on_one_device(taps, frequencies)
    lowpass = taps[..., :1, :]

    # The product goes on until the phase across the filter is below 2^-26, whose square is the
    # rounding of float64.
    highest = w.detach().abs().max().item() if w.numel() else 0
    factor_count = math.ceil(math.log(max(highest, 1) * bank.length * 2**26, bank.stride))

    w = w / bank.stride
    product = response(taps, w)
    for _ in range(factor_count):
        w = w / bank.stride
        product = product * response(lowpass, w)

    # To first order, all the remaining factors are a delay by the function's centre of mass.
    centre = lowpass @ torch.arange(bank.length).to(w) / (bank.stride - 1)
    centre = centre.reshape(*centre.shape, *[1] * w.ndim)
    return product * torch.exp(-1j * centre * w)


def response(taps: Tensor, frequencies: Tensor) -> Tensor:
    """The frequency response ``[..., *frequencies.shape]`` of taps ``[..., length]``."""
    times = torch.arange(taps.shape[-1]).to(taps)

    parts = []
    for chunk in frequencies.flatten().split(_CHUNK_ENTRIES // len(times)):
        phases = -times[:, None] * chunk
        parts.append(torch.complex(taps @ phases.cos(), taps @ phases.sin()))

    return torch.cat(parts, -1).reshape(*taps.shape[:-1], *frequencies.shape)


def _on_one_device(taps: Tensor, frequencies: Any) -> tuple[Tensor, Tensor]:
    """Return taps and frequencies in one type, and on the accelerator if either is on one."""
    w = as_taps("frequencies", frequencies)
    device = taps.device if w.is_cpu else w.device
    dtype = widest_float(device)
    return taps.to(device, dtype), w.to(device, dtype)
