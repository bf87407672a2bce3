"""A learnable orthogonal multiwavelet.

A multiwavelet of *multiplicity* r filters sequences of r-vectors, so its taps are matrices. Written
out *flat*, they are an ordinary bank of 2r bands, of which the first r are the lowpass.

The part of a constant signal is played by a sequence of one *constant vector*. A change of basis
that takes this vector to r equal samples turns the multiwavelet into an ordinary wavelet bank, its
*scalar form*. That form is what learns.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank
from torchwave.banks.multiwavelet import balancing_matrix, constant_vector, rotation_to
from torchwave.banks.polyphase import to_blocks, to_taps
from torchwave.catalog.names import named_bank
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.angles import AngleState
from torchwave.nn.banks.base import State
from torchwave.nn.banks.householder import MAX_BANDS, HouseholderBank
from torchwave.nn.banks.starting import (
    check_orthogonal,
    construct_at,
    detached_bank,
)
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import to_numpy, untraced


class _ScalarForm(NamedTuple):
    """A multiwavelet, taken apart into what learns and what stays."""

    bank: HouseholderBank
    state: AngleState  # That of `bank`.
    constant: list[float]


class MultiwaveletBank(HouseholderBank):
    """Learnable filters for `mwt`, which stay orthogonal while they train.

    It starts as GHM's multiwavelet where that fits its sizes, and else as Alpert's. It is a
    `HouseholderBank` of 2r bands in another basis, where the buffer ``constant`` is the vector that
    leaves no detail. That vector stays fixed, and with it the prefilter.

    Args:
        multiplicity: The number r of scaling functions, and so of lowpass bands.
        length: The number of flat taps, a multiple of 2r; by default 4r, which is four matrices.
        channels: Gives each of so many channels a bank of its own.
        degree: The capacity (McMillan degree); by default ``length / 2r - 1``.
        vanishing_moments: 1 keeps constants out of the details, and 0 drops that condition.
        device: The device of the angles.
        dtype: The type of the angles. The bank is orthogonal to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps
        ``([channels,] 2r, length)``.

    Raises:
        ValueError: If ``length`` is no multiple of 2r, or a number is out of range.

    Examples:
        >>> bank, x = tw.nn.MultiwaveletBank(2).randomize(), torch.randn(3, 64)
        >>> c = tw.mwt(x, bank, level=2, mode="periodization")
        >>> torch.allclose(c.flatten().norm(), x.norm())
        True
    """

    constant: Tensor

    def __init__(
        self,
        multiplicity: int = 2,
        length: int | None = None,
        channels: int | None = None,
        degree: int | None = None,
        *,
        vanishing_moments: int = 1,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        self.multiplicity = as_integer("multiplicity", multiplicity, 2, MAX_BANDS // 2)
        super().__init__(
            bands=2 * self.multiplicity,
            length=4 * self.multiplicity if length is None else length,
            channels=channels,
            degree=degree,
            vanishing_moments=vanishing_moments,
            device=device,
            dtype=dtype,
        )

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        length: int | None = None,
        channels: int | None = None,
        degree: int | None = None,
        vanishing_moments: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> "MultiwaveletBank":
        """Make a learnable bank that starts as a given one.

        Args:
            bank: An orthogonal multiwavelet of dilation 2, such as ``"cl2"``.
            length: The number of flat taps; by default, that of ``bank``. A greater one adds
                stages, which at first only delay the last bands.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            degree: By default that of ``bank``, and one more for each added stage.
            vanishing_moments: By default 1, or 0 if every constant vector leaves details.
            device: The device of the angles.
            dtype: The type of the angles.

        Returns:
            A new `MultiwaveletBank`, which shares no tensor with ``bank``.

        Raises:
            ValueError: If ``bank`` is no such multiwavelet, or does not fit the other arguments.

        Examples:
            >>> tw.nn.MultiwaveletBank.from_bank("alpert3", length=12)
            MultiwaveletBank(multiplicity=3, length=12, degree=1)
        """
        source = detached_bank(bank)
        form = _scalar_form(source, length, channels, degree, vanishing_moments)
        return construct_at(
            form,
            cls,
            source.multiplicity,
            form.bank.length,
            form.bank.channels,
            form.bank.degree,
            vanishing_moments=form.bank.vanishing_moments,
            device=device,
            dtype=dtype,
        )

    def reset_parameters(self) -> None:
        """Start again from the filters that a new bank of this size has."""
        with untraced():
            form = self._named_form(self._known_names()[0])
        self._assign_start(form)

    def known_states(self) -> list[State]:
        # The constant vector is no part of a state. So these are the named banks in this one's
        # basis, which need not be their own.
        return [self._named_form(name).state._asdict() for name in self._known_names()]

    def extra_repr(self) -> str:
        return ", ".join([f"multiplicity={self.multiplicity}", *self._shown_options()])

    def _bank(self, state: AngleState) -> FilterBank:
        scalar_taps = super()._bank(state).analysis

        # Rounding to the buffer's type has changed the vector's norm, which must be exactly 1.
        vector = self.constant.to(scalar_taps.device, scalar_taps.dtype)
        vector = vector / vector.square().sum().sqrt()

        taps = _change_basis(
            scalar_taps, of_lowpass=rotation_to(vector), of_input=balancing_matrix(vector).mT
        )
        return FilterBank(taps, multiplicity=self.multiplicity)

    def _create_tensors(
        self,
        angle_count: int,
        device: Any,
        dtype: torch.dtype | None,
        sign_shape: tuple[int, ...] = (),
    ) -> None:
        super()._create_tensors(angle_count, device, dtype, sign_shape)
        self.register_buffer("constant", torch.empty(self.multiplicity, device=device, dtype=dtype))

    @torch.no_grad()
    def _assign_start(self, start: _ScalarForm) -> None:
        self._assign(start.state)
        self.constant.copy_(torch.tensor(start.constant, dtype=torch.float64, device="cpu"))

    def _known_names(self) -> list[str]:
        """The catalog's multiwavelets that delays can bring to this size. The default is first."""
        alpert = f"alpert{self.multiplicity}"

        # The other two have multiplicity 2, two blocks of taps, and degree 1.
        added_stages = self.length // self.stride - 2
        if self.multiplicity == 2 and 1 <= self.degree <= 1 + added_stages * self.bands:
            return ["ghm", "cl2", alpert]
        return [alpert]

    def _named_form(self, name: str) -> _ScalarForm:
        """The scalar form of a catalog's multiwavelet, at this bank's size and for one channel."""
        return _scalar_form(
            named_bank(name),
            length=self.length,
            channels=None,
            degree=self.degree,
            vanishing_moments=self.vanishing_moments,
        )


def _change_basis(taps: Tensor, of_lowpass: Tensor, of_input: Tensor) -> Tensor:
    """Apply matrices ``[r, r]`` to the vectors that enter flat taps, and to their lowpass."""
    r = len(of_input)
    taps = to_taps(to_blocks(taps, r) @ of_input)
    return torch.cat([of_lowpass @ taps[..., :r, :], taps[..., r:, :]], -2)


def _scalar_form(
    bank: FilterBank,
    length: int | None,
    channels: int | None,
    degree: int | None,
    vanishing_moments: int | None,
) -> _ScalarForm:
    """Check the arguments of ``from_bank``, and take the multiwavelet apart."""
    r = bank.multiplicity
    if r == 1 or (bank.bands, bank.stride) != (2 * r, 2 * r):
        raise ValueError(
            f"bank must have a multiplicity above 1, and twice as many bands and stride; got "
            f"{bank!r}. LatticeBank and HouseholderBank hold scalar banks"
        )
    check_orthogonal(bank)

    with untraced():
        taps = torch.from_numpy(to_numpy(bank.analysis).copy())
        vector = constant_vector(FilterBank(taps, multiplicity=r))[0]  # That of the first channel.
        scalar_taps = _change_basis(
            taps, of_lowpass=rotation_to(vector).mT, of_input=balancing_matrix(vector)
        )
        scalar = FilterBank(scalar_taps)

        # In a wavelet bank, the lowpass taps of every phase have the same sum.
        phase_sums = scalar.polyphase()[..., 0, :].sum(-2)
        if vanishing_moments and (phase_sums - bank.stride**-0.5).abs().max() > TOLERANCE:
            raise ValueError(
                f"{bank!r} leaves details of every constant vector, or its channels do not share "
                "one that leaves none; pass vanishing_moments=0"
            )

        learnable = HouseholderBank.from_bank(
            scalar,
            length=length,
            channels=channels,
            degree=degree,
            vanishing_moments=vanishing_moments,
            device="cpu",
            dtype=torch.float64,
        )
        return _ScalarForm(learnable, AngleState(**learnable.current_state()), vector.tolist())
