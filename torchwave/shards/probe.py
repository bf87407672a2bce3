"""Recognising a transform, so that a run is never resumed with another one.

Functions cannot be compared or stored. So a folder records what its transform made of a fixed
signal, and any transform that makes the same of it counts as the same.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchwave.shards.batch_transform import BatchTransform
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
    with _fixed_seed(transform.device):
        description = describe(transform.apply(batch), tensors)

    types_and_shapes = []
    values = []
    for x in tensors.values():
        types_and_shapes.append([str(x.dtype), *x.shape])
        picked = x.flatten()[:: x.numel() // _VALUES_PER_TENSOR + 1].double()
        values += picked.nan_to_num(nan=0, posinf=0, neginf=0).tolist()

    return Probe(list(shape), dtype, [json.dumps(description), types_and_shapes], values)


def matches_probe(transform: BatchTransform, recorded: Probe) -> bool:
    """Whether ``transform`` is the recorded one, but for the rounding of another device."""
    probe = take_probe(transform, recorded.shape, recorded.dtype)
    if probe.layout != recorded.layout:
        return False

    has_half_precision = "float16" in str(recorded.layout)
    relative_tolerance = 3e-2 if has_half_precision else 1e-3
    tolerance = relative_tolerance * np.abs(recorded.values).max(initial=0)
    return np.allclose(probe.values, recorded.values, rtol=0, atol=tolerance)


def _fixed_batch(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """A batch of one signal that looks like noise, yet depends on no random generator."""
    x = torch.arange(math.prod(shape), dtype=torch.float64).square().mul(0.618).sin().abs()
    if not (dtype.is_floating_point or dtype.is_complex):
        x = 100 * x
    return x.to(dtype).view(1, *shape)


@contextlib.contextmanager
def _fixed_seed(device: torch.device) -> Iterator[None]:
    """Make a random transform repeat itself, and leave the user's generators as they were."""
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus):
        torch.default_generator.manual_seed(0)
        for gpu in gpus:
            with torch.cuda.device(gpu):
                torch.cuda.manual_seed(0)
        yield
