import numpy as np
import pytest
import pywt
import scipy.signal
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise, paraunitary, random_bank


def banks():
    return [
        tw.wavelet("bior2.2"),
        random_bank(3, 3),
        tw.FilterBank(paraunitary(4, 2)[:1], stride=4),
        tw.design.transposed(random_bank(5, 3, stride=3)),
    ]


@pytest.mark.parametrize("size", [1, 2, 17])
def test_signals_are_upsampled_filtered_and_added(size, backend):
    for bank in banks():
        signals = noise(bank.bands, size)
        pairs = zip(bank.synthesis.numpy(), signals.cpu().numpy(), strict=True)
        full = sum(scipy.signal.upfirdn(taps, x, up=bank.stride) for taps, x in pairs)
        wrapped = np.zeros(size * bank.stride)
        offset = (bank.length - bank.stride) // 2
        np.add.at(wrapped, (np.arange(len(full)) - offset) % len(wrapped), full)
        for mode, expected in [("zero", full), ("periodization", wrapped)]:
            x = tw.multiplex(signals, bank, mode=mode)
            close(x, expected)
            close(tw.demultiplex(x, bank, mode=mode), signals)


def test_a_tree_is_pywavelets_packets():
    signals, theirs = noise(8, 6), pywt.WaveletPacket(None, "db3", "periodization")
    for i, x in enumerate(signals.cpu().numpy()):
        theirs[f"{i:03b}".replace("0", "a").replace("1", "d")] = x
    x = tw.multiplex(signals, "db3", level=3)
    close(x, theirs.reconstruct())
    close(tw.demultiplex(x, "db3", level=3), signals)


def test_an_image_carries_four():
    signals = noise(4, 5, 7, 2)
    a, *details = signals.cpu().numpy()
    x = tw.multiplex(list(signals), "db2", dim=(0, 1))
    close(x, pywt.idwt2((a, details), "db2", "periodization", axes=(0, 1)))
    close(tw.demultiplex(x, "db2", dim=(0, 1)), signals)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_orthogonal_banks_keep_energy_in_every_mode(size):
    signals, wavelet = noise(2, 36, size, 3, 2, dtype=torch.complex128), ("db4", random_bank(3, 2))
    for mode in [("interval", "zero"), ("periodization", "interval")]:
        options = {"level": 2, "dim": (1, -1), "mode": mode}
        x = tw.multiplex(signals, wavelet, **options)
        close(x.norm(), signals.norm())
        close(tw.demultiplex(x, wavelet, **options), signals)


def test_a_link_learns_to_avoid_a_tone_and_stays_exact():
    bank = tw.nn.HouseholderBank(3, 9, channels=2, dtype=torch.float64, device=DEVICE)
    link, tone = tw.nn.Transmultiplexer(bank), torch.arange(60.0).sin().to(noise(1))
    optimiser, losses = torch.optim.Adam(link.parameters(), lr=0.05), []
    for _ in range(20):
        optimiser.zero_grad()
        losses.append(link.inverse(tone.expand(1, 2, 60))[..., 0, :].square().sum())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0] / 4
    signals = noise(4, 2, 3, 11)
    close(link.inverse(link(signals)), signals)


def test_gradients_reach_the_taps_of_a_transposed_bank():
    def combined(signals, taps):
        bank = tw.design.transposed(tw.FilterBank(taps, stride=2))
        return tw.multiplex(signals, bank, mode="zero")

    assert torch.autograd.gradcheck(combined, [noise(2, 3, grad=True), noise(3, 4, grad=True)])


def test_level_0_and_an_empty_batch():
    signals = noise(1, 5)
    x = tw.multiplex(signals, "haar", level=0)
    assert torch.equal(tw.demultiplex(x, "haar", level=0), signals)
    assert x.data_ptr() != signals.data_ptr()
    assert tw.demultiplex(tw.multiplex(noise(0, 2, 5), "db2"), "db2").shape == (0, 2, 5)


def test_crosstalk_warns():
    with pytest.warns(UserWarning, match="does not separate signals exactly.* 5e-01"):
        tw.demultiplex(noise(9), tw.FilterBank([[1, 0, 0], [0.5, 0.75**0.5, 0]], stride=3))


def test_wrong_arguments():
    for call, words in [
        (lambda: tw.multiplex(noise(3, 8), "db2"), "must be 2 in number.* got 3"),
        (lambda: tw.multiplex(noise(8), "db2"), "a dim that lists them"),
        (lambda: tw.multiplex([noise(8), noise(9)], "db2"), "one shape"),
        (lambda: tw.multiplex([], "db2"), "one shape"),
        (lambda: tw.multiplex(noise(2, 0), "db2"), "empty dim"),
        (lambda: tw.multiplex(noise(3, 8), random_bank(3, 2, 2)), "design.transposed"),
        (lambda: tw.nn.Transmultiplexer("db2", mode="symmetric"), "got 'symmetric'"),
        (lambda: tw.demultiplex(noise(10), "db2", level=2), r"10 samples.* 2 n \+ 0"),
        (lambda: tw.demultiplex(noise(2), "db2", mode="zero"), r"2 n \+ 2"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(TypeError, match="must be a FilterBank"):
        tw.design.transposed("db2")
