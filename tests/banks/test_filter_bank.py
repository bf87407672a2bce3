import copy
import pickle

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import close, noise, paraunitary, random_bank


def test_taps_are_padded_to_a_multiple_of_the_stride():
    bank = tw.FilterBank([[1, 2, 3, 4]] * 3, [[1, 2]] * 3)
    assert (bank.bands, bank.stride, bank.length, bank.multiplicity) == (3, 3, 6, 1)
    assert bank.analysis[0].tolist() == [1, 2, 3, 4, 0, 0]
    assert bank.synthesis[0].tolist() == [1, 2, 0, 0, 0, 0]
    assert bank.analysis.dtype == torch.float64


def test_polyphase_blocks_are_runs_of_taps():
    bank = random_bank(4, 3, stride=2, channels=5)
    blocks = bank.polyphase()
    assert blocks.shape == (5, 3, 4, 2)
    assert torch.equal(blocks[4, 1], bank.analysis[4, :, 2:4])


def test_orthogonality_is_measured():
    taps = paraunitary(3, 4)
    assert tw.FilterBank(taps).is_orthogonal
    assert tw.FilterBank(taps.float()).is_orthogonal
    assert random_bank(5, 2, stride=3).is_orthogonal
    assert not tw.FilterBank(taps * 1.001).is_orthogonal
    assert not tw.FilterBank(taps, -taps).is_orthogonal


def test_pywavelets_accepts_a_bank():
    x = np.arange(20.0) ** 2
    ours = pywt.dwt(x, pywt.Wavelet("ours", filter_bank=tw.wavelet("bior2.4")))
    np.testing.assert_allclose(ours, pywt.dwt(x, "bior2.4"), atol=1e-12)
    assert not hasattr(random_bank(3, 1), "filter_bank")


def test_a_bank_follows_a_parameter_and_taps_changed_in_place():
    x = noise(16)
    for taps in (torch.nn.Parameter(paraunitary(2, 2).float()), paraunitary(2, 2)):
        bank = tw.FilterBank(taps)
        before = tw.dwt(x, bank, level=1).flatten()
        taps.data *= 2
        close(tw.dwt(x, bank, level=1).flatten(), 2 * before)


def test_copies_are_equal():
    bank = tw.wavelet("bior3.5")
    for twin in (copy.deepcopy(bank), pickle.loads(pickle.dumps(bank))):
        assert twin.name == "bior3.5"
        assert torch.equal(twin.synthesis, bank.synthesis)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ([[1.0, 1.0]], {}, ValueError, "shape"),
        ([[[], []]], {}, ValueError, "empty"),
        ([[[1, 2], [3]]], {}, ValueError, "one length"),
        ([[[1, float("nan")]]], {}, ValueError, "finite"),
        ([[[1j, 1]]], {}, TypeError, "real"),
        (["db2"], {}, TypeError, "real"),
        ([[[1, 1], [1, -1]], [[1, 1]]], {}, ValueError, "synthesis"),
        ([[[1, 1]]], {"stride": 0}, ValueError, "stride"),
        ([[[1, 1]]], {"stride": 1.5}, TypeError, "stride"),
        ([[[1, 1]]], {"name": 3}, TypeError, "name"),
        ([torch.zeros(2, 65_538)], {}, ValueError, "65536"),
    ],
)
def test_bad_taps_are_refused(arguments, options, error, words):
    with pytest.raises(error, match=words):
        tw.FilterBank(*arguments, **options)
