"""The format number that a module with parameters keeps in its ``state_dict``.

A later release may give the same keys another meaning. It will then raise the number, so that this
release refuses such a checkpoint and does not misread it.
"""

from typing import Any

import torch
from torch import Tensor


def check_format(module: torch.nn.Module, state: dict[str, Any], prefix: str, known: int) -> None:
    """Refuse a ``state`` that is about to be loaded, if its format is not the ``known`` one."""
    stored = state.get(prefix + "format")
    if stored is None or stored.is_meta:
        return

    if int(stored) != known:
        raise ValueError(
            f"this {type(module).__name__} has format {int(stored)}; this torchwave reads format "
            f"{known}"
        )


class Versioned(torch.nn.Module):
    """A module whose ``state_dict`` is in format 1, and says so in its entry ``format``."""

    format: Tensor

    def _stamp(self, device: Any) -> None:
        """Add the buffer ``format``. The constructor of each subclass must call this."""
        self.register_buffer("format", torch.ones((), dtype=torch.int64, device=device))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, known=1)
        super()._load_from_state_dict(state_dict, prefix, *rest)
