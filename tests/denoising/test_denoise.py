import math

import numpy as np
import pytest
import pywt
import skimage
import torch
from scipy.ndimage import uniform_filter
from skimage.restoration import denoise_wavelet

import torchwave as tw
from tests.signals import DEVICE, close, noise
from torchwave.denoising import threshold_choice as thresholds


def doppler():
    t = torch.arange(1, 2049, dtype=torch.float64, device=DEVICE) / 2048
    x = (t * (1 - t)).sqrt() * (2.1 * math.pi / (t + 0.05)).sin()
    return 7 * x / x.std(correction=0)


def psnr(found, truth):
    return -10 * np.log10(np.square(np.asarray(found) - truth).mean())


# The mean squared error of 40 draws, and the deviation of one draw's.
@pytest.mark.parametrize(
    ("transform", "threshold", "rule", "mean", "spread"),
    [
        ("dwt", "universal", "hard", 0.110, 0.014),
        ("dwt", "universal", "soft", 0.322, 0.026),
        ("dwt", "sure", "soft", 0.146, 0.014),
        ("swt", "universal", "hard", 0.053, 0.010),
        ("swt", "universal", "soft", 0.240, 0.024),
    ],
)
def test_the_doppler_experiment(transform, threshold, rule, mean, spread):
    options = {"transform": transform, "threshold": threshold, "rule": rule, "level": 6}
    found = tw.denoise(doppler() + noise(40, 2048), "sym8", dim=-1, mode="periodization", **options)
    error = (found - doppler()).square().mean().item()
    assert abs(error - mean) < 3 * spread * (2 / 40) ** 0.5


def test_the_universal_threshold_as_pywavelets_applies_it():
    x = (doppler() + noise(2048)).cpu().numpy()
    approx, *details = pywt.wavedec(x, "db3", level=4)
    value = np.median(np.abs(details[-1])) / 0.6744897501960817 * math.sqrt(2 * math.log(2048))
    expected = pywt.waverec(
        [approx, *[pywt.threshold(d, value, "garrote") for d in details]], "db3"
    )
    options = {"threshold": "universal", "rule": "garrote", "transform": "dwt", "level": 4}
    close(tw.denoise(torch.tensor(x), "db3", **options), expected)


def test_bayes_shrink_is_that_of_scikit_image():
    x = skimage.data.coins()[:99, :120] / 255 + 0.1 * noise(99, 120).cpu().numpy()
    found = tw.denoise(
        torch.tensor(x), "db2", sigma=0.1, threshold="bayes", transform="dwt", level=2
    )
    close(found, denoise_wavelet(x, 0.1, "db2", wavelet_levels=2), 1e-9)


def test_sure_is_the_minimum_of_its_estimate():
    band = 2 * noise(200)
    candidates = [t for t in [0, *band.abs().tolist()] if t <= math.sqrt(2 * math.log(200))]
    risks = [(band.square().clamp(max=t**2) - 2 * (band.abs() <= t)).sum() for t in candidates]
    close(thresholds.sure(band)[0], candidates[np.argmin([risk.item() for risk in risks])])
    close(thresholds.sure(band / 2)[0], math.sqrt(2 * math.log(200)))


@pytest.mark.parametrize(("bank", "shifts"), [("bior2.2", 4), (tw.design.regular_mband(3, 2), 9)])
def test_the_undecimated_form_is_the_mean_over_shifts(bank, shifts):
    x, options = 2 * noise(36), {"sigma": 0.8, "level": 2, "mode": "periodization"}
    each = [tw.denoise(x.roll(s), bank, transform="dwt", **options).roll(-s) for s in range(shifts)]
    close(tw.denoise(x, bank, **options), torch.stack(each).mean(0))


def test_each_band_of_a_biorthogonal_bank_has_its_own_noise():
    x, banks = noise(256, 256), ("bior3.1", "rbio2.2")
    options = {"level": 2, "dim": (0, 1), "mode": "periodization"}
    c = tw.dwt(tw.denoise(x, banks, threshold=1.0, transform="dwt", **options), banks, **options)
    for band in [band for level in c.details for band in level]:
        assert (band.abs() > 1e-9).double().mean().item() == pytest.approx(0.317, abs=0.03)


def test_the_default_beats_scikit_image_on_a_photograph():
    clean = skimage.color.rgb2gray(skimage.data.coffee())[100:300, 200:500]
    x = clean + 0.1 * noise(200, 300).cpu().numpy()
    assert psnr(tw.denoise(torch.tensor(x)), clean) > psnr(denoise_wavelet(x), clean) + 1


@pytest.mark.parametrize("learning", [False, True])
def test_the_local_rule_is_a_wiener_filter(learning):
    x = 1.2 * noise(40, 50)
    approx, details = pywt.dwt2(x.cpu().numpy(), "db2", "periodization")
    energies = [uniform_filter(band**2, 7, mode="wrap") for band in details]
    shrunk = [band * (1 - 1.4 / e).clip(0) for band, e in zip(details, energies, strict=True)]
    options = {"threshold": "local", "transform": "dwt", "level": 1, "mode": "periodization"}
    found = tw.denoise(x.requires_grad_(learning), sigma=1, **options)
    close(found, pywt.idwt2((approx, shrunk), "db2", "periodization"))


def test_colours_are_better_together():
    clean = skimage.data.chelsea()[:128, :160] / 255
    x = torch.tensor(clean) + 0.1 * noise(128, 160, 3).cpu()
    together, apart = (psnr(tw.denoise(x, dim=(0, 1), color_dim=d), clean) for d in (2, None))
    assert together > apart + 1


def test_packets_find_a_high_tone():
    clean = (2.2 * torch.arange(2048.0, device=DEVICE)).sin().double()
    x = clean + 0.5 * noise(2048)
    errors = [(tw.denoise(x, sigma=0.5, transform=t) - clean).std() for t in ("wpt", "dwt")]
    assert errors[0] < 0.4 * errors[1]


@pytest.mark.parametrize("threshold", [3, "universal", "sure", "bayes", "local"])
@pytest.mark.parametrize("transform", ["swt", "dwt", "wpt"])
def test_signals_of_a_batch_do_not_meet(transform, threshold):
    options = {"transform": transform, "threshold": threshold, "dim": (0, 2)}
    x = noise(21, 3, 30).cumsum(0) * torch.tensor([[1e-3], [0], [1e3]], device=DEVICE)
    before, found = x.clone(), tw.denoise(x, **options)
    assert torch.equal(x, before)
    for i in range(3):
        close(found[:, i : i + 1], tw.denoise(x[:, i : i + 1], **options))
    assert torch.equal(tw.denoise(x, sigma=0, **options), x)
    assert torch.equal(found[:, 1], x[:, 1])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_bayes_clears_a_band_of_pure_noise_whose_gain_is_above_1(dtype):
    x, options = noise(256, dtype=dtype), {"sigma": 9, "level": 2, "transform": "dwt"}
    expected = tw.denoise(x, "rbio3.1", threshold=99, **options)
    close(tw.denoise(x, "rbio3.1", threshold="bayes", **options), expected, 1e-6)


@pytest.mark.parametrize("threshold", ["sure", "bayes", "local"])
def test_packets_that_are_deeper_than_a_dim_is_long(threshold):
    clean = (2.2 * torch.arange(256.0, device=DEVICE)).sin().double().expand(2, -1)
    x = clean + 0.5 * noise(2, 256)
    found = tw.denoise(x, "sym4", sigma=0.5, threshold=threshold, transform="wpt", level=4)
    assert (found - clean).std() < 0.4


def test_types_dims_and_banks():
    x = noise(2, 3, 12, 13, 14)
    assert tw.denoise(x, dim=(2, 3, 4)).std() < 0.4
    for dtype in (torch.bfloat16, torch.float32, torch.complex128):
        assert tw.denoise(x.to(dtype)).dtype == dtype
    close(tw.denoise(x * (1 + 2j)), tw.denoise(x) * (1 + 2j))
    assert tw.denoise(x[:0]).shape == (0, 3, 12, 13, 14)
    assert tw.denoise(torch.full((9, 9), 200, dtype=torch.uint8)).mean().item() == pytest.approx(
        200
    )
    banks = [tw.wavelet(name) for name in ("bior2.2", "rbio2.2", "db3")]
    each = tw.FilterBank([b.analysis for b in banks], [b.synthesis for b in banks])
    close(tw.denoise(x, each)[:, 1], tw.denoise(x[:, 1], "rbio2.2"))


@pytest.mark.parametrize("threshold", [1.0, "sure", "bayes", "local"])
def test_gradients_pass_through_the_estimates_too(threshold):
    def run(x, angle):
        bank = tw.design.closed_form(angle)
        return tw.denoise(x, bank, threshold=threshold, rule="soft", transform="dwt", level=2)

    x = noise(32).cumsum(0).cumsum(0) + noise(32)
    inputs = x.requires_grad_(), torch.tensor(0.9, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(run, inputs, fast_mode=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": "bays"}, "did you mean 'bayes'"),
        ({"threshold": -1}, "deviations of the noise"),
        ({"transform": "fft"}, "unknown transform"),
        ({"rule": "medium"}, "unknown rule"),
        ({"sigma": -0.1}, "sigma must be at least 0"),
        ({"sigma": torch.ones(16)}, "must broadcast"),
        ({"color_dim": 1}, "color_dim"),
        ({"transform": "wpt", "wavelet": "bior2.2"}, "orthogonal"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        tw.denoise(noise(16, 16), **options)
