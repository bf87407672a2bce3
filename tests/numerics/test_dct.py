"""The cosine and sine transforms, against SciPy's."""

import pytest
import scipy.fft
import torch

from tests.signals import DEVICE, close, noise
from torchwave.numerics import dct as trigonometric
from torchwave.numerics.dct import dct, dst

every_transform = pytest.mark.parametrize(
    ("transform", "kind"), [(transform, kind) for transform in (dct, dst) for kind in (2, 3, 4)]
)


@pytest.fixture(params=["product", "fft"])
def method(request, monkeypatch):
    if request.param == "fft":
        monkeypatch.setattr(trigonometric, "LONGEST_PRODUCT", 0)


def expected(transform, kind, x):
    return getattr(scipy.fft, transform.__name__)(x.numpy(force=True), kind, norm="ortho")


@every_transform
def test_values_at_every_length(transform, kind, method):
    for size in [*range(1, 12), 64, 127, 1000, 1009]:
        x = noise(size, 3, 2).permute(2, 1, 0)
        close(transform(x, kind), expected(transform, kind, x), 1e-14)


@every_transform
def test_types_are_kept(transform, kind, method):
    for dtype in (torch.float16, torch.bfloat16, torch.float32, torch.complex64):
        x = noise(3, 22, dtype=dtype)
        exact = expected(transform, kind, x.to(torch.complex128))
        close(transform(x, kind), exact, 3 * torch.finfo(dtype).eps, dtype=dtype)
    assert transform(noise(0, 6), kind).shape == (0, 6)


@every_transform
@pytest.mark.parametrize("size", [5, 6])
def test_gradients(transform, kind, size, method):
    x = noise(2, size, grad=True)
    assert torch.autograd.gradcheck(lambda x: transform(x, kind), x, check_forward_ad=True)


def test_autocast_costs_no_accuracy(method):
    x, y = noise(4, 32, dtype=torch.float32, grad=True), noise(4, 32, dtype=torch.float32)
    with torch.autocast(DEVICE.type, torch.bfloat16):
        found = dct(x, 2)
        found.backward(y)
    close(found, expected(dct, 2, x), 1e-6)
    close(x.grad, expected(dct, 3, y), 1e-6)


def test_other_kinds_are_refused():
    with pytest.raises(ValueError, match="kind must be 2, 3 or 4, got 1"):
        dst(noise(4), 1)
