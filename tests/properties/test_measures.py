import json
import math

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DATA, close, random_bank
from torchwave import properties

STRETCHED = tw.FilterBank(torch.tensor([[1, 0, 0, 1], [1, 0, 0, -1]]).double() / 2**0.5)
# For db1 to db10: Sobolev's exponent, Hölder's, and the bound on it from 18 steps.
SMOOTHNESS = [
    (0.5, 0, 0),
    (1, 0.55002, 0.5500),
    (1.41504, 1.08783, 1.0826),
    (1.77557, 1.61793, 1.6056),
    (2.09679, 1.96896, 1.9395),
    (2.38837, 2.18914, 2.1609),
    (2.65866, 2.46041, 2.4320),
    (2.91472, 2.76082, 2.7333),
    (3.16167, 3.07361, 3.0396),
    (3.40272, 3.36139, 3.3047),
]


def test_defects_are_those_of_the_dense_matrices():
    bank = tw.FilterBank(
        tw.wavelet("db3").analysis + 0.01 * torch.randn(2, 6), tw.wavelet("db3").analysis
    )
    eye = torch.eye(24, dtype=torch.float64)
    c = tw.dwt(eye, bank, level=1, mode="periodization")
    with pytest.warns(UserWarning, match="does not reconstruct"):
        back = tw.idwt(c, bank)
    assert properties.reconstruction_defect(bank) == pytest.approx((back - eye).abs().max())
    assert (
        properties.reconstruction_defect("bior4.4")
        < 1e-15
        < 0.01
        < properties.orthogonality_defect("bior4.4")
    )


def test_the_moments_of_the_catalog():
    for name in set(tw.wavelets()) - {"dmey"}:
        family, order = name.rstrip("0123456789."), name.lstrip("abcdefhimorsy") or "1"
        if family in ("bior", "rbio"):
            pair = [6, 4] if order == "5.5" else [int(n) for n in order.split(".")]
            expected = pair[family == "rbio"]
        else:
            expected = int(order) * (2 if family == "coif" else 1)
        assert properties.vanishing_moments(name) == expected, name
    assert properties.vanishing_moments(tw.design.regular_mband(5, 3)) == 3
    assert properties.vanishing_moments(random_bank(3, 2)) == 0
    assert properties.vanishing_moments(tw.nn.LatticeBank(12, vanishing_moments=2).randomize()) == 2


def test_the_response_is_the_fft():
    bank = random_bank(3, 4, channels=2)
    close(properties.frequency_response(bank, 33), torch.fft.rfft(bank.analysis, 64))


@pytest.mark.parametrize(
    ("bank", "options", "expected"),
    [
        ("db5", {"level": 3}, (1, 1)),
        ("bior2.2", {}, (0.5, 2)),
        ("bior4.4", {"size": 512}, (0.756664, 1.321590)),
        ("bior2.2", {"level": 3, "size": 64, "decimated": False}, (0.907030, 1.655656)),
    ],
)
def test_known_frame_bounds(bank, options, expected):
    assert properties.frame_bounds(bank, **options) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("bands", "stride"), [(2, 2), (3, 3), (3, 2)])
def test_frame_bounds_are_the_extreme_singular_values(bands, stride):
    bank = tw.FilterBank(torch.randn(bands, 2 * stride), stride=stride)
    eye = torch.eye(36, dtype=torch.float64)
    gains = torch.linalg.svdvals(tw.dwt(eye, bank, level=2, mode="periodization").flatten()) ** 2
    lower, upper = properties.frame_bounds(bank, 2, size=36)
    close([lower, upper], gains[[-1, 0]], 1e-6)
    least, most = properties.frame_bounds(bank, 2)
    assert least - 1e-9 <= lower <= upper <= most + 1e-9


def test_lawton_and_cohen():
    for bank in ("db2", "coif3", tw.design.regular_mband(3, 2)):
        assert properties.lawton(bank)
        assert properties.cohen(bank)
    assert not properties.lawton(STRETCHED)
    assert not properties.cohen(STRETCHED)
    with pytest.warns(UserWarning, match="unstable"):
        properties.sobolev(STRETCHED)
    assert properties.holder(STRETCHED)[1] == math.inf


@pytest.mark.parametrize("order", range(1, 11))
def test_the_smoothness_of_daubechies_wavelets(order):
    sobolev, upper, lower = SMOOTHNESS[order - 1]
    assert properties.sobolev(f"db{order}") == pytest.approx(sobolev, abs=5e-6)
    found = properties.holder(f"db{order}")
    assert found[0] == pytest.approx(lower, abs=5e-5)
    assert found[1] == pytest.approx(upper, abs=5e-6)


def test_more_exponents():
    for bank, side, expected in [
        ("coif1", "analysis", 1.0217),
        ("coif2", "analysis", 1.8359),
        (tw.design.regular_mband(3, 2), "analysis", 0.9087),
        (tw.design.regular_mband(4, 2), "analysis", 0.8538),
        ("bior4.4", "analysis", 1.410),
        ("bior4.4", "synthesis", 2.123),
        ("bior3.1", "analysis", -0.559),
        (tw.design.spline(4, 4), "synthesis", 3.5),
    ]:
        assert properties.sobolev(bank, side=side) == pytest.approx(expected, abs=5e-4)
    assert properties.holder(tw.design.spline(4, 4), side="synthesis") == pytest.approx((3, 3))
    table = json.loads((DATA / "published_two_band.json").read_text())["daubechies_26_hoelder"]
    lower = properties.holder("db13", level=15)[0]
    assert lower == pytest.approx(table["values"], abs=table["tolerance"])


@pytest.mark.parametrize("name", ["db2", "coif2"])
def test_the_cascade_is_that_of_pywavelets(name):
    times, functions = properties.cascade(name, 6)
    *theirs, grid = pywt.Wavelet(name).wavefun(6)
    close(functions, np.stack(theirs)[:, 1:])
    close(times, grid[:-1])


def test_exact_values_of_db2_and_of_a_spline_with_its_derivative():
    root = 3**0.5
    close(
        properties.exact_values("db2", 1)[1][0, :5],
        np.array([0, 2 + root, 2 + 2 * root, 0, 2 - 2 * root]) / 4,
    )
    for derivative in range(3):
        t, (phi, _) = properties.exact_values(
            tw.design.spline(4, 4), 3, derivative=derivative, side="synthesis"
        )
        knots = (t[:, None] - (3 + torch.arange(5))).clamp(min=0)
        signs = torch.tensor([1, -4, 6, -4, 1]).double()
        close(phi, knots ** (3 - derivative) @ signs / math.factorial(3 - derivative), 1e-11)


@pytest.mark.parametrize("bank", ["db4", tw.design.regular_mband(3, 4)], ids=["2", "3"])
def test_the_three_evaluations_and_the_moments_agree(bank):
    t, functions = properties.exact_values(bank)
    step, w = t[1], torch.tensor([0.0, 1.3, 5.0]).double()
    points = round(1 / step.item())
    close(functions[0].view(-1, points).sum(0), torch.ones(points).double())
    close(properties.cascade(bank)[1], functions, 0.03)
    sums = step * functions.cdouble() @ torch.exp(-1j * t[:, None] * w)
    close(properties.fourier_transform(bank, w), sums, 1e-5)
    close(
        properties.continuous_moments(bank, 3),
        step * functions @ t[:, None] ** torch.arange(3),
        1e-9,
    )


def test_measures_of_a_learning_bank_have_gradients():
    def measures(angles):
        bank = tw.design.closed_form(*angles)
        spectra = properties.fourier_transform(bank, [1.0]), properties.frequency_response(bank, 3)
        return properties.cascade(bank, 2)[1], properties.continuous_moments(bank, 3), *spectra

    assert torch.autograd.gradcheck(measures, torch.tensor([1.3, -0.7]).double().requires_grad_())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: properties.sobolev("ghm"), "multiwavelet"),
        (lambda: properties.sobolev("db2", side="both"), "side"),
        (lambda: properties.cascade("db2", 40), "level"),
        (lambda: properties.exact_values("bior3.1"), "too rough"),
        (lambda: properties.exact_values("db2", derivative=1), "lower the derivative"),
        (lambda: properties.lawton("bior2.2"), "cohen takes"),
        (lambda: properties.frame_bounds("db2", 2, size=6), "multiple"),
        (lambda: properties.cascade(tw.FilterBank([[1, -1], [1, 1]])), "lowpass in band 0"),
    ],
)
def test_what_cannot_be_measured_says_why(call, words):
    with pytest.raises(ValueError, match=words):
        call()
