"""What a family of structured banks provides, and the way from a bank back to its angles."""

import abc
import dataclasses
from typing import NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    attach_stages,
    orthogonality_defect,
    stages_of,
)
from torchwave.banks.stages import Stages
from torchwave.runtime.checks import warn

_LARGEST_SYSTEM = 2**22  # Angles times taps. Beyond that, a least-squares step takes too long.


class Point(NamedTuple):
    """One bank of a family. Leading dims are channels."""

    angles: Tensor
    signs: Tensor  # [..., count]: the determinants that angles cannot change.


@dataclasses.dataclass(frozen=True)
class Structure(abc.ABC):
    """The orthogonal banks of one size that share a structure, as a function of a `Point`."""

    bands: int
    length: int
    wavelet: bool

    @property
    @abc.abstractmethod
    def sizes(self) -> tuple[int, int]:
        """The number of angles, and of signs."""

    @property
    @abc.abstractmethod
    def rule(self) -> str:
        """What the taps of these banks obey, in the words of an error message."""

    @abc.abstractmethod
    def departure(self, taps: Tensor) -> float:
        """By how much orthogonal taps ``[bands, length]`` break the `rule`."""

    @abc.abstractmethod
    def start(self) -> Point:
        """A simple bank to begin with."""

    @abc.abstractmethod
    def stages(self, point: Point) -> Stages:
        """The stages at any point."""

    @abc.abstractmethod
    def read(self, layers: Tensor) -> Point:
        """The inverse of `stages`, for one channel."""

    @abc.abstractmethod
    def factor(self, taps: Tensor) -> Point:
        """A point with these taps, which obey the `rule`."""

    def taps(self, point: Point) -> Tensor:
        """The taps ``[..., bands, length]``."""
        return self.stages(point).taps()

    def bank(self, point: Point) -> FilterBank:
        """The bank, with its stages."""
        stages = self.stages(point)
        return attach_stages(FilterBank(stages.taps()), stages)

    def point_of(self, bank: FilterBank) -> Point:
        """The point of an orthogonal bank. A shorter one gains zeros at both ends alike."""
        taps = centred(bank, self.length)
        if (departure := max(map(self.departure, taps))) > 10 * TOLERANCE:
            raise ValueError(
                f"{bank!r} is not of this family, in which {self.rule}: its taps are off by "
                f"{departure:.1e}; HouseholderBank takes any orthogonal bank"
            )
        stages = stages_of(bank) if bank.length == self.length else None
        point = self._factored(bank, taps) if stages is None else self._kept(bank, stages)
        return point if bank.channels else Point(point.angles[0], point.signs[0])

    def _kept(self, bank: FilterBank, stages: Stages) -> Point:
        """The point that has these very stages, and so their edges in mode ``interval``."""
        layers = stages.layers.detach().cpu().double()
        layers = layers.reshape(-1, *layers.shape[-3:])
        if stages[1:] == self.stages(self.start())[1:]:
            point = _stacked([self.read(channel) for channel in layers])
            if (self.stages(point).layers - layers).abs().max() <= 10 * TOLERANCE:
                return point
        raise ValueError(
            f"the stages of {bank!r} are not of this family; pass FilterBank(bank.analysis)"
        )

    def _factored(self, bank: FilterBank, taps: Tensor) -> Point:
        defect = orthogonality_defect(bank)
        good = max(1e-14, 4 * defect)
        point = _stacked([self._polished(self.factor(h), h, good) for h in taps])
        error = (self.taps(point) - taps).abs().max().item()
        if not error <= 10 * TOLERANCE:
            raise ValueError(
                f"{bank!r} is too ill-conditioned to factor: its taps come back off by {error:.0e}"
            )
        if error > max(1e-9, 100 * defect):
            warn(f"{bank!r} is ill-conditioned: its angles give its taps to {error:.0e} only")
        return point

    def _polished(self, point: Point, target: Tensor, good: float) -> Point:
        """Gauss-Newton steps, since peeling loses digits where the end taps are small."""

        def errors(angles: Tensor) -> Tensor:
            signs = point.signs.expand(*angles.shape[:-1], -1)
            return (self.taps(Point(angles, signs)) - target).flatten(-2)

        def slopes(step: float) -> Tensor:
            moves = step * torch.eye(len(angles), dtype=angles.dtype)
            return (errors(angles + moves) - errors(angles - moves)).T / (2 * step)

        angles = point.angles
        for _ in range(40 if 0 < len(angles) * target.numel() <= _LARGEST_SYSTEM else 0):
            if (now := errors(angles)).abs().max() <= good:
                break
            left, values, right = torch.linalg.svd((4 * slopes(1e-3) - slopes(2e-3)) / 3, False)
            along = now @ left / values.clamp(min=1e-300)
            trusted = values > torch.logspace(-1, -12, 12)[:, None] * values[0]
            trials = angles - torch.where(trusted, along, 0) @ right
            best = trials[errors(trials).norm(dim=-1).argmin()]
            if errors(best).norm() >= now.norm():
                break
            angles = best
        return Point(angles, point.signs)


def centred(bank: FilterBank, length: int) -> Tensor:
    """The taps ``[channels, bands, length]`` on the CPU, with as many zeros before as after."""
    taps = bank.analysis.detach().cpu().double().reshape(-1, bank.bands, bank.length)
    return torch.nn.functional.pad(taps, [(length - bank.length) // 2] * 2)


def _stacked(points: list[Point]) -> Point:
    return Point(*map(torch.stack, zip(*points, strict=True)))
