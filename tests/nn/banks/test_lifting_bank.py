"""`LiftingBank`: where it starts, what it keeps while it learns, and how it is stored."""

import json
import math

import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise, random_bank

Bank = tw.nn.LiftingBank
EXACT = {"dtype": torch.float64, "device": DEVICE}


def circular(x, wavelet):
    """One level without edges. Banks that differ only by zeros around their taps agree in it."""
    return tw.dwt(x, wavelet, level=1, mode="periodization").flatten()


@pytest.mark.parametrize("name", ["haar", "bior2.2", "bior4.4", "bior3.5", "rbio2.4", "db3"])
def test_it_starts_as_the_bank_given(name):
    x = noise(40)
    for width in (1, 4):
        bank = Bank.from_bank(name, width=width, **EXACT)
        assert bank.vanishing_moments == 1
        close(circular(x, bank), circular(x, name))
    close(circular(x, Bank(3, 6, **EXACT)), circular(x, "bior2.2"))


def test_a_bank_that_is_no_wavelet():
    x = noise(1, 3, 40)
    source = random_bank(2, 3, channels=3)
    bank = Bank.from_bank(source, **EXACT)
    assert (bank.vanishing_moments, bank.channels) == (0, 3)
    close(circular(x, bank), circular(x, source))


@pytest.mark.parametrize("symmetric", [False, True])
def test_it_reconstructs_and_stays_a_wavelet_bank_while_it_learns(symmetric):
    x = torch.from_numpy(pywt.data.ecg() / 100).to(DEVICE)[:301]
    bank = Bank.from_bank("bior4.4", width=4, symmetric=symmetric, device=DEVICE)

    optimiser = torch.optim.Adam(bank.parameters(), 0.01)
    losses = []
    for _ in range(25):
        optimiser.zero_grad()
        c = tw.lwt(x, bank, level=2)
        losses.append(sum(band.abs().sum() for (band,) in c.details))
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < 0.97 * losses[0]

    made = bank()
    sums = torch.tensor([math.sqrt(2), 0], dtype=torch.float64)
    close(made.analysis.sum(1), sums)
    close(made.synthesis.sum(1), sums)

    for mode in ("symmetric", "interval"):
        close(tw.idwt(tw.dwt(x, bank, mode=mode), bank), x)
    theirs = pywt.Wavelet(filter_bank=made.filter_bank)
    close(pywt.idwt(*pywt.dwt(x.cpu().numpy(), theirs), theirs)[:301], x)

    lowpass = made.analysis[0, :-1]
    assert torch.allclose(lowpass, lowpass.flip(0)) == symmetric


def test_gradients_include_the_edges():
    layer = tw.nn.LWT(Bank(3, 2, channels=2, **EXACT), 2)
    x = noise(1, 2, 41)

    class ThereAndBack(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = layer

        def forward(self):
            return self.layer.inverse(self.layer(x).map(torch.sin))

    def run(taps):
        return torch.func.functional_call(ThereAndBack(), {"layer.wavelet.taps": taps})

    assert torch.autograd.gradcheck(run, (noise(2, 6) / 5).requires_grad_(), fast_mode=True)


def test_a_state_loads_only_where_it_means_the_same():
    state = Bank(4, 2, symmetric=True).state_dict()
    assert list(state) == ["taps", "scales", "layout", "format"]
    with pytest.raises(RuntimeError, match="arguments that the stored one had"):
        Bank(2, 4).load_state_dict(state)
    with pytest.raises(ValueError, match="format 2"):
        Bank(4, 2, symmetric=True).load_state_dict({**state, "format": torch.tensor(2)})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"steps": [[1, 0, 2]]}, "the steps need taps"),
        ({"steps": [[2, 0, 2], [0, -1, 2]]}, "a target"),
        ({"steps": [[1, 10**9, 2], [0, -1, 2]]}, "at most 2048"),
        ({"steps": "predict"}, "list of"),
        ({"scales": [[0, 1]]}, "do not give the taps"),
        ({"taps": [[1, 1, 1, 1]]}, "do not give the taps"),
        ({"shifts": [0]}, "2 integers"),
        ({"mirrored": 1}, "True or False"),
        ({"extra": 1}, "must have the entries"),
    ],
    ids=range(9),
)
def test_damaged_steps_in_a_file_are_refused(change, words, tmp_path):
    path = tmp_path / "bank.json"
    Bank(2, 2)().save(path)
    fields = json.loads(path.read_text())
    path.write_text(json.dumps({**fields, "lifting": {**fields["lifting"], **change}}))

    with pytest.raises(ValueError, match=words):
        tw.FilterBank.load(path)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Bank(1), "steps must be from 2"),
        (lambda: Bank(2, 3), "even"),
        (lambda: Bank(100, 100), "the limit"),
        (lambda: Bank(vanishing_moments=2), "from 0 to 1"),
        (lambda: Bank.from_bank("db2", symmetric=True), "not symmetric"),
        (lambda: Bank.from_bank(random_bank(2, 2), vanishing_moments=1), "not a wavelet bank"),
        (lambda: Bank.from_bank(random_bank(3, 2)), "two bands"),
    ],
    ids=range(7),
)
def test_what_cannot_be_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("name", ["bior4.4", "db2"])
@pytest.mark.parametrize("size", [2, 9, 151])
def test_the_edges_of_wide_steps_are_what_the_steps_do_one_by_one(name, size):
    bank = tw.nn.LiftingBank.from_bank(name, width=6, channels=2, dtype=torch.float64)
    with torch.no_grad():
        bank.taps += 0.03 * torch.randn_like(bank.taps)
    x = noise(1, 2, size)

    # Beside steps of a user's own, here along the batch, a bank's steps run one by one.
    direct = tw.lwt(x, (tw.nn.LiftingSteps(), bank), level=2, dim=(0, 2)).flatten()
    c = tw.dwt(x, bank, level=2, mode="interval")
    close(c.flatten()[0], direct)
    close(tw.idwt(c, bank), x)

    gradients = [torch.autograd.grad(y.sin().sum(), bank.taps)[0] for y in (c.flatten(), direct)]
    close(*gradients)
