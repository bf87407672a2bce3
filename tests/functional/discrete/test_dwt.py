"""The values of the transform, against PyWavelets and against dense matrices."""

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests import dense
from tests.signals import PADDING_MODES, PYWT_MODES, close, noise, random_bank

pytestmark = [
    pytest.mark.usefixtures("backend"),
    pytest.mark.filterwarnings("ignore:Level value of"),
]


def assert_as_pywavelets(x, wavelet, mode, level, dims, tolerance=1e-12):
    c = tw.dwt(x, wavelet, level=level, dim=dims, mode=mode)
    approx, *details = pywt.wavedecn(x.cpu().numpy(), wavelet, mode, level, dims)
    close(c.approx, approx, tolerance)
    for depth, bands in enumerate(details[::-1], 1):
        for name, band in bands.items():
            close(c.band(depth, name), band, tolerance)
    return c


@pytest.mark.parametrize("name", tw.wavelets())
def test_every_wavelet_in_every_mode(name):
    x = noise(2, 131)
    for mode in PYWT_MODES:
        c = assert_as_pywavelets(x, name, mode, 2, (-1,), 1e-10)
        if name != "dmey":
            # Mode "smooth" makes large coefficients at the edges, and rounding grows with them.
            close(tw.idwt(c, name), x, 1e-14 * c.flatten().abs().max().item())


@pytest.mark.parametrize("mode", PYWT_MODES)
def test_signals_shorter_than_the_filter(mode):
    for size in range(2, 18):
        x = noise(3, size)
        close(tw.idwt(assert_as_pywavelets(x, "db4", mode, 1, (-1,)), "db4"), x)


@pytest.mark.parametrize("mode", PYWT_MODES)
@pytest.mark.parametrize(
    ("shape", "dims"),
    [
        ((2, 37, 24), (-2, -1)),
        ((2, 37, 24), (2, 1)),
        ((21, 3, 18), (0,)),
        ((9, 2, 11, 3), (0, 2)),
        ((2, 9, 10, 11), (1, 2, 3)),
        ((5, 6, 7, 8), (3, 0, 2, 1)),
        ((4, 3, 5, 4, 3), (0, 1, 2, 3, 4)),
    ],
)
def test_any_dims(shape, dims, mode):
    x = noise(*shape)
    close(tw.idwt(assert_as_pywavelets(x, "db2", mode, 2, dims), "db2"), x, 1e-11)


@pytest.mark.parametrize(
    "shape", [(1, 300_001), (3, 70_003), (1, 611, 530), (40_001, 5), (45, 70, 67)]
)
def test_signals_large_enough_to_be_cut_into_strips(shape, threads):
    x, dims = noise(*shape), tuple(range(shape[0] < 4, len(shape)))
    for mode in ("symmetric", "periodization"):
        close(tw.idwt(assert_as_pywavelets(x, "db3", mode, 3, dims), "db3"), x)


def test_a_wavelet_and_a_mode_for_each_dim():
    x, wavelets = noise(2, 19, 26), ("db3", "bior2.2")
    c = assert_as_pywavelets(x, wavelets, ("periodization", "smooth"), 2, (2, 1))
    close(tw.idwt(c, wavelets), x)


@pytest.mark.parametrize("mode", PADDING_MODES)
@pytest.mark.parametrize(
    ("bands", "blocks", "stride"),
    [(3, 3, 3), (4, 2, 4), (8, 4, 8), (5, 1, 5), (3, 4, 2), (2, 3, 1)],
)
def test_m_band_and_oversampled_banks(bands, blocks, stride, mode):
    bank = random_bank(bands, blocks, stride)
    for shape, dims in [((2, n), (1,)) for n in (1, 2, 7, 24, 101)] + [((2, 13, 22), (1, 2))]:
        x = noise(*shape)
        c = tw.dwt(x, bank, level=2, dim=dims, mode=mode)
        expected = dense.pyramid(x, [bank] * len(dims), dims, [mode] * len(dims), 2)
        for band, right in zip(dense.bands_of(c), expected, strict=True):
            close(band, right)
        close(tw.idwt(c, bank), x, 1e-10)


def test_different_band_counts_along_two_dims():
    x, banks = noise(14, 15), (random_bank(3, 2), tw.wavelet("db2"))
    c = tw.dwt(x, banks, level=1, dim=(1, 0))
    along = [
        dense.step_matrices(b.analysis, b.stride, n, "symmetric")
        for b, n in zip(banks, (15, 14), strict=True)
    ]
    close(c.band(1, (2, 1)), along[1][1] @ x.cpu() @ along[0][2].T)
    close(tw.idwt(c, banks), x)


@pytest.mark.parametrize(
    ("shape", "dim", "channel_dim"),
    [
        ((2, 3, 17, 12), (-2, -1), 1),
        ((20, 3, 7, 7), (-2, -1), 1),
        ((2, 25, 3), 1, -1),
        ((3, 4, 2, 9), 3, 0),
        ((8, 3, 9), (0, 2), 1),
    ],
)
def test_per_channel_taps_are_each_channels_own(shape, dim, channel_dim):
    x, bank = noise(*shape), random_bank(3, 2, channels=3)
    c = tw.dwt(x, bank, level=2, dim=dim, channel_dim=channel_dim)
    for i, taps in enumerate(bank.analysis):
        alone = tw.dwt(x.narrow(channel_dim, i, 1), tw.FilterBank(taps), level=2, dim=dim)
        close(c.map(lambda band, i=i: band.narrow(channel_dim, i, 1)).flatten(), alone.flatten())
    close(tw.idwt(c, bank), x)


@pytest.mark.parametrize("mode", PADDING_MODES)
def test_the_adjoint_is_the_transposed_matrix(mode):
    for bank in (tw.wavelet("bior2.4"), random_bank(3, 3, 2)):
        for size in (1, 3, 8, 33, 64):
            matrices = dense.step_matrices(bank.analysis, bank.stride, size, mode)
            y = tw.dwt(noise(2, size), bank, level=1, mode=mode).map(torch.randn_like)
            close(tw.dwt_adjoint(y, bank), y.flatten().cpu() @ matrices.flatten(0, 1))


def test_the_default_level():
    for size, name in [(1000, "db4"), (28, "db4"), (27, "db4"), (64, "haar"), (5, "coif3")]:
        expected = max(pywt.dwt_max_level(size, name), 1)
        assert len(tw.dwt(noise(size, 2000), name, dim=(0, 1)).details) == expected
    assert len(tw.dwt(noise(135), random_bank(3, 2)).details) == 3


def test_level_zero_is_the_identity():
    x = noise(3, 5)
    c = tw.dwt(x, "db2", level=0)
    assert c.details == ()
    assert torch.equal(c.approx, x)
    assert torch.equal(tw.idwt(c, "db2"), x)


@pytest.mark.parametrize("mode", ["reflect", "antireflect", "smooth"])
def test_one_sample_extends_as_a_constant(mode):
    c = tw.dwt(noise(1).fill_(3), "db2", level=1, mode=mode)
    close(c.flatten(), np.array([3 * 2**0.5, 3 * 2**0.5, 0, 0]))


def test_a_filter_of_thousands_of_taps():
    x, taps = noise(300), noise(2, 5000).cpu()
    wavelet = pywt.Wavelet("long", [*taps.flip(1).tolist(), *taps.tolist()])
    assert_as_pywavelets(x, wavelet, "symmetric", 1, (0,))


def test_a_bank_that_does_not_reconstruct_warns():
    c = tw.dwt(noise(512), "dmey", level=3, mode="periodization")
    with pytest.warns(UserWarning, match="dmey.*about 2e-03") as caught:
        tw.idwt(c, "dmey")
    assert caught[0].filename == __file__
    typo = tw.FilterBank([[0.7071068, 0.7071068], [0.7071068, -0.7701068]])
    with pytest.warns(UserWarning, match="about 9e-02"):
        tw.idwt(tw.dwt(noise(8), typo), typo)
