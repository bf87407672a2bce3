"""Fuzz `codec.decode`: ``python -m tests.fuzz.streams -max_total_time=300``. It needs atheris.

An input is a stream without its checksum. Set ``NUMBA_BOUNDSCHECK=1`` to check every address too.
"""

import json
import math
import time
import warnings
import zlib

import numpy as np
import torch

import torchwave as tw
from tests.fuzz.running import fuzz
from tests.signals import DATA
from torchwave.codec import entropy
from torchwave.codec.fields import Reader
from torchwave.codec.layout import TYPES, Layout
from torchwave.codec.quantiser import read_step_codes
from torchwave.codec.samples import FixedPointMap, read_sample_map

MAX_SAMPLES = 2**14

# What one input may take, which is far more than an honest stream of `MAX_SAMPLES` does.
MOST_SECONDS = 2.0
MOST_KILOBYTES = 64_000


def seal(body):
    """The stream that has this body, and the checksum that suits it."""
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


def seeds():
    """Bodies of short streams: of every type, lossless and lossy, with two bands and with more."""
    ramp = torch.arange(3 * 7 * 9).view(3, 7, 9) ** 2 % 101
    streams = [tw.codec.encode(ramp[0].to(dtype), level=2) for dtype in TYPES]
    streams += [tw.codec.encode(ramp[0, 0].to(dtype), 0.5, level=1) for dtype in TYPES]
    streams += [
        tw.codec.encode(ramp[:1].expand(3, -1, -1), level=1, wavelet="haar"),
        tw.codec.encode(ramp, 4, (0, 1, 2), level=2, wavelet="db2"),
        tw.codec.encode(ramp % 3 / 7),
        tw.codec.encode(ramp[:0]),
        tw.codec.encode(ramp[0], 4, level=2, wavelet=tw.design.haar(3)),
        tw.codec.encode(ramp / 3, 4, (0, 1, 2), level=1, wavelet=tw.design.haar(4)),
        tw.codec.encode(ramp / 3, 4, -1, level=1, wavelet=tw.design.regular_mband(4, 2)),
    ]

    # These have each sort of compact bank, both kinds of ends, and rotations.
    stored = json.loads((DATA / "streams_format_2.json").read_text())
    streams += [bytes.fromhex(entry["stream"]) for entry in stored.values()]
    return [stream[:-4] for stream in streams]


def check(data):
    """Raise unless this body gives the tensor that its header names, or a clear ValueError."""
    _check_stream(seal(data))

    # Nearly every change to a header makes the code end in the wrong place, which guards the
    # inverse transform as a checksum would. So the code is mended too.
    try:
        mended = _with_fitting_code(seal(data))
    except ValueError:
        return
    _check_stream(mended)


def _check_stream(stream):
    with warnings.catch_warnings(action="error"):
        try:
            x = tw.codec.decode(stream, max_samples=MAX_SAMPLES)
        except ValueError as error:
            if not str(error).startswith("cannot decode this stream: it"):
                raise
            return

    layout = Layout.read(Reader(stream))
    assert (x.dtype, x.shape) == (layout.dtype, layout.shape)
    assert x.numel() <= MAX_SAMPLES

    # Every machine must decode a stream alike. Long banks are slow on the reference back end.
    if _lifting_tap_count(layout) < 120:
        with tw.use_backend("conv"):
            reference = tw.codec.decode(stream)
        assert torch.equal(x.flatten().view(torch.uint8), reference.flatten().view(torch.uint8))


def _lifting_tap_count(layout):
    banks = [bank for level in layout.banks for bank in level if bank.bands == 2]
    return sum(getattr(bank, "integer_lifting", bank).lifting.taps.numel() for bank in banks)


def _with_fitting_code(stream):
    """The same header, with a true code of coefficients that are drawn from the rest."""
    reader = Reader(stream)
    layout = Layout.read(reader)
    sample_map = read_sample_map(reader)
    if not 0 < math.prod(layout.shape) <= MAX_SAMPLES:
        raise ValueError("no code would do")
    layout.check_limits()

    shapes = layout.band_shapes()
    if isinstance(sample_map, FixedPointMap):
        read_step_codes(reader, len(shapes), layout.channels)

    rest = reader.rest()
    header = stream[: -4 - len(rest)]
    padded = rest + bytes(8 - len(rest) % 8)
    numbers = np.frombuffer(padded, np.int64) >> (padded[0] % 64)
    bands = [np.resize(numbers, shape) for shape in shapes]
    return seal(header + entropy.encode_bands(bands, layout))


def main():
    import resource

    def usage():
        return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def check_with_limits(data):
        seconds_before, kilobytes_before = usage()
        check(data)
        seconds, kilobytes = usage()
        assert seconds - seconds_before < MOST_SECONDS
        assert kilobytes - kilobytes_before < MOST_KILOBYTES

    for seed in seeds():
        check(seed)  # This compiles the kernels, which must not count as an input's time.

    # Numba must get its functions as they were written, and the rest of the codec is Python.
    names = (
        "banks",
        "color",
        "compact",
        "decoding",
        "entropy",
        "fields",
        "layout",
        "quantiser",
        "samples",
    )
    fuzz(check_with_limits, seeds(), *(f"torchwave.codec.{name}" for name in names))


if __name__ == "__main__":
    main()
