"""What `fit` minimises: a loss, computed for many starts at once.

The banks of all starts become the channels of one bank. One transform of as many copies of the data
then serves them all.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.level_sources import DimSource
from torchwave.fitting.search_space import SearchSpace
from torchwave.fitting.sparsity import named_measure
from torchwave.fitting.starts import Starts
from torchwave.fitting.weighting import Guarantee, weigh
from torchwave.functional.discrete.dwt import dwt
from torchwave.functional.multiwavelet.mwt import mwt
from torchwave.functional.results.coefficients import Coefficients
from torchwave.properties.stopband import stopband_energy

# The name of a built-in loss, or a user's function.
Loss = str | Callable[[Any], Tensor]


@dataclasses.dataclass(frozen=True)
class Objective(abc.ABC):
    """A loss of some starts on a batch."""

    space: SearchSpace
    loss: Loss

    @abc.abstractmethod
    def __call__(self, starts: Starts, x: Tensor) -> Tensor:
        """Sum the losses of the samples in ``x``, which is this rank's share of a batch.

        A built-in loss gives ``[starts, channels]``, so that each channel can choose its own start.
        A user's function sees all channels together, and gives ``[starts, 1]``.
        """

    @property
    def sees_edges(self) -> bool:
        """Whether the loss depends on the edge filters of mode ``interval``."""
        return False

    @property
    def is_smooth(self) -> bool:
        """Whether the loss is a smooth and positive function of the bank, the same at each step."""
        return False

    @property
    def has_true_gradient(self) -> bool:
        """Whether the gradient is that of the loss as a whole, as a line search needs it to be."""
        return self.loss != "smooth"  # That one holds its threshold still.

    def rough(self) -> Self:
        """A cheaper objective that can stand in for this one until the last steps."""
        return self

    def wrapped(self) -> Self:
        """A cheaper objective that can stand in for this one even where a start has no rivals."""
        return self

    def roughest(self) -> Self:
        """A still cheaper one, for the first steps from random starts."""
        return self.rough()

    @torch.no_grad()
    def average(
        self, rivals: list[Starts], batches: Iterable[Tensor], name: str = "loss"
    ) -> Tensor:
        """The mean loss ``[rivals]`` of some single starts, over the batches of all ranks.

        ``name`` is for the error, if it is not finite.
        """
        # The last entry counts the samples, so that all sums go in one exchange.
        sums = torch.zeros(len(rivals) + 1, dtype=torch.float64, device=rivals[0].values.device)

        # A pass over all the data may take one rank much longer than another.
        with self.space.ranks.working_apart() as check_other_ranks:
            for x in batches:
                check_other_ranks()
                sums[:-1] += torch.stack([self(rival, x).mean() for rival in rivals])
                sums[-1] += len(x)

        sums = self.space.ranks.sum(sums)
        return checked_finite(sums[:-1] / sums[-1], name)

    def _call_users_loss(self, argument: Any, *, needs_gradient: bool) -> Tensor:
        """Call the user's function, and check that it gives one differentiable number."""
        assert callable(self.loss)
        value = self.loss(argument)
        if not isinstance(value, Tensor) or value.numel() != 1:
            raise TypeError(f"loss must return a tensor of one number, got {value!r:.80}")
        if needs_gradient and not value.requires_grad:
            raise ValueError("loss must be differentiable in its argument, but has no gradient")
        return value.reshape(())


@dataclasses.dataclass(frozen=True)
class Design(Objective):
    """A loss on the bank itself. Of a batch, only the number of samples counts."""

    transition: float

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.loss, str)

    def __call__(self, starts: Starts, x: Tensor) -> Tensor:
        if isinstance(self.loss, str):
            energies = stopband_energy(self.space.joint_bank(starts), transition=self.transition)
            losses = energies.view(len(starts), self.space.channels)
        else:
            needs_gradient = starts.values.requires_grad
            banks = self.space.separate_banks(starts)
            each = [self._call_users_loss(bank, needs_gradient=needs_gradient) for bank in banks]
            losses = torch.stack(each)[:, None]
        return losses.to(starts.values) * len(x)


@dataclasses.dataclass(frozen=True)
class Sparsity(Objective):
    """A loss on the transform of a batch. Its dims are negative."""

    level: int
    dims: tuple[int, ...]
    modes: tuple[Any, ...]
    channel_dim: int | None  # That of the bank's channels, if it has any.
    keep: float
    guarantees: tuple[Guarantee, ...]  # Of each level's family, which decide the weights.

    # The edge filters of mode "interval" take most of the time on small batches. A built-in loss
    # can skip them, by wrapping the signal around instead.
    may_skip_edges: bool
    is_cropped: bool
    skips_edges: bool = False

    @property
    def sees_edges(self) -> bool:
        return "interval" in self.modes

    @property
    def _wrapping_modes(self) -> tuple[Any, ...]:
        return tuple("periodization" if mode == "interval" else mode for mode in self.modes)

    def rough(self) -> Self:
        return dataclasses.replace(self, skips_edges=self.may_skip_edges)

    def wrapped(self) -> Self:
        # The two modes may lay a different grid over a signal, but random crops have no grid.
        if not self.is_cropped or not isinstance(self.loss, str):
            return self
        return dataclasses.replace(self, modes=self._wrapping_modes)

    def roughest(self) -> Self:
        if not isinstance(self.loss, str):  # A user's function may count on every level.
            return self.rough()
        # One level is cheaper, has fewer minima, and does not depend on the centring.
        return dataclasses.replace(self, level=1, skips_edges=True)

    def __call__(self, starts: Starts, x: Tensor) -> Tensor:
        x = x.to(starts.values.device)
        samples = len(x)
        if samples == 0:
            return self._constant_losses(starts, 0)
        if not x.isfinite().all():
            # Other ranks are waiting for a number, so the error is raised once they all have it.
            return self._constant_losses(starts, torch.nan)

        # Each start gets a copy of the data, along the dim of channels or along a new first one.
        source = self.space.source_at(starts)
        if self.channel_dim is None:
            x = x[None]
            stack_dim = -x.ndim
        else:
            stack_dim = self.channel_dim
        copies = torch.cat([x] * len(starts), stack_dim)

        if isinstance(self.loss, str):
            losses = self._built_in_losses(source, copies, stack_dim)
        else:
            losses = self._users_losses(source, copies, stack_dim)
        return losses.double() * samples

    def signal_losses(
        self, c: Coefficients, source: DimSource, x: Tensor, stack_dim: int
    ) -> Tensor:
        """The built-in loss of each signal of ``x``, whose coefficients in ``source`` are ``c``."""
        assert isinstance(self.loss, str)
        weighted = weigh(c, source, self.guarantees, stack_dim)
        return named_measure(self.loss, self.keep)(weighted.flatten())

    def _constant_losses(self, starts: Starts, number: float) -> Tensor:
        """Losses of the usual shape that all equal ``number``, and have a gradient of zero."""
        columns = self.space.channels if isinstance(self.loss, str) else 1
        zeros = 0 * starts.values.sum((1, 2))
        return zeros[:, None].expand(-1, columns) + number

    def _built_in_losses(self, source: DimSource, copies: Tensor, stack_dim: int) -> Tensor:
        """The mean ``[starts, channels]`` of a named measure over the signals."""
        if self.skips_edges and self.sees_edges:
            assert isinstance(source, FilterBank), "the levels of a PerLevel never skip edges"
            c = self._transform_without_edges(copies, source, stack_dim)
        else:
            c = self.transform(copies, source, stack_dim, self.level, self.modes)
        per_signal = self.signal_losses(c, source, copies, stack_dim)

        # The transformed dims are gone, which moves the stack's dim if any came before it.
        position = copies.ndim + stack_dim - len([dim for dim in self.dims if dim < stack_dim])
        count = copies.shape[stack_dim] // self.space.channels
        return per_signal.movedim(position, 0).reshape(count, self.space.channels, -1).mean(-1)

    def _users_losses(self, source: DimSource, copies: Tensor, stack_dim: int) -> Tensor:
        """The user's loss ``[starts, 1]``, which sees the coefficients of one start at a time."""
        c = self.transform(copies, source, stack_dim, self.level, self.modes)
        losses = []
        for first in range(0, copies.shape[stack_dim], self.space.channels):
            own = self._coefficients_of_start(c, stack_dim, first)
            losses.append(self._call_users_loss(own, needs_gradient=own.approx.requires_grad))
        return torch.stack(losses)[:, None]

    def _coefficients_of_start(self, c: Coefficients, stack_dim: int, first: int) -> Coefficients:
        """What one start's bank would have made of the data. It begins at channel ``first``."""
        if self.channel_dim is not None:
            return c.map(lambda band: band.narrow(stack_dim, first, self.space.channels))

        options = [(name, value) for name, value in c.options if name != "channel_dim"]
        return c.map(lambda band: band.select(stack_dim, first)).replace(options=options)

    def transform(
        self, x: Tensor, source: DimSource, channel_dim: int, level: int, modes: tuple[Any, ...]
    ) -> Coefficients:
        """The transform along this objective's dims, of scalar wavelets and multiwavelets alike."""
        options: dict[str, Any] = {"level": level, "mode": modes, "channel_dim": channel_dim}
        if self.space.example.multiplicity == 1:
            return dwt(x, source, dim=self.dims, **options)
        return mwt(x, source, dim=self.dims, prefilter="orthogonal", **options)

    def _transform_without_edges(
        self, x: Tensor, bank: FilterBank, channel_dim: int
    ) -> Coefficients:
        """Coefficients that agree with those of mode ``interval`` away from the edges.

        There, that mode is ``periodization`` with each lowpass moved by the bank's centring.
        """
        centring = _centring_of(bank)
        shifts = [-centring if mode == "interval" else 0 for mode in self.modes]

        details: list[tuple[Tensor, ...]] = []
        lengths: list[tuple[Any, ...]] = [()] * len(self.dims)
        for _ in range(self.level):
            c = self.transform(x, bank, channel_dim, level=1, modes=self._wrapping_modes)
            x = c.approx.roll(shifts, self.dims) if centring else c.approx
            details += c.details

            own_lengths = dict(c.options)["lengths"]
            lengths = [earlier + own for earlier, own in zip(lengths, own_lengths, strict=True)]

        options = dict(c.options) | {"lengths": tuple(lengths)}
        return c.replace(approx=x, details=details, options=tuple(options.items()))


def _centring_of(bank: FilterBank) -> int:
    """How many places earlier mode ``interval`` stores the lowpass of ``bank``."""
    if isinstance(bank, CosineBank):  # It has no centring, and would compute its stages if asked.
        return 0
    stages = stages_of(bank)
    return 0 if stages is None else stages.centring


def checked_finite(x: Tensor, name: str) -> Tensor:
    """Return ``x``, provided that it holds no NaN or infinity."""
    if not x.isfinite().all():
        raise ValueError(
            f"the {name} is not finite: the data or the loss holds NaN or infinity; "
            "the bank is left as it was"
        )
    return x
