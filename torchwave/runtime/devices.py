"""The types that numbers take on each device."""

import contextlib
from typing import Any

import torch
from torch import Tensor


def widest_float(device: torch.device) -> torch.dtype:
    """The type in which taps are kept on ``device``: float64, if it has that."""
    return torch.float32 if device.type == "mps" else torch.float64


def constant_tensor(numbers: Any, device: torch.device) -> Tensor:
    """Python numbers as a tensor in the type of taps. It is a constant in any traced graph."""
    return torch.tensor(numbers, dtype=widest_float(device), device=device)


def at_least_float32(x: Tensor) -> Tensor:
    """Widen a tensor of half precision, in which long sums would lose most of their digits."""
    if x.dtype in (torch.float32, torch.float64):
        return x
    return x.to(torch.promote_types(x.dtype, torch.float32))


def on_cpu() -> contextlib.AbstractContextManager[Any]:
    """A context in which the CPU is the default device.

    ``with torch.device("cpu")`` slows every call inside it, so it is used only if needed.
    """
    if torch.get_default_device().type == "cpu":
        return contextlib.nullcontext()
    return torch.device("cpu")
