import pytest
import torch

import torchwave as tw
from tests.signals import close, noise, random_bank


@pytest.mark.parametrize(
    ("bank", "size", "level"),
    [("db8", 64, 6), ("bior4.4", 40, None), (random_bank(3, 2), 54, 3), ("haar", 7, None)],
)
def test_it_is_exact_with_nothing_pruned(bank, size, level):
    x = noise(2, size, 3, dtype=torch.complex128)
    spectrum, bound, kept = tw.approximate_fft(x, bank, level=level, dim=1)
    close(spectrum, torch.fft.fft(x, dim=1))
    assert torch.equal(bound, torch.zeros_like(x[:, :1].real))
    assert (kept == 1).all()


def test_dropping_data_gives_the_spectrum_of_the_thresholded_signal_and_its_very_error():
    x = noise(3, 128)
    spectrum, bound, kept = tw.approximate_fft(x, "db4", level=3, threshold=0.5)
    packets = tw.wpt(x, "db4", basis=3, mode="periodization")
    close(spectrum, torch.fft.fft(tw.iwpt(packets.map(lambda c: c * (c.abs() >= 0.5)), "db4")))
    close(bound[:, 0], (spectrum - torch.fft.fft(x)).norm(dim=1))
    close(kept[:, 0], (packets.flatten().abs() >= 0.5).double().mean(1))


@pytest.mark.parametrize(("twiddle", "typical"), [(0.01, 0.002), (0.1, 0.03)])
def test_the_error_of_pruned_twiddles(twiddle, typical):
    x = noise(50, 256)
    spectrum, bound, _ = tw.approximate_fft(x, "db8", level=4, twiddle=twiddle)
    exact = torch.fft.fft(x)
    errors, bounds = (
        (spectrum - exact).norm(dim=1) / exact.norm(dim=1),
        bound[:, 0] / exact.norm(dim=1),
    )
    assert errors.mean().item() == pytest.approx(typical, rel=0.25)
    assert (errors <= bounds).all()
    assert (bounds <= 4 * twiddle / 2**0.5).all()


@pytest.mark.parametrize("twiddle", [0.3, 1.2, 5])
def test_the_bound_holds_for_every_signal_of_any_bank(twiddle):
    eye, bank = torch.eye(27, dtype=torch.float64), random_bank(3, 3)
    spectrum, bound, _ = tw.approximate_fft(eye, bank, level=2, twiddle=twiddle)
    assert (
        0 < torch.linalg.matrix_norm(spectrum - torch.fft.fft(eye), 2) <= bound.min() * (1 + 1e-12)
    )


def test_it_is_differentiable_and_takes_an_empty_batch():
    assert torch.autograd.gradcheck(
        lambda x: tw.approximate_fft(x, "db2", twiddle=0.2)[0], noise(16, grad=True)
    )
    assert tw.approximate_fft(noise(0, 16), "db2").spectrum.shape == (0, 16)


def test_wrong_arguments():
    with pytest.raises(ValueError, match="multiple of 8 samples; 12 allow 2"):
        tw.approximate_fft(noise(12), "db2", level=3)
    with pytest.raises(ValueError, match="orthogonal"):
        tw.approximate_fft(noise(16), "bior2.2", threshold=0.1)
    with pytest.raises(ValueError, match="twiddle must be at least 0"):
        tw.approximate_fft(noise(16), "db2", twiddle=-1)
