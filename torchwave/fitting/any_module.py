"""Giving any module that returns a bank the default hooks of a `LearnableBank`."""

from collections.abc import Mapping
from typing import Any

import torch

from torchwave.banks.filter_bank import FilterBank
from torchwave.nn.banks.base import LearnableBank


def as_learnable(bank: Any) -> LearnableBank:
    """Check the argument ``bank`` of `fit`, and wrap it if it is a plain module."""
    if isinstance(bank, LearnableBank):
        return bank
    if isinstance(bank, torch.nn.Module):
        return _AnyModule(bank)

    raise TypeError(
        f"bank must be a learnable bank, got {bank!r:.80}; nn.LatticeBank.from_bank and "
        "nn.HouseholderBank.from_bank make one"
    )


class _AnyModule(LearnableBank):
    """A family whose parameters are those of a module, and which has no starts but its own."""

    def __init__(self, module: torch.nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self) -> FilterBank:
        bank: FilterBank = self.module()
        return bank

    @torch.no_grad()
    def load_state_dict(self, state_dict: Mapping[str, Any], *_: Any, **__: Any) -> None:
        # The module has promised nothing about its own loading, which may rename keys or insist on
        # all of them. So the parameters are written directly.
        for name, value in state_dict.items():
            self.get_parameter(name).copy_(value)
