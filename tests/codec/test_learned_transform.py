"""A `LearnedTransform` as the wavelet of a stream."""

import pytest
import torch

import torchwave as tw
from tests.codec.test_codec import error
from tests.codec.test_compact_banks import shaken
from tests.codec.test_per_level import layout_of
from tests.signals import DEVICE, noise
from torchwave.codec import decode, encode
from torchwave.nn import LearnedTransform, PerLevel
from torchwave.nn.banks.lapped import LappedBank


def leads():
    """Six channels that are multiples of each other, and the transform that gathers them."""
    mixing = torch.linalg.qr(noise(6, 6).cpu()).Q[:, :1]
    transform = LearnedTransform("haar", level=3, channels=6)
    transform.rotation.align_with((mixing @ mixing.T).expand(4, -1, -1))
    return 100 * mixing * noise(1, 1, 2000).cpu(), transform


def test_its_banks_level_and_dims_are_used():
    banks = [PerLevel(shaken(LappedBank(bands)), "sym4") for bands in (8, 4)]
    transform = LearnedTransform(tuple(banks), level=2, dim=(1, 0)).to(DEVICE)
    x = noise(45, 50, 5)

    stream = encode(x, 0.1, wavelet=transform)
    assert (layout_of(stream).dims, layout_of(stream).band_counts) == ((0, 1), ((4, 8), (2, 2)))
    assert 0.025 < error(x, stream) < 0.034


def test_a_named_winner_is_written_in_format_1():
    x = noise(3, 300)
    transform = LearnedTransform("sym4", level=3)
    assert encode(x, 1, wavelet=transform) == encode(x, 1, -1, wavelet="sym4", level=3)
    assert encode(x, wavelet=transform, level=2) == encode(x, dim=-1, wavelet="sym4", level=2)


def test_it_wraps_around_if_its_mode_does_and_that_pays():
    transform = LearnedTransform("db4", level=3, mode="periodization")
    phases = torch.arange(256.0, dtype=torch.float64) / 256 + noise(40, 1).cpu()

    periodic = 100 * torch.sin(2 * torch.pi * phases)
    stream = encode(periodic, 0.1, wavelet=transform)
    assert layout_of(stream).banks[0][0].circular
    assert len(stream) < 0.8 * len(encode(periodic, 0.1, -1, wavelet="db4", level=3))

    transform = LearnedTransform("bior4.4", level=3, mode="periodization")
    assert encode(100 * phases, 0.1, wavelet=transform)[4] == 1
    assert torch.equal(decode(encode(periodic[:3, :99], wavelet=transform)), periodic[:3, :99])


def test_a_signal_may_be_shorter_than_a_block():
    transform = LearnedTransform(PerLevel(tw.nn.CosineModulatedBank(128, 256), "haar"), level=3)
    x = noise(2, 9)
    assert error(x, encode(x, 0.01, wavelet=transform)) < 0.005


def test_its_rotation_travels_in_the_stream():
    x, transform = leads()
    stream = encode(x, 2, wavelet=transform)

    assert error(x, stream) < 0.34 * 2
    assert len(stream) < len(encode(x, 2, -1, wavelet="haar", level=3)) / 3


def test_each_level_has_its_own_rotation():
    transform = LearnedTransform("haar", level=2, channels=3)
    shaken(transform, 1)

    # The signal has one channel of one band, and so must the stream's bands.
    c = transform(torch.zeros(1, 3, 400)).map(torch.zeros_like)
    c.details[1][0][:, 1] = 1000 * noise(100).cpu()
    x = transform.inverse(c).detach()
    layout = layout_of(encode(x, 0.01, wavelet=transform))

    _, coarse, _ = layout.split(layout.to_standard_form(1000 * x).long())
    norms = coarse.double().flatten(1).norm(dim=1)
    assert norms[1] > 100 * max(norms[0], norms[2])


@pytest.mark.parametrize("level", [0, 5])
def test_the_channels_and_the_level_may_be_others(level):
    x, transform = leads()
    x = x[0, :, :300].T
    stream = encode(x, 2, 0, wavelet=transform, level=level)
    assert (layout_of(stream).color_dim, layout_of(stream).levels) == (1, level)
    assert error(x, stream) < 0.34 * 2


def test_a_lossless_stream_says_that_it_leaves_the_rotation_out():
    x, transform = leads()
    with pytest.warns(UserWarning, match="rotation of the channels cannot be lossless"):
        assert torch.equal(decode(encode(x, wavelet=transform)), x)


def test_other_dims_or_channels_are_refused():
    x, transform = leads()
    with pytest.raises(ValueError, match="for signals of 1 dims, but dim names 2"):
        encode(x, 1, (1, 2), wavelet=transform)
    with pytest.raises(ValueError, match="rotates 6 channels"):
        encode(x[:, :5], 1, wavelet=transform)
