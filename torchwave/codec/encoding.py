"""From a tensor to a stream."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.codec import entropy, quantiser
from torchwave.codec.banks import bank_for
from torchwave.codec.fields import Writer
from torchwave.codec.layout import MAX_DIMS, MAX_LEVELS, MAX_NDIM, MAX_SAMPLES, TYPES, Layout, mix
from torchwave.codec.samples import PRECISION, Exact, Scaled
from torchwave.functional.arguments import Dims, check_dense, negative_dims
from torchwave.runtime.checks import as_integer, as_real_between
from torchwave.runtime.devices import on_cpu

_FINEST = 16  # The least step in fixed point, at which the transform's rounding is still small.
_CLOSE = 0.006  # A stream this much short of its size loses about 0.03 dB.
_TRIALS = 24


def encode(
    x: Tensor,
    step: float | None = None,
    dim: Dims | None = None,
    *,
    size: int | None = None,
    wavelet: WaveletLike | None = None,
    level: int | None = None,
) -> bytes:
    """The stream of a signal, an image or a volume, or of a batch of them.

    Without a ``step`` or a ``size`` it is lossless, bit for bit. Another dim of two to four entries
    is taken for stereo or colour, if that makes the stream shorter. The work is done on the CPU.

    Args:
        x: Booleans, integers or floats, on any device.
        step: That of the quantiser, in the units of ``x``. The root-mean-square error is about
            0.3 steps where the step is small, and a lesser share of a large one.
        dim: One to three dims to transform; by default the last two, if there are two.
        size: In place of a step, the most bytes that the stream may have.
        wavelet: By default ``"bior2.2"`` if lossless, and else ``"bior4.4"``. Any other, learned or
            not, travels in the stream. One of more than two bands cannot be lossless.
        level: By default, until no side of the approximation is longer than 16.

    Examples:
        >>> x = torch.randint(256, (3, 40, 50), dtype=torch.uint8)
        >>> torch.equal(tw.codec.decode(tw.codec.encode(x)), x)
        True
        >>> len(tw.codec.encode(x, size=1000)) <= 1000
        True
    """
    check_dense("x", x)
    if x.dtype not in TYPES:
        raise TypeError(
            f"x cannot be {x.dtype}; torch.view_as_real makes floats of complex numbers"
        )
    if step is not None and size is not None:
        raise ValueError(f"give a step or a size, not both; got step={step} and size={size}")
    step = None if step is None else as_real_between("step", step, 0, math.inf)
    size = None if size is None else as_integer("size", size, 1)
    with on_cpu():
        x, lossless = x.detach().cpu().resolve_neg(), step is None and size is None
        layout = _layout(x, dim, wavelet, level, lossless)
        if lossless or x.numel() == 0:
            return _lossless(x, layout)
        lossy = _Lossy(x, layout)
        if step is not None:
            return lossy.stream(lossy.checked(step))
        assert size is not None
        found, fixed = _fitting(lossy.stream, size, lossy.guess(size), lossy.finest)
        # Below a step of 2, whole numbers cost hardly less than they do exactly.
        if not x.is_floating_point() and layout.bank.bands == 2 and fixed < lossy.fixed(2):
            exact = _lossless(x, _layout(x, dim, wavelet, level, True))
            return exact if len(exact) <= size else found
        return found


def _layout(
    x: Tensor, dim: Any, wavelet: WaveletLike | None, level: int | None, lossless: bool
) -> Layout:
    given = range(-min(max(x.ndim, 1), 2), 0) if dim is None else dim
    dims = tuple(sorted(d + x.ndim for d in negative_dims(given, x.ndim)))
    if (
        len(dims) > MAX_DIMS
        or x.ndim > MAX_NDIM
        or math.prod(n or 1 for n in x.shape) > MAX_SAMPLES
    ):
        raise ValueError(
            f"a stream holds up to {MAX_SAMPLES} samples in {MAX_NDIM} dims, {MAX_DIMS} of them "
            f"transformed; got shape {list(x.shape)} and dim={dim}"
        )
    bank = bank_for(
        ("bior2.2" if lossless else "bior4.4") if wavelet is None else wavelet, lossless
    )
    # More bands than two lengthen a dim that is shorter than they are many.
    sizes, most = [x.shape[d] for d in dims], MAX_LEVELS
    if bank.bands > 2:
        most = next(j for j in range(MAX_LEVELS) if bank.bands ** (j + 1) > 2 * min(sizes))
    if level is None:
        level = min(next(j for j in range(MAX_LEVELS) if max(sizes) <= 16 * bank.bands**j), most)
    layout = Layout(x.dtype, tuple(x.shape), dims, None, as_integer("level", level, 0, most), bank)
    return _colored(layout, x) if x.numel() else layout


def _colored(layout: Layout, x: Tensor) -> Layout:
    """The layout with the color dim, if any, whose mixing most shortens a sample of slopes."""
    last = layout.dims[-1]
    free = [d for d, n in enumerate(x.shape) if d not in layout.dims and 2 <= n <= 4]
    if not free or x.shape[last] < 2:
        return layout
    paces = [slice(None, None, n // (256 if d == last else 16) + 1) for d, n in enumerate(x.shape)]
    ends = [x.narrow(last, start, x.shape[last] - 1)[tuple(paces)].double() for start in (0, 1)]
    slopes = (ends[1] - ends[0]).nan_to_num(0, 0, 0)
    whole = (slopes / slopes.abs().mean().clamp(min=1e-300) * 1024).nan_to_num(0).long().numpy()

    def cost(dim: int | None) -> float:
        turned = whole.copy()
        if dim is not None:
            mix(np.moveaxis(turned, dim, 0))
        return float(np.log(np.abs(turned) + 256).sum())

    return layout._replace(color=min([None, *free], key=cost))


def _lossless(x: Tensor, layout: Layout) -> bytes:
    (samples, numbers), out = Exact.of(layout.arranged(x)), Writer()
    layout.write(out)
    out.natural(0)
    samples.write(out)
    if x.numel() == 0:
        return out.sealed(b"")
    approx, *details = [band.contiguous().numpy() for band in layout.split(numbers)]
    bands = [quantiser.differenced(approx), *details]
    return out.sealed(entropy.pack(bands, layout.bank.bands, len(layout.dims)))


class _Lossy:
    """A transformed tensor, ready for any step. Steps here are in fixed point."""

    def __init__(self, x: Tensor, layout: Layout) -> None:
        self.samples, numbers = Scaled.of(layout.arranged(x))
        self.layout, bands = layout, layout.split(numbers)
        self.bands = [band.contiguous().numpy() for band in bands]
        self.gains = quantiser.gains(layout)
        self.finest = _FINEST * max(*map(max, self.gains), 1)

    def fixed(self, step: float) -> float:
        return math.exp2(min(math.log2(step) + self.samples.exponent, 62))

    def checked(self, step: float) -> float:
        if self.fixed(step) < self.finest:
            least = math.ldexp(self.finest, -self.samples.exponent)
            raise ValueError(
                f"step must be at least {1.05 * least:.2g} for these values, which lossy coding "
                f"holds to {PRECISION} bits; got {step}. step=None is lossless"
            )
        return self.fixed(step)

    def guess(self, size: int) -> float:
        """A step for about this size, from a sample of the coefficients."""
        count = sum(band.size for band in self.bands)
        pace = count // 4096 | 1
        pairs = zip(self.bands, self.gains, strict=True)
        parts = [band.reshape(len(band), -1)[:, ::pace].T * gains for band, gains in pairs]
        sizes = np.sort(np.log2(np.abs(np.concatenate(parts).ravel()) + 1))[::-1]
        steps = np.arange(4, 44, 0.25)
        kept = np.searchsorted(-sizes, 0.5 - steps)
        bits = (np.append(0, sizes.cumsum())[kept] + (4.2 - steps) * kept) / len(sizes)
        return float(2 ** np.interp(-8 * size / count, -bits, steps))

    def stream(self, step: float) -> bytes:
        codes = [[quantiser.code_of(step / gain) for gain in gains] for gains in self.gains]
        flat, out = [code for own in codes for code in own], Writer()
        self.layout.write(out)
        out.natural(1)
        self.samples.write(out)
        before = [0] * self.layout.channels + flat
        out.signed(*[b - a for a, b in zip(before, flat, strict=False)])
        approx = quantiser.differenced(quantiser.rounded(self.bands[0], codes[0]))
        counts = self.layout.bank.bands, len(self.layout.dims)
        scales = [quantiser.scales(own) for own in codes[1:]]
        return out.sealed(entropy.pack([approx, *self.bands[1:]], *counts, scales))


def _fitting(
    stream: Callable[[float], bytes], size: int, guess: float, finest: float
) -> tuple[bytes, float]:
    """The longest stream of at most ``size`` bytes, and its step, by secants on both logarithms."""
    least, most = math.log2(finest), 62.0
    tried: list[tuple[float, float]] = []
    best, at, goal = (
        (b"", math.inf),
        max(math.log2(guess), least),
        math.log2(size * (1 - _CLOSE / 2)),
    )
    for _ in range(_TRIALS):
        data = stream(2.0**at)
        tried.append((at, math.log2(len(data))))
        if len(data) > size:
            least = at
        else:
            most, best = at, max(best, (data, 2.0**at), key=lambda pair: len(pair[0]))
            if len(data) >= (1 - _CLOSE) * size:
                break
        if most - least < 1 / 512:
            break
        (a, before), (b, now) = tried[-2:][0], tried[-1]
        slope = min((now - before) / (b - a), -0.01) if a != b else -1.0
        at = b + (goal - now) / slope
        if not least < at < most or len(tried) > _TRIALS // 3:
            at = least if at < least == math.log2(finest) < min(tried)[0] else (least + most) / 2
    if not best[0]:
        if len(data := stream(2.0**62)) > size:
            raise ValueError(f"size must be at least {len(data)} bytes for this tensor, got {size}")
        return data, 2.0**62
    return best
