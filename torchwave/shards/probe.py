"""Recognising a transform, so that a run is never resumed with another one.

Functions cannot be compared or stored. So a folder records what its transform made of a fixed
signal. That is a first and coarse check, and the only one that a manifest of format 1 allows.
"""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.shards.batch_transform import BatchTransform
from torchwave.shards.randomness import fixed_seed
from torchwave.shards.trees import describe

_VALUES_PER_TENSOR = 8


class Probe(NamedTuple):
    """A fixed signal, and what a transform made of it. The manifest stores it as a list."""

    shape: list[int]
    dtype: str
    layout: Any  # The result's description as JSON text, and each tensor's type and shape.
    values: list[float]  # A few from each tensor.


def take_probe(transform: BatchTransform, shape: Sequence[int], dtype: str) -> Probe:
    """Run ``transform`` on the fixed signal of this shape and type, such as ``"float32"``."""
    batch = _fixed_batch(shape, getattr(torch, dtype))
    tensors: dict[str, Tensor] = {}
    with fixed_seed(transform.device):
        description = describe(transform.apply(batch), tensors)

    types_and_shapes = []
    values = []
    for x in tensors.values():
        types_and_shapes.append([str(x.dtype), *x.shape])
        picked = x.flatten()[:: x.numel() // _VALUES_PER_TENSOR + 1].double()
        values += picked.nan_to_num(nan=0, posinf=0, neginf=0).tolist()

    return Probe(list(shape), dtype, [json.dumps(description), types_and_shapes], values)


def checked_probe(fields: Any, most_elements: int) -> Probe:
    """The probe that a manifest's JSON stands for. Malformed JSON raises an error."""
    shape, dtype, layout, values = fields
    are_sizes = all(type(size) is int and size >= 0 for size in shape)
    if not are_sizes or math.prod([max(size, 1) for size in shape]) > most_elements:
        raise ValueError(f"its probe has the shape {shape}, which is not that of the dataset")

    # The tolerance goes by the largest value, so an infinite one would let any transform pass.
    if not all(math.isfinite(number) for number in values):
        raise ValueError("it is damaged, as a value of its probe is not finite")

    _fixed_batch([1], getattr(torch, dtype))  # This raises an error if the name is of no type.
    return Probe(list(shape), dtype, layout, [float(number) for number in values])


def matches_probe(transform: BatchTransform, recorded: Probe) -> bool:
    """Whether ``transform`` is the recorded one, but for the rounding of another device."""
    probe = take_probe(transform, recorded.shape, recorded.dtype)
    if probe.layout != recorded.layout or len(probe.values) != len(recorded.values):
        return False

    has_half_precision = "float16" in str(recorded.layout)
    relative_tolerance = 3e-2 if has_half_precision else 1e-3
    tolerance = relative_tolerance * np.abs(recorded.values).max(initial=0)
    return np.allclose(probe.values, recorded.values, rtol=0, atol=tolerance)


def fixed_signal(shape: Sequence[int]) -> Tensor:
    """A float64 signal from 0 to 1 that looks like noise, yet depends on no random generator."""
    steps = torch.arange(math.prod(shape), dtype=torch.float64, device="cpu")
    return steps.square().mul(0.618).sin().abs().view(tuple(shape))


def _fixed_batch(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    x = fixed_signal(shape)
    if not (dtype.is_floating_point or dtype.is_complex):
        x = 100 * x
    return x.to(dtype)[None]
