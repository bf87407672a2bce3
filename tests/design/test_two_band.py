import json
import math

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DATA, close, noise
from torchwave import design, properties

TABLES = json.loads((DATA / "published_two_band.json").read_text())
ROOT2 = 2**0.5
BANKS = {
    **{f"daubechies_{n}": lambda n=n: design.daubechies(n // 2) for n in (2, 4, 6, 8)},
    "coiflet_6": lambda: design.coiflet(1),
    "coiflet_8": lambda: design.generalized_coiflet(8, center=4),
    "coiflet_12": lambda: design.coiflet(2),
    "generalised_coiflet_4": lambda: design.generalized_coiflet(4),
    "generalised_coiflet_10": lambda: design.generalized_coiflet(10),
}


def within(actual, expected, tolerance):
    np.testing.assert_allclose(np.asarray(actual), expected, atol=tolerance, rtol=0)


def lowpass(bank, side="analysis"):
    return np.trim_zeros(getattr(bank, side)[0].numpy())


@pytest.mark.parametrize("key", [k for k in TABLES if k.removesuffix("_moments") in BANKS])
def test_the_published_taps_and_moments(key):
    table, bank = TABLES[key], BANKS[key.removesuffix("_moments")]()
    for column, expected in table["values"].items():
        options = {"count": len(expected), "origin": table["origin"]}
        rows = {
            "h": bank.analysis,
            "mu": properties.discrete_moments(bank, **options),
            "m": properties.continuous_moments(bank, **options),
        }[column.rstrip("1")]
        found = table["highpass sign"] * rows[1] if column.endswith("1") else rows[0]
        within(found, expected, table["tolerance"][column])


@pytest.mark.parametrize("entry", TABLES["coiflets_length_6_closed_form"]["values"].values())
def test_a_start_chooses_among_the_coiflets_of_six_taps(entry):
    bank = design.generalized_coiflet(6, center=entry["centre"], start=np.round(entry["h"], 2))
    within(bank.analysis[0], entry["h"], 1e-15)


@pytest.mark.parametrize(
    "row", TABLES["generalised_coiflet_smoothness"]["values"], ids=lambda row: row["N"]
)
def test_the_published_coiflets_and_their_smoothness(row):
    start = None if row["N"] in (4, 10, 18, 24, 30) else np.round(row["h"], 7)
    bank = design.generalized_coiflet(row["N"], center=row["centre"], start=start)
    within(bank.analysis[0], row["h"], 1e-14)
    assert properties.vanishing_moments(bank) == row["zero_wavelet_moments_beyond_the_zeroth"] + 1
    within(properties.holder(bank, level=15)[0], row["hoelder"], 5e-5)


@pytest.mark.parametrize("length", [8, 14, 16, 26, 46])
def test_coiflets_of_any_even_length(length):
    bank, half = design.generalized_coiflet(length), (length + 2) // 6
    times = (np.arange(length) - (2 * half - (length % 6 == 4))) / length
    assert max(abs(bank.analysis[0].numpy() @ times**p) for p in range(1, 2 * half + 1)) < 1e-15
    assert properties.vanishing_moments(bank) == length // 2 - half
    assert properties.orthogonality_defect(bank) < 1e-15


@pytest.mark.parametrize(
    ("key", "make", "scale"),
    [
        *[
            (f"cdf_{a}_{b}", lambda a=a, b=b: design.spline(a, b), ROOT2)
            for a, b in ((1, 3), (2, 2), (3, 5))
        ],
        *[
            (f"tian_wells_{k}", lambda k=k: design.biorthogonal_coiflet(k), 1 / ROOT2)
            for k in range(1, 5)
        ],
    ],
)
def test_the_published_biorthogonal_pairs(key, make, scale):
    for side, taps in TABLES[key]["values"].items():
        within(lowpass(make(), side) / scale, taps, TABLES[key]["tolerance"][side])


def test_the_published_nine_seven_pair():
    for side, half in TABLES["cdf_9_7"]["values"].items():
        found = lowpass(design.near_orthogonal(4, 4), side)
        within(found, [*half[:0:-1], *half], TABLES["cdf_9_7"]["tolerance"][side])


def test_a_spline_pair_beyond_the_catalog_and_its_reverse():
    bank, reverse = design.spline(5, 7), design.spline(5, 7, reverse=True)
    within(lowpass(bank, "synthesis"), np.array([1, 5, 10, 10, 5, 1]) * ROOT2 / 32, 1e-16)
    assert [properties.vanishing_moments(bank, side=s) for s in ("analysis", "synthesis")] == [5, 7]
    assert torch.equal(reverse.analysis, bank.synthesis)


@pytest.mark.parametrize("order", [5, 8])
def test_both_sides_of_a_biorthogonal_coiflet_are_flat_about_one_tap(order):
    bank = design.biorthogonal_coiflet(order)
    centre = bank.synthesis[0].argmax().item()
    for side in ("analysis", "synthesis"):
        assert properties.vanishing_moments(bank, side=side) == order
        moments = properties.discrete_moments(bank, order, origin=centre, side=side)[0]
        within(moments, ROOT2 * np.eye(order)[0], 1e-10)


def test_small_moments_reach_the_published_cost():
    powers = np.linspace(-1, 1, 8) ** np.arange(7)[:, None]
    found = [
        powers @ b.analysis[1].numpy() for b in (tw.wavelet("db4"), design.small_moments(8, 6))
    ]
    within([moments @ moments for moments in found], [0.0389, 0.0051], 5e-5)
    assert abs(found[1][0]) < 1e-15
    close(design.small_moments(8, 3).analysis, tw.wavelet("db4").analysis, 1e-15)


@pytest.mark.parametrize(
    ("length", "moments", "peak"),
    [(6, 1, 0.0923719126), (8, 2, 0.0567552554), (16, 4, 0.00500585602), (32, 4, 1.56429635e-5)],
)
def test_the_peak_of_an_equiripple_stopband(length, moments, peak):
    bank = design.equiripple(length, moments, 0.6 * math.pi)
    response = properties.frequency_response(bank, np.linspace(0.6 * np.pi, np.pi, 2001))[0]
    assert (response.abs().max() ** 2 / 2).item() == pytest.approx(peak, rel=1e-8)
    assert properties.vanishing_moments(bank) == moments


def test_a_notched_lowpass_vanishes_where_it_was_asked_to():
    zeros = [0.7 * math.pi, 0.85 * math.pi]
    bank = design.notched(3, zeros)
    assert (bank.length, properties.vanishing_moments(bank)) == (14, 3)
    assert properties.frequency_response(bank, zeros)[0].abs().max() < 1e-15


@pytest.mark.parametrize(
    ("make", "middle", "defects"),
    [
        (lambda n: design.battle_lemarie(2, n), [0.817646402, 0.397297087], ["3e-04", "3e-07"]),
        (lambda n: design.battle_lemarie(4, n), [0.766130054, 0.433922634], ["8e-03", "2e-04"]),
        (design.meyer, [0.743750400, 0.444094670], ["2e-02", "1e-04"]),
        (design.sinc, [1 / ROOT2, ROOT2 / math.pi], ["7e-02", "4e-02"]),
    ],
)
def test_a_truncated_filter_reports_its_defect(make, middle, defects, recwarn):
    for length, defect in zip((20, 40), defects, strict=True):
        recwarn.clear()
        bank = make(length)
        within(bank.analysis[0, length // 2 - 1 :][:2], middle, 1e-9)
        assert f"{properties.orthogonality_defect(bank):.0e}" == defect
        assert defect in bank.name
        assert [defect in str(w.message) for w in recwarn] == [True] * (float(defect) > 1e-5)


def test_an_orthogonalized_filter_stays_near_the_truncated_one():
    with pytest.warns(UserWarning, match="orthogonal only"):
        cut = design.meyer(40)
    bank = design.meyer(40, orthogonalize=True)
    assert properties.orthogonality_defect(bank) < 1e-14
    moved = (bank.analysis - cut.analysis).abs().max()
    assert moved < 0.01
    assert f"moved {moved:.0e}" in bank.name


@pytest.mark.parametrize("key", ["angles_4", "angles_6"])
def test_the_published_angles(key):
    *angles, taps = TABLES[key]["values"].values()
    within(design.closed_form(*angles).analysis[0], taps, TABLES[key]["tolerance"])
    within(design.closed_form_angles(tw.wavelet(f"db{len(taps) // 2}")), angles, 1e-13)


def test_any_angles_are_found_again_and_have_gradients():
    for count in (1, 2) * 20:
        bank = design.closed_form(*(6 * torch.rand(count, dtype=torch.float64) - 3))
        assert properties.orthogonality_defect(bank) < 1e-15
        close(design.closed_form(*design.closed_form_angles(bank)).analysis, bank.analysis, 1e-14)
    angles = torch.tensor([0.3, -1.1], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: design.closed_form(*a).analysis, angles)


@pytest.mark.parametrize(
    "make",
    [
        lambda: design.daubechies(60),
        lambda: design.generalized_coiflet(14),
        lambda: design.small_moments(10, 7),
        lambda: design.equiripple(12, 2, 2.0),
        lambda: design.notched(2, [2.4]),
        lambda: design.spline(4, 6),
        lambda: design.near_orthogonal(5, 5),
        lambda: design.biorthogonal_coiflet(4),
        lambda: design.battle_lemarie(3, 24, orthogonalize=True),
        lambda: design.closed_form(0.4, 1.3),
    ],
)
def test_a_design_works_in_every_transform(make):
    bank, x = make(), noise(2, 301)
    close(
        tw.dwt(x, bank, level=1).approx,
        pywt.dwt(x.numpy(force=True), pywt.Wavelet("", bank.filter_bank))[0],
    )
    close(tw.idwt(tw.dwt(x, bank, level=2, mode="interval"), bank), x, 1e-11)
    for forward, inverse in ((tw.swt, tw.iswt), (tw.wpt, tw.iwpt), (tw.lwt, tw.ilwt)):
        close(inverse(forward(x, bank, level=2), bank), x, 1e-11)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: design.generalized_coiflet(9), ValueError, "8 or 10"),
        (lambda: design.generalized_coiflet(12, center=0), ArithmeticError, "found no coiflet"),
        (lambda: design.generalized_coiflet(6, start=[1, 2]), ValueError, "6 taps"),
        (lambda: design.spline(2, 3), ValueError, "both be even"),
        (lambda: design.spline(120, 2), ArithmeticError, "reconstructs only"),
        (lambda: design.equiripple(8, 5, 2.0), ValueError, "from 1 to 4"),
        (lambda: design.equiripple(8, 2, 0.6), ValueError, "radians"),
        (lambda: design.notched(2, [1.6]), ValueError, "change sign"),
        (lambda: design.notched(2, 2.4), TypeError, "list"),
        (lambda: design.closed_form(math.nan), ValueError, "alpha"),
        (lambda: design.closed_form_angles(tw.wavelet("db4")), ValueError, "4 or 6 taps"),
        (lambda: design.closed_form_angles(tw.wavelet("bior2.2")), ValueError, "orthogonal"),
        (lambda: design.meyer(10**6), ValueError, "length"),
    ],
)
def test_what_cannot_be_designed_says_why(call, error, words):
    with pytest.raises(error, match=words):
        call()
