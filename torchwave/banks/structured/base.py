"""What a family of structured banks provides, and the way from a bank back to its angles.

A `Structure` is a family of one size, and a `Point` picks one bank of it. The way from a point to a
bank runs at every training step, and so is differentiable and can be traced. The way back runs
once, on the CPU in float64, when a learnable bank is to start as a given one.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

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
_MOST_POLISHING_STEPS = 40


class Point(NamedTuple):
    """One bank of a family. Leading dims are channels."""

    angles: Tensor  # [..., count]
    signs: Tensor  # [..., count]: the determinants, 1 or -1, which no angle can change.


@dataclasses.dataclass(frozen=True)
class Structure(abc.ABC):
    """The orthogonal banks of one size that share a structure, as a function of a `Point`.

    Pickles hold the subclasses, and their fields by name.
    """

    bands: int  # This is the stride too.
    length: int
    wavelet: bool  # Whether a constant signal must go to the lowpass alone.

    # What each family defines.

    @property
    @abc.abstractmethod
    def sizes(self) -> tuple[int, int]:
        """The number of angles in a point, and the number of signs."""

    @property
    @abc.abstractmethod
    def rule(self) -> str:
        """What the taps of these banks obey, in the words of an error message."""

    @abc.abstractmethod
    def departure(self, taps: Tensor) -> float:
        """The largest amount by which orthogonal taps ``[bands, length]`` break the `rule`."""

    @abc.abstractmethod
    def start(self) -> Point:
        """The point of a simple bank, for learning to begin with."""

    @abc.abstractmethod
    def stages(self, point: Point) -> Stages:
        """The stages of the bank at any point."""

    @abc.abstractmethod
    def read(self, layers: Tensor) -> Point:
        """The point at which `stages` has these layers ``[J + 1, bands, bands]`` of one channel."""

    @abc.abstractmethod
    def factor(self, taps: Tensor) -> Point:
        """Find a point with these taps ``[bands, length]``, which obey the `rule`."""

    # What follows from that.

    def taps(self, point: Point) -> Tensor:
        """The taps ``[..., bands, length]`` at a point."""
        return self.stages(point).taps()

    def bank(self, point: Point) -> FilterBank:
        """The bank at a point, which carries its stages."""
        stages = self.stages(point)
        return attach_stages(FilterBank(stages.taps()), stages)

    def point_of(self, bank: FilterBank) -> Point:
        """Find the point of an orthogonal bank. A shorter one gains zeros at both ends alike.

        Raises:
            ValueError: If the bank is not of this family, or is too ill-conditioned to factor.
        """
        taps = centred_taps(bank, self.length)
        departure = max(self.departure(channel) for channel in taps)
        if departure > 10 * TOLERANCE:
            raise ValueError(
                f"{bank!r} is not of this family, in which {self.rule}: its taps are off by "
                f"{departure:.1e}; HouseholderBank takes any orthogonal bank"
            )

        # The stages of a shorter bank are too few to be of use.
        stages = stages_of(bank) if bank.length == self.length else None
        if stages is None:
            point = self._point_with_taps(bank, taps)
        else:
            point = self._point_with_stages(bank, stages)

        if bank.channels:
            return point
        return Point(point.angles[0], point.signs[0])

    @property
    def _half(self) -> int:
        """Half the number of bands, which is the size of most families' rotations."""
        return self.bands // 2

    @property
    def _stage_count(self) -> int:
        """The number of blocks of taps after the first."""
        return self.length // self.bands - 1

    @property
    def _fixed_axes(self) -> int:
        """The number of leading axes that the wavelet condition takes out of a rotation."""
        return 1 if self.wavelet else 0

    def _point_with_stages(self, bank: FilterBank, stages: Stages) -> Point:
        """The point that has these very stages, and so their edges in mode ``interval``."""
        layers = stages.layers.detach().cpu().double()
        layers = layers.reshape(-1, *layers.shape[-3:])

        # Every bank of a family has the same shifts and centring.
        example = self.stages(self.start())
        if stages.shifts == example.shifts and stages.centring == example.centring:
            point = _stack_channels([self.read(channel) for channel in layers])
            if (self.stages(point).layers - layers).abs().max() <= 10 * TOLERANCE:
                return point

        raise ValueError(
            f"the stages of {bank!r} are not of this family; pass FilterBank(bank.analysis)"
        )

    def _point_with_taps(self, bank: FilterBank, taps: Tensor) -> Point:
        """A point with these taps ``[channels, bands, length]`` of the bank."""
        # Every point is exactly orthogonal, so none can come nearer to the taps than their defect.
        defect = orthogonality_defect(bank)
        good = max(1e-14, 4 * defect)
        points = [self._polish(self.factor(channel), channel, good) for channel in taps]
        point = _stack_channels(points)

        error = (self.taps(point) - taps).abs().max().item()
        if not error <= 10 * TOLERANCE:  # This refuses NaN too.
            raise ValueError(
                f"{bank!r} is too ill-conditioned to factor: its taps come back off by {error:.0e}"
            )
        if error > max(1e-9, 100 * defect):
            warn(f"{bank!r} is ill-conditioned: its angles give its taps to {error:.0e} only")
        return point

    def _polish(self, point: Point, target: Tensor, good: float) -> Point:
        """Improve the angles until their taps are within ``good`` of ``target``, or stop gaining.

        `factor` undoes one stage after the other, which loses digits where the end taps are small.
        """
        if not 0 < len(point.angles) * target.numel() <= _LARGEST_SYSTEM:
            return point

        def errors_at(angles: Tensor) -> Tensor:
            signs = point.signs.expand(*angles.shape[:-1], -1)
            return (self.taps(Point(angles, signs)) - target).flatten(-2)

        angles = point.angles
        for _ in range(_MOST_POLISHING_STEPS):
            errors = errors_at(angles)
            if errors.abs().max() <= good:
                break

            trials = angles - _gauss_newton_steps(_jacobian(errors_at, angles), errors)
            best = trials[errors_at(trials).norm(dim=-1).argmin()]
            if errors_at(best).norm() >= errors.norm():
                break
            angles = best
        return Point(angles, point.signs)


def centred_taps(bank: FilterBank, length: int) -> Tensor:
    """The taps ``[channels, bands, length]`` on the CPU, with as many zeros before as after."""
    taps = bank.analysis.detach().cpu().double().reshape(-1, bank.bands, bank.length)
    zeros = (length - bank.length) // 2
    return pad(taps, (zeros, zeros))


def point_without_signs(angles: Tensor) -> Point:
    """The point of one channel, in a family that has no signs."""
    return Point(angles, signs=torch.ones(0))


def _stack_channels(points: list[Point]) -> Point:
    angles = torch.stack([point.angles for point in points])
    signs = torch.stack([point.signs for point in points])
    return Point(angles, signs)


def _jacobian(function: Callable[[Tensor], Tensor], angles: Tensor) -> Tensor:
    """The derivatives ``[outputs, angles]`` of a function that takes a batch of angle vectors."""

    def central_difference(step: float) -> Tensor:
        moves = step * torch.eye(len(angles), dtype=angles.dtype)
        return (function(angles + moves) - function(angles - moves)).T / (2 * step)

    # Richardson's extrapolation cancels the error that grows with the square of the step.
    return (4 * central_difference(1e-3) - central_difference(2e-3)) / 3


def _gauss_newton_steps(jacobian: Tensor, errors: Tensor) -> Tensor:
    """Least-squares steps ``[cutoffs, angles]``, for each of several cutoffs of singular values.

    The problem is ill-conditioned, and how many of those can be trusted shows only afterwards.
    """
    left, singular_values, right = torch.linalg.svd(jacobian, full_matrices=False)
    components = errors @ left / singular_values.clamp(min=1e-300)

    cutoffs = torch.logspace(-1, -12, 12)[:, None]
    is_trusted = singular_values > cutoffs * singular_values[0]
    steps: Tensor = torch.where(is_trusted, components, 0) @ right
    return steps
