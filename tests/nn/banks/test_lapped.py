"""The lapped bank, and the reflections that it is made of."""

import pytest
import torch

import torchwave as tw
from tests.signals import close
from torchwave.banks.orthogonal.reflections import orthogonal_matrix, weights_of
from torchwave.nn.banks.lapped import LappedBank


def test_it_starts_with_the_coding_gain_of_the_lapped_orthogonal_transform():
    """That is 9.22 dB for 8 bands and a correlation of 0.95 (Malvar, 1992); the DCT has 8.83."""
    taps = LappedBank(8)().analysis.detach()
    places = torch.arange(16, dtype=torch.float64)
    variances = (taps @ 0.95 ** (places[:, None] - places).abs() @ taps.T).diag()
    assert -10 * variances.log10().mean() == pytest.approx(9.22, abs=0.005)


@pytest.mark.parametrize("size", [8, 21, 22, 40])
def test_a_constant_leaves_no_detail_even_at_the_ends(size):
    bank = LappedBank(8, dtype=torch.float64)
    bank.weights.data.normal_()
    assert bank().is_orthogonal

    c = tw.nn.LearnedTransform(bank, level=1)(torch.ones(size, dtype=torch.float64))
    assert torch.cat(c.details[0]).abs().max() < 1e-12


def test_the_weights_turn_every_plane_from_the_start():
    zeros = torch.zeros(10, dtype=torch.float64)
    close(orthogonal_matrix(zeros, 5), torch.eye(5, dtype=torch.float64))

    jacobian = torch.autograd.functional.jacobian(lambda w: orthogonal_matrix(w, 5), zeros)
    assert torch.linalg.matrix_rank(jacobian.flatten(0, 1)) == 10


def test_any_orthogonal_matrix_has_weights_but_for_its_signs():
    identity = torch.eye(5, dtype=torch.float64)
    random = torch.linalg.qr(torch.randn(5, 5, dtype=torch.float64)).Q
    matrices = torch.stack([random, identity, identity.flip(0)])

    found = orthogonal_matrix(weights_of(matrices), 5)
    close((found.mT @ matrices).abs(), identity.expand(3, -1, -1))
