"""The likely mistakes in a user's family of banks get errors that name them."""

import pytest
import torch

import torchwave as tw


class Family(tw.nn.LearnableBank):
    """It starts from two orthogonal matrices, and makes its bank of them with any function."""

    def __init__(self, make_bank):
        super().__init__()
        self.layers = torch.nn.Parameter(torch.linalg.qr(torch.randn(2, 2, 2).double()).Q)
        self.make_bank = make_bank

    def forward(self):
        return self.make_bank(self.layers)


def from_stages(layers):
    return tw.FilterBank.from_stages(layers, [1])


def fit(bank, **options):
    return tw.fit(bank, torch.randn(4, 32).cumsum(-1), level=1, steps=8, progress=False, **options)


@pytest.mark.parametrize("mode", ["interval", "periodization"])
def test_layers_that_are_free_to_leave_the_orthogonal_matrices(mode):
    bank = Family(from_stages)
    before = bank.layers.detach().clone()
    with pytest.raises(ValueError, match="not orthogonal"):
        fit(bank, mode=mode)
    assert torch.equal(bank.layers, before)


def test_a_bank_whose_layers_are_not_orthogonal_is_not_saved(tmp_path, monkeypatch):
    # As on a GPU, the layers are not read when the bank is made.
    monkeypatch.setattr("torchwave.banks.filter_bank.is_readable", lambda tensor: False)
    bank = from_stages(2 * torch.eye(2, dtype=torch.float64).repeat(2, 1, 1))
    with pytest.raises(ValueError, match="not orthogonal"):
        bank.save(tmp_path / "bank.json")
    assert list(tmp_path.iterdir()) == []


def test_a_forward_that_returns_taps():
    with pytest.raises(TypeError, match="returns a FilterBank, but Family returned Tensor"):
        tw.dwt(torch.zeros(8), Family(lambda layers: layers[0]))


def test_a_forward_that_detaches():
    with pytest.raises(RuntimeError, match="no gradient in the bank's parameters"):
        fit(Family(lambda layers: from_stages(layers.detach())))


def test_the_class_in_place_of_a_bank():
    with pytest.raises(TypeError, match="got the class LatticeBank"):
        tw.dwt(torch.zeros(8), tw.nn.LatticeBank)


def test_random_states_that_are_no_dict():
    class WithStarts(Family):
        def random_states(self, count, generator=None):
            return torch.randn(count, 2, 2, 2)

    with pytest.raises(TypeError, match="random_states must give each state as a dict"):
        fit(WithStarts(from_stages), starts=4)


@pytest.mark.parametrize("name", ["lr", "keep"])
def test_a_number_given_as_text(name):
    with pytest.raises(TypeError, match=f"{name} must be a real number"):
        fit(tw.nn.LatticeBank(4), **{name: "0.1"})
