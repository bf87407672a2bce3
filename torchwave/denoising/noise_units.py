"""Reducing any input to real signals whose noise has standard deviation 1, and going back.

`denoise` and `nn.LearnedDenoiser` differ only in what they do to such signals.
"""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor

from torchwave.functional.arguments import Dims, negative_dims
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.threshold import as_nonnegative
from torchwave.numerics.dct import dct
from torchwave.runtime.devices import at_least_float32


def default_dims(ndim: int) -> Dims:
    """The dims of one signal if none are given: the last two, if there are two."""
    return (-2, -1) if ndim >= 2 else (-1,)


def check_color_dim(color_dim: int | None, dims: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """Return the dim of the colours, counted from the end, in a tuple that may be empty."""
    if color_dim is None:
        return ()

    color_dims = negative_dims(color_dim, ndim, "color_dim")
    if len(color_dims) > 1 or set(color_dims) & set(dims):
        raise ValueError(f"color_dim must be one dim that is not among {dims}, got {color_dim}")
    return color_dims


def check_sigma(sigma: float | Tensor, x: Tensor, shared_dims: tuple[int, ...]) -> Tensor:
    """Return ``sigma`` in the shape of ``x``, but with size 1 along the ``shared_dims``."""
    shape = resize_shape(x.shape, shared_dims, [1] * len(shared_dims))
    return as_nonnegative("sigma", sigma, x.new_empty(shape)).expand(shape)


def apply_in_noise_units(
    remove_unit_noise: Callable[[Tensor], Tensor],
    x: Tensor,
    sigma: Tensor | Callable[[Tensor], Tensor],
    dims: tuple[int, ...],
    color_dims: tuple[int, ...],
) -> Tensor:
    """Denoise ``x``, and return the result in its shape and type.

    Args:
        remove_unit_noise: Denoises real signals in single precision at least. Those of a complex
            ``x`` have a new first dim, for its two parts.
        x: The signals, of any floating type.
        sigma: What `check_sigma` returned, or a function that estimates it from such signals.
        dims: The negative dims of one signal.
        color_dims: What `check_color_dim` returned.
    """
    signal = at_least_float32(x)
    if x.is_complex():
        signal = torch.stack([signal.real, signal.imag])
    signal = mix_colors(signal, color_dims, dct_kind=2)
    if not isinstance(sigma, Tensor):
        sigma = sigma(signal)

    # A signal without noise cannot be divided by its noise, and is handed back as it is.
    peak = signal.detach().abs().amax(dims, keepdim=True)
    is_clean = sigma <= torch.finfo(signal.dtype).eps ** 2 * peak
    sigma = torch.where(is_clean, 1, sigma)

    # In units of the noise, a fixed threshold is one number for the whole batch.
    denoised = remove_unit_noise(signal / sigma) * sigma
    denoised = torch.where(is_clean, signal, denoised)

    denoised = mix_colors(denoised, color_dims, dct_kind=3)
    if x.is_complex():
        real, imag = denoised
        denoised = torch.complex(real, imag)
    return denoised.to(x.dtype)


def mix_colors(x: Tensor, color_dims: tuple[int, ...], dct_kind: Literal[2, 3]) -> Tensor:
    """Turn colours into their mean and differences with kind 2 of the DCT, or back with kind 3.

    Most of an image then lies in the mean. The DCT is orthonormal, so the noise stays white.
    """
    if not color_dims:
        return x
    (dim,) = color_dims
    return dct(x.movedim(dim, -1), dct_kind).movedim(-1, dim)
