import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.matrices import assert_orthogonal, assert_transforms, degree, moments, near, published
from torchwave.design import complete, from_factors, from_torus, haar, regular_mband, to_factors
from torchwave.runtime.checks import TorchwaveWarning


def test_the_worked_example_of_tian_and_wells():
    table, tolerance = published("tian_wells_rank3")
    bank = complete(np.divide(table["scaling_filter"], 3**0.5), 3)
    near(bank.analysis * 3**0.5, table["matrix"], tolerance)
    (v,), matrix = to_factors(bank)
    near(v * v[0].sign(), table["v"], tolerance)
    near(matrix @ bank.polyphase()[1, 0], table["beta"], tolerance)
    near(v[:2] / v[2], table["lifting_ratios"], tolerance)
    near(v[:2] * v[2], table["lifting_products"], tolerance)


@pytest.mark.parametrize("name", ["db1", "db2", "db20", "db38", "coif17"])
@pytest.mark.parametrize("step", [1, -1])
def test_two_bands_get_the_alternating_flip(name, step):
    lowpass = np.array(pywt.Wavelet(name).rec_lo)[::step]
    near(complete(lowpass, 2), [lowpass, -((-1.0) ** np.arange(len(lowpass))) * lowpass[::-1]])


@pytest.mark.parametrize(("bands", "count"), [(2, 6), (3, 0), (3, 4), (8, 3), (40, 2)])
def test_a_lowpass_and_a_haar_matrix_determine_the_bank(bands, count):
    start = haar(bands, "maximal")
    bank = from_factors(torch.randn(count, bands), start)
    near(complete(bank.analysis[0], bands, haar=start), bank, 1e-11)


def test_ill_conditioned_filters_come_back():
    for _ in range(10):
        lowpass = from_torus(torch.randn(16)).analysis[0]
        near(complete(lowpass, 2).analysis[0], lowpass, 1e-12)


def test_a_filter_beyond_repair_is_refused():
    with pytest.raises(ValueError, match="too ill-conditioned to complete"):
        complete(from_torus(torch.randn(410)).analysis[0], 2)


def test_the_details_have_the_moments_of_the_lowpass_or_a_warning():
    bank = complete(regular_mband(4, 5).analysis[0].flip(0), 4)
    assert np.abs(moments(bank, 5)[1:]).max() < 1e-13
    assert degree(bank) == 4
    with pytest.warns(TorchwaveWarning, match="25 moments.*regular_mband"):
        assert_orthogonal(complete(regular_mband(3, 25).analysis[0], 3))


def test_rounded_taps_give_an_exact_bank_nearby():
    lowpass = regular_mband(3, 4).analysis[0].float()
    assert_orthogonal(bank := complete(lowpass, 3))
    near(bank.analysis[0], lowpass, 1e-6)


def test_the_lowpass_stays_where_it_is():
    short = complete(tw.design.kautsky_3x5(0.3).analysis[0, :5], 3)
    bank = complete(np.pad(short.analysis[0], (6, 2)), 3)
    near(bank, np.pad(short.analysis, ((0, 0), (6, 3))))
    assert_transforms(bank)


@pytest.mark.parametrize(
    ("scaling", "bands"),
    [
        (np.array([1, 0, 0, 1]) / 2**0.5, 2),
        (np.array([0, 1, 1, 0, 0, 0]) / 2**0.5, 2),
        (pywt.Wavelet("sym8").rec_lo, 2),
        (regular_mband(5, 3).analysis[0], 5),
    ],
)
def test_a_completed_bank_transforms(scaling, bands):
    assert_transforms(complete(scaling, bands))


def test_a_regular_bank_too_long_to_factor_transforms():
    assert_transforms(regular_mband(3, 50))


@pytest.mark.parametrize("key", ["ghm_bank", "cl2_bank"])
def test_a_multiwavelets_details_are_the_published_ones_turned(key):
    expected = tw.FilterBank(published(key)[0]).analysis
    bank = complete(published(key)[0][:2], 4)
    assert (bank.bands, bank.stride, bank.multiplicity) == (4, 4, 2)
    assert_orthogonal(bank)
    turn = torch.block_diag(torch.eye(2), bank.analysis[2:] @ expected[2:].T)
    near(bank, turn @ expected)
    near(complete(expected[:2], 4, haar=expected[:, :4] + expected[:, 4:]), expected)


def test_the_projector_of_strang_and_strela():
    table, tolerance = published("ghm_projectors")
    bank = complete(published("ghm_bank")[0][:2], 4, haar=table["H1"])
    near(np.transpose(table["H1"]) @ bank.polyphase()[1].numpy(), table["P1"], tolerance)


@pytest.mark.parametrize(
    ("count", "dilation", "rank"), [(2, 2, 1), (3, 2, 2), (2, 3, 2), (4, 2, 4)]
)
def test_matrix_filters_with_stages_of_any_rank(count, dilation, rank):
    bands = count * dilation
    spaces = torch.linalg.qr(torch.randn(4, bands, rank, dtype=torch.float64))[0]
    start = np.kron(haar(dilation).analysis, np.eye(count))
    scaling = from_factors(spaces.mT.flatten(0, 1), start).analysis[:count, : 5 * bands]
    assert_orthogonal(bank := complete(scaling, bands))
    near(bank.analysis[:count], scaling)
    assert degree(bank) == 4 * rank


@pytest.mark.parametrize(
    ("scaling", "bands", "options", "message"),
    [
        ([0.5, 0.5], 2, {}, r"must sum to sqrt\(2\) = 1.41421, got 1"),
        ([-(0.5**0.5)] * 2, 2, {}, "got -1.41421"),
        (pywt.Wavelet("bior2.2").rec_lo, 2, {}, "orthonormal to its shifts by bands=2"),
        ([], 2, {}, r"got shape \[1, 0\]"),
        (np.eye(2), 2, {}, "divides bands=2 and is less"),
        (np.eye(2, 5), 5, {}, "divides bands=5"),
        (np.eye(2, 4), 4, {}, r"the eigenvalue sqrt\(2\)"),
        (np.ones((1, 1, 2)), 2, {}, r"scaling must be \[length\] or"),
        ([1.0, np.nan], 2, {}, "scaling must be finite"),
        (np.ones(70_000), 2, {}, "at most 65536"),
        ([1.0], 1, {}, "bands must be from 2"),
        ([0.5] * 4, 4, {"haar": np.eye(4)}, "haar must start with the sums"),
    ],
)
def test_bad_arguments(scaling, bands, options, message):
    with pytest.raises(ValueError, match=message):
        complete(scaling, bands, **options)
