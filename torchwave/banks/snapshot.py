"""A bank's fields as bytes, which a cache can hash and a compiler takes for a constant."""

import json
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.tracing import shape_of, values


def pack(fields: dict[str, Any]) -> bytes:
    """JSON with a shape in the place of each tensor, and then all their numbers in float64."""
    numbers = []

    def set_aside(tensor: Tensor) -> dict[str, Any]:
        numbers.append(values(tensor).tobytes())
        return {"shape": shape_of(tensor)}

    header = json.dumps(fields, default=set_aside)
    return b"".join([header.encode(), b"\0", *numbers])


def unpack(packed: bytes) -> dict[str, Any]:
    """The inverse of `pack`, with new tensors on the CPU."""
    header, _, data = packed.partition(b"\0")
    numbers = np.frombuffer(data)

    def take_back(entry: dict[str, Any]) -> Any:
        nonlocal numbers
        if "shape" not in entry:
            return entry
        array, numbers = np.split(numbers, [math.prod(entry["shape"])])
        return torch.from_numpy(array.reshape(entry["shape"]).copy())

    fields: dict[str, Any] = json.loads(header, object_hook=take_back)
    return fields
