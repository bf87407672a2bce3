import math

import pytest
import skimage
import sleepecg
import torch
from torch.utils.data import DataLoader, TensorDataset

import torchwave as tw
from tests.signals import DEVICE, close, noise
from torchwave.fitting.crops import even_crop
from torchwave.learning.denoiser import baseline
from torchwave.learning.denoiser import learn as denoiser
from torchwave.learning.denoiser.baseline import denoise_with, tune_denoise
from torchwave.learning.denoiser.trials import Trial
from torchwave.runtime.distributed import Ranks


def learn(clean, **options):
    return tw.learn_denoiser(clean, **{"steps": 2, "seed": 0, "progress": False, **options})


def decibels(found, clean):
    return -10 * (found - clean).square().mean().log10().item()


def walks(*shape):
    return noise(*shape, dtype=torch.float32).cumsum(-1)


@pytest.fixture
def small_trials(monkeypatch):
    """For the tests of what is read and returned, which need no exact scores."""
    for name in ("_TUNING_SAMPLES", "_VALIDATION_SAMPLES", "_REPORT_SAMPLES", "_STEP_SAMPLES"):
        monkeypatch.setattr(denoiser, name, 1024)
    monkeypatch.setattr(baseline, "_wavelets", lambda ndim: ["db2", "sym4"])


def test_it_beats_denoise_on_a_later_part_of_a_raw_ecg():
    ecg = torch.tensor(sleepecg.get_toy_ecg()[0], device=DEVICE)
    samples = (200 * ecg + 1024).round().short()
    sigma = 0.3 * samples.float().std().item()
    d = learn(samples[:72_000], sigma=sigma, steps=100)

    clean = samples[72_000:].float()
    noisy = clean + sigma * noise(len(clean), dtype=torch.float32)
    plain = tw.denoise(noisy, sigma=sigma, **d.report.options)
    assert decibels(d(noisy), clean) > decibels(plain, clean) + 0.5
    assert decibels(plain, clean) > decibels(tw.denoise(noisy, sigma=sigma), clean) + 0.2

    report = d.report
    assert report.noisy < report.before < report.denoise < report.after
    assert f"Learning gains {report.after - report.denoise:.2f} dB" in str(report)
    assert (d.dim, d.sigma, d.fallback, d.training) == ((-1,), sigma, None, False)


@pytest.mark.usefixtures("small_trials")
def test_where_learning_does_not_pay_it_says_so_and_is_denoise(tmp_path):
    tones = torch.sin(2.2 * torch.arange(2048.0, device=DEVICE))
    d = learn(tones, sigma=0.5)
    assert (d.report.options["transform"], d.report.paid, d.report.gain) == ("wpt", False, 0)
    assert "Learning did not pay" in str(d.report)
    assert d.report.noisy == pytest.approx(10 * math.log10(0.5 / 0.5**2), abs=0.5)

    noisy = tones + 0.5 * noise(2048)
    close(d(noisy), tw.denoise(noisy, sigma=0.5, **d.report.options))

    d.save(tmp_path / "d.json")
    loaded = tw.nn.LearnedDenoiser.load(tmp_path / "d.json")
    assert loaded.report == d.report
    assert torch.equal(loaded(noisy), d(noisy))


def test_the_tuned_options_are_as_good_as_the_best_of_a_grid():
    clean = torch.tensor(sleepecg.get_toy_ecg()[0][None, :4096], device=DEVICE).float() / 0.2
    trial = Trial(clean, clean + torch.randn_like(clean), Ranks())
    grid = [
        {"wavelet": wavelet, "level": level, "threshold": threshold}
        for wavelet in ("haar", "db2", "coif1", "sym4", "bior4.4")
        for level in (3, 4, 5, 7)
        for threshold in (2.5, 3, 3.5, "bayes", "local")
    ]
    best = max(trial.score(denoise_with(options)) for options in grid)
    assert trial.score(denoise_with(tune_denoise(trial, 12, lambda: None))) > best - 0.02


@pytest.mark.usefixtures("small_trials")
class TestQuickly:
    def test_scale_and_offset_make_no_difference(self):
        clean = walks(1024).double()
        d = learn(clean, sigma=2.0)
        other = learn(1e-20 * (clean + 1e9), sigma=2e-20)
        assert other.report.options == d.report.options
        assert other.report.after == pytest.approx(d.report.after, abs=0.01)

    def test_a_seed_repeats_it_and_leaves_the_global_generator_alone(self, capsys):
        clean = walks(1024)
        state = torch.get_rng_state()
        with torch.inference_mode():
            first = learn(clean, sigma=2.0)
        assert capsys.readouterr().err == ""
        second = learn(clean, sigma=2.0, progress=True)
        assert "2/2" in capsys.readouterr().err

        assert torch.equal(torch.get_rng_state(), state)
        assert first.report == second.report != learn(clean, sigma=2.0, seed=1).report
        assert all(map(torch.equal, first.parameters(), second.parameters()))
        first(clean).sum().backward()

    def test_the_default_dims_of_a_dataset_are_those_of_an_item(self):
        signals = TensorDataset(walks(8, 128), torch.arange(8))
        assert learn(signals, sigma=2.0).dim == (-1,)
        assert learn(DataLoader(signals, 3), sigma=2.0).dim == (-1,)
        assert learn(signals.tensors[0], sigma=2.0).dim == (-2, -1)

    def test_colours_are_better_together(self):
        photograph = torch.tensor(skimage.data.chelsea()[100:132, 150:214], device=DEVICE)
        together = learn(photograph, sigma=25, dim=(0, 1), color_dim=2)
        apart = learn(photograph, sigma=25, dim=(0, 1))
        assert (together.dim, together.color_dim) == ((-3, -2), -1)

        noisy = photograph + 25 * noise(32, 64, 3)
        assert decibels(together(noisy), photograph) > decibels(apart(noisy), photograph) + 1

    def test_complex_volumes(self):
        clean = torch.complex(walks(8, 8, 12), walks(8, 8, 12))
        d = learn(clean, sigma=2.0, dim=(0, 1, 2))
        noisy = clean + 2 * torch.complex(*noise(2, 8, 8, 12, dtype=torch.float32))
        assert (d(noisy) - clean).std() < 0.8 * (noisy - clean).std()


@pytest.mark.parametrize(
    ("shape", "expected"), [((500,), [500]), ((9, 5000), [9, 1000]), ((400, 300), [95, 95])]
)
def test_a_crop_is_as_square_as_its_tile_allows(shape, expected):
    assert even_crop(shape, 9000) == expected


@pytest.mark.parametrize(
    ("clean", "options", "error", "words"),
    [
        (torch.randn(100), {}, ValueError, "too little data: clean has 100"),
        (torch.ones(1000), {}, ValueError, "constant"),
        (torch.arange(1000.0).log(), {}, ValueError, "clean must be finite"),
        (torch.randn(1, 1000), {}, ValueError, "check that dim"),
        (torch.randn(1000), {"sigma": 0}, ValueError, "sigma must be above 0"),
        (torch.randn(1000), {"sigma": math.nan}, ValueError, "sigma must be above 0"),
        (torch.randn(1000), {"sigma": math.inf}, ValueError, "sigma must be above 0"),
        (torch.randn(1000), {"sigma": None}, TypeError, "sigma must be a real number"),
        (torch.randn(1000), {"sigma": 1e-9}, ValueError, "lost in the rounding"),
        (torch.randn(1000), {"sigma": 1e12}, ValueError, "would drown"),
        (torch.randn(1000), {"steps": -1}, ValueError, "steps must be at least 0"),
        (torch.randn(40, 40), {"color_dim": 1}, ValueError, "color_dim"),
        ("ecg.npy", {}, TypeError, "clean must be a tensor"),
    ],
)
def test_wrong_arguments(clean, options, error, words):
    with pytest.raises(error, match=words):
        learn(clean, **{"sigma": 0.1, **options})
