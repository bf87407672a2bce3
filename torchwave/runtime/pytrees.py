"""Making a container of tensors known to PyTorch: to pytrees, collation and safe loading."""

import json
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import torch
import torch.utils._pytree as pytree
from torch.utils.data._utils.collate import collate, default_collate_fn_map

from torchwave.runtime.caching import as_tuples

T = TypeVar("T")

# By the name of each registered class: the class, and how it is flattened and unflattened.
CONTAINERS: dict[str, tuple[type, Callable[..., Any], Callable[..., Any]]] = {}


def register_container(
    kind: type[T],
    flatten: Callable[[T], tuple[list[Any], Any]],
    unflatten: Callable[[Iterable[Any], Any], T],
) -> None:
    """Register a class that ``flatten`` turns into tensors and a context of nested tuples."""

    def with_keys(item: T) -> tuple[list[tuple[Any, Any]], Any]:
        leaves, context = flatten(item)
        return [(pytree.SequenceKey(i), leaf) for i, leaf in enumerate(leaves)], context

    def collated(batch: list[T], *, collate_fn_map: Any = None) -> T:
        leaves, contexts = zip(*map(flatten, batch), strict=True)
        for other, context in zip(batch, contexts, strict=True):
            if context != contexts[0]:
                raise ValueError(
                    f"cannot batch unlike {kind.__name__.lower()}: {batch[0]} and {other}"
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
        flatten_with_keys_fn=with_keys,
    )
    CONTAINERS[kind.__name__] = kind, flatten, unflatten
    default_collate_fn_map[kind] = collated
    torch.serialization.add_safe_globals([kind])


def check_format(what: str, state: dict[str, Any], known: int) -> None:
    """Refuse the pickled state of a format that this release does not know."""
    if state.get("format") != known:
        raise ValueError(
            f"these {what} have format {state.get('format')!r}, and this torchwave reads format "
            f"{known}"
        )
