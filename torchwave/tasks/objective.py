"""The loss of many banks at once, as the channels of one transform."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torchwave.functional.coefficients import Coefficients
from torchwave.functional.dwt import dwt
from torchwave.nn.angles import AngleBank, State
from torchwave.tasks import ranks
from torchwave.tasks.losses import LOSSES


@dataclasses.dataclass(frozen=True)
class Objective:
    """A loss on the transform of a batch. States here are ``[starts, channels, ...]``.

    Losses are ``[starts, channels]`` where a built-in loss lets each channel choose its own start,
    and else ``[starts, 1]``.
    """

    bank: AngleBank
    level: int
    dims: tuple[int, ...]
    mode: tuple[Any, ...]
    channel: int | None
    loss: str | Callable[[Coefficients], Tensor]
    keep: float
    rough: bool = False  # Stands in for mode interval, whose edges cost most on small batches.

    def __call__(self, state: State, x: Tensor) -> Tensor:
        """This rank's sum of the losses of the samples in ``x``."""
        starts, channels = state.sign.shape
        x = x.to(state.angles.device)
        if len(x) == 0 or not x.isfinite().all():
            # Other ranks are waiting for a number, so the error is raised when they have it.
            zeros = 0 * state.angles.sum(-1)[:, : channels if isinstance(self.loss, str) else 1]
            return zeros + (torch.nan if len(x) else 0)
        bank = self.bank._bank(
            State(state.angles.flatten(0, 1), state.sign.flatten(), state.centring)
        )
        dim = -x.ndim - 1 if self.channel is None else self.channel
        x = x[None] if self.channel is None else x
        stacked = torch.cat([x] * starts, dim)
        transform: Callable[..., Coefficients]
        transform = functools.partial(dwt, wavelet=bank, dim=self.dims, channel_dim=dim)
        samples = x.shape[self.channel is None]
        if isinstance(self.loss, str):
            each = LOSSES[self.loss](self._flat(transform, stacked, state.centring), self.keep)
            place = stacked.ndim + dim - sum(d < dim for d in self.dims)
            return each.movedim(place, 0).reshape(starts, channels, -1).mean(-1).double() * samples
        c = transform(stacked, level=self.level, mode=self.mode)
        own = [self._own_loss(c, dim, start * channels, channels) for start in range(starts)]
        return torch.stack(own)[:, None].double() * samples

    def average(self, states: list[State], batches: Iterable[Tensor]) -> Tensor:
        """The loss of each of some single starts, over the same batches of all ranks."""
        sums = torch.zeros(len(states) + 1, dtype=torch.float64, device=states[0].angles.device)
        with torch.no_grad():
            for x in batches:
                sums[:-1] += torch.stack([self(state, x).mean() for state in states])
                sums[-1] += len(x)
        sums = ranks.total(sums)
        return finite(sums[:-1] / sums[-1], "loss")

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
        assert callable(self.loss)
        if self.channel is None:
            options = [pair for pair in c.options if pair[0] != "channel_dim"]
            value = self.loss(c.map(lambda band: band.select(dim, first)).replace(options=options))
        else:
            value = self.loss(c.map(lambda band: band.narrow(dim, first, channels)))
        if not isinstance(value, Tensor) or value.numel() != 1:
            raise TypeError(f"loss must return a tensor of one number, got {value!r:.80}")
        if c.approx.requires_grad and not value.requires_grad:
            raise ValueError("loss must be differentiable in the coefficients, but has no gradient")
        return value.reshape(())


def finite(x: Tensor, name: str) -> Tensor:
    """``x``, unless it holds NaN or infinity."""
    if not x.isfinite().all():
        raise ValueError(
            f"the {name} is not finite: the data or the loss holds NaN or infinity; "
            "the bank is left as it was"
        )
    return x
