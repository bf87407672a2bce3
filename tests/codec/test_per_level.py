"""Streams of format 2, which have a bank for each level and dim."""

import pytest
import pywt
import skimage
import torch

import torchwave as tw
from tests.codec.test_codec import error
from tests.codec.test_compact_banks import shaken, skewed_bank, wide_lifting
from tests.signals import DEVICE, noise
from torchwave.codec import decode, encode, quantiser
from torchwave.codec.encoding import _draft_for
from torchwave.codec.fields import Reader
from torchwave.codec.layout import Layout
from torchwave.nn import PerLevel


def layout_of(stream):
    return Layout.read(Reader(stream))


def two_band_levels():
    return PerLevel(wide_lifting(), shaken(tw.nn.LatticeBank(8)), "bior2.2", "haar")


def lapped_levels():
    return PerLevel(shaken(tw.nn.HouseholderBank(8, 16, degree=4)), "sym4")


def cosine_levels(bands=32):
    return PerLevel(tw.nn.CosineModulatedBank(bands, 4 * bands), "bior4.4")


@pytest.mark.parametrize(
    ("shape", "dim", "dtype"),
    [
        ((1,), 0, torch.int16),
        ((2, 301), -1, torch.int64),
        ((19, 22, 3), (0, 1), torch.uint8),
        ((5, 1, 9), (0, 1, 2), torch.float32),
        ((0, 9), -1, torch.int16),
    ],
)
def test_two_band_levels_lose_nothing(shape, dim, dtype):
    x = torch.randint(256, (*shape, dtype.itemsize), dtype=torch.uint8).view(dtype)[..., 0]
    stream = encode(x.to(DEVICE), dim=dim, wavelet=two_band_levels().to(DEVICE), level=4)

    assert stream[4] == 2
    assert decode(stream).numpy().tobytes() == x.numpy().tobytes()


@pytest.mark.parametrize(
    ("shape", "dim", "make"),
    [
        ((2, 3001), -1, two_band_levels),
        ((3, 2000), -1, cosine_levels),
        ((5003,), -1, lambda: tw.nn.CosineModulatedBank(64, 128)),
        ((5003,), -1, lambda: PerLevel("rbio3.1", tw.design.haar(3), "bior2.2")),
        ((45, 50, 3), (0, 1), lapped_levels),
        ((70, 90), (1, 0), lambda: (cosine_levels(16), two_band_levels())),
        ((17, 20, 23), (0, 1, 2), lambda: ("haar", PerLevel(tw.design.haar(4), "db2"), "bior4.4")),
    ],
)
def test_the_error_follows_the_step(shape, dim, make):
    x = 20000 + 1000 * noise(*shape) + 2000 * noise(*shape[:-1], 1)
    stream = encode(x, 50, dim, wavelet=make())
    assert stream[4] == 2
    assert 0.25 * 50 < error(x, stream) < 0.34 * 50


def test_the_finest_step_that_is_allowed_is_honoured():
    x = noise(4096).sign()
    with pytest.raises(ValueError, match="step must be at least") as refusal:
        encode(x, 1e-9, wavelet=cosine_levels(128))

    step = float(str(refusal.value).split()[5])
    assert error(x, encode(x, step, wavelet=cosine_levels(128))) < 0.34 * step


def test_each_step_is_weighted_by_the_norm_of_its_atom():
    x = torch.zeros(600, 64)
    wavelet = (PerLevel(wide_lifting(), skewed_bank(), "bior2.2"), PerLevel("rbio3.1", "db2"))
    layout = _draft_for(x, None, wavelet, 3, lossless=False).finest_layout

    for index, (gain,) in enumerate(quantiser.band_gains(layout)):
        bands = [torch.zeros(shape, dtype=torch.int64) for shape in layout.band_shapes()]
        height, width = bands[index].shape[-2:]
        bands[index][..., height // 2, width // 2] = 2**30
        assert layout.merge(bands).double().norm() / 2**30 == pytest.approx(gain, rel=1e-4)


def test_a_tuple_follows_the_order_of_dim():
    x = noise(40, 50)
    stream = encode(x, 1e-4, (1, 0), wavelet=(PerLevel(tw.design.haar(4), "haar"), "db2"), level=2)
    assert layout_of(stream).band_counts == ((2, 4), (2, 2))


def test_what_format_1_can_say_is_written_in_it():
    x = noise(40, 50)
    plain = encode(x, 1, wavelet="sym4", level=2)

    assert plain[4] == 1
    for same in (PerLevel("sym4"), ("sym4", "sym4"), PerLevel("sym4", "sym4", "haar")):
        assert encode(x, 1, wavelet=same, level=2) == plain


def test_by_default_every_bank_has_a_level_if_there_is_room():
    banks = PerLevel("db2", "haar", "db2", "haar", "sym4")
    for size, levels in {5: 3, 40: 5, 2048: 7}.items():
        assert layout_of(encode(torch.zeros(size), wavelet=banks)).levels == levels


def test_a_repeated_bank_and_a_repeated_step_are_stored_once():
    def size(*banks):
        return len(encode(torch.zeros(0), wavelet=PerLevel(*banks), level=len(banks)))

    first, second, third = [wide_lifting() for _ in range(3)]
    assert size(first, "haar", second, third) <= size(first, "haar") + 1

    assert len(encode(torch.zeros(4096), 1, wavelet=cosine_levels(256), level=1)) < 50


def test_a_short_stream_gets_coarser_banks_than_a_long_one():
    x = torch.from_numpy(pywt.data.ecg()).double()
    banks = PerLevel(wide_lifting(), "bior4.4")

    def precision(stream):
        return layout_of(stream).banks[0][0].bits

    assert precision(encode(x, 20, wavelet=banks)) <= 6
    assert precision(encode(noise(60_000), 0.01, wavelet=banks)) == 16


def test_a_size_is_met_with_the_banks_counted():
    x = torch.from_numpy(skimage.data.brick()[:64, :96])
    stream = encode(x, size=200, wavelet=lapped_levels())
    assert 195 <= len(stream) <= 200
    assert error(x, stream) < 0.7 * x.double().std()

    assert torch.equal(decode(encode(x, size=10**5, wavelet=PerLevel("db2", "haar"))), x)


def test_many_bands_pay_on_tones():
    time = torch.arange(16384.0, dtype=torch.float64)
    x = sum(torch.sin(frequency * time) for frequency in (0.31, 1.13, 2.2))
    assert len(encode(x, 0.1, wavelet=cosine_levels(256))) < len(encode(x, 0.1)) / 4


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_floats_of_any_size(scale):
    x = noise(200).cpu()
    stream = encode(x * scale, scale / 100, wavelet=PerLevel("db2", "haar"))
    assert (decode(stream) / scale - x).abs().max() < 0.03


def test_encoding_leaves_a_learnable_bank_as_it_is():
    banks = two_band_levels()
    before = {key: value.clone() for key, value in banks.state_dict().items()}
    encode(noise(100), 0.5, wavelet=banks)
    assert all(torch.equal(before[key], value) for key, value in banks.state_dict().items())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: encode(x, wavelet=PerLevel("haar", tw.design.haar(3))), "needs two bands"),
        (lambda x: encode(x, 1, wavelet=PerLevel("haar", "ghm")), "scalar"),
        (lambda x: encode(x, 1, wavelet=PerLevel("haar", tw.nn.LatticeBank(4, 2))), "scalar"),
        (lambda x: encode(x, 1, wavelet=("haar", "db2", "db3")), "each of the 2 dims"),
        (lambda x: encode(x, 1, wavelet=PerLevel("haar", "db2"), level=32), "from 0 to 31"),
        (lambda x: encode(x, size=20, wavelet=PerLevel("db3", "db2")), "size must be at least"),
        (lambda x: encode(x, 1, wavelet=cosine_levels(256), level=1), "too small for its banks"),
        (lambda x: encode(x, 1, wavelet=cosine_levels(258), level=1), "more than 65536 bands"),
        (
            lambda x: encode(x, 1, wavelet=tw.nn.CosineModulatedBank(67, 134), level=1),
            "a stream holds up to",
        ),
    ],
)
def test_wrong_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call(noise(20, 20))
