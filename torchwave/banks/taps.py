"""Taps as tensors, from whatever form a caller has them in; and the signs that shift them by pi."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.tracing import is_constant, tracing, values


def as_taps(name: str, given: Any) -> Tensor:
    """A real tensor from a tensor, an array, or nested sequences of numbers or tensors."""
    if isinstance(given, Tensor):
        taps = given
    elif isinstance(given, (list, tuple)) and any(isinstance(row, Tensor) for row in given):
        rows = [as_taps(name, row) for row in given]
        if any(row.shape != rows[0].shape for row in rows):
            raise ValueError(f"the filters of {name} must have one length; pad them with zeros")
        taps = torch.stack(rows)
    elif torch.compiler.is_dynamo_compiling():
        taps = torch.tensor(given, dtype=torch.float64)
    else:
        try:
            array = np.asarray(given)
        except ValueError:
            raise ValueError(
                f"the filters of {name} must have one length; pad them with zeros"
            ) from None
        if array.dtype.kind not in "fiu":
            raise TypeError(f"{name} must hold real numbers, got {given!r:.80}")
        taps = torch.from_numpy(np.array(array, dtype=np.float64, order="C"))
    if taps.is_complex():
        raise TypeError(f"{name} must hold real numbers, got {taps.dtype}")
    readable = not tracing() and is_constant(taps) and taps.is_cpu
    if readable and not np.isfinite(values(taps)).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return taps


def alternating(count: int, like: Tensor) -> Tensor:
    """``1, -1, 1, ...``"""
    return (1 - 2 * (torch.arange(count, device=like.device) % 2)).to(like.dtype)
