"""The wavelet-based approximate FFT (Guo and Burrus 1997).

The DFT of a signal is the sum of its bands' DFTs, each repeated and multiplied by its filter's
response. Those responses are the twiddle factors, and a packet tree gives the whole recursion.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.resolve import WaveletLike
from torchwave.catalog.resolve import wavelet as bank_of
from torchwave.functional.arguments import as_signal, check_not_empty, negative_dims
from torchwave.functional.discrete.wpt import wpt
from torchwave.functional.planning.inexact_warning import warn_if_inexact
from torchwave.functional.results.band_sizes import Sizing
from torchwave.functional.threshold import nonnegative
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.devices import at_least_float32


class Approximation(NamedTuple):
    """What `approximate_fft` returns. The last two have size 1 along the transformed dim."""

    spectrum: Tensor
    bound: Tensor  # On the norm of its difference from the DFT, apart from rounding.
    kept: Tensor  # The share of the packet coefficients that were used.


def approximate_fft(
    x: Tensor,
    wavelet: WaveletLike,
    *,
    level: int | None = None,
    dim: int = -1,
    threshold: float | Tensor = 0.0,
    twiddle: float = 0.0,
) -> Approximation:
    """The DFT by way of wavelet packets: exact, or pruned and with a bound on its error.

    It buys denoising and control of accuracy. It is slower than ``torch.fft.fft``.

    Args:
        x: A real or complex tensor, whose size along ``dim`` is a multiple of ``bands ** level``.
        wavelet: One bank of as many bands as its stride. To prune, it must be orthogonal.
        level: The depth of the packets. By default as in `dwt`, or less where the size demands.
        threshold: Smaller packet coefficients are dropped. With that alone, the result is the DFT
            of the denoised signal, and the bound is the error itself.
        twiddle: Smaller twiddle factors are dropped. The largest are ``sqrt(bands)``.

    Examples:
        >>> x = torch.randn(256, dtype=torch.float64)
        >>> torch.allclose(tw.approximate_fft(x, "db8").spectrum, torch.fft.fft(x))
        True
        >>> spectrum, bound, kept = tw.approximate_fft(x, "db8", threshold=0.3, twiddle=0.01)
        >>> bool((spectrum - torch.fft.fft(x)).norm() <= bound), bool(kept < 0.9)
        (True, True)
    """
    x, bank = at_least_float32(as_signal("x", x)), bank_of(wavelet)
    (dim,) = negative_dims(as_integer("dim", dim), x.ndim)
    check_not_empty(x.shape, [dim])
    size, level = x.shape[dim], _depth(bank, x.shape[dim], level)
    each = x.narrow(dim, 0, 1)
    floor = nonnegative("threshold", threshold, each).expand(each.shape).movedim(dim, -1)
    faint = nonnegative("twiddle", twiddle, x.new_empty(()))
    if (isinstance(threshold, Tensor) or threshold or twiddle) and not bank.is_orthogonal:
        raise ValueError(f"the error of pruning is known for an orthogonal bank only, not {bank!r}")
    warn_if_inexact(bank)
    leaves = wpt(x.movedim(dim, -1), bank, basis=level, mode="periodization").level(level)
    small = leaves.abs() < floor[..., None]
    kept, dropped = leaves.masked_fill(small, 0), leaves.masked_fill(~small, 0)
    spectra, leak = torch.fft.fft(kept) if x.numel() else kept * 1j, faint.new_zeros(())
    for _ in range(level):
        count = spectra.shape[-1]
        exact = _twiddles(bank, bank.bands * count, spectra).unflatten(-1, (bank.bands, count))
        pruned = exact.masked_fill(exact.abs() < faint, 0)
        children = spectra.unflatten(-2, (spectra.shape[-2] // bank.bands, bank.bands))
        first, *rest = (children[..., b, None, :] * pruned[b] for b in range(bank.bands))
        spectra = sum(rest, first).flatten(-2)
        lost = _norms((exact - pruned).detach())
        leak = leak * torch.minimum(_norms(pruned.detach()), 1 + lost).max() + lost.max()
    norms = [torch.linalg.vector_norm(part, dim=(-2, -1))[..., None] for part in (dropped, kept)]
    bound = math.sqrt(size) * (norms[0] + leak * norms[1])
    share = (~small).flatten(-2).to(bound.dtype).mean(-1, keepdim=True)
    return Approximation(*[part.movedim(-1, dim) for part in (spectra[..., 0, :], bound, share)])


def _depth(bank: FilterBank, size: int, level: int | None) -> int:
    if bank.bands != bank.stride or bank.bands < 2 or bank.channels:
        raise ValueError(f"wavelet must be one bank of as many bands as its stride, got {bank!r}")
    most = next(j for j in range(MAX_LEVELS) if size % bank.bands ** (j + 1))
    if level is None:
        return min(most, Sizing(bank.bands, bank.stride, bank.length, "zero").deepest(size))
    if (level := as_integer("level", level, 0, MAX_LEVELS)) > most:
        raise ValueError(
            f"level={level} needs a multiple of {bank.bands**level} samples; {size} allow {most}"
        )
    return level


def _twiddles(bank: FilterBank, size: int, like: Tensor) -> Tensor:
    """The responses ``[bands, size]`` of the synthesis filters, placed as in ``periodization``."""
    taps = bank.synthesis.to(like.device, like.real.dtype)
    times = torch.arange(bank.length, device=like.device) - (bank.length - bank.stride) // 2
    wrapped = taps.new_zeros(bank.bands, size).index_add(1, times % size, taps)
    return torch.fft.fft(wrapped)  # type: ignore[no-any-return]


def _norms(butterflies: Tensor) -> Tensor:
    """Bounds on the norms of matrices ``[M, M, count]``, in units of the exact butterflies'."""
    sizes = butterflies.abs()
    return (sizes.sum(0).amax(0) * sizes.sum(1).amax(0) / len(sizes)).sqrt()
