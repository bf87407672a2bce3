"""A finite signal as one period of a periodic one, which is what an FFT transforms.

A periodic or mirrored extension has a period of its own. Any other is cut off beyond the reach of
the wavelet, which depends on the scale.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.catalog.continuous_families import Family
from torchwave.engine.boundary import Mode, extend
from torchwave.engine.form import Axis
from torchwave.functional.arguments import modes_for
from torchwave.functional.continuous.scales import Scales, known_values
from torchwave.runtime.tracing import is_tracing

MIRRORED = ("symmetric", "reflect", "antisymmetric")
EXACT = ("periodic", *MIRRORED)
# A wavelet that the Nyquist frequency cuts off rings for longer than its scale suggests.
LEAST_REACH = 128
MAX_REACH = 2**26
LARGEST_FAST_FACTOR = 43
_HIDDEN = (
    "pads by the values of the scales, which a traced or batched tensor hides; give them as a "
    f"list, or take one of the modes {list(EXACT)}"
)


class Run(NamedTuple):
    """Scales whose wavelets wrap around with one period.

    They share an FFT of ``length`` samples, of which ``margin`` precede the signal.
    """

    scales: Scales
    period: int
    length: int
    margin: int


def continuous_mode(mode: Mode) -> Mode:
    """A valid mode. Where nothing is decimated, ``periodization`` is ``periodic``."""
    modes_for((mode,), 1)
    if mode == "interval":
        raise ValueError("mode 'interval' is for filter banks; 'symmetric' also does not wrap")
    return "periodic" if mode == "periodization" else mode


def exact_period(size: int, mode: str) -> int:
    """The period of the extended signal. Only a mode that has one can be inverted."""
    if mode not in EXACT:
        raise ValueError(
            f"mode {mode!r} has no exact inverse; the modes {list(EXACT)} have. Away from the "
            "ends, inverting in mode 'symmetric' with cutoff=0.01 comes close"
        )
    if mode == "periodic":
        return size
    return max(2 * size - 2, 1) if mode == "reflect" else 2 * size


def runs(family: Family, scales: Scales, rows: int, size: int, mode: str) -> list[Run]:
    """The scales in groups of neighbours. No scale's period depends on the other scales."""
    if mode in EXACT:
        period = exact_period(size, mode)
        # Only the wavelets need to suffer a slow length, which pays if they serve more than once.
        if not is_tracing() and _is_slow(period) and (rows > 1 or period < 2**15):
            return [Run(scales, period, _fast_length(size + period - 1), period - 1)]
        return [Run(scales, period, period, 0)]
    found: list[Run] = []
    start = 0
    for i, scale in enumerate(_numbers(scales, mode)):
        if family.reach * scale > MAX_REACH:
            raise ValueError(
                f"in mode {mode!r} the scales of this wavelet can be at most "
                f"{MAX_REACH / family.reach:.3g}, got {scale}; the modes {list(EXACT)} take any"
            )
        reach = max(math.ceil(family.reach * scale), LEAST_REACH)
        period = _fast_length(size + (reach if mode == "zero" else 2 * reach))
        if found and found[-1].period == period:
            found.pop()
        else:
            start = i
        margin = 0 if mode == "zero" else (period - size) // 2
        found.append(Run(scales[start : i + 1], period, period, margin))
    return found


def extended(x: Tensor, run: Run, mode: str) -> Tensor:
    """The samples that the run's FFT takes, along the last dim."""
    size = int(x.shape[-1])
    if run.length == size:
        return x
    axis = Axis(-1, size, run.length, bands=1, stride=1, length=1, offset=run.margin, mode=mode)
    return extend(x, axis)


def shares(w: Tensor, period: int, mode: str) -> Tensor:
    """One period of coefficients, but for their mirror image, which `mirrored_back` stands for."""
    if mode == "periodic":
        return w
    size = int(w.shape[-1])
    if mode == "reflect":  # The samples at the ends are their own images.
        w = torch.cat([w[..., :1] / 2, w[..., 1:-1], w[..., max(size - 1, 1) :] / 2], -1)
    if w.is_complex():  # ONNX pads real tensors only.
        return torch.view_as_complex(pad(torch.view_as_real(w), (0, 0, 0, period - size)))
    return pad(w, (0, period - size))


def mirrored_back(y: Tensor, size: int, mode: str) -> Tensor:
    """The ``size`` samples that start a period, each with its mirror image added."""
    if mode == "periodic":
        return y
    image = y.flip(-1).roll(1, -1) if mode == "reflect" else y.flip(-1)
    return (y - image if mode == "antisymmetric" else y + image).narrow(-1, 0, size)


def _numbers(scales: Scales, mode: str) -> list[float]:
    if not isinstance(scales, Tensor):
        return list(scales)
    if torch.compiler.is_dynamo_compiling():  # Reading the values breaks the graph.
        return torch.compiler.disable(_numbers)(scales, mode)  # type: ignore[no-any-return]
    if (numbers := known_values(scales)) is None or numbers.ndim > 1:
        raise ValueError(f"mode {mode!r} {_HIDDEN}")
    return [float(number) for number in numbers]


def _is_slow(length: int) -> bool:
    """Whether a prime factor is so large that an FFT of twice the length is quicker."""
    for factor in range(2, LARGEST_FAST_FACTOR + 1):
        while length % factor == 0:
            length //= factor
    return length > 1


def _fast_length(least: int) -> int:
    """The next number that is 8, 9, 10 or 12 times a power of two. Few lengths make long runs."""
    unit = 1
    while 16 * unit < least:
        unit *= 2
    return min(m * unit for m in (8, 9, 10, 12, 16) if m * unit >= least)
