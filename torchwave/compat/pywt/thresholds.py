"""Thresholding with PyWavelets' rules and types."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Exchange, as_array
from torchwave.functional.threshold import Rule, shrink

_SHRINKING: dict[str, Rule] = {"soft": "soft", "garrote": "garrote", "garotte": "garrote"}


def threshold(data: Array, value: Any, mode: str = "soft", substitute: Any = 0) -> Array:
    """``data`` with ``substitute`` in place of small values.

    Modes ``"soft"``, ``"hard"`` and ``"garrote"`` go by magnitude. ``"greater"`` keeps the values
    from ``value`` up, and ``"less"`` those up to it.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.threshold([-3, 1, 2.5], 2)
        array([-1. ,  0. ,  0.5])
    """
    if mode not in (known := ["hard", "greater", "less", *_SHRINKING]):
        raise ValueError(f"unknown mode {mode!r}; the modes are {known}")
    x = as_array(data)
    where: Any = torch.where if isinstance(x, Tensor) else np.where
    if isinstance(x, Tensor) and not np.isscalar(value):
        value = torch.as_tensor(value, device=x.device)
    if mode in ("greater", "less"):
        if x.is_complex() if isinstance(x, Tensor) else np.iscomplexobj(x):
            raise ValueError(f"mode {mode!r} needs real data")
        return where(x < value if mode == "greater" else x > value, substitute, x)
    kept = x if mode == "hard" else _shrunk(x, _SHRINKING[mode], value)
    unchanged = mode != "hard" and np.isscalar(substitute) and substitute == 0
    return kept if unchanged else where(abs(x) < value, substitute, kept)


def threshold_firm(data: Array, value_low: float, value_high: float) -> Array:
    """Zero below ``value_low``, ``data`` above ``value_high``, and a straight line between."""
    if not 0 <= value_low <= value_high:
        raise ValueError(f"0 <= value_low <= value_high must hold, got {value_low}, {value_high}")
    return _shrunk(as_array(data), "firm", value_low, value_high)


def _shrunk(x: Array, rule: Rule, *values: Any) -> Array:
    exchange, dtype = Exchange(x), x.dtype
    if not isinstance(x, Tensor):
        values = tuple(v if isinstance(v, (int, float)) else np.asarray(v) for v in values)
        x = x.astype(dtype := np.result_type(x, *values, 1.0), copy=False)
    y = exchange.enter(x)
    low, *high = [exchange.tensor(value).to(y.device, y.real.dtype) for value in values]
    y = shrink(y, low, rule, *high)
    if isinstance(x, Tensor):
        return y.to(dtype) if x.is_floating_point() else y
    return exchange.leave(y).astype(dtype, copy=False)
