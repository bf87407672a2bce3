"""``layer.wavelet`` is something that a user can read, pass on and replace."""

import torch

import torchwave as tw
from tests.signals import close, noise


def test_a_layer_gives_its_name_its_learnable_bank_or_its_filter_bank():
    learnable = tw.nn.LatticeBank(4)
    assert tw.nn.DWT("db4", 1).wavelet == "db4"
    assert tw.nn.DWT(learnable, 1).wavelet is learnable

    bank = tw.nn.WaveletPool(tw.wavelet("sym4")).wavelet
    assert isinstance(bank, tw.FilterBank)
    assert torch.equal(bank.analysis, tw.wavelet("sym4").analysis)


def test_a_layer_gives_the_wavelet_of_each_dim():
    learnable = tw.nn.LatticeBank(4)
    name, bank, module = tw.nn.DWT(("haar", tw.wavelet("db2"), learnable), 1, dim=(0, 1, 2)).wavelet
    assert (name, bank.name, module) == ("haar", "db2", learnable)


def test_the_wavelet_can_be_replaced():
    x = noise(2, 40)
    layer = tw.nn.DWT("haar", 2)
    for wavelet in ("db2", tw.wavelet("db3"), tw.nn.LatticeBank(8), tw.nn.LatticeBank(4)):
        layer.wavelet = wavelet
        close(layer(x).flatten(), tw.dwt(x, wavelet, level=2).flatten())
    assert layer.state_dict()["wavelet.angles"].shape == (2,)
