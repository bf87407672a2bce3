"""The blocks that have levels, with banks that differ in their stride."""

import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise


def banks():
    return tw.nn.PerLevel(tw.design.regular_mband(4, 2), "db2")


def test_the_loss_of_an_offset_is_that_offset():
    loss = tw.nn.WaveletLoss(banks(), level=3)
    x = noise(2, 1, 40, 33)
    close(loss(x + 0.5, x), 0.5)


def test_a_convolution_that_passes_only_the_coarsest_details_gives_their_part():
    layer = tw.nn.WaveletConv(2, 1, banks(), level=2, ndim=1, bias=False).to(DEVICE, torch.float64)
    assert [len(weight) for weight in layer.subband_weights] == [2 * 4, 2 * 2]
    with torch.no_grad():
        for weight in layer.parameters():
            weight.zero_()
        layer.subband_weights[1][1::2] = 1

    x = noise(3, 2, 45)
    close(layer(x), tw.mra(x, banks(), level=2, mode="symmetric", transform="dwt")[1])
