"""Making a container of tensors known to PyTorch: to pytrees, collation and safe loading.

A *pytree* is PyTorch's word for nested containers whose *leaves* are tensors. ``torch.compile``,
``torch.export`` and ``torch.func`` take and return only classes that they can take apart so. A
class is flattened into its leaves and a *context*, which holds all else that rebuilds it.
"""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import torch
import torch.utils._pytree as pytree
from torch.utils.data._utils.collate import collate, default_collate_fn_map

from torchwave.runtime.caching import as_tuples

T = TypeVar("T")


class Container(NamedTuple):
    """A registered class, and how it is taken apart and put together."""

    kind: type
    flatten: Callable[..., Any]
    unflatten: Callable[..., Any]


# By the name of the class, which is how stored shards refer to it.
CONTAINERS: dict[str, Container] = {}


def register_container(
    kind: type[T],
    flatten: Callable[[T], tuple[list[Any], Any]],
    unflatten: Callable[[Iterable[Any], Any], T],
) -> None:
    """Let a class pass through tracers, a ``DataLoader`` and ``torch.load(weights_only=True)``.

    Args:
        kind: The class.
        flatten: From an instance to its leaves and its context. The context must be plain values in
            nested tuples, since it is compared, hashed, and stored as JSON.
        unflatten: From those two to an instance.
    """

    def flatten_with_keys(item: T) -> tuple[list[tuple[Any, Any]], Any]:
        leaves, context = flatten(item)
        return [(pytree.SequenceKey(i), leaf) for i, leaf in enumerate(leaves)], context

    def collate_batch(batch: list[T], *, collate_fn_map: Any = None) -> T:
        leaves, contexts = zip(*map(flatten, batch), strict=True)
        for item, context in zip(batch, contexts, strict=True):
            if context != contexts[0]:
                raise ValueError(
                    f"cannot batch unlike {kind.__name__.lower()}: {batch[0]} and {item}"
                )

        columns = zip(*leaves, strict=True)
        stacked = [collate(list(column), collate_fn_map=collate_fn_map) for column in columns]
        return unflatten(stacked, contexts[0])

    pytree.register_pytree_node(
        kind,
        flatten,
        unflatten,
        serialized_type_name=f"torchwave.{kind.__name__}",
        to_dumpable_context=json.dumps,
        from_dumpable_context=lambda text: as_tuples(json.loads(text)),
        flatten_with_keys_fn=flatten_with_keys,
    )
    CONTAINERS[kind.__name__] = Container(kind, flatten, unflatten)
    default_collate_fn_map[kind] = collate_batch
    torch.serialization.add_safe_globals([kind])


def tree_leaves(tree: Any) -> list[Any]:
    """The leaves of nested tuples, lists, dicts and registered classes, in order."""
    return pytree.tree_leaves(tree)


def check_format(what: str, state: dict[str, Any], known: int) -> None:
    """Refuse a pickled ``state`` unless it has the ``known`` format. ``what`` is a plural noun."""
    if state.get("format") != known:
        raise ValueError(
            f"these {what} have format {state.get('format')!r}, and this torchwave reads format "
            f"{known}"
        )
