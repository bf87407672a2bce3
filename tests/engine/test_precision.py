"""16-bit floats: in every mode, a result is off by little more than its own rounding."""

import pytest
import torch

import torchwave as tw
from tests.signals import ALL_MODES, DEVICE, noise

# Shapes, dims and levels: a short dim that comes first or last, a short signal, and a large image.
CASES = [
    ((4, 3, 40), (1, 2), 1),
    ((4, 40, 3), (2, 1), 2),
    ((16, 9), (1,), 3),
    ((1, 70, 70), (1, 2), 2),
]
EXTRAPOLATING = ["smooth", "antireflect"]


def results(x, cotangent, coefficients, wavelet, **options):
    """The details, the gradient for a cotangent, and the inverse of some other coefficients."""
    x = x.clone().requires_grad_()
    c = tw.dwt(x, wavelet, **options)
    details = torch.cat([band.flatten() for level in c.details for band in level])
    (gradient,) = torch.autograd.grad(c.flatten(), x, cotangent.to(x.dtype))
    restored = tw.idwt(coefficients.map(lambda band: band.to(x.dtype)), wavelet)
    return {"details": details, "gradient": gradient, "inverse": restored}


def roundings(found, exact):
    """The largest error, in units of the largest that rounding ``exact`` once can make."""
    unit = torch.finfo(found.dtype).eps / 2 * exact.abs().max()
    return ((found - exact).abs().max() / unit).item()


# That warning is about a round trip. Here the inverse is held to its own coefficients.
@pytest.mark.filterwarnings("ignore:the inverse magnifies errors")
@pytest.mark.parametrize("mode", ALL_MODES)
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16], ids=str)
def test_details_gradients_and_inverses_lose_few_roundings(dtype, mode):
    # The small scale keeps what is extrapolated within the range of float16.
    def small_noise(*shape):
        return (noise(*shape) / 64).to(dtype)

    for shape, dim, level in CASES:
        for wavelet in ("db6", "rbio3.1"):
            options = {"dim": dim, "level": level, "mode": mode}
            x = small_noise(*shape)
            c = tw.dwt(x, wavelet, **options)
            given = (small_noise(*c.flatten().shape), c, wavelet)

            found = results(x, *given, **options)
            with tw.use_backend("conv"):
                exact = results(x.double(), *given, **options)

            for name in found:
                assert found[name].dtype == dtype
                limit = 1.1 if mode in EXTRAPOLATING else 5
                assert roundings(found[name], exact[name]) < limit, (name, wavelet, shape)


@pytest.mark.parametrize("mode", EXTRAPOLATING)
def test_taps_that_learn_lose_no_more(mode, backend):
    x = noise(4, 3, 40).bfloat16()
    taps = tw.wavelet("coif5").analysis.to(x.device).clone().requires_grad_()

    def bands_and_gradient(x):
        bands = tw.dwt(x, tw.FilterBank(taps), level=2, dim=(1, 2), mode=mode).flatten()
        return bands, *torch.autograd.grad(bands.sum(), taps)

    bands, gradient = bands_and_gradient(x)
    exact_bands, exact_gradient = bands_and_gradient(x.double())
    assert roundings(bands, exact_bands) < 1.1
    assert roundings(gradient.bfloat16(), exact_gradient) < 1.1


@pytest.mark.parametrize("mode", EXTRAPOLATING)
@pytest.mark.parametrize("dim", [(0, 1), (1, 0)])
def test_a_level_of_packets_finds_no_detail_in_a_plane(mode, dim, backend):
    plane = torch.arange(9)[:, None] + 3 * torch.arange(40)
    packets = tw.wpt(plane.to(DEVICE, torch.bfloat16), "coif5", level=1, dim=dim, mode=mode)
    _, *detail_paths = packets.paths()
    assert max(packets[path].abs().max() for path in detail_paths) < 1e-3


@pytest.mark.parametrize("mode", EXTRAPOLATING)
@pytest.mark.parametrize(("dim", "level"), [(2, 1), ((1, 2), 2)])
def test_the_undecimated_transform_loses_no_more(mode, dim, level, backend):
    x = noise(4, 6, 40).bfloat16()
    found, exact = (
        tw.swt(signal, "db6", level=level, dim=dim, mode=mode).details[-1][-1]
        for signal in (x, x.double())
    )
    assert found.dtype == torch.bfloat16
    assert roundings(found, exact) < 1.1
