"""What `fit` trains on, and by what it chooses its result."""

import pytest
import torch
from torch.utils.data import DataLoader, Dataset, TensorDataset

import torchwave as tw
from tests.fitting.definitions import sparse_in
from tests.fitting.test_own_family import Turn, pairs_along
from tests.signals import DEVICE, close, noise

QUICK = {"level": 1, "steps": 6, "seed": 0, "progress": False}


class Recordings(Dataset):
    def __init__(self, signals):
        self.signals = signals

    def __len__(self):
        return len(self.signals)

    def __getitem__(self, index):
        return self.signals[index]


def batches_of_the_steps(data, **options):
    """The batches that a gradient was taken on. `Turn` starts as the identity, and stays so."""
    seen = []

    def loss(c):
        if c.approx.requires_grad:
            seen.append(tw.idwt(c, Turn()).detach())
        return 0 * c.approx.sum()

    tw.fit(Turn(), data, loss=loss, **{**QUICK, **options})
    return seen


def l1(x, bank):
    return tw.dwt(x, bank, level=1, mode="interval").flatten().abs().mean()


@pytest.mark.parametrize(
    "wrap",
    [lambda x: x, lambda x: x[0], TensorDataset, lambda x: DataLoader(x, batch_size=2)],
    ids=["tensor", "one signal", "dataset", "loader"],
)
def test_crops_are_runs_of_a_signal_at_any_offset(wrap):
    x = torch.arange(2000, dtype=torch.float64, device=DEVICE).view(2, 1000)
    batches = batches_of_the_steps(wrap(x), crop=16, batch_size=4)
    assert [batch.shape for batch in batches] == [(4, 16)] * 6

    crops = torch.cat(batches)
    close(crops.diff(), torch.ones_like(crops[:, 1:]))
    assert len(crops[:, 0].unique()) > 20
    assert set((crops[:, 0] % 2).tolist()) == {0, 1}


def test_each_dim_has_its_own_crop_and_a_short_one_stays_whole():
    x = noise(3, 20, 30)
    batches = batches_of_the_steps(x, dim=(1, 2), crop=(64, 8), batch_size=3)
    assert {batch.shape for batch in batches} == {(3, 20, 8)}


def test_crops_serve_recordings_of_any_lengths_which_are_judged_whole():
    signals = [noise(size).cumsum(0) for size in (50, 81, 81, 40)]
    bank = tw.nn.LatticeBank(4, dtype=torch.float64)
    result = tw.fit(bank, Recordings(signals), crop=32, starts=2, batch_size=4, **QUICK)
    close(result.loss, torch.stack([l1(x, bank) for x in signals]).mean())

    with pytest.raises(ValueError, match=r"differ in shape.*pass a crop"):
        tw.fit(bank, Recordings(signals), **QUICK)


def test_a_seed_fixes_the_crops():
    x = noise(2, 200)
    histories = [tw.fit(Turn(), x, crop=8, **{**QUICK, "seed": n}).history for n in (0, 0, 1)]
    assert histories[0] == histories[1] != histories[2]


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: DataLoader(x, batch_size=3)])
def test_the_checkpoint_that_validates_best_is_kept(wrap):
    # On its way to the angle of the data, the bank passes that of the validation data.
    x, held_out = pairs_along([0.7]), pairs_along([0.2])
    bank = Turn()
    result = tw.fit(bank, x, validation=wrap(held_out), **{**QUICK, "steps": 100, "lr": 0.05})

    assert 0.1 < bank.angle < 0.3
    assert result.history[-1] < result.loss
    close(result.loss, l1(x, bank))
    close(result.validation_loss, l1(held_out, bank))
    close(result.initial_validation_loss, l1(held_out, Turn()))


def test_a_bank_that_validates_best_as_it_is_stays():
    bank = tw.nn.LatticeBank.from_bank("db2", dtype=torch.float64)
    before = bank.angles.clone()
    x, held_out = (sparse_in(name, 4, 64, level=1, mode="interval") for name in ("haar", bank))

    result = tw.fit(bank, x.detach(), validation=held_out, **{**QUICK, "steps": 20, "starts": 4})
    assert torch.equal(bank.angles, before)
    assert result.validation_loss == result.initial_validation_loss
    assert result.history[-1] < result.loss


def test_without_validation_a_late_accident_is_undone():
    steps = []

    def misleading(c):
        """From step 75 on, the gradient points uphill."""
        loss = c.flatten().abs().mean()
        steps.extend([1] * c.approx.requires_grad)
        return loss if len(steps) <= 75 else 2 * loss.detach() - loss

    bank = Turn()
    result = tw.fit(bank, pairs_along([0.3]), loss=misleading, **{**QUICK, "steps": 150})
    assert result.history[-1] > 1.1 * result.loss
    close(bank.angle, 0.3, 0.02)
    assert result.validation_loss is None


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"crop": 1}, ValueError, "crop must be at least 2"),
        ({"crop": 0.5}, TypeError, "crop must be an integer"),
        ({"crop": (8, 8)}, ValueError, "crop must have one entry for each of the 1 dims"),
        ({"validation": 0.2}, TypeError, "validation must be a tensor"),
        ({"validation": torch.zeros(0, 8)}, ValueError, "validation is empty"),
        ({"validation": torch.full((2, 8), torch.nan)}, ValueError, "validation loss is not"),
        ({"validation": torch.zeros(2, 3, 8), "dim": 1}, ValueError, "the dims of data"),
        ({"data": None, "loss": "stopband", "crop": 8}, ValueError, "crop needs data"),
        ({"data": None, "loss": "stopband", "validation": []}, ValueError, "validation needs"),
    ],
)
def test_a_wrong_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        tw.fit(**{"bank": Turn(), "data": noise(4, 16), **QUICK, **options})
