"""From a stream to a tensor."""

import math
from typing import Any

import torch
from torch import Tensor

from torchwave.codec import entropy, quantiser
from torchwave.codec.fields import Reader
from torchwave.codec.layout import MAX_SAMPLES, Layout
from torchwave.codec.samples import Exact, Scaled
from torchwave.runtime.checks import as_integer
from torchwave.runtime.devices import on_cpu

_MOST_BANDS = 2**16


def decode(data: bytes, *, max_samples: int = MAX_SAMPLES, device: Any = "cpu") -> Tensor:
    """The tensor of a stream, in the type and the shape that it had.

    A truncated, damaged or oversized stream raises ``ValueError`` before anything is allocated.

    Args:
        data: What `encode` returned.
        max_samples: Refuses a larger tensor. Decoding takes about 40 bytes for each sample, and a
            byte can stand for thousands; so lower it for streams from strangers.
        device: Of the result.

    Examples:
        >>> tw.codec.decode(tw.codec.encode(torch.arange(5.0), step=0.01)).round(decimals=1) + 0
        tensor([0., 1., 2., 3., 4.])
    """
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(f"data must be bytes, got {type(data).__name__}")
    most = as_integer("max_samples", max_samples, 0, MAX_SAMPLES)
    try:
        with on_cpu():
            x = _decoded(Reader(bytes(data)), most)
    except ValueError as error:
        raise ValueError(f"cannot decode this stream: {error}") from None
    return x.to(device)


def _decoded(source: Reader, most: int) -> Tensor:
    layout = Layout.read(source)
    count, dims = math.prod(layout.shape), len(layout.dims)
    if count > most or math.prod(n or 1 for n in layout.shape) > MAX_SAMPLES:
        raise ValueError(f"its shape {list(layout.shape)} has more than max_samples={most}")
    if layout.levels * layout.bank.bands**dims > _MOST_BANDS:
        raise ValueError(f"it has more than {_MOST_BANDS} bands")
    lossy, shapes = source.natural("coding", 1), layout.band_shapes()
    samples = Scaled.read(source) if lossy else Exact.read(source)
    if count == 0:
        return torch.empty(layout.shape, dtype=layout.dtype)
    codes = _codes(source, len(shapes), layout.channels) if lossy else []
    code, total = source.rest(), sum(map(math.prod, shapes))
    if total > entropy.MOST_PER_BYTE * len(code) or total > 64 * count:
        raise ValueError(f"its {len(code)} bytes cannot hold the shape {list(layout.shape)}")
    bands = entropy.unpack(code, shapes, layout.bank.bands, dims)
    bands[0] = quantiser.summed(bands[0])
    for band, own in zip(bands, codes, strict=False):
        quantiser.dequantise(band, own)
    numbers = layout.merge([torch.from_numpy(band) for band in bands])
    return layout.restored(samples.samples(numbers, layout.dtype))


def _codes(source: Reader, bands: int, channels: int) -> list[list[int]]:
    """The steps of each band's channels. Each is stored as a change from the band before."""
    codes = [[0] * channels]
    for _ in range(bands):
        codes.append([code + source.signed("step", quantiser.COARSEST) for code in codes[-1]])
        if min(codes[-1]) < quantiser.FINEST or max(codes[-1]) > quantiser.COARSEST:
            raise ValueError("its step is out of range")
    return codes[1:]
