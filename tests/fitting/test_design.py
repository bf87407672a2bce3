"""`fit` without data, on every structured family, and on banks that have only one start."""

import math
import re

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import torchwave as tw
from tests.fitting.definitions import weighted_l1
from tests.signals import DEVICE, close, noise, python

QUICK = {"steps": 24, "starts": 6, "seed": 0, "progress": False}


def by_quadrature(taps, transition):
    """The stopband energy of taps ``[bands, length]``, summed over a grid of frequencies."""
    bands, length = taps.shape
    frequencies = (np.arange(48_000) + 0.5) / 48_000  # In units of pi.
    power = np.abs(np.exp(-1j * np.pi * np.outer(frequencies, range(length))) @ taps.T) ** 2

    bands_from_centre = np.abs(bands * frequencies[:, None] - np.arange(bands) - 0.5)
    in_stopband = bands_from_centre > 0.5 + transition
    return (np.where(in_stopband, power, 0).sum(0) / power.sum(0)).mean()


@pytest.mark.parametrize("transition", [0, 0.5, 1.25])
def test_stopband_energy_is_the_integral(transition):
    taps = noise(2, 5, 15)
    expected = [by_quadrature(h, transition) for h in taps.cpu().numpy()]
    found = tw.stopband_energy(tw.FilterBank(taps), transition=transition)
    close(found, np.array(expected), 1e-8)


def test_stopband_energy_of_haar_and_its_gradient():
    close(tw.stopband_energy("haar", transition=0), np.float64(0.5 - 1 / math.pi))
    assert gradcheck(lambda taps: tw.stopband_energy(tw.FilterBank(taps)), noise(3, 6, grad=True))


def test_it_finds_the_best_window_of_a_grid():
    grid = tw.nn.CosineModulatedBank(2, 4, 2000, vanishing_moments=0, dtype=torch.float64)
    grid.angles.data = torch.linspace(0, math.pi, 2000).double()[:, None]

    bank = tw.nn.CosineModulatedBank(2, 4, vanishing_moments=0, device=DEVICE).randomize()
    result = tw.fit(bank, loss="stopband", **QUICK)

    least = tw.stopband_energy(grid).min().item()
    assert 0.99 * least < result.loss <= least
    close(result.loss, by_quadrature(bank().analysis.detach().cpu().numpy(), 0.5), 1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tw.nn.CosineModulatedBank(4, 16, channels=2, kind=2),
        lambda: tw.nn.LinearPhaseBank(4, 12),
        lambda: tw.nn.LinearPhaseBank(4, 12, channels=2, pairs="shift"),
        lambda: tw.nn.PairedBank(4, 8),
        lambda: tw.nn.PairedBank(4, 8, pairs="conjugate"),
        lambda: tw.nn.LinearPhaseModulatedBank(4, 12).randomize(),
        lambda: tw.nn.LatticeBank(6, vanishing_moments=2).randomize(),
    ],
    ids=range(7),
)
def test_every_family_is_designed_and_fits_data(make):
    bank = make()
    x = noise(2, 2, 40).cumsum(-1)

    before = tw.stopband_energy(bank, transition=1 / 4).mean()
    result = tw.fit(bank, loss="stopband", transition=1 / 4, **QUICK)
    close(result.initial_loss, before, 1e-6)
    close(result.loss, tw.stopband_energy(bank, transition=1 / 4).mean(), 1e-6)
    assert result.loss < 0.9 * result.initial_loss

    result = tw.fit(bank, x, level=1, **{**QUICK, "steps": 9})
    close(result.loss, tw.dwt(x, bank, level=1, mode="interval").flatten().abs().mean(), 1e-6)
    assert result.loss < result.initial_loss


def test_a_bank_with_nothing_to_learn_stays():
    for bank in (tw.nn.CosineModulatedBank(2, 4, kind=2), tw.nn.CosineModulatedBank(4, 8)):
        result = tw.fit(bank, loss="stopband", **QUICK)
        close(result.loss, result.initial_loss)


def test_a_loss_of_ones_own_gets_the_bank():
    target = tw.wavelet("db2").analysis.flip(1)[0]
    bank = tw.nn.LatticeBank(4)
    options = {**QUICK, "steps": 80, "starts": 3}
    tw.fit(bank, loss=lambda found: (found.analysis[0] - target).square().sum(), **options)
    close(bank().analysis[0], target, 1e-2)


class Predicting(torch.nn.Module):
    """A biorthogonal bank that predicts each odd sample from the even one before it."""

    def __init__(self, *shape):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(shape, device=DEVICE))
        self.gain = torch.nn.Parameter(torch.ones((), device=DEVICE), requires_grad=False)

    def forward(self):
        weight = self.weight
        gain = self.gain.expand(weight.shape)
        analysis = torch.stack([gain, 0 * weight, -weight, gain], -1)
        synthesis = torch.stack([1 / gain, weight / gain**2, 0 * weight, 1 / gain], -1)
        return tw.FilterBank(analysis.unflatten(-1, (2, 2)), synthesis.unflatten(-1, (2, 2)))


@pytest.mark.parametrize("slopes", [0.4, [0.4, -0.3]], ids=["shared", "per channel"])
def test_any_module_that_returns_a_bank_descends(slopes):
    slopes = torch.tensor(slopes, device=DEVICE)
    even = noise(4, 2, 16)
    x = torch.stack([even, even * slopes.reshape(-1, 1)], -1).flatten(-2)

    bank = Predicting(*slopes.shape).double()
    result = tw.fit(bank, x, level=1, mode="periodization", steps=90, progress=False)
    close(bank.weight, slopes.double(), 2e-3)
    assert bank.gain == 1
    assert bank.weight.grad is None
    close(result.loss, weighted_l1(x, bank, level=1, mode="periodization"), 1e-6)
    close(result.initial_loss, x.abs().mean())


@pytest.mark.parametrize("channels", [None, 2])
@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_a_lifting_bank_learns_to_predict_a_smooth_signal(mode, channels):
    t = torch.linspace(0, 2 * math.pi, 65, device=DEVICE).double()[:-1]
    x = torch.sin(9 * t + noise(4, 2, 1))
    bank = tw.nn.LiftingBank(2, 4, channels, symmetric=True, dtype=torch.float64, device=DEVICE)

    first_loss = weighted_l1(x, bank, level=1, mode=mode)
    before = tw.dwt(x, bank, level=1, mode=mode)
    result = tw.fit(bank, x, level=1, mode=mode, steps=30, seed=0, progress=False)
    after = tw.dwt(x, bank, level=1, mode=mode)

    close(result.initial_loss, first_loss)
    close(result.loss, weighted_l1(x, bank, level=1, mode=mode))
    assert after.details[0][0].abs().mean() < 0.25 * before.details[0][0].abs().mean()
    close(tw.idwt(after, bank), x)


def test_a_lifting_bank_is_designed():
    bank = tw.nn.LiftingBank.from_bank("bior2.2", width=4, dtype=torch.float64, device=DEVICE)
    result = tw.fit(bank, loss="stopband", steps=30, progress=False)
    close(result.loss, by_quadrature(bank().analysis.detach().cpu().numpy(), 0.5), 1e-7)
    assert result.loss < 0.5 * result.initial_loss


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"loss": "l1"}, ValueError, "needs data; loss='stopband'"),
        ({"data": torch.zeros(2, 8)}, ValueError, "data must be None"),
        ({"transition": -1}, ValueError, "transition"),
        ({"transition": "wide"}, TypeError, "transition"),
        ({"loss": lambda bank: bank.analysis}, TypeError, "one number"),
        ({"bank": Predicting()}, ValueError, "starts must be 1"),
        ({"bank": torch.nn.ReLU(), "starts": None}, TypeError, "parameters"),
    ],
)
def test_a_wrong_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        tw.fit(**{"bank": tw.nn.LinearPhaseBank(), "loss": "stopband", **QUICK, **options})


def test_the_example_designs_eight_bands(tmp_path):
    printed = python("examples/design_bank.py", "--out", tmp_path, "--steps", 20)
    levels = re.findall(r"(\S+) dB -> (\S+) dB", printed)
    assert [float(after) < float(before) - 5 for before, after in levels] == [True, True]
    assert tw.FilterBank.load(tmp_path / "cosine-modulated.json").bands == 8
    assert (tmp_path / "design.png").exists()
