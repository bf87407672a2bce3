"""Matrix products of signals that keep all their digits, so that a transform stays invertible."""

import torch
from torch import Tensor

from torchwave.numerics.dct import products_may_round
from torchwave.runtime.devices import widest_float


def apply_matrix(matrix: Tensor, x: Tensor) -> Tensor:
    """Multiply each vector along the last dim of ``x`` by a real matrix, and keep its type."""
    if x.is_complex():
        return torch.complex(apply_matrix(matrix, x.real), apply_matrix(matrix, x.imag))

    dtype = torch.promote_types(x.dtype, torch.float32)
    if _float32_may_round(x.device):
        dtype = widest_float(x.device)
    return (x.to(dtype) @ matrix.to(x.device, dtype).mT).to(x.dtype)


def _float32_may_round(device: torch.device) -> bool:
    """Whether autocast or TF32 may be at work. Neither touches a product in float64."""
    if products_may_round():
        return True
    if device.type == "cuda" and torch.backends.cuda.matmul.fp32_precision == "tf32":
        return True
    return torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)
