"""`denoise` with a bank for each level, and with a whole learned transform."""

import pickle

import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise, random_bank
from torchwave.denoising.noise_level import detail_gains
from torchwave.denoising.options import check_options

PLANE = (-2, -1)


def lifted(**options):
    """A learnable bank that is far from orthogonal."""
    bank = tw.nn.LiftingBank(2, 4, dtype=torch.float64, device=DEVICE, **options)
    bank.taps.data += 0.3 * noise(*bank.taps.shape)
    return bank


def unlike_levels():
    return tw.nn.PerLevel(lifted(), tw.design.regular_mband(3, 2), "rbio3.1")


def rotating(wavelet="db2", level=2, **options):
    transform = tw.nn.LearnedTransform(wavelet, level=level, channels=3, **options)
    transform.to(DEVICE, torch.float64)
    transform.rotation.weights.data += noise(*transform.rotation.weights.shape)
    return transform


@pytest.mark.parametrize("learning", [False, True])
@pytest.mark.parametrize("decimated", [False, True])
def test_the_gain_of_each_band_is_that_of_its_matrix(decimated, learning):
    banks = (unlike_levels(), tw.nn.PerLevel("bior2.2", lifted(channels=2)))
    torch.nn.ModuleList(banks).train(learning).requires_grad_(learning)
    names = {"threshold": None, "rule": None, "transform": "dwt", "mode": "periodization"}
    options = check_options(4, PLANE, wavelet=banks, channel_dim=1, **names)

    # The response to an impulse at every place of a period holds each atom's taps once.
    impulses = torch.zeros(12 * 8, 2, 120, 80, dtype=torch.float64, device=DEVICE)
    impulses[:, :, :12, :8] = torch.eye(12 * 8).reshape(-1, 1, 12, 8)
    if not decimated:
        impulses = impulses[:1]
    c = options.decompose(impulses, 3, decimated=decimated)

    spacings = [2 * 2, 6 * 4, 12 * 8]
    levels = zip(c.details, detail_gains(3, impulses, options), spacings, strict=True)
    for bands, gains, spacing in levels:
        coefficients_per_period = 96 // spacing if decimated else 1
        for band, gain in zip(bands, gains, strict=True):
            variances = band.square().sum((0, 2, 3)) / coefficients_per_period
            close(variances.sqrt(), (gain * torch.ones_like(variances[:, None, None])).flatten())


def test_a_threshold_of_1_leaves_a_third_of_pure_noise_in_every_band():
    banks, options = unlike_levels(), {"level": 4, "dim": -1, "mode": "periodization"}
    x = noise(8, 24 * 512)
    denoised = tw.denoise(x, banks, threshold=1.0, transform="dwt", **options)
    for bands in tw.dwt(denoised, banks, **options).details:
        for band in bands:
            assert (band.abs() > 1e-8).double().mean().item() == pytest.approx(0.317, abs=0.025)


def test_the_undecimated_form_is_the_mean_over_shifts():
    banks, x = unlike_levels(), 2 * noise(48)
    options = {"sigma": 0.8, "level": 3, "mode": "periodization"}
    each = [tw.denoise(x.roll(s), banks, transform="dwt", **options).roll(-s) for s in range(12)]
    close(tw.denoise(x, banks, **options), torch.stack(each).mean(0), 1e-10)


@pytest.mark.parametrize("threshold", [3, "sure", "bayes", "local"])
@pytest.mark.parametrize("transform", ["swt", "dwt", "wpt"])
def test_one_bank_at_every_level_is_that_bank(transform, threshold):
    x = noise(2, 300).cumsum(-1) + noise(2, 300)
    options = {"dim": -1, "transform": transform, "threshold": threshold}
    close(tw.denoise(x, tw.nn.PerLevel("db3", "db3"), **options), tw.denoise(x, "db3", **options))


@pytest.mark.parametrize("transform", ["swt", "dwt", "wpt"])
def test_levels_of_unlike_bands_remove_noise_up_to_the_ends(transform):
    banks = tw.nn.PerLevel(tw.design.regular_mband(4, 2), tw.nn.LatticeBank(4).to(DEVICE))
    clean = torch.linspace(0, 9, 500, dtype=torch.float64, device=DEVICE).square()
    found = tw.denoise(clean + noise(6, 500), banks, dim=-1, transform=transform, level=3)
    assert (found - clean).square().mean() < 0.2
    assert (found - clean)[:, [0, -1]].square().mean() < 1


def test_by_default_no_bank_is_left_out():
    banks, x = tw.nn.PerLevel("db2", "haar", "db2", "haar", "db3"), noise(40, 40)
    close(tw.denoise(x, banks), tw.denoise(x, banks, level=5))
    assert not torch.allclose(tw.denoise(x, banks), tw.denoise(x, banks, level=4))


def test_packets_refuse_any_level_that_is_not_orthogonal():
    with pytest.raises(ValueError, match=r"orthogonal.*bior2\.2"):
        tw.denoise(noise(64), tw.nn.PerLevel("db2", "bior2.2"), transform="wpt")


@pytest.mark.parametrize("transform", ["swt", "dwt"])
def test_the_gradient_in_the_taps_passes_through_the_gains(transform):
    x = noise(40).cumsum(0) + noise(40)

    def run(taps):
        first = tw.FilterBank(taps, tw.wavelet("db2").synthesis.to(taps))
        banks = tw.nn.PerLevel(Returns(first), "haar")
        return tw.denoise(x, banks, threshold=1.0, rule="soft", transform=transform, level=2)

    class Returns(torch.nn.Module):
        def __init__(self, bank):
            super().__init__()
            self.forward = lambda: bank

    taps = tw.wavelet("db2").analysis.to(DEVICE).requires_grad_()
    assert torch.autograd.gradcheck(run, [taps], fast_mode=True)


@pytest.mark.parametrize("transform", ["swt", "dwt"])
def test_a_learned_transform_gives_its_banks_its_level_and_its_dims(transform):
    t, x = tw.nn.LearnedTransform(unlike_levels(), level=2), noise(5, 90)
    expected = tw.denoise(x, t.wavelet, level=2, dim=-1, transform=transform)
    close(tw.denoise(x, t, transform=transform), expected)
    close(tw.denoise(x.T, t, dim=0, transform=transform), expected.T)
    close(tw.denoise(x, t, level=1), tw.denoise(x, t.wavelet, level=1, dim=-1))


def test_its_rotation_is_the_one_that_it_applies_itself():
    t, x = rotating(), 2 * noise(2, 3, 64)
    expected = t.inverse(t(x).map_details(lambda band: tw.threshold(band, 1.5, "soft")))
    options = {"threshold": 3, "rule": "soft", "transform": "dwt", "mode": "interval"}
    close(tw.denoise(x, t, sigma=0.5, **options), expected)
    close(tw.denoise(x, t, sigma=0.5, color_dim=1, **options), expected)


def test_deeper_levels_are_rotated_as_its_approximation_is():
    t, x = rotating(level=1), 2 * noise(2, 3, 64)
    t.rotation.weights.data[0] = t.rotation.weights.data[1]
    matrix = t.rotation.matrices()[1]
    expected = matrix.T @ tw.denoise(matrix @ x, "db2", dim=-1, level=3, sigma=0.5)
    close(tw.denoise(x, t, level=3, sigma=0.5), expected)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((2, 4, 64), {}, "rotates 3 channels"),
        ((64,), {}, "rotates 3 channels"),
        ((2, 3, 64), {"transform": "wpt"}, "cannot rotate"),
        ((2, 3, 8, 64), {"dim": PLANE}, "along 1 dims"),
    ],
)
def test_nothing_of_it_is_dropped_silently(shape, options, words):
    with pytest.raises(ValueError, match=words):
        tw.denoise(noise(*shape), rotating(), **options)


def test_a_denoiser_is_no_wavelet():
    with pytest.raises(TypeError, match="call it"):
        tw.denoise(noise(64), tw.nn.LearnedDenoiser(1.0))


@pytest.mark.parametrize("whole", [False, True])
def test_the_transform_for_torchvision_takes_a_copy(whole):
    wavelet = tw.nn.PerLevel(lifted(), random_bank(3, 2), "db2")
    if whole:
        wavelet = rotating(wavelet, dim=PLANE)
    x = noise(2, 3, 30, 36).cumsum(-1) / 10
    expected = tw.denoise(x, wavelet, sigma=0.1, color_dim=1)

    transform = tw.vision.Denoise(wavelet, sigma=0.1)
    for parameter in wavelet.parameters():
        parameter.data += 1
    found = pickle.loads(pickle.dumps(transform))(x[1])
    close(found, expected[1])
    assert not found.requires_grad
