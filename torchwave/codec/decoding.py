"""From a stream to a tensor. A stream may come from anyone, so its sizes are checked before use."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.codec import entropy
from torchwave.codec.color import Integers
from torchwave.codec.fields import Reader
from torchwave.codec.layout import MAX_SAMPLES, Layout, is_too_large
from torchwave.codec.prediction import from_differences
from torchwave.codec.quantiser import dequantise, read_step_codes
from torchwave.codec.samples import FixedPointMap, read_sample_map
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import on_cpu


def decode(data: bytes, *, max_samples: int = MAX_SAMPLES, device: Any = "cpu") -> Tensor:
    """Restore the tensor that `encode` compressed. A stream gives the same one on every machine.

    Args:
        data: The stream that `encode` returned.
        max_samples: The most samples to accept. Decoding takes about 40 bytes for each sample, and
            a byte of the stream can stand for thousands; so lower it for streams from strangers.
        device: Where to put the result. The work is done on the CPU.

    Returns:
        A tensor of the type and the shape that was encoded.

    Raises:
        TypeError: If ``data`` is not bytes.
        ValueError: If the stream is truncated, damaged or too large. That is found before the
            tensor is allocated.

    Examples:
        >>> data = tw.codec.encode(torch.arange(5.0), step=0.01)
        >>> torch.allclose(tw.codec.decode(data), torch.arange(5.0), atol=0.02)
        True
    """
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(f"data must be bytes, got {type(data).__name__}")
    max_samples = as_integer("max_samples", max_samples, 0, MAX_SAMPLES)

    try:
        with on_cpu():
            x = _read_tensor(Reader(bytes(data)), max_samples)
    except ValueError as error:
        raise ValueError(f"cannot decode this stream: {error}") from None
    return x.to(device)


def _read_tensor(stream: Reader, max_samples: int) -> Tensor:
    layout = Layout.read(stream)
    _check_limits(layout, max_samples)

    sample_map = read_sample_map(stream)
    if 0 in layout.shape:
        return torch.empty(layout.shape, dtype=layout.dtype)

    shapes = layout.band_shapes()
    if isinstance(sample_map, FixedPointMap):
        step_codes = read_step_codes(stream, len(shapes), layout.channels)
        bands = _decode_bands(stream.rest(), shapes, layout)
        for band, codes in zip(bands, step_codes, strict=True):
            dequantise(band, codes)
    else:
        bands = _decode_bands(stream.rest(), shapes, layout)

    numbers = layout.merge([torch.from_numpy(band) for band in bands])
    return layout.from_standard_form(sample_map.to_samples(numbers, layout.dtype))


def _check_limits(layout: Layout, max_samples: int) -> None:
    if math.prod(layout.shape) > max_samples or is_too_large(layout.shape):
        raise ValueError(f"its shape {list(layout.shape)} has more than max_samples={max_samples}")
    layout.check_limits()


def _decode_bands(code: bytes, shapes: list[list[int]], layout: Layout) -> list[Integers]:
    """The bands of these shapes, still quantised, provided that ``code`` could hold so much."""
    coefficients = sum(map(math.prod, shapes))
    if coefficients > entropy.MOST_COEFFICIENTS_PER_BYTE * len(code):
        raise ValueError(f"its {len(code)} bytes cannot hold the shape {list(layout.shape)}")

    differences, *details = entropy.decode_bands(code, shapes, layout)
    return [from_differences(differences), *details]
