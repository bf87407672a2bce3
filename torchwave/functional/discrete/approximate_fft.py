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
from torchwave.functional.threshold import as_nonnegative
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
    x = at_least_float32(as_signal("x", x))
    bank = bank_of(wavelet)
    (dim,) = negative_dims(as_integer("dim", dim), x.ndim)
    check_not_empty(x.shape, [dim])
    size = x.shape[dim]
    level = _checked_level(bank, size, level)

    one_per_signal = x.narrow(dim, 0, 1)
    least_coefficient = as_nonnegative("threshold", threshold, one_per_signal)
    least_coefficient = least_coefficient.expand(one_per_signal.shape).movedim(dim, -1)
    least_twiddle = as_nonnegative("twiddle", twiddle, x.new_empty(()))

    prunes = isinstance(threshold, Tensor) or threshold or twiddle
    if prunes and not bank.is_orthogonal:
        raise ValueError(f"the error of pruning is known for an orthogonal bank only, not {bank!r}")
    warn_if_inexact(bank)

    # The leaves of the packet tree, `[..., leaves, n]`, without their small coefficients.
    leaves = wpt(x.movedim(dim, -1), bank, basis=level, mode="periodization").level(level)
    is_small = leaves.abs() < least_coefficient[..., None]
    kept = leaves.masked_fill(is_small, 0)
    dropped = leaves.masked_fill(~is_small, 0)

    spectra = torch.fft.fft(kept) if x.numel() else kept * 1j  # The FFT refuses an empty batch.
    spectrum, relative_error = _combine_spectra(spectra, bank, level, least_twiddle)

    # The packets keep energy, and the DFT multiplies every norm by the square root of the size.
    dropped_norm = torch.linalg.vector_norm(dropped, dim=(-2, -1))[..., None]
    kept_norm = torch.linalg.vector_norm(kept, dim=(-2, -1))[..., None]
    bound = math.sqrt(size) * (dropped_norm + relative_error * kept_norm)
    share = (~is_small).flatten(-2).to(bound.dtype).mean(-1, keepdim=True)
    return Approximation(spectrum.movedim(-1, dim), bound.movedim(-1, dim), share.movedim(-1, dim))


def _checked_level(bank: FilterBank, size: int, level: int | None) -> int:
    """The depth of the packets, provided that the bank divides the size so often."""
    if bank.bands != bank.stride or bank.bands < 2 or bank.channels:
        raise ValueError(f"wavelet must be one bank of as many bands as its stride, got {bank!r}")

    most = next(depth for depth in range(MAX_LEVELS) if size % bank.bands ** (depth + 1))
    if level is None:
        return min(most, Sizing(bank.bands, bank.stride, bank.length, "zero").deepest(size))

    level = as_integer("level", level, 0, MAX_LEVELS)
    if level > most:
        raise ValueError(
            f"level={level} needs a multiple of {bank.bands**level} samples; {size} allow {most}"
        )
    return level


def _combine_spectra(
    spectra: Tensor, bank: FilterBank, levels: int, least_twiddle: Tensor
) -> tuple[Tensor, Tensor]:
    """Go up the tree from the leaves' spectra ``[..., leaves, n]``, without the small twiddles.

    The results are the root's spectrum, and a bound on the relative error of dropping them.
    """
    bands = bank.bands
    error = least_twiddle.new_zeros(())
    for _ in range(levels):
        # For each of a child's frequencies, a *butterfly* is the matrix from the M children to the
        # M frequencies of their parent that alias onto it.
        count = spectra.shape[-1]
        exact = _twiddles(bank, bands * count, spectra).unflatten(-1, (bands, count))
        pruned = exact.masked_fill(exact.abs() < least_twiddle, 0)

        children = spectra.unflatten(-2, (spectra.shape[-2] // bands, bands))
        terms = [children[..., band, None, :] * pruned[band] for band in range(bands)]
        spectra = sum(terms[1:], terms[0]).flatten(-2)

        # The error so far passes through the pruned butterflies, which add their own.
        lost = _norm_bounds((exact - pruned).detach())
        growth = torch.minimum(_norm_bounds(pruned.detach()), 1 + lost)
        error = error * growth.max() + lost.max()

    return spectra[..., 0, :], error


def _twiddles(bank: FilterBank, size: int, like: Tensor) -> Tensor:
    """The responses ``[bands, size]`` of the synthesis filters, placed as in ``periodization``."""
    taps = bank.synthesis.to(like.device, like.real.dtype)
    times = torch.arange(bank.length, device=like.device) - (bank.length - bank.stride) // 2
    wrapped = taps.new_zeros(bank.bands, size).index_add(1, times % size, taps)
    return torch.fft.fft(wrapped)  # type: ignore[no-any-return]


def _norm_bounds(butterflies: Tensor) -> Tensor:
    """Bounds on the norms of matrices ``[M, M, count]``, in units of the exact butterflies'.

    A matrix's norm is at most the geometric mean of its largest column sum and its largest row sum.
    """
    magnitudes = butterflies.abs()
    return (magnitudes.sum(0).amax(0) * magnitudes.sum(1).amax(0) / len(magnitudes)).sqrt()
