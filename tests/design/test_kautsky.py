import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.matrices import assert_orthogonal, assert_transforms, moments, near, published, unit_rows
from tests.signals import close, noise, random_bank
from torchwave.design import average_order, haar, kautsky, kautsky_3x5, normal_form
from torchwave.design.two_blocks import spare_unknowns

ROOTS = ["negative", "positive"]


def test_the_published_3_by_6_banks():
    table, tolerance = published("kautsky_3x6_gamma1")
    near(kautsky(3), np.multiply(table, [[1], [-1], [-1]]), tolerance)  # It has other signs.
    near(kautsky(3, root="positive"), *published("kautsky_3x6_gamma2"))


@pytest.mark.parametrize("root", ROOTS)
def test_the_4_by_8_banks(root):
    table, tolerance = published("kautsky_4x8")
    near(kautsky(4, root=root), table[f"{root}_root"], tolerance)


@pytest.mark.parametrize("root", ROOTS)
def test_the_published_weights_of_order_2(root):
    table, tolerance = published("kautsky_order2_vectors")
    for bands, weights in table[f"{root}_root"].items():
        second = kautsky(int(bands), root=root).polyphase()[1]
        near(second[0] / second[0, -1], weights, tolerance)
        assert torch.linalg.matrix_rank(second, atol=1e-14) == 1


@pytest.mark.parametrize("bands", [2, 3, 5, 11, 32, 200])
@pytest.mark.parametrize("root", ROOTS)
def test_band_b_has_b_plus_1_vanishing_moments(bands, root):
    bank = kautsky(bands, root=root)
    assert (bank.bands, bank.length) == (bands, 2 * bands)
    assert_orthogonal(bank)
    assert np.abs(np.tril(moments(bank, bands + 1)[1:], 1)).max() < 1e-13
    assert moments(bank, 3)[1, 2] > 0.1


def test_many_bands_get_the_true_maximal_form():
    """Against Gram-Schmidt on raw moments, with 100 digits. In float64 that is off by about 1."""
    size = 24
    with mpmath.workdps(100):
        slope = (-3 - mpmath.sqrt(6 * size**2 + 3)) / (size**2 - 1)
        a = np.array([1 + j * slope for j in reversed(range(size))])
        delay = np.outer(a, a) / (a @ a)
        taps = np.c_[np.eye(size, dtype=int) - delay, delay]
        rows = []
        for power in [0, *range(2, size + 1)]:
            row = taps @ np.arange(2 * size).astype(object) ** power
            for earlier in rows:
                row = row - earlier * (earlier @ row)
            rows.append(row / mpmath.sqrt(row @ row))
        near(kautsky(size), (np.array(rows) @ taps).astype(float))


def test_the_lowpass_is_the_regular_one_and_the_roots_reverse_it():
    near(kautsky(2).analysis[0], pywt.Wavelet("db2").rec_lo)
    lowpass = tw.design.regular_mband(7, 2).analysis[0]
    near(kautsky(7).analysis[0], lowpass)
    near(kautsky(7, root="positive").analysis[0], lowpass.flip(0))


def test_a_cubic_leaves_a_line_a_constant_and_nothing():
    with tw.use_backend("conv"):
        c = tw.dwt(torch.linspace(-8, 8, 64, dtype=torch.float64) ** 3, kautsky(4), level=1)
    for differences, band in zip([2, 1, 0], c.details[0], strict=True):
        assert band[1:-1].diff(differences).abs().max() < 1e-11
        assert differences == 0 or band[1:-1].diff(differences - 1).abs().min() > 1e-3


def theorem_7_2(a):
    """The bank of order 1, entry by entry, as the paper gives it."""
    size, sums, squares = len(a), np.cumsum(a), np.cumsum(a * a)
    c = sums[-1] ** 2 / squares[-1]
    r, b = np.eye(size, k=1), np.ones(size)
    for j in range(size - 1):
        d = (j + 1 + c) * squares[j] - sums[j] ** 2
        b[j] = sums[-1] * (a[j + 1] * sums[j] - squares[j]) / (squares[-1] * d)
        head = a[: j + 1]
        r[j, : j + 1] = (
            sums[j] * (head + a[j + 1]) - squares[j] - (j + 1 + c) * head * a[j + 1]
        ) / d
    r[-1] = squares[-1] / sums[-1] - a
    taps = unit_rows(np.c_[np.outer(b, a), r][::-1, ::-1])
    taps[0] *= np.sign(sums[-1])
    return taps


@pytest.mark.parametrize("weights", [[1, 3], [1, -4, 0.5], [1, 1, 1, 1], [1, 0, 2, -1, 7, 0.25]])
def test_order_1_is_the_papers_formula(weights):
    bank = kautsky(len(weights), 1, weights=weights)
    near(bank, theorem_7_2(np.array(weights, dtype=float)))
    near(kautsky(len(weights), 1, weights=np.multiply(weights, -1e200)), bank)


def test_order_1_by_default_and_order_2_in_hessenberg_form():
    near(kautsky(5, 1), theorem_7_2(np.arange(1.0, 6)))
    assert np.abs(moments(kautsky(5, 1), 2)[1:, 1]).max() > 0.1
    near(kautsky(11, form="hessenberg", root="positive"), theorem_7_2(1 + np.arange(11) / 5))
    assert np.abs(np.tril(moments(kautsky(5, 1, form="maximal"), 4)[1:])).max() < 1e-14


def test_the_3_by_5_family():
    table, tolerance = published("kautsky_3x5")
    for gamma in (0.5, 1):
        near(kautsky_3x5(gamma), np.pad(table[f"gamma={gamma}"], ((0, 0), (0, 1))), tolerance)
    for g in (-3.0, -1.0, 0.0, 0.17, 40.0):
        assert_orthogonal(bank := kautsky_3x5(g))
        first = np.array([3 * (1 - g * g) / 6**0.5, (g * g - 6 * g + 1) / 2**0.5]) / (1 + g * g)
        near(bank.analysis[1:].numpy() @ np.arange(6), first)
        near(moments(normal_form(bank, "maximal"), 2)[2], [0, 0])
    assert_orthogonal(kautsky_3x5(1e300))


def test_the_square_banks():
    table, tolerance = published("kautsky_square_4")
    near(haar(4), unit_rows(table["hessenberg"]), tolerance)
    near(haar(4, "maximal"), unit_rows(table["maximal_order"]), tolerance)
    table, tolerance = published("tian_wells_haar3")
    near(haar(3), np.divide(table, 3**0.5), tolerance)
    differences = np.polynomial.polynomial.polypow([-1, 1], 39)
    near(haar(40, "maximal").analysis[-1], unit_rows(differences))
    near(normal_form(haar(6), "hessenberg").analysis[1:], -haar(6).analysis[1:])


@pytest.mark.parametrize("form", ["hessenberg", "maximal"])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_form_does_not_depend_on_how_the_details_were_turned(form, order):
    bank = tw.design.regular_mband(5, order) if order else random_bank(5, 3)
    turn = torch.block_diag(torch.ones(1, 1), torch.linalg.qr(torch.randn(4, 4).double())[0])
    found = normal_form(tw.FilterBank(turn @ bank.analysis), form)
    near(found, normal_form(bank, form), 1e-12)
    near(found.analysis[0], bank.analysis[0], 0)
    assert_orthogonal(found)
    leading = found.analysis[1:].numpy() if form == "hessenberg" else moments(found, 7)[1:, order:]
    assert np.abs(np.tril(leading, -1)).max() < 1e-14 < leading.diagonal().min()


def test_the_order_of_taps_in_float32_is_still_seen():
    rounded = tw.FilterBank(kautsky(4, form="hessenberg").analysis.float())
    near(normal_form(rounded, "maximal"), kautsky(4), 1e-5)


def test_average_order():
    for bands, level, order in [(2, 3, 4), (3, 2, 2), (5, 3, 1)]:
        paths = list(itertools.product(range(bands), repeat=level))[1:]
        total = sum(order + b - 1 for path in paths for b in path if b)
        assert average_order(bands, level, order) == Fraction(total, len(paths))
    assert {
        key: Fraction(*pair) for key, pair in published("kautsky_average_order")[0].items()
    } == {
        "nu(2,2,p)/p": average_order(2, 2, 7) / 7,
        "nu(4,J,2)/nu(2,2J,2)": average_order(4, 5) / average_order(2, 10),
        "nu(16,J,2)/nu(2,4J,4)": average_order(16, 3) / average_order(2, 12, 4),
        "nu(16,J,5)/nu(2,4J,4)": average_order(16, 2, 5) / average_order(2, 8, 4),
    }


def test_the_published_count_of_unknowns():
    table, _ = published("kautsky_order_count")
    for bands, order, spare in zip(*table.values(), strict=True):
        assert spare_unknowns(bands, order) == spare
        assert spare_unknowns(bands, order + 1) < 0


@pytest.mark.parametrize(
    ("bands", "reason"),
    [(2, "not orthogonal to its shifts"), (3, "has 7 taps"), (7, "unknowns suffice.*has 19 taps")],
)
def test_order_3_is_explained(bands, reason):
    with pytest.raises(ValueError, match=rf"{reason}\. regular_mband\({bands}, 3\)"):
        kautsky(bands, order=3)


@pytest.mark.parametrize(
    "bank",
    [
        kautsky(2),
        kautsky(5, root="positive"),
        kautsky(16),
        kautsky(4, 1),
        kautsky(3, 1, weights=[1, 1, 1]),
        *map(kautsky_3x5, [0, 0.5, 1]),
        haar(2),
        haar(5, "maximal"),
        normal_form(tw.design.regular_mband(4, 3), "maximal"),
    ],
    ids=repr,
)
def test_every_bank_transforms(bank):
    assert_transforms(bank)


def test_a_ramp_leaves_no_detail_even_at_the_ends():
    ramp = noise(1) * torch.arange(50).to(noise(1))
    with tw.use_backend("conv"):
        c = tw.dwt(ramp, kautsky(4), level=1, mode="interval")
    close(c.approx.norm(), ramp.norm())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kautsky(1), "bands must be from 2 to 1024, got 1"),
        (lambda: kautsky(3, 0), "order must be at least 1"),
        (lambda: kautsky(3, form="max"), "form must be 'hessenberg' or 'maximal', got 'max'"),
        (lambda: kautsky(3, root="+"), "root must be 'negative' or 'positive'"),
        (lambda: kautsky(3, 1, root="positive"), "root is for order 2"),
        (lambda: kautsky(3, weights=[1, 2, 3]), "weights are for order=1"),
        (lambda: kautsky(3, 1, weights=[1, 2]), "weights must be 3 numbers"),
        (lambda: kautsky(3, 1, weights=[0.1, 0.2, -0.3]), "must not sum to zero"),
        (lambda: kautsky(2, 1, weights=[0, 0]), "weights must give a direction"),
        (lambda: kautsky_3x5(float("nan")), "gamma must be finite"),
        (lambda: kautsky_3x5([1, 2]), "gamma must be one number"),
        (lambda: normal_form(tw.wavelet("bior2.2"), "maximal"), "bank must be orthogonal"),
        (
            lambda: normal_form(tw.FilterBank(torch.eye(4), multiplicity=2), "maximal"),
            "one lowpass",
        ),
        (lambda: average_order(4, 0), "level must be from 1 to 64"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
