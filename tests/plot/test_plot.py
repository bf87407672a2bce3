import numpy as np
import pytest
import pywt
import torch
from matplotlib.figure import Figure

import torchwave as tw
from tests.signals import noise


def test_the_mosaic_is_laid_out_as_pywavelets_does():
    x = noise(16, 24)
    picture = tw.plot.subbands(tw.dwt(x, "haar", level=1, dim=(0, 1))).images[0].get_array()
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(x.cpu().numpy(), "haar", level=1))
    expected[:8, :12] = picture[:8, :12] = 0
    np.testing.assert_allclose(picture**2, np.abs(expected) / np.abs(expected).max())


@pytest.mark.parametrize("wavelet", ["db3", tw.design.regular_mband(3, 2)])
@pytest.mark.parametrize("mode", ["symmetric", "interval"])
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.complex64])
def test_any_coefficients_draw(wavelet, mode, dtype):
    x, (left, right) = noise(1, 3, 21, 30, dtype=dtype, grad=True), Figure().subplots(2)
    assert tw.plot.subbands(tw.dwt(x, wavelet, level=2, dim=(2, 3), mode=mode), ax=left) is left
    c = tw.dwt(x[0, :1, 0], wavelet, level=2, mode=mode)
    assert len(tw.plot.coefficients(c, ax=right).get_yticks()) == 1 + 2 * len(c.details[0])
    left.figure.draw_without_rendering()


def test_a_tone_is_at_its_frequency_in_both_pictures():
    x, scales = (2 * torch.pi * 0.3 * torch.arange(512.0)).sin(), torch.logspace(0.4, 1.2, 60)
    w = tw.cwt(x, "cmor1.5-1.0", scales)
    mesh, veil = tw.plot.scalogram(w, "cmor1.5-1.0", scales, sampling_period=0.01).collections
    row = mesh.get_array()[:, 256].argmax()
    assert mesh.get_coordinates()[row : row + 2, 0, 1].mean() == pytest.approx(30, rel=0.05)
    assert veil.get_paths()[0].contains_points([(0.05, 8), (2.5, 8)]).tolist() == [True, False]
    meshes = tw.plot.tiling(tw.best_basis(tw.wpt(x, "sym8", level=4, mode="interval"))).collections
    edges = np.array([mesh.get_coordinates()[:, 0, 1] for mesh in meshes])
    low, high = edges[np.argmax([mesh.get_array().mean() for mesh in meshes])]
    assert low < 0.3 < high < low + 0.04
    assert np.diff(edges).sum() == pytest.approx(0.5)


def test_pictures_of_banks_show_their_numbers():
    db2 = pywt.Wavelet("db2")
    dots = [line for line in tw.plot.filters("db2").lines if line.get_marker() == "."]
    np.testing.assert_allclose(dots[0].get_ydata() / 0.45, np.divide(db2.rec_lo, max(db2.rec_lo)))
    low = tw.plot.frequency_response("db2").lines[0].get_ydata()
    np.testing.assert_allclose(low, np.abs(np.fft.rfft(db2.rec_lo, 1024)), atol=1e-12)
    phi = tw.plot.functions("db2").lines[1].get_ydata() / 0.45
    expected = db2.wavefun(8)[0][1:]
    np.testing.assert_allclose(phi, expected / expected.max(), atol=1e-12)
    assert len(tw.plot.filters(tw.nn.LatticeBank(channels=3), channel=2).get_yticks()) == 2
    assert list(tw.plot.learning_curve([3, 2]).lines[0].get_ydata()) == [3, 2]


def test_a_batch_is_refused():
    c = tw.dwt(noise(2, 8, 8), "haar", dim=(1, 2))
    with pytest.raises(ValueError, match="first of a batch"):
        tw.plot.subbands(c)
    with pytest.raises(ValueError, match="1-D"):
        tw.plot.coefficients(c)
    with pytest.raises(TypeError, match="Packets"):
        tw.plot.tiling(c)
    with pytest.raises(ValueError, match="one signal's"):
        tw.plot.scalogram(noise(2, 3, 8), "morl", [1, 2, 3])


def test_levels_that_differ_in_their_bands():
    banks = tw.nn.PerLevel(tw.design.regular_mband(3, 1), "haar")
    options = {"level": 2, "mode": "interval"}

    mosaic = tw.plot.subbands(tw.dwt(torch.rand(18, 12), banks, dim=(0, 1), **options))
    assert mosaic.images[0].get_array().shape == (18, 12)

    rows = tw.plot.coefficients(tw.dwt(torch.rand(18), banks, **options))
    labels = [label.get_text() for label in rows.get_yticklabels()]
    assert labels == ["approx", "level 2", "level 1, band 1", "level 1, band 2"]

    tiles = tw.plot.tiling(tw.wpt(torch.rand(18), banks, basis=["0", "1a", "1d", "2"]))
    assert [round(12 * line.get_ydata()[0], 9) for line in tiles.lines] == [2, 4, 3, 6]
