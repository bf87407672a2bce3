"""Nested containers of tensors and plain values, in a form that safetensors can store.

Such a file holds only a flat table of named tensors, and some text. So the nesting goes into a
*description*, which is JSON that refers to tensors by name. Lists and plain values stand for
themselves, and anything else is an object of one entry, whose key says what it is::

    (tensor([1., 2.]), ["cat", 3])  ->  {"tuple": [{"tensor": "0"}, ["cat", 3]]}
"""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchwave.runtime.caching import as_tuples
from torchwave.runtime.pytrees import CONTAINERS


def describe(item: Any, tensors: dict[str, Tensor], *, copy: bool = True) -> Any:
    """The description of ``item``. Its tensors are added to ``tensors``, contiguous and on the CPU.

    Without ``copy``, those that are so already are not copied, and may change with the item.
    """
    if isinstance(item, np.generic):
        item = item.item()
    if item is None or isinstance(item, (bool, int, float, str)):
        return item
    if isinstance(item, (Tensor, np.ndarray)):
        return _describe_tensor(as_plain_tensor(item), tensors, copy=copy)

    for label, container in CONTAINERS.items():
        if isinstance(item, container.kind):
            leaves, context = container.flatten(item)
            return {label: [describe(leaves, tensors, copy=copy), context]}

    # A dict is stored as its pairs, since the keys of a JSON object can only be strings.
    if isinstance(item, Mapping):
        return {"dict": describe(list(item.items()), tensors, copy=copy)}
    if isinstance(item, tuple):
        return {"tuple": describe(list(item), tensors, copy=copy)}
    if isinstance(item, list):
        return [describe(entry, tensors, copy=copy) for entry in item]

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


def tensor_names(description: Any) -> list[str]:
    """The names of the tensors in a description, in the order in which they stand there."""
    if isinstance(description, list):
        return [name for entry in description for name in tensor_names(entry)]
    if not isinstance(description, dict):
        return []

    ((label, body),) = description.items()
    if label in ("tensor", "complex"):
        return [body]
    if label in ("tuple", "dict"):
        return tensor_names(body)
    return tensor_names(body[0])


def take_apart(item: Any) -> tuple[str, list[Tensor]]:
    """The real tensors of ``item``, and its *layout*: a text with all of it but their values."""
    tensors: dict[str, Tensor] = {}
    description = describe(item, tensors, copy=False)
    types_and_shapes = [[str(x.dtype), *x.shape] for x in tensors.values()]
    return json.dumps([description, types_and_shapes]), list(tensors.values())


def copy_of(item: Any) -> Any:
    """A copy of ``item`` as a shard would give it back. What cannot be stored raises an error."""
    tensors: dict[str, Tensor] = {}
    return rebuild(describe(item, tensors), tensors.__getitem__)


def row_of(result: Any, row: int) -> Any:
    """A copy of one row of a batch's result, as a shard would give it back."""
    tensors: dict[str, Tensor] = {}
    description = describe(result, tensors, copy=False)
    return rebuild(description, lambda name: tensors[name][row].clone())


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
    if not isinstance(x, Tensor):
        return torch.tensor(x.copy())  # PyTorch refuses the negative strides of a flipped array.

    if x.layout != torch.strided or x.is_quantized:
        raise TypeError("a sparse or quantized tensor cannot be stored; make it a plain one first")
    return x.detach().as_subclass(Tensor)


def _describe_tensor(x: Tensor, tensors: dict[str, Tensor], *, copy: bool) -> dict[str, str]:
    # Safetensors refuses tensors that share memory or are not contiguous, as bands often are.
    x = x.to("cpu", copy=copy, memory_format=torch.contiguous_format).resolve_neg().contiguous()

    name = str(len(tensors))
    if x.is_complex():
        tensors[name] = torch.view_as_real(x.resolve_conj())
        return {"complex": name}

    tensors[name] = x
    return {"tensor": name}
