"""The form in which a module holds a wavelet.

A learnable bank becomes a submodule. A fixed one is held as a name or as a snapshot, so it adds no
key to ``state_dict``, keeps its digits under ``half()``, and runs on any device.
"""

from typing import Any

import torch

from torchwave.banks.filter_bank import FilterBank, given_taps
from torchwave.banks.snapshot import freeze, thaw
from torchwave.catalog.resolve import WaveletLike
from torchwave.catalog.resolve import wavelet as bank_of


class _FreeTaps(torch.nn.Module):
    """A bank whose taps are parameters, which thereby become the layer's."""

    def __init__(self, bank: FilterBank) -> None:
        super().__init__()
        sides = given_taps(bank)
        self.analysis = sides[0]
        self.synthesis = sides[1] if len(sides) > 1 else None
        self.stride = bank.stride
        self.name = bank.name
        self.multiplicity = bank.multiplicity

    def forward(self) -> FilterBank:
        return FilterBank(
            self.analysis,
            self.synthesis,
            stride=self.stride,
            name=self.name,
            multiplicity=self.multiplicity,
        )


def form_to_hold(wavelet: WaveletLike) -> WaveletLike:
    """Check one wavelet, and turn it into a module, a name or a snapshot where it can be one."""
    if isinstance(wavelet, torch.nn.Module):
        return wavelet

    # Under `no_grad`, taps that are computed from a parameter would look fixed.
    with torch.enable_grad():
        bank = bank_of(wavelet)
    if isinstance(wavelet, str):
        return wavelet

    if any(isinstance(taps, torch.nn.Parameter) for taps in given_taps(bank)):
        return _FreeTaps(bank)
    return freeze(bank) or wavelet


def form_to_show(held: Any) -> Any:
    """A held wavelet as a user may see it: a snapshot becomes a new `FilterBank`."""
    return thaw(held) if isinstance(held, bytes) else held
