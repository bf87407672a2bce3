import numpy as np
import pytest

import torchwave as tw


def moments(taps, count):
    """Inner products with the Chebyshev polynomials of degree below ``count``."""
    return taps @ np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, len(taps)), count - 1)


@pytest.mark.parametrize(
    ("name", "length", "vanishing"), [("db45", 90, 45), ("sym23", 46, 23), ("coif18", 108, 36)]
)
def test_orders_beyond_the_table_are_designed(name, length, vanishing):
    lowpass, highpass = tw.wavelet(name).analysis.numpy()
    assert len(lowpass) == length
    assert abs(lowpass.sum() - 2**0.5) < 1e-15
    products = np.correlate(lowpass, lowpass, "full")[length - 1 :: 2]
    assert np.abs(products - np.eye(len(products))[0]).max() < 1e-15
    assert np.abs(moments(highpass, vanishing)).max() < 1e-14


def test_a_symlet_has_the_magnitude_of_daubechies_and_a_central_peak():
    symlet, daubechies = (
        f(23).analysis[0].numpy() for f in (tw.design.symlet, tw.design.daubechies)
    )
    np.testing.assert_allclose(
        *(np.abs(np.fft.rfft(h, 128)) for h in (symlet, daubechies)), atol=1e-14
    )
    assert abs(symlet.argmax() - 22.5) < 3 < abs(daubechies.argmax() - 22.5)


def test_a_coiflet_has_vanishing_scaling_moments():
    lowpass = tw.design.coiflet(3).analysis[0].numpy()
    time = np.arange(18.0) - 6
    assert max(abs(lowpass @ time**power) for power in range(1, 6)) < 1e-12


@pytest.mark.parametrize("design", [tw.design.daubechies, tw.design.symlet, tw.design.coiflet])
def test_orders_are_checked(design):
    with pytest.raises(ValueError, match="order"):
        design(10**6)
    with pytest.raises(TypeError, match="order"):
        design(2.5)


@pytest.mark.parametrize(("bands", "count"), [(3, 1), (3, 2), (4, 5), (8, 10), (32, 3), (5, 30)])
def test_regular_m_band_banks(bands, count):
    taps = tw.design.regular_mband(bands, count).analysis.numpy()
    for shift in range(count):
        products = taps[:, bands * shift :] @ taps[:, : taps.shape[1] - bands * shift].T
        assert np.abs(products - np.eye(bands) * (shift == 0)).max() < 2e-15
    assert max(np.abs(moments(band, count)).max() for band in taps[1:]) < 1e-14


def test_the_four_band_filter_with_two_moments_has_its_closed_form():
    head = 0.269789049397 + np.arange(4) / 8
    np.testing.assert_allclose(
        tw.design.regular_mband(4, 2).analysis[0], np.r_[head, 0.5 - head], atol=1e-12
    )
