"""`FilterBank.from_stages`, with which a family of banks makes its result."""

import pytest
import torch

import torchwave as tw
from tests.signals import close, noise


def orthogonal_layers(*shape):
    return torch.linalg.qr(torch.randn(*shape, shape[-1], dtype=torch.float64)).Q


def test_the_taps_are_the_product_that_the_docstring_describes():
    first, second = layers = orthogonal_layers(2, 3)
    zeros = torch.zeros(3, 3, dtype=torch.float64)
    now, delayed = torch.cat([first, zeros], 1), torch.cat([zeros, first], 1)

    expected = second @ torch.cat([now[1:], delayed[:1]])
    close(tw.FilterBank.from_stages(layers, [1]).analysis, expected)


@pytest.mark.parametrize("channels", [(), (2,)])
def test_mode_interval_keeps_energy_and_has_the_gradient_of_the_layers(channels):
    x = noise(1, 2, 23)

    def transform(generators):
        layers = torch.matrix_exp(generators - generators.mT)
        bank = tw.FilterBank.from_stages(layers, (1, 2))
        return tw.dwt(x, bank, level=1, mode="interval").flatten()

    generators = noise(*channels, 3, 3, 3, grad=True)
    close(transform(generators).norm(), x.norm())
    assert torch.autograd.gradcheck(transform, generators, fast_mode=True)


@pytest.mark.parametrize(
    ("layers", "shifts", "error", "message"),
    [
        ([[[1.0]]], [], TypeError, "layers must be a tensor"),
        (torch.ones(2, 2, 2, dtype=torch.int64), [1], TypeError, "floating-point"),
        (torch.ones(2, 2, 3), [1], ValueError, "square"),
        (torch.ones(0, 2, 2), [], ValueError, "square"),
        (torch.ones(2, 2, 2), [1, 1], ValueError, "list of 1 integers"),
        (torch.ones(2, 2, 2), [3], ValueError, "a shift must be from 0 to 2"),
    ],
)
def test_bad_arguments(layers, shifts, error, message):
    with pytest.raises(error, match=message):
        tw.FilterBank.from_stages(layers, shifts)
