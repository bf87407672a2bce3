"""Making a finite signal one period of a periodic one, which is what an FFT transforms.

The modes fall into two kinds. A signal that is repeated or mirrored is periodic already, so its
transform is exact and can be inverted. Any other extension has no period. It is cut off where the
wavelet no longer reaches, so its margins grow with the scale.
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

MIRRORED_MODES = ("symmetric", "reflect", "antisymmetric")
EXACT_MODES = ("periodic", *MIRRORED_MODES)

# Both are in samples. There is a least reach because a wavelet that the Nyquist frequency cuts off
# rings for longer than its scale suggests.
LEAST_REACH = 128
MAX_REACH = 2**26

# If a length has a larger prime factor, an FFT of a fast length twice as long is quicker.
LARGEST_FAST_FACTOR = 43

# Below this period, the filters of a few scales are small enough to be cached between calls.
SHORT_PERIOD = 2**15


class FftPlan(NamedTuple):
    """Consecutive scales that can share one FFT of the extended signal."""

    scales: Scales
    period: int  # The number of samples after which the wavelets wrap around.
    length: int  # The number of samples in the FFT. It is the period, unless that is slow.
    margin: int  # How many of those samples come before the signal.


def as_continuous_mode(mode: Mode) -> Mode:
    """Check the ``mode`` argument of a continuous transform, and return the mode to work in."""
    modes_for((mode,), 1)
    if mode == "interval":
        raise ValueError("mode 'interval' is for filter banks; 'symmetric' also does not wrap")

    # The two differ only in a transform that decimates.
    if mode == "periodization":
        return "periodic"
    return mode


def exact_period(size: int, mode: str) -> int:
    """The period of a signal of ``size`` samples, once it is extended. Other modes are refused."""
    if mode not in EXACT_MODES:
        raise ValueError(
            f"mode {mode!r} has no exact inverse; the modes {list(EXACT_MODES)} have. Away from "
            "the ends, inverting in mode 'symmetric' with cutoff=0.01 comes close"
        )

    if mode == "periodic":
        return size
    if mode == "reflect":
        # This mirror image does not repeat the two samples at the ends.
        return max(2 * size - 2, 1)
    return 2 * size


# The forward transform.


def plan_ffts(family: Family, scales: Scales, rows: int, size: int, mode: str) -> list[FftPlan]:
    """Choose the FFTs for signals ``[rows, size]``. The plans list all the scales, in order.

    No scale's period depends on the other scales, and so neither do its coefficients.
    """
    if mode in EXACT_MODES:
        return [_exact_plan(scales, rows, size, mode)]
    return _padded_plans(family, scales, size, mode)


def extend_for_fft(x: Tensor, plan: FftPlan, mode: str) -> Tensor:
    """Extend signals ``[..., size]`` to the ``[..., plan.length]`` samples that the FFT takes."""
    size = int(x.shape[-1])
    if plan.length == size:
        return x

    # A filter of one tap copies its input, so this step describes the margins and nothing else.
    copy = Axis(
        dim=-1,
        size=size,
        coefficients=plan.length,
        bands=1,
        stride=1,
        length=1,
        offset=plan.margin,
        mode=mode,
    )
    return extend(x, copy)


def _exact_plan(scales: Scales, rows: int, size: int, mode: str) -> FftPlan:
    """The one FFT that serves all scales, in a mode that has a period of its own."""
    period = exact_period(size, mode)

    # A slow period can be avoided for the signals. One period of a wavelet is then applied as an
    # ordinary filter, to a signal with a margin as long, by an FFT of any length that holds both.
    # The wavelets still need the slow FFT, so this pays only if they serve more than once.
    if not is_tracing() and _is_slow_length(period) and (rows > 1 or period < SHORT_PERIOD):
        length = _next_fast_length(size + period - 1)
        return FftPlan(scales, period=period, length=length, margin=period - 1)

    return FftPlan(scales, period=period, length=period, margin=0)


def _padded_plans(family: Family, scales: Scales, size: int, mode: str) -> list[FftPlan]:
    """An FFT for each run of scales that need the same margins, in a mode with no period."""
    # The FFT wraps around, so one margin of zeros after the signal serves both of its ends.
    margin_count = 1 if mode == "zero" else 2
    reaches = _reaches(family, scales, mode)
    periods = [_next_fast_length(size + margin_count * reach) for reach in reaches]

    plans = []
    start = 0
    for stop, period in enumerate(periods, start=1):
        if stop < len(periods) and periods[stop] == period:
            continue
        margin = 0 if mode == "zero" else (period - size) // 2
        plans.append(FftPlan(scales[start:stop], period=period, length=period, margin=margin))
        start = stop
    return plans


def _reaches(family: Family, scales: Scales, mode: str) -> list[int]:
    """For each scale, the number of samples that the wavelet reaches to either side."""
    unit_reach = family.reach
    reaches = []
    for scale in _scale_values(scales, mode):
        if unit_reach * scale > MAX_REACH:
            raise ValueError(
                f"in mode {mode!r} the scales of this wavelet can be at most "
                f"{MAX_REACH / unit_reach:.3g}, got {scale}; the modes {list(EXACT_MODES)} take any"
            )
        reaches.append(max(math.ceil(unit_reach * scale), LEAST_REACH))
    return reaches


def _scale_values(scales: Scales, mode: str) -> list[float]:
    """The scales as Python numbers. The mode is for the message, if they cannot be read."""
    if not isinstance(scales, Tensor):
        return list(scales)
    if torch.compiler.is_dynamo_compiling():
        # The values exist only outside the graph, so it is broken here.
        return torch.compiler.disable(_scale_values)(scales, mode)  # type: ignore[no-any-return]

    values = known_values(scales)
    if values is None or values.ndim > 1:
        raise ValueError(
            f"mode {mode!r} pads by the values of the scales, which a traced or batched tensor "
            f"hides; give them as a list, or take one of the modes {list(EXACT_MODES)}"
        )
    return [float(value) for value in values]


def _is_slow_length(length: int) -> bool:
    """Whether ``length`` has a prime factor above `LARGEST_FAST_FACTOR`."""
    for factor in range(2, LARGEST_FAST_FACTOR + 1):
        while length % factor == 0:
            length //= factor
    return length > 1


def _next_fast_length(least: int) -> int:
    """The first number from ``least`` on that is 8, 9, 10 or 12 times a power of two.

    More lengths would be fast, but with only four in an octave many scales share an FFT.
    """
    unit = 1
    while 16 * unit < least:
        unit *= 2
    return min(factor * unit for factor in (8, 9, 10, 12, 16) if factor * unit >= least)


# The inverse. In a mirrored mode, a period is the signal and its mirror image, but there are
# coefficients only for the signal. By symmetry, the missing ones would synthesise the mirror image
# of what the others do. So zeros take their place, and that image is added afterwards.


def pad_to_period(w: Tensor, period: int, mode: str) -> Tensor:
    """Fill coefficients ``[..., size]`` up to ``[..., period]``, with zeros for the image's."""
    if mode == "periodic":
        return w

    size = int(w.shape[-1])
    if mode == "reflect":
        # The samples at the ends are their own images, and would be counted twice.
        first = w[..., :1]
        last = w[..., max(size - 1, 1) :]  # This is empty if the first sample is the only one.
        w = torch.cat([first / 2, w[..., 1:-1], last / 2], -1)

    if w.is_complex():
        # ONNX pads real tensors only.
        return torch.view_as_complex(pad(torch.view_as_real(w), (0, 0, 0, period - size)))
    return pad(w, (0, period - size))


def add_mirror_image(y: Tensor, size: int, mode: str) -> Tensor:
    """Add to one period ``[..., period]`` its mirror image, and keep the signal ``[..., size]``."""
    if mode == "periodic":
        return y

    image = y.flip(-1)
    if mode == "reflect":
        # This mirror stands on the first sample, not half a sample before it.
        image = image.roll(1, -1)

    whole = y - image if mode == "antisymmetric" else y + image
    return whole.narrow(-1, 0, size)
