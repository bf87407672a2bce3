"""`fit` on data: what it finds, the data that it takes, and what it refuses."""

import itertools

import pytest
import pywt
import torch
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

import torchwave as tw
from tests.fitting.definitions import sparse_in
from tests.signals import DEVICE, close, noise

QUICK = {"level": 2, "steps": 18, "starts": 6, "seed": 0, "progress": False}


@pytest.fixture
def ecg():
    return torch.tensor(pywt.data.ecg() / 100, device=DEVICE).view(16, 64)


def l1(x, wavelet, level=2, **options):
    """The default loss of `fit`, by its definition."""
    return tw.dwt(x, wavelet, level=level, mode="interval", **options).flatten().abs().mean()


def test_it_finds_a_hidden_wavelet():
    secret = tw.FilterBank(tw.nn.LatticeBank(8).randomize()().analysis.detach())
    seen, unseen = sparse_in(secret, 64, 256, level=2, mode="interval").chunk(2)

    bank = tw.nn.LatticeBank(8)
    result = tw.fit(bank, seen, level=2, progress=False)

    assert l1(unseen, bank) < 1.01 * l1(unseen, secret) < 0.9 * l1(unseen, "db4")
    assert len(result.history) == 300
    close(result.loss, l1(seen, bank), 1e-6)
    close(result.initial_loss, l1(seen, "db4"), 1e-6)


def test_each_channel_finds_its_own():
    secret = tw.nn.LatticeBank(4, channels=3).randomize().requires_grad_(False)
    x = sparse_in(secret, 8, 3, 128, level=2, mode="periodization")

    bank = tw.nn.LatticeBank(4, channels=3)
    tw.fit(bank, x, level=2, mode="periodization", steps=120, starts=12, progress=False)
    close(bank().analysis, secret().analysis, 2e-3)


@pytest.mark.parametrize("name", ["db6", "sym6", "coif2"])
def test_it_never_ends_worse_than_the_catalog(name):
    x = sparse_in(name, 4, 100, level=2, mode="interval")
    bank = tw.nn.LatticeBank(12).randomize()
    tw.fit(bank, x, **{**QUICK, "steps": 3, "lr": 5.0})  # Such steps find nothing themselves.
    assert l1(x, bank) <= l1(x, name) * (1 + 1e-6)


@pytest.mark.parametrize("loss", ["l1", "entropy", "topk", "own"])
def test_losses_are_as_defined_and_fall(loss, ecg):
    def by_definition(c):
        v = c.flatten()
        shares = v**2 / (v**2).sum(1, keepdim=True)
        return {
            "l1": v.abs().mean(),
            "entropy": torch.special.entr(shares).sum(1).mean(),
            "topk": (v**2).sort().values[:, :-16].sum() / v.numel(),
            "own": c.details[0][0].abs().mean(),
        }[loss]

    bank = tw.nn.HouseholderBank(4, 8, dtype=torch.float64)
    argument = by_definition if loss == "own" else loss
    result = tw.fit(bank, ecg, loss=argument, keep=0.25, **QUICK)
    assert result.loss < result.initial_loss
    close(result.loss, by_definition(tw.dwt(ecg, bank, level=2, mode="interval")), 1e-6)


def test_a_lattice_keeps_its_moments(ecg):
    bank = tw.nn.LatticeBank(8, vanishing_moments=2, dtype=torch.float64)
    result = tw.fit(bank, ecg, **QUICK)
    assert result.loss < result.initial_loss
    close(bank().analysis[1] @ torch.arange(8.0).double(), 0.0)


def test_a_tight_frame_learns(ecg):
    frame = tw.nn.HouseholderBank(3, 4, stride=2)
    result = tw.fit(frame, ecg, mode="periodization", **QUICK)
    assert result.loss < result.initial_loss


def test_every_kind_of_data(ecg):
    class Stream(IterableDataset):
        def __iter__(self):
            return iter(ecg)

    labelled = TensorDataset(ecg, torch.arange(16))
    one_signal = ecg.flatten()
    sources = [
        ecg,
        labelled,
        DataLoader(labelled, batch_size=5),
        Stream(),
        list(ecg.chunk(2)),
        one_signal,
    ]

    for data in sources:
        bank = tw.nn.LatticeBank(4)
        result = tw.fit(bank, data, **{**QUICK, "steps": 6})
        signals = one_signal if data is one_signal else ecg
        close(result.loss, l1(signals, bank), 1e-6)


def test_images_of_integers_with_the_default_level():
    x = (noise(2, 20, 24).cumsum(1) * 9).to(torch.int16)
    bank = tw.nn.LatticeBank(4)
    result = tw.fit(bank, x, dim=(1, 2), **{**QUICK, "level": None})
    close(result.loss, l1(x, bank, dim=(1, 2), level=None).item(), 1e-5)


def test_a_seed_fixes_the_result_and_a_bar_shows_progress(ecg, capsys):
    def fit(**options):
        return tw.fit(tw.nn.LatticeBank(6), ecg, batch_size=4, **{**QUICK, **options})

    first = fit()
    assert fit() == first
    assert not capsys.readouterr().err

    other = fit(seed=1, progress=True)
    assert other.history != first.history
    assert "18/18" in capsys.readouterr().err


def test_what_is_not_finite_stops_it_and_leaves_the_bank(ecg):
    calls = itertools.count()

    def fails_midway(c):
        return c.flatten().abs().mean() * (torch.nan if next(calls) > 40 else 1)

    def has_no_slope(c):
        return (0 * c.approx).sum().sqrt()

    spoiled = ecg.clone()
    spoiled[-1, -1] = torch.inf
    bank = tw.nn.LatticeBank(6).randomize()
    before = bank.angles.clone()

    for data, loss in [(spoiled, "l1"), (ecg, fails_midway), (ecg, has_no_slope)]:
        with pytest.raises(ValueError, match="not finite"):
            tw.fit(bank, data, loss=loss, **QUICK)
        assert torch.equal(bank.angles, before)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bank": "db4"}, TypeError, "learnable bank"),
        ({"data": 3}, TypeError, "data must be"),
        ({"data": torch.zeros(0, 8)}, ValueError, "empty"),
        ({"data": []}, ValueError, "empty"),
        ({"loss": "L1"}, ValueError, "did you mean 'l1'"),
        ({"loss": lambda c: c.approx}, TypeError, "one number"),
        ({"loss": lambda c: c.approx.sum().detach()}, ValueError, "differentiable"),
        ({"keep": 5}, ValueError, "keep"),
        ({"lr": 0}, ValueError, "lr"),
        ({"starts": 0}, ValueError, "starts"),
        ({"bank": tw.nn.LatticeBank(4, channels=3)}, ValueError, "3 channels"),
        (
            {"bank": tw.nn.HouseholderBank(3, 4, stride=2), "mode": "interval"},
            ValueError,
            "periodization",
        ),
    ],
)
def test_a_wrong_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        tw.fit(**{"bank": tw.nn.LatticeBank(4), "data": noise(4, 16), **QUICK, **options})
