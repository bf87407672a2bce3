"""Thresholding with PyWavelets' names for the rules, and with its result types."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.compat.pywt.arrays import Array, Converter, as_array
from torchwave.functional.threshold import Rule, shrink

# The modes that also change the values which they keep. PyWavelets takes both spellings.
_SHRINKING_RULES: dict[str, Rule] = {"soft": "soft", "garrote": "garrote", "garotte": "garrote"}

_MODES = ["hard", "greater", "less", *_SHRINKING_RULES]


def threshold(data: Array, value: Any, mode: str = "soft", substitute: Any = 0) -> Array:
    """Replace the small values of an array, as denoising does with the details of a transform.

    Args:
        data: An array or a tensor of any shape.
        value: The threshold t: a number, or an array that broadcasts against the data.
        mode: Three modes replace the magnitudes below t, and turn any other magnitude m into
            ``m - t`` (``"soft"``), ``m`` (``"hard"``) or ``m - t^2 / m`` (``"garrote"``). Two go by
            the signed value: ``"greater"`` keeps those from t up, and ``"less"`` those up to t.
        substitute: What the replaced values become.

    Returns:
        A new array. Signs and phases are kept.

    Raises:
        ValueError: If the mode is unknown, or goes by the signed value of complex data.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.threshold([-3, 1, 2.5], 2)
        array([-1. ,  0. ,  0.5])
    """
    if mode not in _MODES:
        raise ValueError(f"unknown mode {mode!r}; the modes are {_MODES}")

    x = as_array(data)
    where: Any = torch.where if isinstance(x, Tensor) else np.where
    if isinstance(x, Tensor) and not np.isscalar(value):
        value = torch.as_tensor(value, device=x.device)

    if mode in ("greater", "less"):
        is_complex = x.is_complex() if isinstance(x, Tensor) else np.iscomplexobj(x)
        if is_complex:
            raise ValueError(f"mode {mode!r} needs real data")
        replaced = x < value if mode == "greater" else x > value
        return where(replaced, substitute, x)

    if mode == "hard":
        return where(abs(x) < value, substitute, x)

    shrunk = _shrink(x, _SHRINKING_RULES[mode], value)
    if np.isscalar(substitute) and substitute == 0:
        return shrunk
    return where(abs(x) < value, substitute, shrunk)


def threshold_firm(data: Array, value_low: float, value_high: float) -> Array:
    """Clear small values and keep large ones, with no jump in between.

    Args:
        data: An array or a tensor of any shape.
        value_low: Magnitudes below this become 0.
        value_high: Magnitudes above this are kept. Those between the two follow a straight line.

    Returns:
        A new array. Signs and phases are kept.

    Raises:
        ValueError: If ``value_low`` is negative, or above ``value_high``.

    Examples:
        >>> from torchwave.compat import pywt
        >>> pywt.threshold_firm([0.5, 1.5, 3], 1, 2)
        array([0., 1., 3.])
    """
    if not 0 <= value_low <= value_high:
        raise ValueError(f"0 <= value_low <= value_high must hold, got {value_low}, {value_high}")
    return _shrink(as_array(data), "firm", value_low, value_high)


def _shrink(x: Array, rule: Rule, *thresholds: Any) -> Array:
    """Apply a rule with its one or two thresholds, and give the result PyWavelets' type."""
    converter = Converter(x)
    if isinstance(x, Tensor):
        shrunk = _shrink_as_tensor(x, rule, thresholds, converter)
        return shrunk.to(x.dtype) if x.is_floating_point() else shrunk

    # The type is the one that NumPy's arithmetic would give, where a Python number widens no float.
    operands = [
        value if isinstance(value, (int, float)) else np.asarray(value) for value in thresholds
    ]
    dtype = np.result_type(x, *operands, 1.0)
    shrunk = _shrink_as_tensor(x.astype(dtype, copy=False), rule, operands, converter)
    return converter.to_caller(shrunk).astype(dtype, copy=False)


def _shrink_as_tensor(x: Array, rule: Rule, thresholds: Any, converter: Converter) -> Tensor:
    """Apply a rule in single precision at least, with the thresholds in the same precision."""
    tensor = converter.to_float_tensor(x)
    value, *upper = [
        converter.to_tensor(given).to(tensor.device, tensor.real.dtype) for given in thresholds
    ]
    return shrink(tensor, value, rule, *upper)
