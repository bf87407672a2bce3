"""The user's transform, made ready to run on batches of a dataset's items."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.runtime.pytrees import tree_leaves
from torchwave.shards.items import Item, ItemSource


class BatchTransform:
    """A transform on its device, whose results are checked to have a row for each item."""

    def __init__(self, transform: Callable[[Tensor], Any], device: torch.device) -> None:
        if not callable(transform):
            raise TypeError(f"transform must be a function or a module, got {transform!r:.80}")

        self.device = device

        # The user's own module keeps its device and its mode.
        if isinstance(transform, torch.nn.Module):
            transform = copy.deepcopy(transform).to(self.device).eval()
        self._transform = transform

    def apply(self, batch: Tensor) -> Any:
        """The transform of signals that are stacked along the first dim."""
        with torch.no_grad():
            result = self._transform(batch.to(self.device))

        if not _keeps_batch_dim(result, batch):
            raise ValueError("transform must return tensors whose first dim is still the batch")
        return result

    def apply_to_items(self, items: Sequence[Item], source: ItemSource) -> Any:
        """The transform of items whose signals are alike. An error names the item at fault."""
        try:
            return self.apply(torch.stack([item.signal for item in items]))
        except Exception as error:
            if len(items) == 1:
                raise ValueError(source.error_message(items[0].number, error)) from error

            # If no item fails alone, the fault is the whole batch's, such as a lack of memory.
            for item in items:
                self.apply_to_items([item], source)
            raise


def _keeps_batch_dim(result: Any, batch: Tensor) -> bool:
    """Whether each row of ``result`` can be read back as the transform of one signal."""
    # A transform along the batch dim can leave its size as it was, but records that dim.
    transformed_dims = getattr(result, "dim", ())
    if isinstance(transformed_dims, tuple) and -batch.ndim in transformed_dims:
        return False

    return all(
        isinstance(leaf, Tensor) and leaf.shape[:1] == batch.shape[:1]
        for leaf in tree_leaves(result)
    )
