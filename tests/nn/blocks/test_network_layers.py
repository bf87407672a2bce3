import itertools

import numpy as np
import pytest
import pywt
import torch
from scipy.ndimage import correlate
from torch.nn import functional

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise

every_ndim = pytest.mark.parametrize("ndim", [1, 2, 3])


def signal(ndim):
    return noise(2, 3, *[13, 10, 7][:ndim])


@every_ndim
def test_the_default_pool_is_a_binomial_blur(ndim, backend):
    x = signal(ndim)
    expected = x.cpu().numpy()
    for axis in range(2, x.ndim):
        taps = np.array([1, 3, 3, 1]).reshape([-1] + [1] * (x.ndim - 1 - axis)) / 8
        taps, origin = taps[(None,) * axis], [-(i == axis) for i in range(x.ndim)]
        blurred = correlate(expected, taps, mode="reflect", origin=origin)
        expected = blurred.take(range(0, x.shape[axis], 2), axis)
    close(tw.nn.WaveletPool(ndim=ndim)(x), expected)


def test_haar_pools_averages_and_the_default_aliases_less():
    x = noise(2, 3, 8, 12)
    close(tw.nn.WaveletPool("haar")(x), functional.avg_pool2d(x, 2))
    tone = (2.6 * torch.arange(400.0)).sin()[None, None]
    leaks = [tw.nn.WaveletPool(name, 1)(tone)[..., 2:-2].std() for name in ("rbio3.1", "haar")]
    assert leaks[0] < 0.1 * leaks[1]


@pytest.mark.parametrize(
    "bank",
    [tw.nn.HouseholderBank(3, 9, channels=3), tw.nn.LatticeBank(6), tw.nn.HouseholderBank(32, 256)],
)
def test_any_wavelet_bank_pools_its_lowpass_and_learns(bank):
    x, bank = noise(2, 3, 70), bank.randomize().to(DEVICE, torch.float64)
    close(tw.nn.WaveletPool(bank, 1)(x * 0 + 5), x.new_full((2, 3, -(-70 // bank.stride)), 5))
    found = tw.nn.WaveletPool(bank, 1, mode="periodization")(x)
    expected = tw.dwt(x, bank, level=1, mode="periodization").approx / bank.stride**0.5
    close(found, expected)
    close(*[torch.autograd.grad(y.sin().sum(), bank.angles)[0] for y in (found, expected)], 1e-10)


@every_ndim
def test_the_convolution_as_pywavelets_and_scipy_would_do_it(ndim):
    x, layer = signal(ndim), tw.nn.WaveletConv(3, 3, "db2", ndim=ndim).to(DEVICE, torch.float64)
    keys = ["".join(key[::-1]) for key in itertools.product("ad", repeat=ndim)]
    numbers = layer.weight, torch.stack([*layer.subband_weights]), layer.bias
    weight, subbands, bias = (p.numpy(force=True) for p in numbers)

    def through_levels(y, kernels):
        bands = pywt.dwtn(y, "db2")
        mixed = {
            k: correlate(bands[k], w[0], mode="constant")
            for k, w in zip(keys, kernels[0], strict=True)
        }
        if len(kernels) > 1:
            mixed[keys[0]] += through_levels(bands[keys[0]], kernels[1:])
        return pywt.idwtn(mixed, "db2")[tuple(map(slice, y.shape))]

    y, own = x[1, 2].cpu().numpy(), subbands[:, 2 * len(keys) :]
    expected = correlate(y, weight[2, 0], mode="constant") + bias[2] + through_levels(y, own)
    close(layer(x)[1, 2], expected)
    close(layer(x[1]), layer(x)[1])


def test_the_convolution_follows_autocast_as_any_other_does():
    layer, x = tw.nn.WaveletConv(3).to(DEVICE), signal(2).float()
    with torch.autocast(DEVICE.type, torch.bfloat16):
        y = layer(x)
    close(y, layer(x), 4 * torch.finfo(torch.bfloat16).eps, dtype=torch.bfloat16)


def test_the_convolution_sees_far():
    x = torch.zeros(1, 1, 129, requires_grad=True)
    tw.nn.WaveletConv(1, 5, level=4, ndim=1)(x)[0, 0, 64].backward()
    assert x.grad.count_nonzero() == 5 * 2**4


@every_ndim
@pytest.mark.parametrize("p", [1, 2])
def test_the_loss_from_pywavelets_bands(ndim, p):
    x, y, weights = signal(ndim), signal(ndim), [3, 0.5, 2]
    approx, coarse, fine = pywt.wavedecn(
        (x - y).cpu().numpy(), "haar", level=2, axes=range(2, x.ndim)
    )
    levels = [(list(fine.values()), 1), (list(coarse.values()), 2), ([approx], 2)]
    terms = [np.abs(np.stack(bands, 1) / 2 ** (j * ndim / 2)) ** p for bands, j in levels]
    expected = sum(w * term.reshape(2, -1).mean(1) for w, term in zip(weights, terms, strict=True))
    for reduction, total in {
        "none": expected,
        "mean": expected.mean(),
        "sum": expected.sum(),
    }.items():
        loss = tw.nn.WaveletLoss(level=2, ndim=ndim, weights=weights, p=p, reduction=reduction)
        close(loss(x, y), total)


def test_the_undecimated_loss_ignores_shifts_and_has_a_gradient_at_zero():
    loss, x = tw.nn.WaveletLoss("db2", 2, transform="swt", mode="periodization"), signal(2)
    close(loss(x.roll(1, -1), 0 * x), loss(x, 0 * x))
    close(loss(x + 1, x), 1.0)
    loss(x.requires_grad_(), x.detach()).backward()
    assert not x.grad.any()


def test_a_stored_state_loads():
    stored = torch.load(DATA / "layers_format_1.pt")
    layers = torch.nn.Sequential(
        tw.nn.WaveletConv(2, 3, tw.nn.LatticeBank(4)), tw.nn.Shrink(channels=2)
    )
    layers.double().load_state_dict(stored["state"])
    close(layers(stored["x"]), stored["y"])
    with pytest.raises(ValueError, match="format 2"):
        layers.load_state_dict({**stored["state"], "0.format": torch.tensor(2)})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tw.nn.WaveletPool(mode="interval"), "keep constants"),
        (lambda: tw.nn.WaveletPool()(torch.ones(4, 4)), "channel dim"),
        (lambda: tw.nn.WaveletConv(4, 4), "odd"),
        (lambda: tw.nn.WaveletConv(4, ndim=4), "from 1 to 3"),
        (lambda: tw.nn.WaveletConv(4)(torch.ones(1, 3, 8, 8)), "4 channels"),
        (lambda: tw.nn.WaveletLoss(weights=[1, 1]), "4 numbers"),
        (lambda: tw.nn.WaveletLoss(p=0.5), "at least 1"),
        (lambda: tw.nn.WaveletLoss()(torch.ones(2, 1, 8, 8), torch.ones(1, 8, 8)), "but target"),
    ],
)
def test_errors(call, words):
    with pytest.raises(ValueError, match=words):
        call()
