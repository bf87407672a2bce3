"""The format number that a module with parameters keeps in its ``state_dict``."""

from typing import Any

import torch
from torch import Tensor


def check_format(module: torch.nn.Module, state: dict[str, Any], prefix: str, known: int) -> None:
    """Refuse a state that a later release wrote."""
    stored = state.get(prefix + "format")
    if stored is not None and not stored.is_meta and int(stored) != known:
        raise ValueError(
            f"this {type(module).__name__} has format {int(stored)}; this torchwave reads format "
            f"{known}"
        )


class Versioned(torch.nn.Module):
    """A module whose keys are in format 1, as its buffer ``format`` says."""

    format: Tensor

    def _stamp(self, device: Any) -> None:
        self.register_buffer("format", torch.ones((), dtype=torch.int64, device=device))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, 1)
        super()._load_from_state_dict(state_dict, prefix, *rest)
