"""Derivatives against finite differences, borders included."""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

import torchwave as tw
from tests.signals import PADDING_MODES, close, noise

pytestmark = [
    pytest.mark.usefixtures("backend"),
    pytest.mark.filterwarnings("ignore:.*does not reconstruct"),
]


def check(function, *inputs):
    assert gradcheck(
        function, inputs, check_forward_ad=True, check_batched_grad=True, fast_mode=True
    )
    assert gradgradcheck(function, inputs, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.parametrize("mode", PADDING_MODES)
@pytest.mark.parametrize(
    ("shape", "dim", "taps", "stride"),
    [
        ((2, 3), -1, (2, 8), 2),
        ((2, 13), -1, (3, 6), 3),
        ((2, 7, 6), (1, 2), (2, 4), 2),
        ((2, 2, 9), -1, (2, 3, 4), 2),
    ],
    ids=["short", "three bands", "plane", "oversampled per channel"],
)
def test_first_and_second_derivatives(shape, dim, taps, stride, mode):
    level = 2 if shape == (2, 3) else 1

    def forward(x, taps):
        return tw.dwt(x, tw.FilterBank(taps, stride=stride), level=level, dim=dim, mode=mode)

    x, taps = noise(*shape, grad=True), (noise(*taps) / 2).requires_grad_()
    c = forward(x, taps).map(torch.Tensor.detach)
    y = c.flatten().requires_grad_()
    check(lambda *inputs: forward(*inputs).flatten(), x, taps)
    check(lambda x: forward(x, taps.detach()).flatten(), x)
    # The inverse is one and the same in all modes that extend the signal.
    for merge in [tw.dwt_adjoint] + [tw.idwt] * (mode in ("symmetric", "periodization")):
        check(
            lambda y, taps, f=merge: f(c.unflatten(y), tw.FilterBank(taps, stride=stride)), y, taps
        )


@pytest.mark.parametrize("mode", PADDING_MODES)
def test_every_entry_of_the_jacobian(mode):
    def forward(x, taps):
        return tw.dwt(x, tw.FilterBank(taps), level=1, mode=mode).flatten()

    assert gradcheck(forward, (noise(1, 1, 9, grad=True), noise(2, 4, grad=True)))


def test_complex_signals():
    def forward(x, taps):
        return tw.dwt(x, tw.FilterBank(taps), level=2).flatten()

    check(forward, noise(2, 9, dtype=torch.complex128, grad=True), noise(2, 4, grad=True))


def test_only_the_details_need_a_gradient():
    c = tw.dwt(noise(11), "bior2.2", level=1)
    assert gradcheck(
        lambda d: tw.idwt(c.replace(details=[(d,)]), "bior2.2"), c.details[0][0].requires_grad_()
    )


@pytest.mark.parametrize("mode", PADDING_MODES)
def test_the_backward_pass_is_the_adjoint(mode):
    x = noise(32, grad=True)
    c = tw.dwt(x, "db4", level=1, mode=mode)
    y = c.map(torch.randn_like)
    (c.flatten() @ y.flatten()).backward()
    close(x.grad, tw.dwt_adjoint(y, "db4"))


def test_fixed_taps_save_no_signal():
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(
        lambda x: saved.append(x.numel()), lambda _: None
    ):
        tw.idwt(tw.dwt(noise(4, 64, 64, grad=True), "db2", level=3, dim=(1, 2)), "db2")
    assert 0 < sum(saved) <= 32


def test_both_ways_to_a_levels_tap_gradient_agree():
    x, taps = noise(2, 7, 6, 9), noise(2, 4, grad=True)
    loss = tw.dwt(x, tw.FilterBank(taps), level=2, dim=(2, 3, 1)).flatten().sin().sum()
    at_once, by_steps = (
        torch.autograd.grad(loss, taps, retain_graph=True, create_graph=again)[0]
        for again in (False, True)
    )
    close(at_once, by_steps)
    assert by_steps.requires_grad
