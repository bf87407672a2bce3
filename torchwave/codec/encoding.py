"""From a tensor to a stream: the arguments of `encode`, its defaults, and lossless streams."""

import math

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.codec import entropy
from torchwave.codec.color import choose_color_dim
from torchwave.codec.draft import Draft, make_draft
from torchwave.codec.layout import MAX_DIMS, MAX_NDIM, MAX_SAMPLES, TYPES, Layout, is_too_large
from torchwave.codec.learned import draft_of_transform
from torchwave.codec.lossy_tuning import stream_at_step, stream_of_size
from torchwave.codec.prediction import to_differences
from torchwave.codec.samples import ExactMap
from torchwave.codec.tuning import Trial, tune
from torchwave.functional.arguments import Dims, check_dense, negative_dims
from torchwave.nn.learned.transform import LearnedTransform
from torchwave.runtime.checks import as_integer, as_real_between
from torchwave.runtime.devices import on_cpu


def encode(
    x: Tensor,
    step: float | None = None,
    dim: Dims | None = None,
    *,
    size: int | None = None,
    wavelet: WaveletLike | None = None,
    level: int | None = None,
) -> bytes:
    """Compress a signal, an image or a volume, or a batch of them, into bytes for `decode`.

    Without a ``step`` or a ``size`` it is lossless, bit for bit. A dim that is not transformed and
    has two to four entries is taken for stereo or colour, if that makes the stream shorter. The
    work is done on the CPU.

    Args:
        x: Booleans, integers other than uint64, or floats of 16 bits or more, on any device.
        step: Makes the stream lossy: coefficients are rounded to multiples of this, in the units of
            ``x``. The root-mean-square error is about 0.3 steps where the step is small, and a
            lesser share of a large one.
        dim: One to three dims to transform; by default the last two, if there are two, or those of
            a `nn.LearnedTransform`.
        size: In place of a step, the most bytes that the stream may have.
        wavelet: By default ``"bior2.2"`` if lossless, and else ``"bior4.4"``. Any other travels in
            the stream: a single bank, a `nn.PerLevel`, a tuple with one of those for each dim, or a
            `nn.LearnedTransform`. The banks of the last three are first rounded, as finely as pays.
            A bank of more than two bands cannot be lossless. Nor can a rotation of the channels,
            which a lossless stream leaves out with a warning.
        level: The number of scales. By default, as many as leave no side of the approximation
            longer than 16, but at least one for each bank; or those of a `nn.LearnedTransform`.

    Returns:
        The stream. It holds the type, the shape and the wavelet too, so `decode` needs no more.

    Raises:
        TypeError: If a stream cannot hold the type of ``x``, such as a complex one.
        ValueError: If both ``step`` and ``size`` are given, or either is too small; if a lossy
            ``x`` is not finite; if a stream cannot hold the shape or the wavelet; or if a
            `nn.LearnedTransform` is for other dims or channels.

    Examples:
        >>> x = torch.randint(256, (3, 40, 50), dtype=torch.uint8)
        >>> torch.equal(tw.codec.decode(tw.codec.encode(x)), x)
        True
        >>> len(tw.codec.encode(x, size=1000)) <= 1000
        True
    """
    check_dense("x", x)
    if x.dtype not in TYPES:
        raise TypeError(f"a stream cannot hold x of type {x.dtype}; {_advice_for_type(x)}")
    if x.ndim == 0:
        raise ValueError("x must have at least one dim; x.reshape(1) gives it one")
    if x.is_meta:
        raise ValueError("x is on the meta device, where a tensor has no values to compress")

    if step is not None and size is not None:
        raise ValueError(f"give a step or a size, not both; got step={step} and size={size}")
    if step is not None:
        step = as_real_between("step", step, 0, math.inf)
    if size is not None:
        size = as_integer("size", size, 1)

    with on_cpu():
        x = x.detach().cpu().resolve_neg()
        lossless = step is None and size is None
        draft = _draft_for(x, dim, wavelet, level, lossless=lossless)
        if lossless or x.numel() == 0:
            return _lossless_stream(x, draft)
        if step is not None:
            return stream_at_step(x, draft, step)

        assert size is not None
        best = stream_of_size(x, draft, size)

        # Below a step of 2, whole numbers cost hardly less than they do exactly.
        is_nearly_exact = not x.is_floating_point() and best.log_step < 1
        if is_nearly_exact and draft.finest_layout.can_be_lossless:
            exact = _lossless_stream(x, _draft_for(x, dim, wavelet, level, lossless=True))
            if len(exact) <= size:
                return exact
        return best.stream


def _advice_for_type(x: Tensor) -> str:
    """How to turn a tensor whose type no stream has into one whose type will do."""
    if x.is_complex():
        return "torch.view_as_real(x) makes floats of complex numbers"
    if x.is_quantized:
        return "encode x.int_repr() for its integers, or x.dequantize() for its values"
    if x.dtype == torch.uint64:
        return "x.view(torch.int64) keeps every bit, and for lossy coding take x.double()"

    same_size = torch.uint8 if x.itemsize == 1 else torch.int16
    advice = f"x.view({same_size}) keeps every bit"
    if str(x.dtype).startswith("torch.float8"):
        advice += ", and for lossy coding take x.float()"
    return advice


def _draft_for(
    x: Tensor, dim: Dims | None, wavelet: WaveletLike | None, level: int | None, *, lossless: bool
) -> Draft:
    """Check the arguments of `encode` that shape the transform, and fill in their defaults."""
    if wavelet is None:
        wavelet = "bior2.2" if lossless else "bior4.4"

    if dim is None and isinstance(wavelet, LearnedTransform):
        dim = wavelet.dim

    dims = _transformed_dims(x, dim)
    color_dim = choose_color_dim(x, sorted(dims)) if x.numel() else None
    tensor = Layout(x.dtype, tuple(x.shape), tuple(sorted(dims)), color_dim)

    if isinstance(wavelet, LearnedTransform):
        return draft_of_transform(tensor, dims, wavelet, level, lossless=lossless)
    return make_draft(tensor, dims, wavelet, level, lossless=lossless)


def _transformed_dims(x: Tensor, dim: Dims | None) -> tuple[int, ...]:
    """The dims to transform, counted from 0, provided that a stream can hold ``x``."""
    default = range(-2, 0) if x.ndim >= 2 else range(-1, 0)
    dims = negative_dims(default if dim is None else dim, x.ndim)

    if len(dims) > MAX_DIMS or x.ndim > MAX_NDIM or is_too_large(x.shape):
        raise ValueError(
            f"a stream holds up to {MAX_SAMPLES} samples in {MAX_NDIM} dims, {MAX_DIMS} of them "
            f"transformed; got shape {list(x.shape)} and dim={dim}"
        )
    return tuple(d + x.ndim for d in dims)


def _lossless_stream(x: Tensor, draft: Draft) -> bytes:
    sample_map, numbers = ExactMap.choose(draft.tensor.to_standard_form(x))

    def try_layout(layout: Layout) -> Trial:
        header = layout.start_header()
        sample_map.write(header)

        code = b""
        if x.numel() > 0:
            # The transform overwrites its input, which a later trial needs again.
            own_numbers = numbers.clone() if draft.part_count else numbers
            approx, *details = [band.contiguous().numpy() for band in layout.split(own_numbers)]
            code = entropy.encode_bands([to_differences(approx), *details], layout)

        stream = header.seal(code)
        return Trial(layout, stream, cost=len(stream))

    return tune(draft, try_layout).stream
