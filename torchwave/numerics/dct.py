"""Orthonormal cosine and sine transforms along the last dim, of any length.

PyTorch has none, so they are made of a matrix product for short signals and an FFT for long ones.
Coefficient k of N sums the samples ``x[n]`` times a cosine, which depends on the *kind*:

- Kind 2, the usual DCT, has ``cos(pi k (n + 1/2) / N)``.
- Kind 3 is the transpose of kind 2, and so its inverse.
- Kind 4 has ``cos(pi (k + 1/2) (n + 1/2) / N)``, and is its own inverse.

The result has the shape and type of the input; float16 and bfloat16 are summed in float32.
"""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.numerics.bases import alternating_signs, dct_matrix
from torchwave.runtime.caching import eager_cache
from torchwave.runtime.devices import widest_float
from torchwave.runtime.internals import cpu_products_keep_float32
from torchwave.runtime.tracing import is_tracing, shape_of

Kind = Literal[2, 3, 4]

LONGEST_PRODUCT = 128  # On a CPU, a matrix product beats the FFT up to this length.

_REAL_DTYPES = {torch.complex64: torch.float32, torch.complex128: torch.float64}


def dct(x: Tensor, kind: Kind) -> Tensor:
    """The discrete cosine transform of real or complex ``x``, along its last dim."""
    if kind not in (2, 3, 4):
        raise ValueError(f"kind must be 2, 3 or 4, got {kind!r}")
    if x.is_complex():
        return torch.complex(dct(x.real, kind), dct(x.imag, kind))

    shape = shape_of(x)
    if 0 in shape:  # The FFT libraries refuse an empty batch.
        return x.clone()

    size = shape[-1]
    wide = to_fft_dtype(x)
    if x.is_cpu and size <= LONGEST_PRODUCT:
        coefficients = _dct_by_product(wide, size, kind)
    elif kind == 2:
        coefficients = _dct2(wide, size)
    elif kind == 3:
        coefficients = _dct3(wide, size)
    elif size % 2:
        coefficients = _dct4_of_odd_size(wide, size)
    else:
        coefficients = _dct4_of_even_size(wide, size)
    return coefficients.to(x.dtype)


def dst(x: Tensor, kind: Kind) -> Tensor:
    """The discrete sine transform. Kind 4 has the rows ``sin(pi (k + 1/2) (n + 1/2) / N)``."""
    # The sines are the cosines in reverse order, with every second sample negated.
    signs = alternating_signs(x.shape[-1], x)
    if kind == 3:
        return dct(x.flip(-1), kind) * signs
    return dct(x * signs, kind).flip(-1)


def to_fft_dtype(x: Tensor) -> Tensor:
    """Convert ``x`` to the type that its FFT is to be taken in, which is at least float32."""
    # In float32, ONNX Runtime's DFT keeps only three digits at a length like 10,007.
    is_for_onnx = torch.compiler.is_exporting() and torch.onnx.is_in_onnx_export()
    narrowest = torch.float64 if is_for_onnx else torch.float32
    return convert_dtype(x, torch.promote_types(x.dtype, narrowest))


def convert_dtype(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Do as ``x.to(dtype)``, in a way that the ONNX exporter can follow for complex numbers too."""
    if x.is_complex() and x.dtype != dtype:
        parts = torch.view_as_real(x.resolve_conj())
        return torch.view_as_complex(parts.to(_REAL_DTYPES[dtype]))
    return x.to(dtype)


def products_may_round() -> bool:
    """Whether a float32 matrix product, or its gradient, might be taken in fewer digits.

    Autocast and the user's settings can do that, and a traced graph may later run under either.
    """
    return is_tracing() or torch.is_autocast_enabled("cpu") or not cpu_products_keep_float32()


def _dct_by_product(x: Tensor, size: int, kind: Kind) -> Tensor:
    if products_may_round():
        x = x.double()
    return x @ _product_matrix(size, kind, x.dtype, x.device)


def _dct2(x: Tensor, size: int) -> Tensor:
    """Kind 2 by one real FFT of the even samples, then the odd ones backwards (Makhoul 1980)."""
    reordered = torch.cat([x[..., ::2], x[..., 1::2].flip(-1)], -1)
    spectrum = torch.fft.rfft(reordered) * _dct2_twiddles(size, 2, x.dtype, x.device)

    # At frequency k, the real part is coefficient k, and the negated imaginary part is N - k.
    lower = spectrum.real
    upper = -spectrum.imag[..., 1 : (size + 1) // 2].flip(-1)
    return torch.cat([lower, upper], -1)


def _dct3(x: Tensor, size: int) -> Tensor:
    """Kind 3, by undoing the steps of `_dct2` from the last to the first."""
    lower = x[..., : size // 2 + 1]
    upper = pad(x[..., (size + 1) // 2 :].flip(-1), (1, 0))
    spectrum = torch.complex(lower, -upper) * _dct2_twiddles(size, 3, x.dtype, x.device)
    reordered: Tensor = torch.fft.irfft(spectrum, size)

    n = torch.arange(size, device=x.device)
    return _gather(reordered, torch.where(n % 2 == 0, n // 2, size - 1 - n // 2))


def _dct4_of_even_size(x: Tensor, size: int) -> Tensor:
    """Kind 4 by a complex FFT of half the length, on pairs of samples from opposite ends.

    This is the complex conjugate of the usual algorithm, so that the odd coefficients need no
    change of sign. For the pairs, that is an exchange of their two parts and a quarter turn.
    """
    before, after = _dct4_twiddles(size, x.dtype, x.device)
    n = torch.arange(size, device=x.device)

    # Pair m is `x[N - 1 - 2m] + i x[2m]`.
    parts = _gather(x, torch.where(n % 2 == 0, size - 1 - n, n - 1))
    pairs = torch.view_as_complex(parts.reshape(*x.shape[:-1], size // 2, 2).contiguous())
    spectrum = torch.fft.ifft(pairs * before) * after

    # The real parts are the even coefficients, and the imaginary parts the odd ones backwards.
    parts = torch.view_as_real(spectrum).reshape(x.shape)
    return _gather(parts, torch.where(n % 2 == 0, n, size - n))


def _dct4_of_odd_size(x: Tensor, size: int) -> Tensor:
    """Kind 4 by a complex FFT of the full length, since the samples do not form pairs."""
    before, after = _dct4_twiddles(size, x.dtype, x.device)
    reordered = torch.cat([x[..., ::2], -x[..., 1::2].flip(-1)], -1)

    samples = torch.complex(reordered, torch.zeros_like(x))
    spectrum: Tensor = torch.fft.fft(samples * before) * after
    return spectrum.real.contiguous()


def _gather(x: Tensor, index: Tensor) -> Tensor:
    """Reorder the last dim of ``x`` by a vector of indices."""
    return x.gather(-1, index.expand(x.shape))


# The constants of each size. "Twiddles" are the complex factors that turn an FFT into a DCT.


@eager_cache
def _product_matrix(size: int, kind: Kind, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The transform as a matrix ``[samples, coefficients]``, which acts from the right."""
    like = torch.zeros((), dtype=widest_float(device), device=device)
    if kind == 3:
        return dct_matrix(size, like, 2, reduce_angles=True).to(dtype).contiguous()
    return dct_matrix(size, like, kind, reduce_angles=True).T.to(dtype).contiguous()


@eager_cache
def _dct2_twiddles(size: int, kind: Kind, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The factors after the FFT of kind 2; or for kind 3, their reciprocals."""
    frequency = _wide_arange(size // 2 + 1, device)

    # The constant row has the squared gain 1 / N, and every other has 2 / N.
    gain = ((frequency + 1).clamp(max=2) / size).sqrt()
    angle = math.pi / (2 * size) * frequency
    if kind == 2:
        return _polar(gain, -angle, dtype)
    return _polar(1 / gain, angle, dtype)


@eager_cache
def _dct4_twiddles(size: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """The factors before and after the FFT of kind 4."""
    step = math.pi / size
    if size % 2:
        n = _wide_arange(size, device)
        before = _polar(1.0, -step * n, dtype)
        after = _polar(math.sqrt(2 / size), -step * (n / 2 + 0.25), dtype)
    else:
        n = _wide_arange(size // 2, device)
        before = _polar(1.0, step * n - math.pi / 2, dtype)
        after = _polar(math.sqrt(size / 2), step * (n + 0.25), dtype)
    return before, after


def _wide_arange(count: int, device: torch.device) -> Tensor:
    """The numbers from 0 in the device's widest type, so that constants are rounded only once."""
    return torch.arange(count, dtype=widest_float(device), device=device)


def _polar(gain: Tensor | float, angle: Tensor, dtype: torch.dtype) -> Tensor:
    """The complex numbers ``gain * exp(i angle)``, whose parts have the real type ``dtype``."""
    real = (gain * angle.cos()).to(dtype)
    imag = (gain * angle.sin()).to(dtype)
    return torch.complex(real, imag)
