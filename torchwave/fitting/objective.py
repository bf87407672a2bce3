"""The loss of many banks at once, as the channels of one bank."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.fitting.sparsity import LOSSES
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.multiwavelet.mwt import mwt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.nn.banks.base import AngleBank, State
from torchwave.properties.stopband import stopband_energy
from torchwave.runtime import distributed


@dataclasses.dataclass(frozen=True)
class Objective(abc.ABC):
    """A loss of some starts on a batch. States here are ``[starts, channels, ...]``.

    Losses are ``[starts, channels]`` where a built-in loss lets each channel choose its own start,
    and else ``[starts, 1]``.
    """

    bank: AngleBank
    loss: str | Callable[[Any], Tensor]

    @abc.abstractmethod
    def __call__(self, state: State, x: Tensor) -> Tensor:
        """This rank's sum of the losses of the samples in ``x``."""

    @property
    def centrings(self) -> list[int]:
        """Those worth comparing; none if the loss does not see the edge filters."""
        return []

    @property
    def is_smooth(self) -> bool:
        """Whether it is a smooth, positive function of the angles alone, at any angles."""
        return False

    def stand_in(self, *, roughest: bool) -> Self:
        """An objective that can stand in for this one, early in a search or at its very start."""
        return self

    def average(self, states: list[State], batches: Iterable[Tensor]) -> Tensor:
        """The loss of each of some single starts, over the same batches of all ranks."""
        sums = torch.zeros(len(states) + 1, dtype=torch.float64, device=states[0].angles.device)
        with torch.no_grad():
            for x in batches:
                sums[:-1] += torch.stack([self(state, x).mean() for state in states])
                sums[-1] += len(x)
        sums = distributed.sum_over_ranks(sums)
        return finite(sums[:-1] / sums[-1], "loss")

    def _banks(self, state: State) -> FilterBank:
        return self.bank._bank(
            State(state.angles.flatten(0, 1), state.sign.flatten(0, 1), state.centring)
        )

    def _own(self, argument: Any, differentiating: bool) -> Tensor:
        assert callable(self.loss)
        value = self.loss(argument)
        if not isinstance(value, Tensor) or value.numel() != 1:
            raise TypeError(f"loss must return a tensor of one number, got {value!r:.80}")
        if differentiating and not value.requires_grad:
            raise ValueError("loss must be differentiable in its argument, but has no gradient")
        return value.reshape(())


@dataclasses.dataclass(frozen=True)
class Design(Objective):
    """A loss on the bank itself. Of a batch, only the size counts."""

    transition: float

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.loss, str) and self.bank.vanishing_moments < 2

    def __call__(self, state: State, x: Tensor) -> Tensor:
        if isinstance(self.loss, str):
            each = stopband_energy(self._banks(state), transition=self.transition)
            return each.to(state.angles).view(state.angles.shape[:2]) * len(x)
        own = []
        for angles, sign in zip(state.angles, state.sign, strict=True):
            parts = (angles, sign) if self.bank.channels else (angles[0], sign[0])
            own.append(self._own(self.bank._bank(State(*parts, 0)), angles.requires_grad))
        return torch.stack(own)[:, None].to(state.angles) * len(x)


@dataclasses.dataclass(frozen=True)
class Sparsity(Objective):
    """A loss on the transform of a batch."""

    level: int
    dims: tuple[int, ...]
    mode: tuple[Any, ...]
    channel: int | None
    keep: float
    edgeless: bool  # Whether the signals are so long that their edges may wait.
    rough: bool = False  # Stands in for mode interval, whose edges cost most on small batches.

    @property
    def centrings(self) -> list[int]:
        return self.bank._centrings() if "interval" in self.mode else []

    def stand_in(self, *, roughest: bool) -> Self:
        if roughest and isinstance(self.loss, str):
            # One level is cheaper, has fewer minima, and does not depend on the centring.
            return dataclasses.replace(self, level=1, rough=True)
        return dataclasses.replace(self, rough=self.edgeless)

    def __call__(self, state: State, x: Tensor) -> Tensor:
        starts, channels = state.angles.shape[:2]
        x = x.to(state.angles.device)
        if len(x) == 0 or not x.isfinite().all():
            # Other ranks are waiting for a number, so the error is raised when they have it.
            zeros = 0 * state.angles.sum(-1)[:, : channels if isinstance(self.loss, str) else 1]
            return zeros + (torch.nan if len(x) else 0)
        bank = self._banks(state)
        dim = -x.ndim - 1 if self.channel is None else self.channel
        x = x[None] if self.channel is None else x
        stacked = torch.cat([x] * starts, dim)
        transform: Callable[..., Coefficients]
        transform = (
            dwt if bank.multiplicity == 1 else functools.partial(mwt, prefilter="orthogonal")
        )
        transform = functools.partial(transform, wavelet=bank, dim=self.dims, channel_dim=dim)
        samples = x.shape[self.channel is None]
        if isinstance(self.loss, str):
            each = LOSSES[self.loss](self._flat(transform, stacked, state.centring), self.keep)
            place = stacked.ndim + dim - sum(d < dim for d in self.dims)
            return each.movedim(place, 0).reshape(starts, channels, -1).mean(-1).double() * samples
        c = transform(stacked, level=self.level, mode=self.mode)
        own = [self._own_loss(c, dim, start * channels, channels) for start in range(starts)]
        return torch.stack(own)[:, None].double() * samples

    def _flat(self, transform: Callable[..., Coefficients], x: Tensor, centring: int) -> Tensor:
        if not self.rough or "interval" not in self.mode:
            return transform(x, level=self.level, mode=self.mode).flatten()
        # Away from the edges, interval is periodization with each lowpass moved by the centring.
        modes = [mode.replace("interval", "periodization") for mode in self.mode]
        shifts = [-centring * (mode == "interval") for mode in self.mode]
        details: list[tuple[Tensor, ...]] = []
        for _ in range(self.level):
            c = transform(x, level=1, mode=modes)
            x = c.approx.roll(shifts, self.dims) if centring else c.approx
            details += c.details
        return c.replace(approx=x, details=details).flatten()

    def _own_loss(self, c: Coefficients, dim: int, first: int, channels: int) -> Tensor:
        if self.channel is None:
            options = [pair for pair in c.options if pair[0] != "channel_dim"]
            c = c.map(lambda band: band.select(dim, first)).replace(options=options)
        else:
            c = c.map(lambda band: band.narrow(dim, first, channels))
        return self._own(c, c.approx.requires_grad)


def finite(x: Tensor, name: str) -> Tensor:
    """``x``, unless it holds NaN or infinity."""
    if not x.isfinite().all():
        raise ValueError(
            f"the {name} is not finite: the data or the loss holds NaN or infinity; "
            "the bank is left as it was"
        )
    return x
