"""Carrying tensors into a traced graph as constants.

A tracer takes nested tuples of Python numbers for constants, but no real tensor that it has not
seen made. So a result is taken apart outside the graph, and put together again inside it.
"""

from typing import Any, TypeVar, cast, get_args

import torch
from torch import Tensor

from torchwave.runtime.devices import constant_tensor, widest_float

T = TypeVar("T")


def tensors_to(item: T, device: torch.device) -> T:
    """Move every tensor in nested tuples to ``device``, in the type of taps."""
    if isinstance(item, Tensor):
        return cast(T, item.to(device, widest_float(device)))
    if not isinstance(item, tuple):
        return item

    entries = [tensors_to(entry, device) for entry in item]
    return cast(T, tuple(entries) if type(item) is tuple else type(item)(*entries))


def named_tuple_types(annotation: Any) -> tuple[type, ...]:
    """Every class of named tuple that a value of this type may hold, at any depth."""
    if hasattr(annotation, "_fields"):
        found, parts = [annotation], annotation.__annotations__.values()
    else:
        found, parts = [], get_args(annotation)

    for part in parts:
        found += named_tuple_types(part)
    return tuple(found)


def to_plain_values(item: Any, kinds: tuple[type, ...]) -> tuple[Any, ...]:
    """Describe nested tuples of floating-point tensors and other values, with no tensor left.

    Dynamo cannot take a class for a constant either, so a named tuple's is given by its place
    among ``kinds``.
    """
    if isinstance(item, Tensor):
        return "tensor", tuple(item.flatten().tolist()), tuple(item.shape)
    if not isinstance(item, tuple):
        return "value", item

    entries = tuple(to_plain_values(entry, kinds) for entry in item)
    if type(item) is tuple:
        return "tuple", entries
    return "named tuple", entries, kinds.index(type(item))


def from_plain_values(
    description: tuple[Any, ...], kinds: tuple[type, ...], device: torch.device
) -> Any:
    """The inverse of `to_plain_values`, with new tensors on ``device``."""
    tag, content = description[:2]
    if tag == "tensor":
        return constant_tensor(content, device).view(description[2])
    if tag == "value":
        return content

    entries = [from_plain_values(entry, kinds, device) for entry in content]
    return tuple(entries) if tag == "tuple" else kinds[description[2]](*entries)
