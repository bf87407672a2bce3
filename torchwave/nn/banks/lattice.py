"""A learnable two-band orthogonal bank.

A *lattice* is a chain of plane rotations, with a delay of one band between any two. Each rotation
has one angle, and adds two taps. The number of delays is the bank's *degree*.

A bank has K *vanishing moments* if polynomials of degree below K leave no detail. The first asks
only that the angles sum to pi / 4. More of them confine the angles to a curved set.
"""

import itertools
import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank, attach_stages, stages_of
from torchwave.banks.orthogonal import moment_projection
from torchwave.banks.orthogonal.factorisation import canonical_stages, degree_of
from torchwave.banks.orthogonal.lattice import lattice_angles, lattice_stages
from torchwave.banks.stages import Stages
from torchwave.catalog.names import banks_of_size, named_bank
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.angles import AngleBank, AngleState, lattice_centrings
from torchwave.nn.banks.base import State
from torchwave.nn.banks.starting import construct_at, foreign_stages, orthogonal_source
from torchwave.runtime.checks import MAX_ORDER, as_integer
from torchwave.runtime.tracing import has_values, in_func_transform, is_tracing

# How far the parameter may stray from its projection, in radians. This is well above rounding in
# any type, and above the steps of finite differences.
_LEEWAY = 0.02

# Up to this degree, `edge_variants` lists all 2^degree combinations of half turns.
_MOST_DEGREE_FOR_ALL_TURNS = 7


class LatticeBank(AngleBank):
    """Learnable filters for the usual two-band transform, which stay orthogonal while they train.

    Pass it wherever a wavelet is expected. Its parameters are rotation angles, one for every two
    taps, so every optimiser step gives an orthogonal bank, with no penalty term. It starts as
    Daubechies' wavelet of its length.

    Args:
        length: The number of taps, which is even.
        channels: Gives each of so many channels a bank of its own.
        vanishing_moments: Polynomials of a degree below this leave no detail, however the bank
            learns. It is at most ``length / 2``. One makes it a wavelet bank, and 0 drops that
            condition. Above 1, each call projects the angles by Newton's method, and raises
            ``RuntimeError`` if that fails. In training mode it also moves the parameter itself to
            that projection, once it has strayed.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps ``([channels,] 2, length)``.

    Raises:
        ValueError: If ``length`` is odd, or a number is out of range.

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
    ) -> None:
        length = _checked_length(length)
        moments = as_integer("vanishing_moments", vanishing_moments, 0, length // 2)
        super().__init__(
            bands=2, stride=2, length=length, channels=channels, vanishing_moments=moments
        )
        self.degree = length // 2 - 1

        self._create_tensors(length // 2, device, dtype)
        self._initialize()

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
        """Make a learnable bank that starts as a given one.

        Args:
            bank: An orthogonal two-band wavelet, such as ``"sym4"``.
            length: The number of taps; by default, that of ``bank``. A greater one appends zeros to
                the lowpass, and delays the highpass to match.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank. If it is more than
                ``bank`` has, the start is the nearest bank that has them.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `LatticeBank`, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is not orthogonal, has other sizes, or does not fit ``length``.
            RuntimeError: If no bank near it has the vanishing moments.

        Examples:
            >>> tw.nn.LatticeBank.from_bank("sym4", length=12, channels=3)
            LatticeBank(length=12, channels=3, vanishing_moments=1)
        """
        source, moments, channels = orthogonal_source(bank, vanishing_moments, channels)
        if (source.bands, source.stride) != (2, 2):
            raise ValueError(
                f"a lattice has two bands and stride 2; HouseholderBank takes {source!r}"
            )

        needed = _lattice_length(source)
        length = _checked_length(max(needed, source.length) if length is None else length)
        if length < needed:
            raise ValueError(f"length must be at least {needed} to hold {source!r}, got {length}")

        start = _state_of(source, length)
        made = construct_at(start, cls, length, channels, moments, device=device, dtype=dtype)

        # The source may have fewer vanishing moments than the new bank is to keep.
        angles, succeeded = made._project_angles(start.angles)
        if succeeded is not None:
            moment_projection.require(succeeded, moments)
        made._assign(start._replace(angles=angles))
        return made

    def forward(self) -> FilterBank:
        """Make the bank at the present angles, differentiably in them."""
        if self.vanishing_moments < 2 or not self._may_move_parameter():
            return super().forward()

        angles = self._wide_angles()
        projected, succeeded = self._project_angles(angles)
        assert succeeded is not None
        has_strayed = ((projected - angles).norm(dim=-1) > _LEEWAY) & succeeded
        if not is_tracing() and has_values(has_strayed) and not has_strayed.any():
            return self._projected_bank(AngleState(projected, self.sign, self._centring), succeeded)

        # An optimiser's steps leave the curved set of solutions, and the distance would add up
        # until Newton's method lost its way. So the parameter moves to its projection. That gives
        # the same bank but other derivatives, which is why the bank is then made anew.
        self.angles.data.copy_(torch.where(has_strayed[..., None], projected, angles).detach())
        return super().forward()

    def known_states(self) -> list[State]:
        banks = [bank for bank in banks_of_size(2, self.length) if bank.is_orthogonal]
        states = [_state_of(bank, self.length) for bank in banks]
        return [state._asdict() for state in states if self._has_moments(state.angles)]

    def project(self, states: State) -> tuple[State, Tensor | None]:
        angles, succeeded = self._project_angles(states["angles"])
        return {**states, "angles": angles}, succeeded

    def edge_variants(self, state: State) -> list[State]:
        turns = _half_turns(self.degree).to(state["angles"])
        if self.channels is not None:
            turns = turns[:, None]

        angles = state["angles"] + turns
        return [{"angles": angles, "centring": centring} for centring in self._centrings()]

    def extra_repr(self) -> str:
        channels = "" if self.channels is None else f"channels={self.channels}, "
        return f"length={self.length}, {channels}vanishing_moments={self.vanishing_moments}"

    def _bank(self, state: AngleState) -> FilterBank:
        angles, succeeded = self._project_angles(state.angles)
        return self._projected_bank(state._replace(angles=angles), succeeded)

    def _default_state(self) -> AngleState:
        return _state_of(named_bank(f"db{self.length // 2}"), self.length)

    def _centrings(self) -> list[int]:
        return lattice_centrings(self.degree)

    def _project_angles(self, angles: Tensor) -> tuple[Tensor, Tensor | None]:
        """The nearest angles that have the moments, and where that succeeded if it can fail."""
        return moment_projection.project(angles, self.vanishing_moments)

    def _projected_bank(self, state: AngleState, succeeded: Tensor | None) -> FilterBank:
        """The bank of angles that have been through `_project_angles`."""
        if succeeded is not None:
            moment_projection.require(succeeded, self.vanishing_moments)

        angles = state.angles
        if self.vanishing_moments:
            angles = moment_projection.reduce_whole_turns(angles)
        stages = lattice_stages(angles, state.sign, state.centring)
        return attach_stages(FilterBank(stages.taps()), stages)

    def _has_moments(self, angles: Tensor) -> bool:
        """Whether these angles have the bank's vanishing moments already."""
        projected, _ = self._project_angles(angles)
        return bool((projected - angles).abs().max() < 1e-6)

    def _may_move_parameter(self) -> bool:
        """Whether this call is a training step on the module's own parameter."""
        if not self.training or not torch.is_grad_enabled() or torch.compiler.is_exporting():
            return False
        # `functional_call` and `torch.func` put in a caller's tensor, which is not ours to change.
        return isinstance(self.angles, torch.nn.Parameter) and not in_func_transform()


def _checked_length(length: int) -> int:
    length = as_integer("length", length, 2, 2 * MAX_ORDER)
    if length % 2:
        raise ValueError(f"length must be even, got {length}")
    return length


def _lattice_length(bank: FilterBank) -> int:
    """The number of taps of the shortest lattice that holds ``bank``."""
    return 2 * degree_of(bank) + 2


def _half_turns(degree: int) -> Tensor:
    """Changes ``[count, degree + 1]`` of the angles that keep the taps. The first is all zeros.

    Half a turn negates a rotation, so two of them cancel in the taps. They do not in the edge
    filters, which pass through only some of the rotations. Each change turns some of the earlier
    angles, and turns the last one back as often, which also keeps the sum.
    """
    most_turned = degree if degree <= _MOST_DEGREE_FOR_ALL_TURNS else 1
    changes = []
    for count in range(most_turned + 1):
        for turned in itertools.combinations(range(degree), count):
            earlier = [1 if i in turned else 0 for i in range(degree)]
            changes.append([*earlier, -count])
    return math.pi * torch.tensor(changes, dtype=torch.float64, device="cpu")


def _state_of(bank: FilterBank, length: int) -> AngleState:
    """The state at which a lattice of ``length`` taps is the orthogonal two-band ``bank``."""
    stages = _lattice_stages_of(bank)
    angles, sign = lattice_angles(stages)
    if (lattice_stages(angles, sign).layers - stages.layers).abs().max() > 1e-3:
        raise foreign_stages(bank)

    # A wavelet bank's angles sum to pi / 4 and some whole turns. The projection would spread those
    # turns over all the angles, and so change the bank.
    whole_turns = ((angles.sum(-1) - math.pi / 4) / math.tau).round()
    angles[..., -1] -= math.tau * whole_turns

    # Each added angle is zero, and appends two zeros to the lowpass. That puts its energy half a
    # coefficient further before the middle.
    added = length // 2 - angles.shape[-1]
    degree = length // 2 - 1
    centring = min(stages.centring + (added + 1) // 2, degree // 2)
    return AngleState(pad(angles, (0, added)), sign, centring)


def _lattice_stages_of(bank: FilterBank) -> Stages:
    """The lattice that ``bank`` carries, or else the canonical one of its taps; on the CPU."""
    stages = stages_of(bank)
    if stages is None or not stages.is_lattice:
        taps = pad(bank.analysis.detach().cpu(), (0, _lattice_length(bank) - bank.length))
        stages = canonical_stages(FilterBank(taps))
    return stages._replace(layers=stages.layers.detach().cpu())
