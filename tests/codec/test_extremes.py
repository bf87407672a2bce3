"""Values at the ends of each type's range, and the types that a stream cannot hold."""

import math
import warnings

import pytest
import torch

from torchwave.codec import decode, encode
from torchwave.codec.layout import TYPES

INTEGERS_BY_SIZE = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


def extreme_patterns(dtype):
    """Bit patterns next to every power of two and its negative, as integers of the type's size.

    As floats they hold both zeros, both infinities, subnormals, and quiet and signalling NaNs.
    """
    if dtype == torch.bool:
        return torch.tensor([0, 1], dtype=torch.int8)

    bits = 8 * dtype.itemsize
    half = 2 ** (bits - 1)
    edges = [start + sign * 2**k for k in range(bits) for sign in (1, -1) for start in (0, half)]
    wrapped = {(edge + nudge + half) % 2**bits - half for edge in edges for nudge in (-1, 0, 1)}
    return torch.tensor(sorted(wrapped), dtype=INTEGERS_BY_SIZE[dtype.itemsize])


@pytest.mark.parametrize("dtype", TYPES, ids=str)
def test_lossless_keeps_the_extremes_in_any_strides(dtype):
    patterns = extreme_patterns(dtype)
    storage = patterns[torch.randint(len(patterns), (3, 70, 66))]
    storage.view(-1)[: len(patterns)] = patterns

    # The first has few enough values for a table, and the next are too small for one.
    views = [
        storage,
        storage[0].T,
        storage[:, 1:20:2, ::5].permute(2, 0, 1),
        storage[0, :1].expand(3, 66),
        storage[1, :9, 7],
    ]
    for bits in views:
        for wavelet in (None, "db2"):
            found = decode(encode(bits.view(dtype), wavelet=wavelet))
            assert found.dtype == dtype
            assert torch.equal(found.view(bits.dtype), bits)


def test_the_patterns_include_the_awkward_floats():
    x = extreme_patterns(torch.float32).view(torch.float32)
    assert x.isnan().sum() > 40
    assert {math.inf, -math.inf} <= set(x.tolist())
    assert ((x == 0) & x.signbit()).any()


@pytest.mark.parametrize("dtype", TYPES[1:], ids=str)
def test_lossy_reaches_both_ends_of_a_type_without_wrapping_round(dtype):
    limits = torch.finfo(dtype) if dtype.is_floating_point else torch.iinfo(dtype)
    x = torch.tensor([limits.min, limits.max, limits.max, limits.min, 0] * 20, dtype=dtype)
    step = limits.max / 30

    found = decode(encode(x, step))
    assert (found.double() / step - x.double() / step).abs().max() < 1.5


def test_lossy_survives_a_lowpass_that_triples_at_each_level():
    x = torch.linspace(-1, 1, 2**20, dtype=torch.float64)
    found = decode(encode(x, 0.01, wavelet="rbio3.5", level=19))
    assert (found - x).abs().max() < 0.01


def test_lossy_is_refused_where_no_precision_leaves_room(monkeypatch):
    monkeypatch.setattr("torchwave.codec.lossy._LARGEST_COEFFICIENT", 2**10)
    with pytest.raises(ValueError, match="grow too large for lossy coding at level=8"):
        encode(torch.linspace(-1, 1, 256), 0.1, wavelet="rbio3.5", level=8)


@pytest.mark.parametrize(
    ("dtype", "advice", "follow"),
    [
        (torch.complex64, "view_as_real", torch.view_as_real),
        (torch.uint64, r"x\.view\(torch.int64\)", lambda x: x.view(torch.int64)),
        (torch.float8_e5m2, r"x\.view\(torch.uint8\)", lambda x: x.view(torch.uint8)),
        (torch.float8_e4m3fn, r"x\.float\(\)", lambda x: x.float()),
        (torch.bits16, r"x\.view\(torch.int16\)", lambda x: x.view(torch.int16)),
    ],
)
def test_a_refused_type_gets_advice_that_works(dtype, advice, follow):
    x = torch.arange(48, dtype=torch.uint8).view(dtype)
    with pytest.raises(TypeError, match=f"{dtype}; .*{advice}") as refusal:
        encode(x)
    assert ("complex" in str(refusal.value)) == dtype.is_complex
    assert torch.equal(decode(encode(follow(x))), follow(x))


def test_other_tensors_that_no_stream_holds():
    with warnings.catch_warnings(action="ignore"):  # PyTorch deprecates quantized tensors.
        quantized = torch.quantize_per_tensor(torch.ones(4), 0.1, 0, torch.qint8)
    with pytest.raises(TypeError, match="int_repr"):
        encode(quantized)
    with pytest.raises(ValueError, match="at least one dim"):
        encode(torch.tensor(1.0))
    with pytest.raises(ValueError, match="meta device"):
        encode(torch.ones(4, device="meta"))
