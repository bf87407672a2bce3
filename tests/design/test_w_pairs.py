import json

import numpy as np
import pytest
import pywt
import torch
from scipy.interpolate import BSpline

import torchwave as tw
from tests.signals import DATA, close, noise
from torchwave.design import w_four_taps, w_from_highpass, w_orthogonal, w_pair

FILTERS = json.loads((DATA / "published_w_matrices.json").read_text())["filters"]["values"]
NAMES = {"kt3": "order3", "qs": "order4", "kt6": "order6"}


def vector(*numbers):
    return torch.tensor(numbers, dtype=torch.float64)


def reconstructs(bank):
    """With the bank's own synthesis taps, and as a W-matrix."""
    x = noise(2, 23)
    close(tw.idwt(tw.dwt(x, bank, level=1), bank), x, 1e-9)
    close(tw.iwmt(tw.wmt(x, bank, level=1), bank), x, 1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_published_pairs_and_their_duals(name):
    entry = FILTERS[NAMES[name]]
    taps, duals = vector(entry["g"], entry["h"]), vector(entry["dual_g"], entry["dual_h"])
    bank = w_pair(*taps, norm=False)
    close(bank.analysis, taps, 0)
    close(bank.synthesis * entry["delta"], duals, 1e-15)
    low = 2**0.5 / taps[0].sum()
    named = tw.wavelet(name.upper())
    close(named.analysis, taps * vector(low, 1 / (low * entry["delta"]))[:, None], 1e-15)
    close(named.synthesis[0].sum(), vector(2**0.5)[0], 1e-15)
    reconstructs(named)


def test_the_quadratic_spline_is_bior3_1_with_its_highpass_negated():
    theirs = np.array(pywt.Wavelet("bior3.1").filter_bank) * [[1], [-1], [1], [-1]]
    np.testing.assert_allclose(tw.wavelet("qs").filter_bank, theirs, atol=1e-15)


def test_theorem_3():
    bank = w_four_taps([2, 1, -4, 3], 0.5, 3, norm=False)
    close(bank.analysis, vector([1, 0.5, -12, 9], [2, 1, -4, 3]))
    close(bank.synthesis[0] * (0.5 - 3) * (2 * 3 + 1 * 4), vector(3, 4, 1, -2))
    reconstructs(bank)
    close(w_four_taps([-1, 3, -3, 1]).analysis, tw.wavelet("qs").analysis)


@pytest.mark.parametrize("length", [2, 4, 6, 10])
def test_theorems_4_and_5(length):
    high = torch.randn(length, dtype=torch.float64)
    plain, mixed = (w_from_highpass(high, mix, norm=False) for mix in (0, 0.3))
    assert abs(plain.analysis[0] @ high) < 1e-12
    close(mixed.analysis, torch.stack([plain.analysis[0] + 0.3 * high, high]))
    reconstructs(mixed)
    low = w_from_highpass(high - high.flip(0)).analysis[0]
    close(low, low.flip(0))


@pytest.mark.parametrize(("name", "mix"), [("qs", 0), ("kt6", 0), ("kt3", 1 / 6)])
def test_theorem_4_finds_the_published_lowpasses(name, mix):
    entry = FILTERS[NAMES[name]]
    bank = w_from_highpass(entry["h"], mix, norm=False)
    close(bank.analysis[0] * entry["delta"], vector(*entry["g"]))


def test_theorem_6():
    d4 = pywt.Wavelet("db2")
    close(w_orthogonal(3**0.5).analysis, vector(d4.rec_lo, d4.rec_hi) * vector([1], [-1]))
    bank, taps = w_orthogonal(2, -0.5), vector([1, 2, -1, 0.5], [1, 2, 4, -2])
    close(bank.analysis, taps / taps.norm(dim=1, keepdim=True))
    assert bank.is_orthogonal
    for a in (-3, 0.4, 5):
        close(w_orthogonal(a).analysis.sum(1), vector(2**0.5, 0))
        reconstructs(w_orthogonal(a))


@pytest.mark.parametrize(("name", "degree", "start"), [("kt3", 1, 1), ("qs", 2, 0), ("kt6", 4, 0)])
def test_the_scaling_functions_are_b_splines(name, degree, start):
    bank, level = tw.wavelet(name), 6
    phi, (low, high) = np.ones(1), bank.synthesis.numpy() * 2**0.5
    for j in range(level):
        phi = np.convolve(phi, np.kron(low, np.eye(1, 2**j)[0])[: (bank.length - 1) * 2**j + 1])
    t = (np.arange(len(phi)) + start + (degree + 1) / 2) / 2**level
    spline = BSpline.basis_element(start + np.arange(degree + 2), extrapolate=False)
    # Subdivision is off by the spline's curvature, times half the variance of a box spline.
    curvature = {1: 0, 2: 2, 4: 1.25}[degree]
    close(phi, np.nan_to_num(spline(t)), (degree + 1) / 24 * curvature * 4.0**-level + 1e-12)
    # The inverse transform of one coefficient draws the same function, and of a detail the wavelet.
    c = tw.wmt(torch.zeros(16 * 2**level, dtype=torch.float64), name, level=level)
    first, one = 8 * 2**level - (bank.length // 2 - 1) * (2**level - 1), torch.eye(16)[8].double()
    drawn = tw.iwmt(c.replace(approx=one), name) * 2 ** (level / 2)
    close(drawn[first : first + len(phi)], phi)
    drawn = tw.iwmt(c.replace(details=[*c.details[:-1], one]), name) * 2 ** (level / 2)
    psi = sum(tap * np.nan_to_num(spline(2 * t - k)) for k, tap in enumerate(high))
    close(drawn[first : first + len(phi)], psi, 4.0 ** (1 - level))


@pytest.mark.parametrize(
    ("design", "arguments", "words"),
    [
        (w_pair, ([1, 3, 3, 1], [1, 2, 3, 5]), "no finite filters invert"),
        (w_pair, ([1, 2, 3, 4], [2, 4, 6, 8]), "determinant .* is 0"),
        (w_pair, ([1, 1], [0, 0]), "determinant .* is 0"),
        (w_pair, ([1, 1, 0, 0], [1, -1, 0, 0]), "2 zeros before"),
        (w_pair, ([0, -1, 2, 1], [0, -1, 2, -1]), "2 zeros after"),
        (w_pair, ([1, -1, -2, -3], [1, -1, 2, 3]), "singular"),
        (w_pair, ([-1, 3, -3, 1], [-1, 3, 3, -1]), "sums to 0"),
        (w_pair, ([1, 1], [1, 2, 3]), "one length, got 2 and 3"),
        (w_pair, ([], []), "must have taps"),
        (w_pair, ([[1, 1]], [1, -1]), "lowpass must be a vector"),
        (w_pair, ([1, float("nan")], [1, -1]), "finite"),
        (w_four_taps, ([1, 2, 3, 6],), "determinant .* is 0"),
        (w_four_taps, ([1, 2, 3, 4], 2, 2), "must differ"),
        (w_four_taps, ([1, -1],), "4 taps"),
        (w_from_highpass, ([1, 2, 3, 6],), "no root in common"),
        (w_from_highpass, (np.ones(2000),), "at most 1024"),
        (w_orthogonal, (-1,), "1 or -1"),
        (w_orthogonal, (2, 0), "b must not be 0"),
    ],
)
def test_what_gives_no_w_matrix_is_refused(design, arguments, words):
    with pytest.raises(ValueError, match=words):
        design(*arguments)


def test_the_advice_for_a_pair_off_centre_mends_it():
    reconstructs(w_pair([0, 0, 1, 1, 0, 0], [0, 0, 1, -1, 0, 0]))
    reconstructs(w_pair([0, -1, 2, 1, 0, 0], [0, -1, 2, -1, 0, 0]))
