"""Any module that returns a bank, in the shape in which `fit` knows a learnable one."""

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.nn.banks.base import AngleBank, State
from torchwave.runtime.devices import widest_float


class Parameters(AngleBank):
    """Its angles are the module's trainable parameters, end to end. It has no other starts."""

    def __init__(self, module: torch.nn.Module) -> None:
        own = {name: x for name, x in module.named_parameters() if x.requires_grad}
        if not own or any(x.is_complex() for x in own.values()):
            raise TypeError(
                f"bank must have real parameters that require a gradient; got {module!r:.80}"
            )
        with torch.no_grad():
            bank = module()
        if not isinstance(bank, FilterBank):
            raise TypeError(f"bank() must return a FilterBank, got {type(bank).__name__}")
        super().__init__(bank.bands, bank.stride, bank.length, bank.channels, 0)
        self._module, self._own, self.multiplicity = module, own, bank.multiplicity
        device = next(iter(own.values())).device
        self._create(sum(x.numel() for x in own.values()), device, widest_float(device))
        super()._assign(self._initial())

    def _bank(self, state: State) -> FilterBank:
        bank: FilterBank = torch.func.functional_call(self._module, self._named(state), ())
        return bank

    def _initial(self) -> State:
        flat = torch.cat([x.detach().flatten().to(self.angles) for x in self._own.values()])
        return State(flat, torch.ones(()), 0)

    def _catalog(self) -> list[State]:
        return []

    def _centrings(self) -> list[int]:
        return []

    @torch.no_grad()
    def _assign(self, state: State) -> None:
        for name, x in self._named(state).items():
            self._own[name].copy_(x)

    def _named(self, state: State) -> dict[str, Tensor]:
        # The channels share the parameters, so only the first row of angles counts.
        row = state.angles.reshape(-1, state.angles.shape[-1])[0]
        parts = row.split([x.numel() for x in self._own.values()])
        pairs = zip(self._own.items(), parts, strict=True)
        return {name: part.view(x.shape).to(x) for (name, x), part in pairs}
