import json
import math

import numpy as np
import pytest
import torch

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DATA, DEVICE, PADDING_MODES, close, noise
from torchwave.functional.multiwavelet.noise import noise_covariances

TABLES = json.loads((DATA / "published_multiwavelets.json").read_text())
TABLES |= json.loads((DATA / "published_matrices.json").read_text())
PREFILTERS = ["interpolating", "orthogonal", "repeated", None]


def by_definition(vectors, bank):
    """One periodic level of vectors ``[n, r]``, with the matrix taps centred."""
    r = bank.multiplicity
    matrices = bank.analysis.view(2 * r, -1, r).unbind(1)
    start = (len(matrices) - 2) // 2
    both = sum(vectors.roll(start - k, 0)[::2] @ m.T for k, m in enumerate(matrices))
    return both[:, :r], both[:, r:]


def test_the_published_banks():
    for name in ("ghm", "cl2"):
        table = TABLES[f"{name}_bank"]
        taps = np.array(table["values"])
        close(tw.wavelet(name).analysis[:, : taps.shape[1]], taps, table["tolerance"])
    for r, taps in TABLES["alpert_banks"]["values"].items():
        close(
            tw.wavelet(f"alpert{r}").analysis, np.array(taps), TABLES["alpert_banks"]["tolerance"]
        )
    for family in (1, 2):
        rows = np.array(TABLES["ghm_wavelet_families"]["values"][f"family{family}"])
        for angle in (0.0, 2.1):
            cos, sin, bank = math.cos(angle), math.sin(angle), tw.design.ghm(angle, family)
            close(bank.analysis[2:], [[cos, sin], [-sin, cos]] @ rows, 1e-15)
            assert tw.properties.orthogonality_defect(bank) < 1e-15


def test_alperts_wavelets_have_their_moments():
    r, bank = 16, tw.design.alpert(16)
    assert tw.properties.orthogonality_defect(bank) < 1e-13
    nodes, weights = np.polynomial.legendre.leggauss(2 * r)
    basis = np.polynomial.legendre.legvander(nodes, r - 1) * np.sqrt(2 * np.arange(r) + 1)
    halves = [np.polynomial.legendre.legvander((nodes + side) / 2, 2 * r - 1) for side in (-1, 1)]
    moments = bank.analysis.numpy() @ np.vstack([basis.T * weights @ half for half in halves])
    assert np.abs(np.tril(moments, -1)).max() < 1e-11
    assert (moments.diagonal() > 0).all()


def test_matrix_taps_are_completed():
    ghm = tw.wavelet("ghm").analysis
    low, high = ghm.view(2, 2, 4, 2).transpose(1, 2)
    assert torch.equal(tw.design.from_matrices(low, high).analysis, ghm)
    completed = tw.design.from_matrices(low)
    assert completed.multiplicity == 2
    mix = completed.analysis[2:] @ ghm[2:].T
    close(mix @ ghm[2:], completed.analysis[2:])
    close(mix @ mix.T, torch.eye(2).double())


def test_the_values_of_the_functions():
    table = TABLES["ghm_point_values"]
    times, functions = tw.properties.exact_values("ghm", 2)
    close(times[:9], torch.arange(9).double() / 4)
    close(functions[:, :9] / 3**0.5, np.array(list(table["values"].values())), table["tolerance"])
    t, (first, second, *_) = tw.properties.exact_values("ghm", 6)
    close((first + first.roll(64)) / 6**0.5 + second / 3**0.5, (1 - (t - 1).abs()).clamp(min=0))
    t, functions = tw.properties.exact_values("alpert3", 4)
    close(functions[2], 5**0.5 * (6 * t**2 - 6 * t + 1))


@pytest.mark.parametrize("name", ["ghm", "cl2", "alpert3"])
def test_vectors_are_filtered_by_the_matrices(name, backend):
    bank = tw.wavelet(name)
    low = noise(12, bank.multiplicity)
    c = tw.mwt(low.flatten(), name, level=2, mode="periodization", prefilter=None)
    low = low.cpu()
    for level in (1, 2):
        low, high = by_definition(low, bank)
        close(c.band(level, "d"), high.flatten())
    close(c.approx, low.flatten())


def test_ghms_prefilters_are_those_of_their_formulas():
    x, s = noise(32).cpu(), 2**0.5
    even, odd = x[::2], x[1::2]
    mean = (3 * even + 10 * odd + 3 * even.roll(-1)) / (8 * 3**0.5)
    vectors = {
        "interpolating": [mean, (2 / 3) ** 0.5 * even.roll(-1)],
        "orthogonal": [
            ((s + 1) * even + (s - 1) * odd) / 6**0.5,
            ((1 - s) * even + (s + 1) * odd) / 6**0.5,
        ],
        "repeated": [s * x / 3**0.5, x / 3**0.5],
    }
    for name, parts in vectors.items():
        c = tw.mwt(x, "ghm", level=1, mode="periodization", prefilter=name)
        expected = by_definition(torch.stack(parts, 1), tw.wavelet("ghm"))
        close(c.flatten(), torch.cat(expected).flatten())


@pytest.mark.parametrize(
    ("bank", "order"),
    [("ghm", 2), (tw.design.ghm(1.0, 2), 2), ("cl2", 2), ("alpert2", 2), ("alpert4", 4)],
)
def test_the_default_prefilter_keeps_the_approximation_order(bank, order):
    t = torch.linspace(-1, 1, 256, dtype=torch.float64, device=DEVICE)
    for prefilter, kept in (("auto", order), ("orthogonal", 1), ("repeated", 1), (None, 0)):
        for degree in range(kept + 1):
            c = tw.mwt(t**degree, bank, level=2, mode="periodization", prefilter=prefilter)
            inside = max(d[len(d) // 4 : -len(d) // 4].abs().max() for (d,) in c.details)
            assert (inside < 1e-13) == (degree < kept), (prefilter, degree)


@pytest.mark.parametrize("mode", PADDING_MODES)
def test_any_length_comes_back(mode):
    for name, prefilter in [
        *[("ghm", p) for p in PREFILTERS],
        ("cl2", "auto"),
        ("alpert3", "auto"),
    ]:
        for size in (1, 2, 7, 12, 29):
            x = noise(2, size)
            close(tw.imwt(tw.mwt(x, name, level=2, mode=mode, prefilter=prefilter), name), x, 1e-11)


def test_several_dims_are_one_after_the_other(backend):
    x, banks = noise(17, 2, 24, dtype=torch.complex128), ("ghm", "alpert3")
    c = tw.mwt(x, banks, level=1, dim=(0, 2))
    first = bands_of(tw.mwt(x, "ghm", level=1, dim=0))
    second = [bands_of(tw.mwt(band, "alpert3", level=1)) for band in first]
    for found, expected in zip(bands_of(c), [b[i] for i in (0, 1) for b in second], strict=True):
        close(found, expected)
    close(tw.imwt(tw.mwt(x, banks, level=2, dim=(0, 2)), banks), x)


def test_a_scalar_bank_gives_the_bands_of_dwt():
    x = noise(41)
    close(tw.mwt(x, "db3", level=2).flatten(), tw.dwt(x, "db3", level=2).flatten())


def test_the_published_covariances_of_noise():
    table = TABLES["ghm_noise_covariance"]
    for name, expected in table["values"].items():
        found = noise_covariances("ghm", name.removesuffix("_row"), 3)[:, 1, 0]
        close(found, np.array(expected), table["tolerance"])


@pytest.mark.parametrize("rule", ["hard", "soft"])
def test_joint_thresholding_follows_its_definition(rule):
    c = tw.mwt(
        noise(256) + 9 * (noise(256) > 2),
        "ghm",
        level=3,
        mode="periodization",
        prefilter="repeated",
    )
    found = tw.joint_threshold(c, "ghm", sigma=0.7, rule=rule)
    known = torch.tensor(
        TABLES["ghm_noise_covariance"]["values"]["repeated_row"], dtype=torch.float64
    )
    for (band,), (kept,), covariance in zip(c.details, found.details, known, strict=True):
        d = band.cpu().view(-1, 2)
        ratio = 2 * math.log(256) * 0.7**2 / (d @ covariance.inverse() * d).sum(1, keepdim=True)
        assert 0 < (ratio < 1).sum() < len(d)
        close(
            kept, (d * (ratio < 1) * (1 if rule == "hard" else 1 - ratio.sqrt())).flatten(), 1e-10
        )
    assert torch.equal(found.approx, c.approx)
    assert torch.equal(tw.joint_threshold(c, "ghm", sigma=0.0, rule=rule).flatten(), c.flatten())


def test_each_signals_noise_is_estimated_and_removed():
    t = torch.linspace(0, 4, 128, device=DEVICE)
    clean, sigma = t.sin()[:, None] * t.cos(), torch.tensor([0.05, 0.5], device=DEVICE)
    noisy = clean + sigma[:, None, None] * noise(2, 128, 128, dtype=torch.float32)
    c = tw.joint_threshold(tw.mwt(noisy, "ghm", level=3, dim=(1, 2)), "ghm")
    assert ((tw.imwt(c, "ghm") - clean).std((1, 2)) < 0.3 * sigma).all()


@pytest.mark.parametrize(("r", "length", "channels"), [(2, 8, None), (3, 18, 2)])
def test_a_learnable_bank_stays_orthogonal_and_ignores_constants(r, length, channels):
    bank, x = tw.nn.MultiwaveletBank(r, length, channels).to(DEVICE), noise(3, 2, 48).cumsum(-1)
    before, adam = bank().analysis.detach(), torch.optim.Adam(bank.parameters(), 0.3)
    for _ in range(5):
        adam.zero_grad()
        tw.mwt(x, bank, level=2).flatten().abs().sum().backward()
        adam.step()
    assert (bank().analysis - before).abs().max() > 0.1
    close(tw.mwt(x, bank, level=2, mode="periodization").flatten().norm(), x.norm())
    assert tw.mwt(torch.ones_like(x), bank, level=1).details[0][0].abs().max() < 1e-14


@pytest.mark.parametrize("bank", ["ghm", "cl2", "alpert3", tw.design.ghm(0.4, 2)])
def test_a_learnable_bank_starts_as_any(bank):
    made = tw.nn.MultiwaveletBank.from_bank(bank, dtype=torch.float64)
    close(made().analysis, tw.wavelet(bank).analysis)


def test_fit_learns_a_multiwavelet():
    x, bank = torch.sin(torch.arange(128.0) * (1 + torch.rand(8, 1) / 9)), tw.nn.MultiwaveletBank()
    result = tw.fit(bank, x, level=2, steps=20, starts=4, seed=0, progress=False)
    assert result.loss < 0.9 * result.initial_loss


def test_what_was_stored_in_format_1_opens():
    stored = torch.load(DATA / "mwt_format_1.pt")
    bank = tw.nn.MultiwaveletBank(2, 8, dtype=torch.float64)
    bank.load_state_dict(stored["state"])
    for wavelet, c in zip(["ghm", "cl2", "alpert3", bank], stored["coefficients"], strict=True):
        close(tw.imwt(c, wavelet), stored["signal"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: tw.dwt(x, "ghm"), "needs mwt"),
        (lambda x: tw.mwt(x, "ghm", mode="interval"), "periodization"),
        (lambda x: tw.mwt(x, "ghm", prefilter="orthogonl"), "did you mean 'orthogonal'"),
        (lambda x: tw.mwt(x, "alpert0"), "multiplicity"),
        (lambda x: tw.mwt(x, tw.nn.MultiwaveletBank(), prefilter="interpolating"), "learning"),
        (lambda x: tw.idwt(tw.mwt(x, "ghm"), "ghm"), "imwt"),
        (lambda x: tw.imwt(tw.mwt(x, "ghm"), "alpert3"), "forward wavelet"),
        (lambda x: tw.joint_threshold(tw.mwt(x, "ghm"), "ghm", sigma=-1), "sigma"),
        (lambda x: tw.design.from_matrices(torch.ones(2, 2, 3)), "square"),
        (lambda x: tw.nn.MultiwaveletBank.from_bank("db2"), "multiplicity above 1"),
    ],
)
def test_wrong_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call(noise(64))
