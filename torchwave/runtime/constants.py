"""Carrying tensors into a traced graph as constants.

A tracer takes nested tuples of Python numbers for constants, but no real tensor that it has not
seen made. So a result is taken apart outside the graph, and put together again inside it.
"""

from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from torchwave.runtime.devices import constant_tensor, widest_float

T = TypeVar("T")


def tensors_to(item: T, device: torch.device) -> T:
    """Move every tensor in nested tuples to ``device``, in the type of taps."""
    if isinstance(item, Tensor):
        return cast(T, item.to(device, widest_float(device)))
    if isinstance(item, tuple):
        return cast(T, _make_tuple(type(item), [tensors_to(entry, device) for entry in item]))
    return item


def to_plain_values(item: Any) -> tuple[Any, ...]:
    """Describe nested tuples of floating-point tensors and other values, with no tensor left."""
    if isinstance(item, Tensor):
        return "tensor", tuple(item.flatten().tolist()), tuple(item.shape)
    if isinstance(item, tuple):
        return "tuple", type(item), tuple(map(to_plain_values, item))
    return "value", item


def from_plain_values(description: tuple[Any, ...], device: torch.device) -> Any:
    """The inverse of `to_plain_values`, with new tensors on ``device``."""
    if description[0] == "tensor":
        _, numbers, shape = description
        return constant_tensor(numbers, device).view(shape)
    if description[0] == "tuple":
        _, kind, entries = description
        return _make_tuple(kind, [from_plain_values(entry, device) for entry in entries])
    return description[1]


def _make_tuple(kind: type, entries: list[Any]) -> Any:
    """A plain tuple takes its entries in one argument, and a named tuple one by one."""
    return tuple(entries) if kind is tuple else kind(*entries)
