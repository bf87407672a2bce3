import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import close, noise, random_bank


def test_layers_give_the_values_of_the_functions(backend):
    x, options = noise(2, 3, 17, 20), {"level": 2, "dim": (-2, -1), "mode": ("zero", "smooth")}
    for wavelet in (
        "db3",
        pywt.Wavelet("bior2.2"),
        random_bank(3, 2, channels=3),
        ("haar", random_bank(3, 1)),
    ):
        layer = tw.nn.DWT(wavelet, **options)
        assert torch.equal(layer(x).flatten(), tw.dwt(x, wavelet, **options).flatten())
        close(layer.inverse(layer(x)), x)
        close(tw.nn.IDWT(wavelet)(layer(x)), x)
        assert not layer.state_dict()


def test_an_odd_image_through_more_levels_than_it_has():
    x = noise(1, 3, 3, 3, dtype=torch.float32)
    close(tw.nn.IDWT("haar")(tw.nn.DWT("haar", level=3, dim=(-2, -1))(x)), x, 1e-6)


def test_half_does_not_round_the_taps():
    x, layer = noise(2, 50), tw.nn.DWT(random_bank(2, 4), level=2).half()
    close(layer.inverse(layer(x)), x)


def test_taps_that_are_a_parameter_become_the_layers():
    taps = torch.nn.Parameter(tw.wavelet("db2").analysis)
    layer = tw.nn.DWT(tw.FilterBank(taps), level=1)
    assert list(layer.state_dict()) == ["wavelet.analysis"]
    layer(noise(8)).flatten().sum().backward()
    assert taps.grad.abs().min() > 0


def test_arguments_are_checked_at_once():
    with pytest.raises(TypeError, match="level"):
        tw.nn.DWT("db2")
    with pytest.raises(TypeError, match="level"):
        tw.nn.DWT("db2", level=None)
    with pytest.raises(ValueError, match="unknown wavelet"):
        tw.nn.IDWT("daub2")
    with pytest.raises(ValueError, match="unknown mode"):
        tw.nn.WaveletShuffle("db2", mode="circular")


def test_repr():
    assert repr(tw.nn.DWT("db2", level=3)) == "DWT('db2', level=3, dim=(-1,), mode='symmetric')"


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_unshuffle_puts_each_channels_bands_together(ndim, backend):
    x = noise(2, 3, *[8, 6, 4][:ndim])
    y = tw.nn.WaveletUnshuffle("db2", ndim=ndim)(x)
    expected = pywt.dwtn(x.cpu().numpy(), "db2", "periodization", range(2, 2 + ndim))
    for name, band in expected.items():
        close(y[:, sum(2**i for i in range(ndim) if name[i] == "d") :: 2**ndim], band)
    close(tw.nn.WaveletShuffle("db2", ndim=ndim)(y), x)


@pytest.mark.parametrize("mode", ["periodization", "symmetric"])
@pytest.mark.parametrize("shape", [(2, 3, 11, 7), (3, 11, 7)])
def test_shuffle_restores_odd_sizes(shape, mode):
    x = noise(*shape)
    for bank in ("db4", random_bank(3, 2, channels=3)):
        down, up = tw.nn.WaveletUnshuffle(bank, mode=mode), tw.nn.WaveletShuffle(bank, mode=mode)
        close(up(down(x), output_size=(11, 7)), x)
        close(up(down(x), output_size=x.shape), x)


def test_shuffles_keep_channels_last():
    x = noise(2, 3, 8, 6)
    y = tw.nn.WaveletUnshuffle("db2")(x.to(memory_format=torch.channels_last))
    z = tw.nn.WaveletShuffle("db2")(y)
    close(y, tw.nn.WaveletUnshuffle("db2")(x))
    close(z, x)
    assert all(t.is_contiguous(memory_format=torch.channels_last) for t in (y, z))


def test_shuffle_refuses_what_does_not_fit():
    up = tw.nn.WaveletShuffle("haar")
    with pytest.raises(ValueError, match="multiple of 4 channels"):
        up(noise(1, 6, 4, 4))
    with pytest.raises(ValueError, match=r"largest that does is \(8, 8\)"):
        up(noise(1, 4, 4, 4), output_size=(9, 8))
    with pytest.raises(ValueError, match="channel dim"):
        up(noise(4, 4))
