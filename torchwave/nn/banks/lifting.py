"""A learnable biorthogonal bank, whose parameters are the taps of its lifting steps."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import (
    TOLERANCE,
    FilterBank,
    bank_from_lifting,
)
from torchwave.banks.lifting import LONGEST, Lifting, Step
from torchwave.banks.snapshot import freeze_detached, thaw
from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.resolve import WaveletLike, wavelet
from torchwave.nn.versioned import check_format
from torchwave.runtime.checks import as_boolean, as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy, untraced

FORMAT = 1


class LiftingBank(torch.nn.Module):
    """A two-band bank that reconstructs at any values of its parameters. It starts as the 5/3.

    It need not stay orthogonal, nor well conditioned: the loss has to see to that. Its determinant
    is fixed, so it cannot shrink all coefficients at once. ``state_dict`` holds ``taps``,
    ``scales``, ``layout`` and ``format``.

    Args:
        steps: How many there are. They predict and update in turn.
        width: The even number of taps in each step.
        channels: Gives each of so many channels a bank of its own.
        vanishing_moments: 1 keeps it a wavelet bank: each highpass sums to 0, and each lowpass to
            ``sqrt(2)``. 0 drops that condition.
        symmetric: Keeps each step symmetric, and so the filters.
        device: Of the parameters.
        dtype: Of the parameters. The bank reconstructs to float64's rounding in any type.

    Examples:
        >>> bank = tw.nn.LiftingBank(steps=4, width=4)
        >>> x = torch.randn(4, 63, dtype=torch.float64)
        >>> tw.lwt(x, bank, level=2).flatten().abs().sum().backward()
        >>> torch.optim.Adam(bank.parameters(), lr=0.05).step()
        >>> torch.allclose(tw.idwt(tw.dwt(x, bank), bank), x)
        True
    """

    scales: Tensor
    layout: Tensor
    format: Tensor

    def __init__(
        self,
        steps: int = 2,
        width: int = 4,
        channels: int | None = None,
        vanishing_moments: int = 1,
        *,
        symmetric: bool = False,
        device: Any = None,
        dtype: torch.dtype | None = None,
        _start: Lifting | None = None,
    ) -> None:
        super().__init__()
        if dtype is not None and not dtype.is_floating_point:
            raise TypeError(f"dtype must be a real floating-point type, got {dtype}")
        self.channels = None if channels is None else as_integer("channels", channels, 1)
        self.vanishing_moments = as_integer("vanishing_moments", vanishing_moments, 0, 1)
        self.symmetric = as_boolean("symmetric", symmetric)
        with untraced():
            start = _five_three(steps, width) if _start is None else _start
            self._numbers = to_numpy(start.taps).tolist(), to_numpy(start.scales).tolist()
        self._steps, self._shifts, self._mirrored = start.steps, start.shifts, start.mirrored
        if start.length > LONGEST:
            raise ValueError(f"these steps make {start.length} taps; the limit is {LONGEST}")
        shape = () if self.channels is None else (self.channels,)
        count, kind = sum(step.length for step in start.steps), {"device": device, "dtype": dtype}
        self.taps = torch.nn.Parameter(torch.empty(*shape, count, **kind))
        self.register_buffer("scales", torch.empty(*shape, 2, **kind))
        for name, size in (("layout", [len(self._layout())]), ("format", [])):
            self.register_buffer(name, torch.empty(size, device=device, dtype=torch.int64))
        self.reset_parameters()

    @classmethod
    def from_bank(
        cls,
        bank: WaveletLike,
        *,
        width: int = 1,
        channels: int | None = None,
        vanishing_moments: int | None = None,
        symmetric: bool = False,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> "LiftingBank":
        """A learnable bank that starts as any two-band ``bank`` that reconstructs.

        Steps of fewer than ``width`` taps get zeros at both ends, and so more freedom.
        ``vanishing_moments`` is 1 by default, or 0 if ``bank`` is no wavelet bank.

        Examples:
            >>> tw.nn.LiftingBank.from_bank("bior4.4", width=4, symmetric=True)
            LiftingBank(steps=4, length=26, vanishing_moments=1, symmetric=True)
        """
        with torch.no_grad():
            source = wavelet(bank)
        with untraced():
            own = thaw(freeze_detached(source))
            start = _widened(
                lifting_on(own, torch.device("cpu")), as_integer("width", width, 1, LONGEST)
            )
            is_wavelet = len({step.target for step in start.steps}) == 2 and _close(
                _wavelet(start), start
            )
            is_symmetric = _close(_symmetric(start), start) and all(
                2 * at + length == 2 * target for target, at, length in start.steps
            )
        if source.channels is not None and channels not in (None, source.channels):
            raise ValueError(
                f"channels must be {source.channels}, as {source!r} has; got {channels}"
            )
        if vanishing_moments and not is_wavelet:
            raise ValueError(f"{source!r} is not a wavelet bank; pass vanishing_moments=0")
        if symmetric and not is_symmetric:
            raise ValueError(
                f"the lifting steps of {source!r} are not symmetric; pass symmetric=False"
            )
        held = int(is_wavelet) if vanishing_moments is None else vanishing_moments
        options = {"symmetric": symmetric, "device": device, "dtype": dtype, "_start": start}
        return cls(channels=source.channels or channels, vanishing_moments=held, **options)

    def forward(self) -> FilterBank:
        """The bank at the present taps, differentiable in them. It carries its steps."""
        taps, scales = (
            x.to(widest_float(x.device)).reshape(self.channels or 1, x.shape[-1])
            for x in (self.taps, self.scales)
        )
        lifting = Lifting(self._steps, taps, scales, self._shifts, self._mirrored)
        lifting = _symmetric(lifting) if self.symmetric else lifting
        lifting = _wavelet(lifting) if self.vanishing_moments else lifting
        return bank_from_lifting(lifting, self.channels is not None)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Start again from the bank that this one began as."""
        for own, numbers in zip((self.taps, self.scales), self._numbers, strict=True):
            own.copy_(torch.tensor(numbers, dtype=torch.float64, device="cpu").squeeze(0))
        self.layout.copy_(torch.tensor(self._layout(), device="cpu"))
        self.format.fill_(FORMAT)

    def extra_repr(self) -> str:
        length = Lifting(self._steps, self.taps, self.scales, self._shifts).length
        channels = "" if self.channels is None else f"channels={self.channels}, "
        return (
            f"steps={len(self._steps)}, length={length}, {channels}"
            f"vanishing_moments={self.vanishing_moments}, symmetric={self.symmetric}"
        )

    def _layout(self) -> list[int]:
        """All that gives the taps their meaning."""
        flags = self.vanishing_moments, self.symmetric, self._mirrored, *self._shifts
        return [*map(int, flags), *[number for step in self._steps for number in step]]

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, FORMAT)
        stored = state_dict.get(prefix + "layout")
        if stored is not None and not stored.is_meta and stored.tolist() != self._layout():
            rest[-1].append(
                f"{prefix}layout is {stored.tolist()}, but this bank's is {self._layout()}; "
                "build it with the arguments that the stored one had"
            )
        else:
            super()._load_from_state_dict(state_dict, prefix, *rest)


def _five_three(count: int, width: int) -> Lifting:
    """The 5/3 bank, and then steps that add nothing yet."""
    count, width = as_integer("steps", count, 2, LONGEST), as_integer("width", width, 2, LONGEST)
    if width % 2:
        raise ValueError(f"width must be even, got {width}")
    steps = tuple(Step(1 - i % 2, -(i % 2), 2) for i in range(count))
    taps, scales = [-0.5, -0.5, 0.25, 0.25] + [0.0, 0.0] * (count - 2), [2**0.5, -(0.5**0.5)]
    tensors = [torch.tensor([x], dtype=torch.float64, device="cpu") for x in (taps, scales)]
    return _widened(Lifting(steps, *tensors), width)  # type: ignore[arg-type]


def _widened(lifting: Lifting, width: int) -> Lifting:
    steps, pieces = [], [lifting.taps[:, :0]]
    for (target, start, length), taps in lifting.each():
        margin = max(width - length + 1, 0) // 2
        steps.append(Step(target, start - margin, length + 2 * margin))
        pieces.append(torch.nn.functional.pad(taps, (margin, margin)))
    return Lifting(tuple(steps), torch.cat(pieces, 1), *lifting[2:])


def _symmetric(lifting: Lifting) -> Lifting:
    pieces = [(taps + taps.flip(1)) / 2 for _, taps in lifting.each()]
    return Lifting(lifting.steps, torch.cat([lifting.taps[:, :0], *pieces], 1), *lifting[2:])


def _wavelet(lifting: Lifting) -> Lifting:
    """The steps, with the sums of the last of each kind and the scales that a wavelet bank needs.

    A constant must leave nothing in the odd half, and an alternating signal nothing in the even.
    """
    last = {step.target: i for i, step in enumerate(lifting.steps)}
    one = torch.ones_like(lifting.scales[:, :1])
    signals, pieces = [[one, -one], [one, one]], []  # The halves of what each target must lose.
    for i, ((to, _, length), taps) in enumerate(lifting.each()):
        total = taps.sum(1, keepdim=True)
        if i == last[to]:
            needed = -signals[to][to] / signals[to][1 - to]
            taps, total = taps + (needed - total) / length, needed
        for halves in signals:
            halves[to] = halves[to] + total * halves[1 - to]
        pieces.append(taps)
    low = math.sqrt(2) / signals[1][0]
    scales = torch.cat([low, lifting.scales[:, :1] * lifting.scales[:, 1:] / low], 1)
    return Lifting(lifting.steps, torch.cat(pieces, 1), scales, *lifting[3:])


def _close(first: Lifting, second: Lifting) -> bool:
    errors = torch.cat([first.taps - second.taps, first.scales - second.scales], 1)
    return bool((errors.abs() <= TOLERANCE).all())
