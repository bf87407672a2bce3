"""A learnable biorthogonal bank, whose parameters are the taps of its lifting steps.

Lifting splits a signal into its even and its odd *half*. Each *step* adds a filtered copy of one
half to the other, its *target*: a step *predicts* the odd half, or *updates* the even one. Taking
the same sums away again undoes the steps, whatever their taps. At the end the even half, scaled, is
the lowpass band, and the odd half the highpass.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import TOLERANCE, FilterBank, attach_lifting, bank_from_lifting
from torchwave.banks.lifting import MAX_LIFTING_TAPS, Lifting, Step
from torchwave.banks.snapshot import freeze_detached, thaw
from torchwave.catalog.lifting_schemes import lifting_on
from torchwave.catalog.resolve import WaveletLike
from torchwave.nn.banks.base import LearnableBank, check_parameter_dtype
from torchwave.nn.banks.starting import channels_for, construct_at, detached_bank, take_given_start
from torchwave.nn.versioned import check_format
from torchwave.runtime.checks import as_boolean, as_integer
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy, untraced

FORMAT = 1

_EVEN, _ODD = 0, 1  # The halves, as `Step.target` numbers them.


class LiftingBank(LearnableBank):
    """Learnable two-band filters that stay exactly invertible, and need not be orthogonal.

    Choose it for symmetric filters, which two orthogonal bands cannot have beyond Haar's. Its
    parameters are the taps of lifting steps, and it starts as the 5/3 wavelet, ``"bior2.2"``.

    Nothing keeps it well conditioned: the loss has to see to that, as the built-in ones of `fit`
    do. But its determinant is fixed, so it cannot shrink all coefficients at once. ``state_dict``
    holds ``taps``, ``scales``, ``layout`` and ``format``.

    Args:
        steps: The number of lifting steps. They predict and update in turn.
        width: The even number of taps in each step.
        channels: Gives each of so many channels a bank of its own.
        vanishing_moments: 1 keeps it a wavelet bank: each highpass sums to 0, and each lowpass to
            ``sqrt(2)``. 0 drops that condition.
        symmetric: Keeps each step symmetric, and so the filters.
        device: The device of the parameters.
        dtype: The type of the parameters. The bank reconstructs to float64's rounding in any type.

    Shape:
        ``bank()`` takes no input, and returns a `FilterBank` with taps ``([channels,] 2, length)``.
        The length grows with ``steps`` and ``width``.

    Raises:
        ValueError: If ``width`` is odd, a number is out of range, or the filters would be too long.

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
    ) -> None:
        check_parameter_dtype(dtype)
        super().__init__(channels)
        self.vanishing_moments = as_integer("vanishing_moments", vanishing_moments, 0, 1)
        self.symmetric = as_boolean("symmetric", symmetric)

        start: Lifting | None = take_given_start(self)
        with untraced():
            if start is None:
                start = _five_three(steps, width)
            # `reset_parameters` returns to these. As lists, they outlast `half()` and `to_empty()`.
            self._numbers = to_numpy(start.taps).tolist(), to_numpy(start.scales).tolist()
        if start.length > MAX_LIFTING_TAPS:
            raise ValueError(
                f"these steps make {start.length} taps; the limit is {MAX_LIFTING_TAPS}"
            )
        self._steps = start.steps
        self._shifts = start.shifts
        self._mirrored = start.mirrored

        self._create_tensors(device, dtype)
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
        """Make a learnable bank that starts as a given one.

        Args:
            bank: Any two-band wavelet that reconstructs, such as ``"bior4.4"``.
            width: Steps of fewer taps get zeros at both ends, and so more freedom.
            channels: Gives each of so many channels a copy. By default, as ``bank`` has.
            vanishing_moments: By default 1, or 0 if ``bank`` is no wavelet bank.
            symmetric: Keeps each step symmetric, as those of ``bank`` must then be.
            device: The device of the parameters.
            dtype: The type of the parameters.

        Returns:
            A new `LiftingBank` with the steps of ``bank``, which shares no tensor with it.

        Raises:
            ValueError: If ``bank`` has no lifting steps, or does not fit the other arguments.

        Examples:
            >>> tw.nn.LiftingBank.from_bank("bior4.4", width=4, symmetric=True)
            LiftingBank(steps=4, length=26, vanishing_moments=1, symmetric=True)
        """
        source = detached_bank(bank)
        with untraced():
            fixed_copy = thaw(freeze_detached(source))
            start = lifting_on(fixed_copy, torch.device("cpu"))
            start = _widen(start, as_integer("width", width, 1, MAX_LIFTING_TAPS))
            is_wavelet = _is_wavelet(start)
            is_symmetric = _is_symmetric(start)

        channels = channels_for(source, channels)
        if vanishing_moments and not is_wavelet:
            raise ValueError(f"{source!r} is not a wavelet bank; pass vanishing_moments=0")
        if symmetric and not is_symmetric:
            raise ValueError(
                f"the lifting steps of {source!r} are not symmetric; pass symmetric=False"
            )

        if vanishing_moments is None:
            vanishing_moments = 1 if is_wavelet else 0
        return construct_at(
            start,
            cls,
            channels=channels,
            vanishing_moments=vanishing_moments,
            symmetric=symmetric,
            device=device,
            dtype=dtype,
        )

    def forward(self) -> FilterBank:
        """Make the bank at the present taps, differentiably in them. It carries its steps."""
        lifting = self._lifting_at(self._as_rows(self.taps), self._as_rows(self.scales))
        return bank_from_lifting(lifting, per_channel=self.channels is not None)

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

    def _create_tensors(self, device: Any, dtype: torch.dtype | None) -> None:
        """Register the parameter and the buffers, as yet without values."""
        channels = () if self.channels is None else (self.channels,)
        tap_count = sum(step.length for step in self._steps)
        taps = torch.empty(*channels, tap_count, device=device, dtype=dtype)
        self.taps = torch.nn.Parameter(taps)
        self.register_buffer("scales", torch.empty(*channels, 2, device=device, dtype=dtype))

        for name, shape in {"layout": (len(self._layout()),), "format": ()}.items():
            self.register_buffer(name, torch.empty(shape, device=device, dtype=torch.int64))

    def _lifting_at(self, taps: Tensor, scales: Tensor) -> Lifting:
        """This bank's steps and constraints, with rows of taps and scales for any channels."""
        lifting = Lifting(self._steps, taps, scales, self._shifts, self._mirrored)
        if self.symmetric:
            lifting = _make_symmetric(lifting)
        if self.vanishing_moments:
            lifting = _make_wavelet(lifting)
        return lifting

    def _as_rows(self, x: Tensor) -> Tensor:
        """Taps or scales as `Lifting` holds them: in the widest type, with a dim of channels."""
        return x.to(widest_float(x.device)).reshape(self.channels or 1, x.shape[-1])

    def _layout(self) -> list[int]:
        """List all that gives the taps their meaning, for a checkpoint to be compared with."""
        numbers = [self.vanishing_moments, self.symmetric, self._mirrored, *self._shifts]
        for step in self._steps:
            numbers += step
        return [int(number) for number in numbers]

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        check_format(self, state_dict, prefix, FORMAT)

        # Banks with other steps can have as many taps, so the shapes alone prove nothing.
        stored = state_dict.get(prefix + "layout")
        if stored is not None and not stored.is_meta and stored.tolist() != self._layout():
            errors = rest[-1]  # PyTorch raises these together, once every module has loaded.
            errors.append(
                f"{prefix}layout is {stored.tolist()}, but this bank's is {self._layout()}; "
                "build it with the arguments that the stored one had"
            )
            return

        super()._load_from_state_dict(state_dict, prefix, *rest)


def can_multiply_together(modules: Sequence[torch.nn.Module]) -> bool:
    """Whether these are plain lifting banks that differ in nothing but their numbers."""
    forms = set()
    for module in modules:
        if type(module) is not LiftingBank or module.channels is not None:
            return False
        forms.add(tuple(module._layout()))
    return len(forms) == 1


def multiply_together(modules: Sequence[LiftingBank], taps: Sequence[Tensor]) -> list[FilterBank]:
    """Make each module's bank at the given taps, in the time that one of them would take.

    The cost lies in the number of operations, so the banks pass through them as channels.
    """
    rows = torch.stack(list(taps)).to(widest_float(taps[0].device))
    scales = torch.stack([module.scales.to(rows) for module in modules])
    lifting = modules[0]._lifting_at(rows, scales)

    parts = zip(
        lifting.filters().unbind(1), lifting.taps.split(1), lifting.scales.split(1), strict=True
    )
    return [
        attach_lifting(
            FilterBank(sides[0], sides[1]), lifting._replace(taps=own_taps, scales=own_scales)
        )
        for sides, own_taps, own_scales in parts
    ]


def _five_three(count: int, width: int) -> Lifting:
    """The two steps of the 5/3 wavelet, and then steps that add nothing yet."""
    count = as_integer("steps", count, 2, MAX_LIFTING_TAPS)
    width = as_integer("width", width, 2, MAX_LIFTING_TAPS)
    if width % 2:
        raise ValueError(f"width must be even, got {width}")

    # Each step reads the two nearest neighbours of its target.
    predict = Step(target=_ODD, start=0, length=2)
    update = Step(target=_EVEN, start=-1, length=2)
    steps = tuple(update if i % 2 else predict for i in range(count))

    taps = [-0.5, -0.5, 0.25, 0.25] + [0.0, 0.0] * (count - 2)
    scales = [2**0.5, -(0.5**0.5)]
    narrow = Lifting(
        steps,
        taps=torch.tensor([taps], dtype=torch.float64, device="cpu"),
        scales=torch.tensor([scales], dtype=torch.float64, device="cpu"),
    )
    return _widen(narrow, width)


def _widen(lifting: Lifting, width: int) -> Lifting:
    """Add equally many zeros at both ends of each step, until it has at least ``width`` taps."""
    steps = []
    pieces = []
    for step, taps in lifting.steps_with_taps():
        margin = max(width - step.length + 1, 0) // 2
        steps.append(Step(step.target, step.start - margin, step.length + 2 * margin))
        pieces.append(pad(taps, (margin, margin)))
    return _with_taps(lifting, pieces)._replace(steps=tuple(steps))


def _make_symmetric(lifting: Lifting) -> Lifting:
    """Replace the taps of each step by their symmetric part."""
    return _with_taps(lifting, [(taps + taps.flip(1)) / 2 for _, taps in lifting.steps_with_taps()])


def _make_wavelet(lifting: Lifting) -> Lifting:
    """Adjust the last step of each kind, and the scales, so that the steps make a wavelet bank.

    A constant signal must leave nothing in the odd half, and an alternating one nothing in the
    even half. Each half of either signal is a single number repeated, so that a step acts on it
    through the sum of its taps alone. This follows those four numbers through the steps.
    """
    one = torch.ones_like(lifting.scales[:, :1])
    alternating = [one, -one]
    constant = [one, one]
    must_vanish_in = {_EVEN: alternating, _ODD: constant}
    last_step_on = {step.target: i for i, step in enumerate(lifting.steps)}

    pieces = []
    for i, (step, taps) in enumerate(lifting.steps_with_taps()):
        target = step.target
        other = 1 - target
        total = taps.sum(1, keepdim=True)

        if i == last_step_on[target]:
            signal = must_vanish_in[target]
            needed = -signal[target] / signal[other]
            taps = taps + (needed - total) / step.length
            total = needed

        for signal in (alternating, constant):
            signal[target] = signal[target] + total * signal[other]
        pieces.append(taps)

    # The lowpass must sum to sqrt(2). The product of the scales is the determinant, which stays.
    lowpass_scale = math.sqrt(2) / constant[_EVEN]
    highpass_scale = lifting.scales[:, :1] * lifting.scales[:, 1:] / lowpass_scale
    scales = torch.cat([lowpass_scale, highpass_scale], 1)
    return lifting._replace(taps=torch.cat(pieces, 1), scales=scales)


def _with_taps(lifting: Lifting, pieces: list[Tensor]) -> Lifting:
    """Replace the taps by one piece ``[channels, length]`` for each step."""
    no_taps = lifting.taps[:, :0]  # A bank may have no steps, and `cat` needs a tensor.
    return lifting._replace(taps=torch.cat([no_taps, *pieces], 1))


def _is_wavelet(lifting: Lifting) -> bool:
    has_both_kinds = {step.target for step in lifting.steps} == {_EVEN, _ODD}
    return has_both_kinds and _are_close(_make_wavelet(lifting), lifting)


def _is_symmetric(lifting: Lifting) -> bool:
    """Whether each step has symmetric taps, and is centred on the sample that it changes."""
    is_centred = all(2 * step.start + step.length == 2 * step.target for step in lifting.steps)
    return is_centred and _are_close(_make_symmetric(lifting), lifting)


def _are_close(first: Lifting, second: Lifting) -> bool:
    errors = torch.cat([first.taps - second.taps, first.scales - second.scales], 1)
    return bool((errors.abs() <= TOLERANCE).all())
