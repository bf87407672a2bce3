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
