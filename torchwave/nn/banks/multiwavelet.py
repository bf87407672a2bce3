"""A learnable orthogonal multiwavelet."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, orthogonality_defect
from torchwave.banks.multiwavelet import balancing, constant_vector, turn_to
from torchwave.banks.polyphase import to_blocks, to_taps
from torchwave.catalog.names import named_bank
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.nn.banks.base import State
from torchwave.nn.banks.householder import MAX_BANDS, HouseholderBank
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import to_numpy, untraced

Start = tuple[HouseholderBank, list[float]]  # The scalar form of a bank, and its constant vector.


class MultiwaveletBank(HouseholderBank):
    """A multiwavelet that is orthogonal at any angles. It starts as GHM's, or else as Alpert's.

    It is a `HouseholderBank` of 2r bands in another basis, where the buffer ``constant`` is the
    vector that leaves no detail. That one stays fixed, and with it the prefilter.

    Args:
        multiplicity: The number r of scaling functions.
        length: The number of flat taps, a multiple of 2r; by default 4r, which is four matrices.
        channels: Gives each of so many channels a bank of its own.
        degree: The McMillan degree. ``None`` gives each stage rank one.
        vanishing_moments: 1 keeps constants out of the details, and 0 drops that condition.
        device: Of the angles.
        dtype: Of the angles. The bank is orthogonal to float64's rounding in any type.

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
        _start: Start | None = None,
    ) -> None:
        r = as_integer("multiplicity", multiplicity, 2, MAX_BANDS // 2)
        # The angles are set below, once there is a buffer to go with them.
        blank = State(torch.zeros((), device=device), torch.ones((), device=device), 0)
        super().__init__(
            2 * r, 4 * r if length is None else length, channels, degree,
            vanishing_moments=vanishing_moments, device=device, dtype=dtype, _start=blank,
        )  # fmt: skip
        self.multiplicity = r
        self.register_buffer("constant", torch.empty(r, device=device, dtype=dtype))
        self.reset_parameters() if _start is None else self._begin(*_start)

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
        """A learnable bank that starts as an orthogonal multiwavelet of dilation 2.

        The other arguments are those of `HouseholderBank.from_bank`.

        Examples:
            >>> tw.nn.MultiwaveletBank.from_bank("alpert3", length=12)
            MultiwaveletBank(multiplicity=3, length=12, degree=1)
        """
        with torch.no_grad():
            source = wavelet(bank)
        start = _scalar_form(source, length, channels, degree, vanishing_moments)
        form = start[0]
        return cls(
            source.multiplicity, form.length, form.channels, form.degree,
            vanishing_moments=form.vanishing_moments, device=device, dtype=dtype, _start=start,
        )  # fmt: skip

    def reset_parameters(self) -> None:
        """Start again from the filters that a new bank of this size has."""
        with untraced():
            start = self._known()[0]
        self._begin(*start)

    def extra_repr(self) -> str:
        return f"multiplicity={self.multiplicity}, {super().extra_repr().partition(', ')[2]}"

    @torch.no_grad()
    def _begin(self, form: HouseholderBank, vector: list[float]) -> None:
        with untraced():
            state = form._state()
        self._assign(state)
        self.constant.copy_(torch.tensor(vector, dtype=torch.float64, device="cpu"))

    def _bank(self, state: State) -> FilterBank:
        taps = super()._bank(state).analysis
        vector = self.constant.to(taps.device, taps.dtype)
        vector = vector / vector.square().sum().sqrt()
        taps = _rebased(taps, turn_to(vector), balancing(vector).mT)
        return FilterBank(taps, multiplicity=self.multiplicity)

    def _initial(self) -> State:
        return self._catalog()[0]

    def _catalog(self) -> list[State]:
        return [form._state() for form, _ in self._known()]

    def _known(self) -> list[Start]:
        """The named banks that this family holds, lengthened by delays."""
        added = self.length // self.stride - 2
        overlapping = self.multiplicity == 2 and 1 <= self.degree <= 1 + added * self.bands
        names = ["ghm", "cl2"] * overlapping + [f"alpert{self.multiplicity}"]
        size = self.length, None, self.degree, self.vanishing_moments
        return [_scalar_form(named_bank(name), *size) for name in names]


def _rebased(taps: Tensor, lowpass: Tensor, signal: Tensor) -> Tensor:
    """Flat taps with every matrix times ``signal``, and ``lowpass`` times those of the lowpass."""
    r = len(signal)
    taps = to_taps(to_blocks(taps, r) @ signal)
    return torch.cat([lowpass @ taps[..., :r, :], taps[..., r:, :]], -2)


def _scalar_form(
    bank: FilterBank,
    length: int | None,
    channels: int | None,
    degree: int | None,
    moments: int | None,
) -> Start:
    r = bank.multiplicity
    if r == 1 or (bank.bands, bank.stride) != (2 * r, 2 * r):
        raise ValueError(
            f"bank must have a multiplicity above 1, and twice as many bands and stride; got "
            f"{bank!r}. LatticeBank and HouseholderBank hold scalar banks"
        )
    if not (defect := orthogonality_defect(bank)) <= TOLERANCE:
        raise ValueError(f"{bank!r} is not orthogonal: its defect is {defect:.1e}")
    with untraced():
        taps = torch.from_numpy(to_numpy(bank.analysis).copy())
        vector = constant_vector(FilterBank(taps, multiplicity=r))[0]
        scalar = FilterBank(_rebased(taps, turn_to(vector).mT, balancing(vector)))
        error = (scalar.polyphase()[..., 0, :].sum(-2) - bank.stride**-0.5).abs().max()
        if moments and error > TOLERANCE:
            raise ValueError(
                f"{bank!r} leaves details of every constant vector, or its channels do not share "
                "one that leaves none; pass vanishing_moments=0"
            )
        form = HouseholderBank.from_bank(
            scalar, length=length, channels=channels, degree=degree,
            vanishing_moments=moments, device="cpu", dtype=torch.float64,
        )  # fmt: skip
        return form, vector.tolist()
