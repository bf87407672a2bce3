"""Taps as tensors, from whatever form a caller has them in."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.tracing import is_constant, is_readable, to_numpy


def as_taps(name: str, given: Any) -> Tensor:
    """Make a real tensor from a tensor, an array, or nested sequences of numbers or tensors."""
    if isinstance(given, Tensor):
        taps = given
    elif isinstance(given, (list, tuple)) and any(isinstance(row, Tensor) for row in given):
        taps = _stack_rows(name, given)
    elif torch.compiler.is_dynamo_compiling():
        taps = torch.tensor(given, dtype=torch.float64)
    else:
        taps = _from_numbers(name, given)

    if taps.is_complex():
        raise TypeError(f"{name} must hold real numbers, got {taps.dtype}")

    # Reading the values must not break a graph, wait for a GPU or slow a training step.
    readable = is_readable(taps) and is_constant(taps)
    if readable and not np.isfinite(to_numpy(taps)).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return taps


def _stack_rows(name: str, given: Any) -> Tensor:
    """Stack rows of which some are tensors, so that their gradients stay connected."""
    rows = [as_taps(name, row) for row in given]
    if any(row.shape != rows[0].shape for row in rows):
        raise _unequal_lengths(name)
    return torch.stack(rows)


def _from_numbers(name: str, given: Any) -> Tensor:
    try:
        array = np.asarray(given)
    except ValueError:
        raise _unequal_lengths(name) from None

    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {given!r:.80}")
    return torch.from_numpy(np.array(array, dtype=np.float64, order="C"))


def _unequal_lengths(name: str) -> ValueError:
    return ValueError(f"the filters of {name} must have one length; pad them with zeros")
