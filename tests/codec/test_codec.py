import hashlib
import io
import json
import random
import zlib

import numpy as np
import pytest
import skimage
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import torchwave as tw
from tests.signals import DATA, DEVICE, noise
from torchwave.codec import decode, encode
from torchwave.codec.fields import Writer
from torchwave.codec.layout import TYPES

STORED_1 = json.loads((DATA / "streams_format_1.json").read_text())
STORED_2 = json.loads((DATA / "streams_format_2.json").read_text())
STORED = STORED_1 | STORED_2
STREAMS = {name: bytes.fromhex(entry["stream"]) for name, entry in STORED.items()}


def raw(x):
    return bytes(x.cpu().contiguous().flatten().view(torch.uint8).numpy())


def error(x, data):
    return (decode(data).double() - x.cpu().double()).square().mean().sqrt().item()


def resealed(body):
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


@settings(max_examples=120)
@given(
    shape=st.lists(st.integers(1, 9) | st.sampled_from([3, 3, 37]), min_size=1, max_size=4),
    dtype=st.sampled_from(TYPES),
    wavelet=st.sampled_from([None, "haar", "db2", "bior4.4"]),
    level=st.none() | st.integers(0, 4),
    data=st.data(),
)
def test_any_bits_come_back(shape, dtype, wavelet, level, data):
    dim = data.draw(
        st.lists(st.sampled_from(range(len(shape))), min_size=1, max_size=3, unique=True)
    )
    bits = torch.randint(
        2 if dtype == torch.bool else 256, (*shape[::-1], dtype.itemsize), dtype=torch.uint8
    )
    x = bits.view(dtype)[..., 0].permute(*range(len(shape))[::-1]).to(DEVICE)
    before, found = raw(x), decode(encode(x, dim=dim, wavelet=wavelet, level=level))
    assert (found.dtype, found.shape) == (dtype, x.shape)
    assert raw(found) == before == raw(x)


@pytest.mark.parametrize("dtype", [torch.int16, torch.uint16, torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("shape", "dim", "wavelet"),
    [
        ((2, 3001), -1, None),
        ((45, 50, 3), (0, 1), None),
        ((1, 70, 90), (0, 1, 2), None),
        ((17, 20, 23), (0, 1, 2), tw.nn.LatticeBank(8).randomize()),
        ((61, 70), None, tw.design.regular_mband(4, 3)),
    ],
)
def test_the_error_follows_the_step(shape, dim, wavelet, dtype):
    x = (20000 + 1000 * noise(*shape) + 2000 * noise(*shape[:-1], 1)).to(dtype)
    for step in (20, 200):
        data = encode(x, step, dim, wavelet=wavelet)
        assert 0.25 * step < error(x, data) < 0.34 * step
    assert decode(data).dtype == dtype


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_floats_of_any_size(scale):
    x = noise(500).cpu()
    assert (decode(encode(x * scale, scale / 100)) / scale - x).abs().max() < 0.03


def test_what_is_plain_is_short():
    assert len(encode(torch.full((300, 300), 7, dtype=torch.uint8))) < 80
    assert decode(encode(torch.zeros(0, 5), 1.0)).shape == (0, 5)
    assert decode(encode(torch.zeros(5, 0))).shape == (5, 0)
    assert not decode(encode(torch.zeros(40, 40), size=100)).any()
    image = torch.from_numpy(skimage.data.text())
    assert len(encode(image / 255)) < len(encode(image)) + 1200
    assert len(encode(image.expand(3, -1, -1))) < len(encode(image)) + 100


@pytest.mark.parametrize("name", ["gravel", "coffee"])
def test_beside_jpeg_2000(name):
    image = getattr(skimage.data, name)()[100:356, 100:356].copy()
    x, bits = torch.from_numpy(image), 8 * image[0, 0].size
    for rate in (None, 0.25, 2):
        buffer, lossy = io.BytesIO(), {"irreversible": True, "quality_layers": [bits / (rate or 1)]}
        options = {"no_jp2": True, "mct": int(bits > 8), **(lossy if rate else {})}
        Image.fromarray(image).save(buffer, "JPEG2000", **options)
        size = buffer.tell()
        ours = encode(x, dim=(0, 1), size=rate and size)
        assert len(ours) <= size
        assert (
            error(x, ours) <= np.square(np.array(Image.open(buffer), float) - image).mean() ** 0.5
        )


def test_a_size_is_met_closely_or_by_a_lossless_stream():
    x = torch.from_numpy(skimage.data.text())
    for size in (300, 2000, 20000):
        assert 0.98 * size <= len(encode(x, size=size)) <= size
    assert encode(x, size=10**6) == encode(x)
    assert error(x.float(), encode(x.float(), size=10**7)) < 1e-4


@pytest.mark.parametrize("name", STORED)
def test_stored_streams_give_their_very_bits(name, backend):
    found = decode(STREAMS[name])
    assert [str(found.dtype), list(found.shape)] == STORED[name]["tensor"]
    assert hashlib.sha256(raw(found)).hexdigest() == STORED[name]["sha256"]


@pytest.mark.parametrize("name", [*STORED_1, "rotated"])
def test_truncation_and_damage_are_always_seen(name):
    data, draw = STREAMS[name], random.Random(0)
    flipped = [bytearray(data) for _ in range(100)]
    for copy in flipped:
        copy[draw.randrange(len(data))] ^= draw.randrange(1, 256)
    for damaged in [*flipped, *[data[:size] for size in range(len(data))], data + b"\0"]:
        with pytest.raises(ValueError, match="cannot decode"):
            decode(damaged)


@pytest.mark.parametrize("name", STORED_1)
def test_a_forged_checksum_gives_a_tensor_or_a_value_error(name):
    draw, refused = random.Random(1), 0
    for _ in range(250):
        body = bytearray(STREAMS[name][:-4])
        place = draw.randrange(5, draw.choice([16, 60, len(body)]))
        body[place : place + draw.randrange(3)] = draw.choice(
            [draw.randbytes(2), [draw.randrange(8)], []]
        )
        try:
            assert decode(resealed(body), max_samples=10**5).numel() <= 10**5
        except ValueError:
            refused += 1
    assert refused > 100


def test_a_few_bytes_cannot_ask_for_much_memory():
    out = Writer()
    out.natural(1, 2, 2**15, 2**15, 3, 0, 0, 0, 1, 0, 0, 0)  # A lossless image with no steps.
    with pytest.raises(ValueError, match="100 bytes cannot hold"):
        decode(out.seal(bytes(100)))
    with pytest.raises(ValueError, match="max_samples=99"):
        decode(encode(torch.zeros(100)), max_samples=99)
    with pytest.raises(ValueError, match="format 3"):
        decode(resealed(b"\x89TWV\x03" + encode(torch.zeros(3))[5:-4]))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x: encode(x, 0), ValueError, "step must be above 0"),
        (lambda x: encode(x, 1e-12), ValueError, "step must be at least"),
        (lambda x: encode(x, 1, size=99), ValueError, "not both"),
        (lambda x: encode(x, size=5), ValueError, "size must be at least"),
        (lambda x: encode(x / 0, 1), ValueError, "finite"),
        (lambda x: encode(x[None, None], dim=range(4)), ValueError, "3 of them"),
        (lambda x: encode(x * 1j), TypeError, "view_as_real"),
        (lambda x: encode(x, wavelet=tw.design.haar(3)), ValueError, "two bands"),
        (lambda x: encode(x, 1, wavelet="ghm"), ValueError, "scalar"),
        (lambda x: decode("text"), TypeError, "bytes"),
        (lambda x: decode(b"\x89PNG\r\n"), ValueError, "not a torchwave stream"),
    ],
)
def test_wrong_arguments(call, error, words):
    with pytest.raises(error, match=words):
        call(noise(20, 20))
