"""`nn.LearnedDenoiser`, with parameters that are set by hand."""

import json
import math

import numpy as np
import pytest
import torch

import torchwave as tw
from tests.fuzz import denoiser as fuzz_target
from tests.signals import DATA, DEVICE, close, noise
from tests.stored.samples import images, perturbed

PLANE = (-2, -1)
FALLBACK = {"wavelet": "db2", "level": 2, "threshold": "bayes", "rule": "soft", "transform": "swt"}


def denoiser(sigma=0.5, **options):
    """One whose filters are far from any wavelet's."""
    return perturbed(tw.nn.LearnedDenoiser(sigma, **{"level": 2, **options})).to(DEVICE)


def by_numpy(x, one_pass, level=0):
    """The noise that a pass finds in a vector, from the definition in docs/formats.md."""
    if level == one_pass.level:
        return 0 * x
    analysis, synthesis, thresholds, steepnesses = (
        parameter[level].numpy(force=True).copy() for parameter in one_pass.parameters()
    )
    analysis[1:] -= analysis[1:].mean(1, keepdims=True)

    def dilated(taps):
        return np.kron(taps, np.eye(2**level)[0])[: (len(taps) - 1) * 2**level + 1]

    padded = np.pad(x, (one_pass.length - 1) * 2**level, "symmetric")
    lowpass, *details = [np.correlate(padded, dilated(taps), "valid") for taps in analysis]
    parts = [by_numpy(lowpass, one_pass, level + 1)]
    for c, threshold, steepness in zip(
        details, np.exp(thresholds), np.exp(steepnesses), strict=True
    ):
        parts.append(c / (1 + ((c / threshold) ** 2 + 1e-3) ** steepness))
    return sum(
        np.convolve(part, dilated(taps), "valid")
        for part, taps in zip(parts, synthesis, strict=True)
    )


@pytest.mark.parametrize("size", [1, 7, 200])
def test_it_follows_its_definition(size, backend):
    d, x = denoiser(level=3), noise(size)
    expected = x.cpu().numpy() / 0.5
    for one_pass in d.passes:
        expected = expected - by_numpy(expected, one_pass)
    close(d(x), 0.5 * expected)


def test_each_dim_has_its_own_filters():
    d, x = denoiser(dim=PLANE), noise(2, 20, 30)
    swapped = denoiser(dim=(-1, -2))
    swapped.load_state_dict(d.state_dict())
    close(swapped(x.mT), d(x).mT)
    assert not torch.allclose(d(x.mT), d(x).mT, atol=1e-3)


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
def test_it_starts_as_a_transform_that_reconstructs(ndim):
    dims, x = tuple(range(-ndim, 0)), noise(*[9] * ndim)
    first, _ = tw.nn.LearnedDenoiser(1.0, dim=dims, dtype=torch.float64).passes
    close(first.compose(*first.decompose(x, dims), x, dims), x)


def test_its_thresholds_start_at_a_multiple_of_each_bands_noise():
    first, _ = tw.nn.LearnedDenoiser(1.0, dim=PLANE, level=2, dtype=torch.float64).passes
    impulse = torch.zeros(64, 64, dtype=torch.float64)
    impulse[32, 32] = 1
    _, details = first.decompose(impulse, PLANE)
    gains = [[band.norm().item() for band in bands] for bands in details]
    close(first.log_threshold.exp(), 1.5 * np.array(gains))


def test_scale_and_offset_make_no_difference():
    d, x = denoiser(), noise(3, 100)
    close((d(1e4 * x + 3e6, sigma=5e3) - 3e6) / 1e4, d(x), 1e-10)
    close(d(1e-30 * x, sigma=5e-31) * 1e30, d(x))


def test_each_signal_may_have_its_own_sigma():
    d, x = denoiser(), noise(3, 100)
    sigma = torch.tensor([[0.2], [0], [3]], dtype=torch.float64, device=DEVICE)
    close(d(x, sigma=sigma), torch.stack([d(x[0], sigma=0.2), x[1], d(x[2], sigma=3)]))
    assert torch.autograd.gradcheck(
        lambda x, sigma: d(x, sigma=sigma),
        [x.requires_grad_(), (sigma + 0.1).requires_grad_()],
        fast_mode=True,
    )


def test_what_stands_far_above_the_noise_is_passed_on():
    x = 1e4 * noise(300)
    assert (denoiser()(x) - x).abs().max() < 1


def test_the_ends_do_not_meet():
    d, x = denoiser(), noise(400)
    changed = x.clone()
    changed[-10:] = math.nan
    close(d(changed)[:200], d(x)[:200])


def test_types_and_shapes():
    d, x = denoiser(dim=1), noise(2, 40, 3)
    close(d(x)[1, :, 2], d(x[1:, :, 2])[0])
    close(d(torch.complex(x, 2 * x)), torch.complex(d(x), d(2 * x)))
    close(d(x.float()), d(x), 1e-5, dtype=torch.float32)
    close(d((9 * x).short()), d((9 * x).short().float()))
    assert d(x.bfloat16()).dtype == torch.bfloat16
    assert d(x[:0]).shape == (0, 40, 3)


def test_colours_are_mixed_as_denoise_mixes_them():
    d, grey = denoiser(dim=PLANE, color_dim=1), noise(2, 1, 12, 14)
    close(d(grey.expand(-1, 3, -1, -1)), d(grey, sigma=0.5 / 3**0.5).expand(-1, 3, -1, -1))


@pytest.mark.parametrize("transform", ["swt", "dwt", "wpt"])
@pytest.mark.parametrize("size", [1, 5, 100])
def test_with_a_fallback_it_is_denoise_and_can_still_learn(transform, size):
    options = FALLBACK | {"transform": transform, "level": 4}
    d = tw.nn.LearnedDenoiser(0.5, level=2, fallback=options, device=DEVICE)
    x = noise(2, size)
    close(d(x), tw.denoise(x, dim=-1, sigma=0.5, **options))

    d(x).square().sum().backward()
    assert size == 1 or d.share.grad != 0


def test_sigma_is_in_the_state_and_outlasts_half_precision():
    d = tw.nn.LearnedDenoiser(1.0)
    d.load_state_dict(tw.nn.LearnedDenoiser(1e-9).half().state_dict())
    assert d.sigma == 1e-9


def test_reset_parameters_returns_to_the_start():
    d = denoiser(fallback=FALLBACK)
    d.reset_parameters()
    new = tw.nn.LearnedDenoiser(0.5, level=2, fallback=FALLBACK, dtype=torch.float64)
    for found, expected in zip(d.parameters(), new.parameters(), strict=True):
        close(found, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 0}, "sigma must be above 0"),
        ({"level": 13}, "level must be from 1 to 12"),
        ({"bands": 6, "length": 4}, "length must be at least bands=6"),
        ({"dim": (0, 1, 2), "level": 9}, "take smaller ones"),
        ({"dim": range(9)}, "number of dims"),
        ({"fallback": {"level": 3}}, "fallback must be a dict with the keys"),
        ({"fallback": FALLBACK | {"wavelet": "db99"}}, "name that torchwave.wavelets"),
        ({"fallback": FALLBACK | {"rule": "medium"}}, "unknown rule"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        tw.nn.LearnedDenoiser(**{"sigma": 1.0, **options})


def test_wrong_inputs():
    d = denoiser(dim=PLANE)
    with pytest.raises(ValueError, match="out of range"):
        d(noise(9))
    with pytest.raises(ValueError, match="empty dim"):
        d(noise(9, 0))
    with pytest.raises(ValueError, match="sigma must be at least 0"):
        d(noise(9, 9), sigma=-1)
    with pytest.raises(ValueError, match="sigma must broadcast"):
        d(noise(9, 9), sigma=torch.ones(9))


@pytest.mark.parametrize("options", [{}, {"dim": PLANE, "color_dim": 1, "fallback": FALLBACK}])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float16])
def test_the_loaded_module_is_the_saved_one(options, dtype, tmp_path):
    d, x = denoiser(1 / 3, **options).to(dtype), noise(2, 3, 9, 20)
    d.save(tmp_path / "d.json")
    before = torch.get_rng_state()
    loaded = tw.nn.LearnedDenoiser.load(tmp_path / "d.json")

    assert torch.equal(torch.get_rng_state(), before)
    assert repr(loaded) == repr(d)
    assert torch.equal(loaded(x), d(x))
    assert all(each.requires_grad and each.dtype == dtype for each in loaded.parameters())


def test_the_stored_file_gives_the_results_that_it_gave():
    d = tw.nn.LearnedDenoiser.load(DATA / "denoiser_format_1.json")
    close(d(images()), torch.load(DATA / "denoiser_format_1.expected.pt"), 1e-10)
    assert "Learning did not pay" in str(d.report)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "has format 2"),
        ({"kind": "torchwave.LearnedTransform"}, "holds a torchwave.LearnedTransform"),
        ({"level": 3}, "does not fit"),
        ({"passes": 10**9}, "passes must be from 1 to 8"),
        ({"fallback": None}, "does not fit"),
        ({"fallback": FALLBACK | {"threshold": None}}, "each option a value"),
        ({"dim": [-1, -1]}, "twice"),
        ({"color_dim": -1}, "color_dim"),
        ({"report": {}}, "is missing"),
    ],
)
def test_a_damaged_file_is_refused(change, words, tmp_path):
    entries = json.loads((DATA / "denoiser_format_1.json").read_text())
    (tmp_path / "d.json").write_text(json.dumps(entries | change))
    with pytest.raises(ValueError, match=words):
        tw.nn.LearnedDenoiser.load(tmp_path / "d.json")


def test_the_seeds_of_the_fuzz_target_pass(tmp_path):
    for seed in fuzz_target.seeds(tmp_path):
        fuzz_target.check(seed)
