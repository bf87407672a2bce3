"""The public `denoise`, which reduces any input to real signals with noise of size 1."""

from typing import Literal

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.denoising.noise_level import estimate_sigma
from torchwave.denoising.options import Threshold, Transform, check_options
from torchwave.denoising.shrinkage import remove_unit_noise
from torchwave.functional.arguments import Dims, Modes, as_signal, check_not_empty, negative_dims
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.threshold import Rule, as_nonnegative
from torchwave.numerics.dct import dct
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.devices import at_least_float32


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
    """Remove white noise from signals or images, and keep their edges.

    A wavelet transform gathers a signal into a few large coefficients, and spreads the noise over
    all of them. So the small details are cleared, and the transform is undone. The coarse
    approximation is left alone. Each signal of a batch is treated on its own, as are the two parts
    of a complex one.

    Args:
        x: Any shape, real or complex. Integers become the default float type, and keep their scale.
        wavelet: The filters, as in `dwt`. By default ``"sym8"`` along one dim, and ``"db2"`` along
            more.
        dim: The dims of one signal; the others are batch dims. The default is the last two, if
            there are two, so a batch of 1-D signals needs ``dim=-1``.
        sigma: The standard deviation of the noise: a number, or a tensor with size 1 along ``dim``.
            By default it is estimated for each signal, from the median of its finest details.
        threshold: Which coefficients count as small. A number is a multiple of the noise in each
            band, and ``"universal"`` is the multiple ``sqrt(2 ln N)`` for N samples. ``"sure"`` and
            ``"bayes"`` adapt to each band. ``"local"`` judges a coefficient by the energy of those
            around it, and is better on images in twice the time. The default is 3 along one dim,
            and ``"bayes"`` along more.
        rule: How the other coefficients are shrunk, as in `threshold`. The default is ``"soft"``
            for ``"sure"`` and ``"bayes"``; ``"garrote"`` for ``"local"``, which makes it a Wiener
            filter; and ``"hard"`` for the rest.
        transform: ``"swt"`` averages over all shifts, and is best. ``"dwt"`` is quickest. ``"wpt"``
            takes the packet basis that promises each signal the least error, and needs an
            orthogonal bank.
        level: The number of scales. By default as many as the size bears, up to 8 along one dim
            and 3 along more, where the approximation then holds less than 2% of the noise. Strong
            noise may want one more.
        mode: How the signal is extended at its ends. By default ``symmetric`` for ``"dwt"`` and
            ``interval`` for ``"wpt"``. By default ``"swt"`` mirrors ``2^level`` samples at each end
            and is then circular, so that its bands hardly grow.
        color_dim: A dim of correlated channels, such as red, green and blue, which share one
            ``sigma``. They are turned into their mean and differences first.
        channel_dim: The dim of the channels, for a bank that has filters for each channel.

    Returns:
        The denoised signals, with the shape and the float type of ``x``. They are differentiable.

    Raises:
        ValueError: If a name is unknown, a dim is out of range or empty, ``color_dim`` is among
            ``dim``, ``sigma`` or ``threshold`` is negative, or the bank does not suit ``"wpt"``.

    Examples:
        >>> clean = torch.linspace(0, 9, 2000).sin().sign()
        >>> noisy = clean + 0.2 * torch.randn(2000)
        >>> (tw.denoise(noisy) - clean).std().item() < 0.06
        True
    """
    x = as_signal("x", x)
    if dim is None:
        dim = range(-2, 0) if x.ndim >= 2 else range(-1, 0)
    dims = negative_dims(dim, x.ndim)
    check_not_empty(x.shape, dims)
    color_dims = _check_color_dim(color_dim, dims, x.ndim)

    signal = at_least_float32(x)
    if sigma is not None:
        sigma = _check_sigma(sigma, signal, dims + color_dims)

    options = check_options(
        x.ndim,
        dims,
        wavelet=wavelet,
        threshold=threshold,
        rule=rule,
        transform=transform,
        mode=mode,
        channel_dim=channel_dim,
    )
    if level is None:
        level = options.default_level(x)
    level = as_integer("level", level, 0, MAX_LEVELS)
    if level == 0 or x.numel() == 0:
        return x.clone()

    if x.is_complex():
        signal = torch.stack([signal.real, signal.imag])
    signal = _mix_colors(signal, color_dims, dct_kind=2)
    if sigma is None:
        sigma = estimate_sigma(signal, options)

    # A signal without noise cannot be divided by its noise, and is handed back as it is.
    peak = signal.detach().abs().amax(dims, keepdim=True)
    is_clean = sigma <= torch.finfo(signal.dtype).eps ** 2 * peak
    sigma = torch.where(is_clean, 1, sigma)

    # In units of the noise, a fixed threshold is one number for the whole batch.
    denoised = remove_unit_noise(signal / sigma, level, options) * sigma
    denoised = torch.where(is_clean, signal, denoised)

    denoised = _mix_colors(denoised, color_dims, dct_kind=3)
    if x.is_complex():
        real, imag = denoised
        denoised = torch.complex(real, imag)
    return denoised.to(x.dtype)


def _check_color_dim(color_dim: int | None, dims: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """Return the dim of the colours, counted from the end, in a tuple that may be empty."""
    if color_dim is None:
        return ()

    color_dims = negative_dims(color_dim, ndim, "color_dim")
    if len(color_dims) > 1 or set(color_dims) & set(dims):
        raise ValueError(f"color_dim must be one dim that is not among {dims}, got {color_dim}")
    return color_dims


def _check_sigma(sigma: float | Tensor, signal: Tensor, shared_dims: tuple[int, ...]) -> Tensor:
    """Return ``sigma`` in the shape of ``signal``, but with size 1 along the ``shared_dims``."""
    shape = resize_shape(signal.shape, shared_dims, [1] * len(shared_dims))
    return as_nonnegative("sigma", sigma, signal.real.new_empty(shape)).expand(shape)


def _mix_colors(x: Tensor, color_dims: tuple[int, ...], dct_kind: Literal[2, 3]) -> Tensor:
    """Turn colours into their mean and differences with kind 2 of the DCT, or back with kind 3.

    Most of an image then lies in the mean. The DCT is orthonormal, so the noise stays white.
    """
    if not color_dims:
        return x
    (dim,) = color_dims
    return dct(x.movedim(dim, -1), dct_kind).movedim(-1, dim)
