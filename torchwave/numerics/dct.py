"""Orthonormal cosine and sine transforms along the last dim, of any length.

Kinds 2 and 3 invert each other, and kind 4 inverts itself. The result has the type of the input;
float16 and bfloat16 are summed in float32.
"""

import math
from typing import Literal

import torch
from torch import Tensor

from torchwave.numerics.bases import alternating_signs, dct_matrix
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.devices import widest_float
from torchwave.runtime.internals import cpu_products_keep_float32
from torchwave.runtime.tracing import is_tracing, shape_of

Kind = Literal[2, 3, 4]

LONGEST_PRODUCT = 128  # On a CPU, a matrix product beats the FFT up to this length.
_PARTS = {torch.complex64: torch.float32, torch.complex128: torch.float64}


def dct(x: Tensor, kind: Kind) -> Tensor:
    """The discrete cosine transform. Kind 4 has the rows ``cos(pi (k + 1/2) (n + 1/2) / N)``."""
    if kind not in (2, 3, 4):
        raise ValueError(f"kind must be 2, 3 or 4, got {kind!r}")
    if x.is_complex():
        return torch.complex(dct(x.real, kind), dct(x.imag, kind))
    shape = shape_of(x)
    if 0 in shape:  # The FFT libraries refuse an empty batch.
        return x.clone()
    size, wide = shape[-1], to_fft_dtype(x)
    if x.is_cpu and size <= LONGEST_PRODUCT:
        wide = wide.double() if products_may_round() else wide
        y = wide @ _matrix(size, kind, wide.dtype, x.device)
    elif kind == 4:
        y = _fourth_odd(wide, size) if size % 2 else _fourth_even(wide, size)
    else:
        y = _second(wide, size) if kind == 2 else _third(wide, size)
    return y.to(x.dtype)


def dst(x: Tensor, kind: Kind) -> Tensor:
    """The discrete sine transform. Kind 4 has the rows ``sin(pi (k + 1/2) (n + 1/2) / N)``."""
    signs = alternating_signs(x.shape[-1], x)
    return dct(x.flip(-1), kind) * signs if kind == 3 else dct(x * signs, kind).flip(-1)


def to_fft_dtype(x: Tensor) -> Tensor:
    """``x`` in the type that its FFT is taken in."""
    # In float32, ONNX Runtime's DFT keeps only three digits at a length like 10,007.
    for_onnx = torch.compiler.is_exporting() and torch.onnx.is_in_onnx_export()
    dtype = torch.promote_types(x.dtype, torch.float64 if for_onnx else torch.float32)
    return convert_dtype(x, dtype)


def convert_dtype(x: Tensor, dtype: torch.dtype) -> Tensor:
    """``x.to(dtype)``, spelt so that ONNX can follow it for complex numbers too."""
    if x.is_complex() and x.dtype != dtype:
        parts = torch.view_as_real(x.resolve_conj())
        return torch.view_as_complex(parts.to(_PARTS[dtype]))
    return x.to(dtype)


def _second(x: Tensor, size: int) -> Tensor:
    """Makhoul (1980): the even samples, then the odd ones backwards, through one real FFT."""
    spectrum = torch.fft.rfft(torch.cat([x[..., ::2], x[..., 1::2].flip(-1)], -1))
    z = spectrum * _quarter_turn(size, 2, x.dtype, x.device)
    return torch.cat([z.real, -z.imag[..., 1 : (size + 1) // 2].flip(-1)], -1)


def _third(x: Tensor, size: int) -> Tensor:
    """The steps of `_second`, undone."""
    mirrored = torch.nn.functional.pad(x[..., (size + 1) // 2 :].flip(-1), (1, 0))
    z = torch.complex(x[..., : size // 2 + 1], -mirrored)
    y: Tensor = torch.fft.irfft(z * _quarter_turn(size, 3, x.dtype, x.device), size)
    n = torch.arange(size, device=x.device)
    return y.gather(-1, torch.where(n % 2 == 0, n // 2, size - 1 - n // 2).expand(y.shape))


def _fourth_even(x: Tensor, size: int) -> Tensor:
    """Samples from both ends are paired, for a complex FFT of half the length.

    All is conjugated, so that the odd coefficients need no change of sign. For the pairs that is
    an exchange of their parts and a quarter turn.
    """
    (before, after), n = _twiddles(size, x.dtype, x.device), torch.arange(size, device=x.device)
    pairs = x.gather(-1, torch.where(n % 2 == 0, size - 1 - n, n - 1).expand(x.shape))
    z = torch.view_as_complex(pairs.reshape(*x.shape[:-1], size // 2, 2).contiguous())
    parts = torch.view_as_real(torch.fft.ifft(z * before) * after).reshape(x.shape)
    return parts.gather(-1, torch.where(n % 2 == 0, n, size - n).expand(x.shape))


def _fourth_odd(x: Tensor, size: int) -> Tensor:
    before, after = _twiddles(size, x.dtype, x.device)
    ordered = torch.cat([x[..., ::2], -x[..., 1::2].flip(-1)], -1)
    z: Tensor = torch.fft.fft(torch.complex(ordered, torch.zeros_like(x)) * before) * after
    return z.real.contiguous()


@eager_cache(64)
def _twiddles(size: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """The factors before and after the FFT of kind 4."""
    n, unit = _counting(size if size % 2 else size // 2, device), math.pi / size
    if size % 2:
        last = _phasors(math.sqrt(2 / size), -unit * (n / 2 + 0.25), dtype)
        return _phasors(1.0, -unit * n, dtype), last
    last = _phasors(math.sqrt(size / 2), unit * (n + 0.25), dtype)
    return _phasors(1.0, unit * n - math.pi / 2, dtype), last


@eager_cache(64)
def _quarter_turn(size: int, kind: Kind, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The factors after the FFT of kind 2, or their reciprocals for kind 3."""
    k = _counting(size // 2 + 1, device)
    gain, angle = ((k + 1).clamp(max=2) / size).sqrt(), math.pi / (2 * size) * k
    return _phasors(gain, -angle, dtype) if kind == 2 else _phasors(1 / gain, angle, dtype)


@eager_cache(64)
def _matrix(size: int, kind: Kind, dtype: torch.dtype, device: torch.device) -> Tensor:
    """``[samples, coefficients]``."""
    like = torch.zeros((), dtype=widest_float(device), device=device)
    matrix = dct_matrix(size, like, 4 if kind == 4 else 2)
    return (matrix if kind == 3 else matrix.T).to(dtype).contiguous()


def _counting(count: int, device: torch.device) -> Tensor:
    return torch.arange(count, dtype=widest_float(device), device=device)


def _phasors(gain: Tensor | float, angle: Tensor, dtype: torch.dtype) -> Tensor:
    return torch.complex((gain * angle.cos()).to(dtype), (gain * angle.sin()).to(dtype))


def products_may_round() -> bool:
    """Whether a float32 matrix product, or its gradient, might be taken in fewer digits."""
    return is_tracing() or torch.is_autocast_enabled("cpu") or not cpu_products_keep_float32()
