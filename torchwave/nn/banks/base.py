"""What every learnable bank shares: angles in, an orthogonal `FilterBank` out."""

import abc
import math
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.nn.versioned import check_format
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import has_values, is_tracing, to_numpy, untraced

FORMAT = 1


class State(NamedTuple):
    """A point of a family of banks. Leading dims of the tensors are channels."""

    angles: Tensor
    sign: Tensor  # What rotations cannot reach: that of the last band, or several along a last dim.
    centring: int  # See `Stages`.


class AngleBank(torch.nn.Module, abc.ABC):
    """A family of banks that are orthogonal at any angles, so that no optimiser can break them.

    Taps are computed in float64 whatever the type of the angles. ``state_dict`` holds ``angles``,
    ``sign``, ``centring`` and ``format``.
    """

    sign: Tensor
    centring: Tensor
    format: Tensor

    def __init__(
        self, bands: int, stride: int, length: int, channels: int | None, moments: int
    ) -> None:
        super().__init__()
        self.bands, self.stride, self.length = bands, stride, length
        self.channels = None if channels is None else as_integer("channels", channels, 1)
        self.vanishing_moments = moments

    def forward(self) -> FilterBank:
        """The bank at the present angles, differentiable in them."""
        angles = self.angles.to(widest_float(self.angles.device))
        return self._bank(State(angles, self.sign, self._centring))

    def reset_parameters(self) -> None:
        """Start again from the filters that a new bank of this size has."""
        with untraced():
            state = self._initial()
        self._assign(state)

    def randomize(self, generator: torch.Generator | None = None) -> Self:
        """Draw new angles for each channel, and return this bank.

        Examples:
            >>> tw.nn.HouseholderBank(3, 9).randomize()().is_orthogonal
            True
        """
        self._assign(State(self._random(self.angles.shape, generator), self.sign, 0))
        return self

    @abc.abstractmethod
    def _bank(self, state: State) -> FilterBank:
        """The bank of any state of this family."""

    @abc.abstractmethod
    def _initial(self) -> State:
        """The state that a new bank has."""

    def _catalog(self) -> list[State]:
        """The states of the well-known banks in this family."""
        return [self._initial()]

    def _half_turns(self) -> Tensor:
        """Changes ``[count, angles]`` that leave the taps alone but not the edges; first, none."""
        return torch.zeros(1, self.angles.shape[-1], dtype=torch.float64, device="cpu")

    def _centrings(self) -> list[int]:
        """The values that ``centring`` may have, least in size first."""
        return [0]

    def _settled(self, angles: Tensor) -> tuple[Tensor, Tensor | None]:
        """Angles for the same bank that meet the family's constraints, and where they do."""
        return angles, None

    def _random(self, shape: tuple[int, ...], generator: torch.Generator | None) -> Tensor:
        device = "cpu" if generator is None else generator.device
        angles = torch.empty(shape, dtype=torch.float64, device="cpu")
        missing = torch.ones(shape[:-1], dtype=torch.bool, device="cpu")
        for _ in range(100):
            drawn = torch.rand(shape, generator=generator, dtype=torch.float64, device=device)
            drawn, held = self._settled(math.pi * (2 * drawn.cpu() - 1))
            angles = torch.where(missing[..., None], drawn, angles)
            if held is None or not (missing := missing & ~held).any():
                return angles
        raise RuntimeError(f"found no random bank with {self.vanishing_moments} vanishing moments")

    def _random_sign(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor | None:
        """Signs for random starts, if they decide more than the sign of a band."""
        return None

    def _create(
        self, count: int, device: Any, dtype: torch.dtype | None, signs: tuple[int, ...] = ()
    ) -> None:
        if dtype is not None and not dtype.is_floating_point:
            raise TypeError(f"dtype must be a real floating-point type, got {dtype}")
        shape = () if self.channels is None else (self.channels,)
        self.angles = torch.nn.Parameter(torch.empty(*shape, count, device=device, dtype=dtype))
        for name, size in (("sign", shape + signs), ("centring", ()), ("format", ())):
            self.register_buffer(name, torch.empty(size, device=device, dtype=torch.int64))

    def _state(self) -> State:
        return State(self.angles.detach(), self.sign, self._centring)

    @torch.no_grad()
    def _assign(self, state: State) -> None:
        for own, given in ((self.angles, state.angles), (self.sign, state.sign)):
            if is_tracing() and has_values(given):  # A fake parameter cannot take a real tensor.
                given = torch.tensor(to_numpy(given).tolist(), dtype=torch.float64, device="cpu")
            own.copy_(given)
        self.centring.fill_(state.centring)
        self.format.fill_(FORMAT)
        # It decides shapes, so it is needed as a number; reading the buffer would wait for a GPU.
        self._centring = state.centring

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, FORMAT)
        stored, most = state_dict.get(prefix + "centring"), max(self._centrings())
        centring = self._centring if stored is None or stored.is_meta else int(stored)
        super()._load_from_state_dict(state_dict, prefix, *rest)
        if abs(centring) <= most:
            self._centring = centring
        else:
            rest[-1].append(f"{prefix}centring is {centring}, but this bank allows at most {most}")


def lattice_centrings(degree: int) -> list[int]:
    """The centrings that a two-band lattice may have, least in size first."""
    return sorted(range(-(degree // 2), degree // 2 + 1), key=abs)


def orthogonal_source(
    given: WaveletLike, moments: int | None, channels: int | None
) -> tuple[FilterBank, int, int | None]:
    """The bank that ``from_bank`` was given, and the moments and channels of the new one."""
    with torch.no_grad():
        bank = wavelet(given)
    if (defect := orthogonality_defect(bank)) > TOLERANCE or not math.isfinite(defect):
        raise ValueError(f"{bank!r} is not orthogonal: its defect is {defect:.1e}")
    if bank.multiplicity > 1:
        raise ValueError(f"{bank!r} is a multiwavelet, and this family holds scalar banks")
    if bank.channels is not None and channels not in (None, bank.channels):
        raise ValueError(f"channels must be {bank.channels}, as {bank!r} has; got {channels}")
    phases = to_numpy(bank.polyphase())[..., 0, :].sum(-2)
    is_wavelet = bool(abs(phases - bank.stride**-0.5).max() <= TOLERANCE)
    if moments and not is_wavelet:
        raise ValueError(
            f"{bank!r} is not a wavelet bank: its lowpass does not sum to sqrt({bank.stride}); "
            "pass vanishing_moments=0"
        )
    return bank, int(is_wavelet) if moments is None else moments, bank.channels or channels
