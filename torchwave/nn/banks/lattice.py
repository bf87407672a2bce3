"""A learnable two-band orthogonal bank."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, attach_stages, stages_of
from torchwave.banks.orthogonal import moment_projection as moments
from torchwave.banks.orthogonal.factorisation import canonical_stages, degree_of
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.catalog.names import banks_of_size, named_bank
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.base import AngleBank, State, lattice_centrings, orthogonal_source
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import has_values, in_func_transform, is_tracing

_LEEWAY = 0.02  # Radians; well above rounding in any type, and above finite differences.


class LatticeBank(AngleBank):
    """A two-band orthogonal bank with one angle for every two taps. It starts as Daubechies'.

    Args:
        length: The number of taps, which is even.
        channels: Gives each of so many channels a bank of its own.
        vanishing_moments: How many the bank keeps while it learns, up to ``length / 2``. One
            makes it a wavelet bank, and 0 drops that condition. Above 1, each call projects the
            angles by Newton's method, and raises ``RuntimeError`` if that fails. In training
            mode it also moves the parameter itself to that projection, once it has strayed.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

    Examples:
        >>> bank = tw.nn.LatticeBank(length=8, vanishing_moments=2)
        >>> tw.dwt(torch.randn(4, 64), bank, mode="interval").flatten().abs().sum().backward()
        >>> torch.optim.SGD(bank.parameters(), lr=0.001).step()
        >>> bank().is_orthogonal
        True
    """

    def __init__(
        self,
        length: int = 8,
        channels: int | None = None,
        vanishing_moments: int = 1,
        *,
        device: Any = None,
        dtype: torch.dtype | None = None,
        _start: State | None = None,
    ) -> None:
        length = _checked_length(length)
        held = as_integer("vanishing_moments", vanishing_moments, 0, length // 2)
        super().__init__(2, 2, length, channels, held)
        self.degree = length // 2 - 1
        self._create(length // 2, device, dtype)
        self.reset_parameters() if _start is None else self._assign(_start)

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> "LatticeBank":
        """A learnable bank that starts as an orthogonal two-band ``bank``.

        A greater ``length`` appends zeros to the lowpass, and delays the highpass to match.
        ``vanishing_moments`` is 1 by default, or 0 if ``bank`` is no wavelet bank; if it is more
        than ``bank`` has, the start is the nearest bank that has them.

        Examples:
            >>> tw.nn.LatticeBank.from_bank("sym4", length=12, channels=3)
            LatticeBank(length=12, channels=3, vanishing_moments=1)
        """
        source, held, channels = orthogonal_source(bank, vanishing_moments, channels)
        if (source.bands, source.stride) != (2, 2):
            raise ValueError(
                f"a lattice has two bands and stride 2; HouseholderBank takes {source!r}"
            )
        needed = 2 * degree_of(source) + 2
        length = _checked_length(max(needed, source.length) if length is None else length)
        if length < needed:
            raise ValueError(f"length must be at least {needed} to hold {source!r}, got {length}")
        start = _state_of(source, length)
        made = cls(length, channels, held, device=device, dtype=dtype, _start=start)
        angles, kept = made._settled(start.angles)
        if kept is not None:
            moments.require(kept, held)
        made._assign(start._replace(angles=angles))
        return made

    def forward(self) -> FilterBank:
        """The bank at the present angles, differentiable in them."""
        learning = self.training and torch.is_grad_enabled() and not torch.compiler.is_exporting()
        movable = isinstance(self.angles, torch.nn.Parameter)
        movable = movable and not in_func_transform()
        if self.vanishing_moments < 2 or not (learning and movable):
            return super().forward()
        angles = self.angles.to(widest_float(self.angles.device))
        settled, held = self._settled(angles)
        stray = ((settled - angles).norm(dim=-1) > _LEEWAY) & torch.as_tensor(held)
        if not is_tracing() and has_values(stray) and not stray.any():
            return self._settled_bank(State(settled, self.sign, self._centring), held)
        # An optimiser's steps leave the curved set of solutions, and the distance would add up
        # until Newton's method lost its way. The projection is the same bank, with other slopes.
        self.angles.data.copy_(torch.where(stray[..., None], settled, angles).detach())
        return super().forward()

    def extra_repr(self) -> str:
        channels = "" if self.channels is None else f"channels={self.channels}, "
        return f"length={self.length}, {channels}vanishing_moments={self.vanishing_moments}"

    def _bank(self, state: State) -> FilterBank:
        angles, held = self._settled(state.angles)
        return self._settled_bank(state._replace(angles=angles), held)

    def _settled_bank(self, state: State, held: Tensor | None) -> FilterBank:
        if held is not None:
            moments.require(held, self.vanishing_moments)
        angles = moments.tidied(state.angles) if self.vanishing_moments else state.angles
        stages = lattice_stages(angles, state.sign, state.centring)
        return attach_stages(FilterBank(stages.taps()), stages)

    def _initial(self) -> State:
        return _state_of(named_bank(f"db{self.length // 2}"), self.length)

    def _catalog(self) -> list[State]:
        banks = [bank for bank in banks_of_size(2, self.length) if bank.is_orthogonal]
        states = [_state_of(bank, self.length) for bank in banks]
        kept = [(state, self._settled(state.angles)[0]) for state in states]
        return [state for state, angles in kept if (angles - state.angles).abs().max() < 1e-6]

    def _centrings(self) -> list[int]:
        return lattice_centrings(self.degree)

    def _half_turns(self) -> Tensor:
        # Half a turn of any two angles cancels. A short lattice can afford every combination.
        free = range(self.degree)
        counts = range(self.degree + 1) if self.degree <= 7 else range(2)
        chosen = [some for count in counts for some in itertools.combinations(free, count)]
        turns = [[*(i in some for i in free), -len(some)] for some in chosen]
        return math.pi * torch.tensor(turns, dtype=torch.float64, device="cpu")

    def _settled(self, angles: Tensor) -> tuple[Tensor, Tensor | None]:
        return moments.project(angles, self.vanishing_moments)


def _checked_length(length: int) -> int:
    length = as_integer("length", length, 2, 2 * MAX_ORDER)
    if length % 2:
        raise ValueError(f"length must be even, got {length}")
    return length


def _state_of(bank: FilterBank, length: int) -> State:
    stages = stages_of(bank)
    if stages is None or not stages.is_lattice:
        taps = bank.analysis.detach().cpu()
        taps = torch.nn.functional.pad(taps, (0, 2 * degree_of(bank) + 2 - bank.length))
        stages = canonical_stages(FilterBank(taps))
    stages = stages._replace(layers=stages.layers.detach().cpu())
    angles, sign = lattice_angles(stages)
    if (lattice_stages(angles, sign).layers - stages.layers).abs().max() > 1e-3:
        raise ValueError(
            f"the stages of {bank!r} are not of this family; pass FilterBank(bank.analysis)"
        )
    # A wavelet bank's angles sum to pi / 4 and some whole turns, which the projection would spread.
    angles[..., -1] -= math.tau * ((angles.sum(-1) - math.pi / 4) / math.tau).round()
    added = length // 2 - angles.shape[-1]
    centring = min(stages.centring + (added + 1) // 2, (length // 2 - 1) // 2)
    return State(torch.nn.functional.pad(angles, (0, added)), sign, centring)
