"""The continuous wavelets, against PyWavelets and against their own Fourier integrals."""

import math

import numpy as np
import pytest
import pywt
import torch

from tests.signals import close
from torchwave.catalog.continuous import family_of

PYWAVELETS = [
    *(f"{kind}{order}" for kind in ("gaus", "cgau") for order in range(1, 9)),
    *"mexh morl cmor1.5-1.0 cmor0.5-2 shan1.5-1.0 fbsp1-1.5-1 fbsp2-1-0.5 fbsp5-2-1.5".split(),  # noqa: SIM905
]


@pytest.mark.parametrize("name", PYWAVELETS)
def test_waveforms_and_bounds_are_those_of_pywavelets(name):
    peer, family = pywt.ContinuousWavelet(name), family_of(name)
    psi, t = peer.wavefun(10)
    close(family.waveform(torch.from_numpy(t)), psi, 1e-7)
    assert family.bounds == (peer.lower_bound, peer.upper_bound)
    assert family.is_complex == peer.complex_cwt
    assert family_of(peer) == family == family_of(name.upper())


@pytest.mark.parametrize("name", [*PYWAVELETS, "fbsp20-3-2", "morse", "morse2-8"])
def test_the_waveform_is_the_fourier_integral_of_the_amplitude(name):
    family, step = family_of(name), 1 / 4000
    f = (torch.arange(-20000, 20000, dtype=torch.float64) + 0.5) * step
    t = torch.linspace(-3, 4, 9, dtype=torch.float64)
    spectrum = 1j**family.quarter_turns * family.amplitude(f)
    integral = (spectrum * torch.exp(2j * math.pi * t[:, None] * f)).sum(-1) * step
    tolerance = 1e-5 if name[:4] in ("shan", "fbsp") else 1e-10
    close(integral, family.waveform(t).to(torch.complex128), tolerance)
    peak = family.amplitude(torch.tensor(family.peak, dtype=torch.float64))
    assert peak.abs() >= spectrum.abs().max() * (1 - 1e-12)
    beyond = family.highest * torch.tensor([-1.001, 1.001], dtype=torch.float64)
    assert family.amplitude(beyond).abs().max() < 1e-16 * peak.abs()


@pytest.mark.parametrize(("gamma", "beta"), [(3, 20), (1, 4), (2.5, 1.5), (20, 1000)])
def test_a_morse_wavelet_is_analytic_and_has_unit_energy(gamma, beta):
    family, f = family_of(f"morse{gamma}-{beta}"), np.linspace(-1, 6, 70001)
    omega = 2 * np.pi * f[f > 0]
    expected = np.zeros_like(f)
    expected[f > 0] = np.exp(beta * np.log(omega) - omega**gamma)
    expected /= np.sqrt(np.trapezoid(expected**2, f))
    close(family.amplitude(torch.from_numpy(f)), expected, 1e-9)


@pytest.mark.parametrize("name", ["gaus8", "cgau8", "mexh", "morl", "cmor9-1", "morse"])
def test_nothing_lies_beyond_the_reach(name):
    family = family_of(name)
    t = torch.linspace(0, family.reach, 50, dtype=torch.float64)
    modulus = family.waveform(t).abs()
    assert modulus[-1] < 1e-12 * modulus.max()


def test_a_changed_pywavelets_object_counts_as_it_is_now():
    peer = pywt.ContinuousWavelet("fbsp1-1.5-1.0")
    peer.fbsp_order, peer.bandwidth_frequency, peer.center_frequency = 3, 0.1, 2
    assert family_of(peer) == family_of("fbsp3-0.1-2")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mexican", "unknown continuous wavelet 'mexican'"),
        ("db4", "names like .*'cmor1.5-1.0'"),
        ("morlet", "must have the form morl,"),
        ("cmor", "the form cmor<bandwidth>-<centre>, as in 'cmor1.5-1.0'"),
        ("shan1-2-3", "must have the form"),
        ("gaus9", "order of wavelet 'gaus9' must be an integer from 1 to 8, got 9"),
        ("fbsp1.5-1-1", "must be an integer"),
        ("cmor0-1", "the bandwidth of"),
        ("morse3-0", "the beta of"),
    ],
)
def test_wrong_names(name, message):
    with pytest.raises(ValueError, match=message):
        family_of(name)


def test_a_filter_bank_is_no_continuous_wavelet():
    with pytest.raises(TypeError, match="name of a continuous wavelet"):
        family_of(pywt.Wavelet("db2"))
