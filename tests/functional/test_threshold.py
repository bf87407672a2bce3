"""The thresholding rules, beside PyWavelets and at their awkward points."""

import math

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise

every_rule = pytest.mark.parametrize("rule", ["soft", "hard", "garrote", "firm"])
real_and_complex = pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])


def theirs(x, value, rule, upper=None):
    x = x.cpu().numpy()
    if rule == "firm":
        return pywt.threshold_firm(x, value, upper or 2 * value)
    return pywt.threshold(x, value, rule)


@every_rule
@real_and_complex
def test_the_values_are_pywavelets(rule, dtype):
    x = noise(5, 40, dtype=dtype)
    x[0, :4] = torch.tensor([0.7, -0.7, 1.4, 0], dtype=torch.float64)
    close(tw.threshold(x, 0.7, rule), theirs(x, 0.7, rule))
    values = torch.linspace(0.1, 2, 5, dtype=torch.float64)
    rows = [theirs(row, value.item(), rule) for row, value in zip(x, values, strict=True)]
    close(tw.threshold(x, values[:, None], rule), np.stack(rows))


def test_firm_lies_between_hard_and_soft():
    x = noise(200)
    close(tw.threshold(x, 0.5, "firm", upper=1.8), theirs(x, 0.5, "firm", 1.8))
    close(tw.threshold(x, 0.5, "firm", upper=0.5), theirs(x, 0.5, "hard"))
    close(tw.threshold(x, 0.5, "firm", upper=math.inf), theirs(x, 0.5, "soft"))


@every_rule
def test_a_pair_shrinks_as_a_complex_number_does(rule):
    x = noise(30, dtype=torch.complex128)
    pairs = tw.threshold(torch.view_as_real(x).T, 0.8, rule, dim=0)
    close(torch.complex(*pairs), theirs(x, 0.8, rule))


@every_rule
@real_and_complex
@pytest.mark.parametrize("dim", [None, 1])
def test_gradients(rule, dtype, dim):
    value = torch.tensor([[0.3], [0.9]], dtype=torch.float64, device=DEVICE, requires_grad=True)
    inputs = noise(2, 3, dtype=dtype, grad=True), value
    assert torch.autograd.gradcheck(lambda x, t: tw.threshold(x, t, rule, dim=dim), inputs)


@every_rule
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.complex64])
@pytest.mark.parametrize("dim", [None, 1])
def test_everything_is_finite_at_every_threshold(rule, dtype, dim):
    sizes = [0, 1e-42, 1e-30, 1e-7, 1, 6e4]
    x = torch.tensor(sizes, device=DEVICE).to(dtype)[:, None].requires_grad_()
    for number in [*sizes, 1e38, math.inf]:
        value = torch.tensor(float(number), device=DEVICE, requires_grad=True)
        y = tw.threshold(x, value, rule, dim=dim)
        slopes = torch.autograd.grad(y, [x, value], torch.ones_like(y), materialize_grads=True)
        assert y.dtype == dtype
        assert all(tensor.isfinite().all() for tensor in [y, *slopes]), number
        if number == 0:
            assert torch.equal(y, x)
            assert (slopes[0] == 1).all()


@every_rule
def test_nan_and_infinity_pass(rule):
    x = torch.tensor([math.nan, math.inf, -math.inf, 0.5])
    close(
        tw.threshold(x, 1, rule),
        [math.nan, math.inf, -math.inf, 0],
        dtype=torch.float32,
        has_nan=True,
    )


@every_rule
def test_vmap_and_one_graph(rule):
    x, values = noise(3, 8), noise(3).abs()
    expected = tw.threshold(x, values[:, None], rule)
    close(torch.vmap(lambda x, t: tw.threshold(x, t, rule))(x, values), expected)
    compiled = torch.compile(tw.threshold, fullgraph=True, backend="eager")
    close(compiled(x, values[:, None], rule), expected)
    close(compiled(x, 0.4, rule), theirs(x, 0.4, rule))


def test_integers_become_floats():
    close(
        tw.threshold(torch.tensor([1, 5], dtype=torch.uint8), np.float32(1.5)),
        [0, 3.5],
        dtype=torch.float32,
    )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"value": -1}, ValueError, "value must be at least 0"),
        ({"value": math.nan}, ValueError, "value must be at least 0"),
        ({"value": torch.tensor([1, -2, 1])}, ValueError, "holds -2"),
        ({"value": torch.ones(2)}, ValueError, r"broadcast to the shape \[2, 3\]"),
        ({"value": torch.ones(3), "dim": 1}, ValueError, r"broadcast to the shape \[2, 1\]"),
        ({"value": "1"}, TypeError, "real number"),
        ({"value": 1, "rule": "garotte"}, ValueError, "did you mean 'garrote'"),
        ({"value": 1, "upper": 2}, ValueError, "upper is for rule='firm'"),
        ({"value": 1, "rule": "firm", "upper": 0.5}, ValueError, "upper must be at least value"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        tw.threshold(torch.ones(2, 3), **arguments)
