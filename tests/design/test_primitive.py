import math

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.matrices import assert_orthogonal, assert_transforms, degree, near, published, unit_rows
from tests.signals import close, noise, random_bank
from torchwave.design import (
    from_factors,
    from_torus,
    haar,
    normal_form,
    pollen_inverse,
    pollen_product,
    to_factors,
    to_torus,
)


def randn(*shape):
    return torch.randn(shape, dtype=torch.float64)


def at(bank, w):
    """The polyphase matrix at one point."""
    return sum(block * w**j for j, block in enumerate(bank.polyphase().numpy()))


def bare(bank):
    return tw.FilterBank(bank.analysis)


def padded(bank, before, after):
    return np.pad(bank.analysis, ((0, 0), (before * bank.stride, after * bank.stride)))


def projector(vectors):
    vectors = np.atleast_2d(vectors)
    return vectors.T @ vectors


@pytest.mark.parametrize(("bands", "count"), [(2, 0), (2, 5), (3, 1), (4, 6), (9, 3)])
def test_a_bank_is_the_product_of_its_factors(bands, count):
    vectors, start, w = randn(count, bands), torch.linalg.qr(randn(bands, bands))[0], 0.6 + 0.7j
    bank, expected = from_factors(vectors, start), np.eye(bands)
    for vector in unit_rows(vectors.numpy()):
        expected = expected @ (np.eye(bands) + (w - 1) * projector(vector))
    near(at(bank, w), expected @ start.numpy())
    assert_orthogonal(bank)
    assert (bank.length, degree(bank)) == (bands * (count + 1), count)
    for source in (bank, bare(bank)):
        found, matrix = to_factors(source)
        near(matrix, start)
        near(np.abs(np.vecdot(found.numpy(), unit_rows(vectors.numpy()))), np.ones(count))
        near(from_factors(found, matrix), bank)


def test_the_default_is_a_wavelet_bank_on_the_canonical_haar_matrix():
    bank = from_factors(randn(4, 5) * torch.tensor([[1e-300], [1], [-3], [1e300]], dtype=float))
    near(at(bank, 1), haar(5))
    near(from_factors([[1, 0, 0]] * 2, haar(3)).analysis[0], np.r_[[0] * 6, [3**-0.5] * 3])


@pytest.mark.parametrize("name", ["haar", "db7", "db38", "sym20", "coif17"])
def test_named_wavelets_come_back_from_the_torus(name):
    angles, sign = to_torus(bank := tw.wavelet(name))
    assert (len(angles), sign) == (bank.length // 2 - 1, -1)
    near(from_torus(angles, sign), bank)


def test_factors_at_right_angles_share_a_block():
    table, tolerance = published("tian_wells_nonunique")
    expected = padded(bank := tw.FilterBank(table["bank"]), 0, 1)
    for vectors in (table["vectors_a"], table["vectors_b"], to_factors(bank)[0]):
        near(from_factors(vectors, np.eye(3)), expected, tolerance)
    groups = torch.cat([torch.linalg.qr(randn(5, rank))[0].T for rank in (3, 1, 2)])
    short = tw.FilterBank(from_factors(groups).analysis[:, :20])
    near(from_factors(*to_factors(short)), padded(short, 0, 3))


def test_a_delay_counts_as_factors():
    late = tw.FilterBank(padded(tw.design.kautsky(3), 1, 0))
    near(from_factors(*to_factors(late)), padded(late, 0, 2))


@pytest.mark.parametrize("key", ["primer_db2", "primer_db3", "primer_3_bands", "primer_4_bands"])
def test_published_factors(key):
    table, tolerance = published(key)
    vectors = np.array([table[name] for name in ("v2", "v1", "v") if name in table])
    bank = tw.FilterBank(table["h"])
    near(from_factors(vectors, table["V0"]).analysis[:, : bank.length], bank, tolerance)
    found, matrix = to_factors(bank)
    near(matrix, table["V0"], tolerance)
    near(projector(found), projector(vectors), tolerance)


def test_the_angles_of_daubechies_wavelets():
    table, tolerance = published("tian_wells_torus_daubechies")
    for name, entry in table.items():
        near(to_torus(tw.wavelet(name))[0], entry["angles"], tolerance)
        highpass = np.negative(pywt.Wavelet(name).rec_hi)
        near(from_torus(entry["angles"]), [entry["lowpass"], highpass], tolerance)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_torus_map_and_its_inverse(sign):
    angles = 4 * randn(5)
    bank = from_torus(angles, sign)
    found = to_torus(bare(bank))
    near(found[0], angles % math.pi, 1e-11)
    assert found[1] == sign
    near(from_torus(math.pi / 2 - angles).analysis[0], bank.analysis[0].flip(0))
    near(bank.polyphase()[0].norm(), angles.diff().cos().prod().abs())
    moment = 2**0.5 * bank.analysis[1] @ torch.arange(12.0).double()
    near(sign * moment, 1 + 2 * (2 * angles).sin().sum())


def test_degenerate_points_of_the_torus():
    longer = from_torus([0.3, 1.0, 2.5, 2.5 + math.pi / 2])
    near(longer, padded(from_torus([0.3, 1.0]), 1, 1))
    near(from_torus(*to_torus(bare(longer))), longer)
    near(to_torus(from_torus([-1e-17, math.pi]))[0], [0, 0])


def test_the_pollen_product_joins_the_factors():
    u, v, start, w = randn(2, 4), randn(3, 4), haar(4, "maximal").analysis, 0.3 - 1.1j
    a, b = bare(from_factors(u, start)), from_factors(v, start)
    product = pollen_product(a, b)
    near(at(product, w), at(a, w) @ start.numpy().T @ at(b, w))
    near(product, from_factors(torch.cat([u, v]), start))
    near(from_factors(*to_factors(product)), product)
    assert (product.analysis - pollen_product(b, a).analysis).abs().max() > 0.1
    near(pollen_product(tw.FilterBank(start), b), b)


@pytest.mark.parametrize(("bands", "blocks"), [(2, 4), (3, 1), (5, 3)])
def test_the_pollen_inverse(bands, blocks):
    bank = random_bank(bands, blocks)
    inverse, identity = pollen_inverse(bank), tw.FilterBank(at(bank, 1))
    for pair in [(bank, inverse), (inverse, bank)]:
        near(pollen_product(*pair), padded(identity, blocks - 1, blocks - 1))
    near(pollen_inverse(inverse), bank)
    near(from_factors(*to_factors(inverse)).analysis[:, : bank.length], inverse)


def test_every_bank_transforms():
    three = from_factors(randn(2, 3))
    inverse = pollen_inverse(three)
    for bank in [
        from_factors(randn(0, 4)),
        from_factors(torch.eye(3)),
        from_torus([1.0, 1 + math.pi / 2], -1),
        pollen_product(tw.wavelet("db3"), tw.wavelet("sym4")),
        pollen_product(three, inverse),
        normal_form(inverse, "hessenberg"),
    ]:
        assert_transforms(bank)


def test_a_bank_keeps_factors_that_its_taps_have_lost(tmp_path):
    vectors = unit_rows(randn(50, 4).numpy())
    bank = from_factors(vectors)
    assert bank.polyphase()[-1].norm() < 1e-15
    bank.save(tmp_path / "bank.json")
    found, _ = to_factors(tw.FilterBank.load(tmp_path / "bank.json"))
    near(np.abs(np.vecdot(found.numpy(), vectors)), np.ones(50))
    assert_transforms(bank)


@pytest.mark.parametrize("source", [tw.wavelet("db6"), tw.design.regular_mband(3, 4)], ids=repr)
def test_a_rebuilt_bank_has_the_edges_of_its_taps_and_can_be_learned(source):
    rebuilt, x = from_factors(*to_factors(source)), noise(60)
    learnable = tw.nn.HouseholderBank.from_bank(rebuilt, device=x.device, dtype=x.dtype)
    with tw.use_backend("conv"):
        expected, *found = (
            tw.dwt(x, bank, level=2, mode="interval").flatten()
            for bank in (source, rebuilt, learnable)
        )
    close(torch.stack(found), expected.expand(2, -1), 1e-10)


def test_a_learned_bank_factors():
    bank = tw.nn.HouseholderBank(4, 12, degree=4)
    torch.nn.init.normal_(bank.angles)
    near(from_factors(*to_factors(bank())).analysis[:, :12], bank().analysis.detach())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_factors([1, 2]), r"vectors must be \[degree, bands\], got shape \[2\]"),
        (lambda: from_factors([[1, 2], [0, 0]]), "each of vectors must give a direction"),
        (lambda: from_factors([[1]]), "length of each of vectors must be from 2"),
        (lambda: from_factors(torch.ones(16, 1024)), "17408 taps.*at most 16384"),
        (lambda: from_factors(torch.ones(1, 2, requires_grad=True)), "requires a gradient"),
        (lambda: from_factors([[1, 2]], haar(3)), "haar must be a 2 x 2 matrix"),
        (lambda: from_factors([[1, 2]], [[1, 1], [1, -1]]), "haar must have orthonormal rows"),
        (lambda: from_torus([0.1, math.inf]), "angles must be finite"),
        (lambda: from_torus([0.1], 0), "sign must be 1 or -1"),
        (lambda: to_factors("db2"), "bank must be a FilterBank.*torchwave.wavelet"),
        (lambda: to_factors(tw.wavelet("dmey")), "must be orthogonal.*off by 2e-03"),
        (lambda: to_factors(random_bank(3, 2, stride=2)), "as many bands as its stride"),
        (lambda: to_factors(random_bank(2, 2, channels=3)), "must have no channels"),
        (lambda: to_torus(haar(3)), "must have two bands"),
        (lambda: to_torus(random_bank(2, 2)), "must be a wavelet bank"),
        (lambda: pollen_product(haar(2), haar(3)), "the same bands"),
        (lambda: pollen_product(haar(2), tw.wavelet("db2")), "one Haar matrix"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
