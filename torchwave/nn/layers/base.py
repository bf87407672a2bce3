"""How a layer holds its wavelet."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.snapshot import freeze
from torchwave.catalog.resolve import Source, WaveletLike, fixed_bank
from torchwave.catalog.resolve import wavelet as bank_of
from torchwave.functional.arguments import Modes, is_sequence, modes_for, per_dim, sources_for
from torchwave.runtime.checks import as_integer


class WaveletLayer(torch.nn.Module):
    """A layer with a wavelet, or one for each dim.

    A learnable bank becomes a submodule. A fixed one is held as a name or as bytes, so it adds no
    key to ``state_dict``, keeps its digits under ``half()``, and follows the input to any device.
    """

    def __init__(self, wavelet: WaveletLike) -> None:
        super().__init__()
        self.wavelet: Any = _PerDim(wavelet) if is_sequence(wavelet) else _held(wavelet)

    def _wavelet(self) -> Any:
        return self.wavelet.entries() if isinstance(self.wavelet, _PerDim) else self.wavelet

    def _described(self, *names: str) -> str:
        settings = [f"{name}={getattr(self, name)!r}" for name in names]
        if not isinstance(self.wavelet, torch.nn.Module):
            held = self.wavelet
            settings.insert(0, repr(fixed_bank(held) if isinstance(held, bytes) else held))
        return ", ".join(settings)

    def extra_repr(self) -> str:
        return self._described()


class SpatialLayer(WaveletLayer):
    """A layer for tensors whose last dims are channels and then ``ndim`` spatial ones."""

    def __init__(self, wavelet: WaveletLike, ndim: int, mode: Modes) -> None:
        super().__init__(wavelet)
        self.ndim, self.mode = as_integer("ndim", ndim, 1), mode
        modes_for(mode, self.ndim)
        per_dim("wavelet", wavelet, self.ndim)

    def _sources(self) -> tuple[Source, ...]:
        return sources_for(self._wavelet(), self.ndim)

    def extra_repr(self) -> str:
        return self._described("ndim", "mode")

    def _dims(self, x: Tensor) -> tuple[int, tuple[int, ...]]:
        """The channel dim and the spatial dims."""
        if x.ndim <= self.ndim:
            raise ValueError(
                f"x must have a channel dim before its {self.ndim} spatial ones, got shape "
                f"{list(x.shape)}"
            )
        return -self.ndim - 1, tuple(range(-self.ndim, 0))


class _PerDim(torch.nn.Module):
    def __init__(self, wavelets: Any) -> None:
        super().__init__()
        self.count = len(wavelets)
        for i, wavelet in enumerate(wavelets):
            setattr(self, str(i), _held(wavelet))

    def entries(self) -> tuple[Any, ...]:
        return tuple(getattr(self, str(i)) for i in range(self.count))


class _FreeTaps(torch.nn.Module):
    """A bank whose taps are parameters, which thereby become the layer's."""

    def __init__(self, bank: FilterBank) -> None:
        super().__init__()
        self.analysis, *others = bank._taps
        self.synthesis = others[0] if others else None
        self.stride, self.name, self.multiplicity = bank.stride, bank.name, bank.multiplicity

    def forward(self) -> FilterBank:
        return FilterBank(
            self.analysis,
            self.synthesis,
            stride=self.stride,
            name=self.name,
            multiplicity=self.multiplicity,
        )


def _held(wavelet: WaveletLike) -> WaveletLike:
    if isinstance(wavelet, torch.nn.Module):
        return wavelet
    with torch.enable_grad():
        bank = bank_of(wavelet)
    if isinstance(wavelet, str):
        return wavelet
    if any(isinstance(taps, torch.nn.Parameter) for taps in bank._taps):
        return _FreeTaps(bank)
    return freeze(bank) or wavelet
