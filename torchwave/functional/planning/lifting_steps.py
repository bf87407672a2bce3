"""Running lifting steps along one dim, with standard operators or the CPU's integer kernel.

The inverse takes away the very numbers that were added, so it is exact whatever they are.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.banks.lifting import FEW_BITS, Lifting, Rounded, Step
from torchwave.engine.dispatch import backend_for
from torchwave.functional.results.band_lists import resize_band
from torchwave.runtime.tracing import has_values, is_eager


class LiftingAxis(NamedTuple):
    """A dim of a signal, and what steps see beyond its ends."""

    dim: int
    size: int
    circular: bool
    channel: int | None = None  # The dim of per-channel taps.

    def half(self, parity: int) -> int:
        """The number of even samples, or of odd ones."""
        return (self.size + 1 - parity) // 2


class Lifts(NamedTuple):
    """Steps that are ready to run: each names a half, and gets its increment from the other."""

    line: LiftingAxis
    steps: Sequence[tuple[int, Callable[[Tensor], Tensor]]]
    scales: Sequence[Tensor] = ()
    shifts: Sequence[int] = (0, 0)
    integers: tuple[Lifting, Sequence[int]] | None = None  # What `rounded` was given.

    def split(self, x: Tensor) -> list[Tensor]:
        """The lowpass and the highpass of ``x``."""
        if (arguments := self._for_kernel([x])) is not None:
            return self._rolled(_kernel().split(x, *arguments), -1)
        rest = [slice(None)] * (x.ndim + self.line.dim)
        halves = [x[(*rest, slice(parity, None, 2))] for parity in range(2)]
        for target, increment in self.steps if self.line.size > 1 else ():
            halves[target] = halves[target] + increment(halves[1 - target])
        if self.scales:
            halves = [half * scale for half, scale in zip(halves, self.scales, strict=True)]
        return self._rolled(halves, -1)

    def merge(self, bands: Sequence[Tensor]) -> Tensor:
        """The inverse of `split`."""
        halves, (dim, size, *_) = self._rolled(bands, 1), self.line
        if (arguments := self._for_kernel(halves)) is not None:
            return _kernel().merge(*halves, *arguments)  # type: ignore[no-any-return]
        if self.scales:
            halves = [half / scale for half, scale in zip(halves, self.scales, strict=True)]
        for target, increment in self.steps[::-1] if size > 1 else ():
            halves[target] = halves[target] - increment(halves[1 - target])
        pairs = torch.stack([halves[0], resize_band(halves[1], [dim], [self.line.half(0)])], dim)
        return resize_band(pairs.flatten(dim - 1, dim), [dim], [size])

    def _for_kernel(self, tensors: Sequence[Tensor]) -> tuple[Any, ...] | None:
        """The arguments of the CPU's kernel for integers, if that can take these tensors."""
        if self.integers is None or not is_eager():
            return None
        if not all(has_values(x) and backend_for(x) == "numba" for x in tensors):
            return None
        (lifting, bits), line = self.integers, self.line
        steps = Rounded(lifting.steps, lifting.taps.tolist(), tuple(bits), lifting.mirrored)
        return line.dim, steps, line.circular, line.channel

    def _rolled(self, halves: Sequence[Tensor], sign: int) -> list[Tensor]:
        return [
            half.roll(sign * shift, self.line.dim) if shift and self.line.circular else half
            for half, shift in zip(halves, self.shifts, strict=True)
        ]


def linear(lifting: Lifting, line: LiftingAxis, dtype: torch.dtype) -> Lifts:
    """The steps of a bank, for floating-point signals."""

    def increment(step: Step, taps: Tensor, source: Tensor) -> Tensor:
        return _filtered(_window(source, step, line, lifting.mirrored), taps, step, line)

    steps = [
        (step.target, functools.partial(increment, step, taps.to(dtype)))
        for step, taps in lifting.each()
    ]
    return Lifts(line, steps, _columns(lifting.scales.to(dtype), line), lifting.shifts)


def rounded(lifting: Lifting, line: LiftingAxis, bits: Sequence[int]) -> Lifts:
    """The steps for int64 signals, whose taps are integers over ``2^bits``. There is no scaling.

    A sum is rounded to the nearest integer: halves up, but down in a step of one tap. That makes
    the 5/3 bank JPEG 2000's, and Haar's the S transform.
    """

    def increment(step: Step, taps: Tensor, unit: int, source: Tensor) -> Tensor:
        window = _window(source, step, line, lifting.mirrored)
        bias = (unit - (step.length == 1)) // 2
        if unit <= 2**FEW_BITS:
            return _floor(_filtered(window, taps, step, line) + bias, unit)
        high = _floor(window, unit)
        low = _filtered(window - high * unit, taps, step, line)
        return _filtered(high, taps, step, line) + _floor(low + bias, unit)

    steps = [
        (step.target, functools.partial(increment, step, taps, 2**own))
        for (step, taps), own in zip(lifting.each(), bits, strict=True)
    ]
    return Lifts(line, steps, shifts=lifting.shifts, integers=(lifting, bits))


class LiftingSteps(torch.nn.Module):
    """Your own lifting steps, as a ``wavelet`` argument of `lwt`. They need not be linear.

    Steps predict and update in turn: ``odd -= first(even)``, ``even += second(odd)``, and so on.
    Each gets a half with the transformed dim moved last, and returns a tensor of the same shape.
    It must return the same values again for the inverse, so it may not be random or keep
    statistics. With ``integer=True`` its result is rounded, and it is given int64, or the type of
    its parameters if it has any.

    Args:
        steps: Functions or modules, whose parameters become this module's. ``None`` skips a step.

    Examples:
        >>> steps = tw.nn.LiftingSteps(torch.nn.Conv1d(3, 3, 3, padding=1), torch.tanh)
        >>> x = torch.randn(8, 3, 101)
        >>> torch.allclose(tw.ilwt(tw.lwt(x, steps, level=3), steps), x, atol=1e-5)
        True
    """

    def __init__(self, *steps: Callable[[Tensor], Tensor] | None) -> None:
        super().__init__()
        self.count = len(steps)
        for i, step in enumerate(steps):
            if step is not None and not callable(step):
                raise TypeError(f"a step must be a function, a module or None, got {step!r}")
            setattr(self, str(i), step)

    def forward(self) -> Any:
        raise TypeError("LiftingSteps are no filter bank; only lwt and ilwt take them")


def custom(given: LiftingSteps, line: LiftingAxis) -> Lifts:
    """The user's steps. At an odd size, the odd half repeats a sample to match the even one."""

    def increment(i: int, function: Any, source: Tensor) -> Tensor:
        target, dtype = 1 - i % 2, source.dtype
        if target == 0:
            source = _window(source, Step(0, 0, 1), line, True)
        source = source.movedim(line.dim, -1)
        if dtype == torch.int64 and isinstance(function, torch.nn.Module):
            source = source.to(next(function.parameters(), source).dtype)
        # A copy, as the function may work in place; and laid out alike for the inverse.
        found = function(source.clone(memory_format=torch.contiguous_format))
        if not isinstance(found, Tensor) or found.shape != source.shape:
            got = list(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise ValueError(
                f"lifting step {i} must return the shape {list(source.shape)} that it is given, "
                f"got {got}"
            )
        if dtype == torch.int64 and found.is_floating_point():
            found = (found + 0.5).floor()
        found = found.to(dtype).movedim(-1, line.dim).narrow(line.dim, 0, line.half(target))
        return -found if target else found

    functions = [(i, getattr(given, str(i))) for i in range(given.count)]
    steps = [(1 - i % 2, functools.partial(increment, i, f)) for i, f in functions if f is not None]
    return Lifts(line, steps)


def _kernel() -> Any:
    from torchwave.engine.cpu import lifting  # It loads Numba.

    return lifting


def _window(source: Tensor, step: Step, line: LiftingAxis, mirrored: bool) -> Tensor:
    """The places of the other half that a step reads, some of them beyond its ends."""
    parity, dim = 1 - step.target, line.dim
    start, stop = step.start, step.start + line.half(step.target) + step.length - 1
    count = line.half(parity)
    pieces = []
    for low, high, inside in [
        (start, min(stop, 0), False),
        (max(start, 0), min(stop, count), True),
        (max(start, count), stop, False),
    ]:
        if low >= high:
            continue
        if inside:
            pieces.append(source.narrow(dim, low, high - low))
        elif line.circular or mirrored:
            places, period = torch.arange(low, high, device=source.device), 2 * line.size - 2
            samples = (2 * places + parity) % period
            mirror = torch.minimum(samples, period - samples) // 2
            pieces.append(source.index_select(dim, places % count if line.circular else mirror))
        else:
            pieces.append(resize_band(source.narrow(dim, 0, 0), [dim], [high - low]))
    return pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim)


def _filtered(window: Tensor, taps: Tensor, step: Step, line: LiftingAxis) -> Tensor:
    count, (first, *rest) = line.half(step.target), _columns(taps, line)
    total = window.narrow(line.dim, 0, count) * first
    for k, tap in enumerate(rest):
        total = total + window.narrow(line.dim, k + 1, count) * tap
    return total


def _columns(numbers: Tensor, line: LiftingAxis) -> Sequence[Tensor]:
    """The columns of ``[channels, count]``, each shaped to multiply a signal."""
    shape = [] if numbers.shape[0] == 1 or not line.channel else [-1] + [1] * (-line.channel - 1)
    return [column.reshape(shape) for column in numbers.unbind(1)]


def _floor(x: Tensor, unit: int) -> Tensor:
    if torch.compiler.is_exporting():  # ONNX cannot shift a negative number.
        return torch.div(x, unit, rounding_mode="floor")
    return x >> (unit.bit_length() - 1)
