"""What the orthogonal families share: their parameters are angles.

An orthogonal bank is a product of rotations and delays (see `Stages`). Any angles give rotations,
so no optimiser can break the bank. Two things cannot be reached by turning, and are buffers:

- The *sign* says whether a matrix is a rotation or a reflection.
- The *centring* of a two-band bank moves its lowpass in mode ``interval``.
"""

import abc
import math
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.nn.banks.base import LearnableBank, State, check_parameter_dtype
from torchwave.nn.banks.starting import take_given_start
from torchwave.nn.versioned import check_format
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import has_values, is_tracing, to_numpy, untraced

FORMAT = 1

# How often a random state is drawn again, if it cannot be projected onto the constraints.
_MOST_DRAWS = 100


class AngleState(NamedTuple):
    """The entries of an `AngleBank`'s state. Leading dims of the tensors are channels."""

    angles: Tensor  # [..., count]
    sign: Tensor  # [...] for that of the last band, or [..., count] in a structured family.
    centring: int = 0


class AngleBank(LearnableBank):
    """A family of banks that are orthogonal at any angles.

    Taps are computed in float64 whatever the type of the angles. ``state_dict`` holds ``angles``,
    ``sign``, ``centring`` and ``format``.

    A subclass defines `_bank` and `_default_state`. Its constructor calls this one, then
    `_create_tensors`, and then `_initialize`.
    """

    sign: Tensor
    centring: Tensor
    format: Tensor

    def __init__(
        self, bands: int, stride: int, length: int, channels: int | None, vanishing_moments: int
    ) -> None:
        super().__init__(channels)
        self.bands = bands
        self.stride = stride
        self.length = length
        self.vanishing_moments = vanishing_moments

    def forward(self) -> FilterBank:
        """Make the bank at the present angles, differentiably in them."""
        return self._bank(AngleState(self._wide_angles(), self.sign, self._centring))

    def reset_parameters(self) -> None:
        """Start again from the filters that a new bank of this size has."""
        with untraced():
            state = self._default_state()
        self._assign(state)

    def randomize(self, generator: torch.Generator | None = None) -> Self:
        """Draw new angles for each channel, in place.

        Args:
            generator: The source of random numbers; by default, PyTorch's own.

        Returns:
            This bank.

        Raises:
            RuntimeError: If no draw led to a bank with the vanishing moments that this one keeps.

        Examples:
            >>> tw.nn.HouseholderBank(3, 9).randomize()().is_orthogonal
            True
        """
        angles = self._random_angles(self.angles.shape, generator)
        self._assign(AngleState(angles, self.sign))
        return self

    # The hooks of `LearnableBank`.

    def random_states(self, count: int, generator: torch.Generator | None = None) -> State:
        angles = self._random_angles((count, *self.angles.shape), generator)
        return {"angles": angles, "centring": 0}

    def known_states(self) -> list[State]:
        return [self._default_state()._asdict()]

    def current_state(self) -> State:
        return AngleState(self.angles.detach(), self.sign, self._centring)._asdict()

    def bank_at(self, state: State) -> FilterBank:
        if len(state) < len(AngleState._fields):
            state = self.current_state() | state
        angles, sign, centring = AngleState(**state)

        own_shape = self.angles.shape
        batch = tuple(angles.shape[:1]) if angles.ndim > len(own_shape) else ()
        angles = _broadcast(angles.to(widest_float(angles.device)), batch + own_shape)
        sign = _broadcast(sign.to(angles.device), batch + self.sign.shape)

        # A whole batch is made at once, as the channels of one bank.
        if batch and self.channels is not None:
            angles = angles.flatten(0, 1)
            sign = sign.flatten(0, 1)
        return self._bank(AngleState(angles, sign, centring))

    def edge_variants(self, state: State) -> list[State]:
        angles = state["angles"][None]
        return [{"angles": angles, "centring": centring} for centring in self._centrings()]

    # What a family defines.

    @abc.abstractmethod
    def _bank(self, state: AngleState) -> FilterBank:
        """The bank of any state, whose angles are in the widest type of their device."""

    @abc.abstractmethod
    def _default_state(self) -> AngleState:
        """The state of a new bank, for one channel."""

    def _centrings(self) -> list[int]:
        """The values that ``centring`` may have, least in size first."""
        return [0]

    # Making and setting the tensors.

    def _create_tensors(
        self,
        angle_count: int,
        device: Any,
        dtype: torch.dtype | None,
        sign_shape: tuple[int, ...] = (),
    ) -> None:
        """Register the parameter and the buffers, as yet without values. Sizes are per channel."""
        check_parameter_dtype(dtype)
        channels = () if self.channels is None else (self.channels,)
        angles = torch.empty(*channels, angle_count, device=device, dtype=dtype)
        self.angles = torch.nn.Parameter(angles)

        buffer_shapes = {"sign": channels + sign_shape, "centring": (), "format": ()}
        for name, shape in buffer_shapes.items():
            self.register_buffer(name, torch.empty(shape, device=device, dtype=torch.int64))

    def _initialize(self) -> None:
        """Give a new bank its first values: those that ``from_bank`` found, or else the default."""
        start = take_given_start(self)
        if start is None:
            self.reset_parameters()
        else:
            self._assign_start(start)

    def _assign_start(self, start: Any) -> None:
        """Take on a start that ``from_bank`` found. In most families that is just a state."""
        self._assign(start)

    @torch.no_grad()
    def _assign(self, state: AngleState) -> None:
        """Take on ``state``. One without channels goes to every channel."""
        _copy_into(self.angles, state.angles)
        _copy_into(self.sign, state.sign)
        self.centring.fill_(state.centring)
        self.format.fill_(FORMAT)

        # The centring decides shapes, so it is needed as a number. Reading that from the buffer at
        # each call would wait for a GPU.
        self._centring = state.centring

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, FORMAT)
        super()._load_from_state_dict(state_dict, prefix, *rest)

        stored = state_dict.get(prefix + "centring")
        if stored is None or stored.is_meta:
            return

        centring = int(stored)
        most = max(self._centrings())
        if abs(centring) <= most:
            self._centring = centring
        else:
            errors = rest[-1]  # PyTorch raises these together, once every module has loaded.
            errors.append(f"{prefix}centring is {centring}, but this bank allows at most {most}")

    def _wide_angles(self) -> Tensor:
        """The parameter in the type in which taps are computed."""
        angles = self.angles
        return angles.to(widest_float(angles.device))

    def _random_angles(self, shape: tuple[int, ...], generator: torch.Generator | None) -> Tensor:
        """Uniform angles on the CPU, projected onto the family's constraints."""
        device = "cpu" if generator is None else generator.device
        angles = torch.empty(shape, dtype=torch.float64, device="cpu")
        is_missing = torch.ones(shape[:-1], dtype=torch.bool, device="cpu")

        for _ in range(_MOST_DRAWS):
            uniform = torch.rand(shape, generator=generator, dtype=torch.float64, device=device)
            drawn, succeeded = self.project({"angles": math.pi * (2 * uniform.cpu() - 1)})
            angles = torch.where(is_missing[..., None], drawn["angles"], angles)
            if succeeded is None:
                return angles

            is_missing = is_missing & ~succeeded
            if not is_missing.any():
                return angles

        raise RuntimeError(f"found no random bank with {self.vanishing_moments} vanishing moments")


def lattice_centrings(degree: int) -> list[int]:
    """The centrings that a two-band lattice may have, least in size first."""
    most = degree // 2
    return sorted(range(-most, most + 1), key=abs)


def _broadcast(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """``x.expand(shape)``, without a step in the backward pass where it has that shape already."""
    return x if x.shape == shape else x.expand(shape)


def _copy_into(own: Tensor, given: Tensor) -> None:
    """Copy values into a bank's tensor, even while the bank is being built of fake tensors."""
    if is_tracing() and has_values(given):
        # A fake tensor cannot take a real one, but it can take one that is made from numbers here.
        given = torch.tensor(to_numpy(given).tolist(), dtype=torch.float64, device="cpu")
    own.copy_(given)
