"""Nested containers of tensors and plain values, in a form that safetensors can store.

Such a file holds only a flat table of named tensors, and some text. So the nesting goes into a
*description*, which is JSON that refers to tensors by name. Lists and plain values stand for
themselves, and anything else is an object of one entry, whose key says what it is::

    (tensor([1., 2.]), ["cat", 3])  ->  {"tuple": [{"tensor": "0"}, ["cat", 3]]}
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.runtime.caching import as_tuples
from torchwave.runtime.pytrees import CONTAINERS


def describe(item: Any, tensors: dict[str, Tensor]) -> Any:
    """The description of ``item``. Copies of its tensors are added to ``tensors``, on the CPU."""
    if isinstance(item, np.generic):
        item = item.item()
    if item is None or isinstance(item, (bool, int, float, str)):
        return item
    if isinstance(item, (Tensor, np.ndarray)):
        return _describe_tensor(as_plain_tensor(item), tensors)

    for label, container in CONTAINERS.items():
        if isinstance(item, container.kind):
            leaves, context = container.flatten(item)
            return {label: [describe(leaves, tensors), context]}

    # A dict is stored as its pairs, since the keys of a JSON object can only be strings.
    if isinstance(item, Mapping):
        return {"dict": describe(list(item.items()), tensors)}
    if isinstance(item, tuple):
        return {"tuple": describe(list(item), tensors)}
    if isinstance(item, list):
        return [describe(entry, tensors) for entry in item]

    raise TypeError(
        f"a {type(item).__name__} cannot be stored; only tensors, arrays, numbers, strings, "
        "Coefficients and Packets can, in tuples, lists and dicts"
    )


def rebuild(description: Any, load_tensor: Callable[[str], Tensor]) -> Any:
    """Undo `describe`. ``load_tensor`` gives the tensor of a name."""
    if isinstance(description, list):
        return [rebuild(entry, load_tensor) for entry in description]
    if not isinstance(description, dict):
        return description

    ((label, body),) = description.items()
    if label == "tensor":
        return load_tensor(body)
    if label == "complex":
        return torch.view_as_complex(load_tensor(body))
    if label == "tuple":
        return tuple(rebuild(body, load_tensor))
    if label == "dict":
        return dict(rebuild(body, load_tensor))

    leaves, context = body
    return CONTAINERS[label].unflatten(rebuild(leaves, load_tensor), as_tuples(context))


def with_signal(item: Any, key: Any, signal: Any) -> Any:
    """A copy of ``item`` with ``signal`` at ``key``. With no key, the item is just its signal."""
    if key is None:
        return signal
    if isinstance(item, Mapping):
        return {**item, key: signal}

    entries = list(item)
    entries[key] = signal
    return tuple(entries) if isinstance(item, tuple) else entries


def as_plain_tensor(x: Tensor | NDArray[Any]) -> Tensor:
    """A tensor or an array as a tensor of no subclass, and with no gradient."""
    if isinstance(x, Tensor):
        return x.detach().as_subclass(Tensor)
    return torch.tensor(x.copy())  # PyTorch refuses the negative strides of a flipped array.


def _describe_tensor(x: Tensor, tensors: dict[str, Tensor]) -> dict[str, str]:
    # Safetensors refuses tensors that share memory or are not contiguous, as bands often are.
    x = x.to("cpu", copy=True, memory_format=torch.contiguous_format)

    name = str(len(tensors))
    if x.is_complex():
        tensors[name] = torch.view_as_real(x.resolve_conj())
        return {"complex": name}

    tensors[name] = x
    return {"tensor": name}
