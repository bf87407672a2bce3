"""Nested containers of tensors and plain values, as JSON that refers to named tensors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchwave.runtime.caching import as_tuples
from torchwave.runtime.pytrees import CONTAINERS


def describe(item: Any, tensors: dict[str, Tensor]) -> Any:
    """The description of ``item``. Copies of its tensors are added to ``tensors``."""
    if isinstance(item, np.generic):
        item = item.item()
    if item is None or isinstance(item, (bool, int, float, str)):
        return item
    if isinstance(item, (Tensor, np.ndarray)):
        x = (
            item.detach().as_subclass(Tensor)
            if isinstance(item, Tensor)
            else torch.tensor(item.copy())
        )
        x, name = x.to("cpu", copy=True, memory_format=torch.contiguous_format), str(len(tensors))
        tensors[name] = torch.view_as_real(x.resolve_conj()) if x.is_complex() else x
        return {"complex" if x.is_complex() else "tensor": name}
    for label, (kind, flatten, _) in CONTAINERS.items():
        if isinstance(item, kind):
            leaves, context = flatten(item)
            return {label: [describe(leaves, tensors), context]}
    if isinstance(item, Mapping):
        return {"dict": describe(list(item.items()), tensors)}
    if isinstance(item, (tuple, list)):
        entries = [describe(entry, tensors) for entry in item]
        return {"tuple": entries} if isinstance(item, tuple) else entries
    raise TypeError(
        f"a {type(item).__name__} cannot be stored; only tensors, arrays, numbers, strings, "
        "Coefficients and Packets can, in tuples, lists and dicts"
    )


def rebuild(description: Any, tensor: Callable[[str], Tensor]) -> Any:
    """The inverse of `describe`, given the tensor of each name."""
    if isinstance(description, list):
        return [rebuild(entry, tensor) for entry in description]
    if not isinstance(description, dict):
        return description
    ((label, body),) = description.items()
    if label in ("tensor", "complex"):
        return tensor(body) if label == "tensor" else torch.view_as_complex(tensor(body))
    if label in ("tuple", "dict"):
        return (tuple if label == "tuple" else dict)(rebuild(body, tensor))
    return CONTAINERS[label][2](rebuild(body[0], tensor), as_tuples(body[1]))


def with_signal(item: Any, key: Any, signal: Any) -> Any:
    """``item`` with another signal. A ``key`` of ``None`` means that it is nothing else."""
    if key is None:
        return signal
    if isinstance(item, Mapping):
        return {**item, key: signal}
    entries = list(item)
    entries[key] = signal
    return tuple(entries) if isinstance(item, tuple) else entries
