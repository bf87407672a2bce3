"""`learn_transform`, judged on data that it has not seen. Few steps and names keep it quick."""

import pytest
import skimage
import sleepecg
import torch

import torchwave as tw
from tests.signals import DEVICE, close
from torchwave.learning.transform.judge import Judge
from torchwave.learning.transform.named import Named, best_named
from torchwave.nn.learned.report import CandidateScore, TransformReport
from torchwave.runtime.distributed import Ranks

PLANE = (-2, -1)


def learn(data, **options):
    defaults = {"wavelets": ["sym4"], "steps": 0, "seed": 0, "progress": False}
    return tw.learn_transform(data, **(defaults | options))


@torch.no_grad()
def error_in_db(forward, inverse, x):
    """The error of keeping the largest 5% of the coefficients of each sample of a batch."""
    c = forward(x)
    flat = c.flatten().flatten(1)
    least = flat.abs().topk(round(0.05 * flat.shape[1])).values[:, -1:]
    kept = (flat * (flat.abs() >= least)).view(c.flatten().shape)
    return 10 * (inverse(c.unflatten(kept)) - x).square().flatten(1).mean(1).log10().mean().item()


def gain_over(name, level, transform, x):
    layer = tw.nn.DWT(name, level, dim=transform.dim, mode="interval")
    return error_in_db(layer, layer.inverse, x) - error_in_db(transform, transform.inverse, x)


def tones(count, size):
    time = torch.arange(size, device=DEVICE) + 100 * torch.rand(count, 1, device=DEVICE)
    return torch.sin(0.9 * time) + torch.sin(2.1 * time)


def test_it_learns_the_heartbeats_of_an_ecg(tmp_path):
    ecg = torch.tensor(sleepecg.get_toy_ecg()[0], dtype=torch.float32, device=DEVICE)
    seen, unseen = ecg[:24576].view(-1, 2048), ecg[-16384:].view(-1, 4096)
    transform = learn(seen, wavelets=["bior4.4"], steps=30)

    report = transform.report
    assert report.winner.family == "lifting"
    assert report.learned_gain == report.gain > 0.5
    assert min(gain_over("bior4.4", level, transform, unseen) for level in range(5, 9)) > 0.5

    transform.save(tmp_path / "ecg.json")
    assert tw.nn.LearnedTransform.load(tmp_path / "ecg.json").report == report


def test_it_learns_a_texture_and_stays_orthogonal():
    brick = torch.tensor(skimage.data.brick(), device=DEVICE)
    transform = learn(brick[:96, 128:384], dim=PLANE, orthogonal=True, steps=60)
    assert transform.report.winner.family == "lapped"
    assert transform.report.learned_gain > 0.3

    unseen = brick[None, 257:, 3:].double()
    assert gain_over("sym4", 5, transform, unseen) > 1
    close(transform(unseen).flatten().norm(), unseen.norm(), 1e-9)


def test_a_gain_without_training_counts_as_chosen():
    transform = learn(tones(8, 1024))
    report = transform.report
    assert (report.winner.family, report.learned_gain) == ("cosine", 0)
    assert f"{report.gain:.2f} dB came from choosing" in " ".join(str(report).split())
    assert gain_over("sym4", 4, transform, tones(4, 1024)) > 5


@pytest.mark.parametrize("seed", range(2))
def test_signals_that_have_died_away_spoil_no_score(seed):
    x = tones(8, 512)
    x[:3] *= 1e-25
    x[3, 100:] *= 1e-42
    report = learn(x, steps=4, orthogonal=True, seed=seed).report
    assert report.baseline.score > 0
    assert report.winner.family == "cosine"


def test_on_noise_it_returns_the_named_wavelet_and_says_so():
    transform = learn(torch.randn(64, 32, device=DEVICE), steps=10)
    assert transform.wavelet == transform.report.named["wavelet"] == "sym4"
    assert not list(transform.parameters())
    assert transform.report.gain == 0
    assert "Nothing beat the best named wavelet" in str(transform.report)


def test_a_lead_on_the_held_out_part_alone_does_not_win():
    x = torch.cat([torch.randn(96, device=DEVICE).repeat_interleave(32), 0.02 * tones(1, 1024)[0]])
    report = learn(x, wavelets=["haar"]).report

    assert max(candidate.score for candidate in report.candidates) > report.baseline.score + 5
    assert report.winner == report.baseline
    assert "on all the data as well" in " ".join(str(report).split())


def test_channels_that_are_alike_are_rotated_into_one():
    walk = torch.randn(12, 1, 64, device=DEVICE).cumsum(-1)
    x = walk * torch.tensor([[1.0], [2.0], [-2.0]], device=DEVICE)
    transform = learn(x[:8].mT, dim=1, channel_dim=2)

    assert "rotated channels" in transform.report.winner.name
    energies = transform(x[8:].mT).flatten().square().sum((0, 2))
    assert energies[1:].max() < 1e-9 * energies[0]
    assert learn(x, channel_dim=None).rotation is None


def test_a_seed_fixes_the_result_in_any_mode_and_spares_the_global_generator():
    x = tones(16, 32)
    state = torch.get_rng_state()
    first = learn(x, steps=3, orthogonal=True)
    with torch.inference_mode():
        second = learn(x.clone(), steps=3, orthogonal=True)

    assert torch.equal(torch.get_rng_state(), state)
    assert first.report == second.report != learn(x, steps=3, orthogonal=True, seed=1).report
    assert any(candidate.steps for candidate in first.report.candidates)


@pytest.mark.parametrize("dtype", [torch.int16, torch.bfloat16, torch.complex64])
def test_it_takes_volumes_of_any_type(dtype):
    x = (100 * torch.randn(8, 8, 12, device=DEVICE)).to(dtype)
    transform = learn(x, dim=(0, 1, 2), wavelets="haar")
    assert transform(x).flatten().shape == (8 * 8 * 12,)


def test_it_shows_its_progress(capsys):
    learn(tones(16, 32), progress=True)
    assert "learn_transform" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"keep": 5}, ValueError, "keep must be"),
        ({"steps": -1}, ValueError, "steps must be"),
        ({"orthogonal": "yes"}, TypeError, "orthogonal must be"),
        ({"wavelets": []}, ValueError, "at least one name"),
        ({"wavelets": [tw.wavelet("haar")]}, TypeError, "list of names"),
        ({"wavelets": ["sym44x"]}, ValueError, "unknown wavelet"),
        ({"wavelets": ["dmey"]}, ValueError, "dmey"),
        ({"wavelets": ["bior4.4"], "orthogonal": True}, ValueError, "is not orthogonal"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        learn(torch.randn(1000), **options)


def test_the_search_among_names_finds_the_one_that_made_the_data():
    c = tw.dwt(torch.zeros(8, 1, 256), "db7", level=3, mode="periodization")
    sparse = c.map(lambda band: torch.randn_like(band) * (torch.rand_like(band) < 0.04))
    tiles = tw.idwt(sparse, "db7") + 0.003 * torch.randn(8, 1, 256)

    names = ["sym4", *[f"db{order}" for order in range(2, 11)]]
    assert best_named(Judge(tiles, 0.05, Ranks()), names) == Named("db7", 3, "periodization")


def test_the_report_divides_the_gain():
    named = CandidateScore("named", "haar", 10.0)

    def gains(before, after):
        winner = CandidateScore("lapped", "a lapped bank", before, after, steps=1)
        report = TransformReport((named, winner), winner, {}, 0.05, 0.1, False, 1, 1000)
        return report.gain, report.chosen_gain, report.learned_gain

    assert gains(11.0, 14.0) == (4, 1, 3)
    assert gains(8.0, 14.0) == (4, 0, 4)
