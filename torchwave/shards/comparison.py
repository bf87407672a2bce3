"""Whether a fresh result is the one that was stored, but for rounding.

A machine repeats its own results almost exactly. Another may round differently, as a GPU does with
TF32, and a value near a threshold may then fall on its other side. So how far two results may
differ depends on whether one machine made both.
"""

import platform
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.runtime.version import __version__
from torchwave.shards.trees import take_apart


class Tolerance(NamedTuple):
    """How far the values of two tensors may differ."""

    roundings: float  # So many times the error of rounding the largest value,
    share_of_range: float  # and this share of the range of the values.
    outliers: float  # This share of the values may differ by any amount.


EXACT = Tolerance(roundings=0, share_of_range=0, outliers=0)
SAME_MACHINE = Tolerance(roundings=16, share_of_range=1e-5, outliers=0)
OTHER_MACHINE = Tolerance(roundings=16, share_of_range=1e-3, outliers=0.01)

# Sums are made in float32 or better, so a narrower type is rounded only a few times.
_MOST_ROUNDINGS_OF_NARROW_TYPES = 2

# A transform may make its values this much larger than the signal's, and their rounding errors too.
_LARGEST_GAIN = 64

_VALUES_THAT_SHOW_A_RANGE = 16  # The range of fewer, such as a single score, is taken from zero on.


def machine_name(device: torch.device) -> str:
    """A text that names what the rounding of a transform on ``device`` depends on."""
    parts = [
        f"torchwave {__version__}",
        f"torch {torch.__version__}",
        platform.system(),
        platform.machine(),
        torch.backends.cpu.get_cpu_capability(),
        f"{torch.get_num_threads()} threads",
        device.type,
    ]
    if device.type == "cuda":
        parts.append(torch.cuda.get_device_name(device))
    return ", ".join(parts)


def tolerance_for(recorded_machine: str | None, device: torch.device) -> Tolerance:
    """The tolerance between results from the recorded machine, and fresh ones from ``device``."""
    # When cuDNN chooses its algorithms by timing them, each process may round in its own way.
    is_repeatable = device.type != "cuda" or not torch.backends.cudnn.benchmark
    if is_repeatable and recorded_machine == machine_name(device):
        return SAME_MACHINE
    return OTHER_MACHINE


def are_alike(first: Any, second: Any, tolerance: Tolerance, signal: Tensor | None = None) -> bool:
    """Whether two items or results have one structure, and nearly the same values.

    ``signal`` is what the results were made of. The details of a smooth signal are nothing but
    rounding errors, whose size depends on the signal and not on themselves.
    """
    first_layout, first_tensors = take_apart(first)
    second_layout, second_tensors = take_apart(second)
    if first_layout != second_layout:
        return False

    scale = 0.0
    if signal is not None:
        scale = rounding_scale(signal, first_tensors)
    pairs = zip(first_tensors, second_tensors, strict=True)
    return all(are_close(x, y, x.dtype, tolerance, scale) for x, y in pairs)


def rounding_scale(signal: Tensor, results: Sequence[Tensor]) -> float:
    """The size of the numbers that were rounded on the way from a signal to these tensors."""
    _, signal_tensors = take_apart(signal)
    return min(_largest(results), _LARGEST_GAIN * _largest(signal_tensors))


def are_close(x: Tensor, y: Tensor, dtype: torch.dtype, tolerance: Tolerance, scale: float) -> bool:
    """Whether two real tensors of one shape nearly agree, if they were computed in ``dtype``.

    Rounding errors are taken to be those of their own largest value, or of ``scale`` if that is
    larger. Integers have none, and NaN agrees with NaN.
    """
    if x.numel() == 0 or torch.equal(_as_bytes(x), _as_bytes(y)):
        return True

    if dtype.is_floating_point and tolerance != EXACT:
        x, y = x.double(), y.double()
        allowed = _allowed_error(x, dtype, tolerance, scale)
        agrees = torch.isclose(x, y, rtol=0, atol=allowed, equal_nan=True)
    else:
        agrees = (_as_bytes(x) == _as_bytes(y)).all(-1)
    return int(agrees.logical_not().sum()) <= tolerance.outliers * x.numel()


def finite_range(x: Tensor) -> tuple[float, float]:
    """The least and the greatest of the finite values of a real tensor; zeros if it has none."""
    values = x.double()
    finite = values[values.isfinite()]
    if finite.numel() == 0:
        return 0.0, 0.0
    return finite.min().item(), finite.max().item()


def _allowed_error(x: Tensor, dtype: torch.dtype, tolerance: Tolerance, scale: float) -> float:
    roundings = tolerance.roundings
    if dtype.itemsize < torch.float32.itemsize:
        roundings = min(roundings, _MOST_ROUNDINGS_OF_NARROW_TYPES)

    # The range, unlike the largest value, is not swollen by an offset in the data.
    low, high = finite_range(x)
    if x.numel() < _VALUES_THAT_SHOW_A_RANGE:
        low, high = min(low, 0), max(high, 0)

    largest = max(-low, high, scale)
    return roundings * torch.finfo(dtype).eps * largest + tolerance.share_of_range * (high - low)


def _largest(tensors: Iterable[Tensor]) -> float:
    return max([abs(end) for x in tensors for end in finite_range(x)], default=0.0)


def _as_bytes(x: Tensor) -> Tensor:
    """The bytes ``[elements, bytes of each]`` of a contiguous tensor."""
    return x.as_strided((x.numel(), 1), (1, 1)).view(torch.uint8)
