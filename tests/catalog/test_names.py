import json

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DATA, close, noise
from torchwave.catalog import table
from torchwave.compat import pywt as adapter

PUBLISHED = json.loads((DATA / "published_filters.json").read_text())


def test_the_names_are_those_of_pywavelets():
    assert sorted(tw.wavelets()) == sorted(pywt.wavelist(kind="discrete"))


@pytest.mark.parametrize("name", tw.wavelets())
def test_taps_are_those_of_pywavelets_and_reconstruct(name):
    bank, theirs = tw.wavelet(name), pywt.Wavelet(name)
    # PyWavelets' symlets are themselves exact to eleven digits only.
    tolerance = 2e-11 if name.startswith("sym") else 1e-12
    np.testing.assert_allclose(bank.filter_bank, theirs.filter_bank, atol=tolerance, rtol=0)
    if name == "dmey":
        return
    analysis, synthesis = (x.numpy().astype(np.longdouble) for x in (bank.analysis, bank.synthesis))
    for b, c in np.ndindex(2, 2):
        products = np.correlate(analysis[b], synthesis[c], "full")[1::2]
        products[len(products) // 2] -= b == c
        assert np.abs(products).max() < 1e-15


@pytest.mark.parametrize("name", PUBLISHED)
def test_taps_are_the_published_ones(name):
    lowpass, entry = np.trim_zeros(tw.wavelet(name).analysis[0].numpy()), PUBLISHED[name]
    np.testing.assert_allclose(lowpass, entry["lowpass"], atol=entry["tolerance"], rtol=0)


def test_the_table_is_what_the_design_code_makes():
    made, stored = json.loads(table.generate()), table.read()
    assert list(made) == list(stored)
    for name, rows in stored.items():  # The last bit of an arctangent depends on the machine.
        np.testing.assert_allclose(made[name], rows, rtol=0, atol=1e-15 * name.endswith("lattice"))


def test_names_take_any_case_and_banks_are_not_shared():
    tw.wavelet("Db2").analysis.zero_()
    assert tw.wavelet("DB2").is_orthogonal


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bior44", "did you mean 'bior4.4'"),
        ("morl", r"wavelets\(\) lists"),
        ("db0", "from 1 to 200"),
        ("db201", "from 1 to 200"),
        ("sym41", "from 2 to 40"),
    ],
)
def test_an_unknown_name_says_what_would_do(name, words):
    with pytest.raises(ValueError, match=words):
        tw.wavelet(name)


def test_an_object_with_four_filters_is_a_wavelet():
    x = noise(31)
    odd = pywt.Wavelet("odd", [[1, 2, 3], [4, 5, 6], [7, 8, 9], [1, 0, 2]])
    for wavelet in (pywt.Wavelet("rbio3.3"), odd):
        expected = np.concatenate(pywt.dwt(x.cpu().numpy(), wavelet))
        close(tw.dwt(x, wavelet, level=1).flatten(), expected)


@pytest.mark.parametrize(
    "wavelet", [4, None, b"db4", torch.ones(2, 2), [[1, 1], [1, -1]]], ids=repr
)
def test_other_things_are_not_wavelets(wavelet):
    with pytest.raises(TypeError, match="wavelet"):
        tw.dwt(noise(8), wavelet)


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("bior4.4", ["cdf97", "CDF 9/7", "cdf9/7", "cdf9.7", "cdf_9_7", "CDF-97"]),
        ("bior2.2", ["cdf53", "CDF 5/3", "legall53", "Le Gall 5/3", "LeGall"]),
    ],
)
def test_the_wavelets_of_jpeg_2000_have_their_usual_names(name, others):
    samples = torch.randint(256, (16, 20), dtype=torch.uint8)
    for other in others:
        assert tw.wavelet(other).filter_bank == tw.wavelet(name).filter_bank
        assert adapter.Wavelet(other).name == name
        assert tw.codec.encode(samples, wavelet=other) == tw.codec.encode(samples, wavelet=name)
        assert torch.equal(tw.ilwt(tw.lwt(samples, other, integer=True), name), samples)

    assert not set(others) & set(tw.wavelets())
    with pytest.raises(ValueError, match="did you mean 'cdf97'"):
        tw.wavelet("cdf79")
